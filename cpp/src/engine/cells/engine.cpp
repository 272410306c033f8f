// The flow of a solve of cells: each is a signature for every fold of its Doppler, and the fold
// with the best paths is reported. Built once for each instruction set.
#include "engine/cells/engine.hpp"

#include <optional>

#include "engine/cells/bounces.hpp"
#include "engine/cells/cell_reader.hpp"
#include "engine/cells/fixed_phase.hpp"
#include "engine/paths/describe_path.hpp"
#include "engine/paths/lifted_fits.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {
namespace {

class CellSolver final : public CellEngine {
 public:
  explicit CellSolver(const Plan& plan)
      : plan_(plan),
        sensors_(plan.manifold.sensors),
        folds_(plan.folds),
        most_(plan.most_cells * folds_),
        reader_(plan),
        solver_(plan, most_, 0, watch_),
        values_((most_ + 1) * sensors_),
        weights_(plan.most_cells * sensors_),
        signatures_(most_),
        cells_(plan.most_cells),
        chosen_(plan.most_cells),
        blocks_(plan.paths->most_paths),
        order_(plan.paths->most_paths),
        refitted_(plan.paths->most_paths),
        dead_(sensors_),
        channel_noise_(sensors_) {
    if (!plan.options.phase_rad.empty()) phases_.emplace(plan, plan.paths->most_paths);
    if (plan.paths->lifted) lifted_.emplace(plan, plan.most_cells);
    if (plan.paths->bounces && plan.paths->most_paths > 1) bounces_.emplace(plan);
  }

  void read(Index i, const Input& z, const Known& known) noexcept override {
    std::complex<double>* values = &values_[i * folds_ * sensors_];
    Cell& cell = cells_[i];
    cell.traits = z.snapshots == 1 ? reader_.read(z, 0, values) : reader_.read_strongest(z, values);
    cell.doppler = known.doppler;
    for (Index m = 0; m < sensors_ && !cell.traits.finite; ++m) values[m] = 0;
    Signature& signature = signatures_[i * folds_] = kBlank<Signature>;
    signature.values = values;
    signature.noise = known.noise_power;
    signature.wanted = plan_.paper ? 0 : plan_.asked;
    signature.most = plan_.most_found;
    if (cell.traits.zeros > 0 && cell.traits.zeros < sensors_) {
      double* weights = &weights_[i * sensors_];
      for (Index m = 0; m < sensors_; ++m) weights[m] = values[m] == 0.0 ? 0 : 1;
      signature.weights = weights;
    }
    for (Index fold = 1; fold < folds_; ++fold) {
      reader_.undo_doppler(values, doppler_of(cell, fold), values + fold * sensors_);
      (signatures_[i * folds_ + fold] = signature).values = values + fold * sensors_;
    }
    reader_.undo_doppler(values, known.doppler, values);
  }

  bool solve(Index count, Poll poll) noexcept override {
    watch_.start(poll);
    solver_.solve(signatures_.data(), count * folds_, folds_);
    if (watch_.has_stopped()) return false;
    for (Index i = 0; i < count; ++i) choose_fold(i);
    if (lifted_) lifted_->run(solver_, chosen_.data(), count);
    if (bounces_) bounces_->run(solver_, chosen_.data(), count, watch_);
    return !watch_.has_stopped();
  }

  const Outcome& outcome(Index i) noexcept override {
    last_ = i;
    outcome_ = kBlank<Outcome>;
    if (!cells_[i].traits.finite) {
      outcome_.status = Status::not_finite;
      return outcome_;
    }
    const bool bounced = bounces_ && (*bounces_)[i].signature >= 0;
    // A count that rules two directions out keeps its targets, under the flag.
    lists_bounce_ = bounced && (plan_.asked == 0 ? plan_.most_found != 1 : plan_.asked == 2);
    if (lists_bounce_) chosen_[i] = (*bounces_)[i].signature;
    const Paths& paths = lists_bounce_ ? (*bounces_)[i].answer : solver_[chosen_[i]];
    flag(Flag::multipath, bounced);
    outcome_.noise_power = paths.noise;
    outcome_.model_error = paths.model_error;
    outcome_.iterations = paths.moves;
    outcome_.effective_snapshots = 1;
    outcome_.doppler = doppler_of(cells_[i], chosen_[i] - i * folds_);
    list_targets(paths);
    list_channels(signatures_[chosen_[i]]);
    judge(paths, i);
    return outcome_;
  }

