#pragma once

#include "engine/data/watch.hpp"
#include "engine/model/objective.hpp"
#include "engine/wideband/bin_fit.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The powers of every term in every bin, and what each bin then costs.
class BandPowers {
 public:
  explicit BandPowers(const WidebandPlan& plan)
      : terms_(kNoiseTerms + plan.most_sources),
        groups_(plan.most_bins / kLanes + 1),
        values_(groups_ * terms_),
        costs_(groups_) {}

  Pack* operator[](Index g) { return &values_[g * terms_]; }
  const Pack* operator[](Index g) const { return &values_[g * terms_]; }

  [[nodiscard]] Pack& cost(Index g) { return costs_[g]; }
  [[nodiscard]] const Pack& cost(Index g) const { return costs_[g]; }

  void copy(const BandPowers& other) {
    for (Index g = 0; g < groups_; ++g) costs_[g] = other.costs_[g];
    for (Index i = 0; i < groups_ * terms_; ++i) values_[i] = other.values_[i];
  }
  /// White noise explains all.
  void clear() {
    for (Index i = 0; i < groups_ * terms_; ++i) values_[i] = splat(i % terms_ == 0 ? 1 : 0);
  }
  /// Gives half of source k's power to the source `newest`.
  void split(Index k, Index newest) {
    for (Index g = 0; g < groups_; ++g)
      (*this)[g][kNoiseTerms + newest] = (*this)[g][kNoiseTerms + k] =
          (*this)[g][kNoiseTerms + k] / 2;
  }
  /// Source k's power goes to the white noise.
  void remove(Index k) {
    for (Index g = 0; g < groups_; ++g) {
      Pack* powers = (*this)[g];
      powers[0] += powers[kNoiseTerms + k];
      for (Index i = kNoiseTerms + k; i + 1 < terms_; ++i) powers[i] = powers[i + 1];
      powers[terms_ - 1] = splat(0);
    }
  }

 private:
  Index terms_;
  Index groups_;
  Buffer<Pack> values_;
  Buffer<Pack> costs_;
};

/// The cost of a model's directions, summed over the bins, with each bin's powers at their best.
/// `Summary::residual` is the dispersion: the misfit over what chance gives.
class BandCost final : public Objective {
 public:
  BandCost(const WidebandPlan& plan, const Bins& bins, Watch& watch)
      : plan_(plan),
        manifold_(plan.manifold),
        bins_(bins),
        watch_(watch),
        most_slopes_(manifold_.angles * plan.most_sources),
        fit_(manifold_.sensors, kNoiseTerms + plan.most_sources, most_slopes_),
        slope_(1, manifold_.sensors),
        response_(manifold_.sensors),
        lags_(manifold_.sensors, plan.most_sources),
        levers_(manifold_.sensors, most_slopes_),
        scores_(plan.most_bins + kLanes, most_slopes_),
        fisher_(most_slopes_, most_slopes_) {}

  /// Where the next evaluations start from, and leave their result. Without `slopes` they are
  /// quicker, and cannot be linearised.
  void use(BandPowers& powers, bool slopes) {
    powers_ = &powers;
    with_slopes_ = slopes;
    current_ = 0;
  }

  /// Puts every source at this elevation in place of the fixed one; NaN undoes that.
  void tilt_to(double elevation_deg) { tilt_deg_ = elevation_deg; }

  void evaluate(Model& model, bool /*learn*/) override {
    if (current_ != 0 && model.summary.stamp == current_) return;
    evaluate_and(model, [](Index /*g*/, const BinFit& /*fit*/) {});
  }

  /// Also calls `see(g, fit)` as each group is fitted.
  template <class See>
  void evaluate_and(Model& model, See see) {
    place(model);
    const Index m = bins_.sensors;
    const Index slopes = with_slopes_ ? model.count() * manifold_.angles : 0;
    fisher_.topLeftCorner(slopes, slopes).setZero();
    Pack cost = splat(0);
    Pack misfit = splat(0);
    Pack freedom = splat(0);
    for (Index g = 0; g < bins_.groups() && !watch_.has_stopped(); ++g) {
      for (Index k = 0; k < model.count(); ++k) write_source(g, k);
      const int steps = fit_.fit(bins_, g, model.count(), (*powers_)[g]);
      watch_.stops_before(steps * m * m * m * 4 * (model.count() + 3) + tuning::kWorkOfEvaluating);
      powers_->cost(g) = bins_.snapshots * bins_[g].used * fit_.cost;
      cost += powers_->cost(g);
      misfit += bins_[g].used * fit_.misfit;
      freedom += bins_[g].used * fit_.freedom;
      if (slopes > 0) add_slopes(g, slopes);
      see(g, fit_);
    }
    freedom_ = sum_of(freedom);
    const double total = sum_of(cost);
    model.summary.cost = std::isfinite(total) && !watch_.has_stopped() ? total : kInfinity;
    model.summary.residual = bins_.snapshots * sum_of(misfit) / freedom_;
    model.summary.stamp = current_ = ++stamps_;
  }

