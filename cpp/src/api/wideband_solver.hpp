#pragma once

#include <functional>
#include <memory>

#include "engine/wideband/engine.hpp"
#include "plan/wideband_plan.hpp"

namespace ncbsbl::detail {

/// The inside of a `WidebandEstimator`, which the Python bindings use too.
class WidebandSolver {
 public:
  explicit WidebandSolver(std::shared_ptr<const WidebandPlan> plan);

  static WidebandSolver& of(const WidebandEstimator& estimator) { return *estimator.solver_; }

  Poll poll;

  /// A recording in parts: `start`, `add` each until one fails, and then `finish` with that status.
  void start() noexcept { engine_->start(); }
  Status add(const Clip& x) noexcept;
  Status finish(Status status) noexcept;

  Status estimate(const BinCovariances& bins) noexcept;
  void cancel_when(std::function<bool()> check);

  [[nodiscard]] const std::shared_ptr<const WidebandPlan>& plan() const { return plan_; }
  [[nodiscard]] const Result& result() const { return result_; }

 private:
  Status keep(const Outcome& outcome) noexcept;

  std::shared_ptr<const WidebandPlan> plan_;
  std::unique_ptr<WidebandEngine> engine_;
  std::function<bool()> check_;
  Result result_;
};

}  // namespace ncbsbl::detail
