// Eigen's FFT allocates, and does one series at a time. This does one in each lane of a register.
#pragma once

#include "engine/linalg/kernels.hpp"
#include "engine/linalg/sine.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Transforms kLanes complex series in place, by decimation in frequency.
class Fourier {
 public:
  /// `most` is a power of two.
  explicit Fourier(Index most)
      : values_(2 * kLanes * most), twiddles_(most / 2, 2), reversed_(most) {
    const Pack place = Pack::lane_numbers();
    for (Index i = 0; i < twiddles_.rows(); i += kLanes) {
      const auto [cosine, sine] =
          phasors((place + static_cast<double>(i)) / static_cast<double>(-most));
      lanes(twiddles_, i, 0) = cosine;
      lanes(twiddles_, i, 1) = sine;
    }
    for (Index i = 1; i < most; ++i) reversed_[i] = reversed_[i / 2] / 2 + (i % 2) * (most / 2);
  }

  /// The series: a column for each time, with the real parts above the imaginary ones.
  [[nodiscard]] View series(Index count) { return {values_.data(), 2 * kLanes, count, 2 * kLanes}; }

  /// A complex value in each lane.
  using Value = ComplexPack;

  /// Transforms `count` values, padded with zeros to `size`, a power of two of at least 8. Then
  /// calls `use(bin, power)` for each bin, with its squared modulus.
  template <class Use>
  void transform(Index count, Index size, Use use) {
    transform_complex(count, size, [&](Index bin, Value value) { use(bin, power(value)); });
  }

  /// The same, with `use(bin, value)`. `count` is at most half of `size`, or else all of it.
  template <class Use>
  void transform_complex(Index count, Index size, Use use) {
    eigen_assert(size >= 8 && (size >= 2 * count || size == count));
    double* const x = values_.data();
    const Index most = 2 * twiddles_.rows();
    for (Index i = 0, half = size / 2, step = most / size; i < half; ++i) {
      const Value a = i < count ? get(x, i) : Value{splat(0), splat(0)};
      const Value b = count == size ? get(x, i + half) : Value{splat(0), splat(0)};
      put(x, i, a + b);
      put(x, i + half, (a - b) * root(i * step));
    }
    split(x, size / 2);
    split(x + size * kLanes, size / 2);
    const Index* reversed = reversed_.data();
    for (Index i = 0, spread = most / size, quarter = size / 4; i < size; i += 4) {
      const auto [y0, y2, y1, y3] = four(x, i, 1);
      const Index bin = reversed[i * spread];
      use(bin, y0);
      use(bin + quarter, y1);
      use(bin + 2 * quarter, y2);
      use(bin + 3 * quarter, y3);
    }
  }

 private:
  [[nodiscard]] NCBSBL_INLINE Value root(Index i) const {
    return {splat(twiddles_(i, 0)), splat(twiddles_(i, 1))};
  }

  /// Leaves transforms of four values to be made. Going depth first keeps each part in the cache.
  void split(double* x, Index size) const {
    Index least = size;
    while (least > 16) least /= 4;
    for (Index first = 0; first < size; first += least) {
      for (Index span = size; span >= least; span /= 4) {
        if (first % span == 0) split_once(x + 2 * kLanes * first, span);
      }
    }
  }

  void split_once(double* x, Index span) const {
    const Index step = 2 * twiddles_.rows() / span;
    for (Index i = 0; i < 4 && span == 8; ++i) {
      const Value a = get(x, i);
      const Value b = get(x, i + 4);
      put(x, i, a + b);
      put(x, i + 4, (a - b) * root(i * step));
    }
    if (span < 16) return;
    const Index quarter = span / 4;
    for (Index i = 0; i < quarter; ++i) {
      const Value once = root(i * step);
      const Value twice = root(2 * i * step);
      const auto [y0, y2, y1, y3] = four(x, i, quarter);
      put(x, i, y0);
      put(x, i + quarter, y2 * twice);
      put(x, i + 2 * quarter, y1 * once);
      put(x, i + 3 * quarter, y3 * (once * twice));
    }
  }

  NCBSBL_INLINE static Value get(const double* x, Index i) {
    return {load(x + 2 * kLanes * i), load(x + 2 * kLanes * i + kLanes)};
  }
  NCBSBL_INLINE static void put(double* x, Index i, Value value) {
    store(x + 2 * kLanes * i, value.re);
    store(x + 2 * kLanes * i + kLanes, value.im);
  }
  NCBSBL_INLINE static Pack power(Value value) {
    return fused(value.re, value.re, value.im * value.im);
  }

  /// The transform of four values, `step` apart, in the order 0, 2, 1, 3.
  NCBSBL_INLINE static std::array<Value, 4> four(const double* x, Index first, Index step) {
    const Value a = get(x, first);
    const Value b = get(x, first + step);
    const Value c = get(x, first + 2 * step);
    const Value d = get(x, first + 3 * step);
    const Value near = a - c;
    const Value far = b - d;
    return {(a + c) + (b + d), (a + c) - (b + d), Value{near.re + far.im, near.im - far.re},
            Value{near.re - far.im, near.im + far.re}};
  }

  Buffer<double> values_;
  Matrix twiddles_;
  Buffer<Index> reversed_;  // Each index with its bits in the opposite order.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
