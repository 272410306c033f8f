// The choice among the fits of a search.
#pragma once

#include "common/basics.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// How a fit stands against others of the same frame.
struct Standing {
  Index shortfall = 0;  ///< How far its count is from the given one.
  bool forced = false;  ///< Removing array error left too little for the given count.
  bool finished = true;
  double penalised_cost = kInfinity;  ///< With no array error removed.
};

/// Whether a later fit should replace the best so far. A fit that the budget cut short has not been
/// through all its tests, so it must win on its count or its penalised cost.
inline bool is_better(const Standing& later, const Standing& best) {
  if (later.shortfall != best.shortfall) return later.shortfall < best.shortfall;
  if (later.forced && !best.forced) return false;
  if (best.forced && !later.forced && later.finished) return true;
  return later.penalised_cost < best.penalised_cost;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
