#pragma once

#include "engine/model/sharing.hpp"
#include "engine/paths/describe_path.hpp"
#include "engine/search/describe.hpp"
#include "engine/waveforms/signatures.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The paths of each waveform of a mixture, in the caller's terms, and the verdicts on them.
class Transmitters {
 public:
  Transmitters(const Plan& plan, const Moments& moments, Mixture& mixture,
               ComplexWhitener& whitener, Watch& watch)
      : plan_(plan),
        moments_(moments),
        mixture_(mixture),
        whitener_(whitener),
        fit_(plan, mixture, whitener, watch),
        sources_(mixture.signatures.cols() * plan.paths->most_paths),
        filters_(2 * plan.manifold.sensors, 2 * mixture.signatures.cols()),
        applied_(filters_.rows(), filters_.cols()),
        transposed_(filters_.cols(), filters_.rows()),
        covariance_(filters_.cols(), filters_.cols()),
        priors_(mixture.signatures.cols()),
        model_(filters_.cols(), filters_.cols()),
        root_(filters_.cols(), filters_.cols()),
        cholesky_(filters_.cols()) {}

  struct Verdicts {
    Index transmitters = 0;   ///< Waveforms with a path in the region.
    bool echoes = false;      ///< Some waveform clearly has several paths.
    bool correlated = false;  ///< Some waveforms are not independent.
    bool at_noise = true;     ///< The paths leave nothing else.
    bool sound = true;        ///< As in `Outcome`.
    bool converged = true;
    bool marginal = false;
    bool forced = false;
    bool rivalled = false;
    bool full = false;
    double model_error = 0;
  };

  /// `error` is a guess at the array's, and `length` is the frame's or zero. False if the sources
  /// are not as many as were asked for.
  bool find(const WhitenedFrame& whitened, double error, Index length) {
    whitened_ = whitened;
    length_ = static_cast<double>(length);
    if (!fit_.run(whitened, error)) return false;
    const bool too_few = mixture_.count == 1 && fit_[0].inside < plan_.asked;
    if (too_few && !fit_.run(whitened, error, plan_.asked)) return false;
    measure_waveforms();
    list_paths();
    return plan_.asked == 0 ||
           (verdicts_.transmitters <= plan_.asked && plan_.asked <= count_ && !verdicts_.forced);
  }

  [[nodiscard]] SignatureFit& fit() { return fit_; }
  [[nodiscard]] const Verdicts& verdicts() const { return verdicts_; }
  [[nodiscard]] double noise() const { return mixture_.noise; }
  /// The paths in the region: each waveform's strongest, and then the echoes, both by power. A
  /// description's place is its waveform.
  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Members heard() const { return heard_; }
  const Description& operator[](Index i) const { return sources_[i]; }

  /// Calls `use(k, paths, power, signature)` for each waveform that is no artefact, in the region
  /// or not. The signature is whitened.
  template <class Use>
  void for_each_waveform(Use use) const {
    for (Index k = 0; k < mixture_.count; ++k) {
      if (heard_.has(k)) use(k, fit_[k], power(k), mixture_.signatures[k]);
    }
  }

  /// Writes the two columns that give a path's signal from a snapshot as it came.
  void write_filter(const View& out, const Description& source) const {
    const Mat2 turn = rotation({source.turn.x, -source.turn.y});
    multiply(out, applied_.middleCols(2 * source.place, 2), turn.view());
  }

 private:
  [[nodiscard]] Index size() const { return 2 * mixture_.count; }
  [[nodiscard]] double snapshots() const { return whitened_.tested_snapshots(); }
  /// In one real dimension of waveform k.
  [[nodiscard]] double noise_in(Index k) const { return mixture_.noise_between(k, k).real() / 2; }
  [[nodiscard]] double power(Index k) const { return priors_[k].major + priors_[k].minor; }
  [[nodiscard]] bool is_rank_one(Index k) const {
    return snapshots() / 2 * eigenvalue_gain(1 + priors_[k].minor / noise_in(k)) <
           tuning::kRankPenalty;
  }

