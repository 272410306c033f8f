#pragma once

#include <algorithm>
#include <array>
#include <complex>
#include <memory>
#include <optional>
#include <type_traits>

#include "engine/engine.hpp"
#include "ncbsbl/batch.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail {

/// What an `Estimator` holds: a shared plan, and an engine and a result of its own.
class Solver {
 public:
  /// `simd` is one that this processor has, and not `automatic`.
  Solver(std::shared_ptr<const Plan> plan, Simd simd);

  template <class Real>
  Status estimate(const Snapshots<Real>& z, const Conditions& conditions = {}) noexcept {
    return fits(z) ? estimate(input(z), conditions) : refuse(Status::wrong_shape);
  }

  Status estimate(const Input& z, const Conditions& conditions) noexcept;

  Status estimate_covariance(const std::complex<double>* covariance,
                             const std::complex<double>* pseudo_covariance, std::size_t sensors,
                             std::size_t snapshots, const Conditions& conditions) noexcept;

  /// Calls `use(i, result)` for frames `first` to before `end`, in order. False if one was
  /// cancelled.
  template <class Real, class Use>
  bool estimate_each(const Frames<Real>& frames, std::size_t first, std::size_t end, Use use) {
    const bool are_cells = frames.first.snapshots == 1 && fits(frames.first) &&
                           !plan_->options.remove_dc && takes_fast_paths;
    const auto group = static_cast<std::size_t>(are_cells ? engine_->cells_at_once() : 0);
    for (std::size_t i = first; i < end;) {
      std::array<Input, kMostCells> cells;
      std::array<Known, kMostCells> given;
      std::size_t count = 0;
      for (; count < std::min(group, end - i); ++count) {
        const std::optional<Known> own = known(conditions_of(frames, i + count));
        if (!own) break;
        cells[count] = input(frame_of(frames, i + count));
        given[count] = *own;
      }
      if (count > 0) engine_->solve_cells(cells.data(), given.data(), static_cast<Index>(count));
      for (std::size_t k = 0; k < std::max<std::size_t>(count, 1); ++k, ++i) {
        const Status status = count == 0 ? estimate(frame_of(frames, i), conditions_of(frames, i))
                                         : finish_cell(static_cast<Index>(k), cells[k], given[k]);
        if (status == Status::cancelled) return false;
        use(i, result_);
      }
    }
    return true;
  }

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
  /// Tests and benchmarks turn this off, to compare with the full search.
  bool takes_fast_paths = true;

  template <class Real>
  static Input input(const Snapshots<Real>& z) {
    constexpr Sample kWhole = std::is_same_v<Real, double> ? Sample::float64 : Sample::int16;
    return {z.data, std::is_same_v<Real, float> ? Sample::float32 : kWhole,
            static_cast<Index>(z.snapshots), z.sensor_stride, z.snapshot_stride};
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

  template <class Real>
  static Snapshots<Real> frame_of(const Frames<Real>& frames, std::size_t i) {
    constexpr std::ptrdiff_t kParts = std::is_integral_v<Real> ? 2 : 1;
    Snapshots<Real> z = frames.first;
    if (z.data != nullptr) z.data += kParts * static_cast<std::ptrdiff_t>(i) * frames.stride;
    return z;
  }

  template <class Real>
  static Conditions conditions_of(const Frames<Real>& frames, std::size_t i) {
    Conditions conditions;
    if (frames.noise_power != nullptr) conditions.noise_power = frames.noise_power[i];
    if (frames.doppler != nullptr) conditions.doppler = frames.doppler[i];
    return conditions;
  }

  /// Nothing if the conditions are bad.
  [[nodiscard]] std::optional<Known> known(const Conditions& conditions) const noexcept;
  Status finish_cell(Index i, const Input& z, Known given) noexcept;
  Status keep(const Outcome& outcome) noexcept;
  Status refuse(Status status) noexcept;

  std::shared_ptr<const Plan> plan_;
  Simd simd_;
  std::unique_ptr<Engine> engine_;
  std::function<bool()> check_;
  std::vector<std::complex<double>> snapshot_;  // The one that a covariance was made of.
  Result result_;
};

}  // namespace ncbsbl::detail
