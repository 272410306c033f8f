#pragma once

#include <cmath>

#include "kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Overwrites the lower triangle of `a` with L·D, and spoils the upper. False if a pivot is not
/// positive.
inline bool factor_in_place(View a, Index size, double* inverse_pivots) {
  for (Index k = 0; k < size; ++k) {
    if (!(a(k, k) > 0)) return false;
    const double inverse = inverse_pivots[k] = 1 / a(k, k);
    for (Index j = k + 1; j < size; ++j) {
      const Index top = j / kLanes * kLanes;
      add_scaled(&a(top, j), &a(top, k), -a(j, k) * inverse, size - top);
    }
  }
  return true;
}

/// A = L D Lᵀ, of a symmetric positive definite matrix.
class Cholesky {
 public:
  explicit Cholesky(Index capacity) : factors_(capacity, capacity), inverse_pivots_(capacity) {}

  /// Factors a + diag(extra(i)), from the lower triangle of `a`.
  template <class Extra>
  bool factor(View a, Index size, Extra extra) {
    size_ = size;
    for (Index j = 0; j < size; ++j) {
      const Index top = j / kLanes * kLanes;
      scale(&factors_(top, j), &a(top, j), 1, size - top);
      factors_(j, j) += extra(j);
    }
    return factor_in_place(factors_, size, inverse_pivots_.data());
  }

  [[nodiscard]] const double* inverse_pivots() const { return inverse_pivots_.data(); }

  /// x = A⁻¹ x
  void solve(double* x) const {
    forward(x, 0);
    for (Index k = size_ - 1; k >= 0; --k) {
      double value = x[k];
      for (Index i = size_ - 1; i > k; --i) value -= factors_(i, k) * x[i];
      x[k] = value * inverse_pivots_[k];
    }
  }

  /// xᵀ A⁻¹ x, for an x that is zero before `first`. Spoils x.
  double inverse_form(double* x, Index first) const {
    forward(x, first);
    double total = 0;
    for (Index k = first; k < size_; ++k) total += x[k] * x[k] * inverse_pivots_[k];
    return total;
  }

  /// Writes Z = L⁻ᵀ, and A⁻¹ = Z D⁻¹ Zᵀ.
  void invert(View z, View inverse) const {
    for (Index j = 0; j < size_; ++j) {
      for (Index i = 0; i < size_; ++i) z(i, j) = i == j ? 1 : 0;
      for (Index k = 0; k < j; ++k) {
        const double entry = factors_(j, k) * inverse_pivots_[k];
        for (Index i = 0; i <= k; ++i) z(i, j) -= entry * z(i, k);
      }
    }
    for (Index j = 0; j < size_; ++j) {
      for (Index i = 0; i <= j; ++i) {
        double total = 0;
        for (Index k = j; k < size_; ++k) total += z(i, k) * z(j, k) * inverse_pivots_[k];
        inverse(i, j) = inverse(j, i) = total;
      }
    }
  }

 private:
  void forward(double* x, Index first) const {
    for (Index k = first; k < size_; ++k) {
      const double value = x[k] * inverse_pivots_[k];
      for (Index i = k + 1; i < size_; ++i) x[i] -= factors_(i, k) * value;
    }
  }

  Matrix factors_;
  Buffer<double> inverse_pivots_;
  Index size_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
