#pragma once

#include "engine/carriers/carrier_search.hpp"
#include "engine/waveforms/cross_check.hpp"
#include "engine/waveforms/subspace_fit.hpp"
#include "engine/waveforms/waveforms.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The block search takes each source for one path, with a steady waveform of its own, on a sound
/// array. Where that does not explain a frame, or leaves close sources, this counts the waveforms,
/// separates them, and fits paths to each one's signature.
///
/// If they turn out to be one path each after all, the likelihood of the whole frame applies, and
/// may know the directions better.
class SecondStage {
 public:
  SecondStage(const Plan& plan, RefinedSearch& search, Receiver& receiver, const Moments& moments,
              Tiles& tiles, Watch& watch)
      : plan_(plan),
        search_(search),
        moments_(moments),
        budget_(watch.budget),
        waveforms_(plan, tiles, moments, receiver, watch),
        transmitters_(plan, moments, waveforms_.mixture, waveforms_.whitener, watch),
        cross_check_(plan.manifold),
        bench_(plan, search.scan(), watch),
        subspace_(bench_),
        model_(bench_.capacity),
        stepped_(bench_.capacity) {
    if (plan.options.carriers) carriers_.emplace(bench_, search, tiles, watch);
  }

  struct Result {
    Answer answer;
    const Transmitters* transmitters = nullptr;  ///< If set, these replace the answer's sources.
    bool moving = false;
  };

  /// Call first, for each frame. `plain` is the search's answer, and `scratch` is as large as R.
  /// Returns whether its waveforms have revised the receiver, so that it must be searched again.
  bool revises_receiver(const Answer& plain, const WhitenedFrame& whitened, const Frame& frame,
                        const View& scratch) {
    counted_.reset();
    waveforms_.start();
    if (plain.fits || !budget_.take()) return false;
    counted_ =
        waveforms_.count(plain, whitened, search_.penalties().inside(), frame, scratch, true);
    if (!waveforms_.revises_noise(whitened, scratch, budget_)) return false;
    counted_.reset();
    waveforms_.start();
    return true;
  }

  /// `plain` is the search's last answer, for this whitened frame. The products of a `clipped`
  /// frame have tones that are no carriers.
  Result run(const Answer& plain, const WhitenedFrame& whitened, const Frame& frame,
             const View& scratch, bool clipped) {
    const Model& model = *plain.model;
    disputed_ = false;
    const Signs signs{has_neighbours(model, *plain.posterior),
                      most_shared_power(model, *plain.posterior)};
    const bool suspect = !plain.fits || signs.neighbours || signs.shared > 0 ||
                         (is_switched(plan_) && model.count() > 1);
    const bool counted = counted_
                             ? *counted_
                             : suspect && budget_.take() &&
                                   waveforms_.count(plain, whitened, search_.penalties().inside(),
                                                    frame, scratch, true);
    if (signs.shared > 0 && model.count() <= bench_.capacity &&
        (!counted || waveforms_.mixture.count == model.count()) && budget_.take()) {
      bench_.look_at(whitened);
      if (subspace_.run(plain, model_)) {
        const Answer answer = as_correlated(plain);
        if (!counted || answer.fits) return {answer};
      }
    }
    const Claim claim =
        counted ? checked_paths(plain, signs, whitened, frame, scratch) : Claim::none;
    const Result paths{plain, &transmitters_, counted && waveforms_.shows_motion()};
    if (claim == Claim::needed) return paths;
    const Index to_beat = claim == Claim::unless_split || claim == Claim::unless_hidden
                              ? transmitters_.verdicts().transmitters
                              : 0;
    const Answer answer = clipped ? plain : with_carriers(plain, whitened, frame, to_beat, scratch);
    return claim != Claim::none && prefers_paths(claim, answer) ? paths : Result{answer};
  }

  /// After `run`. Only the waveforms tell array error from faint sources, or from sources that fill
  /// the array, and they may have been too many to count, or miscounted.
  [[nodiscard]] bool leaves_count_open(const Answer& answer) const {
    if (disputed_ && !answer.fits) return true;
    const auto channels = answer.posterior->whitened().live / 2;
    return waveforms_.mixture.overflows && answer.misfit.significant &&
           (static_cast<double>(answer.model->count() + 1) >= channels ||
            holds_faint_source(answer));
  }

