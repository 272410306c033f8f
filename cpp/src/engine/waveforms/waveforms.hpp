#pragma once

#include "engine/data/beams.hpp"
#include "engine/data/complex_whitener.hpp"
#include "engine/model/saturated.hpp"
#include "engine/model/sharing.hpp"
#include "engine/noise/receiver.hpp"
#include "engine/search/answer.hpp"
#include "engine/waveforms/carrier_meter.hpp"
#include "engine/waveforms/conjugates.hpp"
#include "engine/waveforms/count.hpp"
#include "engine/waveforms/separation.hpp"
#include "engine/waveforms/uneven_noise.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What is done along time: the waveforms of a frame are counted and separated, and their carriers
/// are measured. None of it needs the array's geometry.
class Waveforms {
 public:
  Waveforms(const Plan& plan, Tiles& tiles, const Moments& moments, Receiver& receiver,
            Watch& watch)
      : whitener(plan.manifold.sensors),
        mixture(plan.manifold.sensors,
                std::clamp<Index>(plan.manifold.sensors - 1, 1, tuning::kMostWaveforms)),
        moments_(moments),
        receiver_(receiver),
        steering_(plan.manifold),
        excerpt_(plan.manifold.sensors, tiles),
        series_(excerpt_.capacity(), 2 * mixture.signatures.cols()),
        count_(excerpt_, series_, plan.manifold.sensors, watch),
        separation_(excerpt_, series_, cyclic_, plan.options.carriers, watch),
        meter_(excerpt_, series_, cyclic_, tiles, plan.manifold.sensors),
        conjugates_(mixture, whitener, count_.directions, plan.options.array_error),
        pair_(2 * plan.manifold.sensors, 2),
        switched_(is_switched(plan)) {
    if (plan.options.adapt && !plan.background && plan.manifold.sensors <= UnevenNoise::kMost)
      uneven_.emplace(excerpt_, series_, plan.manifold.sensors);
  }

  ComplexWhitener whitener;
  Mixture mixture;

  /// Call for each frame.
  void start() {
    excerpt_.clear();
    mixture.overflows = false;
    separation_.toneless = false;
  }
  [[nodiscard]] CarrierMeter& meter() { return meter_; }
  [[nodiscard]] Conjugates& conjugates() { return conjugates_; }

  /// Writes the mixture, or returns false if the frame has no waveform or too many. `penalty` is
  /// the block search's for a source, and `scratch` is as large as the covariance.
  bool count(const Answer& plain, const WhitenedFrame& whitened, double penalty, const Frame& frame,
             const View& scratch, bool companions) {
    using Allowed = Companions::Allowed;
    whitener.look_at(*whitened.whitener);
    if (frame.is_timed()) read(frame, *plain.posterior);
    const Model& model = *plain.model;
    const Index directions = std::min(model.count(), count_.directions.cols());
    for (Index k = 0; k < directions; ++k) {
      steering_.lay(pair_, model[k].point, {1, 0}, 0, 1);
      whitener.whiten_steering(pair_.col(0));
      count_.directions[k] = as_complex(pair_, 0);
    }
    snapshots_ = whitened.tested_snapshots();
    WaveformCount::Given given{whitened.whitener->live() / 2,
                               snapshots_,
                               2 * plain.noise,
                               penalty / whitened.dispersion,
                               switched_ ? 1 : tuning::kCompanionSlack,
                               directions,
                               is_crowded(model.rank(), whitened),
                               !companions                               ? Allowed::none
                               : has_neighbours(model, *plain.posterior) ? Allowed::fast_motion
                                                                         : Allowed::slight,
                               plain.fits && plain.misfit.is_ruled_out()};
    const auto counts = [&] {
      return count_.run(whitener.covariance(moments_, whitened, scratch), given, mixture);
    };
    const bool counted = counts();
    // A given count leaves the search no room for the neighbours that fast motion brings.
    const bool cramped = given.companions == Allowed::slight && plain.ending == Ending::leftover &&
                         (!counted || mixture.count > model.count());
    if (!cramped) return counted;
    given.companions = Allowed::fast_motion;
    return counts();
  }

  /// After `count`. A channel with more noise than the rest passes for a waveform, and companions
  /// bias the noise that a fit's residual shows. If other noise explains the frame better, this
  /// revises the receiver, and returns true.
  bool revises_noise(const WhitenedFrame& whitened, const View& scratch, Budget& budget) {
    if (!uneven_ || 2 * snapshots_ < tuning::kLeastFactorSnapshots * whitened.live) return false;
    const bool doubtful =
        mixture.overflows || count_.spans_a_channel() || receiver_.has_channel_noise();
    if (!doubtful || !budget.take()) return false;
    const ComplexView covariance = whitener.covariance(moments_, whitened, scratch);
    if (!uneven_->run(covariance, snapshots_, *whitened.whitener, budget.deadline()) ||
        budget.is_late())
      return false;
    receiver_.take_channel_noise(uneven_->noise());
    return true;
  }

