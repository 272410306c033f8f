// Closed forms for vectors of two and symmetric 2×2 matrices, which stay in scalar registers.
#pragma once

#include <cmath>
#include <complex>

#include "engine/linalg/small.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A vector in a plane, such as (Re s, Im s).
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

/// With the sign that puts the phase, which is minus the axis's angle, in (-π/2, π/2].
inline std::complex<double> signed_axis(Vec2 axis) {
  const double sign = std::copysign(1.0, axis.x != 0 ? axis.x : 0 - axis.y);
  return {sign * axis.x, sign * axis.y};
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
/// a b a
inline Sym2 sandwiched(Sym2 a, Sym2 b) { return contract(a, b) * a - determinant(a) * adjugate(b); }
/// det(I + ab)
inline double growth(Sym2 a, Sym2 b) {
  return 1 + contract(a, b) + determinant(a) * determinant(b);
}
/// a (I + ba)⁻¹
inline Sym2 damped(Sym2 a, Sym2 b) {
  return (1 / growth(a, b)) * (a + determinant(a) * adjugate(b));
}

/// Any 2×2 matrix, column by column.
using Mat2 = Small<2, 2>;

inline Mat2 dense(Sym2 a) { return {{a.xx, a.xy, a.xy, a.yy}}; }
/// The real form of a complex factor.
inline Mat2 rotation(Vec2 a) { return {{a.x, a.y, -a.y, a.x}}; }
inline Vec2 operator*(const Mat2& a, Vec2 v) {
  return {a(0, 0) * v.x + a(0, 1) * v.y, a(1, 0) * v.x + a(1, 1) * v.y};
}

/// These read and write a view from entry (i, j) on.
inline Mat2 block_of(const ConstView& x, Index i, Index j) {
  return {{x(i, j), x(i + 1, j), x(i, j + 1), x(i + 1, j + 1)}};
}
inline void put(View x, Index i, Index j, Vec2 v) {
  x(i, j) = v.x;
  x(i + 1, j) = v.y;
}
inline void put(const View& x, Index i, Index j, const Mat2& a) {
  put(x, i, j, Vec2{a(0, 0), a(1, 0)});
  put(x, i, j + 1, Vec2{a(0, 1), a(1, 1)});
}
inline void add_to(const View& x, Index i, Index j, Sym2 a) {
  const Mat2 b = block_of(x, i, j);
  put(x, i, j, Mat2{{b(0, 0) + a.xx, b(1, 0) + a.xy, b(0, 1) + a.xy, b(1, 1) + a.yy}});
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

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
