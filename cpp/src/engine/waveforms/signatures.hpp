#pragma once

#include "engine/data/complex_whitener.hpp"
#include "engine/model/steering.hpp"
#include "engine/paths/path_solver.hpp"
#include "engine/waveforms/mixture.hpp"
#include "engine/waveforms/tangles.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Fits paths to the signatures of a mixture. The error of each is noise, array error, and
/// crosstalk along the others. Where the crosstalk is unknown, that is a fit to the signal
/// subspace.
class SignatureFit {
 public:
  SignatureFit(const Plan& plan, Mixture& mixture, ComplexWhitener& whitener, Watch& watch)
      : plan_(plan),
        mixture_(mixture),
        whitener_(whitener),
        watch_(watch),
        capacity_(mixture.signatures.cols()),
        solver_(plan, capacity_, capacity_ - 1, watch),
        steering_(plan.manifold),
        signatures_(capacity_),
        states_(capacity_),
        weights_(plan.manifold.sensors),
        values_(weights_.size(), capacity_),
        crosstalk_(weights_.size(), capacity_ * capacity_),
        residual_(2 * weights_.size(), 3),
        gram_(2 * capacity_, 2 * capacity_),
        shares_(gram_.rows()),
        cholesky_(gram_.rows()) {}

  /// `error` is a first guess at the share of a signature that is off the array's responses. It
  /// leaves the mixture with the crosstalk that the paths show taken out.
  /// False if it was cut short.
  bool run(const WhitenedFrame& whitened, double error, Index wanted = 0) {
    look_at(whitened);
    wanted_ = wanted;
    for (Index k = 0; k < count(); ++k) states_[k] = {error};
    if (!fit_all()) return false;
    // The first fit measures the array's error, which sets how much the crosstalk matters.
    // Each tangled pair lowers a limit on paths, so the refits end.
    for (bool changed = judge_fits() && count() > 1; forget_tangled_pairs() || changed;
         changed = false) {
      if (!fit_all()) return false;
      judge_fits();
    }
    // Paths that show no direction only mimic a signature, and its strongest beam says as much.
    bool mimicked = false;
    for (Index k = 0; k < count(); ++k) {
      if (has_direction(k) || solver_[k].inside <= 1 || wanted > 0) continue;
      states_[k].most_paths = 1;
      mimicked = true;
    }
    if (mimicked && !solve(0, count())) return false;
    for (Index i = count() - 1; i >= 0; --i) {
      if (has_direction(order_[i])) remove_crosstalk(order_[i], solver_[order_[i]]);
    }
    return true;
  }

  /// Whether one path explains a whitened response to within the array's tolerance, and leaves less
  /// of it than chance would, where another account leaves `rival`. The response may hold any share
  /// of the first `others` signatures, and has this `noise` in each value. It spoils the fits.
  bool is_plane_wave(const WhitenedFrame& whitened, const ComplexColumn& response, Index others,
                     double noise, double rival) {
    look_at(whitened);
    const Jump jump = jump_of(1, others);
    if (jump.freedom < 1 || !watch_.budget.take()) return false;
    for (Index k = 0; k <= others; ++k) {
      crosstalk_[k] = k < others ? mixture_.signatures[k] : response;
      whitener_.unwhiten(crosstalk_[k]);
    }
    Signature& signature = signatures_[0] = {};
    signature.values = crosstalk_[others].data();
    signature.weights = weighs_ ? weights_.data() : nullptr;
    signature.crosstalk = crosstalk_[0].data();
    signature.crosstalk_count = signature.unbounded = others;
    signature.error = tuning::kNegligibleMisfit * energy(others - 1);
    signature.most = 1;
    solver_.solve(&signature, 1);
    if (watch_.has_stopped() || solver_[0].count != 1) return false;
    const double left = solver_[0].noise * jump.freedom / 2;
    return left < plan_.options.array_error * response.squaredNorm() +
                      noise * chance_energy(jump.freedom) / 2 &&
           log_chance_of_share(jump, left / rival) < std::log(tuning::kRandomFit);
  }

  const Paths& operator[](Index k) const { return solver_[k]; }
  /// Whether the paths are within the tolerance, and explain a signature better than so many would
  /// explain a random one.
  [[nodiscard]] bool has_direction(Index k) const { return states_[k].has_direction; }
  /// The share of a signature's energy that is array error.
  [[nodiscard]] double error(Index k) const { return states_[k].error; }

  /// Of the strongest path of a signature that has one, whitened.
  double strongest_energy(Index k) {
    const Path& path = solver_[k][strongest_path(solver_[k])];
    steering_.lay(residual_, path.point, path.amplitude, 0, 1);
    whitener_.whiten_steering(residual_.col(0));
    return residual_.col(0).squaredNorm();
  }

  /// What `Path::covariance` is multiplied by. The array's error counts twice, since all of it may
  /// be in phase, which is the part that moves a direction.
  double variance(Index k) {
    return solver_[k].variance * (1 + error_in(k) / (error_in(k) + noise_in(k)));
  }

