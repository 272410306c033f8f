#pragma once

#include "common/tuning/symbols.hpp"
#include "engine/data/beams.hpp"
#include "engine/data/complex_whitener.hpp"
#include "engine/model/steering.hpp"
#include "engine/symbols/senders.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The whitened responses of some senders and their slopes, and the products of those vectors with
/// each other and with a frame's snapshots. Vector k is the response of sender k.
class SenderBeams {
 public:
  SenderBeams(const Manifold& manifold, Index capacity, Tiles& tiles)
      : coordinates_(manifold.coordinates),
        tiles_(tiles),
        steering_(manifold),
        whitener_(manifold.sensors),
        rests_(2 * manifold.sensors, 2 * capacity),
        vectors_(rests_.rows(), rests_.cols() * (1 + coordinates_)),
        transposed_(vectors_.cols(), vectors_.rows()),
        gram_(vectors_.cols(), vectors_.cols()),
        rows_(tuning::kSymbolSnapshots, rests_.rows()),
        beams_(rows_.rows(), vectors_.cols()) {}

  void start(const Frame& frame, const Whitener& whitener) {
    whitener_.look_at(whitener);
    read_from(frame);
    has_rests_ = false;
  }

  void read_from(const Frame& frame) {
    frame_ = frame;
    held_ = {};
  }
  [[nodiscard]] const Frame& frame() const { return frame_; }

  /// Gives a sender's seed this whitened signature, over `gain`. What that has beside the response
  /// is echoes and array error, which stay as they are while the direction moves.
  void set_signature(const Sender& sender, const ComplexColumn& signature, Complex gain) {
    const View response = vectors_.leftCols(2);
    steering_.lay(response, sender.path.point, {1, 0}, 0, 1);
    whitener_.whiten_steering(response);
    as_complex(response, 0) *= -1;
    as_complex(response, 0) += (std::conj(gain) / norm2(gain)) * signature;
    write_real_form(rests_.middleCols(2 * sender.seed, 2), as_complex(response, 0));
    has_rests_ = true;
  }

  void aim(const Senders& senders) {
    count_ = senders.count();
    View vectors = vectors_.leftCols(2 * count_ * (1 + coordinates_));
    for (Index k = 0; k < count_; ++k) {
      const Point& point = senders[k].path.point;
      steering_.lay(vectors, point, {1, 0}, 2 * k, 2 * k + 1);
      for (int d = 0; d < coordinates_; ++d)
        steering_.lay_slopes(vectors, point, {1, 0}, 2 * k, 2 * k + 1, d, 2 * slope(k, d), true);
    }
    whitener_.whiten_steering(vectors);
    for (Index k = 0; k < count_ && has_rests_; ++k)
      vectors.middleCols(2 * k, 2) += rests_.middleCols(2 * senders[k].seed, 2);
    const Index size = vectors.cols();
    transpose(transposed_.topRows(size), vectors);
    multiply(gram_.topLeftCorner(size, size), transposed_.topRows(size), vectors);
    whitener_.pull_back_to_data(vectors);
  }

  /// The vector that is the slope of response k along a coordinate.
  [[nodiscard]] Index slope(Index k, int coordinate) const { return (1 + coordinate) * count_ + k; }
  /// pᴴq
  [[nodiscard]] Complex product(Index p, Index q) const {
    return {gram_(2 * p, 2 * q), gram_(2 * p + 1, 2 * q)};
  }
  [[nodiscard]] double energy(Index k) const { return gram_(2 * k, 2 * k); }
  /// The share of their energy that two responses have in common.
  [[nodiscard]] double overlap(Index k, Index l) const {
    return norm2(product(k, l)) / (energy(k) * energy(l));
  }
  /// Of the responses, in real form.
  [[nodiscard]] ConstView gram() const { return gram_.topLeftCorner(2 * count_, 2 * count_); }

  /// Calls `use(beams, first)` on each part of a run. `beams` has a row for each snapshot from
  /// `first` on, and a series for each vector; `use` returns whether to go on. A run of one part is
  /// read only once.
  template <class Use>
  void for_each(Run run, Use use) {
    const Index size = 2 * count_ * (1 + coordinates_);
    for (Index done = 0; done < run.count; done += rows_.rows()) {
      const Run part{run.first + done, std::min(rows_.rows(), run.count - done)};
      const Index padded = round_up(part.count, kLanes);
      if (part.first != held_.first || part.count != held_.count) {
        tiles_.read_rows(rows_.topRows(part.count), *frame_.z, part.first, frame_.scale);
        rows_.middleRows(part.count, padded - part.count).setZero();
        held_ = part;
      }
      multiply(beams_.topLeftCorner(padded, size), rows_.topRows(padded), vectors_.leftCols(size));
      if (!use(View(beams_.topLeftCorner(part.count, size)), part.first)) return;
    }
  }

 private:
  int coordinates_;
  Tiles& tiles_;
  Steering steering_;
  ComplexWhitener whitener_;
  Matrix rests_;  // In real form, by seed.
  Matrix vectors_;
  Matrix transposed_;
  Matrix gram_;
  Matrix rows_;
  Matrix beams_;
  Frame frame_;
  Run held_;  // The snapshots in `rows_`.
  Index count_ = 0;
  bool has_rests_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
