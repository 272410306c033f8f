// The most stack that a solve takes, over the scenes of the C++ tests. It needs POSIX threads.
#include <pthread.h>

#include <algorithm>
#include <cstdio>
#include <vector>

#include "../tests/cpp/scene.hpp"

namespace {

struct Job {
  ncbsbl::Estimator* estimator = nullptr;
  const test::Capture* capture = nullptr;
  std::vector<test::Complex> signals;
  bool solved = false;
};

void* solve(void* argument) {
  Job& job = *static_cast<Job*>(argument);
  if (job.estimator == nullptr) return nullptr;
  job.solved =
      job.estimator->estimate(job.capture->view()) == ncbsbl::Status::ok &&
      job.estimator->signals(job.capture->view(), job.signals.data()) == ncbsbl::Status::ok;
  return nullptr;
}

/// Runs the job on a painted stack, and returns the bytes of that which were written.
long stack_used(Job& job) {
  constexpr unsigned char kPaint = 0xa5;
  std::vector<unsigned char> stack(std::size_t{1} << 20U, kPaint);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstack(&attributes, stack.data(), stack.size());
  pthread_t thread{};
  if (pthread_create(&thread, &attributes, solve, &job) == 0) pthread_join(thread, nullptr);
  pthread_attr_destroy(&attributes);
  return stack.end() -
         std::find_if(stack.begin(), stack.end(), [](unsigned char x) { return x != kPaint; });
}

std::vector<test::Scene> all_scenes() {
  std::vector<test::Scene> scenes = test::every_scene();
  for (const auto& more : {test::receiver_scenes(), test::waveform_scenes()})
    scenes.insert(scenes.end(), more.begin(), more.end());
  scenes.push_back(test::paper_scene());
  scenes.back().snapshots = 1;
  scenes.push_back(test::paper_scene());
  scenes.back().options.modulation = ncbsbl::Modulation::qpsk;
  return scenes;
}

}  // namespace

int main() {
  Job idle;
  const long overhead = stack_used(idle);
  long most = 0;
  for (const test::Scene& scene : all_scenes()) {
    ncbsbl::Estimator estimator = scene.estimator();
    const test::Capture capture = test::simulate(scene, 1);
    Job job{&estimator, &capture, std::vector<test::Complex>(512 * capture.snapshots)};
    most = std::max(most, stack_used(job) - overhead);
    if (!job.solved) return 1;
  }
  std::printf("%ld bytes of stack at most\n", most);
}
