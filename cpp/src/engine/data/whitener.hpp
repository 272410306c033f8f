#pragma once

#include "engine/data/tiles.hpp"
#include "engine/linalg/sine.hpp"
#include "engine/linalg/two_by_two.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The real 2M×2M map T after which the noise is white. It acts on data and steering alike.
///
/// T = N E. The equaliser E undoes each channel's own response: its gain, its I/Q imbalance, and
/// the turn of a source's phase until it is sampled. It has a 2×2 block for each. N whitens the
/// noise that is left: it is a weight for each channel, zero for a dead one, or else a full matrix
/// from a background capture. A source reaches the data as E⁻¹a, so its whitened steering vector is
/// N a. Both are usually the identity, and cost nothing.
class Whitener {
 public:
  Whitener(const Plan& plan, Watch& watch)
      : plan_(plan),
        watch_(watch),
        equaliser_(2, 2 * plan.manifold.sensors),
        weights_(equaliser_.cols()),
        full_(plan.background ? weights_.size() : 0, plan.background ? weights_.size() : 0),
        full_transposed_(full_.rows(), full_.rows()),
        scratch_(full_.rows(), kTile) {
    reset();
  }

  /// Forgets what the last frame showed. `doppler` is the next frame's.
  void reset(double doppler = 0) {
    if (!revised_ && doppler == doppler_) return;
    revised_ = weighs_ = false;
    doppler_ = doppler;
    equalises_ = is_equaliser_given();
    dead_count_ = 0;
    weights_.setOnes();
    for (Index m = 0; m < sensors(); ++m) put(equaliser_, 0, 2 * m, given_equaliser(m));
    if (!is_full()) return;
    full_ = ConstView(plan_.background->whitener.data(), full_.rows(), full_.rows(), full_.rows());
    transpose(full_transposed_, full_);
  }

  /// Leaves a channel out of the data and of the model.
  void drop(Index m) {
    set_weight(m, 0);
    revised_ = weighs_ = true;
    ++dead_count_;
    if (!is_full()) return;
    // Whatever the channel holds lands on its two columns of N, so those directions go.
    View direction = scratch_.leftCols(1);
    const View along = scratch_.middleCols(1, 1);
    for (const Index lane : {2 * m, 2 * m + 1}) {
      direction.col(0) = (1 / full_.col(lane).norm()) * full_.col(lane);
      multiply(along, full_transposed_, direction);
      multiply(full_, direction, along.transpose(), Mode::subtract);
      full_.col(lane).setZero();
      transpose(full_transposed_, full_);
    }
  }

  /// Whitens further, for noise that still has these 2×2 covariances in the channels. Their shapes
  /// are put down to I/Q imbalance, and their sizes to the noise itself.
  void learn(const Buffer<Sym2>& noise) {
    double total = 0;
    for (Index m = 0; m < sensors(); ++m) {
      if (is_dead(m)) continue;
      const Mat2 undo = undo_imbalance(noise[m]);
      put(equaliser_, 0, 2 * m, undo * equaliser(m));
      equalises_ = equalises_ || !is_balanced(noise[m]);
      set_weight(m, weights_[2 * m] / std::sqrt(trace(undo * dense(noise[m]) * transposed(undo))));
      total += noise_share(m);
    }
    const double mean = 2 * total / static_cast<double>(live());
    const double most = 1 / std::sqrt(tuning::kQuietestChannel);
    for (Index m = 0; m < sensors(); ++m)
      set_weight(m, std::min(std::sqrt(mean) * weights_[2 * m], most));
    revised_ = weighs_ = true;
  }

  /// Undoes every `learn`.
  void forget_noise() {
    equalises_ = is_equaliser_given();
    weighs_ = dead_count_ > 0;
    for (Index m = 0; m < sensors(); ++m) {
      put(equaliser_, 0, 2 * m, given_equaliser(m));
      if (!is_dead(m)) set_weight(m, 1);
    }
  }

  /// Of T on the live channels, but for a background's part.
  [[nodiscard]] double log_determinant() const {
    double total = 0;
    for (Index m = 0; m < sensors(); ++m) {
      const Mat2 e = weights_[2 * m] * equaliser(m);
      if (!is_dead(m)) total += std::log(e(0, 0) * e(1, 1) - e(0, 1) * e(1, 0));
    }
    return total;
  }

  /// That which E undoes.
  [[nodiscard]] double doppler() const { return doppler_; }
  [[nodiscard]] Index sensors() const { return weights_.size() / 2; }
  /// Two for each channel. They are zero in a dead one and in the padding, and else positive.
  [[nodiscard]] ConstView weights() const { return weights_; }
  [[nodiscard]] bool is_dead(Index m) const { return weights_[2 * m] == 0; }
  [[nodiscard]] Index dead_count() const { return dead_count_; }
  /// The rank of T.
  [[nodiscard]] Index live() const { return 2 * (sensors() - dead_count_); }
  /// Whether N is from a background; whether it is other than the identity; and whether T is.
  [[nodiscard]] bool is_full() const { return full_.rows() > 0; }
  [[nodiscard]] bool changes_steering() const { return weighs_ || is_full(); }
  [[nodiscard]] bool changes_data() const { return changes_steering() || equalises_; }
  /// Channel m's block of E.
  [[nodiscard]] Mat2 equaliser(Index m) const { return block_of(equaliser_, 0, 2 * m); }

