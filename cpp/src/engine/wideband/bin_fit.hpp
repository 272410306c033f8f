#pragma once

#include "engine/wideband/bins.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The terms of every bin that come before its sources: white noise, then the diffuse field.
constexpr Index kNoiseTerms = 2;

/// Fits C = Σ p B to the covariances R of one group of bins, by Fisher scoring on powers p ≥ 0. The
/// cost of a snapshot is log det C + tr C⁻¹R.
class BinFit {
 public:
  /// `slopes` counts the further derivatives of C that `add_slope` may be given.
  BinFit(Index sensors, Index terms, Index slopes)
      : rows_(terms + slopes),
        terms_(terms, sensors),
        solved_(rows_, sensors),
        excess_(1, sensors),
        fisher_(rows_ * rows_),
        system_(rows_ * rows_),
        descent_(rows_),
        right_(rows_),
        held_(terms),
        step_(terms),
        trial_(terms) {}

  Pack cost;
  Pack misfit;   ///< tr (C⁻¹R - I)², Pearson's statistic of one snapshot.
  Pack freedom;  ///< What chance makes of that: M², less the powers that are not zero.

  /// B of a source, for the caller to write.
  ComplexPack* source(Index k) { return terms_[kNoiseTerms + k]; }

  /// Moves `powers` to their best values, and returns the steps taken.
  int fit(const Bins& bins, Index g, Index sources, Pack* powers) {
    look_at(bins, g, sources);
    for (Index i = 0; i < count_; ++i) trial_[i] = powers[i];
    Pack before = splat(kInfinity);
    for (int steps = 1;; ++steps) {
      evaluate(trial_.data());
      // Each lane whose cost rose goes most of the way back; at the last, all of it.
      const Pack limit = before + tuning::kBinTolerance / bins.snapshots;
      if (steps <= tuning::kMostBinSteps && !all_at_most(cost, limit)) {
        const double share = steps < tuning::kMostBinSteps ? 0.25 : 0;
        for (Index i = 0; i < count_; ++i)
          trial_[i] =
              where_less(cost, limit, trial_[i], powers[i] + share * (trial_[i] - powers[i]));
        continue;
      }
      for (Index i = 0; i < count_; ++i) powers[i] = trial_[i];
      before = cost;
      const Pack predicted = find_step(powers);
      const Pack dispersion = larger(misfit / freedom, 1 / bins.snapshots);
      if (steps >= tuning::kMostBinSteps ||
          all_at_most(predicted, tuning::kBinTolerance * dispersion)) {
        cost -= smaller(predicted, tuning::kBinTolerance * dispersion);
        return steps;
      }
      for (Index i = 0; i < count_; ++i) trial_[i] = larger(powers[i] + step_[i], least(i, powers));
    }
  }

  /// After `fit`: C⁻¹, and C⁻¹R - I.
  [[nodiscard]] const ComplexPack* inverse() const { return solved_[0]; }
  [[nodiscard]] const ComplexPack* excess() const { return excess_[0]; }

  /// After `fit`: gives the derivative of C by the i-th of some further parameters, in order.
  void add_slope(Index i, const ComplexPack* slope) {
    multiply(solved_[count_ + i], inverse(), slope, sensors_);
    write_row(count_ + i);
  }

  /// Eliminates the powers, so that `descent` and `fisher` hold for those parameters while the
  /// powers follow them. That is the Schur complement.
  void eliminate_powers(Index slopes, const Pack* powers) { eliminate(count_ + slopes, powers); }
  [[nodiscard]] const Pack& descent(Index i) const { return right_[count_ + i]; }
  [[nodiscard]] const Pack& fisher(Index i, Index j) const {
    return system_[(count_ + i) * rows_ + count_ + j];
  }

 private:
  void look_at(const Bins& bins, Index g, Index sources) {
    sensors_ = bins.sensors;
    count_ = kNoiseTerms + sources;
    covariance_ = bins.covariance(g);
    diffuse_ = bins.diffuse(g);
  }

  [[nodiscard]] const ComplexPack* term(Index i) const { return i == 1 ? diffuse_ : terms_[i]; }

  /// The white noise may fall only so far in a step, since it keeps C invertible.
  static Pack least(Index i, const Pack* powers) {
    return i > 0 ? splat(0) : larger(powers[0] * tuning::kBinShrink, tuning::kBinLoading);
  }

