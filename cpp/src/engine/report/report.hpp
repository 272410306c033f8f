#pragma once

#include <complex>

#include "engine/interface.hpp"
#include "engine/search/paper.hpp"
#include "engine/symbols/alphabet.hpp"
#include "engine/waveforms/carrier_meter.hpp"
#include "engine/waveforms/transmitters.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Turns what a search found into the caller's terms, and keeps the filter that gives the signals.
class Report {
 public:
  Report(const Plan& plan, Watch& watch)
      : plan_(plan),
        rows_(plan.manifold.sensors, watch),
        blocks_(plan.most_blocks),
        dead_(plan.manifold.sensors),
        channel_noise_(plan.manifold.sensors),
        order_(plan.most_blocks),
        places_(plan.most_blocks),
        filter_(2 * plan.manifold.sensors, 2 * plan.most_blocks),
        filter_transposed_(filter_.cols(), filter_.rows()),
        means_(filter_.cols(), kTile),
        mixing_(2 * plan.most_sources, filter_.cols()) {}

  Outcome outcome;

  void start(Status status) {
    outcome = kBlank<Outcome>;
    carriers_ = nullptr;
    found_ = nullptr;
    alphabet_ = nullptr;
    outcome.status = status;
    outcome.blocks = blocks_.data();
    outcome.dead_channels = dead_.data();
  }

  void flag(Flag which, bool raised) {
    outcome.flags |= raised ? static_cast<unsigned>(which) : 0U;
  }

  /// How many sources the caller is to get, if so many were found.
  [[nodiscard]] Index listed(Index found) const {
    if (plan_.asked > 0) return plan_.asked;
    return plan_.most_found > 0 ? std::min(found, plan_.most_found) : found;
  }

