#pragma once

#include <cstddef>
#include <functional>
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

}  // namespace ncbsbl
