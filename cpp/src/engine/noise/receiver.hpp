#pragma once

#include "engine/noise/channel_noise.hpp"
#include "engine/noise/channels.hpp"
#include "engine/noise/colour.hpp"
#include "engine/noise/false_sources.hpp"
#include "engine/noise/frequency_offset.hpp"
#include "engine/noise/impulses.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What a screening test of a fit's residual shows. Each may still turn out to be chance, or
/// another cause.
struct Symptoms {
  bool impulses = false;
  bool colour = false;
  bool uneven = false;

  [[nodiscard]] bool any() const { return impulses || colour || uneven; }
};

/// The model of the receiver, which turns a frame into a whitened covariance. It starts with white
/// Gaussian noise in sound channels, and is widened when the residual of a fit shows otherwise.
///
/// `z` is the frame, or null if only its covariance is known.
class Receiver {
 public:
  Receiver(const Plan& plan, Tiles& tiles, Moments& moments, Watch& watch)
      : plan_(plan),
        tiles_(tiles),
        moments_(moments),
        watch_(watch),
        offset_(plan.manifold.sensors),
        whitener_(plan, watch),
        covariance_(plan.manifold.sensors, 2 * std::max(plan.most_sources, plan.most_blocks),
                    watch),
        channels_(plan, moments, whitener_),
        failed_(plan.manifold.sensors),
        residual_(moments, plan.manifold.sensors, 2 * plan.most_sources),
        full_test_(plan.manifold.sensors),
        channel_noise_(plan.manifold.sensors, 2 * plan.most_sources, watch),
        constants_(plan.manifold.sensors, 2 * plan.most_sources),
        powers_(plan.manifold.sensors),
        sorted_(FullTest::kMost),
        sums_(2 * plan.most_sources, 2 * plan.most_sources + 3) {}

  /// Call when the moments are of a new frame. `doppler` is the caller's.
  void start(const Input* z, double doppler) {
    if (is_switched(plan_) && z != nullptr && z->snapshots > 1)
      doppler += offset_.measure(*z, moments_, tiles_, doppler);
    whitener_.reset(doppler);
    state_ = kBlank<State>;
    const Index stuck = channels_.list_stuck(z, failed_);
    for (Index i = 0; i < stuck; ++i) whitener_.drop(failed_[i]);
  }

  /// It lasts until the receiver is next revised.
  WhitenedFrame make() {
    if (!state_.is_whitened) plain_ = whiten_frame(moments_, whitener_, covariance_);
    state_.is_whitened = true;
    WhitenedFrame whitened = plain_;
    whitened.snapshots =
        std::max(1.0, whitened.snapshots * state_.weighting.kept / state_.inflation);
    if (plan_.background) {
      // Inverting a covariance uses up a snapshot for each dimension.
      const double others = plan_.background->snapshots / state_.inflation - whitened.live;
      whitened.dispersion = 1 + whitened.snapshots / std::max(others, 1.0);
      whitened.bias = 1 + whitened.live / std::max(others, 1.0);
    }
    return whitened;
  }

  [[nodiscard]] const Whitener& whitener() const { return whitener_; }
  [[nodiscard]] Index downweighted() const { return state_.weighting.downweighted; }
  /// Whether the noise is still correlated over the longest lag that the frame can show.
  [[nodiscard]] bool is_colour_unresolved() const { return state_.unresolved; }

  /// Whether it has been learned from a fit's residual.
  [[nodiscard]] bool has_channel_noise() const { return state_.noise_model != NoiseModel::white; }
  [[nodiscard]] bool has_uneven_channels() const { return channels_.is_uneven(); }

  Symptoms examine(const Input* z, const Fitted& p, Index sources) {
    Symptoms symptoms;
    if (!plan_.options.adapt) return symptoms;
    if (has_time(z)) {
      residual_.null(p, most_nulled(*z));
      screen(screening_, *z, tiles_, residual_, sums_);
      const Autocorrelation rho(screening_.runs, screening_.energy, p.whitened->size(), residual_,
                                2 * sources - p.active());
      symptoms.impulses = moments_.is_weighted() || may_have_impulses(*z, p);
      // An impulse in the screening test hides the colour.
      symptoms.colour = !is_colour_known(p) && (state_.inflation > 1 || moments_.is_weighted() ||
                                                rho.is_significant(screening_.lagged));
    }
    const Index most = ChannelNoiseTest::most_nulled(*p.whitened);
    if (most < 0 || whitener_.is_full() || p.whitened->snapshots < tuning::kLeastTestSnapshots ||
        moments_.is_real()) {
      return symptoms;
    }
    // So many sources leave too little to test, and they may be the noise itself.
    symptoms.uneven = p.active() > most || is_noise_stale(p.active());
    if (symptoms.uneven) return symptoms;
    if (!has_time(z) || residual_.nulled() != p.active()) residual_.null(p, most);
    symptoms.uneven = channel_noise_.has_symptoms(residual_);
    return symptoms;
  }

