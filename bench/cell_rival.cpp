// A special-purpose angle stage for radar cells, which bench/boards.py builds and times. It is
// RELAX (Li and Stoica, 1996) in float: a beam scan adds a target, and then each target in turn
// takes Newton steps on what the others leave. It gives no error bars, and no verdict.
#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <vector>

namespace {

using Complex = std::complex<float>;
using Values = std::vector<float>;
constexpr float kTurn = 6.2831853F;
constexpr int kMostTargets = 3;
constexpr int kMostCycles = 25;

struct Signal {
  explicit Signal(int size) : re(size), im(size) {}
  Values re;
  Values im;
};

struct Target {
  float u = 0;
  float v = 0;
  Complex amplitude;
};

/// Channel m is at across[m] and up[m] wavelengths from the array's centre.
class Relax {
 public:
  Relax(int channels, const float* across, const float* up, float highest, int angles,
        const Complex* patterns)
      : size_(channels),
        across_(across, across + size_),
        up_(up, up + size_),
        highest_(highest),
        angles_(angles),
        patterns_(patterns, patterns + static_cast<std::ptrdiff_t>(angles) * size_),
        left_(size_),
        responses_(kMostTargets, Signal(size_)) {
    for (int m = 0; m < size_; ++m) {
      const auto row = std::find(heights_.begin(), heights_.end(), up[m]);
      row_of_.push_back(static_cast<int>(row - heights_.begin()));
      if (row == heights_.end()) heights_.push_back(up[m]);
      spread_[0] += across[m] * across[m];
      spread_[1] += across[m] * up[m];
      spread_[2] += up[m] * up[m];
    }
    // Steps of one radian of RMS phase.
    const auto steps = [&](float span, float spread) {
      return 1 + static_cast<int>(span * kTurn * std::sqrt(spread / static_cast<float>(size_)));
    };
    columns_ = (steps(2, spread_[0]) + 7) / 8 * 8;
    levels_ = steps(2 * highest, spread_[2]);
    grid_ = Signal(size_ * columns_);
    rows_ = Signal(static_cast<int>(heights_.size() + 1) * columns_);
    for (int i = 0; i < columns_; ++i) {
      steer({middle(i, columns_), 0, {}}, left_);
      for (int m = 0; m < size_; ++m) {
        grid_.re[m * columns_ + i] = left_.re[m];
        grid_.im[m * columns_ + i] = left_.im[m];
      }
    }
  }

  void solve(const Complex* cell, float floor, float array_error, float* out) {
    for (int m = 0; m < size_; ++m) {
      left_.re[m] = cell[m].real();
      left_.im[m] = cell[m].imag();
    }
    const auto count = static_cast<float>(size_);
    const float enough = floor * (count + 5 * std::sqrt(count)) + array_error * energy();
    std::array<Target, kMostTargets> targets;
    int found = 0;
    do {
      targets[found++] = scan();
      float before = energy();
      for (int cycle = 0; cycle < kMostCycles; ++cycle) {
        for (int k = found - 1; k >= 0; --k) refit(targets[k], responses_[k]);
        const float after = energy();
        if (before - after < 0.1F * after / count) break;
        before = after;
      }
    } while (found < kMostTargets && energy() > enough);
    for (int k = 0; k < found; ++k) out[k] = targets[k].u;
  }

 private:
  static float middle(int i, int count) {
    return static_cast<float>(2 * i + 1) / static_cast<float>(count) - 1;
  }

  [[nodiscard]] float energy() const {
    float sum = 0;
    for (int m = 0; m < size_; ++m) sum += left_.re[m] * left_.re[m] + left_.im[m] * left_.im[m];
    return sum;
  }

  void steer(const Target& target, Signal& a) const {
    for (int m = 0; m < size_; ++m) a.im[m] = kTurn * (across_[m] * target.u + up_[m] * target.v);
    // Apart, these two loops use the C library's vector functions.
    for (int m = 0; m < size_; ++m) a.re[m] = std::cos(a.im[m]);
    for (int m = 0; m < size_; ++m) a.im[m] = std::sin(a.im[m]);
    if (angles_ == 0) return;
    const int row = std::clamp(static_cast<int>((target.u + 1) / 2 * static_cast<float>(angles_)),
                               0, angles_ - 1);
    for (int m = 0; m < size_; ++m) {
      const Complex x = patterns_[row * size_ + m] * Complex(a.re[m], a.im[m]);
      a.re[m] = x.real();
      a.im[m] = x.imag();
    }
  }

