#include "geometry/region.hpp"

#include <algorithm>
#include <utility>

#include "common/arctangent.hpp"
#include "common/require.hpp"
#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

Vec3 unit_vector(double azimuth_deg, double elevation_deg) {
  const double level = std::cos(elevation_deg * kDegree);
  return {level * std::cos(azimuth_deg * kDegree), level * std::sin(azimuth_deg * kDegree),
          std::sin(elevation_deg * kDegree)};
}

// The one-argument function takes half of the time.
double azimuth_of(Vec3 u) {
  return (u.x > 0 ? std::atan(u.y / u.x) : std::atan2(u.y, u.x)) * (1 / kDegree);
}

double elevation_of(Vec3 u) { return std::asin(std::clamp(u.z, -1.0, 1.0)) / kDegree; }
double signed_square(double x) { return x * std::abs(x); }
double middle(Interval range) { return (range.low + range.high) / 2; }
double width(Interval range) { return range.high - range.low; }
double between(Interval range, double share) { return range.low + share * width(range); }
double beyond(Interval range, double x) { return std::max({0.0, range.low - x, x - range.high}); }

/// The same azimuth, within half a turn of the sector's middle.
double near_sector(Interval sector, double azimuth_deg) {
  const double offset = azimuth_deg - middle(sector);
  if (offset > -180 && offset <= 180) return azimuth_deg;
  return azimuth_deg - 360 * std::ceil(offset / 360 - 0.5);
}

}  // namespace

Region::Region(const Manifold& manifold, const std::optional<Interval>& sector_deg,
               Interval elevation_deg, Aliases aliases)
    : manifold_(manifold), aliases_(std::move(aliases)), elevation_deg_(elevation_deg) {
  choose_sector(sector_deg);
  if (manifold.mirrored) check_mirror(sector_deg.has_value());
  if (manifold.cosines == Cosines::line) lay_on_line(sector_deg.has_value());
  side_ = side();
  broadside_deg_ = azimuth_of(side_ * manifold.front);
  line_centre_ = {dot(manifold.centre, manifold.embedded({1, 0, 0}, 0)),
                  dot(manifold.centre, manifold.embedded({}, side_)),
                  dot(manifold.centre, manifold.direction({}, 0))};
  middle_ = unit_vector(middle(sector_deg_), 0);
  least_cosine_ = std::cos(width(sector_deg_) / 2 * kDegree);
  for (const Vec3& p : manifold.positions) {
    moment_ = {moment_[0] + p.x * p, moment_[1] + p.y * p, moment_[2] + p.z * p};
  }
  heights_ = {std::sin(elevation_deg.low * kDegree), std::sin(elevation_deg.high * kDegree)};
}

void Region::choose_sector(const std::optional<Interval>& sector_deg) {
  sector_deg_ = {-180, 180};
  if (manifold_.cosines == Cosines::table) sector_deg_ = manifold_.table.span_deg();
  if (manifold_.mirrored && std::abs(manifold_.front.z) < tuning::kSurveyTilt) {
    const double broadside = azimuth_of(manifold_.front) + 0.0;  // Adding zero turns -0 into 0.
    sector_deg_ = {broadside - 90, broadside + 90};
  }
  default_sector_deg_ = sector_deg_;
  if (!sector_deg) return;
  const auto [low, high] = *sector_deg;
  require(low < high, "sector must be (low, high) with low < high, not (", low, ", ", high,
          "); to cross 180 degrees, write for example (170, 190)");
  require(high - low <= 360 && std::abs(low) <= 720, "sector (", low, ", ", high,
          ") must span at most 360 degrees, and start within 720 of zero");
  if (manifold_.cosines == Cosines::table && !manifold_.table.closed()) {
    require(low >= sector_deg_.low && high <= sector_deg_.high, "sector (", low, ", ", high,
            ") must lie within the steering table, (", sector_deg_.low, ", ", sector_deg_.high,
            ")");
  }
  sector_deg_ = *sector_deg;
}

