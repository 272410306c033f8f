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
};

/// The gain, in nats, that such a search exceeds with probability `false_alarm`.
double detection_threshold(const NoiseSearch& search, double false_alarm);

/// Whether a ratio of two mean squares, with these degrees of freedom, is one that chance gives
/// less than once in a thousand.
bool exceeds_chance(double ratio, double upper_freedom, double lower_freedom);

/// The level, against their mean, that the largest of `count` χ² values with these degrees of
/// freedom passes as seldom. `spread` is the standard deviation of their cube roots over their
/// mean, if that is more than those degrees give.
double outlier_level(double freedom, double count, double spread = 0);

}  // namespace ncbsbl::detail
