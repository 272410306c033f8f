#pragma once

#include "engine/paths/responses.hpp"
#include "engine/paths/signature.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The entries in the lower triangle of a square matrix.
constexpr Index triangle(Index size) { return (size * (size + 1)) >> 1; }

/// The least squares of K paths in each lane, by variable projection: the amplitudes are solved
/// for, and Gauss-Newton moves only the coordinates.
///
/// It takes the columns [A | D | x]: the responses, their slopes path by path, and the data. The
/// first K steps of the LDLᴴ factorisation of their products give the amplitudes, and leave the
/// products of D and x off the span of A.
///
/// Its small loops unroll if the `Paths` and their `Coordinates` are given here.
template <class Real, Index Paths = 0, int Coordinates = 0>
class NormalEquations {
 public:
  using W = Wide<Real>;
  using Complex = WideComplex<Real>;

  NormalEquations(Index sensors, int coordinates, Index most_paths)
      : sensors_(sensors),
        coordinates_(coordinates),
        products_(triangle((1 + coordinates) * most_paths + 1)),
        energies_(most_paths),
        pivots_(most_paths),
        amplitudes_(most_paths),
        row_(most_paths),
        curvature_(triangle(coordinates * most_paths)),
        gradient_(coordinates * most_paths),
        solved_(Path::kParameters * coordinates * most_paths) {}

  void take_products(const Complex* columns, Index count) {
    start(count);
    // The data's own energy is not needed, but costs least this way.
    for (Index i = 0; i <= paths() + moves(); ++i) {
      Index j = 0;
      for (; j + 3 <= i; j += 4) take_row<4>(columns, i, j);
      if (j + 2 == i) take_row<3>(columns, i, j);
      if (j + 1 == i) take_row<2>(columns, i, j);
      if (j == i) take_row<1>(columns, i, j);
    }
  }

  /// The same with no columns of slopes, for plane waves on a line or plane. A slope is then
  /// j·lever times its response, so the products of two paths are moments of their responses'
  /// product.
  template <int Axes>
  void take_moments(const Complex* columns, Index count, const Real* levers) {
    start(count);
    const Index stride = column_size(sensors_);
    const Index last = paths() + moves();
    const auto slope = [&](Index k, int d) { return paths() + k * Axes + d; };
    const auto times_j = [](Complex x) { return Complex{-x.im, x.re}; };
    for (Index k = 0; k < paths(); ++k) {
      const Complex* a = columns + k * stride;
      const auto heard = moments<1 + Axes>(a, columns + last * stride, levers);
      product(last, k) = heard[0];
      for (int d = 0; d < Axes; ++d)
        product(last, slope(k, d)) = {heard[1 + d].im, -heard[1 + d].re};
      for (Index l = 0; l <= k; ++l) {
        const auto sums = l < k ? moments<3 * Axes>(columns + l * stride, a, levers)
                                : own_moments<3 * Axes>(levers);
        product(k, l) = sums[0];
        for (int d = 0; d < Axes; ++d) {
          product(slope(k, d), l) = times_j(sums[1 + d]);
          product(slope(l, d), k) = times_j(conj(sums[1 + d]));
          for (int e = 0; e < (l < k ? Axes : d + 1); ++e)
            product(slope(k, d), slope(l, e)) = sums[1 + Axes + d + e];
        }
      }
    }
    product(last, last) = {0, 0};
  }

  /// After either. `ridge` is the amplitudes' prior precision, as a share of each response's
  /// energy.
  void solve_amplitudes(W ridge) {
    const Index last = paths() + moves();
    for (Index k = 0; k < paths(); ++k) {
      energies_[k] = product(k, k).re;
      product(k, k).re = energies_[k] * (1 + ridge);
    }
    for (Index k = 0; k < paths(); ++k) {
      pivots_[k] = 1 / larger(product(k, k).re, fused(ridge, energies_[k], 1e-30));
      for (Index i = k + 1; i <= last; ++i) {
        const Complex factor = -pivots_[k] * product(i, k);
        for (Index j = k + 1; j <= i; ++j) product(i, j).add_inner(product(j, k), factor);
      }
    }
    regress(last, amplitudes_.data());
  }

  [[nodiscard]] Complex amplitude(Index k) const { return amplitudes_[k]; }
  [[nodiscard]] W energy(Index k) const { return norm2(amplitudes_[k]) * energies_[k]; }

