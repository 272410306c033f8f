// The refined method's low-rank cost, gradient and information, against dense matrices and finite
// differences.
#include <Eigen/Dense>
#include <complex>
#include <random>
#include <vector>

#include "check.hpp"
#include "engine/scan.hpp"
#include "engine/scoring.hpp"

namespace test {
namespace {

using namespace ncbsbl::detail;
using namespace ncbsbl::detail::derivatives;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr Index kSensors = 7;
constexpr Index kSnapshots = 30;
constexpr double kStep = 2e-6;

class Fixture {
 public:
  Fixture(const ncbsbl::Array& array, const ncbsbl::Options& options)
      : plan(array, options),
        moments(plan, 2 * plan.most_sources),
        posterior(plan, moments, 3),
        model(3) {
    std::mt19937 generator(1);  // NOLINT(bugprone-random-generator-seed)
    std::uniform_real_distribution<double> uniform(-1, 1);
    std::vector<std::complex<double>> z(kSensors * kSnapshots);
    for (auto& x : z) x = {uniform(generator), uniform(generator)};
    moments.read({z.data(), false, kSnapshots, kSnapshots, 1});
    const auto point = [&](Vec3 toward) {
      return plan.manifold.point_toward((1 / length(toward)) * toward);
    };
    const double lift = plan.manifold.dimensions - 1;
    model.clear(0.4);
    model.add({point({1, 0.2, 0.5 * lift}), {0.9, 0, unit({1, 2})}});
    model.add({point({1, -0.5, 0.9 * lift}), {0.7, 0.2, unit({3, -1})}});
    model.add({point({1, 0.4, 0.3 * lift}), {0.3, 0, unit({1, 0.1})}});
    size = 3 * (plan.manifold.dimensions + 2) + 2;
  }

  /// B = [a, j a], from the standard library's sine.
  [[nodiscard]] MatrixXd block(Vec3 point) const {
    MatrixXd b(2 * kSensors, 2);
    plan.manifold.steer(point, b.col(0).data(), b.col(1).data());
    for (Index i = 0; i < b.rows(); i += 2) b.col(1).segment(i, 2) << -b(i + 1, 0), b(i, 0);
    return b;
  }

  /// C, with parameter `index` moved by `step`.
  [[nodiscard]] MatrixXd covariance(Index index, double step) const {
    Index next = 0;
    const auto change = [&] { return next++ == index ? step : 0; };
    MatrixXd c = MatrixXd::Zero(2 * kSensors, 2 * kSensors);
    for (Index k = 0; k < model.count(); ++k) {
      const auto [p, q, axis] = model[k].prior;
      const double first = change();
      const double second = plan.manifold.dimensions == 2 ? change() : 0;
      const double cross = change() * (q > 0 ? std::sqrt(p * q) : p);
      const double major = p * (1 + change());
      const double minor = q > 0 ? q * (1 + change()) : 0;
      const MatrixXd b = block(plan.manifold.moved(model[k].point, first, second)) *
                         Eigen::Matrix2d{{axis.x, -axis.y}, {axis.y, axis.x}};
      c += b * Eigen::Matrix2d{{major, cross}, {cross, minor}} * b.transpose();
    }
    c.diagonal().array() += model.fit.noise * (1 + change());
    return c;
  }

  [[nodiscard]] auto data() const {
    return Eigen::Map<MatrixXd>(moments.covariance.data, moments.covariance.stride, moments.size)
        .topRows(moments.size);
  }

  [[nodiscard]] double cost(const MatrixXd& c) const {
    return kSnapshots / 2.0 * (std::log(c.determinant()) + (c.inverse() * data()).trace());
  }

  Plan plan;
  Moments moments;
  Posterior posterior;
  Model model;
  Index size = 0;
};

template <class Check>
void on_every_chart(Check check) {
  ncbsbl::Array ring = ncbsbl::ula(kSensors);
  ring.positions[2][0] = 0.8;
  ncbsbl::Array volume = ring;
  volume.positions[4][2] = 0.6;
  ncbsbl::Options sky;
  sky.elevation_deg = {0, 90};
  const auto run_on = [&](const char* name, const ncbsbl::Array& array,
                          const ncbsbl::Options& options) {
    context = name;
    Fixture fixture(array, options);
    check(fixture);
  };
  run_on("line", ncbsbl::ula(kSensors), {});
  run_on("ring", ring, {});
  run_on("plane", ring, sky);
  run_on("sphere", volume, sky);
}

void cost_and_gradient() {
  on_every_chart([](Fixture& f) {
    Scoring scoring(f.plan, f.posterior, 3);
    f.posterior.evaluate(f.model, false);
    scoring.build(f.model);
    CHECK_NEAR(f.model.fit.cost, f.cost(f.covariance(0, 0)), 1e-9);
    for (Index i = 0; i < f.size; ++i) {
      const double fall = f.cost(f.covariance(i, -kStep)) - f.cost(f.covariance(i, kStep));
      CHECK_NEAR(scoring.descent()[i], fall / (2 * kStep), 1e-5);
    }
  });
}

// Where the data are what the model expects, the information is the Slepian-Bangs matrix.
void information() {
  on_every_chart([](Fixture& f) {
    const MatrixXd c = f.covariance(0, 0);
    f.data() = c;
    f.moments.trace = c.trace();
    Scoring scoring(f.plan, f.posterior, 3);
    f.posterior.evaluate(f.model, false);
    scoring.build(f.model);
    const auto slope = [&](Index i) -> MatrixXd {
      return c.inverse() * (f.covariance(i, kStep) - f.covariance(i, -kStep)) / (2 * kStep);
    };
    for (Index i = 0; i < f.size; ++i) {
      for (Index j = 0; j <= i; ++j) {
        const double expected = kSnapshots / 2.0 * (slope(i) * slope(j)).trace();
        CHECK_NEAR(scoring.fisher()(i, j), expected, 1e-6 * (1 + std::abs(expected)));
      }
    }
  });
}

// The scan's level is the top eigenvalue of (W, S) at the point that it picks.
void scan_level() {
  on_every_chart([](Fixture& f) {
    Scan scan(f.plan, f.posterior);
    scan.start();
    f.posterior.evaluate(f.model, false);
    scan.run();
    const MatrixXd inverse = f.covariance(0, 0).inverse();
    double nearest = kInfinity;
    double level = 0;
    for (const Vec3& point : f.plan.scan->grid.points) {
      const double gap = length(point - scan.inside.component.point);
      if (gap > nearest) continue;
      nearest = gap;
      const MatrixXd h = inverse * f.block(point);
      const Eigen::Matrix2d ratio =
          (f.block(point).transpose() * h).inverse() * h.transpose() * f.data() * h;
      level = ratio.trace() / 2 + std::sqrt(std::pow(ratio.trace() / 2, 2) - ratio.determinant());
    }
    CHECK_NEAR(scan.inside.level, level, 1e-6);
  });
}

}  // namespace
}  // namespace test

int main() { return test::run({CASE(cost_and_gradient), CASE(information), CASE(scan_level)}); }