  void signals(const Input& z, bool unchanged, std::complex<double>* out) noexcept override {
    const Index count = outcome_.block_count;
    if (unchanged) {
      for (Index i = 0; i < count; ++i) out[i] = blocks_[i].complex_amplitude;
      return;
    }
    if (lists_bounce_) {
      write_shared_signals(z, out);
      return;
    }
    const Paths& paths = solver_[chosen_[last_]];
    std::complex<double>* values = &values_[most_ * sensors_];
    Signature signature = signatures_[chosen_[last_]];
    signature.values = values;
    for (Index t = 0; t < z.snapshots; ++t) {
      reader_.read(z, t, values);
      reader_.undo_doppler(values, outcome_.doppler, values);
      for (Index k = 0; k < paths.count; ++k) refitted_[k] = paths[k];
      PathFit fit{refitted_.data(), paths.count};
      solver_.fit_amplitudes(signature, fit);
      for (Index i = 0; i < count; ++i) {
        Path path = paths[order_[i]];
        path.amplitude = refitted_[order_[i]].amplitude;
        Block block;
        describe_path(block, path, paths.variance, plan_);
        out[i * z.snapshots + t] = block.complex_amplitude;
      }
    }
  }

 private:
  struct Cell {
    CellReader::Traits traits;
    double doppler = 0;
    bool fold_rivalled = false;
  };

  /// The given one, and then one cycle less, one more, two less and so on.
  static double doppler_of(const Cell& cell, Index fold) {
    const Index cycles = (fold + 1) / 2;
    return cell.doppler + static_cast<double>(fold % 2 == 0 ? cycles : -cycles);
  }

  /// The paths of a two-bounce return rise and fall together, with the cell as a whole.
  void write_shared_signals(const Input& z, std::complex<double>* out) {
    ComplexColumn snapshot(&values_[most_ * sensors_], sensors_);
    const ComplexColumn cell(&values_[chosen_[last_] * sensors_], sensors_);
    const double scale = solver_.search(chosen_[last_]).data.scale;
    snapshot = scale * cell;
    const double energy = snapshot.squaredNorm();
    for (Index t = 0; t < z.snapshots; ++t) {
      reader_.read(z, t, snapshot.data());
      reader_.undo_doppler(snapshot.data(), outcome_.doppler, snapshot.data());
      snapshot *= scale;
      const Complex ratio = scale * cell.dot(snapshot) / energy;
      for (Index i = 0; i < outcome_.block_count; ++i)
        out[i * z.snapshots + t] = ratio * blocks_[i].complex_amplitude;
    }
  }

  void choose_fold(Index i) {
    Index& best = chosen_[i] = i * folds_;
    double next = kInfinity;
    for (Index other = best + 1; other < (i + 1) * folds_; ++other) {
      next = std::min(next, std::max(solver_[other].cost, solver_[best].cost));
      if (solver_[other].cost < solver_[best].cost - tuning::kTie) best = other;
    }
    cells_[i].fold_rivalled =
        solver_[best].count > 0 && next < solver_[best].cost + tuning::kRivalNats;
  }

  void flag(Flag which, bool raised) {
    outcome_.flags |= raised ? static_cast<unsigned>(which) : 0U;
  }

  /// Those in the region, in ascending azimuth.
  void list_targets(const Paths& paths) {
    Index count = 0;
    for (Index k = 0; k < paths.count; ++k) {
      if (!paths[k].inside) continue;
      flag(Flag::ambiguous, describe_path(blocks_[count], paths[k], paths.variance, plan_));
      order_[count++] = k;
    }
    if (phases_ && !lists_bounce_) fix_phases(*phases_, paths, count);
    for (Index next = 1; next < count; ++next) {
      for (Index i = next; i > 0 && blocks_[i].doa_deg < blocks_[i - 1].doa_deg; --i) {
        std::swap(blocks_[i], blocks_[i - 1]);
        std::swap(order_[i], order_[i - 1]);
      }
    }
    for (Index i = 0; i < count && !lists_bounce_; ++i) blocks_[i].group = static_cast<int>(i);
    for (Index i = 0; i < count && lists_bounce_; ++i) {
      blocks_[i].noncircular = false;  // The angle of an amplitude has no error bar here.
      blocks_[i].phase_std_rad = kNaN;
    }
    outcome_.blocks = blocks_.data();
    outcome_.block_count = count;
  }

