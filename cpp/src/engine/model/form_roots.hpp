// The eigenvalues λ of every block in a table of `Forms`, a register of points at a time.
#pragma once

#include "engine/linalg/kernels.hpp"
#include "geometry/dictionary.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// det(W - λS) = volume λ² - 2 middle λ + product
struct Determinant {
  Pack volume;
  Pack middle;
  Pack product;
};

/// For the register at row i. `ridge` is added to S, to drown its rounding errors.
NCBSBL_INLINE Determinant determinant_at(Columnar<const double> forms, Index i, double ridge) {
  const Pack s11 = forms.at(i, 0) + ridge;
  const Pack s12 = forms.at(i, 1);
  const Pack s22 = forms.at(i, 2) + ridge;
  const Pack w11 = forms.at(i, 3);
  const Pack w12 = forms.at(i, 4);
  const Pack w22 = forms.at(i, 5);
  return {s11 * s22 - s12 * s12, 0.5 * (w11 * s22 + w22 * s11) - w12 * s12, w11 * w22 - w12 * w12};
}

/// The roots of det(W - λS) = 0 are (middle ± radius) / volume.
struct Roots {
  Pack volume;
  Pack middle;
  Pack radius;
};

/// Square roots and divisions take long to finish, so they are taken a panel at a time, where
/// they overlap.
using PanelRoots = std::array<Roots, kPanel / kLanes>;

/// For the panel that starts at this row.
NCBSBL_INLINE PanelRoots roots_at(const ConstView& table, Index first, double ridge) {
  const auto forms = reading(table);
  PanelRoots roots;
  NCBSBL_UNROLL
  for (Index i = 0; i < kPanel; i += kLanes) {
    const Determinant d = determinant_at(forms, first + i, ridge);
    const Pack volume = larger(d.volume, ridge * ridge);
    const Pack discriminant = d.middle * d.middle - volume * d.product;
    roots[i / kLanes] = {volume, d.middle, sqrt(larger(discriminant, 0))};
  }
  return roots;
}

/// An upper bound on the gain of adding each block, in units of L/2 nats. A second eigenvalue
/// counts only above `rank_price`. Returns the highest.
inline double write_gain_bounds(View bounds, const ConstView table, double noise, double ridge,
                                double rank_price) {
  double* out = bounds.data();
  Pack highest = 0;
  for (Index first = 0, rows = bounds.rows(); first < rows; first += kPanel) {
    NCBSBL_UNROLL
    for (const Roots& roots : roots_at(table, first, ridge)) {
      // λ - 1 = x / d, and λ - 1 - log λ ≤ (λ - 1)² / (λ + 1). One division serves both roots.
      const Pack d = noise * roots.volume;
      const Pack x1 = larger(roots.middle - d + roots.radius, 0);
      const Pack x2 = larger(roots.middle - d - roots.radius, 0);
      const Pack common = 1 / (d * (2 * d + x1) * (2 * d + x2));
      const Pack bound =
          x1 * x1 * (2 * d + x2) * common + larger(x2 * x2 * (2 * d + x1) * common - rank_price, 0);
      store(out, bound);
      highest = larger(highest, bound);
      out += kLanes;
    }
  }
  return largest_of(highest);
}

/// Whether, at every point, the roots of det(W - λS) = 0 are under `first`, and their mean is
/// under `second`. That takes no root or division.
inline bool roots_stay_under(const ConstView& table, double ridge, double first, double second) {
  const auto forms = reading(table);
  const double mean = std::min(first, second);
  Pack least = kInfinity;
  for (Index i = 0, size = table.rows(); i < size; i += kLanes) {
    const auto [volume, middle, product] = determinant_at(forms, i, ridge);
    least = smaller(
        least, smaller(mean * volume - middle, first * (first * volume - 2 * middle) + product));
  }
  return smallest_of(least) > 0;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
