#pragma once

#include "engine/paths/job_lanes.hpp"
#include "plan/path_plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The map after which the error of each lane's signature is white: its weights, a background's
/// whitener, and a factor I - β u uᴴ for each column of crosstalk. Responses pass through any
/// coupling first. Usually there is none of these, and it costs nothing.
template <class Real>
class Whitening {
 public:
  using W = Wide<Real>;
  using Complex = WideComplex<Real>;

  Whitening(const PathPlan& plan, Index most_crosstalk)
      : sensors_(plan.cosines.manifold.sensors),
        coupling_(matrix_of(plan.cosines.manifold.coupling)),
        background_(matrix_of(plan.whitener)),
        weights_(sensors_),
        crosstalk_(sensors_ * most_crosstalk),
        shrinks_(most_crosstalk),
        scratch_(coupling_ == nullptr && background_ == nullptr ? 0 : sensors_) {}

  NCBSBL_NOINLINE void start(const JobLanes<Real>& lanes) {
    const auto of = [&](Index lane) -> const Signature& { return lanes[lane].data->signature; };
    weighs_ = false;
    Index columns = columns_ = 0;
    for (Index lane = 0; lane < lanes.count; ++lane) {
      weighs_ = weighs_ || of(lane).weights != nullptr;
      columns = std::max(columns, of(lane).crosstalk_count);
    }
    for (Index lane = 0; lane < lanes.count && weighs_; ++lane) {
      const double* given = of(lane).weights;
      for (Index m = 0; m < sensors_; ++m) put(weights_[m], lane, given == nullptr ? 1 : given[m]);
    }
    for (; columns_ < columns; ++columns_) {
      Complex* u = &crosstalk_[columns_ * sensors_];
      for (Index lane = 0; lane < lanes.count; ++lane) read_crosstalk(of(lane), lane, u);
      whiten_data(u);
      // (I + u uᴴ)^(-1/2) = I - β u uᴴ
      const W root = sqrt(1 + inner(u, u, sensors_).re);
      shrinks_[columns_] = {1 / (root * (root + 1)), 1 / root};
    }
  }

  [[nodiscard]] bool changes_responses() const {
    return weighs_ || columns_ > 0 || coupling_ != nullptr || background_ != nullptr;
  }

  NCBSBL_NOINLINE void whiten_data(Complex* x) {
    weigh(x);
    if (background_ != nullptr) apply(background_, x, false);
    for (Index j = 0; j < columns_; ++j) shrink(j, x);
  }

  void whiten_response(Complex* a) {
    if (coupling_ != nullptr) apply(coupling_, a, false);
    whiten_data(a);
  }

  /// The adjoint of that, so that ideal responses can be correlated with a whitened residual.
  void pull_back(Complex* x) { pull_back(x, columns_); }

  [[nodiscard]] Index columns() const { return columns_; }

  /// Column j takes |pᴴa|² from the energy of an ideal response a. This writes p.
  void write_loss(Index j, Complex* p) {
    for (Index m = 0; m < sensors_; ++m) p[m] = shrinks_[j].loss * crosstalk_[j * sensors_ + m];
    pull_back(p, j);
  }

  /// What the weights multiply the energy of an even response by.
  [[nodiscard]] W mean_square_weight() const {
    if (!weighs_) return 1;
    W sum = 0;
    for (Index m = 0; m < sensors_; ++m) sum = fused(weights_[m], weights_[m], sum);
    return sum / sensors_;
  }

 private:
  struct Shrink {
    W beta;
    W loss;
  };

  template <class Entries>
  static const std::complex<double>* matrix_of(const Entries& entries) {
    return entries.empty() ? nullptr : entries.data();
  }

  /// The first lane comes first, and fills the spare ones too.
  static NCBSBL_INLINE void put(W& to, Index lane, double value) {
    if (lane == 0) {
      to = value;
    } else {
      to.set(lane, value);
    }
  }

  void read_crosstalk(const Signature& signature, Index lane, Complex* u) const {
    const bool has = columns_ < signature.crosstalk_count;
    const double scale = has ? 1 / std::sqrt(signature.noise + signature.error) : 0;
    for (Index m = 0; m < sensors_; ++m) {
      const std::complex<double> c = has ? signature.crosstalk[columns_ * sensors_ + m] : 0;
      put(u[m].re, lane, scale * c.real());
      put(u[m].im, lane, scale * c.imag());
    }
  }

  NCBSBL_NOINLINE void pull_back(Complex* x, Index columns) {
    for (Index j = columns - 1; j >= 0; --j) shrink(j, x);
    if (background_ != nullptr) apply(background_, x, true);
    weigh(x);
    if (coupling_ != nullptr) apply(coupling_, x, true);
  }

  void weigh(Complex* x) const {
    for (Index m = 0; m < sensors_ && weighs_; ++m) x[m] = weights_[m] * x[m];
  }

  void shrink(Index j, Complex* x) const {
    const Complex* u = &crosstalk_[j * sensors_];
    const Complex along = shrinks_[j].beta * inner(u, x, sensors_);
    for (Index m = 0; m < sensors_; ++m) x[m].subtract(along, u[m]);
  }

  /// Zeros are skipped, since coupling is often between neighbours alone.
  NCBSBL_NOINLINE void apply(const std::complex<double>* matrix, Complex* x, bool adjoint) {
    for (Index m = 0; m < sensors_; ++m) scratch_[m] = x[m];
    for (Index m = 0; m < sensors_; ++m) {
      Complex sum{0, 0};
      for (Index n = 0; n < sensors_; ++n) {
        const std::complex<double> c = matrix[adjoint ? n * sensors_ + m : m * sensors_ + n];
        if (c.real() != 0 || c.imag() != 0)
          sum.add_inner({c.real(), adjoint ? c.imag() : -c.imag()}, scratch_[n]);
      }
      x[m] = sum;
    }
  }

  Index sensors_;
  const std::complex<double>* coupling_;
  const std::complex<double>* background_;
  Buffer<W> weights_;
  Buffer<Complex> crosstalk_;  // Each column as the factors before it leave it.
  Buffer<Shrink> shrinks_;
  Buffer<Complex> scratch_;
  Index columns_ = 0;
  bool weighs_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
