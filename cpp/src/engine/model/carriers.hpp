#pragma once

#include "engine/model/objective.hpp"
#include "engine/model/turning_posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The cost of sources whose axes turn with their carriers: the usual one, summed over snapshots
/// that each have a C of their own. One pass over the frame gives it and its derivatives.
class Carriers final : public Objective {
 public:
  Carriers(const Manifold& manifold, Posterior& posterior, Tiles& tiles, Watch& watch)
      : p_(posterior),
        tiles_(tiles),
        watch_(watch),
        tile_copy_(2 * manifold.sensors, kTile),
        copy_(p_.most_active() / 2),
        turning_(manifold, p_.most_active() / 2, tiles),
        layout_(manifold.coordinates, p_.most_active() / 2),
        factors_(2 * layout_.most_parameters()),
        descent_(layout_.most_parameters(), 1),
        fisher_(layout_.most_parameters(), layout_.most_parameters()),
        columns_(p_.most_active(), kColumnSums) {}

  enum class Free { carriers, all };

  /// Models are evaluated on at most so many snapshots, from the middle. Scoring moves all their
  /// parameters, or only the phases and rates of their carriers.
  void look_at(const Frame& frame, Index most, Free free) {
    frame_ = frame;
    run_ = frame.window(most);
    all_free_ = free == Free::all;
    const bool part = all_free_ && run_.count < frame.length();
    trace_ = part ? measure_trace() : p_.whitened().trace;
    ++stamp_;
  }

  /// The independent ones among those.
  [[nodiscard]] double snapshots() const {
    return p_.whitened().snapshots * static_cast<double>(run_.count) /
           static_cast<double>(frame_.length());
  }

  void evaluate(Model& model, bool /*learn*/) override {
    if (model.summary.stamp == stamp_) return;
    copy_.copy(model);
    copy_.summary.stamp = 0;
    p_.evaluate(copy_, false);
    model.summary.noise = p_.noise();
    model.summary.cost = copy_.summary.cost < kInfinity ? sum_frame() : kInfinity;
    if (!(model.summary.cost < kInfinity) || watch_.has_stopped() || cut_)
      model.summary.cost = kInfinity;
    model.summary.stamp = ++stamp_;
  }

  void linearise(const Model& model, Derivatives& out) override {
    const WhitenedFrame& e = p_.whitened();
    const double noise_descent = snapshots() / 2 * (residual_ / p_.noise() - freedom_);
    const bool free_noise =
        all_free_ && e.given_noise == 0 && (!p_.at_floor() || noise_descent > 0);
    out.layout.list(model, p_, free_noise, static_cast<double>(run_.count));
    const Index size = out.layout.size();
    for (Index j = 0; j < size; ++j) {
      out.descent[j] = worth_ * sum_of(descent_(j));
      for (Index i = j; i < size; ++i) out.fisher(i, j) = sampled_worth_ * sum_of(fisher_(i, j));
    }
    if (free_noise) out.descent[size - 1] = noise_descent;
    for (Index f = 0; f < p_.active(); ++f) out.firmness[f] = 1 - 1 / eigenvalue(f);
    out.resolution = p_.resolution();
    for (Index k = 0; k < model.count() && !all_free_; ++k) {
      const Layout::Place& place = out.layout[k];
      const Index end = k + 1 < model.count() ? out.layout[k + 1].direction : size;
      for (Index i = place.direction; i < end; ++i) {
        if (model[k].turns && (i == place.turn || i == place.rate)) continue;
        out.descent[i] = 0;
        out.fisher.block(i, 0, 1, size).setZero();
        out.fisher.col(i).head(size).setZero();
        out.fisher(i, i) = 1;
      }
    }
  }

  // Of the model that was last evaluated, as in `Posterior`, from means over the snapshots.

  [[nodiscard]] double eigenvalue(Index f) const {
    return turning_.power(f) / (p_.noise() * mean(columns_(f, kSigma)));
  }
  [[nodiscard]] double minor_eigenvalue(Index k) const {
    return mean(columns_(p_.columns(k).v, kInnovation)) / minor_form(k);
  }
  [[nodiscard]] double minor_power(Index k) const {
    return std::clamp((minor_eigenvalue(k) - 1) / minor_form(k), 0.0,
                      turning_.power(p_.columns(k).u));
  }

