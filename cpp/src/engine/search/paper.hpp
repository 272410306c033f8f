// The paper's Algorithm 1: fast marginal likelihood maximisation over 2×2 blocks.
#pragma once

#include "engine/model/grid_posterior.hpp"
#include "engine/model/phases.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class PaperSearch {
 public:
  struct Progress {
    int moves = 0;
    bool converged = false;
  };

  PaperSearch(const Plan& plan, Watch& watch)
      : plan_(plan),
        watch_(watch),
        posterior_(plan, watch),
        bounds_(posterior_.empty_table().rows()),
        hopeful_(plan.paper->panels) {}

  /// `measured_noise` is what the refined method finds, or zero. If `phased`, each block has one
  /// of the known phases. `scratch` is as large as R.
  Progress run(const WhitenedFrame& whitened, double measured_noise, bool phased,
               const View& scratch) {
    phased_ = phased;
    posterior_.start(whitened, first_noise(whitened, measured_noise), scratch);
    auto [moves, converged] = Progress{};
    while (!converged && moves < plan_.options.max_iterations && !watch_.has_stopped()) {
      // A late solve still gets a move for each source that was asked for.
      if (moves >= std::max<Index>(plan_.asked, 1) && watch_.is_late()) break;
      const Move move = best_move();
      converged = !(move.gain > 0);
      if (!converged) {
        const double change = apply(move);
        converged = change <= plan_.options.tolerance;
        ++moves;
      }
      if (plan_.options.learn_noise && (converged || moves % tuning::kPaperNoisePeriod == 0)) {
        converged = !learn_noise() && converged;
      }
    }
    return {moves, converged};
  }

  [[nodiscard]] const GridPosterior& posterior() const { return posterior_; }

 private:
  struct Move {
    Index point = 0;
    Sym2 prior;
    double gain = 0;  // In units of L/2 nats.
  };

  /// The given noise, or else the paper's rule, held above the noise that the data show.
  static double first_noise(const WhitenedFrame& whitened, double measured) {
    const double rule =
        std::max(tuning::kPaperNoiseShare * whitened.trace, tuning::kPaperNoiseMargin * measured);
    return std::max(whitened.given_noise > 0 ? whitened.given_noise : rule,
                    tuning::kPaperLeastNoise);
  }

  /// The best prior for a block that now has `prior`, from its S and W with that prior in C.
  [[nodiscard]] Move move_for(Index point, Sym2 prior, Sym2 s, Sym2 w) const {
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
    const Sym2 best = phased_ ? best_phased_prior(point, s_without, w_without)
                              : Pencil(s_without, w_without).best_prior();
    const Sym2 change = best - prior;
    const double volume = contract(change, s) + determinant(change) * determinant(s);
    return {point, best, contract(damped(change, s), w) - std::log1p(volume)};
  }

  /// A known phase leaves a block one column, whose λ is a plain ratio.
  [[nodiscard]] Sym2 best_phased_prior(Index point, Sym2 s, Sym2 w) const {
    const double* phases = plan_.options.phase_rad.data();
    Sym2 best;
    double highest = 1;
    for (std::size_t i = 0; i < plan_.options.phase_rad.size(); ++i) {
      const Sym2 along = outer(axis_of_phase(phases[i], plan_.paper->grid.turns.data()[point]));
      const double energy = contract(s, along);
      const double eigenvalue = contract(w, along) / energy;
      if (!(energy > 0 && eigenvalue > highest)) continue;
      highest = eigenvalue;
      best = ((eigenvalue - 1) / energy) * along;
    }
    return best;
  }

  [[nodiscard]] Move move_from_table(Index point, Sym2 prior) const {
    const double beta = 1 / posterior_.noise();
    const ConstView table = posterior_.screened().table();
    return move_for(point, prior, beta * Forms::s_at(table, point),
                    beta * beta * Forms::w_at(table, point));
  }

  /// The one add, delete or re-estimate that lowers the cost most. It leaves that block selected.
  Move best_move() {
    GridPosterior& p = posterior_;
    Index panels = 0;
    p.screen([&](Index first) {
      hopeful_[panels++] = first;
      write_gain_bounds(bounds_.segment(first, kPanel),
                        p.screened().table().middleRows(first, kPanel), p.noise(),
                        p.screened().ridge(), 0);
    });
    Move best;
    const auto consider = [&](Index point, Sym2 prior) {
      const Move move = move_from_table(point, prior);
      if (move.gain > best.gain) best = move;
      bounds_[point] = 0;
    };
    for (Index slot = 0; slot < p.active(); ++slot) consider(p.points()[slot], p.priors()[slot]);
    // The highest bound first, so that few others can beat its true gain.
    const Index highest = p.active() < plan_.most_blocks ? highest_bound(panels, best.gain) : -1;
    if (highest >= 0) {
      if (highest < plan_.paper->size) consider(highest, {});
      const bool others = highest_bound(panels, best.gain) >= 0;
      for (Index n = 0; n < panels && others; ++n) {
        for (Index i = hopeful_[n]; i < std::min(hopeful_[n] + kPanel, plan_.paper->size); ++i) {
          if (bounds_[i] > best.gain) consider(i, {});
        }
      }
    }
    if (!(best.gain > 0)) return best;
    p.select(best.point);
    return move_for(best.point, p.prior_at(best.point), p.selected_s(), p.selected_w());
  }

  /// The point with the highest bound in so many hopeful panels, or -1 if none is above `least`.
  [[nodiscard]] Index highest_bound(Index panels, double least) const {
    Pack most = least;
    Pack place = -1;
    for (Index n = 0; n < panels; ++n) {
      for (Index i = hopeful_[n]; i < hopeful_[n] + kPanel; i += kLanes) {
        const Pack bound = load(bounds_.data() + i);
        place = where_less(most, bound, Pack::lane_numbers() + i, place);
        most = where_less(most, bound, bound, most);
      }
    }
    return static_cast<Index>(largest_of(where_less(most, largest_of(most), -1, place)));
  }

  /// Returns the paper's ε = ‖γ_new - γ_old‖ / ‖γ_old‖.
  double apply(const Move& move) {
    double before = 0;
    for (Index slot = 0; slot < posterior_.active(); ++slot) {
      before += trace(posterior_.priors()[slot]) * trace(posterior_.priors()[slot]);
    }
    const double change = std::abs(trace(move.prior - posterior_.prior_at(move.point)));
    posterior_.set_prior(move.prior);
    return before > 0 ? change / std::sqrt(before) : kInfinity;
  }

  /// Whether the noise moved enough to matter.
  bool learn_noise() {
    const double before = posterior_.noise();
    for (int i = 0; i < tuning::kPaperNoiseRounds && !watch_.has_stopped(); ++i) {
      const double noise = std::max(posterior_.reestimated_noise(), tuning::kPaperLeastNoise);
      if (!(std::abs(noise - posterior_.noise()) > tuning::kPaperNoiseSettled * noise)) break;
      posterior_.set_noise(noise);
    }
    return posterior_.noise() != before;
  }

  const Plan& plan_;
  Watch& watch_;
  GridPosterior posterior_;
  Vector bounds_;
  Buffer<Index> hopeful_;  // The first point of each panel in which a block may gain.
  bool phased_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
