#pragma once

#include <cstdint>

#include "common/tuning.hpp"
#include "engine/engine.hpp"
#include "engine/fast/found.hpp"
#include "engine/fast/lane_solver.hpp"
#include "engine/linalg/fourier.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A complex number in each lane.
struct Complexes {
  Lanes re = Lanes::Zero();
  Lanes im = Lanes::Zero();

  NCBSBL_INLINE void add(double weight, const Complexes& x) {
    re += weight * x.re;
    im += weight * x.im;
  }
};

/// a b, and a* b.
NCBSBL_INLINE Complexes times(const Complexes& a, const Complexes& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
NCBSBL_INLINE Complexes against(const Complexes& a, const Complexes& b) {
  return {a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re};
}
NCBSBL_INLINE Complexes phasors(const Lanes& turns) {
  const auto [sine, cosine] = sine_cosine(turns);
  return {cosine, sine};
}

/// Least-squares fits of targets to cells of a lattice, one cell in each lane of a register. No
/// lane's values depend on another's. Each target is c·a(t), with t its point on the chart.
class CellFits {
 public:
  explicit CellFits(const Plan& plan)
      : plan_(plan),
        lattice_(plan.lattice),
        fourier_(lattice_.bins),
        cell_(lattice_.sites),
        steering_(Found::kMost * lattice_.sites),
        spectrum_(lattice_.bins),
        moments_(4, lattice_.sites) {
    for (Index n = 0; n < lattice_.sites; ++n) {
      const double rate = kTurn * (lattice_.first + lattice_.pitch * static_cast<double>(n));
      const double weight = lattice_.weights.data()[n];
      moments_.col(n) << weight, weight * rate, weight * rate * rate, rate;
      spread_ += weight * rate * rate;
    }
  }

  /// Starts with no targets. Returns each cell's energy; zero if a channel is silent or all is
  /// real.
  Lanes read(const Input* cells, const Known* known, Index count) {
    count_ = still_ = 0;
    for (Index n = 0; n < lattice_.sites; ++n) cell_[n] = {};
    cells_ = cells;
    lanes_ = count;
    doppler_.setZero();
    for (Index lane = 0; lane < count; ++lane) doppler_[lane] = known[lane].doppler;
    Lanes least = Lanes::Constant(kInfinity);
    Lanes quadrature = Lanes::Zero();
    energy_.setZero();
    for (Index m = 0; m < plan_.manifold.sensors; ++m) {
      const Complexes raw = samples(cells, count, m);
      quadrature += raw.im.square();
      const Complexes z = equalised(raw, m);
      const Lanes power = z.re.square() + z.im.square();
      energy_ += power;
      least = least.min(power);
      cell_[lattice_.site_of.data()[m]].add(1, z);
    }
    return (least.min(quadrature) > 0).select(energy_, 0);
  }

  /// Scans what the last evaluation left. Returns the energy of the highest peak.
  Lanes find_peak() {
    const auto series = writing(fourier_.series(lattice_.sites));
    const auto weights = reading(moments_);
    const Complexes* a = steering(0);
    const Complexes* cell = cell_.data();
    for (Index n = 0, sites = lattice_.sites, count = count_; n < sites; ++n) {
      Complexes fitted;
      for (Index k = 0; k < count; ++k) fitted.add(1, times(amplitudes_[k], a[k * sites + n]));
      Complexes rest = cell[n];
      rest.add(-weights.column(n)[0], fitted);
      store(series.column(n), load(rest.re.data()));
      store(series.column(n) + kLanes, load(rest.im.data()));
    }
    fourier_.transform(
        lattice_.sites, lattice_.bins,
        [out = spectrum_.data()](Index bin, const Lanes& power) { out[bin] = power; });
    const Lanes highest = highest_bins();
    Lanes before;
    Lanes middle;
    Lanes after;
    for (Index lane = 0; lane < kLanes; ++lane) {
      const auto bin = static_cast<Index>(highest[lane]);
      before[lane] = spectrum_[bin == 0 ? lattice_.bins - 1 : bin - 1][lane];
      middle[lane] = spectrum_[bin][lane];
      after[lane] = spectrum_[bin == lattice_.bins - 1 ? 0 : bin + 1][lane];
    }
    // The top of the parabola through the three moduli.
    before = before.sqrt();
    middle = middle.sqrt();
    after = after.sqrt();
    const Lanes slope = 0.5 * (after - before);
    const Lanes shift = (slope / (2 * middle - before - after)).max(-0.5).min(0.5);
    const Lanes turns = (highest + shift) * (1 / static_cast<double>(lattice_.bins));
    peak_ = (turns - (turns + 0.5).floor()) * (1 / lattice_.pitch);
    return (middle + 0.5 * slope * shift).square() *
           (1 / static_cast<double>(plan_.manifold.sensors));
  }

  /// From that peak to the nearest target, in radians of RMS phase.
  [[nodiscard]] Lanes peak_gap() const {
    Lanes gap = Lanes::Ones();
    for (Index k = 0; k < count_; ++k) {
      const Lanes turns = ((peak_ - points_[k]) * lattice_.pitch).abs();
      gap = gap.min(turns.min((1 - turns).abs()));
    }
    return gap * (plan_.manifold.sharpness / lattice_.pitch);
  }

  void add_peak() { points_[count_++] = peak_; }

  /// Finds the best amplitudes, and then the Gauss-Newton step of the points.
  void evaluate() {
    const Index size = 2 * count_;
    for (Index k = still_; k < count_; ++k) {
      lay_steering(k);
      take_products(k);
    }
    system_.factor(2 * still_, size);
    residual = energy_ - system_.explained(0, size);
    still_ = count_;
    system_.solve(0, size);
    for (Index k = 0; k < count_; ++k)
      amplitudes_[k] = {system_.value(2 * k), system_.value(2 * k + 1)};
    for (Index k = 0; k < count_; ++k) write_slope_row(k);
    system_.factor(size, size + count_);
    promise = system_.explained(size, size + count_);
    system_.solve(size, size + count_);
  }

  /// Takes that step in the lanes where `moving` is 1. The others, where it is 0, stay as they are.
  void advance(const Lanes& moving) {
    const double limit = tuning::kMostSplit / plan_.manifold.sharpness;
    still_ = 0;
    for (Index k = 0; k < count_; ++k) {
      const Lanes next = points_[k] + system_.value(2 * count_ + k).max(-limit).min(limit);
      store(points_[k].data(),
            where_less(splat(0), load(moving.data()), load(next.data()), load(points_[k].data())));
    }
  }

  // The rest is of the last evaluation.

  Lanes residual;
  Lanes promise;  ///< What the step would take from it.

  /// A target after the step. Its variances are for noise of 1 in a real dimension.
  struct Target {
    Lanes point;
    Complexes amplitude;
    Lanes own_energy;  ///< What the residual would rise by without it.
    Lanes point_variance;
    Lanes covariance;
    Lanes angle_variance;
    Lanes crowding;  ///< The point's variance, over what it would be with no other target.
  };

  [[nodiscard]] Target target(Index k) const {
    const Complexes& c = amplitudes_[k];
    const Lanes power = c.re.square() + c.im.square();
    const Index slope_row = 2 * count_ + k;
    std::array<Lanes, kRows> angle;
    std::array<Lanes, kRows> point;
    Target out{points_[k] + system_.value(slope_row),
               c,
               Lanes::Zero(),
               Lanes::Zero(),
               Lanes::Zero(),
               Lanes::Zero(),
               Lanes::Zero()};
    for (Index i = 2 * k; i < 3 * count_; ++i) {
      angle[i] = i == 2 * k       ? Lanes(-c.im / power)
                 : i == 2 * k + 1 ? Lanes(c.re / power)
                                  : Lanes::Zero();
      point[i] = Lanes::Constant(i == slope_row ? 1 : 0);
      for (Index j = 2 * k; j < i; ++j) angle[i] -= system_.entry(i, j) * angle[j];
      for (Index j = slope_row; j < i; ++j) point[i] -= system_.entry(i, j) * point[j];
      if (i == 2 * count_) out.own_energy = out.angle_variance.inverse();
      out.angle_variance += angle[i].square() * system_.inverse_pivot(i);
      out.covariance += angle[i] * point[i] * system_.inverse_pivot(i);
      out.point_variance += point[i].square() * system_.inverse_pivot(i);
    }
    out.crowding = out.point_variance * power * spread_;
    return out;
  }

  /// Writes one lane's cell, and what its first `targets` fit, as (re, im) pairs for each channel.
  void write_channels(Index lane, Index targets, View cell, View fit) const {
    for (Index m = 0; m < plan_.manifold.sensors; ++m) {
      const Complexes z = equalised(samples(cells_, lanes_, m), m);
      const Index site = lattice_.site_of.data()[m];
      Complexes fitted;
      for (Index k = 0; k < targets; ++k)
        fitted.add(1, times(amplitudes_[k], steering_[k * lattice_.sites + site]));
      cell.block<2, 1>(2 * m, 0) << z.re[lane], z.im[lane];
      fit.block<2, 1>(2 * m, 0) << fitted.re[lane], fitted.im[lane];
    }
  }

 private:
  static constexpr Index kRows = 3 * Found::kMost;

  static Complexes samples(const Input* cells, Index count, Index m) {
    Complexes z;
    const auto gather = [&](auto zero) {
      for (Index lane = 0; lane < kLanes; ++lane) {
        const Input& cell = cells[std::min(lane, count - 1)];
        const auto* x = static_cast<const decltype(zero)*>(cell.data) + 2 * m * cell.sensor_stride;
        z.re[lane] = x[0];
        z.im[lane] = x[1];
      }
    };
    if (cells->sample == Sample::float32) {
      gather(0.0F);
    } else if (cells->sample == Sample::float64) {
      gather(0.0);
    } else {
      gather(std::int16_t{0});
    }
    return z;
  }

  [[nodiscard]] NCBSBL_INLINE Complexes equalised(Complexes z, Index m) const {
    if (!plan_.equaliser.empty()) {
      const std::complex<double> e = plan_.equaliser.data()[m];
      z = times(z, {Lanes::Constant(e.real()), Lanes::Constant(e.imag())});
    }
    return plan_.delays.empty() ? z : times(z, phasors(-plan_.delays.data()[m] * doppler_));
  }

  [[nodiscard]] Complexes* steering(Index k) { return steering_.data() + k * lattice_.sites; }

  /// Among the visible directions.
  [[nodiscard]] Lanes highest_bins() const {
    const auto reach = static_cast<Index>(lattice_.pitch * static_cast<double>(lattice_.bins)) + 1;
    // The two signs of direction are searched side by side, so that neither waits for itself.
    std::array<Pack, 2> highest = {splat(0), splat(0)};
    std::array<Pack, 2> places = highest;
    Pack offset = splat(0);
    for (Index i = 0, end = std::min(reach + 1, lattice_.bins / 2); i < end;
         ++i, offset = offset + splat(1)) {
      for (int side = 0; side < 2; ++side) {
        const Pack power = load(spectrum_[side == 0 ? i : lattice_.bins - 1 - i].data());
        places[side] = where_less(highest[side], power, offset, places[side]);
        highest[side] = larger(highest[side], power);
      }
    }
    const Pack place =
        where_less(highest[0], highest[1],
                   splat(static_cast<double>(lattice_.bins - 1)) - places[1], places[0]);
    Lanes out;
    store(out.data(), place);
    return out;
  }

  /// Two chains of products, so that neither waits for its last.
  void lay_steering(Index k) {
    Complexes* a = steering(k);
    const Complexes step = phasors(lattice_.pitch * points_[k]);
    const Complexes twice = times(step, step);
    Complexes even = phasors(lattice_.first * points_[k]);
    Complexes odd = times(even, step);
    for (Index n = 0, sites = lattice_.sites; n < sites; n += 2) {
      a[n] = even;
      if (n + 1 < sites) a[n + 1] = odd;
      even = times(even, twice);
      odd = times(odd, twice);
    }
  }

  /// With x the rate of each site's phase: aᴴz and aᴴxz, and aᴴxⁿa with each earlier target. Then
  /// the rows of the normal matrix for the real and the imaginary part of c.
  void take_products(Index k) {
    const Complexes* a = steering(k);
    Complexes beam;
    Complexes slope;
    for (Index n = 0; n < lattice_.sites; ++n) {
      const Complexes p = against(a[n], cell_[n]);
      beam.add(1, p);
      slope.add(moments_(3, n), p);
    }
    system_.right(2 * k) = beam.re;
    system_.right(2 * k + 1) = beam.im;
    slopes_[k] = slope;
    const bool uniform = plan_.manifold.uniform;
    for (Index l = 0; l < k; ++l) {
      const Complexes* b = steering(l);
      std::array<Complexes, 3> sums;
      // On a uniform line the far half has the conjugates of the near half's terms, and -x.
      for (Index n = 0, end = uniform ? lattice_.sites / 2 : lattice_.sites; n < end; ++n) {
        const Complexes p = against(a[n], b[n]);
        for (int power = 0; power < 3; ++power) sums[power].add(moments_(power, n), p);
      }
      if (uniform) {
        const Lanes none = Lanes::Zero();
        sums = {{{2 * sums[0].re + static_cast<double>(lattice_.sites % 2), none},
                 {none, 2 * sums[1].im},
                 {2 * sums[2].re, none}}};
      }
      grams_[k * Found::kMost + l] = sums;
      system_.entry(2 * k, 2 * l) = system_.entry(2 * k + 1, 2 * l + 1) = sums[0].re;
      system_.entry(2 * k + 1, 2 * l) = sums[0].im;
      system_.entry(2 * k, 2 * l + 1) = -sums[0].im;
    }
    system_.entry(2 * k, 2 * k) = system_.entry(2 * k + 1, 2 * k + 1) =
        Lanes::Constant(static_cast<double>(plan_.manifold.sensors));
    system_.entry(2 * k + 1, 2 * k).setZero();
  }

  /// The row of the column j x c a. The rates sum to zero, so that is orthogonal to its own a.
  void write_slope_row(Index k) {
    const Index first = 2 * count_;
    const Index row = first + k;
    const Complexes& c = amplitudes_[k];
    for (Index l = 0; l < count_; ++l) {
      Complexes p;
      if (l < k) p = against(grams_[k * Found::kMost + l][1], c);
      if (l > k) p = times(grams_[l * Found::kMost + k][1], c);
      system_.entry(row, 2 * l) = -p.im;
      system_.entry(row, 2 * l + 1) = p.re;
      if (l < k)
        system_.entry(row, first + l) =
            against(c, times(amplitudes_[l], grams_[k * Found::kMost + l][2])).re;
    }
    system_.entry(row, row) = spread_ * (c.re.square() + c.im.square());
    system_.right(row) = against(c, slopes_[k]).im;
  }

  const Plan& plan_;
  const Lattice& lattice_;
  Fourier fourier_;
  Buffer<Complexes> cell_;  // The sum of the channels at each site.
  Buffer<Complexes> steering_;
  Buffer<Lanes> spectrum_;
  Matrix moments_;  // Each site's weight times 1, x and x²; and x.
  std::array<Lanes, Found::kMost> points_;
  std::array<Complexes, Found::kMost> amplitudes_;
  std::array<Complexes, Found::kMost> slopes_;
  std::array<std::array<Complexes, 3>, Found::kMost * Found::kMost> grams_;
  LaneSolver<kRows> system_;
  const Input* cells_ = nullptr;
  Index lanes_ = 0;  // That have a cell.
  Lanes doppler_;
  Lanes energy_;
  Lanes peak_;
  double spread_ = 0;  // The sum of x².
  Index count_ = 0;
  Index still_ = 0;  // The first targets, which have not moved since the last evaluation.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
