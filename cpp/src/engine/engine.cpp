// The flow of a solve. Built once for each instruction set, with NCBSBL_ENGINE naming the
// namespace.
#include "engine/interface.hpp"

#include <optional>

#include "common/tuning/paths.hpp"
#include "engine/noise/clipping.hpp"
#include "engine/report/report.hpp"
#include "engine/search/clear_frames.hpp"
#include "engine/search/elevation_check.hpp"
#include "engine/search/phase_fit.hpp"
#include "engine/waveforms/second_stage.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {
namespace {

class Solver final : public Engine {
 public:
  explicit Solver(const Plan& plan)
      : plan_(plan),
        tiles_(plan.manifold.sensors, watch_),
        moments_(plan, tiles_, watch_),
        receiver_(plan, tiles_, moments_, watch_),
        scratch_(2 * plan.manifold.sensors, 2 * plan.manifold.sensors),
        refined_(plan, watch_),
        report_(plan, watch_) {
    if (ClearFrames::suits(plan)) frames_.emplace(plan, refined_, receiver_);
    if (!plan.manifold.elevation_levers.empty()) elevations_.emplace(plan, refined_.scan(), watch_);
    if (!plan.options.phase_rad.empty()) phases_.emplace(plan, refined_.scan(), watch_);
    if (plan.options.modulation != Modulation::unknown) alphabet_.emplace(plan, tiles_, watch_);
    if (plan.paper) {
      paper_.emplace(plan, watch_);
    } else {
      stage_.emplace(plan, refined_, receiver_, moments_, tiles_, watch_);
    }
  }

  const Outcome& solve(const Input& z, Known known, Poll poll) noexcept override {
    watch_.start(poll, plan_.most_moves);
    known_ = known;
    return run(moments_.read(z), &z);
  }

  const Outcome& solve(const std::complex<double>* covariance,
                       const std::complex<double>* pseudo_covariance, Index snapshots, Known known,
                       Poll poll) noexcept override {
    watch_.start(poll, plan_.most_moves);
    known_ = known;
    return run(moments_.read(covariance, pseudo_covariance, snapshots), nullptr);
  }

  Status signals(const Input& z, bool unchanged, std::complex<double>* out,
                 Poll poll) noexcept override {
    watch_.start(poll);
    const std::optional<ConstView> beams = receiver_.screened_beams(z);
    if (unchanged && beams && report_.write_signals_from(*beams, z, tiles_, out)) return Status::ok;
    report_.aim(receiver_.whitener());
    if (!unchanged) {
      tiles_.forget_frame();
      if (plan_.options.remove_dc) tiles_.shift(tiles_.mean(z));
    }
    report_.write_signals(z, tiles_, out);
    return watch_.has_stopped() ? Status::cancelled : Status::ok;
  }

  [[nodiscard]] PaperState paper_state() const noexcept override {
    if (!paper_) return {};
    const GridPosterior& p = paper_->posterior();
    const auto plain = [](const ConstView& x) {
      return PaperState::Matrix{x.data(), x.outerStride()};
    };
    return {p.active(),       p.points().data(), {&p.priors().data()->xx, 3},
            plain(p.sigma()), plain(p.filter()), plain(p.table()),
            p.noise(),        p.cost(),          p.whitened().unit};
  }

 private:
  using Start = RefinedSearch::Start;

  /// `z` is the frame that the moments are of, or null.
  const Outcome& run(Status status, const Input* z) {
    report_.start(status);
    if (status == Status::ok && !watch_.has_stopped()) {
      receiver_.start(z, known_.doppler);
      report_.outcome.doppler = receiver_.whitener().doppler();
      whitened_ = receiver_.make();
      if (known_.cell != nullptr) {
        follow_cell(*known_.cell, z);
      } else if (!frames_ || known_.needs_full_search || whitened_.trace == 0 ||
                 moments_.is_real()) {
        search_in_full(z, nullptr);
      } else {
        try_fast_path(*frames_, z);
      }
    }
    if (watch_.has_stopped()) report_.start(Status::cancelled);
    return report_.outcome;
  }