  /// Whether a fit leaves the receiver as it is, and shows no constant source.
  bool is_sound(const Input* z, const Fitted& p, Index sources) {
    return !channels_.is_uneven() && !examine(z, p, sources).any() && !may_have_constant(z, p);
  }

  /// After that: Fᵀy of the snapshots that it screened last, with a row for each.
  [[nodiscard]] std::optional<ConstView> screened_beams(const Input& z) const {
    if (!plan_.options.adapt || !has_time(&z)) return std::nullopt;
    return residual_.beams();
  }

  ImpulseLevels measure_impulses(const Input& z, const Posterior& p) {
    residual_.null(p.fitted(), most_nulled(z), tuning::kWeighedEigenvalue);
    full_test_.take(z, tiles_, residual_);
    return impulse_levels(z);
  }

  /// After that: scales each snapshot in a copy of a tile by the root of its weight.
  void weigh_down(View copy, const ConstView& tile, const ImpulseLevels& levels) {
    residual_.take(tile);
    for (Index t = 0; t < tile.cols(); ++t)
      copy.col(t) *= std::sqrt(levels.weight(residual_.distances()[t]));
  }

  // Each revision returns whether it changed anything.

  bool drop_failed_channels(const Model& model, const Posterior& p) {
    const Index count = channels_.list_failed(model, p, failed_);
    for (Index i = 0; i < count; ++i) whitener_.drop(failed_[i]);
    if (count == 0) return false;
    state_.even_cost = kInfinity;
    forget_tests();
    return true;
  }

  bool weigh_impulses(const Input& z, const Posterior& p) {
    const bool settled = state_.weightings >= tuning::kLeastWeightings && p.active() == state_.rank;
    if (settled || state_.weightings == tuning::kMostWeightings) return false;
    const ImpulseLevels levels = measure_impulses(z, p);
    if (!moments_.is_weighted() && !(largest_distance(z) > levels.proof)) return false;
    state_.rank = p.active();
    ++state_.weightings;
    state_.even_cost = kInfinity;
    forget_tests();
    state_.weighting = read_weighted(z, levels, residual_, moments_);
    return true;
  }

  bool measure_colour(const Input& z, const Model& model, const Posterior& p) {
    residual_.null(p.fitted(), most_nulled(z));
    state_.colour_rank = p.active();
    ++state_.colour_fits;
    double inflation = 1;
    for (Index step = 1;; step *= tuning::kColourStride) {
      full_test_.take(z, tiles_, residual_, step);
      if (moments_.is_weighted()) {
        full_test_.weigh(
            [levels = impulse_levels(z)](double distance) { return levels.weight(distance); });
      }
      const Autocorrelation rho(full_test_.runs(), full_test_.lagged(0).x, full_test_.columns(),
                                residual_, unpaired(model));
      if (!rho.is_significant(full_test_.lagged(1))) break;
      const auto stride = static_cast<double>(step);
      const Autocorrelation::Sum sum =
          rho.sum(full_test_, static_cast<double>(z.snapshots) / stride);
      inflation = std::max(inflation, stride * sum.inflation);
      state_.unresolved = !sum.complete;
      // A longer stride must reach farther than this one did.
      if (sum.complete || z.snapshots / step < 2 * tuning::kFullTestLength) break;
    }
    const double change = std::max(inflation / state_.inflation, state_.inflation / inflation);
    if (change <= (state_.inflation == 1 ? 1 : tuning::kColourSettled)) return false;
    state_.inflation = inflation;
    state_.even_cost = kInfinity;
    return true;
  }

