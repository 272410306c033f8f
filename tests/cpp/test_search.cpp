// The parts of the refined search, one at a time: moves, array error, and the choice of a fit.
#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#include "check.hpp"
#include "engine/search/block_descent.hpp"
#include "engine/search/choice.hpp"
#include "scene.hpp"

namespace test {
namespace {

using namespace ncbsbl::detail;
using namespace ncbsbl::detail::NCBSBL_ENGINE;

constexpr Index kSensors = 12;

Scene scene_of(std::vector<Emitter> emitters, double noise_power = 1e-3) {
  Scene scene = paper_scene();
  scene.options = {};
  scene.emitters = std::move(emitters);
  scene.snapshots = 200;
  scene.noise_power = noise_power;
  return scene;
}

/// All that a search has, looking at one frame.
struct Bench {
  explicit Bench(const Capture& capture) {
    moments.read({capture.z.data(), Sample::float64, static_cast<Index>(capture.snapshots),
                  static_cast<Index>(capture.snapshots), 1});
    whitened = whiten_frame(moments, whitener, covariance);
    moves.start(whitened, scratch);
    moves.look_at(whitened);
    fit.clear();
    moves.penalise(model);
  }

  /// Takes the next source, whatever it gains.
  void force() {
    CHECK(moves.grow(model, trial, 0).tried);
    model.copy(trial);
  }

  /// From the model in hand, with so many moves.
  void descend(double tolerance = 0.1, int most = 10) {
    Budget budget(most);
    BlockDescent(plan, posterior, moves).run(fit, whitened, tolerance, budget, false);
  }

  [[nodiscard]] double doa_deg(const Model& of, Index k) const {
    return plan.region.bearing(of[k].point, 0).azimuth_deg;
  }

  [[nodiscard]] Component at(double azimuth_deg, Ellipse prior) const {
    double turns = 0;
    return {plan.region.point_at(azimuth_deg, turns), prior};
  }

