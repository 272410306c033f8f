#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "engine/linalg/cholesky.hpp"
#include "engine/model/fitted.hpp"
#include "engine/model/model.hpp"
#include "engine/model/steering.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Where a component's columns are in the basis.
struct Columns {
  Index u = 0;       ///< The steering vector, turned to the major axis of its prior.
  Index v = 0;       ///< The same, turned to the minor axis.
  Index slopes = 0;  ///< For each coordinate in turn: that of u, and then of v at rank two.
};

/// A model's cost and the terms of its derivatives, from matrices no larger than the model.
///
/// F, the active columns, has one for each nonzero power p of the priors. The basis X is
/// [F | v of the rank-one components | slopes]. With s the noise and Σ = (s P⁻¹ + FᵀF)⁻¹, the
/// posterior mean is ΣFᵀy, and s C⁻¹ = I - FΣFᵀ.
class Posterior {
 public:
  Posterior(const Manifold& manifold, Index capacity, Watch& watch)
      : watch_(watch),
        coordinates_(manifold.coordinates),
        steering_(manifold),
        columns_(capacity),
        powers_(2 * capacity),
        precisions_(2 * capacity),
        minor_eigenvalues_(capacity),
        basis_(2 * manifold.sensors, most_active() * (2 + coordinates_)),
        basis_transposed_(most_active() * (1 + coordinates_), basis_.rows()),
        products_(basis_transposed_.rows(), basis_.cols()),
        cholesky_(most_active()),
        sigma_root_(most_active(), most_active()),
        sigma_(most_active(), most_active()),
        mean_moment_(most_active(), most_active()),
        s_(products_.rows(), products_.rows()),
        excess_(products_.rows(), most_active()),
        transfer_(products_.rows(), most_active()),
        scratch_(products_.rows(), most_active()),
        applied_minors_(basis_.rows(), capacity) {}

  /// Models are evaluated on this from now on.
  void look_at(const WhitenedFrame& whitened) {
    whitened_ = whitened;
    ++stamp_;
  }

  /// Makes this the posterior of `model`. With `learn`, a noise power that is far off moves first.
  void evaluate(Model& model, bool learn) {
    if (model.summary.stamp == stamp_) return;
    lay_basis(model);
    const bool given = whitened_.given_noise > 0;
    noise_ = given ? whitened_.given_noise : model.summary.noise;
    bool valid = solve();
    for (int i = 0; i < tuning::kMostNoiseRounds && valid && learn && !given; ++i) {
      const double better =
          std::max(residual_ / freedom_, tuning::kNoiseFloor);  // MacKay's update.
      if (std::abs(better - noise_) < tuning::kNoiseNearEnough * noise_) break;
      if (better < noise_ && at_floor()) break;
      noise_ = better;
      valid = solve();
    }
    for (int i = 0; i < tuning::kMostNoiseRounds && valid && noise_ < rounding_floor(); ++i) {
      noise_ = 2 * std::sqrt(noise_ * rounding_floor());
      valid = solve();
    }
    model.summary.noise = noise_;
    model.summary.residual = residual_;
    // An infinite cost ends every loop of the search.
    const Index work = (basis_.rows() + width_) * (basis_.rows() + width_) * width_;
    valid = valid && !watch_.stops_before(work + tuning::kWorkOfEvaluating);
    model.summary.cost = valid ? cost() : kInfinity;
    model.summary.stamp = ++stamp_;
  }

  [[nodiscard]] const WhitenedFrame& whitened() const { return whitened_; }
  [[nodiscard]] int coordinates() const { return coordinates_; }
  [[nodiscard]] Index most_active() const { return powers_.size(); }
  [[nodiscard]] Index active() const { return active_; }
  [[nodiscard]] const Columns& columns(Index k) const { return columns_[k]; }
  [[nodiscard]] ConstVectorView powers() const { return powers_.head(active_); }
  [[nodiscard]] ConstVectorView precisions() const { return precisions_.head(active_); }

