#include "plan/background.hpp"

#include <Eigen/Core>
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
  Eigen::MatrixXd part(kPart, 2 * z.rows());
  for (Index first = 0; first < z.cols(); first += kPart) {
    part.setZero();
    for (Index t = 0; t < std::min(kPart, z.cols() - first); ++t) {
      for (Index m = 0; m < z.rows(); ++m) {
        const std::complex<double> x = (z(m, first + t) / scale - mean[m]) * equaliser[m];
        part.block<1, 2>(t, 2 * m) << x.real(), x.imag();
      }
    }
    for (Index j = 0; j < moment.cols(); ++j) {
      for (Index i = j; i < moment.rows(); ++i) moment(i, j) += part.col(i).dot(part.col(j));
    }
  }
  return moment;
}

/// The mean of a covariance over all phases of the data, which has no pseudo-covariance.
Eigen::MatrixXd circular_part(const Eigen::MatrixXd& lower) {
  Eigen::MatrixXd out = Eigen::MatrixXd::Zero(lower.rows(), lower.cols());
  for (Index j = 0; j < lower.cols(); j += 2) {
    for (Index i = j; i < lower.rows(); i += 2) {
      const double re = (lower(i, j) + lower(i + 1, j + 1)) / 2;
      const double im = i == j ? 0 : (lower(i + 1, j) - lower(i, j + 1)) / 2;
      out.block<2, 2>(i, j) << re, -im, im, re;
    }
  }
  return out;
}

/// Writes L⁻¹, for `shape` = L Lᵀ, and spoils `shape`. False if that is singular. Eigen's own
/// factorisation keeps cache sizes in a global, and the library has no such state.
bool invert_root(Eigen::MatrixXd& shape, Eigen::Map<Eigen::MatrixXd> inverse) {
  const Index size = shape.rows();
  for (Index j = 0; j < size; ++j) {
    auto column = shape.col(j).tail(size - j);
    const double whole = column[0];
    for (Index k = 0; k < j; ++k) column -= shape(j, k) * shape.col(k).tail(size - j);
    if (!(column[0] > tuning::kSingular * whole)) return false;
    column /= std::sqrt(column[0]);
  }
  inverse.setIdentity();
  for (Index j = 0; j < size; ++j) {
    for (Index k = j; k < size; ++k) {
      const double entry = inverse(k, j) /= shape(k, k);
      inverse.col(j).tail(size - k - 1) -= entry * shape.col(k).tail(size - k - 1);
    }
  }
  return true;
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

  for (Index m = 0; m < sensors; ++m) shares.push_back(shape.diagonal().segment<2>(2 * m).mean());
  Eigen::MatrixXd circular = circular_part(shape);
  whitener.resize(shape.size());
  require(invert_root(shape, {whitener.data(), shape.rows(), shape.cols()}),
          "background is singular: a channel is silent, real or a copy of others. Capture it with ",
          "the receiver's own noise in every channel, or leave a dead channel out of the array, ",
          "the data and the background");
  // That factor has the form of a complex matrix too, and exists if the first does.
  invert_root(circular, {shape.data(), shape.rows(), shape.cols()});
  for (Index i = 0; i < sensors * sensors; ++i) {
    const auto entry = shape.block<2, 1>(2 * (i / sensors), 2 * (i % sensors));
    circular_whitener.emplace_back(entry[0], entry[1]);
  }
}

}  // namespace ncbsbl::detail
