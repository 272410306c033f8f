// Between NumPy arrays and the core's types.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include "ncbsbl/ncbsbl.hpp"

namespace ncbsbl::bindings {

namespace py = pybind11;

template <class T>
using Dense = py::array_t<T, py::array::c_style | py::array::forcecast>;

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

template <class T>
std::vector<T> flat_copy(const Dense<T>& values) {
  return {values.data(), values.data() + values.size()};
}

inline py::object read_only(py::object values) {
  // NOLINTNEXTLINE(bugprone-signed-bitwise): NumPy's flags are an int.
  py::detail::array_proxy(values.ptr())->flags &= ~py::detail::npy_api::NPY_ARRAY_WRITEABLE_;
  return values;
}

/// A new matrix, read-only to Python, for C++ to fill. pybind11's constructors take twice as long.
inline std::pair<py::object, double*> new_matrix(std::size_t rows, std::size_t columns) {
  const auto& api = py::detail::npy_api::get();
  const std::array<Py_intptr_t, 2> shape = {static_cast<Py_intptr_t>(rows),
                                            static_cast<Py_intptr_t>(columns)};
  auto matrix = py::reinterpret_steal<py::object>(
      api.PyArray_NewFromDescr_(api.PyArray_Type_, py::dtype::of<double>().release().ptr(), 2,
                                shape.data(), nullptr, nullptr, 0, nullptr));
  if (!matrix) throw py::error_already_set();
  auto* entries = reinterpret_cast<double*>(py::detail::array_proxy(matrix.ptr())->data);
  return {read_only(std::move(matrix)), entries};
}

/// Room for complex values, as bytes: far quicker to make than an array, which few calls need.
inline std::pair<py::object, std::complex<double>*> new_bytes(std::size_t values) {
  auto bytes = py::reinterpret_steal<py::object>(PyBytes_FromStringAndSize(
      nullptr, static_cast<Py_ssize_t>(values * sizeof(std::complex<double>))));
  if (!bytes) throw py::error_already_set();
  auto* entries = reinterpret_cast<std::complex<double>*>(PyBytes_AsString(bytes.ptr()));
  return {std::move(bytes), entries};
}

/// Whether the core can read `values` in place, as complex `Real` on this many axes.
template <class Real>
bool is_readable(const py::array& values, py::ssize_t axes) {
  constexpr auto kItem = static_cast<py::ssize_t>(sizeof(std::complex<Real>));
  if (values.ndim() != axes || !py::array_t<std::complex<Real>>::check_(values)) return false;
  for (py::ssize_t i = 0; i < axes; ++i) {
    if (values.strides(i) % kItem != 0) return false;
  }
  // NOLINTNEXTLINE(bugprone-signed-bitwise)
  return (values.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_) != 0;
}

/// The last two axes.
template <class Real>
Snapshots<Real> snapshots_of(const py::array& values) {
  constexpr auto kItem = static_cast<py::ssize_t>(sizeof(std::complex<Real>));
  const py::ssize_t last = values.ndim() - 1;
  return {static_cast<const std::complex<Real>*>(values.data()),
          static_cast<std::size_t>(values.shape(last - 1)),
          static_cast<std::size_t>(values.shape(last)), values.strides(last - 1) / kItem,
          values.strides(last) / kItem};
}

/// One column for each block. python/ncbsbl/_readout.py names the rows.
inline py::object block_table(const std::vector<Block>& blocks) {
  constexpr std::size_t kRows = 9;
  const std::size_t count = blocks.size();
  auto [table, column] = new_matrix(kRows, count);
  for (const Block& b : blocks) {
    std::size_t row = 0;
    for (const double value :
         {b.doa_deg, b.elevation_deg,
          b.noncircular ? -b.axis.imag() / std::abs(b.axis.real()) : kMissing, b.major_power,
          b.minor_power, b.doa_std_deg, b.elevation_std_deg, b.phase_std_rad, b.amplitude}) {
      column[count * row++] = value;
    }
    ++column;
  }
  return std::move(table);
}

}  // namespace ncbsbl::bindings
