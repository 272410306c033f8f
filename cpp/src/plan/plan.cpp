#include "plan/plan.hpp"

#include <algorithm>
#include <utility>

#include "common/require.hpp"
#include "common/tuning.hpp"
#include "common/tuning/paths.hpp"
#include "plan/checks.hpp"

namespace ncbsbl::detail {
namespace {

Options checked(const Options& o) {
  require_search(o.elevation_deg, o.n_sources, o.false_alarm);
  const auto [low, high] = o.elevation_deg;
  require(o.method != Method::paper || low == high, "the paper's method searches azimuth only; ",
          "fix the elevation, or use the refined method");
  require(o.method != Method::paper || !o.distance || o.distance->low == o.distance->high,
          "the paper's method searches azimuth only; fix the distance, or use the refined method");
  require(positive(o.grid_step_deg.value_or(1)), "grid_step must be above zero, not ",
          o.grid_step_deg.value_or(1));
  require(positive(o.noise_power.value_or(1)), "noise_power must be above zero, not ",
          o.noise_power.value_or(1));
  require(!(o.noise_power && o.learn_noise), "give noise_power or learn_noise, not both");
  require(o.array_error >= 0 && o.array_error < 1,
          "array_error must be a share of at least 0 and below 1, not ", o.array_error);
  require(o.max_iterations >= 1, "max_iterations must be at least 1, not ", o.max_iterations);
  require(o.tolerance >= 0 && std::isfinite(o.tolerance), "tolerance must be zero or more, not ",
          o.tolerance);
  require(o.time_limit.value_or(1) > 0, "time_limit must be above zero seconds, or unset, not ",
          o.time_limit.value_or(1));
  require(o.max_sources.value_or(1) >= 1, "max_sources must be at least 1, or unset for no limit");
  require(!o.max_sources || o.n_sources.value_or(0) <= *o.max_sources, "n_sources is ",
          o.n_sources.value_or(0), ", over max_sources; give one of the two");
  require(0 <= o.doppler_folds && o.doppler_folds <= tuning::kMostFolds,
          "doppler_folds must be 0 to ", tuning::kMostFolds, " whole cycles, not ",
          o.doppler_folds);
  for (const double phase : o.phase_rad)
    require(std::abs(phase) < 1e6, "phase_rad must be finite, and in radians, not ", phase);
  const std::size_t phases = o.phase_rad.size();
  require(phases <= 1 || phases == o.n_sources.value_or(phases), "phase_rad has ", phases,
          " phases, and n_sources is ", o.n_sources.value_or(0), "; give one for all, or one each");
  require(phases <= std::size_t{2} * kMaxSensors, "phase_rad has ", phases,
          " phases, more than any array has ", "sources; give one for all, or one for each source");
  require(!o.cells_only || (o.method == Method::refined && !o.remove_dc),
          "cells_only takes single ",
          "snapshots under the refined method; leave out method and remove_dc, or cells_only");
  const bool has_alphabet = o.modulation != Modulation::unknown;
  require(!has_alphabet || o.method == Method::refined, "the paper's method takes the symbols for ",
          "Gaussian; leave out modulation, or use the refined method");
  require(!has_alphabet || !o.cells_only, "a single snapshot shows nothing of an alphabet; leave ",
          "out modulation, or cells_only");
  return o;
}

}  // namespace

Plan::Plan(const Array& array, const Options& given)
    : options(checked(given)),
      manifold(array, options.elevation_deg, options.distance),
      region(manifold, options.sector_deg, options.elevation_deg),
      equaliser(equaliser_of(array.gains, manifold.sensors)),
      noise_power(options.noise_power.value_or(0)) {
  manifold.side = region.side();
  set_delays(array.delays);
  set_capacity();
  set_background();
  const double room = options.cells_only ? kMaxWorkspaceBytes : build_dictionaries();
  paths = std::make_unique<PathPlan>(array, options, manifold, region, background.get(),
                                     std::max(room, kMaxWorkspaceBytes / 2));
}

void Plan::set_delays(const std::vector<double>& given) {
  require(given.empty() || static_cast<Index>(given.size()) == manifold.sensors, "there are ",
          given.size(), " delays for ", manifold.sensors, " sensors; give one each, or none");
  for (const double delay : given) {
    require(std::isfinite(delay), "the delay of channel ", delays.size(), " is not finite");
    delays.push_back(delay);
  }
  require(options.doppler_folds == 0 || !delays.empty(), "doppler_folds needs channels that are ",
          "sampled in turn; give the array its delays, or leave doppler_folds at 0");
  folds = 2 * options.doppler_folds + 1;
}

void Plan::set_background() {
  const Snapshots<double> capture = std::exchange(options.background, {});
  if (capture.data == nullptr && capture.sensors == 0 && capture.snapshots == 0) return;
  background =
      std::make_unique<Background>(capture, manifold.sensors, equaliser, options.remove_dc);
}

void Plan::set_capacity() {
  const Index identifiable = 2 * (manifold.sensors - 1);
  const std::size_t count = options.n_sources.value_or(0);
  require(count <= static_cast<std::size_t>(identifiable), "n_sources is ", count, ", but ",
          manifold.sensors, " sensors can identify at most 2(M - 1) = ", identifiable, " sources");
  asked = static_cast<Index>(count);
  if (asked == 0 && options.max_sources)
    most_found = static_cast<Index>(std::min<std::size_t>(*options.max_sources, identifiable));
  Index room = tuning::kMostSourcesFound;
  if (most_found > 0) room = std::min(room, most_found + tuning::kMostSourcesOutside);
  most_sources = std::min(identifiable, asked > 0 ? asked + tuning::kMostSourcesOutside : room);
  const Index signatures =
      std::clamp(tuning::kCellValues / manifold.sensors, tuning::kLeastCells, tuning::kMostCells);
  most_cells = std::max<Index>(signatures / folds, 1);
  most_blocks = most_sources;
  most_moves = options.max_iterations;
  if (options.method == Method::paper) {
    most_moves = Options{}.max_iterations;
    most_blocks =
        std::min<Index>(options.max_iterations, std::max(tuning::kMostPaperBlocks, 4 * asked));
  }
}

double Plan::build_dictionaries() {
  // Bounds on the engine's matrices: those of the data, of the model, and for each grid point.
  const auto n = static_cast<double>(2 * manifold.sensors);
  const auto k = static_cast<double>(std::max(most_sources, most_blocks) + 1);
  const double model_bytes = sizeof(double) * (n * (n + 128) + 60 * n * k + 240 * k * k);
  const double point_bytes = Dictionary::bytes_per_point(manifold) + 20 * sizeof(double);
  require(model_bytes < kMaxWorkspaceBytes / 2, "n_sources = ", asked, " needs a workspace over ",
          "the limit of ", kMaxWorkspaceBytes / kGibibyte, " GiB; ask for fewer sources");
  double room = (kMaxWorkspaceBytes - model_bytes) / point_bytes;

  const bool on_grid = options.method == Method::paper;
  Grid fine;
  if (on_grid) {
    fine = paper_grid(region, options.grid_step_deg.value_or(tuning::kPaperStepDeg),
                      std::min(room, kMaxGridPoints));
    room -= static_cast<double>(fine.points.size());
  }
  const auto step_deg = on_grid ? std::nullopt : options.grid_step_deg;
  scan = std::make_unique<Dictionary>(
      manifold, scan_grid(manifold, region, step_deg, std::min(room, kMaxGridPoints)));
  if (on_grid) paper = std::make_unique<Dictionary>(manifold, std::move(fine));
  return (room - static_cast<double>(scan->size)) * point_bytes;
}

}  // namespace ncbsbl::detail
