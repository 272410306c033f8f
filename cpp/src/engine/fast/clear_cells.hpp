#pragma once

#include "engine/fast/cell_fits.hpp"
#include "engine/fast/cell_levels.hpp"
#include "engine/judge/repeats.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The fast path for cells of a lattice, a register of them at a time. It follows `CellSearch`, and
/// hands over a cell in which any decision is near, or targets are close or may be ghosts.
class ClearCells {
 public:
  explicit ClearCells(const Plan& plan)
      : plan_(plan),
        fits_(plan),
        levels_(plan),
        repeats_(plan.manifold.sensors),
        most_{CellTest(plan, live(), 0).most(), CellTest(plan, live(), 1).most()} {}

  static bool suits(const Plan& plan) {
    return plan.lattice.sites > 0 && !plan.paper && !plan.background && plan.asked < Found::kMost;
  }

  void run(const Input* cells, const Known* known, Index count) {
    const Lanes energy = fits_.read(cells, known, count);
    for (Index lane = 0; lane < kLanes; ++lane) {
      cells_[lane].state = State::doubtful;
      if (lane < count) start(cells_[lane], energy[lane], known[lane].noise_power / 2);
    }
    for (Index size = 1; size <= Found::kMost; ++size) {
      const Lanes peak = fits_.find_peak();
      const Lanes gap = fits_.peak_gap();
      const Lanes trying =
          where([&](Cell& cell, Index lane) { return tries(cell, size, peak[lane], gap[lane]); });
      if (!(trying.sum() > 0)) break;
      fits_.add_peak();
      fit_roughly(size, trying);
      const Lanes passing = where([&](Cell& cell, Index) { return is_clear(cell, size); });
      if (passing.sum() > 0) fit_finely(size, passing);
    }
  }

  /// Null if the cell is handed over.
  const Found* found(Index lane) {
    Cell& cell = cells_[lane];
    Found& found = cell.found;
    if (cell.state != State::settled || cell.near ||
        (plan_.asked > 0 && found.count != plan_.asked))
      return nullptr;
    const CellTest test = test_of(cell);
    const CellFit& fit = cell.fits[found.count];
    const bool at_floor = cell.floor == 0 || test.is_at_floor(fit);
    // An empty cell with no floor is where the full search finds most that this does not.
    if ((plan_.asked > 0 && !at_floor) || (fit.count == 0 && cell.floor == 0)) return nullptr;
    const double error_noise = test.error_noise(fit);
    for (Index k = 0; k < found.count; ++k)
      found.sources[k].variance = error_noise * found.sources[k].variance;
    found.noise = test.noise(fit);
    found.model_error = test.model_error(fit);
    found.flags = !cell.left_out && (at_floor || test.is_at_floor(fit, 2))
                      ? 0
                      : static_cast<unsigned>(Flag::poor_fit);
    if (plan_.asked == 0 && test.is_undecidable(fit.count)) {
      found.flags |=
          static_cast<unsigned>(Flag::undecidable) | static_cast<unsigned>(Flag::doubtful_count);
    }
    cell.state = State::doubtful;  // The variances are scaled only once.
    return &found;
  }

 private:
  enum class State { searching, settled, doubtful };

  struct Cell {
    State state = State::doubtful;
    bool near = false;      // Whether a fit since the last that was taken may count.
    bool left_out = false;  // Whether one that did count was taken for a ghost.
    bool skirted = false;   // Whether the newest target started in another's skirt.
    double floor = 0;
    std::array<CellFit, Found::kMost + 1> fits;  // By count, along the path.
    Found found;                                 // The last fit that was taken.
  };

  [[nodiscard]] double live() const { return 2 * static_cast<double>(plan_.manifold.sensors); }
  [[nodiscard]] CellTest test_of(const Cell& cell) const { return {plan_, live(), cell.floor}; }

  /// 1 in each lane that is still searching and meets the condition, and else 0.
  template <class Condition>
  Lanes where(Condition holds) {
    Lanes mask;
    for (Index lane = 0; lane < kLanes; ++lane) {
      mask[lane] = cells_[lane].state == State::searching && holds(cells_[lane], lane) ? 1 : 0;
    }
    return mask;
  }

