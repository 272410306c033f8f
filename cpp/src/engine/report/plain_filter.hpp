#pragma once

#include "engine/search/describe.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The filter F Σ that gives the posterior mean of a fast path's sources.
class PlainFilter {
 public:
  explicit PlainFilter(const Manifold& manifold)
      : steering_(manifold),
        f_(2 * manifold.sensors, Found::kMost + 1),
        small_(Found::kMost, 5 * Found::kMost),
        cholesky_(Found::kMost) {}

  /// Two columns for each source, in this order, which give (Re s, Im s) at the origin.
  void write(const View& filter, const Found& found, const Buffer<Description>& order) {
    const Index count = found.count;
    const auto part = [&](Index i, Index width) -> View {
      return small_.block(0, i * count, count, width);
    };
    View gram = part(0, count);
    View mixing = part(3, 2 * count);
    const ConstView f = (found.basis == nullptr ? f_ : *found.basis).leftCols(count);
    for (Index i = 0; i < count; ++i) {
      const PlainSource& source = found.sources[i];
      if (found.basis == nullptr) steering_.lay(f_, source.point, source.prior.axis, i, i + 1);
      gram(i, i) = source.energy + found.noise / source.prior.major;
      for (Index j = 0; j < i; ++j) gram(i, j) = f.col(i).dot(f.col(j));
    }
    cholesky_.factor(gram, [](Index) { return 0.0; });
    cholesky_.invert(part(1, count), part(2, count));
    for (Index i = 0; i < count; ++i) {
      for (Index j = 0; j < count; ++j) {
        mixing(j, 2 * i) = order[i].turn.x * small_(j, 2 * count + order[i].place);
        mixing(j, 2 * i + 1) = order[i].turn.y * small_(j, 2 * count + order[i].place);
      }
    }
    multiply(filter, f, mixing);
  }

 private:
  Steering steering_;
  Matrix f_;
  Matrix small_;
  Cholesky cholesky_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
