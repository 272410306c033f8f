#pragma once

#include <algorithm>

#include "common/tuning.hpp"
#include "engine/data/budget.hpp"
#include "engine/interface.hpp"
#include "engine/linalg/kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Asks the caller now and then whether to give up. It counts work and not time, so a short solve
/// never asks. Once it has said stop, every long loop ends early, and its results are not used.
class Watch {
 public:
  void start(Poll poll, int moves = 0) {
    poll_ = poll;
    work_ = 0;
    stopped_ = false;
    budget = Budget(moves, poll.deadline);
  }

  Budget budget;

  /// Whether the time limit has passed, so that the solve should hand in the answer that it has.
  /// Ask only once there is an answer, and before each step that could be left out.
  bool is_late() { return budget.is_late(); }

  /// `work` is the multiplications about to be done.
  bool stops_before(Index work) {
    work_ += work;
    if (work_ >= tuning::kWorkBetweenPolls && !stopped_) {
      work_ = 0;
      stopped_ = poll_.should_stop != nullptr && poll_.should_stop(poll_.context);
    }
    return stopped_;
  }

  void stop() { stopped_ = true; }
  [[nodiscard]] bool has_stopped() const { return stopped_; }

 private:
  Poll poll_;
  Index work_ = 0;
  bool stopped_ = false;
};

/// out = left · right, for a product that can be long. Once told to stop, it leaves zeros.
NCBSBL_INLINE void multiply_watched(View out, const ConstView& left, const ConstView& right,
                                    Watch& watch) {
  constexpr Index kStrip = tuning::kColumnsBetweenPolls;
  if (right.cols() <= kStrip) {
    multiply(out, left, right);
    return;
  }
  for (Index first = 0; first < right.cols(); first += kStrip) {
    const Index width = std::min(kStrip, right.cols() - first);
    if (watch.stops_before(left.size() * width)) {
      out.middleCols(first, width).setZero();
    } else {
      multiply(out.middleCols(first, width), left, right.middleCols(first, width));
    }
  }
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
