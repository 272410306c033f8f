#pragma once

#include <complex>

#include "engine/engine.hpp"
#include "engine/judge/error_bars.hpp"
#include "engine/search/paper.hpp"
#include "engine/search/refined.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Turns what a search found into the caller's terms, and keeps the filter that gives the signals.
class Report {
 public:
  explicit Report(const Plan& plan)
      : plan_(plan),
        blocks_(plan.most_blocks),
        dead_(plan.manifold.sensors),
        channel_noise_(plan.manifold.sensors),
        order_(plan.most_blocks),
        filter_(2 * plan.manifold.sensors, 2 * plan.most_blocks),
        filter_transposed_(filter_.cols(), filter_.rows()),
        means_(filter_.cols(), kTile),
        mixing_(2 * plan.most_sources, filter_.cols()) {}

  Outcome outcome;

  void start(Status status) {
    outcome = {};
    outcome.status = status;
    outcome.blocks = blocks_.data();
    outcome.dead_channels = dead_.data();
  }

  void flag(Flag which, bool raised) {
    outcome.flags |= raised ? static_cast<unsigned>(which) : 0U;
  }

  /// What was found of the receiver. Call it last, since it needs the noise power.
  void add_receiver(const Moments& moments, const Whitener& whitener, const Evidence& evidence) {
    outcome.effective_snapshots = evidence.snapshots;
    flag(Flag::dead_channel, whitener.dead_count() > 0);
    flag(Flag::real_valued, moments.is_real());
    if (!whitener.changes_steering()) return;
    outcome.channel_noise = channel_noise_.data();
    for (Index m = 0; m < whitener.sensors(); ++m) {
      const bool dead = whitener.is_dead(m);
      if (dead) dead_[outcome.dead_count++] = static_cast<int>(m);
      channel_noise_[m] = dead ? kNaN : outcome.noise_power * whitener.noise_share(m);
      outcome.iq_image = std::max(outcome.iq_image, whitener.image_share(m));
    }
  }

  /// The refined method's components inside the region.
  void add(const Answer& answer, const Evidence& evidence) {
    const Posterior& p = *answer.posterior;
    const Index count = list_sources(answer);
    View mixing = mixing_.topLeftCorner(p.active(), 2 * count);
    for (Index i = 0; i < count; ++i) {
      const auto& [block, axis, k] = order_[i];
      const Columns& columns = p.columns(k);
      blocks_[i] = block;
      for (Index f = 0; f < p.active(); ++f) {
        const double minor = (*answer.model)[k].rank_two() ? p.sigma()(f, columns.v) : 0;
        const Vec2 weight = turned(axis, {p.sigma()(f, columns.u), minor});
        mixing(f, 2 * i) = weight.x;
        mixing(f, 2 * i + 1) = weight.y;
      }
    }
    multiply(filter_.leftCols(2 * count), p.f(), mixing);
    keep_filter(count, evidence);
    outcome.noise_power = 2 * answer.noise * evidence.unit;
    outcome.model_error = answer.misfit.share();
    outcome.iterations = answer.moves;
    flag(Flag::not_converged, !answer.converged);
    flag(Flag::poor_fit, !answer.fits);
    flag(Flag::weak_source, answer.unsupported);
    // Past this rank, other sets of sources give a uniform line the same covariance.
    const double spare = evidence.live - static_cast<double>(p.active());
    flag(Flag::ambiguous, plan_.manifold.uniform && spare < 2);
  }

  /// All of the paper's active blocks, in the order of the grid.
  void add(const GridPosterior& p, PaperSearch::Progress progress) {
    for (Index slot = 0; slot < p.active(); ++slot) order_[slot] = describe(p, slot);
    sort_by_azimuth(p.active());
    for (Index i = 0; i < p.active(); ++i) {
      const auto& [block, to_origin, slot] = order_[i];
      const Eigen::Matrix2d turn{{to_origin.x, to_origin.y}, {-to_origin.y, to_origin.x}};
      blocks_[i] = block;
      multiply(filter_.middleCols(2 * i, 2), p.filter().middleCols(2 * slot, 2), turn);
    }
    keep_filter(p.active(), p.evidence());
    outcome.noise_power = 2 * p.noise() * p.evidence().unit;
    outcome.iterations = progress.moves;
    flag(Flag::not_converged, !progress.converged);
  }

  /// The paper's spectrum: the mean of |x₁| + |x₂| over each block's posterior mean.
  void measure_amplitudes(const Input& z, Tiles& tiles) {
    for (Index i = 0; i < outcome.block_count; ++i) blocks_[i].amplitude = 0;
    const double weight = 2 / (static_cast<double>(z.snapshots) * tiles.scale());
    for_each_mean(z, tiles, [&](Index i, Index /*snapshot*/, Vec2 mean) {
      blocks_[i].amplitude += weight * std::sqrt(norm2(mean));
    });
  }

  void write_signals(const Input& z, Tiles& tiles, std::complex<double>* out) {
    const double weight = 1 / tiles.scale();
    for_each_mean(z, tiles, [&](Index i, Index t, Vec2 mean) {
      out[i * z.snapshots + t] = {weight * mean.x, weight * mean.y};
    });
  }

 private:
  struct Entry {
    Block block;
    Vec2 turn;    // What takes the columns' waveforms to the signal at the origin.
    Index place;  // In the model.
  };

