#include "geometry/knots.hpp"

#include <utility>

namespace ncbsbl::detail {

Knots::Knots(std::vector<double> places)
    : places_(std::move(places)),
      count_(static_cast<Index>(places_.size())),
      stencil_size_(std::min(tuning::kStencil, count())),
      scales_((count() - stencil_size_ + 1) * tuning::kStencil, 1) {
  for (Index first = 0; first + stencil_size_ <= count(); ++first) {
    for (Index i = 0; i < stencil_size_; ++i) {
      for (Index j = 0; j < stencil_size_; ++j) {
        if (j != i)
          scales_[first * tuning::kStencil + i] /= places_[first + i] - places_[first + j];
      }
    }
  }
  for (Index above = 0; above <= count(); ++above)
    first_knots_.push_back(
        std::clamp<Index>(above - stencil_size_ / 2, 0, count() - stencil_size_));
  const Index steps = 4 * (count() - 1);
  last_step_ = static_cast<double>(steps);
  steps_per_unit_ = steps > 0 ? last_step_ / (places_.back() - places_.front()) : 0;
  knots_below_.push_back(0);
  for (Index step = 1; step <= steps; ++step) {
    const double start = places_.front() + static_cast<double>(step) / steps_per_unit_;
    knots_below_.push_back(std::lower_bound(places_.begin(), places_.end(), start) -
                           places_.begin());
  }
  places_.push_back(kNaN);
}

double Knots::clamp(double x) const {
  const Index last = count() - 1;
  if (last == 0) return places_[0];
  return std::clamp(x, 2 * places_[0] - places_[1], 2 * places_[last] - places_[last - 1]);
}

Knots::Stencil Knots::stencil_at(double x) const {
  if (count() == 1) return {0, {1}};
  Stencil stencil{first_knot(x)};
  const double* knot = &places_[stencil.first];
  // A weight is the product of the gaps to the knots before its own, and of those after. Each
  // product carries its derivative along.
  std::array<double, tuning::kStencil> before{1};
  std::array<double, tuning::kStencil> before_slope{};
  for (Index i = 1; i < stencil_size_; ++i) {
    before[i] = before[i - 1] * (x - knot[i - 1]);
    before_slope[i] = before_slope[i - 1] * (x - knot[i - 1]) + before[i - 1];
  }
  double after = 1;
  double after_slope = 0;
  for (Index i = stencil_size_ - 1; i >= 0; --i) {
    stencil.value[i] = scale(stencil.first, i) * before[i] * after;
    stencil.slope[i] =
        scale(stencil.first, i) * (before_slope[i] * after + before[i] * after_slope);
    after_slope = after_slope * (x - knot[i]) + after;
    after *= x - knot[i];
  }
  return stencil;
}

}  // namespace ncbsbl::detail
