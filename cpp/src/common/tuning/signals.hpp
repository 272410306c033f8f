// The thresholds that widen the model: to failed channels, real receivers and real waveforms.
#pragma once

#include "common/tuning/search.hpp"

namespace ncbsbl::detail::tuning {

// Failed channels. Uncalibrated gains stay well within these ratios of power.

/// Against the median channel: faint, fainter than fading explains, and loud.
constexpr double kFaint = 0.15;
constexpr double kBeyondFading = 0.003;
constexpr double kLoud = 10;
/// Against what the fit puts in the channel.
constexpr double kUnexplained = 5;
/// With fewer snapshots, the sources' own fading makes channels as uneven.
constexpr double kLeastChannelSnapshots = 4;
/// Two channels of noise pass a squared correlation of this over L with chance e⁻⁸, or 0.03 %.
constexpr double kSharedSignal = 8;

// The receiver. Each test is at the level of kChanceDeviations, and its scenes are in
// bench/receivers.py.

/// Minus the logarithm of the chance that goes with kChanceDeviations.
constexpr double kChanceNats = 6.91;
/// Searches of one frame, after the first. Each revision of the receiver needs one, and a frame
/// with every impairment at once takes about eight.
constexpr int kMostRevisions = 12;
/// The residual is regressed on at most this share of the snapshots, so that few are fitted
/// closely.
constexpr double kMostLeverage = 0.5;
/// A snapshot is suspect if the others hold under this share of a waveform's energy. That needs
/// so many snapshots beyond the waveforms: with fewer, two streams of bits differ in just one
/// place, or noise has such a leverage, in over 0.1 % of frames.
constexpr double kLeastKept = 0.25;
constexpr double kLeverageFreedom = 14;
/// With fewer snapshots than this, that leaves no room for a source. So nothing is tested along
/// time: neither the noise, nor whether one waveform copies another.
constexpr double kLeastTestSnapshots = 8;
/// Every frame gets a screening test: this many runs of this many snapshots, spread over it. On 8
/// sensors that shows colour which would cost 4 % of the snapshots.
constexpr Index kScreeningRuns = 2;
constexpr Index kScreeningLength = 32;
/// A frame with symptoms gets a full test. At 1/16 of the band it has L to about 8 %.
constexpr Index kFullTestRuns = 4;
constexpr Index kFullTestLength = 256;
/// The colour is pooled over at most this many channels; more would add little.
constexpr Index kColourChannels = 12;
/// A full test reaches lags up to this share of a run. If the correlation lasts longer, it is made
/// again on snapshots this many times farther apart.
constexpr double kMostLag = 0.25;
constexpr Index kColourStride = 8;
/// The sum over lags stops at the first octave that holds under this many times its sampling noise.
constexpr double kLagMargin = 2;
/// A new measure of the colour within this factor of the last is not worth a revision.
constexpr double kColourSettled = 1.05;
/// A source with this eigenvalue λ is strong: three quarters of its beam's power are its own.
constexpr double kPlainEigenvalue = 4;
/// An impulse outside the screening test cannot have made a strong source that shows this share of
/// its power in that test.
constexpr double kPlainShare = 0.5;
/// Sources under this level are left in the residual that sets the weights. If they were not, their
/// share of each impulse would escape, and keep them alive.
constexpr double kWeighedEigenvalue = 2;
/// Weightings of a frame. The first is from a fit to the impulses, and the second from a sound one.
constexpr int kLeastWeightings = 2;
constexpr int kMostWeightings = 4;
/// To learn the 3M values of the channels' noise, the residual's covariance needs this many for
/// each channel. The rest test the result.
constexpr double kValuesPerChannel = 4;
/// A first fit of the noise is misled by the false sources that it is there to remove, so it is
/// made again while the sources change, at most this often.
constexpr int kMostNoiseFits = 4;
/// The most steps of a fit of the channels' noise. Each cuts its error by about the share of the
/// dimensions that sources fill.
constexpr int kChannelNoiseSteps = 12;
/// Factor analysis is for arrays of up to so many channels. Each of its steps is an eigenproblem,
/// and a larger array leaves the test of a fit's residual enough dimensions. It needs so many
/// independent snapshots for each channel, where its deviance is within a quarter of χ².
constexpr Index kMostFactorChannels = 16;
constexpr double kLeastFactorSnapshots = 3;
/// The least penalty for each of its values, in nats, which is that of 100 snapshots. On four
/// channels, chance then frees the noise in 0.3 % of frames. Sweep: noisy_channels.
constexpr double kLeastFactorPenalty = 2.3;
/// A channel that lies in the span of the signatures shows nothing of its noise. This is the
/// information of one with a tenth of its energy off that span, and keeps its steps short.
constexpr double kFactorDamping = 0.01;
/// No channel is taken to be quieter than this against the mean, so that none outweighs the rest.
constexpr double kQuietestChannel = 0.01;
/// A background needs this many snapshots for each sensor: twice the dimensions. With fewer, its
/// own sampling error hides all but strong sources.
constexpr Index kBackgroundSnapshots = 4;
/// A series that others predict to this share of its power has nothing of its own: that is the
/// rounding of single precision.
constexpr double kSingular = 1e-12;

/// A few snapshots cannot rule out chance, and are taken for a tone if their squared correlation at
/// a lag of one is this high. A tone reaches it at 8 dB in the beam.
constexpr double kToneShare = 0.75;

// The second stage: waveforms, and then their paths. Sweep: mixes.

/// The excerpt of a frame has up to so many runs of this length, and about so many values in all.
/// That holds the crosstalk of ordinary signals under -30 dB. Noise shifts the phase of a carrier
/// at 0 dB by 0.04 radians over a run.
constexpr Index kExcerptRuns = 8;
constexpr Index kExcerptRun = 256;
constexpr Index kExcerptValues = 65536;
/// The most waveforms that are counted. Each sweep of the separation takes every pair of them.
constexpr Index kMostWaveforms = 16;
/// Steps of Lanczos's method: exact on 8 sensors, and good to 1 % for twice the noise on any.
constexpr Index kLanczosSteps = 8;
/// A beam is taken for a waveform's companion if that predicts all but this share of it. Two
/// sources that take turns leave a third, and so stay apart.
constexpr double kCompanionSlack = 0.1;
/// The most that a companion adds to a beam's power: that of an equal echo a fifth of a symbol
/// late, or of a source that moves by 0.6 of a beam. Faster motion shows as neighbours in the block
/// search.
constexpr double kMostCompanionShare = 0.1;
/// Two waveforms are separated if their priors hold the information of so many snapshots. Fitted to
/// Gaussian noise, their few parameters hold that of about four.
constexpr double kSeparatingSnapshots = 50;
/// The variance of the crosstalk between two waveforms that are only just separated.
constexpr double kSeparatedCrosstalk = 1 / kSeparatingSnapshots;
/// Of rotations, and of Newton steps. Both converge quadratically.
constexpr int kMostSeparatingSweeps = 5;
/// In RMS phase: a waveform's path this close to another waveform's direction is crosstalk. Their
/// responses share 96 % of their energy.
constexpr double kCrosstalkGap = 0.2;
/// A new measure of the array's error within this factor of the last is not worth another fit.
constexpr double kErrorSettled = 2;
/// Paths show a direction if they would fit a random signature as well with under this chance.
constexpr double kRandomFit = 0.05;
/// A source with this share of the strongest one's power is no artefact. Errors of 1 dB and 10° on
/// 8 sensors leave ghosts 20 dB down, and an I/Q imbalance of that size leaves such an image.
constexpr double kClearShare = 0.01;
/// An ordinary receiver's distortion is at least 30 dB under its input.
constexpr double kDistortionShare = 1e-3;
/// Newton steps that take a frequency from a quarter of a bin to a thousandth.
constexpr int kFrequencySteps = 2;
/// The bins on each side of a tone that give the floor under it. They stay within the hump of a
/// waveform with 16 samples a symbol.
constexpr Index kToneNeighbours = 8;
/// Parts of a frame whose phases show how far a carrier wanders, to about a third.
constexpr Index kPhaseParts = 8;

// The fit of carriers. Its scenes are in bench/signals.py.

/// The most sources that any fit after the block search takes. With carriers, the work on each
/// snapshot grows with the cube of the count.
constexpr Index kMostRefitted = 16;
/// A source under this many times the highest peak of the array's error may be such a peak.
constexpr double kFaintPeaks = 2;
/// Snapshots in which tones are sought. The least show a tone of a quarter of full strength, as in
/// GMSK beside a neighbour. The most bound the work, and show a source 5 dB under a beam's noise.
constexpr Index kLeastToneSnapshots = 256;
constexpr Index kMostToneSnapshots = 1024;
/// Beams that are searched together. Their products grow with the square of this. A crowded array
/// with no more sensors is searched channel by channel.
constexpr Index kMostBeams = 16;
/// Sources that fill such an array pass for noise, which then has over this share of the power:
/// that of one of six equal sources. The tests of five carriers on four sensors need it.
constexpr double kHidingNoise = 1.0 / 6;
/// A spectrum has about 2L independent values. A false tone only costs time, so the test counts a
/// tenth of them, which puts it at the 1 % level.
constexpr double kToneLooks = 0.2;
/// The bins on each side of a tone whose lower quartile is the floor under it.
constexpr Index kFloorBins = 16;
/// A tone's power scatters by up to this share of its source's. A waveform with more may be two.
constexpr double kTonelessShare = 0.25;
/// A rate that is good to a fifth of a radian over some snapshots does not slip over this many
/// times more.
constexpr Index kTrackingGrowth = 4;
/// On the way, a fit needs only to hold the rates: to under three standard errors, which is so many
/// nats, in at most so many steps.
constexpr double kTrackingNats = 4;
constexpr int kTrackingSteps = 6;
/// A fit between moves stops once a step gains under this share of the gap to its rival's cost. All
/// its steps together would then not close that gap. Sweep: carriers, which ten times this harms.
constexpr double kContestShare = 1e-3;
/// Steps of scoring on more snapshots than were searched. The first leaves an error far under the
/// noise's, and the last confirms that.
constexpr int kWholeFrameSteps = 4;
/// A carrier with more than this share of its power across its axis is lost.
constexpr double kLostShare = 0.6;
/// Times at which the information is summed. It is then good to a few percent.
constexpr double kInformationTimes = 256;
/// Larger arrays do not keep a second covariance, which close sources on one carrier need.
constexpr Index kMostTurnedSensors = 256;

}  // namespace ncbsbl::detail::tuning
