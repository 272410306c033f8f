#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstring>

#include "../engine.hpp"
#include "../plan.hpp"
#include "block.hpp"
#include "cholesky.hpp"
#include "kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Snapshots that are read at a time. The input is never copied whole.
constexpr Index kTile = 64;

/// The data, as the real sample covariance R of (re, im) pairs, scaled to a mean diagonal of 1.
class Moments {
 public:
  Moments(const Plan& plan, Index most_columns)
      : size(2 * plan.manifold.sensors),
        covariance(size, size),
        mask(size),
        dead(size / 2),
        equaliser_(plan.equaliser.empty() ? nullptr : plan.equaliser.data()),
        tile_(size, kTile),
        tile_transposed_(kTile, size),
        weights_(kTile, most_columns),
        pivots_(size) {}

  Index size;  ///< 2M
  Matrix covariance;
  double trace = 0;
  double snapshots = 0;  ///< L, less any that cleaning has used up.
  double unit = 0;       ///< The caller's power that 1 stands for.
  bool real_valued = false;
  Buffer<double> mask;  ///< 1 for the lanes of live channels, and 0 for the rest and the padding.
  Buffer<int> dead;
  Index dead_count = 0;

  [[nodiscard]] double live() const { return static_cast<double>(size - 2 * dead_count); }
  [[nodiscard]] double channel_power(Index m) const {
    return covariance(2 * m, 2 * m) + covariance(2 * m + 1, 2 * m + 1);
  }

  Status read(const Input& z) {
    snapshots = static_cast<double>(z.snapshots);
    prescale_ = 1;
    accumulate(z);
    if (!(trace > 1 / kSafeRange && trace < kSafeRange)) {
      const double largest = z.single ? largest_part<float>(z) : largest_part<double>(z);
      if (!(largest < kInfinity)) return Status::not_finite;
      prescale_ = near_inverse(largest);
      accumulate(z);
    }
    normalise(1 / snapshots);
    unit = unit / prescale_ / prescale_;
    // With few snapshots, R x is quicker as Y (Yᵀ x).
    thin_ = z.snapshots <= kTile && 3 * z.snapshots < size ? z.snapshots : 0;
    if (thin_ > 0) transpose(tile_transposed_, tile_, size, thin_);
    find_silent_channels();
    return Status::ok;
  }

  Status read(const std::complex<double>* plain, const std::complex<double>* pseudo, Index count) {
    snapshots = static_cast<double>(count);
    thin_ = 0;
    prescale_ = 1;
    const double largest = largest_entry(plain, pseudo);
    if (!(largest < kInfinity)) return Status::not_finite;
    const double factor = near_inverse(largest);
    // Rounding, even to single precision, can leave eigenvalues just below zero.
    for (const double ridge : {1e-11, 1e-7, 1e-5}) {
      if (!unfold(plain, pseudo, factor, ridge)) break;
      if (largest > 0 && !factor_in_place(covariance, size, pivots_.data())) continue;
      unfold(plain, pseudo, factor, ridge > 1e-11 ? ridge : 0);
      normalise(1);
      unit /= factor;
      find_silent_channels();
      return Status::ok;
    }
    return Status::bad_covariance;
  }

  /// out = R x
  void apply(View out, View x, Index columns) const {
    if (thin_ == 0) {
      multiply(out, covariance, plain(x), size, size, columns);
      return;
    }
    multiply(weights_, tile_transposed_, plain(x), thin_, size, columns);
    for (Index j = 0; j < columns; ++j) scale(weights_.column(j), weights_.column(j), gain_, thin_);
    multiply(out, tile_, plain(weights_), size, thin_, columns);
  }

  /// R ∓= a bᵀ + b aᵀ
  void update(View a, View b, Index columns, Mode mode) {
    multiply(covariance, a, transposed(b), size, columns, size, mode);
    multiply(covariance, b, transposed(a), size, columns, size, mode);
    thin_ = 0;
    sum_diagonal();
  }