  [[nodiscard]] ConstView f() const { return basis_.leftCols(active_); }
  [[nodiscard]] ConstView f_transposed() const { return basis_transposed_.topRows(active_); }
  /// Both columns of every component.
  [[nodiscard]] ConstView blocks() const { return basis_.leftCols(2 * count_); }
  [[nodiscard]] ConstView blocks_transposed() const {
    return basis_transposed_.topRows(2 * count_);
  }
  /// RF
  [[nodiscard]] ConstView applied() const { return basis_.middleCols(width_, active_); }
  /// XᵀX
  [[nodiscard]] ConstView gram() const { return products_.topLeftCorner(width_, width_); }
  /// XᵀRF
  [[nodiscard]] ConstView data_products() const {
    return products_.block(0, width_, width_, active_);
  }
  /// FᵀRF
  [[nodiscard]] ConstView beam_moment() const { return data_products().topRows(active_); }
  [[nodiscard]] ConstView sigma() const { return sigma_.topLeftCorner(active_, active_); }
  /// Z and the diagonal of D⁻¹, with Σ = Z D⁻¹ Zᵀ.
  [[nodiscard]] ConstView sigma_root() const { return sigma_root_.topLeftCorner(active_, active_); }
  [[nodiscard]] ConstVectorView sigma_weights() const { return cholesky_.inverse_pivots(); }
  /// The second moment of the posterior mean, Σ FᵀRF Σ.
  [[nodiscard]] ConstView mean_moment() const {
    return mean_moment_.topLeftCorner(active_, active_);
  }
  /// XᵀC⁻¹X
  [[nodiscard]] ConstView s() const {
    if (differentiated_ != stamp_) differentiate();
    return s_.topLeftCorner(width_, width_);
  }
  /// Xᵀ(C⁻¹RC⁻¹ - C⁻¹)F: how far the data exceed the model.
  [[nodiscard]] ConstView excess() const {
    if (differentiated_ != stamp_) differentiate();
    return excess_.topLeftCorner(width_, active_);
  }

  [[nodiscard]] double noise() const { return noise_; }
  /// The energy that the posterior mean leaves, for each snapshot.
  [[nodiscard]] double residual() const { return residual_; }
  /// s tr C⁻¹: the dimensions left to the noise.
  [[nodiscard]] double freedom() const { return freedom_; }
  /// Differences of cost below this are rounding.
  [[nodiscard]] double resolution() const {
    return 4 * kEpsilon * whitened_.snapshots * amplification_ / noise_;
  }
  /// Whether the noise power is as low as rounding allows.
  [[nodiscard]] bool at_floor() const {
    return noise_ <= tuning::kNoiseFloor || noise_ < 5 * rounding_floor();
  }

  [[nodiscard]] Fitted fitted() const {
    return {&whitened_,   f(),           gram().topLeftCorner(active_, active_),
            applied(),    beam_moment(), sigma(),
            sigma_root(), mean_moment(), sigma_weights(),
            powers(),     noise_,        freedom_};
  }

  /// 1 + p S, with S from the model without this column of F: its λ, once fitted.
  [[nodiscard]] double eigenvalue(Index f) const { return powers_[f] / (noise_ * sigma_(f, f)); }

  /// What the cost would rise by without this column of F, if only the noise were refitted.
  [[nodiscard]] double loss(Index f) const {
    double energy = mean_moment_(f, f) / (noise_ * sigma_(f, f));
    if (whitened_.given_noise == 0) {
      energy = (freedom_ + 1) * std::log(1 + energy / (freedom_ + 1));
    }
    return whitened_.snapshots / 2 * (energy - std::log(eigenvalue(f)));
  }

  /// The λ of the unused column v of a rank-one component.
  [[nodiscard]] double minor_eigenvalue(Index k) const {
    if (minors_measured_ != stamp_) measure_minors();
    return minor_eigenvalues_[columns_[k].v - active_];
  }

  /// The best power for that column, with all else fixed.
  [[nodiscard]] double minor_power(Index k) const {
    const double excess = minor_eigenvalue(k) - 1;
    const double form = s()(columns_[k].v, columns_[k].v);
    return excess > 0 && form > 0 ? std::min(excess / form, powers_[columns_[k].u]) : 0;
  }

