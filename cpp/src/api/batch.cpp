#include "ncbsbl/batch.hpp"

#include "api/team.hpp"

namespace ncbsbl {
namespace {

template <class Real>
std::vector<Result> collect(const Estimator& estimator, const Frames<Real>& frames,
                            unsigned threads, const std::function<void()>& poll) {
  std::vector<Result> results(frames.count);
  detail::solve_frames(estimator, frames, threads, poll,
                       [&](std::size_t i, const Result& result) { results[i] = result; });
  return results;
}

}  // namespace

std::vector<Result> estimate_batch(const Estimator& estimator, const Frames<float>& frames,
                                   unsigned threads, const std::function<void()>& poll) {
  return collect(estimator, frames, threads, poll);
}

std::vector<Result> estimate_batch(const Estimator& estimator, const Frames<double>& frames,
                                   unsigned threads, const std::function<void()>& poll) {
  return collect(estimator, frames, threads, poll);
}

}  // namespace ncbsbl
