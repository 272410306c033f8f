// The alphabet as a prior on the waveforms. With it in the likelihood, sources no longer disturb
// each other, and two that arrive in phase from nearly one direction can be counted.
#pragma once

#include "engine/model/phases.hpp"
#include "engine/symbols/symbol_search.hpp"
#include "engine/waveforms/transmitters.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What the Gaussian model made of a frame.
struct GaussianAnswer {
  const Answer* answer = nullptr;
  const Transmitters* transmitters = nullptr;  ///< If set, these replace the answer's sources.
  const Description* listed = nullptr;         ///< Those that were reported.
  Index count = 0;
};

/// Refits the sources of a Gaussian answer with `Options::modulation`.
class Alphabet {
 public:
  struct Result {
    const Description* sources = nullptr;  ///< Null if the Gaussian answer stands.
    Index count = 0;
    bool contradicted = false;
    bool clean = true;      ///< The sources have symbols of their own, and leave only noise.
    bool supported = true;  ///< The frame shows each of them, whatever count was given.
    bool doubtful = false;  ///< The halves of a source that was split may have one direction.
    bool phases_contradicted = false;
  };

  Alphabet(const Plan& plan, Tiles& tiles, Watch& watch)
      : plan_(plan),
        capacity_(std::max(plan.most_sources, tuning::kMostRefitted)),
        search_(plan, capacity_, tiles, watch),
        senders_(search_.senders),
        seeds_(capacity_),
        sources_(capacity_ + plan.most_blocks),
        match_(plan, capacity_) {}

  /// `penalty` is the block search's for a source, in nats.
  Result run(const GaussianAnswer& gaussian, const WhitenedFrame& whitened, const Frame& frame,
             double penalty) {
    gaussian_ = gaussian;
    unit_ = whitened.unit;
    search_.beams.start(frame, *whitened.whitener);
    senders_.clear();
    const double noise = gaussian.transmitters != nullptr ? start_from(*gaussian.transmitters)
                                                          : start_from(*gaussian.answer);
    Result result;
    if (gaussian.count == 0) return result;
    // Groups of symbols cancel each other in this order.
    insertion_sort(&senders_[0], senders_.count(), [](const Sender& a, const Sender& b) {
      return norm2(a.amplitude()) > norm2(b.amplitude());
    });
    Index echoes = 0;
    for (Index i = 0; i < gaussian.count; ++i) echoes += is_echo(gaussian.listed[i]) ? 1 : 0;
    const auto verdict =
        search_.run({std::max(noise, tuning::kNoiseFloor), whitened.dispersion, penalty}, echoes,
                    [&](const Sender& sender) { return !seeds_[sender.seed].has_phase; });
    result.contradicted = verdict == SymbolSearch::Verdict::contradicted;
    if (verdict != SymbolSearch::Verdict::fits) return result;
    result.phases_contradicted = !plan_.options.phase_rad.empty() && !hold_phases();
    result.sources = sources_.data();
    result.count = list_echoes(list_senders());
    for (Index k = 0; k < senders_.count(); ++k) {
      const Sender& sender = senders_[k];
      result.clean = result.clean && !sender.copies && search_.leaves_only_noise(sender);
      result.supported = result.supported && search_.is_supported(sender);
      result.doubtful = result.doubtful || (sender.split && sender.path.inside && !sender.apart);
    }
    return result;
  }

  /// The soft symbols of some of the last result's sources, times their amplitudes and carriers.
  void write_signals(const Input& z, const Description* sources, Index count,
                     std::complex<double>* out) {
    const double size = std::sqrt(unit_);
    search_.beams.read_from({&z, search_.beams.frame().scale});
    search_.for_each_mean([&](Index k, Index t, Vec2 mean) {
      for (Index i = 0; i < count; ++i) {
        if (sources[i].place != k) continue;
        const Vec2 signal = turned(sources[i].turn, mean);
        out[i * z.snapshots + t] = {size * signal.x, size * signal.y};
      }
    });
  }

 private:
  /// A source of the Gaussian answer.
  struct Seed {
    Index place = 0;                      // As in `Description`.
    const Description* listed = nullptr;  // Of its strongest path, if that was reported.
    Complex gain = 1;                     // Of that path, on the waveform.
    bool has_phase = false;
    bool plain = true;  // It is one path, and shows no array error.
  };

  Sender& add(Seed seed, const Point& point, bool inside, Complex amplitude) {
    for (Index i = 0; i < gaussian_.count && inside; ++i) {
      const Description& path = gaussian_.listed[i];
      if (path.place == seed.place &&
          (seed.listed == nullptr || path.power() > seed.listed->power()))
        seed.listed = &path;
    }
    Sender sender;
    sender.seed = senders_.count();
    sender.path.point = point;
    sender.set_amplitude(amplitude);
    seeds_[sender.seed] = seed;
    return senders_.add(sender);
  }

  /// Both of these return the complex noise power.
  double start_from(const Answer& answer) {
    for (Index k = 0; k < answer.model->count(); ++k) {
      const Component& c = (*answer.model)[k];
      const bool has_phase = search_.bits() == 1 && (c.turns || !c.rank_two());
      Sender& sender =
          add({k, nullptr, 1, has_phase, !answer.misfit.significant}, c.point, c.inside,
              std::sqrt(c.power()) * Complex(c.prior.axis.x, c.prior.axis.y));
      sender.turns = has_phase && c.turns;
      sender.rate = sender.turns ? c.rate : 0;
    }
    return 2 * answer.noise;
  }