  /// The squared length of a component's whitened steering vector.
  [[nodiscard]] double energy(Index k) const { return products_(columns_[k].u, columns_[k].u); }

  /// The squared correlation of two components' steering vectors.
  [[nodiscard]] double overlap(Index k, Index l) const {
    const Index u = columns_[k].u;
    const Vec2 product{products_(u, columns_[l].u), products_(u, columns_[l].v)};
    return norm2(product) / (energy(k) * energy(l));
  }
  [[nodiscard]] bool are_close(Index k, Index l) const {
    return k != l && overlap(k, l) > tuning::kCloseOverlap;
  }

 private:
  [[nodiscard]] double rounding_floor() const {
    return tuning::kRoundingMargin * kEpsilon * amplification_;
  }

  void lay_basis(const Model& model) {
    count_ = model.count();
    active_ = model.rank();
    width_ = 2 * count_;
    Index next_active = 0;
    Index next_spare = active_;
    for (Index k = 0; k < count_; ++k) {
      const Component& c = model[k];
      const Index u = next_active++;
      const Index v = c.rank_two() ? next_active++ : next_spare++;
      columns_[k] = {u, v, width_};
      powers_[u] = c.prior.major;
      if (c.rank_two()) powers_[v] = c.prior.minor;
      steering_.lay(basis_, c.point, c.prior.axis, u, v);
      for (int d = 0; d < coordinates_; ++d, width_ += c.rank_two() ? 2 : 1) {
        steering_.lay_slopes(basis_, c.point, c.prior.axis, u, v, d, width_, c.rank_two());
      }
    }
    for (Index f = 0; f < active_; ++f) precisions_[f] = 1 / powers_[f];
    whitened_.whitener->whiten_steering(basis_.leftCols(width_));
    transpose(basis_transposed_.topRows(width_), basis_.leftCols(width_));
    whitened_.apply(basis_.middleCols(width_, active_), f());
    multiply_watched(products_.topLeftCorner(width_, width_ + active_),
                     basis_transposed_.topRows(width_), basis_.leftCols(width_ + active_), watch_);
  }

  bool solve() {
    const Index r = active_;
    const auto prior = [&](Index i) { return noise_ * precisions_[i]; };
    if (!cholesky_.factor(products_.topLeftCorner(r, r), prior)) return false;
    cholesky_.invert(sigma_root_.topLeftCorner(r, r), sigma_.topLeftCorner(r, r));
    const View explained = scratch_.topLeftCorner(r, r);
    multiply(explained, beam_moment(), sigma());
    multiply(mean_moment_.topLeftCorner(r, r), sigma(), explained);
    unexplained_ = amplification_ = whitened_.trace;
    freedom_ = whitened_.live - static_cast<double>(r);
    double shrinkage = 0;
    for (Index i = 0; i < r; ++i) {
      unexplained_ -= explained(i, i);
      amplification_ += sigma_(i, i) * products_(i, width_ + i);
      shrinkage += prior(i) * mean_moment_(i, i);
      freedom_ += prior(i) * sigma_(i, i);
    }
    freedom_ = std::max(freedom_, kEpsilon);
    residual_ = unexplained_ - shrinkage;
    return true;
  }

  [[nodiscard]] double cost() const {
    // det C = s^2M Π p D / s. One logarithm serves many factors, each of which is at least 1.
    double log_volume = whitened_.live * std::log(noise_);
    double volume = 1;
    for (Index i = 0; i < active_; ++i) {
      volume *= powers_[i] / (noise_ * sigma_weights()[i]);
      if (volume < 1e200 && i + 1 < active_) continue;
      log_volume += std::log(volume);
      volume = 1;
    }
    return whitened_.snapshots / 2 * (log_volume + unexplained_ / noise_);
  }

