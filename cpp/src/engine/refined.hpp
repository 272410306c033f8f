// The refined method: the paper's cost and moves, off the grid and with the noise learned.
#pragma once

#include "capon.hpp"
#include "guard.hpp"
#include "moves.hpp"
#include "report.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class RefinedSearch {
 public:
  RefinedSearch(const Plan& plan, Moments& moments)
      : plan_(plan),
        moments_(moments),
        posterior_(plan, moments, plan.most_sources),
        moves_(plan, posterior_, plan.most_sources),
        guard_(plan, moments, posterior_, moves_.scan),
        capon_(plan, moments),
        model_(plan.most_sources),
        trial_(plan.most_sources),
        spare_(plan.most_sources),
        first_(plan.most_sources) {}

  /// `noise` is the given noise power in one real lane, or zero.
  void run(double noise, Report& report) {
    iterations_ = 0;
    posterior_.fixed_noise = noise;
    moves_.scan.start();
    search(plan_.options.array_error, true);
    if (guard_.has_doubts() && finished_ && !fits_as_it_came()) {
      guard_.set_applied(false, model_);
      search(plan_.options.array_error, false);
    }
    // A given count is the caller's word that a weak copy is an echo, not a ghost.
    if (guard_.has_cleaned() && plan_.wanted > 0 && iterations_ < plan_.options.max_iterations &&
        (model_.fit.inside < plan_.wanted || unsupported())) {
      guard_.set_applied(false, model_);
      search(0, false);
    }
    if (is_crowded()) search_again();
    conclude(report);
  }

  /// The power that the last run's sources put in a channel.
  [[nodiscard]] double fitted_power(Index m) const {
    double total = 0;
    for (Index j = 0; j < posterior_.active; ++j) {
      for (Index i = 0; i < posterior_.active; ++i) {
        const View f = posterior_.basis.from(2 * m, 0);
        total += posterior_.mean_moment(i, j) * (f(0, i) * f(0, j) + f(1, i) * f(1, j));
      }
    }
    return total;
  }

 private:
  bool fits_as_it_came() {
    if (guard_.has_cleaned()) return false;
    posterior_.evaluate(model_, false);
    const Misfit misfit = guard_.test.measure(model_.count());
    return misfit.signal > 0 && !misfit.significant;
  }

  void search(double array_error, bool patient) {
    guard_.start(array_error, patient);
    posterior_.forget();
    moves_.set_charges();
    model_.clear(1);
    posterior_.evaluate(model_, true);
    moves_.score(model_);
    best_short_score_ = kInfinity;
    clean_for_model_ = false;
    descend();
  }

  void descend() {
    leftover_ = finished_ = false;
    while (!finished_ && iterations_ < plan_.options.max_iterations) {
      finished_ = !extend() && !prune();
      if (!finished_) ++iterations_;
    }
  }

  /// Whether the sources fill over half of the dimensions.
  [[nodiscard]] bool is_crowded() const {
    Index rank = 0;
    for (Index k = 0; k < model_.count(); ++k) rank += model_[k].rank_two() ? 2 : 1;
    return 2 * static_cast<double>(std::max(rank, plan_.wanted)) > moments_.live();
  }

  /// Descends from the Capon start too, and keeps the better end.
  void search_again() {
    const bool was_clean = guard_.has_cleaned();
    // The start passes the guard by, so only a given count keeps its ghosts out.
    if (!finished_ || (was_clean && plan_.wanted == 0)) return;
    const bool first_leftover = leftover_;
    first_.copy(model_);
    guard_.set_applied(false, first_);
    moves_.set_charges();
    posterior_.evaluate(first_, true);
    moves_.score(first_);
    if (capon_.propose(trial_)) {
      take(trial_);
      moves_.balance_powers(model_);
      moves_.settle(model_);
      descend();
      const Index gap = shortfall(model_) - shortfall(first_);
      const bool better = gap == 0 ? model_.fit.score < first_.fit.score : gap < 0;
      if (better && finished_ && !guard_.has_cleaned()) return;
    }
    guard_.set_applied(false, model_);
    model_.copy(first_);
    if (was_clean) clean();
    leftover_ = first_leftover;
    finished_ = true;
  }

  [[nodiscard]] Index shortfall(const Model& model) const {
    return std::max<Index>(0, plan_.wanted - model.fit.inside);
  }

  bool extend() {
    leftover_ = false;
    if (plan_.wanted == 0) return add_if_significant();
    if (model_.fit.inside < plan_.wanted) return add_as_asked();
    return model_.fit.inside == plan_.wanted && improve();
  }

  bool add_as_asked() {
    if (!moves_.grow(model_, trial_, 0)) return false;
    if (trial_.fit.inside <= model_.fit.inside && !wins(trial_)) return false;
    best_short_score_ = std::min(best_short_score_, model_.fit.score);
    return cleaned_instead() || take(trial_);
  }

  bool add_if_significant() {
    // With few snapshots or sensors, sources hide each other: each looks like noise to the rest.
    // That can be only if one block holds this share of the residual.
    constexpr double kCrowded = 1.0 / 6;
    constexpr int kLookAhead = 2;
    // A model that fills its workspace may have been cut short.
    leftover_ = model_.count() == plan_.most_sources && plan_.most_sources < moments_.size - 2;
    const bool grown = moves_.grow(model_, trial_, moves_.charge());
    if (grown && wins(trial_)) return take_unless_ghost();
    if (moves_.crowding < kCrowded) return false;
    if (!grown && !moves_.grow(model_, trial_, 0)) return false;
    if (cleaned_instead()) return true;
    for (int i = 0; i < kLookAhead && !wins(trial_); ++i) {
      if (!moves_.grow(trial_, spare_, i + 1 < kLookAhead ? 0 : moves_.charge())) return false;
      trial_.copy(spare_);
    }
    return wins(trial_) && take_unless_ghost();
  }

  bool take_unless_ghost() {
    return cleaned_instead() || (!guard_.distrusts(model_, trial_) && take(trial_));
  }

  /// With the count reached: adds a source outside the region, or swaps one inside for a better.
  bool improve() {
    constexpr Index kSwaps = 3;
    // Chance passes the charge as often as `false_alarm` says, and a split saves a rank's charge.
    constexpr double kClearly = 2 * kRankCharge;
    // A newcomer matters only if it could replace a source, or is clearly one too many.
    const double needed =
        std::clamp(moves_.least_loss(model_) / 2, moves_.charge(), moves_.charge() + kClearly);
    if (!moves_.grow(model_, trial_, unsupported() ? 0 : needed)) return false;
    if (wins(trial_) && cleaned_instead()) return true;
    const bool significant = wins(trial_) && !guard_.distrusts(model_, trial_);
    if (trial_.fit.inside <= plan_.wanted) {
      return significant && trial_.fit.inside == plan_.wanted && take(trial_);
    }
    const auto better = [&](const Model& m) { return m.fit.inside == plan_.wanted && wins(m); };
    // Removing the newcomer leads back to the model, unless the fit has moved things about.
    const Index spared = significant ? -1 : trial_.count() - 1;
    if (moves_.shrink(trial_, spare_, significant ? kSwaps : 1, spared, better))
      return take(spare_);
    leftover_ = significant && trial_.fit.score < model_.fit.score - kClearly;
    return false;
  }

  bool prune() {
    const bool too_many = plan_.wanted > 0 && model_.fit.inside > plan_.wanted;
    const auto better = [&](const Model& m) {
      if (too_many) return m.fit.inside < model_.fit.inside && m.fit.score < kInfinity;
      const bool keeps_count = plan_.wanted == 0 || m.fit.inside == model_.fit.inside;
      return keeps_count && wins(m);
    };
    const bool may_shrink =
        plan_.wanted == 0 || model_.count() > std::min(plan_.wanted, model_.fit.inside);
    if (may_shrink && moves_.shrink(model_, trial_, too_many ? model_.count() : 0, -1, better)) {
      return take(trial_);
    }
    return moves_.flatten(model_, trial_, better) && take(trial_);
  }

  [[nodiscard]] bool wins(const Model& other) const {
    // Two fits of one model differ by their tolerance; models of different sizes cannot be one.
    const double margin = other.count() == model_.count() ? 3 * Moves::kTie : 0;
    return other.fit.score < model_.fit.score - margin;
  }

  /// Whether fewer sources than were asked for score better.
  [[nodiscard]] bool unsupported() const { return model_.fit.score > best_short_score_; }

  bool take(const Model& other) {
    model_.copy(other);
    clean_for_model_ = false;
    return true;
  }

  /// Cleans the data rather than take the trial, if its newcomer may be a ghost.
  bool cleaned_instead() { return !clean_for_model_ && guard_.suspects(model_, trial_) && clean(); }

  bool clean() {
    clean_for_model_ = true;
    const bool supported = !unsupported() || model_.fit.inside < plan_.wanted;
    if (!guard_.clean(model_)) return false;
    moves_.set_charges();
    moves_.settle(model_);
    best_short_score_ = supported ? kInfinity : -kInfinity;
    return true;
  }

  bool polish(Model& model) {
    constexpr int kMostSteps = 200;
    return moves_.scoring.fit(model, plan_.options.tolerance, kMostSteps);
  }

  void conclude(Report& report) {
    const bool weak = plan_.wanted > 0 && model_.fit.inside > 0 && unsupported();
    const double snapshots = report.snapshots();
    Misfit misfit;
    if (guard_.has_cleaned()) misfit = misfit_before_cleaning();
    const bool converged = polish(model_);
    const bool lost = !guard_.has_cleaned() && is_crowded() && capon_.rejects(model_);
    if (!guard_.has_cleaned()) misfit = guard_.test.measure(model_.count());
    const bool reached = plan_.wanted > 0 && model_.fit.inside == plan_.wanted;
    moves_.scoring.conclude(model_, trial_);
    report.add_model(trial_, posterior_, moves_.scoring, misfit);
    report.set_noise(trial_.fit.noise * snapshots / moments_.snapshots);
    report.outcome.iterations = iterations_;
    report.flag(Flag::not_converged, !converged || !(finished_ || reached));
    report.flag(Flag::poor_fit, misfit.significant || leftover_ || lost || noise_is_too_low());
    report.flag(Flag::weak_source, weak);
    // Past this rank, other sets of sources give a uniform line the same covariance.
    const double spare = moments_.live() - static_cast<double>(posterior_.active);
    report.flag(Flag::ambiguous, plan_.manifold.uniform && spare < 2);
    guard_.set_applied(false, model_);
  }

  /// Whether the given noise power is clearly under what the model leaves.
  [[nodiscard]] bool noise_is_too_low() const {
    const Posterior& p = posterior_;
    return p.fixed_noise > 0 && exceeds_chance(p.residual / (2 * p.freedom * p.fixed_noise),
                                               moments_.snapshots * p.freedom, kInfinity);
  }

  /// Goes back to the data as they came, if the model turns out to fit them after all.
  Misfit misfit_before_cleaning() {
    guard_.set_applied(false, model_);
    trial_.copy(model_);
    polish(trial_);
    if (trial_.count() == model_.count()) {
      const Misfit refitted = guard_.test.measure(trial_.count());
      if (refitted.signal > 0 && !refitted.significant) {
        take(trial_);
        return refitted;
      }
    }
    posterior_.evaluate(model_, false);
    Misfit misfit = guard_.test.measure(model_.count());
    misfit.significant = true;
    guard_.set_applied(true, model_);
    return misfit;
  }

  const Plan& plan_;
  Moments& moments_;
  Posterior posterior_;
  Moves moves_;
  GhostGuard guard_;
  CaponStart capon_;
  Model model_;
  Model trial_;
  Model spare_;
  Model first_;
  int iterations_ = 0;
  double best_short_score_ = kInfinity;  // Of the models with fewer sources than were asked for.
  bool clean_for_model_ = false;
  bool leftover_ = false;  // Whether a significant source was left out, to keep the given count.
  bool finished_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