  /// Leaves a channel out of the data and of the model.
  void drop_channel(Index m) {
    for (const Index lane : {2 * m, 2 * m + 1}) {
      mask[lane] = 0;
      for (Index i = 0; i < size; ++i) covariance(i, lane) = covariance(lane, i) = 0;
    }
    dead[dead_count++] = static_cast<int>(m);
    thin_ = 0;
    sum_diagonal();
  }

  /// Calls `use(tile, first, count)` on each run of snapshots, divided by the gains and multiplied
  /// by `prescale()`. `unchanged` promises that `z` holds what was last read.
  template <class Use>
  void for_each_tile(const Input& z, bool unchanged, Use use) const {
    for (Index first = 0; first < z.snapshots; first += kTile) {
      const Index count = std::min(+kTile, z.snapshots - first);
      if (!unchanged || z.snapshots > kTile) {
        z.single ? load_tile<float>(z, first, count) : load_tile<double>(z, first, count);
      }
      use(View{tile_}, first, count);
    }
  }

  [[nodiscard]] double prescale() const { return prescale_; }

 private:
  // Within this, squares of the data lose nothing to overflow or underflow.
  static constexpr double kSafeRange = 1e200;
  // R is built in strips of this many columns, from the diagonal down.
  static constexpr Index kStrip = 24;

  static double near_inverse(double x) {
    int exponent = 0;
    std::frexp(x, &exponent);
    return std::ldexp(1.0, -std::clamp(exponent, -1000, 1000));
  }

  static double larger_part(double largest, double re, double im) {
    if (!std::isfinite(re) || !std::isfinite(im)) return kInfinity;
    largest = std::max(largest, std::abs(re));
    return std::max(largest, std::abs(im));
  }

  template <class Real>
  [[nodiscard]] double largest_part(const Input& z) const {
    double largest = 0;
    for (Index m = 0; m < size / 2; ++m) {
      for (Index t = 0; t < z.snapshots; ++t) {
        const Real* x =
            static_cast<const Real*>(z.data) + 2 * (m * z.sensor_stride + t * z.snapshot_stride);
        largest = larger_part(largest, x[0], x[1]);
      }
    }
    return largest;
  }

  [[nodiscard]] double largest_entry(const std::complex<double>* plain,
                                     const std::complex<double>* pseudo) const {
    double largest = 0;
    for (Index i = 0; i < size * size / 4; ++i) {
      largest = larger_part(largest, plain[i].real(), plain[i].imag());
      if (pseudo != nullptr) largest = larger_part(largest, pseudo[i].real(), pseudo[i].imag());
    }
    return largest;
  }

  template <class Real>
  void load_tile(const Input& z, Index first, Index count) const {
    const View tile = tile_;
    const Index step = 2 * z.snapshot_stride;
    for (Index m = 0; m < size / 2; ++m) {
      const Real* x = static_cast<const Real*>(z.data) + 2 * m * z.sensor_stride + first * step;
      for (Index t = 0; t < count; ++t) {
        const std::array<double, 2> pair = {x[t * step], x[t * step + 1]};
        std::memcpy(&tile(2 * m, t), pair.data(), sizeof(pair));
      }
    }
    for (Index t = 0; t < count && prescale_ != 1; ++t) {
      scale(tile.column(t), tile.column(t), prescale_, size);
    }
    for (Index t = 0; t < count && equaliser_ != nullptr; ++t) {
      for (Index m = 0; m < size / 2; ++m) {
        const double re = tile(2 * m, t);
        const double im = tile(2 * m + 1, t);
        tile(2 * m, t) = re * equaliser_[m].real() - im * equaliser_[m].imag();
        tile(2 * m + 1, t) = re * equaliser_[m].imag() + im * equaliser_[m].real();
      }
    }
  }