  [[nodiscard]] Waveforms& waveforms() { return waveforms_; }

 private:
  /// What the block search's answer shows, beside whether it fits.
  struct Signs {
    bool neighbours;  // Some sources are close.
    double shared;  // The largest squared correlation of two waveforms, if it is more than chance.
  };

  /// How the transmitters stand against the likelihood's answer.
  enum class Claim {
    none,           // They cannot be better, and may not have been found.
    rival,          // Both models hold.
    unless_split,   // They are needed, unless carriers show that one of them is two.
    unless_hidden,  // Likewise, unless they show one more in the dimension that was left to noise.
    needed,         // They explain what the likelihood leaves out.
  };

  /// Whether the counted waveforms leave the noise no more than that.
  [[nodiscard]] bool leaves_one_dimension(const WhitenedFrame& whitened) const {
    return static_cast<double>(waveforms_.mixture.count + 1) >= whitened.live / 2;
  }

  /// With `agreed`, the block search bears out the count of waveforms.
  bool find_transmitters(const Answer& plain, const WhitenedFrame& whitened, const Frame& frame,
                         bool agreed) {
    if (!transmitters_.find(whitened, std::min(plain.misfit.share(), plan_.options.array_error),
                            frame.z == nullptr ? 0 : frame.length()))
      return false;
    Mixture& mixture = waveforms_.mixture;
    if (agreed || !leaves_one_dimension(whitened)) return true;
    // One dimension cannot show whether it holds only noise, so the signatures must.
    const Transmitters::Verdicts& found = transmitters_.verdicts();
    mixture.overflows = !found.sound || transmitters_.count() > found.transmitters;
    return !mixture.overflows;
  }

  /// After the count: separates the waveforms, and fits their paths if that can bring anything.
  /// With `imaged`, the frame holds a weak conjugate of some waveform.
  Claim find_paths(const Answer& plain, Signs signs, const WhitenedFrame& whitened,
                   const Frame& frame, bool imaged) {
    const Index surplus = plain.model->count() - waveforms_.mixture.count;
    const bool twins = surplus > 0 && !plain.misfit.is_ruled_out() &&
                       waveforms_.conjugates().refutes_split(plain, whitened);
    const Waveforms::Pairs pairs = waveforms_.separate();
    const bool sharp = pairs.separated && (waveforms_.mixture.count > 1 ||
                                           whitened.snapshots >= tuning::kSeparatingSnapshots);
    const bool moving = waveforms_.shows_motion();
    const auto finds = [&] {
      return find_transmitters(plain, whitened, frame, twins && surplus == 1);
    };
    // The likelihood corrects all sources by one Doppler, and knows nothing of their spectra. It
    // takes an image for a source, or for a reason to split one.
    if ((is_switched(plan_) && pairs.separated &&
         waveforms_.measure_spectra(whitened.whitener->doppler())) ||
        imaged)
      return finds() ? Claim::needed : Claim::none;
    const bool copied = signs.shared > tuning::kCopiedShare;
    // The likelihood also parts close sources by their phases, and by their being uncorrelated.
    // Array error can draw a weak source toward a strong one's waveform, or pass for a neighbour.
    const bool mimicked = plain.misfit.significant && signs.shared > 0;
    const bool merged = surplus > 0 && !twins && !moving &&
                        (!mimicked || waveforms_.shows_delay()) && !(sharp && pairs.close);
    const bool blurred = surplus == 0 && !sharp && !moving;
    // A given count is the caller's word that there is no echo, which blurred waveforms cannot
    // refute.
    const bool knows_more =
        !copied && (signs.neighbours ? merged || blurred : blurred && plan_.asked > 0 && !mimicked);
    const bool doubted = !plain.fits || twins || signs.shared > 0 || (surplus > 0 && moving);
    if (knows_more || !(doubted || surplus < 0 || (surplus == 0 && sharp)) || !finds())
      return Claim::none;
    const Transmitters::Verdicts& found = transmitters_.verdicts();
    // Past the tolerance the likelihood's directions mean little, but the waveforms need none.
    if (plain.misfit.share() > plan_.options.array_error) return Claim::needed;
    if (doubted && (found.echoes || moving || (mimicked && !signs.neighbours && found.sound) ||
                    (copied && (surplus > 0 || found.correlated))))
      return Claim::needed;
    if (!twins && (!doubted || !sharp || found.at_noise))
      return sharp || surplus < 0 ? Claim::rival : Claim::none;
    // In a longer frame the count itself parts about as close a pair.
    const bool brief =
        carriers_ && frame.is_timed() && frame.length() <= tuning::kMostToneSnapshots;
    if (brief && waveforms_.has_partial_carrier()) return Claim::unless_split;
    return leaves_one_dimension(whitened) ? Claim::unless_hidden : Claim::needed;
  }

