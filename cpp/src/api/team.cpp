#include "api/team.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <future>
#include <thread>

#include "api/solver.hpp"

namespace ncbsbl::detail {
namespace {

// More than this only costs memory: every thread has a workspace.
constexpr unsigned kMostThreads = 1024;

/// The threads that are used when so many are asked for.
std::size_t team_size(std::size_t count, std::size_t least_run, unsigned threads) {
  if (threads == 0) threads = std::thread::hardware_concurrency();
  return std::min<std::size_t>(std::clamp(threads, 1U, kMostThreads), (count - 1) / least_run + 1);
}

template <class AnyEstimator>
using Solve = std::function<void(AnyEstimator&, std::size_t, std::size_t)>;

/// Calls `solve(own, first, end)` for runs that cover `count` frames, each thread with an estimator
/// and a copy of `solve` of its own.
template <class AnyEstimator>
void share_out(const AnyEstimator& estimator, std::size_t count, std::size_t least_run,
               unsigned threads, const std::function<void()>& poll,
               const Solve<AnyEstimator>& solve, AnyEstimator* spare = nullptr) {
  if (count == 0) return;
  const std::size_t team = team_size(count, least_run, threads);
  // Threads take runs of frames, so that they seldom write to one cache line.
  const std::size_t run = std::max(std::min<std::size_t>(count / team / 64, 64), least_run);
  std::atomic<std::size_t> next{0};
  std::atomic<bool> cancelled{false};

  std::exception_ptr interruption;
  auto due = std::chrono::steady_clock::now() + kPollInterval;
  // For the calling thread. It runs inside solves too, which cannot pass an exception on.
  const auto poll_if_due = [&]() noexcept {
    if (!poll || cancelled || std::chrono::steady_clock::now() < due) return;
    try {
      poll();
    } catch (...) {
      interruption = std::current_exception();
      cancelled = true;
    }
    due = std::chrono::steady_clock::now() + kPollInterval;
  };

  const auto work = [&](bool calling) {
    const auto should_stop = [&] {
      if (calling) poll_if_due();
      return cancelled.load();
    };
    try {
      std::optional<AnyEstimator> copy;
      AnyEstimator& own = calling && spare != nullptr ? *spare : copy.emplace(estimator);
      own.cancel_when(should_stop);
      const Solve<AnyEstimator> own_solve = solve;
      for (std::size_t i = next.fetch_add(run); i < count && !should_stop();
           i = next.fetch_add(run)) {
        own_solve(own, i, std::min(i + run, count));
      }
      own.cancel_when({});
    } catch (...) {
      cancelled = true;
      throw;
    }
  };

  std::vector<std::future<void>> others;  // Each waits for its thread when it is destroyed.
  for (std::size_t i = 1; i < team; ++i)
    others.push_back(std::async(std::launch::async, work, false));
  work(true);
  for (std::future<void>& other : others) {
    while (other.wait_for(kPollInterval) != std::future_status::ready) poll_if_due();
    other.get();
  }
  if (interruption) std::rethrow_exception(interruption);
}

}  // namespace

template <class Real>
void solve_frames(const Estimator& estimator, const Frames<Real>& frames, unsigned threads,
                  const std::function<void()>& poll, const Keep& keep, Estimator* spare) {
  const Index run = frames.first.snapshots == 1 ? Solver::of(estimator).plan()->most_cells : 1;
  Schedule schedule(frames.time_limit, frames.count, team_size(frames.count, run, threads));
  const auto solve = [&, schedule](Estimator& own, std::size_t first, std::size_t end) mutable {
    Solver::of(own).estimate_each(frames, first, end, schedule, std::cref(keep));
  };
  share_out<Estimator>(estimator, frames.count, run, threads, poll, solve, spare);
}

template void solve_frames(const Estimator&, const Frames<float>&, unsigned,
                           const std::function<void()>&, const Keep&, Estimator*);
template void solve_frames(const Estimator&, const Frames<double>&, unsigned,
                           const std::function<void()>&, const Keep&, Estimator*);
template void solve_frames(const Estimator&, const Frames<std::int16_t>&, unsigned,
                           const std::function<void()>&, const Keep&, Estimator*);

void solve_clips(const WidebandEstimator& estimator, const std::vector<Clip>& clips,
                 unsigned threads, const std::function<void()>& poll, const Keep& keep) {
  const auto solve = [&](WidebandEstimator& own, std::size_t first, std::size_t end) {
    for (std::size_t i = first; i < end && own.estimate(clips[i]) != Status::cancelled; ++i)
      keep(i, own.result());
  };
  share_out<WidebandEstimator>(estimator, clips.size(), 1, threads, poll, solve);
}

}  // namespace ncbsbl::detail
