#pragma once

#include <algorithm>
#include <cmath>

#include "engine/model/information.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Re-estimates all directions, priors and the noise together, by damped Fisher scoring.
class Scoring {
 public:
  Scoring(const Manifold& manifold, const Region& region, Index capacity, Objective& usual)
      : manifold_(manifold),
        usual_(usual),
        farthest_(manifold.flat() && (region.period() == 0 || manifold.is_near())
                      ? 1 + tuning::kPastVisible / manifold.sharpness
                      : kInfinity),
        at_(manifold.coordinates, capacity),
        step_(at_.layout.most_parameters()),
        gradient_(step_.size()),
        stiffness_(step_.size()),
        cholesky_(step_.size()),
        trial_(capacity) {}
  /// With the cost of independent sources as the usual one.
  Scoring(const Plan& plan, Independent& usual, Watch* watch = nullptr)
      : Scoring(plan.manifold, plan.region, usual.capacity(), usual) {
    watch_ = watch;
  }

  /// Chooses the cost. At first it is the usual one.
  void minimise(Objective& objective) { objective_ = &objective; }
  void minimise_usual() { objective_ = &usual_; }

  /// Steps until the next would gain under `tolerance` nats; false if `most_steps` were too few,
  /// or if no step lowers the cost though its gradient says that one should.
  /// Components whose power runs out are removed. The objective is left at the model.
  bool fit(Model& model, double tolerance, int most_steps) {
    objective_->evaluate(model, true);
    double damping = tuning::kLeastDamping;
    bool converged = false;
    for (int i = 0; i < most_steps && model.summary.cost < kInfinity; ++i) {
      linearise(model);
      const double predicted = solve(model, damping);
      if (predicted < tolerance + at_.resolution || damping > tuning::kMostDamping) {
        // Damping shrinks a step's predicted decrease by 1 + damping, however far off the fit is.
        converged =
            (predicted - at_.resolution) * (1 + damping) < 2 * std::max(tolerance, tuning::kTie);
        break;
      }
      if (i > 0 && watch_ != nullptr && watch_->is_late()) break;
      if (predicted < kInfinity && try_step(model, predicted)) {
        damping = std::max(damping / 10, tuning::kLeastDamping);
      } else {
        damping = std::max(damping * 10, tuning::kFirstDamping);
      }
    }
    objective_->evaluate(model, false);
    return converged;
  }

  /// Readies `variance`, and writes the model after one more step, if that step is a small one.
  void conclude(const Model& model, Model& stepped) {
    linearise(model);
    double damping = tuning::kLeastDamping;
    double predicted = solve(model, damping);
    while (!(predicted < kInfinity) && damping < tuning::kMostDamping)
      predicted = solve(model, damping *= 100);
    if (!(predicted < tuning::kSmallGain + at_.resolution) || advance(model, stepped) > 0)
      stepped.copy(model);
    if (!manifold_.searches_distance()) return;
    // A distance at an end of its range is still uncertain, by at most that range.
    const double range = manifold_.curvatures.high - manifold_.curvatures.low;
    for (Index k = 0; k < model.count(); ++k) stiffness_[curvature_of(k)] = 1 / (range * range);
    solve_stiffened(damping);
    solved_damping_ = kNaN;
  }

  /// The variance of Σ slope·(direction of component k) + turning·(angle of its axis) +
  /// timing·(rate of its carrier).
  [[nodiscard]] NCBSBL_NOINLINE double variance(const Model& model, Index k, const Step& slope,
                                                double turning, double timing = 0) const {
    if (!(predicted_ < kInfinity)) return kInfinity;
    const Ellipse& p = model[k].prior;
    VectorView gradient = gradient_.head(at_.layout.size());
    clear(gradient);
    for (int d = 0; d < manifold_.coordinates; ++d)
      gradient[at_.layout[k].direction + d] = slope[d];
    if (turning != 0 && p.minor > 0) turning *= std::sqrt(p.major * p.minor) / (p.major - p.minor);
    gradient[at_.layout[k].turn] = turning;
    if (at_.layout[k].rate >= 0) gradient[at_.layout[k].rate] = timing * at_.layout.rate_unit();
    return cholesky_.inverse_form(gradient);
  }

