// What chance alone can do: the thresholds behind counting and the tests of fit.
#pragma once

namespace ncbsbl::detail {

/// A search of white noise for its best strictly non-circular source.
struct NoiseSearch {
  int dimensions = 1;
  double extent = 0;     ///< Of the directions searched, in radians of RMS phase.
  double channels = 0;   ///< 2M
  double snapshots = 0;  ///< L
  bool noise_known = false;
  /// Of the level's variance, what a background capture's own error gives; and the level's mean.
  double background_share = 0;
  double bias = 1;
  double depth = 0;  ///< Of the distances searched, in radians of RMS phase.
};

/// The gain, in nats, that such a search exceeds with probability `false_alarm`.
double detection_threshold(const NoiseSearch& search, double false_alarm);

/// The gain, in nats, that a source with a power of its own in each of so many independent bins of
/// noise exceeds with at most this probability, in one direction.
double wideband_threshold(double bins, double chance);

/// Targets that are added to the fit of one snapshot.
struct Jump {
  int coordinates = 1;
  int targets = 1;
  double log_extent = 0;  ///< The sum of the logarithms of the extents in which each was sought.
  double freedom = 0;     ///< The real values that the fit then leaves.
};

/// The logarithm of the chance that, in white noise, they leave at most this share of the residual.
double log_chance_of_share(const Jump& jump, double share);
/// The same for targets that explain at least this energy, over the noise's in one real dimension.
double log_chance_of_energy(const Jump& jump, double energy);

/// What a variance must be multiplied by, if it was estimated with these degrees of freedom, so
/// that 1.96 deviations still hold 95 %. It is within 6 % of Student's value, in the deviation.
inline double student_factor(double freedom) {
  const double x = 1 / freedom;
  return 1 + x * (2.42 + x * (4.25 + 34 * x * x));
}

/// Whether a ratio of two mean squares, with these degrees of freedom, is one that chance gives
/// less than once in a thousand.
bool exceeds_chance(double ratio, double upper_freedom, double lower_freedom);

/// The energy that so many values of variance 1 pass as seldom.
double chance_energy(double freedom);

/// The level, against their mean, that the largest of `count` χ² values with these degrees of
/// freedom passes as seldom. `spread` is the standard deviation of their cube roots over their
/// mean, if that is more than those degrees give.
double outlier_level(double freedom, double count, double spread = 0);

/// The level, over the noise's, that the largest eigenvalue of a complex sample covariance passes
/// as seldom.
double highest_noise_eigenvalue(double dimensions, double snapshots);

}  // namespace ncbsbl::detail
