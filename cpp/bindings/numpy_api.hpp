// The only uses of pybind11's internals: what its public API lacks, or takes twice as long over.
// bench/speed.py gives Python's share of a call.
#pragma once

#include <pybind11/numpy.h>

#include <algorithm>
#include <array>
#include <complex>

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

template <std::size_t Axes>
using Shape = std::array<Py_intptr_t, Axes>;

// These are for Python's own slots, so they return null, with the error set, and do not throw.

/// An array of its own if `entries` is null. Otherwise it is read-only.
template <std::size_t Axes>
PyObject* new_array(int type, const Shape<Axes>& shape, void* entries) {
  const auto& api = py::detail::npy_api::get();
  return api.PyArray_NewFromDescr_(api.PyArray_Type_, api.PyArray_DescrFromType_(type), Axes,
                                   shape.data(), nullptr, entries, 0, nullptr);
}

template <std::size_t Axes>
PyObject* read_only_copy(const double* entries, const Shape<Axes>& shape) {
  PyObject* const copy = new_array(py::detail::npy_api::NPY_DOUBLE_, shape, nullptr);
  if (copy == nullptr) return nullptr;
  Py_intptr_t count = 1;
  for (const Py_intptr_t length : shape) count *= length;
  std::copy_n(entries, count, reinterpret_cast<double*>(py::detail::array_proxy(copy)->data));
  return read_only(py::reinterpret_steal<py::object>(copy)).release().ptr();
}

/// `read_only_copy` of a row, for a stream of results. Making an array takes a tenth of a
/// microsecond, so one that the caller has let go is filled again, as Python's `zip` does with its
/// tuple. Two are kept, since a loop's variable still holds the last. The GIL guards them.
class RowCopies {
 public:
  PyObject* make(const double* entries, Py_intptr_t length) {
    for (const Kept& kept : kept_) {
      if (!is_free(kept, length)) continue;
      auto* const to = reinterpret_cast<double*>(py::detail::array_proxy(kept.array)->data);
      for (Py_intptr_t i = 0; i < length; ++i) to[i] = entries[i];
      return Py_NewRef(kept.array);
    }
    PyObject* const copy = read_only_copy<1>(entries, {length});
    if (copy == nullptr) return nullptr;
    const auto* const fields = py::detail::array_proxy(copy);
    PyObject* const oldest = kept_[1].array;
    kept_ = {Kept{Py_NewRef(copy), fields->descr, fields->flags}, kept_[0]};
    Py_XDECREF(oldest);  // Last, since a weak reference's callback may come back here.
    return copy;
  }

 private:
  struct Kept {
    PyObject* array = nullptr;
    PyObject* type = nullptr;
    int flags = 0;
  };

  /// Whether nothing else can reach the array, and it is as it was made.
  static bool is_free(const Kept& kept, Py_intptr_t length) {
    if (kept.array == nullptr || Py_REFCNT(kept.array) != 1) return false;
    const auto* const fields = py::detail::array_proxy(kept.array);
    const Py_ssize_t weak = Py_TYPE(kept.array)->tp_weaklistoffset;
    return weak > 0 &&
           *reinterpret_cast<PyObject**>(reinterpret_cast<char*>(kept.array) + weak) == nullptr &&
           fields->descr == kept.type && fields->flags == kept.flags && fields->nd == 1 &&
           fields->dimensions[0] == length && fields->strides[0] == sizeof(double);
  }

  std::array<Kept, 2> kept_;
};

/// It keeps `owner` alive.
template <std::size_t Axes>
PyObject* read_only_view(std::complex<double>* entries, const Shape<Axes>& shape, PyObject* owner) {
  PyObject* const view = new_array(py::detail::npy_api::NPY_CDOUBLE_, shape, entries);
  if (view != nullptr) py::detail::npy_api::get().PyArray_SetBaseObject_(view, Py_NewRef(owner));
  return view;
}

}  // namespace ncbsbl::bindings
