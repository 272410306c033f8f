#pragma once

#include "common/tuning/symbols.hpp"
#include "engine/linalg/matrix.hpp"
#include "engine/linalg/pack.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The posterior of bits b = ±1 whose log-likelihood is Σ hᵢ bᵢ - Σ_{i>j} Jᵢⱼ bᵢ bⱼ, with one
/// snapshot in each lane. It is exact within small groups of bits, and each group sees the means of
/// the others (a structured mean-field approximation).
class BitPosterior {
 public:
  explicit BitPosterior(Index capacity)
      : fields_(capacity),
        couplings_(place(capacity, 0)),
        means_(capacity),
        products_(place(capacity, 0)),
        states_(Index{1} << tuning::kMostJointBits),
        groups_(capacity),
        group_of_(capacity) {}

  /// Groups the bits of `count` sources, each of which has `bits`. Those with the largest
  /// `overlap(k, l)` are joined first. Groups are visited in the order of their first sources.
  template <class Overlap>
  void group(Index count, Index bits, Overlap overlap) {
    size_ = count * bits;
    for (Index k = 0; k < count; ++k) {
      groups_[k] = {bits, {k * bits, k * bits + 1}};
      for (Index b = 0; b < bits; ++b) group_of_[k * bits + b] = k;
    }
    sources_ = group_count_ = count;
    const double least = size_ <= tuning::kAlwaysJointBits ? -1 : tuning::kJointOverlap;
    while (group_count_ > 1 && join_closest(bits, least, overlap)) --group_count_;
  }

  Pack& field(Index i) { return fields_[i]; }
  /// For i > j.
  Pack& coupling(Index i, Index j) { return couplings_[place(i, j)]; }

  /// Returns the logarithm of the likelihood's mean over all bits.
  Pack solve() {
    for (Index i = 0; i < size_; ++i) means_[i] = splat(0);
    Sums sums = sweep();
    for (int i = 1; i < tuning::kGroupSweeps && group_count_ > 1; ++i) {
      if (sum_of(sums.change) < tuning::kSettledBits) break;
      sums = sweep();
    }
    Pack total = sums.top + (log(sums.mean));
    for (Index i = 1; i < size_ && group_count_ > 1; ++i) {
      for (Index j = 0; j < i; ++j) {
        if (group_of_[i] == group_of_[j]) continue;
        products_[place(i, j)] = means_[i] * means_[j];
        // Both groups have counted this term.
        total = fused(coupling(i, j), products_[place(i, j)], total);
      }
    }
    return total;
  }

  [[nodiscard]] Pack mean(Index i) const { return means_[i]; }
  /// The mean of bᵢ bⱼ, for i > j.
  [[nodiscard]] Pack product(Index i, Index j) const { return products_[place(i, j)]; }

 private:
  struct Group {
    Index size;
    std::array<Index, tuning::kMostJointBits> bits;
  };

  /// Over the groups. The likelihood's mean is `mean` times exp(`top`).
  struct Sums {
    Pack top = splat(0);
    Pack mean = splat(1);
    Pack change = splat(0);  // The squares of the changes in the bits' means.
  };

  /// In a triangle, of two bits that differ.
  static Index place(Index i, Index j) {
    return std::max(i, j) * (std::max(i, j) - 1) / 2 + std::min(i, j);
  }

  template <class Overlap>
  bool join_closest(Index bits, double least, Overlap overlap) {
    Index into = -1;
    Index from = -1;
    for (Index k = 1; k < sources_; ++k) {
      for (Index l = 0; l < k; ++l) {
        const Index a = group_of_[k * bits];
        const Index b = group_of_[l * bits];
        if (a == b || groups_[a].size + groups_[b].size > tuning::kMostJointBits ||
            !(overlap(k, l) > least))
          continue;
        least = overlap(k, l);
        into = std::min(a, b);
        from = std::max(a, b);
      }
    }
    if (into < 0) return false;
    for (Group& source = groups_[from]; source.size > 0;) {
      const Index bit = source.bits[--source.size];
      groups_[into].bits[groups_[into].size++] = bit;
      group_of_[bit] = into;
    }
    return true;
  }

  /// Writes the log-likelihood of each state of a group. A set bit of its index stands for -1.
  void weigh_states(const Group& group) {
    states_[0] = splat(0);
    for (Index n = 0; n < group.size; ++n) {
      const Index i = group.bits[n];
      Pack outside = fields_[i];
      for (Index j = 0; j < size_ && group_count_ > 1; ++j) {
        if (group_of_[j] != group_of_[i]) outside = outside - coupling(i, j) * means_[j];
      }
      for (Index state = 0; state < Index{1} << n; ++state) {
        Pack field = outside;
        for (Index m = 0; m < n; ++m) {
          const Pack link = coupling(i, group.bits[m]);
          field = (state >> m) % 2 == 0 ? field - link : field + link;
        }
        states_[state + (Index{1} << n)] = states_[state] - field;
        states_[state] = states_[state] + field;
      }
    }
  }

  Sums sweep() {
    Sums sums;
    for (Index g = 0; g < sources_; ++g) {
      if (groups_[g].size > 0) enumerate(groups_[g], sums);
    }
    return sums;
  }

  void enumerate(const Group& group, Sums& sums) {
    weigh_states(group);
    const Index count = Index{1} << group.size;
    Pack top = states_[0];
    for (Index s = 1; s < count; ++s) top = larger(top, states_[s]);
    // Under exp(-40) a state changes no sum, and far under that its arithmetic is slow.
    for (Index s = 0; s < count; ++s) states_[s] = exp(larger(states_[s] - top, splat(-40)));
    // After a Walsh-Hadamard transform, an entry sums the product of the bits set in its index.
    for (Index half = 1; half < count; half *= 2) {
      for (Index s = 0; s < count; s = (s + half + 1) & ~half) {
        const Pack difference = states_[s] - states_[s + half];
        states_[s] = states_[s] + states_[s + half];
        states_[s + half] = difference;
      }
    }
    const Pack inverse = 1 / states_[0];
    for (Index n = 0; n < group.size; ++n) {
      const Index own = Index{1} << n;
      const Pack change = states_[own] * inverse - means_[group.bits[n]];
      sums.change = fused(change, change, sums.change);
      means_[group.bits[n]] = states_[own] * inverse;
      for (Index m = 0; m < n; ++m)
        products_[place(group.bits[n], group.bits[m])] = states_[own + (Index{1} << m)] * inverse;
    }
    sums.top = sums.top + top;
    sums.mean = sums.mean * states_[0] * splat(1 / static_cast<double>(count));
  }

  Buffer<Pack> fields_;
  Buffer<Pack> couplings_;
  Buffer<Pack> means_;
  Buffer<Pack> products_;
  Buffer<Pack> states_;
  Buffer<Group> groups_;    // By first source; empty for the others.
  Buffer<Index> group_of_;  // By bit.
  Index size_ = 0;
  Index sources_ = 0;
  Index group_count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
