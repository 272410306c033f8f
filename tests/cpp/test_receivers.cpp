// Real receivers and transmitters, backgrounds and cancelling, through the public interface.
#include <algorithm>
#include <stdexcept>
#include <string>

#include "check.hpp"
#include "scene.hpp"

namespace test {
namespace {

using ncbsbl::Estimator;
using ncbsbl::Flag;
using ncbsbl::Result;
using ncbsbl::Status;

Result solved(const Scene& scene, const Capture& capture) {
  Estimator estimator = scene.estimator();
  CHECK(estimator.estimate(capture.view()) == Status::ok);
  return estimator.result();
}

Scene named(const std::string& name) {
  for (const Scene& scene : receiver_scenes()) {
    if (scene.name == name) return scene;
  }
  throw std::invalid_argument(name);
}

void each_impairment_is_counted_right_only_with_its_cure() {
  for (Scene& scene : receiver_scenes()) {
    context = scene.name;
    const Capture capture = simulate(scene, 1);
    for (const ncbsbl::Simd simd : available_simd()) {
      scene.options.simd = simd;
      check_truth(solved(scene, capture), scene);
    }
    scene.options.adapt = scene.options.remove_dc = false;
    scene.options.false_alarm = 0.01;
    CHECK(solved(scene, capture).sources.size() > 2);
  }
}

void clipped_samples_are_flagged() {
  Scene scene = paper_scene();
  scene.options = {};
  scene.snapshots = 500;
  scene.noise_power = 1e-3;
  Capture capture = simulate(scene, 1);
  CHECK(solved(scene, capture).reliable);
  for (auto& x : capture.z) x = {std::clamp(x.real(), -1.0, 1.0), std::clamp(x.imag(), -1.0, 1.0)};
  const Result result = solved(scene, capture);
  CHECK(result.has(Flag::clipped) && !result.reliable);
}

void the_result_says_what_was_found() {
  const auto result_of = [](const char* name) {
    return solved(named(name), simulate(named(name), 2));
  };
  // For ρ(τ) = 0.8^τ, 1 + 2 Σ ρ² is 1.64 / 0.36.
  CHECK_NEAR(result_of("filtered").effective_snapshots, 1500 * 0.36 / 1.64, 40);
  CHECK(result_of("impulse").downweighted_snapshots == 1);
  CHECK_NEAR(result_of("I/Q imbalance").iq_image, (0.3 / 2.3) * (0.3 / 2.3), 0.01);
  const Result uneven = result_of("uneven noise");
  if (!CHECK(uneven.channel_noise.size() == 12)) return;
  for (std::size_t m = 0; m < 12; ++m) {
    CHECK_NEAR(uneven.channel_noise[m] / (m < 4 ? 4 : 1), 1, 0.12);
  }
}

void carriers_and_echoes_are_fitted_with_their_signals() {
  for (Scene& scene : waveform_scenes()) {
    context = scene.name;
    const Capture capture = simulate(scene, 1);
    for (const ncbsbl::Simd simd : available_simd()) {
      scene.options.simd = simd;
      Estimator estimator = scene.estimator();
      CHECK(estimator.estimate(capture.view()) == Status::ok);
      const auto& sources = estimator.result().sources;
      check_truth(estimator.result(), scene);
      if (sources.size() != scene.emitters.size()) continue;
      for (std::size_t k = 0; k < sources.size(); ++k) {
        CHECK_NEAR(sources[k].carrier.offset, scene.emitters[k].offset,
                   4 * sources[k].carrier.offset_std);
        CHECK(sources[k].carrier.offset_std < 0.02 / static_cast<double>(scene.snapshots));
        CHECK(sources[k].group == (scene.emitters[k].echo > 0 ? 0 : static_cast<int>(k)));
      }
      std::vector<Complex> signals(capture.signals.size());
      CHECK(estimator.signals(capture.view(), signals.data()) == Status::ok);
      double error = 0;
      for (std::size_t i = 0; i < signals.size(); ++i)
        error += std::norm(signals[i] - capture.signals[i]);
      CHECK(error < 0.05 * static_cast<double>(signals.size()));
    }
  }
}

void a_background_removes_an_interferer() {
  Scene scene = paper_scene();
  scene.options = {};
  scene.snapshots = 200;
  Scene quiet = scene;
  quiet.emitters = {{-35, 0, 1}};
  quiet.snapshots = 2000;
  Scene busy = scene;
  busy.emitters.insert(busy.emitters.begin(), quiet.emitters[0]);
  const Capture background = simulate(quiet, 3);
  scene.options.background = background.view();
  check_truth(solved(scene, simulate(busy, 4)), scene);

  scene.options.background.snapshots = 47;
  try {
    static_cast<void>(scene.estimator());
    CHECK(false);
  } catch (const std::invalid_argument& error) {
    CHECK(std::string(error.what()).find("at least 48") != std::string::npos);
  }
}

void a_long_solve_can_be_cancelled() {
  const Scene scene = paper_scene();
  const Capture capture = simulate(scene, 5);
  Estimator estimator = scene.estimator();
  int polls = 0;
  estimator.cancel_when([&] { return ++polls >= 3; });
  CHECK(estimator.estimate(capture.view()) == Status::ok && polls == 0);

  const ncbsbl::Snapshots<double> endless{capture.z.data(), 12, 2000000000, 20, 0};
  CHECK(estimator.estimate(endless) == Status::cancelled && polls == 3);
  CHECK(estimator.result().status == Status::cancelled && estimator.result().sources.empty());

  estimator.cancel_when({});
  CHECK(estimator.estimate(capture.view()) == Status::ok);
  check_truth(estimator.result(), scene);
}

void an_offset_is_flagged_and_its_removal_needs_two_snapshots() {
  Scene scene = named("DC offset");
  const Capture capture = simulate(scene, 6);
  CHECK(!solved(scene, capture).has(Flag::constant_source));
  CHECK(scene.estimator().estimate(ncbsbl::by_sensor(capture.z.data(), 12, 1)) ==
        Status::wrong_shape);
  scene.options.remove_dc = false;
  const Result result = solved(scene, capture);
  CHECK(result.has(Flag::constant_source) && result.has(Flag::doubtful_count));
}

}  // namespace
}  // namespace test

int main() {
  return test::run({
      CASE(each_impairment_is_counted_right_only_with_its_cure),
      CASE(clipped_samples_are_flagged),
      CASE(the_result_says_what_was_found),
      CASE(carriers_and_echoes_are_fitted_with_their_signals),
      CASE(a_background_removes_an_interferer),
      CASE(a_long_solve_can_be_cancelled),
      CASE(an_offset_is_flagged_and_its_removal_needs_two_snapshots),
  });
}
