#pragma once

#include "common/significance.hpp"
#include "engine/model/fitted.hpp"
#include "engine/model/saturated.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Whether a fit takes a crowd of sources for noise. Sources that are spread over all directions
/// leave no peak in a scan, but they leave eigenvalues far under their level.
///
/// This is the likelihood-ratio test of sphericity, on what is left of R after regression on the
/// beams FᵀY. That holds nothing of the fitted sources, even if they are correlated or the array is
/// wrong. It needs more snapshots than dimensions.
class CrowdTest {
 public:
  explicit CrowdTest(SaturatedModel& saturated)
      : saturated_(saturated), most_(saturated.size() / 2), cholesky_(most_), row_(most_) {}

  /// `penalty` is that of one source. If the answer is yes, the saturated model holds R's factors.
  bool finds_one(const Fitted& fit, double penalty) {
    const WhitenedFrame& whitened = *fit.whitened;
    const Index rank = fit.active();
    if (!applies(fit) || !saturated_.factor(whitened)) return false;
    if (!factor(fit.gram)) return false;
    double log_determinant = saturated_.log_determinant() + cholesky_.log_determinant();
    if (!factor(fit.beam_moment)) return false;
    log_determinant -= cholesky_.log_determinant();
    double trace = whitened.trace;
    for (Index i = 0; i < whitened.size(); ++i) {
      for (Index j = 0; j < rank; ++j) row_[j] = fit.applied(i, j);
      trace -= cholesky_.inverse_form(row_.head(rank));
    }
    const double spare = whitened.live - static_cast<double>(rank);
    const double snapshots = whitened.snapshots - static_cast<double>(rank);
    const double mean = std::max(trace / spare, tuning::kNoiseFloor);
    const double deviance = snapshots * (spare * std::log(mean) - log_determinant);
    const double chance = whitened.dispersion * expected_deviance(spare, snapshots);
    // Half of the excess is what sources can gain, and it takes two to hide each other.
    return (deviance - chance) / 2 > 2 * penalty &&
           exceeds_chance(deviance / (tuning::kDevianceMargin * chance), spare * (spare + 1) / 2,
                          kInfinity);
  }

 private:
  static bool applies(const Fitted& fit) {
    const WhitenedFrame& whitened = *fit.whitened;
    if (whitened.snapshots <= whitened.live + 1 || whitened.given_count > 0 ||
        whitened.given_noise > 0 || whitened.removed != nullptr ||
        is_crowded(fit.active(), whitened))
      return false;
    return whitened.size() <= 2 * tuning::kAlwaysTestedSensors || fit.active() == 0 ||
           !fit.stands_above(tuning::kCrowdEigenvalue);
  }

  /// In white noise, where pivot i of the covariance is χ² with L - i + 1 degrees of freedom.
  static double expected_deviance(double dimensions, double snapshots) {
    double shares = 1;
    for (Index i = 1; i <= static_cast<Index>(dimensions); ++i)
      shares *= 1 - static_cast<double>(i) / snapshots;
    return -snapshots * std::log(shares);
  }

  bool factor(const ConstView& a) { return cholesky_.factor_with_ridge(a, tuning::kGramRidge); }

  SaturatedModel& saturated_;
  Index most_;  // The rank of a fit that is not crowded.
  Cholesky cholesky_;
  Vector row_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