  /// `cost` is the search's, `unwhitened`, and `scratch` is as large as R.
  bool learn_channel_noise(const Posterior& p, double cost, const View& scratch) {
    const Index most = ChannelNoiseTest::most_nulled(p.whitened());
    NoiseModel model = NoiseModel::white;
    Index nulled = 0;
    double least = kInfinity;
    // False sources hide the noise that made them, so as few are nulled as leave only noise.
    for (Index k = std::min(most, p.active());; k = k * 2 / 3) {
      if (watch_.stops_before(p.whitened().size() * p.whitened().size() * k)) return false;
      residual_.null(p.fitted(), k);
      NoiseVerdict verdict;
      if (channel_noise_.has_symptoms(residual_))
        verdict = channel_noise_.choose(residual_, scratch);
      const double left = verdict.left;
      // What is left of true sources makes channels uneven too, but leaves far more between them.
      // And a source that is no longer nulled adds to that, where a false one does not.
      if (!verdict.dominant || (!verdict.complete && left > least)) verdict = {};
      least = std::min(least, left);
      if (is_noise_stale(p.active()) && k == p.active()) {
        verdict.model = std::max(verdict.model, state_.noise_model);
      }
      if (verdict.model != NoiseModel::white && (model == NoiseModel::white || verdict.complete)) {
        model = verdict.model;
        nulled = k;
      }
      if (k == 0) break;
    }
    // Beside the same sources, only a wider model is news.
    if (model <= (is_noise_settled(p.active()) ? state_.noise_model : NoiseModel::white))
      return false;
    if (!has_channel_noise()) state_.even_cost = cost;
    residual_.null(p.fitted(), nulled);
    whitener_.learn(channel_noise_.estimate(residual_, model));
    state_.noise_model = std::max(state_.noise_model, model);
    state_.noise_ranks = {p.active(), state_.noise_ranks[0]};
    ++state_.noise_fits;
    state_.is_whitened = false;
    return true;
  }

  /// Whitens further, for noise that has these powers in the live channels.
  void take_channel_noise(const double* powers) {
    for (Index m = 0; m < whitener_.sensors(); ++m) {
      if (!whitener_.is_dead(m)) powers_[m] = *powers++ * Sym2{1, 0, 1};
    }
    whitener_.learn(powers_);
    state_.is_whitened = false;
  }

  /// Chance, or sources that were not nulled, can pass the tests of the channels' noise. The whole
  /// model then has a higher penalised cost than it had with even noise.
  bool undo_channel_noise_if_worse(double cost) {
    if (state_.even_cost == kInfinity || cost <= state_.even_cost) return false;
    whitener_.forget_noise();
    state_.is_whitened = false;
    state_.noise_model = NoiseModel::white;
    return true;
  }

  /// A search's penalised cost as a cost of the frame before it was whitened, so that models of the
  /// channels' noise can be compared. Chance gives each of their values half a nat.
  [[nodiscard]] double unwhitened(double penalised_cost, const WhitenedFrame& whitened) const {
    const double each = state_.noise_model == NoiseModel::imbalanced ? 3 : 1;
    const double values = has_channel_noise() ? each * whitened.live / 2 : 0;
    const double log_volume = whitened.live / 2 * std::log(whitened.sum_unit);
    return penalised_cost + whitened.snapshots * (log_volume - whitener_.log_determinant()) +
           values / 2;
  }

  /// After `examine`. It may read the whole frame.
  bool has_constant_source(const Input* z, const Model& model, const Posterior& p) {
    if (z == nullptr || !may_have_constant(z, p.fitted())) return false;
    const double scale = std::sqrt(moments_.total_weight() / p.whitened().sum_unit);
    return constants_.finds_one(model, p, moments_.mean(*z), scale,
                                static_cast<double>(z->snapshots));
  }

 private:
  struct State {
    double inflation = 1;  // The snapshots that are worth one independent one.
    Weighting weighting;
    Index rank = 0;  // Of the fit that gave the weights.
    int weightings = 0;
    NoiseModel noise_model = NoiseModel::white;
    std::array<Index, 2> noise_ranks{0, -1};  // Of the last fits that gave the channels' noise.
    int noise_fits = 0;
    int colour_fits = 0;
    double even_cost = kInfinity;  // From before that, unless the frame has been revised since.
    Index colour_rank = -1;        // Of the fit that gave the colour.
    bool is_whitened = false;      // The covariance is up to date.
    bool unresolved = false;
    bool calm = false;  // The whole frame was read, and has no impulses.
  };

