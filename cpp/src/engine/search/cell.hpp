#pragma once

#include "engine/judge/cell.hpp"
#include "engine/judge/repeats.hpp"
#include "engine/search/answer.hpp"
#include "engine/search/moves.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Counts the targets in one snapshot, such as a radar's range-Doppler cell. Each is noise to the
/// rest, so several may have to be added before any shows. A larger fit is taken when it is too
/// good for chance against every smaller one on the way to it.
class CellSearch {
 public:
  CellSearch(const Plan& plan, Posterior& posterior, Moves& moves)
      : plan_(plan),
        posterior_(posterior),
        moves_(moves),
        repeats_(plan.manifold.sensors),
        amplitudes_(posterior.most_active(), 2),
        cholesky_(plan.most_sources),
        beams_(plan.most_sources),
        fits_(plan.most_sources + 1),
        path_(plan.most_sources),
        trial_(plan.most_sources),
        strong_(plan.most_sources) {}

  /// Whether R is of one snapshot. Removing the mean of two leaves such an R too.
  static bool applies(const Evidence& evidence) {
    if (evidence.snapshots > 1) return false;
    const ConstView r = evidence.covariance->matrix();
    const Index largest = largest_on_diagonal(r);
    const double explained = r.col(largest).squaredNorm() / r(largest, largest);
    return explained > (1 - tuning::kAsymmetry * evidence.live) * evidence.trace;
  }

  /// From a scored model with no targets. The moves look at the evidence without its `floor`.
  void run(Fit& fit, double floor, Budget& budget) {
    const CellTest test(plan_, posterior_.evidence().live, floor);
    Model& model = fit.model;
    fits_[0] = measure(model);
    margin_ = kInfinity;
    left_out_ = false;
    while (!budget.is_spent() && extend(model, test, nullptr)) prune(model, test, budget);
    if (left_out_) {
      strong_.copy(model);
      while (!budget.is_spent() && extend(model, test, &strong_)) prune(model, test, budget);
    }
    fit.ending = budget.is_spent() ? Ending::out_of_moves : Ending::settled;
    if (model.count() == tuning::kMostSourcesFound) fit.ending = Ending::full;
  }

  /// Corrects the verdicts on a cell's answer, whose posterior is this search's.
  void judge(Answer& answer, double floor, bool counted) {
    const CellTest test(plan_, posterior_.evidence().live, floor);
    const CellFit fit = least_squares(*answer.model);
    answer.noise = test.noise(fit);
    answer.variance_factor = test.error_noise(fit) / posterior_.noise();
    answer.cell_error = test.model_error(fit);
    if (!counted) return;
    answer.fits = answer.fits && !left_out_ && (floor == 0 || test.is_at_floor(fit, 2));
    answer.marginal = margin_ < tuning::kMarginalNats;
    answer.undecidable = test.is_undecidable(fit.count);
  }

 private:
  static Index largest_on_diagonal(const ConstView& x) {
    Index largest = 0;
    for (Index i = 1; i < x.rows(); ++i) largest = x(i, i) > x(largest, largest) ? i : largest;
    return largest;
  }

  /// Adds the fewest targets that count, and returns whether any do. With `skirted`, only weak
  /// ones far from that model's.
  bool extend(Model& model, const CellTest& test, const Model* skirted) {
    const Index start = model.count();
    const Index last = std::min(
        start + (skirted == nullptr ? tuning::kMostHidden : tuning::kLookAhead + 1), test.most());
    path_.copy(model);
    left_out_ = left_out_ && skirted != nullptr;
    bool outdone = false;
    Proposal next = propose(skirted);
    for (Index count = start + 1; count <= last && is_worth_a_try(next, test, start, last);
         ++count) {
      path_.add(next.component);
      moves_.settle(path_);
      if (path_.count() != count || !(path_.summary.score < kInfinity)) break;
      const CellFit& fit = fits_[count] = measure(path_);
      double margin = kInfinity;
      for (Index k = start; k < count; ++k) margin = std::min(margin, test.margin(fits_[k], fit));
      const bool significant = margin > 0;
      const bool weak = test.is_weak(fits_[count - 1], fit);
      if (significant && weak && start > 0) {
        const double over = margin_over_repeats(test, start);
        // Targets that outdo the error only with the help of later ones may still hold ghosts.
        margin = std::min({margin, over, outdone ? tuning::kMarginalNats / 2 : kInfinity});
        outdone = outdone || over <= 0;
      }
      const bool sound = margin > 0 && (!weak || test.clears_residual(fits_[count - 1], fit));
      if (!sound) {
        next = propose(skirted);
        if (margin > 0) margin = std::min(margin, lead_margin(next, skirted, test, start));
      }
      if (margin > 0) {
        model.copy(path_);
        margin_ = margin;
        left_out_ = skirted != nullptr && has_significant_peak(test);
        return true;
      }
      left_out_ = left_out_ || significant;
    }
    return false;
  }

  /// How far the targets that the path adds to `start` are from being a repeated error of the
  /// array. They pass if they fit better than that, or are needed beside it.
  double margin_over_repeats(const CellTest& test, Index start) {
    const Index count = path_.count();
    if (path_.rank() != count) return kInfinity;
    // R is y yᵀ, so any of its columns gives the snapshot y. The amplitudes are ΣFᵀy.
    const ConstView r = posterior_.evidence().covariance->matrix();
    const Index largest = largest_on_diagonal(r);
    repeats_.cell() = r.col(largest) / std::sqrt(r(largest, largest));
    multiply(amplitudes_.block(0, 1, count, 1), posterior_.f_transposed(), repeats_.cell());
    multiply(amplitudes_.block(0, 0, count, 1), posterior_.sigma(),
             amplitudes_.block(0, 1, count, 1));
    const auto chance = [&](Index k) {
      multiply(repeats_.fit(), posterior_.f().leftCols(k), amplitudes_.block(0, 0, k, 1));
      return repeats_.log_chance(fits_[k].residual, test.freedom(k));
    };
    const double instead = test.margin_over(chance(start), fits_[start], fits_[count]);
    return instead + std::max(0.0, std::log(plan_.options.false_alarm) - chance(count));
  }

