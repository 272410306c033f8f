#pragma once

#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Refits sources as paths that share waveforms, and adds those that the search took for array
/// error. Error spreads over all dimensions, while an echo takes a few. So a weak copy is an echo
/// if it explains most of the misfit, and a ghost if it is only the misfit's highest peak.
class EchoSearch {
 public:
  explicit EchoSearch(Workbench& bench)
      : bench_(bench),
        echoes_(bench.posterior, bench.plan.manifold.sensors),
        trial_(bench.capacity),
        spare_(bench.capacity),
        peak_nats_(peak_nats(bench.plan)) {}

  /// Writes a model, and returns whether it should replace the answer.
  bool run(const Answer& plain, Model& model) {
    const bool shared = any_share_a_waveform(*plain.model, *plain.posterior);
    if (!(shared || plain.misfit.significant) || !has_room(*plain.model, 0)) return false;
    if (!shared && !may_explain(plain)) return false;
    bench_.scoring.minimise(echoes_);
    model.copy(*plain.model);
    if (!shared) {
      bench_.score(model, echoes_);
      if (!(model.summary.cost < kInfinity) || !is_promising(bench_.propose(), model)) return false;
    }
    settle(model);
    if (shared) widen_paths(model);
    bool extended = false;
    for (Index i = 0; i < tuning::kMostTrials && model.summary.cost < kInfinity; ++i) {
      if (extend(model)) {
        extended = true;
      } else if (!(shared || extended) || !prune(model)) {
        break;
      }
    }
    // Independent sources are not charged for their powers or their waveforms.
    const double allowance = (tuning::kRankCharge + 1) * static_cast<double>(plain.model->rank());
    return (shared || extended) && (wanted() == 0 || model.summary.inside == plain.inside) &&
           model.summary.score < plain.score + allowance * bench_.evidence().dispersion &&
           is_resolved(model);
  }

  /// The last fit of a model that `run` wrote. Returns whether it converged.
  bool polish(Model& model) {
    model.summary.stamp = 0;
    const bool converged =
        bench_.scoring.fit(model, bench_.plan.options.tolerance, tuning::kMostPolishingSteps);
    if (model.summary.cost < kInfinity) echoes_.write_priors(model, false);
    bench_.score(model, echoes_);
    return converged;
  }

  [[nodiscard]] const Echoes& objective() const { return echoes_; }

 private:
  /// Half of the energy, over its mean in one dimension, that the highest peak of a random error
  /// has as often as `false_alarm` says. Such a level λ gains (λ - 1 - log λ) / 2.
  static double peak_nats(const Plan& plan) {
    const NoiseSearch search{plan.manifold.angles,
                             plan.scan->grid.whole_extent,
                             2 * static_cast<double>(plan.manifold.sensors),
                             1,
                             true,
                             0,
                             1,
                             plan.scan->grid.depth};
    const double gain = detection_threshold(search, plan.options.false_alarm);
    return gain + (1 + std::log(1 + 2 * gain)) / 2;
  }

  [[nodiscard]] Index wanted() const { return bench_.evidence().given_count; }

  /// The values of one waveform's response that so many paths leave free.
  [[nodiscard]] double freedom(Index paths) const {
    return bench_.evidence().live -
           static_cast<double>(paths * (bench_.posterior.coordinates() + 2));
  }

  [[nodiscard]] bool has_room(const Model& model, Index more) const {
    return model.count() + more <= bench_.capacity &&
           static_cast<double>(model.rank() + 2 * more) <= bench_.evidence().live - 2;
  }

  /// Whether a path could cut the misfit as `extend` asks, if it left only what noise puts there.
  [[nodiscard]] bool may_explain(const Answer& plain) const {
    const Misfit& misfit = plain.misfit;
    const double cut = tuning::kLuckyCut * misfit.coherent /
                       std::max(misfit.coherent - misfit.excess, kEpsilon * misfit.coherent);
    return bench_.plan.options.array_error == 0 ||
           (cut > 2 && freedom(plain.model->count() + 1) / 2 * std::log(cut) > peak_nats_);
  }

  [[nodiscard]] Misfit misfit_of(Model& model) {
    bench_.score(model, echoes_);
    return model.summary.cost < kInfinity ? bench_.misfit.measure(model.count()) : Misfit{};
  }

  /// A close pair with any correlation can meet and cancel, and so fit a chance correlation. Paths
  /// with fewer waveforms than dimensions are no chance.
  bool is_resolved(Model& model) {
    bench_.score(model, echoes_);
    if (echoes_.waveforms() < model.rank()) return true;
    bench_.scoring.conclude(model, trial_);
    for (Index k = 1; k < model.count(); ++k) {
      for (Index l = 0; l < k; ++l) {
        if (bench_.are_unresolved(model, k, l)) return false;
      }
    }
    return true;
  }

  void settle(Model& model) {
    model.summary.stamp = 0;
    for (int i = 0; i < tuning::kMostRankRounds; ++i) {
      bench_.scoring.fit(model, tuning::kTie, tuning::kMostSettlingSteps);
      if (!(model.summary.cost < kInfinity) || !echoes_.write_priors(model, true)) break;
    }
    bench_.score(model, echoes_);
  }

  /// Independent blocks can take the paths of a circular source for non-circular ones.
  void widen_paths(Model& model) {
    if (model.rank() == 2 * model.count() || !misfit_of(model).significant) return;
    trial_.copy(model);
    for (Index k = 0; k < model.count(); ++k) trial_.change(k).prior.minor = model[k].prior.major;
    if (!has_room(trial_, 0)) return;
    settle(trial_);
    if (trial_.summary.score < model.summary.score) model.copy(trial_);
  }

