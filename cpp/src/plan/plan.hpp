#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "common/basics.hpp"
#include "geometry/dictionary.hpp"
#include "geometry/manifold.hpp"
#include "geometry/region.hpp"
#include "ncbsbl/array.hpp"
#include "ncbsbl/options.hpp"
#include "plan/background.hpp"
#include "plan/path_plan.hpp"

namespace ncbsbl::detail {

/// All that is worked out once from the array and the options. It never changes, so the copies of
/// an estimator share it. The constructor throws std::invalid_argument for anything impossible.
class Plan {
 public:
  Plan(const Array& array, const Options& given);

  Options options;  ///< Without the view of the background, which the caller may free.
  Manifold manifold;
  Region region;
  /// One over each channel's gain, or empty.
  std::vector<std::complex<double>> equaliser;
  /// When each channel is sampled, or empty.
  std::vector<double> delays;
  /// The shape of the noise, if a capture gave it.
  std::unique_ptr<const Background> background;

  Index asked = 0;         ///< `n_sources`, or zero.
  int most_moves = 0;      ///< Of the refined search, which the paper's cap does not cut short.
  double noise_power = 0;  ///< The given one, or zero.
  Index most_sources = 0;  ///< In the refined model, inside the region and out.
  Index most_blocks = 0;   ///< In a result.
  Index most_found = 0;    ///< `max_sources`, or zero.
  Index folds = 1;         ///< The Dopplers that are tried.
  Index most_cells = 0;    ///< That are solved at once.

  std::unique_ptr<const PathPlan> paths;

  /// The refined method's coarse scan. The paper's method needs it for the count, the noise and
  /// failed channels. Null under `cells_only`.
  std::unique_ptr<const Dictionary> scan;
  std::unique_ptr<const Dictionary> paper;

 private:
  void set_delays(const std::vector<double>& given);
  void set_background();
  void set_capacity();
  /// Returns the bytes that are left of the limit.
  double build_dictionaries();
};

}  // namespace ncbsbl::detail
