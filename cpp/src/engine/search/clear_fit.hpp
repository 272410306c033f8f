#pragma once

#include "engine/linalg/small.hpp"
#include "engine/model/misfit.hpp"
#include "engine/search/found.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Room for a `ClearFit` of any count.
struct ClearWorkspace {
  static constexpr int kMost = Found::kMost;

  explicit ClearWorkspace(const Manifold& of)
      : manifold(of),
        steering(of),
        basis(2 * of.sensors, Index{5} * kMost),
        small(kMost, Index{5} * kMost),
        root(kMost),
        ones(basis.rows()) {
    ones.setOnes();
  }

  /// The register at row i of a column of the basis, with zeros for the rows below its end.
  [[nodiscard]] NCBSBL_INLINE Pack own_rows(Pack x, Index i) const {
    return where(load(ones.data() + i), x, 0);
  }

  const Manifold& manifold;
  Steering steering;
  Matrix basis;  ///< [U | V | slopes | RU | RV]
  Matrix small;
  Cholesky root;
  Vector ones;
};

/// `Posterior` and `Scoring` for K sources of rank one that are well apart, with every small matrix
/// of a fixed size. Powers and noise are then nearly independent of the rest, so they are solved
/// for first, and scoring moves only the axes and the directions.
template <int K>
class ClearFit {
 public:
  ClearFit(ClearWorkspace& work, const WhitenedFrame& whitened, Found& found)
      : w_(work), e_(whitened), found_(found) {}

  /// Moves the sources to the least cost. False if that needs more care than plain steps.
  bool converge(double tolerance) {
    double last = kInfinity;
    for (int i = 0; i < tuning::kMostPlainSteps; ++i) {
      take_products(i > 0);
      // The first step is long, and its own error far outweighs that of rough powers.
      const bool rough = i == 0 && K > 1;
      if (!solve_powers(rough)) return false;
      const double predicted = solve_step();
      if (!(predicted < last) || !advance()) return false;
      // Each step predicts about the same share of what the last did.
      if (!rough && predicted * (i == 0 ? 1 : predicted / last) < tolerance &&
          predicted < tuning::kTie)
        return true;
      last = predicted;
    }
    return false;
  }

  // The rest is of the last evaluation, which is a small step before the sources.

  /// Whether each source gains `least`, and none is close to another, as weak as array error, or
  /// correlated with another.
  [[nodiscard]] bool are_distinct(double least, double array_error) const {
    const Square firm = gram_ * sigma_;
    const auto s = [&](int k, int l) { return precisions_[k] * firm(k, l); };
    for (int k = 0; k < K; ++k) {
      const double eigenvalue = powers_[k] / (noise_ * sigma_(k, k));
      if (!(e_.snapshots * (eigenvalue - 1) * (eigenvalue - 1) > 4 * eigenvalue * least))
        return false;
      for (int l = 0; l < K; ++l) {
        if (l == k) continue;
        const double overlap =
            norm2(Vec2{gram_(k, l), across_(k, l)}) / (gram_(k, k) * gram_(l, l));
        const double excess = mean_moment_(k, l) * precisions_[k] * precisions_[l] - s(k, l);
        const double shared = e_.snapshots / 2 * excess * excess / (s(k, k) * s(l, l));
        if (!(powers_[k] > std::max(tuning::kLeakageMargin * overlap, array_error) * powers_[l]) ||
            shared > tuning::kChanceNats - std::log(tuning::kChanceNats) / 2) {
          return false;
        }
      }
    }
    return true;
  }

  /// Writes the sources' second powers. False if one earns its penalty.
  bool measure_minors() {
    if (!has_applied_v_) e_.apply(columns(kAppliedV), columns(kV));
    const Tall expected = transfer_ * beam_moment_;
    for (int k = 0; k < K; ++k) {
      const double form = forms_(k, k);
      const double w = inner(column(kV, k), column(kAppliedV, k)) -
                       2 * dot_rows(transfer_, k, data_, k) + dot_rows(transfer_, k, expected, k);
      const double eigenvalue = w / (noise_ * noise_ * form);
      if (may_gain(eigenvalue, e_.snapshots / 2, tuning::kRankPenalty) &&
          e_.snapshots / 2 * eigenvalue_gain(eigenvalue) > tuning::kRankPenalty)
        return false;
      found_.sources[k].prior.minor = std::clamp((eigenvalue - 1) / form, 0.0, powers_[k]);
    }
    return true;
  }

