// Eigen's LLT allocates at large sizes, and is slower at small ones; see bench/kernels.cpp.
#pragma once

#include <array>
#include <type_traits>
#include <utility>

#include "engine/linalg/kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Sizes up to this have unrolled code: the parameters of three sources and the noise.
constexpr Index kSmallSize = 10;

/// Calls `work(size)`, with a small size as a constant, so that its loops unroll.
template <Index Size = 0, class Work>
NCBSBL_INLINE auto with_size(Index size, Work work) {
  if constexpr (Size > kSmallSize) {
    return work(size);
  } else {
    if (size == Size) return work(std::integral_constant<Index, Size>());
    return with_size<Size + 1>(size, work);
  }
}

/// Overwrites the lower triangle of `a` with L, and its diagonal with D, and spoils the upper.
/// False if a pivot is not positive, or if `stops_before(multiplications)` says so. `row` is
/// scratch of the same length.
template <class Stops>
bool factor_in_place(View a, VectorView inverse_pivots, VectorView row, Stops stops_before) {
  const Index size = a.rows();
  const auto l = writing(a);
  double* const weights = row.data();
  for (Index k = 0; k < size; ++k) {
    if (stops_before((size - k) * k)) return false;
    // Column k loses the columns before it, weighted by its own row of L·D.
    const Index top = k / kPadding * kPadding;
    for (Index j = 0; j < k; ++j) weights[j] = l.column(j)[k] * l.column(j)[j];
    multiply(a.block(top, k, size - top, 1), a.block(top, 0, size - top, k), row.head(k),
             Mode::subtract);
    double* const column = l.column(k);
    const double pivot = column[k];
    if (!(pivot > 0)) return false;
    const double inverse = inverse_pivots[k] = 1 / pivot;
    const Pack diagonal = splat(static_cast<double>(k));
    for (Index i = top; i < size; i += kLanes) {
      const Pack place = Pack::lane_numbers() + static_cast<double>(i);
      store(column + i, where_less(diagonal, place, inverse * load(column + i), splat(0)));
    }
    column[k] = pivot;
  }
  return true;
}

/// A = L D Lᵀ, of a symmetric positive definite matrix.
class Cholesky {
 public:
  NCBSBL_NOINLINE explicit Cholesky(Index capacity)
      : lower_(capacity, capacity),
        weighted_(capacity, capacity),
        inverse_pivots_(capacity),
        row_(capacity) {}

  /// Factors a + diag(extra(i)), from the lower triangle of `a`.
  template <class Extra>
  bool factor(const ConstView& a, Extra extra) {
    eigen_assert(a.rows() == a.cols());
    size_ = a.rows();
    for (Index j = 0; j < size_; ++j) inverse_pivots_[j] = a(j, j) + extra(j);
    return factor_with_diagonal(a);
  }

  /// The same, with the diagonal raised by this share of itself.
  bool factor_with_ridge(const ConstView& a, double share) {
    return factor(a, [&](Index i) { return share * a(i, i); });
  }

  /// The diagonal of D⁻¹.
  [[nodiscard]] ConstVectorView inverse_pivots() const { return inverse_pivots_.head(size_); }

  [[nodiscard]] double log_determinant() const {
    // Pivots are multiplied for as long as they cannot leave the range, which saves logarithms.
    constexpr double kRange = 1e100;
    double total = 0;
    double product = 1;
    for (Index i = 0; i < size_; ++i) {
      product *= inverse_pivots_[i];
      if (product > kRange || product < 1 / kRange) total -= std::log(std::exchange(product, 1));
    }
    return total - std::log(product);
  }

  /// x = A⁻¹ x
  void solve(VectorView vector) const {
    eigen_assert(vector.size() == size_);
    double* __restrict x = vector.data();
    with_size(size_, [&](auto size) {
      forward(x, size);
      for (Index k = size - 1; k >= 0; --k) {
        double value = x[k] * inverse_pivots_[k];
        for (Index i = size - 1; i > k; --i) value -= lower_(i, k) * x[i];
        x[k] = value;
      }
    });
  }

  /// xᵀ A⁻¹ x. Spoils x.
  [[nodiscard]] double inverse_form(VectorView vector) const {
    eigen_assert(vector.size() == size_);
    double* __restrict x = vector.data();
    forward(x, size_);
    double total = 0;
    for (Index k = 0; k < size_; ++k) total += x[k] * x[k] * inverse_pivots_[k];
    return total;
  }

  /// Writes Z = L⁻ᵀ, and A⁻¹ = Z D⁻¹ Zᵀ.
  void invert(View z, View inverse) {
    eigen_assert(z.rows() == size_ && z.cols() == size_ && inverse.size() == z.size());
    with_size(size_, [&](auto size) {
      if constexpr (std::is_same_v<decltype(size), Index>) {
        invert_by_products(z, inverse);
      } else {
        invert_by_entries(z, inverse, size);
      }
    });
  }

 private:
  template <class Size>
  NCBSBL_INLINE void forward(double* __restrict x, Size size) const {
    for (Index k = 0; k < size; ++k) {
      for (Index i = k + 1; i < size; ++i) x[i] -= lower_(i, k) * x[k];
    }
  }

  template <class Size>
  NCBSBL_INLINE void invert_by_entries(View& z, View& inverse, Size size) const {
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0; i < size; ++i) {
        double entry = i == j ? 1 : 0;
        for (Index k = i; k < j; ++k) entry -= lower_(j, k) * z(i, k);
        z(i, j) = entry;
      }
    }
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0; i <= j; ++i) {
        double total = 0;
        for (Index k = j; k < size; ++k) total += z(i, k) * (z(j, k) * inverse_pivots_[k]);
        inverse(i, j) = inverse(j, i) = total;
      }
    }
  }

  void invert_by_products(View& z, View& inverse) {
    z.setIdentity();
    for (Index j = 1; j < size_; ++j) {
      multiply(z.block(0, j, j, 1), z.topLeftCorner(j, j), lower_.block(j, 0, 1, j).transpose(),
               Mode::subtract);
    }
    View weighted = weighted_.topLeftCorner(size_, size_);
    for (Index j = 0; j < size_; ++j) weighted.col(j) = inverse_pivots_[j] * z.col(j);
    multiply(inverse, weighted, z.transpose());
  }

  /// The diagonal is in `inverse_pivots_`.
  [[nodiscard]] bool factor_with_diagonal(const ConstView& a) {
    View l = lower_.topLeftCorner(size_, size_);
    double* pivots = inverse_pivots_.data();
    return with_size(size_, [&](auto size) {
      if constexpr (std::is_same_v<decltype(size), Index>) {
        l = a;
        for (Index j = 0; j < size; ++j) l(j, j) = pivots[j];
        return factor_in_place(l, inverse_pivots_.head(size), row_.head(size),
                               [](Index) { return false; });
      } else {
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
      }
    });
  }

  Matrix lower_;  // L, below its diagonal.
  Matrix weighted_;
  Vector inverse_pivots_;
  Vector row_;
  Index size_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
