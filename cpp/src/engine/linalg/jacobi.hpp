// Eigen's own eigensolver allocates for sizes that are not fixed.
#pragma once

#include <Eigen/Jacobi>

#include "engine/linalg/matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Makes the small symmetric matrix `a` diagonal, largest entry first, and applies the same
/// rotations to the columns of `vectors`.
inline void diagonalise(View a, View vectors) {
  constexpr int kMostSweeps = 30;  // Convergence is quadratic, and takes under ten.
  // An entry off the diagonal moves the eigenvalues by its square.
  const auto rotate = [](auto x, auto y, const Eigen::JacobiRotation<double>& by) {
    for (Index i = 0; i < x.size(); ++i) {
      const double first = x[i];
      x[i] = by.c() * first - by.s() * y[i];
      y[i] = by.s() * first + by.c() * y[i];
    }
  };
  bool moved = true;
  for (int sweep = 0; sweep < kMostSweeps && moved; ++sweep) {
    moved = false;
    for (Index j = 1; j < a.cols(); ++j) {
      for (Index i = 0; i < j; ++i) {
        if (!(a(i, j) * a(i, j) > kEpsilon * std::abs(a(i, i) * a(j, j)))) continue;
        Eigen::JacobiRotation<double> by;
        by.makeJacobi(a(i, i), a(i, j), a(j, j));
        rotate(a.col(i), a.col(j), by);
        rotate(a.row(i), a.row(j), by);
        rotate(vectors.col(i), vectors.col(j), by);
        a(i, j) = a(j, i) = 0;
        moved = true;
      }
    }
  }
  for (Index j = 1; j < a.cols(); ++j) {
    for (Index i = j; i > 0 && a(i, i) > a(i - 1, i - 1); --i) {
      std::swap(a(i, i), a(i - 1, i - 1));
      vectors.col(i).swap(vectors.col(i - 1));
    }
  }
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
