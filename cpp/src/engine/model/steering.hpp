#pragma once

#include "engine/linalg/kernels.hpp"
#include "engine/linalg/sine.hpp"
#include "engine/linalg/two_by_two.hpp"
#include "geometry/manifold.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// aᵀb, of two columns each, where that is symmetric.
inline Sym2 pair_products(const ConstView& a, const ConstView& b) {
  return {a.col(0).dot(b.col(0)), a.col(0).dot(b.col(1)), a.col(1).dot(b.col(1))};
}

/// Columns of the dictionary at any point, off the grid too, before whitening. With w a unit
/// complex number, they are u = w a and v = j w a, as (re, im) pairs. This is `Manifold::steer` in
/// vector registers, with its derivatives.
class Steering {
 public:
  explicit Steering(const Manifold& manifold)
      : manifold_(manifold), terms_(2 * manifold.sensors, 4) {
    for (Index i = 0; i < terms_.rows() && manifold.chart != Chart::table; ++i) {
      const Vec3 p = manifold.positions[i / 2];
      // With a quarter turn added in the real rows, the sine of every row is a, and its cosine j a.
      terms_.row(i) << p.x, p.y, p.z, manifold.offsets[i / 2] + (i % 2 == 0 ? 0.25 : 0);
    }
  }

  /// Writes columns `u` and `v` of `x`.
  void lay(View x, Vec3 point, Vec2 axis, Index u, Index v) {
    if (manifold_.chart == Chart::table) {
      manifold_.table.evaluate(point.x, terms_.col(0).data(), terms_.col(1).data());
      turn(x, 0, axis, u);
      turn(x, 0, quarter_turn(axis), v);
      return;
    }
    for (Index i = 0; i < x.rows(); i += kLanes) {
      const auto [a, ja] = sine_cosine(along(point, i) + lanes(terms_, i, 3));
      lanes(x, i, u) = axis.x * a + axis.y * ja;
      lanes(x, i, v) = axis.x * ja - axis.y * a;
    }
  }

  /// After `lay`: writes the slope of u along one coordinate into column `to`, and if `both`, that
  /// of v into the next.
  void lay_slopes(View x, Vec3 point, Vec2 axis, Index u, Index v, int coordinate, Index to,
                  bool both) const {
    if (manifold_.chart == Chart::table) {
      turn(x, 1, axis, to);
      if (both) turn(x, 1, quarter_turn(axis), to + 1);
      return;
    }
    const Vec3 tangent = kTurn * manifold_.tangent(point, coordinate);
    for (Index i = 0; i < x.rows(); i += kLanes) {
      const Lanes rate = along(tangent, i);
      lanes(x, i, to) = rate * lanes(x, i, v);
      if (both) lanes(x, i, to + 1) = -rate * lanes(x, i, u);
    }
  }

 private:
  [[nodiscard]] NCBSBL_INLINE Lanes along(Vec3 w, Index i) const {
    return w.x * lanes(terms_, i, 0) + w.y * lanes(terms_, i, 1) + w.z * lanes(terms_, i, 2);
  }

  void turn(View& x, Index term, Vec2 by, Index to) const {
    for (Index i = 0; i < x.rows(); i += 2) {
      const Vec2 value = turned({terms_(i, term), terms_(i + 1, term)}, by);
      x(i, to) = value.x;
      x(i + 1, to) = value.y;
    }
  }

  const Manifold& manifold_;
  Matrix terms_;  // Each row's position and offset; or a table's response and slope.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