  /// After `solve_amplitudes`. `prior` is added to each path's curvatures, one for each coordinate.
  void form_step(const W* prior) {
    const Index last = paths() + moves();
    for (Index k = 0, i = 0; k < paths(); ++k) {
      for (int d = 0; d < coordinates(); ++d, ++i) {
        gradient_[i] = (conj(amplitudes_[k]) * product(last, paths() + i)).re;
        for (Index l = 0, j = 0; l <= k; ++l) {
          const Complex both = amplitudes_[k] * conj(amplitudes_[l]);
          for (int e = 0; e < coordinates() && j <= i; ++e, ++j)
            curvature(i, j) = (both * product(paths() + i, paths() + j)).re;
        }
        curvature(i, i) = abs(curvature(i, i)) + prior[d];
      }
    }
  }

  [[nodiscard]] W gradient(Index i) const { return gradient_[i]; }
  /// Keeps a coordinate where it is, in the lanes where `held` is 1.
  void hold(Index i, W held) { gradient_[i] = where(held, 0, gradient_[i]), stiffen(i, held); }

  /// Writes the step under Marquardt's `damping`, and returns the decrease that it predicts.
  W solve_step(W damping, W* step) {
    factor(damping);
    W decrease = 0;
    for (Index i = 0; i < moves(); ++i) step[i] = gradient_[i];
    forward(step, 0);
    for (Index i = 0; i < moves(); ++i) decrease = fused(step[i], step[i], decrease);
    for (Index i = moves() - 1; i >= 0; --i) {
      for (Index j = i + 1; j < moves(); ++j) step[i] = step[i] - curvature(j, i) * step[j];
      step[i] = step[i] * curvature(i, i);
    }
    return decrease;
  }

  /// After `form_step`, in place of `solve_step`. Calls `use(k, own_energy, covariance)` for each
  /// path, with the entries of `Path::covariance`.
  template <class Use>
  void for_each_covariance(Use use) {
    factor(0);
    const int angle = coordinates();
    std::array<W, Path::entry(Path::kParameters, 0)> covariance;
    for (Index k = 0; k < paths(); ++k) {
      const W inverse = inverse_row(k);
      const W power = norm2(amplitudes_[k]) + 1e-30;
      for (Index i = 0; i < angle * moves(); ++i) solved_[i] = 0;
      // A move of any path turns this one's amplitude.
      for (Index l = 0, i = 0; l < paths(); ++l) {
        const Complex ratio = (1 / power) * (amplitudes_[l] * conj(amplitudes_[k]));
        for (int d = 0; d < coordinates(); ++d, ++i) {
          Complex mixing{0, 0};
          for (Index j = k; j < paths(); ++j) mixing.add_inner(row_[j], product(paths() + i, j));
          solved_[angle * moves() + i] = -(mixing * ratio).im;
        }
      }
      for (int d = 0; d <= angle; ++d) {
        W* own = &solved_[d * moves()];
        if (d < angle) own[k * coordinates() + d] = 1;
        forward(own, d < angle ? k * coordinates() : 0);
        for (int e = 0; e <= d; ++e) {
          W sum = e == angle ? inverse / power : 0;
          for (Index i = 0; i < moves(); ++i) sum = fused(own[i], solved_[e * moves() + i], sum);
          covariance[Path::entry(d, e)] = sum;
        }
      }
      use(k, power / inverse, covariance.data());
    }
  }

  /// After `solve_step`: that of coordinate i, for noise of variance 1 in each real value.
  W variance(Index i) {
    W sum = 0;
    for (Index j = 0; j < moves(); ++j) solved_[j] = j == i ? 1 : 0;
    forward(solved_.data(), i);
    for (Index j = i; j < moves(); ++j) sum = fused(solved_[j], solved_[j], sum);
    return sum;
  }

 private:
  static constexpr Index kLevers = Responses<Real>::kLevers;

  static constexpr Index kMoves = Coordinates * Paths;

  [[nodiscard]] Index paths() const { return Paths > 0 ? Paths : paths_; }
  [[nodiscard]] int coordinates() const { return Paths > 0 ? Coordinates : coordinates_; }
  /// The coordinates of all paths.
  [[nodiscard]] Index moves() const { return coordinates() * paths(); }

  /// Column j's conjugate times column i, for j <= i.
  Complex& product(Index i, Index j) { return products_[triangle(i) + j]; }
  W& curvature(Index i, Index j) { return curvature_[triangle(i) + j]; }

  void stiffen(Index i, W held) { curvature(i, i) = where(held, 1e30, curvature(i, i)); }

  void start(Index count) { paths_ = count; }