  /// The same, held against the block search. If that disputes them, the waveforms are counted
  /// again with none taken for another's companion or image.
  Claim checked_paths(const Answer& plain, Signs signs, const WhitenedFrame& whitened,
                      const Frame& frame, const View& scratch) {
    const bool imaged = waveforms_.conjugates().remove_images(plain, whitened, transmitters_.fit());
    const bool reduced = imaged || waveforms_.shows_motion() || waveforms_.shows_delay();
    Claim claim = find_paths(plain, signs, whitened, frame, imaged);
    disputed_ = claim != Claim::none && is_disputed(plain) &&
                (imaged ||
                 !cross_check_.confirms_motion(waveforms_.companions(), transmitters_,
                                               waveforms_.whitener, whitened.whitener->live() / 2));
    if (disputed_ && reduced && budget_.take() &&
        waveforms_.count(plain, whitened, search_.penalties().inside(), frame, scratch, false)) {
      claim = find_paths(plain, signs, whitened, frame, false);
      disputed_ = claim == Claim::none || is_disputed(plain);
    }
    return disputed_ ? Claim::none : claim;
  }

  /// Past the tolerance, the block search's sources may be anywhere.
  bool is_disputed(const Answer& plain) {
    return plain.misfit.share() <= plan_.options.array_error &&
           cross_check_.finds_lost_source(plain, transmitters_);
  }

  /// Tones can show more sources than were counted. But one transmitter can have several tones, so
  /// each must fill its source.
  [[nodiscard]] bool prefers_paths(Claim claim, const Answer& answer) const {
    if (answer.carriers == nullptr || answer.inside <= transmitters_.count())
      return claim != Claim::rival || outdoes(answer);
    return !is_strict(*answer.model, plan_.options.array_error) ||
           (claim == Claim::unless_hidden && has_twins(*answer.model));
  }

  [[nodiscard]] bool has_twins(const Model& model) const {
    for (Index k = 1; k < model.count(); ++k) {
      for (Index l = 0; l < k; ++l) {
        if (plan_.manifold.separation(model[k].point, model[l].point) < tuning::kLobeTop)
          return true;
      }
    }
    return false;
  }

  /// Whether the transmitters are more than the answer's sources, or as many and known better. For
  /// sources of rank one the likelihood holds all that their phases say, so it takes half its
  /// errors.
  [[nodiscard]] bool outdoes(const Answer& answer) const {
    const Transmitters::Verdicts& verdicts = transmitters_.verdicts();
    if (verdicts.transmitters != answer.inside)
      return verdicts.transmitters > answer.inside && verdicts.sound && !verdicts.marginal;
    const auto variance = [](double azimuth, double elevation) {
      return azimuth * azimuth + elevation * elevation;
    };
    const double margin = answer.model->rank() == answer.model->count() ? 4 : 1;
    double balance = 0;
    for (Index i = 0; i < verdicts.transmitters; ++i) {
      const Block& block = transmitters_[i].block;
      balance -= margin * variance(block.doa_std_deg, block.elevation_std_deg);
    }
    for (Index k = 0; k < answer.model->count(); ++k) {
      const ErrorBars bars(answer, k, (*answer.model)[k].power(), plan_.region);
      if ((*answer.model)[k].inside) balance += variance(bars.azimuth_deg, bars.elevation_deg);
    }
    return balance > 0;
  }

