#include "ncbsbl/batch.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <future>
#include <thread>

namespace ncbsbl {
namespace {

constexpr std::chrono::milliseconds kPollInterval{50};
// More than this only costs memory: every thread has a workspace.
constexpr unsigned kMostThreads = 1024;

template <class Real>
std::vector<Result> solve_frames(const Estimator& estimator, const Frames<Real>& frames,
                                 unsigned threads, const std::function<void()>& poll) {
  std::vector<Result> results(frames.count);
  if (frames.count == 0) return results;
  std::atomic<std::size_t> next{0};

  const auto work = [&](const std::function<void()>& check) {
    try {
      Estimator own(estimator);
      auto due = std::chrono::steady_clock::now() + kPollInterval;
      for (std::size_t i = next++; i < frames.count; i = next++) {
        Snapshots<Real> z = frames.first;
        if (z.data != nullptr) z.data += static_cast<std::ptrdiff_t>(i) * frames.stride;
        static_cast<void>(own.estimate(z));  // The result holds the status too.
        results[i] = own.result();
        if (check && std::chrono::steady_clock::now() >= due) {
          check();
          due = std::chrono::steady_clock::now() + kPollInterval;
        }
      }
    } catch (...) {
      next = frames.count;
      throw;
    }
  };

  if (threads == 0) threads = std::thread::hardware_concurrency();
  const std::size_t team = std::min<std::size_t>(std::min(threads, kMostThreads), frames.count);
  std::vector<std::future<void>> others;  // Each waits for its thread when it is destroyed.
  for (std::size_t i = 1; i < team; ++i) {
    others.push_back(std::async(std::launch::async, [&] { work({}); }));
  }
  work(poll);
  for (std::future<void>& other : others) other.get();
  return results;
}

}  // namespace

std::vector<Result> estimate_batch(const Estimator& estimator, const Frames<float>& frames,
                                   unsigned threads, const std::function<void()>& poll) {
  return solve_frames(estimator, frames, threads, poll);
}

std::vector<Result> estimate_batch(const Estimator& estimator, const Frames<double>& frames,
                                   unsigned threads, const std::function<void()>& poll) {
  return solve_frames(estimator, frames, threads, poll);
}

}  // namespace ncbsbl