  /// Adds the fewest paths that explain the misfit, if any few do.
  bool extend(Model& model) {
    if (!misfit_of(model).significant) return false;
    const double before = echoes_.misfit();
    const Index waveforms = echoes_.waveforms();
    trial_.copy(model);
    for (int added = 1; added <= tuning::kLookAhead + 1; ++added) {
      if (!add_path(trial_)) return false;
      const double cut = before / std::max(echoes_.misfit(), tuning::kNoiseFloor * before);
      const bool explains =
          cut > 2 && freedom(trial_.count()) / 2 * std::log(cut) > added * peak_nats_;
      // A source with a waveform of its own is no ghost.
      const bool own =
          echoes_.waveforms() > waveforms && bench_.misfit.measure(trial_.count()).is_ruled_out();
      if (explains || own || bench_.plan.options.array_error == 0) return take(model);
    }
    return false;
  }

  /// At the model: whether a peak holds so much of the misfit that a few such could explain it.
  [[nodiscard]] bool is_promising(const Proposal& path, const Model& model) const {
    const double dimensions = path.component.rank_two() ? 2 : 1;
    const double sides = flanked(model, path.component.point) < 0 ? 1 : 2;
    return sides * dimensions * (path.level - 1) * model.summary.noise >
           tuning::kLeastPathShare * echoes_.misfit();
  }

  /// At the model.
  bool add_path(Model& model) {
    if (!has_room(model, 1) || freedom(model.count() + 1) < 1) return false;
    Proposal path = bench_.propose();
    if (!is_promising(path, model)) return false;
    path.component.prior.minor = path.component.prior.major;
    spare_.copy(model);
    model.add(path.component);
    settle(model);
    if (!split_nearest(spare_, path.component.point)) return model.summary.cost < kInfinity;
    settle(spare_);
    if (spare_.summary.score < model.summary.score) model.copy(spare_);
    bench_.score(model, echoes_);
    return model.summary.cost < kInfinity;
  }

  /// Close paths that arrive in phase pass for one, and leave half of their misfit on each side of
  /// it. This is the component whose side a peak may be: -1 beyond the first sidelobe of each.
  [[nodiscard]] Index flanked(const Model& model, const Point& peak) const {
    Index k = 0;
    const auto gap = [&](Index l) { return bench_.plan.manifold.separation(model[l].point, peak); };
    for (Index l = 1; l < model.count(); ++l) k = gap(l) < gap(k) ? l : k;
    return model.count() > 0 && gap(k) <= tuning::kFieldSpacing ? k : -1;
  }

  /// Into two paths on a line toward a peak. False if that flanks none.
  bool split_nearest(Model& model, const Point& toward) const {
    const Manifold& manifold = bench_.plan.manifold;
    const Index k = flanked(model, toward);
    if (k < 0) return false;
    Component part = model[k];
    part.prior.minor = part.prior.major;
    const Step way = manifold.step_toward(part.point, toward);
    const double scale = tuning::kMostSplit / manifold.sharpness /
                         std::sqrt(way[0] * way[0] + way[1] * way[1] + way[2] * way[2] + kEpsilon);
    const Point middle = part.point;
    part.point = manifold.moved(middle, {scale * way[0], scale * way[1], scale * way[2]});
    model.change(k) = part;
    part.point = manifold.moved(middle, {-scale * way[0], -scale * way[1], -scale * way[2]});
    model.add(part);
    return true;
  }

  /// Takes the trial if it is better, after leaving out the paths that a given count has no room
  /// for.
  bool take(Model& model) {
    while (wanted() > 0 && trial_.summary.inside > wanted()) {
      if (!best_without_one(trial_, true)) return false;
      trial_.copy(spare_);
    }
    if (!(trial_.summary.score < model.summary.score - tuning::kSameFit)) return false;
    model.copy(trial_);
    return true;
  }

  bool prune(Model& model) {
    if (!best_without_one(model, false) || !(spare_.summary.score < model.summary.score) ||
        (wanted() > 0 && spare_.summary.inside < wanted())) {
      return false;
    }
    model.copy(spare_);
    return true;
  }

  /// Writes that to `spare_`. Unless `forced`, it tries only the paths that may be needless.
  bool best_without_one(Model& model, bool forced) {
    bench_.score(model, echoes_);
    Members doubtful;
    for (Index k = 0; k < model.count() && model.count() > 1; ++k) {
      bool close = forced;
      for (Index l = 0; l < model.count(); ++l) close = close || bench_.posterior.are_close(k, l);
      const double worth = echoes_.worth(bench_.posterior.columns(k).u);
      if (close || worth < tuning::kDoubtfulCharges * bench_.charges.inside()) doubtful.add(k);
    }
    double best = kInfinity;
    for (Index k = 0; k < model.count(); ++k) {
      if (!doubtful.has(k)) continue;
      Model& without = bench_.scratch;
      without.copy(model);
      // The nearest path may have to take over both of its dimensions.
      Index heir = k == 0 ? 1 : 0;
      for (Index l = 0; l < model.count(); ++l) {
        const auto gap = [&](Index i) {
          return bench_.plan.manifold.separation(model[i].point, model[k].point);
        };
        if (l != k && gap(l) < gap(heir)) heir = l;
      }
      without.change(heir).prior.minor = model[heir].prior.major;
      without.remove(k);
      settle(without);
      if (!(without.summary.score < best)) continue;
      best = without.summary.score;
      spare_.copy(without);
    }
    return best < kInfinity;
  }

  Workbench& bench_;
  Echoes echoes_;
  Model trial_;
  Model spare_;
  double peak_nats_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
