#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "ncbsbl/export.hpp"
#include "ncbsbl/snapshots.hpp"

namespace ncbsbl {

enum class Method {
  refined,  ///< Off the grid, with the noise learned.
  paper,    ///< The paper's Algorithm 1, on a grid in azimuth.
};

/// The alphabet of which each snapshot holds one symbol from every source.
enum class Modulation { unknown, bpsk, qpsk };

/// The instruction set of the solver.
enum class Simd { automatic, portable, avx2, avx512, neon };

/// Whether both this build and this processor have `simd`.
NCBSBL_API bool is_available(Simd simd) noexcept;

struct Interval {
  double low = 0;
  double high = 0;
};

struct Options {
  /// Sources inside the sector. Unset: found from the data.
  std::optional<std::size_t> n_sources;
  /// Azimuths to report. Unset: all that the array can tell apart.
  std::optional<Interval> sector_deg;
  /// Fixed when both ends are equal, and searched otherwise.
  Interval elevation_deg;
  Method method = Method::refined;
  /// Unset: from the aperture (refined), or 0.1 (paper).
  std::optional<double> grid_step_deg;
  /// Complex noise power per sensor. Unset: learned (refined), or 2 % of a snapshot's energy, and
  /// at least twice the measured noise (paper).
  std::optional<double> noise_power;
  /// Makes the paper's method learn the noise too.
  bool learn_noise = false;
  /// The chance that noise alone gives a source, when the count is found.
  double false_alarm = 0.01;
  /// The share of a source's energy that may lie off its steering vector without being counted as
  /// another source. Zero trusts the array fully.
  double array_error = 0.1;
  /// The most moves of a whole solve, which caps its work.
  int max_iterations = 500;
  /// Stop when a step would gain fewer nats (refined), or change γ by a smaller share (paper).
  double tolerance = 1e-4;
  Simd simd = Simd::automatic;
  /// Subtracts each channel's mean from each frame, which then needs two snapshots or more.
  bool remove_dc = false;
  /// Snapshots with no wanted source in them, or none. Their covariance is taken as the shape of
  /// the noise. Only the estimator's constructor reads them.
  Snapshots<double> background{};
  /// Learns filtered, impulsive and uneven noise and I/Q imbalance, where a frame shows them.
  bool adapt = true;
  /// Fits the carrier offsets of non-circular sources, where a frame shows them.
  bool carriers = true;
  /// Of the sources from the origin, in wavelengths. Fixed when both ends are equal, and searched
  /// otherwise; `high` may be infinite. Unset: far away.
  std::optional<Interval> distance{};
  /// The most sources that a frame may get, when the count is found. A frame that shows more has
  /// `Flag::source_limit`. In a single snapshot it also bounds the work.
  std::optional<std::size_t> max_sources{};
  /// Promises frames of one snapshot, so that no room is made for longer ones.
  bool cells_only = false;
  /// The true Doppler may differ from `Conditions::doppler` by up to so many whole cycles.
  int doppler_folds = 0;
  /// Seconds for a frame. The best answer so far then comes back, with `Flag::not_converged`. A
  /// frame always gets a first answer, however long that takes. Unset: the clock is never read.
  std::optional<double> time_limit{};
  /// Known values of `Source::phase_rad`: one for all sources, or one for each in any order. If the
  /// data contradict them, the answer without them comes back, with `Flag::phase_mismatch`.
  std::vector<double> phase_rad{};
  /// Parts closer sources than the Gaussian model can, and makes the signals soft symbols. If the
  /// data contradict it, the Gaussian answer comes back, with `Flag::modulation_mismatch`. It needs
  /// snapshots, and a single one is solved as a cell without it.
  Modulation modulation = Modulation::unknown;
};

/// What the caller knows of one frame.
struct Conditions {
  /// In place of `Options::noise_power`. In a single snapshot either is a floor, to which array
  /// error may add.
  std::optional<double> noise_power{};
  /// The sources' Doppler or carrier offset, in cycles a snapshot. An array with `delays` needs it,
  /// and no other takes it.
  std::optional<double> doppler{};
};

}  // namespace ncbsbl
