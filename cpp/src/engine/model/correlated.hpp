#pragma once

#include "engine/linalg/jacobi.hpp"
#include "engine/model/objective.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The cost of paths that share waveforms: C = s I + F P Fᵀ, with any P of low rank.
///
/// The best P and s are known for given F. With (l, c) the solutions of FᵀRF c = l FᵀF c, each l
/// that stands out is a waveform, with P = Σ (l - s) c cᵀ, and s is the mean of what is left. So
/// only directions and phases are left to scoring.
class Correlated final : public Objective {
 public:
  explicit Correlated(Posterior& posterior)
      : p_(posterior),
        copy_(p_.most_active() / 2),
        cholesky_(p_.most_active()),
        vectors_(p_.most_active(), p_.most_active()),
        values_(p_.most_active(), p_.most_active()),
        scratch_(p_.most_active(), p_.most_active()),
        gram_inverse_(p_.most_active(), p_.most_active()),
        along_(p_.most_active() * (1 + p_.coordinates()), p_.most_active()),
        off_(along_.rows(), along_.cols()) {}

  /// The cost includes a penalty for the values of P.
  void evaluate(Model& model, bool /*learn*/) override {
    if (model.summary.stamp == stamp_) return;
    copy_.copy(model);
    copy_.summary.stamp = 0;
    p_.evaluate(copy_, false);
    const bool valid = copy_.summary.cost < kInfinity && decompose();
    model.summary.cost = valid ? count_waveforms() : kInfinity;
    model.summary.noise = valid ? noise_ : model.summary.noise;
    model.summary.stamp = ++stamp_;
  }

  // With u = F c and Π the projector off F, a column that moves by x changes l by 2 c xᵀΠRu.
  void linearise(const Model& model, Derivatives& out) override {
    const Index r = p_.active();
    const double snapshots = p_.whitened().snapshots;
    const ConstView gram = p_.gram();
    View along = along_.topLeftCorner(gram.rows(), r);
    View off = off_.topLeftCorner(gram.rows(), r);
    multiply(along, gram.leftCols(r), vectors_.topLeftCorner(r, r));
    multiply(off, p_.data_products(), vectors_.topLeftCorner(r, r));
    out.layout.list(model, p_, false);
    const Index size = out.layout.size();
    clear(out.descent.head(size));
    clear(out.fisher.topLeftCorner(size, size));
    out.firmness.setOnes();
    out.resolution = p_.resolution();
    for (const Layout::Term& t : out.layout) {
      if (t.outside == 0) {  // An entry of P: it stays, and scatters as a sample covariance does.
        out.fisher(t.parameter, t.parameter) = snapshots;
        continue;
      }
      for (Index i = 0; i < waveforms_; ++i) {
        out.descent[t.parameter] += snapshots * (1 / noise_ - 1 / value(i)) * vectors_(t.f, i) *
                                    (off(t.x, i) - value(i) * along(t.x, i));
      }
      for (const Layout::Term& o : out.layout) {
        if (o.parameter < t.parameter || o.outside == 0) continue;
        double apart = gram(o.x, t.x);
        for (Index j = 0; j < along.cols(); ++j) apart -= along(o.x, j) * along(t.x, j);
        out.fisher(o.parameter, t.parameter) += snapshots * apart * sum(o.f, t.f, [&](double l) {
                                                  return (l - noise_) * (l - noise_) / (l * noise_);
                                                });
      }
    }
  }

  // The rest is of the model that was last evaluated.

  [[nodiscard]] Index waveforms() const { return waveforms_; }

  /// The entry of the matrix that takes Fᵀy to the posterior mean.
  [[nodiscard]] double sigma(Index f, Index g) const {
    return sum(f, g, [&](double l) { return 1 - noise_ / l; });
  }

  /// The squared correlation of two components' waveforms.
  [[nodiscard]] double correlation(Index k, Index l) const {
    const auto norm2 = [&](Index a, Index b) {
      double total = 0;
      for (Index f = p_.columns(a).u; f < p_.columns(a).u + (copy_[a].rank_two() ? 2 : 1); ++f) {
        for (Index g = p_.columns(b).u; g < p_.columns(b).u + (copy_[b].rank_two() ? 2 : 1); ++g) {
          total += power(f, g) * power(f, g);
        }
      }
      return total;
    };
    return norm2(k, l) / std::sqrt(norm2(k, k) * norm2(l, l));
  }

