// The boundary of the wideband hot path.
#pragma once

#include "engine/interface.hpp"
#include "ncbsbl/wideband.hpp"

namespace ncbsbl::detail {

class WidebandPlan;

class WidebandEngine {
 public:
  WidebandEngine();
  WidebandEngine(const WidebandEngine&) = delete;
  WidebandEngine& operator=(const WidebandEngine&) = delete;
  WidebandEngine(WidebandEngine&&) = delete;
  WidebandEngine& operator=(WidebandEngine&&) = delete;
  virtual ~WidebandEngine();

  /// Forgets what was added. A recording may then come in parts, each of a window or more.
  virtual void start() noexcept = 0;
  virtual Status add(const Clip& x, Poll poll) noexcept = 0;
  virtual const Outcome& solve(Poll poll) noexcept = 0;
  virtual const Outcome& solve(const BinCovariances& given, Poll poll) noexcept = 0;
};

}  // namespace ncbsbl::detail
