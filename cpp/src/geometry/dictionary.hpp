#pragma once

#include <vector>

#include "common/basics.hpp"
#include "geometry/grid.hpp"
#include "geometry/manifold.hpp"

namespace ncbsbl::detail {

/// Grid points in a panel: three of the widest vector registers.
constexpr Index kPanel = 24;

/// The paper's permuted dictionary V, in real form. Block i is B = [a, j a], each column written as
/// (re, im) pairs. The second column follows from the first, so only a is stored, and the
/// permutation J is no more than this order of indices.
///
/// Points are stored a panel at a time, as a column-major matrix with one row for each point.
class Dictionary {
 public:
  Dictionary(const Manifold& manifold, Grid points);

  Grid grid;
  Index size;
  Index panels;
  /// A uniform line's response is its own conjugate reversed, so half of it is enough.
  bool folded;
  /// Stored entries of a.
  Index depth;
  /// For a uniform line, entries of (cos dω, sin dω), d = 0 to M - 1, with ω the phase step between
  /// sensors. Quadratic forms in a are polynomials in these.
  Index harmonics;
  /// ‖a‖² at each point. The last panel is filled with copies of the last point.
  std::vector<double> energy;

  [[nodiscard]] const double* response_panel(Index panel) const { return start(panel); }
  [[nodiscard]] const double* harmonic_panel(Index panel) const {
    return start(panels) + panel * kPanel * harmonics;
  }

  static double bytes_per_point(const Manifold& manifold);

 private:
  [[nodiscard]] double* start(Index panel) const {
    return static_cast<double*>(memory_.data()) + panel * kPanel * depth;
  }

  Memory memory_;
};

}  // namespace ncbsbl::detail
