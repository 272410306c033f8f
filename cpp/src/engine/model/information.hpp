#pragma once

#include <algorithm>

#include "engine/model/objective.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Writes minus the gradient of the cost, and the lower triangle of the Fisher matrix, for the
/// parameters of a layout. By the Slepian-Bangs formula these are (L/2) tr C′(C⁻¹RC⁻¹ - C⁻¹) and
/// (L/2) tr C⁻¹C′C⁻¹C′. Every C′ is a few terms of rank two, so both are products of entries of
/// the posterior's small matrices.
inline void write_information(const Posterior& p, const Layout& layout, VectorView descent,
                              View fisher) {
  const double snapshots = p.whitened().snapshots;
  const ConstView s = p.s();
  const ConstView excess = p.excess();
  clear(descent);
  clear(fisher);
  const Layout::Term* first = layout.begin();  // Of this parameter.
  for (const Layout::Term& term : layout) {
    const Layout::Term t = term;
    const double weight = snapshots * t.factor;
    descent[t.parameter] += weight * excess(t.x, t.f);
    if (first->parameter != t.parameter) first = &term;
    for (const Layout::Term* o = first; o < layout.end(); ++o) {
      // Directions and phases see the waveforms' own moments, W in place of S. The two agree on
      // average; but for correlated sources only W gives the curvature, and honest error bars.
      const double waveforms = s(o->f, t.f) + t.outside * o->outside * excess(o->f, t.f);
      fisher(o->parameter, t.parameter) +=
          weight * o->factor * (s(o->x, t.x) * waveforms + s(o->f, t.x) * s(o->x, t.f));
    }
  }
  if (!layout.has_noise()) return;

  // For the noise C′ = s I, and C⁻¹F = FΣP⁻¹ saves a second product with C⁻¹.
  const Index row = layout.noise();
  const ConstView sigma = p.sigma();
  const ConstVectorView precisions = p.precisions();
  for (const Layout::Term& t : layout) {
    double total = 0;
    for (Index i = 0; i < p.active(); ++i) total += s(i, t.x) * sigma(i, t.f);
    fisher(row, t.parameter) += snapshots * t.factor * p.noise() * precisions[t.f] * total;
  }
  double information = p.whitened().live - static_cast<double>(p.active());
  for (Index j = 0; j < p.active(); ++j) {
    double total = 0;
    for (Index i = 0; i < p.active(); ++i) total += sigma(i, j) * sigma(i, j) * precisions[i];
    information += total * p.noise() * p.noise() * precisions[j];
  }
  fisher(row, row) = snapshots / 2 * std::max(information, tuning::kNoiseFloor);
  descent[row] = snapshots / 2 * (p.residual() / p.noise() - p.freedom());
}

/// The cost of sources whose waveforms are independent and steady.
class Independent final : public Objective {
 public:
  explicit Independent(Posterior& posterior) : p_(posterior) {}

  [[nodiscard]] Index capacity() const { return p_.most_active() / 2; }

  void evaluate(Model& model, bool learn) override { p_.evaluate(model, learn); }

  void linearise(const Model& model, Derivatives& out) override {
    const bool noise_would_rise = p_.residual() > p_.noise() * p_.freedom();
    out.layout.list(model, p_,
                    p_.whitened().given_noise == 0 && (!p_.at_floor() || noise_would_rise));
    const Index size = out.layout.size();
    write_information(p_, out.layout, out.descent.head(size), out.fisher.topLeftCorner(size, size));
    const ConstView s = p_.s();
    for (Index f = 0; f < p_.active(); ++f) out.firmness[f] = p_.powers()[f] * s(f, f);
    out.resolution = p_.resolution();
  }

 private:
  Posterior& p_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
