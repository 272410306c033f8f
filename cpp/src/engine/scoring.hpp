#pragma once

#include <algorithm>
#include <cmath>

#include "posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Re-estimates all directions, priors and the noise together, by damped Fisher scoring.
///
/// A component's parameters are: its direction; the cross term of P over √(pq), or its turn at rank
/// one; δp/p; and δq/q at rank two. The last parameter of all is δs/s. C is linear in the powers,
/// which makes the step exact for a lone block.
class Scoring {
 public:
  Scoring(const Plan& plan, Posterior& posterior, Index capacity)
      : manifold_(plan.manifold),
        posterior_(posterior),
        dimensions_(plan.manifold.dimensions),
        most_parameters_(capacity * (dimensions_ + 3) + 1),
        farthest_(plan.manifold.flat() && plan.region.period() == 0
                      ? 1 + 0.5 / plan.manifold.sharpness
                      : kInfinity),
        terms_(capacity * (2 * dimensions_ + 3)),
        first_(capacity),
        firmness_(2 * capacity),
        descent_(most_parameters_),
        step_(most_parameters_),
        fisher_(most_parameters_, most_parameters_),
        cholesky_(most_parameters_),
        trial_(capacity) {}

  /// Steps until the next would gain under `tolerance` nats; false if `most_steps` were too few.
  /// Components whose power runs out are removed. The posterior is left at the model.
  bool fit(Model& model, double tolerance, int most_steps) {
    posterior_.evaluate(model, true);
    double damping = kLeastDamping;
    for (int i = 0; i < most_steps && model.fit.cost < kInfinity; ++i) {
      if (built_ != model.fit.stamp) build(model);
      const double promise = solve(damping);
      if (promise < tolerance + resolution_ || damping > kMostDamping) {
        posterior_.evaluate(model, false);
        return true;
      }
      if (promise < kInfinity && try_step(model, promise)) {
        damping = std::max(damping / 10, +kLeastDamping);
      } else {
        damping = std::max(damping * 10, 1e-3);
      }
    }
    posterior_.evaluate(model, false);
    return false;
  }

  /// Readies `variance`, and writes the model after one more step, if that step is a small one.
  void conclude(const Model& model, Model& stepped) {
    constexpr double kSmallGain = 0.01;
    if (built_ != model.fit.stamp) build(model);
    double damping = kLeastDamping;
    double promise = solve(damping);
    while (!(promise < kInfinity) && damping < kMostDamping) promise = solve(damping *= 100);
    solvable_ = promise < kInfinity;
    if (promise < kSmallGain + resolution_ && advance(model, stepped) == 0) return;
    stepped.copy(model);
  }

  /// The variance of Σ slope·(direction of component k) + turning·(angle of its axis).
  double variance(const Model& model, Index k, const std::array<double, 2>& slope, double turning) {
    if (!solvable_) return kInfinity;
    const Ellipse& p = model[k].prior;
    solved_damping_ = kNaN;
    for (Index i = 0; i < size_; ++i) step_[i] = 0;
    for (int d = 0; d < dimensions_; ++d) step_[first_[k] + d] = slope[d];
    if (turning != 0 && p.minor > 0) turning *= std::sqrt(p.major * p.minor) / (p.major - p.minor);
    step_[first_[k] + dimensions_] = turning;
    return cholesky_.inverse_form(step_.data());
  }

  // For tests: minus the gradient of the cost, and the Fisher matrix's lower triangle.
  [[nodiscard]] const double* descent() const { return descent_.data(); }
  [[nodiscard]] View fisher() const { return fisher_; }

  void build(const Model& model) {
    posterior_.differentiate();
    list_terms(model);
    const Posterior& p = posterior_;
    const double snapshots = p.moments.snapshots;
    const View fisher = fisher_;
    for (Index j = 0; j <= size_; ++j) {
      descent_[j] = 0;
      for (Index i = 0; i <= size_; i += kLanes) store(&fisher(i, j), splat(0));
    }
    const Term* const terms = terms_.data();
    for (Index a = 0, first = 0; a < term_count_; ++a) {
      const Term t = terms[a];
      const double weight = snapshots * t.factor;
      const double* sx = p.s.column(t.x);
      const double* sf = p.s.column(t.f);
      const double* excess = p.excess.column(t.f);
      double* column = fisher.column(t.parameter);
      descent_[t.parameter] += weight * excess[t.x];
      if (terms[first].parameter != t.parameter) first = a;
      for (const Term* o = terms + first; o < terms + term_count_; ++o) {
        // Directions and phases see the waveforms' own moments, W in place of S. The two agree on
        // average; but for correlated sources only W gives the curvature, and honest error bars.
        const double waveforms = sf[o->f] + t.observed * o->observed * excess[o->f];
        column[o->parameter] += weight * o->factor * (sx[o->x] * waveforms + sx[o->f] * sf[o->x]);
      }
    }
    const double noise_descent = snapshots / 2 * (p.residual / p.noise - p.freedom);
    learns_noise_ = p.fixed_noise == 0 && (!p.at_floor() || noise_descent > 0);
    if (learns_noise_) add_noise(noise_descent);
    for (Index f = 0; f < p.active; ++f) firmness_[f] = p.powers[f] * p.s(f, f);
    resolution_ = p.resolution();
    built_ = model.fit.stamp;
    solved_damping_ = kNaN;
  }

