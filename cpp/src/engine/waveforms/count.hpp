#pragma once

#include "common/significance.hpp"
#include "engine/linalg/tridiagonal.hpp"
#include "engine/model/block.hpp"
#include "engine/waveforms/companions.hpp"
#include "engine/waveforms/mixture.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Counts waveforms, and not directions: array error and echoes change a signature, and add no
/// rank. It takes principal beams one at a time, each with its companions, until the rest is noise.
class WaveformCount {
 public:
  /// What the block search knows of the frame.
  struct Given {
    Index channels;    ///< Those that are live.
    double snapshots;  ///< Independent ones.
    double noise;      ///< Complex, in one channel.
    double penalty;    ///< In nats, for a source.
    double slack;      ///< Of what a companion explains, the share that it may leave.
    Index directions;  ///< The columns of `directions` that hold its sources' steering vectors.
    bool crowded;  ///< They fill over half of the dimensions, and can take up some of the noise.
    Companions::Allowed companions;
    bool fits;  ///< It explains the frame, so a count that cannot test the noise is no match.
  };

  /// `series` has two columns for each waveform that may be counted.
  WaveformCount(Excerpt& excerpt, const View& series, Index sensors, Watch& watch)
      : directions(sensors, tuning::kMostWaveforms),
        excerpt_(excerpt),
        watch_(watch),
        companions_(excerpt, series, sensors),
        beams_(sensors, series.cols() / 2 + 1),
        factors_(sensors, beams_.cols()),
        weights_(Companions::kKinds * beams_.cols()),
        krylov_(sensors, tuning::kLanczosSteps + 1),
        spare_(sensors, 2),
        halves_(2 * sensors, 2) {}

  ComplexMatrix directions;

  /// Writes uncorrelated waveforms of power 1, none of them separated. False if they leave no
  /// dimension to the noise, or are too many, before any is faint. The whitened `covariance`
  /// is spoiled.
  bool run(ComplexView covariance, const Given& given, Mixture& out) {
    given_ = given;
    count_ = 0;
    out.overflows = false;
    companions_.start(given_.channels, given_.companions);
    const Index room = std::min(given.channels - (given.fits ? 2 : 1), beams_.cols() - 1);
    const Index most = std::min(room, static_cast<Index>(tuning::kMostLeverage * given.snapshots));
    while (finds_beam(covariance)) {
      out.overflows = count_ >= room;
      // A receiver's distortion can fill every dimension. That of a crowd is spread like noise.
      const Index faint = count_ >= most ? count_faint() : 0;
      if (faint > 0 && 2 * (count_ - faint) <= tuning::kMostWaveforms) break;
      if (count_ >= most || watch_.stops_before(work(covariance)) || !watch_.budget.take())
        return false;
      take_beam(covariance);
    }
    write(out);
    return count_ > 0;
  }

  /// Takes from each signature what companions put there. Each waveform has a time and a band of
  /// its own, so this comes after they are separated.
  void correct(Mixture& mixture) {
    if (companions_.count() == 0) return;
    companions_.remix(
        mixture.count, [&](Index k, Index l) { return beams_[l].dot(mixture.filters[k]); },
        given_.snapshots * excerpt_.share());
    mixture.leak_count = companions_.count();
    for (Index i = 0; i < companions_.count(); ++i) {
      mixture.leaks[i].setZero();
      for (Index k = 0; k < mixture.count; ++k)
        mixture.leaks[i] += std::conj(companions_.leak(i, k)) * mixture.signatures[k];
    }
    for (Index k = 0; k < mixture.count; ++k) {
      const ComplexColumn predictor = mixture.predictor(k);
      for (Index i = 0; i < companions_.count(); ++i)
        mixture.signatures[k] -= mixture.leaks[i].dot(predictor) * companions_.response(i);
    }
    mixture.leaks.leftCols(mixture.leak_count) *= 1 / std::sqrt(excerpt_.share());
  }

  /// After `run`: whether a channel may lie in the span of the beams, as one with more noise than
  /// the rest does. Its share in that span is then nearer to 1 than to the mean.
  [[nodiscard]] bool spans_a_channel() {
    const double mean = static_cast<double>(count_) / static_cast<double>(given_.channels);
    for (Index m = 0; m < beams_.rows(); ++m) {
      double share = 0;
      for (Index k = 0; k < count_; ++k) share += norm2(beams_(m, k));
      if (share > (1 + mean) / 2) return true;
    }
    return false;
  }

