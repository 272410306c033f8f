#pragma once

#include "engine/data/whitened_frame.hpp"
#include "engine/linalg/cholesky.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Whether sources of this total rank fill over half of the dimensions. Then the residual is too
/// small to judge them by, and adding them one at a time can end in a false minimum.
inline bool is_crowded(Index rank, const WhitenedFrame& whitened) {
  return 2 * static_cast<double>(rank) > whitened.live;
}

/// Point i of a scan of a curve that is kFineScan times finer than the plan's.
inline Point finer_point(const Plan& plan, Index i) {
  constexpr Index kFiner = tuning::kFineScan;
  const Grid& grid = plan.scan->grid;
  const double offset = (static_cast<double>(i % kFiner) + 0.5) / kFiner - 0.5;
  return plan.manifold.moved(grid.points[i / kFiner], {offset * grid.step});
}

/// The model that fits anything, C = R. Crowded fits start from it, and are tested against it.
class SaturatedModel {
 public:
  /// It has no room, and never applies, on an array too large for this plan's models to crowd.
  explicit SaturatedModel(const Plan& plan)
      : size_(plan.manifold.sensors < 2 * plan.most_sources ? 2 * plan.manifold.sensors : 0),
        cholesky_(size_),
        root_(size_, size_),
        inverse_(size_, size_) {}

  [[nodiscard]] Index size() const { return size_; }

  /// Factors R. False if it cannot.
  bool factor(const WhitenedFrame& whitened) {
    const auto ridge = [](Index) { return tuning::kCaponRidge; };
    dead_ = static_cast<double>(size_) - whitened.live;
    return size_ > 0 && cholesky_.factor(whitened.covariance->matrix(), ridge);
  }

  /// After `factor`: log det R, and R⁻¹, over the live channels.
  [[nodiscard]] double log_determinant() const {
    return cholesky_.log_determinant() - dead_ * std::log(tuning::kCaponRidge);
  }
  ConstView invert() {
    cholesky_.invert(root_, inverse_);
    return inverse_;
  }

 private:
  Index size_;
  Cholesky cholesky_;
  Matrix root_;
  Matrix inverse_;
  double dead_ = 0;  // Dimensions that hold only the ridge.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
