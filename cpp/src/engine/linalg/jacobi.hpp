// Eigen's own eigensolver allocates for sizes that are not fixed.
#pragma once

#include <Eigen/Jacobi>

#include "engine/linalg/matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Makes the small symmetric matrix `a` diagonal, largest entry first, and applies the same
/// rotations to the columns of `vectors`.
inline void diagonalise(View a, View vectors) {
  constexpr int kMostSweeps = 30;  // Convergence is quadratic, and takes under ten.
  const auto rotate = [](double& x, double& y, const Eigen::JacobiRotation<double>& by) {
    const double first = x;
    x = by.c() * first - by.s() * y;
    y = by.s() * first + by.c() * y;
  };
  bool moved = true;
  for (int sweep = 0; sweep < kMostSweeps && moved; ++sweep) {
    moved = false;
    for (Index j = 1; j < a.cols(); ++j) {
      for (Index i = 0; i < j; ++i) {
        // An entry off the diagonal moves the eigenvalues by its square.
        if (!(a(i, j) * a(i, j) > kEpsilon * std::abs(a(i, i) * a(j, j)))) continue;
        Eigen::JacobiRotation<double> by;
        by.makeJacobi(a(i, i), a(i, j), a(j, j));
        for (Index k = 0; k < a.rows(); ++k) rotate(a(k, i), a(k, j), by);
        for (Index k = 0; k < a.cols(); ++k) rotate(a(i, k), a(j, k), by);
        for (Index k = 0; k < vectors.rows(); ++k) rotate(vectors(k, i), vectors(k, j), by);
        a(i, j) = a(j, i) = 0;
        moved = true;
      }
    }
  }
  for (Index j = 1; j < a.cols(); ++j) {
    for (Index i = j; i > 0 && a(i, i) > a(i - 1, i - 1); --i) {
      std::swap(a(i, i), a(i - 1, i - 1));
      for (Index k = 0; k < vectors.rows(); ++k) std::swap(vectors(k, i), vectors(k, i - 1));
    }
  }
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