 private:
  struct State {
    double error = 0;
    bool has_direction = false;
    Index most_paths = 0;  // Zero for no limit.
  };

  void look_at(const WhitenedFrame& whitened) {
    const Whitener& whitener = *whitened.whitener;
    snapshots_ = whitened.tested_snapshots();
    channels_ = whitened.live / 2;
    weighs_ = whitener.changes_steering();
    for (Index m = 0; m < weights_.size(); ++m) {
      const double weight = whitener.is_full() ? 1 : 1 / std::sqrt(whitener.noise_share(m));
      weights_[m] = whitener.is_dead(m) ? 0 : weight;
    }
  }

  [[nodiscard]] Index count() const { return mixture_.count; }
  double energy(Index k) { return mixture_.signatures[k].squaredNorm(); }

  /// From no path to so many, beside this many columns of crosstalk that may have any size.
  [[nodiscard]] Jump jump_of(int paths, Index unbounded) const {
    const int coordinates = plan_.manifold.coordinates;
    return {coordinates, paths, paths * std::log(plan_.paths->beams.whole_extent),
            2 * (channels_ - static_cast<double>(unbounded)) - paths * (coordinates + 2)};
  }

  /// The other signatures whose unknown share in this one would outweigh its error.
  Index unbounded_in(Index k) {
    Index others = 0;
    for (Index l = 0; l < count(); ++l) {
      if (l != k && !mixture_.are_separated(k, l) && energy(l) > noise_in(k) + error_in(k))
        ++others;
    }
    return others;
  }

  /// Unseparated signatures are any basis of their span, and two could lead to the same path. So
  /// they are fitted one by one, strongest first, each orthogonal to those that have their paths,
  /// and each then loses the crosstalk that its paths show.
  bool fit_all() {
    for (Index k = 0; k < count(); ++k) order_[k] = k;
    for (Index i = 0; i < count(); ++i) {
      insertion_sort(order_.data() + i, count() - i,
                     [&](Index a, Index b) { return energy(a) > energy(b); });
      const Index k = order_[i];
      bool is_alone = true;
      for (Index l = 0; l < count(); ++l)
        is_alone = is_alone && (l == k || mixture_.are_separated(k, l));
      if (is_alone) continue;
      if (!solve(k, 1)) return false;
      if (solver_[0].within_tolerance) remove_crosstalk(k, solver_[0]);
      for (Index j = i + 1; j < count(); ++j) {
        const Index l = order_[j];
        if (!mixture_.are_separated(k, l))
          mixture_.subtract(l, k, mixture_.signatures[k].dot(mixture_.signatures[l]) / energy(k));
      }
    }
    return solve(0, count());
  }

  /// Of the share of signature l that is in signature k. Between waveforms of power 1 that are not
  /// separated, that is an entry of any rotation.
  [[nodiscard]] double crosstalk_variance(Index l, Index k) const {
    return mixture_.are_separated(l, k) ? mixture_.crosstalk(l, k) : 1;
  }

  double noise_in(Index k) { return mixture_.noise * mixture_.signature_noise(k) / snapshots_; }
  double error_in(Index k) { return error(k) * energy(k) / channels_; }

  /// Multiplies each channel by its correlation with waveform k, which is that of the middle of the
  /// channels' times. A `power` of -1 undoes that.
  void delay(ComplexColumn x, Index k, double power) const {
    const auto [offset, decay] = mixture_.spectra[k];
    if (offset == 0) return;
    const ConstVectorView delays(plan_.delays.data(), x.size());
    const double middle = delays.mean();
    for (Index m = 0; m < x.size(); ++m) {
      const Vec2 turn = phasor(power * offset * delays[m]);
      const double lag = std::min(std::abs(delays[m] - middle), 1.0);
      x[m] = times(x[m], {turn.x, turn.y}) * std::exp(-power * decay * lag * lag);
    }
  }

  /// False if it was cut short.
  bool solve(Index first, Index number) {
    if (!watch_.budget.take()) return false;
    for (Index k = 0; k < count(); ++k) {
      values_[k] = mixture_.signatures[k];
      whitener_.unwhiten(values_[k]);
    }
    for (Index k = first; k < first + number; ++k) {
      Signature& out = signatures_[k - first] = {};
      ComplexColumn own = crosstalk_[k * capacity_ + capacity_ - 1];
      own = values_[k];
      delay(own, k, -1);
      out.values = own.data();
      out.noise = noise_in(k);
      out.error = error_in(k);
      out.weights = weighs_ ? weights_.data() : nullptr;
      out.crosstalk = crosstalk_[k * capacity_].data();
      out.wanted = wanted_;
      out.most = states_[k].most_paths;
      out.unbounded = unbounded_in(k);
      // The signatures share the frame's false alarms.
      out.echo_penalty = std::log(static_cast<double>(count()));
      for (Index l = 0; l < count(); ++l) {
        if (l == k) continue;
        ComplexColumn other = crosstalk_[k * capacity_ + out.crosstalk_count++];
        other = std::sqrt(crosstalk_variance(l, k)) * values_[l];
        delay(other, k, -1);
      }
    }
    solver_.solve(signatures_.data(), number);
    return !watch_.has_stopped() && !watch_.is_late();
  }

