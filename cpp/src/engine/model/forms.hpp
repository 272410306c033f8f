#pragma once

#include <utility>

#include "engine/data/whitened_frame.hpp"
#include "engine/model/block.hpp"
#include "geometry/dictionary.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The quadratic forms S = BᵀC⁻¹B and W = BᵀC⁻¹RC⁻¹B of every whitened block B of a dictionary,
/// times s and s², with s the noise power in one real dimension. They start at C = s I, and follow
/// changes of low rank.
class Forms {
 public:
  /// A table has one row for each point: the entries 11, 12 and 22 of S, and then of W.
  static constexpr Index kColumns = 6;

  Forms(const Dictionary& dictionary, Index sensors, Index most_pairs, Watch& watch)
      : dictionary_(dictionary),
        watch_(watch),
        coefficients_(2 * sensors, 4 * most_pairs),
        panel_(kPanel, std::max((dictionary.grid.symmetric ? 8 : 4) * most_pairs, 6 * sensors)),
        diagonals_(4 * sensors + 2 * kPadding, 3) {}

  [[nodiscard]] Index rows() const { return dictionary_.panels * kPanel; }

  static Sym2 s_at(const ConstView& table, Index i) {
    return {table(i, 0), table(i, 1), table(i, 2)};
  }
  static Sym2 w_at(const ConstView& table, Index i) {
    return {table(i, 3), table(i, 4), table(i, 5)};
  }

  /// Writes the forms of a model with no sources, always to the same table. `scratch` is as large
  /// as the covariance. Returns whether S is new.
  bool start(View table, const WhitenedFrame& whitened, View scratch) {
    const Whitener& whitener = *whitened.whitener;
    const bool was_plain = std::exchange(is_plain_, !whitener.changes_steering());
    if (is_plain_) {
      write_form(table.middleCols(3, 3), whitened.covariance->matrix());
      if (was_plain) return false;
      table.col(0) = ConstVectorView(dictionary_.energy.data(), rows());
      table.col(1).setZero();
      table.col(2) = table.col(0);
      return true;
    }
    // The dictionary is stored as it is, so the whitener moves onto the matrix: (NB)ᵀA(NB) is the
    // form of NᵀAN.
    const auto pull_back = [&](const View& x) { whitener.pull_back_to_steering(x); };
    scratch.setIdentity();
    sandwich(scratch, pull_back);
    write_form(table.leftCols(3), scratch);
    scratch = whitened.covariance->matrix();
    sandwich(scratch, pull_back);
    write_form(table.middleCols(3, 3), scratch);
    return true;
  }

  /// For each pair of columns, with q = BᵀQ and u = BᵀU: S -= weight·q qᵀ, and W -= q uᵀ + u qᵀ. It
  /// spoils Q and U.
  void downdate(const View& out, const ConstView& in, const Whitener& whitener, const View& q,
                const View& u, const ConstVectorView& weights) {
    downdate(out, in, whitener, q, u, weights, [](Index /*panel*/) { return true; });
  }

  /// The same in the panels for which `is_wanted(panel)`. A symmetric grid is done whole, and needs
  /// `out` to be other than `in`.
  template <class Wanted>
  void downdate(View out, const ConstView in, const Whitener& whitener, View q, View u,
                const ConstVectorView& weights, Wanted is_wanted) {
    const Index pairs = weights.size();
    whitener.pull_back_to_steering(q);
    whitener.pull_back_to_steering(u);
    for (Index j = 0; j < pairs; ++j) {
      lay_projection(q.col(j), 4 * j);
      lay_projection(u.col(j), 4 * j + 2);
    }
    const auto from = reading(in);
    const auto to = writing(out);
    const double* weight_of = weights.data();
    const auto update = [&](Index row, auto beam) NCBSBL_INLINE_LAMBDA {
      std::array<Pack, kColumns> sums;
      NCBSBL_UNROLL
      for (Index c = 0; c < kColumns; ++c) sums[c] = from.at(row, c);
      for (Index j = 0; j < pairs; ++j) {
        const Pack q1 = beam(4 * j);
        const Pack q2 = beam(4 * j + 1);
        const Pack u1 = beam(4 * j + 2);
        const Pack u2 = beam(4 * j + 3);
        const Pack weight = splat(weight_of[j]);
        sums = {sums[0] - weight * q1 * q1, sums[1] - weight * q1 * q2,  sums[2] - weight * q2 * q2,
                sums[3] - q1 * (u1 + u1),   sums[4] - q1 * u2 - q2 * u1, sums[5] - q2 * (u2 + u2)};
      }
      NCBSBL_UNROLL
      for (Index c = 0; c < kColumns; ++c) store(to.column(c) + row, sums[c]);
    };
    if (dictionary_.grid.symmetric)
      return multiply_both_halves(dictionary_.response_panel(0), dictionary_.depth, 4 * pairs,
                                  update);
    const View panel = panel_.leftCols(4 * pairs);
    const auto beams = reading(panel);
    for (Index p = 0; p < dictionary_.panels; ++p) {
      if (!is_wanted(p)) continue;
      if (watch_.stops_before(panel.size() * dictionary_.depth)) return;
      multiply(panel, responses(p), coefficients_.topLeftCorner(dictionary_.depth, 4 * pairs));
      for (Index i = 0; i < kPanel; i += kLanes)
        update(p * kPanel + i, [&](Index j) { return beams.at(i, j); });
    }
  }

