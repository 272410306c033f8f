#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "common/tuning.hpp"

namespace ncbsbl::detail {

/// The ascending places at which something was measured, and Lagrange's interpolation between them.
class Knots {
 public:
  /// The weights on the knots from `first`, for the value and for the slope.
  struct Stencil {
    Index first = 0;
    std::array<double, tuning::kStencil> value{};
    std::array<double, tuning::kStencil> slope{};
  };

  explicit Knots(std::vector<double> places = {0});

  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] double operator[](Index i) const { return places_.data()[i]; }
  /// One step of extrapolation lets a source beyond the knots be seen to lie outside them.
  [[nodiscard]] double clamp(double x) const;
  [[nodiscard]] Stencil stencil_at(double x) const;

  /// A value is interpolated from so many knots, of which this is the first.
  [[nodiscard]] Index stencil_size() const { return stencil_size_; }
  [[nodiscard]] Index first_knot(double x) const {
    const Knots& knots = *this;
    const double step = std::min(std::max(0.0, (x - knots[0]) * steps_per_unit_), last_step_);
    Index above = knots_below_.data()[static_cast<Index>(step)];
    above += knots[above] <= x ? 1 : 0;  // Usually all, with no branch.
    while (knots[above] <= x) ++above;
    return first_knots_.data()[above];
  }
  /// One over the denominator of the weight on knot `first + i`.
  [[nodiscard]] double scale(Index first, Index i) const {
    return scales_.data()[first * tuning::kStencil + i];
  }

 private:
  std::vector<double> places_;  // And then a NaN, which ends any search.
  Index count_;
  Index stencil_size_;
  std::vector<double> scales_;
  std::vector<Index> knots_below_;  // The knots before each of some even steps.
  std::vector<Index> first_knots_;  // By the knots that are at or before a value.
  double steps_per_unit_ = 0;
  double last_step_ = 0;
};

}  // namespace ncbsbl::detail