  void start(Cell& cell, double energy, double floor) const {
    const double mean = energy / live();
    const bool in_range =
        energy > 1e-100 && energy < 1e100 &&
        (floor == 0 || (floor > tuning::kPlainNoise * mean && floor < tuning::kMostNoise * mean));
    cell.state = in_range ? State::searching : State::doubtful;
    cell.near = cell.left_out = false;
    cell.floor = floor;
    cell.fits[0] = {0, 0, energy};
    cell.found.count = 0;
  }

  /// Whether a peak is worth a fit. If not, the cell is settled.
  bool tries(Cell& cell, Index size, double peak, double gap) {
    const CellTest test = test_of(cell);
    const CellFit& fit = cell.fits[size - 1];
    const Index last =
        std::min(cell.found.count + tuning::kMostHidden, most_[cell.floor > 0 ? 1 : 0]);
    const bool next = size == cell.found.count + 1;
    const double share =
        next && gap < tuning::kFieldSpacing ? tuning::kShoulderShare : tuning::kSurePromise;
    const CellFit hoped{size, size, fit.residual - peak / share};
    // With the count given, only a clear target is reported as left over.
    const auto grade = plan_.asked > 0 ? CellLevels::kSurelyPasses : CellLevels::kMayPass;
    const bool hides = plan_.asked == 0 ? test.may_hide(fit, peak, last) : size <= plan_.asked;
    const bool worth =
        size <= last && (hides || (next && levels_.passes(grade, fit, hoped, cell.floor)));
    cell.skirted = gap < tuning::kSkirt;
    // A second peak that may count shows that the one left out was not chance.
    if (cell.left_out && levels_.passes(grade, fit, {size, size, fit.residual - peak}, cell.floor))
      cell.near = true;
    if (!worth) cell.state = State::settled;
    if (worth) cell.fits[size] = {size, size, fit.residual, fit.signal, fit.strongest};
    return worth;
  }

  bool passes(CellLevels::Grade grade, const Cell& cell, Index size) {
    for (Index k = size - 1; k >= cell.found.count; --k) {
      if (!levels_.passes(grade, cell.fits[k], cell.fits[size], cell.floor)) return false;
    }
    return true;
  }

  /// Whether a rough fit surely counts. One that only may is noted, unless it is a chance peak
  /// beside the targets, which the full search leaves out too.
  bool is_clear(Cell& cell, Index size) {
    if (!passes(CellLevels::kMayPass, cell, size)) return false;
    if (passes(CellLevels::kSurelyPasses, cell, size)) return true;
    if (plan_.asked > 0) return size == plan_.asked;
    const CellTest test = test_of(cell);
    const CellFit& from = cell.fits[size - 1];
    const CellFit& to = cell.fits[size];
    const bool left_out = test.is_weak(from, to) && !test.clears_residual(from, to) &&
                          (cell.skirted || !test.stands_out(from, to, 0, size - cell.found.count));
    cell.near = cell.near || !left_out;
    cell.left_out = cell.left_out || (left_out && margin(cell, size) > 0);
    return false;
  }

  [[nodiscard]] double margin(const Cell& cell, Index size) const {
    double least = kInfinity;
    for (Index k = cell.found.count; k < size; ++k)
      least = std::min(least, test_of(cell).margin(cell.fits[k], cell.fits[size]));
    return least;
  }

  /// Until a step promises little of the residual, or too little for the fit to count.
  void fit_roughly(Index size, Lanes moving) {
    for (int i = 0; i < tuning::kMostRoughSteps && moving.sum() > 0; ++i) {
      if (i > 0) fits_.advance(moving);
      fits_.evaluate();
      moving = where([&](Cell& cell, Index lane) {
        if (moving[lane] == 0) return false;
        const double residual = fits_.residual[lane];
        const double promised = residual - fits_.promise[lane];
        CellFit& fit = cell.fits[size];
        const CellFit hoped{size, size, tuning::kRoughHope * promised};
        const bool goes_on =
            promised < (1 - tuning::kRoughShare) * residual &&
            (size <= plan_.asked ||
             levels_.passes(CellLevels::kMayPass, cell.fits[cell.found.count], hoped, cell.floor));
        fit.residual = std::min(fit.residual, goes_on ? residual : promised);
        fit.signal = cell.fits[0].residual - fit.residual;
        return goes_on;
      });
    }
  }

