// Snapshots whose residual is far out for Gaussian noise. The sources are not in the residual, so a
// burst of signal is no impulse.
#pragma once

#include <algorithm>

#include "common/significance.hpp"
#include "engine/noise/residual_tests.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A distance that white Gaussian noise does not reach in a frame of `length`, given a screening
/// test.
class ScreeningLevel {
 public:
  double of(const ScreeningTest& screening, double spare, Index length) {
    if (spare != spare_ || length != length_) {  // Most frames are like the last.
      spare_ = spare;
      length_ = length;
      over_mean_ = outlier_level(spare, static_cast<double>(length));
    }
    const double mean =
        (screening.distances - screening.largest_distance) / (screening.runs.pairs(0) - 1);
    return std::max(mean, tuning::kNoiseFloor) * over_mean_;
  }

 private:
  double spare_ = 0;
  Index length_ = 0;
  double over_mean_ = 0;
};

/// The same from quantiles, which impulses do not move.
class ImpulseLevels {
 public:
  /// `sorted` is scratch, as long as the full test. If sources are `left` in the residual, one may
  /// outweigh the noise, and the distances may have a single degree of freedom.
  ImpulseLevels(const FullTest& full_test, double spare, bool left, Index length, double* sorted) {
    // Gaps in a recording are not noise.
    Index count = 0;
    for (const double distance : full_test.distances()) {
      if (distance > 0) sorted[count++] = distance;
    }
    if (count == 0) return;
    const double median = nth_smallest(sorted, count, count / 2);
    const double quartile = nth_smallest(sorted, count, count / 4);
    // A normal variable's quartile is 0.6745 deviations out, and the median of χ² is nearly the
    // cube of the mean cube root.
    const double spread = (1 - std::cbrt(quartile / median)) / 0.6745;
    const double root = 1 - 2 / (9 * spare);
    const double mean = std::max(median / (root * root * root), tuning::kNoiseFloor);
    cap = mean * outlier_level(spare, static_cast<double>(length));
    proof = mean * outlier_level(spare, static_cast<double>(length), spread);
    // The median of χ²(1) is 0.455.
    if (left)
      proof = std::max(proof, median / 0.455 * outlier_level(1, static_cast<double>(length)));
  }

  /// Past the cap, the farther out a snapshot is, the less energy it keeps. An impulse that kept as
  /// much as noise has would keep far more along the sources that were fitted to it.
  [[nodiscard]] double weight(double distance) const {
    return distance > cap ? (cap / distance) * (cap / distance) : 1;
  }

  /// What white Gaussian noise does not reach.
  double cap = kInfinity;
  /// What Gaussian noise of any covariance does not. If it is not white, it has fewer degrees of
  /// freedom, and the lower quartile shows that.
  double proof = kInfinity;
};

struct Weighting {
  double kept = 1;  ///< The share of the snapshots' worth that the weights leave.
  Index downweighted = 0;
};

/// Reads the frame into `moments` again, with its impulses weighted down.
///
/// With weights w on snapshots whose noise has energies e, the count scatters as with
/// (Σ w e)² / Σ (w e)² equal snapshots, and a direction as with Σ w Σ w e / Σ w² e.
inline Weighting read_weighted(const Input& z, const ImpulseLevels& levels, Residual& residual,
                               Moments& moments) {
  double w = 0;
  double we = 0;
  double wwe = 0;
  double wewe = 0;
  Index downweighted = 0;
  moments.read_weighted(z, [&](const ConstView& tile, VectorView& weights) {
    residual.take(tile);
    for (Index t = 0; t < tile.cols(); ++t) {
      const double weight = weights[t] = levels.weight(residual.distances()[t]);
      const double kept = weight * residual.distances()[t];
      downweighted += weight < 1 ? 1 : 0;
      w += weight;
      we += kept;
      wwe += weight * kept;
      wewe += kept * kept;
    }
  });
  // The energies scatter by chance too, as χ² does.
  const double for_count = we * we / wewe * (1 + 2 / residual.spare());
  const double worth = std::min(for_count, w * we / wwe) / static_cast<double>(z.snapshots);
  return {worth < 1 ? worth : 1, downweighted};
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
