// The maths of one 2×2 block, which both methods share.
#pragma once

#include <algorithm>
#include <cmath>

#include "../basics.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A vector in the plane of (Re s, Im s).
struct Vec2 {
  double x = 0;
  double y = 0;
};

/// The product of two complex numbers.
inline Vec2 turned(Vec2 a, Vec2 b) { return {a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x}; }
inline Vec2 quarter_turn(Vec2 a) { return {-a.y, a.x}; }
inline double norm2(Vec2 a) { return a.x * a.x + a.y * a.y; }
inline Vec2 unit(Vec2 a) {
  const double inverse = 1 / std::sqrt(norm2(a));
  return {inverse * a.x, inverse * a.y};
}

struct Sym2 {
  double xx = 0;
  double xy = 0;
  double yy = 0;
};

inline Sym2 operator+(Sym2 a, Sym2 b) { return {a.xx + b.xx, a.xy + b.xy, a.yy + b.yy}; }
inline Sym2 operator-(Sym2 a, Sym2 b) { return {a.xx - b.xx, a.xy - b.xy, a.yy - b.yy}; }
inline Sym2 operator*(double k, Sym2 a) { return {k * a.xx, k * a.xy, k * a.yy}; }
inline Vec2 operator*(Sym2 a, Vec2 v) { return {a.xx * v.x + a.xy * v.y, a.xy * v.x + a.yy * v.y}; }
inline Sym2 outer(Vec2 v) { return {v.x * v.x, v.x * v.y, v.y * v.y}; }
inline double trace(Sym2 a) { return a.xx + a.yy; }
inline double determinant(Sym2 a) { return a.xx * a.yy - a.xy * a.xy; }
inline Sym2 adjugate(Sym2 a) { return {a.yy, -a.xy, a.xx}; }
/// tr(ab)
inline double contract(Sym2 a, Sym2 b) { return a.xx * b.xx + 2 * a.xy * b.xy + a.yy * b.yy; }
/// det(I + ab)
inline double growth(Sym2 a, Sym2 b) {
  return 1 + contract(a, b) + determinant(a) * determinant(b);
}
/// a (I + ba)⁻¹
inline Sym2 damped(Sym2 a, Sym2 b) {
  return (1 / growth(a, b)) * (a + determinant(a) * adjugate(b));
}

/// A symmetric 2×2 matrix in eigen form.
struct Ellipse {
  double major = 0;
  double minor = 0;
  Vec2 axis{1, 0};
};

inline Ellipse ellipse_of(Sym2 a) {
  const double half = (a.xx - a.yy) / 2;
  const double radius = std::sqrt(half * half + a.xy * a.xy);
  const Vec2 axis = half >= 0 ? Vec2{half + radius, a.xy} : Vec2{a.xy, radius - half};
  return {trace(a) / 2 + radius, trace(a) / 2 - radius,
          norm2(axis) > 1e-300 ? unit(axis) : Vec2{1, 0}};
}

inline Sym2 matrix_of(const Ellipse& e) {
  return e.major * outer(e.axis) + e.minor * outer(quarter_turn(e.axis));
}

/// What an eigenvalue λ of (W, S) gains, in units of L/2 nats.
inline double level_gain(double level) { return level > 1 ? level - 1 - std::log(level) : 0; }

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

  double first = 0;
  double second = 0;

  [[nodiscard]] Sym2 rank_one_prior() const {
    return std::max(first - 1, 0.0) * outer(first_vector_);
  }
  /// The exact optimum over positive semidefinite blocks.
  [[nodiscard]] Sym2 best_prior() const {
    return rank_one_prior() + std::max(second - 1, 0.0) * outer(second_vector_);
  }
  [[nodiscard]] double gain() const { return level_gain(first) + level_gain(second); }

 private:
  Vec2 first_vector_;
  Vec2 second_vector_;
};

/// What a second eigenvalue must gain, in nats. Chance gives that to 0.2 % of rank-one sources.
constexpr double kRankCharge = 4;

/// Whether a block with these levels λ has a phase. It has none only when the data prefer a
/// circular source to a strictly non-circular one, and show no axis at the 1 % level.
inline bool has_phase(double first, double second, double snapshots) {
  constexpr double kAxisGain = 4.6;
  if (second <= 1) return true;
  const double mean = (first + second) / 2;
  const double axis_gain = snapshots / 2 * std::log(mean * mean / (first * second));
  return axis_gain > kAxisGain || snapshots / 2 * level_gain(second) - axis_gain < kRankCharge;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
