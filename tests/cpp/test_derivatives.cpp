// The refined method's low-rank cost, gradient and information, against dense matrices and finite
// differences.
#include <Eigen/Dense>
#include <complex>
#include <random>
#include <vector>

#include "check.hpp"
#include "engine/model/carriers.hpp"
#include "engine/model/correlated.hpp"
#include "engine/model/information.hpp"
#include "engine/search/scan.hpp"

namespace test {
namespace {

using namespace ncbsbl::detail;
using namespace ncbsbl::detail::NCBSBL_ENGINE;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr Index kSensors = 7;
constexpr Index kSnapshots = 30;
constexpr double kStep = 8e-7;

/// B = [a, j a], from the standard library's sine.
MatrixXd literal_block(const Manifold& manifold, const Point& point) {
  MatrixXd b(2 * manifold.sensors, 2);
  manifold.steer(point, b.col(0).data(), b.col(1).data());
  for (Index i = 0; i < b.rows(); i += 2) b.col(1).segment(i, 2) << -b(i + 1, 0), b(i, 0);
  return b;
}

class Fixture {
 public:
  Fixture(const ncbsbl::Array& array, const ncbsbl::Options& options, Index dead)
      : plan(array, options) {
    std::mt19937 generator(1);  // NOLINT(bugprone-random-generator-seed)
    std::uniform_real_distribution<double> uniform(-1, 1);
    for (auto& x : z) x = {uniform(generator), uniform(generator)};
    moments.read(input);
    if (dead >= 0) {
      whitener.drop(dead);
      live.segment<2>(2 * dead).setZero();
    }
    const auto point = [&](Vec3 toward) {
      return Point{plan.manifold.point_toward((1 / length(toward)) * toward),
                   (plan.manifold.curvatures.low + plan.manifold.curvatures.high) / 2};
    };
    const double lift = plan.manifold.angles - 1;
    model.clear(0.4);
    model.add({point({1, 0.2, 0.5 * lift}), {0.9, 0, unit({1, 2})}});
    model.add({point({1, -0.5, 0.9 * lift}), {0.7, 0.2, unit({3, -1})}});
    model.add({point({1, 0.4, 0.3 * lift}), {0.3, 0, unit({1, 0.1})}});
    size = 3 * (plan.manifold.coordinates + 2) + 2;
    look();
  }

  /// Takes the derivatives on the frame that was last read.
  void look() {
    posterior.look_at(whiten_frame(moments, whitener, covariance_));
    posterior.evaluate(model, false);
    layout.list(model, posterior, true);
    CHECK(layout.size() == size);
    write_information(posterior, layout, descent.head(size), fisher.topLeftCorner(size, size));
  }

  [[nodiscard]] MatrixXd block(const Point& point) const {
    return live.asDiagonal() * literal_block(plan.manifold, point);
  }

  /// C, with parameter `index` moved by `step`, so long after the middle of the frame.
  [[nodiscard]] MatrixXd covariance(Index index, double step, double time = 0) const {
    Index next = 0;
    const auto change = [&] { return next++ == index ? step : 0; };
    MatrixXd c = MatrixXd::Zero(2 * kSensors, 2 * kSensors);
    for (Index k = 0; k < model.count(); ++k) {
      const auto [p, q, axis] = model[k].prior;
      Step shift{};
      for (int d = 0; d < plan.manifold.coordinates; ++d) shift[d] = change();
      const double cross = change() * (q > 0 ? std::sqrt(p * q) : p);
      const double angle =
          model[k].turns ? (kTurn * model[k].rate + change() / kSnapshots) * time : 0;
      const double major = p * (1 + change());
      const double minor = q > 0 ? q * (1 + change()) : 0;
      const MatrixXd b = block(plan.manifold.moved(model[k].point, shift)) *
                         Eigen::Rotation2Dd(std::atan2(axis.y, axis.x) + angle).matrix();
      c += b * Eigen::Matrix2d{{major, cross}, {cross, minor}} * b.transpose();
    }
    // A dead row keeps a variance of 1, and so adds nothing to the cost.
    const double noise = model.summary.noise * (1 + change());
    c.diagonal().array() += 1 + (noise - 1) * live.array();
    return c;
  }

  [[nodiscard]] MatrixXd data() const { return covariance_.matrix(); }

  [[nodiscard]] double cost(const MatrixXd& c) const {
    return kSnapshots / 2.0 * (std::log(c.determinant()) + (c.inverse() * data()).trace());
  }

