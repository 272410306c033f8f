#pragma once

#include <complex>
#include <vector>

#include "common/basics.hpp"
#include "ncbsbl/snapshots.hpp"

namespace ncbsbl::detail {

/// The shape of the noise, from a capture with no wanted source in it. It is in real form, so it
/// holds a steady non-circular interferer and I/Q imbalance too.
struct Background {
  /// `equaliser` is one over each gain, or empty. Throws if the capture cannot serve.
  Background(const Snapshots<double>& capture, Index sensors,
             const std::vector<std::complex<double>>& equaliser, bool remove_dc);

  /// 2M×2M, column after column: the inverse Cholesky factor of the covariance, once that is scaled
  /// to a mean diagonal of 1.
  std::vector<double> whitener;
  /// M×M, row after row: the same for the covariance without its pseudo-covariance.
  std::vector<std::complex<double>> circular_whitener;
  std::vector<double> shares;  ///< Each channel's power, over the mean.
  double snapshots = 0;
};

}  // namespace ncbsbl::detail