  /// Gives each path its own block of P. With `flatten`, one whose second power is worth under its
  /// penalty becomes rank one; returns whether any did.
  bool write_priors(Model& model, bool flatten) const {
    bool flattened = false;
    for (Index k = 0; k < model.count(); ++k) {
      const auto [u, v, slopes] = p_.columns(k);
      Ellipse& prior = model.change(k).prior;
      if (prior.minor == 0) {
        prior.major = std::max(power(u, u), tuning::kNoiseFloor * noise_);
        continue;
      }
      const Ellipse e = ellipse_of({power(u, u), power(u, v), power(v, v)});
      const bool flat =
          flatten && worth(v, e.minor) < tuning::kRankPenalty + static_cast<double>(waveforms_);
      const double major = std::max(e.major, tuning::kNoiseFloor * noise_);
      prior = {major, flat ? 0 : std::max(e.minor, tuning::kNoiseFloor * major),
               unit(turned(prior.axis, e.axis))};
      flattened = flattened || flat;
    }
    return flattened;
  }

 private:
  [[nodiscard]] double value(Index i) const { return values_(i, i); }

  /// An entry of Σ weight(l) c cᵀ, over the waveforms.
  template <class Weight>
  [[nodiscard]] double sum(Index f, Index g, Weight weight) const {
    double total = 0;
    for (Index i = 0; i < waveforms_; ++i)
      total += weight(value(i)) * vectors_(f, i) * vectors_(g, i);
    return total;
  }

  /// An entry of P.
  [[nodiscard]] double power(Index f, Index g) const {
    return sum(f, g, [&](double l) { return l - noise_; });
  }

  /// Noise gives a column's coefficient the variance s (FᵀF)⁻¹ / L, on each waveform.
  [[nodiscard]] double worth(Index f, double power) const {
    return p_.whitened().snapshots / 2 * power / (noise_ * gram_inverse_(f, f));
  }

  bool decompose() {
    const Index r = p_.active();
    const ConstView gram = p_.gram().topLeftCorner(r, r);
    if (static_cast<double>(r) >= p_.whitened().live ||
        !cholesky_.factor_with_ridge(gram, tuning::kGramRidge)) {
      return false;
    }
    View vectors = vectors_.topLeftCorner(r, r);
    const View values = values_.topLeftCorner(r, r);
    const View scratch = scratch_.topLeftCorner(r, r);
    cholesky_.invert(vectors, gram_inverse_.topLeftCorner(r, r));
    for (Index j = 0; j < r; ++j) vectors.col(j) *= std::sqrt(cholesky_.inverse_pivots()[j]);
    multiply(values, p_.beam_moment(), vectors);
    transpose(scratch, values);
    multiply(values, scratch, vectors);
    diagonalise(values, vectors);
    return true;
  }

  /// Returns the cost at the best count. Among d dimensions, noise has an eigenvalue that gains
  /// about d nats.
  double count_waveforms() {
    const WhitenedFrame& e = p_.whitened();
    double best = kInfinity;
    double rest = e.trace;
    double log_volume = 0;
    double penalties = 0;
    for (Index count = 0; count <= p_.active(); ++count) {
      const double spare = e.live - static_cast<double>(count);
      const double noise =
          e.given_noise > 0 ? e.given_noise : std::max(rest / spare, tuning::kNoiseFloor);
      if (count > 0 && !(value(count - 1) > noise)) break;
      const double cost =
          e.snapshots / 2 * (log_volume + spare * std::log(noise) + rest / noise) + penalties;
      if (cost < best) {
        best = cost;
        noise_ = noise;
        waveforms_ = count;
      }
      if (count == p_.active() || !(value(count) > 0)) break;
      rest -= value(count);
      log_volume += std::log(value(count)) + 1;
      penalties += e.dispersion * (tuning::kRankPenalty + static_cast<double>(p_.active() - count));
    }
    return best;
  }

  Posterior& p_;
  Model copy_;
  Cholesky cholesky_;
  Matrix vectors_;  // c
  Matrix values_;   // l, on the diagonal.
  Matrix scratch_;
  Matrix gram_inverse_;
  Matrix along_;  // XᵀF c
  Matrix off_;    // XᵀRF c
  Index waveforms_ = 0;
  double noise_ = 0;
  std::uint64_t stamp_ = std::uint64_t{1} << 61U;  // Apart from other objectives' stamps.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