  void follow_cell(const Outcome& cell, const Input* z) {
    report_.outcome.flags |= cell.flags & static_cast<unsigned>(Flag::phase_mismatch);
    if (paper_ && whitened_.trace > 0 && whitened_.live >= 4)
      run_paper_method(*paper_, cell.noise_power / (2 * whitened_.unit), cell.block_count, z);
    report_.add_receiver(moments_, receiver_.whitener(), whitened_);
    if (plan_.asked == 0) report_.outcome.flags |= cell.flags;
    report_.outcome.sound = cell.sound;
  }

  void try_fast_path(ClearFrames& frames, const Input* z) {
    const Found* found = frames.run(whitened_.with_noise(known_.noise_power), z, scratch_);
    if (found != nullptr) {
      report_.add(*found, z == nullptr ? 0 : z->snapshots);
    } else {
      search_in_full(z, frames.fit());
    }
  }

  /// `fitted` is the fast path's fit, or null.
  void search_in_full(const Input* z, const Found* fitted) {
    std::optional<Answer> answer = find_sources(z, fitted);
    if (answer && stage_ && !watch_.has_stopped() &&
        stage_->revises_receiver(*answer, whitened_, frame_of(z), scratch_))
      answer = search_again(plan_.asked);
    if (answer && !watch_.has_stopped()) finish(*answer, z);
    report_.add_receiver(moments_, receiver_.whitener(), whitened_);
    report_.outcome.downweighted_snapshots = receiver_.downweighted();
    report_.flag(Flag::not_converged, watch_.budget.has_cut_short());
    if (!paper_) report_.outcome.iterations = watch_.budget.used();
  }

  /// Searches, and widens the model of the receiver, until the fit shows nothing more of that.
  std::optional<Answer> find_sources(const Input* z, const Found* fitted) {
    // The paper's method takes the count, the noise and the receiver as known. This finds them.
    const Index wanted = paper_ ? 0 : plan_.asked;
    Index count = wanted;
    std::optional<Answer> answer =
        search(count, plan_.options.adapt ? Start::pausing : Start::afresh, fitted);
    if (answer && answer->ending == Ending::paused) {
      // A failed channel or filtered noise would spoil a large model, which costs its size cubed.
      if (!receiver_.drop_failed_channels(*answer->model, *answer->posterior) &&
          receiver_.examine(z, answer->posterior->fitted(), answer->model->count()).colour)
        receiver_.measure_colour(*z, *answer->model, *answer->posterior);
      answer = search_again(count);
    }
    for (int i = 0;
         i < tuning::kMostRevisions && answer && !watch_.has_stopped() && !watch_.is_late(); ++i) {
      if (widen_receiver(z, *answer, count)) {
        answer = search_again(count);
        continue;
      }
      // A fault of the receiver would pass for a crowd, so this comes last.
      if (moments_.is_real() || !refined_.hides_crowd(*answer)) break;
      answer = refined_.seek_crowd();
      if (answer->hides_crowd) break;
    }
    const bool undone = answer && receiver_.undo_channel_noise_if_worse(comparable_cost(*answer));
    return answer && (undone || count != wanted) ? search_again(wanted) : answer;
  }

  /// Returns whether the frame must be searched again, for `count` sources.
  bool widen_receiver(const Input* z, const Answer& answer, Index& count) {
    const Symptoms symptoms =
        receiver_.examine(z, answer.posterior->fitted(), answer.model->count());
    if (!(symptoms.any() || receiver_.has_uneven_channels()) || !watch_.budget.take()) return false;
    // Sources that a given count leaves out would pass for noise, so the count is freed for now.
    const bool hidden = symptoms.any() && answer.ending == Ending::leftover;
    if (revise(z, answer, symptoms, hidden)) return true;
    if (hidden) count = 0;
    return hidden;
  }

  /// Makes the first revision that the symptoms bear out, and returns whether there was one.
  bool revise(const Input* z, const Answer& answer, Symptoms symptoms, bool hidden) {
    const Model& model = *answer.model;
    const Posterior& p = *answer.posterior;
    if (hidden) return !symptoms.impulses && receiver_.drop_failed_channels(model, p);
    return (symptoms.impulses && receiver_.weigh_impulses(*z, p)) ||
           receiver_.drop_failed_channels(model, p) ||
           (symptoms.colour && receiver_.measure_colour(*z, model, p)) ||
           (symptoms.uneven && receiver_.learn_channel_noise(p, comparable_cost(answer), scratch_));
  }

