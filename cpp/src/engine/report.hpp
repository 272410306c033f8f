#pragma once

#include <complex>

#include "../engine.hpp"
#include "misfit.hpp"
#include "scoring.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Turns what a search found into the caller's terms, and keeps the filter that gives the signals.
class Report {
 public:
  Report(const Plan& plan, const Moments& moments)
      : plan_(plan),
        moments_(moments),
        blocks_(plan.most_blocks),
        order_(plan.most_blocks),
        filter_(moments.size, 2 * plan.most_blocks),
        filter_transposed_(2 * plan.most_blocks, moments.size),
        means_(2 * plan.most_blocks, kTile),
        mixing_(2 * std::max(plan.most_sources, Index{1}), 2 * plan.most_blocks) {}

  Outcome outcome;

  void start(Status status) {
    outcome = {};
    outcome.status = status;
    outcome.blocks = blocks_.data();
    outcome.dead_channels = moments_.dead.data();
    outcome.dead_count = status == Status::ok ? moments_.dead_count : 0;
    snapshots_ = moments_.snapshots;
    flag(Flag::dead_channel, outcome.dead_count > 0);
    flag(Flag::real_valued, status == Status::ok && moments_.real_valued);
  }

  [[nodiscard]] double snapshots() const { return snapshots_; }
  void flag(Flag which, bool raised) {
    outcome.flags |= raised ? static_cast<unsigned>(which) : 0U;
  }
  void set_noise(double noise) { outcome.noise_power = 2 * noise * moments_.unit; }

  /// The refined method's components inside the region. The posterior is at most a small step away.
  void add_model(const Model& model, Posterior& posterior, Scoring& scoring, const Misfit& misfit) {
    if (misfit.significant && misfit.signal > 0)
      outcome.model_error = misfit.excess / misfit.signal;
    Index count = 0;
    for (Index k = 0; k < model.count() && count < plan_.most_blocks; ++k) {
      if (!model[k].inside || (plan_.wanted > 0 && count == plan_.wanted)) continue;
      order_[count] = {describe(model, k, posterior, scoring, misfit), k};
      ++count;
    }
    insertion_sort(order_.data(), count, [](const Entry& a, const Entry& b) {
      return a.placed.block.doa_deg < b.placed.block.doa_deg;
    });
    for (Index i = 0; i < count; ++i) {
      const auto& [placed, k] = order_[i];
      const Columns& columns = posterior.columns[k];
      blocks_[i] = placed.block;
      for (Index f = 0; f < posterior.active; ++f) {
        const double minor = model[k].rank_two() ? posterior.sigma(f, columns.v) : 0;
        const Vec2 weight = turned(placed.axis, {posterior.sigma(f, columns.u), minor});
        mixing_(f, 2 * i) = weight.x;
        mixing_(f, 2 * i + 1) = weight.y;
      }
    }
    multiply(filter_, posterior.basis, plain(mixing_), moments_.size, posterior.active, 2 * count);
    outcome.block_count = count;
  }

  /// One of the paper's blocks, with the two columns of its filter. `turns` is `Bearing::turns`.
  void add_block(Block block, Vec2 axis, double turns, View filter) {
    const Vec2 to_origin{std::cos(kTurn * turns), -std::sin(kTurn * turns)};
    const Index i = outcome.block_count++;
    set_axis(block, turned(axis, to_origin));
    blocks_[i] = block;
    for (Index lane = 0; lane < moments_.size; ++lane) {
      const Vec2 weight = turned({filter(lane, 0), filter(lane, 1)}, to_origin);
      filter_(lane, 2 * i) = weight.x;
      filter_(lane, 2 * i + 1) = weight.y;
    }
  }

  /// The paper's spectrum: the mean of |x₁| + |x₂| over each block's posterior mean.
  void measure_amplitudes(const Input& z) const {
    for (Index i = 0; i < outcome.block_count; ++i) blocks_[i].amplitude = 0;
    const double weight = 2 / (static_cast<double>(z.snapshots) * moments_.prescale());
    for_each_mean(z, true, [&](Index i, Index /*snapshot*/, Vec2 mean) {
      blocks_[i].amplitude += weight * std::sqrt(norm2(mean));
    });
  }

