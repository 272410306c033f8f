#pragma once

#include <Eigen/LU>

#include "engine/waveforms/cyclic_frequency.hpp"
#include "engine/waveforms/excerpt.hpp"
#include "engine/waveforms/mixture.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

using Mat4 = Small<4, 4>;

/// Sums of four real series, and of their products.
class FourMoments {
 public:
  NCBSBL_INLINE void add(const std::array<Pack, 4>& x) {
    NCBSBL_UNROLL
    for (int j = 0; j < 4; ++j) {
      sums_[j] = sums_[j] + x[j];
      NCBSBL_UNROLL
      for (int i = 0; i <= j; ++i) products_[4 * j + i] = fused(x[i], x[j], products_[4 * j + i]);
    }
  }

  [[nodiscard]] NCBSBL_INLINE std::array<double, 4> mean(double count) const {
    return {sum_of(sums_[0]) / count, sum_of(sums_[1]) / count, sum_of(sums_[2]) / count,
            sum_of(sums_[3]) / count};
  }
  [[nodiscard]] NCBSBL_INLINE Mat4 mean_square(double count) const {
    Mat4 out;
    NCBSBL_UNROLL
    for (int j = 0; j < 4; ++j) {
      NCBSBL_UNROLL
      for (int i = 0; i <= j; ++i) out(i, j) = out(j, i) = sum_of(products_[4 * j + i]) / count;
    }
    return out;
  }

 private:
  std::array<Pack, 4> sums_{};
  std::array<Pack, 16> products_{};
};

/// Separates independent waveforms by what they are, two at a time. Rotations that diagonalise
/// their fourth cumulants give a start from anywhere. Newton steps then maximise a likelihood in
/// which each waveform has a prior of its own (Pham and Garat's), and say how much crosstalk is
/// left.
class Separation {
 public:
  /// `series` has two columns for each waveform.
  Separation(Excerpt& excerpt, View series, CyclicFrequency& cyclic, bool carriers, Watch& watch)
      : excerpt_(excerpt),
        watch_(watch),
        series_(series),
        tones_(series.rows(), series.cols()),
        priors_(series.cols() / 2),
        cyclic_(cyclic),
        carriers_(carriers) {}

  /// Set by a `run` that sought carriers in every waveform, and found none.
  bool toneless = false;

  /// The excerpt's noise is worth so many independent snapshots. With `by_spectra`, pairs that
  /// their priors leave mixed are parted by their frequencies.
  void run(Mixture& mixture, double snapshots, bool by_spectra) {
    if (mixture.count < 2 || length() < tuning::kSeparatingSnapshots) return;
    mixture_ = &mixture;
    snapshots_ = snapshots;
    for (Index k = 0; k < mixture.count; ++k) excerpt_.listen(series_, k, mixture.filters[k]);
    for (int i = 0; i < (mixture.count == 2 ? 1 : tuning::kMostSeparatingSweeps); ++i) {
      if (!sweep([&](Index a, Index b) { return rotate(a, b); })) break;
    }
    toneless = true;
    for (Index k = 0; k < mixture.count; ++k) {
      priors_[k].frequency = carriers_ ? cyclic_.find(waveform(k)) : kNaN;
      toneless = toneless && std::isnan(priors_[k].frequency);
    }
    for (int i = 0; i < tuning::kMostSeparatingSweeps; ++i) {
      for (Index k = 0; k < mixture.count; ++k) fit_prior(k);
      if (!sweep([&](Index a, Index b) { return refine(a, b); })) break;
    }
    if (by_spectra)
      sweep([&](Index a, Index b) { return !mixture.are_separated(a, b) && part_spectra(a, b); });
  }

 private:
  /// A waveform's score function, ψ(s) = (linear + cubic |s|²) s + conjugate s* e, with e the tone
  /// in s². Gaussian noise has only the first term, a steady envelope the second too, and real
  /// symbols on a carrier the third.
  struct Prior {
    double linear;
    double cubic;
    double conjugate;
    double information;  // E|ψ|², which is 1 / power for Gaussian noise and more for all else.
    double power;
    double memory;  // The modulus of the correlation at a lag of one.
    double frequency;
  };

  /// ψ, and its derivatives by s and by s*.
  struct Score {
    ComplexPack value;
    Pack slope;
    ComplexPack conjugate_slope;
  };

  [[nodiscard]] double length() const { return static_cast<double>(excerpt_.length()); }
  Series waveform(Index k) { return {series_.topRows(excerpt_.length()), k}; }
  Series tone(Index k) { return {tones_.topRows(excerpt_.length()), k}; }

