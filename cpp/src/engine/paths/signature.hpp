// What the path solver takes, and what it gives.
#pragma once

#include <array>
#include <complex>

#include "engine/linalg/two_by_two.hpp"
#include "geometry/manifold.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// One snapshot of some paths: a radar's cell, or a waveform's response across the array. Its error
/// is white noise, array error of any size up to `array_error`, and crosstalk.
struct Signature {
  /// One for each channel, with the gains divided out.
  const std::complex<double>* values = nullptr;
  /// The noise power in one weighted value; zero if it is unknown.
  double noise = 0;
  /// Null, or what makes each channel's noise equal to that. A dead channel has the weight 0.
  const double* weights = nullptr;
  /// Columns c, one after another, each of which adds c cᴴ to the error's covariance.
  const std::complex<double>* crosstalk = nullptr;
  Index crosstalk_count = 0;
  /// The paths in the region; zero if the count is to be found.
  Index wanted = 0;
  /// The most in the region when the count is found; zero for no limit.
  Index most = 0;
  /// The power of the array's error in one value, where the caller has measured it. Crosstalk
  /// matters only where it outweighs this and the noise.
  double error = 0;
  /// The columns of crosstalk that may have any size. Each leaves the tests a value fewer.
  Index unbounded = 0;
  /// What each path after the first must gain, in nats, beyond the count's own threshold.
  double echo_penalty = 0;

  [[nodiscard]] bool is_plain() const { return weights == nullptr && crosstalk_count == 0; }
};

struct Path {
  /// The coordinates, and then the amplitude's angle.
  static constexpr int kParameters = kMostCoordinates + 1;

  /// Of parameters i and j, with j <= i.
  static constexpr int entry(int i, int j) { return i * (i + 1) / 2 + j; }

  Point point;
  Vec2 amplitude;  ///< Of the response that `Manifold::steer` gives.
  /// For noise of variance 1 in each real value.
  std::array<float, kParameters*(kParameters + 1) / 2> covariance{};
  float own_energy = 0;  ///< What the residual gains without it, if no other path moves; in a rough
                         ///< fit, its energy.
  bool inside = true;
};

/// Paths and their least-squares fit to a signature. Energies are sums over the whitened channels.
struct PathFit {
  Path* paths = nullptr;
  Index count = 0;
  double residual = 0;
  double signal = 0;  ///< The energy of the paths' sum.
  double gross = 0;   ///< The sum of their energies.
  /// By how many nats errors that repeat explain the residual better than white ones do.
  double repeats = 0;
  bool converged = true;
};

/// The answer for one signature, in its units.
struct Paths {
  const Path* paths = nullptr;
  Index count = 0;
  Index inside = 0;
  double noise = 0;        ///< The signature's, or else what the fit leaves.
  double variance = 0;     ///< What `Path::covariance` is multiplied by. It includes array error.
  double model_error = 0;  ///< The share of the paths' energy off their responses, if it shows.
  /// Penalised, in nats. It compares answers to signatures of one energy and one noise power.
  double cost = 0;
  int moves = 0;

  bool converged = true;
  bool at_noise = true;          ///< Nothing but the noise is left.
  bool within_tolerance = true;  ///< Nothing but that and `array_error` is, and that was tested.
  bool undecidable = false;      ///< Only a noise power could show that there are no more paths.
  bool marginal = false;         ///< A path passed the count by so little that it may be chance.
  bool forced = false;           ///< A path is there only because `wanted` asked for it.
  bool full = false;             ///< The limit on paths kept another out.
  bool rivalled = false;         ///< Paths from other directions fit as well.
  bool cancelling = false;       ///< Strong paths all but cancel.

  const Path& operator[](Index k) const { return paths[k]; }
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
