// The caller's known phases: which source has which, and whether the data bear them out.
#pragma once

#include "common/significance.hpp"
#include "engine/linalg/matrix.hpp"
#include "engine/linalg/sine.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The axis, at the array's centre, of a source with this phase at the origin. `turns` is its
/// `Bearing::turns`.
inline Vec2 axis_of_phase(double phase_rad, double turns) {
  return phasor(turns - phase_rad / kTurn);
}

/// Gives the known phases to the sources whose measured phases suit them best. A single phase goes
/// to all. Otherwise none is used twice, and sources beyond their number get none.
class PhaseMatch {
 public:
  PhaseMatch(const Plan& plan, Index capacity)
      : known_(plan.options.phase_rad.data()),
        size_(static_cast<Index>(plan.options.phase_rad.size())),
        sources_(std::max(capacity, size_)) {}

  /// `source(i)` gives the block of each of `count` sources.
  template <class Source>
  void match(Index count, Source source) {
    count_ = count;
    // Phases that are left over go to places that hold no source, and take any at no cost.
    const Index places = size_ == 1 ? count : std::max(count, size_);
    for (Index i = 0; i < places; ++i) {
      sources_[i] = i < count ? measured(source(i)) : Entry{};
      sources_[i].known = size_ == 1 ? known_[0] : (i < size_ ? known_[i] : kNaN);
    }
    // Each exchange lowers the sum, and on a line of equal weights they end at its least.
    for (Index round = 0; size_ > 1 && round < places; ++round) {
      if (!exchange_pairs(places)) break;
    }
  }

  /// The phase of source i; NaN if it has none.
  [[nodiscard]] double operator[](Index i) const { return sources_[i].known; }

  /// The sources that have a phase.
  [[nodiscard]] double matched() const {
    double total = 0;
    for (Index i = 0; i < count_; ++i) total += std::isnan(sources_[i].known) ? 0 : 1;
    return total;
  }

  /// Whether one of those is circular, or turns.
  [[nodiscard]] bool includes_phaseless() const { return deviance() >= kPhaseless; }

  /// Whether the measured phases are too far off for their error bars.
  [[nodiscard]] bool is_contradicted() const {
    return matched() > 0 && exceeds_chance(deviance() / matched(), matched(), kInfinity);
  }

 private:
  /// What a source with no phase adds to the deviance: more than any number of others can.
  static constexpr double kPhaseless = 1e12;
  static constexpr double kLeastVariance = 1e-9;

  struct Entry {
    double phase = 0;
    double weight = 0;  // One over its variance.
    double known = kNaN;

    [[nodiscard]] double deviance(double of) const {
      if (std::isnan(of)) return 0;
      const double gap = std::remainder(phase - of, kPi);
      return std::isnan(phase) ? kPhaseless : weight * gap * gap;
    }
  };

  static Entry measured(const Block& block) {
    if (!block.noncircular) return {kNaN};
    const double variance = block.phase_std_rad * block.phase_std_rad;
    return {-std::atan2(block.axis.imag(), block.axis.real()),
            variance < kInfinity ? 1 / std::max(variance, kLeastVariance) : kLeastVariance};
  }

  [[nodiscard]] double deviance() const {
    double total = 0;
    for (Index i = 0; i < count_; ++i) total += sources_[i].deviance(sources_[i].known);
    return total;
  }

  bool exchange_pairs(Index places) {
    bool any = false;
    for (Index i = 0; i < count_; ++i) {
      for (Index j = i + 1; j < places; ++j) {
        Entry& a = sources_[i];
        Entry& b = sources_[j];
        if (!(a.deviance(b.known) - a.deviance(a.known) <
              b.deviance(b.known) - b.deviance(a.known)))
          continue;
        std::swap(a.known, b.known);
        any = true;
      }
    }
    return any;
  }

  const double* known_;
  Index size_;
  Buffer<Entry> sources_;
  Index count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