  /// Writes ‖Bᵀx‖² at every point. It spoils x.
  void write_beam_powers(View out, const Whitener& whitener, const View& x) {
    whitener.pull_back_to_steering(x);
    lay_projection(x, 0);
    const View beams = panel_.leftCols(2);
    for (Index p = 0; p < dictionary_.panels; ++p) {
      multiply(beams, responses(p), coefficients_.topLeftCorner(dictionary_.depth, 2));
      fill(out.middleRows(p * kPanel, kPanel), [&](Index i, Index /*j*/) -> Pack {
        return square(lanes(beams, i, 0)) + square(lanes(beams, i, 1));
      });
    }
    watch_.stops_before(2 * rows() * dictionary_.depth);
  }

 private:
  using Pair = Eigen::Array2d;

  [[nodiscard]] ConstView responses(Index panel) const {
    return {dictionary_.response_panel(panel), kPanel, dictionary_.depth, kPanel};
  }

  /// On a symmetric grid: multiplies panels of (re, im) pairs by so many columns of coefficients,
  /// and calls `use(row, product)` on each register of points, with `product(column)`. Opposite
  /// points differ only in the sign of what the imaginary parts add, so half of the products serve
  /// all. In the middle, a point may come twice.
  template <class Use>
  NCBSBL_INLINE void multiply_both_halves(const double* panels, Index depth, Index columns,
                                          Use use) {
    const Index size = dictionary_.size;
    const auto real = writing(panel_);
    const auto imaginary = writing(panel_.middleCols(columns, columns));
    const auto right = reading(coefficients_);
    for (Index first = 0; 2 * first < size; first += kPanel, panels += kPanel * depth) {
      if (watch_.stops_before(kPanel * columns * depth)) return;
      const Index rows = std::min(kPanel, (size + 1) / 2 - first);
      for (Index part = 0; part < 2; ++part) {
        kernel::multiply({real.column(part * columns), real.stride, panels + part * kPanel,
                          2 * kPanel, right.data + part, 2, right.stride, depth / 2, Mode::set},
                         rows, columns);
      }
      for (Index i = 0; i < rows; i += kLanes) {
        use(first + i,
            [&](Index j) { return load(real.column(j) + i) + load(imaginary.column(j) + i); });
        use(size - kLanes - first - i, [&](Index j) {
          return reversed(load(real.column(j) + i) - load(imaginary.column(j) + i));
        });
      }
    }
  }

  /// Two columns of coefficients, whose products with a stored response are Bᵀx. In a folded
  /// dictionary each sensor also stands for its twin at the other end of the line.
  void lay_projection(const ConstView& x, Index column) {
    const double* in = x.data();
    double* first = &coefficients_(0, column);
    double* second = &coefficients_(0, column + 1);
    const Index last = x.rows() - 2;
    const Index paired = dictionary_.folded ? x.rows() / 4 * 2 : 0;
    const auto write = [&](Index i, const Pair& other) NCBSBL_INLINE_LAMBDA {
      const Pair own = Pair::Map(in + i);
      Pair::Map(first + i) = own + other * Pair(1, -1);
      Pair::Map(second + i) = (other - own * Pair(1, -1)).reverse();
    };
    for (Index i = 0; i < paired; i += 2) write(i, Pair::Map(in + last - i));
    for (Index i = paired, depth = dictionary_.depth; i < depth; i += 2) write(i, Pair(0, 0));
  }

  /// Writes the entries 11, 12 and 22 of BᵀAB at every point, for symmetric A.
  void write_form(const View& out, const ConstView& a) {
    dictionary_.harmonics > 0 ? write_form_on_line(out, a) : write_form_anywhere(out, a);
  }

