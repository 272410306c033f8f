#include "geometry/bounce_table.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "common/tuning/paths.hpp"
#include "geometry/cosine_terms.hpp"

namespace ncbsbl::detail {
namespace {

using Channel = BounceTable::Channel;

long long rounded(float wavelengths) { return std::llround(wavelengths * 1e4); }

std::complex<float> turn(double turns) {
  return std::complex<float>(std::polar(1.0, kTurn * turns));
}

void place_channels(BounceTable& table, const Array& array, const Manifold& manifold) {
  std::vector<Vec3> senders;
  for (const auto& [x, y, z] : array.transmitters) {
    senders.push_back(manifold.sense * Vec3{x, y, z});
    table.out_centre =
        table.out_centre + (1 / static_cast<double>(manifold.sensors)) * senders.back();
  }
  table.channels.resize(manifold.sensors);
  for (int d = 0; d < manifold.angles; ++d) {
    double sum = 0;
    for (Index m = 0; m < manifold.sensors; ++m) {
      const double out = dot(senders[m] - table.out_centre, manifold.embedded(table.axes[d], 0));
      const double back = dot(manifold.positions[m], table.axes[d]) - out;
      table.channels[m].out[d] = static_cast<float>(out);
      table.channels[m].back[d] = static_cast<float>(back);
      table.channels[m].offset = static_cast<float>(manifold.offsets[m]);
      sum += (out * out + back * back) / 2;  // A direction is the way out of one path of the two.
    }
    table.sharpness[d] = kTurn * std::sqrt(sum / static_cast<double>(manifold.sensors));
    table.points[d] = 1 + static_cast<Index>(2 * table.sharpness[d] / tuning::kSurfaceStep);
  }
}

/// Returns the count of its distinct receivers.
std::size_t choose_row(BounceTable& table) {
  std::map<std::pair<long long, long long>, std::vector<int>> rows;
  for (std::size_t m = 0; m < table.channels.size(); ++m) {
    const Channel& channel = table.channels[m];
    std::vector<int>& row = rows[{rounded(channel.out[1]), rounded(channel.back[1])}];
    row.push_back(static_cast<int>(m));
    if (row.size() > table.row.size()) table.row = row;
  }
  std::map<long long, std::vector<int>> by_sender;
  std::set<long long> receivers;
  for (const int m : table.row) {
    by_sender[rounded(table.channels[m].out[0])].push_back(m);
    receivers.insert(rounded(table.channels[m].back[0]));
  }
  table.row.clear();
  for (const auto& [place, channels] : by_sender) {
    table.row.insert(table.row.end(), channels.begin(), channels.end());
    table.sender_end.push_back(static_cast<Index>(table.row.size()));
  }
  return receivers.size();
}

void lay_grid(BounceTable& table) {
  for (Index i = 0; i < table.points[0]; ++i) {
    const double u = table.coordinate(0, i);
    for (const Index end : table.sender_end)
      table.out.push_back(turn(table.channels[table.row[end - 1]].out[0] * u));
    for (const int m : table.row)
      table.back.push_back(turn(table.channels[m].back[0] * u + table.channels[m].offset));
  }
  for (Index apart = 1 - table.points[0]; apart < table.points[0]; ++apart) {
    std::complex<float> sum = 0;
    for (const int m : table.row) {
      const double lever = table.channels[m].out[0] - table.channels[m].back[0];
      sum += turn(lever * static_cast<double>(apart) * table.step(0));
    }
    table.overlap.push_back(sum / static_cast<float>(table.row.size()));
  }
  table.overlap.resize(table.points[0] + column_size(table.points[0]));
}

}  // namespace

std::unique_ptr<const BounceTable> BounceTable::make(const Array& array, const Manifold& manifold,
                                                     const BeamTable& beams) {
  if (!manifold.flat() || manifold.is_near() ||
      static_cast<Index>(array.transmitters.size()) != manifold.sensors)
    return nullptr;
  auto table = std::make_unique<BounceTable>();
  for (int d = 0; d < manifold.angles; ++d)
    table->axes[d] = (1 / length(beams.axes[d])) * beams.axes[d];
  place_channels(*table, array, manifold);
  if (choose_row(*table) < 2 || table->sender_end.size() < 2) return nullptr;
  lay_grid(*table);
  return table;
}

}  // namespace ncbsbl::detail
