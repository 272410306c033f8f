#pragma once

#include "../dictionary.hpp"
#include "block.hpp"
#include "kernels.hpp"
#include "moments.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The quadratic forms S = BᵀC⁻¹B and W = BᵀC⁻¹RC⁻¹B of every block of a dictionary, times s and
/// s², with s the noise power in one real lane. They start at C = s I, and follow low-rank changes.
class Forms {
 public:
  /// A table has one row for each point: the entries 11, 12 and 22 of S, and then of W.
  static constexpr Index kColumns = 6;

  Forms(const Dictionary& dictionary, const Moments& moments, Index most_pairs)
      : rows(dictionary.panels * kPanel),
        dictionary_(dictionary),
        moments_(moments),
        coefficients_(moments.size, 4 * most_pairs),
        panel_(kPanel, std::max(4 * most_pairs, 3 * moments.size)) {}

  Index rows;

  static Sym2 s_at(View table, Index i) { return {table(i, 0), table(i, 1), table(i, 2)}; }
  static Sym2 w_at(View table, Index i) { return {table(i, 3), table(i, 4), table(i, 5)}; }

  void start(View table) const {
    const double live = moments_.live() / static_cast<double>(moments_.size);
    const double* energy = dictionary_.energy.data();
    scale(table.column(0), energy, live, rows);
    scale(table.column(1), energy, 0, rows);
    scale(table.column(2), energy, live, rows);
    dictionary_.harmonics > 0 ? start_on_line(table) : start_anywhere(table);
  }

  /// With q = Bᵀ Q and u = Bᵀ U, column by column: S -= weight·q qᵀ, and W -= q uᵀ + u qᵀ.
  void downdate(View out, View in, View q, View u, const double* weights, Index pairs) const {
    for (Index j = 0; j < pairs; ++j) {
      lay_projection(q.column(j), 4 * j);
      lay_projection(u.column(j), 4 * j + 2);
    }
    const View panel = panel_;
    for (Index p = 0; p < dictionary_.panels; ++p) {
      multiply({panel, dictionary_.response_panel(p), kPanel, plain(coefficients_),
                dictionary_.depth, Mode::set},
               kPanel, 4 * pairs);
      for (Index i = 0; i < kPanel; i += kLanes) {
        std::array<Pack, kColumns> loss;
        NCBSBL_UNROLL
        for (Index c = 0; c < kColumns; ++c) loss[c] = splat(0);
        for (Index j = 0; j < pairs; ++j) {
          const Pack q1 = load(&panel(i, 4 * j));
          const Pack q2 = load(&panel(i, 4 * j + 1));
          const Pack u1 = load(&panel(i, 4 * j + 2));
          const Pack u2 = load(&panel(i, 4 * j + 3));
          const Pack weight = splat(weights[j]);
          loss[0] = fused(weight * q1, q1, loss[0]);
          loss[1] = fused(weight * q1, q2, loss[1]);
          loss[2] = fused(weight * q2, q2, loss[2]);
          loss[3] = fused(q1, u1 + u1, loss[3]);
          loss[4] = fused(q1, u2, fused(q2, u1, loss[4]));
          loss[5] = fused(q2, u2 + u2, loss[5]);
        }
        const Index row = p * kPanel + i;
        NCBSBL_UNROLL
        for (Index c = 0; c < kColumns; ++c) {
          store(&out(row, c), load(&in(row, c)) - loss[c]);
        }
      }
    }
  }

  /// An upper bound on the gain of adding each block, in units of L/2 nats. A second eigenvalue
  /// counts only above `rank_price`. `ridge` is added to S, to drown its rounding errors.
  void bound_gains(double* bounds, View table, double noise, double ridge,
                   double rank_price) const {
    const Pack zero = splat(0);
    const Pack two = splat(2);
    for (Index i = 0; i < rows; i += kLanes) {
      const Pack s11 = load(&table(i, 0)) + splat(ridge);
      const Pack s12 = load(&table(i, 1));
      const Pack s22 = load(&table(i, 2)) + splat(ridge);
      const Pack w11 = load(&table(i, 3));
      const Pack w12 = load(&table(i, 4));
      const Pack w22 = load(&table(i, 5));
      const Pack volume = larger(s11 * s22 - s12 * s12, splat(ridge * ridge));
      const Pack middle = fused(w11, s22, w22 * s11) * splat(0.5) - w12 * s12;
      const Pack radius = root(larger(middle * middle - volume * (w11 * w22 - w12 * w12), zero));
      // λ - 1 = x / d, and λ - 1 - log λ ≤ (λ - 1)² / (λ + 1).
      const Pack d = volume * splat(noise);
      const Pack x1 = larger(middle + radius - d, zero);
      const Pack x2 = larger(middle - radius - d, zero);
      const Pack y1 = fused(two, d, x1);
      const Pack y2 = fused(two, d, x2);
      const Pack common = splat(1) / (d * y1 * y2);
      store(bounds + i,
            fused(x1 * x1 * y2, common, larger(x2 * x2 * y1 * common - splat(rank_price), zero)));
    }
  }