  /// Returns whether any pair moved by more than chance.
  template <class Step>
  bool sweep(Step step) {
    if (!watch_.budget.take()) return false;
    bool moved = false;
    for (Index j = 1; j < mixture_->count; ++j) {
      for (Index i = 0; i < j && !watch_.stops_before(64 * excerpt_.length()); ++i)
        moved = step(i, j) || moved;
    }
    return moved;
  }

  void remix(Index i, Index j, const Mixture::Pair& by) {
    const Series a = waveform(i);
    const Series b = waveform(j);
    const std::array<ComplexPack, 4> t = {splat(by[0]), splat(by[1]), splat(by[2]), splat(by[3])};
    for (Index n = 0; n < a.length(); n += kLanes) {
      const ComplexPack x = a.at(n);
      const ComplexPack y = b.at(n);
      a.set(n, t[0] * x + t[1] * y);
      b.set(n, t[2] * x + t[3] * y);
    }
    mixture_->remix(i, j, by);
  }

  /// A rotation of two waveforms turns their Stokes vector, whose cumulants with itself and with
  /// their power lie along one axis if they are independent. Gaussian noise adds nothing to those.
  bool rotate(Index i, Index j) {
    const Series a = waveform(i);
    const Series b = waveform(j);
    FourMoments parts;
    FourMoments stokes;
    for (Index t = 0; t < a.length(); t += kLanes) {
      const ComplexPack x = a.at(t);
      const ComplexPack y = b.at(t);
      const ComplexPack cross = conj(x) * y * splat(2);
      parts.add({x.re, x.im, y.re, y.im});
      stokes.add({norm2(x) - norm2(y), cross.re, cross.im, norm2(x) + norm2(y)});
    }
    // Each Stokes parameter is xᵀS x, for x the four parts. These are S times their covariance.
    const Mat4 c = parts.mean_square(length());
    const std::array<Mat4, 4> forms = {
        tabulate<4, 4>([&](int p, int q) { return p < 2 ? c(p, q) : -c(p, q); }),
        tabulate<4, 4>([&](int p, int q) { return c((p + 2) % 4, q); }),
        tabulate<4, 4>([&](int p, int q) { return p % 3 == 0 ? c(3 - p, q) : -c(3 - p, q); }), c};
    const Mat4 moments = (1 / shared_keying(a, b, c.view())) * stokes.mean_square(length());
    Small<3, 4> cumulants;
    for (int n = 0; n < 12; ++n) {
      const Mat4& left = forms[n % 3];
      const Mat4& right = forms[n / 3];
      cumulants.entries[n] =
          moments(n % 3, n / 3) - trace(left) * trace(right) - 2 * trace(left * right);
    }
    return turn_to(i, j, principal_axis(cumulants * transposed(cumulants)));
  }

  /// Transmitters that are on together, or in turn, are not independent: the mean product of their
  /// powers is this many times the product of the means, and so are their joint fourth moments. It
  /// is measured by |x y′ - y x′|² over pairs of nearby snapshots, which no rotation changes. `c`
  /// is the covariance of the four parts.
  [[nodiscard]] double shared_keying(const Series& a, const Series& b, const ConstView& c) const {
    const Index pairs = (a.length() - kPadding) / kPadding * kPadding;
    Pack areas = splat(0);
    std::array<ComplexPack, 4> lagged{};
    for (Index t = 0; t < pairs; t += kLanes) {
      const std::array<ComplexPack, 2> now = {a.at(t), b.at(t)};
      const std::array<ComplexPack, 2> later = {a.at(t + kPadding), b.at(t + kPadding)};
      areas += norm2(now[0] * later[1] - now[1] * later[0]);
      NCBSBL_UNROLL
      for (int p = 0; p < 4; ++p) lagged[p] = lagged[p] + later[p / 2] * conj(now[p % 2]);
    }
    const auto mean = [&](int p) { return sum_of(lagged[p]) / static_cast<double>(pairs); };
    const double apart =
        2 * (conjugate_product(c, 0, 0).real() * conjugate_product(c, 1, 1).real() -
             norm2(conjugate_product(c, 0, 1)));
    // What the waveforms' memory takes from that, if they are steady.
    const double memory =
        2 * times(mean(0), std::conj(mean(3))).real() - norm2(mean(1)) - norm2(mean(2));
    // For transmitters that take turns it is zero, to within its sampling error.
    return std::max((sum_of(areas) / static_cast<double>(pairs) + memory) / apart,
                    1 / std::sqrt(length()));
  }

