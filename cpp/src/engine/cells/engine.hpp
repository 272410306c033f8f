// The boundary of the engine for frames of one snapshot, such as a radar's range-Doppler cells.
#pragma once

#include "engine/interface.hpp"

namespace ncbsbl::detail {

class CellEngine {
 public:
  CellEngine();
  CellEngine(const CellEngine&) = delete;
  CellEngine& operator=(const CellEngine&) = delete;
  CellEngine(CellEngine&&) = delete;
  CellEngine& operator=(CellEngine&&) = delete;
  virtual ~CellEngine();

  /// Reads `z` as cell i of the next solve, which is under `Plan::most_cells`. A longer frame is
  /// read as its strongest beam, which shows its Doppler.
  virtual void read(Index i, const Input& z, const Known& known) noexcept = 0;
  /// False if it was cancelled.
  virtual bool solve(Index count, Poll poll) noexcept = 0;
  /// It lasts until the next call.
  virtual const Outcome& outcome(Index i) noexcept = 0;
  /// The least-squares amplitudes, in each snapshot of `z`, of the last outcome's targets.
  /// `unchanged` declares that `z` is the cell itself.
  virtual void signals(const Input& z, bool unchanged, std::complex<double>* out) noexcept = 0;
};

}  // namespace ncbsbl::detail
