// Between NumPy arrays and the core's types.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

#include <algorithm>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include "ncbsbl/ncbsbl.hpp"
#include "numpy_api.hpp"

namespace ncbsbl::bindings {

template <class T>
using Dense = py::array_t<T, py::array::c_style | py::array::forcecast>;

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

template <class T>
std::vector<T> flat_copy(const Dense<T>& values) {
  return {values.data(), values.data() + values.size()};
}

using Pair = std::pair<double, double>;

inline Interval interval(Pair ends) { return {ends.first, ends.second}; }
inline Pair ends(Interval interval) { return {interval.low, interval.high}; }

/// From (M, 3), or None.
inline std::vector<std::array<double, 3>> points_of(const py::object& given) {
  if (given.is_none()) return {};
  const auto rows = given.cast<Dense<double>>();
  std::vector<std::array<double, 3>> points(rows.shape(0));
  for (py::ssize_t m = 0; m < rows.shape(0); ++m)
    points[m] = {rows.at(m, 0), rows.at(m, 1), rows.at(m, 2)};
  return points;
}

/// Writes values `step` apart, and returns the place after the last.
template <class... Values>
double* write_spaced(double* out, py::ssize_t step, Values... values) {
  ((*out = values, out += step), ...);
  return out;
}

/// Whether the core can read `values` in place, as complex `Real` on this many axes.
template <class Real>
bool is_readable(const py::array& values, py::ssize_t axes) {
  constexpr auto kItem = static_cast<py::ssize_t>(sizeof(std::complex<Real>));
  if (values.ndim() != axes || !py::array_t<std::complex<Real>>::check_(values)) return false;
  for (py::ssize_t i = 0; i < axes; ++i) {
    if (values.strides()[i] % kItem != 0) return false;
  }
  return reinterpret_cast<std::uintptr_t>(values.data()) % alignof(Real) == 0;
}

/// The last two axes.
template <class Real>
Snapshots<Real> snapshots_of(const py::array& values) {
  constexpr auto kItem = static_cast<py::ssize_t>(sizeof(std::complex<Real>));
  const py::ssize_t last = values.ndim() - 1;
  const py::ssize_t* shape = values.shape();
  const py::ssize_t* strides = values.strides();
  return {static_cast<const std::complex<Real>*>(values.data()),
          static_cast<std::size_t>(shape[last - 1]), static_cast<std::size_t>(shape[last]),
          strides[last - 1] / kItem, strides[last] / kItem};
}

}  // namespace ncbsbl::bindings