  /// The real covariance of the waveforms, and the filters of their posterior means, which are left
  /// in `applied_`.
  void measure_waveforms() {
    const View filters = filters_.leftCols(size());
    View covariance = covariance_.topLeftCorner(size(), size());
    View model = model_.topLeftCorner(size(), size());
    for (Index k = 0; k < mixture_.count; ++k) {
      write_real_form(filters_.middleCols(2 * k, 2), mixture_.filters[k]);
      for (Index l = 0; l < mixture_.count; ++l) {
        const Complex noise = 0.5 * mixture_.noise_between(k, l);
        put(model, 2 * k, 2 * l, rotation({noise.real(), noise.imag()}));
      }
    }
    whitener_.pull_back_to_data(filters);
    multiply(applied_.leftCols(size()), moments_.sum(), filters);
    transpose(transposed_.topRows(size()), filters);
    multiply(covariance, transposed_.topRows(size()), applied_.leftCols(size()));
    covariance *= 1 / whitened_.sum_unit;
    covariance -= model;
    const auto prior = [&](Index k) {
      return matrix_of({priors_[k].major, is_rank_one(k) ? 0 : priors_[k].minor, priors_[k].axis});
    };
    for (Index k = 0; k < mixture_.count; ++k) {
      const Mat2 own = block_of(covariance, 2 * k, 2 * k);
      const Ellipse e = ellipse_of({own(0, 0), own(0, 1), own(1, 1)});
      priors_[k] = {std::max(e.major, noise_in(k) / snapshots()), std::max(e.minor, 0.0), e.axis};
      add_to(model, 2 * k, 2 * k, prior(k));
    }
    cholesky_.factor_with_ridge(model, tuning::kGramRidge);
    cholesky_.invert(root_.topLeftCorner(size(), size()), model);
    for (Index k = 0; k < mixture_.count; ++k) {
      const View gain = root_.topLeftCorner(size(), 2);
      multiply(gain, model.middleCols(2 * k, 2), dense(prior(k)).view());
      multiply(applied_.middleCols(2 * k, 2), filters, gain);
    }
  }

  /// By over one half, and more than chance.
  [[nodiscard]] bool are_correlated(Index k, Index l) const {
    const double square = norm2(conjugate_product(covariance_, k, l));
    const double heard = (power(k) + 2 * noise_in(k)) * (power(l) + 2 * noise_in(l));
    return square > tuning::kCopiedShare * power(k) * power(l) &&
           square * snapshots() > 2 * tuning::kChanceNats * heard;
  }

  /// A receiver's distortion adds faint waveforms that come from no direction.
  bool is_artefact(Index k) {
    Index fainter = 0;
    for (Index l = 0; l < mixture_.count; ++l)
      fainter += power(l) / noise_in(l) < power(k) / noise_in(k) ? 1 : 0;
    return fit_[k].count == 0 || (fainter < mixture_.faint && !fit_.has_direction(k)) ||
           may_be_noise(k);
  }

  /// An array whose responses are off by a share ε passes the noise through the same errors, which
  /// raise it by up to (1 + 2√ε)² in some beam. That is allowed for under the error's own peaks.
  bool may_be_noise(Index k) {
    Index strongest = 0;
    for (Index l = 1; l < mixture_.count; ++l)
      strongest = energy(l) > energy(strongest) ? l : strongest;
    const double channels = whitened_.live / 2;
    const double error = std::min(fit_.error(strongest), plan_.options.array_error);
    const double peak = error_peak(plan_) * error * energy(strongest) / channels;
    const double raised = (1 + 2 * std::sqrt(error)) * (1 + 2 * std::sqrt(error));
    const double heard = power(k) * fit_.strongest_energy(k);
    return heard < peak &&
           1 + heard / mixture_.noise < raised * highest_noise_eigenvalue(channels, snapshots());
  }

  double energy(Index k) { return power(k) * mixture_.signatures[k].squaredNorm(); }

  void list_paths() {
    verdicts_ = {};
    count_ = 0;
    double total = 0;
    heard_ = {};
    for (Index k = 0; k < mixture_.count; ++k) {
      if (!is_artefact(k)) heard_.add(k);
    }
    for (Index k = 0; k < mixture_.count; ++k) {
      if (!heard_.has(k)) {
        verdicts_.at_noise = verdicts_.at_noise && fit_[k].count == 0;
        continue;
      }
      judge(k);
      total += energy(k);
      const Members group = cluster_of(k, mixture_.count, [&](Index a, Index b) {
        return heard_.has(b) && are_correlated(a, b);
      });
      verdicts_.echoes = verdicts_.echoes || (fit_[k].count > 1 && !fit_[k].marginal);
      verdicts_.correlated = verdicts_.correlated || group.count() > 1;
      const Index first = count_;
      for (Index i = 0; i < fit_[k].count; ++i) {
        if (fit_[k][i].inside) describe(sources_[count_++], k, fit_[k][i], group);
      }
      if (count_ > first) lead_with_strongest(first);
    }
    verdicts_.model_error /= std::max(total, tuning::kNoiseFloor);
    sort_by_power(0, verdicts_.transmitters);
    sort_by_power(verdicts_.transmitters, count_);
  }

