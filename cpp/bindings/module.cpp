// ncbsbl._core. It is private: the Python package checks and converts before it calls.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

#include "api/dispatch.hpp"
#include "api/solver.hpp"
#include "api/team.hpp"
#include "arrays.hpp"
#include "batch.hpp"
#include "frame.hpp"
#include "interrupts.hpp"
#include "pieces.hpp"
#include "pool.hpp"
#include "row.hpp"
#include "solution.hpp"
#include "wideband.hpp"

namespace ncbsbl::bindings {
namespace {

using Complex = std::complex<double>;
using Numbers = std::optional<Dense<double>>;

py::object solve_covariance(Pool& pool, const Dense<Complex>& covariance,
                            const Dense<Complex>& pseudo_covariance, std::size_t snapshots,
                            Number noise_power, Number doppler) {
  const Pool::Loan loan(pool);
  Solver& solver = Solver::of(*loan);
  const py::ssize_t sensors = solver.plan()->manifold.sensors;
  if (covariance.size() != sensors * sensors || pseudo_covariance.size() != sensors * sensors) {
    throw py::value_error("each matrix must be sensors by sensors");
  }
  const Status status = run(solver, std::min<std::size_t>(snapshots, 2), [&] {
    return solver.estimate_covariance(covariance.data(), pseudo_covariance.data(), sensors,
                                      snapshots, {noise_power, doppler});
  });
  if (status != Status::ok) return py::none();
  return solution(solver, false, sensors, snapshots, pool.wavelength());
}

/// None if the frame is not finite.
py::object solve_pieces(Pool& pool, py::function read, detail::Index snapshots, Number noise_power,
                        Number doppler) {
  const Pool::Loan loan(pool);
  Solver& solver = Solver::of(*loan);
  const detail::Index sensors = solver.plan()->manifold.sensors;
  Interrupts interrupts;
  PythonPieces pieces(std::move(read), sensors, interrupts);
  detail::Input z;
  z.snapshots = snapshots;
  z.pieces = &pieces;
  const Status status =
      interrupts.run(solver, [&] { return solver.estimate(z, {noise_power, doppler}); });
  pieces.rethrow();
  if (status == Status::cancelled) throw py::error_already_set();
  if (status != Status::ok) return py::none();
  return solution(solver, false, sensors, snapshots, pool.wavelength());
}

template <class Real>
py::dict solve_batch_as(Pool& pool, const py::array& values, unsigned threads,
                        const Numbers& noise_power, const Numbers& doppler, Number time_limit) {
  const auto each = [&](const Numbers& numbers) {
    if (numbers && numbers->size() != values.shape(0))
      throw py::value_error("give one number a frame");
    return numbers ? numbers->data() : nullptr;
  };
  const Frames<Real> frames{snapshots_of<Real>(values),
                            static_cast<std::size_t>(values.shape(0)),
                            values.strides(0) / values.itemsize(),
                            each(noise_power),
                            each(doppler),
                            time_limit};
  const Pool::Loan loan(pool);
  Estimator& estimator = *loan;
  BatchFields fields(values.shape(0), values.shape(1), Solver::of(estimator).plan()->asked,
                     pool.wavelength(), values.shape(2) == 1);
  {
    const WithoutGil released;
    detail::solve_frames(
        estimator, frames, threads, throw_if_interrupted(released),
        [&](std::size_t i, const Result& result) {
          fields.keep(static_cast<py::ssize_t>(i), result);
        },
        &estimator);
  }
  return fields.finish();
}

py::dict solve_batch(Pool& pool, const py::array& frames, unsigned threads,
                     const Numbers& noise_power, const Numbers& doppler, Number time_limit) {
  if (is_readable<double>(frames, 3))
    return solve_batch_as<double>(pool, frames, threads, noise_power, doppler, time_limit);
  if (is_readable<float>(frames, 3))
    return solve_batch_as<float>(pool, frames, threads, noise_power, doppler, time_limit);
  throw py::type_error("frames must be an aligned complex array with three axes");
}

py::dict paper_state(const Pool& pool) {
  const Solver& solver = Solver::of(pool.first());
  if (!solver.plan()->paper) throw py::value_error("only the paper's method has this state");
  const detail::PaperState state = solver.engine().paper_state();
  const auto copy = [](detail::PaperState::Matrix m, py::ssize_t rows, py::ssize_t columns) {
    constexpr auto kItem = static_cast<py::ssize_t>(sizeof(double));
    return py::array_t<double>({rows, columns}, {kItem, m.stride * kItem}, m.data);
  };
  py::dict fields;
  fields["points"] = py::array_t<detail::Index>(state.active, state.points);
  fields["priors"] = copy(state.priors, 3, state.active);
  fields["covariance"] = copy(state.covariance, 2 * state.active, 2 * state.active);
  fields["filter"] = copy(state.filter, 2 * solver.plan()->manifold.sensors, 2 * state.active);
  fields["forms"] = copy(state.forms, solver.plan()->paper->size, 6);
  fields["noise"] = state.noise;
  fields["cost"] = state.cost;
  fields["unit"] = state.unit;
  return fields;
}

/// From a Python `Array`'s table.
void read_table(const py::handle& given, Array& array) {
  const py::object table = given.attr("_table");
  array.table_angles_deg = flat_copy(table[py::int_(0)].cast<Dense<double>>());
  array.table_steering = flat_copy(table[py::int_(1)].cast<Dense<Complex>>());
  if (const py::object levels = given.attr("_table_elevations"); !levels.is_none())
    array.table_elevations_deg = flat_copy(levels.cast<Dense<double>>());
}

py::array interpolate_table(const py::handle& given, const Dense<double>& azimuths_deg,
                            const Dense<double>& elevations_deg) {
  Array array;
  read_table(given, array);
  const detail::Table table(array.table_angles_deg, array.table_elevations_deg,
                            array.table_steering);
  py::array_t<Complex, py::array::f_style> out({table.sensors(), azimuths_deg.size()});
  for (py::ssize_t k = 0; k < azimuths_deg.size(); ++k) {
    table.response_at(azimuths_deg.at(k), elevations_deg.at(k), out.mutable_data(0, k));
  }
  return std::move(out);
}

py::tuple measure_carrier(const Dense<Complex>& signal, double snapshots) {
  const Carrier c = detail::measure_carrier(signal.data(), signal.size(), snapshots);
  return py::make_tuple(c.offset, c.phase_rad, c.noncircularity, c.offset_std, c.phase_std_rad);
}

/// From a Python `Array`.
Array array_of(const py::handle& given) {
  Array array;
  array.gains = flat_copy(given.attr("gains").cast<Dense<Complex>>());
  if (const py::object delays = given.attr("delays"); !delays.is_none()) {
    array.delays = flat_copy(delays.cast<Dense<double>>());
  }
  array.conjugate = given.attr("conjugate").cast<bool>();
  if (const py::object coupling = given.attr("coupling"); !coupling.is_none()) {
    array.coupling = flat_copy(coupling.cast<Dense<Complex>>());
  }
  if (!given.attr("_table").is_none()) {
    read_table(given, array);
    return array;
  }
  array.positions = points_of(given.attr("positions"));
  array.transmitters = points_of(given.attr("_transmitters"));
  return array;
}

/// The sector that an estimator would take, whether the array has a front and a back that it cannot
/// tell apart, and whether it has grating lobes. It builds no dictionary.
py::tuple default_sector(const py::handle& array, double elevation_deg) {
  const Interval fixed{elevation_deg, elevation_deg};
  const detail::Manifold manifold(array_of(array), fixed);
  const detail::Region region(manifold, std::nullopt, fixed);
  return py::make_tuple(ends(region.sector_deg()), manifold.mirrored, region.has_grating_lobes());
}

std::unique_ptr<Pool> make_pool(const py::handle& array, const py::dict& given) {
  Options options;
  const auto read = [&](const char* name, auto& field) {
    field = given[name].cast<std::decay_t<decltype(field)>>();
  };
  read("n_sources", options.n_sources);
  read("grid_step", options.grid_step_deg);
  read("noise_power", options.noise_power);
  read("learn_noise", options.learn_noise);
  read("false_alarm", options.false_alarm);
  read("array_error", options.array_error);
  read("max_iterations", options.max_iterations);
  read("tolerance", options.tolerance);
  read("remove_dc", options.remove_dc);
  read("adapt", options.adapt);
  read("carriers", options.carriers);
  read("max_sources", options.max_sources);
  read("cells_only", options.cells_only);
  read("doppler_folds", options.doppler_folds);
  read("time_limit", options.time_limit);
  if (!given["phase_rad"].is_none()) read("phase_rad", options.phase_rad);
  std::optional<Dense<Complex>> background;
  if (!given["background"].is_none()) {
    options.background = snapshots_of<double>(background.emplace(given["background"]));
  }
  if (!given["sector"].is_none()) options.sector_deg = interval(given["sector"].cast<Pair>());
  options.elevation_deg = interval(given["elevation"].cast<Pair>());
  options.method = given["paper"].cast<bool>() ? Method::paper : Method::refined;
  options.modulation = static_cast<Modulation>(given["modulation"].cast<int>());
  options.simd = static_cast<Simd>(given["simd"].cast<int>());
  const auto wavelength = array.attr("_wavelength").cast<double>();
  if (!given["distance"].is_none()) {
    const auto [low, high] = given["distance"].cast<Pair>();
    options.distance = {low / wavelength, high / wavelength};
  }
  const Array sensors = array_of(array);
  const WithoutGil released;
  return std::make_unique<Pool>(Estimator(sensors, options), wavelength);
}

void define(py::module_& module) {
  py::class_<Pool>(module, "Solver")
      .def(py::init(&make_pool))
      .def("bind_solve", &bind_solve)
      .def("solve", [](Pool& pool, py::handle z, Number noise_power,
                       Number doppler) { return solve(pool, z, {noise_power, doppler}); })
      .def("solve_covariance", &solve_covariance)
      .def("solve_pieces", &solve_pieces)
      .def("solve_batch", &solve_batch)
      .def("paper_state", &paper_state)
      .def("avoid_fast_paths",
           [](const Pool& pool) { Solver::of(pool.first()).takes_fast_paths = false; })
      .def("simd", [](const Pool& pool) { return static_cast<int>(pool.first().simd()); })
      .def("has_grating_lobes", [](const Pool& pool) { return pool.first().has_grating_lobes(); })
      .def("sector", [](const Pool& pool) { return ends(pool.first().sector_deg()); })
      .def("default_sector", [](const Pool& pool) {
        return ends(Solver::of(pool.first()).plan()->region.default_sector_deg());
      });
  define_wideband(module);
  module.attr("Solution") = py::handle(reinterpret_cast<PyObject*>(solution_type()));
  module.def("add_row", &add_row);
  module.def("default_sector", &default_sector);
  module.def("interpolate_table", &interpolate_table);
  module.def("measure_carrier", &measure_carrier);
  module.def("is_available", [](int simd) { return is_available(static_cast<Simd>(simd)); });
}

}  // namespace
}  // namespace ncbsbl::bindings

PYBIND11_MODULE(_core, module) { ncbsbl::bindings::define(module); }
