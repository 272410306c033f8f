#pragma once

#include "engine/data/whitened_frame.hpp"
#include "engine/linalg/complex_matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The whitener as a complex matrix. One from a background capture is a real map, which by chance
/// treats a wave and j times it differently, and would give each waveform a mirror image. This
/// takes the mean of the two.
class ComplexWhitener {
 public:
  explicit ComplexWhitener(Index sensors) : turned_(2 * sensors, 1), vectors_(2 * sensors, 4) {}

  void look_at(const Whitener& whitener) { whitener_ = &whitener; }

  /// The complex covariance of the whitened frame, in every other column of `room`.
  ComplexView covariance(const Moments& moments, const WhitenedFrame& whitened, View room) {
    if (whitener_->is_full()) {
      room = (1 / whitened.sum_unit) * moments.sum();
      sandwich(room, [&](const View& x) { whiten_data(x); });
    }
    const ConstView real = whitener_->is_full() ? room : whitened.covariance->matrix();
    const Index sensors = room.rows() / 2;
    ComplexView out(reinterpret_cast<Complex*>(room.data()), sensors, sensors, room.outerStride());
    for (Index j = 0; j < sensors; ++j) {
      for (Index i = 0; i < sensors; ++i) out(i, j) = conjugate_product(real, i, j);
    }
    return out;
  }

  void whiten_data(const View& x) {
    if (!whitener_->is_full()) return whitener_->whiten_data(x);
    whitener_->equalise(x, false);
    whiten_steering(x);
  }

  void whiten_steering(const View& x) {
    average(x, [&](const View& column) { whitener_->whiten_steering(column); });
  }

  /// So that a filter for whitened data takes data as they came.
  void pull_back_to_data(const View& x) {
    pull_back_to_steering(x);
    if (whitener_->changes_data()) whitener_->equalise(x, true);
  }

  /// Undoes `whiten_steering`, by conjugate gradients on the normal equations.
  void unwhiten(ComplexColumn x) {
    if (!whitener_->is_full()) {
      for (Index m = 0; m < x.size(); ++m)
        x[m] *= whitener_->is_dead(m) ? 0 : std::sqrt(whitener_->noise_share(m));
      return;
    }
    auto residual = vectors_.col(0);
    auto direction = vectors_.col(1);
    auto image = vectors_.col(2);
    as_complex(vectors_, 0) = x;
    pull_back_to_steering(residual);
    direction = residual;
    x.setZero();
    const double goal = kEpsilon * kEpsilon * residual.squaredNorm();
    for (Index i = 0; i < vectors_.rows() && residual.squaredNorm() > goal; ++i) {
      const double before = residual.squaredNorm();
      image = direction;
      whiten_steering(image);
      const double step = before / image.squaredNorm();
      pull_back_to_steering(image);
      x += step * as_complex(vectors_, 1);
      residual -= step * image;
      direction *= residual.squaredNorm() / before;
      direction += residual;
    }
  }

  /// Turns a whitened signature into that of its conjugate, taken before the gains are divided out.
  /// It is where an I/Q imbalance that all channels share puts its image.
  void mirror(ComplexColumn x) {
    unwhiten(x);
    for (Index m = 0; m < x.size(); ++m) {
      const Mat2 equaliser = whitener_->equaliser(m);
      const Vec2 raw = inverse_of(equaliser) * Vec2{x[m].real(), x[m].imag()};
      put(vectors_, 2 * m, 3, equaliser * Vec2{raw.x, -raw.y});
    }
    whiten_steering(vectors_.col(3));
    x = as_complex(vectors_, 3);
  }

 private:
  void pull_back_to_steering(const View& x) {
    average(x, [&](const View& column) { whitener_->pull_back_to_steering(column); });
  }

  /// x = (N x - j N j x) / 2, where `apply` multiplies by N.
  template <class Apply>
  void average(View x, Apply apply) {
    if (!whitener_->is_full()) return apply(x);
    for (Index j = 0; j < x.cols(); ++j) {
      as_complex(turned_, 0) = Complex(0, 1) * as_complex(x, j);
      apply(x.col(j));
      apply(turned_);
      x.col(j) *= 0.5;
      as_complex(x, j) -= Complex(0, 0.5) * as_complex(turned_, 0);
    }
  }

  const Whitener* whitener_ = nullptr;
  Matrix turned_;
  Matrix vectors_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
