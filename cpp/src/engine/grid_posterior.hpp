#pragma once

#include "forms.hpp"
#include "steering.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The posterior over blocks of the paper's grid. Changing one block's prior is a rank-two change
/// of C, so Σ, μ and every block's U and Q follow it without an inverse being recomputed.
///
/// μ is kept as the filter Φ = C⁻¹VΓ, with μ = ΦᵀY, so that no move depends on L.
class GridPosterior {
 public:
  GridPosterior(const Plan& plan, const Moments& moments)
      : forms(*plan.paper, moments, 2),
        table(forms.rows, Forms::kColumns),
        points(plan.most_blocks),
        priors(plan.most_blocks),
        sigma(2 * plan.most_blocks, 2 * plan.most_blocks),
        filter(moments.size, 2 * plan.most_blocks),
        dictionary(moments.size, 2 * plan.most_blocks),
        grid_(plan.paper->grid),
        moments_(moments),
        steering_(plan.manifold, moments.mask.data()),
        empty_(forms.rows, Forms::kColumns),
        vectors_(moments.size, kVectorColumns),
        weights_(2 * plan.most_blocks, 4),
        scratch_(moments.size, 2 * plan.most_blocks) {}

  Forms forms;
  Matrix table;  ///< S and W, with every active block in C.
  Index active = 0;
  Buffer<Index> points;
  Buffer<Sym2> priors;  ///< P, the real form of the paper's γG.
  Matrix sigma;
  Matrix filter;
  Matrix dictionary;  ///< The active columns of V.
  double noise = 0;   ///< s = 1 / 2β
  double cost = 0;

  void start(double initial_noise) {
    forms.start(empty_);
    active = 0;
    set_noise(initial_noise);
  }

  /// The noise is no low-rank change, so this adds the active blocks again, one by one.
  void set_noise(double value) {
    noise = value;
    cost = moments_.snapshots / 2 * (moments_.live() * std::log(noise) + moments_.trace / noise);
    for (Index c = 0; c < Forms::kColumns; ++c)
      scale(table.column(c), empty_.column(c), 1, forms.rows);
    const Index count = active;
    active = 0;
    for (Index slot = 0; slot < count; ++slot) {
      const Sym2 prior = priors[slot];
      select(points[slot]);
      set_prior(prior);
    }
  }

  [[nodiscard]] Index slot_of(Index point) const {
    Index slot = 0;
    while (slot < active && points[slot] != point) ++slot;
    return slot;
  }

  /// Chooses the block for `set_prior`, and finds its S and W afresh, free of the table's rounding.
  void select(Index point) {
    const Index n = moments_.size;
    point_ = point;
    steering_.columns(grid_.points[point], {1, 0}, block().column(0), block().column(1));
    apply_inverse(solved(), block(), weights_);
    moments_.apply(applied(), solved(), 2);
    s = pair_products(block(), solved(), n);
    w = pair_products(solved(), applied(), n);
  }

  Sym2 s;
  Sym2 w;

  /// Adds, re-estimates or, with a prior of zero, deletes the selected block.
  void set_prior(Sym2 prior) {
    const Index slot = slot_of(point_);
    if (slot == active) open_slot();
    const Sym2 change = prior - priors[slot];
    const Sym2 k = damped(change, s);  // C⁻¹ loses h K hᵀ, with h = C⁻¹B.
    cost += moments_.snapshots / 2 * (std::log(growth(change, s)) - contract(k, w));
    update_table(k);
    update_posterior(slot, k);
    priors[slot] = prior;
    if (trace(prior) == 0) close_slot(slot);
  }

  /// The noise update: (‖Y - Vμ‖² + L tr ΣVᵀV) / (2M L).
  [[nodiscard]] double reestimated_noise() const {
    const Index n = moments_.size;
    const View fitted = vectors_;
    double energy = moments_.trace;
    moments_.apply(scratch_, filter, 2 * active);
    for (Index j = 0; j < 2 * active; ++j) {
      const double* v = dictionary.column(j);
      for (Index i = 0; i < 2 * active; ++i)
        weights_(i, 0) = inner(filter.column(i), scratch_.column(j), n);
      multiply(fitted, dictionary, plain(weights_), n, 2 * active, 1);
      energy += inner(v, fitted.data, n) - 2 * inner(v, scratch_.column(j), n) +
                noise * inner(v, filter.column(j), n);
    }
    return energy / moments_.live();
  }

  /// The second moment of an active block's posterior mean.
  [[nodiscard]] Sym2 mean_moment(Index slot) const {
    moments_.apply(scratch_, filter.from(0, 2 * slot), 2);
    return pair_products(filter.from(0, 2 * slot), scratch_, moments_.size);
  }