  /// The answer, refitted with real symbols on carriers if the frame shows them. `counted` is
  /// as in `CarrierSearch::run`.
  Answer with_carriers(const Answer& plain, const WhitenedFrame& whitened, const Frame& frame,
                       Index counted, const View& scratch) {
    if (!carriers_ || plain.model->count() > bench_.capacity || !frame.is_timed() ||
        moments_.is_weighted() || !may_hold_carriers(plain, plan_) ||
        waveforms_.rules_out_carriers() || budget_.is_late())
      return plain;
    bench_.look_at(whitened);
    const CarrierSearch::Outcome outcome = carriers_->run(plain, frame, counted, model_, scratch);
    if (outcome.unfinished) return as_unfinished(plain);
    if (outcome.better) return as_carriers(plain, carriers_->fit(), outcome.converged);
    Answer answer = outcome.searched ? search_.restore(whitened, scratch) : plain;
    answer.lacks_carriers = !outcome.heard;
    return answer;
  }

  /// One near the array error's own peaks.
  [[nodiscard]] bool holds_faint_source(const Answer& plain) const {
    const Posterior& p = *plain.posterior;
    const double peak = error_peak(plan_) * 2 * plain.misfit.excess / p.whitened().live;
    for (Index k = 0; k < plain.model->count() && plain.misfit.significant; ++k) {
      if ((*plain.model)[k].power() * p.energy(k) < tuning::kFaintPeaks * peak) return true;
    }
    return false;
  }

  Answer as_correlated(const Answer& plain) {
    Answer answer = conclude(plain, subspace_.converged());
    answer.correlated = &subspace_.objective();
    answer.misfit = bench_.misfit.measure(model_.count());
    if (answer.misfit.significant) answer.noise = std::min(answer.noise, plain.noise);
    answer.fits = !answer.misfit.significant && !is_noise_too_low(bench_.posterior) &&
                  (plain.ending == Ending::settled || answer.misfit.is_ruled_out());
    return answer;
  }

  Answer as_carriers(const Answer& plain, CarrierFit& fit, bool converged) {
    Answer answer = conclude(plain, converged);
    answer.carriers = &fit.objective();
    if (plain.misfit.significant) answer.noise = std::min(answer.noise, plain.noise);
    // Sources that were missing, or were not independent of time, made the first fit poor.
    const bool changed = model_.summary.inside != plain.inside;
    answer.fits =
        plain.fits || (changed && !plain.misfit.significant && plain.ending != Ending::leftover);
    answer.hides_crowd = plain.hides_crowd && !changed;
    double least = kInfinity;
    for (Index k = 0; k < model_.count(); ++k) {
      if (model_[k].inside) least = std::min(least, fit.loss(model_, k));
    }
    const double margin = tuning::kMarginalNats * bench_.whitened().dispersion;
    answer.marginal = least < bench_.penalties.inside() + margin ||
                      (changed && model_.penalised_cost() > plain.penalised_cost);
    for (Index k = 1; k < model_.count(); ++k) {
      for (Index l = 0; l < k; ++l)
        answer.marginal = answer.marginal || bench_.are_unresolved(model_, k, l, margin);
    }
    answer.unsupported = plain.unsupported && least < bench_.penalties.inside();
    return answer;
  }

  /// The sources that carriers showed, with no time left to fit those.
  Answer as_unfinished(const Answer& plain) {
    for (Index k = 0; k < model_.count(); ++k) {
      const double half = model_[k].power() / 2;
      model_.change(k) = {model_[k].point, {half, half}};
    }
    bench_.scoring.minimise_usual();
    bench_.penalise(model_, bench_.independent);
    Answer answer = conclude(plain, false);
    answer.fits = false;
    answer.marginal = true;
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
  const Moments& moments_;
  Budget& budget_;
  Waveforms waveforms_;
  Transmitters transmitters_;
  CrossCheck cross_check_;
  Workbench bench_;
  SubspaceFit subspace_;
  std::optional<CarrierSearch> carriers_;
  Model model_;
  Model stepped_;
  std::optional<bool> counted_;  // What the count returned, if it has been made for this answer.
  bool disputed_ = false;        // The block search refuted the transmitters.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
