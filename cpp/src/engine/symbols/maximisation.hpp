#pragma once

#include "common/significance.hpp"
#include "common/tuning/paths.hpp"
#include "engine/linalg/cholesky.hpp"
#include "engine/symbols/expectation.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The M-step: one Gauss-Newton step on the expected residual, from the last E-step's sums.
class Maximisation {
 public:
  Maximisation(const Plan& plan, const SenderBeams& beams, const Expectation& sums, Index capacity)
      : plan_(plan),
        beams_(beams),
        sums_(sums),
        coordinates_(plan.manifold.coordinates),
        parameters_(capacity * (coordinates_ + 3)),
        step_(capacity * (coordinates_ + 3)),
        descent_(step_.size()),
        information_(step_.size(), step_.size()),
        root_(step_.size(), step_.size()),
        cholesky_(step_.size()) {}

  /// Moves the senders, and returns the predicted gain in nats; NaN if the arithmetic failed.
  /// `length` is that of the run.
  double step(Senders& senders, double noise, Index length) {
    if (!factor(senders, false)) return kNaN;
    VectorView step = step_.head(size_);
    step = descent_.head(size_);
    cholesky_.solve(step);
    for (Index k = 0; k < senders.count(); ++k) move(senders[k], &step_[k * stride_], length);
    return step.dot(descent_.head(size_)) / noise;
  }

  /// Writes the error bars, for noise of this variance in a real value. Their information is that
  /// of known symbols, with each at its posterior mean, so doubtful symbols widen them.
  bool measure_errors(Senders& senders, double variance) {
    if (!factor(senders, true)) return false;
    View covariance = information_.topLeftCorner(size_, size_);
    cholesky_.invert(root_.topLeftCorner(size_, size_), covariance);
    covariance *= variance;
    for (Index k = 0; k < senders.count(); ++k) {
      for (int i = 0; i <= coordinates_; ++i) {
        for (int j = 0; j <= i; ++j) {
          senders[k].path.covariance[Path::entry(i, j)] =
              static_cast<float>(std::min(covariance(k * stride_ + i, k * stride_ + j), 1e30));
        }
      }
      find_neighbour(senders, k);
    }
    return true;
  }

 private:
  /// The model's slope along a parameter is factor · τ^order · vector · s.
  struct Parameter {
    Index sender;
    Index vector;
    Complex factor;
    Index order;
    Complex heard;
  };

  // After a sender's coordinates come its amplitude's angle and logarithm, and then any rate.
  [[nodiscard]] Index angle() const { return coordinates_; }

  void list_parameters(const Senders& senders) {
    stride_ = coordinates_ + (senders.any_turns() ? 3 : 2);
    size_ = 0;
    for (Index k = 0; k < senders.count(); ++k) {
      for (int d = 0; d < coordinates_; ++d)
        parameters_[size_++] = {k, beams_.slope(k, d), 1, 0, sums_.heard_slope(k, d)};
      const Complex heard = sums_.heard(k, 0);
      parameters_[size_++] = {k, k, {0, 1}, 0, heard};
      parameters_[size_++] = {k, k, 1, 0, heard};
      if (size_ < (k + 1) * stride_)
        parameters_[size_++] = {k, k, {0, senders[k].turns ? kTurn : 0}, 1, sums_.heard(k, 1)};
    }
  }

  bool factor(const Senders& senders, bool of_means) {
    list_parameters(senders);
    for (Index i = 0; i < size_; ++i) {
      const Parameter& p = parameters_[i];
      Complex left = p.heard;
      for (Index l = 0; l < senders.count(); ++l)
        left -= times(beams_.product(p.vector, l), sums_.moment(p.sender, l, p.order, false));
      descent_[i] = times(std::conj(p.factor), left).real();
      for (Index j = 0; j <= i; ++j) {
        const Parameter& q = parameters_[j];
        const Complex along = times(beams_.product(p.vector, q.vector),
                                    sums_.moment(p.sender, q.sender, p.order + q.order, of_means));
        information_(i, j) = times(times(std::conj(p.factor), q.factor), along).real();
      }
    }
    for (Index k = 0; k < senders.count(); ++k) {
      if (!std::isnan(senders[k].known_phase)) hold_phase(senders[k], k * stride_);
    }
    return cholesky_.factor(information_.topLeftCorner(size_, size_), [&](Index i) {
      return information_(i, i) > 0 ? tuning::kGramRidge * information_(i, i) : 1;
    });
  }

  /// A known phase is a measurement far more precise than the frame's own.
  void hold_phase(const Sender& sender, Index first) {
    const Bearing bearing = plan_.region.bearing(sender.path.point, tuning::kExactDeviation);
    const double at_origin = std::arg(sender.amplitude()) - kTurn * bearing.turns;
    const double miss = std::remainder(-sender.known_phase - at_origin, kPi);
    const double weight = 1e6 * information_(first + angle(), first + angle());
    const auto slope = [&](Index i) { return i == angle() ? 1 : -kTurn * bearing.turns_slope[i]; };
    for (Index i = 0; i <= angle(); ++i) {
      descent_[first + i] += weight * slope(i) * miss;
      for (Index j = 0; j <= i; ++j)
        information_(first + i, first + j) += weight * slope(i) * slope(j);
    }
  }

  void move(Sender& sender, const double* step, Index length) const {
    const double reach = tuning::kMostPathShift / plan_.manifold.sharpness;
    Step shift{};
    for (int d = 0; d < coordinates_; ++d) shift[d] = std::clamp(step[d], -reach, reach);
    sender.path.point = plan_.manifold.moved(sender.path.point, shift);
    sender.set_amplitude(times(sender.amplitude(), {1 + step[angle() + 1], step[angle()]}));
    // At most an eighth of a turn at each end of the run, where QPSK would slip.
    const double most = 1 / (4 * static_cast<double>(length));
    if (sender.turns) sender.rate += std::clamp(step[angle() + 2], -most, most);
  }

  /// `information_` holds the covariance.
  void find_neighbour(Senders& senders, Index k) const {
    Sender& sender = senders[k];
    double closest = tuning::kCloseOverlap;
    sender.neighbour = -1;
    sender.apart = true;
    for (Index l = 0; l < senders.count(); ++l) {
      if (l == k || !(beams_.overlap(k, l) > closest)) continue;
      closest = beams_.overlap(k, l);
      sender.neighbour = l;
    }
    if (sender.neighbour < 0) return;
    const Step gap =
        plan_.manifold.step_toward(sender.path.point, senders[sender.neighbour].path.point);
    double square = 0;
    for (int d = 0; d < coordinates_; ++d) {
      const Index i = k * stride_ + d;
      const Index j = sender.neighbour * stride_ + d;
      square +=
          gap[d] * gap[d] / (information_(i, i) + information_(j, j) - 2 * information_(i, j));
    }
    sender.apart = exceeds_chance(square / coordinates_, coordinates_, kInfinity);
  }

  const Plan& plan_;
  const SenderBeams& beams_;
  const Expectation& sums_;
  int coordinates_;
  Index stride_ = 0;  // The parameters of one sender.
  Index size_ = 0;
  Buffer<Parameter> parameters_;
  Vector step_;
  Vector descent_;
  Matrix information_;  // For noise of variance 1 in a real value.
  Matrix root_;
  Cholesky cholesky_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