  /// Adds `weight` times the conjugate of a row of `from`, or that row itself, to a row of `rows_`.
  void add_row(int to, const Signal& from, int row, Complex weight, float sign) {
    for (int i = 0, o = to * columns_, n = row * columns_; i < columns_; ++i, ++o, ++n) {
      const float re = from.re[n];
      const float im = sign * from.im[n];
      rows_.re[o] += weight.real() * re - weight.imag() * im;
      rows_.im[o] += weight.real() * im + weight.imag() * re;
    }
  }

  Target scan() {
    const auto sum = static_cast<int>(heights_.size());
    std::fill(rows_.re.begin(), rows_.re.end(), 0);
    std::fill(rows_.im.begin(), rows_.im.end(), 0);
    for (int m = 0; m < size_; ++m) add_row(row_of_[m], grid_, m, {left_.re[m], left_.im[m]}, -1);
    Target best;
    float most = -1;
    for (int level = 0; level < levels_; ++level) {
      const float v = highest_ * middle(level, levels_);
      for (int row = 0; row < sum; ++row)
        add_row(sum, rows_, row, std::polar(1.0F, -kTurn * heights_[row] * v), 1);
      for (int i = 0, n = sum * columns_; i < columns_; ++i, ++n) {
        const float power = rows_.re[n] * rows_.re[n] + rows_.im[n] * rows_.im[n];
        if (power > most) best = {middle(i, columns_), v, {}};
        most = std::max(most, power);
        rows_.re[n] = rows_.im[n] = 0;
      }
    }
    return best;
  }

  void take(Complex amplitude, const Signal& a) {
    for (int m = 0; m < size_; ++m) {
      left_.re[m] -= amplitude.real() * a.re[m] - amplitude.imag() * a.im[m];
      left_.im[m] -= amplitude.real() * a.im[m] + amplitude.imag() * a.re[m];
    }
  }

  /// The product of a response with what is left, and that weighted by each of the two positions.
  [[nodiscard]] std::array<Complex, 3> correlate(const Signal& a) const {
    std::array<float, 7> s{};
    for (int m = 0; m < size_; ++m) {
      const float re = a.re[m] * left_.re[m] + a.im[m] * left_.im[m];
      const float im = a.re[m] * left_.im[m] - a.im[m] * left_.re[m];
      s = {s[0] + re,
           s[1] + im,
           s[2] + across_[m] * re,
           s[3] + across_[m] * im,
           s[4] + up_[m] * re,
           s[5] + up_[m] * im,
           s[6] + a.re[m] * a.re[m] + a.im[m] * a.im[m]};
    }
    return {Complex(s[0], s[1]) / s[6], Complex(s[2], s[3]), Complex(s[4], s[5])};
  }

  void refit(Target& target, Signal& a) {
    if (target.amplitude == Complex()) steer(target, a);
    take(-target.amplitude, a);
    const auto [amplitude, by_u, by_v] = correlate(a);
    const float scale = 1 / (kTurn * std::norm(amplitude) + 1e-30F);
    const float u = scale * (std::conj(amplitude) * by_u).imag();
    const float v = scale * (std::conj(amplitude) * by_v).imag();
    const float volume = spread_[0] * spread_[2] - spread_[1] * spread_[1];
    target.u += highest_ > 0 ? (spread_[2] * u - spread_[1] * v) / volume : u / spread_[0];
    if (highest_ > 0) target.v += (spread_[0] * v - spread_[1] * u) / volume;
    steer(target, a);
    target.amplitude = correlate(a)[0];
    take(target.amplitude, a);
  }

  int size_;
  Values across_;
  Values up_;
  float highest_;
  int angles_;
  std::vector<Complex> patterns_;  // A measured response over the ideal one, at even steps of u.
  Signal left_;
  std::vector<Signal> responses_;
  Values heights_;
  std::vector<int> row_of_;
  std::array<float, 3> spread_{};
  int columns_ = 0;
  int levels_ = 0;
  Signal grid_{0};
  Signal rows_{0};
};

}  // namespace

/// Writes up to three direction cosines for each cell. `highest` is the sine of the greatest
/// elevation.
extern "C" void solve_cells(int channels, const float* across, const float* up, float highest,
                            int angles, const Complex* patterns, int count, const Complex* cells,
                            float floor, float array_error, float* out) {
  Relax relax(channels, across, up, highest, angles, patterns);
  for (std::ptrdiff_t i = 0; i < count; ++i)
    relax.solve(cells + i * channels, floor, array_error, out + i * kMostTargets);
}
