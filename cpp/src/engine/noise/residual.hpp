#pragma once

#include <optional>

#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The noise, as what is left of a snapshot y after regression on the fitted waveforms w = Fᵀy.
/// That is Πy = y - K w, with K = RF (FᵀRF)⁻¹. Unlike a projection off F, it holds nothing of a
/// source whose steering vector is wrong.
class Residual {
 public:
  Residual(const Moments& moments, Index sensors, Index most_columns)
      : moments_(moments),
        order_(most_columns),
        chosen_(2 * sensors, 2 * most_columns),
        chosen_transposed_(most_columns, chosen_.rows()),
        products_(most_columns, 2 * most_columns),
        gain_(chosen_.rows(), most_columns),
        root_(most_columns, most_columns),
        inverse_(most_columns, most_columns),
        cholesky_(most_columns),
        tile_copy_(chosen_.rows(), kTile),
        rest_(kTile + kPadding, chosen_.rows()),
        waveforms_(kTile, most_columns),
        apart_(kTile, most_columns),
        energies_(kTile),
        distances_(kTile) {}

  /// Regresses on the strongest columns of the fit's F: at most `most` of them, and those
  /// whose λ is above `least_eigenvalue`. It holds until the fit changes.
  void null(const Fitted& p, Index most, double least_eigenvalue = 0) {
    whitened_ = *p.whitened;
    noise_ = p.noise;
    scale_ = moments_.total_weight() / whitened_.sum_unit;
    share_ = 1 / moments_.total_weight();
    choose_columns(p, most, least_eigenvalue);
    const Index k = nulled_;
    suspects_leverage_ = 1 / share_ - static_cast<double>(k) >= tuning::kLeverageFreedom;
    if (k == p.active() && whitened_.removed == nullptr) {
      views_.emplace(Views{p.f, p.gram, p.applied, p.beam_moment});
    } else {
      gather(p);
    }
    const ConstView& moment = views_->moment;
    if (!cholesky_.factor_with_ridge(moment, tuning::kGramRidge)) {
      nulled_ = 0;
      return;
    }
    cholesky_.invert(root_.topLeftCorner(k, k), inverse_.topLeftCorner(k, k));
    multiply(gain_.leftCols(k), applied(), inverse_.topLeftCorner(k, k));
  }

  /// Takes the residual of each part of a run, and then calls `use(done)` with the count of the
  /// snapshots before it.
  template <class Use>
  void take_each(Tiles& tiles, const Input& z, Run run, Use use) {
    if (run.step == 1 && z.snapshots > kTile && tiles.has_rows(z) &&
        !whitened_.whitener->changes_data()) {
      tiles.for_each_in_rows(rest_, z, run, [&](Index count, Index done) {
        regress(count);
        use(done);
      });
      return;
    }
    tiles.for_each(z, run, [&](const ConstView& tile, Index done) {
      take(tile);
      use(done);
    });
  }

  /// Takes the residual of a tile of the frame.
  void take(const ConstView& tile) {
    const Index count = tile.cols();
    const View rest = rest_.topRows(count);
    if (whitened_.whitener->changes_data()) {
      const View tile_copy = tile_copy_.leftCols(count);
      fill(tile_copy, [&](Index i, Index j) -> Pack { return lanes(tile, i, j); });
      whitened_.whitener->whiten_data(tile_copy);
      transpose(rest, tile_copy);
    } else {
      transpose(rest, tile);
    }
    regress(count);
  }

  [[nodiscard]] const WhitenedFrame& whitened() const { return whitened_; }
  [[nodiscard]] Index nulled() const { return nulled_; }
  /// Whether there were more columns than `most`.
  [[nodiscard]] bool is_capped() const { return capped_; }
  /// The dimensions that are left.
  [[nodiscard]] double spare() const { return whitened_.live - static_cast<double>(nulled_); }
  /// The chosen columns of F; FᵀF; RF; and K.
  [[nodiscard]] ConstView f() const { return views().f.leftCols(nulled_); }
  [[nodiscard]] ConstView gram() const { return views().gram.topLeftCorner(nulled_, nulled_); }
  [[nodiscard]] ConstView applied() const { return views().applied.leftCols(nulled_); }
  [[nodiscard]] ConstView gain() const { return gain_.leftCols(nulled_); }

  /// tr ΠRΠᵀ: the mean energy of the residual over the whole frame.
  [[nodiscard]] double mean_energy() const {
    return static_cast<double>(whitened_.size()) - gain().dot(applied());
  }

  // After `take`, with a row for each snapshot:

  /// Πy, and what brings its squares to the units of the whitened frame.
  [[nodiscard]] ConstView rest() const { return rest_.topRows(count_); }
  [[nodiscard]] double scale() const { return scale_; }
  /// Its squared length in those units, as it would be if the regression had not seen the snapshot.
  [[nodiscard]] ConstVectorView distances() const { return distances_.head(count_); }
  /// Over the snapshots: the sum of the squared lengths; and the sum and the largest of the
  /// distances.
  struct Totals {
    double energy = 0;
    double distance = 0;
    double largest = 0;
  };
  [[nodiscard]] const Totals& totals() const { return totals_; }
  /// Fᵀy
  [[nodiscard]] ConstView beams() const { return waveforms_.topLeftCorner(count_, nulled_); }
  /// The waveforms, made uncorrelated; and what brings the squares of one to a mean of 1.
  [[nodiscard]] ConstView waveforms() const { return apart_.topLeftCorner(count_, nulled_); }
  [[nodiscard]] double waveform_scale(Index j) const {
    return scale_ * cholesky_.inverse_pivots()[j];
  }

