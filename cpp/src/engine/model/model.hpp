#pragma once

#include <cstdint>
#include <new>

#include "engine/linalg/matrix.hpp"
#include "engine/model/block.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// An active block of the refined method.
struct Component {
  Point point;
  Ellipse prior;  ///< P, at the array's centre. Its minor power is zero for rank one.
  bool inside = true;
  bool turns = false;  ///< Whether it has a carrier offset. The prior is then that of mid-frame.
  double rate = 0;     ///< That offset, in turns a snapshot.
  double known_phase = kNaN;  ///< At the origin, if the fit is held to one.

  [[nodiscard]] bool rank_two() const { return prior.minor > 0; }
  [[nodiscard]] double power() const { return prior.major + prior.minor; }
};

/// C = noise·I + Σ B P Bᵀ
class Model {
 public:
  NCBSBL_NOINLINE explicit Model(Index capacity) : components_(capacity) {}

  struct Summary {
    double noise = 0;           ///< s = σ²/2
    double cost = 0;            ///< (L/2)(log det C + tr C⁻¹R), in nats.
    double residual = 0;        ///< The energy that the posterior mean leaves, for each snapshot.
    double penalised_cost = 0;  ///< The cost with the penalties for its size.
    double least_loss = kInfinity;  ///< Of a source in the region, after `Moves::shrink`.
    Index inside = 0;               ///< Components in the region.
    /// Which evaluation of the posterior gave these values, so that it need not be repeated. Any
    /// change to the model makes it zero.
    std::uint64_t stamp = 0;
  };

  Summary summary;

  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index inside() const { return summary.inside; }
  [[nodiscard]] double penalised_cost() const { return summary.penalised_cost; }
  const Component& operator[](Index k) const { return components_[k]; }

  /// The dimensions that the sources fill: one for each nonzero eigenvalue of their priors.
  [[nodiscard]] Index rank() const {
    Index total = 0;
    for (Index k = 0; k < count_; ++k) total += components_[k].rank_two() ? 2 : 1;
    return total;
  }

  Component& change(Index k) {
    summary.stamp = 0;
    return components_[k];
  }
  void set_inside(Index k, bool inside) { components_[k].inside = inside; }

  void clear(double noise) {
    count_ = 0;
    summary = {};
    summary.noise = noise;
  }
  void add(const Component& component) { change(count_++) = component; }
  /// Builds `make()` in its place, since a copy would wait for all of its parts.
  template <class Make>
  void emplace(Make make) {
    new (&change(count_++)) Component(make());
  }
  void remove(Index k) {
    for (--count_; k < count_; ++k) components_[k] = components_[k + 1];
    summary.stamp = 0;
  }
  NCBSBL_NOINLINE void copy(const Model& other) {
    count_ = other.count_;
    summary = other.summary;
    for (Index k = 0; k < count_; ++k) components_[k] = other[k];
  }

 private:
  Buffer<Component> components_;
  Index count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
