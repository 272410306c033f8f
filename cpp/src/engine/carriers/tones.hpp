#pragma once

#include "common/significance.hpp"
#include "engine/data/beams.hpp"
#include "engine/linalg/fourier.hpp"
#include "engine/model/sharing.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The most snapshots that a choice of carriers sees, from the middle of the frame.
constexpr Index kCarrierWindow = tuning::kTrackingGrowth * tuning::kMostToneSnapshots;

/// Whether the tones of two rates are within one bin of the spectrum of so many snapshots. Rates
/// that differ by half a turn have the same tone.
inline bool share_a_tone(double rate, double other, Index snapshots) {
  return 2 * std::abs(std::remainder(rate - other, 0.5)) * static_cast<double>(snapshots) < 1;
}

/// Finds carriers. A non-circular source puts a tone, at twice its offset, into the products of the
/// beams that hold it. All products are used, since two sources in quadrature cancel in a square.
/// Once the time is up, it finds no more.
class ToneTest {
 public:
  ToneTest(const Manifold& manifold, Tiles& tiles, Budget& budget)
      : manifold_(manifold),
        budget_(budget),
        steering_(manifold),
        filter_(2 * manifold.sensors, 2 * tuning::kMostBeams + 2),
        vectors_(2 * manifold.sensors, 2),
        weights_(2 * tuning::kMostRefitted, 2 * filter_.cols()),
        beams_(tiles, manifold.sensors, filter_.cols()),
        series_(tuning::kMostToneSnapshots, 2 * std::min(tuning::kMostBeams, manifold.sensors)),
        products_(tuning::kMostToneSnapshots, 2 * kLanes),
        fourier_(kMostBins),
        spectrum_(kMostBins),
        nearby_(2 * tuning::kFloorBins),
        pseudo_(tuning::kMostBeams * tuning::kMostBeams) {}

  /// Takes the spectrum of a beam on each member, and on their slopes, up to `most` beams. The
  /// posterior is at a model with these directions, and with circular sources.
  void listen(Members members, Index most, const Model& model, const Posterior& p,
              const Frame& frame, Run run) {
    whitener_ = p.whitened().whitener;
    oversampling_ = 1;
    count_ = 0;
    for (int d = -1; d < manifold_.coordinates; ++d) {
      for (Index k = 0; k < model.count() && count_ < std::min(most, series_.cols() / 2); ++k) {
        if (members.has(k)) add_beam(model[k].point, d);
      }
    }
    aim(p);
    read(frame, run);
    take_spectrum();
  }

  /// Reads a beam on source k, and its slopes less all that they share with any source's beam.
  void listen_for_split(Index k, const Model& model, const Posterior& p, const Frame& frame,
                        Run run) {
    whitener_ = p.whitened().whitener;
    count_ = 0;
    add_beam(model[k].point, -1);
    for (Index l = 0; l < model.count() && count_ + manifold_.coordinates < series_.cols() / 2;
         ++l) {
      if (l != k) add_beam(model[l].point, -1);
    }
    first_slope_ = count_;
    for (int d = 0; d < manifold_.coordinates && count_ < series_.cols() / 2; ++d)
      add_beam(model[k].point, d);
    aim(p);
    read(frame, run);
  }

  /// After that: how far along each slope the tone of this rate comes from. It is the tone in the
  /// beam's product with that slope, in phase with the one in its square. By chance each has a
  /// variance of half the snapshots.
  std::array<double, kMostCoordinates> shift_of(double rate) {
    frequency_ = 2 * rate;
    measure_tone();
    const Vec2 own = pseudo_[0];
    const double scale = static_cast<double>(length_) / std::sqrt(norm2(own) + kEpsilon);
    std::array<double, kMostCoordinates> shift{};
    for (Index j = first_slope_; j < count_; ++j)
      shift[j - first_slope_] =
          scale * (pseudo_[j * count_].x * own.x + pseudo_[j * count_].y * own.y);
    return shift;
  }

