// From a component of the refined method to a block in the caller's terms.
#pragma once

#include "common/arctangent.hpp"
#include "engine/model/sharing.hpp"
#include "engine/search/error_bars.hpp"
#include "engine/search/found.hpp"
#include "ncbsbl/result.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A block, and the way to its signal.
struct Description {
  Block block;
  Vec2 turn;    ///< What takes the columns' waveforms to the signal at the origin.
  Index place;  ///< In the model.
  bool ambiguous = false;
  /// What the direction's error adds to the variance of a phase at the origin.
  double reference_variance = 0;
  bool wanders = false;  ///< It has a fitted carrier, and power across that.

  [[nodiscard]] double power() const { return block.major_power + block.minor_power; }
};

/// The mean over a frame of the tone that a carrier at this rate puts in s², with its phase taken
/// in the middle. That share of the non-circularity is kept.
inline double mean_tone(double rate, double length) {
  return phasor(rate * length).y / (length * phasor(rate).y);
}

/// Of a source with this power in its beam, over the noise's. A turn of x over the frame would give
/// the second axis x² / 12 of that, and an excess of 4 / √L earns that axis its penalty. The error
/// bar is half of such an offset.
inline Carrier still_carrier(const Block& block, double eigenvalue, double snapshots,
                             double length) {
  const double turn = std::sqrt(3 * std::sqrt(4 * tuning::kRankPenalty / snapshots) / eigenvalue);
  Carrier out;
  out.offset = 0;
  out.phase_rad = phase_of(block.axis);
  out.noncircularity =
      (block.major_power - block.minor_power) / (block.major_power + block.minor_power);
  out.offset_std = turn / (kTurn * length);
  out.phase_std_rad = std::sqrt(block.phase_std_rad * block.phase_std_rad + turn * turn / 4);
  return out;
}

/// The sources of a fast path. `length` is the frame's, or zero if only its covariance is known.
/// Each step waits long on the last, so all sources take one before any takes the next.
inline void describe(Description* out, const Found& found, const Plan& plan, Index length) {
  for (Index k = 0; k < found.count; ++k) {
    const PlainSource& source = found.sources[k];
    const double deviation = std::sqrt(source.variance.xx);
    const Bearing bearing = plan.region.bearing(source.point, std::min(deviation, 1.0));
    Block& block = out[k].block;
    out[k] = kBlank<Description>;
    out[k].turn = phasor(-bearing.turns);
    out[k].place = k;
    out[k].ambiguous = bearing.ambiguous;
    block.doa_deg = bearing.azimuth_deg;
    block.elevation_deg = bearing.elevation_deg;
    block.doa_std_deg = std::abs(bearing.azimuth_slope[0]) * deviation;
    block.phase_std_rad =
        std::sqrt(contract(source.variance, outer({kTurn * bearing.turns_slope[0], -1})));
  }
  for (Index k = 0; k < found.count; ++k) {
    const PlainSource& source = found.sources[k];
    Block& block = out[k].block;
    out[k].turn = turned(source.prior.axis, out[k].turn);
    block.distance = plan.manifold.distance(source.point);
    block.major_power = source.prior.major * found.unit;
    block.minor_power = source.prior.minor * found.unit;
    block.axis = signed_axis(out[k].turn);
    block.noncircular = true;
    if (length < 2) continue;
    block.carrier = still_carrier(block, source.prior.major * source.energy / found.noise,
                                  found.snapshots, static_cast<double>(length));
  }
}

class Describer {
 public:
  /// `length` is the frame's, or zero if only its covariance is known.
  Describer(const Answer& answer, const Plan& plan, Index length)
      : answer_(answer),
        model_(*answer.model),
        p_(*answer.posterior),
        plan_(plan),
        length_(static_cast<double>(length)) {}

