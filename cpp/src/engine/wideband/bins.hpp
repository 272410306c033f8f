#pragma once

#include "common/tuning/wideband.hpp"
#include "engine/linalg/sine.hpp"
#include "engine/wideband/squares.hpp"
#include "plan/wideband_plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The whitened frame of a wideband solve: a covariance for each bin, in groups of one bin a lane.
/// Each is scaled to a mean power of 1, which changes no fit, and holds the live channels only.
class Bins {
 public:
  /// What is known of a group, beside its matrices.
  struct Group {
    Pack ratio;   ///< The frequency, over the top of the band.
    Pack spread;  ///< The variance of that within the bin.
    Pack unit;    ///< The power that was divided out.
    Pack used;    ///< 1, or 0 in a lane that is empty or silent.
  };

  explicit Bins(const WidebandPlan& plan)
      : plan_(plan),
        groups_(plan.most_bins / kLanes + 1),
        covariances_(plan.most_bins / kLanes + 1, plan.manifold.sensors),
        diffuse_(plan.most_bins / kLanes + 1, plan.manifold.sensors),
        scratch_(1, plan.manifold.sensors),
        levels_(plan.manifold.sensors),
        sorted_(plan.manifold.sensors),
        live_(plan.manifold.sensors),
        dead_(plan.manifold.sensors) {}

  Index count = 0;
  Index sensors = 0;  ///< The live ones.
  double used = 0;    ///< The bins that are not silent.
  double snapshots = 0;
  double redundancy = 1;
  double width = 0;  ///< The RMS width of a bin, over the top of the band.

  [[nodiscard]] Index groups() const { return (count + kLanes - 1) / kLanes; }
  [[nodiscard]] const Group& operator[](Index g) const { return groups_[g]; }
  [[nodiscard]] const ComplexPack* covariance(Index g) const { return covariances_[g]; }
  /// The coherence of a field that comes evenly from all directions.
  [[nodiscard]] const ComplexPack* diffuse(Index g) const { return diffuse_[g]; }
  [[nodiscard]] Index channel(Index i) const { return live_[i]; }
  [[nodiscard]] const int* dead_channels() const { return dead_.data(); }

  /// For whoever makes the whitened frame: write the lower triangles and frequencies, then
  /// `finish`.
  void start(Index bins) {
    count = bins;
    const Index m = plan_.manifold.sensors;
    for (Index g = 0; g < groups(); ++g) {
      groups_[g] = {splat(1), splat(0), splat(0), splat(0)};
      for (Index i = 0; i < m * m; ++i) covariances_[g][i] = {splat(0), splat(0)};
    }
  }
  Group& write(Index g) { return groups_[g]; }
  ComplexPack* write_covariance(Index g) { return covariances_[g]; }

  Status finish() {
    if (!plan_.equaliser.empty()) equalise();
    if (!measure_channels()) return Status::not_finite;
    choose_channels();
    used = 0;
    loudest_ = 0;
    for (Index g = 0; g < groups(); ++g) {
      measure_power(g);
      loudest_ = std::max(loudest_, largest_of(groups_[g].unit));
    }
    for (Index g = 0; g < groups(); ++g) {
      normalise(g);
      write_diffuse(g);
      used += sum_of(groups_[g].used);
    }
    return Status::ok;
  }

  /// After `finish`: whether snapshots could have every one of these covariances.
  [[nodiscard]] bool are_possible() {
    for (Index g = 0; g < groups() && sensors > 1; ++g) {
      for (Index i = 0; i < sensors * sensors; ++i) scratch_[0][i] = covariances_[g][i];
      if (!std::isfinite(sum_of(invert(scratch_[0], sensors)))) return false;
    }
    return true;
  }

 private:
  void equalise() {
    const Index m = plan_.manifold.sensors;
    const auto factor = [&](Index i) {
      return ComplexPack{splat(plan_.equaliser[i].real()), splat(plan_.equaliser[i].imag())};
    };
    for (Index g = 0; g < groups(); ++g) {
      for (Index i = 0; i < m; ++i) {
        for (Index j = 0; j <= i; ++j)
          covariances_[g][i * m + j] = covariances_[g][i * m + j] * factor(i) * conj(factor(j));
      }
    }
  }

