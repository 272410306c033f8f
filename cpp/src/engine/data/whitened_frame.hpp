// What a search is given. Nothing that takes a `WhitenedFrame` can change it.
#pragma once

#include <algorithm>
#include <cstdint>

#include "engine/data/moments.hpp"
#include "engine/data/whitener.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The sample covariance R of the whitened frame, scaled to a mean diagonal of 1.
class Covariance {
 public:
  Covariance(Index sensors, Index most_columns, Watch& watch)
      : watch_(watch),
        matrix_(2 * sensors, 2 * sensors),
        blocks_(2 * sensors, 2),
        factor_(2 * sensors, kTile),
        factor_transposed_(kTile, 2 * sensors),
        weights_(kTile, most_columns) {}

  /// Returns what 1 stands for in the sum of `moments`: zero if the frame is silent.
  double make(const Moments& moments, const Whitener& whitener) {
    const Index size = matrix_.rows();
    ++stamp_;
    if (whitener.changes_data()) {
      matrix_ = moments.sum();
      sandwich(matrix_, [&](const View& x) { whitener.whiten_data(x); });
    }
    const ConstView source = whitener.changes_data() ? matrix_ : moments.sum();
    const ConstView blocks = whitener.changes_data() ? blocks_ : moments.blocks();
    const double trace =
        whitener.changes_data() ? write_channel_blocks(blocks_, source) : moments.trace();
    const double mean = trace / static_cast<double>(size);
    if (!(mean > 0)) return 0;
    const double gain = 1 / mean;
    // Both have the same stride, so this is one run.
    eigen_assert(source.outerStride() == matrix_.outerStride());
    const Index entries = size * matrix_.outerStride();
    VectorView(matrix_.data(), entries) = gain * ConstVectorView(source.data(), entries);
    fill(blocks_, [&](Index i, Index j) -> Pack { return gain * lanes(blocks, i, j); });
    // With few snapshots, R x is quicker as Y (Yᵀ x).
    rank_ = 3 * moments.factor().cols() < size ? moments.factor().cols() : 0;
    if (rank_ > 0) {
      View factor = factor_.leftCols(rank_);
      factor = std::sqrt(gain) * moments.factor();
      whitener.whiten_data(factor);
      transpose(factor_transposed_.topRows(rank_), factor);
    }
    return mean;
  }

  [[nodiscard]] ConstView matrix() const { return matrix_; }
  /// The table of its channels' blocks.
  [[nodiscard]] ConstView blocks() const { return blocks_; }
  /// It changes whenever the matrix does.
  [[nodiscard]] std::uint64_t stamp() const { return stamp_; }

  /// out = R x
  void apply(const View& out, const ConstView& x) const {
    if (rank_ > 0) {
      const View weights = weights_.topLeftCorner(rank_, x.cols());
      multiply(weights, factor_transposed_.topRows(rank_), x);
      multiply(out, factor_.leftCols(rank_), weights);
    } else {
      multiply_watched(out, matrix_, x, watch_);
    }
  }

 private:
  Watch& watch_;
  Matrix matrix_;
  Matrix blocks_;
  Matrix factor_;  // Y, with R = Y Yᵀ.
  Matrix factor_transposed_;
  mutable Matrix weights_;
  Index rank_ = 0;
  std::uint64_t stamp_ = 0;
};

/// The part a bᵀ + b aᵀ of R that is put down to array error. a and b have a column for each
/// waveform that it copies.
class ArrayError {
 public:
  ArrayError(Index sensors, Index most_columns)
      : pairs_(2 * sensors, 2 * most_columns),
        swapped_(2 * most_columns, 2 * sensors),
        weights_(2 * most_columns, most_columns) {}

  /// Its power over the noise's, if that is significant; or zero.
  double level = 0;
  /// The largest `Misfit::ratio` that it has shown. Removing it does not make the model right.
  double ratio = 1;

