#pragma once

#include <optional>

#include "common/basics.hpp"
#include "geometry/aliases.hpp"
#include "geometry/manifold.hpp"
#include "ncbsbl/options.hpp"

namespace ncbsbl::detail {

/// A fitted point as the caller sees it. Slopes are per unit of direction cosine, along each
/// tangent.
struct Bearing {
  double azimuth_deg = 0;
  double elevation_deg = 0;
  /// The signal at the origin is the fitted one times exp(-j 2π turns).
  double turns = 0;
  Step azimuth_slope{};
  Step elevation_slope{};
  Step turns_slope{};
  bool ambiguous = false;
};

/// The directions in which sources are reported, and the way from the direction cosines to them.
class Region {
 public:
  Region(const Manifold& manifold, const std::optional<Interval>& sector_deg,
         Interval elevation_deg)
      : Region(manifold, sector_deg, elevation_deg, find_aliases(manifold)) {}
  Region(const Manifold& manifold, const std::optional<Interval>& sector_deg,
         Interval elevation_deg, Aliases aliases);

  [[nodiscard]] Interval sector_deg() const { return sector_deg_; }
  /// All that the array can tell apart, which is the sector unless another was given.
  [[nodiscard]] Interval default_sector_deg() const { return default_sector_deg_; }
  [[nodiscard]] bool full_circle() const { return sector_deg_.high - sector_deg_.low >= 360; }
  [[nodiscard]] bool has_grating_lobes() const { return has_grating_lobes_; }
  [[nodiscard]] const std::vector<Vec3>& alias_shifts() const { return aliases_.shifts; }
  /// The period of a line's response, or zero.
  [[nodiscard]] double period() const { return aliases_.period; }
  /// The sector in a line's direction cosine.
  [[nodiscard]] Interval line_span() const { return line_span_; }

  /// +1 if the region is in front of a flat array, and -1 if it is behind.
  [[nodiscard]] double side() const;

  /// How far the point, or its best alias, is from the region, in direction cosines.
  [[nodiscard]] double distance(const Vec3& point) const;
  /// The same for comparison with the standard error of the point's first coordinate: it is longer
  /// where the way to the region is better measured than that, and shorter where it is worse.
  [[nodiscard]] double scaled_distance(Vec3 point) const;
  /// The point, or the alias of it that is nearest to the region.
  [[nodiscard]] Vec3 nearest_alias(Vec3 point) const;
  /// `deviation` is the point's standard error.
  [[nodiscard]] Bearing bearing(const Point& point, double deviation) const;
  /// The point at this azimuth and the fixed elevation, and its `Bearing::turns`.
  [[nodiscard]] Point point_at(double azimuth_deg, double& turns) const;

 private:
  /// One of the directions that share a response.
  struct Image {
    Vec3 point;
    Vec3 shift;
    double side = 1;
    double outside = 0;    // Distance from the region.
    double invisible = 0;  // Distance from any direction. For the best, beyond the least of all.
  };

  void choose_sector(const std::optional<Interval>& sector_deg);
  void check_mirror(bool sector_given);
  void lay_on_line(bool sector_given);
  [[nodiscard]] Vec3 clamped(Vec3 direction) const;
  [[nodiscard]] double clamped_azimuth(double azimuth_deg) const;
  [[nodiscard]] Image image_of(Vec3 point, Vec3 shift) const;
  /// The sum over the sensors of the products of the phases that two steps give them.
  [[nodiscard]] double metric(Vec3 a, Vec3 b) const;
  /// A point's standard error in its first coordinate, over that along `normal`.
  [[nodiscard]] double weight_across(Vec3 point, Vec3 normal) const;
  [[nodiscard]] bool holds(const Vec3& point) const;
  /// `next_best` is how far the next image misses the region, wherever that is under `within`.
  [[nodiscard]] Image best_image(const Vec3& point, double within, double& next_best) const;
  void write_line_bearing(Bearing& bearing, const Image& image, double deviation) const;

  const Manifold& manifold_;
  Aliases aliases_;
  Interval sector_deg_;
  Interval default_sector_deg_;
  Interval elevation_deg_;
  Interval line_span_;
  double side_ = 1;
  double broadside_deg_ = 0;  // Of a line, on that side.
  Vec3 line_centre_;  // The centre's phase, in turns: by the sine, by the cosine, and the rest.
  std::array<Vec3, 3> moment_{};  // The sum of p pᵀ over the positions.
  // For a test that needs no angles: the middle of the sector, the cosine of half its width, and
  // the sines of the elevations.
  Vec3 middle_;
  double least_cosine_ = -1;
  Interval heights_;
  bool front_only_ = false;
  bool has_grating_lobes_ = false;
};

}  // namespace ncbsbl::detail
