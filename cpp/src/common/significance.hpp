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
};

/// The gain, in nats, that such a search exceeds with probability `false_alarm`.
double detection_threshold(const NoiseSearch& search, double false_alarm);

/// Whether a ratio of two mean squares, with these degrees of freedom, is one that chance gives
/// less than once in a thousand.
bool exceeds_chance(double ratio, double upper_freedom, double lower_freedom);

}  // namespace ncbsbl::detail