  // The sign that puts the phase, which is minus the axis's angle, in (-π/2, π/2].
  static void set_axis(Block& block, Vec2 axis) {
    const double sign = axis.x < 0 || (axis.x == 0 && axis.y > 0) ? -1 : 1;
    block.axis = {sign * axis.x, sign * axis.y};
  }

  /// exp(-j 2π turns), for `Bearing::turns`.
  static Vec2 to_origin(double turns) {
    const auto [sine, cosine] = sine_cosine(Lanes::Constant(-turns));
    return {cosine[0], sine[0]};
  }

  void sort_by_azimuth(Index count) {
    insertion_sort(order_.data(), count, [](const Entry& a, const Entry& b) {
      return a.block.doa_deg < b.block.doa_deg;
    });
  }

  Index list_sources(const Answer& answer) {
    const Index most = plan_.asked > 0 ? plan_.asked : plan_.most_blocks;
    Index count = 0;
    for (Index k = 0; k < answer.model->count() && count < most; ++k) {
      if ((*answer.model)[k].inside) order_[count++] = describe(answer, k);
    }
    sort_by_azimuth(count);
    return count;
  }

  Entry describe(const Answer& answer, Index k) {
    const Posterior& p = *answer.posterior;
    const Component& c = (*answer.model)[k];
    const ErrorBars bars =
        error_bars(*answer.model, k, p, *answer.scoring, answer.misfit, plan_.region);
    flag(Flag::ambiguous, bars.bearing.ambiguous);
    Entry entry{{}, turned(c.prior.axis, to_origin(bars.bearing.turns)), k};
    Block& block = entry.block;
    block.doa_deg = bars.bearing.azimuth_deg;
    block.elevation_deg = bars.bearing.elevation_deg;
    block.doa_std_deg = bars.azimuth_deg;
    block.elevation_std_deg = bars.elevation_deg;
    block.phase_std_rad = bars.phase_rad;
    block.noncircular = bars.has_phase;
    block.major_power = c.prior.major * p.evidence().unit;
    // A second power too small for a place in the model is still what was measured.
    const double minor = c.rank_two() ? c.prior.minor : std::min(p.minor_power(k), c.prior.major);
    block.minor_power = minor * p.evidence().unit;
    set_axis(block, entry.turn);
    return entry;
  }

  [[nodiscard]] Entry describe(const GridPosterior& p, Index slot) const {
    const Grid& grid = plan_.paper->grid;
    const Index point = p.points()[slot];
    const double unit = p.evidence().unit;
    const Ellipse prior = ellipse_of(p.priors()[slot]);
    const Sym2 moment = p.mean_moment(slot);
    Entry entry{{}, to_origin(grid.turns[point]), slot};
    Block& block = entry.block;
    block.doa_deg = grid.azimuths_deg[point];
    block.elevation_deg = plan_.options.elevation_deg.low;
    block.major_power = prior.major * unit;
    block.minor_power = std::max(prior.minor, 0.0) * unit;
    block.noncircular = shows_phase(p, point);
    // The RMS stands in for the mean modulus until there are snapshots to measure that on.
    block.amplitude = 2 * std::sqrt(std::max(trace(moment), 0.0) * unit);
    block.doa_std_deg = block.elevation_std_deg = block.phase_std_rad = kNaN;
    // The major axis of the moment is half the angle of the sum of squares.
    set_axis(block, turned(ellipse_of(moment).axis, entry.turn));
    return entry;
  }

  /// Neighbours on the paper's grid share a source, so its shape is that of their sum.
  [[nodiscard]] bool shows_phase(const GridPosterior& p, Index point) const {
    const Grid& grid = plan_.paper->grid;
    Sym2 total;
    for (Index other = 0; other < p.active(); ++other) {
      const double gap =
          plan_.manifold.separation(grid.points[p.points()[other]], grid.points[point]);
      if (gap < tuning::kSameSource) total = total + p.priors()[other];
    }
    const Ellipse e = ellipse_of((p.empty_table()(point, 0) / p.noise()) * total);
    return has_phase(1 + e.major, 1 + e.minor, p.evidence().snapshots);
  }

  void keep_filter(Index count, const Evidence& evidence) {
    evidence.whitener->pull_back_to_data(filter_.leftCols(2 * count));
    outcome.block_count = count;
  }

  template <class Use>
  void for_each_mean(const Input& z, Tiles& tiles, Use use) {
    const Index count = outcome.block_count;
    const View filter = filter_transposed_.topRows(2 * count);
    transpose(filter, filter_.leftCols(2 * count));
    tiles.for_each(z, [&](const ConstView& tile, Index first) {
      const View means = means_.topLeftCorner(2 * count, tile.cols());
      multiply(means, filter, tile);
      for (Index i = 0; i < count; ++i) {
        for (Index t = 0; t < tile.cols(); ++t) {
          use(i, first + t, {means(2 * i, t), means(2 * i + 1, t)});
        }
      }
    });
  }

  const Plan& plan_;
  Buffer<Block> blocks_;
  Buffer<int> dead_;
  Buffer<double> channel_noise_;
  Buffer<Entry> order_;
  Matrix filter_;  // Two columns for each block, which give (Re s, Im s) from a snapshot.
  Matrix filter_transposed_;
  Matrix means_;
  Matrix mixing_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
