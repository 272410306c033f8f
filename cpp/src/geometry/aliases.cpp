#include "geometry/aliases.hpp"

#include <algorithm>
#include <array>

#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

double mismatch(const std::vector<Vec3>& positions, Vec3 shift) {
  const double limit =
      tuning::kNearMismatch * tuning::kNearMismatch * static_cast<double>(positions.size());
  double sum = 0;
  for (const Vec3& p : positions) {
    const double turns = std::remainder(dot(p - positions[0], shift), 1.0);
    sum += turns * turns;
    if (sum > limit) return kInfinity;
  }
  return std::sqrt(sum / static_cast<double>(positions.size()));
}

/// Short independent baselines from sensor 0, as many as the positions span; unit axes after those.
std::array<Vec3, 3> short_baselines(const std::vector<Vec3>& positions, int rank) {
  std::array<Vec3, 3> baselines = {Vec3{1, 0, 0}, Vec3{0, 1, 0}, Vec3{0, 0, 1}};
  std::vector<Vec3> spanned;
  for (int i = 0; i < rank; ++i) {
    double best = 0;
    Vec3 newest;
    for (const Vec3& p : positions) {
      const Vec3 baseline = p - positions[0];
      Vec3 rest = baseline;
      for (const Vec3& axis : spanned) rest = rest - dot(rest, axis) * axis;
      const double merit = length(rest) / (dot(baseline, baseline) + 0.01);
      if (merit <= best) continue;
      best = merit;
      baselines[i] = baseline;
      newest = (1 / length(rest)) * rest;
    }
    spanned.push_back(newest);
  }
  return baselines;
}

}  // namespace

// A shift that repeats the response turns every baseline by whole turns, so it lies on the dual
// lattice of any few of them.
Aliases find_aliases(const Manifold& manifold) {
  Aliases aliases;
  if (manifold.cosines == Cosines::table) return aliases;
  const int rank = manifold.angles + (manifold.flat() ? 0 : 1);
  const auto b = short_baselines(manifold.positions, rank);
  const double volume = dot(b[0], cross(b[1], b[2]));
  std::array<Vec3, 3> dual;
  std::array<int, 3> orders{};
  for (int i = 0; i < rank; ++i) {
    dual[i] = (1 / volume) * cross(b[(i + 1) % 3], b[(i + 2) % 3]);
    orders[i] = static_cast<int>(
        std::min<double>(tuning::kAliasReach * length(b[i]), tuning::kMostAliasOrders[rank]));
  }
  for (int i = -orders[0]; i <= orders[0]; ++i) {
    for (int j = -orders[1]; j <= orders[1]; ++j) {
      for (int k = -orders[2]; k <= orders[2]; ++k) {
        const Vec3 shift = i * dual[0] + j * dual[1] + k * dual[2];
        if (length(shift) == 0 || length(shift) > tuning::kAliasReach) continue;
        if (mismatch(manifold.positions, shift) < kInfinity) aliases.shifts.push_back(shift);
      }
    }
  }
  std::sort(aliases.shifts.begin(), aliases.shifts.end(),
            [](Vec3 left, Vec3 right) { return length(left) < length(right); });
  aliases.shifts.resize(std::min<std::size_t>(aliases.shifts.size(), tuning::kMostAliases));
  if (manifold.cosines == Cosines::line && !aliases.shifts.empty() &&
      mismatch(manifold.positions, aliases.shifts[0]) < tuning::kExactMismatch) {
    aliases.period = length(aliases.shifts[0]);
  }
  return aliases;
}

}  // namespace ncbsbl::detail