  /// Diagonalises the covariance at a lag of one, whose eigenvalues differ as the spectra do.
  bool part_spectra(Index i, Index j) {
    const std::array<Series, 2> s = {waveform(i), waveform(j)};
    Mixture::Pair c{};
    for (Index t = 1; t < s[0].length(); ++t) {
      for (int p = 0; p < 4 && t % excerpt_.run_length() > 0; ++p)
        c[p] += times(s[p / 2][t], std::conj(s[p % 2][t - 1])) / length();
    }
    const Complex square = times(c[0] - c[3], c[0] - c[3]) + 4.0 * times(c[1], c[2]);
    const double worth = snapshots_ * std::sqrt(norm2(square));
    if (!(worth > tuning::kSeparatingSnapshots)) return false;
    const Vec2 gap = ellipse_of({square.real(), square.imag(), -square.real()}).axis;
    const Complex back(gap.x, -gap.y);
    const Complex cross = std::conj(times(back, c[1])) + times(back, c[2]);
    turn_to(i, j, {times(back, c[0] - c[3]).real(), cross.real(), cross.imag()});
    mixture_->crosstalk(i, j) = mixture_->crosstalk(j, i) = 1 / worth;
    return true;
  }

  /// The rotation that takes a Stokes vector to the first axis. False if that is slight.
  bool turn_to(Index i, Index j, Vec3 stokes) {
    const Vec3 axis = (1 / std::copysign(detail::length(stokes), stokes.x)) * stokes;
    const double cosine = std::sqrt((1 + axis.x) / 2);
    const Complex sine(axis.y / (2 * cosine), axis.z / (2 * cosine));
    if (!(norm2(sine) > 0)) return false;
    remix(i, j, {cosine, std::conj(sine), -sine, cosine});
    return norm2(sine) > tuning::kSeparatedCrosstalk;
  }

  /// By squaring, which takes eigenvalues a tenth apart to a ratio of a thousand in six steps.
  static Vec3 principal_axis(Small<3, 3> a) {
    for (int i = 0; i < 6; ++i) {
      a = (1 / trace(a)) * a;
      a = a * a;
    }
    int column = 0;
    for (int j = 1; j < 3; ++j) column = a(j, j) > a(column, column) ? j : column;
    return {a(0, column), a(1, column), a(2, column)};
  }

  /// The least-squares fit to the true score, which needs only moments: E ψ f* = E ∂f/∂s for any f.
  void fit_prior(Index k) {
    Prior& prior = priors_[k];
    const Series s = waveform(k);
    const Series e = tone(k);
    if (std::isnan(prior.frequency)) {
      clear(tones_.block(0, 2 * k, s.length(), 2));
    } else {
      CyclicFrequency::write_tone(e, s, prior.frequency);
    }
    FourMoments moments;
    ComplexPack lagged = splat(Complex());
    for (Index t = 0; t < s.length(); t += kLanes) {
      const ComplexPack x = s.at(t);
      const Pack power = norm2(x);
      moments.add({power, power * power, (x * x * conj(e.at(t))).re, splat(0)});
      if (t + kLanes < s.length()) lagged = lagged + s.at(t + 1) * conj(x);
    }
    const std::array<double, 4> m = moments.mean(length());
    const Mat4 q = moments.mean_square(length());
    Small<3, 3> gram{{m[0], m[1], m[2], m[1], q(0, 1), q(0, 2), m[2], q(0, 2), m[0]}};
    for (int p = 0; p < 3; ++p) gram(p, p) *= 1 + tuning::kNoiseFloor;
    const auto c = (inverse_of(gram) * Small<3, 1>{{1, 2 * m[0], 0}}).entries;
    const double memory = std::sqrt(norm2(sum_of(lagged))) / (length() * m[0]);
    prior = {c[0], c[1], c[2], c[0] + 2 * m[0] * c[1], m[0], memory, prior.frequency};
  }

  NCBSBL_INLINE static Score score(const Prior& prior, ComplexPack s, ComplexPack tone) {
    const Pack cubic = splat(prior.cubic) * norm2(s);
    const Pack gain = splat(prior.linear) + cubic;
    const ComplexPack turned = tone * splat(prior.conjugate);
    return {s * gain + conj(s) * turned, gain + cubic, s * s * splat(prior.cubic) + turned};
  }