  /// The penalised cost, with any misfit put down to array error, and whatever the whitener.
  [[nodiscard]] double comparable_cost(const Answer& answer) const {
    return receiver_.unwhitened(answer.penalised_cost - answer.misfit.gain, whitened_);
  }

  /// Nothing if the frame is silent, or has under two live channels.
  std::optional<Answer> search(Index count, Start start, const Found* fitted = nullptr) {
    whitened_.given_count = count;
    if (whitened_.trace == 0 || whitened_.live < 4 || watch_.has_stopped()) return std::nullopt;
    return refined_.run(whitened_.with_noise(paper_ ? 0 : known_.noise_power), scratch_, start,
                        fitted);
  }

  std::optional<Answer> search_again(Index count) {
    whitened_ = receiver_.make();
    return search(count, Start::in_hand);
  }

  void finish(const Answer& answer, const Input* z) {
    flag_false_source(Flag::constant_source,
                      receiver_.has_constant_source(z, *answer.model, *answer.posterior));
    report_.flag(Flag::other_elevation,
                 elevations_ && !watch_.is_late() && elevations_->finds_another(answer, whitened_));
    report_.flag(Flag::doubtful_count,
                 plan_.asked == 0 && answer.model->count() > 0 && receiver_.is_colour_unresolved());
    const bool clipped = !answer.fits && z != nullptr && is_clipped(*z, tiles_);
    if (stage_) {
      run_second_stage(*stage_, answer, z, clipped);
    } else {
      flag_doubts(with_known_phases(answer));
      report_.flag(Flag::ambiguous, answer.rivalled);
      if (paper_) run_paper_method(*paper_, answer.noise, answer.inside, z);
    }
    flag_false_source(Flag::clipped, clipped && report_.outcome.block_count > 1);
  }

  [[nodiscard]] Frame frame_of(const Input* z) const {
    return {z, std::sqrt(moments_.total_weight() / whitened_.sum_unit)};
  }

  void run_second_stage(SecondStage& stage, const Answer& plain, const Input* z, bool clipped) {
    const WhitenedFrame whitened = whitened_.with_noise(known_.noise_power);
    const Frame frame = frame_of(z);
    Alphabet* const alphabet = alphabet_ && z != nullptr ? &*alphabet_ : nullptr;
    Alphabet::Result symbols;
    if (alphabet != nullptr && plain.fits &&
        settle_by_alphabet(*alphabet, symbols, plain, whitened, frame))
      return;
    const auto [answer, transmitters, moving] =
        stage.run(plain, whitened, frame, scratch_, clipped);
    if (watch_.has_stopped()) return;
    if (transmitters != nullptr) {
      report_.add(*transmitters, whitened);
      report_.flag(Flag::moving_source, moving);
      flag_false_source(Flag::constant_source,
                        plan_.options.adapt && !plan_.options.remove_dc &&
                            stage.waveforms().has_constant(transmitters->heard()));
      report_.flag(Flag::phase_mismatch,
                   phases_ && phases_->is_contradicted_by(report_.outcome.blocks,
                                                          report_.outcome.block_count));
    } else {
      report_.add(with_known_phases(answer), whitened, z == nullptr ? 0 : z->snapshots);
      flag_doubts(answer);
      report_.flag(Flag::doubtful_count, plan_.asked == 0 && stage.leaves_count_open(answer));
    }
    if (alphabet != nullptr) {
      if (!plain.fits || transmitters != nullptr || answer.model != plain.model)
        symbols = fit_alphabet(*alphabet, {&answer, transmitters}, whitened, frame);
      report_.flag(Flag::modulation_mismatch, symbols.contradicted);
    }
    if (alphabet != nullptr && symbols.sources != nullptr) {
      report_.add(*alphabet, symbols);
    } else if (plan_.options.carriers && frame.is_timed() && !answer.lacks_carriers &&
               !watch_.is_late()) {
      report_.measure_carriers(stage.waveforms().meter(), frame, whitened.snapshots);
    }
  }

  /// The Gaussian answer must have been reported.
  Alphabet::Result fit_alphabet(Alphabet& alphabet, GaussianAnswer gaussian,
                                const WhitenedFrame& whitened, const Frame& frame) {
    gaussian.listed = report_.listed_sources();
    gaussian.count = report_.outcome.block_count;
    return alphabet.run(gaussian, whitened, frame, refined_.penalties().inside());
  }

