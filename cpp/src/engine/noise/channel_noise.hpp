#pragma once

#include "common/significance.hpp"
#include "engine/noise/residual.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

enum class NoiseModel { white, uneven, imbalanced };

struct NoiseVerdict {
  NoiseModel model = NoiseModel::white;
  bool complete = false;  ///< Whether it leaves no more of the residual than sampling does.
  bool dominant = false;  ///< Whether it halves the misfit in each value that it does not fit.
  double left = 1;        ///< The misfit that it leaves in each of those, over what sampling does.
};

/// Whether the channels' noise differs in power or is not circular, as under I/Q imbalance.
///
/// Noise with a 2×2 covariance in each channel, D, leaves the residual the covariance ΠDΠᵀ. The
/// test fits D to the residual's own, ΠRΠᵀ, and asks whether that explains far more than its share
/// of the misfit. A missing source, or noise from the sky, spreads over all entries, and does not
/// pass.
class ChannelNoiseTest {
 public:
  ChannelNoiseTest(Index sensors, Index most_columns, Watch& watch)
      : watch_(watch),
        sensors_(sensors),
        white_(2 * sensors, 2),
        measured_(2 * sensors, 2),
        expected_(2 * sensors, 2),
        noise_(sensors),
        weighted_(2 * sensors, most_columns),
        half_(2 * sensors, most_columns),
        transposed_(most_columns, 2 * sensors),
        inner_(most_columns, most_columns) {}

  /// The most columns that a residual may null, and still have room for the test. May be negative.
  static Index most_nulled(const WhitenedFrame& whitened) {
    // `spare` dimensions have spare (spare + 1) / 2 values.
    const double spare = std::sqrt(0.25 + tuning::kValuesPerChannel * whitened.live) - 0.5;
    return static_cast<Index>(
        std::floor(std::min(whitened.live - spare, tuning::kMostLeverage * whitened.snapshots)));
  }

  /// The quick test, on the diagonal blocks alone: whether they differ by more than chance. Each
  /// block's power and shape, over what is expected, scatter by one over the root of L.
  [[nodiscard]] bool has_symptoms(const Residual& residual) const {
    const double noise = measure(residual);
    if (!(noise > tuning::kNoiseFloor)) return false;
    Pack power = 0;
    Pack shape = 0;
    // Both rows of a channel come to the same.
    for (Index i = 0; i < measured_.rows(); i += kLanes) {
      const Pack own = lanes(measured_, i, 0) - noise * lanes(expected_, i, 0);
      const Pack cross = lanes(measured_, i, 1) - noise * lanes(expected_, i, 1);
      const Pack twin = load_swapped(expected_.data(), i);
      const Pack other = load_swapped(measured_.data(), i) - noise * twin;
      const Pack size = noise * larger(lanes(expected_, i, 0) + twin, tuning::kNoiseFloor);
      const Pack weight = 0.5 / square(size);
      power += weight * square(own + other);
      shape += weight * (square(own - other) + 4.0 * square(cross));
    }
    const double count = freedom_in_time(residual);
    const double live = residual.whitened().live;
    return exceeds_chance(count * sum_of(power) / (live / 2 - 1), live / 2 - 1, count * live) ||
           exceeds_chance(count * sum_of(shape) / live, live, count * live);
  }

