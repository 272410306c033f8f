#pragma once

#include "engine/linalg/matrix.hpp"
#include "engine/linalg/wide.hpp"
#include "geometry/channel_groups.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A MIMO radar's errors are those of its few receivers and transmitters, so they repeat along its
/// channels, and put sharp ghosts far from a target. This is the two-way random-effects model of a
/// residual: a variance for the receivers' gains, one for the transmitters', and one for the rest.
template <class Real>
class RepeatedErrors {
 public:
  using W = Wide<Real>;
  using Complex = WideComplex<Real>;

  /// For each lane. Values are complex ones here.
  struct Residual {
    W energy;
    W values;
    W floor;  ///< The least variance of one.
  };

  RepeatedErrors(const ErrorPattern& pattern, Index sensors)
      : pattern_(pattern),
        sensors_(sensors),
        fitted_(sensors),
        channels_(sensors),
        groups_(sensors),
        logs_(sensors + 1) {
    for (Index n = 2; n <= sensors; ++n) logs_[n] = std::log(static_cast<double>(n - 1));
  }

  /// How many nats likelier `residual` is under this model than as white noise, or zero.
  /// The errors are gains of `fitted`.
  NCBSBL_NOINLINE W gain(const Complex* fitted, const Complex* residual, const Residual& whole) {
    for (Index m = 0; m < sensors_; ++m)
      channels_[m] = {conj(fitted[m]) * residual[m], norm2(fitted[m])};
    const auto candidates = static_cast<Index>(pattern_.candidates.size());
    const W white = larger(whole.energy / whole.values, whole.floor);
    const W share = whole.values / (sensors_ - 1);  // What the fit leaves of each part.
    const W occam = log(4 * share);
    W best = 0;
    for (Index i = 0; i < candidates; ++i) {
      const ChannelGroups& groups = pattern_.candidates.data()[i];
      const auto [receivers, transmitters] = explained(groups);
      const W rest = larger(whole.energy - receivers - transmitters, 0);
      const W rest_values = share * (sensors_ + 1 - groups.receivers - groups.transmitters);
      const W base = larger(rest / rest_values, whole.floor);
      // Each variance of its own pays Occam's factor, for being unknown over two decades.
      const auto part = [&](W energy, Index count) {
        const W values = share * (count - 1);
        const W ratio = larger(energy / (values * base), 1);
        return larger(values * (ratio - 1 - log(ratio)) - (occam + logs_[count]) / 2, 0);
      };
      const W plain = whole.values * log(white / base) + whole.energy * (1 / white - 1 / base);
      best = larger(best, plain + part(receivers, groups.receivers) +
                              part(transmitters, groups.transmitters));
    }
    return larger(best - logs_[candidates + 1], 0);
  }

  /// The same for gains of the whole fit, which leaves `residual` of `data`.
  NCBSBL_NOINLINE W gain_on_fit(const Complex* data, const Complex* residual,
                                const Residual& whole) {
    for (Index m = 0; m < sensors_; ++m) fitted_[m] = data[m] - residual[m];
    return gain(fitted_.data(), residual, whole);
  }

 private:
  /// Sums of conj(fit)·residual and |fit|², whose ratio is the least-squares error of a gain.
  struct Moments {
    Complex product;
    W energy;
  };

  /// The energy that a gain for each receiver explains, and then one for each transmitter.
  std::array<W, 2> explained(const ChannelGroups& groups) {
    Moments* receivers = groups_.data();
    Moments* transmitters = receivers + groups.receivers;
    const int* receiver_of = groups.receiver_of.data();
    const int* transmitter_of = groups.transmitter_of.data();
    for (Index g = 0; g < groups.receivers + groups.transmitters; ++g)
      groups_[g] = {{0, 0}, std::numeric_limits<float>::min()};
    for (Index m = 0; m < sensors_; ++m) {
      Moments& sum = receivers[receiver_of[m]];
      sum = {sum.product + channels_[m].product, sum.energy + channels_[m].energy};
    }
    const W first = solve(receivers, groups.receivers);
    for (Index m = 0; m < sensors_; ++m) {
      const Moments& own = channels_[m];
      Moments& sum = transmitters[transmitter_of[m]];
      sum = {sum.product + (own.product - own.energy * receivers[receiver_of[m]].product),
             sum.energy + own.energy};
    }
    return {first, solve(transmitters, groups.transmitters)};
  }

  /// Turns each product into the gain's error, and returns the energy that these explain.
  static W solve(Moments* groups, Index count) {
    W energy = 0;
    for (Index g = 0; g < count; ++g) {
      groups[g].product = (1 / groups[g].energy) * groups[g].product;
      energy = fused(norm2(groups[g].product), groups[g].energy, energy);
    }
    return energy;
  }

  const ErrorPattern& pattern_;
  Index sensors_;
  Buffer<Complex> fitted_;
  Buffer<Moments> channels_;
  Buffer<Moments> groups_;
  Buffer<double> logs_;  // Of n - 1.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