  /// Until a step is far inside the error bars. Then each of these fits is taken, or handed over.
  void fit_finely(Index size, const Lanes& chosen) {
    const double freedom = std::max(live() - 3 * static_cast<double>(size), 1.0);
    const auto unsettled = [&](Cell&, Index lane) {
      return chosen[lane] > 0 &&
             !(freedom * fits_.promise[lane] < 2 * tuning::kSmallGain * fits_.residual[lane]);
    };
    for (int i = 0; i < tuning::kMostPlainSteps; ++i) {
      const Lanes moving = where(unsettled);
      if (!(moving.sum() > 0)) break;
      fits_.advance(moving);
      fits_.evaluate();
    }
    std::array<CellFits::Target, Found::kMost> targets;
    for (Index k = 0; k < size; ++k) targets[k] = fits_.target(k);
    where([&](Cell& cell, Index lane) {
      if (chosen[lane] > 0 && (unsettled(cell, lane) || !take(cell, targets.data(), size, lane)))
        cell.state = State::doubtful;
      return false;
    });
  }

  bool take(Cell& cell, const CellFits::Target* targets, Index size, Index lane) {
    const auto sensors = static_cast<double>(plan_.manifold.sensors);
    CellFit& fit = cell.fits[size];
    fit = {size, size, fits_.residual[lane] - fits_.promise[lane]};
    const double noise = fit.residual / (live() - static_cast<double>(size));
    const double sharpness = plan_.manifold.sharpness;
    bool plain = true;
    double weakest = kInfinity;
    for (Index k = 0; k < size; ++k) {
      const CellFits::Target& t = targets[k];
      const Vec2 amplitude{t.amplitude.re[lane], t.amplitude.im[lane]};
      const Point point{{t.point[lane], 0, 0}};
      // The full search's prior pushes neighbours together, by about this share of an error bar.
      const double push =
          noise * t.point_variance[lane] * (t.crowding[lane] - 1) * sharpness * sharpness;
      plain = plain && push < tuning::kMostPush * tuning::kMostPush && std::abs(point.x) < 1 &&
              plan_.region.distance(point) == 0;
      const double power = norm2(amplitude);
      weakest = std::min(weakest, t.own_energy[lane]);
      fit.signal += sensors * power;
      fit.strongest = std::max(fit.strongest, sensors * power);
      // The power of the full search's prior is what noise does not account for.
      cell.found.sources[k] = {point,
                               {power * (1 - noise / t.own_energy[lane]), 0, unit(amplitude)},
                               {t.point_variance[lane], t.covariance[lane], t.angle_variance[lane]},
                               sensors};
    }
    fit.signal = std::min(fit.signal, cell.fits[0].residual);
    CellFit without{size - 1, size - 1, fit.residual + weakest, size > 1 ? fit.signal - weakest : 0,
                    size > 1 ? fit.strongest : 0};
    without.residual = std::min(without.residual, cell.fits[size - 1].residual);
    const bool sure = passes(CellLevels::kSurelyPasses, cell, size) &&
                      levels_.passes(CellLevels::kSurelyPasses, without, fit, cell.floor);
    if (!(noise > tuning::kPlainNoise * cell.fits[0].residual / live()) ||
        size >= plan_.most_moves || size == Found::kMost)
      return false;
    const CellTest test = test_of(cell);
    if (!plain || !sure ||
        (test.is_weak(without, fit) &&
         (!test.clears_residual(without, fit) || may_be_repeats(cell, size, lane)))) {
      cell.near = true;  // Further targets may yet make it clear.
      return true;
    }
    cell.near = cell.left_out = false;
    cell.found.count = size;
    return true;
  }

  /// Unless the targets since the last fit that was taken are clearly better than a repeated error.
  bool may_be_repeats(const Cell& cell, Index size, Index lane) {
    const Index start = cell.found.count;
    if (start == 0 || plan_.asked > 0) return false;
    const CellTest test = test_of(cell);
    fits_.write_channels(lane, start, repeats_.cell(), repeats_.fit());
    const double chance = repeats_.log_chance(cell.fits[start].residual, test.freedom(start));
    return test.margin_over(chance, cell.fits[start], cell.fits[size]) <
           tuning::kMarginalNats + tuning::kCellSlack;
  }

  const Plan& plan_;
  CellFits fits_;
  CellLevels levels_;
  RepeatTest repeats_;
  std::array<Index, 2> most_;  // Targets, without a floor and with one.
  std::array<Cell, kLanes> cells_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
