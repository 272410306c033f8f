// After construction no solve uses the heap, not even the first.
#include <algorithm>
#include <cstdlib>
#include <new>

#include "cells.hpp"
#include "check.hpp"
#include "heap_counter.hpp"
#include "scene.hpp"
#include "sound.hpp"

namespace test {
namespace {

using ncbsbl::Estimator;
using ncbsbl::Status;

template <class Action>
long heap_calls_in(Action action) {
  const long before = heap_calls();
  action();
  return heap_calls() - before;
}

void the_counter_counts() {
  constexpr std::align_val_t kAlignment{64};
  void* volatile block = nullptr;  // Or the compiler would remove each pair of calls.
  CHECK(heap_calls_in([&] { block = operator new(8); }) > 0);
  operator delete(block);
  CHECK(heap_calls_in([&] { block = operator new(8, kAlignment); }) > 0);
  operator delete(block, kAlignment);
  // Calls from inside the library.
  CHECK(heap_calls_in([] { ncbsbl::ula(12); }) > 0);

  std::puts(counts_malloc() ? "counting operator new and malloc" : "counting operator new only");
  if (!counts_malloc()) return;
  CHECK(heap_calls_in([&] { block = std::malloc(8); }) == 1);
  void* volatile larger = nullptr;
  CHECK(heap_calls_in([&] { larger = std::realloc(block, 800); }) == 1);
  std::free(larger);
  CHECK(heap_calls_in([&] { block = std::calloc(1, 8); }) == 1);
  std::free(block);
}

/// Solves from doubles, floats and moments, each as the first solve of its estimator and again.
void check_no_allocation(const Scene& scene, const Capture& capture, Status expected) {
  const auto single = to_single(capture.z);
  const auto single_view = ncbsbl::by_sensor(single.data(), capture.sensors, capture.snapshots);
  std::vector<Complex> signals((scene.options.method == ncbsbl::Method::paper
                                    ? scene.options.max_iterations
                                    : 2 * capture.sensors) *
                               capture.snapshots);
  const auto check_solve = [&](Estimator estimator, auto solve) {
    const auto twice = [&] {
      for (int i = 0; i < 2; ++i) {
        CHECK(solve(estimator) == expected);
        CHECK(estimator.signals(capture.view(), signals.data()) == Status::ok);
        CHECK(estimator.signals(single_view, signals.data()) == Status::ok);
      }
    };
    CHECK(heap_calls_in(twice) == 0);
  };
  const Estimator original = scene.estimator();
  check_solve(scene.estimator(), [&](Estimator& e) { return e.estimate(capture.view()); });
  check_solve(original, [&](Estimator& e) { return e.estimate(single_view); });
  if (scene.options.modulation != ncbsbl::Modulation::unknown) return;
  check_solve(original, [&](Estimator& e) {
    return e.estimate_covariance(capture.covariance.data(), capture.pseudo_covariance.data(),
                                 capture.sensors, capture.snapshots);
  });
}

void no_scene_allocates() {
  for (Scene& scene : every_scene()) {
    context = scene.name;
    if (scene.options.method == ncbsbl::Method::paper) scene.options.grid_step_deg = 1;
    for (const ncbsbl::Simd simd : available_simd()) {
      scene.options.simd = simd;
      check_no_allocation(scene, simulate(scene, 1), Status::ok);
    }
  }
}

void alphabets_do_not_allocate() {
  for (const auto modulation : {ncbsbl::Modulation::bpsk, ncbsbl::Modulation::qpsk}) {
    Scene scene = paper_scene();
    scene.emitters = {{-30, 0, 0, 0.01}, {10, 0, 0}, {10.5, 0, -0.148}, {35, 0, 1, 0.01, 0.5}};
    scene.snapshots = 300;
    scene.options.n_sources.reset();
    scene.options.modulation = modulation;
    check_no_allocation(scene, simulate(scene, 1), Status::ok);
  }
}

void cells_do_not_allocate() {
  const Cells cells(40);
  std::vector<ncbsbl::Summary> summaries(40);
  std::vector<ncbsbl::Source> sources(80);
  ncbsbl::Options near;
  near.distance = {20, INFINITY};
  ncbsbl::Array raised = Cells::array();
  raised.positions[5][2] = 0.5;
  for (Estimator estimator : {Estimator(Cells::array()), Estimator(raised, near)}) {
    const ncbsbl::Output output{summaries.data(), sources.data(), 2};
    CHECK(heap_calls_in(
              [&] { CHECK(estimate_into(estimator, cells.frames(), output) == Status::ok); }) == 0);
    CHECK(summaries[39].count > 0);
  }
}

void hard_data_do_not_allocate() {
  for (const auto method : {ncbsbl::Method::refined, ncbsbl::Method::paper}) {
    Scene base = paper_scene(method);
    base.options.n_sources.reset();
    base.options.grid_step_deg = 1;
    const auto check_scene = [](const char* name, const Scene& scene) {
      context = name;
      check_no_allocation(scene, simulate(scene, 2), Status::ok);
    };

    Scene scene = base;
    scene.emitters.clear();
    check_scene("noise alone", scene);
    scene.noise_power = 0;
    check_scene("silence", scene);
    scene.noise_power = 1;
    scene.options.noise_power = 1e-6;
    check_scene("noise taken for as many sources as fit", scene);

    scene = base;
    scene.dead_channels = {0, 2, 3, 5, 8, 9, 11};
    check_scene("most channels dead", scene);

    scene = base;
    scene.impair = [](Capture& capture) { std::fill_n(capture.z.begin(), capture.snapshots, 1.0); };
    check_scene("a stuck channel", scene);

    scene = base;
    scene.array.positions = {{0, 0, 0},   {0.5, 0, 0},   {1, 0, 0},
                             {0, 0.5, 0}, {0.5, 0.5, 0}, {1, 0.5, 0}};
    scene.known = scene.array;
    scene.options.sector_deg.reset();
    scene.emitters = {{2, 0, 0.2}};
    check_scene("a source with another lobe", scene);

    scene = base;
    scene.options.phase_rad = {scene.emitters[1].phase_rad, scene.emitters[0].phase_rad};
    check_scene("known phases", scene);
    scene.snapshots = 1;
    check_scene("known phases in a cell", scene);

    scene = base;
    scene.emitters = {{10, 0, 0.2}, {11, 0, 0.9}, {70, 0, 0}};
    scene.noise_power = 1e-3;
    check_scene("close sources, and one outside the sector", scene);
    for (int m = 0; m < 12; ++m)
      scene.array.gains.push_back(std::polar(1.0, 0.1 * std::sin(m * m)));
    check_scene("array error", scene);
  }
}

void real_receivers_do_not_allocate() {
  for (const Scene& scene : receiver_scenes()) {
    context = scene.name;
    check_no_allocation(scene, simulate(scene, 4), Status::ok);
  }
  context = "background and a dead channel";
  Scene scene = paper_scene();
  Scene quiet = scene;
  quiet.emitters.clear();
  quiet.snapshots = 500;
  const Capture background = simulate(quiet, 5);
  scene.options.background = background.view();
  scene.dead_channels = {4};
  check_no_allocation(scene, simulate(scene, 6), Status::ok);
}

void waveforms_do_not_allocate() {
  for (const Scene& scene : waveform_scenes()) {
    context = scene.name;
    check_no_allocation(scene, simulate(scene, 4), Status::ok);
  }
}

void wideband_solves_do_not_allocate() {
  const std::vector<float> x = sound::clip();
  const sound::Spectra spectra(20);
  for (const double highest : {0, 90}) {
    ncbsbl::WidebandOptions options = sound::speech();
    options.elevation_deg = {0, highest};
    ncbsbl::WidebandEstimator estimator(sound::circle(), options);
    const auto solves = [&] {
      CHECK(estimator.estimate(ncbsbl::Clip::interleaved(x.data(), sound::kSensors,
                                                         sound::kSamples)) == Status::ok);
      CHECK(estimator.estimate(spectra.view()) == Status::ok);
    };
    CHECK(heap_calls_in(solves) == 0);
  }
}

void a_refusal_does_not_allocate() {
  const Scene scene = paper_scene();
  Capture capture = simulate(scene, 3);
  capture.z[7] = capture.covariance[7] = NAN;
  check_no_allocation(scene, capture, Status::not_finite);

  Estimator estimator = scene.estimator();
  capture.covariance[7] = 100;
  const auto refusals = [&] {
    CHECK(estimator.estimate(ncbsbl::Snapshots<float>{}) == Status::wrong_shape);
    CHECK(estimator.estimate_covariance(capture.covariance.data(), nullptr, 12, 20) ==
          Status::bad_covariance);
  };
  CHECK(heap_calls_in(refusals) == 0);
}

}  // namespace
}  // namespace test

int main() {
  return test::run({
      CASE(the_counter_counts),
      CASE(no_scene_allocates),
      CASE(alphabets_do_not_allocate),
      CASE(cells_do_not_allocate),
      CASE(hard_data_do_not_allocate),
      CASE(real_receivers_do_not_allocate),
      CASE(waveforms_do_not_allocate),
      CASE(wideband_solves_do_not_allocate),
      CASE(a_refusal_does_not_allocate),
  });
}
