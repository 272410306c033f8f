#pragma once

#include "forms.hpp"
#include "posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A block that a model could take.
struct Candidate {
  Component component;
  double gain = 0;    ///< In nats, with only the noise refitted, less any charge for rank two.
  double level = 0;   ///< λ
  bool near = false;  ///< Within the beam of a source, where refitting both may gain much more.
};

/// Finds the best new block on the coarse grid, inside the region and outside it.
class Scan {
 public:
  Scan(const Plan& plan, const Posterior& posterior)
      : manifold_(plan.manifold),
        dictionary_(*plan.scan),
        posterior_(posterior),
        forms_(dictionary_, posterior.moments, posterior.most_active),
        empty_(forms_.rows, Forms::kColumns),
        table_(forms_.rows, Forms::kColumns),
        bounds_(forms_.rows),
        q_(posterior.moments.size, posterior.most_active),
        u_(posterior.moments.size, posterior.most_active),
        mixing_(posterior.most_active, 2 * posterior.most_active),
        zeros_(posterior.most_active) {}

  Candidate inside;
  Candidate outside;

  /// Call when the data are new.
  void start() const { forms_.start(empty_); }

  /// Follows R -= a bᵀ + b aᵀ.
  void follow(View a, View b, Index columns) const {
    forms_.downdate(empty_, empty_, a, b, zeros_.data(), columns);
  }

  /// Scans against the model that the posterior is at.
  void run() {
    const Posterior& p = posterior_;
    const View table = p.active > 0 ? remove_model() : View{empty_};
    const double energy = dictionary_.energy[0];
    const double ridge = energy * std::max(1e-9, 16 * kEpsilon * p.moments.live() / p.noise);
    forms_.bound_gains(bounds_.data(), table, p.noise, ridge,
                       2 * kRankCharge / p.moments.snapshots);
    Index best_inside = -1;
    Index best_outside = -1;
    double most_inside = 0;
    double most_outside = 0;
    const char* is_inside = dictionary_.grid.inside.data();
    for (Index i = 0; i < dictionary_.size; ++i) {
      if (is_inside[i] != 0 && bounds_[i] > most_inside) {
        most_inside = bounds_[best_inside = i];
      } else if (is_inside[i] == 0 && bounds_[i] > most_outside) {
        most_outside = bounds_[best_outside = i];
      }
    }
    // The search has no use for an outside block that is far behind.
    inside = best_inside < 0 ? Candidate{} : candidate_at(best_inside, table, ridge);
    outside =
        most_outside <= most_inside / 2 ? Candidate{} : candidate_at(best_outside, table, ridge);
    outside.component.inside = false;
  }

 private:
  // s C⁻¹ = I - Q D⁻¹ Qᵀ with Q = F Z, so W loses q uᵀ + u qᵀ for U = (RQ - Q D⁻¹ QᵀRQ / 2) D⁻¹.
  [[nodiscard]] View remove_model() const {
    const Posterior& p = posterior_;
    const Index n = p.moments.size;
    const Index r = p.active;
    const double* weights = p.cholesky.inverse_pivots();
    // Z D⁻¹ Zᵀ = Σ, so U = (RF - F Σ FᵀRF / 2) Z D⁻¹.
    const View weighted = mixing_;
    const View inner_part = mixing_.from(0, r);
    for (Index j = 0; j < r; ++j) scale(weighted.column(j), p.sigma_root.column(j), weights[j], r);
    multiply(inner_part, p.sigma, plain(p.data_products()), r, r, r);
    multiply(q_, p.basis, plain(inner_part), n, r, r);
    for (Index j = 0; j < r; ++j) {
      scale(q_.column(j), q_.column(j), -0.5, n);
      add_scaled(q_.column(j), p.applied().column(j), 1, n);
    }
    multiply(u_, q_, plain(weighted), n, r, r);
    multiply(q_, p.basis, plain(p.sigma_root), n, r, r);
    forms_.downdate(table_, empty_, q_, u_, weights, r);
    return table_;
  }

  [[nodiscard]] Candidate candidate_at(Index i, View table, double ridge) const {
    const Posterior& p = posterior_;
    const Sym2 s = Forms::s_at(table, i) + Sym2{ridge, 0, ridge};
    const Pencil pencil(s, (1 / p.noise) * Forms::w_at(table, i));
    Candidate c;
    if (!(pencil.first > 1)) return c;
    const double rank_gain = p.moments.snapshots / 2 * level_gain(pencil.second) - kRankCharge;
    c.component.point = peak_near(i);
    c.component.prior =
        ellipse_of(p.noise * (rank_gain > 0 ? pencil.best_prior() : pencil.rank_one_prior()));
    if (rank_gain <= 0 || c.component.prior.minor < 0) c.component.prior.minor = 0;
    double energy = pencil.first - 1;
    if (p.fixed_noise == 0) {  // The noise falls by what the block takes.
      const double rest = std::max(p.freedom - 1, 0.5);
      energy = -rest * std::log(std::max(1 - energy / rest, 1e-3));
      energy = std::max(energy, pencil.first - 1);
    }
    c.gain = p.moments.snapshots / 2 * (energy - std::log(pencil.first)) + std::max(rank_gain, 0.0);
    c.level = pencil.first;
    c.near = determinant(s) < determinant(Forms::s_at(empty_, i)) / 2;
    return c;
  }

  // The top of the parabola through a point of a one-dimensional grid and its neighbours.
  [[nodiscard]] Vec3 peak_near(Index i) const {
    const Grid& grid = dictionary_.grid;
    const Index last = dictionary_.size - 1;
    const Vec3 point = grid.points[i];
    if (manifold_.dimensions > 1 || (!grid.wraps && (i == 0 || i == last))) return point;
    const double before = bounds_[i == 0 ? last : i - 1];
    const double after = bounds_[i == last ? 0 : i + 1];
    const double bend = 2 * bounds_[i] - before - after;
    if (!(bend > std::abs(after - before))) return point;
    return manifold_.moved(point, grid.step * (after - before) / (2 * bend), 0);
  }

  const Manifold& manifold_;
  const Dictionary& dictionary_;
  const Posterior& posterior_;
  Forms forms_;
  Matrix empty_;  // The forms of the model with no sources.
  Matrix table_;
  Buffer<double> bounds_;
  Matrix q_;
  Matrix u_;
  Matrix mixing_;
  Buffer<double> zeros_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
