// Frames shared out among threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <future>
#include <thread>

#include "ncbsbl/batch.hpp"

namespace ncbsbl::detail {

constexpr std::chrono::milliseconds kPollInterval{50};
// More than this only costs memory: every thread has a workspace.
constexpr unsigned kMostThreads = 1024;

/// Calls `keep(frame, result)` for every frame, from the thread that solved it.
template <class Real, class Keep>
void solve_frames(const Estimator& estimator, const Frames<Real>& frames, unsigned threads,
                  const std::function<void()>& poll, Keep keep) {
  if (frames.count == 0) return;
  if (threads == 0) threads = std::thread::hardware_concurrency();
  const std::size_t team =
      std::min<std::size_t>(std::clamp(threads, 1U, kMostThreads), frames.count);
  // Threads take runs of frames, so that they seldom write to one cache line.
  const std::size_t run = std::clamp<std::size_t>(frames.count / team / 64, 1, 64);
  std::atomic<std::size_t> next{0};
  std::atomic<bool> cancelled{false};

  const auto work = [&](const std::function<void()>& check) {
    try {
      Estimator own(estimator);
      auto due = std::chrono::steady_clock::now() + kPollInterval;
      for (std::size_t i = next.fetch_add(run); i < frames.count && !cancelled;
           i = (i + 1) % run == 0 ? next.fetch_add(run) : i + 1) {
        Snapshots<Real> z = frames.first;
        if (z.data != nullptr) z.data += static_cast<std::ptrdiff_t>(i) * frames.stride;
        static_cast<void>(own.estimate(z));  // The result holds the status too.
        keep(i, own.result());
        if (check && std::chrono::steady_clock::now() >= due) {
          check();
          due = std::chrono::steady_clock::now() + kPollInterval;
        }
      }
    } catch (...) {
      cancelled = true;
      throw;
    }
  };

  std::vector<std::future<void>> others;  // Each waits for its thread when it is destroyed.
  for (std::size_t i = 1; i < team; ++i) {
    others.push_back(std::async(std::launch::async, [&] { work({}); }));
  }
  work(poll);
  for (std::future<void>& other : others) other.get();
}

}  // namespace ncbsbl::detail