  void linearise(const Model& model, Derivatives& out) override {
    out.layout.list_directions(model);
    const Index size = out.layout.size();
    for (Index i = 0; i < size; ++i) out.descent[i] = scores().col(i).sum();
    out.fisher.topLeftCorner(size, size) = fisher_.topLeftCorner(size, size);
    out.firmness.setOnes();
    out.resolution = 0;
  }

  /// Of the last evaluation: each bin's part of the descent, and the lower triangle of the Fisher
  /// matrix. The columns are the coordinates of each source in turn.
  [[nodiscard]] ConstView scores() const { return scores_.topRows(bins_.count); }
  [[nodiscard]] const Matrix& fisher() const { return fisher_; }
  /// The values that its dispersion was measured on.
  [[nodiscard]] double freedom() const { return freedom_; }

 private:
  /// Writes each source's phase at each sensor, in turns at the top of the band, and its slopes.
  void place(const Model& model) {
    const bool tilted = !std::isnan(tilt_deg_);
    const double level =
        tilted && !manifold_.flat()
            ? std::cos(tilt_deg_ * kDegree) / std::cos(plan_.options.elevation_deg.low * kDegree)
            : 1;
    for (Index k = 0; k < model.count(); ++k) {
      for (Index i = 0; i < bins_.sensors; ++i) {
        const Index channel = bins_.channel(i);
        const Vec3 position = manifold_.positions[channel];
        lags_(i, k) =
            level * dot(position, model[k].point) +
            (tilted ? manifold_.elevation_levers[channel].z * std::sin(tilt_deg_ * kDegree)
                    : manifold_.offsets[channel]);
        for (int d = 0; d < manifold_.angles; ++d)
          levers_(i, k * manifold_.angles + d) =
              dot(position, manifold_.tangent(model[k].point, d));
      }
    }
  }

  /// A bin's width lowers the coherence of two sensors by this factor, to second order in their
  /// lag.
  [[nodiscard]] Pack taper(Index g, double lag) const {
    return 1 / (1 + bins_[g].spread * (kTurn * kPi * lag * lag));
  }

  void write_source(Index g, Index k) {
    const Index m = bins_.sensors;
    ComplexPack* b = fit_.source(k);
    for (Index i = 0; i < m; ++i) {
      response_[i] = phasors(bins_[g].ratio * lags_(i, k));
      for (Index j = 0; j < i; ++j) {
        b[i * m + j] = response_[i] * conj(response_[j]) * (taper(g, lags_(i, k) - lags_(j, k)));
        b[j * m + i] = conj(b[i * m + j]);
      }
      b[i * m + i] = {splat(1), splat(0)};
    }
  }

  void add_slopes(Index g, Index slopes) {
    const Index m = bins_.sensors;
    ComplexPack* slope = slope_[0];
    for (Index column = 0; column < slopes; ++column) {
      const Index k = column / manifold_.angles;
      const ComplexPack* b = fit_.source(k);
      for (Index i = 0; i < m; ++i) {
        for (Index j = 0; j < i; ++j) {
          const double lag = lags_(i, k) - lags_(j, k);
          const ComplexPack by_lag{bins_[g].spread * (-kTurn * lag) * taper(g, lag),
                                   bins_[g].ratio};
          const double lever = kTurn * (levers_(i, column) - levers_(j, column));
          slope[i * m + j] = b[i * m + j] * by_lag * ((*powers_)[g][kNoiseTerms + k] * lever);
          slope[j * m + i] = conj(slope[i * m + j]);
        }
        slope[i * m + i] = {splat(0), splat(0)};
      }
      fit_.add_slope(column, slope);
    }
    fit_.eliminate_powers(slopes, (*powers_)[g]);
    const Pack weight = bins_.snapshots * bins_[g].used;
    for (Index i = 0; i < slopes; ++i) {
      lanes(scores_, g * kLanes, i) = weight * fit_.descent(i);
      for (Index j = 0; j <= i; ++j) fisher_(i, j) += sum_of(weight * fit_.fisher(i, j));
    }
  }

  const WidebandPlan& plan_;
  const Manifold& manifold_;
  const Bins& bins_;
  Watch& watch_;
  Index most_slopes_;
  BinFit fit_;
  Squares slope_;
  Buffer<ComplexPack> response_;
  Matrix lags_;
  Matrix levers_;
  Matrix scores_;
  Matrix fisher_;
  BandPowers* powers_ = nullptr;
  bool with_slopes_ = false;
  double tilt_deg_ = kNaN;
  double freedom_ = 1;
  std::uint64_t stamps_ = 0;
  std::uint64_t current_ = 0;  // The stamp of the model that the powers and slopes are of.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