  /// The widest model that the data call for, beyond white noise. `scratch` is as large as R.
  [[nodiscard]] NoiseVerdict choose(const Residual& residual, const View& scratch) const {
    const double noise = start_fit(residual);
    const double channels = residual.whitened().live / 2;
    const double values = residual.spare() * (residual.spare() + 1) / 2;
    // What sampling alone leaves in each value. A misfit under that is luck.
    const double least = 2 * noise * noise / freedom_in_time(residual);
    const auto explains = [&](double before, double after, double more, double left) {
      const double gain = (before - after) / more;
      return exceeds_chance(gain / (after / left), more, left) &&
             exceeds_chance(gain / least, more, kInfinity);
    };
    const double white = misfit(residual, scratch);
    step_fit(residual, false);
    const double uneven = misfit(residual, scratch);
    step_fit(residual, true);
    const double skewed = misfit(residual, scratch);
    const bool complete = !exceeds_chance(skewed / (values * least), values, kInfinity);
    const auto verdict = [&](NoiseModel model, double after, double left) {
      return NoiseVerdict{model, complete, complete || 2 * after / left < white / values,
                          after / (left * least)};
    };
    // A loud channel's shape scatters more than the test allows, so the powers come first.
    if (explains(white, uneven, channels - 1, values - channels))
      return verdict(NoiseModel::uneven, uneven, values - channels);
    return explains(uneven, skewed, 2 * channels, values - 3 * channels)
               ? verdict(NoiseModel::imbalanced, skewed, values - 3 * channels)
               : verdict(NoiseModel::white, white, values);
  }

  /// Each channel's covariance under that model. It lasts until the next call of any member.
  [[nodiscard]] const Buffer<Sym2>& estimate(const Residual& residual, NoiseModel model) const {
    start_fit(residual);
    step_fit(residual, model == NoiseModel::imbalanced);
    return noise_;
  }

 private:
  static double freedom_in_time(const Residual& residual) {
    return residual.whitened().snapshots - static_cast<double>(residual.nulled());
  }

  /// Writes each block of `from`, less `factor` times the symmetric part of its block of a bᵀ.
  void subtract_blocks(const View& out, const ConstView& from, double factor, const ConstView& a,
                       const ConstView& b) const {
    const auto to = writing(out);
    const auto left = reading(a);
    const auto right = reading(b);
    for (Index i = 0, rows = a.rows(), columns = a.cols(); i < rows; i += kLanes) {
      Pack own = 0;
      Pack cross = 0;
      for (Index j = 0; j < columns; ++j) {
        own += left.at(i, j) * right.at(i, j);
        cross += left.at(i, j) * load_swapped(right.column(j), i) +
                 load_swapped(left.column(j), i) * right.at(i, j);
      }
      const Pack live = lanes(white_, i, 0);
      store(to.column(0) + i, where(live, lanes(from, i, 0) - factor * own, 0));
      store(to.column(1) + i, where(live, lanes(from, i, 1) - factor / 2 * cross, 0));
    }
  }

  /// Writes the blocks of ΠRΠᵀ = R - K (RF)ᵀ, and of ΠΠᵀ. Returns the ratio of their traces.
  double measure(const Residual& residual) const {
    const ConstView weights = residual.whitened().whitener->weights();
    fill(white_.leftCols(1),
         [&](Index i, Index /*j*/) { return where(lanes(weights, i, 0), 1, 0); });
    expect(residual, white_, residual.f(), residual.gram());
    subtract_blocks(measured_, residual.whitened().covariance->blocks(), 1, residual.gain(),
                    residual.applied());
    Pack measured = 0;
    Pack expected = 0;
    for (Index i = 0; i < measured_.rows(); i += kLanes) {
      measured += lanes(measured_, i, 0);
      expected += lanes(expected_, i, 0);
    }
    return sum_of(measured) / sum_of(expected);
  }

  /// Writes the blocks of ΠDΠᵀ = D - K Hᵀ - H Kᵀ, and keeps H = DF - K FᵀDF / 2.
  void expect(const Residual& residual, const ConstView& d, const ConstView df,
              const ConstView& inner) const {
    const Index k = residual.nulled();
    View half = half_.leftCols(k);
    multiply(half, residual.gain(), inner);
    fill(half, [&](Index i, Index j) -> Pack { return lanes(df, i, j) - 0.5 * lanes(half, i, j); });
    subtract_blocks(expected_, d, 2, residual.gain(), half);
  }

