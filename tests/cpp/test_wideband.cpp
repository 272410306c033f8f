// The wideband estimator, from samples and from covariances.
#include <limits>

#include "check.hpp"
#include "sound.hpp"

namespace test {
namespace {

using namespace ncbsbl;
using namespace sound;

bool finds_both(const Result& result, double within) {
  return result.sources.size() == 2 &&
         std::abs(result.sources[0].doa_deg - kAzimuths[0]) < within &&
         std::abs(result.sources[1].doa_deg - kAzimuths[1]) < within;
}

void every_instruction_set_finds_the_sources() {
  const std::vector<float> x = clip();
  for (const Simd simd : {Simd::portable, Simd::avx2, Simd::avx512, Simd::neon}) {
    if (!is_available(simd)) continue;
    WidebandOptions options = speech();
    options.simd = simd;
    WidebandEstimator estimator(circle(), options);
    CHECK(estimator.estimate(Clip::interleaved(x.data(), kSensors, kSamples)) == Status::ok);
    CHECK(finds_both(estimator.result(), 0.3));
    CHECK(std::isnan(estimator.result().sources.at(0).phase_rad));
  }
}

void exact_covariances_give_exact_directions_and_powers() {
  WidebandOptions options = speech();
  options.elevation_deg = {0, 90};
  WidebandEstimator estimator(circle(), options);
  const Spectra spectra(25);
  CHECK(estimator.estimate(spectra.view()) == Status::ok);
  CHECK(finds_both(estimator.result(), 0.02));
  for (const Source& source : estimator.result().sources) {
    CHECK(std::abs(source.elevation_deg - 25) < 0.1);
    CHECK(std::abs(source.power - 38) < 0.1);  // 1 in each bin of the band.
  }
}

void bad_input_has_a_status() {
  WidebandEstimator estimator(circle(), speech());
  std::vector<float> x = clip();
  CHECK(estimator.estimate(Clip::interleaved(x.data(), kSensors, estimator.window() - 1)) ==
        Status::wrong_shape);
  CHECK(estimator.estimate(Clip::interleaved(x.data(), kSensors - 1, kSamples)) ==
        Status::wrong_shape);
  x[1000] = std::numeric_limits<float>::infinity();
  CHECK(estimator.estimate(Clip::interleaved(x.data(), kSensors, kSamples)) == Status::not_finite);

  Spectra spectra(0);
  BinCovariances view = spectra.view();
  view.snapshots = 0;
  CHECK(estimator.estimate(view) == Status::bad_conditions);
  view = spectra.view();
  view.bins = 2;  // Both are below the band.
  CHECK(estimator.estimate(view) == Status::wrong_shape);
  spectra.covariances[10 * kSensors * kSensors + 1] = 50;
  CHECK(estimator.estimate(spectra.view()) == Status::bad_covariance);
  spectra.covariances[10 * kSensors * kSensors + kSensors] = 50;  // Hermitian, but not positive.
  CHECK(estimator.estimate(spectra.view()) == Status::bad_covariance);
  CHECK(estimator.result().sources.empty());
}

void a_solve_can_be_cancelled() {
  WidebandEstimator estimator(circle(), speech());
  const std::vector<std::int16_t> silence(kSensors * 200000);
  estimator.cancel_when([] { return true; });
  CHECK(estimator.estimate(Clip::by_sensor(silence.data(), kSensors, 200000)) == Status::cancelled);
}

void a_batch_gives_what_single_solves_give() {
  WidebandEstimator estimator(circle(), speech());
  const std::vector<float> x = clip();
  const Clip good = Clip::interleaved(x.data(), kSensors, kSamples);
  const std::vector<Result> results = estimate_batch(estimator, {good, Clip{}, good}, 2);
  CHECK(estimator.estimate(good) == Status::ok);
  CHECK(results.at(1).status == Status::wrong_shape);
  CHECK(results.at(2).sources.at(1).doa_deg == estimator.result().sources.at(1).doa_deg);
}

}  // namespace
}  // namespace test

int main() {
  return test::run({
      CASE(every_instruction_set_finds_the_sources),
      CASE(exact_covariances_give_exact_directions_and_powers),
      CASE(bad_input_has_a_status),
      CASE(a_solve_can_be_cancelled),
      CASE(a_batch_gives_what_single_solves_give),
  });
}
