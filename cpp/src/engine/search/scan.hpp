#pragma once

#include <utility>

#include "engine/model/form_roots.hpp"
#include "engine/model/forms.hpp"
#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A block that a model could take.
struct Proposal {
  Component component;
  double gain = 0;        ///< In nats, with only the noise refitted, less any penalty for rank two.
  double eigenvalue = 0;  ///< λ
};

struct Proposals {
  Proposal inside;
  Proposal outside;
};

/// Finds the best new block on the coarse grid, inside the region and outside it.
class Scan {
 public:
  Scan(const Plan& plan, const Posterior& posterior, Watch& watch)
      : manifold_(plan.manifold),
        dictionary_(*plan.scan),
        forms_(dictionary_, manifold_.sensors, 2 * posterior.most_active(), watch),
        empty_(forms_.rows(), Forms::kColumns),
        table_(forms_.rows(), Forms::kColumns),
        bounds_(forms_.rows()),
        q_(2 * manifold_.sensors, 2 * posterior.most_active()),
        u_(q_.rows(), q_.cols()),
        weights_(q_.cols()),
        mixing_(posterior.most_active(), posterior.most_active()) {}

  /// Call when the covariance is new. `scratch` is as large as that.
  void start(const WhitenedFrame& whitened, const View& scratch) {
    if (whitened.covariance == covariance_ && whitened.covariance->stamp() == stamp_) return;
    covariance_ = whitened.covariance;
    stamp_ = covariance_->stamp();
    if (forms_.start(empty_, whitened, scratch)) energy_ = empty_.col(0).maxCoeff();
  }

  /// Scans against a fit which is no larger than the constructor's.
  Proposals run(const Fitted& fit) {
    const ConstView table = forms_against(fit);
    bound_gains(table, *fit.whitened, fit.noise);
    const auto [inside, outside] = best_points();
    Proposals best;
    if (inside >= 0) best.inside = proposal_at(inside, table);
    if (outside >= 0) best.outside = proposal_at(outside, table);
    best.outside.component.inside = false;
    return best;
  }

  /// Whether `run` would propose a block with more than this gain, inside the region or outside it,
  /// or with this eigenvalue. It builds no block.
  bool shows_more(const Fitted& fit, double inside_gain, double outside_gain, double eigenvalue) {
    const ConstView table = forms_against(fit);
    const double half = fit.whitened->snapshots / 2;
    const double gain = std::min(inside_gain, outside_gain) / half;
    const double first = fit.noise * std::min(safe_eigenvalue(gain), eigenvalue);
    const double second = fit.noise * (1 + excess_at(tuning::kRankPenalty / half));
    if (roots_stay_under(table.topRows(dictionary_.size), ridge_at(*fit.whitened, fit.noise), first,
                         second))
      return false;
    bound_gains(table, *fit.whitened, fit.noise);
    const auto [inside, outside] = best_points();
    const auto exceeds = [&](Index i, double needed) {
      if (i < 0) return false;
      const Pencil pencil = pencil_at(i, table, fit.noise);
      return pencil.first > 1 && (pencil.first >= eigenvalue || gain_of(pencil) > needed);
    };
    return exceeds(inside, inside_gain) || exceeds(outside, outside_gain);
  }

  /// On a curve: adds to `model` a block at each tall peak of the scan with no sources. False, with
  /// none added, unless there are at most `most`, all in the region, that each gain `least`.
  bool add_tall_peaks(const WhitenedFrame& whitened, double noise, Model& model, Index most,
                      double least) {
    const double tall = tuning::kTallPeak * bound_gains(empty_, whitened, noise);
    const Grid& grid = dictionary_.grid;
    const Index size = dictionary_.size;
    const double* bounds = bounds_.data();
    const auto height = [&](Index i) {
      if (0 <= i && i < size) return bounds[i];
      return grid.wraps ? bounds[i < 0 ? size - 1 : 0] : 0;
    };
    const char* is_inside = grid.inside.data();
    std::array<Index, tuning::kMostSeeds> peaks;
    Index count = 0;
    for (Index i = 0; i < size; ++i) {
      if (!(bounds[i] > tall && bounds[i] > height(i - 1) && bounds[i] >= height(i + 1))) continue;
      const bool clear = whitened.snapshots / 2 * bounds_[i] > least;
      if (!clear || is_inside[i] == 0 || count == std::min(most, tuning::kMostSeeds)) return false;
      peaks[count++] = i;
    }
    for (Index k = 0; k < count; ++k) {
      const Pencil pencil = pencil_at(peaks[k], empty_, noise);
      model.emplace(
          [&] { return block_at(peaks[k], pencil, noise, rank_gain(pencil, whitened) > 0); });
    }
    return count > 0;
  }

