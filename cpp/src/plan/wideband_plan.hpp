#pragma once

#include <complex>
#include <vector>

#include "geometry/grid.hpp"
#include "ncbsbl/wideband.hpp"

namespace ncbsbl::detail {

/// What `Plan` is to the narrowband estimator. Lengths are in wavelengths at the top of the band,
/// so a bin's phases are those of the manifold times its frequency over `top_hz`.
class WidebandPlan {
 public:
  WidebandPlan(const std::vector<std::array<double, 3>>& positions_m, const WidebandOptions& given);

  WidebandOptions options;
  double top_hz;
  Array array;
  Manifold manifold;
  Region region;    ///< It knows no aliases, since each bin has its own.
  Aliases aliases;  ///< At the top of the band.
  Grid grid;
  std::vector<std::complex<double>> equaliser;  ///< One over each channel's gain, or empty.

  Index window = 0;
  /// The transform's bins that are used, counted with a sign from zero frequency.
  std::vector<Index> bins;
  Index most_bins = 0;     ///< Room for these, or for a caller's own.
  Index asked = 0;         ///< `n_sources`, or zero.
  Index most_sources = 0;  ///< Inside the region and out.

  [[nodiscard]] double bin_hz() const {
    return options.sample_rate_hz / static_cast<double>(window);
  }
  [[nodiscard]] double aliasing_hz() const;

 private:
  void choose_window();
  void choose_bins();
  void set_capacity();
};

}  // namespace ncbsbl::detail