 private:
  struct Views {
    ConstView f;
    ConstView gram;
    ConstView applied;
    ConstView moment;  // FᵀRF
  };

  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): `null` comes first.
  [[nodiscard]] const Views& views() const { return *views_; }

  void choose_columns(const Fitted& p, Index most, double least_eigenvalue) {
    nulled_ = 0;
    for (Index f = 0; f < p.active(); ++f) {
      if (least_eigenvalue == 0 || p.eigenvalue(f) > least_eigenvalue) order_[nulled_++] = f;
    }
    capped_ = nulled_ > most;
    if (!capped_) return;
    insertion_sort(order_.data(), nulled_,
                   [&](Index a, Index b) { return p.mean_moment(a, a) > p.mean_moment(b, b); });
    nulled_ = most;
  }

  /// The regression is on the frame as it is, with any array error in it.
  void gather(const Fitted& p) {
    const Index k = nulled_;
    const ConstView all = p.f;
    const View f = chosen_.leftCols(k);
    const View applied = chosen_.middleCols(k, k);
    fill(f, [&](Index i, Index j) -> Pack { return lanes(all, i, order_[j]); });
    whitened_.covariance->apply(applied, f);
    transpose(chosen_transposed_.topRows(k), f);
    multiply(products_.topLeftCorner(k, 2 * k), chosen_transposed_.topRows(k),
             chosen_.leftCols(2 * k));
    views_.emplace(Views{f, products_.topLeftCorner(k, k), applied, products_.block(0, k, k, k)});
  }

  /// Turns so many whitened snapshots in `rest_` into their residuals.
  void regress(Index count) {
    count_ = count;
    const View rest = rest_.topRows(count);
    const View waveforms = waveforms_.topLeftCorner(count, nulled_);
    multiply(waveforms, rest, f());
    subtract<0>(rest, waveforms);
    multiply(apart_.topLeftCorner(count, nulled_), waveforms,
             root_.topLeftCorner(nulled_, nulled_));
    measure_distances();
  }

  /// Takes K w from the snapshots, and sums the squares of what is left. A few waveforms stay in
  /// registers for that, and more go through a product first.
  template <int Held>
  void subtract(const View& rest, const ConstView& waveforms) {
    if constexpr (Held < 4) {
      if (nulled_ > Held && nulled_ <= 4) return subtract<Held + 1>(rest, waveforms);
    }
    if (nulled_ > Held) multiply(rest, waveforms, gain().transpose(), Mode::subtract);
    const auto y = writing(rest);
    const auto k = reading(gain_);
    for (Index t = 0, count = count_, size = rest.cols(); t < count; t += kLanes) {
      std::array<Pack, Held> minus;
      NCBSBL_UNROLL
      for (int j = 0; j < Held; ++j) minus[j] = splat(0) - reading(waveforms).at(t, j);
      std::array<Pack, 2> energy = {splat(0), splat(0)};
      for (Index i = 0; i < size; i += 2) {
        NCBSBL_UNROLL
        for (int part = 0; part < 2; ++part) {
          Pack value = y.at(t, i + part);
          NCBSBL_UNROLL
          for (int j = 0; j < Held; ++j)
            value = fused(minus[j], splat(k.column(j)[i + part]), value);
          store(y.column(i + part) + t, value);
          energy[part] = fused(value, value, energy[part]);
        }
      }
      store(&energies_[t], energy[0] + energy[1]);
    }
  }

  // With h a snapshot's leverage, the regression leaves noise 1 - h of its energy. An impulse that
  // the fit took for sources has h near 1. It keeps only (1 - h)² of what is off those sources, and
  // h / (1 - h) measures what is on them. Once it is weighted down, h can pass 1.
  void measure_distances() {
    const double steepness = suspects_leverage_ ? 1 / tuning::kLeastKept : kInfinity;
    const double noise = suspects_leverage_ ? noise_ : 0;
    Pack energies = splat(0);
    Pack distances = splat(0);
    Pack largest = splat(0);
    for (Index t = 0; t < count_; t += kLanes) {
      Pack leverage = splat(0);
      for (Index j = 0; j < nulled_; ++j) {
        leverage += (share_ * waveform_scale(j)) * square(lanes(apart_, t, j));
      }
      const Pack energy = scale_ * lanes(energies_, t, 0);
      const Pack kept = larger(1.0 - leverage, tuning::kGramRidge);
      const Pack again = smaller(kept * steepness, 1.0);
      const Pack left = splat(static_cast<double>(count_ - t));
      const Pack distance =
          first_lanes((energy + noise * leverage * again) / (kept * again), left, splat(0));
      lanes(distances_, t, 0) = distance;
      energies += first_lanes(energy, left, splat(0));
      distances += distance;
      largest = larger(largest, distance);
    }
    totals_ = {sum_of(energies), sum_of(distances), largest_of(largest)};
  }

  const Moments& moments_;
  WhitenedFrame whitened_;
  std::optional<Views> views_;
  Buffer<Index> order_;
  Matrix chosen_;  // [F | RF]
  Matrix chosen_transposed_;
  Matrix products_;
  Matrix gain_;
  Matrix root_;
  Matrix inverse_;
  Cholesky cholesky_;
  Matrix tile_copy_;
  Matrix rest_;
  Matrix waveforms_;
  Matrix apart_;
  Vector energies_;
  Vector distances_;
  Totals totals_;
  Index nulled_ = 0;
  Index count_ = 0;
  double noise_ = 0;
  double scale_ = 1;
  bool capped_ = false;
  bool suspects_leverage_ = false;
  double share_ = 0;  // A snapshot's, in the moments.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