  /// After `run`: adds to `model` up to `most` blocks in the region, at the highest peaks that are
  /// a beam and a half apart. They are all nearly as high as the first, so none is its sidelobe.
  void add_highest_peaks(const Fitted& fit, Model& model, Index most) {
    p_ = &fit;
    const Point* points = dictionary_.grid.points.data();
    const char* is_inside = dictionary_.grid.inside.data();
    for (Index i = 0; i < dictionary_.size; ++i) bounds_[i] *= is_inside[i] != 0 ? 1 : 0;
    double least = 0;
    for (Index added = 0; added < most; ++added) {
      Index best = 0;
      for (Index i = 1; i < dictionary_.size; ++i) best = bounds_[i] > bounds_[best] ? i : best;
      if (!(bounds_[best] > least)) return;
      least = std::max(least, tuning::kPeerPeak * bounds_[best]);
      const Proposal block = proposal_at(best, table_);
      if (!(block.eigenvalue > 1)) return;
      model.add(block.component);
      for (Index i = 0; i < dictionary_.size; ++i) {
        if (manifold_.separation(points[i], points[best]) < tuning::kPeakSpacing) bounds_[i] = 0;
      }
    }
  }

  /// The squared correlation of each point's block with a whitened column. It lasts until the next
  /// call of any member.
  VectorView overlaps(const WhitenedFrame& whitened, const ConstView& column) {
    const double scale = 2 / column.squaredNorm();
    q_.leftCols(1) = column;
    forms_.write_beam_powers(bounds_, *whitened.whitener, q_.leftCols(1));
    for (Index i = 0; i < bounds_.size(); i += kLanes)
      lanes(bounds_, i, 0) *=
          scale / larger(lanes(empty_, i, 0) + lanes(empty_, i, 2), kEpsilon * energy_);
    return bounds_.head(dictionary_.size);
  }

 private:
  /// The x = λ - 1 at which the bound x² / (x + 2) has this value.
  static double excess_at(double bound) { return bound / 2 + std::sqrt(bound * (bound / 4 + 2)); }

  /// A λ up to which a block of rank one gains less than this, in units of L/2 nats. The fall of
  /// the noise adds under x² / 2(rest - x) to the bound.
  [[nodiscard]] double safe_eigenvalue(double gain) const {
    const double x = excess_at(gain);
    const double bound = gain - x * x / (2 * (p_->freedom - 1 - x));
    return x < p_->freedom - 1 && bound > 0 ? 1 + excess_at(bound) : 1;
  }

  [[nodiscard]] double ridge_at(const WhitenedFrame& whitened, double noise) const {
    const double rounding = 16 * kEpsilon * whitened.live / noise;
    return energy_ * std::max(tuning::kNoiseFloor, rounding);
  }

  /// The points with the highest bounds, inside the region and outside it; or -1. The search has no
  /// use for an outside one that is far behind.
  [[nodiscard]] std::pair<Index, Index> best_points() const {
    const char* is_inside = dictionary_.grid.inside.data();
    const double* bounds = bounds_.data();
    std::array<double, 2> most = {0, 0};
    std::array<Index, 2> best = {-1, -1};
    for (Index i = 0, size = dictionary_.size; i < size; ++i) {
      // Noise decides these comparisons, so they are written not to branch.
      const double within = is_inside[i] != 0 ? bounds[i] : 0;
      const double beyond = bounds[i] - within;
      best = {within > most[0] ? i : best[0], beyond > most[1] ? i : best[1]};
      most = {std::max(most[0], within), std::max(most[1], beyond)};
    }
    return {best[0], tuning::kOutsideLead * most[1] > most[0] ? best[1] : -1};
  }

  /// Returns the highest.
  double bound_gains(const ConstView& table, const WhitenedFrame& whitened, double noise) {
    ridge_ = ridge_at(whitened, noise);
    return write_gain_bounds(bounds_, table, noise, ridge_,
                             2 * tuning::kRankPenalty / whitened.snapshots);
  }

