// The flow of a wideband solve. Built once for each instruction set.
#include "engine/wideband/engine.hpp"

#include "engine/wideband/band_report.hpp"
#include "engine/wideband/spectra.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {
namespace {

class BandSolver final : public WidebandEngine {
 public:
  explicit BandSolver(const WidebandPlan& plan)
      : plan_(plan),
        bins_(plan),
        spectra_(plan, bins_, watch_),
        search_(plan, bins_, watch_),
        report_(plan, bins_) {}

  void start() noexcept override { spectra_.start(); }

  Status add(const Clip& x, Poll poll) noexcept override {
    watch_.start(poll);
    spectra_.add(x);
    return watch_.has_stopped() ? Status::cancelled : Status::ok;
  }

  const Outcome& solve(Poll poll) noexcept override { return run(spectra_.finish(), poll); }

  const Outcome& solve(const BinCovariances& given, Poll poll) noexcept override {
    return run(read_covariances(given, plan_, bins_), poll);
  }

 private:
  const Outcome& run(Status status, Poll poll) {
    watch_.start(poll);
    report_.start(status);
    if (status != Status::ok) return report_.outcome;
    report_.add_channels();
    if (bins_.used == 0 || bins_.sensors < 2) return report_.outcome;
    const BandFit& fit = search_.run();
    if (watch_.has_stopped()) {
      report_.start(Status::cancelled);
    } else {
      report_.add(fit, search_);
    }
    return report_.outcome;
  }

  const WidebandPlan& plan_;
  Watch watch_;
  Bins bins_;
  Spectra spectra_;
  BandSearch search_;
  BandReport report_;
};

}  // namespace

// NOLINTNEXTLINE(misc-use-internal-linkage): api/dispatch.cpp declares it, for each namespace.
WidebandEngine* new_engine(const WidebandPlan& plan) { return new BandSolver(plan); }

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