  Plan plan{ncbsbl::ula(kSensors), {}};
  Watch watch;
  Tiles tiles{kSensors, watch};
  Moments moments{plan, tiles, watch};
  Whitener whitener{plan, watch};
  Covariance covariance{kSensors, 2 * plan.most_sources, watch};
  Matrix scratch{2 * kSensors, 2 * kSensors};
  WhitenedFrame whitened;
  Posterior posterior{plan.manifold, plan.most_sources, watch};
  Independent independent{posterior};
  Scoring scoring{plan, independent};
  SaturatedModel saturated{plan};
  Moves moves{plan, posterior, scoring, saturated, watch};
  MisfitTest misfit{posterior, kSensors};
  Fit fit{plan};
  Model& model = fit.model;
  Model trial{plan.most_sources};
};

/// `first` and `amplitude` times `second`, which have the same shape.
Capture mixed(Capture first, const Capture& second, double amplitude) {
  for (std::size_t i = 0; i < first.z.size(); ++i) first.z[i] += amplitude * second.z[i];
  return first;
}

/// One source at 10°, through channels whose phases are off by about 4°.
Capture bent() {
  Capture capture = simulate(scene_of({{10, 0, 0.3}}), 1);
  for (std::size_t i = 0; i < capture.z.size(); ++i) {
    const std::size_t m = i / capture.snapshots;
    capture.z[i] *= std::polar(1.0, 0.1 * std::sin(static_cast<double>(m * m)));
  }
  return capture;
}

void growing_adds_a_source_and_then_nothing() {
  Bench b(simulate(scene_of({{-23, 0, 0.4}}), 1));
  CHECK(b.moves.grow(b.model, b.trial, b.moves.penalty()).tried);
  CHECK(b.model.count() == 0 && b.trial.count() == 1 && !b.trial[0].rank_two());
  CHECK(b.trial.summary.penalised_cost < b.model.summary.penalised_cost);
  CHECK_NEAR(b.doa_deg(b.trial, 0), -23, 0.01);
  b.model.copy(b.trial);
  CHECK(b.moves.grow(b.model, b.trial, 0).tried);
  CHECK(b.trial.summary.cost < b.model.summary.cost);
  CHECK(b.trial.summary.penalised_cost > b.model.summary.penalised_cost);
}

void seeding_takes_tall_peaks_and_no_sidelobe_or_weak_source() {
  Bench b(simulate(scene_of({{-40, 0, 0.4}, {0, 0, 1}, {25, 0, -1}}), 1));
  CHECK(!b.moves.seed(b.model, b.trial, 2));
  if (!CHECK(b.moves.seed(b.model, b.trial, 5) && b.trial.count() == 3)) return;
  for (const double angle : {-40, 0, 25}) {
    double gap = kInfinity;
    for (Index k = 0; k < 3; ++k) gap = std::min(gap, std::abs(b.doa_deg(b.trial, k) - angle));
    CHECK(gap < 0.01);
  }
  Bench weak(mixed(bent(), simulate(scene_of({{-40, 0, 1}}, 0), 2), 0.3));
  CHECK(!weak.moves.seed(weak.model, weak.trial, 5));
}

void seeding_starts_from_a_fit_in_hand() {
  // The scan takes no peak as low as the second source's.
  Bench b(mixed(simulate(scene_of({{10, 0, 0}}), 1), simulate(scene_of({{-40, 0, 1}}, 0), 2), 0.4));
  b.force();
  b.force();
  Found found;
  found.count = 2;
  found.noise = b.model.summary.noise;
  for (Index k = 0; k < 2; ++k) found.sources[k] = {b.model[k].point, b.model[k].prior, {}};
  b.fit.clear();
  b.moves.penalise(b.model);
  CHECK(!b.moves.seed(b.model, b.trial, 5));
  if (!CHECK(b.moves.seed(b.model, b.trial, 5, &found))) return;
  CHECK_NEAR(b.doa_deg(b.trial, 0), 10, 0.01);
  CHECK_NEAR(b.doa_deg(b.trial, 1), -40, 0.02);
}

void a_model_that_fills_the_array_is_rough_only_if_it_misfits() {
  const auto counts_a_nat = [](const Capture& capture) {
    Bench b(capture);
    for (int k = 0; k < kSensors; ++k)  // Together these are white.
      b.model.add(b.at(std::asin((2.0 * k + 1) / kSensors - 1) / kDegree, {0.01, 0.01}));
    b.posterior.evaluate(b.model, true);
    return b.moves.exceeds_roughness(1, b.model);
  };
  CHECK(counts_a_nat(simulate(scene_of({}), 1)));
  CHECK(!counts_a_nat(bent()));
}

void a_close_pair_is_one_round_block_until_it_is_split() {
  Bench b(simulate(scene_of({{10, 0, 0}, {10.5, 0, 1.5}}, 1e-2), 1));
  b.force();
  if (!CHECK(b.model.count() == 1 && b.model[0].rank_two())) return;
  const Split split = split_of(b.model, 0, b.posterior, b.plan.manifold);
  b.trial.clear(1);
  for (const Component& part : split.parts) b.trial.add(part);
  CHECK_NEAR(std::min(b.doa_deg(b.trial, 0), b.doa_deg(b.trial, 1)), 10, 0.05);
  CHECK_NEAR(std::max(b.doa_deg(b.trial, 0), b.doa_deg(b.trial, 1)), 10.5, 0.05);

  const Component whole = merged(split.parts[0], split.parts[1], b.plan.manifold);
  CHECK_NEAR(whole.prior.major, b.model[0].prior.major, 1e-12);
  CHECK_NEAR(whole.prior.minor, b.model[0].prior.minor, 1e-12);
  CHECK_NEAR(b.plan.manifold.separation(whole.point, b.model[0].point), 0, 0.01);

  b.force();
  CHECK(b.model.count() == 2 && b.model.rank() == 2);
}

void settling_chooses_the_rank() {
  Bench b(simulate(scene_of({{10, 0, 0}}), 1));
  b.model.add(b.at(11, {1, 0.5, {1, 0}}));
  b.moves.settle(b.model);
  CHECK(b.model.rank() == 1);
  CHECK_NEAR(b.doa_deg(b.model, 0), 10, 0.01);

  Bench round(simulate(scene_of({{10, 0, 0}, {10, 0, 1.5}}), 1));
  round.model.add(round.at(11, {1, 0, {1, 0}}));
  round.moves.settle(round.model);
  CHECK(round.model.rank() == 2);
}

/// A cost whose gradient points uphill, so that no step lowers it.
struct Misleading final : Objective {
  explicit Misleading(Independent& of) : honest(of) {}
  void evaluate(Model& model, bool learn) override { honest.evaluate(model, learn); }
  void linearise(const Model& model, Derivatives& out) override {
    honest.linearise(model, out);
    out.descent *= -1;
  }
  Independent& honest;
};

void a_fit_that_no_step_improves_has_not_converged() {
  // Far from the minimum the damping runs out. Nearer, it hides the decrease that is left.
  for (const double start : {12.0, 10.01}) {
    Bench b(simulate(scene_of({{10, 0, 0}}), 1));
    b.force();
    b.model.change(0).point = b.at(start, {}).point;
    Misleading misleading(b.independent);
    b.scoring.minimise(misleading);
    CHECK(!b.scoring.fit(b.model, 1e-4, 200));
    b.scoring.minimise_usual();
    b.model.summary.stamp = 0;
    CHECK(b.scoring.fit(b.model, 1e-4, 200));
    CHECK_NEAR(b.doa_deg(b.model, 0), 10, 0.005);
  }
}

void shrinking_offers_only_a_needless_source() {
  Bench b(simulate(scene_of({{-30, 0, 0}, {20, 0, 1}}), 1));
  b.force();
  b.force();
  const auto any = [](const Model&) { return true; };
  CHECK(!b.moves.shrink(b.model, b.trial, 0, -1, any));
  const double penalised_cost = b.model.summary.penalised_cost;
  b.force();
  CHECK(!b.moves.shrink(b.model, b.trial, 0, 2, any));
  CHECK(b.moves.shrink(b.model, b.trial, 0, -1, any));
  CHECK_NEAR(b.trial.summary.penalised_cost, penalised_cost, tuning::kSameFit);
}

void array_error_is_fitted_in_the_place_of_ghosts() {
  Bench b(bent());
  const Eigen::MatrixXd before = b.covariance.matrix();
  b.force();
  b.posterior.evaluate(b.model, false);
  CHECK_NEAR(b.misfit.measure(1).share(), 0.1 * 0.1 / 2, 0.002);
  b.descend();
  CHECK(b.fit.ending == Ending::settled && b.model.count() == 1 && b.fit.has_error());
  CHECK_NEAR(2 * b.model.summary.noise * b.whitened.unit, 1e-3, 1e-4);
  CHECK(before == b.covariance.matrix());

  Bench trusted(bent());
  trusted.descend(0, 3);
  CHECK(trusted.fit.ending == Ending::out_of_moves && trusted.model.count() == 3);
}

/// Minus the log-likelihood of n values, with the variance that suits their energy.
double least_cost(double n, double energy) { return n / 2 * (std::log(energy / n) + 1); }

void array_error_gains_what_a_second_variance_does() {
  Bench b(bent());
  b.force();
  b.posterior.evaluate(b.model, false);
  const Eigen::MatrixXd r = b.covariance.matrix();
  const Eigen::VectorXd f = Eigen::VectorXd(b.posterior.f().col(0)).normalized();
  const double signal = f.dot(r * f);
  const double copied = (r * f - signal * f).squaredNorm() / signal;
  const double other = r.trace() - signal - copied;
  // The direction and the phase take two of the values that copy the waveform.
  const double few = 2 * kSensors - 3;
  const double many = 199 * (2 * kSensors - 1);
  const double gain =
      least_cost(few + many, copied + other) - least_cost(few, copied) - least_cost(many, other);
  CHECK(gain > 1000);
  CHECK_NEAR(b.misfit.measure(1).gain, gain, 1e-6 * gain);
}

void weak_sources_and_strong_echoes_are_not_array_error() {
  const Capture strong = simulate(scene_of({{10, 0, 0.3}}), 1);
  const Capture other = simulate(scene_of({{-40, 0, 1}}, 0), 2);
  // The same seed gives the same symbols.
  const Capture echo = simulate(scene_of({{-40, 0, 1}}, 0), 1);
  for (const auto& [capture, has_error] :
       {std::pair{mixed(strong, other, 0.05), false}, std::pair{mixed(bent(), other, 0.03), true},
        std::pair{mixed(strong, echo, 0.7), false}}) {
    Bench b(capture);
    b.descend();
    CHECK(b.model.count() == 2 && b.fit.has_error() == has_error);
    CHECK_NEAR(b.doa_deg(b.model, 1), -40, 0.3);
  }
}

void the_choice_goes_by_count_then_flaws_then_cost() {
  const Standing best{0, true, true, 100};
  CHECK(!is_better({1, false, true, 0}, best));
  CHECK(is_better({0, false, true, 200}, best));
  CHECK(!is_better({0, false, false, 200}, best));
  CHECK(is_better({0, false, false, 50}, best));
  CHECK(!is_better({0, true, true, 50}, {0, false, true, 100}));
  CHECK(!is_better(best, best));
}

}  // namespace
}  // namespace test

int main() {
  return test::run({
      CASE(growing_adds_a_source_and_then_nothing),
      CASE(seeding_takes_tall_peaks_and_no_sidelobe_or_weak_source),
      CASE(seeding_starts_from_a_fit_in_hand),
      CASE(a_model_that_fills_the_array_is_rough_only_if_it_misfits),
      CASE(a_close_pair_is_one_round_block_until_it_is_split),
      CASE(settling_chooses_the_rank),
      CASE(a_fit_that_no_step_improves_has_not_converged),
      CASE(shrinking_offers_only_a_needless_source),
      CASE(array_error_is_fitted_in_the_place_of_ghosts),
      CASE(array_error_gains_what_a_second_variance_does),
      CASE(weak_sources_and_strong_echoes_are_not_array_error),
      CASE(the_choice_goes_by_count_then_flaws_then_cost),
  });
}
