#pragma once

#include "engine/judge/motion.hpp"
#include "engine/search/carrier_search.hpp"
#include "engine/search/echo_search.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The search takes waveforms to be independent and steady. This widens that, where they show
/// otherwise, to one of: a source that moves, echoes, or carrier offsets.
class Waveforms {
 public:
  Waveforms(const Plan& plan, RefinedSearch& search, Tiles& tiles, Watch& watch)
      : plan_(plan),
        search_(search),
        bench_(plan, search.scan(), watch),
        motion_(plan.manifold, 2 * bench_.capacity, tiles),
        echoes_(bench_),
        model_(bench_.capacity),
        stepped_(bench_.capacity),
        tracks_(bench_.capacity) {
    if (plan.options.carriers) carriers_.emplace(bench_, search, tiles, watch);
  }

  /// `plain` is the search's last answer, for this evidence. The frame has no snapshots if only its
  /// covariance is known, and is `impulsive` if some are weighted down.
  Answer refit(const Answer& plain, const Evidence& evidence, const Frame& frame, bool impulsive,
               const View& scratch) {
    const Model& model = *plain.model;
    if (model.count() > bench_.capacity) return plain;
    const bool timed =
        frame.z != nullptr && static_cast<double>(frame.length()) >= tuning::kLeastTestSnapshots;
    const bool round = timed && carriers_ && may_hold_carriers(plain, plan_);
    if (timed && !impulsive && evidence.given_count == 0 && join_moving(plain, frame)) {
      return as_moving(plain, evidence);
    }
    if (!round && !plain.misfit.significant && !any_share_a_waveform(model, *plain.posterior))
      return plain;
    bench_.look_at(evidence);
    if (echoes_.run(plain, model_) &&
        (!holds_faint_source(plain, tuning::kFaintPathPeaks) || !misfits(model_))) {
      return as_echoes(plain, round ? &frame : nullptr);
    }
    if (!round) return plain;
    Answer answer = plain;
    if (impulsive || holds_faint_source(plain, tuning::kFaintPeaks)) {
      answer.lines = carriers_->measure(plain, frame);
      return answer;
    }
    const CarrierSearch::Outcome outcome = carriers_->run(plain, frame, model_, scratch);
    if (outcome.better) return as_carriers(plain, carriers_->descent());
    return outcome.searched ? search_.run(evidence, scratch) : plain;
  }

 private:
  /// The refits see the frame with its array error, whose peaks would draw such a source away.
  [[nodiscard]] bool holds_faint_source(const Answer& plain, double peaks) const {
    const Posterior& p = *plain.posterior;
    const double peak =
        std::log(1 + plan_.scan->grid.whole_extent) * 2 * plain.misfit.excess / p.evidence().live;
    for (Index k = 0; k < plain.model->count() && plain.misfit.significant; ++k) {
      if ((*plain.model)[k].power() * p.energy(k) < peaks * peak) return true;
    }
    return false;
  }

  bool misfits(Model& model) {
    echoes_.polish(model);
    return !bench_.misfit.measure(model.count()).is_ruled_out();
  }

  /// Writes the model with each moving source's components as one. False if there is none.
  bool join_moving(const Answer& plain, const Frame& frame) {
    const Model& model = *plain.model;
    const Posterior& p = *plain.posterior;
    const auto linked = [&](Index k, Index l) { return p.are_close(k, l); };
    Members done;
    Members joined;
    movers_ = 0;
    for (Index k = 0; k + 1 < model.count(); ++k) {
      if (done.has(k)) continue;
      const Members members = cluster_of(k, model.count(), linked);
      done.add(members);
      if (members.count() == 1 || !motion_.are_one(members, model, p, frame)) continue;
      if (joined.count() == 0) model_.copy(model);
      for (Index l = k + 1; l < model.count(); ++l) {
        if (!members.has(l)) continue;
        model_.change(k) = merged(model_[k], model[l], plan_.manifold);
        joined.add(l);
      }
      tracks_[movers_++] = model_[k].point;
    }
    for (Index k = model.count() - 1; k > 0; --k) {
      if (joined.has(k)) model_.remove(k);
    }
    return joined.count() > 0;
  }