  [[nodiscard]] Description describe(Index k) const {
    const Component& c = model_[k];
    const Members paths = paths_of(k);
    Index first = k;
    double strongest = c.power();
    for (Index l = model_.count() - 1; l >= 0 && answer_.correlated != nullptr; --l) {
      if (!paths.has(l)) continue;
      first = l;
      strongest = std::max(strongest, model_[l].power());
    }
    const ErrorBars bars(answer_, k, strongest, plan_.region);
    Description out{
        {}, turned(c.prior.axis, phasor(-bars.bearing.turns)), k, bars.bearing.ambiguous};
    Block& block = out.block;
    block.doa_deg = bars.bearing.azimuth_deg;
    block.elevation_deg = bars.bearing.elevation_deg;
    block.doa_std_deg = bars.azimuth_deg;
    block.elevation_std_deg = bars.elevation_deg;
    block.distance = plan_.manifold.distance(c.point);
    if (plan_.manifold.searches_distance()) {
      block.distance_std = bars.curvature(plan_.manifold.angles) * plan_.manifold.curvature_unit *
                           block.distance * block.distance;
    }
    block.group = static_cast<int>(first);
    // A second power too small for a place in the model is still what was measured.
    const double minor =
        c.rank_two() ? c.prior.minor : std::min(answer_.minor_power(k), c.prior.major);
    set_shape(block, k, minor, out.turn);
    block.phase_std_rad = block.noncircular ? bars.phase_rad() : kNaN;
    if (!std::isnan(c.known_phase)) block.phase_std_rad = 0;
    const double noncircularity = (c.prior.major - minor) / (c.prior.major + minor);
    if (c.turns) {
      block.carrier = carrier(c.rate, out.turn, noncircularity);
      out.wanders = c.rank_two();
      block.carrier.offset_std = bars.rate();
      block.carrier.phase_std_rad = bars.phase_rad(-(length_ - 1) / 2);
    } else if (c.rank_two()) {
      out.reference_variance = bars.reference_variance();
    } else if (length_ > 1) {
      block.carrier = still_carrier(block, c.prior.major * p_.energy(k) / p_.noise(),
                                    p_.whitened().snapshots, length_);
    }
    return out;
  }

 private:
  /// The components that share a waveform with k.
  [[nodiscard]] Members paths_of(Index k) const {
    if (answer_.correlated == nullptr) return {};
    return cluster_of(k, model_.count(), [&](Index a, Index b) {
      return answer_.correlated->correlation(a, b) > tuning::kCopiedShare;
    });
  }

  /// A block is the mean over the frame, so a carrier rounds it.
  void set_shape(Block& block, Index k, double minor, Vec2 axis) const {
    const Component& c = model_[k];
    const double snapshots = p_.whitened().snapshots;
    double major = c.prior.major;
    if (c.turns) {
      const double kept = mean_tone(c.rate, length_);
      const double moved = (1 - std::abs(kept)) * (major - minor) / 2;
      major -= moved;
      minor += moved;
      const double gain = p_.energy(k) / p_.noise();
      block.noncircular = 2 * std::abs(c.rate) * length_ < 1 &&
                          has_phase(1 + gain * major, 1 + gain * minor, snapshots);
      if (kept < 0) axis = quarter_turn(axis);
    } else {
      const auto [u, v, slopes] = p_.columns(k);
      block.noncircular =
          !c.rank_two() || has_phase(answer_.eigenvalue(u), answer_.eigenvalue(v), snapshots);
    }
    block.major_power = major * p_.whitened().unit;
    block.minor_power = minor * p_.whitened().unit;
    block.axis = signed_axis(axis);
  }

  /// From the axis at the origin, in the middle of the frame.
  [[nodiscard]] Carrier carrier(double rate, Vec2 axis, double noncircularity) const {
    const std::complex<double> first = signed_axis(turned(axis, phasor(-rate * (length_ - 1) / 2)));
    Carrier out;
    out.offset = std::remainder(rate, 0.5);  // Real symbols hide half a turn.
    out.phase_rad = std::atan2(-first.imag(), first.real());
    out.noncircularity = noncircularity;
    return out;
  }

  const Answer& answer_;
  const Model& model_;
  const Posterior& p_;
  const Plan& plan_;
  double length_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
