#pragma once

#include "engine/model/form_roots.hpp"
#include "engine/model/forms.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// S and W on the paper's grid, kept current only where a move could be the best.
///
/// A block gains only if its largest generalised eigenvalue λ is over 1, and a small move changes
/// every λ by little. So a panel of the grid that is well under 1 is left stale, with an upper
/// bound on its √λ that each move raises. It is recomputed before that bound passes 1. This is safe
/// screening: the moves are those that a scan of the whole grid would choose.
class GridForms {
 public:
  /// The posterior that the forms are of: s C⁻¹ = I - V Φᵀ.
  struct State {
    ConstView dictionary;
    ConstView filter;
    double noise;
  };

  GridForms(const Plan& plan, Watch& watch)
      : watch_(watch),
        panels_(plan.paper->panels),
        forms_(*plan.paper, plan.manifold.sensors, kPairsAtOnce, watch),
        empty_(forms_.rows(), Forms::kColumns),
        table_(forms_.rows(), Forms::kColumns),
        root_levels_(panels_),
        status_(panels_),
        q_(2 * plan.manifold.sensors, 2 * std::min(plan.manifold.sensors, plan.most_blocks)),
        u_(q_.rows(), q_.cols()),
        moment_(q_.cols(), q_.cols()),
        diagonal_(q_.rows()),
        ones_(kPairsAtOnce) {
    ones_.setOnes();
  }

  /// `scratch` is as large as the covariance.
  void start(const WhitenedFrame& whitened, const View& scratch) {
    whitened_ = whitened;
    forms_.start(empty_, whitened, scratch);
    ridge_ = 1e-15 * empty_(0, 0);
    forget();
  }

  /// After a change of C that is not of low rank.
  void forget() {
    for (Index p = 0; p < panels_; ++p) status_[p] = Status::stale;
    root_levels_.setConstant(kInfinity);
    last_rise_ = 0;
  }

  /// Follows a move in which C⁻¹ loses h K hᵀ, with S = hᵀC h and W = hᵀR h. The rest is as for
  /// `Forms::downdate`.
  void follow(Sym2 k, Sym2 s, Sym2 w, const View& q, const View& u,
              const ConstVectorView& weights) {
    forms_.downdate(table_, table_, *whitened_.whitener, q, u, weights,
                    [this](Index p) { return status_[p] == Status::current; });
    // √λ is the largest ‖R^½ C⁻¹b‖ / √(bᵀC⁻¹b) over the vectors b of a block. By the triangle
    // inequality the numerator rises by at most √tr(KWKS) times the denominator, whose square
    // keeps at least 1 - λmax(KS) of itself.
    const double shift = std::sqrt(std::abs(contract(sandwiched(k, w), s)));
    const double half = contract(k, s) / 2;
    const double lost =
        half + std::sqrt(std::max(half * half - determinant(k) * determinant(s), 0.0));
    const double stretch = 1 / std::sqrt(std::clamp(1 - lost, kEpsilon, 1.0));
    fill(root_levels_,
         [&](Index i, Index j) -> Pack { return stretch * (lanes(root_levels_, i, j) + shift); });
    last_rise_ = stretch * (1 + shift) - 1;
  }

  /// Makes the table current at the `active` points, and wherever else a block may gain. Calls
  /// `use(first)` with the first point of each panel in which one may.
  template <class Use>
  void screen(const State& state, const Index* active, Use use) {
    // Recomputing a panel costs about one update for each column of V, so it is left stale only
    // if it should stay so for that many moves.
    const double safe = 1 - last_rise_ * static_cast<double>(state.filter.cols());
    const auto holds_active = [&](Index p) {
      return std::any_of(active, active + state.filter.cols() / 2,
                         [p](Index point) { return point / kPanel == p; });
    };
    bool overdue = false;
    for (Index p = 0; p < panels_; ++p)
      overdue = overdue || (status_[p] == Status::stale && !(root_levels_[p] <= 1));
    if (overdue) recompute(state, safe);
    for (Index p = 0; p < panels_; ++p) {
      if (status_[p] == Status::stale) continue;
      root_levels_[p] = holds_active(p) ? kInfinity : std::sqrt(highest_level(p, state.noise));
      if (!(root_levels_[p] <= 1)) use(p * kPanel);
      if (root_levels_[p] <= safe) status_[p] = Status::stale;
    }
  }

