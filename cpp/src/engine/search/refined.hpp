// The refined method: the paper's cost and moves, off the grid and with the noise learned.
#pragma once

#include <utility>

#include "engine/judge/deviance.hpp"
#include "engine/judge/rivals.hpp"
#include "engine/search/answer.hpp"
#include "engine/search/capon.hpp"
#include "engine/search/choice.hpp"
#include "engine/search/guarded.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class RefinedSearch {
 public:
  RefinedSearch(const Plan& plan, Watch& watch)
      : plan_(plan),
        posterior_(plan.manifold, plan.most_sources, watch),
        independent_(posterior_),
        scoring_(plan, independent_),
        saturated_(plan),
        rivals_(plan),
        misfit_(posterior_, plan.manifold.sensors),
        ghosts_(plan, posterior_, misfit_),
        moves_(plan, posterior_, scoring_, watch),
        descent_(plan, posterior_, moves_, ghosts_),
        capon_(plan, posterior_, saturated_),
        first_(plan),
        second_(plan),
        spare_(plan.most_sources) {}

  /// `scratch` is as large as the covariance.
  Answer run(const Evidence& evidence, const View& scratch) {
    const bool brief =
        evidence.snapshots < tuning::kLeastTestSnapshots && evidence.given_count == 0;
    if (brief && evidence.given_noise > 0) {
      // So few snapshots cannot part array error from noise, which then stands above the floor.
      Answer answer = search(evidence.with_noise(0), scratch);
      if (is_array_error_above(evidence.given_noise, answer)) {
        answer.noise = evidence.given_noise;
        answer.fits = false;
        return answer;
      }
    }
    Answer answer = search(evidence, scratch);
    answer.undecidable = brief && evidence.given_noise == 0 && answer.model->count() == 0;
    return answer;
  }

  /// It is of the last run's covariance.
  [[nodiscard]] Scan& scan() { return moves_.scan(); }
  [[nodiscard]] Charges& charges() { return moves_.charges(); }

 private:
  void begin(const Evidence& evidence, const View& scratch) {
    evidence_ = evidence;
    budget_ = Budget(plan_.most_moves);
    standing_ = {plan_.most_sources + 1};
    moves_.start(evidence, scratch);
  }

  Answer search(const Evidence& evidence, const View& scratch) {
    begin(evidence, scratch);
    descend_from_every_start();
    return conclude();
  }

  /// Whether a fit leaves clearly more than the floor, but no more than array error can add.
  [[nodiscard]] bool is_array_error_above(double floor, const Answer& answer) const {
    const double signal = evidence_.trace - answer.noise * evidence_.live;
    return (answer.misfit.significant || answer.noise > 2 * floor) && answer.model->count() > 0 &&
           (answer.noise - floor) * evidence_.live < plan_.options.array_error * signal;
  }

  void descend_from_every_start() {
    descend_from_tall_peaks();
    if (standing_.flaw == Flaw::ghosts) descend_from_nothing(Caution::misfits);
    if (standing_.flaw == Flaw::echo) descend_from_nothing(Caution::none);
    if (needs_capon()) descend_from_capon();
  }

  void start_from_nothing() {
    rival_->clear();
    moves_.look_at(evidence_);
    moves_.score(rival_->model);
  }

  /// Where there are none, this is from nothing.
  void descend_from_tall_peaks() {
    start_from_nothing();
    const Index count = evidence_.given_count > 0 ? evidence_.given_count : plan_.most_sources;
    // Sources that crowd the array can lead each other astray.
    const Index most =
        std::min({count, Index{plan_.most_moves}, static_cast<Index>(evidence_.live / 4)});
    if (most > 1 && moves_.seed(rival_->model, spare_, most)) {
      rival_->model.copy(spare_);
      for (Index k = 0; k < spare_.count(); ++k) budget_.spend();
    }
    descend(*rival_, Caution::copies);
  }

  void descend_from_nothing(Caution caution) {
    start_from_nothing();
    descend(*rival_, caution);
  }

  [[nodiscard]] bool needs_capon() const {
    return is_crowded(std::max(best_->model.rank(), evidence_.given_count), evidence_) &&
           !budget_.is_spent();
  }

  void descend_from_capon() {
    rival_->clear();
    if (!best_->is_cleaned()) rival_->short_score = best_->short_score;
    moves_.look_at(evidence_);
    if (!capon_.propose(rival_->model)) return;
    moves_.settle(rival_->model);
    descend(*rival_, Caution::copies);
  }

  /// Descends to a candidate, and keeps it if it is the best. Where the next source may be a ghost,
  /// the descent goes on without the array error: a source with a waveform of its own survives
  /// that.
  void descend(Fit& fit, Caution caution) {
    descent_.run(fit, caution, caution, budget_);
    while (fit.ending == Ending::ghost) {
      set_array_error_aside(fit);
      descent_.run(fit, Caution::none, caution, budget_);
    }
    keep_if_best(fit);
  }

  void keep_if_best(Fit& fit) {
    const Standing standing = standing_of(fit);
    if (!is_better(standing, standing_)) return;
    standing_ = standing;
    rival_ = std::exchange(best_, rival_);
  }

  /// Measures the array error of the fit's sources afresh, and refits them without it.
  void set_array_error_aside(Fit& fit) {
    const bool supported =
        !fit.is_unsupported() || fit.model.summary.inside < evidence_.given_count;
    spare_.copy(fit.model);
    posterior_.look_at(evidence_);
    posterior_.evaluate(spare_, false);
    const bool measured = misfit_.write_array_error(spare_.count(), fit.array_error);
    moves_.look_at(evidence_.without(fit.array_error));
    if (!measured) return;
    moves_.settle(fit.model);
    // Earlier scores are of other evidence, so only their verdict is kept.
    fit.short_score = supported ? kInfinity : -kInfinity;
    budget_.spend();
  }

  Standing standing_of(Fit& fit) {
    Standing standing{0, Flaw::none, fit.is_finished(), fit.model.summary.score};
    if (evidence_.given_count > 0)
      standing.shortfall = std::abs(evidence_.given_count - fit.model.summary.inside);
    if (fit.is_cleaned()) {
      spare_.copy(fit.model);
      moves_.look_at(evidence_);
      moves_.score(spare_);
      standing.score = spare_.summary.score;
      if (fit.doubted) standing.flaw = Flaw::ghosts;
      // A given count is the caller's word that a weak copy is an echo.
      if (standing.shortfall > 0 || fit.is_unsupported()) standing.flaw = Flaw::echo;
    } else if (fit.doubted) {
      posterior_.evaluate(fit.model, false);
      if (!misfit_.measure(fit.model.count()).is_ruled_out()) standing.flaw = Flaw::ghosts;
    }
    return standing;
  }

  Answer conclude() {
    Fit& fit = *best_;
    Answer answer;
    answer.model = &spare_;
    answer.posterior = &posterior_;
    answer.scoring = &scoring_;
    answer.ending = fit.ending;
    answer.score = standing_.score;
    answer.inside = fit.model.summary.inside;
    answer.marginal = fit.model.summary.least_loss <
                      moves_.charge() + tuning::kMarginalNats * evidence_.dispersion;
    answer.moves = budget_.used();
    answer.unsupported = fit.model.summary.inside > 0 && fit.is_unsupported();
    const bool reached = evidence_.given_count > 0 && standing_.shortfall == 0;
    const bool complete = !budget_.is_spent() || (reached && standing_.flaw == Flaw::none);
    if (fit.is_cleaned()) answer.misfit = confirm_array_error(fit);
    look_at_evidence_of(fit);
    const bool settled =
        fit.ending == Ending::full ? polish_full(fit.model) : polish(fit.model, true);
    answer.converged = settled && complete;
    if (!fit.is_cleaned()) answer.misfit = misfit_.measure(fit.model.count());
    const Evidence& evidence = posterior_.evidence();
    answer.fits = fit.ending != Ending::leftover && fit.ending != Ending::full &&
                  !answer.misfit.significant && !is_noise_too_low(posterior_) &&
                  !(is_crowded(fit.model.rank(), evidence) &&
                    is_far_from_saturated(fit.model, evidence, saturated_));
    scoring_.conclude(fit.model, spare_);
    answer.rivalled = rivals_.finds_one(fit.model, posterior_, scoring_);
    // Array error took its share of the noise with it.
    answer.noise = spare_.summary.noise * evidence_.snapshots / evidence.snapshots;
    answer.variance_factor = variance_factor(evidence, fit.model.rank(),
                                             fit.model.count() * (posterior_.coordinates() + 1));
    return answer;
  }

  /// The misfit of the evidence as it came. Sources found since the array error was set aside may
  /// explain it after all, and then the fit gives it up.
  Misfit confirm_array_error(Fit& fit) {
    posterior_.look_at(evidence_);
    spare_.copy(fit.model);
    polish(spare_, false);
    if (spare_.count() == fit.model.count() && misfit_.measure(spare_.count()).is_ruled_out()) {
      fit.model.copy(spare_);
      fit.array_error.clear();
      return {};
    }
    posterior_.evaluate(fit.model, false);
    Misfit misfit = misfit_.measure(fit.model.count());
    misfit.significant = true;
    return misfit;
  }

  /// Looking again would make the posterior forget its last evaluation.
  void look_at_evidence_of(const Fit& fit) {
    if (!fit.is_cleaned() && posterior_.evidence().removed == nullptr) return;
    posterior_.look_at(evidence_.without(fit.array_error));
  }

  bool polish(Model& model, bool last) {
    return scoring_.fit(model, plan_.options.tolerance, tuning::kMostPolishingSteps, last);
  }

  /// A model that fills its workspace leaves out sources that are each worth more than their
  /// charge, so it is settled once a step gains less. If it leaves out none, a few more steps end
  /// the fit.
  bool polish_full(Model& model) {
    const bool settled = scoring_.fit(model, moves_.charge(), tuning::kMostPolishingSteps);
    scoring_.fit(model, plan_.options.tolerance, tuning::kFullModelSteps, true);
    return settled;
  }

  const Plan& plan_;
  Posterior posterior_;
  Independent independent_;
  Scoring scoring_;
  SaturatedModel saturated_;
  RivalTest rivals_;
  MisfitTest misfit_;
  GhostTest ghosts_;
  Moves moves_;
  GuardedDescent descent_;
  CaponStart capon_;
  Fit first_;
  Fit second_;
  Fit* best_ = &first_;
  Fit* rival_ = &second_;
  Model spare_;
  Evidence evidence_;
  Budget budget_;
  Standing standing_;  // Of the best fit.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
