// Between one rank-two block and two close rank-one blocks.
#pragma once

#include "posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

struct Split {
  Index component = -1;
  double gain = 0;  ///< In nats, by the quadratic model.
  std::array<Component, 2> parts;
};

/// Two sources with priors w wᵀ, moved by small δ, change C by B′ΔBᵀ + BΔB′ᵀ with Δ = Σ δ w wᵀ. A
/// Newton step estimates Δ, and its eigenvectors against P give each w and δ.
inline Split split_of(const Model& model, Index k, const Posterior& p, const Manifold& manifold) {
  // The parts start at least this far apart, and at most this far, in radians of RMS phase.
  constexpr double kLeastShift = 0.01;
  constexpr double kMostShift = 0.5;
  const Component& whole = model[k];
  const auto [u, v, slopes] = p.columns[k];
  const Vec2 size{std::sqrt(whole.prior.major), std::sqrt(whole.prior.minor)};
  Split split;
  split.component = k;
  std::array<Sym2, 2> shifts{};  // P^(-1/2) Δ P^(-1/2), for each dimension.
  Vec2 direction{1, 0};
  double most = -1;
  for (int d = 0; d < p.dimensions; ++d) {
    const Index du = slopes + 2 * Index{d};
    const Index dv = du + 1;
    const Sym2 descent{p.excess(du, u), p.excess(du, v) + p.excess(dv, u), p.excess(dv, v)};
    const auto newton = [](double slope, double curvature) {
      return curvature > 0 ? slope / curvature : 0;
    };
    const Sym2 step{newton(descent.xx, p.s(du, du) * p.s(u, u)),
                    newton(descent.xy, p.s(du, du) * p.s(v, v) + p.s(dv, dv) * p.s(u, u)),
                    newton(descent.yy, p.s(dv, dv) * p.s(v, v))};
    const double gain = p.moments.snapshots / 2 *
                        (step.xx * descent.xx + step.xy * descent.xy + step.yy * descent.yy);
    shifts[d] = {step.xx / whole.prior.major, step.xy / (size.x * size.y),
                 step.yy / whole.prior.minor};
    split.gain += gain;
    if (gain > most) direction = ellipse_of(shifts[d]).axis;
    most = std::max(most, gain);
  }
  for (int i = 0; i < 2; ++i) {
    const Vec2 w{size.x * direction.x, size.y * direction.y};
    const auto shift = [&](int d) {
      const double nudge = d > 0 ? 0 : (0.5 - i) * kLeastShift;
      const double phase = contract(shifts[d], outer(direction)) * manifold.sharpness + nudge;
      return std::clamp(phase, -kMostShift, +kMostShift) / manifold.sharpness;
    };
    split.parts[i] = {manifold.moved(whole.point, shift(0), shift(1)),
                      {norm2(w), 0, turned(whole.prior.axis, unit(w))},
                      whole.inside};
    direction = quarter_turn(direction);
  }
  if (split.parts[0].power() < split.parts[1].power())
    split.parts = {split.parts[1], split.parts[0]};
  return split;
}

inline Component merged(const Component& a, const Component& b, const Manifold& manifold) {
  const Vec3 gap = (b.power() / (a.power() + b.power())) * (b.point - a.point);
  Component whole = a;
  whole.point =
      manifold.moved(a.point, dot(gap, manifold.tangent(a.point, 0)),
                     manifold.dimensions > 1 ? dot(gap, manifold.tangent(a.point, 1)) : 0);
  whole.prior = ellipse_of(matrix_of(a.prior) + matrix_of(b.prior));
  if (whole.prior.minor < 1e-6 * whole.prior.major) whole.prior.minor = 0;
  return whole;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