  /// Each channel's mean share of a bin's power. False if any power is not finite.
  bool measure_channels() {
    const Index m = plan_.manifold.sensors;
    levels_.setZero();
    for (Index g = 0; g < groups(); ++g) {
      Pack total = splat(std::numeric_limits<double>::min());
      for (Index i = 0; i < m; ++i) total += covariances_[g][i * m + i].re;
      if (!std::isfinite(sum_of(total))) return false;
      for (Index i = 0; i < m; ++i) levels_[i] += sum_of((covariances_[g][i * m + i].re) / total);
    }
    return true;
  }

  void choose_channels() {
    const Index m = plan_.manifold.sensors;
    sorted_ = levels_.head(m);
    const double usual = nth_smallest(sorted_.data(), m, m / 2);
    sensors = 0;
    for (Index i = 0; i < m; ++i) {
      if (levels_[i] < tuning::kFaint * usual || levels_[i] > tuning::kLoud * usual) {
        dead_[i - sensors] = static_cast<int>(i);
      } else {
        live_[sensors++] = i;
      }
    }
  }

  void measure_power(Index g) {
    const Index m = plan_.manifold.sensors;
    for (Index i = 0; i < sensors; ++i)
      groups_[g].unit += (covariances_[g][live_[i] * (m + 1)].re) / static_cast<double>(sensors);
  }

  /// The noise that each bin of the group is given, against its own power. It goes with the loudest
  /// bin nearby, whose leakage is at no one frequency.
  [[nodiscard]] Pack loading(Index g) const {
    Pack loudest = splat(tuning::kFarLeak * loudest_);
    for (Index lane = 0; lane < kLanes; ++lane) {
      const Index b = g * kLanes + lane;
      for (Index n = std::max<Index>(b - tuning::kLeakBins, 0);
           n < std::min(b + tuning::kLeakBins + 1, count); ++n)
        loudest[lane] = std::max(loudest[lane], groups_[n / kLanes].unit[n % kLanes]);
    }
    return smaller(
        tuning::kBinLoading * loudest / larger(groups_[g].unit, std::numeric_limits<double>::min()),
        1.0);
  }

  void normalise(Index g) {
    const Index m = plan_.manifold.sensors;
    ComplexPack* r = covariances_[g];
    Group& group = groups_[g];
    const Pack least = splat(std::numeric_limits<double>::min());
    group.used = where_less(least, group.unit, splat(1), splat(0));
    const Pack scale = group.used / larger(group.unit, least);
    const Pack added = larger(loading(g), 1 - group.used);
    // Entries only move toward the front, so none is overwritten before it is read.
    for (Index i = 0; i < sensors; ++i) {
      for (Index j = 0; j <= i; ++j) r[i * sensors + j] = r[live_[i] * m + live_[j]] * scale;
    }
    for (Index i = 0; i < sensors; ++i) {
      for (Index j = 0; j < i; ++j) r[j * sensors + i] = conj(r[i * sensors + j]);
      r[i * (sensors + 1)] = {r[i * (sensors + 1)].re + added, splat(0)};
    }
  }

  void write_diffuse(Index g) {
    const auto position = [&](Index i) {
      const auto& [x, y, z] = plan_.array.positions[live_[i]];
      return Vec3{x, y, z};
    };
    for (Index i = 0; i < sensors; ++i) {
      for (Index j = 0; j <= i; ++j) {
        const Pack turns = larger(groups_[g].ratio * length(position(i) - position(j)), kEpsilon);
        const Pack sinc = phasors(turns).im / (kTurn * turns);
        diffuse_[g][i * sensors + j] = diffuse_[g][j * sensors + i] = {sinc, splat(0)};
      }
    }
  }

  const WidebandPlan& plan_;
  Buffer<Group> groups_;
  Squares covariances_;
  Squares diffuse_;
  Squares scratch_;
  Vector levels_;
  Vector sorted_;
  Buffer<Index> live_;
  Buffer<int> dead_;
  double loudest_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
