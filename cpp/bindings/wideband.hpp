// ncbsbl._core.WidebandSolver.
#pragma once

#include <pybind11/stl.h>

#include "api/wideband_solver.hpp"
#include "batch.hpp"
#include "interrupts.hpp"
#include "pool.hpp"
#include "solution.hpp"

namespace ncbsbl::bindings {

using WidebandPool = PoolOf<WidebandEstimator>;

/// The last two axes of an aligned array, from its first element.
inline Clip clip_of(const py::array& x) {
  const auto type = [&] {
    if (py::array_t<std::int16_t>::check_(x)) return Clip::Type::int16;
    if (py::array_t<float>::check_(x)) return Clip::Type::float32;
    if (py::array_t<double>::check_(x)) return Clip::Type::float64;
    if (py::array_t<std::complex<float>>::check_(x)) return Clip::Type::complex64;
    if (py::array_t<std::complex<double>>::check_(x)) return Clip::Type::complex128;
    throw py::type_error("the core cannot read samples of this type");
  };
  const py::ssize_t last = x.ndim() - 1;
  return {x.data(),
          type(),
          static_cast<std::size_t>(x.shape(last - 1)),
          static_cast<std::size_t>(x.shape(last)),
          x.strides(last - 1) / x.itemsize(),
          x.strides(last) / x.itemsize()};
}

/// One estimate from all the parts of a recording. None if it is not finite.
inline py::object solve_parts(WidebandPool& pool, const py::iterable& parts) {
  const WidebandPool::Loan loan(pool);
  detail::WidebandSolver& solver = detail::WidebandSolver::of(*loan);
  const auto run = [&](auto work) {
    Interrupts interrupts;
    interrupts.release_gil();
    return interrupts.run(solver, work);
  };
  solver.start();
  Status status = Status::wrong_shape;
  for (const py::handle part : parts) {
    const auto values = part.cast<py::array>();
    const Clip x = clip_of(values);
    status = run([&] { return solver.add(x); });
    if (status != Status::ok) break;
  }
  status = run([&] { return solver.finish(status); });
  if (status == Status::cancelled) throw py::error_already_set();
  if (status != Status::ok) return py::none();
  const Result& result = solver.result();
  return solution(result, true, false, solver.plan()->manifold.sensors,
                  static_cast<std::size_t>(result.effective_snapshots), 1.0);
}

inline py::dict solve_clips(const WidebandPool& pool, const py::array& values, unsigned threads) {
  std::vector<Clip> clips(values.shape(0), clip_of(values));
  for (py::ssize_t i = 0; i < values.shape(0); ++i) clips[i].data = values.data(i);
  BatchFields fields(values.shape(0), values.shape(1),
                     detail::WidebandSolver::of(pool.first()).plan()->asked, 1, false);
  const WidebandEstimator& estimator = pool.first();
  {
    const WithoutGil released;
    detail::solve_clips(estimator, clips, threads, throw_if_interrupted(released),
                        [&](std::size_t i, const Result& result) {
                          fields.keep(static_cast<py::ssize_t>(i), result);
                        });
  }
  return fields.finish();
}

inline std::unique_ptr<WidebandPool> make_wideband_pool(const py::object& positions,
                                                        const py::dict& given) {
  WidebandOptions options;
  const auto read = [&](const char* name, auto& field) {
    field = given[name].cast<std::decay_t<decltype(field)>>();
  };
  read("sample_rate", options.sample_rate_hz);
  read("speed", options.speed);
  read("frequency", options.frequency_hz);
  read("n_sources", options.n_sources);
  read("window", options.window);
  read("false_alarm", options.false_alarm);
  read("gains", options.gains);
  options.band_hz = interval(given["band"].cast<Pair>());
  if (!given["sector"].is_none()) options.sector_deg = interval(given["sector"].cast<Pair>());
  options.elevation_deg = interval(given["elevation"].cast<Pair>());
  options.simd = static_cast<Simd>(given["simd"].cast<int>());
  return std::make_unique<WidebandPool>(WidebandEstimator(points_of(positions), options));
}

inline void define_wideband(py::module_& module) {
  py::class_<WidebandPool>(module, "WidebandSolver")
      .def(py::init(&make_wideband_pool))
      .def("solve", &solve_parts)
      .def("solve_batch", &solve_clips)
      .def("window", [](const WidebandPool& pool) { return pool.first().window(); })
      .def("sector", [](const WidebandPool& pool) { return ends(pool.first().sector_deg()); })
      .def("aliasing_hz", [](const WidebandPool& pool) { return pool.first().aliasing_hz(); });
}

}  // namespace ncbsbl::bindings
