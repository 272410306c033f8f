#pragma once

#include "engine/model/grid_forms.hpp"
#include "engine/model/steering.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The posterior over blocks of the paper's grid. Changing one block's prior is a rank-two change
/// of C, so Σ, μ and every block's U and Q follow it without an inverse being recomputed.
///
/// μ is kept as the filter Φ = C⁻¹VΓ, with μ = ΦᵀY, so that no move depends on L. Each active block
/// has a slot, and two columns in each matrix.
class GridPosterior {
 public:
  GridPosterior(const Plan& plan, Watch& watch)
      : grid_(plan.paper->grid),
        steering_(plan.manifold),
        forms_(plan, watch),
        points_(plan.most_blocks),
        priors_(plan.most_blocks),
        sigma_(2 * plan.most_blocks, 2 * plan.most_blocks),
        filter_(2 * plan.manifold.sensors, 2 * plan.most_blocks),
        dictionary_(filter_.rows(), filter_.cols()),
        vectors_(filter_.rows(), 12),
        means_(filter_.cols(), 4),
        applied_filter_(filter_.rows(), filter_.cols()) {}

  /// With no block active. `scratch` is as large as the covariance.
  void start(const WhitenedFrame& whitened, double noise, const View& scratch) {
    whitened_ = whitened;
    forms_.start(whitened, scratch);
    active_ = 0;
    set_noise(noise);
  }

  /// The noise is no low-rank change, so this adds the active blocks again, one by one.
  void set_noise(double value) {
    noise_ = value;
    cost_ = whitened_.snapshots / 2 * (whitened_.live * std::log(value) + whitened_.trace / value);
    forms_.forget();
    const Index count = active_;
    active_ = 0;
    for (Index slot = 0; slot < count; ++slot) {
      const Sym2 prior = priors_[slot];
      select(points_[slot]);
      set_prior(prior);
    }
  }

  /// Chooses the block for `set_prior`, and finds its S and W afresh, free of the table's rounding.
  void select(Index point) {
    point_ = point;
    steering_.lay(block(), grid_.points[point], {1, 0}, 0, 1);
    whitened_.whitener->whiten_steering(block());
    apply_inverse(solved(), block(), means_.topLeftCorner(2 * active_, 2));
    whitened_.apply(applied(), solved());
    s_ = pair_products(block(), solved());
    w_ = pair_products(solved(), applied());
  }

  /// Adds, re-estimates or, with a prior of zero, deletes the selected block.
  void set_prior(Sym2 prior) {
    const Index slot = slot_of(point_);
    if (slot == active_) open_slot();
    const Sym2 change = prior - priors_[slot];
    const Sym2 k = damped(change, s_);  // C⁻¹ loses h K hᵀ, with h = C⁻¹B.
    cost_ += whitened_.snapshots / 2 * (std::log(growth(change, s_)) - contract(k, w_));
    update_table(k);
    update_posterior(slot, k);
    priors_[slot] = prior;
    if (trace(prior) == 0) close_slot(slot);
  }

  /// Calls `use(first)` with the first point of each panel in which a new block may gain.
  template <class Use>
  void screen(Use use) {
    forms_.screen(state(), points_.data(), use);
  }
  /// After `screen`, they are current in those panels and at the active points.
  [[nodiscard]] const GridForms& screened() const { return forms_; }

  [[nodiscard]] const WhitenedFrame& whitened() const { return whitened_; }
  [[nodiscard]] Index active() const { return active_; }
  [[nodiscard]] const Buffer<Index>& points() const { return points_; }
  /// P, the real form of the paper's γG.
  [[nodiscard]] const Buffer<Sym2>& priors() const { return priors_; }
  [[nodiscard]] ConstView sigma() const { return sigma_.topLeftCorner(2 * active_, 2 * active_); }
  [[nodiscard]] ConstView filter() const { return filter_.leftCols(2 * active_); }
  /// S and W of every point, with every active block in C; and with none.
  [[nodiscard]] ConstView table() const {
    forms_.complete(state());
    return forms_.table();
  }
  [[nodiscard]] ConstView empty_table() const { return forms_.empty_table(); }
  [[nodiscard]] Sym2 selected_s() const { return s_; }
  [[nodiscard]] Sym2 selected_w() const { return w_; }
  /// s = 1 / 2β
  [[nodiscard]] double noise() const { return noise_; }
  [[nodiscard]] double cost() const { return cost_; }

  /// Zero if the point is not active.
  [[nodiscard]] Sym2 prior_at(Index point) const {
    const Index slot = slot_of(point);
    return slot < active_ ? priors_[slot] : Sym2{};
  }

  /// The noise update: (‖Y - Vμ‖² + L tr ΣVᵀV) / (2M L), in which Σ Vᵀ = s Φᵀ.
  [[nodiscard]] double reestimated_noise() const {
    const ConstView v = dictionary_.leftCols(2 * active_);
    const View applied = applied_filter_.leftCols(v.cols());
    View moment = means_.topLeftCorner(v.cols(), 1);
    View fitted = vectors_.leftCols(1);
    whitened_.apply(applied, filter());
    double energy = whitened_.trace;
    for (Index j = 0; j < v.cols(); ++j) {
      for (Index i = 0; i < v.cols(); ++i) moment(i, 0) = filter_.col(i).dot(applied.col(j));
      multiply(fitted, v, moment);
      fitted.col(0) -= 2.0 * applied.col(j);
      fitted.col(0) += noise_ * filter_.col(j);
      energy += v.col(j).dot(fitted.col(0));
    }
    return energy / whitened_.live;
  }

