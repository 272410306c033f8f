// The limits and thresholds of the fit of an alphabet, in the terms of common/tuning.hpp. Its
// scenes are in bench/alphabet.py.
#pragma once

#include "common/basics.hpp"

namespace ncbsbl::detail::tuning {

/// The most bits that are enumerated together: six BPSK sources, or three of QPSK.
constexpr Index kMostJointBits = 6;
/// Up to so many bits in all, enumeration costs less than the sweeps between groups would.
constexpr Index kAlwaysJointBits = 3;
/// Sources are enumerated together if their responses share this much energy. That is just above a
/// uniform line's first sidelobe, so one sweep between groups divides the leakage by at least 4.
constexpr double kJointOverlap = 1.0 / 16;
constexpr int kGroupSweeps = 3;
/// The sweeps end early once the squared changes in the bits' means sum to less than this.
constexpr double kSettledBits = 0.01;

/// The search works on this many snapshots from the middle of a frame.
constexpr Index kSymbolSnapshots = 256;
/// Steps of expectation maximisation from one start. Two sources in phase, a twentieth of a beam
/// apart at 10 dB, need about ten.
constexpr int kMostSymbolSteps = 15;
/// A fit ends when a step predicts under this many nats, which is a seventh of a standard error.
constexpr double kSettledNats = 0.01;
/// One source of the Gaussian answer becomes at most so many. The sum of more has so many levels
/// that it fits any waveform.
constexpr Index kMostParts = 3;
/// The halves of a source that is split start this far from it, in radians of RMS phase.
constexpr double kSymbolSplit = 0.05;

/// The share of a source's power by which its symbols may miss the alphabet. Standards allow a QPSK
/// transmitter -13 dB, while 8-PSK misses QPSK by -8 dB and real Gaussian symbols miss BPSK by -4.
constexpr double kMostSymbolError = 0.05;
/// One transmitter's constellation has no point near zero: in 4-PAM and 16-QAM the weakest has a
/// fifth of the mean power. A sum of symbols with under half of that is taken for two transmitters.
constexpr double kCancelledShare = 0.1;

}  // namespace ncbsbl::detail::tuning
