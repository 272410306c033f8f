// Complex matrices, for the parts of a solve in which a waveform has no preferred axis. A column is
// laid out as one of the real form is.
#pragma once

#include <complex>

#include "engine/linalg/kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

using Complex = std::complex<double>;
using ComplexColumn = Segment<Complex>;

struct ComplexView : Blocks<Eigen::MatrixXcd, ComplexView, ComplexView> {
  using Blocks::Blocks;
};

template <class Real>
NCBSBL_INLINE Real norm2(std::complex<Real> x) {
  return x.real() * x.real() + x.imag() * x.imag();
}
/// Without the standard product's care for infinities, which is a call into the library.
NCBSBL_INLINE Complex times(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

class ComplexMatrix : private Entries, public ComplexView {
 public:
  ComplexMatrix(Index rows, Index columns)
      : Entries(2 * rows * columns),
        ComplexView(reinterpret_cast<Complex*>(entries.data()), rows, columns, rows) {}

  /// A column.
  ComplexColumn operator[](Index j) { return col(j); }
};

/// Writes x and j x as two columns of the real form. Their products with a snapshot y are the parts
/// of xᴴy.
inline void write_real_form(View pair, const ComplexColumn& x) {
  for (Index m = 0; m < x.size(); ++m) {
    pair(2 * m, 0) = pair(2 * m + 1, 1) = x[m].real();
    pair(2 * m + 1, 0) = x[m].imag();
    pair(2 * m, 1) = -x[m].imag();
  }
}

/// A column of the real form, as complex numbers.
inline ComplexColumn as_complex(View x, Index column) {
  return {reinterpret_cast<Complex*>(&x(0, column)), x.rows() / 2};
}

/// The sum of a b*, from the sums of products of their parts: those of a down, and of b across.
inline Complex conjugate_product(const ConstView& parts, Index a, Index b) {
  return {parts(2 * a, 2 * b) + parts(2 * a + 1, 2 * b + 1),
          parts(2 * a + 1, 2 * b) - parts(2 * a, 2 * b + 1)};
}

NCBSBL_INLINE ComplexPack splat(Complex x) { return {splat(x.real()), splat(x.imag())}; }
NCBSBL_INLINE Complex sum_of(ComplexPack x) { return {sum_of(x.re), sum_of(x.im)}; }

/// A complex series in two columns of a matrix, with zeros after it to the end of a register.
class Series {
 public:
  Series(View x, Index index)
      : re_(&x(0, 2 * index)), im_(&x(0, 2 * index + 1)), length_(x.rows()) {}

  [[nodiscard]] Index length() const { return length_; }
  [[nodiscard]] Complex operator[](Index t) const { return {re_[t], im_[t]}; }
  [[nodiscard]] NCBSBL_INLINE ComplexPack at(Index t) const {
    return {load(re_ + t), load(im_ + t)};
  }
  NCBSBL_INLINE void set(Index t, ComplexPack x) const {
    store(re_ + t, x.re);
    store(im_ + t, x.im);
  }

 private:
  double* re_;
  double* im_;
  Index length_;
};

/// Makes x a unit vector, orthogonal to the first columns of `basis`. Returns the length it had.
inline double orthonormalise(ComplexColumn x, ComplexMatrix& basis, Index columns) {
  for (Index k = 0; k < columns; ++k) x -= basis[k].dot(x) * basis[k];
  const double norm = x.norm();
  if (norm > 0) x *= 1 / norm;
  return norm;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
