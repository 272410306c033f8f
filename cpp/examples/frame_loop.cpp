// A receiver's processing loop: set up once, then solve each frame in the driver's own buffer.
#include <cmath>
#include <complex>
#include <cstddef>
#include <cstdio>
#include <ncbsbl/ncbsbl.hpp>
#include <random>
#include <vector>

namespace {

constexpr std::size_t kSensors = 12;
constexpr std::size_t kSnapshots = 32;
constexpr int kFrames = 8;

/// Stands in for a driver. One BPSK emitter moves from -20° by 2° a frame, a second comes on at 25°
/// in frame 3, and frame 5 is corrupt.
class Receiver {
 public:
  explicit Receiver(unsigned seed) : random_(seed) {}

  /// One sample from every sensor, then the next from every sensor.
  const std::complex<float>* read(int frame) {
    for (std::complex<float>& sample : buffer_) sample = {noise_(random_), noise_(random_)};
    add_emitter(-20 + 2 * frame, 0.3);
    if (frame >= 3) add_emitter(25, -0.9);
    if (frame == 5) buffer_[100] = NAN;
    return buffer_.data();
  }

 private:
  void add_emitter(double doa_deg, double phase_rad) {
    constexpr double kPi = 3.14159265358979323846;
    const double step = kPi * std::sin(doa_deg * kPi / 180);
    for (std::size_t t = 0; t < kSnapshots; ++t) {
      const double symbol = random_() % 2 == 0 ? 1 : -1;
      for (std::size_t m = 0; m < kSensors; ++m) {
        const auto value = symbol * std::polar(1.0, -phase_rad - step * static_cast<double>(m));
        buffer_[t * kSensors + m] += std::complex<float>(value);
      }
    }
  }

  std::vector<std::complex<float>> buffer_ =
      std::vector<std::complex<float>>(kSensors * kSnapshots);
  std::mt19937 random_;
  std::normal_distribution<float> noise_{0, 0.2F};
};

}  // namespace

int main() {
  ncbsbl::Options options;
  options.sector_deg = ncbsbl::Interval{-60, 60};
  options.false_alarm = 1e-4;
  options.max_iterations = 8;  // Caps the work of a frame, and leaves room for a few sources.
  ncbsbl::Estimator estimator(ncbsbl::ula(kSensors), options);  // Only this allocates or throws.

  Receiver receiver(1);
  for (int frame = 0; frame < kFrames; ++frame) {
    const auto z = ncbsbl::interleaved(receiver.read(frame), kSensors, kSnapshots);
    std::printf("frame %d:", frame);
    if (estimator.estimate(z) != ncbsbl::Status::ok) {
      std::puts("  dropped");
      continue;
    }
    const ncbsbl::Result& result = estimator.result();
    for (const ncbsbl::Source& source : result.sources) {
      std::printf("  %6.2f +- %.2f deg", source.doa_deg, source.doa_std_deg);
    }
    std::puts(result.has(ncbsbl::Flag::not_converged) ? "  (cut short)" : "");
  }
}
