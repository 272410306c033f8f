// What a descent is given, and what it ends with.
#pragma once

#include "engine/data/evidence.hpp"
#include "engine/model/model.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The moves that all the starts of one search share.
class Budget {
 public:
  explicit Budget(int moves = 0) : most_(moves) {}

  void spend() { ++used_; }
  [[nodiscard]] int used() const { return used_; }
  [[nodiscard]] int left() const { return std::max(most_ - used_, 0); }
  [[nodiscard]] bool is_spent() const { return used_ >= most_; }

 private:
  int most_;
  int used_ = 0;
};

/// Why a descent stopped.
enum class Ending {
  settled,       ///< No move lowers the score.
  leftover,      ///< The same, but a clear source was left out to keep the given count.
  full,          ///< The same, but the model fills its workspace, and may have been cut short.
  ghost,         ///< The next source may be array error.
  out_of_moves,  ///< The budget is spent.
};

/// A candidate answer.
struct Fit {
  explicit Fit(const Plan& plan)
      : model(plan.most_sources), array_error(plan.manifold.sensors, 2 * plan.most_sources) {}

  void clear() {
    model.clear(1);
    array_error.clear();
    short_score = kInfinity;
    doubted = false;
  }

  [[nodiscard]] bool is_cleaned() const { return array_error.columns() > 0; }
  [[nodiscard]] bool is_finished() const { return ending != Ending::out_of_moves; }
  /// Whether fewer sources than were asked for score better.
  [[nodiscard]] bool is_unsupported() const { return model.summary.score > short_score; }

  Model model;
  ArrayError array_error;  ///< The model is fitted to the evidence without this.
  Ending ending = Ending::settled;
  double short_score = kInfinity;  ///< The best of the models with fewer sources than asked for.
  bool doubted = false;            ///< Whether it holds a source that may be array error.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
