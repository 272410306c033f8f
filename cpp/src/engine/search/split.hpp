// Between one rank-two block and two close rank-one blocks.
#pragma once

#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

struct Split {
  Index component = -1;
  double gain = 0;  ///< In nats, by the quadratic model.
  std::array<Component, 2> parts;
};

/// Two sources with priors w wᵀ, moved by small δ, change C by B′ΔBᵀ + BΔB′ᵀ with Δ = Σ δ w wᵀ. A
/// Newton step estimates Δ, and its eigenvectors against P give each w and δ.
inline Split split_of(const Model& model, Index k, const Posterior& p, const Manifold& manifold) {
  const Component& whole = model[k];
  const auto [u, v, slopes] = p.columns(k);
  const ConstView s = p.s();
  const ConstView excess = p.excess();
  const Vec2 size{std::sqrt(whole.prior.major), std::sqrt(whole.prior.minor)};
  Split split;
  split.component = k;
  std::array<Sym2, kMostCoordinates> shifts{};  // P^(-1/2) Δ P^(-1/2), for each coordinate.
  Vec2 direction{1, 0};
  double most = -1;
  for (int d = 0; d < manifold.coordinates; ++d) {
    const Index du = slopes + 2 * Index{d};
    const Index dv = du + 1;
    const Sym2 descent{excess(du, u), excess(du, v) + excess(dv, u), excess(dv, v)};
    const auto newton = [](double slope, double curvature) {
      return curvature > 0 ? slope / curvature : 0;
    };
    const Sym2 step{newton(descent.xx, s(du, du) * s(u, u)),
                    newton(descent.xy, s(du, du) * s(v, v) + s(dv, dv) * s(u, u)),
                    newton(descent.yy, s(dv, dv) * s(v, v))};
    const double gain = p.whitened().snapshots / 2 *
                        (step.xx * descent.xx + step.xy * descent.xy + step.yy * descent.yy);
    shifts[d] = {step.xx / whole.prior.major, step.xy / (size.x * size.y),
                 step.yy / whole.prior.minor};
    split.gain += gain;
    if (gain > most) direction = ellipse_of(shifts[d]).axis;
    most = std::max(most, gain);
  }
  for (int i = 0; i < 2; ++i) {
    const Vec2 w{size.x * direction.x, size.y * direction.y};
    Step step{(0.5 - i) * tuning::kLeastSplit};
    for (int d = 0; d < manifold.coordinates; ++d) {
      const double phase = contract(shifts[d], outer(direction)) * manifold.sharpness + step[d];
      step[d] = std::clamp(phase, -tuning::kMostSplit, tuning::kMostSplit) / manifold.sharpness;
    }
    split.parts[i] = {manifold.moved(whole.point, step),
                      {norm2(w), 0, turned(whole.prior.axis, unit(w))},
                      whole.inside};
    direction = quarter_turn(direction);
  }
  if (split.parts[0].power() < split.parts[1].power()) {
    split.parts = {split.parts[1], split.parts[0]};
  }
  return split;
}

/// One block with the priors of both, at their centre of power.
inline Component merged(const Component& a, const Component& b, const Manifold& manifold) {
  Step step = manifold.step_toward(a.point, b.point);
  for (double& part : step) part *= b.power() / (a.power() + b.power());
  Component whole = a;
  whole.point = manifold.moved(a.point, step);
  whole.prior = ellipse_of(matrix_of(a.prior) + matrix_of(b.prior));
  if (whole.prior.minor < tuning::kNegligibleMisfit * whole.prior.major) whole.prior.minor = 0;
  return whole;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
