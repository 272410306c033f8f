// What a search of paths hands to the fitter.
#pragma once

#include "engine/paths/signature.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A signature as the lanes read it, scaled so that its values are about 1.
struct Scaled {
  Signature signature;
  /// The values times `scale`, as (re, im) pairs, and then zeros up to `column_size`.
  const float* singles = nullptr;
  double scale = 1;
  double live = 0;    ///< The real values in the channels that work.
  double floor = 0;   ///< The noise in one of those, scaled; zero if it is unknown.
  double energy = 0;  ///< Once whitened.
};

/// A fit to move from where it starts to the least residual.
struct Job {
  const Scaled* data = nullptr;
  PathFit* fit = nullptr;
  /// The residual under which the fit may count. One that cannot get there is left rough.
  double goal = kInfinity;
  /// The residual over which `PathFit::repeats` is wanted.
  double weigh_above = kInfinity;
};

/// Gathers jobs until they fill a register, and then hands them to `run(jobs, count)`.
template <Index Size, class Run>
class JobQueue {
 public:
  explicit JobQueue(Run run) : run_(run) {}

  void push(const Job& job) {
    jobs_[count_++] = job;
    if (count_ == Size) flush();
  }

  void flush() {
    if (count_ > 0) run_(jobs_.data(), count_);
    count_ = 0;
  }

 private:
  Run run_;
  std::array<Job, Size> jobs_;
  Index count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
