#pragma once

#include <algorithm>
#include <complex>
#include <memory>
#include <optional>
#include <type_traits>

#include "api/prefetch.hpp"
#include "api/schedule.hpp"
#include "engine/cells/engine.hpp"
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
    if (!fits(z)) return refuse(Status::wrong_shape);
    prefetch_frame(z);
    return estimate(input(z), conditions);
  }

  /// `due` is a time on the deadline's clock, which holds beside the options' limit.
  Status estimate(const Input& z, const Conditions& conditions, double due = kInfinity) noexcept;

  Status estimate_covariance(const std::complex<double>* covariance,
                             const std::complex<double>* pseudo_covariance, std::size_t sensors,
                             std::size_t snapshots, const Conditions& conditions) noexcept;

  /// Calls `use(i, result)` for frames `first` to before `end`, in order. False if one was
  /// cancelled.
  template <class Real, class Use>
  bool estimate_each(const Frames<Real>& frames, std::size_t first, std::size_t end,
                     Schedule& schedule, Use use) {
    const bool are_cells = frames.first.snapshots == 1 && fits(frames.first) &&
                           !plan_->options.remove_dc && !plan_->paper;
    while (first < end) {
      const std::size_t last =
          std::min<std::size_t>(end, first + (are_cells ? plan_->most_cells : 1));
      const double due = schedule.begin(first, last);
      if (are_cells) {
        if (!estimate_cells(frames, first, last, due, use)) return false;
      } else {
        if (last < end && fits(frames.first)) prefetch_frame(frame_of(frames, last));
        const Status status = fits(frames.first) ? estimate(input(frame_of(frames, first)),
                                                            conditions_of(frames, first), due)
                                                 : refuse(Status::wrong_shape);
        if (status == Status::cancelled) return false;
        use(first, result_);
      }
      schedule.finish(last - first, deadline_);
      first = last;
    }
    return true;
  }

  template <class Real>
  Status signals(const Snapshots<Real>& z, bool unchanged, std::complex<double>* out) noexcept {
    if (!fits(z)) return Status::wrong_shape;
    if (result_.blocks.empty()) return Status::ok;
    if (out == nullptr) return Status::wrong_shape;
    if (!is_of_cell_) return engine_->signals(input(z), unchanged, out, poll);
    cells_->signals(input(z), unchanged, out);
    return Status::ok;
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
  static const Solver& of(const Estimator& estimator) { return *estimator.solver_; }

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

  /// At most `Plan::most_cells`, which share the lanes of the registers. False if it was cancelled.
  template <class Real, class Use>
  bool estimate_cells(const Frames<Real>& frames, std::size_t first, std::size_t end, double due,
                      Use& use) {
    start_clock(end - first, due);
    Index count = 0;
    for (std::size_t i = first; i < end; ++i) {
      if (const std::optional<Known> given = known(conditions_of(frames, i)))
        cells_->read(count++, input(frame_of(frames, i)), *given);
    }
    if (!cells_->solve(count, timed_poll())) {
      refuse(Status::cancelled);
      return false;
    }
    const bool all_read = count == static_cast<Index>(end - first);
    Index cell = 0;
    for (std::size_t i = first; i < end; ++i) {
      if (all_read || known(conditions_of(frames, i))) {
        keep_cell(cell++);
      } else {
        refuse(Status::bad_conditions);
      }
      use(i, result_);
    }
    return true;
  }

  /// For so many frames that are solved together.
  void start_clock(std::size_t frames, double due) noexcept {
    if (const std::optional<double>& limit = plan_->options.time_limit)
      due = std::min(due, Deadline::now() + static_cast<double>(frames) * *limit);
    deadline_ = Deadline(due);
  }

  Poll timed_poll() noexcept {
    return {poll.should_stop, poll.context, deadline_.is_set() ? &deadline_ : nullptr};
  }

  /// Nothing if the conditions are bad.
  [[nodiscard]] std::optional<Known> known(const Conditions& conditions) const noexcept;
  /// Null if it was cancelled.
  const Outcome* solve_as_cell(const Input& z, Known given) noexcept;
  /// Solves a longer frame with `solve(known)`, once its Doppler is unfolded on the snapshots `z`.
  template <class Solve>
  Status solve_frame(const Input& z, Known given, Solve solve) noexcept;
  Status keep_cell(Index i) noexcept;
  Status keep(const Outcome& outcome) noexcept;
  Status refuse(Status status) noexcept;

  std::shared_ptr<const Plan> plan_;
  Simd simd_;
  std::unique_ptr<Engine> engine_;  // Null under `cells_only`.
  std::unique_ptr<CellEngine> cells_;
  bool is_of_cell_ = false;  // Whether the result is that engine's.
  std::function<bool()> check_;
  Deadline deadline_;
  std::vector<std::complex<double>> snapshot_;  // The one that a covariance was made of.
  Result result_;
};

}  // namespace ncbsbl::detail
