#pragma once

#include <exception>

#include "api/solver.hpp"
#include "arrays.hpp"
#include "interrupts.hpp"

namespace ncbsbl::bindings {

/// A frame from a Python function: `read(first)` gives (sensors, some snapshots) from there on. It
/// is called with the GIL, and the last piece is kept.
class PythonPieces final : public detail::Pieces {
 public:
  PythonPieces(py::function read, py::ssize_t sensors, const Interrupts& interrupts)
      : read_(std::move(read)), sensors_(sensors), interrupts_(interrupts) {}

  detail::Input from(detail::Index first) noexcept override {
    try {
      if (first < first_ || first >= first_ + piece_.snapshots)
        interrupts_.with_gil([&] { fetch(first); });
    } catch (...) {
      error_ = std::current_exception();
      return {};
    }
    detail::Input rest = piece_;
    const detail::Index skipped = first - first_;
    rest.data = static_cast<const char*>(rest.data) + skipped * values_.strides(1);
    rest.snapshots -= skipped;
    return rest;
  }

  /// Raises what `read` did, if anything.
  void rethrow() const {
    if (error_) std::rethrow_exception(error_);
  }

 private:
  void fetch(detail::Index first) {
    piece_ = {};
    values_ = py::array();  // So that two pieces are never held at once.
    values_ = read_(first);
    const bool single = is_readable<float>(values_, 2);
    if (!(single || is_readable<double>(values_, 2)) || values_.shape(0) != sensors_ ||
        values_.shape(1) == 0) {
      throw py::value_error("a piece must be complex, with one row for each sensor, and not empty");
    }
    first_ = first;
    piece_ = single ? detail::Solver::input(snapshots_of<float>(values_))
                    : detail::Solver::input(snapshots_of<double>(values_));
  }

  py::function read_;
  py::ssize_t sensors_;
  const Interrupts& interrupts_;
  py::array values_;
  detail::Input piece_;
  detail::Index first_ = 0;
  std::exception_ptr error_;
};

}  // namespace ncbsbl::bindings
