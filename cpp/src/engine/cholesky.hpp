#pragma once

#include <type_traits>

#include "kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The parameters of three sources and the noise.
constexpr Index kSmallSize = 10;

/// Calls `work(size)`, with a small size as a constant, so that its loops unroll.
template <Index Size = 1, class Work>
NCBSBL_INLINE auto with_size(Index size, Work work) {
  if constexpr (Size > kSmallSize) {
    return work(size);
  } else {
    if (size == Size) return work(std::integral_constant<Index, Size>());
    return with_size<Size + 1>(size, work);
  }
}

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
  explicit Cholesky(Index capacity) : lower_(capacity, capacity), inverse_pivots_(capacity) {}

  /// Factors a + diag(extra(i)), from the lower triangle of `a`.
  template <class Extra>
  bool factor(View a, Index size, Extra extra) {
    size_ = size;
    for (Index j = 0; j < size; ++j) inverse_pivots_[j] = a(j, j) + extra(j);
    return factor_with_diagonal(a);
  }

  [[nodiscard]] const double* inverse_pivots() const { return inverse_pivots_.data(); }

  /// x = A⁻¹ x
  void solve(double* __restrict x) const {
    const View l = lower_;
    with_size(size_, [&](auto size) {
      forward(l, x, size);
      for (Index k = size - 1; k >= 0; --k) {
        double value = x[k] * inverse_pivots_[k];
        for (Index i = size - 1; i > k; --i) value -= l(i, k) * x[i];
        x[k] = value;
      }
    });
  }

  /// xᵀ A⁻¹ x. Spoils x.
  double inverse_form(double* __restrict x) const {
    const View l = lower_;
    return with_size(size_, [&](auto size) {
      forward(l, x, size);
      double total = 0;
      for (Index k = 0; k < size; ++k) total += x[k] * x[k] * inverse_pivots_[k];
      return total;
    });
  }

  /// Writes Z = L⁻ᵀ, and A⁻¹ = Z D⁻¹ Zᵀ.
  void invert(View z, View inverse) const {
    const View l = lower_;
    const double* weights = inverse_pivots_.data();
    with_size(size_, [&](auto size) {
      for (Index j = 0; j < size; ++j) {
        for (Index i = 0; i < size; ++i) {
          double entry = i == j ? 1 : 0;
          for (Index k = i; k < j; ++k) entry -= l(j, k) * z(i, k);
          z(i, j) = entry;
        }
      }
      for (Index j = 0; j < size; ++j) {
        for (Index i = 0; i <= j; ++i) {
          double total = 0;
          for (Index k = j; k < size; ++k) total += z(i, k) * (z(j, k) * weights[k]);
          inverse(i, j) = inverse(j, i) = total;
        }
      }
    });
  }

 private:
  template <class Size>
  NCBSBL_INLINE static void forward(View l, double* __restrict x, Size size) {
    for (Index k = 0; k < size; ++k) {
      for (Index i = k + 1; i < size; ++i) x[i] -= l(i, k) * x[k];
    }
  }

  /// The diagonal is in `inverse_pivots_`.
  [[nodiscard]] bool factor_with_diagonal(View a) const {
    const View l = lower_;
    double* pivots = inverse_pivots_.data();
    if (size_ > kSmallSize) {
      for (Index j = 0; j < size_; ++j) {
        scale(l.column(j), a.column(j), 1, size_);
        l(j, j) = pivots[j];
      }
      if (!factor_in_place(l, size_, pivots)) return false;
      for (Index j = 0; j < size_; ++j) scale(l.column(j), l.column(j), pivots[j], size_);
      return true;
    }
    return with_size(size_, [&](auto size) {
      std::array<std::array<double, kSmallSize>, kSmallSize> scaled;  // L·D
      bool positive = true;
      for (Index j = 0; j < size; ++j) {
        double pivot = pivots[j];
        for (Index k = 0; k < j; ++k) pivot -= scaled[k][j] * l(j, k);
        positive = positive && pivot > 0;
        const double inverse = pivots[j] = 1 / pivot;
        for (Index i = j + 1; i < size; ++i) {
          double entry = a(i, j);
          for (Index k = 0; k < j; ++k) entry -= scaled[k][j] * l(i, k);
          scaled[j][i] = entry;
          l(i, j) = entry * inverse;
        }
      }
      return positive;
    });
  }

  Matrix lower_;  // L, below its diagonal.
  Buffer<double> inverse_pivots_;
  Index size_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
