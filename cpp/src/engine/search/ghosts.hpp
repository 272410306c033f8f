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

  /// Whether it is weak enough to be array error, and its waveform copies the other sources'.
  /// Very few snapshots cannot show a copy, so there any misfit of the array is taken for one.
  [[nodiscard]] bool is_weak_copy(const Model& base, const Model& trial) const {
    const Index last = trial.count() - 1;
    double strongest = 0;
    for (Index k = 0; k < base.count(); ++k) strongest = std::max(strongest, base[k].power());
    const double most_error = array_error_ * strongest;
    const double explained = base.summary.residual - trial.summary.residual;
    if (explained > most_error * p_.energy(last) || trial[last].power() >= most_error) return false;
    return misfit_.is_copy(p_.columns(last).u) ||
           (p_.whitened().snapshots < tuning::kLeastTestSnapshots &&
            misfit_.measure(trial.count()).significant);
  }

  /// For a trial with several newcomers: whether the array misfits, and any source is that weak.
  [[nodiscard]] bool may_hold_any(const Model& trial) const {
    double strongest = 0;
    double weakest = kInfinity;
    for (Index k = 0; k < trial.count(); ++k) {
      strongest = std::max(strongest, trial[k].power());
      weakest = std::min(weakest, trial[k].power());
    }
    return weakest < array_error_ * strongest && misfit_.measure(trial.count()).significant;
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
  const Posterior& p_;
  const MisfitTest& misfit_;
  double array_error_;
  double error_peak_;  // The highest of N beams on random error is about log N times their mean.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
