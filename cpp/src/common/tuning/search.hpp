// The thresholds of the set-up and the search, in the terms of common/tuning.hpp.
#pragma once

#include <array>

#include "common/basics.hpp"

namespace ncbsbl::detail::tuning {

// The shape of the array.

/// An RMS extent of under so many wavelengths is rounding in the positions, and counts as none.
constexpr double kFlat = 1e-5;
/// A thickness under which a mirror image keeps over 90 % of its energy in the steering vector.
constexpr double kNearlyFlat = 0.025;
/// The thickness must also be under this share of the next axis, or every small array would count.
constexpr double kThinShare = 0.05;
/// A tilt of under 3° is survey error, and does not say which way an array faces.
constexpr double kSurveyTilt = 0.05;
/// A line whose response repeats only beyond ±84° is a half-wavelength line with rounded numbers.
constexpr double kWholePeriod = 1.99;
/// RMS phase mismatch, in turns, of a grating lobe that keeps 99.9 % of the energy; and of an exact
/// one, whose positions differ only by rounding.
constexpr double kNearMismatch = 0.005;
constexpr double kExactMismatch = 1e-7;
/// Two visible points are at most 2 apart in direction cosines; the rest is room for an estimate's
/// error.
constexpr double kAliasReach = 2.2;
/// A shifted point this near a ring or sphere is on it: kNearMismatch, in radians.
constexpr double kAliasLanding = 0.03;
/// The shortest shifts are enough to show an ambiguity. These bound the work for very sparse
/// arrays: the shifts kept, and the multiples tried of each of one, two or three baselines.
constexpr Index kMostAliases = 64;
constexpr std::array<int, 4> kMostAliasOrders = {0, 100000, 150, 20};
/// An alias within this many standard errors of the region could be the source.
constexpr double kAmbiguousDeviations = 2;
/// A table is interpolated by quintic pieces. A higher order would amplify its noise near its ends.
constexpr Index kStencil = 6;
/// Neighbouring rows of a table that are less alike than this are over half a beamwidth apart.
constexpr double kLeastCoherence = 0.5;
/// A table wraps around if the gap from its last angle to its first is under this many steps.
constexpr double kClosingSteps = 1.5;

/// A near source is at least this many times as far from the origin as any antenna. The scan must
/// be five times finer there, and the spreading loss, which is not modelled, is already large.
constexpr double kLeastDistance = 1.25;
/// A near source's response has an infinite slope at endfire, so that is averaged over this step.
/// It is the error bar of a source at 20 dB in its beam, in 50 snapshots: 1 / √(2 · 100 · 50).
constexpr double kEndfireStep = 0.01;

// Grids.

/// A beam, from its peak to its null.
constexpr double kBeamReach = 1.8;
/// Between points of the scan a source loses at most 5 % of its energy on a curve, where this step
/// gives 4M points on a half-wavelength line, and 15 % on a surface.
constexpr double kCurveStep = 0.455;
constexpr double kSurfaceStep = 0.7;
/// In direction cosines. Small arrays have beams too wide for those steps.
constexpr double kWidestStep = 0.2;
/// A noise peak up to kEdgeDeviations outside counts as inside, which lengthens a sector by this.
constexpr double kEdgeExtent = 0.9;
/// The paper's grid, in degrees.
constexpr double kPaperStepDeg = 0.1;

// Capacity. The workspace grows with the square of these. `n_sources` can ask for more sources.

constexpr Index kMostSourcesFound = 64;
constexpr Index kMostSourcesOutside = 16;
constexpr Index kMostPaperBlocks = 256;

// Rounding.

/// A power under this share of the whole is rounding. It is the floor on the noise, and on any
/// other power that is divided by.
constexpr double kNoiseFloor = 1e-9;
/// A given noise power this high already leaves no room for a source.
constexpr double kMostNoise = 1e12;
/// Nearly dependent sources amplify rounding, which a tiny noise power turns into false gains. With
/// the noise this many times the rounding, they stay under 0.001 nats a snapshot.
constexpr double kRoundingMargin = 4000;
/// The rounding in a matrix of products, against its diagonal. Added there, it lets nearly equal
/// columns be factored; a column with less than this left off the others is theirs.
constexpr double kGramRidge = 1e-12;
/// A power under this share of the signal is the fit's own tolerance and rounding.
constexpr double kNegligibleMisfit = 1e-6;
/// A covariance summed in single precision keeps its symmetries to this share of its largest entry.
/// Its eigenvalues may fall below zero, so the least of these ridges that mends them is added.
constexpr double kAsymmetry = 1e-5;
constexpr std::array<double, 3> kRidges = {1e-11, 1e-7, 1e-5};
/// Sums of 128 floats are good to 2e-7, and their errors average away as the noise's own do. Where
/// the noise is above this share of the mean power, they add under 3 % to its scatter. In a shorter
/// frame than this, checking that costs more than single precision saves.
constexpr double kSingleRange = 1e-4;
constexpr Index kLeastSingleSnapshots = 512;

// Chance.

/// Tests of fit are made at the 0.1 % level: this many deviations of a normal variable.
constexpr double kChanceDeviations = 3.09;
/// The count's threshold has settled by this many snapshots, and beyond it its terms lose digits.
constexpr double kManySnapshots = 1e5;
/// What a second eigenvalue must gain, in nats. Chance gives that to 0.2 % of rank-one sources.
/// Doubled beside a close source under a given count, it saves a few merged pairs. Sweep: line.
constexpr double kRankPenalty = 4;
/// A circular source shows an axis that gains χ²(2) / 2 nats, so this much in 1 % of frames.
constexpr double kAxisGain = 4.6;
/// The chance that one source is split in two is `false_alarm` over this, since a scene has several
/// sources. Sweep: circular.
constexpr double kSplitOdds = 2;
/// A source this many standard errors outside the region may be inside, and is reported at the
/// edge.
constexpr double kEdgeDeviations = 3;
/// Cap on the standard error in that test. Any source that is strong enough to count is under it.
constexpr double kMostDeviation = 0.25;
/// Floor on the residual degrees of freedom, which avoids a division by zero. Sweep: brief.
constexpr double kLeastFreedom = 0.1;

// Fisher scoring.

/// A step of scoring finds the noise power from within this share; from farther, MacKay's update is
/// quicker. It gains a digit a round. Sweep: crowded.
constexpr double kNoiseNearEnough = 0.05;
constexpr int kMostNoiseRounds = 6;
/// Levenberg's damping: its least value, its value after the first failed step, and the value at
/// which a fit gives up.
constexpr double kLeastDamping = 1e-10;
constexpr double kFirstDamping = 1e-3;
constexpr double kMostDamping = 1e6;
/// The quadratic model of the cost holds for about these: a shift in radians of RMS phase, a turn
/// of a phase in radians, and the share of a power that one step may take. Sweep: crowded.
constexpr double kMostShift = 1;
constexpr double kMostTurn = 0.7;
constexpr double kMostShrink = 0.8;
/// A column whose power times S is under this explains little of the data. It then does not limit
/// the step of the others, and may lose all its power in one step. Without that, crowded frames
/// take half as long again.
constexpr double kFirm = 0.2;
/// A last step that predicts under this many nats moves a source by a seventh of its error bar at
/// most, so it is taken unchecked.
constexpr double kSmallGain = 0.01;
/// Steps of scoring: what a correct model usually needs, the most between moves, and the most in
/// the final fit.
constexpr int kSoundSteps = 5;
constexpr int kMostSettlingSteps = 40;
constexpr int kMostPolishingSteps = 200;
/// A distance this near to an end of its range is at that end.
constexpr double kAtEnd = 1e-6;
/// The standard error given to a direction that is taken as exact, which keeps its slopes finite.
constexpr double kExactDeviation = 1e-6;
/// How far past the visible points a fit on a line or plane may go: about a third of a beam.
constexpr double kPastVisible = 0.5;

// The refined search.

/// Penalised costs closer than this, in nats, are a tie. It is also the tolerance of fits between
/// moves, so two fits of one model can differ by a few times as much.
constexpr double kTie = 0.1;
constexpr double kSameFit = 3 * kTie;
/// Peaks of the first scan that are this share of the highest start the fit together, up to so
/// many. A uniform line's sidelobes are a twentieth. It saves a tenth of the time in the paper's
/// scene.
constexpr double kTallPeak = 0.25;
constexpr Index kMostSeeds = 16;
/// Such a peak is a source if its power is this many times what another's response leaks into it.
/// At twice the amplitude, it keeps at least half of its own.
constexpr double kLeakageMargin = 4;
/// From this many sources, up to half as many again are added at once, at peaks that gain this
/// share of the highest. They are fitted until a step gains the last share of that. The radio sky
/// needs it. A model this large is costly, so the receiver is looked at first.
constexpr Index kLeastForBatch = 8;
constexpr double kPeerPeak = 0.5;
constexpr double kBatchTolerance = 0.1;
/// Those peaks are a beam and a half apart, which is past the first sidelobe.
constexpr double kPeakSpacing = 1.5 * kBeamReach;
/// Steps of scoring that bring an exact model from one penalty above its minimum to within 0.01
/// nats.
constexpr int kFullModelSteps = 2;
/// Rounds of choosing ranks after a fit. Each changes fewer than the last.
constexpr int kMostRankRounds = 3;
/// Sources whose steering vectors share this much energy are within about half a beamwidth.
constexpr double kCloseOverlap = 0.4;
/// Neighbours are within a beam of each other, with a tenth to spare. An alias overlaps as they do,
/// but is farther.
constexpr double kNeighbourReach = 2;
/// From the top of a lobe to its half-power points.
constexpr double kHalfPowerReach = 0.8;
/// Two directions this near are on one lobe. Within the second they are both at the top, where it
/// has lost 6 %.
constexpr double kSameLobe = 1;
constexpr double kLobeTop = 0.25;
/// A move is tried if its predicted decrease is this share of the penalty. A scan misses what lies
/// between its points: little on a curve, and more on a surface. A split's predicted decrease is as
/// rough as the second.
constexpr double kFinePrediction = 0.75;
constexpr double kRoughPrediction = 0.5;
/// Floor on the share of the noise that a new block leaves, which keeps its predicted decrease
/// finite.
constexpr double kLeastLeft = 1e-3;
/// A marginal block outside the region is added before one inside only if its predicted decrease is
/// this many times larger. The radio sky of bench/pace.py takes twice as long without that.
constexpr double kOutsideLead = 2;
/// The parts of a split start at least this far apart, and at most this far from the whole.
constexpr double kLeastSplit = 0.01;
constexpr double kMostSplit = 0.5;
/// A source that lowers the cost by this many penalties is beyond doubt, and needs no trial fit: a
/// refit of the rest seldom recovers that much, unless one of them is close.
constexpr double kDoubtfulPenalties = 3;
/// The most fits that one move may try. It bounds the work on data that are not sparse.
constexpr Index kMostTrials = 6;
/// A source is clearly present if it gains this many nats more than its penalty. That is twice what
/// a chance split could save, which is the penalty of a second eigenvalue.
constexpr double kClearly = 2 * kRankPenalty;
/// With few snapshots or sensors, each source looks like noise to the rest. The search then looks
/// this many sources ahead, if one block holds this share of the residual. Sweep: brief.
constexpr int kLookAhead = 2;
constexpr double kHidingShare = 1.0 / 6;
/// A frame of fewer snapshots is brief: four equal sources on 8 sensors hide in it. It gets the
/// search of a cell, which looks farther ahead, and no short cuts.
constexpr double kBriefSnapshots = 16;
/// The peaks of a crowded frame are much narrower than a beam, so its scans are this many times
/// finer. Sweep: crowded.
constexpr Index kFineScan = 4;
/// It lets Capon's spectrum be taken with fewer snapshots than dimensions.
constexpr double kCaponRidge = 1e-6;
/// The test for a crowd factors R, which would add a third to a clean frame of 64 sensors. So on
/// more sensors than this, it is made only if no source stands out, or one may be of the crowd.
constexpr Index kAlwaysTestedSensors = 16;
/// One of K equal sources has about λ = 1 + M / K against the rest: this, if they fill a third.
constexpr double kCrowdEigenvalue = 4;
/// A rival direction is this far from every source, in RMS phase and in standard errors.
/// Nearer, it is in their span because it is one of them. The test of a wrong set at the limit of
/// sources needs both.
constexpr double kRivalGap = 0.3;
constexpr double kRivalDeviations = 5;
/// Bartlett's correction holds the deviance of a sound, crowded fit to within this factor of χ².
constexpr double kDevianceMargin = 1.5;

// Array error, and echoes.

/// A waveform is a copy if others predict this share of it: a correlation of one half.
constexpr double kCopiedShare = 0.25;
/// Uneven gains and coupling add under this many times the noise to one beam, 7 dB. The GPS
/// recordings need it, where other satellites' codes leak through. Sweep: channel_errors.
constexpr double kNoisePeak = 5;

// One snapshot, or a few.

/// Targets of like strength hide each other, so the search looks up to this many ahead. The
/// strongest of n such holds 1/n of the residual; after the scan's loss and noise, this share of
/// that.
constexpr Index kMostHidden = 8;
constexpr double kHiddenShare = 0.7;

/// The elevations, on each side of a fixed one, at which a misfit is tried.
constexpr int kMostElevations = 32;

// Doubts about the count.

/// A source is constant if its mean holds this share of its power.
constexpr double kConstantShare = 0.5;
/// A source that would not be counted at a hundredth of `false_alarm` is marginal: log 100 nats.
constexpr double kMarginalNats = 4.6;
/// A fit samples a field that is spread over angle with about one circular source for each beam. So
/// many of those, each within a beam and a half of another, may be a field.
constexpr Index kFieldSources = 3;
constexpr double kFieldSpacing = 1.5 * kBeamReach;

// The fast path. tests/test_fast_paths.py holds it to the full search.

/// It settles in three or four steps. A fit that needs more than this is handed over.
constexpr int kMostPlainSteps = 8;
/// So is one with less noise than this, where the full search guards against rounding.
constexpr double kPlainNoise = 1e-7;
/// A scan predicts at least this share of what a new source gains once fitted, unless it is close
/// to another.
constexpr double kSurePrediction = 0.88;

// Cancelling. Work is counted in multiplications.

/// About a millisecond. A solve in the paper's scene is a hundredth of this.
constexpr Index kWorkBetweenPolls = 4000000;
/// So many columns take under 0.1 s to multiply by the covariance of the largest array.
constexpr Index kColumnsBetweenPolls = 24;
/// What reading a value, and evaluating a small model, cost beside their products.
constexpr Index kWorkOfReading = 16;
constexpr Index kWorkOfEvaluating = 10000;

// The paper's method.

/// The paper's noise power: 1/β = 0.01 ‖Y‖² / L.
constexpr double kPaperNoiseShare = 0.01;
/// The method has no penalty for a block, so a noise power under the truth fills the grid with
/// peaks. The default is at least this many times the measured noise, which at −5 dB in the paper's
/// scene takes the error from 7° to the bound.
constexpr double kPaperNoiseMargin = 2;
/// Below this noise power the incremental updates lose their digits, and a grid of 0.1° leaves more
/// than this unexplained anyway.
constexpr double kPaperLeastNoise = 1e-5;
/// The rounding error in s C⁻¹ that hundreds of incremental updates leave.
constexpr double kPaperRounding = 1e-13;
/// Moves between updates of the noise, each of which costs one move for every active block. An
/// update ends when it changes the noise by under this share, or after this many rounds.
constexpr int kPaperNoisePeriod = 8;
constexpr double kPaperNoiseSettled = 1e-3;
constexpr int kPaperNoiseRounds = 20;
/// In RMS phase: blocks this close belong to one source, and noise splits a peak by up to the
/// second.
constexpr double kSameSource = 0.2;
constexpr double kSplitPeak = 0.3;
/// A peak left out is a rival if it has this share of the amplitude of the lowest taken.
constexpr double kRivalAmplitude = 0.5;

}  // namespace ncbsbl::detail::tuning
