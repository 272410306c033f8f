#pragma once

#include "engine/data/beams.hpp"
#include "engine/linalg/complex_matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A bounded number of a frame's whitened snapshots, one in each row: all of a short frame, and
/// runs spread over a long one. It is read once, so no later step grows with the frame's length.
class Excerpt {
 public:
  static constexpr Index kRun = tuning::kExcerptRun;

  Excerpt(Index sensors, Tiles& tiles)
      : tiles_(tiles),
        snapshots_(kRun * std::clamp<Index>(tuning::kExcerptValues / (sensors * kRun), 1,
                                            tuning::kExcerptRuns),
                   2 * sensors),
        times_(snapshots_.rows()),
        tile_(2 * sensors, kTile),
        filter_(2 * sensors, 2) {}

  /// `prepare(tile, copy)` whitens a copy of each tile. With `exact`, the frame's covariance is
  /// that of the snapshots so prepared.
  template <class Prepare>
  void read(const Frame& frame, bool exact, Prepare prepare) {
    read_runs(frame, [&](View rows, Run run) {
      tiles_.for_each(*frame.z, run, [&](const ConstView& tile, Index done) {
        View copy = tile_.leftCols(tile.cols());
        copy = frame.scale * tile;
        prepare(tile, copy);
        transpose(rows.middleRows(done, tile.cols()), copy);
      });
    });
    exact_ = exact && is_whole();
    plain_ = false;
  }

  /// Reads the snapshots as they came, unless it holds them already.
  void read_plain(const Frame& frame) {
    if (plain_) return;
    read_runs(frame, [&](const View& rows, Run run) {
      tiles_.read_rows(rows, *frame.z, run.first, frame.scale);
    });
    exact_ = is_whole();
    plain_ = true;
  }

  void clear() {
    length_ = frame_length_ = 0;
    plain_ = false;
  }

  [[nodiscard]] Index capacity() const { return snapshots_.rows(); }
  [[nodiscard]] Index length() const { return length_; }
  [[nodiscard]] bool is_whole() const { return length_ == frame_length_; }
  /// Whether its covariance is the frame's.
  [[nodiscard]] bool is_exact() const { return exact_; }
  /// The rows that follow each other in the frame come in runs of this many.
  [[nodiscard]] Index run_length() const { return is_whole() ? length_ : kRun; }
  /// Of the frame's snapshots.
  [[nodiscard]] double share() const {
    return static_cast<double>(length_) / static_cast<double>(frame_length_);
  }
  [[nodiscard]] ConstView snapshots() const { return snapshots_.topRows(length_); }
  /// From -1 at the start of the frame to 1 at its end.
  [[nodiscard]] const double* times() const { return times_.data(); }
  /// The mean of ‖y‖².
  [[nodiscard]] double energy() const { return energy_; }

  /// Writes filterᴴy as series `index` of `out`.
  Series listen(View out, Index index, const ComplexColumn& filter) {
    write_real_form(filter_, filter);
    return listen(out, index, ConstView(filter_));
  }
  /// The same for a filter in real form.
  [[nodiscard]] Series listen(View out, Index index, const ConstView& filter) const {
    multiply(out.block(0, 2 * index, length_, 2), snapshots(), filter);
    return {out.topRows(length_), index};
  }

 private:
  template <class Read>
  void read_runs(const Frame& frame, Read read) {
    frame_length_ = frame.length();
    length_ = std::min(frame_length_, snapshots_.rows());
    const Index count = run_length();
    const Index spacing = frame_length_ / (length_ / count);
    const double step = 1 / frame.middle();
    for (Index row = 0; row < length_; row += count) {
      const Index first = row / count * spacing + (spacing - count) / 2;
      read(snapshots_.middleRows(row, count), Run{first, count});
      const Pack place = Pack::lane_numbers() + static_cast<double>(first);
      for (Index t = 0; t < count; t += kLanes)
        lanes(times_, row + t, 0) = (place + static_cast<double>(t)) * step - 1;
    }
    snapshots_.middleRows(length_, round_up(length_, kPadding) - length_).setZero();
    energy_ = 0;
    for (Index j = 0; j < snapshots_.cols(); ++j)
      energy_ += snapshots().col(j).squaredNorm() / static_cast<double>(length_);
  }

  Tiles& tiles_;
  Matrix snapshots_;
  Vector times_;
  Matrix tile_;
  Matrix filter_;
  Index length_ = 0;
  Index frame_length_ = 0;
  double energy_ = 0;
  bool exact_ = false;
  bool plain_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
