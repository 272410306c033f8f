#include "geometry/cosine_terms.hpp"

#include <algorithm>

#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

bool repeats(const Manifold& manifold, Index run) {
  const std::vector<Vec3>& p = manifold.positions;
  const std::vector<double>& offsets = manifold.offsets;
  for (Index m = run; m < manifold.sensors; ++m) {
    const Index place = m % run;
    const double gap = length(p[m] - p[m - place] - p[place] + p[0]) +
                       std::abs(offsets[m] - offsets[m - place] - offsets[place] + offsets[0]);
    if (gap > 1e-12) return false;
  }
  return true;
}

Index best_run(const Manifold& manifold) {
  const auto sines = [&](Index run) { return run + (manifold.sensors - 1) / run; };
  Index best = manifold.sensors;
  for (Index run = 2; run < manifold.sensors; ++run) {
    if (sines(run) < sines(best) && repeats(manifold, run)) best = run;
  }
  return best;
}

template <class Real>
TableTerms<Real> terms_of(const Table& table, double scale) {
  const Index sensors = table.sensors();
  const Index count = static_cast<Index>(table.rows().size()) / sensors;
  const Index entries = 2 * column_size(sensors) * (count + tuning::kStencil);
  const Index stencils = (table.knots[0].count() + table.knots[1].count()) * kStencilTerms;
  TableTerms<Real> terms{std::make_unique<Memory>(sizeof(Real) * (entries + stencils))};
  terms.rows = static_cast<Real*>(terms.memory->data());
  for (Index i = 0; i < count * sensors; ++i) {
    Real* out = terms.rows + 2 * (i / sensors * column_size(sensors) + i % sensors);
    out[0] = static_cast<Real>(scale * table.rows()[i].real());
    out[1] = static_cast<Real>(scale * table.rows()[i].imag());
  }
  Real* out = terms.rows + entries;
  for (int d = 0; d < 2; ++d) {
    const Knots& knots = table.knots[d];
    terms.stencils[d] = out;
    for (Index first = 0; first + knots.stencil_size() <= knots.count(); ++first) {
      for (Index i = 0; i < knots.stencil_size(); ++i) {
        out[i] = static_cast<Real>(knots[first + i] - knots[first]);
        out[tuning::kStencil + i] = static_cast<Real>(knots.scale(first, i));
      }
      out += kStencilTerms;
    }
  }
  return terms;
}

}  // namespace

CosineTerms::CosineTerms(const Manifold& of) : manifold(of), run(of.sensors) {
  sharpness.fill(manifold.sharpness);
  if (manifold.cosines == Cosines::table) {
    for (int d = 0; d < manifold.angles; ++d) {
      low[d] = manifold.table.knots[d].clamp(-kInfinity);
      high[d] = manifold.table.knots[d].clamp(kInfinity);
      sharpness[d] = manifold.table_sharpness[d];
    }
    double energy = 0;
    for (const std::complex<double>& entry : manifold.table.rows()) energy += std::norm(entry);
    scale = std::sqrt(static_cast<double>(manifold.table.rows().size()) / energy);
    single_table = terms_of<float>(manifold.table, scale);
    double_table = terms_of<double>(manifold.table, scale);
  } else if (!manifold.is_near()) {
    run = best_run(manifold);
  }
  if (manifold.cosines == Cosines::plane) {
    double sum = 0;
    for (const Vec3& p : manifold.positions) sum += p.y * p.y;
    sharpness[1] = kTurn * std::sqrt(sum / static_cast<double>(manifold.sensors));
  }
  if (manifold.searches_distance()) {
    low[manifold.angles] = manifold.curvatures.low;
    high[manifold.angles] = manifold.curvatures.high;
  }
  double reach = manifold.sharpness;
  for (const Vec3& p : manifold.antennas) reach = std::max(reach, kTurn * length(p));
  single_rounding = std::numeric_limits<float>::epsilon() * reach;
}

}  // namespace ncbsbl::detail
