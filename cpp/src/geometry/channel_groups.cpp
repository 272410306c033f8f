#include "geometry/channel_groups.hpp"

#include <algorithm>
#include <complex>
#include <map>
#include <numeric>

#include "common/tuning/paths.hpp"

namespace ncbsbl::detail {
namespace {

using Key = std::array<long long, 3>;

constexpr double kFarApart = 1e6;  // Antennas whose places are unknown.

Vec3 vector_of(const std::array<double, 3>& p) { return {p[0], p[1], p[2]}; }

bool has_transmitters(const Array& array) {
  return !array.transmitters.empty() && array.transmitters.size() == array.positions.size();
}

Key key_of(double x, double y = 0, double z = 0) {
  return {std::llround(x * 1e6), std::llround(y * 1e6), std::llround(z * 1e6)};
}

/// Numbers the distinct keys, and returns how many there are.
Index number(const std::vector<Key>& keys, std::vector<int>& numbers) {
  std::map<Key, int> seen;
  for (const Key& key : keys)
    numbers.push_back(seen.emplace(key, static_cast<int>(seen.size())).first->second);
  return static_cast<Index>(seen.size());
}

ChannelGroups groups_of(const std::vector<Key>& transmitters, const std::vector<Key>& receivers) {
  ChannelGroups groups;
  groups.transmitters = number(transmitters, groups.transmitter_of);
  groups.receivers = number(receivers, groups.receiver_of);
  return groups;
}

/// Channels that are sampled together share a transmitter, and list the receivers in one order.
ChannelGroups declared_groups(const Array& array) {
  std::vector<Key> sent;
  std::vector<Key> heard;
  if (has_transmitters(array)) {
    for (std::size_t m = 0; m < array.positions.size(); ++m) {
      const auto& [x, y, z] = array.transmitters[m];
      const std::array<double, 3>& p = array.positions[m];
      sent.push_back(key_of(x, y, z));
      heard.push_back(key_of(p[0] - x, p[1] - y, p[2] - z));
    }
    return groups_of(sent, heard);
  }
  std::map<Key, int> sampled;
  for (const double delay : array.delays) {
    sent.push_back(key_of(delay));
    heard.push_back({sampled[sent.back()]++, 0, 0});
  }
  return groups_of(sent, heard);
}

/// The slope of each channel's phase along one coordinate, less the mean.
std::vector<double> levers_of(const Manifold& manifold, int coordinate) {
  std::vector<double> levers;
  if (manifold.cosines != Cosines::table) {
    for (const Vec3& p : manifold.positions) levers.push_back(coordinate == 0 ? p.x : p.y);
    return levers;
  }
  const Interval span = manifold.table.span_deg();
  std::vector<std::complex<double>> a(manifold.sensors);
  std::vector<std::complex<double>> slope(manifold.sensors);
  manifold.table.evaluate(manifold.table.clamp({(span.low + span.high) / 2 * kDegree}),
                          reinterpret_cast<double*>(a.data()),
                          reinterpret_cast<double*>(slope.data()));
  for (Index m = 0; m < manifold.sensors; ++m)
    levers.push_back((std::conj(a[m]) * slope[m]).imag());
  return levers;
}

/// The variance of Σ weight·error over the channels, for errors of variance 1. Transmitters,
/// receivers and channels share that evenly. Coupling gives neighbouring antennas like errors, so
/// those of two that are d wavelengths apart are taken to correlate by 1 / (1 + d²).
double variance_of(const std::vector<double>& weights, const ChannelGroups& groups,
                   const Array& array) {
  double variance = 0;
  for (const double weight : weights) variance += weight * weight;
  for (const bool sends : {true, false}) {
    std::vector<double> sums(sends ? groups.transmitters : groups.receivers);
    std::vector<Vec3> places(sums.size());
    for (std::size_t m = 0; m < weights.size(); ++m) {
      const int group = (sends ? groups.transmitter_of : groups.receiver_of)[m];
      sums[group] += weights[m];
      places[group] = {kFarApart * group, 0, 0};
      if (!has_transmitters(array)) continue;
      const Vec3 sent = vector_of(array.transmitters[m]);
      places[group] = sends ? sent : vector_of(array.positions[m]) - sent;
    }
    for (std::size_t i = 0; i < sums.size(); ++i) {
      for (std::size_t j = 0; j < sums.size(); ++j)
        variance += sums[i] * sums[j] / (1 + dot(places[i] - places[j], places[i] - places[j]));
    }
  }
  return variance / 3;
}

// Shared errors move a direction by the sum of their levers, and more of them hides in the fit.
double inflation_of(const ChannelGroups& groups, const Array& array, const Manifold& manifold) {
  double most = 1;
  for (int coordinate = 0; coordinate < 2; ++coordinate) {
    const std::vector<double> levers = levers_of(manifold, coordinate);
    const double own = std::inner_product(levers.begin(), levers.end(), levers.begin(), 0.0);
    if (own > 0) most = std::max(most, variance_of(levers, groups, array) / own);
  }
  const auto sensors = static_cast<double>(manifold.sensors);
  const double common =
      variance_of(std::vector<double>(manifold.sensors, 1), groups, array) / sensors;
  const double shown = std::max(sensors - common - most * manifold.angles / 2, 1.0);
  return most * std::max((sensors - 1 - manifold.angles / 2.0) / shown, 1.0);
}

}  // namespace

ErrorPattern::ErrorPattern(const Array& array, const Manifold& manifold) {
  const Index sensors = manifold.sensors;
  const ChannelGroups own = declared_groups(array);
  if (static_cast<Index>(own.receiver_of.size()) == sensors &&
      own.transmitters + own.receivers <= sensors) {
    candidates = {own};
    inflation = inflation_of(own, array, manifold);
    declared = true;
    return;
  }
  for (Index period = 2; period <= std::min(sensors / 2, tuning::kMostReceivers); ++period) {
    ChannelGroups& groups = candidates.emplace_back();
    groups.transmitters = (sensors + period - 1) / period;
    groups.receivers = period;
    for (Index m = 0; m < sensors; ++m) {
      groups.transmitter_of.push_back(static_cast<int>(m / period));
      groups.receiver_of.push_back(static_cast<int>(m % period));
    }
  }
}

}  // namespace ncbsbl::detail
