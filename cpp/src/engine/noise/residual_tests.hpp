// The residual of a bounded number of a frame's snapshots: a screening test, which every frame
// gets, and a full test, for those with symptoms.
#pragma once

#include "engine/noise/residual.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A few runs of snapshots, spread over a frame. One that is short enough is a single run.
struct Runs {
  Runs() = default;
  Runs(const Input& z, Index most_runs, Index most_length, Index step = 1) {
    const Index available = (z.snapshots - 1) / step + 1;
    const bool whole = available <= most_runs * most_length;
    count = whole ? 1 : most_runs;
    spacing = whole ? 0 : z.snapshots / count;
    first = {whole ? 0 : std::max<Index>(spacing - most_length * step, 0) / 2,
             whole ? available : most_length, step};
  }

  [[nodiscard]] Run operator[](Index i) const {
    return {first.first + i * spacing, first.count, first.step};
  }
  [[nodiscard]] Index snapshots() const { return count * first.count; }
  /// Of snapshots this many steps apart.
  [[nodiscard]] double pairs(Index lag) const {
    return static_cast<double>(count * (first.count - lag));
  }

  Index count = 0;
  Index spacing = 0;
  Run first;
};

/// The sum of z(t + lag) z*(t) over the rows t of `x`, and over its pairs of columns (re, im). It
/// reads a register past the last row.
inline Vec2 lagged_product(const ConstView x, Index lag) {
  const Pack place = lane_numbers();
  const auto z = reading(x);
  const Pack zero = splat(0);
  Pack real = zero;
  Pack imaginary = zero;
  for (Index t = 0; t + lag < x.rows(); t += kLanes) {
    std::array<Pack, 4> sums = {zero, zero, zero, zero};
    for (Index i = 0; i < x.cols(); i += 2) {
      const Pack re = z.at(t, i);
      const Pack im = z.at(t, i + 1);
      const Pack later_re = z.at(t + lag, i);
      const Pack later_im = z.at(t + lag, i + 1);
      sums = {fused(later_re, re, sums[0]), fused(later_im, im, sums[1]),
              fused(later_im, re, sums[2]), fused(later_re, im, sums[3])};
    }
    const Pack left = splat(static_cast<double>(x.rows() - lag - t));
    real = real + where_less(load(place.data()), left, sums[0] + sums[1], zero);
    imaginary = imaginary + where_less(load(place.data()), left, sums[2] - sums[3], zero);
  }
  return {sum_of(real), sum_of(imaginary)};
}

/// Sums over a few short runs, in the units of the whitened frame.
struct ScreeningTest {
  Runs runs;
  double energy = 0;
  Vec2 lagged;  ///< At a lag of one.
  double distances = 0;
  double largest_distance = 0;
  bool typical = true;  ///< Whether every mix of the waveforms has a fair share of its power here.
  double constant_share = 0;  ///< Of a constant, that the waveforms explain here.
};

/// `scratch` has a row for each waveform, and three columns more than rows.
inline ScreeningTest screen(const Input& z, Tiles& tiles, Residual& residual, View scratch) {
  static_assert(tuning::kScreeningRuns * tuning::kScreeningLength <= kTile,
                "a run must fit a tile");
  ScreeningTest screening;
  screening.runs = Runs(z, tuning::kScreeningRuns, tuning::kScreeningLength);
  const Index k = residual.nulled();
  const bool partial = screening.runs.count > 1;
  View sums = scratch.topLeftCorner(k, 1);
  View gram = scratch.block(0, 3, k, partial ? k : 0);
  clear(sums);
  clear(gram);
  for (Index run = 0; run < screening.runs.count; ++run) {
    tiles.for_each(z, screening.runs[run], [&](const ConstView& tile, Index /*done*/) {
      residual.take(tile);
      const Vec2 lagged = lagged_product(residual.rest(), 1);
      screening.lagged.x += residual.scale() * lagged.x;
      screening.lagged.y += residual.scale() * lagged.y;
      screening.energy += residual.energies().sum();
      screening.distances += residual.distances().sum();
      screening.largest_distance =
          std::max(screening.largest_distance, residual.distances().maxCoeff());
      const ConstView waveforms = residual.waveforms();
      for (Index j = 0; j < k; ++j) {
        sums(j, 0) += waveforms.col(j).sum();
        for (Index i = j; i < k && partial; ++i)
          gram(i, j) += waveforms.col(i).dot(waveforms.col(j));
      }
    });
  }
  const double weight = 1 / static_cast<double>(screening.runs.snapshots());
  for (Index j = 0; j < residual.nulled(); ++j) {
    const double scale = weight * residual.waveform_scale(j);
    screening.constant_share += scale * weight * sums(j, 0) * sums(j, 0);
    if (partial) gram(j, j) -= tuning::kPlainShare / scale;
  }
  screening.typical =
      !partial || factor_in_place(gram, {scratch.col(1).data(), k}, {scratch.col(2).data(), k},
                                  [](Index) { return false; });
  return screening;
}

/// Keeps the distances of a few long runs, and their residual in the first channels.
class FullTest {
 public:
  static constexpr Index kMost = tuning::kFullTestRuns * tuning::kFullTestLength;

  explicit FullTest(Index sensors)
      : probes_(kMost + kPadding, 2 * std::min(sensors, tuning::kColourChannels)),
        distances_(kMost) {}

  void take(const Input& z, Tiles& tiles, Residual& residual, Index step = 1) {
    runs_ = Runs(z, tuning::kFullTestRuns, tuning::kFullTestLength, step);
    for (Index run = 0; run < runs_.count; ++run) {
      tiles.for_each(z, runs_[run], [&](const ConstView& tile, Index done) {
        const Index row = run * runs_.first.count + done;
        residual.take(tile);
        probes_.middleRows(row, tile.cols()) =
            std::sqrt(residual.scale()) * residual.rest().leftCols(probes_.cols());
        distances_.segment(row, tile.cols()) = residual.distances();
      });
    }
  }

  /// Multiplies each snapshot's probes by the root of `weight(distance)`.
  template <class Weight>
  void weigh(Weight weight) {
    for (Index t = 0; t < runs_.snapshots(); ++t)
      probes_.row(t) *= std::sqrt(weight(distances_[t]));
  }

  [[nodiscard]] const Runs& runs() const { return runs_; }
  [[nodiscard]] ConstVectorView distances() const { return distances_.first(runs_.snapshots()); }
  [[nodiscard]] Index columns() const { return probes_.cols(); }

  /// `lagged_product`, over all runs.
  [[nodiscard]] Vec2 lagged(Index lag) const {
    Vec2 total;
    for (Index run = 0; run < runs_.count; ++run) {
      const Vec2 part =
          lagged_product(probes_.middleRows(run * runs_.first.count, runs_.first.count), lag);
      total = {total.x + part.x, total.y + part.y};
    }
    return total;
  }

 private:
  Matrix probes_;
  Vector distances_;
  Runs runs_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