  /// Call when the frame's channels or weights change.
  void forget_tests() {
    state_.colour_rank = -1;
    state_.colour_fits = 0;
    state_.calm = state_.is_whitened = false;
  }

  /// A source that was missing would have passed for colour. False ones only took their share of
  /// the noise, which matters if the frame is worth few snapshots.
  [[nodiscard]] bool is_colour_known(const Fitted& p) const {
    const auto lost = static_cast<double>(state_.colour_rank - p.active());
    return state_.colour_fits == tuning::kMostNoiseFits ||
           (lost >= 0 && lost <= (tuning::kColourSettled - 1) * p.whitened->snapshots / 2);
  }

  static bool has_time(const Input* z) {
    return z != nullptr && static_cast<double>(z->snapshots) >= tuning::kLeastTestSnapshots;
  }

  [[nodiscard]] Index most_nulled(const Input& z) const {
    const double most = tuning::kMostLeverage * static_cast<double>(z.snapshots);
    return std::min(whitener_.live() - 2, static_cast<Index>(most));
  }

  static Index unpaired(const Model& model) { return 2 * model.count() - model.rank(); }

  /// Whether learning the channels' noise beside these sources would only repeat itself. Two fits
  /// can lead to each other.
  [[nodiscard]] bool is_noise_settled(Index rank) const {
    const bool circles = state_.noise_fits > 1 && rank == state_.noise_ranks[1];
    return rank == state_.noise_ranks[0] || circles || state_.noise_fits >= tuning::kMostNoiseFits;
  }

  /// Whether the channels' noise was learned beside other sources than these.
  [[nodiscard]] bool is_noise_stale(Index rank) const {
    return has_channel_noise() && !is_noise_settled(rank);
  }

  /// After a screening test. The rest of the frame is read too, unless the screening test accounts
  /// for all in it.
  bool may_have_impulses(const Input& z, const Fitted& p) {
    const double level = screening_level_.of(screening_, residual_.spare(), z.snapshots);
    if (screening_.largest_distance > level) return true;
    if (screening_.runs.snapshots() == z.snapshots || state_.calm) return false;
    const double count = screening_.runs.pairs(0);
    const double ratio =
        residual_.mean_energy() / std::max(screening_.energy / count, tuning::kNoiseFloor);
    const bool typical = p.stands_above(tuning::kPlainEigenvalue) && screening_.typical &&
                         !exceeds_chance(ratio, kInfinity, residual_.spare() * count);
    if (typical) return false;
    state_.calm = !(largest_distance(z) > level);
    return !state_.calm;
  }

  /// After `examine`. A screening test can only raise the question.
  [[nodiscard]] bool may_have_constant(const Input* z, const Fitted& p) const {
    if (!plan_.options.adapt || plan_.options.remove_dc || !has_time(z)) return false;
    const bool telling = p.stands_above(tuning::kPlainEigenvalue) && p.active() <= most_nulled(*z);
    // `ConstantTest` also asks for more than the mean of random symbols reaches.
    const double chance = 2 * tuning::kChanceNats / static_cast<double>(z->snapshots);
    const double least = std::max(tuning::kConstantShare, chance);
    return !telling || screening_.constant_share >= least * (1 - 1 / tuning::kPlainEigenvalue);
  }

  ImpulseLevels impulse_levels(const Input& z) {
    return {full_test_, residual_.spare(), residual_.is_capped(), z.snapshots, sorted_.data()};
  }

  double largest_distance(const Input& z) {
    double highest = 0;
    residual_.take_each(tiles_, z, {0, z.snapshots}, [&](Index /*done*/) {
      highest = std::max(highest, residual_.totals().largest);
    });
    return highest;
  }

  const Plan& plan_;
  Tiles& tiles_;
  Moments& moments_;
  Watch& watch_;
  StrongestOffset offset_;
  Whitener whitener_;
  Covariance covariance_;
  WhitenedFrame plain_;
  ChannelTest channels_;
  Buffer<Index> failed_;
  Residual residual_;
  FullTest full_test_;
  ChannelNoiseTest channel_noise_;
  ConstantTest constants_;
  Buffer<Sym2> powers_;
  Vector sorted_;
  Matrix sums_;
  ScreeningTest screening_;
  ScreeningLevel screening_level_;
  State state_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
