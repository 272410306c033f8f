#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "cholesky.hpp"
#include "model.hpp"
#include "moments.hpp"
#include "steering.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The least noise power, against the data's mean: below it, rounding decides the cost.
constexpr double kNoiseFloor = 1e-9;

/// Sources whose `overlap` is above this are within about half a beamwidth.
constexpr double kCloseOverlap = 0.4;

/// Where a component's columns are in the basis.
struct Columns {
  Index u = 0;
  Index v = 0;
  Index slopes = 0;  ///< For each dimension in turn: du, and then dv at rank two.
};

/// A model's cost and the terms of its derivatives, from matrices no larger than the model.
///
/// The basis X is [F | v of the rank-one components | slopes], where F has one column for each
/// nonzero power p. With Σ = (s P⁻¹ + FᵀF)⁻¹, the posterior mean is ΣFᵀy, and s C⁻¹ = I - FΣFᵀ.
class Posterior {
 public:
  Posterior(const Plan& plan, const Moments& data, Index capacity)
      : moments(data),
        dimensions(plan.manifold.dimensions),
        most_active(2 * capacity),
        most_columns(most_active * (1 + dimensions)),
        columns(capacity),
        powers(most_active),
        precisions(most_active),
        basis(data.size, most_columns + most_active),
        products(most_columns, most_columns + most_active),
        cholesky(most_active),
        sigma_root(most_active, most_active),
        sigma(most_active, most_active),
        mean_moment(most_active, most_active),
        s(most_columns, most_columns),
        excess(most_columns, most_active),
        steering_(plan.manifold, data.mask.data()),
        basis_transposed_(most_columns, data.size),
        transfer_(most_columns, most_active),
        scratch_(most_columns, most_active),
        applied_(data.size, capacity),
        minor_levels_(capacity) {}

  const Moments& moments;
  int dimensions;
  Index most_active;
  Index most_columns;
  /// The given noise power, or zero to learn it.
  double fixed_noise = 0;

  Index active = 0;  ///< Columns of F.
  Index width = 0;   ///< Columns of X.
  Buffer<Columns> columns;
  Buffer<double> powers;
  Buffer<double> precisions;  ///< 1 / p
  Matrix basis;               ///< [X | RF]
  Matrix products;            ///< Xᵀ [X | RF]
  Cholesky cholesky;
  Matrix sigma_root;  ///< Z, with Σ = Z D⁻¹ Zᵀ.
  Matrix sigma;
  Matrix mean_moment;  ///< The second moment of the posterior mean, Σ FᵀRF Σ.
  Matrix s;            ///< XᵀC⁻¹X, after `differentiate`.
  Matrix excess;       ///< Xᵀ(C⁻¹RC⁻¹ - C⁻¹)F, likewise.
  double noise = 0;
  double residual = 0;
  double freedom = 0;  ///< s tr C⁻¹: the dimensions left to the noise.

  [[nodiscard]] View applied() const { return basis.from(0, width); }           ///< RF
  [[nodiscard]] View data_products() const { return products.from(0, width); }  ///< XᵀRF
  [[nodiscard]] std::uint64_t stamp() const { return stamp_; }
  /// Differences of cost below this are rounding.
  [[nodiscard]] double resolution() const {
    return 4 * kEpsilon * moments.snapshots * amplification_ / noise;
  }
  /// Whether the noise power is as low as rounding allows.
  [[nodiscard]] bool at_floor() const {
    return noise <= kNoiseFloor || noise < 5 * rounding_floor();
  }

  /// Call when the data change.
  void forget() { ++stamp_; }

  /// Makes this the posterior of `model`. With `learn`, a noise power that is far off moves first.
  void evaluate(Model& model, bool learn) {
    // Scoring converges in one step from within this share.
    constexpr double kNearEnough = 0.05;
    constexpr int kMostRounds = 6;
    if (model.fit.stamp == stamp_) return;
    lay_basis(model);
    noise = fixed_noise > 0 ? fixed_noise : model.fit.noise;
    bool valid = solve();
    for (int i = 0; i < kMostRounds && valid && learn && fixed_noise == 0; ++i) {
      const double better = std::max(residual / freedom, +kNoiseFloor);  // MacKay's update.
      if (std::abs(better - noise) < kNearEnough * noise || (better < noise && at_floor())) break;
      noise = better;
      valid = solve();
    }
    for (int i = 0; i < kMostRounds && valid && noise < rounding_floor(); ++i) {
      noise = 2 * std::sqrt(noise * rounding_floor());
      valid = solve();
    }
    model.fit.noise = noise;
    model.fit.residual = residual;
    model.fit.cost = valid ? cost() : kInfinity;
    model.fit.stamp = ++stamp_;
  }

  /// Readies `s` and `excess`.
  void differentiate() {
    if (differentiated_ == stamp_) return;
    differentiated_ = stamp_;
    const Index r = active;
    const double inverse_noise = 1 / noise;
    multiply(transfer_, products, plain(sigma), width, r, r);
    for (Index j = r; j < width; ++j) scale(s.column(j), products.column(j), 1, width);
    multiply(s.from(0, r), transfer_, plain(products.from(0, r)), width, r, width - r,
             Mode::subtract);
    for (Index j = r; j < width; ++j) scale(s.column(j), s.column(j), inverse_noise, width);
    for (Index j = 0; j < r; ++j) scale(scratch_.column(j), data_products().column(j), 1, width);
    multiply(scratch_, transfer_, plain(data_products()), width, r, r, Mode::subtract);
    multiply(excess, scratch_, plain(sigma), width, r, r);
    for (Index j = 0; j < r; ++j) {
      const double inverse_power = precisions[j];
      scale(s.column(j), transfer_.column(j), inverse_power, width);
      scale(excess.column(j), excess.column(j), inverse_noise * inverse_power, width);
      add_scaled(excess.column(j), s.column(j), -1, width);
      // Within F the products above cancel; this form does not.
      for (Index i = 0; i < r; ++i) {
        excess(i, j) = mean_moment(i, j) * inverse_power * precisions[i] - s(i, j);
      }
      for (Index i = r; i < width; ++i) s(j, i) = s(i, j);
    }
  }