  /// Σ conj(a)·b, and then that times each of the first levers.
  template <int Count>
  NCBSBL_INLINE std::array<Complex, Count> moments(const Complex* a, const Complex* b,
                                                   const Real* levers) const {
    std::array<Complex, Count> sums;
    NCBSBL_UNROLL
    for (int i = 0; i < Count; ++i) sums[i] = {0, 0};
    for (Index m = 0, end = sensors_; m < end; ++m, levers += kLevers) {
      const Complex w{fused(a[m].re, b[m].re, a[m].im * b[m].im),
                      a[m].re * b[m].im - a[m].im * b[m].re};
      sums[0] = sums[0] + w;
      NCBSBL_UNROLL
      for (int i = 1; i < Count; ++i)
        sums[i] = {fused(levers[i - 1], w.re, sums[i].re), fused(levers[i - 1], w.im, sums[i].im)};
    }
    // Sums that are returned as they are would be kept in memory all along.
    std::array<Complex, Count> out;
    NCBSBL_UNROLL
    for (int i = 0; i < Count; ++i) out[i] = {sums[i].re, sums[i].im};
    return out;
  }

  template <int Count>
  NCBSBL_INLINE std::array<Complex, Count> own_moments(const Real* levers) const {
    std::array<Complex, Count> sums;
    sums[0] = {sensors_, 0};
    NCBSBL_UNROLL
    for (int i = 1; i < Count; ++i) sums[i] = {levers[sensors_ * kLevers + i - 1], 0};
    return sums;
  }

  template <int Width>
  NCBSBL_INLINE void take_row(const Complex* columns, Index i, Index first) {
    const Index stride = column_size(sensors_);
    const Complex* right = columns + i * stride;
    const Complex* left = columns + first * stride;
    std::array<Complex, Width> sums;
    NCBSBL_UNROLL
    for (int j = 0; j < Width; ++j) sums[j] = {0, 0};
    for (Index m = 0; m < sensors_; ++m) {
      const Complex value = right[m];
      NCBSBL_UNROLL
      for (int j = 0; j < Width; ++j) sums[j].add_inner(left[j * stride + m], value);
    }
    NCBSBL_UNROLL
    for (int j = 0; j < Width; ++j) product(i, first + j) = sums[j];
  }

  /// The coefficients of column i on the responses.
  void regress(Index i, Complex* out) {
    for (Index k = paths() - 1; k >= 0; --k) {
      Complex sum = product(i, k);
      for (Index l = k + 1; l < paths(); ++l) sum.subtract(product(l, k), out[l]);
      out[k] = pivots_[k] * sum;
    }
  }

  /// Returns entry k on the diagonal of (AᴴA)⁻¹. With `row_`, a column's eliminated products then
  /// give its coefficient on response k.
  W inverse_row(Index k) {
    W diagonal = 0;
    for (Index j = k; j < paths(); ++j) {
      Complex sum{j == k ? 1 : 0, 0};
      for (Index l = k; l < j; ++l) sum.subtract(conj(product(j, l)), row_[l]);
      diagonal = fused(norm2(sum), pivots_[j], diagonal);
      row_[j] = pivots_[j] * sum;
    }
    return diagonal;
  }

  /// Cholesky's factor of the curvatures, with its diagonal inverted.
  void factor(W damping) {
    constexpr double kRounding = 8 * std::numeric_limits<Real>::epsilon();
    for (Index i = 0; i < moves(); ++i) {
      const W whole = curvature(i, i);
      for (Index j = 0; j <= i; ++j) {
        W sum = j < i ? curvature(i, j) : fused(damping, whole, whole);
        for (Index l = 0; l < j; ++l) sum = sum - curvature(i, l) * curvature(j, l);
        curvature(i, j) = j < i ? sum * curvature(j, j) : 1 / sqrt(larger(sum, kRounding * whole));
      }
    }
  }

  /// x = L⁻¹x, where x is zero before `first`.
  void forward(W* x, Index first) {
    for (Index i = first; i < moves(); ++i) {
      for (Index j = first; j < i; ++j) x[i] = x[i] - curvature(i, j) * x[j];
      x[i] = x[i] * curvature(i, i);
    }
  }

  Index sensors_;
  int coordinates_;
  Index paths_ = 0;
  BufferOf<Complex, Paths == 0 ? 0 : triangle(Paths + kMoves + 1)> products_;
  BufferOf<W, Paths> energies_;  // Of the responses.
  BufferOf<W, Paths> pivots_;    // Inverted.
  BufferOf<Complex, Paths> amplitudes_;
  BufferOf<Complex, Paths> row_;
  BufferOf<W, triangle(kMoves)> curvature_;
  BufferOf<W, kMoves> gradient_;
  BufferOf<W, Path::kParameters * kMoves> solved_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