  /// What was found of the receiver. Call it last, since it needs the noise power.
  void add_receiver(const Moments& moments, const Whitener& whitener,
                    const WhitenedFrame& whitened) {
    outcome.effective_snapshots = whitened.snapshots;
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

  /// The refined method's components inside the region. `length` is the frame's, or zero.
  void add(const Answer& answer, const WhitenedFrame& whitened, Index length) {
    const Posterior& p = *answer.posterior;
    const Index count = list_sources(answer, length);
    View mixing = mixing_.topLeftCorner(p.active(), 2 * count);
    for (Index i = 0; i < count; ++i) {
      const Index k = order_[i].place;
      const Columns& columns = p.columns(k);
      blocks_[i] = order_[i].block;
      flag(Flag::ambiguous, order_[i].ambiguous);
      for (Index f = 0; f < p.active(); ++f) {
        const double minor = (*answer.model)[k].rank_two() ? answer.sigma(f, columns.v) : 0;
        const Vec2 weight = turned(order_[i].turn, {answer.sigma(f, columns.u), minor});
        mixing(f, 2 * i) = weight.x;
        mixing(f, 2 * i + 1) = weight.y;
      }
    }
    multiply(filter_.leftCols(2 * count), p.f(), mixing);
    for (Index i = 0; i < count && answer.carriers != nullptr; ++i) {
      const Columns& columns = p.columns(order_[i].place);
      filter_.col(2 * i) = p.blocks().col(columns.u);
      filter_.col(2 * i + 1) = p.blocks().col(columns.v);
    }
    keep_filter(count, whitened);
    number_groups(count);
    carriers_ = answer.carriers;
    outcome.noise_power = 2 * answer.noise * whitened.unit;
    outcome.model_error = answer.misfit.share();
    flag(Flag::not_converged, !answer.converged);
    flag(Flag::poor_fit, !answer.fits);
    flag(Flag::weak_source, answer.unsupported);
    // Past this rank, other sets of sources give a uniform line the same covariance.
    const double spare = whitened.live - static_cast<double>(p.active());
    flag(Flag::ambiguous, answer.rivalled || (plan_.manifold.uniform && spare < 2));
  }

  /// The second stage's paths. Where they must be fewer, echoes go first.
  void add(const Transmitters& found, const WhitenedFrame& whitened) {
    const Transmitters::Verdicts& verdicts = found.verdicts();
    const Index count = outcome.block_count = std::min(listed(found.count()), plan_.most_blocks);
    for (Index i = 0; i < count; ++i) order_[i] = found[i];
    sort_by_azimuth(count);
    for (Index i = 0; i < count; ++i) {
      blocks_[i] = order_[i].block;
      flag(Flag::ambiguous, order_[i].ambiguous);
      found.write_filter(filter_.middleCols(2 * i, 2), order_[i]);
    }
    number_groups(count);
    const double given = 2 * whitened.given_noise;
    const bool too_noisy = is_noise_too_low(whitened, found.noise(), 2);
    const bool cut = count < found.count();
    outcome.noise_power = (given > 0 ? given : found.noise()) * whitened.unit;
    outcome.model_error = verdicts.model_error;
    outcome.sound = verdicts.sound && !too_noisy;
    flag(Flag::not_converged, !verdicts.converged);
    flag(Flag::poor_fit, !verdicts.at_noise || too_noisy || cut);
    flag(Flag::ambiguous, verdicts.rivalled);
    if (plan_.asked > 0) return;
    flag(Flag::source_limit, cut || verdicts.full);
    flag(Flag::doubtful_count, cut || verdicts.full || verdicts.marginal);
  }

  [[nodiscard]] const Description* listed_sources() const { return order_.data(); }

  /// Replaces those by their fit with the alphabet. Where they must be fewer, the last go.
  void add(Alphabet& alphabet, const Alphabet::Result& found) {
    const Index count = outcome.block_count =
        std::min({listed(found.count), found.count, plan_.most_blocks});
    for (Index i = 0; i < count; ++i) order_[i] = found.sources[i];
    sort_by_azimuth(count);
    for (Index i = 0; i < count; ++i) {
      blocks_[i] = order_[i].block;
      flag(Flag::ambiguous, order_[i].ambiguous);
    }
    number_groups(count);
    alphabet_ = &alphabet;
    // The Gaussian model may have taken a pair for one source, and judged all else by that.
    if (found.supported) outcome.flags &= ~static_cast<unsigned>(Flag::weak_source);
    outcome.flags &= ~static_cast<unsigned>(Flag::phase_mismatch);
    flag(Flag::phase_mismatch, found.phases_contradicted);
    flag(Flag::doubtful_count, plan_.asked == 0 && found.doubtful);
  }

  /// Gives each source of rank two the carrier that its signal shows, or, if carriers were fitted,
  /// the walk of its phase.
  void measure_carriers(CarrierMeter& meter, const Frame& frame, double snapshots) {
    const Index count = outcome.block_count;
    if (carriers_ == nullptr) meter.measure(order_.data(), count, filter_, frame, snapshots);
    for (Index i = 0; i < count; ++i) {
      Carrier& carrier = order_[i].block.carrier;
      if (order_[i].wanders)
        meter.add_walk(carrier, filter_.middleCols(2 * i, 2), frame, snapshots);
      blocks_[i].carrier = carrier;
    }
  }

  /// A fast path's sources, which must last until `aim`.
  void add(const Found& found, Index length) {
    NCBSBL_ENGINE::describe(order_.data(), found, plan_, length);
    sort_by_azimuth(found.count);
    for (Index i = 0; i < found.count; ++i) {
      blocks_[i] = order_[i].block;
      blocks_[i].group = static_cast<int>(i);
      flag(Flag::ambiguous, order_[i].ambiguous);
    }
    found_ = &found;
    outcome.block_count = found.count;
    outcome.noise_power = 2 * found.noise * found.unit;
    outcome.iterations = static_cast<int>(found.count);
    outcome.effective_snapshots = found.snapshots;
  }

  /// A fast path's signals from its beams Fᵀy. False, with none written, unless those are all of
  /// them.
  bool write_signals_from(const ConstView& beams, const Input& z, const Tiles& tiles,
                          std::complex<double>* out) const {
    if (found_ == nullptr || beams.rows() != z.snapshots || beams.cols() != found_->count)
      return false;
    auto* parts = reinterpret_cast<double*>(out);
    for (Index i = 0; i < found_->count; ++i) {
      const auto& sigma = found_->sigma[order_[i].place];
      const Eigen::Array2d turn = Eigen::Array2d::Map(&order_[i].turn.x) / tiles.scale();
      for (Index t = 0; t < z.snapshots; t += kLanes) {
        Pack mean = splat(0);
        for (Index f = 0; f < found_->count; ++f) mean += sigma[f] * lanes(beams, t, f);
        const Index count = std::min(kLanes, z.snapshots - t);
        NCBSBL_UNROLL
        for (Index lane = 0; lane < kLanes; ++lane) {
          if (lane < count) Eigen::Array2d::Map(parts + 2 * lane) = mean[lane] * turn;
        }
        parts += 2 * count;
      }
    }
    return true;
  }

  /// Makes a fast path's filter, which only callers who ask for the signals pay for.
  void aim(const Whitener& whitener) {
    if (found_ == nullptr) return;
    const Index count = found_->count;
    View mixing = mixing_.topLeftCorner(count, 2 * count);
    for (Index i = 0; i < count; ++i) {
      const auto& sigma = found_->sigma[order_[i].place];
      for (Index f = 0; f < count; ++f) {
        mixing(f, 2 * i) = order_[i].turn.x * sigma[f];
        mixing(f, 2 * i + 1) = order_[i].turn.y * sigma[f];
      }
    }
    const View filter = filter_.leftCols(2 * count);
    multiply(filter, found_->basis->leftCols(count), mixing);
    whitener.pull_back_to_data(filter);
    found_ = nullptr;
  }

  /// All of the paper's active blocks, in the order of the grid.
  void add(const GridPosterior& p, PaperSearch::Progress progress) {
    for (Index slot = 0; slot < p.active(); ++slot) order_[slot] = describe(p, slot);
    sort_by_azimuth(p.active());
    for (Index i = 0; i < p.active(); ++i) {
      const Vec2 to_origin = order_[i].turn;
      const Index slot = order_[i].place;
      const Mat2 turn = rotation({to_origin.x, -to_origin.y});
      blocks_[i] = order_[i].block;
      blocks_[i].group = static_cast<int>(i);
      multiply(filter_.middleCols(2 * i, 2), p.filter().middleCols(2 * slot, 2), turn.view());
    }
    keep_filter(p.active(), p.whitened());
    outcome.noise_power = 2 * p.noise() * p.whitened().unit;
    outcome.iterations = progress.moves;
    flag(Flag::not_converged, !progress.converged);
  }

  /// The paper's spectrum: the mean of |x₁| + |x₂| over each block's posterior mean.
  void measure_amplitudes(const Input& z, Tiles& tiles) {
    for (Index i = 0; i < outcome.block_count; ++i) blocks_[i].amplitude = 0;
    const double weight = 2 / (static_cast<double>(z.snapshots) * tiles.scale());
    for_each_mean(z, 0, tiles, [&](Index i, Index /*snapshot*/, Vec2 mean) {
      blocks_[i].amplitude += weight * std::sqrt(norm2(mean));
    });
  }

  void write_signals(const Input& z, Tiles& tiles, std::complex<double>* out) {
    if (alphabet_ != nullptr)
      return alphabet_->write_signals(z, order_.data(), outcome.block_count, out);
    const double weight = 1 / tiles.scale();
    const Index first = carriers_ == nullptr ? Rows::readable(z, tiles) : 0;
    if (first > 0) rows_.write_signals(out, filter_.leftCols(2 * outcome.block_count), z, first);
    for_each_mean(z, first, tiles, [&](Index i, Index t, Vec2 mean) {
      out[i * z.snapshots + t] = {weight * mean.x, weight * mean.y};
    });
  }

 private:
  void sort_by_azimuth(Index count) {
    insertion_sort(order_.data(), count, [](const Description& a, const Description& b) {
      return a.block.doa_deg < b.block.doa_deg;
    });
  }

  Index list_sources(const Answer& answer, Index length) {
    const Describer describer(answer, plan_, length);
    const Index most = plan_.asked > 0 ? plan_.asked : plan_.most_blocks;
    Index count = 0;
    for (Index k = 0; k < answer.model->count() && count < most; ++k) {
      if ((*answer.model)[k].inside) order_[count++] = describer.describe(k);
    }
    if (listed(count) < count) {
      insertion_sort(order_.data(), count, [](const Description& a, const Description& b) {
        return a.power() > b.power();
      });
      count = std::min(count, listed(count));
    }
    sort_by_azimuth(count);
    return count;
  }

  /// Numbers the groups from 0, in the order of the blocks.
  void number_groups(Index count) {
    int groups = 0;
    for (Index i = 0; i < count; ++i) {
      Index first = 0;
      while (order_[first].block.group != order_[i].block.group) ++first;
      blocks_[i].group = first < i ? blocks_[first].group : groups++;
    }
  }

  [[nodiscard]] Description describe(const GridPosterior& p, Index slot) const {
    const Grid& grid = plan_.paper->grid;
    const Index point = p.points()[slot];
    const double unit = p.whitened().unit;
    const Ellipse prior = ellipse_of(p.priors()[slot]);
    const Sym2 moment = p.mean_moment(slot);
    Description entry{{}, phasor(-grid.turns[point]), slot};
    Block& block = entry.block;
    block.doa_deg = grid.azimuths_deg[point];
    block.elevation_deg = plan_.options.elevation_deg.low;
    block.distance = plan_.manifold.distance(grid.points[point]);
    block.major_power = prior.major * unit;
    block.minor_power = std::max(prior.minor, 0.0) * unit;
    block.noncircular = shows_phase(p, point);
    // The RMS stands in for the mean modulus until there are snapshots to measure that on.
    block.amplitude = 2 * std::sqrt(std::max(trace(moment), 0.0) * unit);
    block.doa_std_deg = block.elevation_std_deg = block.phase_std_rad = block.distance_std = kNaN;
    // The major axis of the moment is half the angle of the sum of squares.
    block.axis = signed_axis(turned(ellipse_of(moment).axis, entry.turn));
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
    return has_phase(1 + e.major, 1 + e.minor, p.whitened().snapshots);
  }

  void keep_filter(Index count, const WhitenedFrame& whitened) {
    whitened.whitener->pull_back_to_data(filter_.leftCols(2 * count));
    outcome.block_count = count;
  }

  template <class Use>
  void for_each_mean(const Input& z, Index first, Tiles& tiles, Use use) {
    const Index count = outcome.block_count;
    if (carriers_ != nullptr) {
      for (Index i = 0; i < count; ++i) places_[i] = order_[i].place;
      carriers_->for_each_mean(z, places_, count, [&](Index i, Index t, Vec2 mean) {
        use(i, t, turned(order_[i].turn, mean));
      });
      return;
    }
    const View filter = filter_transposed_.topRows(2 * count);
    transpose(filter, filter_.leftCols(2 * count));
    tiles.for_each(z, {first, z.snapshots - first}, [&](const ConstView& tile, Index done) {
      const View means = means_.topLeftCorner(2 * count, tile.cols());
      multiply(means, filter, tile);
      for (Index i = 0; i < count; ++i) {
        for (Index t = 0; t < tile.cols(); ++t) {
          use(i, first + done + t, {means(2 * i, t), means(2 * i + 1, t)});
        }
      }
    });
  }

  const Plan& plan_;
  Rows rows_;
  const Found* found_ = nullptr;  // If set, the filter is yet to be made from this.
  Buffer<Block> blocks_;
  Buffer<int> dead_;
  Buffer<double> channel_noise_;
  Buffer<Description> order_;
  Buffer<Index> places_;
  Carriers* carriers_ = nullptr;  // If set, the signals come from here, and the filter has beams.
  Alphabet* alphabet_ = nullptr;  // If set, they come from here, and the filter is unused.
  Matrix filter_;  // Two columns for each block, which give (Re s, Im s) from a snapshot.
  Matrix filter_transposed_;
  Matrix means_;
  Matrix mixing_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