  [[nodiscard]] bool shows_motion() const { return count_.shows(Companions::kVelocity); }
  [[nodiscard]] bool shows_delay() const { return count_.shows(Companions::kDelay); }

  [[nodiscard]] Companions& companions() { return count_.companions(); }

  /// Whether the separation found no carrier, in more snapshots than the search for carriers sees.
  [[nodiscard]] bool rules_out_carriers() const {
    return separation_.toneless && excerpt_.length() > tuning::kMostToneSnapshots;
  }

  /// Whether a carrier holds only a part of some waveform, which may then be two transmitters that
  /// are too close to count.
  bool has_partial_carrier() {
    for (Index k = 0; k < mixture.count && excerpt_.length() > 0; ++k) {
      const Series s = excerpt_.listen(series_, 0, mixture.filters[k]);
      const double share = cyclic_.carrier(s, snapshots_, excerpt_.is_whole()).noncircularity;
      if (share * mixture.noisy_power(k) < 1 - tuning::kTonelessShare) return true;
    }
    return false;
  }

  struct Pairs {
    bool separated = true;  ///< All of them.
    bool close = false;     ///< Some of them.
  };

  Pairs separate() {
    if (excerpt_.length() > 0) separation_.run(mixture, snapshots_ * excerpt_.share(), switched_);
    count_.correct(mixture);
    Pairs pairs;
    for (Index j = 1; j < mixture.count; ++j) {
      for (Index i = 0; i < j; ++i) {
        pairs.separated = pairs.separated && mixture.are_separated(i, j);
        pairs.close = pairs.close || mixture.are_close(i, j);
      }
    }
    return pairs;
  }

  /// After that, for channels that are sampled in turn. False if every spectrum is flat.
  bool measure_spectra(double doppler) {
    bool any = false;
    for (Index k = 0; k < mixture.count && excerpt_.length() > 0; ++k) {
      const Series s = excerpt_.listen(series_, 0, mixture.filters[k]);
      LagCorrelation correlation;
      for (Index t = 1; t < s.length(); ++t) {
        if (t % excerpt_.run_length() > 0) correlation.add(s[t - 1], s[t]);
      }
      const double offset = correlation.offset_from(doppler);
      if (offset == 0) continue;
      const double kept = correlation.modulus() * mixture.noisy_power(k);
      mixture.spectra[k] = {offset, -std::log(std::min(kept, 1.0))};
      any = true;
    }
    return any;
  }

  /// Whether any of these waveforms is constant, as a receiver's DC offset is.
  bool has_constant(Members among) {
    const auto length = static_cast<double>(excerpt_.length());
    const ConstView snapshots = excerpt_.snapshots();
    for (Index i = 0; i < pair_.rows(); ++i) pair_(i, 0) = snapshots.col(i).sum();
    for (Index k = 0; k < mixture.count && length > 0; ++k) {
      const double steady = norm2(mixture.filters[k].dot(as_complex(pair_, 0))) / (length * length);
      // A waveform's power is about 1, so this rules most out without reading them.
      if (!among.has(k) || steady < tuning::kConstantShare / 4) continue;
      excerpt_.listen(series_, 0, mixture.filters[k]);
      const double power = series_.topLeftCorner(excerpt_.length(), 2).squaredNorm() / length;
      // Random symbols have a mean too, of 1 / length of their power.
      if (steady > tuning::kConstantShare * (power - mixture.noise_between(k, k).real()) &&
          length * steady > 2 * tuning::kChanceNats * power)
        return true;
    }
    return false;
  }

 private:
  void read(const Frame& frame, const Posterior& p) {
    const bool weighted = moments_.is_weighted();
    if (!weighted && !p.whitened().whitener->changes_data()) return excerpt_.read_plain(frame);
    const std::optional<ImpulseLevels> levels =
        weighted ? std::optional(receiver_.measure_impulses(*frame.z, p)) : std::nullopt;
    excerpt_.read(frame, !weighted, [&](const ConstView& tile, View copy) {
      if (levels) receiver_.weigh_down(copy, tile, *levels);
      whitener.whiten_data(copy);
    });
  }

  const Moments& moments_;
  Receiver& receiver_;
  Steering steering_;
  Excerpt excerpt_;
  Matrix series_;
  CyclicFrequency cyclic_;
  WaveformCount count_;
  Separation separation_;
  CarrierMeter meter_;
  Conjugates conjugates_;
  Matrix pair_;
  std::optional<UnevenNoise> uneven_;
  double snapshots_ = 0;
  bool switched_;  // Then every modulated waveform has a companion, however noisy that is.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
