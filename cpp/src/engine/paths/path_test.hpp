// How many paths one snapshot holds. It cannot part array error from noise, so the error counts as
// noise in proportion to the signal, of any size up to `array_error`.
#pragma once

#include "common/significance.hpp"
#include "common/tuning/paths.hpp"
#include "engine/linalg/matrix.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What the tests need of a fit.
struct Rung {
  Index count = 0;
  double residual = 0;
  double signal = 0;
  double repeats = 0;  ///< As in `PathFit`.
  /// In nats: what the priors hold against paths that cancel, and paths outside the region.
  double penalty = 0;
  bool beside = false;   ///< Whether the newest path is in the near sidelobes of another.
  bool weighed = false;  ///< Whether `repeats` was worked out.
};

/// The noise of one signature: the real values that it has, and the variance of each, or zero.
struct Noise {
  double live = 0;
  double floor = 0;
};

class PathTest {
 public:
  explicit PathTest(const Plan& plan)
      : parameters_(plan.manifold.coordinates + 2),
        log_extent_(std::log(plan.paths->beams.inside_extent)),
        outside_penalty_(std::log(plan.paths->beams.whole_extent) - log_extent_),
        false_alarm_(plan.options.false_alarm),
        array_error_(plan.options.array_error),
        ghost_penalty_(plan.paths->errors.declared ? tuning::kMarginalNats : 0),
        levels_((2 * plan.manifold.sensors + 1) * tuning::kMostHidden),
        most_noise_(2 * plan.manifold.sensors + 1) {
    for (Index values = 1; values <= 2 * plan.manifold.sensors; ++values)
      most_noise_[values] = chance_energy(static_cast<double>(values));
  }

  /// The values that so many paths leave.
  [[nodiscard]] double freedom(Noise noise, Index count) const {
    return noise.live - static_cast<double>(count * parameters_);
  }

  /// The most paths that can be tested for.
  [[nodiscard]] Index most(Noise noise) const {
    return (static_cast<Index>(noise.live) - (noise.floor > 0 ? 0 : 1)) / parameters_;
  }

  /// Chance has so many more places for a path outside the region.
  [[nodiscard]] double outside_penalty() const { return outside_penalty_; }

  /// What one more path must gain, in nats.
  double path_penalty(Noise noise) { return level(freedom(noise, 1), 1).energy / 2; }

  /// By how many nats the paths that `to` adds are too good for chance. They count if this is above
  /// zero.
  ///
  /// Those that are no stronger than the array's error may be that error, which is far from white.
  /// So they must also outdo an error that repeats; and one that is smooth, if they are beside
  /// another path or come as a set.
  double margin(Noise noise, const Rung& from, const Rung& to) {
    const double values = freedom(noise, to.count);
    double nats = margin_in(values, noise, from, to);
    if (may_be_error(noise, from, to)) {
      nats += to.repeats - from.repeats - ghost_penalty_;
      if ((to.beside || to.count > from.count + 1) && values > tuning::kSmoothValues && nats > 0)
        nats = std::min(nats, margin_in(tuning::kSmoothValues, noise, from, to));
    }
    return nats - std::max(to.penalty - from.penalty, 0.0);
  }

  /// Whether the paths that `to` adds are weak, and are not what brings the fit within tolerance.
  [[nodiscard]] bool may_be_error(Noise noise, const Rung& from, const Rung& to) const {
    return from.residual - to.residual < most_error(from) &&
           (is_within_tolerance(noise, from) || !is_within_tolerance(noise, to));
  }

  /// No fit of `count` paths with a larger residual has a margin over `from`, even in white noise.
  double goal(Noise noise, const Rung& from, Index count) {
    const Level& needed = level(freedom(noise, count), count - from.count);
    const double blind = needed.share * from.residual;
    if (noise.floor == 0) return blind;
    const double loudest = noise.floor + most_error(from) / noise.live;
    return std::min(std::max(blind, from.residual - needed.energy * loudest),
                    from.residual - needed.energy * noise.floor);
  }

