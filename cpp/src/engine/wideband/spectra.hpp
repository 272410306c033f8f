#pragma once

#include "engine/data/watch.hpp"
#include "engine/linalg/fourier.hpp"
#include "engine/wideband/bins.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The short-time Fourier transform of a clip, summed into the covariances of `Bins`.
///
/// A tone can lie anywhere in a bin, and angles go with the frequency. So each bin's own mean and
/// spread of frequency are measured, from a transform under the window's derivative. Both windows
/// are sums of three neighbouring bins of the plain transform.
class Spectra {
 public:
  Spectra(const WidebandPlan& plan, Bins& bins, Watch& watch)
      : plan_(plan),
        bins_(bins),
        watch_(watch),
        groups_(plan.most_bins / kLanes + 1),
        fourier_(plan.window),
        plain_(plan.window),
        windowed_(groups_ * kLanes, 2 * kLanes * plan.manifold.sensors),
        moments_(3 * plan.most_bins) {}

  void start() {
    bins_.start(static_cast<Index>(plan_.bins.size()));
    for (Index i = 0; i < 3 * bins_.count; ++i) moments_[i] = splat(0);
    windowed_.setZero();
    windows_ = 0;
    largest_ = 0;
  }

  void add(const Clip& x) {
    const Index m = plan_.manifold.sensors;
    const Index windows = (static_cast<Index>(x.samples) - plan_.window) / (plan_.window / 2) + 1;
    is_real_ = x.type != Clip::Type::complex64 && x.type != Clip::Type::complex128;
    for (Index first = 0; first < windows; first += kLanes) {
      if (watch_.stops_before(kLanes * m *
                              (tuning::kWorkOfReading * plan_.window + m * bins_.count)))
        return;
      const Index count = std::min(kLanes, windows - first);
      for (Index i = 0; i < m; ++i) {
        read(x, i, first, count);
        if (largest_ < kLeastSample)
          largest_ = std::max(largest_, fourier_.series(plan_.window).cwiseAbs().maxCoeff());
        fourier_.transform_complex(plan_.window, plan_.window,
                                   [&](Index bin, ComplexPack value) { plain_[bin] = value; });
        apply_windows(i);
      }
      add_products();
    }
    windows_ += static_cast<double>(windows);
  }

  Status finish() {
    if (largest_ > 0 && largest_ < kLeastSample) return Status::not_finite;
    const auto size = static_cast<double>(plan_.window);
    // Parseval's theorem, with a Hann window's mean square of 3/8. Real samples have a mirror band.
    const Pack scale = splat((is_real_ ? 2 : 1) / (0.375 * size * size * windows_));
    const Index m = plan_.manifold.sensors;
    for (Index g = 0; g < bins_.groups(); ++g) {
      for (Index i = 0; i < m * m; ++i)
        bins_.write_covariance(g)[i] = bins_.write_covariance(g)[i] * scale;
    }
    for (Index b = 0; b < bins_.count; ++b) place(b);
    bins_.snapshots = windows_ / (1 + 2 * tuning::kWindowOverlap * (1 - 1 / windows_));
    bins_.redundancy = tuning::kHannRedundancy;
    bins_.width = tuning::kHannWidth * plan_.bin_hz() / plan_.top_hz;
    return bins_.finish();
  }

 private:
  // Under this, the power of a quiet bin underflows, and the clip would pass for silence.
  static constexpr double kLeastSample = 1e-140;

  /// Puts `count` successive windows of one channel in the lanes, and zeros in the rest.
  void read(const Clip& x, Index channel, Index first, Index count) {
    const View series = fourier_.series(plan_.window);
    clear(series);
    const auto copy = [&](const auto* data, Index parts) {
      for (Index lane = 0; lane < count; ++lane) {
        const Index start =
            channel * x.sensor_stride + (first + lane) * (plan_.window / 2) * x.sample_stride;
        for (Index part = 0; part < parts; ++part) {
          const auto* from = data + parts * start + part;
          double* to = writing(series).data + part * kLanes + lane;
          for (Index t = 0, end = plan_.window, step = parts * x.sample_stride; t < end; ++t)
            to[2 * kLanes * t] = from[t * step];
        }
      }
    };
    if (x.type == Clip::Type::int16) {
      copy(static_cast<const std::int16_t*>(x.data), 1);
    } else if (x.type == Clip::Type::float32 || x.type == Clip::Type::complex64) {
      copy(static_cast<const float*>(x.data), is_real_ ? 1 : 2);
    } else {
      copy(static_cast<const double*>(x.data), is_real_ ? 1 : 2);
    }
  }