  void judge(Index k) {
    const Paths& paths = fit_[k];
    Verdicts& v = verdicts_;
    v.at_noise = v.at_noise && paths.at_noise && paths.model_error == 0;
    v.sound = v.sound && fit_.has_direction(k) && !paths.cancelling;
    // Array error hides how far apart two close signatures are, unless their waveforms show it.
    for (Index l = 0; l < k && fit_.error(k) > 0; ++l) {
      if (heard_.has(l) && mixture_.are_close(k, l))
        v.sound = v.sound && mixture_.are_separated(k, l);
    }
    v.converged = v.converged && paths.converged;
    // An echo that may be chance leaves the transmitters as they are.
    v.marginal = v.marginal || (paths.marginal && paths.count == 1);
    v.forced = v.forced || paths.forced;
    v.rivalled = v.rivalled || (paths.rivalled && fit_.has_direction(k));
    v.full = v.full || (paths.full && fit_.has_direction(k));
    v.model_error += fit_.error(k) * energy(k);
  }

  void sort_by_power(Index first, Index end) {
    insertion_sort(
        sources_.data() + first, end - first,
        [](const Description& a, const Description& b) { return a.power() > b.power(); });
  }

  /// Moves the strongest of the last sources, from `first` on, to the end of the transmitters.
  void lead_with_strongest(Index first) {
    sort_by_power(first, count_);
    const Description strongest = sources_[first];
    sources_[first] = sources_[verdicts_.transmitters];
    sources_[verdicts_.transmitters++] = strongest;
  }

  /// A path's signal is its amplitude at the origin times the waveform.
  void describe(Description& out, Index k, const Path& path, Members group) {
    out = {};
    Block& block = out.block;
    out.ambiguous = describe_path(block, path, fit_.variance(k), plan_);
    out.turn = {block.complex_amplitude.real(), block.complex_amplitude.imag()};
    out.place = k;
    out.reference_variance = block.phase_std_rad * block.phase_std_rad;
    block.complex_amplitude = Block{}.complex_amplitude;
    while (!group.has(block.group)) ++block.group;
    const Ellipse& prior = priors_[k];
    const double first = 1 + prior.major / noise_in(k);
    const double second = is_rank_one(k) ? 1 : 1 + prior.minor / noise_in(k);
    block.major_power = norm2(out.turn) * prior.major * whitened_.unit;
    block.minor_power = norm2(out.turn) * prior.minor * whitened_.unit;
    block.axis = signed_axis(turned({block.axis.real(), block.axis.imag()}, prior.axis));
    block.noncircular = has_phase(first, second, snapshots());
    // The axis of a sample covariance scatters by this, beyond what noise does to a signature.
    const double scatter =
        first * (second - 1) / ((first - second) * (first - second) * snapshots());
    block.phase_std_rad = block.noncircular ? std::sqrt(out.reference_variance + scatter) : kNaN;
    if (is_rank_one(k) && length_ > 1)
      block.carrier = still_carrier(block, first - 1, snapshots(), length_);
  }

  const Plan& plan_;
  const Moments& moments_;
  Mixture& mixture_;
  ComplexWhitener& whitener_;
  SignatureFit fit_;
  Buffer<Description> sources_;
  Matrix filters_;  // In real form, for the data as they came.
  Matrix applied_;
  Matrix transposed_;
  Matrix covariance_;  // Of the waveforms' parts, without the noise.
  Buffer<Ellipse> priors_;
  Matrix model_;
  Matrix root_;
  Cholesky cholesky_;
  WhitenedFrame whitened_;
  Verdicts verdicts_;
  Members heard_;  // The waveforms that are no artefacts.
  Index count_ = 0;
  double length_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
