// Each hand-written kernel beside what Eigen's public API offers, at the sizes of a solve. A kernel
// earns its place only while it wins here. It is built once for each instruction set.
#include <Eigen/Cholesky>
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "engine/linalg/cholesky.hpp"
#include "engine/linalg/sine.hpp"

namespace {

using namespace ncbsbl::detail;
using namespace ncbsbl::detail::NCBSBL_ENGINE;

/// A size that the compiler cannot know, as in a solve.
Index hidden(Index size) {
  const volatile Index copy = size;
  return copy;
}

template <class Work>
double nanoseconds(Work work) {
  constexpr int kCalls = 200;
  // Through a pointer, so that no call is merged with the last.
  void (*volatile call)(Work&) = [](Work& w) { w(); };
  double least = kInfinity;
  for (int round = 0; round < 50; ++round) {
    const auto start = std::chrono::steady_clock::now();
    for (int i = 0; i < kCalls; ++i) call(work);
    const std::chrono::duration<double, std::nano> time = std::chrono::steady_clock::now() - start;
    least = std::min(least, time.count() / kCalls);
  }
  return least;
}

void print(const char* name, Index rows, Index columns, double ours, double eigen) {
  std::printf("%-10s %3td x %-3td %9.0f %9.0f %7.1f\n", name, rows, columns, ours, eigen,
              eigen / ours);
}

struct Operands {
  Matrix a{128, 128};
  Matrix b{128, 128};
  Matrix c{128, 128};

  Operands() {
    a.setConstant(0.01);
    a.diagonal().setConstant(2);
    b.setConstant(0.3);
  }
};

void time_products(Operands& x, Index rows, Index depth, Index columns) {
  const ConstView left = x.a.topLeftCorner(hidden(rows), hidden(depth));
  const ConstView right = x.b.topLeftCorner(left.cols(), hidden(columns));
  View out = x.c.topLeftCorner(left.rows(), right.cols());
  print("multiply", rows, columns, nanoseconds([&] { multiply(out, left, right); }),
        std::min(nanoseconds([&] { out.noalias() = left * right; }),
                 nanoseconds([&] { out = left.lazyProduct(right); })));
}

void time_copies(Operands& x, Index rows, Index columns) {
  const ConstView in = x.b.topLeftCorner(hidden(rows), hidden(columns));
  View out = x.c.topLeftCorner(in.rows(), in.cols());
  View turned = x.c.topLeftCorner(in.cols(), in.rows());
  const auto value = [&](Index i, Index j) -> Pack { return 0.5 * lanes(in, i, j); };
  print("fill", rows, columns, nanoseconds([&] { fill(out, value); }),
        nanoseconds([&] { out = 0.5 * in; }));
  print("transpose", rows, columns, nanoseconds([&] { transpose(turned, in); }),
        nanoseconds([&] { turned = in.transpose(); }));
}

void time_inverses(Operands& x, Index size) {
  const ConstView in = x.a.topLeftCorner(hidden(size), hidden(size));
  View out = x.c.topLeftCorner(in.rows(), in.rows());
  Matrix root(size, size);
  Cholesky ours(size);
  Eigen::LLT<Eigen::MatrixXd> eigen(size);
  const auto factor = [&] { ours.factor(in, [](Index) { return 0.0; }); };
  print("factor", size, size, nanoseconds(factor), nanoseconds([&] { eigen.compute(in); }));
  print("invert", size, size, nanoseconds([&] { ours.invert(root, out); }), nanoseconds([&] {
          out.setIdentity();
          eigen.solveInPlace(out);
        }));
}

void time_sines(Operands& x, Index rows) {
  const ConstView turns = x.b.topLeftCorner(hidden(rows), 1);
  View out = x.c.topLeftCorner(turns.rows(), 2);
  const auto ours = [&] {
    for (Index i = 0; i < turns.rows(); i += kLanes) {
      const auto [cosine, sine] = phasors(lanes(turns, i, 0));
      lanes(out, i, 0) = sine;
      lanes(out, i, 1) = cosine;
    }
  };
  print("sine", rows, 1, nanoseconds(ours), nanoseconds([&] {
          out.col(0) = (kTurn * turns.col(0).array()).sin();
          out.col(1) = (kTurn * turns.col(0).array()).cos();
        }));
}

}  // namespace

int main() {
  std::printf("%td lanes; ns             ours     Eigen   ratio\n", kLanes);
  Operands x;
  time_products(x, 6, 2, 2);
  time_products(x, 24, 24, 2);
  time_products(x, 24, 20, 24);
  time_products(x, 128, 64, 24);
  time_copies(x, 6, 2);
  time_copies(x, 24, 6);
  time_inverses(x, 2);
  time_inverses(x, 7);
  time_inverses(x, 40);
  time_sines(x, 24);
}
