#pragma once

#include "engine/paths/whitening.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Finds the two highest beams of the residual in each lane.
template <class Real>
class BeamScan {
 public:
  using W = Wide<Real>;
  using Complex = WideComplex<Real>;
  using Place = typename Responses<Real>::Place;

  /// The energy that a path at a point of the table would take from the residual.
  struct Peak {
    W energy = 0;
    W point = 0;
  };

  BeamScan(const BeamTable& table, Index sensors, bool has_crosstalk)
      : table_(table),
        sensors_(sensors),
        rows_(static_cast<Index>(table.row_end.size())),
        points_(static_cast<Index>(table.points.size())),
        slots_(table.slots),
        row_beams_(2 * kColumns * rows_),
        energies_(points_),
        kept_(has_crosstalk ? 2 * points_ : 0),
        loss_(sensors) {}

  /// The highest, and the highest that is a beam away from that; in the region, if the first is
  /// not. In each lane, beams within `reach` of that lane's `paths` are left out. It spoils the
  /// residual.
  std::array<Peak, 2> run(Complex* residual, Whitening<Real>& whitening, const Place* paths,
                          Index count, W reach) {
    whitening.pull_back(residual);
    correlate(residual, energies_.data());
    if (whitening.changes_responses()) normalise(whitening);
    for (Index k = 0; k < count && largest_of(reach) > 0; ++k) leave_out(scaled(paths[k]), reach);
    const W* energies = energies_.data();
    const Peak best = highest([&](Index i) { return energies[i]; });
    if (dot(table_.axes[2], table_.axes[2]) > 0) return {best, runner_up<3>(best)};
    return {best,
            dot(table_.axes[1], table_.axes[1]) > 0 ? runner_up<2>(best) : runner_up<1>(best)};
  }

 private:
  /// Those of a panel that are summed together. Each takes four registers.
  static constexpr Index kColumns = sizeof(W) == 64 ? 4 : 2;
  /// The rows that are held in registers while they are turned to every height.
  static constexpr Index kRowsAtOnce = 4;

  /// Writes |aᴴx|² / |a|² for each point.
  void correlate(const Complex* x, W* out) {
    Complex* slots = slots_.data();
    const int* slot_of = table_.slot_of.data();
    for (Index s = 0, end = table_.slots; s < end; ++s) slots[s] = {0, 0};
    for (Index m = 0, end = sensors_; m < end; ++m) slots[slot_of[m]] = slots[slot_of[m]] + x[m];
    if (rows_ == 1) {
      sum_row(out);
    } else if (rows_ == 2) {
      sum_columns<2>(out);
    } else {
      sum_columns<kRowsAtOnce>(out);
    }
  }

  /// It holds `Rows` rows, which may be one more than there are, and reads any others from memory.
  template <Index Rows>
  void sum_columns(W* out) {
    const Index columns = table_.panels * BeamTable::kPanel;
    const BeamTable::Beam* beams = table_.beams.data();
    const Index* end = table_.column_end.data();
    const float* across = table_.across.data();
    const Index rows = rows_;
    Index i = 0;
    for (Index column = 0; column < columns; column += kColumns) {
      sum_rows(column);
      for (Index c = 0; c < 2 * kColumns; ++c, ++end) {
        const Complex* parts = row_beams_.data() + c * rows;
        std::array<Complex, Rows> held;
        NCBSBL_UNROLL
        for (Index r = 0; r < Rows; ++r) held[r] = r < rows ? parts[r] : Complex{0, 0};
        // A column's heights are symmetric, so two at a time share their cosines and sines.
        for (Index top = *end - 1; i <= top; ++i, --top) {
          const float* turn = across + 2 * rows * beams[i].height;
          Complex cosines = held[0];  // The others are turned against the first.
          Complex sines{0, 0};
          const auto add = [&](Index r, Complex x) {
            cosines = {fused(turn[2 * r], x.re, cosines.re), fused(turn[2 * r], x.im, cosines.im)};
            sines = {fused(turn[2 * r + 1], x.im, sines.re),
                     fused(turn[2 * r + 1], x.re, sines.im)};
          };
          NCBSBL_UNROLL
          for (Index r = 1; r < Rows; ++r) add(r, held[r]);
          for (Index r = Rows; Rows == kRowsAtOnce && r < rows; ++r) add(r, parts[r]);
          out[top] = beams[top].weight * norm2(cosines - conj(sines));
          out[i] = beams[i].weight * norm2(cosines + conj(sines));
        }
        i = *end;
      }
    }
  }