  /// A live channel's noise power, over that of the whitened data.
  [[nodiscard]] double noise_share(Index m) const {
    if (is_full()) return plan_.background->shares.data()[m];
    return 1 / (weights_[2 * m] * weights_[2 * m]);
  }

  /// The power of the mirror image that E removes from a channel, over the signal's.
  [[nodiscard]] double image_share(Index m) const {
    const Mat2 e = equaliser(m);
    return norm2(Vec2{e(0, 0) - e(1, 1), e(1, 0) + e(0, 1)}) /
           norm2(Vec2{trace(e), e(1, 0) - e(0, 1)});
  }

  /// x = T x
  void whiten_data(const View& x) const {
    if (equalises_) equalise(x, false);
    whiten_steering(x);
  }
  /// x = N x
  void whiten_steering(const View& x) const {
    if (changes_steering()) weigh(x, full_);
  }
  /// x = Tᵀ x, so that a filter for whitened data takes data as they came.
  void pull_back_to_data(const View& x) const {
    pull_back_to_steering(x);
    if (equalises_) equalise(x, true);
  }
  /// x = Nᵀ x, likewise for steering vectors.
  void pull_back_to_steering(const View& x) const {
    if (changes_steering()) weigh(x, full_transposed_);
  }
  /// x = E x, or Eᵀ x
  NCBSBL_NOINLINE void equalise(const View& x, bool transposing) const {
    for (Index m = 0; 2 * m < x.rows(); ++m) {
      const Mat2 e = transposing ? transposed(equaliser(m)) : equaliser(m);
      for (Index j = 0; j < x.cols(); ++j) put(x, 2 * m, j, e * Vec2{x(2 * m, j), x(2 * m + 1, j)});
    }
  }

 private:
  void set_weight(Index m, double weight) { weights_[2 * m] = weights_[2 * m + 1] = weight; }

  [[nodiscard]] bool is_equaliser_given() const {
    return !plan_.equaliser.empty() || doppler_ != 0;
  }

  [[nodiscard]] Mat2 given_equaliser(Index m) const {
    const std::complex<double> gain = plan_.equaliser.empty() ? 1 : plan_.equaliser.data()[m];
    Vec2 e{gain.real(), gain.imag()};
    if (doppler_ != 0) e = turned(e, phasor(-doppler_ * plan_.delays.data()[m]));
    return rotation(e);
  }

  static bool is_balanced(Sym2 noise) { return noise.xy == 0 && noise.xx == noise.yy; }

  /// The noise shows an imbalance only up to a complex gain. Given gains were measured through it,
  /// and so include that. Without them, I is the reference, as is usual.
  [[nodiscard]] Mat2 undo_imbalance(Sym2 noise) const {
    if (is_balanced(noise)) return dense({1, 0, 1});
    const double root = std::sqrt(determinant(noise));
    if (!is_equaliser_given()) return {{1, -noise.xy / root, 0, noise.xx / root}};
    // The inverse of the symmetric square root that has a trace of 2.
    return dense((0.5 / root) * (adjugate(noise) + Sym2{root, 0, root}));
  }

  NCBSBL_NOINLINE void weigh(View x, const ConstView& full) const {
    if (!is_full()) {
      fill(x, [&](Index i, Index j) -> Pack { return lanes(weights_, i, 0) * lanes(x, i, j); });
      return;
    }
    for (Index j = 0; j < x.cols(); j += kTile) {
      View part = x.middleCols(j, std::min(kTile, x.cols() - j));
      View before = scratch_.leftCols(part.cols());
      if (watch_.stops_before(full.size() * part.cols())) return;
      before = part;
      multiply(part, full, before);
    }
  }

  const Plan& plan_;
  Watch& watch_;
  Matrix equaliser_;
  Vector weights_;  // The diagonal of N. With a full N, they only mark the dead channels.
  Matrix full_;
  Matrix full_transposed_;
  mutable Matrix scratch_;
  Index dead_count_ = 0;
  double doppler_ = 0;
  bool revised_ = true;
  bool equalises_ = false;
  bool weighs_ = false;
};

/// x = A x Aᵀ, for symmetric x, where `apply` multiplies by A.
template <class Apply>
void sandwich(View x, Apply apply) {
  apply(x);
  for (Index j = 1; j < x.cols(); ++j) {
    for (Index i = 0; i < j; ++i) std::swap(x(i, j), x(j, i));
  }
  apply(x);
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
