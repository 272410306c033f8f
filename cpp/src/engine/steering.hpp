#pragma once

#include "../manifold.hpp"
#include "block.hpp"
#include "kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Columns of the dictionary at any point, off the grid too. With w a unit complex number, they
/// are u = w a and v = j w a, as (re, im) pairs.
class Steering {
 public:
  Steering(const Manifold& manifold, const double* mask)
      : manifold_(manifold), size_(2 * manifold.sensors), mask_(mask), lanes_(size_, 4) {
    for (Index i = 0; i < size_ && manifold.chart != Chart::table; ++i) {
      const Vec3 p = manifold.positions[i / 2];
      lanes_(i, 0) = p.x;
      lanes_(i, 1) = p.y;
      lanes_(i, 2) = p.z;
      // A quarter turn on the real lanes makes the sine of every lane a, and its cosine j a.
      lanes_(i, 3) = manifold.offsets[i / 2] + (i % 2 == 0 ? 0.25 : 0);
    }
  }

  void columns(Vec3 point, Vec2 axis, double* u, double* v) const {
    if (manifold_.chart == Chart::table) {
      manifold_.table.evaluate(point.x, lanes_.column(0), lanes_.column(1));
      turn_pairs(lanes_.column(0), axis, u);
      turn_pairs(lanes_.column(0), quarter_turn(axis), v);
      return;
    }
    for (Index i = 0; i < size_; i += kLanes) {
      const auto [a, ja] = sine_cosine(along(point, i) + load(&lanes_(i, 3)));
      const Pack re = splat(axis.x) * load(mask_ + i);
      const Pack im = splat(axis.y) * load(mask_ + i);
      store(u + i, fused(re, a, im * ja));
      store(v + i, re * ja - im * a);
    }
  }

  /// The slopes of the last `columns` along a tangent. `dv` may be null.
  void slopes(Vec3 point, Vec2 axis, int dimension, const double* u, const double* v, double* du,
              double* dv) const {
    if (manifold_.chart == Chart::table) {
      turn_pairs(lanes_.column(1), axis, du);
      if (dv != nullptr) turn_pairs(lanes_.column(1), quarter_turn(axis), dv);
      return;
    }
    const Vec3 tangent = kTurn * manifold_.tangent(point, dimension);
    for (Index i = 0; i < size_; i += kLanes) {
      const Pack rate = along(tangent, i);
      store(du + i, rate * load(v + i));
      if (dv != nullptr) store(dv + i, splat(0) - rate * load(u + i));
    }
  }

 private:
  [[nodiscard]] NCBSBL_INLINE Pack along(Vec3 w, Index i) const {
    return fused(load(&lanes_(i, 0)), splat(w.x),
                 fused(load(&lanes_(i, 1)), splat(w.y), load(&lanes_(i, 2)) * splat(w.z)));
  }

  void turn_pairs(const double* from, Vec2 by, double* to) const {
    for (Index i = 0; i < size_; i += 2) {
      const Vec2 value = turned({from[i], from[i + 1]}, by);
      to[i] = mask_[i] * value.x;
      to[i + 1] = mask_[i] * value.y;
    }
  }

  const Manifold& manifold_;
  Index size_;
  const double* mask_;
  Matrix lanes_;  // Each lane's position and offset; or a table's response and slope.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
