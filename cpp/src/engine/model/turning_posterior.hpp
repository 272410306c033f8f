#pragma once

#include "engine/data/beams.hpp"
#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A small matrix for each lane of a register.
class LaneMatrix {
 public:
  LaneMatrix(Index rows, Index columns) : entries_(rows * columns), rows_(rows) {}

  [[nodiscard]] Index rows() const { return rows_; }
  Pack& operator()(Index i, Index j = 0) { return entries_[i + j * rows_]; }
  const Pack& operator()(Index i, Index j = 0) const { return entries_[i + j * rows_]; }
  /// For loops, in which a store would make the compiler load the address and the stride again.
  Pack* column(Index j) { return &(*this)(0, j); }
  [[nodiscard]] const Pack* column(Index j) const { return &(*this)(0, j); }

 private:
  Buffer<Pack> entries_;
  Index rows_;
};

/// Lane by lane.
NCBSBL_INLINE Pack dot(const Pack* a, const Pack* b, Index size) {
  Pack even = splat(0);
  Pack odd = size % 2 == 0 ? splat(0) : a[size - 1] * b[size - 1];
  for (Index i = 0; i + 1 < size; i += 2) {
    even = fused(a[i], b[i], even);
    odd = fused(a[i + 1], b[i + 1], odd);
  }
  return even + odd;
}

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
        precisions_(2 * capacity),
        rates_(capacity),
        turns_(fixed_.cols(), 2),
        carriers_(capacity, 2),
        fixed_column_(fixed_.cols(), 1),
        gram_(2 * capacity, fixed_.cols()),
        sigma_(2 * capacity, 2 * capacity),
        transfer_(2 * capacity, fixed_.cols()),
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
    precisions_.head(active_) = p.precisions();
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
    fixed_count_ = next;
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
    if (x < active_) return means_(x) * precisions_[x];
    return (outputs_(x) - dot(gram_.column(x), means_.column(0), active_)) * (1 / noise_);
  }

  /// xᵀC⁻¹f, for a column f of F.
  [[nodiscard]] Pack form(Index x, Index f) const { return transfer(x, f) * precisions_[f]; }

  /// Works out all of XᵀC⁻¹X.
  const LaneMatrix& s() {
    const Index active = active_;
    const double precision = 1 / noise_;
    for (Index y = 0; y < width_; ++y) {
      Pack* const transfers = transfer_.column(y);
      Pack* const out = s_.column(y);
      for (Index f = 0; f < std::min(active, y + 1); ++f) {
        transfers[f] = transfer(y, f);
        out[f] = s_(y, f) = transfers[f] * precisions_[f];
      }
      if (y < active) continue;
      const Pack* const fixed = fixed_products(y);
      for (Index x = active; x <= y; ++x) {
        out[x] = s_(y, x) =
            (turned(fixed, x) - dot(transfers, gram_.column(x), active)) * precision;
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
    time_ = Pack::lane_numbers() + (static_cast<double>(first) - middle_);
    for (Index k = 0; k < count_; ++k) {
      const ComplexPack turn = phasors(rates_[k] * time_);
      carriers_(k, 0) = turn.re;
      carriers_(k, 1) = turn.im;
    }
    // The lanes past the last row hold scratch.
    const Pack left = splat(static_cast<double>(outputs.rows() - row));
    const auto beams = reading(outputs);
    for (Index x = 0, width = width_; x < width; ++x) {
      const auto [k, own] = places_[x];
      const Pack cosine = turns_(x, 0) = carriers_(k, 0);
      const Pack sine = turns_(x, 1) = own % 2 == 0 ? carriers_(k, 1) : -carriers_(k, 1);
      const Pack output = cosine * beams.at(row, own) + sine * beams.at(row, own ^ 1);
      outputs_(x) = first_lanes(output, left, splat(0));
    }
    for (Index f = 0; f < active_; ++f) write_gram(f);
    invert();
    for (Index f = 0; f < active_; ++f)
      means_(f) = dot(sigma_.column(f), outputs_.column(0), active_);
    explained_ = dot(means_.column(0), outputs_.column(0), active_);
  }

  /// The products of column y with every fixed column. They last until the next call.
  const Pack* fixed_products(Index y) {
    const double* own = &fixed_gram_(0, places_[y].fixed);
    const double* partner = &fixed_gram_(0, places_[y].fixed ^ 1);
    const Pack cosine = turns_(y, 0);
    const Pack sine = turns_(y, 1);
    Pack* const out = fixed_column_.column(0);
    for (Index i = 0, end = fixed_count_; i < end; i += 2) {
      out[i] = fused(cosine, splat(own[i]), sine * partner[i]);
      out[i + 1] = fused(cosine, splat(own[i + 1]), sine * partner[i + 1]);
    }
    return out;
  }

  /// From those, the product with column x.
  [[nodiscard]] Pack turned(const Pack* fixed, Index x) const {
    return fused(turns_(x, 0), fixed[places_[x].fixed], turns_(x, 1) * fixed[places_[x].fixed ^ 1]);
  }

  /// Row f of FᵀX.
  void write_gram(Index f) {
    const Pack* const fixed = fixed_products(f);
    const Pack* const cosines = turns_.column(0);
    const Pack* const sines = turns_.column(1);
    const Place* const places = places_.data();
    Pack* out = &gram_(f, 0);
    for (Index x = 0, width = width_, stride = gram_.rows(); x < width; ++x, out += stride)
      *out = fused(cosines[x], fixed[places[x].fixed], sines[x] * fixed[places[x].fixed ^ 1]);
  }

  /// xᵀFΣ
  [[nodiscard]] Pack transfer(Index x, Index f) const {
    return dot(gram_.column(x), sigma_.column(f), active_);
  }

  /// Σ = (s P⁻¹ + FᵀF)⁻¹, by bordering: each column extends the inverse of those before it. No
  /// pivot is under s / p.
  void invert() {
    constexpr Index kFactors = 8;  // So many eigenvalues cannot overflow.
    const Index stride = sigma_.rows();
    Pack* const sigma = sigma_.column(0);
    Pack* const shares = fixed_column_.column(0);
    log_volume_ = splat(0);
    Pack volume = splat(1);
    for (Index k = 0, active = active_; k < active; ++k) {
      const Pack* const border = gram_.column(k);
      for (Index j = 0; j < k; ++j) shares[j] = dot(sigma + j * stride, border, k);
      const double least = noise_ * precisions_[k];
      const Pack pivot = larger(border[k] - dot(shares, border, k), 0) + least;
      volume *= pivot * (1 / least);
      if (k % kFactors == kFactors - 1 || k + 1 == active) {
        log_volume_ += log(volume);
        volume = splat(1);
      }
      const Pack inverse = sigma[k * stride + k] = 1 / pivot;
      for (Index j = 0; j < k; ++j) {
        Pack* const column = sigma + j * stride;
        const Pack share = shares[j] * inverse;
        for (Index i = 0; i < k; ++i) column[i] = fused(shares[i], share, column[i]);
        column[k] = sigma[k * stride + j] = -share;
      }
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
  Vector precisions_;
  Vector rates_;
  LaneMatrix turns_;
  LaneMatrix carriers_;  // The cosine and the sine of each component's turn.
  LaneMatrix fixed_column_;
  LaneMatrix gram_;  // FᵀX
  LaneMatrix sigma_;
  LaneMatrix transfer_;
  LaneMatrix s_;
  LaneMatrix outputs_;  // Xᵀy
  LaneMatrix means_;
  Index count_ = 0;
  Index active_ = 0;
  Index width_ = 0;
  Index fixed_count_ = 0;
  double noise_ = 0;
  double middle_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
