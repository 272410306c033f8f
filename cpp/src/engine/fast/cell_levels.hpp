#pragma once

#include "engine/fast/found.hpp"
#include "engine/judge/cell.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Whether `CellTest::margin` is surely over what a count needs, or may be, with no logarithm. Each
/// level is found when it is first asked for.
class CellLevels {
 public:
  enum Grade : int { kMayPass, kSurelyPasses };

  explicit CellLevels(const Plan& plan)
      : test_(plan, 2 * static_cast<double>(plan.manifold.sensors), 0) {}

  /// `floor` is as in `CellTest`.
  bool passes(Grade grade, const CellFit& from, const CellFit& to, double floor) {
    Level& level = levels_[grade][from.count][to.count];
    if (level.energy == 0) level = find(grade, from.count, to.count);
    const bool blind = to.residual < level.share * from.residual;
    if (floor == 0) return blind;
    const double gain = from.residual - to.residual;
    return gain > level.energy * floor &&
           (blind || gain > level.energy * (floor + test_.most_error(from)));
  }

 private:
  struct Level {
    double share = 0;
    double energy = 0;
  };

  [[nodiscard]] Level find(Grade grade, Index from, Index to) const {
    const bool sure = grade == kSurelyPasses;
    const Jump jump = test_.jump({from}, {to, sure ? 0 : to});
    const double chance = test_.allowed(jump) +
                          (sure ? -tuning::kMarginalNats - tuning::kCellSlack : tuning::kCellSlack);
    // The least x, from 1e-3 to 1e3, that passes.
    const auto least = [&](auto log_chance) {
      double low = 1e-3;
      double high = 1e3;
      for (int i = 0; i < 16; ++i) {
        const double middle = std::sqrt(low * high);
        (log_chance(middle) > chance ? low : high) = middle;
      }
      return high;
    };
    return {std::exp(-least([&](double x) {
              return x > 700 ? -kInfinity : log_chance_of_share(jump, std::exp(-x));
            })),
            least([&](double x) { return log_chance_of_energy(jump, x); })};
  }

  CellTest test_;
  std::array<std::array<std::array<Level, Found::kMost + 1>, Found::kMost>, 2> levels_{};
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