  /// The penalised cost, in nats, of fits that leave so many values.
  [[nodiscard]] static double cost(Noise noise, const Rung& fit, double values) {
    const double variance = std::max(fit.residual / values, noise.floor);
    return (values * std::log(variance) + fit.residual / variance) / 2 - fit.repeats + fit.penalty;
  }

  /// The energy that the array's error can have.
  [[nodiscard]] double most_error(const Rung& fit) const { return array_error_ * fit.signal; }

  /// Whether the floor is given, and `times` that accounts for the residual.
  [[nodiscard]] bool is_at_floor(Noise noise, const Rung& fit, double times = 1) const {
    return noise.floor > 0 && fit.residual <= times * most_noise(noise, fit.count);
  }

  /// The largest residual of noise and array error. A floor is allowed to be half of the truth,
  /// here as in a longer frame.
  [[nodiscard]] double most_tolerated(Noise noise, const Rung& fit) const {
    return most_error(fit) + 2 * most_noise(noise, fit.count);
  }

  [[nodiscard]] bool is_within_tolerance(Noise noise, const Rung& fit) const {
    return fit.residual <= most_tolerated(noise, fit);
  }

 private:
  /// What chance passes, as often as `false_alarm` allows, with some paths more.
  struct Level {
    double share = 0;   // Of the residual that is left.
    double energy = 0;  // That is explained, over the noise in one value.
  };

  [[nodiscard]] double most_noise(Noise noise, Index count) const {
    return noise.floor *
           most_noise_[std::max<Index>(static_cast<Index>(noise.live) - count * parameters_, 1)];
  }

  /// Against the floor, and an error of any size up to the bound that is white in so many of the
  /// values that `to` leaves.
  double margin_in(double values, Noise noise, const Rung& from, const Rung& to) {
    const double gain = from.residual - to.residual;
    const double others = freedom(noise, to.count) - values;
    const Level& needed = level(values, to.count - from.count);
    const double left = std::max(to.residual - others * noise.floor, values * noise.floor);
    const auto blind = [&] {
      return values < 1 ? -kInfinity : values / 2 * std::log(needed.share * (1 + gain / left));
    };
    if (noise.floor == 0) return blind();
    const double at_floor = (gain / noise.floor - needed.energy) / 2;
    if (most_error(from) == 0) return at_floor;
    const double loudest = noise.floor + most_error(from) / (noise.live - others);
    return std::min(std::max(blind(), (gain / loudest - needed.energy) / 2), at_floor);
  }

  /// Each is found when it is first asked for.
  const Level& level(double left, Index paths) {
    const double values = std::max(left, 0.0);
    const Index added = std::min(paths, tuning::kMostHidden);
    Level& level = levels_[static_cast<Index>(values) * tuning::kMostHidden + added - 1];
    if (level.energy == 0) level = find(static_cast<int>(added), values);
    return level;
  }

  /// Adding n paths at once gets 1/n² of the false alarms.
  [[nodiscard]] NCBSBL_NOINLINE Level find(int added, double values) const {
    const Jump jump{parameters_ - 2, added, added * log_extent_, values};
    const double chance = std::log(false_alarm_ / (added * added));
    // The least x, from 1e-3 to 700, that passes.
    const auto least = [&](auto log_chance) {
      double low = 1e-3;
      double high = 700;
      for (int i = 0; i < 14; ++i) {
        const double middle = std::sqrt(low * high);
        (log_chance(middle) > chance ? low : high) = middle;
      }
      return high;
    };
    return {std::exp(-least([&](double x) { return log_chance_of_share(jump, std::exp(-x)); })),
            least([&](double x) { return log_chance_of_energy(jump, x); })};
  }

  int parameters_;  // Of one path.
  double log_extent_;
  double outside_penalty_;
  double false_alarm_;
  double array_error_;
  // A board whose errors are known to repeat has the same ghosts in every cell, so one that passes
  // by chance would come thousands of times. A weak path there must be more than marginal.
  double ghost_penalty_;
  Buffer<Level> levels_;       // By the values left, and the paths added.
  Buffer<double> most_noise_;  // By the values left.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