  /// Takes the spectrum of the channels themselves, of a small array. `oversampling` snapshots are
  /// worth one.
  void listen_to_channels(const Whitener& whitener, const Frame& frame, Run run,
                          Index oversampling) {
    whitener_ = &whitener;
    oversampling_ = oversampling;
    filter_.setZero();
    count_ = 0;
    for (Index m = 0; m < manifold_.sensors; ++m) {
      if (!whitener.is_dead(m)) filter_.block(2 * m, 2 * count_++, 2, 2).setIdentity();
    }
    read(frame, run);
    take_spectrum();
  }

  /// Moves to the highest tone that is left. False if none stands out.
  bool next() {
    if (count_ == 0 || budget_.is_late()) return false;
    const double highest = spectrum_.head(bins_).maxCoeff();
    Index bin = 0;
    while (bin + 1 < bins_ && spectrum_[bin] < highest) ++bin;
    const auto products = static_cast<double>(count_ * (count_ + 1) / 2);
    const double looks = tuning::kToneLooks * static_cast<double>(length_);
    const double level = products * outlier_level(2 * products, std::max(looks, 1.0));
    if (!(highest > level) || !(highest > level * floor_near(bin) / products)) return false;
    const double before = std::sqrt(at(bin - 1));
    const double after = std::sqrt(at(bin + 1));
    const double curvature = std::max(2 * std::sqrt(highest) - before - after, kEpsilon);
    const double place = static_cast<double>(bin) + (after - before) / (2 * curvature);
    frequency_ = place / static_cast<double>(bins_) - (2 * bin < bins_ ? 0 : 1);
    height_ = highest;
    remove_tone(bin, highest);
    measure_tone();
    return true;
  }

  // Of that tone.

  [[nodiscard]] double height() const { return height_; }
  /// Whether it is more than chance, without the squares of the first `skipped` beams. Noise whose
  /// snapshots are worth 1 / `oversampling` each raises what chance gains by that factor.
  [[nodiscard]] bool is_clear(Index skipped, double oversampling) const {
    double gain = 0;
    for (Index j = skipped; j < count_; ++j) {
      for (Index i = 0; i <= j; ++i) gain += (i < j ? 1 : 0.5) * norm2(pseudo_[i + j * count_]);
    }
    const auto products = static_cast<double>(count_ * (count_ + 1) / 2 - skipped);
    const double looks = static_cast<double>(length_) / oversampling;
    return products > 0 &&
           gain * looks > products * outlier_level(2 * products, std::max(looks, 1.0));
  }
  /// In turns a snapshot.
  [[nodiscard]] double rate() const { return frequency_ / 2; }

  struct Match {
    Component source;
    double strength = 0;  ///< From 0 to 1, for a strictly non-circular source at just that point.
  };

  /// The source at this point that would make the tone. With b its response in the beams, and P the
  /// tone in their products, its mean square is bᴴPb* / ‖b‖⁴.
  [[nodiscard]] Match match(const Point& point) const {
    steering_.lay(vectors_, point, {1, 0}, 0, 1);
    whitener_->whiten_steering(vectors_);
    std::array<Vec2, tuning::kMostBeams> conjugate;
    double energy = 0;
    Vec2 square;
    for (Index j = 0; j < count_; ++j) {
      conjugate[j] = {filter_.col(2 * j).dot(vectors_.col(0)),
                      -filter_.col(2 * j + 1).dot(vectors_.col(0))};
      energy += norm2(conjugate[j]);
      for (Index i = 0; i <= j; ++i) {
        const Vec2 term = turned(pseudo_[i + j * count_], turned(conjugate[i], conjugate[j]));
        square = {square.x + (i < j ? 2 : 1) * term.x, square.y + (i < j ? 2 : 1) * term.y};
      }
    }
    const double strength = std::sqrt(norm2(square)) / energy;
    const Vec2 axis = ellipse_of({square.x, square.y, -square.x}).axis;
    return {{point, {strength / energy, 0, axis}, true, true, rate()}, strength};
  }

 private:
  static constexpr Index kMostBins = 2 * tuning::kMostToneSnapshots;

