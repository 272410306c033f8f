// Reasons to doubt a count. In each, the posterior is at the model, or a small step away.
#pragma once

#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Whether the sources look like samples of a field that is spread over angle. No data can tell the
/// two apart: on a uniform line, every such field is exactly a sum of sources.
inline bool may_be_a_field(const Model& model, const Manifold& manifold) {
  Index members = 0;
  for (Index k = 0; k < model.count(); ++k) {
    bool beside = false;
    for (Index l = 0; l < model.count() && model[k].rank_two() && !beside; ++l) {
      beside = l != k && model[l].rank_two() &&
               manifold.separation(model[k].point, model[l].point) < tuning::kFieldSpacing;
    }
    members += beside ? 1 : 0;
  }
  return members >= tuning::kFieldSources;
}

/// Finds sources that are constant, as a receiver's DC offset is.
class ConstantTest {
 public:
  ConstantTest(Index sensors, Index most_columns)
      : mean_(2 * sensors), beams_(most_columns), means_(most_columns) {}

  /// `scale` times `mean` is the mean of `count` snapshots as they were read, in the whitened
  /// frame's units.
  [[nodiscard]] bool finds_one(const Model& model, const Posterior& p, const ConstView& mean,
                               double scale, double count) const {
    const Index r = p.active();
    fill(mean_, [&](Index i, Index j) -> Pack { return scale * lanes(mean, i, j); });
    p.whitened().whitener->whiten_data(mean_);
    for (Index f = 0; f < r; ++f) beams_[f] = p.f().col(f).dot(mean_);
    multiply(means_.head(r), p.sigma(), beams_.head(r));
    for (Index k = 0; k < model.count(); ++k) {
      const Index u = p.columns(k).u;
      const Index last = model[k].rank_two() ? u + 1 : u;
      double steady = 0;
      double power = 0;
      for (Index f = u; f <= last; ++f) {
        steady += means_[f] * means_[f];
        power += p.mean_moment()(f, f);
      }
      // Noise is 1 / λ of that power. Random symbols have a mean too, of 1 / count of it.
      const bool large = steady > tuning::kConstantShare * power * (1 - 1 / p.eigenvalue(u));
      const bool real = count * steady > 2 * tuning::kChanceNats * power;
      if (model[k].inside && large && real) return true;
    }
    return false;
  }

 private:
  mutable Vector mean_;
  mutable Vector beams_;
  mutable Vector means_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
