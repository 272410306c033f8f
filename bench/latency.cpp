// The latency of a C++ solve in the paper's scene, over 10,000 different frames.
// Usage: latency [rounds]
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdio>
#include <random>
#include <string>
#include <vector>

#include "ncbsbl/ncbsbl.hpp"

namespace {

constexpr std::size_t kSensors = 12;
constexpr std::size_t kSnapshots = 20;
constexpr std::size_t kFrameSize = kSensors * kSnapshots;
constexpr std::size_t kFrames = 10000;

std::vector<std::complex<double>> simulate() {
  const double pi = std::acos(-1.0);
  std::mt19937 generator(1);  // NOLINT(bugprone-random-generator-seed): the same frames each run.
  std::normal_distribution<double> noise(0, std::sqrt(0.05));
  std::vector<std::complex<double>> z(kFrames * kFrameSize);
  for (auto& x : z) x = {noise(generator), noise(generator)};
  for (const auto& [doa_deg, phase] : {std::pair(10.037, pi / 12), std::pair(30.061, pi / 4)}) {
    const double rate = pi * std::sin(doa_deg * pi / 180);
    for (std::size_t t = 0; t < kFrames * kSnapshots; ++t) {
      const double symbol = generator() % 2 == 0 ? 1 : -1;
      for (std::size_t m = 0; m < kSensors; ++m) {
        z[t * kSensors + m] += symbol * std::polar(1.0, -rate * static_cast<double>(m) - phase);
      }
    }
  }
  return z;
}

/// Each frame's time is the least over the rounds, which leaves out the machine's interruptions.
void measure(const std::string& name, const ncbsbl::Options& options, std::size_t frames,
             int rounds, const std::vector<std::complex<double>>& z) {
  ncbsbl::Estimator estimator(ncbsbl::ula(kSensors), options);
  std::vector<double> micros(frames, INFINITY);
  std::size_t right = 0;
  for (int round = 0; round < rounds; ++round) {
    right = 0;
    for (std::size_t i = 0; i < frames; ++i) {
      const auto frame = ncbsbl::interleaved(&z[i * kFrameSize], kSensors, kSnapshots);
      const auto start = std::chrono::steady_clock::now();
      const bool ok = estimator.estimate(frame) == ncbsbl::Status::ok;
      const std::chrono::duration<double, std::micro> time =
          std::chrono::steady_clock::now() - start;
      micros[i] = std::min(micros[i], time.count());
      right += ok && estimator.result().sources.size() == 2 ? 1 : 0;
    }
  }
  std::sort(micros.begin(), micros.end());
  const double median = micros[frames / 2];
  const double tail = micros[frames * 99 / 100];
  std::printf("%-24s %9.1f %9.1f %10.2f %9.1f %8zu/%zu\n", name.c_str(), median, tail,
              tail / median, micros.back(), right, frames);
}

}  // namespace

int main(int argc, char** argv) {
  using ncbsbl::Simd;
  const int rounds = argc > 1 ? std::max(1, std::stoi(argv[1])) : 1;
  const auto z = simulate();
  std::printf("%-24s %9s %9s %10s %9s %14s\n", "microseconds", "median", "99th", "99th/median",
              "most", "two sources");
  for (const auto& [name, simd] : {std::pair("avx512", Simd::avx512), std::pair("avx2", Simd::avx2),
                                   std::pair("portable", Simd::portable)}) {
    if (!ncbsbl::is_available(simd)) continue;
    ncbsbl::Options options;
    options.simd = simd;
    options.sector_deg = {-40, 40};
    measure(std::string(name) + ", count found", options, kFrames, rounds, z);
    options.n_sources = 2;
    measure(std::string(name) + ", count given", options, kFrames, rounds, z);
    options.method = ncbsbl::Method::paper;
    measure(std::string(name) + ", paper", options, kFrames / 100, rounds, z);
  }
}