  /// The squared gap between two close components, in its standard errors.
  [[nodiscard]] NCBSBL_NOINLINE double separation(const Model& model, Index k, Index l) const {
    const Step gap = manifold_.step_toward(model[k].point, model[l].point);
    VectorView gradient = gradient_.head(at_.layout.size());
    double total = 0;
    for (int d = 0; d < manifold_.coordinates && predicted_ < kInfinity; ++d) {
      clear(gradient);
      gradient[at_.layout[k].direction + d] = 1;
      gradient[at_.layout[l].direction + d] = -1;
      total += gap[d] * gap[d] / cholesky_.inverse_form(gradient);
    }
    return total;
  }

 private:
  /// Takes the derivatives of the model that the posterior is at, unless it has them.
  void linearise(const Model& model) {
    if (linearised_ == model.summary.stamp) return;
    objective_->linearise(model, at_);
    linearised_ = model.summary.stamp;
    solved_damping_ = kNaN;
  }

  /// Finds the step, and the gain that it predicts; infinity if there is none.
  double solve(const Model& model, double damping) {
    if (damping == solved_damping_) return predicted_;
    solved_damping_ = damping;
    if (!manifold_.searches_distance()) return solve_stiffened(damping);
    stiffness_.setZero();
    while (solve_stiffened(damping) < kInfinity && hold_distance(model)) {
    }
    return predicted_;
  }

  [[nodiscard]] Index curvature_of(Index k) const {
    return at_.layout[k].direction + manifold_.angles;
  }

  /// How far component k's curvature can go the way of the step, before it leaves its range.
  [[nodiscard]] double room_to_curve(const Model& model, Index k) const {
    const double curvature = model[k].point.curvature;
    return step_[curvature_of(k)] > 0 ? manifold_.curvatures.high - curvature
                                      : curvature - manifold_.curvatures.low;
  }

  /// Holds still each distance that the step would take past the end that it is at. False if none.
  bool hold_distance(const Model& model) {
    bool any = false;
    for (Index k = 0; k < model.count(); ++k) {
      const Index row = curvature_of(k);
      if (stiffness_[row] > 0 || room_to_curve(model, k) * manifold_.sharpness > tuning::kAtEnd)
        continue;
      stiffness_[row] = (std::abs(at_.fisher(row, row)) + 1) / kEpsilon;
      any = true;
    }
    return any;
  }

  double solve_stiffened(double damping) {
    predicted_ = kInfinity;
    const Index size = at_.layout.size();
    // The constant damps a parameter of which the data say nothing.
    const auto extra = [&](Index i) {
      return damping * (std::abs(at_.fisher(i, i)) + 1e-6) + stiffness_[i];
    };
    if (!cholesky_.factor(at_.fisher.topLeftCorner(size, size), extra)) return predicted_;
    for (Index i = 0; i < size; i += kLanes) lanes(step_, i, 0) = lanes(at_.descent, i, 0);
    cholesky_.solve(step_.head(size));
    double total = 0;
    for (Index i = 0; i < size; ++i) total += step_[i] * at_.descent[i];
    if (total < kInfinity) predicted_ = total / 2;
    return predicted_;
  }

  /// Takes the step if it lowers the cost.
  bool try_step(Model& model, double predicted) {
    const Index changes = advance(model, trial_);
    objective_->evaluate(trial_, true);
    const double gain = model.summary.cost - trial_.summary.cost;
    if (!(gain > 0)) return false;
    // Where the model is wrong the Fisher matrix is not the curvature, and steps overshoot. A
    // parabola through the two costs then gives a better length, which halves the time on the GPS
    // recordings.
    if (changes == 0 && gain < predicted / 2 && length_ == 1) {
      const double cost = trial_.summary.cost;
      advance(model, trial_, predicted / (2 * predicted - gain));
      objective_->evaluate(trial_, true);
      if (!(trial_.summary.cost < cost)) {
        advance(model, trial_);
        objective_->evaluate(trial_, true);
      }
    }
    model.copy(trial_);
    return true;
  }

