// Fits paths to single snapshots, for every geometry, with one snapshot in each lane of a register.
#pragma once

#include <memory>

#include "engine/data/watch.hpp"
#include "engine/paths/path_test.hpp"
#include "engine/paths/signature.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class PathSearch;

/// Cells and the second stage share this, so it is compiled once, in path_solver.cpp.
class PathSolver {
 public:
  PathSolver(const Plan& plan, Index most_signatures, Index most_crosstalk, Watch& watch);
  PathSolver(const PathSolver&) = delete;
  PathSolver& operator=(const PathSolver&) = delete;
  PathSolver(PathSolver&&) = delete;
  PathSolver& operator=(PathSolver&&) = delete;
  ~PathSolver();

  /// The signatures must be finite, and last as long as the answers are used. If each run of
  /// `rivals` is one snapshot under so many hypotheses, those that another outdoes are left
  /// unfinished, and `Paths::cost` compares them.
  void solve(const Signature* signatures, Index count, Index rivals = 1);

  const Paths& operator[](Index i) const { return answers_[i]; }
  [[nodiscard]] const PathSearch& search(Index i) const;
  PathTest& test() { return test_; }
  /// For a caller that has no time left for its own tests of an answer.
  void leave_unfinished(Index i) { answers_[i].converged = false; }

  /// Gives a fit's paths, where they are, the amplitudes that suit another signature.
  void fit_amplitudes(const Signature& signature, PathFit& fit);

 private:
  class Searches;

  PathTest test_;
  Buffer<Paths> answers_;
  std::unique_ptr<Searches> searches_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