  /// The second moment of an active block's posterior mean.
  [[nodiscard]] Sym2 mean_moment(Index slot) const {
    const ConstView own = filter_.middleCols(2 * slot, 2);
    whitened_.apply(applied_filter_.leftCols(2), own);
    return pair_products(own, applied_filter_.leftCols(2));
  }

 private:
  [[nodiscard]] View pair(Index i) { return vectors_.middleCols(2 * i, 2); }
  [[nodiscard]] View block() { return pair(0); }    // B
  [[nodiscard]] View solved() { return pair(1); }   // h
  [[nodiscard]] View applied() { return pair(2); }  // R h

  [[nodiscard]] GridForms::State state() const {
    return {dictionary_.leftCols(2 * active_), filter(), noise_};
  }

  [[nodiscard]] Index slot_of(Index point) const {
    Index slot = 0;
    while (slot < active_ && points_[slot] != point) ++slot;
    return slot;
  }

  /// out = C⁻¹x = (x - V Φᵀx) / s; `means` gets Φᵀx.
  void apply_inverse(View out, const ConstView& x, View means) const {
    const ConstView phi = filter();
    for (Index k = 0; k < phi.cols(); ++k) {
      for (Index j = 0; j < 2; ++j) means(k, j) = phi.col(k).dot(x.col(j));
    }
    multiply(out, dictionary_.leftCols(2 * active_), means);
    const double beta = 1 / noise_;
    fill(out, [&](Index i, Index j) -> Pack { return beta * (lanes(x, i, j) - lanes(out, i, j)); });
  }

  // For each eigenpair (κ, e) of K: Q = h e, and U = κ (C⁻¹R h - h K W / 2) e.
  void update_table(Sym2 k) {
    View twice_solved = pair(3);
    View q = pair(4);
    View u = pair(5);
    apply_inverse(twice_solved, applied(), means_.block(0, 2, 2 * active_, 2));
    const Ellipse e = ellipse_of(k);
    const std::array<double, 2> weights = {noise_ * e.major, noise_ * e.minor};
    const Mat2 axes = rotation(e.axis);
    const Mat2 scaled = noise_ * axes * dense({weights[0], 0, weights[1]});
    const Mat2 back = 0.5 * dense(k) * dense(w_) * scaled;
    multiply(q, solved(), axes.view());
    multiply(u, twice_solved, scaled.view());
    multiply(u, solved(), back.view(), Mode::subtract);
    forms_.follow(k, s_, w_, q, u, {weights.data(), 2});
  }

  // With J = E - ΦᵀB, where E picks the block: Σ += J K Jᵀ, and Φ += h K Jᵀ. `select` left ΦᵀB.
  void update_posterior(Index slot, Sym2 k) {
    const Index size = 2 * active_;
    const View minus_j = means_.topLeftCorner(size, 2);
    const View minus_jk = means_.block(0, 2, size, 2);
    add_to(minus_j, 2 * slot, 0, {-1, 0, -1});
    multiply(minus_jk, minus_j, dense(k).view());
    multiply(sigma_.topLeftCorner(size, size), minus_j, minus_jk.transpose(), Mode::add);
    multiply(filter_.leftCols(size), solved(), minus_jk.transpose(), Mode::subtract);
  }

  void open_slot() {
    points_[active_] = point_;
    priors_[active_] = {};
    const Index first = 2 * active_++;
    dictionary_.middleCols(first, 2) = block();
    filter_.middleCols(first, 2).setZero();
    sigma_.block(first, 0, 2, first + 2).setZero();
    sigma_.block(0, first, first, 2).setZero();
    means_.block(first, 0, 2, 2).setZero();
  }

  /// The last slot takes its place.
  void close_slot(Index slot) {
    View sigma = sigma_.topLeftCorner(2 * active_, 2 * active_);
    const Index last = --active_;
    points_[slot] = points_[last];
    priors_[slot] = priors_[last];
    dictionary_.middleCols(2 * slot, 2) = dictionary_.middleCols(2 * last, 2);
    filter_.middleCols(2 * slot, 2) = filter_.middleCols(2 * last, 2);
    sigma.middleCols(2 * slot, 2) = sigma.middleCols(2 * last, 2);
    sigma.middleRows(2 * slot, 2) = sigma.middleRows(2 * last, 2);
  }

  const Grid& grid_;
  WhitenedFrame whitened_;
  Steering steering_;
  mutable GridForms forms_;  // Worked out where they are asked for.
  Buffer<Index> points_;
  Buffer<Sym2> priors_;
  Matrix sigma_;
  Matrix filter_;
  Matrix dictionary_;  // The active columns of V.
  mutable Matrix vectors_;
  mutable Matrix means_;
  mutable Matrix applied_filter_;
  Index active_ = 0;
  Index point_ = 0;
  Sym2 s_;
  Sym2 w_;
  double noise_ = 0;
  double cost_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