 private:
  /// Part of a derivative of C: factor·(x fᵀ + f xᵀ).
  struct Term {
    Index parameter;
    Index x;
    Index f;
    double factor;
    double observed;  // 1 if x is outside F, and else 0.
  };

  static constexpr double kLeastDamping = 1e-10;
  static constexpr double kMostDamping = 1e6;
  // The quadratic model holds for about these: radians of RMS phase across the array, radians of
  // phase, and the share of a power that one step may take.
  static constexpr double kMostShift = 1;
  static constexpr double kMostTurn = 0.7;
  static constexpr double kMostShrink = 0.8;
  // A column whose p·S is under this explains little, so it may neither slow the others nor linger.
  static constexpr double kFirm = 0.2;

  void list_terms(const Model& model) {
    size_ = term_count_ = 0;
    const auto add = [&](Index x, Index f, double factor) {
      terms_[term_count_++] = {size_, x, f, factor, x >= posterior_.active ? 1.0 : 0.0};
    };
    for (Index k = 0; k < model.count(); ++k) {
      const auto [u, v, slopes] = posterior_.columns[k];
      const double p = model[k].prior.major;
      const double q = model[k].prior.minor;
      first_[k] = size_;
      for (Index d = 0, slope = slopes; d < dimensions_; ++d, ++size_) {
        add(slope++, u, p);
        if (q > 0) add(slope++, v, q);
      }
      add(v, u, q > 0 ? std::sqrt(p * q) : p);
      ++size_;
      add(u, u, p / 2);
      ++size_;
      if (q == 0) continue;
      add(v, v, q / 2);
      ++size_;
    }
  }

  void add_noise(double descent) {
    const Posterior& p = posterior_;
    const double snapshots = p.moments.snapshots;
    for (Index a = 0; a < term_count_; ++a) {
      const Term& t = terms_[a];
      double total = 0;
      for (Index i = 0; i < p.active; ++i) total += p.s(i, t.x) * p.sigma(i, t.f);
      fisher_(size_, t.parameter) += snapshots * t.factor * p.noise * p.precisions[t.f] * total;
    }
    double information = p.moments.live() - static_cast<double>(p.active);
    for (Index j = 0; j < p.active; ++j) {
      double total = 0;
      for (Index i = 0; i < p.active; ++i) total += p.sigma(i, j) * p.sigma(i, j) * p.precisions[i];
      information += total * p.noise * p.noise * p.precisions[j];
    }
    fisher_(size_, size_) = snapshots / 2 * std::max(information, 1e-9);
    descent_[size_++] = descent;
  }

  /// Finds the step, and the gain that it promises; infinity if there is none.
  double solve(double damping) {
    if (damping == solved_damping_) return promise_;
    solved_damping_ = damping;
    promise_ = kInfinity;
    const auto extra = [&](Index i) { return damping * (std::abs(fisher_(i, i)) + 1e-6); };
    if (!cholesky_.factor(fisher_, size_, extra)) return promise_;
    for (Index i = 0; i < size_; ++i) step_[i] = descent_[i];
    cholesky_.solve(step_.data());
    double total = 0;
    for (Index i = 0; i < size_; ++i) total += step_[i] * descent_[i];
    if (total < kInfinity) promise_ = total / 2;
    return promise_;
  }