 private:
  /// Two columns of coefficients, whose products with a stored response are Bᵀx.
  void lay_projection(const double* x, Index column) const {
    double* re = coefficients_.column(column);
    double* im = coefficients_.column(column + 1);
    const Index size = moments_.size;
    for (Index i = 0; i < dictionary_.depth; i += 2) {
      const Index twin = size - 2 - i;
      const Vec2 other = dictionary_.folded && twin > i ? Vec2{x[twin], x[twin + 1]} : Vec2{};
      re[i] = x[i] + other.x;
      re[i + 1] = x[i + 1] - other.y;
      im[i] = x[i + 1] + other.y;
      im[i + 1] = other.x - x[i];
    }
  }

  // On a uniform line W is a trigonometric polynomial. Its coefficients are sums along the
  // diagonals of the covariance and the anti-diagonals of the pseudo-covariance.
  void start_on_line(View table) const {
    const Index sensors = moments_.size / 2;
    const View r = moments_.covariance;
    const auto anti_diagonal = [&](Index total) {
      Vec2 g;
      for (Index m = std::max<Index>(0, total - sensors + 1); 2 * m <= total; ++m) {
        const View pair = r.from(2 * (total - m), 2 * m);
        const double weight = 2 * m == total ? 0.5 : 1;
        g.x += weight * (pair(0, 0) - pair(1, 1));
        g.y += weight * (pair(1, 0) + pair(0, 1));
      }
      return g;
    };
    for (Index d = 0; d < sensors; ++d) {
      Vec2 c;
      for (Index k = 0; k + d < sensors; ++k) {
        const View pair = r.from(2 * (k + d), 2 * k);
        c.x += pair(0, 0) + pair(1, 1);
        c.y += pair(1, 0) - pair(0, 1);
      }
      const Vec2 up = anti_diagonal(sensors - 1 + d);
      const Vec2 down = d > 0 ? anti_diagonal(sensors - 1 - d) : Vec2{};
      if (d == 0) c = {c.x / 2, 0};
      const View out = coefficients_.from(2 * d, 0);
      out(0, 0) = c.x + (up.x + down.x);
      out(1, 0) = c.y + (up.y - down.y);
      out(0, 1) = up.y + down.y;
      out(1, 1) = down.x - up.x;
      out(0, 2) = c.x - (up.x + down.x);
      out(1, 2) = c.y - (up.y - down.y);
    }
    for (Index p = 0; p < dictionary_.panels; ++p) {
      multiply({table.from(p * kPanel, 3), dictionary_.harmonic_panel(p), kPanel,
                plain(coefficients_), dictionary_.harmonics, Mode::set},
               kPanel, 3);
    }
  }

  void start_anywhere(View table) const {
    const Index size = moments_.size;
    const View ja = panel_;
    const View ra = panel_.from(0, size);
    const View rja = panel_.from(0, 2 * size);
    for (Index p = 0; p < dictionary_.panels; ++p) {
      const double* a = dictionary_.response_panel(p);
      for (Index k = 0; k < size; k += 2) {
        scale(ja.column(k), a + (k + 1) * kPanel, -1, kPanel);
        scale(ja.column(k + 1), a + k * kPanel, 1, kPanel);
      }
      multiply({ra, a, kPanel, plain(moments_.covariance), size, Mode::set}, kPanel, size);
      multiply(rja, ja, plain(moments_.covariance), kPanel, size, size);
      for (Index i = 0; i < kPanel; i += kLanes) {
        Pack w11 = splat(0);
        Pack w12 = splat(0);
        Pack w22 = splat(0);
        for (Index k = 0; k < size; ++k) {
          w11 = fused(load(&ra(i, k)), load(a + i + k * kPanel), w11);
          w12 = fused(load(&ra(i, k)), load(&ja(i, k)), w12);
          w22 = fused(load(&rja(i, k)), load(&ja(i, k)), w22);
        }
        store(&table(p * kPanel + i, 3), w11);
        store(&table(p * kPanel + i, 4), w12);
        store(&table(p * kPanel + i, 5), w22);
      }
    }
  }

  const Dictionary& dictionary_;
  const Moments& moments_;
  Matrix coefficients_;
  Matrix panel_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
