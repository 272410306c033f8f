#include "ncbsbl/estimator.hpp"

#include <utility>

#include "api/create.hpp"
#include "api/dispatch.hpp"
#include "api/solver.hpp"

namespace ncbsbl {

using detail::Plan;
using detail::Solver;

Estimator::Estimator(const Array& array, const Options& options)
    : solver_(std::make_unique<Solver>(std::make_shared<const Plan>(array, options),
                                       detail::choose_simd(options.simd))) {}

std::optional<Estimator> Estimator::create(const Array& array, const Options& options,
                                           std::string* error) noexcept {
  return detail::create<Estimator>(error, array, options);
}

Estimator::Estimator(const Estimator& other)
    : solver_(std::make_unique<Solver>(other.solver_->plan(), other.simd())) {}

Estimator& Estimator::operator=(const Estimator& other) {
  if (this != &other) *this = Estimator(other);
  return *this;
}

Estimator::Estimator(Estimator&& other) noexcept = default;
Estimator& Estimator::operator=(Estimator&& other) noexcept = default;
Estimator::~Estimator() = default;

Status Estimator::estimate(const Snapshots<float>& z) noexcept { return solver_->estimate(z); }
Status Estimator::estimate(const Snapshots<double>& z) noexcept { return solver_->estimate(z); }

Status Estimator::estimate(const Snapshots<float>& z, const Conditions& conditions) noexcept {
  return solver_->estimate(z, conditions);
}

Status Estimator::estimate(const Snapshots<double>& z, const Conditions& conditions) noexcept {
  return solver_->estimate(z, conditions);
}

Status Estimator::estimate(const Snapshots<std::int16_t>& z,
                           const Conditions& conditions) noexcept {
  return solver_->estimate(z, conditions);
}

Status Estimator::estimate_covariance(const std::complex<double>* covariance,
                                      const std::complex<double>* pseudo_covariance,
                                      std::size_t sensors, std::size_t snapshots,
                                      const Conditions& conditions) noexcept {
  return solver_->estimate_covariance(covariance, pseudo_covariance, sensors, snapshots,
                                      conditions);
}

Status Estimator::estimate_covariance(const std::complex<double>* covariance,
                                      const std::complex<double>* pseudo_covariance,
                                      std::size_t sensors, std::size_t snapshots) noexcept {
  return solver_->estimate_covariance(covariance, pseudo_covariance, sensors, snapshots, {});
}

void Estimator::cancel_when(std::function<bool()> check) { solver_->cancel_when(std::move(check)); }

const Result& Estimator::result() const noexcept { return solver_->result(); }

Status Estimator::signals(const Snapshots<float>& z, std::complex<double>* out) noexcept {
  return solver_->signals(z, false, out);
}

Status Estimator::signals(const Snapshots<double>& z, std::complex<double>* out) noexcept {
  return solver_->signals(z, false, out);
}

Status Estimator::signals(const Snapshots<std::int16_t>& z, std::complex<double>* out) noexcept {
  return solver_->signals(z, false, out);
}

Interval Estimator::sector_deg() const noexcept { return solver_->plan()->region.sector_deg(); }

bool Estimator::has_grating_lobes() const noexcept {
  return solver_->plan()->region.has_grating_lobes();
}

Simd Estimator::simd() const noexcept { return solver_->simd(); }

}  // namespace ncbsbl
