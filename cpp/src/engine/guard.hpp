#pragma once

#include "misfit.hpp"
#include "scan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Keeps array error from being counted as sources. When a new source looks like a ghost, the part
/// of the residual that copies the known waveforms is taken out of the data, reversibly. A source
/// with a waveform of its own survives that, and is found again.
class GhostGuard {
 public:
  GhostGuard(const Plan& plan, Moments& moments, Posterior& posterior, const Scan& scan)
      : test(posterior),
        moments_(moments),
        posterior_(posterior),
        scan_(scan),
        error_peak_(std::log(1 + plan.scan->grid.whole_extent)),
        a_(moments.size, posterior.most_active),
        b_(moments.size, posterior.most_active),
        negated_(moments.size, posterior.most_active) {}

  MisfitTest test;

  /// Sources that are still missing leave a misfit too. A `patient` guard therefore acts only on a
  /// copied waveform, and notes its other doubts.
  void start(double array_error, bool patient) {
    patient_ = patient;
    doubted_ = false;
    array_error_ = array_error;
    columns_ = 0;
    error_power_ = 0;
    applied_ = false;
  }

  [[nodiscard]] bool has_doubts() const { return doubted_; }
  [[nodiscard]] bool has_cleaned() const { return applied_; }

  /// Whether the last component of `trial`, which is `base` and one more, may be array error.
  bool suspects(const Model& base, Model& trial) {
    const Index last = trial.count() - 1;
    if (array_error_ == 0 || base.count() == 0 || last < base.count()) return false;
    double strongest = 0;
    for (Index k = 0; k < base.count(); ++k) strongest = std::max(strongest, base[k].power());
    posterior_.evaluate(trial, false);
    const Index u = posterior_.columns[last].u;
    const double explained = base.fit.residual - trial.fit.residual;
    if (explained > array_error_ * strongest * posterior_.products(u, u)) return false;
    if (trial[last].power() < array_error_ * strongest) {
      return test.is_copy(u) || acts_on(test.measure(trial.count()).significant);
    }
    // Two close sources can share one's power, and mimic its error together.
    bool close = false;
    for (Index k = 0; k < last; ++k) close = close || posterior_.overlap(k, last) > kCloseOverlap;
    if (!close) return false;
    // A true neighbour explains far more than its share of the misfit.
    const Misfit misfit = test.measure(trial.count());
    const double parameters = posterior_.dimensions + 2;
    const double ratio = explained / parameters / (misfit.coherent / misfit.freedom);
    return acts_on(misfit.significant && !exceeds_chance(ratio, parameters, misfit.freedom));
  }

  /// Whether the last component of `trial` is too faint to trust on an array that misfits. Hardware
  /// that bends steering vectors also leaks and colours the noise, so a source must rise above the
  /// error's own peaks, or else well above the noise.
  bool distrusts(const Model& base, Model& trial) {
    // Times the noise in one beam: 7 dB, which is more than uneven gains and coupling give.
    constexpr double kNoisePeak = 5;
    if (!applied_ || trial.count() <= base.count()) return false;
    posterior_.evaluate(trial, false);
    const Index last = trial.count() - 1;
    const Index u = posterior_.columns[last].u;
    return trial[last].power() * posterior_.products(u, u) <
           std::min(error_peak_ * error_power_, kNoisePeak * 2 * trial.fit.noise);
  }

  /// Cleans the data for this model, in place of any earlier cleaning. False if it cannot.
  bool clean(Model& model) {
    const bool was_clean = applied_;
    set_applied(false, model);
    posterior_.evaluate(model, false);
    const Misfit misfit = test.measure(model.count());
    const bool possible = misfit.signal > 0 && misfit.coherent < misfit.signal;
    if (possible) {
      test.write_cleaning(a_, b_);
      columns_ = posterior_.active;
      error_power_ = misfit.significant ? 2 * misfit.excess / moments_.live() : 0;
    }
    set_applied(possible || was_clean, model);
    return possible;
  }

  /// Applies or undoes the last cleaning. It uses up one snapshot for each waveform.
  void set_applied(bool apply, Model& model) {
    if (apply == applied_) return;
    applied_ = apply;
    const double before = moments_.snapshots;
    moments_.update(a_, b_, columns_, apply ? Mode::subtract : Mode::add);
    moments_.snapshots += static_cast<double>(apply ? -columns_ : columns_);
    for (Index j = 0; j < columns_; ++j) {
      scale(negated_.column(j), a_.column(j), apply ? 1 : -1, moments_.size);
    }
    scan_.follow(negated_, b_, columns_);
    posterior_.fixed_noise *= moments_.snapshots / before;
    posterior_.forget();
    model.fit.stamp = 0;
  }

 private:
  bool acts_on(bool doubt) {
    doubted_ = doubted_ || (doubt && patient_);
    return doubt && !patient_;
  }

  Moments& moments_;
  Posterior& posterior_;
  const Scan& scan_;
  double error_peak_;  // The highest of N beams on random error is about log N times their mean.
  Matrix a_;
  Matrix b_;
  Matrix negated_;
  double array_error_ = 0;
  double error_power_ = 0;  // In one sensor.
  Index columns_ = 0;
  bool applied_ = false;
  bool patient_ = false;
  bool doubted_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
