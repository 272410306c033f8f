#pragma once

#include "engine/linalg/kernels.hpp"
#include "engine/linalg/sine.hpp"
#include "engine/linalg/two_by_two.hpp"
#include "geometry/manifold.hpp"
#include "geometry/wavefront.hpp"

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
      : manifold_(manifold),
        terms_(2 * manifold.sensors, 4),
        legs_(static_cast<Index>(manifold.antennas.size()) / manifold.sensors),
        antennas_(legs_ > 0 ? terms_.rows() : 0, 4 * legs_),
        coupling_(coupled_rows(manifold), coupled_rows(manifold)),
        ideal_(coupling_.rows(), 4) {
    for (Index i = 0; i < static_cast<Index>(manifold.coupling.size()); ++i) {
      const std::complex<double> c = manifold.coupling.data()[i];
      put(coupling_, 2 * (i / manifold.sensors), 2 * (i % manifold.sensors),
          rotation({c.real(), c.imag()}));
    }
    for (Index i = 0; i < terms_.rows() && manifold.cosines != Cosines::table; ++i) {
      const Vec3 p = manifold.positions[i / 2];
      // With a quarter turn added in the real rows, the sine of every row is a, and its cosine j a.
      put_row(terms_, i, 0, {p.x, p.y, p.z, manifold.offsets[i / 2] + (i % 2 == 0 ? 0.25 : 0)});
      for (Index leg = 0; leg < legs_; ++leg) {
        const Vec3 a = manifold.antennas[leg * manifold.sensors + i / 2];
        put_row(antennas_, i, 4 * leg, {a.x, a.y, a.z, dot(a, a)});
      }
    }
  }

  /// Writes columns `u` and `v` of `x`.
  void lay(View x, const Point& point, const Vec2& axis, Index u, Index v) {
    if (coupling_.rows() == 0) {
      lay_ideal(x, point, axis, u, v);
      return;
    }
    lay_ideal(ideal_, point, axis, 0, 1);
    multiply(x.middleCols(u, 1), coupling_, ideal_.middleCols(0, 1));
    multiply(x.middleCols(v, 1), coupling_, ideal_.middleCols(1, 1));
  }

  /// After `lay`: writes the slope of u along one coordinate into column `to`, and if `both`, that
  /// of v into the next.
  void lay_slopes(View x, const Point& point, Vec2 axis, Index u, Index v, int coordinate, Index to,
                  bool both) const {
    if (coupling_.rows() == 0) {
      lay_ideal_slopes(x, point, axis, u, v, coordinate, to, both);
      return;
    }
    lay_ideal_slopes(ideal_, point, axis, 0, 1, coordinate, 2, both);
    multiply(x.middleCols(to, both ? 2 : 1), coupling_, ideal_.middleCols(2, both ? 2 : 1));
  }

  /// Both of those, for u alone and the first coordinate.
  NCBSBL_INLINE void lay_with_slope(View x, const Point& point, const Vec2& axis, Index u, Index v,
                                    Index to) {
    if (coupling_.rows() > 0 || legs_ > 0 || manifold_.cosines == Cosines::table) {
      lay(x, point, axis, u, v);
      return lay_slopes(x, point, axis, u, v, 0, to, false);
    }
    lay_far_with_slope(point, axis, &x(0, u), &x(0, v), &x(0, to));
  }

 private:
  NCBSBL_NOINLINE void lay_far_with_slope(const Point& point, const Vec2& axis, double* u,
                                          double* v, double* slope) {
    const Vec3 tangent = kTurn * manifold_.tangent(point, 0);
    const auto terms = reading(terms_);
    lay_phasors(point, axis, nullptr, u, v, [&](Index i, Pack turned) {
      store(slope + i, along(terms, 0, tangent, i) * turned);
    });
  }

  static Index coupled_rows(const Manifold& manifold) {
    return manifold.coupling.empty() ? 0 : 2 * manifold.sensors;
  }

  NCBSBL_INLINE void lay_ideal(View x, const Point& point, Vec2 axis, Index u, Index v) {
    if (manifold_.cosines == Cosines::table) {
      manifold_.table.evaluate(point, terms_.col(0).data(), terms_.col(1).data(),
                               manifold_.angles == 2 ? terms_.col(2).data() : nullptr);
      turn(x, 0, axis, u);
      turn(x, 0, quarter_turn(axis), v);
      return;
    }
    if (legs_ > 0) write_near_phases(x, point, u);
    lay_phasors(point, axis, legs_ > 0 ? &x(0, u) : nullptr, &x(0, u), &x(0, v),
                [](Index, Pack) {});
  }

  /// `near` is null, or holds further turns. It calls `use(i, v)` on each register.
  template <class Use>
  NCBSBL_INLINE void lay_phasors(Vec3 point, Vec2 axis, const double* near, double* u, double* v,
                                 Use use) const {
    const auto terms = reading(terms_);
    for (Index i = 0, rows = terms_.rows(); i < rows; i += kLanes) {
      Pack turns = along(terms, 0, point, i) + terms.at(i, 3);
      if (near != nullptr) turns += load(near + i);
      const auto [ja, a] = phasors(turns);
      const Pack turned = axis.x * ja - axis.y * a;
      store(u + i, axis.x * a + axis.y * ja);
      store(v + i, turned);
      use(i, turned);
    }
  }

  NCBSBL_INLINE void lay_ideal_slopes(View x, const Point& point, Vec2 axis, Index u, Index v,
                                      int coordinate, Index to, bool both) const {
    if (manifold_.cosines == Cosines::table) {
      turn(x, 1 + coordinate, axis, to);
      if (both) turn(x, 1 + coordinate, quarter_turn(axis), to + 1);
      return;
    }
    const Vec3 tangent =
        coordinate < manifold_.angles ? kTurn * manifold_.tangent(point, coordinate) : Vec3{};
    if (legs_ > 0) write_near_slopes(x, point, coordinate, to);
    const auto terms = reading(terms_);
    const auto out = writing(x);
    const bool near = legs_ > 0;
    for (Index i = 0, rows = x.rows(); i < rows; i += kLanes) {
      Pack rate = along(terms, 0, tangent, i);
      if (near) rate += kTurn * load(out.column(to) + i);
      StoredPack(out.column(to) + i) = rate * load(out.column(v) + i);
      if (both) StoredPack(out.column(to + 1) + i) = -rate * load(out.column(u) + i);
    }
  }

  /// The products of w with the positions in three columns of `from`.
  static NCBSBL_INLINE Pack along(Columnar<const double> from, Index first, Vec3 w, Index i) {
    return w.x * load(from.column(first) + i) + w.y * load(from.column(first + 1) + i) +
           w.z * load(from.column(first + 2) + i);
  }

  /// Column `to` gets, in each row, the sum of `part(wavefront, leg, row)` less `reference`.
  template <class Part>
  void sum_legs(View& x, const Point& point, Index to, double reference, Part part) const {
    const Vec3 direction = manifold_.direction(point, manifold_.side);
    const double inverse_distance = manifold_.inverse_distance(point.curvature);
    for (Index i = 0; i < x.rows(); i += kLanes) {
      Pack total = splat(-reference);
      for (Index first = 0; first < antennas_.cols(); first += 4) {
        const Pack square = lanes(ConstView(antennas_), i, first + 3);
        total += part(
            wavefront(along(reading(antennas_), first, direction, i), square, inverse_distance),
            first, i);
      }
      lanes(x, i, to) = total;
    }
  }

  void write_near_phases(View& x, const Point& point, Index to) const {
    Step slopes{};
    sum_legs(x, point, to, manifold_.centre_turns(point, slopes),
             [](const Wavefront<Pack>& wave, Index, Index) -> Pack { return wave.turns; });
  }

  void write_near_slopes(View& x, const Point& point, int coordinate, Index to) const {
    Step slopes{};
    manifold_.centre_turns(point, slopes);
    const bool is_angle = coordinate < manifold_.angles;
    const Vec3 turning = is_angle ? manifold_.near_slope(point, coordinate) : Vec3{};
    const double bending = is_angle ? 0 : manifold_.inverse_distance(1);
    sum_legs(x, point, to, slopes[coordinate],
             [&](const Wavefront<Pack>& wave, Index first, Index i) -> Pack {
               return wave.by_along * along(reading(antennas_), first, turning, i) +
                      bending * wave.by_curvature;
             });
  }

  void turn(View& x, Index term, Vec2 by, Index to) const {
    for (Index i = 0; i < x.rows(); i += 2) {
      const Vec2 value = turned({terms_(i, term), terms_(i + 1, term)}, by);
      x(i, to) = value.x;
      x(i + 1, to) = value.y;
    }
  }

  const Manifold& manifold_;
  Matrix terms_;          // Each row's position and offset; or a table's response and slopes.
  Index legs_;            // The antennas on the way to each channel; none for far sources.
  Matrix antennas_;       // For each of those, its position and the square of that.
  Matrix coupling_;       // In real form; empty if there is none.
  mutable Matrix ideal_;  // With coupling: u, v and their slopes before it.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
