// Cells, MIMO arrays, 16-bit samples and the caller's buffers, through the public interface.
#include <stdexcept>

#include "cells.hpp"
#include "check.hpp"
#include "scene.hpp"

namespace test {
namespace {

using ncbsbl::Estimator;
using ncbsbl::Flag;
using ncbsbl::Status;

struct Buffers {
  Buffers(std::size_t frames, std::size_t each)
      : summaries(frames), sources(frames * each), room(each) {}
  ncbsbl::Output output() { return {summaries.data(), sources.data(), room}; }

  std::vector<ncbsbl::Summary> summaries;
  std::vector<ncbsbl::Source> sources;
  std::size_t room;
};

void cells_go_into_the_callers_buffers() {
  const Cells cells(43);
  for (const ncbsbl::Simd simd : available_simd()) {
    ncbsbl::Options options;
    options.simd = simd;
    options.false_alarm = 1e-4;
    Estimator estimator(Cells::array(), options);
    Buffers out(43, 4);
    CHECK(estimate_into(estimator, cells.frames(), out.output()) == Status::ok);
    const auto batch = estimate_batch(estimator, cells.frames(), 2);
    for (std::size_t i = 0; i < 43; ++i) {
      CHECK(out.summaries[i].flags == 0);
      CHECK_NEAR(out.summaries[i].noise_power / cells.noise_power[i], 1, 1e-6);
      if (!CHECK(out.summaries[i].count == 1 + i % 3 && batch[i].sources.size() == 1 + i % 3))
        continue;
      for (std::size_t k = 0; k <= i % 3; ++k) {
        const ncbsbl::Source& source = out.sources[4 * i + k];
        CHECK_NEAR(source.doa_deg, Cells::doa_deg(k), 0.1);
        CHECK_NEAR(std::sqrt(source.power), Cells::amplitude(k), 25);
        CHECK(source.doa_deg == batch[i].sources[k].doa_deg);
      }
    }
  }
}

void a_full_buffer_keeps_the_strongest() {
  const Cells cells(3);
  Estimator estimator(Cells::array());
  Buffers out(3, 1);
  CHECK(estimate_into(estimator, cells.frames(), out.output()) == Status::ok);
  CHECK(out.summaries[0].flags == 0);
  CHECK(out.summaries[2].count == 1);
  CHECK(out.summaries[2].flags == static_cast<unsigned>(Flag::source_limit));
  CHECK_NEAR(out.sources[2].doa_deg, Cells::doa_deg(1), 0.1);
  CHECK(estimate_into(estimator, cells.frames(), {}) == Status::wrong_shape);
}

void whole_numbers_read_as_their_doubles() {
  Capture capture = simulate(paper_scene(), 1);
  std::vector<std::int16_t> samples;
  for (Complex& x : capture.z) {
    x = {std::round(5000 * x.real()), std::round(5000 * x.imag())};
    samples.push_back(static_cast<std::int16_t>(x.real()));
    samples.push_back(static_cast<std::int16_t>(x.imag()));
  }
  Estimator whole = paper_scene().estimator();
  Estimator exact = whole;
  const auto z = ncbsbl::by_sensor(samples.data(), capture.sensors, capture.snapshots);
  CHECK(whole.estimate(z) == Status::ok && exact.estimate(capture.view()) == Status::ok);
  check_same(whole.result(), exact.result(), 0);
  std::vector<Complex> first(2 * capture.snapshots);
  std::vector<Complex> second = first;
  CHECK(whole.signals(z, first.data()) == Status::ok);
  CHECK(exact.signals(capture.view(), second.data()) == Status::ok);
  CHECK(first == second && first[0] != 0.0);
}

void bad_conditions_spoil_only_their_frame() {
  Cells cells(20);
  cells.noise_power[1] = -1;
  cells.noise_power[2] = INFINITY;
  cells.doppler[3] = NAN;
  Estimator estimator(Cells::array());
  Buffers out(20, 3);
  CHECK(estimate_into(estimator, cells.frames(), out.output()) == Status::ok);
  for (std::size_t i = 0; i < 20; ++i) {
    const bool bad = 1 <= i && i <= 3;
    CHECK(out.summaries[i].status == (bad ? Status::bad_conditions : Status::ok));
    CHECK((out.summaries[i].count == 0) == bad);
  }
  CHECK(estimator.estimate(cells.frames().first) == Status::bad_conditions);
  CHECK(Estimator(ncbsbl::ula(12)).estimate(cells.frames().first, {{}, 0.1}) ==
        Status::bad_conditions);
}

void a_near_target_has_its_distance() {
  const Cells cells(1, 15);
  ncbsbl::Options options;
  options.distance = {8, INFINITY};
  options.array_error = 0;  // So that the error bar is that of the noise alone.
  Estimator estimator(Cells::array(), options);
  CHECK(estimator.estimate(cells.frames().first, {cells.noise_power[0], cells.doppler[0]}) ==
        Status::ok);
  if (!CHECK(estimator.result().sources.size() == 1)) return;
  const ncbsbl::Source& source = estimator.result().sources[0];
  CHECK_NEAR(source.doa_deg, Cells::doa_deg(0), 3 * source.doa_std_deg);
  CHECK_NEAR(source.distance, 15, 3 * source.distance_std);
  CHECK(source.distance_std < 0.1);
}

void bad_arrays_are_refused() {
  const auto is_refused = [](const ncbsbl::Array& array, ncbsbl::Interval distance) {
    ncbsbl::Options options;
    options.distance = distance;
    try {
      const Estimator estimator(array, options);
    } catch (const std::invalid_argument&) {
      return true;
    }
    return false;
  };
  ncbsbl::Array array = Cells::array();
  CHECK(!is_refused(array, {50, 50}));
  CHECK(is_refused(array, {50, 40}) && is_refused(array, {3, 40}) && is_refused(array, {NAN, 40}));
  array.delays.pop_back();
  CHECK(is_refused(array, {50, 50}));
  array = Cells::array();
  array.transmitters.pop_back();
  CHECK(is_refused(array, {50, 50}));
}

}  // namespace
}  // namespace test

int main() {
  return test::run(
      {CASE(cells_go_into_the_callers_buffers), CASE(a_full_buffer_keeps_the_strongest),
       CASE(whole_numbers_read_as_their_doubles), CASE(bad_conditions_spoil_only_their_frame),
       CASE(a_near_target_has_its_distance), CASE(bad_arrays_are_refused)});
}