  bool try_step(Model& model, double promise) {
    const Index changes = advance(model, trial_);
    posterior_.evaluate(trial_, true);
    const double gain = model.fit.cost - trial_.fit.cost;
    if (!(gain > 0)) return false;
    // Where the model is wrong the Fisher matrix is not the curvature, and steps overshoot. A
    // parabola through the two costs then gives a better length.
    if (changes == 0 && gain < promise / 2 && length_ == 1) {
      const double cost = trial_.fit.cost;
      advance(model, trial_, promise / (2 * promise - gain));
      posterior_.evaluate(trial_, true);
      if (!(trial_.fit.cost < cost)) {
        advance(model, trial_);
        posterior_.evaluate(trial_, true);
      }
    }
    model.copy(trial_);
    return true;
  }

  /// The share of the step that keeps every firm component within the limits.
  [[nodiscard]] double safe_length(const Model& model) const {
    double excess = 1;
    for (Index k = 0, f = 0; k < model.count(); f += model[k++].rank_two() ? 2 : 1) {
      if (firmness_[f] < kFirm) continue;
      const double* step = &step_[first_[k]];
      for (int d = 0; d < dimensions_; ++d) {
        excess = std::max(excess, std::abs(step[d]) * manifold_.sharpness * (1 / kMostShift));
      }
      excess = std::max(excess, -step[dimensions_ + 1] * (1 / kMostShrink));
      if (model[k].rank_two()) continue;
      excess = std::max(excess, std::abs(step[dimensions_]) * (1 / kMostTurn));
    }
    return 1 / excess;
  }

  /// Writes the model after the step, and returns how many columns of F it lost.
  Index advance(const Model& model, Model& next, double share = 1) {
    length_ = share * safe_length(model);
    double noise = model.fit.noise;
    if (learns_noise_) noise *= 1 + std::max(length_ * step_[size_ - 1], -kMostShrink);
    next.clear(std::max(noise, +kNoiseFloor));
    Index lost = 0;
    for (Index k = 0, f = 0; k < model.count(); f += model[k++].rank_two() ? 2 : 1) {
      const double* step = &step_[first_[k]];
      Component c = model[k];
      c.point = shifted(c.point, step);
      c.prior = c.rank_two() ? stepped_ellipse(c.prior, step + dimensions_, f)
                             : stepped_line(c.prior, step + dimensions_, f);
      if (c.prior.major > 0) next.add(c);
      if (c.prior.major == 0 || c.rank_two() != model[k].rank_two()) ++lost;
    }
    return lost;
  }

  [[nodiscard]] Vec3 shifted(Vec3 point, const double* step) const {
    const double limit = kMostShift / manifold_.sharpness;
    const auto along = [&](int d) {
      return d < dimensions_ ? std::clamp(length_ * step[d], -limit, limit) : 0;
    };
    point = manifold_.moved(point, along(0), along(1));
    const double radius2 = dot(point, point);
    return radius2 > farthest_ * farthest_ ? (farthest_ / std::sqrt(radius2)) * point : point;
  }

  [[nodiscard]] double floored(double power, double before, Index f) const {
    const bool spent = power <= 0 && firmness_[f] < kFirm;
    return spent ? 0 : std::max(power, (1 - kMostShrink) * before);
  }

  [[nodiscard]] Ellipse stepped_line(Ellipse p, const double* step, Index f) const {
    const double turn = std::clamp(length_ * step[0], -kMostTurn, +kMostTurn);
    return {floored(p.major * (1 + length_ * step[1]), p.major, f), 0,
            unit(turned(p.axis, {1, turn}))};
  }

  [[nodiscard]] Ellipse stepped_ellipse(Ellipse p, const double* step, Index f) const {
    const Ellipse e = ellipse_of({p.major * (1 + length_ * step[1]),
                                  std::sqrt(p.major * p.minor) * length_ * step[0],
                                  p.minor * (1 + length_ * step[2])});
    const double major = floored(e.major, p.major, f);
    return {major, std::min(major, floored(e.minor, p.minor, f + 1)), unit(turned(p.axis, e.axis))};
  }

  const Manifold& manifold_;
  Posterior& posterior_;
  int dimensions_;
  Index most_parameters_;
  double farthest_;  // A flat chart goes on past the visible points, but a source cannot.
  Buffer<Term> terms_;
  Buffer<Index> first_;  // Each component's first parameter.
  Buffer<double> firmness_;
  Buffer<double> descent_;
  Buffer<double> step_;
  Matrix fisher_;
  Cholesky cholesky_;
  Model trial_;
  Index size_ = 0;
  Index term_count_ = 0;
  bool learns_noise_ = false;
  bool solvable_ = false;
  double resolution_ = 0;
  double length_ = 1;
  double promise_ = 0;
  double solved_damping_ = kNaN;
  std::uint64_t built_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
