// The paper's Algorithm 1: fast marginal likelihood maximisation over 2×2 blocks.
#pragma once

#include "grid_posterior.hpp"
#include "report.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class PaperSearch {
 public:
  PaperSearch(const Plan& plan, const Moments& moments)
      : plan_(plan),
        moments_(moments),
        posterior_(plan, moments),
        bounds_(posterior_.forms.rows),
        order_(plan.most_blocks) {}

  /// `noise` is the given noise power in one real lane, or zero.
  void run(double noise, Report& report) {
    posterior_.start(std::max(noise > 0 ? noise : kNoiseShare * moments_.trace, +kLeastNoise));
    int iterations = 0;
    bool converged = false;
    while (!converged && iterations < plan_.options.max_iterations) {
      const Move move = best_move();
      converged = !(move.gain > 0);
      if (!converged) {
        const double change = apply(move);
        converged = change <= plan_.options.tolerance;
        ++iterations;
      }
      if (plan_.options.learn_noise && (converged || iterations % kNoisePeriod == 0)) {
        converged = !learn_noise() && converged;
      }
    }
    report.outcome.iterations = iterations;
    report.flag(Flag::not_converged, !converged);
    report.set_noise(posterior_.noise);
    write_blocks(report);
  }

  [[nodiscard]] PaperState state() const {
    const GridPosterior& p = posterior_;
    return {p.active,
            p.points.data(),
            {&p.priors[0].xx, 3},
            {p.sigma.data, p.sigma.stride},
            {p.filter.data, p.filter.stride},
            {p.table.data, p.table.stride},
            p.noise,
            p.cost,
            moments_.unit};
  }

 private:
  struct Move {
    Index point = 0;
    Sym2 prior;
    double gain = 0;  // In units of L/2 nats.
  };

  // 1/β = 0.01 ‖Y‖² / L.
  static constexpr double kNoiseShare = 0.01;
  // Against the data's mean. Below it the incremental updates lose their digits, and a grid of 0.1°
  // leaves more than this unexplained anyway.
  static constexpr double kLeastNoise = 1e-5;
  // Moves between noise updates, each of which costs as much as one move for every active block.
  static constexpr int kNoisePeriod = 8;

  /// The best prior for a block that now has `prior`, from its S and W with that prior in C.
  static Move move_for(Index point, Sym2 prior, Sym2 s, Sym2 w) {
    const Sym2 none{};
    if (!(growth(none - prior, s) > 0)) return {};
    // Without the block: S becomes (I - S P)⁻¹ S, and W becomes (I - S P)⁻¹ W (I - P S)⁻¹.
    const Sym2 s_without = damped(s, none - prior);
    const Vec2 first = s_without * Vec2{prior.xx, prior.xy};
    const Vec2 second = s_without * Vec2{prior.xy, prior.yy};
    const Vec2 top{1 + first.x, second.x};
    const Vec2 bottom{first.y, 1 + second.y};
    const Vec2 w_bottom = w * bottom;
    const Sym2 w_without{contract(w, outer(top)), top.x * w_bottom.x + top.y * w_bottom.y,
                         contract(w, outer(bottom))};
    const Sym2 best = Pencil(s_without, w_without).best_prior();
    const Sym2 change = best - prior;
    const double volume = contract(change, s) + determinant(change) * determinant(s);
    return {point, best, contract(damped(change, s), w) - std::log1p(volume)};
  }

  [[nodiscard]] Move move_from_table(Index point, Sym2 prior) const {
    const double beta = 1 / posterior_.noise;
    return move_for(point, prior, beta * Forms::s_at(posterior_.table, point),
                    beta * beta * Forms::w_at(posterior_.table, point));
  }

  /// The one add, delete or re-estimate that lowers the cost most. It leaves that block selected.
  Move best_move() {
    GridPosterior& p = posterior_;
    p.forms.bound_gains(bounds_.data(), p.table, p.noise, 1e-15 * plan_.paper->energy[0], 0);
    Move best;
    const auto consider = [&](Index point, Sym2 prior) {
      const Move move = move_from_table(point, prior);
      if (move.gain > best.gain) best = move;
      bounds_[point] = 0;
    };
    for (Index slot = 0; slot < p.active; ++slot) consider(p.points[slot], p.priors[slot]);
    if (p.active < plan_.most_blocks) {
      // The highest bound first, so that few others can beat its true gain.
      Index highest = 0;
      double most = 0;
      for (Index i = 0; i < plan_.paper->size; ++i) {
        if (bounds_[i] > most) most = bounds_[highest = i];
      }
      if (most > best.gain) consider(highest, {});
      for (Index i = 0; i < plan_.paper->size && most > best.gain; ++i) {
        if (bounds_[i] > best.gain) consider(i, {});
      }
    }
    if (!(best.gain > 0)) return best;
    p.select(best.point);
    return move_for(best.point, prior_at(best.point), p.s, p.w);
  }

  [[nodiscard]] Sym2 prior_at(Index point) const {
    const Index slot = posterior_.slot_of(point);
    return slot < posterior_.active ? posterior_.priors[slot] : Sym2{};
  }

  /// Returns the paper's ε = ‖γ_new - γ_old‖ / ‖γ_old‖.
  double apply(const Move& move) {
    double before = 0;
    for (Index slot = 0; slot < posterior_.active; ++slot) {
      before += trace(posterior_.priors[slot]) * trace(posterior_.priors[slot]);
    }
    const double change = std::abs(trace(move.prior - prior_at(move.point)));
    posterior_.set_prior(move.prior);
    return before > 0 ? change / std::sqrt(before) : kInfinity;
  }

  /// Whether the noise moved enough to matter.
  bool learn_noise() {
    constexpr double kSettled = 1e-3;
    constexpr int kMostRounds = 20;
    const double before = posterior_.noise;
    for (int i = 0; i < kMostRounds; ++i) {
      const double noise = std::max(posterior_.reestimated_noise(), +kLeastNoise);
      if (!(std::abs(noise - posterior_.noise) > kSettled * noise)) break;
      posterior_.set_noise(noise);
    }
    return posterior_.noise != before;
  }

  /// Neighbours on the grid share a source, so its shape is that of their sum.
  [[nodiscard]] bool shows_phase(Index slot) const {
    constexpr double kSameSource = 0.2;  // Radians of RMS phase.
    const GridPosterior& p = posterior_;
    const Grid& grid = plan_.paper->grid;
    Sym2 total;
    for (Index other = 0; other < p.active; ++other) {
      const Vec3 gap = grid.points[p.points[other]] - grid.points[p.points[slot]];
      if (length(gap) * plan_.manifold.sharpness < kSameSource) total = total + p.priors[other];
    }
    const Ellipse e = ellipse_of((plan_.paper->energy[p.points[slot]] / p.noise) * total);
    return has_phase(1 + e.major, 1 + e.minor, moments_.snapshots);
  }

  void write_blocks(Report& report) const {
    const GridPosterior& p = posterior_;
    const Grid& grid = plan_.paper->grid;
    for (Index slot = 0; slot < p.active; ++slot) order_[slot] = slot;
    insertion_sort(order_.data(), p.active,
                   [&](Index a, Index b) { return p.points[a] < p.points[b]; });
    for (Index i = 0; i < p.active; ++i) {
      const Index slot = order_[i];
      const Ellipse prior = ellipse_of(p.priors[slot]);
      const Sym2 moment = p.mean_moment(slot);
      Block block;
      block.doa_deg = grid.azimuths_deg[p.points[slot]];
      block.elevation_deg = plan_.options.elevation_deg.low;
      block.major_power = prior.major * moments_.unit;
      block.minor_power = std::max(prior.minor, 0.0) * moments_.unit;
      block.noncircular = shows_phase(slot);
      // The RMS stands in for the mean modulus until there are snapshots to measure that on.
      block.amplitude = 2 * std::sqrt(std::max(trace(moment), 0.0) * moments_.unit);
      block.doa_std_deg = block.elevation_std_deg = block.phase_std_rad = kNaN;
      // The major axis of the moment is half the angle of the sum of squares.
      report.add_block(block, ellipse_of(moment).axis, grid.turns[p.points[slot]],
                       p.filter.from(0, 2 * slot));
    }
  }

  const Plan& plan_;
  const Moments& moments_;
  GridPosterior posterior_;
  Buffer<double> bounds_;
  Buffer<Index> order_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