// Refuses a region that holds a direction and its mirror image too.
void Region::check_mirror(bool sector_given) {
  constexpr int kSamples = 36;
  // Survey error tilts the mirror of a nearly flat array by up to a few degrees.
  const double margin = manifold_.flat() ? 1e-6 : tuning::kSurveyTilt;
  const int rows = manifold_.angles == 2 ? kSamples : 0;
  bool both = false;
  for (int i = 0; i <= kSamples; ++i) {
    for (int j = 0; j <= rows; ++j) {
      const Vec3 u = unit_vector(between(sector_deg_, 1.0 * i / kSamples),
                                 between(elevation_deg_, 1.0 * j / kSamples));
      const double height = dot(u, manifold_.front);
      const Vec3 image = u - 2 * height * manifold_.front;
      both = both || (std::abs(height) > margin && length(clamped(image) - image) < 1e-9);
    }
  }
  if (!both) return;
  require(std::abs(manifold_.front.z) < 0.999, "a level plane of sensors cannot tell above from ",
          "below; search one side only, such as elevation=(0, 90)");
  const double broadside = azimuth_of(manifold_.front) + 0.0;
  require(!sector_given, "sector (", sector_deg_.low, ", ", sector_deg_.high, ") reaches both ",
          "sides of a ", manifold_.angles == 1 ? "line" : "plane", " of sensors, which has a ",
          "front-back ambiguity; keep to one side, such as (", broadside - 90, ", ", broadside + 90,
          "), or leave sector unset");
  front_only_ = true;
}

void Region::lay_on_line(bool sector_given) {
  const double period = aliases_.period;
  if (period > 0 && period < tuning::kWholePeriod) {
    const double half_deg = std::asin(period / 2) / kDegree;
    const double broadside = middle(default_sector_deg_);
    default_sector_deg_ = {broadside - half_deg, broadside + half_deg};
    if (!sector_given) sector_deg_ = default_sector_deg_;
  }
  const auto toward = [&](double azimuth) { return unit_vector(azimuth, elevation_deg_.low); };
  const double first = manifold_.point_toward(toward(sector_deg_.low)).x;
  const double last = manifold_.point_toward(toward(sector_deg_.high)).x;
  line_span_ = {std::min(first, last), std::max(first, last)};
  has_grating_lobes_ = period > 0 && period < tuning::kWholePeriod &&
                       (!sector_given || width(line_span_) > period + 1e-9);
}

double Region::clamped_azimuth(double azimuth_deg) const {
  return std::clamp(near_sector(sector_deg_, azimuth_deg), sector_deg_.low, sector_deg_.high);
}

Vec3 Region::clamped(Vec3 direction) const {
  const double height = dot(direction, manifold_.front);
  if (front_only_ && height < 0) direction = direction - 2 * height * manifold_.front;
  return unit_vector(clamped_azimuth(azimuth_of(direction)),
                     std::clamp(elevation_of(direction), elevation_deg_.low, elevation_deg_.high));
}

Region::Image Region::image_of(Vec3 point, Vec3 shift) const {
  Image image;
  image.shift = shift;
  if (manifold_.cosines == Cosines::line) {
    image.point.x = std::clamp(point.x + shift.x, -1.0, 1.0);
    image.side = side_;
    image.invisible = std::abs(point.x + shift.x - image.point.x);
    image.outside = beyond(line_span_, image.point.x);
    return image;
  }
  image.point = manifold_.nearest_visible(point + shift);
  image.invisible = length(point + shift - image.point);
  const auto outside = [&](double side) {
    const Vec3 nearest = clamped(manifold_.direction(image.point, side));
    const double gap = length(manifold_.point_toward(nearest) - image.point);
    // The cosines of a flat array do not show that the nearest direction is on its other side.
    const bool crossed = manifold_.flat() && side * dot(nearest, manifold_.front) < -1e-9;
    return crossed ? kInfinity : gap;
  };
  image.outside = outside(1);
  if (manifold_.flat() && image.outside > 1e-12) {
    const double behind = outside(-1);
    if (behind < image.outside) image.side = -1;
    image.outside = std::min(image.outside, behind);
  }
  return image;
}

// It may say no of a point on the edge, or on the other side of a flat array.
bool Region::holds(const Vec3& point) const {
  if (manifold_.cosines == Cosines::line)
    return line_span_.low <= point.x && point.x <= line_span_.high;
  if (manifold_.flat() && dot(point, point) > 1) return false;
  const Vec3 u = manifold_.direction(point, side_);
  return (manifold_.angles == 1 || (heights_.low <= u.z && u.z <= heights_.high)) &&
         signed_square(dot(u, middle_)) >= signed_square(least_cosine_) * (u.x * u.x + u.y * u.y) &&
         !(front_only_ && dot(u, manifold_.front) < 0);
}

