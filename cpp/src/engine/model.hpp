#pragma once

#include <cstdint>

#include "block.hpp"
#include "matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// An active block of the refined method.
struct Component {
  Vec3 point;
  Ellipse prior;  ///< P, at the array's centre. Its minor power is zero for rank one.
  bool inside = true;

  [[nodiscard]] bool rank_two() const { return prior.minor > 0; }
  [[nodiscard]] double power() const { return prior.major + prior.minor; }
};

/// C = noise·I + Σ B P Bᵀ
class Model {
 public:
  explicit Model(Index capacity) : components_(capacity) {}

  struct Summary {
    double noise = 0;     ///< s = σ²/2
    double cost = 0;      ///< (L/2)(log det C + tr C⁻¹R), in nats.
    double residual = 0;  ///< The energy that the posterior mean leaves, for each snapshot.
    double score = 0;     ///< The cost with the charges for its size.
    Index inside = 0;
    /// Names the evaluation that gave these values; zero after any change.
    std::uint64_t stamp = 0;
  };

  Summary fit;

  [[nodiscard]] Index count() const { return count_; }
  const Component& operator[](Index k) const { return components_[k]; }

  Component& change(Index k) {
    fit.stamp = 0;
    return components_[k];
  }
  void set_inside(Index k, bool inside) { components_[k].inside = inside; }

  void clear(double noise) {
    count_ = 0;
    fit = {};
    fit.noise = noise;
  }
  void add(const Component& component) { change(count_++) = component; }
  void remove(Index k) {
    for (--count_; k < count_; ++k) components_[k] = components_[k + 1];
    fit.stamp = 0;
  }
  void copy(const Model& other) {
    count_ = other.count_;
    fit = other.fit;
    for (Index k = 0; k < count_; ++k) components_[k] = other[k];
  }

 private:
  Buffer<Component> components_;
  Index count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