  [[nodiscard]] Companions& companions() { return companions_; }
  [[nodiscard]] bool shows(Companions::Kind kind) const { return companions_.has(kind); }

 private:
  [[nodiscard]] Index work(const ComplexView& covariance) const {
    return 4 * covariance.size() * (tuning::kLanczosSteps + given_.directions) +
           20 * covariance.rows() * excerpt_.length();
  }

  /// out = a x, from the products of a with the real and the imaginary part of x.
  void apply(ComplexColumn out, const ComplexView& a, const ComplexColumn& x) {
    const auto parts = [](const Complex* z) { return reinterpret_cast<const double*>(z); };
    multiply(halves_, {parts(a.data()), 2 * a.rows(), a.cols(), 2 * a.outerStride()},
             ConstView(parts(x.data()), 2, x.size(), 2).transpose());
    const ComplexColumn real = as_complex(halves_, 0);
    const ComplexColumn imaginary = as_complex(halves_, 1);
    for (Index m = 0; m < out.size(); ++m)
      out[m] = real[m] + Complex(-imaginary[m].imag(), imaginary[m].real());
  }

  /// The covariance has lost the beams that are taken. This takes their companions from it too.
  void apply_residual(ComplexColumn out, const ComplexView& covariance, const ComplexColumn& x) {
    apply(out, covariance, x);
    for (Index i = 0; i < companions_.count(); ++i) {
      const ComplexColumn z = companions_.response(i);
      out -= ((1 + given_.slack) * weights_[i] * z.dot(x)) * z;
    }
  }

  /// Writes the next beam, and returns whether it holds more than noise.
  bool finds_beam(const ComplexView& covariance) {
    const auto dimensions = static_cast<double>(given_.channels - count_);
    const double all = given_.snapshots * (companions_.count() > 0 ? excerpt_.share() : 1);
    const double snapshots = std::max(all - static_cast<double>(count_ + companions_.count()), 1.0);
    double left = covariance.trace();
    double higher_orders = 0;  // Each order of motion has about the same share of the one before.
    for (Index i = 0; i < companions_.count(); ++i) {
      left -= weights_[i] * companions_[i].energy;
      higher_orders += companions_[i].energy * companions_[i].share * companions_[i].share;
    }
    const double scale = all / snapshots;
    noise_ = std::max(scale * left / dimensions, 2 * tuning::kNoiseFloor);
    // In few snapshots, waveforms that are not yet counted raise that mean, and hide each other.
    const double least_noise = given_.crowded ? noise_ : std::min(noise_, given_.noise);
    // A beam on a known direction has fewer chances to fit noise than an eigenvector has.
    const double known = scale * (best_direction(covariance) - higher_orders);
    const bool heard = snapshots * eigenvalue_gain(known / least_noise) > given_.penalty;
    if (!heard) start_from_loudest_channel(covariance);
    const double principal = scale * (principal_beam(covariance) - higher_orders);
    if (principal >
        (heard ? least_noise : noise_) * highest_noise_eigenvalue(dimensions, snapshots))
      return true;
    beams_[count_] = krylov_[0];
    return heard;
  }

  /// Starts the Krylov space from the known direction with the most power left, and returns that.
  double best_direction(const ComplexView& covariance) {
    double best = 0;
    for (Index k = 0; k < given_.directions; ++k) {
      spare_[0] = directions[k];
      if (!(orthonormalise(spare_[0], beams_, count_) > tuning::kGramRidge)) continue;
      apply_residual(spare_[1], covariance, spare_[0]);
      const double power = spare_[0].dot(spare_[1]).real();
      if (!(power > best)) continue;
      best = power;
      krylov_[0] = spare_[0];
    }
    return best;
  }

  void start_from_loudest_channel(const ComplexView& covariance) {
    Index loudest = 0;
    for (Index m = 1; m < covariance.rows(); ++m) {
      if (covariance(m, m).real() > covariance(loudest, loudest).real()) loudest = m;
    }
    krylov_[0] = covariance.col(loudest);
    orthonormalise(krylov_[0], beams_, count_);
  }

