#pragma once

#include <optional>

#include "common/tuning/paths.hpp"
#include "engine/linalg/sine.hpp"
#include "engine/paths/table_responses.hpp"
#include "geometry/wavefront.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The array's ideal response, and its slopes, toward one direction in each lane.
/// This is `Manifold::steer_ideal`, `tangent` and `moved` in vector registers.
template <class Real>
class Responses {
 public:
  using W = Wide<Real>;
  using Complex = WideComplex<Real>;

  struct Vector {
    W x;
    W y;
    W z;
  };

  struct Place : Vector {
    W curvature;
  };

  /// For each channel: on a line, its lever and the square of that; on a plane, x, y, x², xy and
  /// y².
  static constexpr Index kLevers = 5;

  explicit Responses(const CosineTerms& cosines)
      : cosines_(cosines),
        manifold_(cosines.manifold),
        terms_(manifold_.sensors),
        levers_(kLevers * (manifold_.sensors + 1)) {
    if (manifold_.cosines == Cosines::table) table_.emplace(cosines);
    std::array<double, kLevers> sums{};
    for (Index m = 0; m < manifold_.sensors && manifold_.cosines != Cosines::table; ++m) {
      const Vec3 p = manifold_.positions.data()[m];
      // The first channel of a later run holds that run's shift.
      const bool shifts = m >= cosines.run && m % cosines.run == 0;
      const Vec3 from = shifts ? manifold_.positions.data()[0] : Vec3{};
      const double* offsets = manifold_.offsets.data();
      terms_[m] = {narrowed(p - from), narrowed(kTurn * p),
                   static_cast<Real>(offsets[m] - (shifts ? offsets[0] : 0))};
      const double x = kTurn * p.x;
      const double y = kTurn * p.y;
      const std::array<double, kLevers> own = {x, manifold_.angles == 1 ? x * x : y, x * x, x * y,
                                               y * y};
      for (Index i = 0; i < kLevers; ++i) {
        levers_[kLevers * m + i] = static_cast<Real>(own[i]);
        levers_[kLevers * manifold_.sensors + i] = static_cast<Real>(sums[i] += own[i]);
      }
    }
  }

  /// Those of each channel, and then their sums.
  [[nodiscard]] const Real* levers() const { return levers_.data(); }

  /// Writes the response, and unless `slopes` is null, a column of those for each coordinate.
  void lay(const Place& place, Complex* response, Complex* slopes) const {
    if (manifold_.cosines == Cosines::table) {
      table_->lay(place.x, place.y, response, slopes);
    } else if (manifold_.is_near()) {
      lay_near(place, response, slopes);
    } else if (manifold_.cosines == Cosines::line) {
      lay_far<1>(place, response, slopes);
    } else if (manifold_.cosines == Cosines::sphere) {
      lay_far<3>(place, response, slopes);
    } else {
      lay_far<2>(place, response, slopes);
    }
  }

  [[nodiscard]] Place moved(const Place& place, const W* step) const {
    Place out = place;
    const int angles = manifold_.angles;
    if (manifold_.searches_distance())
      out.curvature = clamped(place.curvature + step[angles], angles);
    if (manifold_.cosines == Cosines::table) {
      out.x = clamped(place.x + step[0], 0);
      if (angles == 2) out.y = clamped(place.y + step[1], 1);
      return out;
    }
    const W most = 1 + tuning::kPastVisible / manifold_.sharpness;
    if (manifold_.cosines == Cosines::line) {
      out.x = smaller(larger(place.x + step[0], -most), most);
      return out;
    }
    if (manifold_.flat()) {
      const Complex to{place.x + step[0], place.y + step[1]};
      const W radius = sqrt(norm2(to));
      const W shrink = where_less(most, radius, most / radius, 1);
      return {{shrink * to.re, shrink * to.im, 0}, out.curvature};
    }
    for (int d = 0; d < angles; ++d) {
      const Vector t = tangent(place, d);
      out.x = fused(step[d], t.x, out.x);
      out.y = fused(step[d], t.y, out.y);
      out.z = fused(step[d], t.z, out.z);
    }
    const W shrink = 1 / sqrt(dot(out, out));
    return {{shrink * out.x, shrink * out.y, shrink * out.z}, out.curvature};
  }

