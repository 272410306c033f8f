#pragma once

#include <complex>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "ncbsbl/array.hpp"
#include "ncbsbl/export.hpp"
#include "ncbsbl/options.hpp"
#include "ncbsbl/result.hpp"
#include "ncbsbl/snapshots.hpp"

namespace ncbsbl {

namespace detail {
class Solver;
}

/// Set up once, solve many times. A solve takes no lock, allocates nothing and prints nothing.
///
/// One thread at a time may use an estimator. Give each thread a copy: copies share the
/// dictionary, and have a workspace and a result of their own.
class Estimator {
 public:
  /// Throws std::invalid_argument, naming the cause, or std::bad_alloc.
  NCBSBL_API explicit Estimator(const Array& array, const Options& options = {});
  /// The same for a program without exceptions: nothing, and the cause in `error`, on failure.
  [[nodiscard]] NCBSBL_API static std::optional<Estimator> create(
      const Array& array, const Options& options, std::string* error = nullptr) noexcept;
  NCBSBL_API Estimator(const Estimator& other);
  NCBSBL_API Estimator& operator=(const Estimator& other);
  /// An estimator that was moved from can only be assigned to or destroyed.
  NCBSBL_API Estimator(Estimator&& other) noexcept;
  NCBSBL_API Estimator& operator=(Estimator&& other) noexcept;
  NCBSBL_API ~Estimator();

  [[nodiscard]] NCBSBL_API Status estimate(const Snapshots<float>& z) noexcept;
  [[nodiscard]] NCBSBL_API Status estimate(const Snapshots<double>& z) noexcept;
  [[nodiscard]] NCBSBL_API Status estimate(const Snapshots<float>& z,
                                           const Conditions& conditions) noexcept;
  [[nodiscard]] NCBSBL_API Status estimate(const Snapshots<double>& z,
                                           const Conditions& conditions) noexcept;
  [[nodiscard]] NCBSBL_API Status estimate(const Snapshots<std::int16_t>& z,
                                           const Conditions& conditions = {}) noexcept;

  /// From z zᴴ / L and z zᵀ / L, each sensors × sensors, row after row. A null pseudo-covariance
  /// stands for zero: every source is then circular. `snapshots` counts independent ones.
  [[nodiscard]] NCBSBL_API Status estimate_covariance(const std::complex<double>* covariance,
                                                      const std::complex<double>* pseudo_covariance,
                                                      std::size_t sensors,
                                                      std::size_t snapshots) noexcept;
  [[nodiscard]] NCBSBL_API Status estimate_covariance(const std::complex<double>* covariance,
                                                      const std::complex<double>* pseudo_covariance,
                                                      std::size_t sensors, std::size_t snapshots,
                                                      const Conditions& conditions) noexcept;

  /// A long solve calls `check` from its own thread, about every millisecond, and returns
  /// `Status::cancelled` soon after that gives true. It must not throw. An empty one never cancels.
  /// Copies do not take it over.
  NCBSBL_API void cancel_when(std::function<bool()> check);

  /// The last solve's result. The next solve overwrites it.
  [[nodiscard]] NCBSBL_API const Result& result() const noexcept;

  /// Writes the posterior mean of each of `result().blocks` for these snapshots, block after block.
  /// `out` must have room for blocks × snapshots values.
  [[nodiscard]] NCBSBL_API Status signals(const Snapshots<float>& z,
                                          std::complex<double>* out) noexcept;
  [[nodiscard]] NCBSBL_API Status signals(const Snapshots<double>& z,
                                          std::complex<double>* out) noexcept;
  [[nodiscard]] NCBSBL_API Status signals(const Snapshots<std::int16_t>& z,
                                          std::complex<double>* out) noexcept;

  /// The azimuths in which sources are reported.
  [[nodiscard]] NCBSBL_API Interval sector_deg() const noexcept;
  /// Whether sources from outside the default sector would fold into it, or a given sector is
  /// wider than the line's spacing can tell apart.
  [[nodiscard]] NCBSBL_API bool has_grating_lobes() const noexcept;
  /// The instruction set in use.
  [[nodiscard]] NCBSBL_API Simd simd() const noexcept;

 private:
  friend class detail::Solver;
  std::unique_ptr<detail::Solver> solver_;
};

}  // namespace ncbsbl
