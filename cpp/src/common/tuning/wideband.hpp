// The thresholds of the wideband estimator, in the terms of common/tuning.hpp. Separations of
// directions are at the top of the band. The scenes are in bench/wideband.py.
#pragma once

#include "common/tuning.hpp"

namespace ncbsbl::detail::tuning {

// Set-up.

/// An array of fewer wavelengths than this is a mistake in units.
constexpr double kLeastAperture = 0.003;
/// The default window puts at least this many bins in a wide band. Sources that take turns in
/// frequency, as voices do, then have bins of their own.
constexpr double kBinsInBand = 48;
/// It also lasts this many times the RMS delay across the array. Under 1 % of a source's energy
/// then lies off its steering vector, where the model has only the first term of a series for it.
constexpr double kWindowCrossings = 40;
constexpr Index kMostWidebandSources = 12;

// Hann windows that overlap by half.

/// The squared correlation of one window with the next.
constexpr double kWindowOverlap = 1.0 / 36;
/// The sum of the squared correlations of a bin with all bins, over all windows that overlap.
constexpr double kHannRedundancy = 2;
/// The RMS width of a bin, over their spacing: 1/√3.
constexpr double kHannWidth = 0.577;

// The powers of a bin.

/// Noise added to every bin, against its power. It covers the next term of that series.
constexpr double kBinLoading = 1e-5;
/// A Hann window leaks more than that within this many bins. Farther off, this share of the loading
/// hides the leak within a few more, and still leaves a band 70 dB of range.
constexpr Index kLeakBins = 5;
constexpr double kFarLeak = 0.01;
/// Their fit stops when a step would gain under this, in nats for each unit of dispersion.
constexpr double kBinTolerance = 0.02;
constexpr int kMostBinSteps = 20;
/// A step leaves at least this share of the white noise.
constexpr double kBinShrink = 0.05;
/// At low frequencies all terms look alike, and this share of the diagonal keeps their steps
/// finite.
constexpr double kBinRidge = 1e-9;
/// Each round of a step holds at zero the powers that the last round made negative.
constexpr int kMostHoldingRounds = 4;

// The search.

/// Independent directions in each unit of the grid's extent. Chernoff's bound is loose by a factor
/// of about ten, which this takes back.
constexpr double kLooksPerExtent = 0.1;
/// A search takes about one move for each source. This bounds one that adds and drops them in turn.
constexpr int kMovesPerSource = 4;
/// Fits between moves stop when a step would gain under this share of what a source must.
constexpr double kBandTolerance = 0.01;
/// Each half of a split starts this far from the whole.
constexpr double kBandSplit = 0.2;
/// A split is fitted if its start gains this share of what adding a source does.
constexpr double kSplitPrediction = 0.25;
/// A room or an imperfect array bends the response, which leaves a misfit in about 2M of a bin's M²
/// values. So what a ghost explains of it grows with M: by this many nats for each sensor, bin and
/// unit of excess dispersion. The simulated rooms count best at 0.2 on 4 sensors, 0.35 on 6 and 0.4
/// on 12. Measured rooms leave larger ghosts, so this is the highest.
constexpr double kGhostShare = 0.4;
/// The same misfit moves every bin's direction alike, so it does not average away. This share of a
/// ghost's gain, times the Fisher variance, gives the error in those rooms.
constexpr double kBiasShare = 0.035;
/// A source may be this many widths from its bin's mean frequency. What that leaves lies within its
/// beam. Without them, two voices on a line are often counted as three or more.
constexpr double kSmearWidths = 2;
/// A count is doubtful if a source passed or missed by under this factor. In the simulated rooms
/// that marks three quarters of the wrong counts, and a third of the right ones.
constexpr double kBandDoubt = 1.5;
/// A model that has all the sources it can take may lack some if it leaves this many times the
/// misfit of chance.
constexpr double kFullDispersion = 1.5;
/// The nearest grating lobes at which each source is tried.
constexpr Index kMostLobes = 12;
/// Other elevations are tried in steps of this many degrees.
constexpr double kTiltStepDeg = 20;
/// Errors in a room are alike over many bins, so their scatter is taken between this many runs.
constexpr Index kScatterRuns = 8;

}  // namespace ncbsbl::detail::tuning
