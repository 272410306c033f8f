// Eigen's FFT allocates, and does one series at a time. This does one in each lane of a register.
#pragma once

#include <cmath>

#include "engine/linalg/matrix.hpp"
#include "engine/linalg/sine.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class Fourier {
 public:
  struct Value {
    Lanes re;
    Lanes im;
  };

  /// `most` is a power of two.
  explicit Fourier(Index most) : values_(most), twiddles_(most / 2, 2) {
    const Lanes place = Lanes::LinSpaced(0, kLanes - 1);
    for (Index i = 0; i < twiddles_.rows(); i += kLanes) {
      const auto [sine, cosine] =
          sine_cosine((place + static_cast<double>(i)) / static_cast<double>(-most));
      twiddles_.block<kLanes, 1>(i, 0) = cosine;
      twiddles_.block<kLanes, 1>(i, 1) = sine;
    }
  }

  /// Transforms the `count` values `at(t)`, padded with zeros to `size`, a power of two.
  template <class At>
  void transform(Index count, Index size, At at) {
    for (Index t = 0, reversed = 0; t < size; ++t) {
      values_[reversed] = t < count ? at(t) : Value{Lanes::Zero(), Lanes::Zero()};
      Index bit = size / 2;
      for (; (reversed & bit) != 0; bit /= 2) reversed ^= bit;
      reversed |= bit;
    }
    for (Index half = 1; half < size; half *= 2) {
      const Index stride = twiddles_.rows() / half;
      for (Index first = 0; first < size; first += 2 * half) {
        for (Index i = 0; i < half; ++i) butterfly(first + i, half, i * stride);
      }
    }
  }

  const Value& operator[](Index bin) const { return values_[bin]; }

 private:
  void butterfly(Index i, Index half, Index twiddle) {
    const double c = twiddles_(twiddle, 0);
    const double s = twiddles_(twiddle, 1);
    const Value a = values_[i];
    const Value& b = values_[i + half];
    const Value turned{c * b.re - s * b.im, c * b.im + s * b.re};
    values_[i] = {a.re + turned.re, a.im + turned.im};
    values_[i + half] = {a.re - turned.re, a.im - turned.im};
  }

  Buffer<Value> values_;
  Matrix twiddles_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
