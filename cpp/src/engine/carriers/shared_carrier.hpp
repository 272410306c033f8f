#pragma once

#include "engine/data/beams.hpp"
#include "engine/search/refined.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Sources on one carrier stand still in the frame turned back at its rate, so the block search
/// finds them there.
class SharedCarrier {
 public:
  SharedCarrier(const Plan& plan, RefinedSearch& search, Tiles& tiles, Watch& watch)
      : search_(search),
        moments_(plan, tiles, watch),
        covariance_(plan.manifold.sensors, 2 * plan.most_sources, watch) {}

  /// Writes the search's answer for a run of the frame, and leaves its last one on the shelf. The
  /// sources that have an axis turn at this rate. False if they are more than `capacity`.
  bool run(const WhitenedFrame& whole, const Frame& frame, Run run, double rate, Index capacity,
           const View& scratch, Model& out) {
    search_.shelve();
    moments_.read_turned(*frame.z, run, rate, frame.middle());
    WhitenedFrame whitened = whiten_frame(moments_, *whole.whitener, covariance_);
    if (whitened.trace == 0) return false;
    const double gain = whitened.unit / whole.unit;
    const double share = static_cast<double>(run.count) / static_cast<double>(frame.length());
    whitened.snapshots = std::max(1.0, share * whole.snapshots);
    whitened.given_noise = whole.given_noise / gain;
    whitened.given_count = whole.given_count;
    whitened.dispersion = 1 + share * (whole.dispersion - 1);
    whitened.bias = whole.bias;
    const Model& model = *search_.run(whitened, scratch, RefinedSearch::Start::afresh).model;
    if (model.count() > capacity || !(gain > 0 && gain < kInfinity)) return false;
    out.clear(gain * model.summary.noise);
    for (Index k = 0; k < model.count(); ++k) {
      Component c = model[k];
      c.prior = {gain * c.prior.major, gain * c.prior.minor, c.prior.axis};
      c.turns = c.prior.minor < tuning::kLostShare * c.prior.major;
      c.rate = c.turns ? rate : 0;
      out.add(c);
    }
    return true;
  }

 private:
  RefinedSearch& search_;
  Moments moments_;
  Covariance covariance_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
