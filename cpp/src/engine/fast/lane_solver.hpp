#pragma once

#include "common/tuning.hpp"
#include "engine/linalg/cholesky.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Normal equations of up to `Rows` unknowns, a system in each lane. They are factored as L D Lᵀ a
/// row at a time, so later rows can depend on the solution of the earlier ones.
template <Index Rows>
class LaneSolver {
 public:
  /// An entry of the lower triangle, which `factor` turns into that of L.
  [[nodiscard]] Lanes& entry(Index i, Index j) { return lower_[i][j]; }
  [[nodiscard]] const Lanes& entry(Index i, Index j) const { return lower_[i][j]; }
  [[nodiscard]] Lanes& right(Index i) { return right_[i]; }
  [[nodiscard]] const Lanes& inverse_pivot(Index i) const { return inverse_pivots_[i]; }
  [[nodiscard]] const Lanes& value(Index i) const { return values_[i]; }

  /// Extends the factors, and the forward solve, by these rows.
  void factor(Index first, Index end) {
    for (Index i = first; i < end; ++i)
      with_size<kUnrolledRows>(i, [&](auto row) { factor_row(row); });
  }

  /// The energy that these rows explain, beyond the earlier ones.
  [[nodiscard]] Lanes explained(Index first, Index end) const {
    Lanes total = Lanes::Zero();
    for (Index i = first; i < end; ++i) total += right_[i].square() * inverse_pivots_[i];
    return total;
  }

  /// The back substitution of the system that ends at `end`, down to `first`.
  void solve(Index first, Index end) {
    for (Index i = end - 1; i >= first; --i) {
      Lanes value = right_[i] * inverse_pivots_[i];
      for (Index j = end - 1; j > i; --j) value -= lower_[j][i] * values_[j];
      values_[i] = value;
    }
  }

 private:
  static constexpr Index kUnrolledRows = 14;  // The last of five targets.

  /// Inlined, so that a constant row unrolls its loops.
  NCBSBL_INLINE void factor_row(Index i) {
    std::array<Pack, Rows> scaled;
    const auto pack = [](const Lanes& x) { return load(x.data()); };
    Pack pivot = pack(lower_[i][i]);
    Pack right = pack(right_[i]);
    NCBSBL_UNROLL
    for (Index j = 0; j < i; ++j) {
      Pack value = pack(lower_[i][j]);
      NCBSBL_UNROLL
      for (Index n = 0; n < j; ++n) value = value - scaled[n] * pack(lower_[j][n]);
      scaled[j] = value;
      const Pack factor = value * pack(inverse_pivots_[j]);
      store(lower_[i][j].data(), factor);
      pivot = pivot - value * factor;
      right = right - factor * pack(right_[j]);
    }
    store(right_[i].data(), right);
    store(inverse_pivots_[i].data(), larger(pivot, splat(tuning::kGramRidge) * pack(lower_[i][i])));
    inverse_pivots_[i] = inverse_pivots_[i].inverse();
  }

  std::array<std::array<Lanes, Rows>, Rows> lower_;
  std::array<Lanes, Rows> inverse_pivots_;
  std::array<Lanes, Rows> right_;
  std::array<Lanes, Rows> values_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