  void clear() {
    columns_ = 0;
    level = 0;
    ratio = 1;
  }
  void set(const ConstView& a, const ConstView& b) {
    columns_ = a.cols();
    pairs_.leftCols(columns_) = a;
    pairs_.middleCols(columns_, columns_) = b;
    for (Index j = 0; j < 2 * columns_; ++j) {
      for (Index i = 0; i < a.rows(); ++i)
        swapped_((j + columns_) % (2 * columns_), i) = pairs_(i, j);
    }
  }

  [[nodiscard]] Index columns() const { return columns_; }
  [[nodiscard]] ConstView a() const { return pairs_.leftCols(columns_); }
  [[nodiscard]] ConstView b() const { return pairs_.middleCols(columns_, columns_); }
  [[nodiscard]] double trace() const { return 2 * a().dot(b()); }

  /// out -= (a bᵀ + b aᵀ) x
  void subtract(const View& out, const ConstView& x) const {
    const View weights = weights_.topLeftCorner(2 * columns_, x.cols());
    multiply(weights, swapped_.topRows(2 * columns_), x);
    multiply(out, pairs_.leftCols(2 * columns_), weights, Mode::subtract);
  }

 private:
  Matrix pairs_;    // [a b]
  Matrix swapped_;  // [b a]ᵀ
  mutable Matrix weights_;
  Index columns_ = 0;
};

/// All that a search knows of a frame. It points to its matrices, so it is cheap to copy.
struct WhitenedFrame {
  const Covariance* covariance = nullptr;
  const Whitener* whitener = nullptr;
  const ArrayError* removed = nullptr;  ///< What is taken from the covariance, if anything.
  double trace = 0;                     ///< Of R.
  double live = 0;                      ///< The dimensions of the data: 2M, less the dead ones.
  double snapshots = 0;    ///< L, or the independent snapshots that the frame is worth.
  double unit = 0;         ///< The caller's power that 1 stands for.
  double sum_unit = 0;     ///< The same, as a part of the frame's `Moments::sum`.
  double given_noise = 0;  ///< In one real dimension; zero if it is to be learned.
  Index given_count = 0;   ///< Of sources in the region; zero if it is to be found.
  /// What chance gains, over what it would in white noise. A background capture has sampling error
  /// of its own, which looks the same in every snapshot.
  double dispersion = 1;
  /// The eigenvalue λ of a beam on noise alone. Whitening by a sample leans toward that sample's
  /// gaps.
  double bias = 1;

  [[nodiscard]] Index size() const { return covariance->matrix().rows(); }
  /// What the snapshots are worth in a test against chance.
  [[nodiscard]] double tested_snapshots() const { return snapshots / dispersion; }

  /// out = R x
  void apply(const View& out, const ConstView& x) const {
    covariance->apply(out, x);
    if (removed != nullptr) removed->subtract(out, x);
  }

  /// The same frame without this array error. Measuring it used up one snapshot for each waveform.
  [[nodiscard]] WhitenedFrame without(const ArrayError& error) const {
    if (error.columns() == 0) return *this;
    WhitenedFrame rest = *this;
    rest.removed = &error;
    rest.trace -= error.trace();
    rest.snapshots -= static_cast<double>(error.columns());
    rest.given_noise *= rest.snapshots / snapshots;
    return rest;
  }

  /// The same frame, with this noise power in the caller's units; zero to learn it.
  [[nodiscard]] WhitenedFrame with_noise(double power) const {
    WhitenedFrame other = *this;
    other.given_noise =
        power > 0 ? std::clamp(power / 2 / unit, tuning::kNoiseFloor, tuning::kMostNoise) : 0;
    return other;
  }
};

/// Whitens a frame into `covariance`. The whitened frame lasts until that or the whitener changes.
inline WhitenedFrame whiten_frame(const Moments& moments, const Whitener& whitener,
                                  Covariance& covariance) {
  const double mean = covariance.make(moments, whitener);
  WhitenedFrame whitened;
  whitened.covariance = &covariance;
  whitened.whitener = &whitener;
  whitened.trace = mean > 0 ? static_cast<double>(whitened.size()) : 0;
  whitened.live = static_cast<double>(whitener.live());
  whitened.snapshots = moments.snapshots();
  whitened.sum_unit = mean;
  whitened.unit = moments.power_of(mean);
  return whitened;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
