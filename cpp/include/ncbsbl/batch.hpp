#pragma once

#include <cstddef>
#include <functional>
#include <limits>
#include <optional>
#include <vector>

#include "ncbsbl/estimator.hpp"
#include "ncbsbl/export.hpp"
#include "ncbsbl/result.hpp"
#include "ncbsbl/snapshots.hpp"

namespace ncbsbl {

/// Frames of one shape, `stride` complex elements apart.
template <class Real>
struct Frames {
  Snapshots<Real> first;
  std::size_t count = 0;
  std::ptrdiff_t stride = 0;
  /// Each frame's `Conditions`: `count` values, or null.
  const double* noise_power = nullptr;
  const double* doppler = nullptr;
  /// Seconds for all the frames. Each gets a first answer, which for a cell is its strongest
  /// target, and is refined in the time that is left. Those cut short have `Flag::not_converged`.
  std::optional<double> time_limit{};
};

/// One result a frame, each with its own status, and the same for any number of threads (zero: one
/// for each core). Unlike a single solve, this allocates and can throw.
///
/// `poll` runs on the calling thread about 20 times a second, within a long solve too. To cancel,
/// throw from it: the other threads stop, and the exception reaches the caller.
NCBSBL_API std::vector<Result> estimate_batch(const Estimator& estimator,
                                              const Frames<float>& frames, unsigned threads = 0,
                                              const std::function<void()>& poll = {});
NCBSBL_API std::vector<Result> estimate_batch(const Estimator& estimator,
                                              const Frames<double>& frames, unsigned threads = 0,
                                              const std::function<void()>& poll = {});
NCBSBL_API std::vector<Result> estimate_batch(const Estimator& estimator,
                                              const Frames<std::int16_t>& frames,
                                              unsigned threads = 0,
                                              const std::function<void()>& poll = {});

/// What `estimate_into` says of a frame, as in `Result`.
struct Summary {
  Status status = Status::ok;
  unsigned flags = 0;
  std::size_t count = 0;  ///< The sources written.
  double noise_power = 0;
  double model_error = 0;
  bool reliable = false;
  double doppler = std::numeric_limits<double>::quiet_NaN();
};

/// The caller's buffers: a summary for each frame, and `room` sources for each.
struct Output {
  Summary* summaries = nullptr;
  Source* sources = nullptr;
  std::size_t room = 0;
};

/// Solves the frames on this thread, and allocates nothing. Frame i's sources start at
/// `sources[i * room]`. If it has more, the strongest are written, with `Flag::source_limit`.
///
/// Returns `wrong_shape` if a buffer is missing, `cancelled` if any frame was, and else `ok`. It
/// overwrites the estimator's result.
[[nodiscard]] NCBSBL_API Status estimate_into(Estimator& estimator, const Frames<float>& frames,
                                              const Output& output) noexcept;
[[nodiscard]] NCBSBL_API Status estimate_into(Estimator& estimator, const Frames<double>& frames,
                                              const Output& output) noexcept;
[[nodiscard]] NCBSBL_API Status estimate_into(Estimator& estimator,
                                              const Frames<std::int16_t>& frames,
                                              const Output& output) noexcept;

}  // namespace ncbsbl
