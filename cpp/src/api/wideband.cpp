#include "ncbsbl/wideband.hpp"

#include <utility>

#include "api/create.hpp"
#include "api/dispatch.hpp"
#include "api/outcome.hpp"
#include "api/wideband_solver.hpp"

namespace ncbsbl {
namespace detail {

WidebandSolver::WidebandSolver(std::shared_ptr<const WidebandPlan> plan)
    : plan_(std::move(plan)), engine_(make_engine(*plan_, choose_simd(plan_->options.simd))) {
  reserve(result_, plan_->most_sources, plan_->manifold.sensors);
}

Status WidebandSolver::add(const Clip& x) noexcept {
  const bool is_complex = x.type == Clip::Type::complex64 || x.type == Clip::Type::complex128;
  const bool fits = x.data != nullptr && static_cast<Index>(x.sensors) == plan_->manifold.sensors &&
                    static_cast<Index>(x.samples) >= plan_->window &&
                    (is_complex || plan_->options.frequency_hz == 0);
  return fits ? engine_->add(x, poll) : Status::wrong_shape;
}

Status WidebandSolver::finish(Status status) noexcept {
  return status == Status::ok ? keep(engine_->solve(poll)) : keep({status});
}

Status WidebandSolver::estimate(const BinCovariances& bins) noexcept {
  if (bins.data == nullptr || bins.frequencies_hz == nullptr ||
      static_cast<Index>(bins.sensors) != plan_->manifold.sensors) {
    return keep({Status::wrong_shape});
  }
  if (!(bins.snapshots >= 1 && bins.redundancy >= 1 && bins.width_hz >= 0 &&
        bins.snapshots + bins.redundancy + bins.width_hz < kInfinity)) {
    return keep({Status::bad_conditions});
  }
  return keep(engine_->solve(bins, poll));
}

void WidebandSolver::cancel_when(std::function<bool()> check) {
  check_ = std::move(check);
  const auto ask = [](void* self) noexcept { return static_cast<WidebandSolver*>(self)->check_(); };
  poll = check_ ? Poll{ask, this} : Poll{};
}

Status WidebandSolver::keep(const Outcome& outcome) noexcept {
  copy_outcome(outcome, plan_->manifold.sensors, result_);
  list_sources(result_);
  // No tolerance is declared for a wide band, so any misfit is a doubt.
  give_verdict(result_, plan_->asked, outcome.sound && !result_.has(Flag::poor_fit));
  return outcome.status;
}

}  // namespace detail

using detail::WidebandSolver;

WidebandEstimator::WidebandEstimator(const std::vector<std::array<double, 3>>& positions_m,
                                     const WidebandOptions& options)
    : solver_(std::make_unique<WidebandSolver>(
          std::make_shared<const detail::WidebandPlan>(positions_m, options))) {}

std::optional<WidebandEstimator> WidebandEstimator::create(
    const std::vector<std::array<double, 3>>& positions_m, const WidebandOptions& options,
    std::string* error) noexcept {
  return detail::create<WidebandEstimator>(error, positions_m, options);
}

WidebandEstimator::WidebandEstimator(const WidebandEstimator& other)
    : solver_(std::make_unique<WidebandSolver>(other.solver_->plan())) {}

WidebandEstimator& WidebandEstimator::operator=(const WidebandEstimator& other) {
  if (this != &other) *this = WidebandEstimator(other);
  return *this;
}

WidebandEstimator::WidebandEstimator(WidebandEstimator&& other) noexcept = default;
WidebandEstimator& WidebandEstimator::operator=(WidebandEstimator&& other) noexcept = default;
WidebandEstimator::~WidebandEstimator() = default;

Status WidebandEstimator::estimate(const Clip& x) noexcept {
  solver_->start();
  return solver_->finish(solver_->add(x));
}

Status WidebandEstimator::estimate(const BinCovariances& bins) noexcept {
  return solver_->estimate(bins);
}

void WidebandEstimator::cancel_when(std::function<bool()> check) {
  solver_->cancel_when(std::move(check));
}

const Result& WidebandEstimator::result() const noexcept { return solver_->result(); }

std::size_t WidebandEstimator::window() const noexcept { return solver_->plan()->window; }

Interval WidebandEstimator::sector_deg() const noexcept {
  return solver_->plan()->region.sector_deg();
}

double WidebandEstimator::aliasing_hz() const noexcept { return solver_->plan()->aliasing_hz(); }

}  // namespace ncbsbl
