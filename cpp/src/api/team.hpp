// Frames shared out among threads.
#pragma once

#include <chrono>

#include "ncbsbl/batch.hpp"
#include "ncbsbl/wideband.hpp"

namespace ncbsbl::detail {

constexpr std::chrono::milliseconds kPollInterval{50};

/// It is called with every frame's number and result, from the thread that solved it.
using Keep = std::function<void(std::size_t, const Result&)>;

/// If `spare` is set, it is a copy of the estimator for the calling thread, which then makes none.
template <class Real>
void solve_frames(const Estimator& estimator, const Frames<Real>& frames, unsigned threads,
                  const std::function<void()>& poll, const Keep& keep, Estimator* spare = nullptr);

void solve_clips(const WidebandEstimator& estimator, const std::vector<Clip>& clips,
                 unsigned threads, const std::function<void()>& poll, const Keep& keep);

}  // namespace ncbsbl::detail
