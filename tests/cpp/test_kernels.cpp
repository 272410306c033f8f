// The hand-written kernels against Eigen's products and the standard sine, at every size that has
// code of its own.
#include <cmath>

#include "check.hpp"
#include "common/arctangent.hpp"
#include "engine/linalg/cholesky.hpp"
#include "engine/linalg/complex_matrix.hpp"
#include "engine/linalg/sine.hpp"
#include "engine/linalg/tridiagonal.hpp"

namespace test {
namespace {

using namespace ncbsbl::detail;
using namespace ncbsbl::detail::NCBSBL_ENGINE;
using Eigen::MatrixXd;

constexpr Index kMost = 53;

void scramble(Matrix& x, double seed) {
  for (Index j = 0; j < x.cols(); ++j) {
    for (Index i = 0; i < x.rows(); ++i) x(i, j) = std::sin(seed += 1 + seed / 1000);
  }
}

double gap(const MatrixXd& a, const MatrixXd& b) { return (a - b).norm(); }

void products() {
  Matrix a(kMost, kMost);
  Matrix b(kMost, kMost);
  Matrix c(kMost, kMost);
  scramble(a, 1);
  scramble(b, 2);
  for (Index rows = 0; rows <= kMost; rows += rows < 26 ? 1 : 9) {
    for (Index columns = 0; columns < 19; ++columns) {
      const Index depth = (rows + columns) % 7;
      const ConstView left = a.topLeftCorner(rows, depth);
      const ConstView right = b.topLeftCorner(depth, columns);
      // NOLINTNEXTLINE(readability-suspicious-call-argument): it is transposed.
      const ConstView wide = b.topLeftCorner(columns, depth);
      const View out = c.topLeftCorner(rows, columns);
      const MatrixXd plain = left.lazyProduct(right);
      const MatrixXd crossed = left.lazyProduct(wide.transpose());
      c.col(columns).setConstant(7);
      multiply(out, left, right);
      CHECK_NEAR(gap(out, plain), 0, 1e-12);
      multiply(out, left, wide.transpose(), Mode::add);
      CHECK_NEAR(gap(out, plain + crossed), 0, 1e-12);
      multiply(out, left, right, Mode::subtract);
      CHECK_NEAR(gap(out, crossed), 0, 1e-12);
      CHECK((c.col(columns).array() == 7).all());
    }
  }
}

void transposes_and_fills() {
  Matrix a(kMost, kMost);
  Matrix b(kMost, kMost);
  scramble(a, 3);
  for (Index rows = 1; rows < 20; ++rows) {
    const ConstView in = a.topLeftCorner(rows, kMost - rows);
    transpose(b.topLeftCorner(in.cols(), rows), in);
    CHECK(gap(b.topLeftCorner(in.cols(), rows), in.transpose()) == 0);
    fill(b.topLeftCorner(rows, in.cols()),
         [&](Index i, Index j) -> Pack { return 2.0 * lanes(in, i, j); });
    CHECK(gap(b.topLeftCorner(rows, in.cols()), 2 * MatrixXd(in)) == 0);
  }
}

void sums_and_swaps_of_registers() {
  Matrix a(kPadding, 8);
  scramble(a, 4);
  std::array<Pack, 8> packs;
  for (Index j = 0; j < 8; ++j) packs[j] = load(&a(0, j));
  const std::array<double, 8> sums = sums_of(packs);
  for (Index j = 0; j < 8; ++j) CHECK_NEAR(sums[j], MatrixXd(a).col(j).head(kLanes).sum(), 1e-14);
  for (Index i = 0; i < kPadding; ++i) {
    const Index first = i / kLanes * kLanes;
    const std::complex<double> x(a(i / 2 * 2, 0), a(i / 2 * 2 + 1, 0));
    CHECK(load_swapped(a.data(), first)[i - first] == (i % 2 == 0 ? x.imag() : x.real()));
    CHECK(load_quarter_turned(a.data(), first)[i - first] == (i % 2 == 0 ? -x.imag() : x.real()));
  }
}

/// Each operation changes what Eigen's own would, and nothing around it.
void operations_of_views() {
  Matrix a(kMost, 9);
  Matrix b(kMost, 9);
  scramble(b, 2);
  for (Index rows = 1; rows < 20; ++rows) {
    scramble(a, 1);
    MatrixXd all = a;
    auto plain = all.block(3, 2, rows, 4);
    View x = a.block(3, 2, rows, 4);
    const ConstView y = b.block(1, 1, rows, 4);
    const MatrixXd other = y;
    CHECK_NEAR(x.dot(y), plain.cwiseProduct(other).sum(), 1e-13);
    CHECK_NEAR(x.norm(), plain.norm(), 1e-13);
    CHECK(x.col(1).maxCoeff() == plain.col(1).maxCoeff());
    x += 3.0 * y;
    x.col(0) -= y.col(2);
    x.middleCols(1, 1) = y.leftCols(1);
    x.col(3).head(rows / 2).setZero();
    x *= 0.5;
    plain += 3 * other;
    plain.col(0) -= other.col(2);
    plain.col(1) = other.col(0);
    plain.col(3).head(rows / 2).setZero();
    plain *= 0.5;
    CHECK(gap(a, all) < 1e-13);

    ComplexColumn u = as_complex(a.topRows(2 * rows), 0);
    const ComplexColumn v = as_complex(b.topRows(2 * rows), 0);
    const Eigen::VectorXcd w = v;
    const Eigen::VectorXcd expected = Eigen::VectorXcd(u) - Complex(1, 2) * w;
    u -= Complex(1, 2) * v;
    CHECK(std::abs(u.dot(v) - expected.dot(w)) < 1e-13);
    CHECK_NEAR(u.squaredNorm(), expected.squaredNorm(), 1e-12);
  }
}

void factors() {
  Matrix a(kMost, kMost);
  Matrix root(kMost, kMost);
  Matrix inverse(kMost, kMost);
  Vector x(kMost);
  Cholesky cholesky(kMost);
  for (Index n = 1; n <= kMost; n += n < 18 ? 1 : 7) {
    scramble(a, 4);
    const MatrixXd half = a.topRows(n);
    const MatrixXd gram = half.lazyProduct(half.transpose());
    const MatrixXd whole = gram + MatrixXd::Identity(n, n);
    const Eigen::VectorXd target = half.col(0);
    View in = a.topLeftCorner(n, n);
    in.triangularView<Eigen::Lower>() = gram;
    CHECK(cholesky.factor(in, [](Index) { return 1.0; }));

    const View z = root.topLeftCorner(n, n);
    cholesky.invert(z, inverse.topLeftCorner(n, n));
    const MatrixXd weighted = z * cholesky.inverse_pivots().asDiagonal();
    CHECK_NEAR(gap(whole.lazyProduct(inverse.topLeftCorner(n, n)), MatrixXd::Identity(n, n)), 0,
               1e-10);
    CHECK_NEAR(gap(weighted.lazyProduct(z.transpose()), inverse.topLeftCorner(n, n)), 0, 1e-12);
    x.head(n) = target;
    cholesky.solve(x.head(n));
    CHECK_NEAR(gap(whole.lazyProduct(x.head(n)), target), 0, 1e-11);
    const double form = target.dot(x.head(n));
    x.head(n) = target;
    CHECK_NEAR(cholesky.inverse_form(x.head(n)), form, 1e-12);
    CHECK(!cholesky.factor(in, [&](Index i) { return i == n - 1 ? -whole(i, i) : 1.0; }));
  }
}

/// By Perron and Frobenius, the one eigenvector with no negative entry has the largest eigenvalue.
void check_principal_pair(const Tridiagonal<8>& t) {
  MatrixXd whole = MatrixXd::Zero(t.size, t.size);
  for (Index i = 0; i < t.size; ++i) whole(i, i) = t.diagonal[i];
  for (Index i = 1; i < t.size; ++i) whole(i, i - 1) = whole(i - 1, i) = t.before[i];
  std::array<double, 8> entries{};
  const double eigenvalue = t.principal(entries);
  const MatrixXd x = Eigen::Map<Eigen::VectorXd>(entries.data(), t.size).normalized();
  CHECK(x.minCoeff() >= 0);
  CHECK(eigenvalue >= whole.diagonal().maxCoeff() - 1e-13 * whole.norm());
  CHECK_NEAR(gap(whole.lazyProduct(x), eigenvalue * x), 0, 1e-12 * whole.norm());
}

void principal_pairs() {
  double seed = 5;
  for (int trial = 0; trial < 4000; ++trial) {
    Tridiagonal<8> t;
    t.size = 1 + trial % 8;
    // Every third has equal entries on its diagonal, so that weak links leave near ties.
    const double scale = std::pow(10.0, trial % 19 - 9);
    for (Index i = 0; i < t.size; ++i) {
      t.diagonal[i] = scale * (trial % 3 == 0 ? 1 : std::sin(seed += 1 + seed / 1e5));
      if (i > 0) t.before[i] = scale * std::pow(10.0, trial % 5 * (std::sin(seed * seed) - 1));
    }
    check_principal_pair(t);
  }
}

void sines() {
  for (int i = -2000; i <= 2000; ++i) {
    const double turns = static_cast<double>(i) * i * i / 1024.0 / 997;
    const double angle = kTurn * std::remainder(turns, 1.0);
    const auto [cosine, sine] = phasors(splat(turns));
    CHECK_NEAR(sine[kLanes - 1], std::sin(angle), 2e-15);
    CHECK_NEAR(cosine[0], std::cos(angle), 2e-15);
    const auto rounded = static_cast<float>(turns);
    const auto single = phasors(Wide<float>(rounded));
    CHECK_NEAR(single.im[0], std::sin(kTurn * rounded), 1e-6);
    CHECK_NEAR(single.re[0], std::cos(kTurn * rounded), 1e-6);
  }
}

void arctangents() {
  for (int i = -4096; i <= 4096; ++i) {
    const double angle = kPi / 2 * i / 4096 * (i % 3 == 0 ? 1e-9 : 1);
    const double x = std::pow(10.0, i % 100) * std::cos(angle);
    const double y = std::pow(10.0, i % 100) * std::sin(angle);
    CHECK_NEAR(half_plane_angle(y, x), std::atan2(y, x), 4 * kEpsilon * std::abs(angle));
  }
  CHECK(half_plane_angle(-2, 0) == -kPi / 2);
  CHECK(std::isnan(half_plane_angle(kNaN, 1)));
}

}  // namespace
}  // namespace test

int main() {
  return test::run({CASE(products), CASE(transposes_and_fills), CASE(sums_and_swaps_of_registers),
                    CASE(operations_of_views), CASE(factors), CASE(principal_pairs), CASE(sines),
                    CASE(arctangents)});
}
