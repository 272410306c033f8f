#include "aliases.hpp"

#include <algorithm>
#include <array>

namespace ncbsbl::detail {
namespace {

// Two visible points are at most 2 apart; the rest is room for an estimate's error.
constexpr double kReach = 2.2;
// RMS phase mismatch, in turns, of a lobe that keeps 99.9 % of the energy; and of an exact one.
constexpr double kNearMismatch = 0.005;
constexpr double kExactMismatch = 1e-7;
// The shortest shifts are enough to show an ambiguity, and bound the work for very sparse arrays.
constexpr std::size_t kMostShifts = 64;
constexpr std::array<int, 4> kMostOrders = {0, 100000, 150, 20};

double mismatch(const std::vector<Vec3>& positions, Vec3 shift) {
  const double limit = kNearMismatch * kNearMismatch * static_cast<double>(positions.size());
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
  if (manifold.chart == Chart::table) return aliases;
  const int rank = manifold.dimensions + (manifold.flat() ? 0 : 1);
  const auto b = short_baselines(manifold.positions, rank);
  const double volume = dot(b[0], cross(b[1], b[2]));
  std::array<Vec3, 3> dual;
  std::array<int, 3> orders{};
  for (int i = 0; i < rank; ++i) {
    dual[i] = (1 / volume) * cross(b[(i + 1) % 3], b[(i + 2) % 3]);
    orders[i] = static_cast<int>(std::min<double>(kReach * length(b[i]), kMostOrders[rank]));
  }
  for (int i = -orders[0]; i <= orders[0]; ++i) {
    for (int j = -orders[1]; j <= orders[1]; ++j) {
      for (int k = -orders[2]; k <= orders[2]; ++k) {
        const Vec3 shift = i * dual[0] + j * dual[1] + k * dual[2];
        if (length(shift) == 0 || length(shift) > kReach) continue;
        if (mismatch(manifold.positions, shift) < kInfinity) aliases.shifts.push_back(shift);
      }
    }
  }
  std::sort(aliases.shifts.begin(), aliases.shifts.end(),
            [](Vec3 left, Vec3 right) { return length(left) < length(right); });
  aliases.shifts.resize(std::min(aliases.shifts.size(), kMostShifts));
  if (manifold.chart == Chart::line && !aliases.shifts.empty() &&
      mismatch(manifold.positions, aliases.shifts[0]) < kExactMismatch) {
    aliases.period = length(aliases.shifts[0]);
  }
  return aliases;
}

}  // namespace ncbsbl::detail