  void accumulate(const Input& z) {
    for_each_tile(z, false, [&](View tile, Index first, Index count) {
      for (Index j = 0; j < size; j += kStrip) {
        multiply(covariance.from(j, j), tile.from(j, 0), transposed(tile.from(j, 0)), size - j,
                 count, std::min(+kStrip, size - j), first == 0 ? Mode::set : Mode::add);
      }
    });
    for (Index j = kStrip; j < size; j += kStrip) {
      transpose(covariance.from(0, j), covariance.from(j, 0), std::min(+kStrip, size - j), j);
    }
    sum_diagonal();
  }

  /// Builds R from complex moments, with a ridge. False if they lack their symmetries.
  bool unfold(const std::complex<double>* plain, const std::complex<double>* pseudo, double factor,
              double ridge) {
    constexpr double kAsymmetry = 1e-5;
    const Index sensors = size / 2;
    const auto entry = [&](const std::complex<double>* from, Index m, Index k) {
      if (from == nullptr) return std::complex<double>();
      return from[m * sensors + k] * factor;
    };
    for (Index k = 0; k < sensors; ++k) {
      for (Index m = 0; m < sensors; ++m) {
        const auto c = entry(plain, m, k) + std::conj(entry(plain, k, m));
        const auto p = entry(pseudo, m, k) + entry(pseudo, k, m);
        const double error =
            std::norm(c - 2.0 * entry(plain, m, k)) + std::norm(p - 2.0 * entry(pseudo, m, k));
        if (error > kAsymmetry * kAsymmetry) return false;
        put_pair(m, k, {c.real(), c.imag()}, {p.real(), p.imag()});
      }
    }
    sum_diagonal();
    for (Index i = 0; i < size; ++i) {
      covariance(i, i) += ridge * trace / static_cast<double>(size);
      for (Index j = size; j < covariance.stride; ++j) covariance(j, i) = 0;
    }
    sum_diagonal();
    return true;
  }

  /// From twice the covariance and twice the pseudo-covariance of channels m and k.
  void put_pair(Index m, Index k, Vec2 c, Vec2 p) const {
    if (equaliser_ != nullptr) {
      const Vec2 left{equaliser_[m].real(), equaliser_[m].imag()};
      c = turned(turned(c, left), {equaliser_[k].real(), -equaliser_[k].imag()});
      p = turned(turned(p, left), {equaliser_[k].real(), equaliser_[k].imag()});
    }
    covariance(2 * m, 2 * k) = (c.x + p.x) / 4;
    covariance(2 * m + 1, 2 * k + 1) = (c.x - p.x) / 4;
    covariance(2 * m + 1, 2 * k) = (p.y + c.y) / 4;
    covariance(2 * m, 2 * k + 1) = (p.y - c.y) / 4;
  }

  void sum_diagonal() {
    double total = 0;
    for (Index i = 0; i < size; ++i) total += covariance(i, i);
    trace = total;
  }

  void normalise(double weight) {
    unit = weight * trace / static_cast<double>(size);
    if (trace == 0) return;
    gain_ = static_cast<double>(size) / trace;
    for (Index j = 0; j < size; ++j) scale(covariance.column(j), covariance.column(j), gain_, size);
    trace = static_cast<double>(size);
  }

  void find_silent_channels() {
    double imaginary = 0;
    dead_count = 0;
    for (Index m = 0; m < size / 2; ++m) {
      mask[2 * m] = mask[2 * m + 1] = 1;
      imaginary += covariance(2 * m + 1, 2 * m + 1);
      if (trace > 0 && channel_power(m) == 0) drop_channel(m);
    }
    real_valued = trace > 0 && imaginary == 0;
  }

  const std::complex<double>* equaliser_;
  Matrix tile_;
  Matrix tile_transposed_;
  Matrix weights_;
  Buffer<double> pivots_;
  double prescale_ = 1;
  double gain_ = 1;
  Index thin_ = 0;  // The snapshots in the tile, if R is their covariance.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