  /// With one row, each column is one point, or that and its mirror image.
  void sum_row(W* out) {
    constexpr Index kPanel = BeamTable::kPanel;
    const BeamTable::Beam* beams = table_.beams.data();
    const Complex* x = slots_.data();
    const Index points = points_;
    const Index slots = table_.slots;
    for (Index i = 0; i < points && table_.mirrored; i += 2 * kColumns) {
      const float* a = table_.along.data() + table_.place_of(i / 2, 0);
      sum_slots(a, x, slots,
                [&](Index c, Complex beam) { out[i + c] = beams[i + c].weight * norm2(beam); });
    }
    const float* a = table_.along.data();
    for (Index i = 0; i < points && !table_.mirrored; i += kPanel) {
      std::array<Complex, kPanel> sums;
      NCBSBL_UNROLL
      for (Index c = 0; c < kPanel; ++c) sums[c] = {0, 0};
      for (Index s = 0; s < slots; ++s, a += 2 * kPanel) {
        const Complex value = x[s];
        NCBSBL_UNROLL
        for (Index c = 0; c < kPanel; ++c) sums[c].add_inner({a[2 * c], a[2 * c + 1]}, value);
      }
      NCBSBL_UNROLL
      for (Index c = 0; c < kPanel; ++c) {
        if (i + c < points) out[i + c] = beams[i + c].weight * norm2(sums[c]);
      }
    }
  }

  /// Divides by what each lane's whitening leaves of each response's energy.
  void normalise(Whitening<Real>& whitening) {
    const W whole = whitening.mean_square_weight();
    W* kept = kept_.data();
    W* lost = kept + points_;
    for (Index j = 0; j < whitening.columns(); ++j) {
      whitening.write_loss(j, loss_.data());
      correlate(loss_.data(), lost);
      for (Index i = 0; i < points_; ++i) kept[i] = (j == 0 ? whole : kept[i]) - lost[i];
    }
    const W least = 1e-5 * whole;  // Floats know what is left to about this.
    for (Index i = 0; i < points_; ++i)
      energies_[i] = energies_[i] / (whitening.columns() == 0 ? whole : larger(kept[i], least));
  }

  /// Of `energy(i)`. Even and odd points are taken apart, so that neither waits for the other.
  template <class Energy>
  [[nodiscard]] NCBSBL_INLINE Peak highest(Energy energy) const {
    std::array<Peak, 2> best;
    const auto keep = [](Peak& peak, W value, W point) {
      peak = {larger(peak.energy, value), where_less(peak.energy, value, point, peak.point)};
    };
    W point = 0;
    const Index points = points_;
    for (Index i = 0; i + 1 < points; i += 2, point = point + 2) {
      keep(best[0], energy(i), point);
      keep(best[1], energy(i + 1), point);
    }
    keep(best[0], best[1].energy, best[1].point + 1);
    keep(best[0], energy(points - 1), points - 1);
    return best[0];
  }

  /// Each row's beams in `kColumns` columns, and in their mirror images.
  void sum_rows(Index column) {
    const float* a = table_.along.data() + table_.place_of(column, 0);
    const Index* row_end = table_.row_end.data();
    const Complex* x = slots_.data();
    Complex* out = row_beams_.data();
    const Index rows = rows_;
    for (Index r = 0, s = 0; r < rows; s = row_end[r++]) {
      sum_slots(a + 2 * BeamTable::kPanel * s, x + s, row_end[r] - s,
                [&](Index c, Complex beam) { out[c * rows + r] = beam; });
    }
  }

