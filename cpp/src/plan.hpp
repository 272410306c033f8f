#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "basics.hpp"
#include "dictionary.hpp"
#include "manifold.hpp"
#include "ncbsbl/array.hpp"
#include "ncbsbl/options.hpp"
#include "region.hpp"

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

  Index wanted = 0;        ///< `n_sources`, or zero to find the count.
  double noise_power = 0;  ///< The given one, or zero.
  Index most_sources = 0;  ///< In the refined model, inside the region and out.
  Index most_blocks = 0;   ///< In a result.
  Simd simd;               ///< Never `automatic`.

  /// The refined method's coarse scan. The paper's method needs it for the count, and for failed
  /// channels.
  std::unique_ptr<const Dictionary> scan;
  std::unique_ptr<const Dictionary> paper;

 private:
  void set_equaliser(const std::vector<std::complex<double>>& gains);
  void set_capacity();
  void build_dictionaries();
};

}  // namespace ncbsbl::detail
