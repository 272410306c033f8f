#pragma once

#include "common/basics.hpp"

namespace ncbsbl::detail {

/// The time by which a solve should end. It also measures how long the solve spent on work that it
/// could have left out, which is from its first question to its last.
class Deadline {
 public:
  /// Seconds on a steady clock.
  static double now() noexcept;

  explicit Deadline(double time = kInfinity) : time_(time) {}

  [[nodiscard]] bool is_set() const { return time_ < kInfinity; }
  bool read_clock() noexcept;  ///< True once the time has come.
  [[nodiscard]] double optional_seconds() const { return last_ - first_; }

 private:
  double time_;
  bool asked_ = false;
  double first_ = 0;
  double last_ = 0;
};

}  // namespace ncbsbl::detail