  /// The power across a component's axis, over that along it.
  [[nodiscard]] double minor_share(Index k) const {
    const auto power = [&](Index x) {
      const double form = sum_of(columns_(x, kForm)) / sampled_;
      return (x < p_.active() ? turning_.power(x) : 0) +
             (mean(columns_(x, kInnovation)) / form - 1) / form;
    };
    return power(p_.columns(k).v) / std::max(power(p_.columns(k).u), kEpsilon);
  }

  /// Calls `use(i, t, mean)` for any snapshots, with the posterior mean of the i-th of these
  /// components as a multiple of its axis.
  template <class Use>
  void for_each_mean(const Input& z, const Buffer<Index>& components, Index listed, Use use) {
    turning_.for_each(
        z, {0, z.snapshots}, [] { return true; },
        [&](Index first, Index count) {
          for (Index i = 0; i < listed; ++i) {
            const Index k = components[i];
            const auto [u, v, slopes] = p_.columns(k);
            for (Index t = 0; t < count; ++t) {
              const Vec2 mean{turning_.mean(u)[t], copy_[k].rank_two() ? turning_.mean(v)[t] : 0};
              const Vec2 turn{turning_.turn(u, 0)[t], turning_.turn(u, 1)[t]};
              use(i, first + t, turned(mean, {turn.x / frame_.scale, turn.y / frame_.scale}));
            }
          }
        });
  }

 private:
  /// What is summed for each u and v: Σ's diagonal, the squared innovation, and S's diagonal.
  enum ColumnSum { kSigma, kInnovation, kForm, kColumnSums };

  [[nodiscard]] double mean(Pack sum) const {
    return sum_of(sum) / static_cast<double>(run_.count);
  }
  [[nodiscard]] double minor_form(Index k) const {
    return std::max(sum_of(columns_(p_.columns(k).v, kForm)) / sampled_, kEpsilon);
  }

  double measure_trace() {
    double total = 0;
    tiles_.for_each(*frame_.z, run_, [&](const ConstView& tile, Index /*done*/) {
      View tile_copy = tile_copy_.leftCols(tile.cols());
      tile_copy = frame_.scale * tile;
      p_.whitened().whitener->whiten_data(tile_copy);
      total += tile_copy.squaredNorm();
    });
    return total / static_cast<double>(run_.count);
  }

  double sum_frame() {
    const WhitenedFrame& e = p_.whitened();
    start_sums();
    Pack log_volume = splat(0);
    Pack explained = splat(0);
    Pack shrinkage = splat(0);
    // The information does not depend on the data, so a share of the times will do. Steps of the
    // golden ratio spread them evenly, and keep step with no carrier.
    const double share = tuning::kInformationTimes / static_cast<double>(run_.count);
    const Index work = kTile * 8 * p_.gram().cols() * p_.active();
    double place = 0;
    cut_ = false;
    const auto goes_on = [&] {
      cut_ = cut_ || watch_.stops_before(work) || watch_.is_late();
      return !cut_;
    };
    turning_.for_each(*frame_.z, run_, goes_on, [&](Index /*first*/, Index count) {
      const Pack present =
          smaller(larger(static_cast<double>(count) - Pack::lane_numbers(), 0.0), 1.0);
      log_volume += present * turning_.log_volume();
      explained += turning_.explained();
      for (Index f = 0; f < p_.active(); ++f)
        shrinkage += square(turning_.mean(f)) * p_.precisions()[f];
      add_gradient(present);
      if (place < share) add_information(present);
      place += place < 1 - kGolden ? kGolden : kGolden - 1;
    });
    worth_ = e.snapshots / static_cast<double>(frame_.length());
    sampled_worth_ = worth_ * static_cast<double>(run_.count) / sampled_;
    residual_ = trace_ - mean(explained) - p_.noise() * mean(shrinkage);
    freedom_ = e.live;
    for (Index f = 0; f < p_.active(); ++f) freedom_ -= 1 - 1 / eigenvalue(f);
    return worth_ * static_cast<double>(run_.count) / 2 *
           (e.live * std::log(p_.noise()) + mean(log_volume) +
            (trace_ - mean(explained)) / p_.noise());
  }

