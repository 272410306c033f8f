#pragma once

#include "engine/wideband/band_search.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Turns a fit into bearings, powers and error bars.
class BandReport {
 public:
  BandReport(const WidebandPlan& plan, const Bins& bins)
      : plan_(plan),
        bins_(bins),
        blocks_(plan.most_sources),
        cholesky_(plan.manifold.angles * plan.most_sources),
        weights_(plan.manifold.angles * plan.most_sources) {}

  Outcome outcome;

  void start(Status status) {
    outcome = {};
    outcome.status = status;
  }

  void add_channels() {
    outcome.effective_snapshots = bins_.snapshots;
    outcome.dead_channels = bins_.dead_channels();
    outcome.dead_count = plan_.manifold.sensors - bins_.sensors;
    if (outcome.dead_count > 0) outcome.flags |= static_cast<unsigned>(Flag::dead_channel);
  }

  void add(const BandFit& fit, const BandSearch& search) {
    const BandCost& cost = search.cost();
    bias_ = search.bias();
    outcome.flags |= search.flags();
    outcome.iterations = search.steps();
    size_ = fit.count() * plan_.manifold.angles;
    const ConstView fisher = cost.fisher().topLeftCorner(size_, size_);
    is_regular_ = cholesky_.factor(
        fisher, [&](Index i) { return tuning::kLeastDamping * (std::abs(fisher(i, i)) + 1); });
    for (Index k = 0; k < fit.count(); ++k) {
      if (fit.model[k].inside) blocks_[outcome.block_count++] = block(fit, cost, k);
    }
    insertion_sort(blocks_.data(), outcome.block_count,
                   [](const Block& a, const Block& b) { return a.doa_deg < b.doa_deg; });
    for (Index k = 0; k < outcome.block_count; ++k) blocks_[k].group = static_cast<int>(k);
    outcome.blocks = blocks_.data();
    outcome.noise_power = power(fit, 0) + power(fit, 1);
  }

 private:
  [[nodiscard]] double power(const BandFit& fit, Index term) const {
    double total = 0;
    for (Index g = 0; g < bins_.groups(); ++g) total += sum_of(bins_[g].unit * fit.powers[g][term]);
    return total;
  }

  Block block(const BandFit& fit, const BandCost& cost, Index k) {
    const Bearing bearing =
        plan_.region.bearing(fit.model[k].point, std::min(deviation(cost, k, {1}), 1.0));
    Block block;
    block.doa_deg = bearing.azimuth_deg;
    block.elevation_deg = bearing.elevation_deg;
    block.major_power = block.minor_power = power(fit, kNoiseTerms + k) / 2;
    block.axis = 1;
    block.doa_std_deg = deviation(cost, k, bearing.azimuth_slope);
    if (plan_.manifold.angles > 1)
      block.elevation_std_deg = deviation(cost, k, bearing.elevation_slope);
    block.phase_std_rad = kNaN;
    return block;
  }

  /// Of Σ slope·(direction of source k). The Fisher matrix holds only if the model does. So this is
  /// at least the scatter of the steps that runs of bins would each take on their own.
  double deviation(const BandCost& cost, Index k, const Step& slope) {
    if (!is_regular_) return kInfinity;
    const int angles = plan_.manifold.angles;
    VectorView weights = weights_.head(size_);
    weights.setZero();
    for (int d = 0; d < angles; ++d) weights[k * angles + d] = slope[d];
    cholesky_.solve(weights);
    double variance = 0;
    for (int d = 0; d < angles; ++d) variance += weights[k * angles + d] * slope[d];

    const Index runs = std::min(tuning::kScatterRuns, bins_.count);
    double scatter = 0;
    for (Index run = 0; run < runs; ++run) {
      double step = 0;
      for (Index b = run * bins_.count / runs; b < (run + 1) * bins_.count / runs; ++b) {
        for (Index i = 0; i < size_; ++i) step += cost.scores()(b, i) * weights[i];
      }
      scatter += step * step;
    }
    const double freedom = std::max(static_cast<double>(runs - 1), 1.0);
    const double measured = scatter * (1 + 1 / freedom) * student_factor(freedom);
    return std::sqrt(std::max(bins_.redundancy * variance, bias_ > 0 ? measured : 0) +
                     bias_ * variance);
  }

  const WidebandPlan& plan_;
  const Bins& bins_;
  Buffer<Block> blocks_;
  Cholesky cholesky_;
  Vector weights_;
  Index size_ = 0;
  double bias_ = 0;
  bool is_regular_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
