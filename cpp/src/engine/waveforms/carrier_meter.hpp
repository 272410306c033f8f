#pragma once

#include "engine/search/describe.hpp"
#include "engine/waveforms/cyclic_frequency.hpp"
#include "engine/waveforms/excerpt.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Measures the carriers of sources on their signals. Each is found in the excerpt, and a longer
/// frame is then read once more, to follow them through it.
class CarrierMeter {
 public:
  /// `series` has two columns for each of the carriers that are followed together.
  CarrierMeter(Excerpt& excerpt, const View& series, CyclicFrequency& cyclic, Tiles& tiles,
               Index sensors)
      : excerpt_(excerpt),
        series_(series),
        cyclic_(cyclic),
        tiles_(tiles),
        found_(series.cols() / 2),
        filters_(series.cols(), 2 * sensors),
        outputs_(series.cols(), kTile) {}

  /// Gives a carrier to each source that lacks one, if its signal shows one. `filters` has two
  /// columns for each, and the frame is worth so many snapshots.
  void measure(Description* sources, Index count, const ConstView& filters, const Frame& frame,
               double snapshots) {
    Index waiting = 0;
    for (Index i = 0; i < count; ++i) {
      Carrier& carrier = sources[i].block.carrier;
      if (!std::isnan(carrier.offset) || first_path(sources, i) < i) continue;
      const ConstView filter = filters.middleCols(2 * i, 2);
      const Series s = listen(filter, frame);
      carrier = cyclic_.carrier(s, snapshots * excerpt_.share(), excerpt_.is_whole());
      if (std::isnan(carrier.offset) || excerpt_.is_whole()) continue;
      for (Index i = 0; i < filter.rows(); ++i)
        put(filters_, 2 * waiting, i, Vec2{filter(i, 0), filter(i, 1)});
      found_[waiting++] = {&carrier, {}, 0};
      if (2 * waiting == series_.cols()) follow(std::exchange(waiting, 0), frame, snapshots);
    }
    if (waiting > 0) follow(waiting, frame, snapshots);
    // The first path of a waveform comes last, since the others start from what it measured.
    for (Index i = count - 1; i >= 0; --i) {
      const Description& first = sources[first_path(sources, i)];
      Carrier& carrier = sources[i].block.carrier;
      if (carrier.offset == 0) continue;
      const Vec2 turn = turned(sources[i].turn, {first.turn.x, -first.turn.y});
      carrier = first.block.carrier;
      carrier.phase_rad = std::remainder(carrier.phase_rad - std::atan2(turn.y, turn.x), kPi);
      carrier.phase_std_rad =
          std::sqrt(carrier.phase_std_rad * carrier.phase_std_rad + sources[i].reference_variance);
    }
  }

  /// Widens the error bars of a fitted carrier by the walk of its phase in a beam.
  void add_walk(Carrier& carrier, const ConstView& beam, const Frame& frame, double snapshots) {
    const Series s = listen(beam, frame);
    CyclicFrequency::add_walk(carrier, s, snapshots * excerpt_.share(), excerpt_.run_length());
  }

 private:
  struct Found {
    Carrier* carrier;
    Complex sum;    // Of the squares in this part of the frame, turned back by the carrier.
    double energy;  // Of the whole signal.
  };

  static Index first_path(const Description* sources, Index i) {
    Index first = 0;
    while (sources[first].place != sources[i].place) ++first;
    return first;
  }

  Series listen(const ConstView& filter, const Frame& frame) {
    excerpt_.read_plain(frame);
    return excerpt_.listen(series_, 0, filter);
  }

  /// With the carrier in hand taken off, the square of a signal changes slowly. So its sums over
  /// parts of the frame are the square of a short signal, whose carrier is what is left to find.
  void follow(Index count, const Frame& frame, double snapshots) {
    const Index part = (frame.length() - 1) / series_.rows() + 1;
    const Index parts = frame.length() / part;
    sum_squares(count, *frame.z, part, parts);
    for (Index k = 0; k < count; ++k) {
      Carrier& carrier = *found_[k].carrier;
      Carrier rest = cyclic_.carrier({series_.topRows(parts), k},
                                     std::min(snapshots, static_cast<double>(parts)), true);
      if (std::isnan(rest.offset)) continue;
      const auto length = static_cast<double>(part);
      const double kept = series_.block(0, 2 * k, parts, 2).squaredNorm() / found_[k].energy;
      rest.phase_rad =
          std::remainder(rest.phase_rad + kPi * rest.offset * (length - 1) / length, kPi);
      rest.offset = std::remainder(carrier.offset + rest.offset / length, 0.5);
      rest.offset_std /= length;
      rest.noncircularity *= kept;
      carrier = rest;
    }
  }

  /// Writes the root of each sum.
  void sum_squares(Index count, const Input& z, Index part, Index parts) {
    series_.leftCols(2 * count).setZero();
    tiles_.for_each(z, {0, part * parts}, [&](const ConstView& tile, Index done) {
      const View outputs = outputs_.topLeftCorner(2 * count, tile.cols());
      multiply(outputs, filters_.topRows(2 * count), tile);
      for (Index k = 0; k < count; ++k) {
        auto& [carrier, sum, energy] = found_[k];
        const Complex step = tone_at(-2 * carrier->offset);
        Complex back = tone_at(-2 * carrier->offset * static_cast<double>(done));
        for (Index t = 0, left = part - done % part; t < tile.cols(); ++t) {
          const Complex s(outputs(2 * k, t), outputs(2 * k + 1, t));
          sum += times(times(s, s), back);
          energy += norm2(s);
          back = times(back, step);
          if (--left > 0) continue;
          const Vec2 axis = ellipse_of({sum.real(), sum.imag(), -sum.real()}).axis;
          const double root = std::sqrt(std::sqrt(norm2(sum)));
          put_row(series_, (done + t) / part, 2 * k, {root * axis.x, root * axis.y});
          sum = 0;
          left = part;
        }
      }
    });
  }

  Excerpt& excerpt_;
  View series_;
  CyclicFrequency& cyclic_;
  Tiles& tiles_;
  Buffer<Found> found_;
  Matrix filters_;  // Two rows for each of those.
  Matrix outputs_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