  void start_sums() {
    turning_.lay(copy_, p_, frame_);
    layout_.list(copy_, p_, true, static_cast<double>(run_.count));
    sampled_ = 0;
    for (Index j = 0; j < layout_.size(); ++j) {
      descent_(j) = splat(0);
      for (Index i = j; i < layout_.size(); ++i) fisher_(i, j) = splat(0);
    }
    for (Index x = 0; x < 2 * copy_.count(); ++x) {
      for (Index j = 0; j < kColumnSums; ++j) columns_(x, j) = splat(0);
    }
  }

  [[nodiscard]] Pack factor(const Layout::Term& t) const {
    if (t.timed) return t.factor * turning_.time();
    return splat(t.factor);
  }

  void add_gradient(Pack present) {
    for (const Layout::Term& t : layout_) {
      const Pack data = turning_.innovation(t.x) * turning_.innovation(t.f);
      descent_(t.parameter) += factor(t) * (data - present * turning_.form(t.x, t.f));
    }
    for (Index f = 0; f < p_.active(); ++f) columns_(f, kSigma) += present * turning_.sigma(f, f);
    for (Index x = 0; x < 2 * copy_.count(); ++x) {
      columns_(x, kInnovation) += square(turning_.innovation(x));
    }
  }

  /// The formulas are those of `write_information`.
  void add_information(Pack present) {
    const LaneMatrix& s = turning_.s();
    const Index row = layout_.noise();
    const ConstVectorView precisions = p_.precisions();
    sampled_ += sum_of(present);
    for (Index x = 0; x < 2 * copy_.count(); ++x) columns_(x, kForm) += present * s(x, x);
    const Layout::Term* first = layout_.begin();  // Of this parameter.
    const Layout::Term* const end = layout_.end();
    Pack* const factors = factors_.data();
    for (const Layout::Term& t : layout_) factors[&t - first] = factor(t);
    for (const Layout::Term& t : layout_) {
      if (first->parameter != t.parameter) first = &t;
      const Pack weight = present * factors[&t - layout_.begin()];
      const Pack* const with_x = s.column(t.x);
      const Pack* const with_f = s.column(t.f);
      Pack* const sums = fisher_.column(t.parameter);
      const Pack* other = factors + (first - layout_.begin());
      for (const Layout::Term* o = first; o < end; ++o, ++other) {
        const Pack both = fused(with_x[o->x], with_f[o->f], with_x[o->f] * with_f[o->x]);
        sums[o->parameter] = fused(weight * *other, both, sums[o->parameter]);
      }
      const Pack total = dot(with_x, &turning_.sigma(0, t.f), p_.active());
      fisher_(row, t.parameter) += (p_.noise() * precisions[t.f]) * weight * total;
    }
    Pack information = splat(p_.whitened().live - static_cast<double>(p_.active()));
    for (Index f = 0; f < p_.active(); ++f) {
      for (Index g = 0; g < p_.active(); ++g) {
        information += (precisions[f] * precisions[g]) * square(p_.noise() * turning_.sigma(f, g));
      }
    }
    fisher_(row, row) += 0.5 * present * larger(information, tuning::kNoiseFloor);
  }

  static constexpr double kGolden = 0.6180339887498949;

  Posterior& p_;
  Tiles& tiles_;
  Watch& watch_;
  Matrix tile_copy_;
  Model copy_;
  TurningPosterior turning_;
  Layout layout_;
  Buffer<Pack> factors_;  // Of each term.
  LaneMatrix descent_;
  LaneMatrix fisher_;
  LaneMatrix columns_;
  Frame frame_;
  Run run_;
  bool all_free_ = true;
  double trace_ = 0;          // Of the covariance of those snapshots.
  double sampled_ = 0;        // The snapshots that the information was summed over.
  double worth_ = 1;          // Of a snapshot, in independent ones.
  double sampled_worth_ = 1;  // The same, for one that stands for those left out.
  double residual_ = 0;
  double freedom_ = 0;
  bool cut_ = false;                               // The last sum was given up.
  std::uint64_t stamp_ = std::uint64_t{1} << 62U;  // Apart from other objectives' stamps.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
