#include "common/significance.hpp"

#include <algorithm>
#include <array>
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
      : search_(search), total_(search.channels * search.snapshots) {
    const double l = search.snapshots;
    const double common = (search.noise_known ? 0 : log_gamma(total_ / 2)) - log_gamma(l / 2);
    for (int i = kLowest; i <= 1; ++i) {
      if (search.dimensions == 1 && (i == kLowest || i == 1)) continue;
      log_factors_[i - kLowest] = common + (i + 2) / 2.0 * std::log(2.0) -
                                  (search.noise_known ? 0 : log_gamma((total_ - l - i) / 2));
    }
  }

  /// `level` is the energy over its mean, λ.
  [[nodiscard]] double chance(double level) const {
    const double l = search_.snapshots;
    const double root = std::sqrt(kTurn);
    const double across = search_.dimensions == 1 ? search_.extent : 2 * std::sqrt(search_.extent);
    const double share = level / search_.channels;
    const double log_level = std::log(search_.noise_known ? level * l / 2 : share);
    const double log_rest = search_.noise_known ? 0 : std::log1p(-share);
    // That of k = L + i.
    const auto term = [&](int i) {
      const double fall =
          search_.noise_known ? -level * l / 2 : ((total_ - l - i) / 2 - 1) * log_rest;
      return std::exp(log_factors_[i - kLowest] + (l + i) / 2 * log_level + fall);
    };
    double sum = term(-1) / root;
    sum += across * (term(0) - (l - 1) * term(-2)) / kTurn;
    if (search_.dimensions == 2) {
      const double cubic = term(1) - (2 * l - 1) * term(-1) + (l - 1) * (l - 2) * term(-3);
      sum += search_.extent * cubic / (kTurn * root);
    }
    const double energy = level * l;
    sum *= 1 + search_.depth * (energy - l + 1) / std::sqrt(kTurn * energy);
    return kPi * sum;  // The phase runs over half a turn.
  }

  [[nodiscard]] double gain(double level) const {
    const double rest = search_.channels - 1;
    const double energy = search_.noise_known ? level - 1 : -rest * std::log1p((1 - level) / rest);
    return search_.snapshots / 2 * (energy - std::log(level));
  }

 private:
  static constexpr int kLowest = -3;

  NoiseSearch search_;
  double total_;
  std::array<double, 5> log_factors_{};  // Of the terms, by k - L.
};

/// By Hotelling's formula for the volume of a tube, targets that are sought over an extent act as
/// this many independent sets of fixed columns, one column for each parameter.
double log_looks(const Jump& jump) {
  const double half = jump.coordinates / 2.0;
  return jump.log_extent + jump.targets * (log_gamma(1 + half) - half * std::log(kPi)) -
         log_gamma(jump.targets + 1);
}

/// With half of the parameters less one as j: 1 + fall(j) + fall(j) fall(j - 1) + ...
template <class Fall>
double log_series(const Jump& jump, Fall fall) {
  double sum = 1;
  double term = 1;
  for (int twice = jump.targets * (jump.coordinates + 2) - 2; twice > 0; twice -= 2) {
    term *= fall(twice / 2.0);
    sum += term;
  }
  return std::log(sum);
}

}  // namespace

// A bin gains nothing half of the time, and else χ²(1) / 2. Chernoff's bound on the sum of these is
// exp(-bins (t m′/m - log m)) at the gain bins m′/m, with m(t) = (1 + 1/√(1 - t)) / 2.
double wideband_threshold(double bins, double chance) {
  const auto mean_at = [](double root) { return root * root * root / (2 * (1 + root)); };
  double low = 1;  // Of 1/√(1 - t).
  double high = 64;
  for (int i = 0; i < 24; ++i) {
    const double root = (low + high) / 2;
    const double exponent = (1 - 1 / (root * root)) * mean_at(root) - std::log((1 + root) / 2);
    (bins * exponent < -std::log(chance) ? low : high) = root;
  }
  return bins * mean_at(high);
}

