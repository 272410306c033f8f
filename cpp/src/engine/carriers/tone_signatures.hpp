#pragma once

#include "common/tuning.hpp"
#include "engine/linalg/complex_matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Counts waveforms by their tones, which needs no dimension to spare. A tone's matrix has a rank
/// for each source that shares it, and its singular vectors are their signatures in white beams.
class ToneSignatures {
 public:
  ToneSignatures(Index beams, Index capacity) : signatures_(beams, capacity), rest_(beams, beams) {}

  /// Call when the beams are new.
  void clear() { count_ = 0; }

  /// Adds the signatures that stand out in so many independent snapshots, and returns how many.
  /// Shaped pulses put weaker tones a symbol rate away, for which the first have left no power.
  Index add(ComplexView tone, double snapshots) {
    const Index size = tone.cols();
    const Index before = count_;
    ComplexView rest = rest_.topLeftCorner(size, size);
    for (Index j = 0; j < size; ++j) rest.col(j) = tone.col(j);
    // The largest singular value of noise is about 2 √(size / snapshots).
    const double chance =
        std::sqrt((4 * static_cast<double>(size) + 2 * tuning::kChanceNats) / snapshots);
    for (double least = 0; count_ < std::min(before + size, signatures_.cols()); ++count_) {
      ComplexColumn u = signatures_[count_].head(size);
      const double strength = take_singular_vector(rest, u);
      double left = 1;
      for (Index i = 0; i < count_; ++i) left -= norm2(signatures_[i].head(size).dot(u));
      if (!(strength > least && 2 * left > strength)) break;
      u *= std::sqrt(strength);
      least = std::max({least, chance, tuning::kTonelessShare * strength});
    }
    return count_ - before;
  }

 private:
  /// Takes the first left singular vector from a matrix, and returns its value. The largest column
  /// is so near to it that one step of the power method will do.
  static double take_singular_vector(ComplexView p, ComplexColumn u) {
    Index largest = 0;
    for (Index j = 1; j < p.cols(); ++j)
      largest = p.col(j).squaredNorm() > p.col(largest).squaredNorm() ? j : largest;
    u.setZero();
    for (Index j = 0; j < p.cols(); ++j) u += p.col(j).dot(p.col(largest)) * p.col(j);
    u *= 1 / (u.norm() + kEpsilon);
    const double before = p.squaredNorm();
    for (Index j = 0; j < p.cols(); ++j) p.col(j) -= u.dot(p.col(j)) * u;
    return std::sqrt(std::max(before - p.squaredNorm(), 0.0));
  }

  ComplexMatrix signatures_;  // Each takes h hᴴ of the beams' covariance.
  ComplexMatrix rest_;
  Index count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
