// The refined method: the paper's cost and moves, off the grid and with the noise learned.
#pragma once

#include <utility>

#include "engine/model/sharing.hpp"
#include "engine/search/answer.hpp"
#include "engine/search/block_descent.hpp"
#include "engine/search/capon.hpp"
#include "engine/search/choice.hpp"
#include "engine/search/crowd.hpp"
#include "engine/search/deviance.hpp"
#include "engine/search/rivals.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class RefinedSearch {
 public:
  RefinedSearch(const Plan& plan, Watch& watch)
      : plan_(plan),
        budget_(watch.budget),
        posterior_(plan.manifold, plan.most_sources, watch),
        independent_(posterior_),
        scoring_(plan, independent_, &watch),
        saturated_(plan),
        crowd_(saturated_),
        rivals_(plan),
        moves_(plan, posterior_, scoring_, saturated_, watch),
        misfit_(moves_.misfit()),
        descent_(plan, posterior_, moves_),
        capon_(plan, posterior_, saturated_),
        first_(plan),
        second_(plan),
        third_(plan),
        spare_(plan.most_sources) {}

  enum class Start {
    afresh,
    pausing,  ///< The same, but it may end as `Ending::paused`, with only a model and a posterior.
    in_hand,  ///< From the last answer, which was to another whitening of the same frame.
  };

  /// `scratch` is as large as the covariance. `fitted` is null, or the fast path's fit to this
  /// frame.
  Answer run(const WhitenedFrame& whitened, const View& scratch, Start start,
             const Found* fitted = nullptr) {
    fitted_ = fitted;
    const bool brief =
        whitened.snapshots < tuning::kLeastTestSnapshots && whitened.given_count == 0;
    if (brief && whitened.given_noise > 0) {
      // So few snapshots cannot part array error from noise, which then stands above the floor.
      Answer answer = search(whitened.with_noise(0), scratch, start);
      if (is_array_error_above(whitened.given_noise, answer)) {
        answer.noise = whitened.given_noise;
        answer.fits = false;
        return answer;
      }
      start = Start::in_hand;
    }
    Answer answer = search(whitened, scratch, start);
    answer.undecidable = brief && whitened.given_noise == 0 && answer.model->count() == 0;
    return answer;
  }

  /// Whether the last answer takes a crowd of sources for noise.
  bool hides_crowd(const Answer& last) {
    return last.ending == Ending::settled &&
           crowd_.finds_one(posterior_.fitted(), moves_.penalty());
  }

  /// After that: the answer with the crowd; or else the last one, which then says so.
  Answer seek_crowd() {
    best_->hides_crowd = true;
    descend_past_horizon();
    return conclude();
  }

  /// Keeps the last fit while other frames are searched.
  void shelve() {
    std::swap(best_, shelved_);
    shelved_standing_ = standing_;
  }

  /// The answer of that fit again, which takes no move.
  Answer restore(const WhitenedFrame& whitened, const View& scratch) {
    begin(whitened, scratch);
    std::swap(best_, shelved_);
    standing_ = shelved_standing_;
    moves_.look_at(whitened_);
    return conclude();
  }

  /// It is of the last run's covariance.
  [[nodiscard]] Scan& scan() { return moves_.scan(); }
  [[nodiscard]] Penalties& penalties() { return moves_.penalties(); }
  [[nodiscard]] Lobes& lobes() { return descent_.lobes(); }
  [[nodiscard]] CrowdTest& crowd() { return crowd_; }

 private:
  void begin(const WhitenedFrame& whitened, const View& scratch) {
    whitened_ = whitened;
    standing_ = {plan_.most_sources + 1};
    moves_.start(whitened, scratch);
  }

  Answer search(const WhitenedFrame& whitened, const View& scratch, Start start) {
    const WhitenedFrame before = whitened_;
    begin(whitened, scratch);
    pause_ = start == Start::pausing;
    // A model that fills its workspace has no room to follow a change.
    if (start == Start::in_hand && best_->ending != Ending::full) {
      descend_from_last_fit(before);
    } else {
      descend_from_tall_peaks();
    }
    if (best_->ending != Ending::paused) {
      pause_ = false;
      if (standing_.forced) descend_on_trust();
      if (needs_capon()) descend_from_capon();
    }
    return conclude();
  }

  /// Whether a fit leaves clearly more than the floor, but no more than array error can add.
  [[nodiscard]] bool is_array_error_above(double floor, const Answer& answer) const {
    const double signal = whitened_.trace - answer.noise * whitened_.live;
    return (answer.misfit.significant || answer.noise > 2 * floor) && answer.model->count() > 0 &&
           (answer.noise - floor) * whitened_.live < plan_.options.array_error * signal;
  }

  /// The last fit was to the whitened frame `before`.
  void descend_from_last_fit(const WhitenedFrame& before) {
    std::swap(best_, rival_);
    Fit& fit = *rival_;
    fit.hides_crowd = false;
    const double gain = before.unit / whitened_.unit;
    fit.model.summary.noise = std::max(gain * fit.model.summary.noise, tuning::kNoiseFloor);
    for (Index k = 0; k < fit.model.count(); ++k) {
      fit.model.change(k).prior.major *= gain;
      fit.model.change(k).prior.minor *= gain;
    }
    fit.array_error.clear();
    moves_.look_at(whitened_);
    if (fit.ending == Ending::paused && whitened_.snapshots == before.snapshots) {
      moves_.penalise(fit.model);
    } else {
      fit.short_cost = kInfinity;
      moves_.carry_over(fit.model, budget_.left());
    }
    if (fit.model.count() == 0 || !(fit.model.summary.cost < kInfinity))
      return descend_from_tall_peaks();
    descend(fit);
  }

  void start_from_nothing() {
    rival_->clear();
    moves_.look_at(whitened_);
    moves_.penalise(rival_->model);
  }

  /// Where there are none, this is from nothing.
  void descend_from_tall_peaks() {
    start_from_nothing();
    const Index count = whitened_.given_count > 0 ? whitened_.given_count : plan_.most_sources;
    // Sources that crowd the array can lead each other astray.
    const Index most =
        std::min({count, Index{budget_.left()}, static_cast<Index>(whitened_.live / 4)});
    if (most > 1 && moves_.seed(rival_->model, spare_, most, fitted_)) {
      rival_->model.copy(spare_);
      for (Index k = 0; k < spare_.count(); ++k) budget_.spend();
    }
    descend(*rival_);
  }

  /// Adds sources to the best fit, for as long as further ones could make up for their penalties.
  void descend_past_horizon() {
    Model& model = rival_->model;
    start_from_nothing();
    model.copy(best_->model);
    for (Index count = model.count(); count < plan_.most_sources; ++count) {
      if (!budget_.take() || !moves_.grow(model, spare_, 0).tried) return;
      model.copy(spare_);
      const double behind = model.penalised_cost() - standing_.penalised_cost;
      if (behind < -tuning::kSameFit) return descend(*rival_);
      if (nats_above_saturated(model, whitened_, saturated_) < behind + moves_.penalty()) return;
    }
  }

  /// A given count is the caller's word that a weak copy is an echo, and no array error.
  void descend_on_trust() {
    if (!budget_.take()) return;
    start_from_nothing();
    descend(*rival_, true);
  }

  /// Capon's spectrum takes the sources to be independent, so it is no use where they copy each
  /// other.
  bool needs_capon() {
    if (!is_crowded(std::max(best_->model.rank(), whitened_.given_count), whitened_) ||
        budget_.is_spent())
      return false;
    if (whitened_.given_count > 0) return true;
    look_at_frame_of(*best_);
    posterior_.evaluate(best_->model, false);
    return most_shared_power(best_->model, posterior_) < tuning::kCopiedShare;
  }

  void descend_from_capon() {
    rival_->clear();
    if (!best_->has_error()) rival_->short_cost = best_->short_cost;
    moves_.look_at(whitened_);
    if (!capon_.propose(rival_->model)) return;
    moves_.settle(rival_->model);
    descend(*rival_);
  }

  /// Descends to a candidate, and keeps it if it is the best. A `trusted` array has no error.
  void descend(Fit& fit, bool trusted = false) {
    descent_.run(fit, whitened_, trusted ? 0 : plan_.options.array_error, budget_, pause_);
    weigh_shorter_fits(fit);
    keep_if_best(fit);
  }

  /// A source outside the region may explain what one of a given count was added for.
  void weigh_shorter_fits(Fit& fit) {
    const Index inside = fit.model.inside();
    if (whitened_.given_count == 0 || inside == 0 || inside == fit.model.count() ||
        !fit.is_finished())
      return;
    moves_.shrink(fit.model, spare_, 1, -1, [&](const Model& shorter) {
      if (shorter.inside() < inside)
        fit.short_cost = std::min(fit.short_cost, shorter.penalised_cost());
      return false;
    });
  }

  void keep_if_best(Fit& fit) {
    const Standing standing = standing_of(fit);
    if (!is_better(standing, standing_)) return;
    standing_ = standing;
    rival_ = std::exchange(best_, rival_);
  }

  Standing standing_of(Fit& fit) {
    Standing standing{0, false, fit.is_finished(), fit.model.summary.penalised_cost};
    if (whitened_.given_count > 0)
      standing.shortfall = std::abs(whitened_.given_count - fit.model.summary.inside);
    if (fit.has_error()) {
      spare_.copy(fit.model);
      moves_.look_at(whitened_);
      moves_.penalise(spare_);
      standing.penalised_cost = spare_.summary.penalised_cost;
      standing.forced = standing.shortfall > 0 || fit.is_unsupported();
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
    answer.hides_crowd = fit.hides_crowd;
    answer.penalised_cost = standing_.penalised_cost;
    answer.inside = fit.model.summary.inside;
    answer.marginal = fit.model.summary.least_loss <
                      moves_.penalty() + tuning::kMarginalNats * whitened_.dispersion;
    answer.unsupported = fit.model.summary.inside > 0 && fit.is_unsupported();
    const bool reached = whitened_.given_count > 0 && standing_.shortfall == 0;
    const bool complete = !budget_.is_spent() || (reached && !standing_.forced);
    if (fit.ending == Ending::paused) {
      spare_.copy(fit.model);
      posterior_.evaluate(spare_, false);
      return answer;
    }
    const Model::Summary ranked = fit.model.summary;
    if (fit.has_error()) answer.misfit = measure_array_error(fit);
    look_at_frame_of(fit);
    const bool settled = fit.ending == Ending::full ? polish_full(fit.model) : polish(fit.model);
    answer.converged = settled && complete;
    if (!fit.has_error()) answer.misfit = misfit_.measure(fit.model.count());
    const WhitenedFrame& whitened = posterior_.whitened();
    answer.fits = fit.ending != Ending::leftover && fit.ending != Ending::full &&
                  !answer.misfit.significant && !is_noise_too_low(posterior_) &&
                  !(is_crowded(fit.model.rank(), whitened) &&
                    deviance_of(fit.model, whitened, saturated_).is_significant());
    scoring_.conclude(fit.model, spare_);
    answer.rivalled = fit.rivalled || rivals_.finds_one(fit.model, posterior_, scoring_);
    // Array error took its share of the noise with it.
    answer.noise = spare_.summary.noise * whitened_.snapshots / whitened.snapshots;
    answer.variance_factor = variance_factor(whitened, fit.model.rank(),
                                             fit.model.count() * (posterior_.coordinates() + 1));
    // A step of scoring forgets these, and a shelved fit is concluded again.
    fit.model.summary.penalised_cost = ranked.penalised_cost;
    fit.model.summary.inside = ranked.inside;
    fit.model.summary.least_loss = ranked.least_loss;
    return answer;
  }

  /// The misfit with no array error removed.
  Misfit measure_array_error(Fit& fit) {
    posterior_.look_at(whitened_);
    posterior_.evaluate(fit.model, false);
    Misfit misfit = misfit_.measure(fit.model.count());
    misfit.significant = true;
    return misfit;
  }

  /// Looking again would make the posterior forget its last evaluation.
  void look_at_frame_of(const Fit& fit) {
    if (!fit.has_error() && posterior_.whitened().removed == nullptr) return;
    posterior_.look_at(whitened_.without(fit.array_error));
  }

  bool polish(Model& model) {
    return moves_.fit(model, plan_.options.tolerance, tuning::kMostPolishingSteps);
  }

  /// A model that fills its workspace leaves out sources that are each worth more than their
  /// penalty, so it is settled once a step gains less. If it leaves out none, a few more steps end
  /// the fit.
  bool polish_full(Model& model) {
    const bool settled = scoring_.fit(model, moves_.penalty(), tuning::kMostPolishingSteps);
    scoring_.fit(model, plan_.options.tolerance, tuning::kFullModelSteps);
    return settled;
  }

  const Plan& plan_;
  Budget& budget_;
  Posterior posterior_;
  Independent independent_;
  Scoring scoring_;
  SaturatedModel saturated_;
  CrowdTest crowd_;
  RivalTest rivals_;
  Moves moves_;
  const MisfitTest& misfit_;
  BlockDescent descent_;
  CaponStart capon_;
  Fit first_;
  Fit second_;
  Fit third_;
  Fit* best_ = &first_;
  Fit* rival_ = &second_;
  Fit* shelved_ = &third_;
  Model spare_;
  const Found* fitted_ = nullptr;
  WhitenedFrame whitened_;
  bool pause_ = false;
  Standing standing_;  // Of the best fit.
  Standing shelved_standing_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
