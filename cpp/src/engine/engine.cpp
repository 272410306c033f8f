// Built once for each instruction set, with NCBSBL_ENGINE naming the namespace.
#include "../engine.hpp"

#include <optional>

#include "channels.hpp"
#include "paper.hpp"
#include "refined.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {
namespace {

class Solver final : public Engine {
 public:
  explicit Solver(const Plan& plan)
      : plan_(plan),
        moments_(plan, 2 * std::max(plan.most_sources, plan.most_blocks)),
        report_(plan, moments_),
        channels_(moments_),
        refined_(plan, moments_) {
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
    if (status != Status::ok || moments_.trace == 0 || !has_aperture()) return;
    // The paper takes the count as known and the channels as sound; the refined method finds both.
    const bool uneven = channels_.is_uneven();
    if (!paper_ || plan_.wanted == 0 || uneven) refine();
    if (uneven && channels_.drop_failed([&](Index m) { return refined_.fitted_power(m); })) {
      report_.start(status);
      if (!has_aperture()) return;
      refine();
    }
    if (!paper_) return;
    const Index peaks = plan_.wanted > 0 ? plan_.wanted : report_.outcome.block_count;
    report_.start(status);
    paper_->run(given_noise(), report_);
    report_.outcome.peaks_wanted = peaks;
  }

  void refine() { refined_.run(paper_ ? 0 : given_noise(), report_); }

  [[nodiscard]] bool has_aperture() const { return moments_.live() >= 4; }

  /// In one real lane of the scaled data, or zero.
  [[nodiscard]] double given_noise() const {
    // Noise this far above the data already leaves no room for a source.
    constexpr double kMostNoise = 1e12;
    if (plan_.noise_power == 0) return 0;
    return std::clamp(plan_.noise_power / 2 / moments_.unit, +kNoiseFloor, +kMostNoise);
  }

  const Plan& plan_;
  Moments moments_;
  Report report_;
  ChannelCheck channels_;
  RefinedSearch refined_;
  std::optional<PaperSearch> paper_;
};

}  // namespace

// NOLINTNEXTLINE(misc-use-internal-linkage): dispatch.cpp declares it, for each namespace.
Engine* new_engine(const Plan& plan) { return new Solver(plan); }

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