  /// The same, for the D of the fit.
  void expect_fit(const Residual& residual) const {
    const ConstView f = residual.f();
    for (Index j = 0; j < f.cols(); ++j) {
      for (Index m = 0; m < sensors_; ++m) {
        const Vec2 value = noise_[m] * Vec2{f(2 * m, j), f(2 * m + 1, j)};
        put(weighted_, 2 * m, j, value);
      }
    }
    const Index k = f.cols();
    transpose(transposed_.topRows(k), f);
    multiply(inner_.topLeftCorner(k, k), transposed_.topRows(k), weighted_.leftCols(k));
    for (Index m = 0; m < sensors_; ++m) put_channel_block(expected_, m, noise_[m]);
    expect(residual, expected_, weighted_.leftCols(k), inner_.topLeftCorner(k, k));
  }

  /// From white noise, whose power it returns.
  double start_fit(const Residual& residual) const {
    const double noise = measure(residual);
    for (Index m = 0; m < sensors_; ++m) noise_[m] = noise * channel_block(white_, m);
    return noise;
  }

  /// Scales each block of D by what its measured block is over its expected one, which keeps it
  /// positive definite. Without `shaped`, the blocks stay circular.
  void step_fit(const Residual& residual, bool shaped) const {
    for (int step = 0; step < tuning::kChannelNoiseSteps; ++step) {
      if (watch_.stops_before(2 * residual.f().size() * residual.nulled())) return;
      expect_fit(residual);
      double largest = 0;  // Of the squared changes, each as a share of its block.
      for (Index m = 0; m < sensors_; ++m) {
        const Sym2 measured = channel_block(measured_, m);
        const Sym2 expected = channel_block(expected_, m);
        if (!is_definite(measured) || !is_definite(expected)) continue;
        const Sym2 old = noise_[m];
        noise_[m] =
            shaped ? congruent(old, expected, measured) : (trace(measured) / trace(expected)) * old;
        const Sym2 change = noise_[m] - old;
        largest = std::max(largest, contract(change, change) / contract(old, old));
      }
      if (largest * freedom_in_time(residual) < tuning::kTie) return;
    }
  }

  static bool is_definite(Sym2 a) {
    return a.xx > 0 && determinant(a) > tuning::kNoiseFloor * trace(a) * trace(a);
  }

  /// A d Aᵀ, for the lower triangular A that takes `from` to `to` in the same way.
  static Sym2 congruent(Sym2 d, Sym2 from, Sym2 to) {
    const double a = std::sqrt(to.xx / from.xx);
    const double c = std::sqrt(determinant(to) / determinant(from)) / a;
    const double b = a * to.xy / to.xx - c * from.xy / from.xx;
    return {a * a * d.xx, a * (b * d.xx + c * d.xy), contract(d, outer({b, c}))};
  }

  /// ‖ΠRΠᵀ - ΠDΠᵀ‖²
  [[nodiscard]] double misfit(const Residual& residual, View gap) const {
    expect_fit(residual);
    const ConstView half = half_.leftCols(residual.nulled());
    const ConstView gain = residual.gain();
    for (Index first = 0; first < gap.cols(); first += kTile) {
      const Index width = std::min(kTile, gap.cols() - first);
      if (watch_.stops_before(3 * gain.size() * width)) return 0;
      View strip = gap.middleCols(first, width);
      strip = residual.whitened().covariance->matrix().middleCols(first, width);
      multiply(strip, gain, residual.applied().middleRows(first, width).transpose(),
               Mode::subtract);
      multiply(strip, gain, half.middleRows(first, width).transpose(), Mode::add);
      multiply(strip, half, gain.middleRows(first, width).transpose(), Mode::add);
    }
    for (Index m = 0; m < sensors_; ++m) {
      add_to(gap, 2 * m, 2 * m, -1 * noise_[m]);
    }
    return gap.squaredNorm();
  }

  Watch& watch_;
  Index sensors_;
  mutable Matrix white_;  // Zero in dead channels and in the padding, as the next two are.
  mutable Matrix measured_;
  mutable Matrix expected_;
  mutable Buffer<Sym2> noise_;  // D
  mutable Matrix weighted_;
  mutable Matrix half_;
  mutable Matrix transposed_;
  mutable Matrix inner_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
