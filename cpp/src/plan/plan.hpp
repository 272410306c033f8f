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

namespace ncbsbl::detail {

/// All that is worked out once from the array and the options. It never changes, so the copies of
/// an estimator share it. The constructor throws std::invalid_argument for anything impossible.
class Plan {
 public:
  Plan(const Array& array, const Options& given);

  Options options;
  Manifold manifold;
  Region region;
  /// One over each channel's gain, or empty.
  std::vector<std::complex<double>> equaliser;

  Index asked = 0;  ///< `n_sources`, or zero.
  /// The count that the refined search is held to, or zero. Under the paper's method it is free,
  /// since that search is there to measure the noise.
  Index wanted = 0;
  int most_moves = 0;      ///< Of the refined search, which the paper's cap does not cut short.
  double noise_power = 0;  ///< The given one, or zero.
  Index most_sources = 0;  ///< In the refined model, inside the region and out.
  Index most_blocks = 0;   ///< In a result.

  /// The refined method's coarse scan. The paper's method needs it for the count, the noise and
  /// failed channels.
  std::unique_ptr<const Dictionary> scan;
  std::unique_ptr<const Dictionary> paper;

 private:
  void set_equaliser(const std::vector<std::complex<double>>& gains);
  void set_capacity();
  void build_dictionaries();
};

}  // namespace ncbsbl::detail
