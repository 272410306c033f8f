// What one solve gives to Python: a single block of memory, whose parts become Python's objects
// only when they are read.
#pragma once

#include <pybind11/stl.h>
#include <structmember.h>

#include <array>
#include <cstddef>

#include "api/solver.hpp"
#include "arrays.hpp"

namespace ncbsbl::bindings {

/// python/ncbsbl/_core.pyi describes the fields. The table follows them, and then any signals.
struct Solution {
  static constexpr Py_ssize_t kRows = 17;

  PyVarObject head;
  PyObject* dead_channels;  // These three are null for None.
  PyObject* channel_noise;
  PyObject* doppler;
  double noise_power;
  double model_error;
  double effective_snapshots;
  double iq_image;
  Py_ssize_t blocks;
  Py_ssize_t n_sources;
  Py_ssize_t n_snapshots;
  Py_ssize_t n_sensors;
  Py_ssize_t downweighted_snapshots;
  unsigned flags;
  int iterations;
  bool reliable;
  bool has_signals;

  static Solution& of(py::handle object) { return *reinterpret_cast<Solution*>(object.ptr()); }

  double* table() { return reinterpret_cast<double*>(this + 1); }
  std::complex<double>* signals() {
    return reinterpret_cast<std::complex<double>*>(table() + kRows * blocks);
  }
};

/// The memory of the last small solution that was released, or null. A stream's next one is mostly
/// of the same size, and is too large for Python's quick allocator. The GIL guards it.
inline PyVarObject* spare_solution = nullptr;

namespace solution_slots {

// The table is copied, so that an angle which is kept does not keep the signals.

inline PyObject* table(PyObject* self, void* /*unused*/) {
  Solution& s = Solution::of(self);
  return read_only_copy<2>(s.table(), {Solution::kRows, s.blocks});
}

inline PyObject* signals(PyObject* self, void* /*unused*/) {
  Solution& s = Solution::of(self);
  if (!s.has_signals) return py::none().release().ptr();
  return read_only_view<2>(s.signals(), {s.blocks, s.n_snapshots}, self);
}

inline void release(PyObject* self) {
  const Solution& s = Solution::of(self);
  PyTypeObject* const type = Py_TYPE(self);
  for (PyObject* part : {s.dead_channels, s.channel_noise, s.doppler}) Py_XDECREF(part);
  constexpr Py_ssize_t kMostSpareValues = 4096;
  auto* const memory = reinterpret_cast<PyVarObject*>(self);
  PyObject_Free(Py_SIZE(self) > kMostSpareValues ? memory : std::exchange(spare_solution, memory));
  Py_DECREF(type);
}

}  // namespace solution_slots

/// Made on the first call, which is at import.
inline PyTypeObject* solution_type() {
#define NCBSBL_FIELD(name, type)                             \
  {                                                          \
    #name, type, offsetof(Solution, name), READONLY, nullptr \
  }
  static std::array<PyMemberDef, 15> fields = {{
      NCBSBL_FIELD(dead_channels, T_OBJECT),
      NCBSBL_FIELD(channel_noise, T_OBJECT),
      NCBSBL_FIELD(doppler, T_OBJECT),
      NCBSBL_FIELD(noise_power, T_DOUBLE),
      NCBSBL_FIELD(model_error, T_DOUBLE),
      NCBSBL_FIELD(effective_snapshots, T_DOUBLE),
      NCBSBL_FIELD(iq_image, T_DOUBLE),
      NCBSBL_FIELD(n_sources, T_PYSSIZET),
      NCBSBL_FIELD(n_snapshots, T_PYSSIZET),
      NCBSBL_FIELD(n_sensors, T_PYSSIZET),
      NCBSBL_FIELD(downweighted_snapshots, T_PYSSIZET),
      NCBSBL_FIELD(flags, T_UINT),
      NCBSBL_FIELD(iterations, T_INT),
      NCBSBL_FIELD(reliable, T_BOOL),
  }};
#undef NCBSBL_FIELD
  static std::array<PyGetSetDef, 3> arrays = {{
      {"table", solution_slots::table, nullptr, nullptr, nullptr},
      {"signals", solution_slots::signals, nullptr, nullptr, nullptr},
  }};
  static std::array<PyType_Slot, 4> slots = {{
      {Py_tp_members, fields.data()},
      {Py_tp_getset, arrays.data()},
      {Py_tp_dealloc, reinterpret_cast<void*>(solution_slots::release)},
  }};
  static PyType_Spec spec = {"ncbsbl._core.Solution", sizeof(Solution), sizeof(double),
                             Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots.data()};
  static PyObject* const type = PyType_FromSpec(&spec);
  if (type == nullptr) throw py::error_already_set();
  return reinterpret_cast<PyTypeObject*>(type);
}

/// With room for so many values after its fields, which are not set.
inline Solution* new_solution(Py_ssize_t values) {
  PyVarObject* const out =
      spare_solution != nullptr && spare_solution->ob_size == values
          ? PyObject_InitVar(std::exchange(spare_solution, nullptr), solution_type(), values)
          : PyObject_NewVar(PyVarObject, solution_type(), values);
  if (out == nullptr) throw py::error_already_set();
  return reinterpret_cast<Solution*>(out);
}

/// One column for each block. python/ncbsbl/_estimation/_readout.py names the rows. Where blocks
/// are not yet sources, as under the paper's method, Python gets the tangent of each phase.
inline void write_table(double* column, const Result& result, bool read_out, double wavelength) {
  const std::size_t count = result.blocks.size();
  for (std::size_t k = 0; k < count; ++k, ++column) {
    const Block& b = result.blocks[k];
    const double tangent = b.noncircular ? -b.axis.imag() / std::abs(b.axis.real()) : kMissing;
    write_spaced(column, static_cast<py::ssize_t>(count), b.doa_deg, b.elevation_deg,
                 read_out ? result.sources[k].phase_rad : tangent, b.major_power, b.minor_power,
                 b.doa_std_deg, b.elevation_std_deg, b.phase_std_rad, b.amplitude, b.carrier.offset,
                 b.carrier.phase_rad, b.carrier.noncircularity, b.carrier.offset_std,
                 b.carrier.phase_std_rad, static_cast<double>(b.group), wavelength * b.distance,
                 wavelength * b.distance_std);
  }
}

/// With `has_signals`, it has room for those, which the caller fills.
inline py::object solution(const Result& result, bool read_out, bool has_signals,
                           std::size_t sensors, std::size_t snapshots, double wavelength) {
  const auto blocks = static_cast<Py_ssize_t>(result.blocks.size());
  const auto length = static_cast<Py_ssize_t>(snapshots);
  Solution* const out = new_solution(blocks * (Solution::kRows + (has_signals ? 2 * length : 0)));
  out->dead_channels = out->channel_noise = out->doppler = nullptr;
  auto record = py::reinterpret_steal<py::object>(reinterpret_cast<PyObject*>(out));
  if (!result.dead_channels.empty())
    out->dead_channels = py::cast(result.dead_channels).release().ptr();
  if (!result.channel_noise.empty())
    out->channel_noise = py::cast(result.channel_noise).release().ptr();
  if (!std::isnan(result.doppler)) out->doppler = py::float_(result.doppler).release().ptr();
  out->noise_power = result.noise_power;
  out->model_error = result.model_error;
  out->effective_snapshots = result.effective_snapshots;
  out->iq_image = result.iq_image;
  out->blocks = blocks;
  out->n_sources = static_cast<Py_ssize_t>(result.sources.size());
  out->n_snapshots = length;
  out->n_sensors = static_cast<Py_ssize_t>(sensors);
  out->downweighted_snapshots = static_cast<Py_ssize_t>(result.downweighted_snapshots);
  out->flags = result.flags;
  out->iterations = result.iterations;
  out->reliable = result.reliable;
  out->has_signals = has_signals;
  write_table(out->table(), result, read_out, wavelength);
  return record;
}

inline py::object solution(const detail::Solver& solver, bool has_signals, std::size_t sensors,
                           std::size_t snapshots, double wavelength) {
  return solution(solver.result(), !solver.plan()->paper, has_signals, sensors, snapshots,
                  wavelength);
}

}  // namespace ncbsbl::bindings