// The tails of the Beta and χ² distributions, as finite sums. With an odd number of parameters the
// last term is a bound, which is close in the tail.
double log_chance_of_share(const Jump& jump, double share) {
  if (!(share < 1) || jump.freedom < 1) return 0;
  const double a = jump.freedom / 2;
  const double top = jump.targets * (jump.coordinates + 2) / 2.0 - 1;
  const auto fall = [&](double j) { return j / (std::max(a + j - 1, a) * (1 - share)); };
  return log_looks(jump) + a * std::log(share) + top * std::log1p(-share) + log_gamma(a + top) -
         log_gamma(a) - log_gamma(top + 1) + log_series(jump, fall);
}

double log_chance_of_energy(const Jump& jump, double energy) {
  if (!(energy > 0)) return 0;
  const double half = energy / 2;
  const double top = jump.targets * (jump.coordinates + 2) / 2.0 - 1;
  return log_looks(jump) - half + top * std::log(half) - log_gamma(top + 1) +
         log_series(jump, [&](double j) { return j / half; });
}

double detection_threshold(const NoiseSearch& search, double false_alarm) {
  NoiseSearch capped = search;
  capped.snapshots = std::min(search.snapshots, tuning::kManySnapshots);
  const Tail tail(capped);
  // The sum counts peaks, which come as a Poisson process.
  const double peaks = -std::log1p(-false_alarm);
  double low = 1 + 1 / std::sqrt(capped.snapshots);
  const double highest = search.noise_known ? 2000 : search.channels * (1 - 1e-9);
  double high = highest;
  for (int i = 0; i < 16; ++i) {
    const double level = 1 + std::sqrt((low - 1) * (high - 1));
    (tail.chance(level) > peaks ? low : high) = level;
  }
  if (search.background_share == 0) return tail.gain(high);
  // A background's error divides the level, which gives it a longer tail. The cube roots of both
  // parts are close to normal, and each takes its share of the deviation.
  const double deviation = std::cbrt(high) - 1;
  const double part = search.background_share * deviation;
  const double root = (1 + deviation - part) / std::max(1 - part, kEpsilon);
  return tail.gain(std::min(search.bias * root * root * root, highest));
}

// Paulson's normal approximation to the F distribution.
bool exceeds_chance(double ratio, double upper_freedom, double lower_freedom) {
  // The tail is longer than a normal variable's, which settles most cases without a root.
  constexpr double kSquare = tuning::kChanceDeviations * tuning::kChanceDeviations;
  // Chance decides the sign of the excess, so that gets no branch of its own.
  if (!((ratio - 1) * std::abs(ratio - 1) * upper_freedom >= 2 * kSquare)) return false;
  const double upper = 2 / (9 * upper_freedom);
  const double lower = 2 / (9 * lower_freedom);
  const double root = std::cbrt(ratio);
  return (1 - lower) * root - (1 - upper) >
         tuning::kChanceDeviations * std::sqrt(upper + lower * root * root);
}

// That with no error in the lower mean square.
double chance_energy(double freedom) {
  const double variance = 2 / (9 * freedom);
  const double root = 1 - variance + tuning::kChanceDeviations * std::sqrt(variance);
  return freedom * root * root * root;
}

// The cube root of a χ² value is close to normal (Wilson and Hilferty), and the chance that a
// normal one passes x is close to exp(-x²/2) / (x √2π).
double outlier_level(double freedom, double count, double spread) {
  const double variance = 2 / (9 * freedom);
  const double square = 2 * (std::log(count) + tuning::kChanceNats);
  const double deviations = std::sqrt(square - std::log(kTurn * square));
  const double root = 1 - variance + deviations * std::max(std::sqrt(variance), spread);
  return root * root * root;
}

// Johnstone's centre and scale. The tail of the Tracy-Widom law is exp(-4x / 3) / (16πx), for
// x = t^(3/2), so this t is passed with a chance under 0.1 %.
double highest_noise_eigenvalue(double dimensions, double snapshots) {
  constexpr double kTracyWidom = 1.7;
  const double sum = std::sqrt(dimensions) + std::sqrt(snapshots);
  return sum * (sum + kTracyWidom * std::cbrt(sum / std::sqrt(dimensions * snapshots))) / snapshots;
}

}  // namespace ncbsbl::detail
