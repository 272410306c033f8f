// Which sources share a waveform, and which are neighbours. The posterior is at the model.
#pragma once

#include <cstdint>

#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The squared correlation of two components' waveforms; zero unless it is more than chance gives
/// any pair of the model. This is the score test of the entries of P between them.
inline double shared_power(const Model& model, const Posterior& p, Index k, Index l) {
  const Index rows = model[k].rank_two() ? 2 : 1;
  const Index columns = model[l].rank_two() ? 2 : 1;
  const ConstView s = p.s();
  const ConstView excess = p.excess();
  double total = 0;
  for (Index i = p.columns(k).u; i < p.columns(k).u + rows; ++i) {
    for (Index j = p.columns(l).u; j < p.columns(l).u + columns; ++j) {
      total += excess(i, j) * excess(i, j) / (s(i, i) * s(j, j) + s(i, j) * s(i, j));
    }
  }
  const double gain = p.whitened().snapshots / 2 * total / p.whitened().dispersion;
  if (!(gain > tuning::kChanceNats / 2)) return 0;
  // Half of χ²(d) passes x + (d/2 - 1) log x with a chance of about exp(-x).
  const auto count = static_cast<double>(model.count());
  const double level = tuning::kChanceNats + std::log(count * (count - 1) / 2);
  const auto freedom = static_cast<double>(rows * columns);
  if (!(gain > level + (freedom / 2 - 1) * std::log(level))) return 0;
  const Index u = p.columns(k).u;
  const Index v = p.columns(l).u;
  const ConstView moment = p.mean_moment();
  return moment.block(u, v, rows, columns).squaredNorm() /
         (moment.block(u, u, rows, rows).norm() * moment.block(v, v, columns, columns).norm());
}

/// The largest of those, over all pairs.
inline double most_shared_power(const Model& model, const Posterior& p) {
  double most = 0;
  // Even a full correlation gains only L / 2 nats in each dimension.
  for (Index k = 1; k < model.count() && p.whitened().snapshots >= tuning::kChanceNats; ++k) {
    for (Index l = 0; l < k; ++l) most = std::max(most, shared_power(model, p, k, l));
  }
  return most;
}

inline bool has_neighbours(const Model& model, const Posterior& p) {
  for (Index k = 1; k < model.count(); ++k) {
    for (Index l = 0; l < k; ++l) {
      if (p.are_close(k, l)) return true;
    }
  }
  return false;
}

/// Some of a model's first 32 components.
class Members {
 public:
  static Members only(Index k) {
    Members members;
    members.add(k);
    return members;
  }

  void add(Index k) { bits_ |= 1U << static_cast<unsigned>(k); }
  void add(Members others) { bits_ |= others.bits_; }
  [[nodiscard]] bool has(Index k) const { return (bits_ >> static_cast<unsigned>(k) & 1U) != 0; }
  /// There must be one.
  [[nodiscard]] Index first() const {
    Index k = 0;
    while (!has(k)) ++k;
    return k;
  }
  [[nodiscard]] Index count() const {
    Index total = 0;
    for (std::uint32_t rest = bits_; rest != 0; rest &= rest - 1) ++total;
    return total;
  }

 private:
  std::uint32_t bits_ = 0;
};

/// Component k, and all that a chain of `linked` pairs leads to.
template <class Linked>
Members cluster_of(Index k, Index count, Linked linked) {
  Members members = Members::only(k);
  for (Index before = 0; before < members.count();) {
    before = members.count();
    for (Index i = 0; i < count; ++i) {
      for (Index j = 0; j < count && members.has(i); ++j) {
        if (!members.has(j) && linked(i, j)) members.add(j);
      }
    }
  }
  return members;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