  /// Drops each target that later ones have made needless, and spends a move on each that is left.
  void prune(Model& model, const CellTest& test, Budget& budget) {
    const auto needless = [&](Model& without) {
      if (without.count() != model.count() - 1 || !(without.summary.score < kInfinity))
        return false;
      const CellFit fit = measure(without);
      const double margin = test.margin(fit, fits_[model.count()]);
      if (margin > 0) return false;
      fits_[fit.count] = fit;
      return true;
    };
    do budget.spend();
    while (budget.used() < model.count());
    while (model.count() > 2 && moves_.shrink(model, trial_, 0, -1, needless)) model.copy(trial_);
  }

  /// The best block to add to the path.
  Proposal propose(const Model* skirted) {
    posterior_.evaluate(path_, false);
    const Proposals best = moves_.scan().run(posterior_.fitted(), skirted);
    return best.outside.gain > tuning::kOutsideLead * best.inside.gain ? best.outside : best.inside;
  }

  [[nodiscard]] double energy_of(const Proposal& block) const {
    return block.level * path_.summary.noise;
  }

  /// The path's fit with this block too, if it explained that energy.
  [[nodiscard]] CellFit promised(const Proposal& block, double energy) const {
    CellFit fit = fits_[path_.count()];
    ++fit.count;
    fit.inside += block.component.inside ? 1 : 0;
    fit.residual = std::max(fit.residual - energy, tuning::kLeastLeft * fit.residual);
    return fit;
  }

  /// Whether a block may count by itself, or as the first of those up to `last`.
  [[nodiscard]] bool is_worth_a_try(const Proposal& block, const CellTest& test, Index start,
                                    Index last) const {
    const CellFit& fit = fits_[path_.count()];
    if (!(block.level > 1) || fit.residual <= least_residual()) return false;
    const double promise = posterior_.coordinates() > 1 || fit.count > start ? tuning::kRoughPromise
                                                                             : tuning::kFinePromise;
    return test.may_hide(fit, energy_of(block), last) ||
           test.margin(fit, promised(block, energy_of(block) / promise)) > 0;
  }

  [[nodiscard]] bool has_significant_peak(const CellTest& test) {
    const Proposal block = propose(nullptr);
    return test.margin(fits_[path_.count()], promised(block, energy_of(block))) > 0;
  }

  /// How well the path's newest target stands out, if it is far from the strong ones.
  double lead_margin(const Proposal& next, const Model* skirted, const CellTest& test,
                     Index start) {
    const Index count = path_.count();
    if (skirted == nullptr || is_in_skirt(path_[count - 1].point, *skirted, plan_.manifold))
      return 0;
    const CellFit& from = fits_[count - 1];
    const CellFit& to = fits_[count];
    const double peak = std::max(energy_of(next), least_residual());
    if (!test.stands_out(from, to, peak, count - start) && !has_significant_peak(test)) return 0;
    return test.lead_margin(from, to, peak, count - start);
  }

  /// Under this a residual is the fit's own tolerance.
  [[nodiscard]] double least_residual() const {
    return tuning::kNoiseFloor * posterior_.evidence().trace;
  }

  CellFit measure(Model& model) {
    posterior_.evaluate(model, false);
    return least_squares(model);
  }

  /// The posterior is at the model. Its mean shrinks weak targets, which the tests must not. With
  /// one snapshot y, FᵀRF is Fᵀy yᵀF, so any of its columns gives Fᵀy.
  CellFit least_squares(const Model& model) {
    CellFit fit{model.count(), 0, posterior_.residual()};
    for (Index k = 0; k < model.count(); ++k) {
      const double energy = model[k].power() * posterior_.energy(k);
      fit.inside += model[k].inside ? 1 : 0;
      fit.signal += energy;
      fit.strongest = std::max(fit.strongest, energy);
    }
    const Index r = posterior_.active();
    const ConstView gram = posterior_.gram().topLeftCorner(r, r);
    const ConstView moment = posterior_.beam_moment();
    const Index largest = largest_on_diagonal(moment);
    if (r > 0 && r == model.count() && moment(largest, largest) > 0 &&
        cholesky_.factor(gram, [&](Index i) { return tuning::kGramRidge * gram(i, i); })) {
      for (Index f = 0; f < r; ++f) beams_[f] = moment(f, largest);
      fit.residual = posterior_.evidence().trace -
                     cholesky_.inverse_form(beams_.first(r)) / moment(largest, largest);
    }
    // Close targets can cancel, and then their own energies overstate what the array hears.
    fit.signal = std::min(fit.signal, posterior_.evidence().trace);
    fit.strongest = std::min(fit.strongest, fit.signal);
    fit.residual = std::max(fit.residual, least_residual());
    return fit;
  }

  const Plan& plan_;
  Posterior& posterior_;
  Moves& moves_;
  RepeatTest repeats_;
  Matrix amplitudes_;
  Cholesky cholesky_;
  Vector beams_;
  Buffer<CellFit> fits_;  // By count, along the path.
  Model path_;
  Model trial_;
  Model strong_;
  double margin_ = 0;      // Of the targets that were last added.
  bool left_out_ = false;  // Whether a significant target was taken for a ghost.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
