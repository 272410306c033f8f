#pragma once

#include <complex>
#include <cstddef>
#include <limits>
#include <vector>

namespace ncbsbl {

/// Whether the input could be used. Anything but `ok` leaves an empty result.
enum class Status {
  ok = 0,
  not_finite = 1,  ///< The data hold NaN or infinity.
  wrong_shape =
      2,  ///< No data, not one row for each sensor, or snapshots that the options rule out.
  bad_covariance = 3,  ///< No data could have this covariance and pseudo-covariance.
  cancelled = 4,       ///< See `Estimator::cancel_when`.
  /// A noise power is negative or not finite, or a Doppler is not finite, missing or not needed.
  bad_conditions = 5,
};

/// Reasons to doubt a result.
enum class Flag : unsigned {
  not_converged = 1U << 0U,     ///< The search ran out of moves, steps or time.
  poor_fit = 1U << 1U,          ///< The data hold more than these sources and white noise.
  too_few_sources = 1U << 2U,   ///< Fewer than `n_sources` were found.
  weak_source = 1U << 3U,       ///< `n_sources` forced one that may be noise or array error.
  ambiguous = 1U << 4U,         ///< Other directions in the sector fit the data as well.
  dead_channel = 1U << 5U,      ///< See `Result::dead_channels`.
  real_valued = 1U << 6U,       ///< Every imaginary part is zero, so directions come in pairs.
  constant_source = 1U << 7U,   ///< A source is constant, and may be the receiver's DC offset.
  diffuse_field = 1U << 8U,     ///< So many neighbouring sources may be a field spread over angle.
  source_limit = 1U << 9U,      ///< The count reached the most that a search holds.
  doubtful_count = 1U << 10U,   ///< Do not trust the count that was found.
  moving_source = 1U << 11U,    ///< A source moves during the frame, and has its mean direction.
  undecidable = 1U << 12U,      ///< So few snapshots cannot show the count; give `noise_power`.
  other_elevation = 1U << 13U,  ///< A source is not at the fixed elevation; search that too.
  /// A radar return left toward one direction and came back from another. The sources are those
  /// two.
  multipath = 1U << 14U,
  outside_region = 1U << 15U,  ///< A cell has a target outside the sector or elevations searched.
  modulation_mismatch = 1U
      << 16U,                  ///< The data contradict `Options::modulation`, which went unused.
  phase_mismatch = 1U << 17U,  ///< The data contradict `Options::phase_rad`, which went unused.
  /// Powers are too large or small for a double, and read infinity or zero. Directions are right.
  power_out_of_range = 1U << 18U,
  clipped = 1U << 19U,  ///< The samples are clipped, so some of the sources may be distortion.
};

/// For s(t) = exp(-j phase_rad + j 2π offset t) * (real symbols) at the origin, from t = 0. All is
/// NaN for a source that shows no carrier. A source whose phase does not turn has an offset of 0.
struct Carrier {
  double offset = std::numeric_limits<double>::quiet_NaN();  ///< Cycles a snapshot, within ±0.25.
  double phase_rad = offset;
  double noncircularity = offset;  ///< With that offset removed.
  double offset_std = offset;
  double phase_std_rad = offset;
};

/// An active block of the sparse model: a direction, and the 2×2 covariance of (Re s, Im s) in
/// eigen form, with s the signal at the origin.
struct Block {
  double doa_deg = 0;
  double elevation_deg = 0;
  double major_power = 0;
  double minor_power = 0;
  std::complex<double> axis;  ///< The unit direction in which s is strongest; Re ≥ 0.
  bool noncircular = false;   ///< Whether the data show that s has such a direction.
  double amplitude = 0;       ///< The paper's spectrum here; only the paper's method sets it.
  double doa_std_deg = 0;
  double elevation_std_deg = 0;
  double phase_std_rad = 0;
  Carrier carrier{};
  int group = 0;
  double distance = std::numeric_limits<double>::infinity();
  double distance_std = 0;
  std::complex<double> complex_amplitude{std::numeric_limits<double>::quiet_NaN(),
                                         0};  ///< `Source::amplitude`
};

/// One source, s = exp(-j phase_rad) * (real symbols) at the origin.
struct Source {
  double doa_deg = 0;
  double elevation_deg = 0;
  double phase_rad = 0;  ///< In (-π/2, π/2]; NaN if not measurably non-circular.
  double power = 0;
  double noncircularity = 0;
  double doa_std_deg = 0;  ///< Error bars are NaN under the paper's method.
  double elevation_std_deg = 0;
  double phase_std_rad = 0;
  Carrier carrier{};
  int group = 0;  ///< Sources with the same number share a waveform. They are numbered from 0.
  double distance = std::numeric_limits<double>::infinity();  ///< From the origin, in wavelengths.
  double distance_std = 0;
  /// In a single snapshot, s itself; NaN in a longer frame, and under the paper's method.
  std::complex<double> amplitude{std::numeric_limits<double>::quiet_NaN(), 0};
};

struct Result {
  Status status = Status::ok;
  std::vector<Source> sources;  ///< In ascending azimuth.
  std::vector<Block> blocks;    ///< Likewise; one for each source under the refined method.
  std::vector<int> dead_channels;
  double noise_power = 0;
  double model_error = 0;  ///< The share of the sources' energy that is off their steering vectors.
  int iterations = 0;
  unsigned flags = 0;
  double effective_snapshots = 0;  ///< The independent snapshots that the frame was worth.
  /// Each channel's noise power, and NaN for a dead one. Empty if all have `noise_power`.
  std::vector<double> channel_noise{};
  std::size_t downweighted_snapshots = 0;  ///< Those taken for impulses.
  double iq_image = 0;  ///< The power of the largest I/Q mirror image removed, over its signal's.
  /// Whether the count and the directions can be used as they stand: the fit is within
  /// `array_error`, leaves values to test that with, has no equally good rival and no strong paths
  /// that cancel, and finished.
  bool reliable = false;
  /// The frame's, unfolded; NaN if the array has no delays.
  double doppler = std::numeric_limits<double>::quiet_NaN();

  [[nodiscard]] bool has(Flag flag) const noexcept {
    return (flags & static_cast<unsigned>(flag)) != 0;
  }
};

}  // namespace ncbsbl