  /// With A as a covariance and a pseudo-covariance, sums the lower triangle of the first along its
  /// diagonals, and of the second along its anti-diagonals. The main diagonal counts half.
  ///
  /// Odd and even sensors add to anti-diagonals of their own. Each then reads whole registers as it
  /// wrote them, which need not wait for the cache.
  void sum_diagonals(const ConstView& a) {
    static constexpr std::array<double, kPadding> kFirst = {0.5, 0.5, 1, 1, 1, 1, 1, 1};
    const Index size = a.rows();
    const auto from = reading(a);
    const auto sums = writing(diagonals_);
    const std::array<double*, 2> across = {sums.column(1), odd_sums()};
    for (Index i = 0; i < diagonals_.rows(); i += kLanes) {
      store(sums.column(1) + i, 0);
      store(sums.column(2) + i, 0);
    }
    for (Index i = 0; i < size; i += kLanes) {
      const Pack weight = i < 2 ? load(kFirst.data()) : 1;
      const double* left = from.data;
      Pack rest = size - i;
      Pack along = 0;
      for (Index k = 0; k < size - i; k += 2, rest -= 2, left += 2 * (from.stride + 1)) {
        const Pack own = first_lanes(weight * load(left + i), rest, 0);
        const Pack turned =
            first_lanes(weight * load_quarter_turned(left + from.stride, i), rest, 0);
        along += own - turned;
        StoredPack(across[k % 4 == 0 ? 0 : 1] + 2 * k + i) += own + turned;
      }
      store(sums.column(0) + i, along);
    }
  }

  /// The first odd sensor adds from entry 4 on, which this puts at the start of a cache line.
  double* odd_sums() { return &diagonals_(kPadding - 4, 2); }

  // On a uniform line the form is a trigonometric polynomial, whose coefficients are those sums.
  void write_form_on_line(View out, const ConstView& a) {
    sum_diagonals(a);
    const Index middle = a.rows() - 2;
    const auto sums = reading(diagonals_);
    const double* odd = odd_sums();
    const auto across = [&](Index i) -> Pair {
      return Pair::Map(sums.column(1) + i) + Pair::Map(odd + i);
    };
    const auto to = writing(coefficients_);
    for (Index i = 0; i <= middle; i += 2) {
      const Pair along = Pair::Map(sums.column(0) + i);
      const Pair up = across(middle + i);
      const Pair down = across(middle - i) * Pair(1, -1) * (i == 0 ? 0.0 : 1.0);
      Pair::Map(to.column(0) + i) = along + (up + down);
      Pair::Map(to.column(1) + i) = (up - down).reverse() * Pair(1, -1);
      Pair::Map(to.column(2) + i) = along - (up + down);
    }
    if (dictionary_.grid.symmetric) {
      const auto forms = writing(out);
      return multiply_both_halves(dictionary_.harmonic_panel(0), a.rows(), 3,
                                  [&](Index row, auto form) NCBSBL_INLINE_LAMBDA {
                                    NCBSBL_UNROLL
                                    for (Index c = 0; c < 3; ++c)
                                      store(forms.column(c) + row, form(c));
                                  });
    }
    for (Index p = 0; p < dictionary_.panels; ++p) {
      const ConstView harmonics(dictionary_.harmonic_panel(p), kPanel, a.rows(), kPanel);
      multiply(out.middleRows(p * kPanel, kPanel), harmonics, coefficients_.leftCols(3));
    }
  }

  // Each row of a panel is a response u, and v is j u.
  void write_form_anywhere(View out, const ConstView& a) {
    const Index size = a.rows();
    View v = panel_.leftCols(size);
    View ua = panel_.middleCols(size, size);
    View va = panel_.middleCols(2 * size, size);
    for (Index p = 0; p < dictionary_.panels; ++p) {
      if (watch_.stops_before(2 * kPanel * a.size())) return;
      const ConstView u = responses(p);
      for (Index k = 0; k < size; k += 2) {
        for (Index i = 0; i < kPanel; i += kLanes) {
          lanes(v, i, k) = -lanes(u, i, k + 1);
          lanes(v, i, k + 1) = lanes(u, i, k);
        }
      }
      multiply(ua, u, a);
      multiply(va, v, a);
      for (Index i = 0; i < kPanel; i += kLanes) {
        Pack uu = splat(0);
        Pack uv = splat(0);
        Pack vv = splat(0);
        for (Index k = 0; k < size; ++k) {
          uu += lanes(ua, i, k) * lanes(u, i, k);
          uv += lanes(ua, i, k) * lanes(v, i, k);
          vv += lanes(va, i, k) * lanes(v, i, k);
        }
        lanes(out, p * kPanel + i, 0) = uu;
        lanes(out, p * kPanel + i, 1) = uv;
        lanes(out, p * kPanel + i, 2) = vv;
      }
    }
  }

  const Dictionary& dictionary_;
  Watch& watch_;
  Matrix coefficients_;
  Matrix panel_;
  Matrix diagonals_;
  bool is_plain_ = false;  // The table's S is of the dictionary as it is stored.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
