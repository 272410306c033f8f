// The boundary of the hot path. All else in this folder is built once for each instruction set.
#pragma once

#include <complex>

#include "common/basics.hpp"
#include "common/deadline.hpp"
#include "ncbsbl/result.hpp"

namespace ncbsbl::detail {

class Plan;

class Pieces;
struct Outcome;

enum class Sample { float64, float32, int16 };

/// A `Snapshots` view of any type, with the right number of sensors.
struct Input {
  const void* data = nullptr;
  Sample sample = Sample::float64;
  Index snapshots = 0;
  Index sensor_stride = 0;
  Index snapshot_stride = 0;
  Pieces* pieces = nullptr;  ///< If set, the samples come from here, and only `snapshots` is read.
};

/// A frame's `Conditions`, once checked.
struct Known {
  double noise_power = 0;  ///< Zero if it is unknown.
  double doppler = 0;
  bool needs_full_search = false;  ///< If so, no fast path is tried.
  /// For the paper's method on one snapshot: what the engine for cells found of the count and
  /// noise.
  const Outcome* cell = nullptr;
};

/// A frame too long to hold. A solve may go through it several times.
class Pieces {
 public:
  Pieces();
  Pieces(const Pieces&) = delete;
  Pieces& operator=(const Pieces&) = delete;
  Pieces(Pieces&&) = delete;
  Pieces& operator=(Pieces&&) = delete;
  virtual ~Pieces();

  /// Some snapshots from `first` on, which last until the next call. None cancels the solve.
  virtual Input from(Index first) noexcept = 0;
};

/// How a long solve asks whether to give up.
struct Poll {
  bool (*should_stop)(void* context) noexcept = nullptr;
  void* context = nullptr;
  Deadline* deadline = nullptr;  ///< Null if there is no time limit.
};

/// What a solve found. The pointers are into the engine, and last until its next solve.
struct Outcome {
  Status status = Status::ok;
  const Block* blocks = nullptr;
  Index block_count = 0;
  Index peaks_wanted = 0;  ///< Under the paper's method.
  const int* dead_channels = nullptr;
  Index dead_count = 0;
  double noise_power = 0;
  double model_error = 0;
  int iterations = 0;
  unsigned flags = 0;
  double effective_snapshots = 0;
  const double* channel_noise = nullptr;  ///< One for each sensor, or null if they are all alike.
  Index downweighted_snapshots = 0;
  double iq_image = 0;
  double doppler = 0;
  /// What `Result::reliable` needs beyond the flags: the fit is within the tolerance, leaves values
  /// to test that with, and has no strong paths that cancel.
  bool sound = true;
};

/// The state of the paper's method, for tests to hold against the literal formulas. Matrices are
/// column-major and in real form, for data whose power is divided by `unit`.
struct PaperState {
  struct Matrix {
    const double* data = nullptr;
    Index stride = 0;
  };
  Index active = 0;
  const Index* points = nullptr;  ///< The grid index of each active block.
  Matrix priors;                  ///< 3 × active: the entries 11, 12, 22 of each block's P.
  Matrix covariance;              ///< 2·active × 2·active: Σ.
  Matrix filter;                  ///< 2M × 2·active: μ = filterᵀ Y.
  Matrix forms;                   ///< N × 6: the entries 11, 12, 22 of s S and then of s² W.
  double noise = 0;
  double cost = 0;
  double unit = 0;
};

class Engine {
 public:
  Engine();
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  Engine(Engine&&) = delete;
  Engine& operator=(Engine&&) = delete;
  virtual ~Engine();

  virtual const Outcome& solve(const Input& z, Known known, Poll poll) noexcept = 0;
  virtual const Outcome& solve(const std::complex<double>* covariance,
                               const std::complex<double>* pseudo_covariance, Index snapshots,
                               Known known, Poll poll) noexcept = 0;
  /// `unchanged` declares that `z` still holds what the last solve read.
  virtual Status signals(const Input& z, bool unchanged, std::complex<double>* out,
                         Poll poll) noexcept = 0;
  [[nodiscard]] virtual PaperState paper_state() const noexcept = 0;
};

}  // namespace ncbsbl::detail
