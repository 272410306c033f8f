#pragma once

#include "engine/data/beams.hpp"
#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A small matrix for each lane of a register.
class LaneMatrix {
 public:
  LaneMatrix(Index rows, Index columns) : entries_(rows * columns), rows_(rows) {}

  Pack& operator()(Index i, Index j = 0) { return entries_[i + j * rows_]; }
  const Pack& operator()(Index i, Index j = 0) const { return entries_[i + j * rows_]; }

 private:
  Buffer<Pack> entries_;
  Index rows_;
};

/// `Posterior`, for blocks whose axes turn with their carriers, at one snapshot in each lane. The
/// columns X(t) are fixed ones, turned in pairs, so a snapshot needs only its beams' outputs.
class TurningPosterior {
 public:
  TurningPosterior(const Manifold& manifold, Index capacity, Tiles& tiles)
      : coordinates_(manifold.coordinates),
        steering_(manifold),
        fixed_(2 * manifold.sensors, 2 * capacity * (1 + coordinates_)),
        fixed_transposed_(fixed_.cols(), fixed_.rows()),
        fixed_gram_(fixed_.cols(), fixed_.cols()),
        beams_(tiles, manifold.sensors, fixed_.cols()),
        places_(fixed_.cols()),
        powers_(2 * capacity),
        rates_(capacity),
        turns_(fixed_.cols(), 2),
        gram_(fixed_.cols(), 2 * capacity),
        sigma_(2 * capacity, 2 * capacity),
        transfer_(fixed_.cols(), 2 * capacity),
        s_(fixed_.cols(), fixed_.cols()),
        outputs_(fixed_.cols(), 1),
        means_(2 * capacity, 1) {}

  /// `p` is at the model, and says where its columns are.
  void lay(const Model& model, const Posterior& p, const Frame& frame) {
    count_ = model.count();
    active_ = p.active();
    width_ = p.gram().cols();
    noise_ = p.noise();
    middle_ = frame.middle();
    powers_.head(active_) = p.powers();
    Index next = 0;
    for (Index k = 0; k < count_; ++k) {
      const Component& c = model[k];
      auto [u, v, slope] = p.columns(k);
      const Index own = next;
      rates_[k] = c.rate;
      steering_.lay(fixed_, c.point, c.prior.axis, own, own + 1);
      places_[u] = {k, next++};
      places_[v] = {k, next++};
      for (int d = 0; d < coordinates_; ++d, next += 2) {
        steering_.lay_slopes(fixed_, c.point, c.prior.axis, own, own + 1, d, next, true);
        places_[slope++] = {k, next};
        if (c.rank_two()) places_[slope++] = {k, next + 1};
      }
    }
    const View fixed = fixed_.leftCols(next);
    p.whitened().whitener->whiten_steering(fixed);
    transpose(fixed_transposed_.topRows(next), fixed);
    multiply(fixed_gram_.topLeftCorner(next, next), fixed_transposed_.topRows(next), fixed);
    beams_.aim(fixed, frame, *p.whitened().whitener);
  }

  /// Calls `use(first, count)` with this at each few snapshots of a run, from `first` on.
  /// It asks `goes_on()` before each tile.
  template <class Ask, class Use>
  void for_each(const Input& z, Run run, Ask goes_on, Use use) {
    for (Index done = 0; done < run.count && goes_on(); done += kTile) {
      const Run part{run.first + done, std::min(kTile, run.count - done)};
      beams_.for_each(z, part, [&](const ConstView& outputs, Index /*done*/) {
        for (Index t = 0; t < outputs.rows(); t += kLanes) {
          solve(outputs, t, part.first + t);
          use(part.first + t, std::min(kLanes, outputs.rows() - t));
        }
      });
    }
  }

  [[nodiscard]] Index active() const { return active_; }
  [[nodiscard]] double power(Index f) const { return powers_[f]; }
  /// The snapshots from the middle of the frame.
  [[nodiscard]] const Pack& time() const { return time_; }
  /// log det C, less that of s I; and what the sources explain of s yᵀC⁻¹y.
  [[nodiscard]] const Pack& log_volume() const { return log_volume_; }
  [[nodiscard]] const Pack& explained() const { return explained_; }
  [[nodiscard]] const Pack& mean(Index f) const { return means_(f); }
  [[nodiscard]] const Pack& sigma(Index f, Index g) const { return sigma_(f, g); }
  /// The cosine and the sine of the angle by which a column has turned.
  [[nodiscard]] const Pack& turn(Index x, Index part) const { return turns_(x, part); }

  /// xᵀC⁻¹y
  [[nodiscard]] Pack innovation(Index x) const {
    if (x < active_) return means_(x) / powers_[x];
    Pack rest = outputs_(x);
    for (Index f = 0; f < active_; ++f) rest -= gram_(x, f) * means_(f);
    return rest / noise_;
  }

  /// xᵀC⁻¹f, for a column f of F.
  [[nodiscard]] Pack form(Index x, Index f) const { return transfer(x, f) / powers_[f]; }

