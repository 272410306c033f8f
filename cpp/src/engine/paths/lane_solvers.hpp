#pragma once

#include <optional>

#include "engine/paths/beam_scan.hpp"
#include "engine/paths/path_fitter.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Fitters for up to three paths, which are nearly all of the work.
template <int Coordinates>
struct SmallFitters {
  explicit SmallFitters(PathModel<float>& model) : one(model), two(model), three(model) {}

  void fit(const Job* jobs, Index lanes) {
    if (jobs->fit->count == 1) one.fit(jobs, lanes);
    if (jobs->fit->count == 2) two.fit(jobs, lanes);
    if (jobs->fit->count == 3) three.fit(jobs, lanes);
  }

  PathFitter<float, 1, Coordinates> one;
  PathFitter<float, 2, Coordinates> two;
  PathFitter<float, 3, Coordinates> three;
};

/// What works in lanes, in one precision.
template <class Real>
struct LaneSolvers {
  LaneSolvers(const Plan& plan, Index most_crosstalk)
      : model(*plan.paths, plan.paths->cosines, plan.options.array_error, most_crosstalk),
        fitter(model, plan.paths->most_paths),
        scan(plan.paths->beams, plan.manifold.sensors, most_crosstalk > 0) {
    if constexpr (std::is_same_v<Real, float>) {
      if (plan.manifold.coordinates == 1) on_curve.emplace(model);
      if (plan.manifold.coordinates == 2) on_surface.emplace(model);
    }
  }

  void fit(const Job* jobs, Index lanes) {
    if (jobs->fit->count <= 3 && on_curve) {
      on_curve->fit(jobs, lanes);
    } else if (jobs->fit->count <= 3 && on_surface) {
      on_surface->fit(jobs, lanes);
    } else {
      fitter.fit(jobs, lanes);
    }
  }

  PathModel<Real> model;
  PathFitter<Real> fitter;
  BeamScan<Real> scan;
  std::optional<SmallFitters<1>> on_curve;
  std::optional<SmallFitters<2>> on_surface;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
