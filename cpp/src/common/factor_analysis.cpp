#include "common/factor_analysis.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>
#include <array>

#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

class FactorModel {
 public:
  static constexpr int kMost = tuning::kMostFactorChannels;
  template <class T>
  using Square = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, 0, kMost, kMost>;
  using Values = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, kMost, 1>;

  FactorModel(const std::complex<double>* covariance, Index size)
      : covariance_(covariance), size_(size), noise_(Values::Ones(size)) {}

  [[nodiscard]] const Values& noise() const { return noise_; }

  /// Of the covariance, whitened by the noise, at a trace of 1. False unless that is positive
  /// definite.
  bool decompose() {
    double trace = 0;
    for (Index m = 0; m < size_; ++m) trace += covariance_[m + m * size_].real() / noise_[m];
    vectors_.setZero(size_, size_);
    for (Index j = 0; j < size_; ++j) {
      for (Index i = j; i < size_; ++i)
        vectors_(i, j) = covariance_[i + j * size_] / (trace * std::sqrt(noise_[i] * noise_[j]));
    }
    // Eigen's solver would apply the reflections by its blocked products, which have global state.
    const Eigen::Tridiagonalization<Square<std::complex<double>>> reduced(vectors_);
    eigen_.computeFromTridiagonal(reduced.diagonal(), reduced.subDiagonal());
    vectors_ = eigen_.eigenvectors().cast<std::complex<double>>();
    std::array<std::complex<double>, kMost> room;
    for (Index k = size_ - 2; k >= 0; --k) {
      vectors_.bottomRows(size_ - k - 1)
          .applyHouseholderOnTheLeft(reduced.packedMatrix().col(k).tail(size_ - k - 2),
                                     std::conj(reduced.householderCoefficients()[k]), room.data());
    }
    return eigen_.info() == Eigen::Success &&
           eigen_.eigenvalues()[0] > tuning::kGramRidge * eigen_.eigenvalues()[size_ - 1];
  }

  /// For each snapshot, in nats over the saturated model's: that of noise in the `spare` weakest
  /// dimensions, and signatures in the rest.
  [[nodiscard]] double cost(Index spare) const {
    const double mean = level(spare);
    double total = 0;
    for (Index k = 0; k < spare; ++k) total -= std::log(eigen_.eigenvalues()[k] / mean);
    return total;
  }

  /// Takes as each channel's noise what the others cannot predict of it. That is the usual start,
  /// since no signature can raise it by much, however strong.
  void start_from_partial_variances() {
    for (Index m = 0; m < size_; ++m) {
      double precision = 0;
      for (Index k = 0; k < size_; ++k)
        precision += std::norm(vectors_(m, k)) / eigen_.eigenvalues()[k];
      noise_[m] /= precision;
    }
  }

  /// A step of Fisher scoring in the logarithms of the noise. Returns the fall in cost that it
  /// predicts. With Π the projector on the spare dimensions, the information is |Π|², entry by
  /// entry.
  double step(Index spare) {
    const double mean = level(spare);
    Square<double> information = Square<double>::Zero(size_, size_);
    Values descent = Values::Zero(size_);
    for (Index j = 0; j < size_; ++j) {
      for (Index k = 0; k < spare; ++k)
        descent[j] += std::norm(vectors_(j, k)) * (eigen_.eigenvalues()[k] / mean - 1);
      for (Index i = j; i < size_; ++i)
        information(i, j) = std::norm(vectors_.row(i).head(spare).dot(vectors_.row(j).head(spare)));
      information(j, j) += tuning::kFactorDamping;
    }
    const Values change = information.ldlt().solve(descent);
    const double length = 1 / std::max(1.0, change.cwiseAbs().maxCoeff());
    for (Index m = 0; m < size_; ++m) noise_[m] *= std::exp(length * change[m]);
    return change.dot(descent) / 2;
  }

  [[nodiscard]] double eigenvalue(Index k) const { return eigen_.eigenvalues()[k]; }

  /// The filter of length 1 that gives eigenvector k's waveform.
  void write_beam(Index k, std::complex<double>* out) const {
    double energy = 0;
    for (Index m = 0; m < size_; ++m)
      energy += std::norm(out[m] = vectors_(m, k) / std::sqrt(noise_[m]));
    for (Index m = 0; m < size_; ++m) out[m] /= std::sqrt(energy);
  }

 private:
  [[nodiscard]] double level(Index spare) const { return eigen_.eigenvalues().head(spare).mean(); }

  const std::complex<double>* covariance_;
  Index size_;
  Values noise_;
  Eigen::SelfAdjointEigenSolver<Square<double>> eigen_;  // Of the tridiagonal form.
  Square<std::complex<double>> vectors_;
};

}  // namespace

Index find_strong_beams(const std::complex<double>* covariance, Index channels,
                        std::complex<double>* beams) {
  FactorModel model(covariance, channels);
  if (!model.decompose()) return 0;
  model.start_from_partial_variances();
  if (!model.decompose()) return 0;
  Index count = 0;
  for (Index k = channels - 1;
       k > 1 && tuning::kMostCompanionShare * model.eigenvalue(k) > model.eigenvalue(0); --k)
    model.write_beam(k, beams + channels * count++);
  return count;
}

bool fit_uneven_noise(const std::complex<double>* covariance, Index channels, double snapshots,
                      Deadline* deadline, double* noise) {
  FactorModel model(covariance, channels);
  const double each = std::max(std::log(snapshots) / 2, tuning::kLeastFactorPenalty);
  // The signatures have M² - spare² real values, and the constant is left out.
  const auto penalty = [&](Index spare, Index noise_values) {
    return static_cast<double>(noise_values - spare * spare) * each;
  };
  if (!model.decompose()) return false;
  double best = kInfinity;
  for (Index spare = 1; spare <= channels; ++spare)
    best = std::min(best, snapshots * model.cost(spare) + penalty(spare, 1));
  bool uneven = false;
  // From Ledermann's bound on, spare² ≤ M, any noise would fit.
  for (Index spare = channels - 1; spare * spare > channels && penalty(spare, channels) < best;
       --spare) {
    model.start_from_partial_variances();
    if (!model.decompose()) break;
    for (int i = 0; i < tuning::kChannelNoiseSteps; ++i) {
      const double predicted = snapshots * model.step(spare);
      if (!model.decompose() || (deadline != nullptr && deadline->read_clock())) return uneven;
      const double gap = snapshots * model.cost(spare) + penalty(spare, channels) - best;
      if (predicted < std::max(tuning::kTie, tuning::kContestShare * gap)) break;
    }
    const double cost = snapshots * model.cost(spare) + penalty(spare, channels);
    if (!(cost < best)) continue;
    best = cost;
    uneven = true;
    std::copy_n(model.noise().data(), channels, noise);
  }
  return uneven;
}

}  // namespace ncbsbl::detail
