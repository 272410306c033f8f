// All that uses threads.
#include <thread>

#include "check.hpp"
#include "scene.hpp"

namespace test {
namespace {

using ncbsbl::Estimator;
using ncbsbl::Result;
using ncbsbl::Status;

constexpr std::ptrdiff_t kFrameSize = std::ptrdiff_t{12} * 20;

std::vector<Complex> record(const Scene& scene, unsigned count) {
  std::vector<Complex> recording;
  for (unsigned seed = 0; seed < count; ++seed) {
    const Capture capture = simulate(scene, seed);
    recording.insert(recording.end(), capture.z.begin(), capture.z.end());
  }
  return recording;
}

template <class Real>
ncbsbl::Frames<Real> frames_of(const std::vector<std::complex<Real>>& recording) {
  return {ncbsbl::by_sensor(recording.data(), 12, 20), recording.size() / kFrameSize, kFrameSize};
}

template <class Real>
std::vector<Result> one_by_one(Estimator estimator, ncbsbl::Frames<Real> frames) {
  std::vector<Result> results;
  for (std::size_t i = 0; i < frames.count; ++i, frames.first.data += frames.stride) {
    static_cast<void>(estimator.estimate(frames.first));
    results.push_back(estimator.result());
  }
  return results;
}

void check_all_same(const std::vector<Result>& a, const std::vector<Result>& b) {
  if (!CHECK(a.size() == b.size())) return;
  for (std::size_t i = 0; i < a.size(); ++i) check_same(a[i], b[i], 0);
}

void any_number_of_threads_gives_the_same() {
  for (const auto method : {ncbsbl::Method::refined, ncbsbl::Method::paper}) {
    const Scene scene = paper_scene(method);
    context = scene.name;
    const Estimator estimator = scene.estimator();
    const auto recording = record(scene, method == ncbsbl::Method::paper ? 4 : 100);
    const auto expected = one_by_one(estimator, frames_of(recording));
    check_truth(expected.back(), scene);
    for (const unsigned threads : {0U, 1U, 2U, 7U}) {
      check_all_same(estimate_batch(estimator, frames_of(recording), threads), expected);
    }
    const auto single = to_single(recording);
    check_all_same(estimate_batch(estimator, frames_of(single), 2),
                   one_by_one(estimator, frames_of(single)));
  }
}

void a_bad_frame_costs_no_other() {
  const Estimator estimator = paper_scene().estimator();
  auto recording = record(paper_scene(), 9);
  auto expected = one_by_one(estimator, frames_of(recording));
  recording[4 * kFrameSize + 17] = NAN;
  expected[4] = {};
  expected[4].status = Status::not_finite;
  for (const unsigned threads : {1U, 2U}) {
    check_all_same(estimate_batch(estimator, frames_of(recording), threads), expected);
  }
}

void no_frames_and_no_data_are_safe() {
  const Estimator estimator = paper_scene().estimator();
  CHECK(estimate_batch(estimator, ncbsbl::Frames<double>{}).empty());
  const auto results = estimate_batch(estimator, ncbsbl::Frames<float>{{}, 3, kFrameSize}, 2);
  CHECK(results.size() == 3);
  for (const Result& result : results) CHECK(result.status == Status::wrong_shape);
}

// One frame, many times over. Under a sanitizer, a thread that ran on would pass the time limit.
void poll_cancels_the_batch() {
  struct Cancelled : std::exception {};
  const Scene scene = paper_scene(ncbsbl::Method::paper);
  const Capture capture = simulate(scene, 1);
  const auto caller = std::this_thread::get_id();
  for (const unsigned threads : {1U, 2U}) {
    int polls = 0;
    bool cancelled = false;
    try {
      ncbsbl::estimate_batch(scene.estimator(), {capture.view(), 100000, 0}, threads, [&] {
        CHECK(std::this_thread::get_id() == caller);
        if (++polls == 2) throw Cancelled{};
      });
    } catch (const Cancelled&) {
      cancelled = true;
    }
    CHECK(cancelled && polls == 2);
  }
}

void each_thread_may_use_a_copy_or_run_a_batch() {
  const Estimator shared = paper_scene().estimator();
  const auto recording = record(paper_scene(), 100);
  const auto frames = frames_of(recording);
  std::vector<Result> from_copy;
  std::vector<Result> from_batch;
  std::thread copier([&] { from_copy = one_by_one(shared, frames); });
  std::thread batcher([&] { from_batch = estimate_batch(shared, frames, 2); });
  const auto expected = one_by_one(paper_scene().estimator(), frames);
  copier.join();
  batcher.join();
  check_all_same(from_copy, expected);
  check_all_same(from_batch, expected);
}

}  // namespace
}  // namespace test

int main() {
  return test::run({
      CASE(any_number_of_threads_gives_the_same),
      CASE(a_bad_frame_costs_no_other),
      CASE(no_frames_and_no_data_are_safe),
      CASE(poll_cancels_the_batch),
      CASE(each_thread_may_use_a_copy_or_run_a_batch),
  });
}