  void read(const Frame& frame, Run run) {
    length_ = run.count;
    first_time_ = static_cast<double>(run.first) - frame.middle();
    beams_.aim(filter_.leftCols(2 * count_), frame, *whitener_);
    beams_.for_each(*frame.z, run, [&](const ConstView& x, Index done) {
      series_.block(done, 0, x.rows(), x.cols()) = x;
    });
    whiten();
  }

  /// The steering vector x, or its slope along the coordinate d if that is not -1; and j x.
  void add_beam(const Point& point, int d) {
    const Index u = d < 0 ? 2 * count_ : filter_.cols() - 2;
    steering_.lay(filter_, point, {1, 0}, u, u + 1);
    if (d >= 0) steering_.lay_slopes(filter_, point, {1, 0}, u, u + 1, d, 2 * count_, true);
    ++count_;
  }

  /// Turns each of those into s C⁻¹ x.
  void aim(const Posterior& p) {
    const View filter = filter_.leftCols(2 * count_);
    const View along = weights_.topLeftCorner(p.active(), filter.cols());
    const View mixing = weights_.block(0, filter.cols(), p.active(), filter.cols());
    whitener_->whiten_steering(filter);
    multiply(along, p.f_transposed(), filter);
    multiply(mixing, p.sigma(), along);
    multiply(filter, p.f(), mixing, Mode::subtract);
  }

  /// Gram-Schmidt on the complex series, with the filter kept in step. It ends at a beam that holds
  /// nothing new.
  void whiten() {
    const View series = series_.topRows(length_);
    const auto both = [&](auto change) {
      change(series);
      change(View(filter_));
    };
    const auto length = static_cast<double>(length_);
    for (Index j = 0; j < 2 * count_; j += 2) {
      const double whole = series.middleCols(j, 2).squaredNorm();
      for (Index i = 0; i < j; i += 2) {
        const double re =
            (series.col(i).dot(series.col(j)) + series.col(i + 1).dot(series.col(j + 1))) / length;
        const double im =
            (series.col(i).dot(series.col(j + 1)) - series.col(i + 1).dot(series.col(j))) / length;
        both([&](View x) {
          multiply(x.middleCols(j, 2), x.middleCols(i, 2), rotation({re, -im}).view(),
                   Mode::subtract);
        });
      }
      const double own = series.middleCols(j, 2).squaredNorm();
      if (!(own > tuning::kSingular * whole)) {
        count_ = j / 2;
        return;
      }
      both([&](View x) { x.middleCols(j, 2) *= std::sqrt(length / own); });
    }
  }

  /// What a tone would gain at each frequency, in nats. By chance each product gains one.
  void take_spectrum() {
    const Index padding = length_ <= kTile ? 4 : 2;  // Short frames cannot spare any height.
    for (bins_ = 1; bins_ < padding * length_;) bins_ *= 2;
    spectrum_.head(bins_).setZero();
    Pack weights = splat(0);
    Index lane = 0;
    bool first = true;
    for (Index j = 0; j < count_; ++j) {
      for (Index i = 0; i <= j; ++i) {
        write_product(lane, i, j);
        weights[lane++] = (i < j ? 1 : 0.5) / static_cast<double>(length_);
        if (lane < kLanes && i + 1 < count_) continue;
        if (budget_.is_late()) return;
        add_products(weights, lane, first);
        lane = 0;
        first = false;
      }
    }
  }

  void write_product(Index lane, Index i, Index j) {
    const ConstView x = series_;
    for (Index t = 0; t < length_; t += kLanes) {
      const Pack re = lanes(x, t, 2 * i);
      const Pack im = lanes(x, t, 2 * i + 1);
      lanes(products_, t, lane) = re * lanes(x, t, 2 * j) - im * lanes(x, t, 2 * j + 1);
      lanes(products_, t, kLanes + lane) = re * lanes(x, t, 2 * j + 1) + im * lanes(x, t, 2 * j);
    }
  }

