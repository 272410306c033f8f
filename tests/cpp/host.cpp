// A host's own use of Eigen. It takes the types and the packet functions that the library takes,
// and is not optimised, so that each is a symbol that the linker could share between the two.
#include "host.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>

namespace test {

double host_error() {
  // The second-difference matrix, whose eigenvalues are 2 and 2 ∓ √2.
  Eigen::Matrix3d matrix;
  matrix << 2, -1, 0, -1, 2, -1, 0, -1, 2;
  const Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver(matrix);
  double error = std::abs(solver.eigenvalues()(0) - (2 - std::sqrt(2.0)));

  // Eigen aligns and frees these in one way for SSE2, and in another for AVX.
  for (int size = 1; size < 100; ++size) {
    const Eigen::VectorXd twos = Eigen::VectorXd::Constant(size, 2);
    const Eigen::VectorXd sixes = twos + twos.cwiseProduct(twos);
    error = std::max(error, std::abs(sixes.squaredNorm() - 36 * size));
  }
  return error;
}

bool host_is_wide() { return Eigen::internal::packet_traits<double>::size > 2; }

}  // namespace test