  /// Calls `use(c, beam)` for `kColumns` columns from the one at `a`, each followed by its mirror
  /// image.
  template <class Use>
  static NCBSBL_INLINE void sum_slots(const float* a, const Complex* x, Index slots, Use use) {
    std::array<Complex, kColumns> cosines;
    std::array<Complex, kColumns> sines;
    NCBSBL_UNROLL
    for (Index c = 0; c < kColumns; ++c) cosines[c] = sines[c] = {0, 0};
    for (const Complex* end = x + slots; x != end; ++x, a += 2 * BeamTable::kPanel) {
      const Complex value = *x;
      NCBSBL_UNROLL
      for (Index c = 0; c < kColumns; ++c) {
        const W cosine = a[2 * c];
        const W sine = a[2 * c + 1];
        cosines[c] = {fused(cosine, value.re, cosines[c].re),
                      fused(cosine, value.im, cosines[c].im)};
        sines[c] = {fused(sine, value.re, sines[c].re), fused(sine, value.im, sines[c].im)};
      }
    }
    NCBSBL_UNROLL
    for (Index c = 0; c < kColumns; ++c) {
      use(2 * c, {cosines[c].re + sines[c].im, cosines[c].im - sines[c].re});
      use(2 * c + 1, {cosines[c].re - sines[c].im, cosines[c].im + sines[c].re});
    }
  }

  /// As `BeamTable::Beam::place`.
  [[nodiscard]] std::array<W, 3> scaled(const Place& p) const {
    std::array<W, 3> out;
    for (int d = 0; d < 3; ++d) {
      const Vec3 axis = table_.axes[d];
      out[d] = fused(p.x, axis.x, fused(p.y, axis.y, p.z * axis.z));
    }
    return out;
  }

  /// Along the first `Axes`, plus `sum`.
  template <int Axes = 3>
  static NCBSBL_INLINE W square_gap(const std::array<W, 3>& from, const BeamTable::Beam& beam,
                                    W sum = 0) {
    NCBSBL_UNROLL
    for (int d = 0; d < Axes; ++d) {
      const W gap = from[d] - beam.place[d];
      sum = fused(gap, gap, sum);
    }
    return sum;
  }

  void leave_out(const std::array<W, 3>& from, W reach) {
    for (Index i = 0; i < points_; ++i)
      energies_[i] =
          where_less(square_gap(from, table_.beams.data()[i]), reach * reach, 0, energies_[i]);
  }

  template <int Axes>
  [[nodiscard]] Peak runner_up(const Peak& best) const {
    const BeamTable::Beam* beams = table_.beams.data();
    std::array<W, 3> from{};
    W barred;  // So far below zero, if the best is outside, that no gap makes up for it.
    for (Index lane = 0; lane < W::kSize; ++lane) {
      const BeamTable::Beam& beam = beams[static_cast<Index>(best.point[lane])];
      for (int d = 0; d < Axes; ++d) from[d].set(lane, beam.place[d]);
      barred.set(lane, -1e30 * beam.outside);
    }
    const W* energies = energies_.data();
    return highest([&](Index i) {
      return where_less(tuning::kBeamReach * tuning::kBeamReach,
                        square_gap<Axes>(from, beams[i], barred * beams[i].outside), energies[i],
                        0);
    });
  }

  const BeamTable& table_;
  Index sensors_;
  Index rows_;
  Index points_;
  Buffer<Complex> slots_;
  Buffer<Complex> row_beams_;
  Buffer<W> energies_;
  Buffer<W> kept_;  // And then as many that one column of crosstalk takes.
  Buffer<Complex> loss_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
