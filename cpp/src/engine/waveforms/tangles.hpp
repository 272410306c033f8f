// Echoes that are only crosstalk. Two waveforms have them if they are correlated sources, of which
// the separation found independent parts, or if it has left them mixed.
#pragma once

#include "common/tuning.hpp"
#include "engine/linalg/complex_matrix.hpp"
#include "engine/paths/signature.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Which path has the most power; -1 if there is none.
inline Index strongest_path(const Paths& paths) {
  Index best = paths.count > 0 ? 0 : -1;
  for (Index i = 1; i < paths.count; ++i)
    best = norm2(paths[i].amplitude) > norm2(paths[best].amplitude) ? i : best;
  return best;
}

struct FittedPaths {
  const Paths& paths;
  double error;  ///< The variance of one value of the signature, over its energy.

  /// Of a path's direction, in RMS phase.
  [[nodiscard]] double variance(const Path& path) const {
    double total = 0;
    for (Index i = 0; i < paths.count; ++i) total += norm2(paths[i].amplitude);
    return error * total / norm2(path.amplitude);
  }
};

/// Whether two signatures have two paths in common, to within their errors, and those carry
/// uncorrelated signals. Close transmitters that share a reflector seldom do.
inline bool are_mixed(const FittedPaths& first, const FittedPaths& second,
                      const Manifold& manifold) {
  std::array<std::array<Complex, 2>, 2> signals;  // As mixes of the two waveforms.
  Index common = 0;
  for (Index i = 0; i < first.paths.count; ++i) {
    for (Index j = 0; j < second.paths.count && common < 2; ++j) {
      const Path& a = first.paths[i];
      const Path& b = second.paths[j];
      const double gap = manifold.separation(a.point, b.point);
      if (gap * gap < tuning::kChanceNats * (first.variance(a) + second.variance(b)))
        signals[common++] = {Complex(a.amplitude.x, a.amplitude.y),
                             Complex(b.amplitude.x, b.amplitude.y)};
    }
  }
  const ComplexColumn one(signals[0].data(), 2);
  const ComplexColumn other(signals[1].data(), 2);
  return common == 2 && norm2(one.dot(other)) < tuning::kChanceNats * tuning::kSeparatedCrosstalk *
                                                    one.squaredNorm() * other.squaredNorm();
}

/// Whether a signature has crosstalk from another, in a frame of so many `waveforms`: an echo from
/// the other's very direction, or a mix with it.
inline bool is_tangled(const FittedPaths& own, const FittedPaths& other, bool separated,
                       Index waveforms, const Manifold& manifold) {
  const Index direct = strongest_path(other.paths);
  if (direct < 0 || own.paths.inside < 2) return false;
  // The more waveforms there are, the closer a path must be to outweigh a pair's separation.
  const double reach = tuning::kCrosstalkGap / static_cast<double>(separated ? waveforms - 1 : 1);
  for (Index i = 0; i < own.paths.count; ++i) {
    if (manifold.separation(own.paths[i].point, other.paths[direct].point) > reach) continue;
    if (!separated || i != strongest_path(own.paths) || are_mixed(own, other, manifold))
      return true;
  }
  return false;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