  ComplexColumn write_residual(Index k, const Paths& paths) {
    residual_.col(2).setZero();
    for (Index i = 0; i < paths.count; ++i) {
      steering_.lay(residual_, paths[i].point, paths[i].amplitude, 0, 1);
      residual_.col(2) -= residual_.col(0);
    }
    delay(as_complex(residual_, 2), k, 1);
    whitener_.whiten_steering(residual_.col(2));
    ComplexColumn residual = as_complex(residual_, 2);
    residual += mixture_.signatures[k];
    return residual;
  }

  /// Writes the posterior mean of the others' shares in signature k, and returns what they leave.
  double estimate_crosstalk(Index k, const Paths& paths) {
    ComplexColumn residual = write_residual(k, paths);
    const double white = noise_in(k) + error_in(k);
    View gram = gram_.topLeftCorner(2 * count(), 2 * count());
    const auto column = [&](Index l) { return mixture_.signatures[l]; };
    for (Index l = 0; l < count(); ++l) {
      const Complex product = l == k ? 0 : column(l).dot(residual);
      put(shares_, 2 * l, 0, Vec2{product.real(), product.imag()});
      for (Index j = 0; j <= l; ++j) {
        const Complex entry = l == k || j == k ? 0 : column(l).dot(column(j));
        put(gram, 2 * l, 2 * j, rotation({entry.real(), entry.imag()}));
      }
    }
    const auto prior = [&](Index i) {
      return i / 2 == k ? 1 : white / crosstalk_variance(i / 2, k);
    };
    if (paths.count > 0 && cholesky_.factor(gram, prior)) {
      cholesky_.solve(shares_.head(gram.rows()));
    } else {
      shares_.setZero();
    }
    for (Index l = 0; l < count(); ++l) residual -= share(l) * column(l);
    return residual.squaredNorm();
  }

  [[nodiscard]] Complex share(Index l) const { return {shares_[2 * l], shares_[2 * l + 1]}; }

  void remove_crosstalk(Index k, const Paths& paths) {
    estimate_crosstalk(k, paths);
    for (Index l = 0; l < count(); ++l) {
      if (l != k) mixture_.subtract(k, l, share(l));
    }
  }

  /// Returns whether any signature's error is far enough from the guess to change its fit.
  bool judge_fits() {
    bool changed = false;
    for (Index k = 0; k < count(); ++k) {
      const Paths& paths = solver_[k];
      const auto added = static_cast<int>(paths.count);
      const Jump jump = jump_of(added, unbounded_in(k));
      const double before = noise_in(k) + error_in(k);
      const double left = estimate_crosstalk(k, paths);
      const double error = 2 * left / std::max(jump.freedom, 1.0) - noise_in(k);
      states_[k].error = paths.model_error > 0 ? std::max(error, 0.0) * channels_ / energy(k) : 0;
      states_[k].has_direction =
          added > 0 && paths.within_tolerance && jump.freedom >= 1 &&
          ((paths.at_noise && added == 1) ||
           log_chance_of_share(jump, left / energy(k)) < std::log(tuning::kRandomFit));
      const double ratio = (noise_in(k) + error_in(k)) / before;
      changed = changed || std::max(ratio, 1 / ratio) > tuning::kErrorSettled;
    }
    return changed;
  }

  /// Returns whether there was one.
  bool forget_tangled_pairs() {
    const auto fit_of = [&](Index k) {
      return FittedPaths{solver_[k], (noise_in(k) + error_in(k)) / energy(k)};
    };
    bool any = false;
    for (Index k = 0; k < count(); ++k) {
      for (Index l = 0; l < count(); ++l) {
        if (l == k || !has_direction(k) ||
            !is_tangled(fit_of(k), fit_of(l), mixture_.are_separated(k, l), count(),
                        plan_.manifold))
          continue;
        mixture_.forget_separation(k, l);
        states_[k].most_paths = solver_[k].inside - 1;
        any = true;
      }
    }
    return any;
  }

  const Plan& plan_;
  Mixture& mixture_;
  ComplexWhitener& whitener_;
  Watch& watch_;
  Index capacity_;
  PathSolver solver_;
  Steering steering_;
  Buffer<Signature> signatures_;
  Buffer<State> states_;
  Vector weights_;
  ComplexMatrix values_;     // The signatures before whitening.
  ComplexMatrix crosstalk_;  // For each fit, the other signatures and then its own.
  Matrix residual_;
  Matrix gram_;
  Vector shares_;
  Cholesky cholesky_;
  std::array<Index, tuning::kMostWaveforms> order_{};  // In which they were fitted.
  double snapshots_ = 0;
  double channels_ = 0;
  Index wanted_ = 0;
  bool weighs_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