  void evaluate(const Pack* powers) {
    const Index m = sensors_;
    ComplexPack* c = solved_[0];
    for (Index e = 0; e < m * m; ++e) c[e] = diffuse_[e] * powers[1];
    for (Index i = kNoiseTerms; i < count_; ++i) {
      const ComplexPack* b = terms_[i];
      const Pack power = powers[i];
      for (Index e = 0; e < m * m; ++e) c[e] = c[e] + b[e] * power;
    }
    for (Index i = 0; i < m; ++i) c[i * (m + 1)].re = c[i * (m + 1)].re + powers[0];
    cost = invert(c, m);
    multiply(excess_[0], c, covariance_, m);
    for (Index i = 0; i < m; ++i) {
      Pack& entry = excess_[0][i * (m + 1)].re;
      cost += entry;
      entry = entry - splat(1);
    }
  }

  void write_row(Index i) {
    descent_[i] = trace_of_product(solved_[i], excess(), sensors_);
    for (Index j = 0; j <= i; ++j)
      fisher_[i * rows_ + j] = trace_of_product(solved_[i], solved_[j], sensors_);
  }

  /// Writes the step of the powers, and returns the gain that it predicts.
  Pack find_step(const Pack* powers) {
    misfit = trace_of_product(excess(), excess(), sensors_);
    freedom = splat(static_cast<double>(sensors_ * sensors_));
    for (Index i = 0; i < count_; ++i) {
      if (i > 0) multiply(solved_[i], inverse(), term(i), sensors_);
      write_row(i);
      const Pack would_fall = where_less(descent_[i], splat(0), splat(1), splat(0));
      held_[i] = where_less(least(i, powers), powers[i], splat(0), would_fall);
      freedom -= 1 - held_[i];
    }
    freedom = larger(freedom, 1.0);
    for (int round = 0; round < tuning::kMostHoldingRounds; ++round) {
      eliminate(count_, powers);
      if (!substitute(powers)) break;
    }
    Pack predicted = splat(0);
    for (Index i = 0; i < count_; ++i) {
      Pack slope = descent_[i] - fisher_[i * rows_ + i] * step_[i] / 2;
      for (Index j = 0; j < i; ++j) slope -= fisher_[i * rows_ + j] * step_[j];
      predicted += slope * step_[i];
    }
    return abs(predicted);
  }

  /// Gaussian elimination of the powers from this many rows. A held power gets a stiff spring to
  /// its least value.
  void eliminate(Index rows, const Pack* powers) {
    for (Index i = 0; i < rows; ++i) {
      right_[i] = descent_[i];
      for (Index j = 0; j <= i; ++j) system_[i * rows_ + j] = fisher_[i * rows_ + j];
    }
    for (Index k = 0; k < count_; ++k) {
      const Pack spring = held_[k] * fisher_[k * rows_ + k] / kEpsilon;
      Pack& pivot = system_[k * rows_ + k];
      pivot = 1 / (larger(pivot, 0.0) + tuning::kBinRidge * fisher_[k * rows_ + k] + spring);
      right_[k] += spring * (least(k, powers) - powers[k]);
      for (Index i = k + 1; i < rows; ++i) {
        const Pack factor = system_[i * rows_ + k] * pivot;
        right_[i] -= factor * right_[k];
        for (Index j = k + 1; j <= i; ++j)
          system_[i * rows_ + j] -= factor * system_[j * rows_ + k];
      }
    }
  }

  /// Solves for the step, and holds the powers that it takes too low. False if there are none.
  bool substitute(const Pack* powers) {
    Pack newly = splat(0);
    for (Index k = count_ - 1; k >= 0; --k) {
      Pack value = right_[k];
      for (Index i = k + 1; i < count_; ++i) value -= system_[i * rows_ + k] * step_[i];
      step_[k] = value * system_[k * rows_ + k];
      const Pack low = where_less(powers[k] + step_[k], least(k, powers), 1 - held_[k], splat(0));
      held_[k] += low;
      newly += low;
    }
    return sum_of(newly) > 0;
  }

  Index rows_;
  Index sensors_ = 0;
  Index count_ = 0;  // Of terms.
  const ComplexPack* covariance_ = nullptr;
  const ComplexPack* diffuse_ = nullptr;
  Squares terms_;
  Squares solved_;  // C⁻¹ times each derivative of C. The first, for white noise, is C⁻¹ itself.
  Squares excess_;
  Buffer<Pack> fisher_;  // Lower triangles, row after row.
  Buffer<Pack> system_;
  Buffer<Pack> descent_;
  Buffer<Pack> right_;
  Buffer<Pack> held_;  // 1 where a power stays at its least value.
  Buffer<Pack> step_;
  Buffer<Pack> trial_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