  /// 1 + p S, with S from the model without this column of F: its λ, once fitted.
  [[nodiscard]] double level(Index f) const { return powers[f] / (noise * sigma(f, f)); }

  /// What the cost would rise by without this column of F, if only the noise were refitted.
  [[nodiscard]] double loss(Index f) const {
    double energy = mean_moment(f, f) / (noise * sigma(f, f));
    if (fixed_noise == 0)
      energy = (freedom + 1) * std::log(1 + energy / (freedom + 1)) + 0.5 / freedom;
    return moments.snapshots / 2 * (energy - std::log(level(f)));
  }

  /// The λ of the unused column v of a rank-one component.
  double minor_level(Index k) {
    if (minors_measured_ != stamp_) measure_minors();
    return minor_levels_[columns[k].v - active];
  }

  /// The squared correlation of two components' steering vectors.
  [[nodiscard]] double overlap(Index k, Index l) const {
    const Index u = columns[k].u;
    const Vec2 product{products(u, columns[l].u), products(u, columns[l].v)};
    return norm2(product) / (products(u, u) * products(columns[l].u, columns[l].u));
  }

 private:
  // Nearly dependent columns of F amplify rounding, which a tiny noise power then turns into false
  // gains. Above this floor they stay under 0.001 nats a snapshot.
  [[nodiscard]] double rounding_floor() const { return 4000 * kEpsilon * amplification_; }

  void lay_basis(const Model& model) {
    count_ = model.count();
    active = 0;
    for (Index k = 0; k < count_; ++k) active += model[k].rank_two() ? 2 : 1;
    Index next_active = 0;
    Index next_spare = active;
    width = 2 * count_;
    for (Index k = 0; k < count_; ++k) {
      const Component& c = model[k];
      const Index u = next_active++;
      const Index v = c.rank_two() ? next_active++ : next_spare++;
      columns[k] = {u, v, width};
      powers[u] = c.prior.major;
      if (c.rank_two()) powers[v] = c.prior.minor;
      steering_.columns(c.point, c.prior.axis, basis.column(u), basis.column(v));
      for (int d = 0; d < dimensions; ++d) {
        double* du = basis.column(width++);
        double* dv = c.rank_two() ? basis.column(width++) : nullptr;
        steering_.slopes(c.point, c.prior.axis, d, basis.column(u), basis.column(v), du, dv);
      }
    }
    for (Index f = 0; f < active; ++f) precisions[f] = 1 / powers[f];
    transpose(basis_transposed_, basis, moments.size, width);
    moments.apply(applied(), basis, active);
    multiply(products, basis_transposed_, plain(basis), width, moments.size, width + active);
  }

  bool solve() {
    const Index r = active;
    if (!cholesky.factor(products, r, [&](Index i) { return noise * precisions[i]; })) return false;
    cholesky.invert(sigma_root, sigma);
    multiply(scratch_, data_products(), plain(sigma), r, r, r);
    multiply(mean_moment, sigma, plain(scratch_), r, r, r);
    unexplained_ = moments.trace;
    amplification_ = moments.trace;
    double shrinkage = 0;
    freedom = moments.live() - static_cast<double>(r);
    for (Index i = 0; i < r; ++i) {
      const double ratio = noise * precisions[i];
      unexplained_ -= scratch_(i, i);
      amplification_ += sigma(i, i) * products(i, width + i);
      shrinkage += ratio * mean_moment(i, i);
      freedom += ratio * sigma(i, i);
    }
    freedom = std::max(freedom, kEpsilon);
    residual = unexplained_ - shrinkage;
    return true;
  }

  [[nodiscard]] double cost() const {
    // One logarithm serves many factors, each of which is at least 1.
    double log_volume = moments.live() * std::log(noise);
    double volume = 1;
    for (Index i = 0; i < active; ++i) {
      volume *= powers[i] / (noise * cholesky.inverse_pivots()[i]);
      if (volume < 1e200 && i + 1 < active) continue;
      log_volume += std::log(volume);
      volume = 1;
    }
    return moments.snapshots / 2 * (log_volume + unexplained_ / noise);
  }

  void measure_minors() {
    differentiate();
    minors_measured_ = stamp_;
    const Index spare = 2 * count_ - active;
    const View h = data_products();
    moments.apply(applied_, basis.from(0, active), spare);
    for (Index j = 0; j < spare; ++j) {
      const Index v = active + j;
      double w = inner(basis.column(v), applied_.column(j), moments.size);
      for (Index i = 0; i < active; ++i) {
        double through = -2 * h(v, i);
        for (Index l = 0; l < active; ++l) through += h(l, i) * transfer_(v, l);
        w += through * transfer_(v, i);
      }
      const double rounding = 16 * kEpsilon * moments.live() * products(v, v);
      minor_levels_[j] = w / (noise * noise * std::max(s(v, v), 0.0) + rounding);
    }
  }

  Steering steering_;
  Matrix basis_transposed_;
  Matrix transfer_;  // XᵀFΣ
  Matrix scratch_;
  Matrix applied_;
  Buffer<double> minor_levels_;
  Index count_ = 0;
  double unexplained_ = 0;  // s tr C⁻¹R
  double amplification_ = 0;
  std::uint64_t stamp_ = 1;
  std::uint64_t differentiated_ = 0;
  std::uint64_t minors_measured_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
