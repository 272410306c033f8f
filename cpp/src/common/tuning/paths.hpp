// The thresholds of the solver that fits paths to one snapshot, in the terms of common/tuning.hpp.
// Its scenes are in bench/radar.py.
#pragma once

#include "common/tuning/search.hpp"

namespace ncbsbl::detail::tuning {

// Capacity.

/// In one snapshot, unless `n_sources` or `max_sources` asks for more.
constexpr Index kMostPaths = 32;
/// Cells are solved so many at once that the few which need more paths still fill registers; but on
/// a large array only as many as hold this many values, which stay in the cache.
constexpr Index kMostCells = 104;
constexpr Index kLeastCells = 16;
constexpr Index kCellValues = 24576;
/// A board with more transmitters than twice this cannot have more folds that differ.
constexpr int kMostFolds = 16;
/// A longer frame's Doppler is unfolded on its strongest beam over at most this many snapshots.
constexpr Index kUnfoldingSnapshots = 1024;
/// Gauss-Newton steps of one fit. A lone path takes two or three, and a close pair about eight.
constexpr int kMostPathSteps = 12;
/// After so many, a fit stops at a tie and no longer waits for a small gain.
constexpr int kQuickSteps = 3;
/// Errors are sought that repeat after up to this many channels: the receivers of four chips.
constexpr Index kMostReceivers = 16;
/// The elevations, at most, from which a path is tried at another.
constexpr int kMostElevationStarts = 32;
/// A two-bounce return is sought from so many ways back. Its fit then starts within half a step of
/// the grid, from where it settles in so many steps.
constexpr int kBounceStarts = 2;
constexpr int kBounceSteps = 4;

// Rounding.

/// Floats lose nothing while the residual holds this share of the energy: it is then 100 times the
/// rounding of a phase across 10 wavelengths. Under it, a snapshot is solved again in doubles.
constexpr double kSingleResidual = 1e-6;

// The search.

/// On a grid of kSurfaceStep, a beam keeps at least this share of its peak along each axis.
constexpr double kGridShare = 0.88;
/// Two close paths that are fitted as one leave a peak on each side, with this share or more of
/// what splitting them gains. It lies within this distance of them.
constexpr double kShoulderShare = 0.45;
constexpr double kShoulderReach = 2 * kBeamReach;
/// A fit is tried without a path that holds under this share of what the last one added.
constexpr double kWeakenedShare = 0.5;
/// A fit that cannot reach a significant residual with this many times its predicted decrease is
/// only a way to larger fits. It stops once a step predicts under this share of its residual,
/// or after so many steps.
constexpr double kMostOvershoot = 4;
constexpr double kRoughShare = 0.25;
constexpr int kMostRoughSteps = 1;

/// The quadratic model of a residual holds for a third of a beam. After a step that fails, the next
/// has at least this damping.
constexpr double kMostPathShift = kBeamReach / 3;
constexpr double kPathDamping = 0.02;

// Array error.

/// A smooth error, such as a taper or a curved wavefront, is like a random walk across the array.
/// Over four fifths of that lies within three beams of a path, and it is worth about four complex
/// values: two on each side.
constexpr double kNearSidelobes = 3 * kBeamReach;
constexpr double kSmoothValues = 8;

// The amplitudes' prior.

/// Its variance, over the received power. Two paths a quarter of a beam apart, in antiphase, each
/// have about this much.
constexpr double kPriorPower = 4;
/// Paths cancel if their energies sum to this many times that of their sum, which is over 2 nats
/// less likely under that prior.
constexpr double kCancelling = 2.5 * kPriorPower;

// Verdicts.

/// Another fit is as good if its cost is within this many nats: two standard errors.
constexpr double kRivalNats = 2;
/// If one more path would leave fewer values than this, it could not be told from noise unless it
/// stood 25 dB above that.
constexpr double kDecidingFreedom = 3;

}  // namespace ncbsbl::detail::tuning
