#pragma once

#include <Eigen/Core>

#include "engine/linalg/kernels.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The real 2M×2M map T after which the noise is white. It acts on data and steering alike.
///
/// T = N E. The equaliser E undoes each channel's own response, its gain, and has a 2×2 block for
/// each. N weights what is left, with zero for a dead channel. A source reaches the data as E⁻¹a,
/// so its whitened steering vector is N a. Both are usually the identity, and then cost nothing.
class Whitener {
 public:
  explicit Whitener(const Plan& plan)
      : equaliser_(2, 2 * plan.manifold.sensors),
        weights_(2 * plan.manifold.sensors),
        equalises_(!plan.equaliser.empty()) {
    for (Index m = 0; m < sensors(); ++m) {
      const std::complex<double> e = equalises_ ? plan.equaliser.data()[m] : 1;
      equaliser_.middleCols<2>(2 * m) << e.real(), -e.imag(), e.imag(), e.real();
    }
    weights_.setOnes();
  }

  /// Forgets what the last frame showed.
  void reset() {
    if (weighs_) weights_.setOnes();
    weighs_ = false;
    dead_count_ = 0;
  }

  /// Leaves a channel out of the data and of the model.
  void drop(Index m) {
    weights_.segment<2>(2 * m).setZero();
    weighs_ = true;
    ++dead_count_;
  }

  [[nodiscard]] Index sensors() const { return weights_.size() / 2; }
  [[nodiscard]] bool is_dead(Index m) const { return weights_[2 * m] == 0; }
  [[nodiscard]] Index dead_count() const { return dead_count_; }
  /// The rank of T.
  [[nodiscard]] Index live() const { return 2 * (sensors() - dead_count_); }
  /// Whether N is other than the identity; and whether T is.
  [[nodiscard]] bool changes_steering() const { return weighs_; }
  [[nodiscard]] bool changes_data() const { return weighs_ || equalises_; }
  /// The diagonal of N.
  [[nodiscard]] ConstVectorView weights() const { return weights_.first(weights_.size()); }
  /// Channel m's block of E.
  [[nodiscard]] Eigen::Matrix2d equaliser(Index m) const { return equaliser_.middleCols<2>(2 * m); }

  /// x = T x
  void whiten_data(const View& x) const {
    if (equalises_) equalise(x, false);
    whiten_steering(x);
  }
  /// x = N x
  void whiten_steering(View x) const {
    if (weighs_) x.array().colwise() *= weights_.array();
  }
  /// x = Tᵀ x, so that a filter for whitened data takes data as they came.
  void pull_back_to_data(const View& x) const {
    pull_back_to_steering(x);
    if (equalises_) equalise(x, true);
  }
  /// x = Nᵀ x, likewise for steering vectors.
  void pull_back_to_steering(const View& x) const { whiten_steering(x); }

 private:
  void equalise(View x, bool transposed) const {
    for (Index m = 0; m < sensors(); ++m) {
      const Eigen::Matrix2d e = transposed ? equaliser(m).transpose() : equaliser(m);
      for (Index j = 0; j < x.cols(); ++j) x.block<2, 1>(2 * m, j).applyOnTheLeft(e);
    }
  }

  Matrix equaliser_;
  Vector weights_;
  bool equalises_;
  bool weighs_ = false;
  Index dead_count_ = 0;
};

/// x = A x Aᵀ, for symmetric x, where `apply` multiplies by A.
template <class Apply>
void sandwich(View x, Apply apply) {
  apply(x);
  for (Index j = 1; j < x.cols(); ++j) x.col(j).head(j).swap(x.row(j).head(j).transpose());
  apply(x);
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
