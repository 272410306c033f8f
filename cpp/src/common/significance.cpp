#include "common/significance.hpp"

#include <algorithm>
#include <cmath>

#include "common/basics.hpp"
#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

// By Stirling's series, because std::lgamma writes to a global.
double log_gamma(double x) {
  double product = 1;
  while (x < 8) product *= x++;
  const double series = (1 - 1 / (30 * x * x)) / (12 * x);
  return (x - 0.5) * std::log(x) - x + 0.5 * std::log(kTurn) + series - std::log(product);
}

/// The noise's energy along a steering vector, over direction and phase, is a χ² field with L
/// degrees of freedom. The chance that it passes a high level is the expected Euler characteristic
/// of the part above: a sum of terms t^(k/2) exp(-t/2). With the noise learned, the field is a
/// share of the total energy, and each term becomes its Beta counterpart.
class Tail {
 public:
  explicit Tail(const NoiseSearch& search)
      : search_(search), total_(search.channels * search.snapshots) {}

  /// `level` is the energy over its mean, λ.
  [[nodiscard]] double chance(double level) const {
    const double l = search_.snapshots;
    const double root = std::sqrt(kTurn);
    const double across = search_.dimensions == 1 ? search_.extent : 2 * std::sqrt(search_.extent);
    double sum = term(l - 1, level) / root;
    sum += across * (term(l, level) - (l - 1) * term(l - 2, level)) / kTurn;
    if (search_.dimensions == 2) {
      const double cubic = term(l + 1, level) - (2 * l - 1) * term(l - 1, level) +
                           (l - 1) * (l - 2) * term(l - 3, level);
      sum += search_.extent * cubic / (kTurn * root);
    }
    return kPi * sum;  // The phase runs over half a turn.
  }

  [[nodiscard]] double gain(double level) const {
    const double rest = search_.channels - 1;
    const double energy = search_.noise_known ? level - 1 : -rest * std::log1p((1 - level) / rest);
    return search_.snapshots / 2 * (energy - std::log(level));
  }

 private:
  [[nodiscard]] double term(double k, double level) const {
    const double l = search_.snapshots;
    const double common = (k - l + 2) / 2 * std::log(2.0) - log_gamma(l / 2);
    if (search_.noise_known) {
      return std::exp(common + k / 2 * std::log(level * l / 2) - level * l / 2);
    }
    const double share = level / search_.channels;
    const double rest = (total_ - k) / 2;
    return std::exp(common + log_gamma(total_ / 2) - log_gamma(rest) + k / 2 * std::log(share) +
                    (rest - 1) * std::log1p(-share));
  }

  NoiseSearch search_;
  double total_;
};

}  // namespace

double detection_threshold(const NoiseSearch& search, double false_alarm) {
  NoiseSearch capped = search;
  capped.snapshots = std::min(search.snapshots, tuning::kManySnapshots);
  const Tail tail(capped);
  // The sum counts peaks, which come as a Poisson process.
  const double peaks = -std::log1p(-false_alarm);
  double low = 1 + 1 / std::sqrt(capped.snapshots);
  double high = search.noise_known ? 2000 : search.channels * (1 - 1e-9);
  for (int i = 0; i < 16; ++i) {
    const double level = 1 + std::sqrt((low - 1) * (high - 1));
    (tail.chance(level) > peaks ? low : high) = level;
  }
  return tail.gain(high);
}

// Paulson's normal approximation to the F distribution.
bool exceeds_chance(double ratio, double upper_freedom, double lower_freedom) {
  if (!(ratio > 1)) return false;
  const double upper = 2 / (9 * upper_freedom);
  const double lower = 2 / (9 * lower_freedom);
  const double root = std::cbrt(ratio);
  return (1 - lower) * root - (1 - upper) >
         tuning::kChanceDeviations * std::sqrt(upper + lower * root * root);
}

}  // namespace ncbsbl::detail
