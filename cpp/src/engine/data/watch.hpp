#pragma once

#include "common/tuning.hpp"
#include "engine/engine.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Asks the caller now and then whether to give up. It counts work and not time, so a short solve
/// never asks. Once it has said stop, every long loop ends early, and its results are not used.
class Watch {
 public:
  void start(Poll poll) {
    poll_ = poll;
    work_ = 0;
    stopped_ = false;
  }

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

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
