// The best prior of one block and what it gains, which both methods share.
#pragma once

#include <algorithm>
#include <cmath>

#include "common/tuning.hpp"
#include "engine/linalg/two_by_two.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What an eigenvalue λ of (W, S) gains, in units of L/2 nats.
inline double eigenvalue_gain(double eigenvalue) {
  return eigenvalue > 1 ? eigenvalue - 1 - std::log(eigenvalue) : 0;
}

/// Whether `weight` times that may reach `needed`, by a bound that needs no logarithm. Chance
/// decides whether λ is over 1, so that gets no branch of its own.
inline bool may_gain(double eigenvalue, double weight, double needed) {
  return weight * (eigenvalue - 1) * std::abs(eigenvalue - 1) >= needed * std::abs(eigenvalue + 1);
}

/// The solutions of W v = λ S v with vᵀ S v = 1, from which a block's best prior follows. S and W
/// stand for the paper's U and Q Qᴴ / L.
class Pencil {
 public:
  Pencil(Sym2 s, Sym2 w) {
    if (!(s.xx > 0 && determinant(s) > 0)) return;
    // The rows of the inverse Cholesky factor of S are (a, 0) and (b, c).
    const double a = 1 / std::sqrt(s.xx);
    const double c = std::sqrt(s.xx / determinant(s));
    const double b = -c * s.xy * a * a;
    const Ellipse e =
        ellipse_of({a * a * w.xx, a * (b * w.xx + c * w.xy), contract(w, outer({b, c}))});
    first = e.major;
    second = e.minor;
    first_vector_ = {a * e.axis.x + b * e.axis.y, c * e.axis.y};
    second_vector_ = {b * e.axis.x - a * e.axis.y, c * e.axis.x};
  }

  /// For S = s I, which spares half of the roots.
  Pencil(double s, Sym2 w) {
    const Ellipse e = ellipse_of(w);
    const double inverse = 1 / s;
    const double root = std::sqrt(inverse);
    first = e.major * inverse;
    second = e.minor * inverse;
    first_vector_ = {root * e.axis.x, root * e.axis.y};
    second_vector_ = quarter_turn(first_vector_);
  }

  double first = 0;
  double second = 0;

  /// The best prior of rank one.
  [[nodiscard]] Ellipse rank_one_prior() const {
    return {std::max(first - 1, 0.0) * norm2(first_vector_), 0, unit(first_vector_)};
  }
  /// The exact optimum over positive semidefinite blocks.
  [[nodiscard]] Sym2 best_prior() const {
    return std::max(first - 1, 0.0) * outer(first_vector_) +
           std::max(second - 1, 0.0) * outer(second_vector_);
  }
  [[nodiscard]] double gain() const { return eigenvalue_gain(first) + eigenvalue_gain(second); }

 private:
  Vec2 first_vector_;
  Vec2 second_vector_;
};

/// What a block with these eigenvalues λ gains over a circular one, in nats.
inline double axis_gain(double first, double second, double snapshots) {
  const double mean = (first + second) / 2;
  return snapshots / 2 * std::log(mean * mean / (first * second));
}

/// Whether a block with these eigenvalues λ has a phase. It has none only when the data prefer a
/// circular source to a strictly non-circular one, and show no axis at the 1 % level.
inline bool has_phase(double first, double second, double snapshots) {
  if (second <= 1) return true;
  const double gain = axis_gain(first, second, snapshots);
  return gain > tuning::kAxisGain ||
         snapshots / 2 * eigenvalue_gain(second) - gain < tuning::kRankPenalty;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