  /// Works out all of XᵀC⁻¹X.
  const LaneMatrix& s() {
    for (Index f = 0; f < active_; ++f) {
      for (Index x = 0; x < width_; ++x) {
        transfer_(x, f) = transfer(x, f);
        s_(x, f) = s_(f, x) = transfer_(x, f) * (1 / powers_[f]);
      }
    }
    for (Index y = active_; y < width_; ++y) {
      for (Index x = y; x < width_; ++x) {
        Pack rest = product(x, y);
        for (Index f = 0; f < active_; ++f) rest -= transfer_(x, f) * gram_(y, f);
        s_(x, y) = s_(y, x) = rest * (1 / noise_);
      }
    }
    return s_;
  }

 private:
  struct Place {
    Index component;
    Index fixed;  // Its partner, a quarter turn away, is the other of that pair.
  };

  void solve(const ConstView& outputs, Index row, Index first) {
    time_ = lane_numbers() + (static_cast<double>(first) - middle_);
    for (Index k = 0; k < count_; ++k) {
      const SineCosine turn = sine_cosine(rates_[k] * time_);
      for (Index x = 0; x < width_; ++x) {
        if (places_[x].component != k) continue;
        turns_(x, 0) = turn.cosine;
        turns_(x, 1) = (places_[x].fixed % 2 == 0 ? 1.0 : -1.0) * turn.sine;
      }
    }
    // The lanes past the last row hold scratch.
    const Pack left = splat(static_cast<double>(outputs.rows() - row));
    for (Index x = 0; x < width_; ++x) {
      const Index own = places_[x].fixed;
      outputs_(x) =
          turns_(x, 0) * lanes(outputs, row, own) + turns_(x, 1) * lanes(outputs, row, own ^ 1);
      if (row + kLanes > outputs.rows())
        outputs_(x) = where_less(lane_numbers(), left, outputs_(x), splat(0));
      for (Index f = 0; f < active_; ++f) gram_(x, f) = product(x, f);
    }
    invert();
    explained_ = splat(0);
    for (Index f = 0; f < active_; ++f) {
      Pack mean = splat(0);
      for (Index g = 0; g < active_; ++g) mean += sigma_(f, g) * outputs_(g);
      means_(f) = mean;
      explained_ += mean * outputs_(f);
    }
  }

  /// xᵀy, of two columns.
  [[nodiscard]] Pack product(Index x, Index y) const {
    const Index a = places_[x].fixed;
    const Index b = places_[y].fixed;
    const auto with = [&](Index i) -> Pack {
      return turns_(y, 0) * fixed_gram_(i, b) + turns_(y, 1) * fixed_gram_(i, b ^ 1);
    };
    return turns_(x, 0) * with(a) + turns_(x, 1) * with(a ^ 1);
  }

  /// xᵀFΣ
  [[nodiscard]] Pack transfer(Index x, Index f) const {
    Pack total = splat(0);
    for (Index g = 0; g < active_; ++g) total += gram_(x, g) * sigma_(g, f);
    return total;
  }

  /// Σ = (s P⁻¹ + FᵀF)⁻¹, by sweeping each pivot in turn. None is under s / p.
  void invert() {
    constexpr Index kFactors = 8;  // So many eigenvalues cannot overflow.
    for (Index j = 0; j < active_; ++j) {
      for (Index i = 0; i < active_; ++i) sigma_(i, j) = gram_(i, j);
      sigma_(j, j) += splat(noise_ / powers_[j]);
    }
    log_volume_ = splat(0);
    Pack volume = splat(1);
    for (Index k = 0; k < active_; ++k) {
      const Pack pivot = larger(sigma_(k, k), noise_ / powers_[k]);
      volume *= pivot * (powers_[k] / noise_);
      if (k % kFactors == kFactors - 1 || k + 1 == active_) {
        log_volume_ += log(volume);
        volume = splat(1);
      }
      sweep(k, 1 / pivot);
    }
  }

  void sweep(Index k, Pack inverse) {
    sigma_(k, k) = splat(1);
    for (Index j = 0; j < active_; ++j) sigma_(k, j) *= inverse;
    for (Index i = 0; i < active_; ++i) {
      if (i == k) continue;
      const Pack factor = sigma_(i, k);
      sigma_(i, k) = splat(0);
      for (Index j = 0; j < active_; ++j) sigma_(i, j) -= factor * sigma_(k, j);
    }
  }

  Pack time_ = splat(0);
  Pack log_volume_ = splat(0);
  Pack explained_ = splat(0);
  int coordinates_;
  Steering steering_;
  Matrix fixed_;  // Each component's u and v at the middle of the frame, and their slopes.
  Matrix fixed_transposed_;
  Matrix fixed_gram_;
  Beams beams_;
  Buffer<Place> places_;
  Vector powers_;
  Vector rates_;
  LaneMatrix turns_;
  LaneMatrix gram_;  // XᵀF
  LaneMatrix sigma_;
  LaneMatrix transfer_;
  LaneMatrix s_;
  LaneMatrix outputs_;  // Xᵀy
  LaneMatrix means_;
  Index count_ = 0;
  Index active_ = 0;
  Index width_ = 0;
  double noise_ = 0;
  double middle_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