  /// Symbols that leave only noise have separated the waveforms, and the paths are the sources.
  bool settle_by_alphabet(Alphabet& alphabet, Alphabet::Result& symbols, const Answer& plain,
                          const WhitenedFrame& whitened, const Frame& frame) {
    const Outcome before = report_.outcome;
    report_.add(plain, whitened, frame.length());
    Answer judged = plain;  // Close sources are better told apart by their symbols.
    judged.marginal = plain.marginal && !has_neighbours(*plain.model, *plain.posterior);
    flag_doubts(judged);
    symbols = fit_alphabet(alphabet, {&plain}, whitened, frame);
    if (symbols.sources == nullptr || !symbols.clean) {
      report_.outcome = before;
      return false;
    }
    report_.add(alphabet, symbols);
    return true;
  }

  Answer with_known_phases(const Answer& free) {
    if (!phases_) return free;
    const auto [answer, contradicted] = phases_->run(free);
    report_.flag(Flag::phase_mismatch, contradicted);
    return answer;
  }

  void flag_false_source(Flag cause, bool raised) {
    report_.flag(cause, raised);
    report_.flag(Flag::doubtful_count, raised && plan_.asked == 0);
  }

  [[nodiscard]] bool is_sound(const Answer& answer) const {
    const Posterior& p = *answer.posterior;
    double gross = 0;
    for (Index k = 0; k < answer.model->count(); ++k)
      gross += (*answer.model)[k].power() * p.energy(k);
    const bool tolerated = answer.misfit.significant && answer.ending != Ending::leftover &&
                           answer.misfit.share() <= plan_.options.array_error;
    return (answer.fits || tolerated) && whitened_.live - static_cast<double>(p.active()) >= 2 &&
           gross < tuning::kCancelling * whitened_.trace;
  }

  void flag_doubts(const Answer& answer) {
    const Model& model = *answer.model;
    report_.outcome.sound = is_sound(answer);
    if (plan_.asked > 0) return;
    const bool full =
        answer.ending == Ending::full || report_.listed(answer.inside) < answer.inside;
    const bool field = may_be_a_field(model, plan_.manifold);
    report_.flag(Flag::source_limit, full);
    report_.flag(Flag::diffuse_field, field);
    report_.flag(Flag::undecidable, answer.undecidable);
    report_.flag(Flag::doubtful_count, full || field || answer.ending == Ending::out_of_moves ||
                                           answer.marginal || answer.undecidable ||
                                           answer.hides_crowd);
  }

  void run_paper_method(PaperSearch& paper, double noise, Index count, const Input* z) {
    const bool phased =
        phases_ && (report_.outcome.flags & static_cast<unsigned>(Flag::phase_mismatch)) == 0;
    const auto progress =
        paper.run(whitened_.with_noise(known_.noise_power), noise, phased, scratch_);
    report_.add(paper.posterior(), progress);
    report_.outcome.peaks_wanted = report_.listed(count);
    if (z != nullptr) report_.measure_amplitudes(*z, tiles_);
  }

  const Plan& plan_;
  Watch watch_;
  Tiles tiles_;
  Moments moments_;
  Receiver receiver_;
  Known known_;
  WhitenedFrame whitened_;
  Matrix scratch_;
  RefinedSearch refined_;
  std::optional<PaperSearch> paper_;
  std::optional<SecondStage> stage_;
  std::optional<PhaseFit> phases_;
  std::optional<Alphabet> alphabet_;
  std::optional<ElevationCheck> elevations_;
  std::optional<ClearFrames> frames_;
  Report report_;
};

}  // namespace

// NOLINTNEXTLINE(misc-use-internal-linkage): api/dispatch.cpp declares it, for each namespace.
Engine* new_engine(const Plan& plan) { return new Solver(plan); }

// NOLINTNEXTLINE(misc-use-internal-linkage): likewise.
Carrier carrier_of(const std::complex<double>* signal, Index length, double snapshots) {
  const Index stride = round_up(length, kPadding);
  Vector room(2 * stride);
  const View parts(room.data(), length, 2, stride);
  for (Index t = 0; t < length; ++t) put_row(parts, t, 0, {signal[t].real(), signal[t].imag()});
  return CyclicFrequency().carrier({parts, 0}, snapshots, true);
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
