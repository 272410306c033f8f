// Eigen's FFT allocates, and does one series at a time. This does one in each lane of a register.
#pragma once

#include "engine/linalg/matrix.hpp"
#include "engine/linalg/sine.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Transforms kLanes complex series in place, by decimation in frequency.
class Fourier {
 public:
  /// `most` is a power of two.
  explicit Fourier(Index most)
      : values_(2 * kLanes * most), twiddles_(most / 2, 2), reversed_(most) {
    const Lanes place = Lanes::LinSpaced(0, kLanes - 1);
    for (Index i = 0; i < twiddles_.rows(); i += kLanes) {
      const auto [sine, cosine] =
          sine_cosine((place + static_cast<double>(i)) / static_cast<double>(-most));
      twiddles_.block<kLanes, 1>(i, 0) = cosine;
      twiddles_.block<kLanes, 1>(i, 1) = sine;
    }
    for (Index i = 1; i < most; ++i) reversed_[i] = reversed_[i / 2] / 2 + (i % 2) * (most / 2);
  }

  /// The series: a column for each time, with the real parts above the imaginary ones.
  [[nodiscard]] View series(Index count) { return {values_.data(), 2 * kLanes, count, 2 * kLanes}; }

  /// Transforms `count` values, padded with zeros to `size`, a power of two. Then calls
  /// `use(bin, power)` for each bin, with its squared modulus.
  template <class Use>
  void transform(Index count, Index size, Use use) {
    double* const x = values_.data();
    series(size).rightCols(size - count).setZero();
    for (Index half = size / 2; half > 1; half /= 2) {
      const Index stride = twiddles_.rows() / half;
      for (Index first = 0; first < size; first += 2 * half) {
        for (Index i = 0; i < half; ++i) {
          butterfly(x + 2 * kLanes * (first + i), 2 * kLanes * half,
                    splat(twiddles_(i * stride, 0)), splat(twiddles_(i * stride, 1)));
        }
      }
    }
    const Index spread = 2 * twiddles_.rows() / size;
    for (Index i = 0; i < size; i += 2) {
      const Eigen::Map<const Eigen::Array<double, kLanes, 4>> pair(x + 2 * kLanes * i);
      const Index bin = reversed_[i * spread];
      use(bin, Lanes((pair.col(0) + pair.col(2)).square() + (pair.col(1) + pair.col(3)).square()));
      use(bin + size / 2,
          Lanes((pair.col(0) - pair.col(2)).square() + (pair.col(1) - pair.col(3)).square()));
    }
  }

 private:
  NCBSBL_INLINE static void butterfly(double* a, Index gap, Pack cosine, Pack sine) {
    double* const b = a + gap;
    const Pack a_re = load(a);
    const Pack a_im = load(a + kLanes);
    const Pack b_re = load(b);
    const Pack b_im = load(b + kLanes);
    const Pack re = a_re - b_re;
    const Pack im = a_im - b_im;
    store(a, a_re + b_re);
    store(a + kLanes, a_im + b_im);
    store(b, cosine * re - sine * im);
    store(b + kLanes, fused(cosine, im, sine * re));
  }

  Buffer<double> values_;
  Matrix twiddles_;
  Buffer<Index> reversed_;  // Each index with its bits in the opposite order.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