  Plan plan;
  std::vector<std::complex<double>> z = std::vector<std::complex<double>>(kSensors * kSnapshots);
  Input input{z.data(), Sample::float64, kSnapshots, 1, kSensors};
  VectorXd live = VectorXd::Ones(2 * kSensors);
  Watch watch;
  Tiles tiles{kSensors, watch};
  Moments moments{plan, tiles, watch};
  Whitener whitener{plan, watch};
  Covariance covariance_{kSensors, 6, watch};
  Posterior posterior{plan.manifold, 3, watch};
  Layout layout{plan.manifold.coordinates, 3};
  Vector descent{layout.most_parameters()};
  Matrix fisher{layout.most_parameters(), layout.most_parameters()};
  Model model{3};
  Index size = 0;
};

template <class Check>
void on_every_geometry(Check check) {
  ncbsbl::Array ring = ncbsbl::ula(kSensors);
  ring.positions[2][0] = 0.8;
  ncbsbl::Array volume = ring;
  volume.positions[4][2] = 0.6;
  ncbsbl::Options sky;
  sky.elevation_deg = {0, 90};
  const auto run_on = [&](const char* name, const ncbsbl::Array& array,
                          const ncbsbl::Options& options) {
    context = name;
    for (const Index dead : {-1, 2}) {
      Fixture fixture(array, options, dead);
      check(fixture);
    }
  };
  run_on("line", ncbsbl::ula(kSensors), {});
  run_on("ring", ring, {});
  run_on("plane", ring, sky);
  run_on("sphere", volume, sky);

  ncbsbl::Options near;
  ncbsbl::Array radar = ncbsbl::ula(kSensors);
  for (auto& position : radar.positions) {
    position[0] = 0.4;
    radar.transmitters.push_back({0.1, position[1] < -1.2 ? -1.5 : 0, 0});
  }
  near.distance = {9, 9};
  run_on("near ring", ring, near);
  near.distance = sky.distance.emplace(ncbsbl::Interval{6, 30});
  run_on("searched distance, MIMO line off the origin", radar, near);
  run_on("searched distance, ring", ring, near);
  run_on("searched distance, plane", ring, sky);
  run_on("searched distance, sphere", volume, sky);
}

void cost_and_gradient() {
  on_every_geometry([](Fixture& f) {
    CHECK_NEAR(f.model.summary.cost, f.cost(f.covariance(0, 0)), 1e-9);
    for (Index i = 0; i < f.size; ++i) {
      const double fall = f.cost(f.covariance(i, -kStep)) - f.cost(f.covariance(i, kStep));
      CHECK_NEAR(f.descent[i], fall / (2 * kStep), 1e-5);
    }
  });
}

// Where the data are what the model expects, the information is the Slepian-Bangs matrix.
void information() {
  on_every_geometry([](Fixture& f) {
    // The engine scales its data to a mean diagonal of 1, so the model must have that too.
    const auto live = f.live.asDiagonal();
    const double gain = 2 * kSensors / MatrixXd(live * f.covariance(0, 0)).trace();
    f.model.summary.noise *= gain;
    for (Index k = 0; k < f.model.count(); ++k) {
      f.model.change(k).prior.major *= gain;
      f.model.change(k).prior.minor *= gain;
    }
    const MatrixXd c = f.covariance(0, 0);
    MatrixXd y = MatrixXd::Zero(2 * kSensors, kSnapshots);
    y.leftCols(2 * kSensors) = c.llt().matrixL();
    f.moments.read({y.data(), Sample::float64, kSnapshots, 1, kSensors});
    f.look();
    const auto slope = [&](Index i) -> MatrixXd {
      return c.inverse() * (f.covariance(i, kStep) - f.covariance(i, -kStep)) / (2 * kStep);
    };
    for (Index i = 0; i < f.size; ++i) {
      for (Index j = 0; j <= i; ++j) {
        const double expected = kSnapshots / 2.0 * (slope(i) * slope(j)).trace();
        CHECK_NEAR(f.fisher(i, j), expected, 1e-6 * (1 + std::abs(expected)));
      }
    }
  });
}

// With carriers, both are sums over snapshots that each have a covariance of their own.
void carriers() {
  on_every_geometry([](Fixture& f) {
    for (const Index k : {0, 1}) {
      f.model.change(k).turns = true;
      f.model.change(k).rate = k == 0 ? 0.07 : -0.21;
    }
    const Frame frame{&f.input, std::sqrt(kSnapshots / f.posterior.whitened().sum_unit)};
    Carriers objective(f.plan.manifold, f.posterior, f.tiles, f.watch);
    Derivatives at(f.plan.manifold.coordinates, 3);
    objective.look_at(frame, kSnapshots, Carriers::Free::all);
    objective.evaluate(f.model, false);
    objective.linearise(f.model, at);
    const Index size = at.layout.size();
    const Eigen::Map<const MatrixXd> raw(reinterpret_cast<const double*>(f.z.data()), 2 * kSensors,
                                         kSnapshots);
    double cost = 0;
    VectorXd descent = VectorXd::Zero(size);
    MatrixXd fisher = MatrixXd::Zero(size, size);
    for (Index t = 0; t < kSnapshots; ++t) {
      const double time = static_cast<double>(t) - frame.middle();
      const MatrixXd inverse = f.covariance(0, 0, time).inverse();
      const VectorXd y = frame.scale * f.live.cwiseProduct(raw.col(t));
      cost += (y.dot(inverse * y) - std::log(inverse.determinant())) / 2;
      std::vector<MatrixXd> slopes;
      for (Index i = 0; i < size; ++i) {
        slopes.emplace_back(
            inverse * (f.covariance(i, kStep, time) - f.covariance(i, -kStep, time)) / (2 * kStep));
        descent[i] += (y.dot(slopes[i] * inverse * y) - slopes[i].trace()) / 2;
        for (Index j = 0; j <= i; ++j)
          fisher(i, j) += slopes[i].cwiseProduct(slopes[j].transpose()).sum() / 2;
      }
    }
    CHECK(size == f.size + 2);
    CHECK_NEAR(f.model.summary.cost, cost, 1e-9);
    for (Index i = 0; i < size; ++i) {
      CHECK_NEAR(at.descent[i], descent[i], 1e-5);
      for (Index j = 0; j <= i; ++j)
        CHECK_NEAR(at.fisher(i, j), fisher(i, j), 1e-6 * (1 + std::abs(fisher(i, j))));
    }
  });
}

// The echoes' gradient is that of their cost, in which the powers and the noise follow the paths.
void echoes() {
  on_every_geometry([](Fixture& f) {
    Eigen::Map<MatrixXd> raw(reinterpret_cast<double*>(f.z.data()), 2 * kSensors, kSnapshots);
    raw += (f.block(f.model[0].point).col(0) + f.block(f.model[1].point).col(1)) *
           MatrixXd(3 * raw.row(0));
    f.moments.read(f.input);
    f.look();
    Correlated objective(f.posterior);
    Derivatives at(f.plan.manifold.coordinates, 3);
    objective.evaluate(f.model, false);
    objective.linearise(f.model, at);
    CHECK(objective.waveforms() == 1);
    const auto cost = [&](Index k, double shift, double turn) {
      Model moved(3);
      moved.copy(f.model);
      moved.change(k).point = f.plan.manifold.moved(moved[k].point, {shift});
      moved.change(k).prior.axis = turned(moved[k].prior.axis, {std::cos(turn), std::sin(turn)});
      objective.evaluate(moved, false);
      return moved.summary.cost / (2 * kStep);
    };
    for (Index k = 0; k < 3; ++k) {
      CHECK_NEAR(at.descent[at.layout[k].direction], cost(k, -kStep, 0) - cost(k, kStep, 0), 1e-4);
      CHECK_NEAR(at.descent[at.layout[k].turn], cost(k, 0, -kStep) - cost(k, 0, kStep), 1e-4);
    }
  });
}

// The scan's λ is the top eigenvalue of (W, S) at the point that it picks.
void scan_level() {
  on_every_geometry([](Fixture& f) {
    Scan scan(f.plan, f.posterior, f.watch);
    Matrix scratch(2 * kSensors, 2 * kSensors);
    scan.start(f.posterior.whitened(), scratch);
    const Proposal best = scan.run(f.posterior.fitted()).inside;
    const MatrixXd inverse = f.covariance(0, 0).inverse();
    double nearest = kInfinity;
    double eigenvalue = 0;
    for (const Point& point : f.plan.scan->grid.points) {
      const double gap = f.plan.manifold.separation(point, best.component.point);
      if (gap > nearest) continue;
      nearest = gap;
      const MatrixXd h = inverse * f.block(point);
      const Eigen::Matrix2d ratio =
          (f.block(point).transpose() * h).inverse() * h.transpose() * f.data() * h;
      eigenvalue =
          ratio.trace() / 2 + std::sqrt(std::pow(ratio.trace() / 2, 2) - ratio.determinant());
    }
    CHECK_NEAR(best.eigenvalue, eigenvalue, 1e-6);
  });
}

// A line's forms come from sums along diagonals, whose ends fall anywhere in a register.
void forms_on_lines() {
  for (Index sensors = 2; sensors < 19; ++sensors) {
    const Plan plan(ncbsbl::ula(sensors), {});
    const Eigen::MatrixXcd z = Eigen::MatrixXcd::Random(sensors, kSnapshots);
    Watch watch;
    Tiles tiles(sensors, watch);
    Moments moments(plan, tiles, watch);
    moments.read({z.data(), Sample::float64, kSnapshots, 1, sensors});
    const Whitener whitener(plan, watch);
    Covariance covariance(sensors, 2, watch);
    Forms forms(*plan.scan, sensors, 1, watch);
    Matrix table(forms.rows(), Forms::kColumns);
    Matrix scratch(2 * sensors, 2 * sensors);
    forms.start(table, whiten_frame(moments, whitener, covariance), scratch);
    for (Index i = 0; i < plan.scan->size; ++i) {
      const MatrixXd b = literal_block(plan.manifold, plan.scan->grid.points[i]);
      const MatrixXd w = b.transpose() * MatrixXd(covariance.matrix()) * b;
      CHECK_NEAR((w - MatrixXd(dense(Forms::w_at(table, i)).view())).norm(), 0, 1e-11);
    }
  }
}

}  // namespace
}  // namespace test

int main() {
  return test::run({CASE(cost_and_gradient), CASE(information), CASE(carriers), CASE(echoes),
                    CASE(scan_level), CASE(forms_on_lines)});
}