  double start_from(const Transmitters& found) {
    found.for_each_waveform([&](Index k, const Paths& paths, double power,
                                const ComplexColumn& signature) {
      const Path& path = paths[strongest_path(paths)];
      const Complex gain(path.amplitude.x, path.amplitude.y);
      const bool plain = paths.count == 1 && paths.at_noise && paths.model_error == 0;
      const Sender& sender =
          add({k, nullptr, gain, false, plain}, path.point, path.inside, std::sqrt(power) * gain);
      if (!plain) search_.beams.set_signature(sender, signature, gain);
    });
    return found.noise();
  }

  /// False if the phases are contradicted, which leaves the fit as it was.
  bool hold_phases() {
    const Index count = list_senders();
    match_.match(count, [&](Index i) { return sources_[i].block; });
    if (match_.is_contradicted()) return false;
    for (Index i = 0; i < count; ++i) senders_[sources_[i].place].known_phase = match_[i];
    if (search_.refit()) return true;
    // The budget is spent, which has a flag of its own.
    for (Index k = 0; k < senders_.count(); ++k) senders_[k].known_phase = kNaN;
    return true;
  }

  [[nodiscard]] bool is_echo(const Description& path) const {
    for (Index k = 0; k < senders_.count(); ++k) {
      if (seeds_[senders_[k].seed].listed == &path) return false;
    }
    return gaussian_.transmitters != nullptr;
  }

  Index list_senders() {
    Index count = 0;
    for (Index k = 0; k < senders_.count(); ++k) {
      if (senders_[k].path.inside) describe(sources_[count++], k);
    }
    return count;
  }

  /// Echoes keep their Gaussian fits, and get the symbols of their transmitters.
  Index list_echoes(Index count) {
    for (Index i = 0; i < gaussian_.count; ++i) {
      const Description& echo = gaussian_.listed[i];
      Index k = 0;
      while (k < senders_.count() && seeds_[senders_[k].seed].place != echo.place) ++k;
      if (k == senders_.count() || !is_echo(echo)) continue;
      const Complex gain = seeds_[senders_[k].seed].gain;
      Description& out = sources_[count++] = echo;
      out.turn = turned(echo.turn, {gain.real() / norm2(gain), -gain.imag() / norm2(gain)});
      out.place = k;
    }
    return count;
  }

  void describe(Description& out, Index k) const {
    const Sender& sender = senders_[k];
    const Seed& seed = seeds_[sender.seed];
    out = {};
    Block& block = out.block;
    out.ambiguous = describe_path(block, sender.path, 1, plan_);
    out.place = k;
    const Complex at_origin = std::exchange(block.complex_amplitude, Block{}.complex_amplitude);
    const Complex turn = times(at_origin, std::conj(sender.amplitude())) / block.major_power;
    out.turn = {turn.real(), turn.imag()};
    block.major_power *= unit_;
    bool first = true;
    for (Index l = 0; l < k; ++l) first = first && senders_[l].seed != sender.seed;
    block.group = first && seed.listed != nullptr ? seed.listed->block.group
                                                  : static_cast<int>(capacity_ + k);
    // Array error and echoes move a direction whether or not the symbols are known.
    if (!seed.plain && seed.listed != nullptr) {
      for (double Block::* const bar : {&Block::doa_std_deg, &Block::elevation_std_deg,
                                        &Block::distance_std, &Block::phase_std_rad}) {
        block.*bar = std::max(block.*bar, seed.listed->block.*bar);
      }
    }
    describe_carrier(block, sender, at_origin);
    if (!std::isnan(sender.known_phase)) {
      block.axis = signed_axis(axis_of_phase(sender.known_phase, 0));
      block.phase_std_rad = 0;
    }
  }

  /// It also rounds the block, which is the mean over the frame.
  void describe_carrier(Block& block, const Sender& sender, Complex at_origin) const {
    const Frame& frame = search_.beams.frame();
    const auto length = static_cast<double>(frame.length());
    const auto bits = static_cast<double>(search_.bits());
    const int angle = plan_.manifold.coordinates;
    const double own = sender.path.covariance[Path::entry(angle, angle)];
    const double middle = own * search_.noise_rise(sender);
    block.phase_std_rad = std::sqrt(block.phase_std_rad * block.phase_std_rad + middle - own);
    // A straight line through the phases has 12 / L² of their mean's variance in its slope.
    Carrier& carrier = block.carrier;
    carrier.offset_std = std::sqrt(12 * middle) / (kTurn * length);
    const bool turns = std::abs(sender.rate) > tuning::kChanceDeviations * carrier.offset_std;
    const double rate = turns ? sender.rate : 0;
    carrier.offset = std::remainder(rate, 0.5 / bits);
    carrier.phase_rad =
        std::remainder(kTurn * rate * frame.middle() - std::arg(at_origin), kPi / bits);
    carrier.phase_std_rad = std::sqrt(block.phase_std_rad * block.phase_std_rad + 3 * middle);
    carrier.noncircularity = 2 - bits;
    const double kept = turns ? mean_tone(rate, length) : 1;
    block.minor_power = block.major_power * (1 - carrier.noncircularity * std::abs(kept)) / 2;
    block.major_power -= block.minor_power;
    block.noncircular = search_.bits() == 1 && 2 * std::abs(rate) * length < 1;
    if (!block.noncircular) block.phase_std_rad = kNaN;
  }

  const Plan& plan_;
  Index capacity_;
  SymbolSearch search_;
  Senders& senders_;
  Buffer<Seed> seeds_;
  Buffer<Description> sources_;  // The senders in the region, and then the echoes.
  PhaseMatch match_;
  GaussianAnswer gaussian_;
  double unit_ = 1;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
