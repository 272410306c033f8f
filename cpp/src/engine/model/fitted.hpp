#pragma once

#include "engine/data/whitened_frame.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What a scan and the tests of the receiver need of a fit, whichever search made it. It points
/// into that search, and `Posterior` defines its members.
struct Fitted {
  const WhitenedFrame* whitened;
  ConstView f;
  ConstView gram;  ///< FᵀF
  ConstView applied;
  ConstView beam_moment;
  ConstView sigma;
  ConstView sigma_root;
  ConstView mean_moment;
  ConstVectorView sigma_weights;
  ConstVectorView powers;
  double noise;
  double freedom;

  [[nodiscard]] Index active() const { return f.cols(); }
  [[nodiscard]] double eigenvalue(Index i) const { return powers[i] / (noise * sigma(i, i)); }
  /// Whether every column has at least this eigenvalue.
  [[nodiscard]] bool stands_above(double least) const {
    for (Index i = 0; i < active(); ++i) {
      if (eigenvalue(i) < least) return false;
    }
    return true;
  }
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
