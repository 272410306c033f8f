#pragma once

#include "engine/linalg/matrix.hpp"
#include "engine/linalg/wide.hpp"
#include "geometry/cosine_terms.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// `Table::evaluate` at a point in each lane. Each lane mixes its own rows, with Lagrange's
/// weights.
template <class Real>
class TableResponses {
 public:
  using W = Wide<Real>;
  using Complex = WideComplex<Real>;

  explicit TableResponses(const CosineTerms& cosines)
      : table_(cosines.manifold.table),
        terms_(cosines.table<Real>()),
        length_(2 * column_size(table_.sensors())),
        mixed_(3 * W::kSize * length_) {}

  /// Writes the response, and unless `slopes` is null, a column of those for each angle.
  void lay(W azimuth, W elevation, Complex* response, Complex* slopes) const {
    const Weights along = weigh(0, azimuth);
    const bool is_curve = table_.knots[1].count() == 1;
    if (is_curve && slopes == nullptr) {
      for (Index lane = 0; lane < W::kSize; ++lane)
        mix(along, lane, along.first[lane],
            [values = row(lane, 0)](Index n, W value, W /*slope*/) { value.store(values + n); });
    } else if (is_curve) {
      for (Index lane = 0; lane < W::kSize; ++lane)
        mix(along, lane, along.first[lane],
            [values = row(lane, 0), rates = row(lane, 1)](Index n, W value, W slope) {
              value.store(values + n);
              slope.store(rates + n);
            });
    } else {
      mix_levels(along, weigh(1, elevation));
    }
    const Index parts = is_curve ? 2 : 3;
    for (Index part = 0; part < (slopes == nullptr ? 1 : parts); ++part) {
      Complex* out = part == 0 ? response : slopes + (part - 1) * length_ / 2;
      rows_to_lanes(&out->re, 2 * table_.sensors(),
                    [first = row(0, part), step = 3 * length_](Index lane, Index n) {
                      return W::at(first + lane * step + n);
                    });
    }
  }

 private:
  static constexpr Index kKnots = tuning::kStencil;

  /// As `Knots::Stencil`.
  struct Weights {
    std::array<Index, W::kSize> first;
    std::array<W, kKnots> values;
    std::array<W, kKnots> slopes;
  };

  /// A lane's response, or one of its slopes.
  [[nodiscard]] Real* row(Index lane, Index part) const {
    return mixed_.data() + (3 * lane + part) * length_;
  }

  [[nodiscard]] Weights weigh(int axis, W x) const {
    const Knots& knots = table_.knots[axis];
    Weights out;
    W offset;
    for (Index lane = 0; lane < W::kSize; ++lane) {
      out.first[lane] = knots.first_knot(x[lane]);
      offset.set(lane, x[lane] - knots[out.first[lane]]);
    }
    std::array<W, kStencilTerms> stencil;
    rows_to_lanes(stencil.data(), 2 * kKnots, [&](Index lane, Index n) {
      return W::at(terms_.stencils[axis] + out.first[lane] * kStencilTerms + n);
    });
    std::array<W, kKnots> gaps;
    std::array<W, kKnots> used;  // A short table has fewer knots.
    NCBSBL_UNROLL
    for (Index i = 0; i < kKnots; ++i) {
      used[i] = i < knots.stencil_size() ? 1 : 0;
      gaps[i] = i < knots.stencil_size() ? offset - stencil[i] : 1;
    }
    NCBSBL_UNROLL
    for (Index i = 0; i < kKnots; ++i) {
      W value = stencil[kKnots + i];
      W slope = 0;
      NCBSBL_UNROLL
      for (Index j = 0; j < kKnots; ++j) {
        if (j == i) continue;
        slope = fused(slope, gaps[j], used[j] * value);
        value = value * gaps[j];
      }
      out.values[i] = value;
      out.slopes[i] = slope;
    }
    return out;
  }

  /// Calls `use(n, value, slope)` for each register of a lane's mix of the rows from `first`.
  template <class Use>
  NCBSBL_INLINE void mix(const Weights& along, Index lane, Index first, Use use) const {
    const Index length = length_;
    const Real* rows = terms_.rows + first * length;
    std::array<W, kKnots> by_value;
    std::array<W, kKnots> by_slope;
    NCBSBL_UNROLL
    for (Index i = 0; i < kKnots; ++i) {
      by_value[i] = along.values[i][lane];
      by_slope[i] = along.slopes[i][lane];
    }
    for (Index n = 0, end = 2 * table_.sensors(); n < end; n += W::kSize) {
      W value = 0;
      W slope = 0;
      NCBSBL_UNROLL
      for (Index i = 0; i < kKnots; ++i) {
        const W part = W::at(rows + i * length + n);
        value = fused(by_value[i], part, value);
        slope = fused(by_slope[i], part, slope);
      }
      use(n, value, slope);
    }
  }

  void mix_levels(const Weights& along, const Weights& up) const {
    for (Index lane = 0; lane < W::kSize; ++lane) {
      for (Index j = 0; j < table_.knots[1].stencil_size(); ++j) {
        const Index first = (up.first[lane] + j) * table_.knots[0].count() + along.first[lane];
        mix(along, lane, first, [&](Index n, W value, W slope) {
          const auto add = [&](Index part, W weight, W x) {
            Real* sum = row(lane, part) + n;
            fused(weight, x, j == 0 ? 0 : W::at(sum)).store(sum);
          };
          add(0, up.values[j][lane], value);
          add(1, up.values[j][lane], slope);
          add(2, up.slopes[j][lane], value);
        });
      }
    }
  }

  const Table& table_;
  const TableTerms<Real>& terms_;
  Index length_;  // Of a row.
  mutable Buffer<Real> mixed_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