  /// The curvature of a fast source's path gives a faint component far from it, which the refit
  /// draws in. This joins one such, and returns whether there was one.
  bool join_drawn() {
    for (Index k = 0; k < model_.count(); ++k) {
      for (Index l = 0; l < model_.count() && is_moving(model_[k].point); ++l) {
        if (!bench_.posterior.are_close(k, l) || model_[l].power() > model_[k].power()) continue;
        model_.change(k) = merged(model_[k], model_[l], plan_.manifold);
        model_.remove(l);
        return true;
      }
    }
    return false;
  }

  [[nodiscard]] bool is_moving(const Point& point) const {
    for (Index i = 0; i < movers_; ++i) {
      if (plan_.manifold.separation(point, tracks_[i]) < tuning::kMostSplit) return true;
    }
    return false;
  }

  Answer as_moving(const Answer& plain, const Evidence& evidence) {
    bench_.look_at(evidence);
    bench_.scoring.minimise_usual();
    bool converged = false;
    do {
      converged = bench_.scoring.fit(model_, plan_.options.tolerance, tuning::kMostPolishingSteps);
    } while (join_drawn());
    bench_.charges.score(model_);
    Answer answer = conclude(plain, converged);
    answer.noise = plain.noise;
    answer.moving = true;
    return answer;
  }

  /// Carriers are measured if there is a frame.
  Answer as_echoes(const Answer& plain, const Frame* frame) {
    Answer in_hand = plain;
    in_hand.model = &model_;
    in_hand.posterior = &bench_.posterior;
    const LineTest::Match* lines = nullptr;
    if (frame != nullptr && carriers_) {
      echoes_.polish(model_);
      lines = carriers_->measure(in_hand, *frame);
    }
    const bool converged = echoes_.polish(model_);
    Answer answer = conclude(plain, converged);
    answer.echoes = &echoes_.objective();
    answer.lines = lines;
    answer.misfit = bench_.misfit.measure(model_.count());
    if (answer.misfit.significant) answer.noise = std::min(answer.noise, plain.noise);
    answer.fits = !answer.misfit.significant && !is_noise_too_low(bench_.posterior) &&
                  (plain.ending == Ending::settled || answer.misfit.is_ruled_out());
    answer.marginal = plain.marginal && model_.count() == plain.inside;
    return answer;
  }

  Answer as_carriers(const Answer& plain, CarrierDescent& descent) {
    Answer answer = conclude(plain, descent.polish(model_));
    answer.carriers = &descent.objective();
    if (plain.misfit.significant) answer.noise = std::min(answer.noise, plain.noise);
    // Sources that were missing, or were not independent of time, made the first fit poor.
    const bool changed = model_.summary.inside != plain.inside;
    answer.fits =
        plain.fits || (changed && !plain.misfit.significant && plain.ending != Ending::leftover);
    double least = kInfinity;
    for (Index k = 0; k < model_.count(); ++k) {
      if (model_[k].inside) least = std::min(least, descent.loss(model_, k));
    }
    answer.marginal =
        least < bench_.charges.inside() + tuning::kMarginalNats * bench_.evidence().dispersion;
    answer.unsupported = plain.unsupported && least < bench_.charges.inside();
    return answer;
  }

  Answer conclude(Answer answer, bool converged) {
    bench_.scoring.conclude(model_, stepped_);
    answer.model = &stepped_;
    answer.posterior = &bench_.posterior;
    answer.scoring = &bench_.scoring;
    answer.noise = stepped_.summary.noise;
    answer.rivalled = false;
    answer.inside = model_.summary.inside;
    answer.converged = converged && answer.ending != Ending::out_of_moves;
    return answer;
  }

  const Plan& plan_;
  RefinedSearch& search_;
  Workbench bench_;
  MotionTest motion_;
  EchoSearch echoes_;
  std::optional<CarrierSearch> carriers_;
  Model model_;
  Model stepped_;
  Buffer<Point> tracks_;  // The middle of each moving source's path.
  Index movers_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