  void fix_phases(PhaseMatch& match, const Paths& paths, Index count) {
    match.match(count, [&](Index i) { return blocks_[i]; });
    const bool contradicted = match.is_contradicted();
    flag(Flag::phase_mismatch, contradicted);
    for (Index i = 0; i < count && !contradicted; ++i) {
      if (std::isnan(match[i])) continue;
      // Half a turn away, the phase holds again at another direction.
      flag(Flag::ambiguous, tuning::kChanceDeviations * blocks_[i].phase_std_rad > kPi / 2);
      describe_path(blocks_[i], with_phase(paths[order_[i]], match[i], plan_), paths.variance,
                    plan_);
      blocks_[i].phase_std_rad = 0;
    }
  }

  void list_channels(const Signature& signature) {
    if (signature.weights == nullptr && !plan_.background) return;
    outcome_.dead_channels = dead_.data();
    outcome_.channel_noise = channel_noise_.data();
    for (Index m = 0; m < sensors_; ++m) {
      const bool dead = signature.weights != nullptr && signature.weights[m] == 0;
      const double share = plan_.background ? *(plan_.background->shares.data() + m) : 1;
      if (dead) dead_[outcome_.dead_count++] = static_cast<int>(m);
      channel_noise_[m] = dead ? kNaN : share * outcome_.noise_power;
    }
  }

  void judge(const Paths& paths, Index i) {
    const Cell& cell = cells_[i];
    flag(Flag::not_converged, !paths.converged);
    flag(Flag::poor_fit, !paths.at_noise);
    flag(Flag::weak_source, paths.forced);
    flag(Flag::ambiguous, paths.rivalled || (cell.fold_rivalled && !lists_bounce_));
    flag(Flag::dead_channel, outcome_.dead_count > 0);
    flag(Flag::real_valued, cell.traits.real && cell.traits.zeros < sensors_);
    flag(Flag::source_limit, paths.full && plan_.asked == 0);
    flag(Flag::undecidable, paths.undecidable);
    flag(Flag::doubtful_count, plan_.asked == 0 && (paths.marginal || paths.undecidable ||
                                                    paths.full || paths.cancelling));
    flag(Flag::other_elevation, lifted_ && !lists_bounce_ && lifted_->finds_another(i));
    flag(Flag::outside_region, paths.inside < paths.count);
    outcome_.sound =
        paths.within_tolerance && !paths.cancelling && (paths.inside > 0 || paths.count == 0);
  }

  const Plan& plan_;
  Index sensors_;
  Index folds_;  // The Dopplers that are tried.
  Index most_;   // Signatures.
  Watch watch_;
  CellReader reader_;
  PathSolver solver_;
  std::optional<LiftedFits> lifted_;
  std::optional<Bounces> bounces_;
  std::optional<PhaseMatch> phases_;
  Buffer<std::complex<double>> values_;
  Buffer<double> weights_;
  Buffer<Signature> signatures_;
  Buffer<Cell> cells_;
  Buffer<Index> chosen_;  // Each cell's best signature.
  Index last_ = 0;        // The cell of the outcome.
  bool lists_bounce_ = false;
  Outcome outcome_;
  Buffer<Block> blocks_;
  Buffer<Index> order_;  // Each block's path.
  Buffer<Path> refitted_;
  Buffer<int> dead_;
  Buffer<double> channel_noise_;
};

}  // namespace

// NOLINTNEXTLINE(misc-use-internal-linkage): api/dispatch.cpp declares it, for each namespace.
CellEngine* new_cell_engine(const Plan& plan) { return new CellSolver(plan); }

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
