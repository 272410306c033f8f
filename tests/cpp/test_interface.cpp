// Bad input, and the life of an estimator.
#include <cstring>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include "check.hpp"
#include "scene.hpp"

namespace test {
namespace {

using ncbsbl::Array;
using ncbsbl::Estimator;
using ncbsbl::Interval;
using ncbsbl::Method;
using ncbsbl::Options;
using ncbsbl::Status;

static_assert(noexcept(std::declval<Estimator&>().estimate(ncbsbl::Snapshots<float>{})));
static_assert(noexcept(std::declval<Estimator&>().estimate(ncbsbl::Snapshots<double>{})));
static_assert(noexcept(std::declval<Estimator&>().estimate_covariance(nullptr, nullptr, 0, 0)));
static_assert(std::is_nothrow_move_constructible_v<Estimator>);
static_assert(std::is_nothrow_move_assignable_v<Estimator>);

/// After a good solve, `bad_solve` must return `expected` and leave nothing of that solve behind.
template <class Solve>
void check_status(const char* name, Status expected, Solve bad_solve) {
  context = name;
  for (const Method method : {Method::refined, Method::paper}) {
    const Scene scene = paper_scene(method);
    Capture capture = simulate(scene, 1);
    Estimator estimator = scene.estimator();
    CHECK(estimator.estimate(capture.view()) == Status::ok);
    CHECK(bad_solve(estimator, capture) == expected);
    CHECK(estimator.result().status == expected);
    CHECK(estimator.result().sources.empty() && estimator.result().blocks.empty());
  }
}

Status from_moments(Estimator& estimator, const Capture& capture) {
  return estimator.estimate_covariance(capture.covariance.data(), capture.pseudo_covariance.data(),
                                       capture.sensors, capture.snapshots);
}

void bad_snapshots_get_a_status() {
  check_status("NaN", Status::not_finite, [](Estimator& e, Capture& c) {
    c.z.back() = {0, NAN};
    return e.estimate(c.view());
  });
  check_status("infinity", Status::not_finite, [](Estimator& e, Capture& c) {
    c.z.front() = INFINITY;
    return e.estimate(ncbsbl::by_sensor(to_single(c.z).data(), 12, 20));
  });
  check_status("transposed", Status::wrong_shape, [](Estimator& e, Capture& c) {
    return e.estimate(ncbsbl::by_sensor(c.z.data(), 20, 12));
  });
  check_status("no snapshots", Status::wrong_shape, [](Estimator& e, Capture& c) {
    return e.estimate(ncbsbl::by_sensor(c.z.data(), 12, 0));
  });
  check_status("null", Status::wrong_shape, [](Estimator& e, Capture&) {
    return e.estimate(ncbsbl::by_sensor<float>(nullptr, 12, 20));
  });
  check_status("silence is not an error", Status::ok, [](Estimator& e, Capture& c) {
    c.z.assign(c.z.size(), 0);
    return e.estimate(c.view());
  });
}

void bad_moments_get_a_status() {
  check_status("NaN", Status::not_finite, [](Estimator& e, Capture& c) {
    c.pseudo_covariance[7] = NAN;
    return from_moments(e, c);
  });
  check_status("not Hermitian", Status::bad_covariance, [](Estimator& e, Capture& c) {
    c.covariance[1] += 1;
    return from_moments(e, c);
  });
  check_status("indefinite", Status::bad_covariance, [](Estimator& e, Capture& c) {
    for (Complex& value : c.pseudo_covariance) value *= 2;
    return from_moments(e, c);
  });
  check_status("too few sensors", Status::wrong_shape, [](Estimator& e, Capture& c) {
    c.sensors = 11;
    return from_moments(e, c);
  });
  check_status("null", Status::wrong_shape, [](Estimator& e, Capture&) {
    return e.estimate_covariance(nullptr, nullptr, 12, 20);
  });
}

void signals_refuse_a_wrong_shape() {
  const Capture capture = simulate(paper_scene(), 1);
  Estimator estimator = paper_scene().estimator();
  CHECK(estimator.estimate(capture.view()) == Status::ok);
  std::vector<Complex> out(capture.signals.size());
  CHECK(estimator.signals(capture.view(), nullptr) == Status::wrong_shape);
  CHECK(estimator.signals(ncbsbl::by_sensor(capture.z.data(), 20, 12), out.data()) ==
        Status::wrong_shape);
  check_truth(estimator.result(), paper_scene());
}

/// With `spoil` applied to a good set-up, construction must throw a message that holds `cause`.
void check_refused(const char* cause, void (*spoil)(Array&, Options&)) {
  context = cause;
  bool refused = false;
  try {
    Array array = ncbsbl::ula(12);
    Options options;
    spoil(array, options);
    const Estimator estimator(array, options);
  } catch (const std::invalid_argument& error) {
    refused = true;
    if (!CHECK(std::strstr(error.what(), cause) != nullptr)) std::puts(error.what());
  }
  CHECK(refused);
}

void a_bad_array_is_refused() {
  check_refused("sensors", [](Array& a, Options&) { a = {}; });
  check_refused("sensors", [](Array& a, Options&) { a = ncbsbl::ula(1); });
  check_refused("sensors", [](Array& a, Options&) { a = ncbsbl::ula(1000000000); });
  check_refused("spacing", [](Array& a, Options&) { a = ncbsbl::ula(12, -0.5); });
  check_refused("sign", [](Array& a, Options&) { a = ncbsbl::ula(12, 0.5, 0); });
  check_refused("sensor 3", [](Array& a, Options&) { a.positions[3][1] = NAN; });
  check_refused("11 gains", [](Array& a, Options&) { a.gains.assign(11, 1); });
  check_refused("channel 0", [](Array& a, Options&) { a.gains.assign(12, 0); });
  check_refused("not both", [](Array& a, Options&) { a.table_angles_deg = {0, 1, 2, 3}; });
  check_refused("one row per angle", [](Array& a, Options&) {
    a.positions.clear();
    a.table_angles_deg = {0, 1, 2, 3};
    a.table_steering.assign(13, 1);
  });
}

void a_bad_option_is_refused() {
  check_refused("22", [](Array&, Options& o) { o.n_sources = 23; });
  check_refused("n_sources", [](Array&, Options& o) { o.n_sources = 0; });
  check_refused("sector", [](Array&, Options& o) { o.sector_deg = Interval{40, -40}; });
  check_refused("front-back", [](Array&, Options& o) { o.sector_deg = Interval{-180, 180}; });
  check_refused("elevation", [](Array&, Options& o) { o.elevation_deg = {0, 100}; });
  check_refused("grid points", [](Array&, Options& o) { o.grid_step_deg = 1e-9; });
  check_refused("noise_power", [](Array&, Options& o) { o.noise_power = NAN; });
  check_refused("false_alarm", [](Array&, Options& o) { o.false_alarm = 1; });
  check_refused("array_error", [](Array&, Options& o) { o.array_error = -1; });
  check_refused("max_iterations", [](Array&, Options& o) { o.max_iterations = 0; });
  check_refused("tolerance", [](Array&, Options& o) { o.tolerance = -1; });
  check_refused("instruction set", [](Array&, Options& o) {
    o.simd = ncbsbl::is_available(ncbsbl::Simd::neon) ? ncbsbl::Simd::avx2 : ncbsbl::Simd::neon;
  });
}

void the_sector_and_its_ambiguity_are_reported() {
  const Estimator narrow(ncbsbl::ula(12));
  CHECK_NEAR(narrow.sector_deg().low, -90, 1e-6);
  CHECK_NEAR(narrow.sector_deg().high, 90, 1e-6);
  CHECK(!narrow.has_grating_lobes());
  const Estimator wide(ncbsbl::ula(12, 1.0));
  CHECK_NEAR(wide.sector_deg().high, 30, 1e-6);
  CHECK(wide.has_grating_lobes());
}

void a_copy_is_independent() {
  const Scene scene = paper_scene();
  const Capture capture = simulate(scene, 1);
  auto original = std::make_unique<Estimator>(scene.estimator());
  CHECK(original->estimate(capture.view()) == Status::ok);
  const ncbsbl::Result expected = original->result();

  Estimator constructed(*original);
  Estimator assigned(ncbsbl::ula(3));
  assigned = *original;
  CHECK(constructed.result().sources.empty());
  CHECK(constructed.estimate(simulate(scene, 2).view()) == Status::ok);
  check_same(original->result(), expected, 0);

  original.reset();
  const Estimator& alias = assigned;
  assigned = alias;
  for (Estimator* copy : {&constructed, &assigned}) {
    CHECK(copy->estimate(capture.view()) == Status::ok);
    check_same(copy->result(), expected, 0);
  }
}

void a_move_keeps_the_result() {
  const Scene scene = paper_scene();
  const Capture capture = simulate(scene, 1);
  Estimator first = scene.estimator();
  CHECK(first.estimate(capture.view()) == Status::ok);
  Estimator second(std::move(first));
  check_truth(second.result(), scene);
  first = std::move(second);
  check_truth(first.result(), scene);
  second = first;
  CHECK(second.estimate(capture.view()) == Status::ok);
  check_same(second.result(), first.result(), 0);
}

}  // namespace
}  // namespace test

int main() {
  return test::run({
      CASE(bad_snapshots_get_a_status),
      CASE(bad_moments_get_a_status),
      CASE(signals_refuse_a_wrong_shape),
      CASE(a_bad_array_is_refused),
      CASE(a_bad_option_is_refused),
      CASE(the_sector_and_its_ambiguity_are_reported),
      CASE(a_copy_is_independent),
      CASE(a_move_keeps_the_result),
  });
}