  // C⁻¹F = FΣP⁻¹, so with the transfer H = XᵀFΣ: XᵀC⁻¹F = H P⁻¹, XᵀC⁻¹X = (XᵀX - H FᵀX) / s, and
  // XᵀC⁻¹RC⁻¹F = (XᵀRF - H FᵀRF) ΣP⁻¹ / s.
  void differentiate() const {
    differentiated_ = stamp_;
    const Index r = active_;
    const Index rest = width_ - r;
    const double inverse_noise = 1 / noise_;
    const ConstView others = gram().rightCols(rest);
    const ConstView data = data_products();
    View transfer = transfer_.topLeftCorner(width_, r);
    View scratch = scratch_.topLeftCorner(width_, r);
    View excess = excess_.topLeftCorner(width_, r);
    View s = s_.topLeftCorner(width_, r);
    View s_others = s_.block(0, r, width_, rest);
    multiply(transfer, gram().leftCols(r), sigma());
    multiply(s_others, transfer, others.topRows(r));
    fill(s_others, [&](Index i, Index j) -> Pack {
      return inverse_noise * (lanes(others, i, j) - lanes(s_others, i, j));
    });
    fill(s, [&](Index i, Index j) -> Pack { return precisions_[j] * lanes(transfer, i, j); });
    fill(scratch, [&](Index i, Index j) -> Pack { return lanes(data, i, j); });
    multiply(scratch, transfer, beam_moment(), Mode::subtract);
    multiply(excess, scratch, sigma());
    fill(excess, [&](Index i, Index j) -> Pack {
      return (inverse_noise * precisions_[j]) * lanes(excess, i, j) - lanes(s, i, j);
    });
    // Within F the differences above cancel to rounding, and these forms do not.
    for (Index j = 0; j < r; ++j) {
      for (Index i = 0; i < r; ++i) {
        excess(i, j) = mean_moment_(i, j) * precisions_[j] * precisions_[i] - s(i, j);
      }
      for (Index i = 0; i < rest; ++i) s_others(j, i) = s(r + i, j);
    }
  }

  // λ = vᵀC⁻¹RC⁻¹v / vᵀC⁻¹v, with s C⁻¹v = v - F h and h its row of the transfer.
  void measure_minors() const {
    minors_measured_ = stamp_;
    const ConstView forms = s();
    const ConstView data = data_products();
    const ConstView minors = basis_.middleCols(active_, 2 * count_ - active_);
    whitened_.apply(applied_minors_.leftCols(minors.cols()), minors);
    for (Index j = 0; j < minors.cols(); ++j) {
      const Index v = active_ + j;
      double w = minors.col(j).dot(applied_minors_.col(j));
      for (Index i = 0; i < active_; ++i) {
        double through = -2 * data(v, i);
        for (Index l = 0; l < active_; ++l) through += data(l, i) * transfer_(v, l);
        w += through * transfer_(v, i);
      }
      const double rounding = 16 * kEpsilon * whitened_.live * products_(v, v);
      minor_eigenvalues_[j] = w / (noise_ * noise_ * std::max(forms(v, v), 0.0) + rounding);
    }
  }

  Watch& watch_;
  WhitenedFrame whitened_;
  int coordinates_;
  Steering steering_;
  Buffer<Columns> columns_;
  Vector powers_;
  Vector precisions_;  // 1 / p
  mutable Vector minor_eigenvalues_;
  Matrix basis_;  // [X | RF]
  Matrix basis_transposed_;
  Matrix products_;  // Xᵀ [X | RF]
  Cholesky cholesky_;
  Matrix sigma_root_;
  Matrix sigma_;
  Matrix mean_moment_;
  // Worked out when first asked for, once for each evaluation.
  mutable Matrix s_;
  mutable Matrix excess_;
  mutable Matrix transfer_;
  mutable Matrix scratch_;
  mutable Matrix applied_minors_;
  Index count_ = 0;
  Index active_ = 0;  // Columns of F.
  Index width_ = 0;   // Columns of X.
  double noise_ = 0;
  double residual_ = 0;
  double freedom_ = 0;
  double unexplained_ = 0;    // s tr C⁻¹R
  double amplification_ = 0;  // The size of the terms that cancel in that, which sets its rounding.
  std::uint64_t stamp_ = 1;
  mutable std::uint64_t differentiated_ = 0;
  mutable std::uint64_t minors_measured_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