Region::Image Region::best_image(const Vec3& point, double within, double& next_best) const {
  const double period = aliases_.period;
  const bool held = holds(point);
  // The usual case on a line: the point is in the region, and its nearest alias is not.
  if (manifold_.cosines == Cosines::line && held) {
    const double shift = aliases_.shifts.empty() ? kInfinity : std::abs(aliases_.shifts[0].x);
    next_best = std::min(beyond(line_span_, point.x - shift), beyond(line_span_, point.x + shift));
    if (next_best > 0) return {point, {}, side_};
  }
  const double laps = period > 0 ? std::floor((middle(line_span_) - point.x) / period + 0.5) : 0;
  const Vec3 home{laps * period, 0, 0};
  Image best = held && laps == 0
                   ? Image{manifold_.flat() ? point : manifold_.nearest_visible(point), {}, side_}
                   : image_of(point, home);
  next_best = kInfinity;
  double least_invisible = best.invisible;
  for (const Vec3& shift : aliases_.shifts) {
    const double best_miss = best.outside + best.invisible;
    const double reach = 1 + std::max(best_miss, within);
    if (dot(point + home + shift, point + home + shift) > reach * reach) continue;
    const Image other = image_of(point, home + shift);
    const double miss = other.outside + other.invisible;
    next_best = std::min(next_best, std::max(miss, best_miss));
    least_invisible = std::min(least_invisible, other.invisible);
    // On a ring or sphere a shift is an alias only where it lands on that again.
    const bool lands =
        manifold_.flat() || other.invisible * manifold_.sharpness < tuning::kAliasLanding;
    if (lands && miss < best_miss - 1e-12) best = other;
  }
  // An alias that no direction has does not bring a point that one does have into the region.
  best.invisible -= least_invisible;
  return best;
}

double Region::distance(const Vec3& point) const {
  if (manifold_.cosines == Cosines::table) {
    const double across = beyond(sector_deg_, near_sector(sector_deg_, point.x / kDegree));
    if (manifold_.angles == 1) return kDegree * across;
    return kDegree * length({across, beyond(elevation_deg_, point.y / kDegree), 0});
  }
  double next_best = 0;
  if (holds(point)) return 0;
  const Image image = best_image(point, 0, next_best);
  return image.outside + image.invisible;
}

double Region::scaled_distance(Vec3 point) const {
  if (manifold_.cosines == Cosines::table || manifold_.cosines == Cosines::line)
    return distance(point);
  if (holds(point)) return 0;
  double next_best = 0;
  const Image image = best_image(point, 0, next_best);
  const Vec3 nearest =
      manifold_.point_toward(clamped(manifold_.direction(image.point, image.side)));
  double total = image.outside * weight_across(point, nearest - image.point);
  if (image.invisible > 0) {
    // The way to a visible point is radial, which on a ring or sphere no fit can move along.
    const Vec3 first = manifold_.tangent(point, 0);
    total += image.invisible * (manifold_.flat() ? weight_across(point, image.point)
                                                 : std::sqrt(metric(image.point, image.point) /
                                                             (metric(first, first) + kEpsilon)));
  }
  return total;
}

double Region::metric(Vec3 a, Vec3 b) const {
  return dot(a, {dot(moment_[0], b), dot(moment_[1], b), dot(moment_[2], b)});
}

// A fit's errors have a covariance in proportion to the inverse of the metric.
double Region::weight_across(Vec3 point, Vec3 normal) const {
  if (manifold_.angles == 1) return 1;
  const Vec3 first = manifold_.tangent(point, 0);
  const Vec3 second = manifold_.tangent(point, 1);
  const Vec3 along = dot(normal, second) * first - dot(normal, first) * second;
  const double cross_term = metric(first, second);
  const double volume = metric(first, first) * metric(second, second) - cross_term * cross_term;
  const double square = volume * dot(along, along) / (metric(along, along) * metric(first, first));
  return square > 0 ? std::sqrt(square) : 1;
}

Vec3 Region::nearest_alias(Vec3 point) const {
  if (manifold_.cosines == Cosines::table)
    return {near_sector(sector_deg_, point.x / kDegree) * kDegree, point.y, 0};
  double next_best = 0;
  return best_image(point, 0, next_best).point;
}