  [[nodiscard]] bool misfits() const {
    Square products;
    for (int k = 0; k < K; ++k) {
      for (int l = 0; l <= k; ++l)
        products(k, l) = products(l, k) = inner(column(kAppliedU, k), column(kAppliedU, l));
    }
    Misfit misfit;
    misfit.signal = signal_;
    misfit.coherent = trace(inverse_of(beam_moment_) * products) - signal_;
    misfit.freedom = K * (e_.live - K - 2);
    misfit.test(e_, K);
    return misfit.significant || is_noise_too_low(e_, residual_, freedom_);
  }

  /// It lasts as long as this fit does.
  [[nodiscard]] Fitted fitted() {
    const auto part = [&](Index i) { return w_.small.block(0, i * K, K, K); };
    for (int l = 0; l < K; ++l) {
      for (int k = 0; k < K; ++k) {
        part(0)(k, l) = gram_(k, l);
        part(3)(k, l) = beam_moment_(k, l);
        part(4)(k, l) = mean_moment_(k, l);
      }
    }
    w_.root.factor(part(0), [&](Index i) { return noise_ * precisions_[i]; });
    w_.root.invert(part(1), part(2));
    return {&e_,     columns(kU), part(0), columns(kAppliedU),       part(3),
            part(2), part(1),     part(4), w_.root.inverse_pivots(), {powers_.data(), K},
            noise_,  freedom_};
  }

  /// Completes what was found. Variances are multiplied by `factor`.
  void conclude(double factor) {
    for (int k = 0; k < K; ++k) {
      PlainSource& source = found_.sources[k];
      source.variance =
          factor * Sym2{covariance_(K + k, K + k), covariance_(K + k, k), covariance_(k, k)};
      source.prior.major = powers_[k];
      source.energy = gram_(k, k);
      for (int l = 0; l < K; ++l) found_.sigma[k][l] = sigma_(k, l);
    }
    found_.noise = noise_;
    found_.basis = &w_.basis;
  }

 private:
  using Square = Small<K, K>;
  using Column = std::array<double, K>;
  using Tall = Small<2 * K, K>;
  enum Part : Index { kU, kV, kSlope, kAppliedU, kAppliedV };

  [[nodiscard]] View columns(Part part) const { return w_.basis.middleCols(part * K, K); }
  [[nodiscard]] const double* column(Part part, int k) const { return &w_.basis(0, part * K + k); }

  [[nodiscard]] double inner(const double* a, const double* b) const {
    Pack total = 0;
    for (Index i = 0; i < w_.basis.rows(); i += kLanes)
      total = fused(load(a + i), w_.own_rows(load(b + i), i), total);
    return sum_of(total);
  }

  /// The last evaluation needs RV too, and one product gives both in less time than two do.
  void take_products(bool may_be_last) {
    for (int k = 0; k < K; ++k) {
      const PlainSource& s = found_.sources[k];
      w_.steering.lay_with_slope(w_.basis, s.point, s.prior.axis, k, K + k, 2 * K + k);
    }
    has_applied_v_ = may_be_last;
    const Index applied = has_applied_v_ ? 2 * K : K;
    e_.apply(w_.basis.middleCols(kAppliedU * K, applied), w_.basis.middleCols(kU * K, applied));
    for (int k = 0; k < K; ++k) {
      for (int l = 0; l < K; ++l) {
        const std::array<double, 8> p = products(k, l);
        gram_(k, l) = moves_(k, l) = p[0];  // v is j u, so it has the same products.
        across_(k, l) = p[1];
        across_(K + k, l) = p[2];
        moves_(k, K + l) = moves_(K + l, k) = p[3];
        moves_(K + k, K + l) = p[4];
        beam_moment_(k, l) = p[5];
        data_(k, l) = p[6];
        data_(K + k, l) = p[7];
      }
    }
  }

  /// Of u, v and the slope s of source k with source l: uu, vu, su, vs, ss, uRu, vRu and sRu.
  [[nodiscard]] NCBSBL_INLINE std::array<double, 8> products(int k, int l) const {
    const auto x = reading(w_.basis);
    std::array<Pack, 8> sums = {0, 0, 0, 0, 0, 0, 0, 0};
    for (Index i = 0; i < w_.basis.rows(); i += kLanes) {
      const Pack u = x.at(i, kU * K + k);
      const Pack v = x.at(i, kV * K + k);
      const Pack s = x.at(i, kSlope * K + k);
      const Pack other = w_.own_rows(x.at(i, kU * K + l), i);
      const Pack slope = w_.own_rows(x.at(i, kSlope * K + l), i);
      const Pack applied = w_.own_rows(x.at(i, kAppliedU * K + l), i);
      sums = {fused(u, other, sums[0]),   fused(v, other, sums[1]),  fused(s, other, sums[2]),
              fused(v, slope, sums[3]),   fused(s, slope, sums[4]),  fused(u, applied, sums[5]),
              fused(v, applied, sums[6]), fused(s, applied, sums[7])};
    }
    return sums_of(sums);
  }