  /// For a tone d bins above a bin's centre, `slope` is d times `value`.
  void apply_windows(Index channel) {
    const auto at = [&](Index k) { return plain_[k < 0 ? k + plan_.window : k]; };
    const auto inner = [](ComplexPack a, ComplexPack b) { return fused(a.re, b.re, a.im * b.im); };
    for (Index b = 0; b < bins_.count; ++b) {
      const Index k = plan_.bins[b];
      const ComplexPack value = at(k) * splat(0.5) - (at(k - 1) + at(k + 1)) * splat(0.25);
      const ComplexPack slope = (at(k - 1) - at(k + 1)) * splat(0.25);
      moments_[3 * b] += inner(value, value);
      moments_[3 * b + 1] += inner(slope, value);
      moments_[3 * b + 2] += inner(slope, slope);
      for (Index lane = 0; lane < kLanes; ++lane) {
        windowed_(b, 2 * kLanes * channel + lane) = value.re[lane];
        windowed_(b, (2 * channel + 1) * kLanes + lane) = value.im[lane];
      }
    }
  }

  void add_products() {
    const Index m = plan_.manifold.sensors;
    for (Index g = 0; g < bins_.groups(); ++g) {
      const auto value = [&](Index i, Index window) {
        return ComplexPack{load(&windowed_(g * kLanes, 2 * kLanes * i + window)),
                           load(&windowed_(g * kLanes, 2 * kLanes * i + kLanes + window))};
      };
      ComplexPack* r = bins_.write_covariance(g);
      for (Index i = 0; i < m; ++i) {
        for (Index j = 0; j <= i; ++j) {
          ComplexPack sum = r[i * m + j];
          for (Index window = 0; window < kLanes; ++window)
            sum = sum + value(i, window) * conj(value(j, window));
          r[i * m + j] = sum;
        }
      }
    }
  }

  void place(Index b) {
    const double energy = sum_of(moments_[3 * b]);
    if (!(energy > 0 && energy < kInfinity)) return;
    const double shift = sum_of(moments_[3 * b + 1]) / energy;
    const double variance = std::max(sum_of(moments_[3 * b + 2]) / energy - shift * shift, 0.0);
    const double step = plan_.bin_hz() / plan_.top_hz;
    const double ratio = plan_.options.frequency_hz / plan_.top_hz +
                         (static_cast<double>(plan_.bins[b]) + shift) * step;
    Bins::Group& group = bins_.write(b / kLanes);
    group.ratio[b % kLanes] = std::max(ratio, 0.0);
    group.spread[b % kLanes] = variance * step * step;
  }

  const WidebandPlan& plan_;
  Bins& bins_;
  Watch& watch_;
  Index groups_;
  Fourier fourier_;
  Buffer<ComplexPack> plain_;
  Matrix windowed_;  // A row for each bin; for each channel, the windows' real and imaginary parts.
  Buffer<Pack> moments_;  // Of each bin's energy over frequency: of order 0, 1 and 2.
  double windows_ = 0;
  double largest_ = 0;  // Of the samples, until that passes kLeastSample.
  bool is_real_ = true;
};

/// Makes the whitened frame from a caller's own covariances.
inline Status read_covariances(const BinCovariances& given, const WidebandPlan& plan, Bins& bins) {
  const auto in_band = [&](std::size_t b) {
    const double hz = given.frequencies_hz[b];
    return plan.options.band_hz.low <= hz && hz <= plan.options.band_hz.high &&
           plan.options.frequency_hz + hz > 0;
  };
  Index count = 0;
  for (std::size_t b = 0; b < given.bins; ++b) {
    if (!std::isfinite(given.frequencies_hz[b])) return Status::not_finite;
    count += in_band(b) ? 1 : 0;
  }
  if (count == 0 || count > plan.most_bins) return Status::wrong_shape;
  bins.start(count);
  bins.snapshots = given.snapshots;
  bins.redundancy = given.redundancy;
  bins.width = given.width_hz / plan.top_hz;
  const Index m = plan.manifold.sensors;
  Index place = 0;
  for (std::size_t b = 0; b < given.bins; ++b) {
    if (!in_band(b)) continue;
    Pack lane = splat(0);
    lane[place % kLanes] = 1;
    const Index g = place++ / kLanes;
    bins.write(g).ratio +=
        lane * ((plan.options.frequency_hz + given.frequencies_hz[b]) / plan.top_hz - 1);
    bins.write(g).spread += lane * bins.width * bins.width;
    const std::complex<double>* r = given.data + static_cast<Index>(b) * m * m;
    for (Index i = 0; i < m; ++i) {
      for (Index j = 0; j <= i; ++j) {
        const std::complex<double> entry = r[i * m + j];
        const std::complex<double> mirror = r[j * m + i];
        const double gap =
            std::abs(entry.real() - mirror.real()) + std::abs(entry.imag() + mirror.imag());
        if (!std::isfinite(gap)) return Status::not_finite;
        if (gap > tuning::kAsymmetry * (r[i * m + i].real() + r[j * m + j].real()))
          return Status::bad_covariance;
        ComplexPack& sum = bins.write_covariance(g)[i * m + j];
        sum = sum + ComplexPack{splat(entry.real()), splat(entry.imag())} * lane;
      }
    }
  }
  const Status status = bins.finish();
  return status != Status::ok || bins.are_possible() ? status : Status::bad_covariance;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
