#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "geometry/bounce_table.hpp"
#include "geometry/channel_groups.hpp"
#include "geometry/cosine_terms.hpp"
#include "plan/background.hpp"

namespace ncbsbl::detail {

/// The part of a plan that fitting paths to one snapshot needs.
struct PathPlan {
  /// `background` may be null.
  PathPlan(const Array& array, const Options& options, const Manifold& manifold,
           const Region& region, const Background* background, double most_bytes);

  CosineTerms cosines;
  ErrorPattern errors;
  /// A background's, row after row, or empty. One snapshot has a complex amplitude for each path,
  /// so only the part of the background that turns with the phase is whitened.
  std::vector<std::complex<double>> whitener;
  BeamTable beams;
  std::unique_ptr<const BounceTable> bounces;  ///< Null if the array cannot show them.
  /// In one fit, inside the region and out.
  Index most_paths = 0;

  /// The array with its elevation free, if that is fixed though the array could measure it.
  std::unique_ptr<const Manifold> lifted;
  std::unique_ptr<const CosineTerms> lifted_cosines;
};

}  // namespace ncbsbl::detail
