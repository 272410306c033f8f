#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

namespace ncbsbl::bindings {

/// Lets other Python threads run while it lives.
///
/// Before 3.14, Python ends a thread that asks for the GIL during exit, by unwinding its stack.
/// That aborts the process in a destructor, and would free Python objects without the GIL. So such
/// a thread sleeps here until the process ends, as it does in later versions.
class WithoutGil {
 public:
  WithoutGil() : state_(PyEval_SaveThread()) {}
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  WithoutGil(WithoutGil&&) = delete;
  WithoutGil& operator=(WithoutGil&&) = delete;
  ~WithoutGil() { take(); }

  /// Calls `work` with the GIL, from the thread that gave it up.
  template <class Work>
  void with_gil(Work work) const {
    struct Return {
      Return() = default;
      Return(const Return&) = delete;
      Return& operator=(const Return&) = delete;
      Return(Return&&) = delete;
      Return& operator=(Return&&) = delete;
      ~Return() { PyEval_SaveThread(); }
    };
    take();
    const Return give_back;
    work();
  }

 private:
  void take() const {
    try {
      PyEval_RestoreThread(state_);
    } catch (...) {
      while (true) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  }

  PyThreadState* state_;
};

}  // namespace ncbsbl::bindings
