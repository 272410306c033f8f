#pragma once

#include "engine/model/layout.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Where an objective writes its derivatives.
struct Derivatives {
  explicit Derivatives(int coordinates, Index capacity)
      : layout(coordinates, capacity),
        descent(layout.most_parameters()),
        fisher(layout.most_parameters(), layout.most_parameters()),
        firmness(2 * capacity) {}

  Layout layout;
  Vector descent;         ///< Minus the gradient of the cost.
  Matrix fisher;          ///< Its lower triangle.
  Vector firmness;        ///< p·S of each column of F: from 0 when it explains nothing, toward 1.
  double resolution = 0;  ///< Differences of cost below this are rounding.
};

/// A cost that scoring can minimise: that of independent sources, of echoes, or of carriers.
class Objective {
 public:
  /// Sets the model's cost and stamp. With `learn`, a noise power that is far off may move first.
  virtual void evaluate(Model& model, bool learn) = 0;
  /// Of the model that was last evaluated.
  virtual void linearise(const Model& model, Derivatives& out) = 0;

 protected:
  ~Objective() = default;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
