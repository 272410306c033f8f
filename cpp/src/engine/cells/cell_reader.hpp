#pragma once

#include <cstdint>

#include "common/tuning/paths.hpp"
#include "engine/interface.hpp"
#include "engine/linalg/complex_matrix.hpp"
#include "engine/linalg/sine.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Reads one snapshot, and undoes each channel's gain and the turn of a target's phase until the
/// channel is sampled.
class CellReader {
 public:
  struct Traits {
    bool finite = true;
    bool real = true;
    Index zeros = 0;
  };

  explicit CellReader(const Plan& plan)
      : plan_(plan),
        sensors_(plan.manifold.sensors),
        delays_(sensors_ + kPadding),
        turn_of_(sensors_),
        turns_(sensors_ + kPadding),
        scratch_(2 * sensors_) {
    for (Index m = 0; m < static_cast<Index>(plan.delays.size()); ++m) {
      const double delay = plan.delays.data()[m];
      while (turn_of_[m] < distinct_ && delays_[turn_of_[m]] != delay) ++turn_of_[m];
      if (turn_of_[m] == distinct_) delays_[distinct_++] = delay;
    }
  }

  /// Snapshot t, with the gains divided out.
  Traits read(const Input& z, Index t, Complex* out) const {
    auto* parts = reinterpret_cast<double*>(out);
    if (z.sample == Sample::float32) copy<float>(z, t, parts);
    if (z.sample == Sample::float64) copy<double>(z, t, parts);
    if (z.sample == Sample::int16) copy<std::int16_t>(z, t, parts);
    Traits traits;
    const bool has_zero = has_any(parts, [](Pack x) { return where_less(0, abs(x), 0, 1); });
    traits.real = has_zero;
    for (Index m = 0; m < sensors_ && has_zero; ++m) {
      traits.real = traits.real && parts[2 * m + 1] == 0;
      traits.zeros += parts[2 * m] == 0 && parts[2 * m + 1] == 0 ? 1 : 0;
    }
    for (Index m = 0; m < static_cast<Index>(plan_.equaliser.size()); ++m) {
      const Complex gain = plan_.equaliser.data()[m];
      out[m] = times(out[m], {gain.real(), gain.imag()});
    }
    traits.finite = !has_any(parts, [](Pack x) { return where_less(abs(x), kInfinity, 0, 1); });
    return traits;
  }

  /// The principal eigenvector of some snapshots, by the power method, at an arbitrary scale.
  Traits read_strongest(const Input& z, Complex* out) {
    const Index step = (z.snapshots - 1) / tuning::kUnfoldingSnapshots + 1;
    ComplexColumn beam(out, sensors_);
    ComplexColumn snapshot(scratch_.data(), sensors_);
    ComplexColumn sum(scratch_.data() + sensors_, sensors_);
    double largest = 0;
    beam.setZero();
    for (Index t = 0; t < z.snapshots; t += step) {
      if (!read(z, t, snapshot.data()).finite) return {false};
      const double size = ConstVectorView(reinterpret_cast<double*>(snapshot.data()), 2 * sensors_)
                              .cwiseAbs()
                              .maxCoeff();
      if (size > largest) beam = (1 / size) * snapshot;
      largest = std::max(largest, size);
    }
    for (int round = 0; round < 2 && largest > 1e-300; ++round) {
      sum.setZero();
      for (Index t = 0; t < z.snapshots; t += step) {
        read(z, t, snapshot.data());
        snapshot *= 1 / largest;
        sum += snapshot.dot(beam) * snapshot;
      }
      beam = sum;
    }
    return {};
  }

  /// `out` may be `values`.
  void undo_doppler(const Complex* values, double doppler, Complex* out) {
    for (Index i = 0; i < distinct_; i += kLanes) {
      const auto [cosine, sine] = phasors(-doppler * load(&delays_[i]));
      for (Index lane = 0; lane < kLanes; ++lane) turns_[i + lane] = {cosine[lane], sine[lane]};
    }
    for (Index m = 0; m < sensors_ && distinct_ > 0; ++m)
      out[m] = times(values[m], turns_[turn_of_[m]]);
  }

 private:
  /// Without the checks for infinity that the standard product makes.
  static Complex times(Complex a, Vec2 b) {
    const Vec2 product = turned({a.real(), a.imag()}, b);
    return {product.x, product.y};
  }

  /// Whether `test` gives 1 for any part of a snapshot. It reads whole registers as `copy` wrote
  /// them, which need not wait for the cache.
  template <class Test>
  NCBSBL_INLINE bool has_any(const double* parts, Test test) const {
    Pack found = 0;
    Index n = 0;
    for (; n + kLanes <= 2 * sensors_; n += kLanes) found += test(load(parts + n));
    for (; n < 2 * sensors_; ++n) found += test(parts[n]);
    return largest_of(found) > 0;
  }

  template <class Part>
  void copy(const Input& z, Index t, double* out) const {
    const Part* from = static_cast<const Part*>(z.data) + 2 * t * z.snapshot_stride;
    if (z.sensor_stride == 1) {
      Index whole = 0;
      if constexpr (std::is_floating_point_v<Part>) {
        for (; whole + kLanes <= 2 * sensors_; whole += kLanes)
          store(out + whole, load(from + whole));
      }
      NCBSBL_VECTORISE
      for (Index n = whole; n < 2 * sensors_; ++n) out[n] = from[n];
      return;
    }
    for (Index n = 0; n < 2 * sensors_; ++n) out[n] = from[n / 2 * 2 * z.sensor_stride + n % 2];
  }

  const Plan& plan_;
  Index sensors_;
  Index distinct_ = 0;
  Buffer<double> delays_;  // The distinct ones.
  Buffer<Index> turn_of_;  // Each channel's place among those.
  Buffer<Vec2> turns_;
  Buffer<Complex> scratch_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
