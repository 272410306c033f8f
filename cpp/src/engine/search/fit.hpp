// What a narrowband descent ends with.
#pragma once

#include "engine/data/whitened_frame.hpp"
#include "engine/model/model.hpp"
#include "engine/search/descent.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A candidate answer.
struct Fit {
  explicit Fit(const Plan& plan)
      : model(plan.most_sources), array_error(plan.manifold.sensors, 2 * plan.most_sources) {}

  void clear() {
    model.clear(1);
    array_error.clear();
    short_cost = kInfinity;
    rivalled = hides_crowd = false;
  }

  [[nodiscard]] bool has_error() const { return array_error.columns() > 0; }
  [[nodiscard]] bool is_finished() const { return ending != Ending::out_of_moves; }
  /// Whether fewer sources than were asked for have a lower penalised cost.
  [[nodiscard]] bool is_unsupported() const { return model.summary.penalised_cost > short_cost; }

  Model model;
  ArrayError array_error;  ///< The model is fitted to the whitened frame without this.
  Ending ending = Ending::settled;
  double short_cost = kInfinity;  ///< The best of the models with fewer sources than asked for.
  bool rivalled = false;          ///< Whether a source fits as well on another lobe.
  bool hides_crowd = false;       ///< Its noise is far from white, and no sources explain that.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
