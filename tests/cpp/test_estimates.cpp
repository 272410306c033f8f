// Good input: every way to give it leads to the truth.
#include <algorithm>

#include "check.hpp"
#include "scene.hpp"

namespace test {
namespace {

using ncbsbl::Estimator;
using ncbsbl::Method;
using ncbsbl::Result;
using ncbsbl::Status;

template <class Real>
Result solve(Estimator& estimator, const ncbsbl::Snapshots<Real>& z) {
  CHECK(estimator.estimate(z) == Status::ok);
  return estimator.result();
}

void every_scene_gives_its_truth() {
  for (const Scene& scene : every_scene()) {
    context = scene.name;
    Estimator estimator = scene.estimator();
    for (const unsigned seed : {1U, 2U, 3U}) {
      check_truth(solve(estimator, simulate(scene, seed).view()), scene);
    }
  }
}

void known_phases_are_held_to_or_flagged() {
  for (const Method method : {Method::refined, Method::paper}) {
    Scene scene = paper_scene(method);
    const Capture capture = simulate(scene, 1);
    scene.options.phase_rad = {scene.emitters[1].phase_rad, scene.emitters[0].phase_rad};
    Estimator told = scene.estimator();
    const Result result = solve(told, capture.view());
    check_truth(result, scene);
    for (std::size_t k = 0; k < result.sources.size(); ++k)
      CHECK_NEAR(result.sources[k].phase_rad, scene.emitters[k].phase_rad, 1e-9);
    scene.options.phase_rad = {-0.5};
    Estimator misled = scene.estimator();
    const Result doubted = solve(misled, capture.view());
    check_truth(doubted, scene);
    CHECK(doubted.has(ncbsbl::Flag::phase_mismatch) && !doubted.reliable);
  }
}

void the_alphabet_parts_a_pair_in_phase() {
  Scene scene = paper_scene();
  scene.emitters = {{10, 0, 0}, {10.5, 0, -0.148}};
  scene.snapshots = 40;
  scene.options.n_sources.reset();
  scene.options.modulation = ncbsbl::Modulation::bpsk;
  const Capture capture = simulate(scene, 1);
  Estimator estimator = scene.estimator();
  const Result result = solve(estimator, capture.view());
  if (!CHECK(result.sources.size() == 2)) return;
  CHECK_NEAR(result.sources[0].doa_deg, 10, 0.2);
  CHECK_NEAR(result.sources[1].doa_deg, 10.5, 0.2);
  CHECK(estimator.estimate_covariance(capture.covariance.data(), capture.pseudo_covariance.data(),
                                      capture.sensors, capture.snapshots) == Status::wrong_shape);
}

void powers_and_error_bars_are_right() {
  const Scene scene = paper_scene();
  Estimator estimator = scene.estimator();
  const Result result = solve(estimator, simulate(scene, 1).view());
  CHECK(result.flags == 0);
  CHECK_NEAR(result.noise_power, scene.noise_power, 0.02);
  if (!CHECK(result.sources.size() == 2 && result.blocks.size() == 2)) return;
  // The Cramér-Rao bounds.
  CHECK_NEAR(result.sources[0].doa_std_deg, 0.081, 0.015);
  CHECK_NEAR(result.sources[1].doa_std_deg, 0.092, 0.015);
  for (const ncbsbl::Source& source : result.sources) {
    CHECK_NEAR(source.power, 1, 0.15);
    CHECK_NEAR(source.noncircularity, 1, 0.02);
  }
}

void instruction_sets_agree() {
  const std::vector<ncbsbl::Simd> sets = available_simd();
  CHECK(sets.front() == ncbsbl::Simd::portable);
  CHECK(paper_scene().estimator().simd() == sets.back());
  std::printf("instruction sets on this processor: %d\n", static_cast<int>(sets.size()));
  for (Scene& scene : every_scene()) {
    context = scene.name;
    const Capture capture = simulate(scene, 4);
    std::vector<Result> results;
    for (const ncbsbl::Simd simd : sets) {
      scene.options.simd = simd;
      Estimator estimator = scene.estimator();
      CHECK(estimator.simd() == simd);
      results.push_back(solve(estimator, capture.view()));
      check_truth(results.back(), scene);
      check_same(results.back(), results.front(), 1e-6);
    }
  }
}

/// Solves a copy of the capture with these strides. It has no room to spare, and NaN in its gaps.
template <class Real>
Result solve_strided(Estimator& estimator, const Capture& capture, std::ptrdiff_t sensor_stride,
                     std::ptrdiff_t snapshot_stride) {
  const auto sensors = static_cast<std::ptrdiff_t>(capture.sensors);
  const auto snapshots = static_cast<std::ptrdiff_t>(capture.snapshots);
  const std::ptrdiff_t down = (sensors - 1) * sensor_stride;
  const std::ptrdiff_t along = (snapshots - 1) * snapshot_stride;
  std::vector<std::complex<Real>> buffer(std::abs(down) + std::abs(along) + 1, Real{NAN});
  std::complex<Real>* first =
      buffer.data() + std::max<std::ptrdiff_t>(-down, 0) + std::max<std::ptrdiff_t>(-along, 0);
  for (std::ptrdiff_t m = 0; m < sensors; ++m) {
    for (std::ptrdiff_t t = 0; t < snapshots; ++t) {
      first[m * sensor_stride + t * snapshot_stride] = capture.z[m * snapshots + t];
    }
  }
  return solve<Real>(estimator,
                     {first, capture.sensors, capture.snapshots, sensor_stride, snapshot_stride});
}

void any_layout_and_precision_agree() {
  Scene scene = paper_scene();
  for (const ncbsbl::Simd simd : available_simd()) {
    scene.options.simd = simd;
    Estimator estimator = scene.estimator();
    for (const std::ptrdiff_t length : {5, 20, 131}) {
      scene.snapshots = length;
      const Capture capture = simulate(scene, 5);
      const Result expected = solve(estimator, capture.view());
      using Strides = std::array<std::ptrdiff_t, 2>;
      for (const auto [down, along] : {
               Strides{length, 1},
               Strides{1, 12},
               Strides{3 * length + 1, 3},
               Strides{2, 27},
               Strides{-length, 1},
               Strides{length, -1},
               Strides{-1, 12},
               Strides{-2, -27},
           }) {
        check_same(solve_strided<double>(estimator, capture, down, along), expected, 1e-9);
        check_same(solve_strided<float>(estimator, capture, down, along), expected, 1e-5);
      }
    }
  }
}

void interleaved_reads_snapshot_after_snapshot() {
  const Scene scene = paper_scene();
  const Capture capture = simulate(scene, 6);
  std::vector<Complex> buffer;
  for (std::size_t t = 0; t < 20; ++t) {
    for (std::size_t m = 0; m < 12; ++m) buffer.push_back(capture.z[m * 20 + t]);
  }
  Estimator estimator = scene.estimator();
  check_truth(solve(estimator, ncbsbl::interleaved(buffer.data(), 12, 20)), scene);
}

void covariance_agrees_with_snapshots() {
  for (const Scene& scene : every_scene()) {
    context = scene.name;
    const Capture capture = simulate(scene, 7);
    Estimator estimator = scene.estimator();
    const Result expected = solve(estimator, capture.view());
    CHECK(estimator.estimate_covariance(capture.covariance.data(), capture.pseudo_covariance.data(),
                                        capture.sensors, capture.snapshots) == Status::ok);
    // The paper's spectrum is a mean over snapshots, so a covariance gives only an estimate of it.
    if (scene.options.method == Method::refined) check_same(estimator.result(), expected, 1e-6);
    check_truth(estimator.result(), scene);
  }
}

void signals_are_the_transmitted_symbols() {
  Scene scene = paper_scene();
  scene.snapshots = 150;
  scene.noise_power = 1e-4;
  const Capture capture = simulate(scene, 8);
  Estimator estimator = scene.estimator();
  if (!CHECK(solve(estimator, capture.view()).blocks.size() == 2)) return;
  std::vector<Complex> from_double(capture.signals.size());
  std::vector<Complex> from_single(capture.signals.size());
  CHECK(estimator.signals(capture.view(), from_double.data()) == Status::ok);
  CHECK(estimator.signals(ncbsbl::by_sensor(to_single(capture.z).data(), 12, 150),
                          from_single.data()) == Status::ok);
  for (std::size_t i = 0; i < capture.signals.size(); ++i) {
    CHECK_NEAR(std::abs(from_double[i] - capture.signals[i]), 0, 0.02);
    CHECK_NEAR(std::abs(from_single[i] - from_double[i]), 0, 1e-6);
  }
}

void max_iterations_caps_the_moves() {
  for (const Method method : {Method::refined, Method::paper}) {
    Scene scene = paper_scene(method);
    context = scene.name;
    scene.options.max_iterations = 1;
    Estimator estimator = scene.estimator();
    const Result result = solve(estimator, simulate(scene, 9).view());
    CHECK(result.iterations == 1);
    CHECK(result.sources.size() == 1);
    CHECK(result.has(ncbsbl::Flag::not_converged));
    CHECK(result.has(ncbsbl::Flag::too_few_sources));
  }
}

void a_solve_does_not_depend_on_the_last() {
  for (const Scene& scene : every_scene()) {
    context = scene.name;
    const Capture capture = simulate(scene, 10);
    Estimator estimator = scene.estimator();
    const Result first = solve(estimator, capture.view());
    Scene other = scene;
    other.emitters = {{-31, 0, 1}, {-3, 0, -1}, {-2, 0, 0.2}};
    other.dead_channels = {1};
    other.snapshots = 70;
    Capture between = simulate(other, 11);
    solve(estimator, between.view());
    between.z[3] = NAN;
    CHECK(estimator.estimate(between.view()) == Status::not_finite);
    check_same(solve(estimator, capture.view()), first, 0);
  }
}

}  // namespace
}  // namespace test

int main() {
  return test::run({
      CASE(every_scene_gives_its_truth),
      CASE(known_phases_are_held_to_or_flagged),
      CASE(the_alphabet_parts_a_pair_in_phase),
      CASE(powers_and_error_bars_are_right),
      CASE(instruction_sets_agree),
      CASE(any_layout_and_precision_agree),
      CASE(interleaved_reads_snapshot_after_snapshot),
      CASE(covariance_agrees_with_snapshots),
      CASE(signals_are_the_transmitted_symbols),
      CASE(max_iterations_caps_the_moves),
      CASE(a_solve_does_not_depend_on_the_last),
  });
}
