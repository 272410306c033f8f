// A C++ solve, with the count given, beside ESPRIT on a subspace found by orthogonal iteration.
// That is the quickest rival that we know of. It is built for this processor alone.
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <random>
#include <vector>

#include "ncbsbl/ncbsbl.hpp"

namespace {

using Frame = Eigen::MatrixXcd;
using Angles = Eigen::ArrayXd;
constexpr double kPi = 3.141592653589793;

class Esprit {
 public:
  explicit Esprit(Eigen::Index sources) : sources_(sources) {}

  /// The covariance is never formed: each round costs two thin products.
  Angles operator()(const Frame& z) {
    constexpr int kRounds = 3;
    basis_ = z.leftCols(sources_);
    for (int round = 0; round < kRounds; ++round) {
      beams_.noalias() = z.adjoint() * basis_;
      basis_.noalias() = z * beams_;
      for (Eigen::Index k = 0; k < sources_; ++k) {
        for (Eigen::Index l = 0; l < k; ++l)
          basis_.col(k) -= basis_.col(l).dot(basis_.col(k)) * basis_.col(l);
        basis_.col(k).normalize();
      }
    }
    const auto upper = basis_.topRows(z.rows() - 1);
    gram_.noalias() = upper.adjoint() * upper;
    cross_.noalias() = upper.adjoint() * basis_.bottomRows(z.rows() - 1);
    roots_.compute(lu_.compute(gram_).solve(cross_), false);
    Angles doa = (roots_.eigenvalues().array().arg() / -kPi).asin() * (180 / kPi);
    std::sort(doa.begin(), doa.end());
    return doa;
  }

 private:
  Eigen::Index sources_;
  Frame basis_, beams_, gram_, cross_;
  Eigen::PartialPivLU<Frame> lu_;
  Eigen::ComplexEigenSolver<Frame> roots_;
};

/// BPSK at 10 dB.
Frame simulate(int sensors, int snapshots, const Angles& doa, std::mt19937& generator) {
  std::normal_distribution<double> normal(0, std::sqrt(0.05));
  Frame z(sensors, snapshots);
  for (auto& x : z.reshaped()) x = {normal(generator), normal(generator)};
  for (const double angle : doa) {
    const double phase = std::uniform_real_distribution<double>(0, kPi)(generator);
    Eigen::VectorXcd a(sensors);
    for (int m = 0; m < sensors; ++m)
      a[m] = std::polar(1.0, phase - kPi * m * std::sin(angle * kPi / 180));
    for (auto column : z.colwise()) column += (generator() % 2 == 0 ? 1.0 : -1.0) * a;
  }
  return z;
}

/// Each frame's time is the least over the rounds.
struct Record {
  explicit Record(int frames) : micros(Angles::Constant(frames, INFINITY)), squares(frames) {}

  template <class Solve>
  void take(const std::vector<Frame>& frames, const Angles& truth, Solve&& solve) {
    for (Eigen::Index i = 0; i < micros.size(); ++i) {
      const auto start = std::chrono::steady_clock::now();
      const Angles doa = solve(frames[i]);
      const auto spent = std::chrono::steady_clock::now() - start;
      micros[i] = std::min(micros[i], std::chrono::duration<double, std::micro>(spent).count());
      squares[i] = (doa - truth).square().mean();
    }
  }

  [[nodiscard]] double percentile(int percent) const {
    Angles sorted = micros;
    std::sort(sorted.begin(), sorted.end());
    return sorted[sorted.size() * percent / 100];
  }

  Angles micros, squares;
};

void race(int sensors, int snapshots, int sources, int count) {
  std::mt19937 generator(1);  // NOLINT(bugprone-random-generator-seed): the same frames each run.
  const Angles truth = Angles::LinSpaced(sources, -0.7, 0.62).asin() * (180 / kPi);
  std::vector<Frame> frames(count);
  for (Frame& z : frames) z = simulate(sensors, snapshots, truth, generator);
  ncbsbl::Options options;
  options.n_sources = sources;
  ncbsbl::Estimator estimator(ncbsbl::ula(sensors), options);
  const auto solve = [&](const Frame& z) {
    Angles doa = Angles::Constant(sources, NAN);
    if (estimator.estimate(ncbsbl::interleaved(z.data(), sensors, snapshots)) == ncbsbl::Status::ok)
      std::transform(estimator.result().sources.begin(), estimator.result().sources.end(),
                     doa.begin(), [](const ncbsbl::Source& s) { return s.doa_deg; });
    return doa;
  };
  Esprit esprit(sources);
  Record ours(count);
  Record theirs(count);
  for (int round = 0; round < 9; ++round) {
    ours.take(frames, truth, solve);
    theirs.take(frames, truth, esprit);
  }
  std::printf("| %d × %d | %d | %.4g | %.4g | %.2f | %.2f |\n", sensors, snapshots, sources,
              ours.percentile(50), ours.percentile(99), theirs.micros.mean() / ours.micros.mean(),
              std::sqrt(ours.squares.mean() / theirs.squares.mean()));
}

}  // namespace

int main() {
  std::printf(
      "| Frame | Sources | Median, µs | 99th percentile | Times faster | Our error over "
      "ESPRIT's |\n| --- | --: | --: | --: | --: | --: |\n");
  race(8, 1, 1, 2000);
  race(12, 20, 2, 2000);
  race(4, 1024, 1, 200);
  race(16, 256, 4, 200);
  race(64, 1000, 8, 20);
  race(5, 65536, 1, 10);
}
