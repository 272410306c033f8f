#include "geometry/dictionary.hpp"

#include <algorithm>
#include <complex>
#include <utility>

namespace ncbsbl::detail {
namespace {

Index depth_of(const Manifold& manifold) {
  return manifold.uniform ? round_up(manifold.sensors, 2) : 2 * manifold.sensors;
}

Index harmonics_of(const Manifold& manifold) { return manifold.uniform ? 2 * manifold.sensors : 0; }

}  // namespace

double Dictionary::bytes_per_point(const Manifold& manifold) {
  return static_cast<double>(sizeof(double) * (depth_of(manifold) + harmonics_of(manifold)));
}

Dictionary::Dictionary(const Manifold& manifold, Grid points)
    : grid(std::move(points)),
      size(static_cast<Index>(grid.points.size())),
      panels(round_up(size, kPanel) / kPanel),
      folded(manifold.uniform),
      depth(depth_of(manifold)),
      harmonics(harmonics_of(manifold)),
      memory_(sizeof(double) * panels * kPanel * (depth + harmonics)) {
  std::vector<double> a(2 * manifold.sensors);
  std::vector<double> scratch(a.size());
  for (Index i = 0; i < panels * kPanel; ++i) {
    manifold.steer(grid.points[std::min(i, size - 1)], a.data(), scratch.data());
    energy.push_back(0);
    for (const double part : a) energy.back() += part * part;
    double* row = start(i / kPanel) + i % kPanel;
    for (Index k = 0; k < depth; ++k) row[k * kPanel] = a[k];
    row = start(panels) + i / kPanel * kPanel * harmonics + i % kPanel;
    for (Index k = 0; k < harmonics; k += 2) {
      const auto harmonic = std::complex(a[k], a[k + 1]) * std::complex(a[0], -a[1]);
      row[k * kPanel] = harmonic.real();
      row[(k + 1) * kPanel] = harmonic.imag();
    }
  }
}

}  // namespace ncbsbl::detail