  /// From least squares, by the steps that are exact for a lone source. False if one has no power.
  bool solve_powers(bool rough) {
    const Square inverse = inverse_of(gram_);
    const Square along = inverse * beam_moment_;
    signal_ = trace(along);
    noise_ = e_.given_noise > 0 ? e_.given_noise : (e_.trace - signal_) * (1 / (e_.live - K));
    powers_ = tabulate<K, 1>([&](int k, int /*column*/) {
                return dot_rows(along, k, inverse, k) - noise_ * inverse(k, k);
              }).entries;
    if (!take_posterior()) return false;
    if (K == 1 || rough) return true;
    for (int k = 0; k < K; ++k) {
      const double firm = 1 - noise_ * precisions_[k] * sigma_(k, k);
      powers_[k] += (mean_moment_(k, k) - powers_[k] * firm) / (firm * firm);
    }
    if (e_.given_noise == 0) noise_ = residual_ / freedom_;
    return take_posterior();
  }

  NCBSBL_INLINE bool take_posterior() {
    Square sum = gram_;
    for (int k = 0; k < K; ++k) {
      if (!(powers_[k] > 0 && noise_ > tuning::kPlainNoise)) return false;
      precisions_[k] = 1 / powers_[k];
      sum(k, k) += noise_ * precisions_[k];
    }
    sigma_ = inverse_of(sum);
    const Square explained = beam_moment_ * sigma_;
    mean_moment_ = sigma_ * explained;
    freedom_ = e_.live - K;
    residual_ = e_.trace - trace(explained);
    for (int k = 0; k < K; ++k) {
      freedom_ += noise_ * precisions_[k] * sigma_(k, k);
      residual_ -= noise_ * precisions_[k] * mean_moment_(k, k);
    }
    return true;
  }

  /// As `Posterior::differentiate` and `write_information` do. Returns the gain that it predicts.
  double solve_step() {
    const double precision = 1 / noise_;
    transfer_ = across_ * sigma_;
    const Tall expected = transfer_ * beam_moment_;
    Small<2 * K, 1> descent;
    Small<2 * K, 2 * K> information;
    NCBSBL_UNROLL
    for (int j = 0; j < 2 * K; ++j) {
      const int l = j % K;
      const double off =
          sum_over<K>([&](int k) { return (data_(j, k) - expected(j, k)) * sigma_(k, l); });
      descent(j, 0) = e_.snapshots * (precision * off - transfer_(j, l));
      NCBSBL_UNROLL
      for (int i = j; i < 2 * K; ++i) {
        const int k = i % K;
        forms_(i, j) = precision * (moves_(i, j) - dot_rows(transfer_, i, across_, j));
        information(i, j) = information(j, i) =
            e_.snapshots * (forms_(i, j) * mean_moment_(k, l) + transfer_(i, l) * transfer_(j, k));
      }
    }
    if (!invert_if_definite(information)) return kInfinity;
    covariance_ = information;
    step_ = covariance_ * descent;
    return sum_over<2 * K>([&](int j) { return descent(j, 0) * step_(j, 0); }) / 2;
  }

  /// False if the step is too long for the quadratic model.
  bool advance() {
    for (int k = 0; k < K; ++k) {
      PlainSource& s = found_.sources[k];
      const double shift = step_(K + k, 0);
      if (std::abs(shift) * w_.manifold.sharpness > tuning::kMostShift ||
          std::abs(step_(k, 0)) > tuning::kMostTurn)
        return false;
      w_.manifold.move(s.point, shift);
      s.prior.axis = unit(turned(s.prior.axis, {1, step_(k, 0)}));
    }
    return true;
  }

  ClearWorkspace& w_;
  const WhitenedFrame& e_;
  Found& found_;
  // With X = [V | slopes]:
  Square gram_;                     // UᵀU
  Square beam_moment_;              // UᵀRU
  Tall across_;                     // XᵀU
  Tall data_;                       // XᵀRU
  Tall transfer_;                   // XᵀUΣ
  Small<2 * K, 2 * K> moves_;       // XᵀX
  Small<2 * K, 2 * K> forms_;       // XᵀC⁻¹X, on and below its diagonal.
  Small<2 * K, 2 * K> covariance_;  // Of the axes' angles, and then the directions.
  Small<2 * K, 1> step_;
  Square sigma_;
  Square mean_moment_;
  Column powers_;
  Column precisions_;
  double signal_ = 0;
  double noise_ = 0;
  double residual_ = 0;
  double freedom_ = 0;
  bool has_applied_v_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
