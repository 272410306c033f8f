// Built once for each instruction set, with NCBSBL_ENGINE naming the namespace.
#include "../engine.hpp"

#include <optional>

#include "paper.hpp"
#include "refined.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {
namespace {

class Solver final : public Engine {
 public:
  explicit Solver(const Plan& plan)
      : plan_(plan),
        moments_(plan, 2 * std::max(plan.most_sources, plan.most_blocks)),
        report_(plan, moments_) {
    if (plan.scan) refined_.emplace(plan, moments_);
    if (plan.paper) paper_.emplace(plan, moments_);
  }

  const Outcome& solve(const Input& z) noexcept override {
    run(moments_.read(z));
    if (paper_) report_.measure_amplitudes(z);
    return report_.outcome;
  }

  const Outcome& solve(const std::complex<double>* covariance,
                       const std::complex<double>* pseudo_covariance,
                       Index snapshots) noexcept override {
    run(moments_.read(covariance, pseudo_covariance, snapshots));
    return report_.outcome;
  }

  void signals(const Input& z, bool unchanged, std::complex<double>* out) noexcept override {
    report_.signals(z, unchanged, out);
  }

  [[nodiscard]] PaperState paper_state() const noexcept override {
    return paper_ ? paper_->state() : PaperState{};
  }

 private:
  void run(Status status) {
    report_.start(status);
    if (status != Status::ok || moments_.trace == 0) return;
    search();
    if (!drop_dead_channels()) return;
    report_.start(status);
    search();
  }

  void search() {
    // Noise this far above the data already leaves no room for a source.
    constexpr double kMostNoise = 1e12;
    if (moments_.live() < 4) return;  // One sensor has no direction.
    const double given = plan_.noise_power / 2 / moments_.unit;
    const double noise = plan_.noise_power > 0 ? std::clamp(given, +kNoiseFloor, +kMostNoise) : 0;
    if (!paper_) {
      if (refined_) refined_->run(noise, report_);
      return;
    }
    Index peaks = plan_.wanted;
    if (refined_) {  // The paper takes the count as known.
      refined_->run(0, report_);
      peaks = report_.outcome.block_count;
      report_.start(Status::ok);
    }
    paper_->run(noise, report_);
    report_.outcome.peaks_wanted = peaks;
  }

  [[nodiscard]] double fitted_power(Index m) const {
    if (paper_) return paper_->fitted_power(m);
    return refined_ ? refined_->fitted_power(m) : 0;
  }

  /// A channel is dead if it has far less power than the rest, and than the sources put there.
  bool drop_dead_channels() {
    constexpr double kShareOfMean = 0.15;
    constexpr double kShareOfFit = 0.2;
    constexpr double kLeastSnapshots = 4;  // With fewer, fading does that too.
    if (moments_.snapshots < kLeastSnapshots || moments_.live() < 4) return false;
    const double faint = kShareOfMean * 2 * moments_.trace / moments_.live();
    const Index before = moments_.dead_count;
    for (Index m = 0; m < moments_.size / 2; ++m) {
      const double power = moments_.channel_power(m);
      if (power >= faint || moments_.mask[2 * m] == 0) continue;
      if (power < kShareOfFit * fitted_power(m)) moments_.drop_channel(m);
    }
    insertion_sort(moments_.dead.data(), moments_.dead_count, [](int a, int b) { return a < b; });
    return moments_.dead_count > before;
  }

  const Plan& plan_;
  Moments moments_;
  Report report_;
  std::optional<RefinedSearch> refined_;
  std::optional<PaperSearch> paper_;
};

}  // namespace

// NOLINTNEXTLINE(misc-use-internal-linkage): dispatch.cpp declares it, for each namespace.
Engine* new_engine(const Plan& plan) { return new Solver(plan); }

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