// The same as the general formulas give, in half of their time.
void Region::write_line_bearing(Bearing& bearing, const Image& image, double deviation) const {
  const double sine = image.point.x;
  const double cosine = std::sqrt(1 - sine * sine);
  const double inverse = 1 / std::sqrt(std::max(1 - sine * sine, deviation / 2 + kEpsilon));
  const double tangent = sine * inverse;
  bearing.azimuth_deg =
      clamped_azimuth(broadside_deg_ + side_ * half_plane_angle(sine, cosine) * (1 / kDegree));
  bearing.elevation_deg = elevation_deg_.low;
  bearing.turns = line_centre_.x * sine + line_centre_.y * cosine + line_centre_.z +
                  manifold_.positions[0].x * image.shift.x;
  bearing.azimuth_slope[0] = side_ * std::sqrt(1 + tangent * tangent) * (1 / kDegree);
  bearing.turns_slope[0] = line_centre_.x - line_centre_.y * tangent;
}

Bearing Region::bearing(const Point& point, double deviation) const {
  Bearing bearing = kBlank<Bearing>;
  if (manifold_.cosines == Cosines::table) {
    bearing.azimuth_deg = clamped_azimuth(point.x / kDegree);
    bearing.azimuth_slope[0] = 1 / kDegree;
    bearing.elevation_deg = std::clamp(point.y / kDegree, elevation_deg_.low, elevation_deg_.high);
    bearing.elevation_slope[1] = manifold_.angles == 2 ? 1 / kDegree : 0;
    bearing.turns = manifold_.table.common_phase(point, bearing.turns_slope.data());
    return bearing;
  }
  double next_best = 0;
  const double within = tuning::kAmbiguousDeviations * deviation + 1e-12;
  const Image image = best_image(point, within, next_best);
  bearing.ambiguous = next_best <= within;
  if (manifold_.cosines == Cosines::line && !manifold_.is_near()) {
    write_line_bearing(bearing, image, deviation);
    return bearing;
  }
  const Vec3 u = manifold_.direction(image.point, image.side);
  const double over_level = 1 / (std::sqrt(u.x * u.x + u.y * u.y) + kEpsilon);
  bearing.azimuth_deg = clamped_azimuth(azimuth_of(u));
  bearing.elevation_deg =
      manifold_.angles == 1 ? elevation_deg_.low
                            : std::clamp(elevation_of(u), elevation_deg_.low, elevation_deg_.high);
  bearing.turns = dot(manifold_.centre, u) + dot(manifold_.positions[0], image.shift);
  const Vec3 east{-u.y * over_level, u.x * over_level, 0};
  const Vec3 up = cross(u, east);
  for (int i = 0; i < manifold_.angles; ++i) {
    const Vec3 slope = manifold_.direction_slope(image.point, image.side, i, deviation);
    // At endfire all of a line's slope is along the line; its length is what turns the azimuth.
    const double turning =
        manifold_.angles == 1 ? std::copysign(length(slope), dot(slope, east)) : dot(slope, east);
    bearing.azimuth_slope[i] = turning * over_level * (1 / kDegree);
    bearing.elevation_slope[i] = manifold_.angles == 1 ? 0 : dot(slope, up) / kDegree;
    bearing.turns_slope[i] = dot(manifold_.centre, slope);
  }
  if (manifold_.is_near()) bearing.turns += manifold_.centre_turns(point, bearing.turns_slope);
  return bearing;
}

Point Region::point_at(double azimuth_deg, double& turns) const {
  if (manifold_.cosines == Cosines::table) {
    const double azimuth = near_sector(manifold_.table.span_deg(), azimuth_deg) * kDegree;
    Step slopes{};
    turns = manifold_.table.common_phase({azimuth, 0, 0}, slopes.data());
    return {{azimuth, 0, 0}};
  }
  const Vec3 u = unit_vector(azimuth_deg, elevation_deg_.low);
  const Point point{manifold_.point_toward(u), manifold_.curvatures.low};
  Step slopes{};
  turns = dot(manifold_.centre, u) + manifold_.centre_turns(point, slopes);
  return point;
}

double Region::side() const {
  const Vec3 inside = unit_vector(middle(sector_deg_), middle(elevation_deg_));
  return !front_only_ && dot(inside, manifold_.front) < 0 ? -1 : 1;
}

}  // namespace ncbsbl::detail
