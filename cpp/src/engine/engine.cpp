// The flow of a solve. Built once for each instruction set, with NCBSBL_ENGINE naming the
// namespace.
#include "engine/engine.hpp"

#include <optional>

#include "engine/judge/channels.hpp"
#include "engine/report.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {
namespace {

class Solver final : public Engine {
 public:
  explicit Solver(const Plan& plan)
      : plan_(plan),
        tiles_(plan.manifold.sensors),
        moments_(plan.manifold.sensors),
        whitener_(plan),
        covariance_(plan.manifold.sensors, 2 * std::max(plan.most_sources, plan.most_blocks)),
        scratch_(2 * plan.manifold.sensors, 2 * plan.manifold.sensors),
        channels_(plan, moments_, whitener_),
        failed_(plan.manifold.sensors),
        refined_(plan),
        report_(plan) {
    if (plan.paper) paper_.emplace(plan);
  }

  const Outcome& solve(const Input& z) noexcept override {
    run(moments_.read(z, tiles_));
    if (paper_) report_.measure_amplitudes(z, tiles_);
    return report_.outcome;
  }

  const Outcome& solve(const std::complex<double>* covariance,
                       const std::complex<double>* pseudo_covariance,
                       Index snapshots) noexcept override {
    tiles_.scale = 1;
    run(moments_.read(covariance, pseudo_covariance, snapshots));
    return report_.outcome;
  }

  void signals(const Input& z, bool unchanged, std::complex<double>* out) noexcept override {
    report_.write_signals(z, tiles_, unchanged, out);
  }

  [[nodiscard]] PaperState paper_state() const noexcept override {
    if (!paper_) return {};
    const GridPosterior& p = paper_->posterior();
    const auto plain = [](const ConstView& x) {
      return PaperState::Matrix{x.data(), x.outerStride()};
    };
    return {p.active(),       p.points().data(), {&p.priors().data()->xx, 3},
            plain(p.sigma()), plain(p.filter()), plain(p.table()),
            p.noise(),        p.cost(),          p.evidence().unit};
  }

 private:
  void run(Status status) {
    report_.start(status);
    if (status != Status::ok) return;
    drop_silent_channels();
    const std::optional<Answer> answer = find_sources();
    report_.add_channels(moments_, whitener_);
    if (!answer) return;
    paper_ ? run_paper_method(*answer) : report_.add(*answer, evidence_);
  }

  /// Searches until the fit shows no more failed channels. Nothing if there is nothing to search.
  std::optional<Answer> find_sources() {
    while (true) {
      evidence_ = make_evidence(moments_, whitener_, covariance_);
      if (evidence_.trace == 0 || evidence_.live < 4) return std::nullopt;
      const Answer answer =
          refined_.run(evidence_.with_noise(paper_ ? 0 : plan_.noise_power), scratch_);
      const Index count = channels_.list_failed(*answer.model, *answer.posterior, failed_);
      if (count == 0) return answer;
      for (Index i = 0; i < count; ++i) whitener_.drop(failed_[i]);
    }
  }

  void drop_silent_channels() {
    whitener_.reset();
    for (Index m = 0; m < plan_.manifold.sensors; ++m) {
      if (moments_.energy(m) == 0 && moments_.sum().trace() > 0) whitener_.drop(m);
    }
  }

  /// The paper takes the count, the noise and the channels as known. The refined answer has them.
  void run_paper_method(const Answer& answer) {
    const auto progress =
        paper_->run(evidence_.with_noise(plan_.noise_power), answer.noise, scratch_);
    report_.add(paper_->posterior(), progress);
    report_.outcome.peaks_wanted = plan_.asked > 0 ? plan_.asked : answer.inside;
  }

  const Plan& plan_;
  Tiles tiles_;
  Moments moments_;
  Whitener whitener_;
  Covariance covariance_;
  Evidence evidence_;
  Matrix scratch_;
  ChannelTest channels_;
  Buffer<Index> failed_;
  RefinedSearch refined_;
  std::optional<PaperSearch> paper_;
  Report report_;
};

}  // namespace

// NOLINTNEXTLINE(misc-use-internal-linkage): api/dispatch.cpp declares it, for each namespace.
Engine* new_engine(const Plan& plan) { return new Solver(plan); }

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