  // s C⁻¹ = I - Q D⁻¹ Qᵀ with Q = F Z, so W loses q uᵀ + u qᵀ for U = (RF - F Σ FᵀRF / 2) Z D⁻¹.
  // Array error that is removed from R has the same form, and leaves S alone.
  ConstView forms_against(const Fitted& fit) {
    p_ = &fit;
    const Index r = p_->active();
    const ArrayError* error = p_->whitened->removed;
    const Index pairs = r + (error == nullptr ? 0 : error->columns());
    if (pairs == 0) return empty_;
    View q = q_.leftCols(r);
    View mixing = mixing_.topLeftCorner(r, r);
    const ConstView applied = p_->applied;
    const ConstView root = p_->sigma_root;
    for (Index j = 0; j < r; ++j) weights_[j] = p_->sigma_weights[j];
    multiply(mixing, p_->sigma, p_->beam_moment);
    multiply(q, p_->f, mixing);
    fill(q, [&](Index i, Index j) -> Pack { return lanes(applied, i, j) - 0.5 * lanes(q, i, j); });
    fill(mixing, [&](Index i, Index j) -> Pack { return weights_[j] * lanes(root, i, j); });
    multiply(u_.leftCols(r), q, mixing);
    multiply(q, p_->f, root);
    if (error != nullptr) {
      q_.middleCols(r, pairs - r) = error->a();
      u_.middleCols(r, pairs - r) = error->b();
      weights_.segment(r, pairs - r).setZero();
    }
    forms_.downdate(table_, empty_, *p_->whitened->whitener, q_.leftCols(pairs), u_.leftCols(pairs),
                    weights_.head(pairs));
    return table_;
  }

  [[nodiscard]] Pencil pencil_at(Index i, const ConstView& table, double noise) const {
    const Sym2 s = Forms::s_at(table, i) + Sym2{ridge_, 0, ridge_};
    const Sym2 w = (1 / noise) * Forms::w_at(table, i);
    return s.xy == 0 && s.xx == s.yy && s.xx > 0 ? Pencil(s.xx, w) : Pencil(s, w);
  }

  /// What a second eigenvalue gains beyond its penalty, or zero.
  static double rank_gain(const Pencil& pencil, const WhitenedFrame& whitened) {
    const double half = whitened.snapshots / 2;
    if (!may_gain(pencil.second, half, tuning::kRankPenalty)) return 0;
    return std::max(half * eigenvalue_gain(pencil.second) - tuning::kRankPenalty, 0.0);
  }

  [[nodiscard]] Component block_at(Index i, const Pencil& pencil, double noise,
                                   bool rank_two) const {
    const Ellipse prior = rank_two ? ellipse_of(pencil.best_prior()) : pencil.rank_one_prior();
    return {peak_near(i), {noise * prior.major, noise * std::max(prior.minor, 0.0), prior.axis}};
  }

  [[nodiscard]] double gain_of(const Pencil& pencil) const {
    const WhitenedFrame& whitened = *p_->whitened;
    double energy = pencil.first - 1;
    if (whitened.given_noise == 0) {  // The noise falls by what the block takes.
      const double rest = std::max(p_->freedom - 1, 0.5);
      energy = std::max(energy, -rest * std::log(std::max(1 - energy / rest, tuning::kLeastLeft)));
    }
    return whitened.snapshots / 2 * (energy - std::log(pencil.first)) + rank_gain(pencil, whitened);
  }

  [[nodiscard]] Proposal proposal_at(Index i, const ConstView& table) const {
    const Pencil pencil = pencil_at(i, table, p_->noise);
    if (!(pencil.first > 1)) return {};
    const bool rank_two = rank_gain(pencil, *p_->whitened) > 0;
    return {block_at(i, pencil, p_->noise, rank_two), gain_of(pencil), pencil.first};
  }

  // The top of the parabola through a point of a one-dimensional grid and its neighbours.
  [[nodiscard]] Point peak_near(Index i) const {
    const Grid& grid = dictionary_.grid;
    const Index last = dictionary_.size - 1;
    const Point point = grid.points[i];
    if (manifold_.coordinates > 1 || (!grid.wraps && (i == 0 || i == last))) return point;
    const double before = bounds_[i == 0 ? last : i - 1];
    const double after = bounds_[i == last ? 0 : i + 1];
    const double curvature = 2 * bounds_[i] - before - after;
    if (!(curvature > std::abs(after - before))) return point;
    return manifold_.moved(point, {grid.step * (after - before) / (2 * curvature)});
  }

  const Manifold& manifold_;
  const Dictionary& dictionary_;
  const Fitted* p_ = nullptr;
  const Covariance* covariance_ = nullptr;  // That `empty_` is of, at this stamp.
  std::uint64_t stamp_ = 0;
  Forms forms_;
  Matrix empty_;  // The forms of the model with no sources.
  Matrix table_;
  Vector bounds_;
  Matrix q_;
  Matrix u_;
  Vector weights_;
  Matrix mixing_;
  double ridge_ = 0;
  double energy_ = 0;  // The largest of the whitened steering vectors.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