  /// 1 where a coordinate is at an end of its range and `push` is outward, and else 0.
  [[nodiscard]] W is_stopped(const Place& place, int coordinate, W push) const {
    const W value = value_of(place, coordinate);
    return where_less(push, 0, where_less(cosines_.low[coordinate], value, 0, 1),
                      where_less(value, cosines_.high[coordinate], 0, 1));
  }

  /// How far a coordinate may go in the direction of `push`: a third of a beam, or just past the
  /// end of its range, unless it is there already.
  [[nodiscard]] W reach(const Place& place, int coordinate, W push) const {
    const W most = tuning::kMostPathShift / cosines_.sharpness[coordinate];
    if (cosines_.high[coordinate] == kInfinity) return most;
    const W value = value_of(place, coordinate);
    const W room =
        where_less(push, 0, value - cosines_.low[coordinate], cosines_.high[coordinate] - value);
    return where_less(0, room, smaller(most, 1.001 * room), most);
  }

 private:
  using Triple = std::array<Real, 3>;

  struct Terms {
    Triple position;
    Triple lever;  // In radians.
    Real offset;
  };

  static Triple narrowed(Vec3 p) {
    return {static_cast<Real>(p.x), static_cast<Real>(p.y), static_cast<Real>(p.z)};
  }

  static W dot(const Vector& a, const Vector& b) {
    return fused(a.x, b.x, fused(a.y, b.y, a.z * b.z));
  }

  template <int Axes = 3>
  static NCBSBL_INLINE W along(const Triple& p, const Vector& v, W start = 0) {
    W sum = fused(p[0], v.x, start);
    if constexpr (Axes > 1) sum = fused(p[1], v.y, sum);
    if constexpr (Axes > 2) sum = fused(p[2], v.z, sum);
    return sum;
  }

  /// The slope of a response whose phase has this one.
  static NCBSBL_INLINE Complex slope_of(Complex a, W rate) { return {-rate * a.im, rate * a.re}; }

  /// Of a coordinate that has ends.
  [[nodiscard]] W value_of(const Place& place, int coordinate) const {
    if (coordinate == manifold_.angles) return place.curvature;
    return coordinate == 0 ? place.x : place.y;
  }

  [[nodiscard]] W clamped(W value, int coordinate) const {
    const W low = cosines_.low[coordinate];
    const W high = cosines_.high[coordinate];
    const W near = tuning::kAtEnd / manifold_.sharpness;
    return where_less(value - low, near, low, where_less(high - value, near, high, value));
  }

  [[nodiscard]] Vector tangent(const Vector& p, int coordinate) const {
    if (manifold_.cosines == Cosines::ring) return {-p.y, p.x, 0};
    if (manifold_.cosines != Cosines::sphere) return {1 - coordinate, coordinate, 0};
    const W level = where_less(abs(p.z), 0.9, 1, 0);
    Vector t{where(level, -p.y, 0), where(level, p.x, -p.z), where(level, 0, p.y)};
    const W inverse = 1 / sqrt(dot(t, t));
    t = {inverse * t.x, inverse * t.y, inverse * t.z};
    if (coordinate == 0) return t;
    return {p.y * t.z - p.z * t.y, p.z * t.x - p.x * t.z, p.x * t.y - p.y * t.x};
  }

