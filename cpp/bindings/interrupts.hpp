#pragma once

#include <chrono>
#include <optional>

#include "api/solver.hpp"
#include "api/team.hpp"
#include "gil.hpp"

namespace ncbsbl::bindings {

/// Asks Python whether Ctrl-C was pressed. If so, its exception is left set.
///
/// A solve first asks after about a millisecond's work, and from then on runs without the GIL.
class Interrupts {
 public:
  void release_gil() { released_.emplace(); }

  template <class Work>
  void with_gil(Work work) const {
    if (released_) {
      released_->with_gil(work);
    } else {
      work();
    }
  }

  bool check() noexcept {
    // Taking the GIL may mean a wait, so it is done seldom.
    const Clock::time_point now = Clock::now();
    if (last_ == Clock::time_point()) last_ = now;
    if (released_ && now - last_ < detail::kPollInterval) return false;
    bool raised = false;
    with_gil([&] { raised = PyErr_CheckSignals() != 0; });
    if (!released_) release_gil();
    last_ = Clock::now();
    return raised;
  }

  /// Calls `solve`, which must not throw, so that Ctrl-C cancels it. It returns with the GIL.
  template <class AnySolver, class Solve>
  Status run(AnySolver& solver, const Solve& solve) {
    const auto ask = [](void* self) noexcept { return static_cast<Interrupts*>(self)->check(); };
    solver.poll = {ask, this};
    const Status status = solve();
    solver.poll = {};
    released_.reset();
    return status;
  }

 private:
  using Clock = std::chrono::steady_clock;

  std::optional<WithoutGil> released_;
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

}  // namespace ncbsbl::bindings