  void signals(const Input& z, bool unchanged, std::complex<double>* out) const {
    const double weight = 1 / moments_.prescale();
    for_each_mean(z, unchanged, [&](Index i, Index t, Vec2 mean) {
      out[i * z.snapshots + t] = {weight * mean.x, weight * mean.y};
    });
  }

 private:
  struct Placed {
    Block block;
    Vec2 axis;  // At the origin, with its sign.
  };
  struct Entry {
    Placed placed;
    Index component;
  };

  // The sign that puts the phase, which is minus the axis's angle, in (-π/2, π/2].
  static void set_axis(Block& block, Vec2 axis) {
    const double sign = axis.x < 0 || (axis.x == 0 && axis.y > 0) ? -1 : 1;
    block.axis = {sign * axis.x, sign * axis.y};
  }

  Placed describe(const Model& model, Index k, Posterior& posterior, Scoring& scoring,
                  const Misfit& misfit) {
    const Component& c = model[k];
    const Columns& columns = posterior.columns[k];
    // Array error is the same in every snapshot, so it does not average away as noise does. The
    // factor 2 allows for all of it being in phase, which is the part that moves a direction.
    const double error_energy =
        outcome.model_error * c.power() * posterior.products(columns.u, columns.u);
    const double spread = std::max(1.0, misfit.freedom / static_cast<double>(posterior.active));
    const double inflation = 1 + 2 * snapshots_ * error_energy / (spread * posterior.noise);
    const auto deviation = [&](const std::array<double, 2>& slope, double turning) {
      return std::sqrt(inflation * scoring.variance(model, k, slope, turning));
    };
    const double chart_deviation = deviation({1, 0}, 0);
    const Bearing bearing = plan_.region.bearing(c.point, std::min(chart_deviation, 1.0));
    flag(Flag::ambiguous, bearing.ambiguous);

    Block block;
    block.doa_deg = bearing.azimuth_deg;
    block.elevation_deg = bearing.elevation_deg;
    const bool curve = posterior.dimensions == 1;
    block.doa_std_deg = curve ? std::abs(bearing.azimuth_slope[0]) * chart_deviation
                              : deviation(bearing.azimuth_slope, 0);
    block.elevation_std_deg = curve ? 0 : deviation(bearing.elevation_slope, 0);
    block.noncircular = !c.rank_two() || has_phase(posterior.level(columns.u),
                                                   posterior.level(columns.v), moments_.snapshots);
    block.phase_std_rad =
        block.noncircular
            ? deviation({kTurn * bearing.turns_slope[0], kTurn * bearing.turns_slope[1]}, -1)
            : kNaN;
    double minor = c.prior.minor;
    if (!c.rank_two() && posterior.minor_level(k) > 1 && posterior.s(columns.v, columns.v) > 0) {
      // Too little to be worth a place in the model, but it is what was measured.
      minor = std::min((posterior.minor_level(k) - 1) / posterior.s(columns.v, columns.v),
                       c.prior.major);
    }
    block.major_power = c.prior.major * moments_.unit;
    block.minor_power = minor * moments_.unit;
    const auto [sine, cosine] = sine_cosine(splat(-bearing.turns));
    const Vec2 axis =
        turned(c.prior.axis, {packet::pfirst(cosine.value), packet::pfirst(sine.value)});
    set_axis(block, axis);
    return {block, axis};
  }

  template <class Use>
  void for_each_mean(const Input& z, bool unchanged, Use use) const {
    const Index rows = 2 * outcome.block_count;
    const View means = means_;
    transpose(filter_transposed_, filter_, moments_.size, rows);
    moments_.for_each_tile(z, unchanged, [&](View tile, Index first, Index count) {
      multiply(means, filter_transposed_, plain(tile), rows, moments_.size, count);
      for (Index i = 0; 2 * i < rows; ++i) {
        for (Index t = 0; t < count; ++t) use(i, first + t, {means(2 * i, t), means(2 * i + 1, t)});
      }
    });
  }

  const Plan& plan_;
  const Moments& moments_;
  Buffer<Block> blocks_;
  Buffer<Entry> order_;
  Matrix filter_;  // Two columns for each block, which give (Re s, Im s) from a snapshot.
  Matrix filter_transposed_;
  Matrix means_;
  Matrix mixing_;
  double snapshots_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
