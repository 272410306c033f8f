// The only uses of pybind11's internals: what its public API lacks, or takes twice as long over.
// bench/speed.py gives Python's share of a call.
#pragma once

#include <pybind11/numpy.h>

#include <array>
#include <utility>

namespace ncbsbl::bindings {

namespace py = pybind11;

/// False for a subclass, such as a masked array, whose entries may not be what its buffer holds.
inline bool is_plain_array(py::handle values) {
  return Py_TYPE(values.ptr()) == py::detail::npy_api::get().PyArray_Type_;
}

inline py::object read_only(py::object values) {
  // NOLINTNEXTLINE(bugprone-signed-bitwise): NumPy's flags are an int.
  py::detail::array_proxy(values.ptr())->flags &= ~py::detail::npy_api::NPY_ARRAY_WRITEABLE_;
  return values;
}

/// A new matrix, read-only to Python, for C++ to fill.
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

}  // namespace ncbsbl::bindings
