// Each channel's noise from a covariance alone, with no use of the array's geometry. A covariance
// is the lower triangle of a dense matrix of up to `tuning::kMostFactorChannels`. Nothing
// allocates.
#pragma once

#include <complex>

#include "common/basics.hpp"
#include "common/deadline.hpp"

namespace ncbsbl::detail {

/// Writes a column for each principal beam that stands well above any channel's noise, and returns
/// how many. They leave two dimensions.
Index find_strong_beams(const std::complex<double>* covariance, Index channels,
                        std::complex<double>* beams);

/// Factor analysis: the covariance is H Hᴴ + D, with any signatures H and a diagonal D. Each count
/// of signatures is fitted by maximum likelihood, both with D free and with even noise, and the
/// Bayesian information criterion chooses. If that frees D, this writes it and returns true.
/// It stops at the `deadline`, which may be null.
bool fit_uneven_noise(const std::complex<double>* covariance, Index channels, double snapshots,
                      Deadline* deadline, double* noise);

}  // namespace ncbsbl::detail
