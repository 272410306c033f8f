#pragma once

#include "common/significance.hpp"
#include "engine/data/beams.hpp"
#include "engine/judge/sharing.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Tells a source that moves from close sources. It is a(θ) s + a′(θ) t s, so the components that
/// are fitted to it have waveforms whose sum is s, and whose first moment over direction is t s.
class MotionTest {
 public:
  MotionTest(const Manifold& manifold, Index most_columns, Tiles& tiles)
      : manifold_(manifold),
        mixing_(most_columns, 2 * Index{1 + manifold.coordinates}),
        filter_(2 * manifold.sensors, mixing_.cols()),
        beams_(tiles, manifold.sensors, mixing_.cols()) {}

  /// The posterior is at the model.
  [[nodiscard]] bool are_one(Members members, const Model& model, const Posterior& p,
                             const Frame& frame) const {
    aim(members, model, p, frame);
    const Index step = (frame.length() - 1) / tuning::kMotionSnapshots + 1;
    const Run run{0, (frame.length() - 1) / step + 1, step};
    Sym2 basis;  // The products of s and t s.
    std::array<Vec2, kMostCoordinates> along{};
    double energy = 0;
    beams_.for_each(*frame.z, run, [&](const ConstView& x, Index done) {
      for (Index t = 0; t < x.rows(); ++t) {
        const double time = static_cast<double>((done + t) * step) / frame.middle() - 1;
        basis = basis + norm2({x(t, 0), x(t, 1)}) * outer({1, time});
        for (Index d = 0; d < manifold_.coordinates; ++d) {
          const Vec2 moment{x(t, 2 * d + 2), x(t, 2 * d + 3)};
          const double product = moment.x * x(t, 0) + moment.y * x(t, 1);
          along[d] = {along[d].x + product, along[d].y + time * product};
          energy += norm2(moment);
        }
      }
    });
    double still = 0;
    double moving = 0;
    for (const Vec2& sums : along) {
      still += sums.x * sums.x / basis.xx;
      moving += contract(adjugate(basis), outer(sums)) / determinant(basis);
    }
    const auto count = static_cast<double>(run.count);
    const double freedom = std::min(count, p.evidence().snapshots) - 2;
    const double gain = moving - still;
    const double left = std::max(energy - moving, tuning::kNoiseFloor * energy);
    const double noise = count * p.noise() * filter_.rightCols(filter_.cols() - 2).squaredNorm();
    return exceeds_chance(gain / (left / freedom), 1, freedom) &&
           !exceeds_chance(left / (noise + tuning::kUnsteadyShare * gain), freedom, kInfinity);
  }

 private:
  void aim(Members members, const Model& model, const Posterior& p, const Frame& frame) const {
    View mixing = mixing_.topRows(p.active());
    mixing.setZero();
    const Point* origin = nullptr;
    for (Index k = 0; k < model.count(); ++k) {
      if (!members.has(k)) continue;
      if (origin == nullptr) origin = &model[k].point;
      const Step shift = manifold_.step_toward(*origin, model[k].point);
      const auto [u, v, slopes] = p.columns(k);
      for (Index f = 0; f < p.active(); ++f) {
        const Vec2 w = turned(model[k].prior.axis,
                              {p.sigma()(f, u), model[k].rank_two() ? p.sigma()(f, v) : 0});
        for (Index d = 0; d <= manifold_.coordinates; ++d) {
          mixing(f, 2 * d) += (d == 0 ? 1 : shift[d - 1]) * w.x;
          mixing(f, 2 * d + 1) += (d == 0 ? 1 : shift[d - 1]) * w.y;
        }
      }
    }
    multiply(filter_, p.f(), mixing);
    beams_.aim(filter_, frame, *p.evidence().whitener);
  }

  const Manifold& manifold_;
  mutable Matrix mixing_;
  mutable Matrix filter_;
  mutable Beams beams_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