  /// The share of the step that keeps every firm component where the quadratic model holds.
  [[nodiscard]] double safe_length(const Model& model) const {
    double excess = 1;
    for (Index k = 0; k < model.count(); ++k) {
      const Layout::Place& place = at_.layout[k];
      if (at_.firmness[place.column] < tuning::kFirm) continue;
      for (int d = 0; d < manifold_.coordinates; ++d) {
        const double shift = std::abs(step_[place.direction + d]) * manifold_.sharpness;
        excess = std::max(excess, shift * (1 / tuning::kMostShift));
      }
      if (manifold_.searches_distance() && stiffness_[curvature_of(k)] == 0) {
        excess = std::max(excess, std::abs(step_[curvature_of(k)]) / room_to_curve(model, k));
      }
      if (!at_.layout.has_priors()) continue;
      excess = std::max(excess, -step_[place.major] * (1 / tuning::kMostShrink));
      // The ends of the span turn by half of the parameter.
      if (place.rate >= 0)
        excess = std::max(excess, std::abs(step_[place.rate]) / (2 * tuning::kMostTurn));
      if (model[k].rank_two()) continue;
      excess = std::max(excess, std::abs(step_[place.turn]) * (1 / tuning::kMostTurn));
    }
    return 1 / excess;
  }

  /// Writes the model after the step, and returns how many components lost a column of F.
  Index advance(const Model& model, Model& next, double share = 1) {
    length_ = share * safe_length(model);
    double noise = model.summary.noise;
    if (at_.layout.has_noise())
      noise *= 1 + std::max(taken(at_.layout.noise()), -tuning::kMostShrink);
    next.clear(std::max(noise, tuning::kNoiseFloor));
    Index lost = 0;
    for (Index k = 0; k < model.count(); ++k) {
      Component c = model[k];
      c.point = stepped_point(c.point, at_.layout[k]);
      if (!at_.layout.has_priors()) {
        next.add(c);
        continue;
      }
      c.prior = c.rank_two() ? stepped_ellipse(c.prior, at_.layout[k])
                             : stepped_line(c.prior, at_.layout[k]);
      if (at_.layout[k].rate >= 0) {
        c.rate +=
            at_.layout.rate_unit() *
            std::clamp(taken(at_.layout[k].rate), -2 * tuning::kMostTurn, 2 * tuning::kMostTurn);
      }
      if (c.prior.major > 0) next.add(c);
      if (c.prior.major == 0 || c.rank_two() != model[k].rank_two()) ++lost;
    }
    return lost;
  }

  [[nodiscard]] double taken(Index parameter) const { return length_ * step_[parameter]; }

  [[nodiscard]] Point stepped_point(Point point, const Layout::Place& place) const {
    const double limit = tuning::kMostShift / manifold_.sharpness;
    Step step{};
    for (int d = 0; d < manifold_.coordinates; ++d) {
      step[d] = std::clamp(taken(place.direction + d), -limit, limit);
    }
    point = manifold_.moved(point, step);
    const double radius2 = dot(point, point);
    if (!(radius2 > farthest_ * farthest_)) return point;
    return {(farthest_ / std::sqrt(radius2)) * point, point.curvature};
  }

  /// A power after a step: zero if it has run out, and else not much below what it was.
  [[nodiscard]] double floored(double power, double before, Index f) const {
    const bool spent = power <= 0 && at_.firmness[f] < tuning::kFirm;
    return spent ? 0 : std::max(power, (1 - tuning::kMostShrink) * before);
  }

  [[nodiscard]] Ellipse stepped_line(Ellipse p, const Layout::Place& place) const {
    const double turn = std::clamp(taken(place.turn), -tuning::kMostTurn, tuning::kMostTurn);
    return {floored(p.major * (1 + taken(place.major)), p.major, place.column), 0,
            unit(turned(p.axis, {1, turn}))};
  }

  [[nodiscard]] Ellipse stepped_ellipse(Ellipse p, const Layout::Place& place) const {
    const Ellipse e = ellipse_of({p.major * (1 + taken(place.major)),
                                  std::sqrt(p.major * p.minor) * taken(place.turn),
                                  p.minor * (1 + taken(place.minor))});
    const double major = floored(e.major, p.major, place.column);
    return {major, std::min(major, floored(e.minor, p.minor, place.column + 1)),
            unit(turned(p.axis, e.axis))};
  }

  const Manifold& manifold_;
  Watch* watch_ = nullptr;  // If set, a fit that is late ends after one step.
  Objective& usual_;
  Objective* objective_ = &usual_;
  double farthest_;  // The cosines of a line or plane can pass those of any real direction, but a
                     // source cannot.
  Derivatives at_;   // Of the model that was last linearised.
  Vector step_;
  mutable Vector gradient_;
  Vector stiffness_;  // Added to the diagonal of the Fisher matrix.
  Cholesky cholesky_;
  Model trial_;
  double length_ = 1;
  double predicted_ = 0;
  double solved_damping_ = kNaN;
  std::uint64_t linearised_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
