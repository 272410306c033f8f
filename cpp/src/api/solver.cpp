#include "api/solver.hpp"

#include <algorithm>
#include <utility>

#include "api/dispatch.hpp"
#include "api/outcome.hpp"
#include "api/peaks.hpp"
#include "common/tuning.hpp"
#include "ncbsbl/readout.hpp"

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
      engine_(make_engine(*plan_, simd_)),
      snapshot_(plan_->manifold.sensors) {
  reserve(result_, plan_->most_blocks, plan_->manifold.sensors);
}

void Solver::cancel_when(std::function<bool()> check) {
  check_ = std::move(check);
  const auto ask = [](void* self) noexcept { return static_cast<Solver*>(self)->check_(); };
  poll = check_ ? Poll{ask, this} : Poll{};
}

Status Solver::estimate(const Input& z, const Conditions& conditions) noexcept {
  if (z.snapshots < (plan_->options.remove_dc ? 2 : 1)) return refuse(Status::wrong_shape);
  const std::optional<Known> given = known(conditions);
  return given ? keep(engine_->solve(z, *given, poll)) : refuse(Status::bad_conditions);
}

Status Solver::estimate_covariance(const std::complex<double>* covariance,
                                   const std::complex<double>* pseudo_covariance,
                                   std::size_t sensors, std::size_t snapshots,
                                   const Conditions& conditions) noexcept {
  if (!fits(by_sensor(covariance, sensors, snapshots))) return refuse(Status::wrong_shape);
  if (snapshots == 1 && pseudo_covariance != nullptr && !plan_->options.remove_dc &&
      find_snapshot(covariance, pseudo_covariance, snapshot_)) {
    return estimate(by_sensor(snapshot_.data(), sensors, 1), conditions);
  }
  const std::optional<Known> given = known(conditions);
  if (!given) return refuse(Status::bad_conditions);
  return keep(
      engine_->solve(covariance, pseudo_covariance, static_cast<Index>(snapshots), *given, poll));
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

Status Solver::finish_cell(Index i, const Input& z, Known given) noexcept {
  const Outcome* outcome = engine_->cell(i);
  given.needs_full_search = true;
  return keep(outcome != nullptr ? *outcome : engine_->solve(z, given, poll));
}

Status Solver::keep(const Outcome& outcome) noexcept {
  copy_outcome(outcome, plan_->manifold.sensors, result_);
  if (plan_->paper) {
    const Grid& grid = plan_->paper->grid;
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
    for (const Block& block : result_.blocks) result_.sources.push_back(read_out(block));
  }
  flag_if_too_few(result_, plan_->asked);
  return outcome.status;
}

Status Solver::refuse(Status status) noexcept {
  Outcome outcome;
  outcome.status = status;
  return keep(outcome);
}

}  // namespace ncbsbl::detail
