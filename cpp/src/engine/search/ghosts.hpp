#pragma once

#include "engine/model/misfit.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Tells sources from ghosts. A wrong steering vector leaves a residual that copies the source's
/// waveform, and a plain count would fit that with more sources.
///
/// In each test the posterior is at `trial`, which is `base` and one more component, the last.
class GhostTest {
 public:
  GhostTest(const Plan& plan, const Posterior& posterior, const MisfitTest& misfit)
      : p_(posterior),
        misfit_(misfit),
        array_error_(plan.options.array_error),
        error_peak_(std::log(1 + plan.scan->grid.whole_extent)) {}

  /// Whether there is a newcomer to test, and a residual beside the rest that could hold array
  /// error.
  [[nodiscard]] bool applies(const Model& base, const Model& trial) const {
    return array_error_ > 0 && base.count() > 0 && trial.count() > base.count() &&
           static_cast<double>(base.rank()) < p_.whitened().live;
  }

  /// Whether it may be array error, as a weak one may, and its waveform copies the other sources'.
  /// Very few snapshots cannot show a copy, so there any misfit of the array is taken for one.
  [[nodiscard]] bool is_ghost(const Model& base, const Model& trial) const {
    const Index last = trial.count() - 1;
    if (is_mostly_copies(trial)) return misfit_.is_copy(p_.columns(last).u);
    double strongest = 0;
    for (Index k = 0; k < base.count(); ++k) strongest = std::max(strongest, base[k].power());
    const double most_error = array_error_ * strongest;
    const double explained = base.summary.residual - trial.summary.residual;
    if (explained > most_error * p_.energy(last) || trial[last].power() >= most_error) return false;
    return misfit_.is_copy(p_.columns(last).u) ||
           (p_.whitened().snapshots < tuning::kLeastTestSnapshots &&
            misfit_.measure(trial.count()).significant);
  }

  /// For a trial with several newcomers: whether the array misfits, and any source may be its
  /// error.
  [[nodiscard]] bool may_hold_any(const Model& trial) const {
    double strongest = 0;
    double weakest = kInfinity;
    for (Index k = 0; k < trial.count(); ++k) {
      strongest = std::max(strongest, trial[k].power());
      weakest = std::min(weakest, trial[k].power());
    }
    return (weakest < array_error_ * strongest && misfit_.measure(trial.count()).significant) ||
           is_mostly_copies(trial);
  }

  /// Whether the newcomer is too faint to trust on an array that misfits. Hardware that bends
  /// steering vectors also leaks and colours the noise, so a source must rise above the error's own
  /// peaks, or else well above the noise.
  [[nodiscard]] bool is_too_faint(const Model& trial) const {
    const ArrayError* error = p_.whitened().removed;
    if (error == nullptr) return false;
    const Index last = trial.count() - 1;
    return trial[last].power() * p_.energy(last) <
           std::min(error_peak_ * error->power, tuning::kNoisePeak * 2 * trial.summary.noise);
  }

 private:
  /// Whether a large model still misfits past the tolerance, and is mostly copies of a few
  /// waveforms. An uncalibrated array would fill it with ghosts. If they are echoes, the second
  /// stage finds them.
  [[nodiscard]] bool is_mostly_copies(const Model& trial) const {
    if (trial.count() <= tuning::kLeastForBatch || p_.whitened().given_count > 0 ||
        !(misfit_.measure(trial.count()).share() > array_error_))
      return false;
    // Sources that are not yet fitted leak into several beams, so this count can be too low.
    return 2 * misfit_.count_own_waveforms(trial.count()) <
           std::min(trial.count(), tuning::kMostWaveforms);
  }

  const Posterior& p_;
  const MisfitTest& misfit_;
  double array_error_;
  double error_peak_;  // The highest of N beams on random error is about log N times their mean.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
