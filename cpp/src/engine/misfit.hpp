// Array error: the part of the residual that copies the sources' own waveforms.
#pragma once

#include "../significance.hpp"
#include "posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// With Π the projector on F, and the waveforms FᵀY, the residual (I - Π)Y parts into what those
/// waveforms predict and what they do not. White noise gives both the same energy for each degree
/// of freedom; a wrong steering vector adds to the first alone.
struct Misfit {
  double signal = 0;    ///< The energy in Π Y, for each snapshot.
  double coherent = 0;  ///< The first part.
  double freedom = 0;   ///< Its degrees of freedom.
  double excess = 0;    ///< What noise does not account for in it.
  bool significant = false;
};

class MisfitTest {
 public:
  explicit MisfitTest(const Posterior& posterior)
      : p_(posterior),
        gram_(p_.most_active),
        waveforms_(p_.most_active),
        root_(p_.most_active, p_.most_active),
        gram_inverse_(p_.most_active, p_.most_active),
        waveform_inverse_(p_.most_active, p_.most_active),
        scratch_(p_.most_active, p_.most_active),
        off_(p_.moments.size, p_.most_active),
        off_transposed_(p_.most_active, p_.moments.size) {}

  /// Of the model that the posterior is at, which has `sources` components.
  Misfit measure(Index sources) {
    // Less than this share of the signal is the fit's own tolerance and rounding.
    constexpr double kNegligible = 1e-6;
    Misfit misfit;
    const Index r = p_.active;
    const Index n = p_.moments.size;
    const auto rank = static_cast<double>(r);
    const double spare = p_.moments.live() - rank;
    const double other_freedom = (p_.moments.snapshots - rank) * spare;
    misfit.freedom = rank * spare - static_cast<double>(sources * (p_.dimensions + 1));
    if (r == 0 || spare < 1 || other_freedom < 1 || misfit.freedom < 1) return misfit;
    const View h = p_.data_products();
    if (!gram_.factor(p_.products, r, [&](Index i) { return 1e-13 * p_.products(i, i); }) ||
        !waveforms_.factor(h, r, [&](Index i) { return 1e-12 * h(i, i); })) {
      return misfit;
    }
    gram_.invert(root_, gram_inverse_);
    waveforms_.invert(root_, waveform_inverse_);
    multiply(scratch_, gram_inverse_, plain(h), r, r, r);
    for (Index j = 0; j < r; ++j) {
      misfit.signal += scratch_(j, j);
      scale(off_.column(j), p_.applied().column(j), 1, n);
    }
    multiply(off_, p_.basis, plain(scratch_), n, r, r, Mode::subtract);
    transpose(off_transposed_, off_, n, r);
    multiply(scratch_, off_transposed_, plain(off_), r, n, r);
    misfit.coherent = trace_of_product(scratch_, waveform_inverse_, r);
    const double other =
        std::max(p_.moments.trace - misfit.signal - misfit.coherent, kNoiseFloor * spare) /
        other_freedom;
    misfit.excess = std::max(0.0, misfit.coherent - other * misfit.freedom);
    misfit.significant =
        misfit.excess > kNegligible * misfit.signal &&
        exceeds_chance(misfit.coherent / misfit.freedom / other, misfit.freedom, other_freedom);
    return misfit;
  }

  /// After a `measure` with some signal: a and b, such that R - a bᵀ - b aᵀ is the covariance of
  /// the data without the coherent part.
  void write_cleaning(View a, View b) const {
    const Index n = p_.moments.size;
    multiply(a, off_, plain(waveform_inverse_), n, p_.active, p_.active);
    for (Index j = 0; j < p_.active; ++j) {
      scale(b.column(j), p_.applied().column(j), 1, n);
      add_scaled(b.column(j), off_.column(j), -0.5, n);
    }
  }

  /// Whether the waveform in this column of F is largely a mix of those in the columns before it.
  bool is_copy(Index f) {
    constexpr double kLeastShare = 0.25;
    const double other_freedom = p_.moments.snapshots - static_cast<double>(f);
    const View moment = p_.mean_moment;
    if (f == 0 || other_freedom < 1) return false;
    if (!waveforms_.factor(moment, f + 1, [&](Index i) { return 1e-12 * moment(i, i); }))
      return true;
    const double own = 1 / (waveforms_.inverse_pivots()[f] * moment(f, f));
    const auto others = static_cast<double>(f);
    return 1 - own > kLeastShare &&
           exceeds_chance((1 - own) / others / (own / other_freedom), others, other_freedom);
  }

 private:
  const Posterior& p_;
  Cholesky gram_;
  Cholesky waveforms_;
  Matrix root_;
  Matrix gram_inverse_;
  Matrix waveform_inverse_;
  Matrix scratch_;
  Matrix off_;  // (I - Π) R F
  Matrix off_transposed_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
