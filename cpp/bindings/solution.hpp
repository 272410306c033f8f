// What one solve gives to Python: a tuple with named fields, the quickest record to make.
#pragma once

#include <pybind11/stl.h>

#include <array>

#include "api/solver.hpp"
#include "arrays.hpp"

namespace ncbsbl::bindings {

/// Places among the fields below.
constexpr Py_ssize_t kFlagsField = 2;
constexpr Py_ssize_t kSnapshotsField = 8;
constexpr Py_ssize_t kSensorsField = 9;

/// Made on the first call, which is at import. python/ncbsbl/_core.pyi describes the fields.
inline PyTypeObject* solution_type() {
  static std::array<PyStructSequence_Field, 17> fields = {{
      {"table", nullptr},
      {"signals", nullptr},
      {"flags", nullptr},
      {"noise_power", nullptr},
      {"iterations", nullptr},
      {"model_error", nullptr},
      {"n_sources", nullptr},
      {"dead_channels", nullptr},
      {"n_snapshots", nullptr},
      {"n_sensors", nullptr},
      {"effective_snapshots", nullptr},
      {"channel_noise", nullptr},
      {"downweighted_snapshots", nullptr},
      {"iq_image", nullptr},
      {"reliable", nullptr},
      {"doppler", nullptr},
      {nullptr, nullptr},
  }};
  static PyStructSequence_Desc description = {"ncbsbl._core.Solution", nullptr, fields.data(),
                                              static_cast<int>(fields.size()) - 1};
  static PyTypeObject* const type = PyStructSequence_NewType(&description);
  if (type == nullptr) throw py::error_already_set();
  return type;
}

/// One column for each block. python/ncbsbl/_readout.py names the rows. Where blocks are not yet
/// sources, as under the paper's method, Python gets the tangent of each phase.
inline py::object block_table(const Result& result, bool read_out, double wavelength) {
  const std::vector<Block>& blocks = result.blocks;
  constexpr std::size_t kRows = 17;
  const std::size_t count = blocks.size();
  auto [table, column] = new_matrix(kRows, count);
  for (std::size_t k = 0; k < count; ++k) {
    const Block& b = blocks[k];
    const double tangent = b.noncircular ? -b.axis.imag() / std::abs(b.axis.real()) : kMissing;
    std::size_t row = 0;
    for (const double value :
         {b.doa_deg, b.elevation_deg, read_out ? result.sources[k].phase_rad : tangent,
          b.major_power, b.minor_power, b.doa_std_deg, b.elevation_std_deg, b.phase_std_rad,
          b.amplitude, b.carrier.offset, b.carrier.phase_rad, b.carrier.noncircularity,
          b.carrier.offset_std, b.carrier.phase_std_rad, static_cast<double>(b.group),
          wavelength * b.distance, wavelength * b.distance_std}) {
      column[count * row++] = value;
    }
    ++column;
  }
  return std::move(table);
}

inline py::object solution(const Result& result, bool read_out, py::object signals,
                           std::size_t sensors, std::size_t snapshots, double wavelength) {
  auto record = py::reinterpret_steal<py::object>(PyStructSequence_New(solution_type()));
  if (!record) throw py::error_already_set();
  Py_ssize_t field = 0;
  const auto put = [&](py::object value) {
    PyStructSequence_SetItem(record.ptr(), field++, value.release().ptr());
  };
  put(block_table(result, read_out, wavelength));
  put(std::move(signals));
  put(py::int_(result.flags));
  put(py::float_(result.noise_power));
  put(py::int_(result.iterations));
  put(py::float_(result.model_error));
  put(py::int_(result.sources.size()));
  put(result.dead_channels.empty() ? py::none() : py::cast(result.dead_channels));
  put(py::int_(snapshots));
  put(py::int_(sensors));
  put(py::float_(result.effective_snapshots));
  put(result.channel_noise.empty() ? py::none() : py::cast(result.channel_noise));
  put(py::int_(result.downweighted_snapshots));
  put(py::float_(result.iq_image));
  put(py::bool_(result.reliable));
  put(std::isnan(result.doppler) ? py::object(py::none()) : py::float_(result.doppler));
  return record;
}

inline py::object solution(const detail::Solver& solver, py::object signals, std::size_t sensors,
                           std::size_t snapshots, double wavelength) {
  return solution(solver.result(), !solver.plan()->paper, std::move(signals), sensors, snapshots,
                  wavelength);
}

}  // namespace ncbsbl::bindings
