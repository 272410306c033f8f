#include "api/solver.hpp"

#include <algorithm>
#include <utility>

#include "api/dispatch.hpp"
#include "api/outcome.hpp"
#include "api/peaks.hpp"
#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

/// Writes the z, up to its sign, for which these are z zᴴ and z zᵀ. False if there is none.
bool find_snapshot(const std::complex<double>* covariance,
                   const std::complex<double>* pseudo_covariance,
                   std::vector<std::complex<double>>& z) {
  const std::size_t m = z.size();
  std::size_t top = 0;
  for (std::size_t i = 1; i < m; ++i) {
    if (covariance[i * (m + 1)].real() > covariance[top * (m + 1)].real()) top = i;
  }
  const std::complex<double> pivot = std::sqrt(pseudo_covariance[top * (m + 1)]);
  for (std::size_t i = 0; i < m; ++i) z[i] = pseudo_covariance[i * m + top] / pivot;
  const double rounding = 64 * kEpsilon * std::norm(pivot);
  for (std::size_t i = 0; i < m * m; ++i) {
    const double gap = std::abs(covariance[i] - z[i / m] * std::conj(z[i % m])) +
                       std::abs(pseudo_covariance[i] - z[i / m] * z[i % m]);
    if (!(gap < rounding)) return false;
  }
  return true;
}

}  // namespace

Solver::Solver(std::shared_ptr<const Plan> plan, Simd simd)
    : plan_(std::move(plan)),
      simd_(simd),
      engine_(plan_->options.cells_only ? nullptr : make_engine(*plan_, simd_)),
      cells_(make_cell_engine(*plan_, simd_)),
      snapshot_(plan_->manifold.sensors) {
  reserve(result_, std::max(plan_->most_blocks, plan_->paths->most_paths), plan_->manifold.sensors);
}

void Solver::cancel_when(std::function<bool()> check) {
  check_ = std::move(check);
  const auto ask = [](void* self) noexcept { return static_cast<Solver*>(self)->check_(); };
  poll = check_ ? Poll{ask, this} : Poll{};
}

const Outcome* Solver::solve_as_cell(const Input& z, Known given) noexcept {
  const Input held = z.pieces == nullptr ? z : z.pieces->from(0);
  if (held.data == nullptr) return nullptr;
  cells_->read(0, held, given);
  return cells_->solve(1, timed_poll()) ? &cells_->outcome(0) : nullptr;
}

template <class Solve>
Status Solver::solve_frame(const Input& z, Known given, Solve solve) noexcept {
  if (!engine_) return refuse(Status::wrong_shape);
  bool rivalled = false;
  if (plan_->folds > 1 && given.cell == nullptr) {
    const Outcome* beam = solve_as_cell(z, {0, given.doppler});
    if (beam == nullptr) return refuse(Status::cancelled);
    if (beam->status == Status::ok) given.doppler = beam->doppler;
    rivalled = (beam->flags & static_cast<unsigned>(Flag::ambiguous)) != 0;
  }
  const Outcome& outcome = solve(given);
  is_of_cell_ = false;
  if (!rivalled || outcome.block_count == 0) return keep(outcome);
  Outcome flagged = outcome;
  flagged.flags |= static_cast<unsigned>(Flag::ambiguous);
  return keep(flagged);
}

Status Solver::estimate(const Input& z, const Conditions& conditions, double due) noexcept {
  start_clock(1, due);
  if (z.snapshots < (plan_->options.remove_dc ? 2 : 1)) return refuse(Status::wrong_shape);
  std::optional<Known> given = known(conditions);
  if (!given) return refuse(Status::bad_conditions);
  if (z.snapshots == 1) {
    // The paper's noise power is a setting of its method, and no floor.
    given->cell = solve_as_cell(z, plan_->paper ? Known{0, given->doppler} : *given);
    if (given->cell == nullptr) return refuse(Status::cancelled);
    is_of_cell_ = true;
    if (!plan_->paper) return keep(*given->cell);
    given->doppler = given->cell->doppler;
  }
  return solve_frame(z, *given, [&](const Known& all) -> const Outcome& {
    return engine_->solve(z, all, timed_poll());
  });
}

Status Solver::estimate_covariance(const std::complex<double>* covariance,
                                   const std::complex<double>* pseudo_covariance,
                                   std::size_t sensors, std::size_t snapshots,
                                   const Conditions& conditions) noexcept {
  if (!fits(by_sensor(covariance, sensors, snapshots)) ||
      plan_->options.modulation != Modulation::unknown)
    return refuse(Status::wrong_shape);
  if (snapshots == 1 && pseudo_covariance != nullptr && !plan_->options.remove_dc &&
      find_snapshot(covariance, pseudo_covariance, snapshot_)) {
    const Status status = estimate(by_sensor(snapshot_.data(), sensors, 1), conditions);
    // Moments do not show the sign of an amplitude.
    for (Block& block : result_.blocks) block.complex_amplitude = kNaN;
    for (Source& source : result_.sources) source.amplitude = kNaN;
    return status;
  }
  start_clock(1, kInfinity);
  const std::optional<Known> given = known(conditions);
  if (!given) return refuse(Status::bad_conditions);
  return solve_frame(input(by_sensor(covariance, sensors, sensors)), *given,
                     [&](const Known& all) -> const Outcome& {
                       return engine_->solve(covariance, pseudo_covariance,
                                             static_cast<Index>(snapshots), all, timed_poll());
                     });
}

std::optional<Known> Solver::known(const Conditions& conditions) const noexcept {
  const double noise = conditions.noise_power.value_or(plan_->noise_power);
  const double doppler = conditions.doppler.value_or(0);
  if (!(noise >= 0 && noise < kInfinity) || !std::isfinite(doppler) ||
      conditions.doppler.has_value() == plan_->delays.empty()) {
    return std::nullopt;
  }
  // To the engine, zero means unknown.
  const double least = conditions.noise_power ? std::numeric_limits<double>::min() : 0;
  return Known{std::max(noise, least), doppler, !takes_fast_paths};
}

Status Solver::keep_cell(Index i) noexcept {
  is_of_cell_ = true;
  return keep(cells_->outcome(i));
}

Status Solver::keep(const Outcome& outcome) noexcept {
  copy_outcome(outcome, plan_->manifold.sensors, result_);
  if (plan_->paper) {
    const Grid& grid = plan_->paper->grid;
    result_.sources.clear();
    const bool rivalled = read_peaks(result_.blocks, grid.step,
                                     tuning::kSplitPeak / plan_->manifold.sharpness / kDegree,
                                     outcome.peaks_wanted, result_.sources);
    int group = 0;
    for (Source& source : result_.sources) source.group = group++;
    // The grid ends with the sector, so a peak on its edge may be a source beyond.
    const auto on_edge = [&](const Source& source) {
      return !grid.wraps && (source.doa_deg == grid.azimuths_deg.front() ||
                             source.doa_deg == grid.azimuths_deg.back());
    };
    if (rivalled || std::any_of(result_.sources.begin(), result_.sources.end(), on_edge)) {
      result_.flags |= static_cast<unsigned>(Flag::ambiguous);
    }
  } else {
    list_sources(result_);
  }
  result_.doppler = plan_->delays.empty() || outcome.status != Status::ok ? kNaN : outcome.doppler;
  give_verdict(result_, plan_->asked, outcome.sound);
  return outcome.status;
}

Status Solver::refuse(Status status) noexcept {
  Outcome outcome;
  outcome.status = status;
  return keep(outcome);
}

}  // namespace ncbsbl::detail
