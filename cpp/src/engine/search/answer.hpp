#pragma once

#include "engine/model/carriers.hpp"
#include "engine/model/correlated.hpp"
#include "engine/model/misfit.hpp"
#include "engine/model/scoring.hpp"
#include "engine/search/fit.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What error bars are widened by, since directions and phases, so many `parameters`, use up some
/// of the values from which the noise power is learned.
inline double variance_factor(const WhitenedFrame& whitened, Index rank, Index parameters) {
  if (whitened.given_noise > 0) return 1;
  const double values =
      whitened.snapshots * std::max(whitened.live - static_cast<double>(rank), 1.0);
  const double freedom = std::max(values - static_cast<double>(parameters), 1.0);
  return values / freedom * student_factor(freedom);
}

/// The best fit, and the verdicts on it. It lasts until the next search.
struct Answer {
  const Model* model = nullptr;
  const Posterior* posterior = nullptr;    ///< At most a small step from the model.
  const Scoring* scoring = nullptr;        ///< With the model's information matrix.
  const Correlated* correlated = nullptr;  ///< If that is the cost that was minimised.
  Carriers* carriers = nullptr;            ///< Likewise.
  Misfit misfit;
  double noise = 0;           ///< In one real dimension.
  double penalised_cost = 0;  ///< With no array error removed.
  Ending ending = Ending::settled;
  bool marginal = false;  ///< A source passed the count by so little that it may be chance.
  Index inside = 0;       ///< Sources in the region.
  bool converged = false;
  bool unsupported = false;  ///< The given count forced a source.
  bool fits = false;
  bool rivalled = false;        ///< Other directions fit as well.
  bool lacks_carriers = false;  ///< They were sought, and there is no sign of any.
  bool undecidable = false;     ///< The count needs a noise floor.
  bool hides_crowd = false;     ///< As in `Fit`.
  double variance_factor = 1;   ///< Of the error bars, for the error in the noise power.

  /// `Posterior::eigenvalue` and `minor_power`, under the cost that was minimised.
  [[nodiscard]] double eigenvalue(Index f) const {
    return carriers == nullptr ? posterior->eigenvalue(f) : carriers->eigenvalue(f);
  }
  [[nodiscard]] double minor_power(Index k) const {
    return carriers == nullptr ? posterior->minor_power(k) : carriers->minor_power(k);
  }
  /// The entry of the matrix that takes Fᵀy to the posterior mean, unless there are carriers.
  [[nodiscard]] double sigma(Index f, Index g) const {
    return correlated == nullptr ? posterior->sigma()(f, g) : correlated->sigma(f, g);
  }
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
