// The call that solves one frame. It takes microseconds, so its every step counts.
#pragma once

#include "interrupts.hpp"
#include "pool.hpp"
#include "solution.hpp"

namespace ncbsbl::bindings {

using Number = std::optional<double>;
using detail::Solver;

/// Taking the GIL back can cost milliseconds, so a solve that may take only microseconds keeps it
/// until its work shows otherwise.
template <class Work>
Status run(Solver& solver, std::size_t snapshots, const Work& work) {
  constexpr double kBriefOperations = 2e5;
  const detail::Plan& plan = *solver.plan();
  const auto sensors = static_cast<double>(plan.manifold.sensors);
  const double operations =
      snapshots > 1 && plan.scan
          ? sensors * sensors * static_cast<double>(snapshots + plan.scan->size)
          : sensors * static_cast<double>(plan.paths->beams.points.size());
  Interrupts interrupts;
  if (plan.paper || operations >= kBriefOperations) interrupts.release_gil();
  const Status status = interrupts.run(solver, work);
  if (status == Status::cancelled) throw py::error_already_set();
  return status;
}

template <class Real>
py::object solve_as(Pool& pool, const py::array& values, const Conditions& conditions) {
  const Snapshots<Real> z = snapshots_of<Real>(values);
  const Pool::Loan loan(pool);
  Solver& solver = Solver::of(*loan);
  if (run(solver, z.snapshots, [&] { return solver.estimate(z, conditions); }) != Status::ok)
    return py::none();
  py::object found = solution(solver, true, z.sensors, z.snapshots, pool.wavelength());
  std::complex<double>* const signals = Solution::of(found).signals();
  run(solver, z.snapshots, [&] { return solver.signals(z, true, signals); });
  return found;
}

/// None if the core cannot take `z` as it is, or it is not finite.
inline py::object solve(Pool& pool, py::handle z, const Conditions& conditions) {
  if (!is_plain_array(z)) return py::none();
  const auto values = py::reinterpret_borrow<py::array>(z);
  if (is_readable<double>(values, 2)) return solve_as<double>(pool, values, conditions);
  if (is_readable<float>(values, 2)) return solve_as<float>(pool, values, conditions);
  return py::none();
}

/// `solve`, and for a solution that needs no more of Python, the `Result` that holds it.
class Call {
 public:
  /// A solution needs more if it has one of the `warned` flags, is the paper's, or is of a square
  /// frame, which may be a covariance.
  Call(py::object pool, py::type result, py::object grid, unsigned warned)
      : owner_(std::move(pool)),
        pool_(owner_.cast<Pool&>()),
        result_(std::move(result)),
        grid_(std::move(grid)),
        warned_(warned) {}

  py::object operator()(py::handle z, const Conditions& conditions) const {
    py::object solution = solve(pool_, z, conditions);
    if (solution.is_none() || needs_more(Solution::of(solution))) return solution;
    auto* type = reinterpret_cast<PyTypeObject*>(result_.ptr());
    auto result = py::reinterpret_steal<py::object>(PyType_GenericAlloc(type, 0));
    if (!result) throw py::error_already_set();
    fill_slot(result, solution_slot_, solution);
    fill_slot(result, grid_slot_, grid_);
    return result;
  }

 private:
  [[nodiscard]] bool needs_more(const Solution& found) const {
    return (found.flags & warned_) != 0 || found.n_snapshots == found.n_sensors ||
           Solver::of(pool_.first()).plan()->paper;
  }

  /// As `setattr`, without its search for the slot.
  static void fill_slot(py::handle object, py::handle slot, py::handle value) {
    if (Py_TYPE(slot.ptr())->tp_descr_set(slot.ptr(), object.ptr(), value.ptr()) != 0)
      throw py::error_already_set();
  }

  py::object owner_;
  Pool& pool_;
  py::type result_;
  py::object grid_;
  unsigned warned_;
  py::object solution_slot_ = result_.attr("_solution");
  py::object grid_slot_ = result_.attr("_grid");
};

/// Takes `z`, or that with a noise power and a Doppler.
inline PyObject* call_solve(PyObject* capsule, PyObject* const* arguments, Py_ssize_t count) {
  try {
    if (count != 1 && count != 3) throw std::invalid_argument("solve takes 1 or 3 arguments");
    const Call& call = *static_cast<Call*>(PyCapsule_GetPointer(capsule, nullptr));
    if (count == 1) return call(arguments[0], detail::kBlank<Conditions>).release().ptr();
    const auto number = [&](int i) { return py::handle(arguments[i]).cast<Number>(); };
    return call(arguments[0], {number(1), number(2)}).release().ptr();
  } catch (py::error_already_set& error) {
    error.restore();
  } catch (const std::bad_alloc&) {
    PyErr_NoMemory();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_RuntimeError, error.what());
  }
  return nullptr;
}

/// A `Call` as a bare C function. pybind11's dispatch would add a tenth to Python's part of a call.
inline py::object bind_solve(py::object pool, py::type result, py::object grid, unsigned warned) {
  static PyMethodDef definition = {
      "solve", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(call_solve)),
      METH_FASTCALL, nullptr};
  auto call = std::make_unique<Call>(std::move(pool), std::move(result), std::move(grid), warned);
  const py::capsule capsule(call.release(), [](void* self) { delete static_cast<Call*>(self); });
  auto function = py::reinterpret_steal<py::object>(PyCFunction_New(&definition, capsule.ptr()));
  if (!function) throw py::error_already_set();
  return function;
}

}  // namespace ncbsbl::bindings
