#pragma once

#include <algorithm>

#include "common/deadline.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The moves and the time that all the stages of one solve share. A move is a step of bounded work:
/// a source added or removed, a revision of the receiver, a waveform counted, or a refit.
class Budget {
 public:
  explicit Budget(int moves = 0, Deadline* deadline = nullptr)
      : deadline_(deadline), most_(moves) {}

  void spend() { ++used_; }

  /// Spends a move on a step that could be left out. False if there is none, or no time.
  bool take() {
    if (is_spent()) {
      refused_ = true;
      return false;
    }
    spend();
    return true;
  }

  /// There is always time for the first move, so that a late solve has an answer.
  bool is_spent() { return used_ >= most_ || (used_ > 0 && is_late()); }

  /// Reads the clock, if there is a deadline.
  bool is_late() {
    late_ = late_ || (deadline_ != nullptr && deadline_->read_clock());
    return late_;
  }

  /// For work outside the engine; null if there is none.
  [[nodiscard]] Deadline* deadline() const { return deadline_; }
  [[nodiscard]] int used() const { return std::min(used_, most_); }
  [[nodiscard]] int left() const { return most_ - used(); }
  /// Whether `take` or `is_late` has kept some step from being made.
  [[nodiscard]] bool has_cut_short() const { return refused_ || late_; }

 private:
  Deadline* deadline_;
  int most_;
  int used_ = 0;
  bool late_ = false;
  bool refused_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
