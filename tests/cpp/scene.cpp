#include "scene.hpp"

#include <cmath>
#include <random>

#include "check.hpp"

namespace test {
namespace {

constexpr double kPi = 3.14159265358979323846;
constexpr double kDegree = kPi / 180;

std::vector<Complex> steering(const ncbsbl::Array& array, const Emitter& from) {
  const double azimuth = from.doa_deg * kDegree;
  const double elevation = from.elevation_deg * kDegree;
  std::vector<Complex> response;
  for (const auto& [x, y, z] : array.positions) {
    const double level = x * std::cos(azimuth) + y * std::sin(azimuth);
    const double turns = level * std::cos(elevation) + z * std::sin(elevation);
    response.push_back(std::polar(1.0, 2 * kPi * turns));
  }
  return response;
}

// The standard fixes what mt19937 gives, but not what its distributions make of that.
Complex gaussian(std::mt19937& random, double power) {
  const auto uniform = [&] { return (static_cast<double>(random()) + 0.5) / 0x1p32; };
  const double radius = std::sqrt(-power * std::log(uniform()));
  return std::polar(radius, 2 * kPi * uniform());
}

void add_moments(Capture& capture) {
  const std::size_t length = capture.snapshots;
  for (std::size_t m = 0; m < capture.sensors; ++m) {
    for (std::size_t k = 0; k < capture.sensors; ++k) {
      Complex plain;
      Complex pseudo;
      for (std::size_t t = 0; t < length; ++t) {
        plain += capture.z[m * length + t] * std::conj(capture.z[k * length + t]);
        pseudo += capture.z[m * length + t] * capture.z[k * length + t];
      }
      capture.covariance.push_back(plain / static_cast<double>(length));
      capture.pseudo_covariance.push_back(pseudo / static_cast<double>(length));
    }
  }
}

ncbsbl::Array circle(int sensors, double radius) {
  ncbsbl::Array array;
  for (int m = 0; m < sensors; ++m) {
    const Complex place = std::polar(radius, 2 * kPi * m / sensors);
    array.positions.push_back({place.real(), place.imag(), 0});
  }
  return array;
}

ncbsbl::Array tabulated(const ncbsbl::Array& array) {
  ncbsbl::Array table;
  for (int angle = -60; angle <= 60; ++angle) {
    table.table_angles_deg.push_back(angle);
    for (const Complex value : steering(array, {static_cast<double>(angle)})) {
      table.table_steering.push_back(value);
    }
  }
  return table;
}

void check_same_or_both_nan(double a, double b, double tolerance) {
  if (!std::isnan(a) || !std::isnan(b)) CHECK_NEAR(a, b, tolerance);
}

}  // namespace

Scene paper_scene(ncbsbl::Method method) {
  Scene scene;
  scene.name = method == ncbsbl::Method::paper ? "paper's method" : "refined method";
  scene.known = scene.array = ncbsbl::ula(12);
  scene.emitters = {{10, 0, kPi / 12}, {30, 0, kPi / 4}};
  scene.options.n_sources = 2;
  scene.options.sector_deg = ncbsbl::Interval{-40, 40};
  scene.options.method = method;
  return scene;
}

std::vector<Scene> every_scene() {
  using ncbsbl::Method;
  std::vector<Scene> scenes{paper_scene(Method::refined), paper_scene(Method::paper)};
  const auto add = [&](const char* name, Method method = Method::refined) -> Scene& {
    scenes.push_back(paper_scene(method));
    scenes.back().name = name;
    if (method == Method::paper) scenes.back().options.grid_step_deg = 0.25;  // For speed.
    return scenes.back();
  };
  add("count found").options = {};
  add("paper's method, count found", Method::paper).options.n_sources.reset();
  add("paper's method, noise learned", Method::paper).options.learn_noise = true;
  add("noise given").options.noise_power = 0.1;
  add("many snapshots").snapshots = 203;
  add("dead channel").dead_channels = {5};
  add("paper's method, dead channel", Method::paper).dead_channels = {5};
  add("steering table").known = tabulated(ncbsbl::ula(12));

  Scene& gains = add("channel gains");
  for (int m = 0; m < 12; ++m) gains.array.gains.push_back(std::polar(0.7 + 0.05 * m, 0.9 * m));
  gains.known = gains.array;

  Scene& large = add("long line, few snapshots");
  large.known = large.array = ncbsbl::ula(37);
  large.snapshots = 9;

  Scene& crowded = add("more sources than sensors");
  crowded.known = crowded.array = ncbsbl::ula(4);
  crowded.emitters = {{-50, 0, 0.2}, {-22, 0, -1.1}, {0, 0, 0.7}, {21, 0, -0.4}, {48, 0, 1.3}};
  crowded.options = {};
  crowded.options.n_sources = 5;
  crowded.snapshots = 500;
  crowded.noise_power = 0.001;

  Scene& ring = add("full circle");
  ring.known = ring.array = circle(11, 0.9);
  ring.emitters = {{-120, 0, 0.3}, {75, 0, -0.8}};
  ring.options = {};
  ring.noise_power = 0.01;

  Scene& sky = add("azimuth and elevation");
  sky.known = sky.array = circle(11, 0.9);
  sky.emitters = {{-120, 35, 0.3}, {75, 55, -0.8}};
  sky.options = {};
  sky.options.elevation_deg = {0, 90};
  sky.noise_power = 0.004;

  // At the default rate, one solve in a hundred rightly gives a source too many.
  for (Scene& scene : scenes) scene.options.false_alarm = 1e-6;
  return scenes;
}

std::vector<Scene> receiver_scenes() {
  std::vector<Scene> scenes;
  // `change(z, m, t)` is applied in place, in the order of time.
  const auto add = [&](const char* name, auto change) -> Scene& {
    Scene scene = paper_scene();
    scene.name = name;
    scene.options = {};
    scene.options.false_alarm = 1e-6;
    scene.snapshots = 1500;
    scene.noise_power = 1;
    scene.impair = [change](Capture& c) {
      for (std::size_t i = 0; i < c.z.size(); ++i)
        change(&c.z[i], i / c.snapshots, i % c.snapshots);
    };
    return scenes.emplace_back(scene);
  };
  using Size = std::size_t;
  add("filtered", [](Complex* z, Size, Size t) { *z = t > 0 ? 0.8 * z[-1] + 0.6 * *z : *z; });
  add("impulse", [](Complex* z, Size m, Size t) {
    *z += t == 700 ? std::polar(100.0, static_cast<double>(m * m)) : 0;
  });
  add("uneven noise", [](Complex* z, Size m, Size t) {
    std::mt19937 random(m * 10000 + t);
    *z += gaussian(random, m < 4 ? 3 : 0);
  });
  add("a noisy channel beside array error", [](Complex* z, Size m, Size t) {
    std::mt19937 random(t);
    *z = *z * std::polar(1.0, m % 3 == 0 ? 0.02 : -0.01) + gaussian(random, m == 5 ? 20 : 0);
  }).noise_power = 0.3;
  add("I/Q imbalance", [](Complex* z, Size, Size) { z->imag(1.3 * z->imag()); });
  add("DC offset", [](Complex* z, Size m, Size) {
    *z += std::polar(1.0, static_cast<double>(m * m));
  }).options.remove_dc = true;
  return scenes;
}

std::vector<Scene> waveform_scenes() {
  std::vector<Scene> scenes;
  const auto add = [&](const char* name, std::vector<Emitter> emitters) -> Scene& {
    Scene& scene = scenes.emplace_back(paper_scene());
    scene.name = name;
    scene.options = {};
    scene.options.false_alarm = 1e-4;
    scene.snapshots = 203;
    scene.noise_power = 0.01;
    scene.emitters = std::move(emitters);
    return scene;
  };
  add("an offset each", {{10, 0, 0.2, 0.031}, {11, 0, 1.3, -0.017}});
  add("one offset", {{10, 0, 0.2, 0.031}, {10.5, 0, 1.3, 0.031}});
  add("offsets in a long frame", {{10, 0, 0.2, 0.031}, {11, 0, 1.3, -0.2}}).snapshots = 20000;
  add("a weak echo", {{-12, 0, 0.2}, {22, 0, 1.3, 0, 0.2}});
  Scene& crowded = add("more carriers than sensors", {{-48, 0, 0, 0.02},
                                                      {-21, 0, 1, -0.11},
                                                      {2, 0, -1, 0.07},
                                                      {24, 0, 0.5, 0.16},
                                                      {51, 0, 1, -0.04}});
  crowded.known = crowded.array = ncbsbl::ula(4);
  crowded.snapshots = 1000;
  Scene& sky = add("offsets over the sky", {{-120, 35, 0.3, 0.1}, {75, 55, -0.8, -0.05}});
  sky.known = sky.array = circle(11, 0.9);
  sky.options.elevation_deg = {0, 90};
  return scenes;
}

Capture simulate(const Scene& scene, unsigned seed) {
  std::mt19937 random(seed);
  Capture capture;
  capture.sensors = scene.array.positions.size();
  const std::size_t length = capture.snapshots = scene.snapshots;
  capture.z.resize(capture.sensors * length);
  for (Complex& value : capture.z) value = gaussian(random, scene.noise_power);
  std::vector<double> bits;  // The first emitter's.
  for (const Emitter& emitter : scene.emitters) {
    const std::vector<Complex> response = steering(scene.array, emitter);
    for (std::size_t t = 0; t < length; ++t) {
      const double turn = 2 * kPi * emitter.offset * static_cast<double>(t) - emitter.phase_rad;
      const double bit = random() % 2 == 0 ? 1 : -1;
      if (bits.size() < length) bits.push_back(bit);
      const Complex s = std::polar(1.0, turn) * (emitter.echo > 0 ? emitter.echo * bits[t] : bit);
      capture.signals.push_back(s);
      for (std::size_t m = 0; m < capture.sensors; ++m)
        capture.z[m * length + t] += response[m] * s;
    }
  }
  for (std::size_t t = 0; t < length; ++t) {
    for (std::size_t m = 0; m < scene.array.gains.size(); ++m) {
      capture.z[m * length + t] *= scene.array.gains[m];
    }
    for (const int m : scene.dead_channels) capture.z[m * length + t] = gaussian(random, 1e-4);
  }
  if (scene.impair) scene.impair(capture);
  add_moments(capture);
  return capture;
}

std::vector<std::complex<float>> to_single(const std::vector<Complex>& values) {
  std::vector<std::complex<float>> single;
  single.reserve(values.size());
  for (const Complex value : values) single.emplace_back(value);
  return single;
}

std::vector<ncbsbl::Simd> available_simd() {
  using ncbsbl::Simd;
  std::vector<Simd> sets;
  for (const Simd simd : {Simd::portable, Simd::avx2, Simd::avx512, Simd::neon}) {
    if (ncbsbl::is_available(simd)) sets.push_back(simd);
  }
  return sets;
}

void check_truth(const ncbsbl::Result& result, const Scene& scene) {
  // Four to five times the Cramér-Rao bounds of the paper's scene.
  constexpr double kAngleDeg = 0.4;
  constexpr double kPhaseRad = 0.12;
  CHECK(result.status == ncbsbl::Status::ok);
  CHECK(result.dead_channels == scene.dead_channels);
  if (!CHECK(result.sources.size() == scene.emitters.size())) return;
  for (std::size_t k = 0; k < scene.emitters.size(); ++k) {
    CHECK_NEAR(result.sources[k].doa_deg, scene.emitters[k].doa_deg, kAngleDeg);
    CHECK_NEAR(result.sources[k].elevation_deg, scene.emitters[k].elevation_deg, kAngleDeg);
    const ncbsbl::Source& source = result.sources[k];
    const bool turns = scene.emitters[k].offset != 0;
    CHECK(std::isnan(source.phase_rad) == turns);
    CHECK_NEAR(turns ? source.carrier.phase_rad : source.phase_rad, scene.emitters[k].phase_rad,
               kPhaseRad);
  }
}

void check_same(const ncbsbl::Result& a, const ncbsbl::Result& b, double tolerance) {
  using ncbsbl::Source;
  CHECK(a.status == b.status);
  CHECK(a.flags == b.flags);
  CHECK(a.dead_channels == b.dead_channels);
  CHECK_NEAR(a.noise_power, b.noise_power, tolerance);
  if (!CHECK(a.sources.size() == b.sources.size())) return;
  for (std::size_t k = 0; k < a.sources.size(); ++k) {
    for (const auto field : {
             &Source::doa_deg,
             &Source::elevation_deg,
             &Source::phase_rad,
             &Source::power,
             &Source::noncircularity,
             &Source::doa_std_deg,
             &Source::elevation_std_deg,
             &Source::phase_std_rad,
         }) {
      check_same_or_both_nan(a.sources[k].*field, b.sources[k].*field, tolerance);
    }
  }
}

}  // namespace test