  /// Makes the whole table current.
  void complete(const State& state) { recompute(state, -1); }

  /// With every active block in C; and with none.
  [[nodiscard]] ConstView table() const { return table_; }
  [[nodiscard]] ConstView empty_table() const { return empty_; }
  /// What is added to S, to drown its rounding errors.
  [[nodiscard]] double ridge() const { return ridge_; }

 private:
  enum class Status : char { stale, due, current };
  static constexpr Index kPairsAtOnce = 6;

  [[nodiscard]] double highest_level(Index panel, double noise) const {
    Pack highest = splat(0);
    for (const Roots& roots : roots_at(table_, panel * kPanel, ridge_))
      highest = larger(highest, (roots.middle + roots.radius) / roots.volume);
    return largest_of(highest) / noise;
  }

  /// Of every stale panel whose bound is over `safe`. With s C⁻¹ = I - Q Qᵀ, W loses q uᵀ + u qᵀ
  /// for U = RQ - Q QᵀRQ / 2.
  void recompute(const State& state, double safe) {
    for (Index p = 0; p < panels_; ++p) {
      if (status_[p] == Status::current || root_levels_[p] <= safe) continue;
      status_[p] = Status::due;
      fill(table_.middleRows(p * kPanel, kPanel),
           [&](Index i, Index j) -> Pack { return lanes(empty_, p * kPanel + i, j); });
    }
    const Index rank = factor(state);
    const View q = q_.leftCols(rank);
    const View u = u_.leftCols(rank);
    whitened_.apply(u, q);
    for (Index j = 0; j < rank && !watch_.stops_before(q.size()); ++j) {
      for (Index i = 0; i <= j; ++i) moment_(i, j) = moment_(j, i) = q.col(i).dot(u.col(j)) / 2;
    }
    multiply(u, q, moment_.topLeftCorner(rank, rank), Mode::subtract);
    for (Index first = 0; first < rank; first += kPairsAtOnce) {
      const Index pairs = std::min(kPairsAtOnce, rank - first);
      forms_.downdate(table_, table_, *whitened_.whitener, q_.middleCols(first, pairs),
                      u_.middleCols(first, pairs), {ones_.data(), pairs},
                      [this](Index p) { return status_[p] == Status::due; });
    }
    for (Index p = 0; p < panels_; ++p) {
      if (status_[p] == Status::due) status_[p] = Status::current;
    }
  }

  /// Writes Q with Q Qᵀ = V Φᵀ, by pivoted Cholesky, and returns its rank. The eigenvalues lie
  /// between 0 and 1, so rounding has a fixed size.
  Index factor(const State& state) {
    const auto& [v, phi, noise] = state;
    fill(diagonal_, [&](Index i, Index /*j*/) {
      Pack sum = splat(0);
      for (Index k = 0; k < state.filter.cols(); ++k)
        sum += lanes(state.dictionary, i, k) * lanes(state.filter, i, k);
      return sum;
    });
    const Index most = std::min(v.rows(), v.cols());
    for (Index rank = 0; rank < most; ++rank) {
      Index pivot = 0;
      const double height = diagonal_.maxCoeff(&pivot);
      if (!(height > tuning::kPaperRounding) || watch_.stops_before(2 * v.size())) return rank;
      View column = q_.middleCols(rank, 1);
      multiply(column, v, phi.middleRows(pivot, 1).transpose());
      multiply(column, q_.leftCols(rank), q_.block(pivot, 0, 1, rank).transpose(), Mode::subtract);
      column *= 1 / std::sqrt(height);
      for (Index i = 0; i < column.rows(); i += kLanes)
        lanes(diagonal_, i, 0) -= square(lanes(column, i, 0));
    }
    return most;
  }

  Watch& watch_;
  Index panels_;
  WhitenedFrame whitened_;
  Forms forms_;
  Matrix empty_;
  Matrix table_;
  Vector root_levels_;  // For each panel, an upper bound on √λ.
  Buffer<Status> status_;
  Matrix q_;
  Matrix u_;
  Matrix moment_;
  Vector diagonal_;
  Vector ones_;
  double ridge_ = 0;
  double last_rise_ = 0;  // What the last move added to a bound of 1.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
