#include "plan/background.hpp"

#include <Eigen/Cholesky>
#include <algorithm>

#include "common/require.hpp"
#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

using Stride = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;
using Capture = Eigen::Map<const Eigen::MatrixXcd, Eigen::Unaligned, Stride>;

/// The largest real or imaginary part.
double checked_scale(const Capture& z) {
  double largest = 0;
  for (Index t = 0; t < z.cols(); ++t) {
    for (Index m = 0; m < z.rows(); ++m) {
      const std::complex<double> x = z(m, t);
      require(std::isfinite(x.real()) && std::isfinite(x.imag()), "background holds NaN or ",
              "infinity in channel ", m, " at snapshot ", t, "; drop or replace it");
      largest = std::max({largest, std::abs(x.real()), std::abs(x.imag())});
    }
  }
  require(largest > 0, "background is all zeros; capture it with the receiver switched on");
  return largest;
}

/// The lower triangle of the sum of y yᵀ, with y a snapshot as (re, im) pairs.
Eigen::MatrixXd real_moment(const Capture& z, const Eigen::VectorXcd& equaliser, bool remove_dc) {
  constexpr Index kPart = 256;
  const double scale = checked_scale(z);
  Eigen::VectorXcd mean = Eigen::VectorXcd::Zero(z.rows());
  for (Index t = 0; t < z.cols() && remove_dc; ++t) mean += z.col(t) / scale;
  mean /= static_cast<double>(z.cols());
  Eigen::MatrixXd moment = Eigen::MatrixXd::Zero(2 * z.rows(), 2 * z.rows());
  Eigen::MatrixXd part(2 * z.rows(), kPart);
  for (Index first = 0; first < z.cols(); first += kPart) {
    part.setZero();
    for (Index t = 0; t < std::min(kPart, z.cols() - first); ++t) {
      for (Index m = 0; m < z.rows(); ++m) {
        const std::complex<double> x = (z(m, first + t) / scale - mean[m]) * equaliser[m];
        part.block<2, 1>(2 * m, t) << x.real(), x.imag();
      }
    }
    moment.selfadjointView<Eigen::Lower>().rankUpdate(part);
  }
  return moment;
}

}  // namespace

Background::Background(const Snapshots<double>& capture, Index sensors,
                       const std::vector<std::complex<double>>& equaliser, bool remove_dc)
    : snapshots(static_cast<double>(capture.snapshots)) {
  require(capture.data != nullptr && static_cast<Index>(capture.sensors) == sensors,
          "background needs data with one row for each of the ", sensors, " sensors");
  const auto length = static_cast<Index>(capture.snapshots);
  require(length >= tuning::kBackgroundSnapshots * sensors, "background has ", length,
          " snapshots, but ", sensors, " sensors need at least ",
          tuning::kBackgroundSnapshots * sensors, "; capture for longer, and best for several ",
          "times as long as a frame");
  const Capture z(capture.data, sensors, length,
                  Stride(capture.snapshot_stride, capture.sensor_stride));
  Eigen::VectorXcd factors = Eigen::VectorXcd::Ones(sensors);
  std::copy(equaliser.begin(), equaliser.end(), factors.begin());
  Eigen::MatrixXd shape = real_moment(z, factors, remove_dc);
  shape /= shape.diagonal().mean();

  const Eigen::LLT<Eigen::MatrixXd> factor(shape);
  const auto own = factor.matrixLLT().diagonal().array().square();
  require(
      factor.info() == Eigen::Success && (own > tuning::kSingular * shape.diagonal().array()).all(),
      "background is singular: a channel is silent, real or a copy of others. Capture it with ",
      "the receiver's own noise in every channel, or leave a dead channel out of the array, ",
      "the data and the background");
  whitener.resize(shape.size());
  Eigen::Map<Eigen::MatrixXd> inverse(whitener.data(), shape.rows(), shape.cols());
  inverse.setIdentity();
  factor.matrixL().solveInPlace(inverse);
  for (Index m = 0; m < sensors; ++m) shares.push_back(shape.diagonal().segment<2>(2 * m).mean());
}

}  // namespace ncbsbl::detail
