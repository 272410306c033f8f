#pragma once

#include "common/significance.hpp"
#include "engine/carriers/white_beams.hpp"
#include "engine/linalg/fourier.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Whether the tones of two rates are within one bin of the spectrum of so many snapshots. Rates
/// that differ by half a turn have the same tone.
inline bool share_a_tone(double rate, double other, Index snapshots) {
  return 2 * std::abs(std::remainder(rate - other, 0.5)) * static_cast<double>(snapshots) < 1;
}

/// Finds carriers. A non-circular source puts a tone, at twice its offset, into the products of the
/// beams that hold it. All products are used, since two sources in quadrature cancel in a square.
///
/// A carrier that is sent, as in AM, is a line in the beams themselves. Lines come first, and are
/// taken out, since two of them would put a third tone halfway between their own.
class Tones {
 public:
  Tones(WhiteBeams& beams, Budget& budget)
      : beams_(beams),
        budget_(budget),
        products_(tuning::kMostToneSnapshots, 2 * kLanes),
        fourier_(kMostBins),
        spectrum_(kMostBins),
        nearby_(2 * tuning::kFloorBins),
        pseudo_(beams.most(), beams.most()) {}

  /// Call when the beams are new. `oversampling` snapshots are worth one.
  void start(Index oversampling) {
    oversampling_ = oversampling;
    lines_ = true;
    // Short frames cannot spare any height.
    for (bins_ = 1; bins_ < (beams_.length() <= kTile ? 4 : 2) * beams_.length();) bins_ *= 2;
  }

  /// Moves to the highest tone that is left. False if none stands out, or the time is up.
  bool next() {
    if (beams_.count() == 0 || budget_.is_late()) return false;
    if (lines_ && takes_line()) return true;
    if (std::exchange(lines_, false)) take_spectrum_of_products();
    const std::optional<Peak> peak = highest_peak(products());
    if (!peak) return false;
    remove(*peak);
    measure(peak->frequency / 2);
    return true;
  }

  /// Makes the tone of this rate the one in hand.
  void measure(double rate) {
    rate_ = rate;
    pseudo_.setZero();
    for (Index t = 0; t < beams_.length(); t += kLanes) {
      const ComplexPack back = phasors_at(-2 * rate, t) * splat(1 / length());
      for (Index j = 0; j < beams_.count(); ++j) {
        const ComplexPack x = beams_[j].at(t) * back;
        for (Index i = 0; i <= j; ++i) pseudo_(j, i) = pseudo_(i, j) += sum_of(x * beams_[i].at(t));
      }
    }
  }

  /// In turns a snapshot.
  [[nodiscard]] double rate() const { return rate_; }
  /// The tone's amplitude in each product, with its phase at the middle of the frame.
  [[nodiscard]] ComplexView pseudo() {
    return pseudo_.topLeftCorner(beams_.count(), beams_.count());
  }

  /// Whether it is more than chance, without the squares of the first `skipped` beams. Noise whose
  /// snapshots are worth 1 / `oversampling` each raises what chance gains by that factor.
  [[nodiscard]] bool is_clear(Index skipped, double oversampling) {
    double gain = pseudo().squaredNorm() / 2;
    for (Index j = 0; j < skipped; ++j) gain -= norm2(pseudo_(j, j)) / 2;
    const double values = products() - static_cast<double>(skipped);
    const double looks = length() / oversampling;
    return values > 0 && gain * looks > values * outlier_level(2 * values, std::max(looks, 1.0));
  }

 private:
  static constexpr Index kMostBins = 2 * tuning::kMostToneSnapshots;

  struct Peak {
    Index bin;
    double frequency;
  };

  [[nodiscard]] double length() const { return static_cast<double>(beams_.length()); }
  [[nodiscard]] double products() const {
    return static_cast<double>(beams_.count() * (beams_.count() + 1)) / 2;
  }
  [[nodiscard]] ComplexPack phasors_at(double frequency, Index t) const {
    return phasors(frequency *
                   (Pack::lane_numbers() + (static_cast<double>(t) + beams_.first_time())));
  }

  /// The gain that the highest peak of the sum of so many spectra seldom passes by chance.
  [[nodiscard]] double chance(double spectra) const {
    return spectra * outlier_level(2 * spectra, std::max(tuning::kToneLooks * length(), 1.0));
  }

  /// Takes the highest line from the beams, if its own tone would stand out.
  bool takes_line() {
    spectrum_.head(bins_).setZero();
    for (Index j = 0; j < beams_.count(); ++j)
      add_series(1, j + 1 == beams_.count(), false, [&](Index t) { return beams_[j].at(t); });
    const std::optional<Peak> peak = highest_peak(static_cast<double>(beams_.count()));
    if (!peak || !(spectrum_[peak->bin] * spectrum_[peak->bin] > 2 * length() * chance(products())))
      return false;
    rate_ = peak->frequency;
    std::array<Complex, tuning::kMostBeams> line{};
    for (Index t = 0; t < beams_.length(); t += kLanes) {
      const ComplexPack back = phasors_at(-rate_, t) * splat(1 / length());
      for (Index j = 0; j < beams_.count(); ++j) line[j] += sum_of(beams_[j].at(t) * back);
    }
    for (Index t = 0; t < beams_.length(); t += kLanes) {
      const Pack left = splat(length() - static_cast<double>(t));
      const ComplexPack wave = phasors_at(rate_, t) * first_lanes(splat(1), left, splat(0));
      for (Index j = 0; j < beams_.count(); ++j)
        beams_[j].set(t, beams_[j].at(t) - wave * splat(line[j]));
    }
    for (Index j = 0; j < beams_.count(); ++j) {
      for (Index i = 0; i < beams_.count(); ++i) pseudo_(i, j) = times(line[i], line[j]);
    }
    return true;
  }

