#pragma once

#include "engine/paths/job.hpp"
#include "engine/paths/path_test.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

inline Index inside_count(const PathFit& fit) {
  Index count = 0;
  for (Index k = 0; k < fit.count; ++k) count += fit.paths[k].inside ? 1 : 0;
  return count;
}

/// Whether a path may be in the region, given its error.
inline bool may_be_inside(const Path& path, double variance, const Plan& plan) {
  const double distance = plan.region.scaled_distance(path.point);
  if (distance == 0) return true;
  const double most = tuning::kMostDeviation / plan.manifold.sharpness;
  const double deviation = std::sqrt(variance * path.covariance[0]);
  return distance < tuning::kEdgeDeviations * std::min(deviation, most);
}

/// The fits that one search holds: its answer so far, the tip from which it goes on, and the starts
/// of its next move.
class PathMoves {
 public:
  static constexpr Index kMostStarts = 3;
  static constexpr Index kFits = kMostStarts + 2;

  /// A path, and the square of its distance from some point, in radians of RMS phase.
  struct Neighbour {
    Index path = 0;
    double square_gap = kInfinity;

    [[nodiscard]] bool is_within(double reach) const { return square_gap < reach * reach; }
  };

  /// `paths` has room for `kFits` fits.
  PathMoves(const Plan& plan, Path* paths)
      : plan_(plan), sharpness_(plan.paths->cosines.sharpness) {
    for (Index i = 0; i < kFits; ++i) fits_[i].paths = paths + i * plan.paths->most_paths;
  }

  PathFit* best = nullptr;
  PathFit* tip = nullptr;  ///< That, or a larger fit on the way to one that may count.

  void clear() {
    best = tip = fits_.data();
    best->count = 0;
  }

  void begin() { count_ = 0; }
  [[nodiscard]] Index starts() const { return count_; }
  [[nodiscard]] PathFit& operator[](Index i) const { return *starts_[i]; }

  /// A start at the same places, in a fit that is not in use.
  PathFit& copy(const PathFit& from) {
    PathFit* fit = count_ == 0 ? fits_.data() : starts_[count_ - 1] + 1;
    while (fit == best || fit == tip) ++fit;
    fit->count = from.count;
    for (Index k = 0; k < fit->count; ++k) fit->paths[k].point = from.paths[k].point;
    return *(starts_[count_++] = fit);
  }

  /// The tip, and a path toward each of these beams.
  void add(Index beam, Index second = -1) {
    PathFit& fit = copy(*tip);
    fit.paths[fit.count++].point = point_of(beam);
    if (second >= 0) fit.paths[fit.count++].point = point_of(second);
  }

  /// Path k of the tip becomes two, on the line through it and a beam. A ring or sphere is left
  /// along its tangent, and any tangent serves for a beam that is straight behind the path.
  void split(Index k, Index beam) {
    PathFit& fit = copy(*tip);
    const Point& whole = tip->paths[k].point;
    Vec3 toward = point_of(beam) - whole;
    if (is_round()) toward = toward - dot(toward, whole) * whole;
    toward = toward + 1e-9 * plan_.manifold.tangent(whole, 0);
    const Vec3 half = tuning::kMostSplit / std::sqrt(square_gap(toward, {})) * toward;
    fit.paths[fit.count++].point = {projected(whole + half), whole.curvature};
    fit.paths[k].point = {projected(whole - half), whole.curvature};
  }

  /// The tip without path k.
  void drop(Index k) {
    PathFit& fit = copy(*tip);
    fit.paths[k].point = fit.paths[--fit.count].point;
  }

  [[nodiscard]] const Point& point_of(Index beam) const {
    return plan_.paths->beams.points.data()[beam];
  }

  /// Among the first `count` paths of a fit.
  [[nodiscard]] Neighbour nearest(const Point& point, const PathFit& fit, Index count) const {
    Neighbour found;
    for (Index k = 0; k < count; ++k) {
      const double square = square_gap(point, fit.paths[k].point);
      found = {square < found.square_gap ? k : found.path, std::min(found.square_gap, square)};
    }
    return found;
  }

  /// Whether two beams are on one lobe, seen from both ends of cosines that repeat.
  [[nodiscard]] bool are_aliases(Index beam, Index other) const {
    const std::vector<Vec3>& shifts = plan_.region.alias_shifts();
    return std::any_of(shifts.data(), shifts.data() + shifts.size(), [&](Vec3 shift) {
      return square_gap(point_of(beam) + shift, point_of(other)) <
             tuning::kBeamReach * tuning::kBeamReach;
    });
  }

  /// Of the tip's paths, by their own energies.
  [[nodiscard]] Index strongest() const { return extreme(1); }
  [[nodiscard]] Index weakest() const { return extreme(-1); }

  /// Marks the paths that may be in the region, given their errors, and returns how many are not.
  [[nodiscard]] Index place(const PathFit& fit, double variance) const {
    for (Index k = 0; k < fit.count; ++k)
      fit.paths[k].inside = may_be_inside(fit.paths[k], variance, plan_);
    return fit.count - inside_count(fit);
  }

  /// Whether a rival has a path in the region that is no path of this fit, nor an alias of one.
  [[nodiscard]] bool differs(const PathFit& rival, const PathFit& fit) const {
    const auto is_in_fit = [&](auto placed, const Point& point) {
      for (Index l = 0; l < fit.count; ++l) {
        if (square_gap(placed(point), placed(fit.paths[l].point)) <
            tuning::kMostPathShift * tuning::kMostPathShift)
          return true;
      }
      return false;
    };
    for (Index k = 0; k < rival.count; ++k) {
      const Path& path = rival.paths[k];
      if (path.inside && !is_in_fit([](Vec3 p) { return p; }, path.point) &&
          !is_in_fit([&](Vec3 p) { return plan_.region.nearest_alias(p); }, path.point))
        return true;
    }
    return false;
  }

 private:
  [[nodiscard]] bool is_round() const {
    return plan_.manifold.cosines == Cosines::ring || plan_.manifold.cosines == Cosines::sphere;
  }
  [[nodiscard]] Vec3 projected(Vec3 p) const {
    return is_round() ? plan_.manifold.nearest_visible(p) : p;
  }

  [[nodiscard]] double square_gap(Vec3 a, Vec3 b) const {
    const Vec3 gap{(a.x - b.x) * sharpness_[0], (a.y - b.y) * sharpness_[1],
                   (a.z - b.z) * sharpness_[1]};
    return dot(gap, gap);
  }

  [[nodiscard]] Index extreme(float sign) const {
    Index found = 0;
    for (Index k = 1; k < tip->count; ++k)
      found = sign * tip->paths[k].own_energy > sign * tip->paths[found].own_energy ? k : found;
    return found;
  }

  const Plan& plan_;
  const Step& sharpness_;
  std::array<PathFit, kFits> fits_;
  std::array<PathFit*, kMostStarts> starts_{};
  Index count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
