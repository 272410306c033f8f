#pragma once

#include <chrono>

#include "api/solver.hpp"
#include "api/team.hpp"
#include "gil.hpp"

namespace ncbsbl::bindings {

/// Asks Python whether Ctrl-C was pressed. If so, its exception is left set.
class Interrupts {
 public:
  /// `released` is null if this thread keeps the GIL.
  explicit Interrupts(const WithoutGil* released) : released_(released) {}

  bool check() noexcept {
    if (released_ == nullptr) return PyErr_CheckSignals() != 0;
    // Taking the GIL may mean a wait, so it is done seldom.
    const Clock::time_point now = Clock::now();
    if (last_ == Clock::time_point()) last_ = now;
    if (now - last_ < detail::kPollInterval) return false;
    bool raised = false;
    released_->with_gil([&] { raised = PyErr_CheckSignals() != 0; });
    last_ = Clock::now();
    return raised;
  }

 private:
  using Clock = std::chrono::steady_clock;

  const WithoutGil* released_;
  Clock::time_point last_;
};

/// The `poll` of a batch, which throws if Ctrl-C was pressed.
inline auto throw_if_interrupted(const WithoutGil& released) {
  return [&released] {
    released.with_gil([] {
      if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
    });
  };
}

/// Calls `solve`, which must not throw, so that Ctrl-C cancels it.
template <class AnySolver, class Solve>
Status interruptibly(AnySolver& solver, const WithoutGil* released, Solve solve) {
  Interrupts interrupts(released);
  const auto check = [](void* self) noexcept { return static_cast<Interrupts*>(self)->check(); };
  solver.poll = {check, &interrupts};
  const Status status = solve();
  solver.poll = {};
  return status;
}

}  // namespace ncbsbl::bindings
