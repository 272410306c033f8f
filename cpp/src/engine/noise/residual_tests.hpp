// The residual of a bounded number of a frame's snapshots: a screening test, which every frame
// gets, and a full test, for those with symptoms.
#pragma once

#include "engine/linalg/wide.hpp"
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

/// The sum of z(t + lag) z*(t) over the rows t of `z`, and over its pairs of columns (re, im). It
/// reads a register past the last row.
template <class Real>
Vec2 lagged_product(Columnar<const Real> z, Index rows, Index columns, Index lag) {
  using W = Wide<Real>;
  W real = 0;
  W imaginary = 0;
  for (Index t = 0; t + lag < rows; t += W::kSize) {
    std::array<W, 4> sums = {0, 0, 0, 0};
    for (Index i = 0; i < columns; i += 2) {
      const W re = W::at(z.column(i) + t);
      const W im = W::at(z.column(i + 1) + t);
      const W later_re = W::at(z.column(i) + t + lag);
      const W later_im = W::at(z.column(i + 1) + t + lag);
      sums = {fused(later_re, re, sums[0]), fused(later_im, im, sums[1]),
              fused(later_im, re, sums[2]), fused(later_re, im, sums[3])};
    }
    const W left = rows - lag - t;
    real = real + first_lanes(sums[0] + sums[1], left, 0);
    imaginary = imaginary + first_lanes(sums[2] - sums[3], left, 0);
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
inline void screen(ScreeningTest& screening, const Input& z, Tiles& tiles, Residual& residual,
                   View scratch) {
  static_assert(tuning::kScreeningRuns * tuning::kScreeningLength <= kTile,
                "a run must fit a tile");
  screening = kBlank<ScreeningTest>;
  screening.runs = Runs(z, tuning::kScreeningRuns, tuning::kScreeningLength);
  const Index k = residual.nulled();
  const bool partial = screening.runs.count > 1;
  View sums = scratch.topLeftCorner(k, 1);
  View gram = scratch.block(0, 3, k, partial ? k : 0);
  clear(sums);
  clear(gram);
  for (Index run = 0; run < screening.runs.count; ++run) {
    residual.take_each(tiles, z, screening.runs[run], [&](Index /*done*/) {
      const ConstView rest = residual.rest();
      const Vec2 lagged = lagged_product(reading(rest), rest.rows(), rest.cols(), 1);
      screening.lagged.x += residual.scale() * lagged.x;
      screening.lagged.y += residual.scale() * lagged.y;
      screening.energy += residual.totals().energy;
      screening.distances += residual.totals().distance;
      screening.largest_distance = std::max(screening.largest_distance, residual.totals().largest);
      const ConstView waveforms = residual.waveforms();
      for (Index j = 0; j < k; ++j) {
        Pack sum = 0;
        for (Index t = 0; t < waveforms.rows(); t += kLanes)
          sum += first_lanes(lanes(waveforms, t, j), waveforms.rows() - t, 0);
        sums(j, 0) += sum_of(sum);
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
}

/// Keeps the distances of a few long runs, and their residual in the first channels.
class FullTest {
 public:
  static constexpr Index kMost = tuning::kFullTestRuns * tuning::kFullTestLength;

  explicit FullTest(Index sensors)
      : columns_(2 * std::min(sensors, tuning::kColourChannels)),
        probes_(kStride * columns_),
        distances_(kMost) {}

  void take(const Input& z, Tiles& tiles, Residual& residual, Index step = 1) {
    runs_ = Runs(z, tuning::kFullTestRuns, tuning::kFullTestLength, step);
    const double scale = std::sqrt(residual.scale());
    for (Index run = 0; run < runs_.count; ++run) {
      residual.take_each(tiles, z, runs_[run], [&](Index done) {
        const Index row = run * runs_.first.count + done;
        const ConstView rest = residual.rest();
        for (Index j = 0; j < columns_; ++j) {
          const double* from = reading(rest).column(j);
          float* to = &probes_[j * kStride + row];
          const Index count = rest.rows();
          NCBSBL_VECTORISE
          for (Index t = 0; t < count; ++t) to[t] = static_cast<float>(scale * from[t]);
        }
        distances_.segment(row, rest.rows()) = residual.distances();
      });
    }
  }

  /// Multiplies each snapshot's probes by the root of `weight(distance)`.
  template <class Weight>
  void weigh(Weight weight) {
    for (Index t = 0; t < runs_.snapshots(); ++t) {
      const auto root = static_cast<float>(std::sqrt(weight(distances_[t])));
      for (Index j = 0; j < columns_; ++j) probes_[j * kStride + t] *= root;
    }
  }

  [[nodiscard]] const Runs& runs() const { return runs_; }
  [[nodiscard]] ConstVectorView distances() const { return distances_.head(runs_.snapshots()); }
  [[nodiscard]] Index columns() const { return columns_; }

  /// `lagged_product`, over all runs.
  [[nodiscard]] Vec2 lagged(Index lag) const {
    Vec2 total;
    for (Index run = 0; run < runs_.count; ++run) {
      const Vec2 part = lagged_product<float>({&probes_[run * runs_.first.count], kStride},
                                              runs_.first.count, columns_, lag);
      total = {total.x + part.x, total.y + part.y};
    }
    return total;
  }

 private:
  static constexpr Index kStride = kMost + 2 * kPadding;

  Index columns_;
  Buffer<float> probes_;  // A correlation needs few digits.
  Vector distances_;
  Runs runs_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
