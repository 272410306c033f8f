// Array error: the part of the residual that copies the sources' own waveforms.
#pragma once

#include "common/significance.hpp"
#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The highest beam on a random error, over the mean one: about log N for N beams.
inline double error_peak(const Plan& plan) { return std::log(1 + plan.scan->grid.whole_extent); }

/// With Π the projector on F, and the waveforms FᵀY, the residual (I - Π)Y parts into what those
/// waveforms predict and what they do not. White noise gives both the same energy for each degree
/// of freedom; a wrong steering vector adds to the first alone.
struct Misfit {
  double signal = 0;    ///< The energy in Π Y, for each snapshot. Zero if there is no test.
  double coherent = 0;  ///< The first part.
  double freedom = 0;   ///< Its degrees of freedom.
  double excess = 0;    ///< What noise does not account for in it.
  bool significant = false;
  /// If so, its mean square over the noise's, which is what it multiplies every variance by.
  double ratio = 1;
  double gain = 0;  ///< In nats, of giving it a variance of its own.

  /// Sets `excess`, `significant` and `ratio`, for a fit of this rank.
  void test(const WhitenedFrame& whitened, double rank) {
    const double spare = whitened.live - rank;
    const double other_freedom = (whitened.snapshots - rank) * spare;
    const double other =
        std::max(whitened.trace - signal - coherent, tuning::kNoiseFloor * spare) / other_freedom;
    significant = exceeds_chance(coherent / freedom / other, freedom, other_freedom) &&
                  coherent - other * freedom > tuning::kNegligibleMisfit * signal;
    excess = std::max(0.0, coherent - other * freedom);
    ratio = significant ? coherent / freedom / other : 1;
  }

  /// Whether the model was tested, and passed.
  [[nodiscard]] bool is_ruled_out() const { return signal > 0 && !significant; }
  /// The share of the sources' energy that is off their steering vectors.
  [[nodiscard]] double share() const { return significant && signal > 0 ? excess / signal : 0; }

  /// What it adds to the variances of component k, over what the noise gives them. `power` is that
  /// of the strongest path with its waveform. Array error is the same in every snapshot, so it does
  /// not average away. The factor 2 allows for all of it being in phase, which moves a direction.
  [[nodiscard]] double inflation(const Posterior& p, Index k, double power) const {
    const double spread = std::max(1.0, freedom / static_cast<double>(p.active()));
    return 2 * p.whitened().snapshots * share() * power * p.energy(k) / (spread * p.noise());
  }
};

/// Every member is of the model that the posterior is at.
class MisfitTest {
 public:
  MisfitTest(const Posterior& posterior, Index sensors)
      : p_(posterior),
        cholesky_(p_.most_active()),
        root_(p_.most_active(), p_.most_active()),
        inverse_(p_.most_active(), p_.most_active()),
        scratch_(p_.most_active(), p_.most_active()),
        off_(2 * sensors, p_.most_active()),
        copies_(2 * sensors, p_.most_active()) {}

  /// `sources` is the model's count.
  [[nodiscard]] Misfit measure(Index sources) const {
    Misfit misfit;
    const WhitenedFrame& whitened = p_.whitened();
    const Index r = p_.active();
    const auto rank = static_cast<double>(r);
    const double spare = whitened.live - rank;
    const double other_freedom = (whitened.snapshots - rank) * spare;
    misfit.freedom = rank * spare - static_cast<double>(sources * (p_.coordinates() + 1));
    if (r == 0 || spare < 1 || other_freedom < 1 || misfit.freedom < 1) return misfit;

    // off = (I - Π) R F, and the regression of the residual on the waveforms is off (FᵀRF)⁻¹.
    const View inverse = inverse_.topLeftCorner(r, r);
    const View along = scratch_.topLeftCorner(r, r);
    View off = off_.leftCols(r);
    if (!invert(p_.gram().topLeftCorner(r, r), inverse)) return misfit;
    multiply(along, inverse, p_.beam_moment());
    if (!invert(p_.beam_moment(), inverse)) return misfit;
    multiply(off, p_.f(), along);
    const ConstView applied = p_.applied();
    fill(off, [&](Index i, Index j) -> Pack { return lanes(applied, i, j) - lanes(off, i, j); });
    multiply(copies_.leftCols(r), off, inverse);
    for (Index j = 0; j < r; ++j) {
      misfit.signal += along(j, j);
      misfit.coherent += copies_.col(j).dot(off.col(j));
    }
    misfit.test(whitened, rank);
    if (misfit.significant) misfit.gain = gain_of(misfit, other_freedom);
    return misfit;
  }

  /// Writes the coherent part of the residual as a part of R. False, with `error` as it was, if
  /// that part cannot be measured.
  bool write_array_error(Index sources, ArrayError& error) const {
    const Misfit misfit = measure(sources);
    if (!(misfit.signal > 0)) return false;
    View b = off_.leftCols(p_.active());
    b *= -0.5;
    b += p_.applied();
    error.set(copies_.leftCols(p_.active()), b);
    error.ratio = std::max(error.ratio, misfit.ratio);
    // The noise is the mean square of the other part.
    const double noise =
        p_.whitened().snapshots * misfit.coherent / (misfit.freedom * misfit.ratio);
    error.level = misfit.significant ? misfit.excess / (p_.whitened().live * noise) : 0;
    return true;
  }

 private:
  /// Bartlett's statistic for two variances, unless the noise is given.
  [[nodiscard]] double gain_of(const Misfit& misfit, double other_freedom) const {
    const WhitenedFrame& whitened = p_.whitened();
    const double own = misfit.freedom;
    if (whitened.given_noise > 0)
      return own / 2 *
             eigenvalue_gain(whitened.snapshots * misfit.coherent / own / whitened.given_noise);
    const double all = own + other_freedom;
    return (all * std::log1p((misfit.ratio - 1) * own / all) - own * std::log(misfit.ratio)) / 2;
  }

  [[nodiscard]] bool invert(const ConstView& a, const View& inverse) const {
    if (!cholesky_.factor_with_ridge(a, tuning::kGramRidge)) return false;
    cholesky_.invert(root_.topLeftCorner(a.rows(), a.rows()), inverse);
    return true;
  }

  const Posterior& p_;
  mutable Cholesky cholesky_;
  mutable Matrix root_;
  mutable Matrix inverse_;
  mutable Matrix scratch_;
  mutable Matrix off_;
  mutable Matrix copies_;
};

/// Whether a given noise power is clearly under what the model leaves: by a factor of two.
inline bool is_noise_too_low(const WhitenedFrame& e, double residual, double freedom) {
  return e.given_noise > 0 &&
         exceeds_chance(residual / (2 * freedom * e.given_noise), e.snapshots * freedom, kInfinity);
}

inline bool is_noise_too_low(const Posterior& p) {
  return is_noise_too_low(p.whitened(), p.residual(), p.freedom());
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
