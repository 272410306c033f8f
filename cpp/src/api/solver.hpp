#pragma once

#include <complex>
#include <memory>
#include <type_traits>

#include "engine/engine.hpp"
#include "ncbsbl/estimator.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail {

/// What an `Estimator` holds: a shared plan, and an engine and a result of its own.
class Solver {
 public:
  /// `simd` is one that this processor has, and not `automatic`.
  Solver(std::shared_ptr<const Plan> plan, Simd simd);

  template <class Real>
  Status estimate(const Snapshots<Real>& z) noexcept {
    return fits(z) ? estimate(input(z)) : refuse();
  }

  Status estimate(const Input& z) noexcept {
    if (z.snapshots < (plan_->options.remove_dc ? 2 : 1)) return refuse();
    return keep(engine_->solve(z, poll));
  }

  Status estimate_covariance(const std::complex<double>* covariance,
                             const std::complex<double>* pseudo_covariance, std::size_t sensors,
                             std::size_t snapshots) noexcept;

  template <class Real>
  Status signals(const Snapshots<Real>& z, bool unchanged, std::complex<double>* out) noexcept {
    if (!fits(z)) return Status::wrong_shape;
    if (result_.blocks.empty()) return Status::ok;
    if (out == nullptr) return Status::wrong_shape;
    return engine_->signals(input(z), unchanged, out, poll);
  }

  void cancel_when(std::function<bool()> check);

  /// What a long solve asks. `cancel_when` sets it, and the Python bindings do for each call.
  Poll poll;

  template <class Real>
  static Input input(const Snapshots<Real>& z) {
    return {z.data, std::is_same_v<Real, float>, static_cast<Index>(z.snapshots), z.sensor_stride,
            z.snapshot_stride};
  }

  [[nodiscard]] const Result& result() const { return result_; }
  [[nodiscard]] const std::shared_ptr<const Plan>& plan() const { return plan_; }
  [[nodiscard]] Simd simd() const { return simd_; }
  [[nodiscard]] const Engine& engine() const { return *engine_; }

  /// The solver behind an estimator, for the Python bindings.
  static Solver& of(Estimator& estimator) { return *estimator.solver_; }

 private:
  template <class Real>
  [[nodiscard]] bool fits(const Snapshots<Real>& z) const {
    return z.data != nullptr && static_cast<Index>(z.snapshots) > 0 &&
           static_cast<Index>(z.sensors) == plan_->manifold.sensors;
  }

  Status keep(const Outcome& outcome) noexcept;
  Status refuse() noexcept;

  std::shared_ptr<const Plan> plan_;
  Simd simd_;
  std::unique_ptr<Engine> engine_;
  std::function<bool()> check_;
  Result result_;
};

}  // namespace ncbsbl::detail
