#pragma once

#include "engine/data/whitened_frame.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A frame's snapshots, for what their covariance does not show.
struct Frame {
  const Input* z = nullptr;
  double scale = 1;  ///< What brings a whitened snapshot to the units of the whitened frame.

  /// Whether there are snapshots, and enough to show how a waveform changes.
  [[nodiscard]] bool is_timed() const {
    return z != nullptr && static_cast<double>(length()) >= tuning::kLeastTestSnapshots;
  }
  [[nodiscard]] Index length() const { return z->snapshots; }
  [[nodiscard]] double middle() const { return static_cast<double>(length() - 1) / 2; }
  /// At most so many snapshots from the middle.
  [[nodiscard]] Run window(Index most) const {
    const Index count = std::min(most, length());
    return {(length() - count) / 2, count};
  }
};

/// The products of a few vectors with each whitened snapshot.
class Beams {
 public:
  Beams(Tiles& tiles, Index sensors, Index most)
      : tiles_(tiles),
        filter_(2 * sensors, most),
        filter_transposed_(most, 2 * sensors),
        by_column_(most, kTile),
        by_row_(kTile, most) {}

  void aim(const ConstView& vectors, const Frame& frame, const Whitener& whitener) {
    count_ = vectors.cols();
    View filter = filter_.leftCols(count_);
    filter = frame.scale * vectors;
    whitener.pull_back_to_data(filter);
    transpose(filter_transposed_.topRows(count_), filter);
  }

  /// Calls `use(outputs, done)` on each part of a run, with a row for each snapshot.
  template <class Use>
  void for_each(const Input& z, Run run, Use use) {
    tiles_.for_each(z, run, [&](const ConstView& tile, Index done) { use(outputs(tile), done); });
  }

 private:
  ConstView outputs(const ConstView& tile) {
    const View by_column = by_column_.topLeftCorner(count_, tile.cols());
    multiply(by_column, filter_transposed_.topRows(count_), tile);
    transpose(by_row_.topLeftCorner(tile.cols(), count_), by_column);
    return by_row_.topLeftCorner(tile.cols(), count_);
  }

  Tiles& tiles_;
  Matrix filter_;
  Matrix filter_transposed_;
  Matrix by_column_;
  Matrix by_row_;
  Index count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