  /// What a tone would gain at each frequency, in nats. By chance each product gains one.
  void take_spectrum_of_products() {
    spectrum_.head(bins_).setZero();
    for (Index j = 0; j < beams_.count() && !budget_.is_late(); ++j) {
      for (Index i = 0; i <= j; ++i) {
        add_series(i < j ? 1 : 0.5, i + 1 == beams_.count(), j == 0 && beams_.length() <= kTile,
                   [&](Index t) { return beams_[i].at(t) * beams_[j].at(t); });
      }
    }
    lane_ = 0;
  }

  /// Adds the periodogram of `at(t)` to the spectrum, once a register is full or this is the
  /// `last`. A square with the non-circularity ρ gains -log(1 - ρ²) L / 2. In a short frame a tone
  /// needs the rest of that, so the first square is `boosted` by a bound on it.
  template <class At>
  void add_series(double weight, bool last, bool boosted, At at) {
    for (Index t = 0; t < beams_.length(); t += kLanes) {
      const ComplexPack x = at(t);
      lanes(products_, t, lane_) = x.re;
      lanes(products_, t, kLanes + lane_) = x.im;
    }
    if (lane_ == 0) {
      weights_ = splat(0);
      boosted_ = boosted;
    }
    weights_[lane_++] = weight / length();
    if (lane_ == kLanes || last) add_spectra();
  }

  void add_spectra() {
    transpose(fourier_.series(beams_.length()), products_.topRows(beams_.length()));
    fourier_.transform(beams_.length(), bins_, [&, weights = weights_](Index bin, Pack power) {
      const Pack gains = weights * power;
      spectrum_[bin] +=
          sum_of(gains) + (boosted_ ? gains[0] * gains[0] / (length() - gains[0]) : 0);
    });
    lane_ = 0;
  }

  [[nodiscard]] double at(Index bin) const { return spectrum_[(bin + bins_) % bins_]; }

  /// Of the sum of so many spectra, if it stands out of chance and of its neighbours.
  std::optional<Peak> highest_peak(double spectra) {
    const double highest = spectrum_.head(bins_).maxCoeff();
    Index bin = 0;
    while (bin + 1 < bins_ && spectrum_[bin] < highest) ++bin;
    const double level = chance(spectra);
    if (!(highest > level) || !(highest > level * floor_near(bin) / spectra)) return std::nullopt;
    const double before = std::sqrt(at(bin - 1));
    const double after = std::sqrt(at(bin + 1));
    const double curvature = std::max(2 * std::sqrt(highest) - before - after, kEpsilon);
    const double place = static_cast<double>(bin) + (after - before) / (2 * curvature);
    return Peak{bin, place / static_cast<double>(bins_) - (2 * bin < bins_ ? 0 : 1)};
  }

  /// Oversampled signals raise the spectrum of their products around any tone. They fill a hump of
  /// about 2L / `oversampling_` bins, and the neighbours stay in the middle of that.
  double floor_near(Index bin) {
    const Index step = bins_ / beams_.length();
    const Index count =
        std::clamp<Index>(beams_.length() / (4 * oversampling_), 1, tuning::kFloorBins);
    for (Index i = 0; i < count; ++i) {
      nearby_[2 * i] = at(bin - (i + 2) * step);
      nearby_[2 * i + 1] = at(bin + (i + 2) * step);
    }
    return nth_smallest(nearby_.data(), 2 * count, count / 2);
  }

  /// From the spectrum, with its sidelobes, whose amplitude is at most 1 / (L sin πf).
  void remove(const Peak& peak) {
    const auto bins = static_cast<double>(bins_);
    const double others = products() - 1;  // What chance puts in the products that it is not in.
    const double sidelobe = std::sqrt(spectrum_[peak.bin] - others) / kPi;
    for (Index i = 0; i < bins_; i += kLanes) {
      const Pack gap = abs(Pack::lane_numbers() + static_cast<double>(i - peak.bin));
      const Pack cycles = (smaller(gap, bins - gap) - 0.5) * (length() / bins);
      const Pack apart = smaller(lanes(spectrum_, i, 0), others);
      const Pack left = larger(sqrt(lanes(spectrum_, i, 0) - apart) - sidelobe / cycles, 0);
      lanes(spectrum_, i, 0) = apart + where_less(cycles, splat(1), splat(0), square(left));
    }
  }

  WhiteBeams& beams_;
  Budget& budget_;
  Matrix products_;  // The series that wait for a transform, one for each lane.
  Pack weights_ = splat(0);
  Fourier fourier_;
  Vector spectrum_;
  Vector nearby_;
  ComplexMatrix pseudo_;
  Index lane_ = 0;
  Index oversampling_ = 1;
  Index bins_ = 0;
  double rate_ = 0;
  bool lines_ = false;  // The beams may hold more.
  bool boosted_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