  template <int Axes>
  void lay_far(const Place& place, Complex* response, Complex* slopes) const {
    const Index sensors = manifold_.sensors;
    const Index run = cosines_.run;
    const Terms* terms = terms_.data();
    const Vector at = place;
    for (Index m = 0; m < run; ++m)
      response[m] = phasors(along<Axes>(terms[m].position, at, terms[m].offset));
    for (Index first = run; first < sensors; first += run) {
      const Complex shift = phasors(along<Axes>(terms[first].position, at, terms[first].offset));
      const Index count = std::min(run, sensors - first);
      for (Index m = 0; m < count; ++m) response[first + m] = shift * response[m];
    }
    for (int d = 0; d < manifold_.angles && slopes != nullptr; ++d) {
      const Vector t = tangent(place, d);
      Complex* out = slopes + d * column_size(sensors);
      for (Index m = 0; m < sensors; ++m)
        out[m] = slope_of(response[m], along<Axes>(terms[m].lever, t));
    }
  }

  /// `Manifold::embedded`
  [[nodiscard]] Vector embedded(const Vector& p, W height) const {
    const Vec3 x = manifold_.embedded({1, 0, 0}, 0);
    const Vec3 y = manifold_.embedded({0, 1, 0}, 0);
    const Vec3 z = manifold_.embedded({0, 0, 1}, 0);
    const Vec3 up = manifold_.embedded({}, 1);
    return {along(narrowed({x.x, y.x, z.x}), p, height * up.x),
            along(narrowed({x.y, y.y, z.y}), p, height * up.y),
            along(narrowed({x.z, y.z, z.z}), p, height * up.z)};
  }

  /// What a wave's curvature adds to a phase, in turns, and then the slopes of that.
  using NearTerms = std::array<W, 1 + kMostCoordinates>;

  void lay_near(const Place& place, Complex* response, Complex* slopes) const {
    const Index sensors = manifold_.sensors;
    const int angles = manifold_.angles;
    const W square_height = 1 - dot(place, place);
    Vector direction = embedded(place, manifold_.side * sqrt(larger(square_height, 0)));
    direction.z = direction.z + manifold_.direction({}, 0).z;
    // As in `Manifold::near_slope`.
    const W height = sqrt(larger(square_height, tuning::kEndfireStep / manifold_.sharpness / 2));
    std::array<Vector, 2> tangents{};
    std::array<Vector, 2> turning{};
    for (int d = 0; d < angles; ++d) {
      tangents[d] = tangent(place, d);
      turning[d] = embedded(tangents[d], -manifold_.side * dot(place, tangents[d]) / height);
    }
    const W inverse_distance = manifold_.inverse_distance(1) * place.curvature;
    const auto add = [&](NearTerms& sums, Vec3 antenna, W sign) {
      const Triple p = narrowed(antenna);
      const auto wave =
          wavefront<W>(along(p, direction), detail::dot(antenna, antenna), inverse_distance);
      sums[0] = fused(sign, wave.turns, sums[0]);
      for (int d = 0; d < angles; ++d)
        sums[1 + d] = fused(sign * wave.by_along, along(p, turning[d]), sums[1 + d]);
      sums[1 + angles] =
          fused(sign * manifold_.inverse_distance(1), wave.by_curvature, sums[1 + angles]);
    };
    const auto legs = static_cast<Index>(manifold_.middles.size());
    NearTerms centre{0, 0, 0, 0};
    for (Index leg = 0; leg < legs; ++leg) add(centre, manifold_.middles.data()[leg], -1);
    for (Index m = 0; m < sensors; ++m) {
      NearTerms sums = centre;
      for (Index leg = 0; leg < legs; ++leg)
        add(sums, manifold_.antennas.data()[leg * sensors + m], 1);
      response[m] = phasors(along(terms_[m].position, place, sums[0] + terms_[m].offset));
      for (int d = 0; d < manifold_.coordinates && slopes != nullptr; ++d) {
        const W near = kTurn * sums[1 + d];
        slopes[d * column_size(sensors) + m] =
            slope_of(response[m], d < angles ? along(terms_[m].lever, tangents[d], near) : near);
      }
    }
  }

  const CosineTerms& cosines_;
  const Manifold& manifold_;
  Buffer<Terms> terms_;
  Buffer<Real> levers_;
  std::optional<TableResponses<Real>> table_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