  /// Writes the residual's principal eigenvector by Lanczos's method, and returns its eigenvalue.
  double principal_beam(const ComplexView& covariance) {
    const Index most = std::min(tuning::kLanczosSteps, given_.channels - count_);
    Tridiagonal<tuning::kLanczosSteps> projected;
    for (Index& size = projected.size; size < most;) {
      const ComplexColumn next = krylov_[size + 1];
      apply_residual(next, covariance, krylov_[size]);
      projected.diagonal[size] = krylov_[size].dot(next).real();
      const double whole = orthonormalise(next, beams_, count_);
      const double fresh = orthonormalise(next, krylov_, ++size);
      if (size == most || !(fresh * fresh > tuning::kGramRidge)) break;
      projected.before[size] = whole * fresh;
    }
    std::array<double, tuning::kLanczosSteps> ritz;
    const double eigenvalue = projected.principal(ritz);
    beams_[count_].setZero();
    for (Index i = 0; i < projected.size; ++i) beams_[count_] += ritz[i] * krylov_[i];
    orthonormalise(beams_[count_], beams_, count_);
    return eigenvalue;
  }

  /// Takes what the beam predicts from the covariance: a step of a Cholesky factorisation.
  void take_beam(ComplexView& covariance) {
    const ComplexColumn beam = beams_[count_];
    ComplexColumn factor = factors_[count_++];
    apply(factor, covariance, beam);
    factor *= 1 / std::sqrt(beam.dot(factor).real());
    for (Index m = 0; m < beam.size(); ++m) covariance.col(m) -= std::conj(factor[m]) * factor;
    if (excerpt_.length() == 0) return;
    companions_.add(beam, given_.snapshots * excerpt_.share());
    // A companion is taken to explain the same share of the frame as it does of the excerpt.
    for (Index i = 0; i < companions_.count(); ++i) {
      weights_[i] = 1;
      if (excerpt_.is_exact()) continue;
      const ComplexColumn z = companions_.response(i);
      apply(spare_[0], covariance, z);
      weights_[i] = z.dot(spare_[0]).real() / companions_.power_along(z);
    }
  }

  /// The beams that are weak enough to be the receiver's distortion.
  Index count_faint() {
    double total = 0;
    for (Index k = 0; k < count_; ++k) total += factors_[k].squaredNorm();
    Index faint = 0;
    for (Index k = 0; k < count_; ++k)
      faint += factors_[k].squaredNorm() < tuning::kDistortionShare * total ? 1 : 0;
    return faint;
  }

  /// The signatures span the covariance of the frame with the beams, less the noise's part in
  /// it. Gram-Schmidt then makes the waveforms uncorrelated.
  void write(Mixture& out) {
    out.count = count_;
    out.noise = noise_;
    out.crosstalk.setConstant(kInfinity);
    for (Index k = 0; k < count_; ++k) {
      ComplexColumn h = out.signatures[k];
      ComplexColumn f = out.filters[k];
      f = beams_[k];
      h = -noise_ * f;
      for (Index l = 0; l <= k; ++l) h += factors_[l].dot(f) * factors_[l];
      for (Index l = 0; l < k; ++l) {
        const Complex shared = out.filters[l].dot(h);
        h -= shared * out.signatures[l];
        f -= shared * out.filters[l];
      }
      const double power = std::max(f.dot(h).real(), noise_ / given_.snapshots);
      h *= 1 / std::sqrt(power);
      f *= 1 / std::sqrt(power);
      out.first_filters[k] = f;
    }
    out.faint = count_faint();
    out.leak_count = 0;
    for (Index k = 0; k < count_; ++k) out.spectra[k] = {};
  }

  Excerpt& excerpt_;
  Watch& watch_;
  Companions companions_;
  ComplexMatrix beams_;    // Orthonormal.
  ComplexMatrix factors_;  // What each beam took from the covariance is u uᴴ, with this u.
  Vector weights_;         // Of the companions.
  ComplexMatrix krylov_;
  ComplexMatrix spare_;
  Matrix halves_;
  Given given_{};
  Index count_ = 0;
  double noise_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