  /// Solves E ψ(x) y* = E ψ(y) x* = 0 for the shares of each waveform in the other. The noise in
  /// the two is correlated, and by Stein's lemma adds its covariance times E|ψ|² to each.
  bool refine(Index i, Index j) {
    const std::array<Index, 2> index = {i, j};
    const std::array<Prior, 2> prior = {priors_[i], priors_[j]};
    const std::array<Series, 4> in = {waveform(i), waveform(j), tone(i), tone(j)};
    FourMoments equations;
    std::array<Pack, 2> slopes{};
    std::array<ComplexPack, 2> conjugate_slopes{};
    for (Index t = 0; t < in[0].length(); t += kLanes) {
      std::array<ComplexPack, 2> terms;
      NCBSBL_UNROLL
      for (int p = 0; p < 2; ++p) {
        const Score own = score(prior[p], in[p].at(t), in[2 + p].at(t));
        const ComplexPack other = conj(in[1 - p].at(t));
        terms[p] = own.value * other;
        slopes[p] = fused(own.slope, norm2(other), slopes[p]);
        conjugate_slopes[p] = conjugate_slopes[p] + own.conjugate_slope * (other * other);
      }
      equations.add({terms[0].re, terms[0].im, terms[1].re, terms[1].im});
    }
    Small<4, 1> mean{equations.mean(length())};
    const Mat4 squares = equations.mean_square(length());
    const Mat4 scatter =
        tabulate<4, 4>([&](int p, int q) { return squares(p, q) - mean(p, 0) * mean(q, 0); });
    Mat4 jacobian;
    const View blocks(jacobian.entries.data(), 4, 4, 4);
    for (Index p = 0; p < 2; ++p) {
      const auto noise = [&](Index a, Index b) {
        return prior[p].information * mixture_->noise_between(index[a], index[b]);
      };
      const double slope = sum_of(slopes[p]) / length() - noise(1 - p, 1 - p).real();
      const Complex skew = sum_of(conjugate_slopes[p]) / length();
      const double back = 1 - noise(p, p).real();
      mean.entries[2 * p] -= noise(p, 1 - p).real();
      mean.entries[2 * p + 1] -= noise(p, 1 - p).imag();
      put(blocks, 2 * p, 2 * p, dense({slope + skew.real(), skew.imag(), slope - skew.real()}));
      put(blocks, 2 * p, 2 - 2 * p, dense({back, 0, -back}));
    }
    Mat4 inverse;
    Eigen::Map<Eigen::Matrix4d>(inverse.entries.data()) =
        Eigen::Matrix4d(jacobian.entries.data()).inverse();
    const Mat4 errors =
        (1 / snapshots(prior[0], prior[1])) * inverse * scatter * transposed(inverse);
    const double first = errors(0, 0) + errors(1, 1);
    const double second = errors(2, 2) + errors(3, 3);
    // With κ = power · information, each of these is 1 / (snapshots (1 - 1 / κκ′)).
    const double doubt = std::max(first * prior[0].information / prior[1].power,
                                  second * prior[1].information / prior[0].power);
    mixture_->forget_separation(i, j);
    const double sharpness =
        prior[0].power * prior[0].information * prior[1].power * prior[1].information;
    // The steps seek out chance, which flatters the first measure more than this one.
    const double worth = std::min(1 / doubt, snapshots(prior[0], prior[1]) * (1 - 1 / sharpness));
    if (!(worth > tuning::kSeparatingSnapshots)) return false;
    const auto step = (inverse * mean).entries;
    std::array<Complex, 2> shares = {Complex(step[0], step[1]), Complex(step[2], step[3])};
    const double size = std::sqrt(norm2(shares[0]) + norm2(shares[1]));
    for (Complex& share : shares) share /= std::max(1.0, 2 * size);
    remix(i, j, {1, -shares[0], -shares[1], 1});
    // What a step leaves is of the order of its square.
    const double squared = norm2(shares[0]) + norm2(shares[1]);
    const double left = squared * squared;
    mixture_->crosstalk(i, j) = first + left;
    mixture_->crosstalk(j, i) = second + left;
    return norm2(shares[0]) > first || norm2(shares[1]) > second;
  }

  /// The independent values in a product of two waveforms, if their spectra are bell-shaped.
  [[nodiscard]] double snapshots(const Prior& a, const Prior& b) const {
    const double decay = -std::log(std::min(a.memory * b.memory, 1.0) + kEpsilon);
    return length() * std::min(std::sqrt(std::max(decay, 0.0) / kPi), 1.0);
  }

  Excerpt& excerpt_;
  Watch& watch_;
  View series_;
  Matrix tones_;
  Buffer<Prior> priors_;
  CyclicFrequency& cyclic_;
  Mixture* mixture_ = nullptr;
  double snapshots_ = 0;
  bool carriers_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
