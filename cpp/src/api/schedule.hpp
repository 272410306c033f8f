#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>

#include "common/deadline.hpp"

namespace ncbsbl::detail {

/// Shares a batch's time among the frames of one thread.
///
/// Every frame gets its first answer, so the time for those still to come is held back, at the pace
/// measured so far. Refinement may take half of what is then spare, and at the end all of it.
class Schedule {
 public:
  Schedule() = default;

  /// The clock starts now.
  Schedule(std::optional<double> time_limit, std::size_t frames, std::size_t threads)
      : frames_(frames), threads_(static_cast<double>(threads)) {
    if (!time_limit) return;
    const double limit = *time_limit > 0 ? *time_limit : 0;
    end_ = Deadline::now() + limit;
    // Until a pace has been measured, first answers are taken to need half of the time.
    pace_ = limit / 2 * threads_ / static_cast<double>(frames);
  }

  /// When the refinement of frames `first` to before `end` must stop.
  double begin(std::size_t first, std::size_t end) {
    if (end_ == kInfinity) return kInfinity;
    started_ = Deadline::now();
    const auto own = static_cast<double>(end - first);
    const double later = static_cast<double>(frames_ - end) / threads_;
    const double spare = end_ - started_ - pace_ * (own + later);
    return spare > 0 ? started_ + pace_ * own + (later < own ? spare : spare / 2) : 0;
  }

  /// The frames last begun are done, under this deadline.
  void finish(std::size_t count, const Deadline& deadline) {
    if (end_ == kInfinity) return;
    needed_ += Deadline::now() - started_ - deadline.optional_seconds();
    done_ += static_cast<double>(count);
    pace_ = needed_ / done_;
  }

 private:
  std::size_t frames_ = 0;
  double threads_ = 1;
  double end_ = kInfinity;
  double pace_ = 0;  // Seconds for one frame's first answer.
  double started_ = 0;
  double needed_ = 0;
  double done_ = 0;
};

}  // namespace ncbsbl::detail
