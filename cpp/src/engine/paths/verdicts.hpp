#pragma once

#include "engine/paths/path_search.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What error bars take for the noise in one real value. The part of the array's error that moves a
/// direction is hidden in the fit, so it is inferred from the part that is left.
inline double error_variance(const PathTest& test, Noise noise, const Rung& fit, double inflation) {
  const double values = test.freedom(noise, fit.count);
  if (values < 1) return noise.floor > 0 ? noise.floor : kInfinity;
  const double left = fit.residual / values;
  const double white =
      std::max(noise.floor, test.is_at_floor(noise, fit) ? left : left * student_factor(values));
  if (inflation == 1) return white;
  // An error as large as the scatter of the residual would not show. It is worth fewer values.
  const double error = (std::max(left - noise.floor, 0.0) + left * std::sqrt(2 / values)) *
                       student_factor(std::max(values / inflation, 2.0));
  return white + (inflation - 1) * std::min(error, test.most_error(fit) / noise.live);
}

/// The penalised cost of a fit, on a scale that all counts share.
inline double cost_of(Noise noise, const Rung& fit, PathTest& test) {
  const double values = std::max(test.freedom(noise, 1), 1.0);
  return PathTest::cost(noise, fit, values) +
         static_cast<double>(fit.count) * test.path_penalty(noise);
}

/// Writes the count, and what the residual says of the noise and the array's error.
inline void describe_fit(Paths& out, const Scaled& data, const Rung& fit, const PathTest& test,
                         const PathPlan& plan) {
  const Noise noise{data.live, data.floor};
  const double values = test.freedom(noise, fit.count);
  const double unit = 1 / data.scale;
  out.count = fit.count;
  out.noise = noise.floor == 0 ? 2 * fit.residual / std::max(values, 1.0) * unit * unit
                               : data.signature.noise;
  out.variance = error_variance(test, noise, fit, plan.errors.inflation);
  if (noise.floor > 0 && !test.is_at_floor(noise, fit) && fit.count > 0)
    out.model_error = (fit.residual - noise.floor * std::max(values, 0.0)) / fit.signal;
}

/// Writes a finished search's answer. Its amplitudes are still scaled.
inline void conclude(Paths& out, const PathSearch& search, const PathTest& test,
                     const PathPlan& plan) {
  const PathFit& fit = search.best();
  const PathSearch::Findings& found = search.findings();
  const Rung& rung = search.rung(fit.count);
  const Noise noise = search.noise();
  const Signature& signature = search.data.signature;
  const double values = test.freedom(noise, fit.count);
  const bool blind = noise.floor == 0;
  const bool at_floor = test.is_at_floor(noise, rung);

  out = kBlank<Paths>;
  out.paths = fit.paths;
  out.inside = inside_count(fit);
  describe_fit(out, search.data, rung, test, plan);
  out.moves = found.moves;
  out.converged = !found.cut_short && (fit.count == 0 || fit.converged);
  out.at_noise =
      !found.left_out && !found.full && (blind || at_floor || test.is_at_floor(noise, rung, 2));
  // With no floor, a residual that shows no more paths is the noise.
  out.within_tolerance =
      values >= 1 && ((blind && out.at_noise) || at_floor || test.is_within_tolerance(noise, rung));
  out.forced = found.proven < fit.count;
  out.full = found.full;
  out.rivalled = found.rivalled;
  out.cancelling = fit.count > 1 && fit.gross > tuning::kCancelling * fit.signal;
  if (signature.wanted > 0) return;
  out.marginal = found.margin < tuning::kMarginalNats;
  out.undecidable =
      blind && (fit.count == 0 || test.freedom(noise, fit.count + 1) < tuning::kDecidingFreedom);
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