  /// Of the first `count` lanes. With `first`, lane 0 is the square of the first beam.
  void add_products(Pack weights, Index count, bool first) {
    for (Index lane = count; lane < kLanes; ++lane) weights[lane] = 0;
    transpose(fourier_.series(length_), products_.topRows(length_));
    const auto length = static_cast<double>(length_);
    // A square with the non-circularity ρ gains -log(1 - ρ²) L / 2. In a short frame a tone needs
    // the rest of that, and this is a bound on it.
    const bool boosted = first && length_ <= kTile;
    fourier_.transform(length_, bins_, [&](Index bin, Pack power) {
      const Pack gains = weights * power;
      spectrum_[bin] += sum_of(gains) + (boosted ? gains[0] * gains[0] / (length - gains[0]) : 0);
    });
  }

  [[nodiscard]] double at(Index bin) const { return spectrum_[(bin + bins_) % bins_]; }

  /// Oversampled signals raise the spectrum of their products around any tone. They fill a hump of
  /// about 2L / `oversampling_` bins, and the neighbours stay in the middle of that.
  double floor_near(Index bin) {
    const Index step = bins_ / length_;
    const Index count = std::clamp<Index>(length_ / (4 * oversampling_), 1, tuning::kFloorBins);
    for (Index i = 0; i < count; ++i) {
      nearby_[2 * i] = at(bin - (i + 2) * step);
      nearby_[2 * i + 1] = at(bin + (i + 2) * step);
    }
    return nth_smallest(nearby_.data(), 2 * count, count / 2);
  }

  /// With its sidelobes, whose amplitude is at most 1 / (L sin πf).
  void remove_tone(Index bin, double height) {
    const auto bins = static_cast<double>(bins_);
    const double sidelobe = std::sqrt(height) / kPi;
    for (Index i = 0; i < bins_; i += kLanes) {
      const Pack gap = abs(Pack::lane_numbers() + static_cast<double>(i - bin));
      const Pack cycles = (smaller(gap, bins - gap) - 0.5) * (static_cast<double>(length_) / bins);
      const Pack left = larger(sqrt(lanes(spectrum_, i, 0)) - sidelobe / cycles, 0);
      lanes(spectrum_, i, 0) = where_less(cycles, splat(1), splat(0), square(left));
    }
  }

  /// The tone's amplitude in each product, with its phase at the middle of the frame.
  void measure_tone() {
    const ConstView series = series_;
    for (Index i = 0; i < count_ * count_; ++i) pseudo_[i] = {};
    for (Index t = 0; t < length_; t += kLanes) {
      const Pack place = Pack::lane_numbers() + static_cast<double>(t);
      const auto [cosine, sine] = phasors(-frequency_ * (place + first_time_));
      const Pack weight = smaller(larger(static_cast<double>(length_) - place, 0.0), 1.0) /
                          static_cast<double>(length_);
      for (Index j = 0; j < count_; ++j) {
        const Pack re =
            weight * (cosine * lanes(series, t, 2 * j) - sine * lanes(series, t, 2 * j + 1));
        const Pack im =
            weight * (cosine * lanes(series, t, 2 * j + 1) + sine * lanes(series, t, 2 * j));
        for (Index i = 0; i <= j; ++i) {
          pseudo_[i + j * count_].x +=
              sum_of(re * lanes(series, t, 2 * i) - im * lanes(series, t, 2 * i + 1));
          pseudo_[i + j * count_].y +=
              sum_of(re * lanes(series, t, 2 * i + 1) + im * lanes(series, t, 2 * i));
        }
      }
    }
  }

  const Manifold& manifold_;
  Budget& budget_;
  const Whitener* whitener_ = nullptr;
  mutable Steering steering_;
  Matrix filter_;  // Two columns for each beam, and two of scratch.
  mutable Matrix vectors_;
  Matrix weights_;
  Beams beams_;
  Matrix series_;
  Matrix products_;
  Fourier fourier_;
  Vector spectrum_;
  Vector nearby_;
  Buffer<Vec2> pseudo_;
  Index count_ = 0;  // Of beams.
  Index first_slope_ = 0;
  Index length_ = 0;
  Index oversampling_ = 1;
  Index bins_ = 0;
  double first_time_ = 0;
  double frequency_ = 0;
  double height_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