 private:
  static constexpr Index kVectorColumns = 12;

  [[nodiscard]] View block() const { return vectors_; }               // B
  [[nodiscard]] View solved() const { return vectors_.from(0, 2); }   // h
  [[nodiscard]] View applied() const { return vectors_.from(0, 4); }  // R h

  static Sym2 pair_products(View a, View b, Index n) {
    return {inner(a.column(0), b.column(0), n), inner(a.column(0), b.column(1), n),
            inner(a.column(1), b.column(1), n)};
  }

  /// out = C⁻¹x = (x - V Φᵀx) / s, for two columns; `means` gets Φᵀx.
  void apply_inverse(View out, View x, View means) const {
    const Index n = moments_.size;
    for (Index j = 0; j < 2; ++j) {
      for (Index i = 0; i < 2 * active; ++i) means(i, j) = inner(filter.column(i), x.column(j), n);
      scale(out.column(j), x.column(j), 1, n);
    }
    multiply(out, dictionary, plain(means), n, 2 * active, 2, Mode::subtract);
    for (Index j = 0; j < 2; ++j) scale(out.column(j), out.column(j), 1 / noise, n);
  }

  void mix(double* out, View pair, Vec2 by) const {
    scale(out, pair.column(0), by.x, moments_.size);
    add_scaled(out, pair.column(1), by.y, moments_.size);
  }

  // For each eigenpair (κ, e) of K: Q = h e, and U = κ (C⁻¹R h - h K W / 2) e.
  void update_table(Sym2 k) const {
    const View twice_solved = vectors_.from(0, 6);
    const View q = vectors_.from(0, 8);
    const View u = vectors_.from(0, 10);
    apply_inverse(twice_solved, applied(), weights_.from(0, 2));
    const Ellipse e = ellipse_of(k);
    const std::array<double, 2> weights = {noise * e.major, noise * e.minor};
    for (Index j = 0; j < 2; ++j) {
      const Vec2 axis = j == 0 ? e.axis : quarter_turn(e.axis);
      const double weight = noise * weights[j];
      const Vec2 back = k * (w * axis);
      mix(q.column(j), solved(), axis);
      mix(u.column(j), twice_solved, {weight * axis.x, weight * axis.y});
      add_scaled(u.column(j), solved().column(0), -weight * back.x / 2, moments_.size);
      add_scaled(u.column(j), solved().column(1), -weight * back.y / 2, moments_.size);
    }
    forms.downdate(table, table, q, u, weights.data(), 2);
  }

  // With J = E - ΦᵀB, where E picks the block: Σ += J K Jᵀ, and Φ += h K Jᵀ.
  void update_posterior(Index slot, Sym2 k) const {
    const Index size = 2 * active;
    const View minus_j = weights_;
    const View minus_jk = weights_.from(0, 2);
    minus_j(2 * slot, 0) -= 1;
    minus_j(2 * slot + 1, 1) -= 1;
    for (Index i = 0; i < size; ++i) {
      const Vec2 row = k * Vec2{minus_j(i, 0), minus_j(i, 1)};
      minus_jk(i, 0) = row.x;
      minus_jk(i, 1) = row.y;
    }
    multiply(sigma, minus_j, transposed(minus_jk), size, 2, size, Mode::add);
    multiply(filter, solved(), transposed(minus_jk), moments_.size, 2, size, Mode::subtract);
  }

  void open_slot() {
    points[active] = point_;
    priors[active] = {};
    const Index first = 2 * active++;
    for (Index j = first; j < first + 2; ++j) {
      scale(dictionary.column(j), block().column(j - first), 1, moments_.size);
      for (Index i = 0; i < moments_.size; ++i) filter(i, j) = 0;
      for (Index i = 0; i < first + 2; ++i) sigma(i, j) = sigma(j, i) = 0;
      weights_(j, 0) = weights_(j, 1) = 0;
    }
  }

  void close_slot(Index slot) {
    const Index last = --active;
    points[slot] = points[last];
    priors[slot] = priors[last];
    for (Index j = 0; j < 2; ++j) {
      const Index to = 2 * slot + j;
      const Index from = 2 * last + j;
      scale(dictionary.column(to), dictionary.column(from), 1, moments_.size);
      scale(filter.column(to), filter.column(from), 1, moments_.size);
      scale(sigma.column(to), sigma.column(from), 1, 2 * last + 2);
      for (Index i = 0; i < 2 * last + 2; ++i) sigma(to, i) = sigma(from, i);
    }
  }

  const Grid& grid_;
  const Moments& moments_;
  Steering steering_;
  Matrix empty_;
  Matrix vectors_;
  Matrix weights_;
  Matrix scratch_;
  Index point_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
