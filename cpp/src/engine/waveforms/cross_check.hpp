#pragma once

#include "engine/waveforms/companions.hpp"
#include "engine/waveforms/transmitters.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Holds the transmitters against the block search's answer, which rests on other assumptions.
///
/// Bursts, tones and real symbols can make one transmitter look like the motion, the late echo or
/// the I/Q image of others, most of all on a small array. It is then lost, and its share in their
/// signatures passes for array error or for echoes. The block search still has it.
class CrossCheck {
 public:
  explicit CrossCheck(const Manifold& manifold)
      : steering_(manifold),
        path_(2 * manifold.sensors, 3),
        basis_(manifold.sensors, (1 + manifold.coordinates) * tuning::kMostWaveforms + 1),
        coordinates_(manifold.coordinates) {}

  /// Whether the paths leave out a clear source of the block search: one that is no ghost,
  /// outweighs the noise in its beam, and has a waveform of its own.
  bool finds_lost_source(const Answer& plain, const Transmitters& found) {
    const Model& model = *plain.model;
    const Posterior& p = *plain.posterior;
    double strongest = 0;
    for (Index k = 0; k < model.count(); ++k) strongest = std::max(strongest, model[k].power());
    for (Index k = 0; k < model.count(); ++k) {
      const Index u = p.columns(k).u;
      if (model[k].power() > tuning::kClearShare * strongest && plain.eigenvalue(u) > 2 &&
          is_independent(model, p, k) &&
          !is_accounted_for(p.f().col(u), found, *p.whitened().whitener))
        return true;
    }
    return false;
  }

  /// Whether the companions are all those of true motion, which lies along the slopes of the
  /// transmitters' responses. Another transmitter does so only by chance.
  bool confirms_motion(Companions& companions, const Transmitters& found, ComplexWhitener& whitener,
                       Index channels) {
    Index size = 0;
    const auto add = [&](const ComplexColumn& x) {
      basis_[size] = x;
      orthonormalise(basis_[size], basis_, size);
      ++size;
    };
    found.for_each_waveform([&](Index, const Paths& paths, double, const ComplexColumn& signature) {
      add(signature);
      const Point& point = paths[strongest_path(paths)].point;
      steering_.lay(path_, point, {1, 0}, 0, 1);
      for (int d = 0; d < coordinates_; ++d) {
        steering_.lay_slopes(path_, point, {1, 0}, 0, 1, d, 2, false);
        whitener.whiten_steering(path_.col(2));
        add(as_complex(path_, 2));
      }
    });
    double total = 0;
    double off = 0;
    for (Index i = 0; i < companions.count(); ++i) {
      total += companions[i].energy;
      basis_[size] = companions.response(i);
      const double norm = orthonormalise(basis_[size], basis_, size);
      off += norm * norm;
    }
    return size < channels && off < tuning::kClearShare * total;
  }

 private:
  static bool is_independent(const Model& model, const Posterior& p, Index k) {
    // In fewer snapshots, even a copy's correlation may pass for chance.
    if (tuning::kCopiedShare * p.whitened().tested_snapshots() < 2 * tuning::kChanceNats)
      return false;
    double shared = 0;
    for (Index l = 0; l < model.count(); ++l) shared += l == k ? 0 : shared_power(model, p, k, l);
    return shared < tuning::kCopiedShare;
  }

  /// By a transmitter near it, or by the echoes of several, whose sum need not follow any one of
  /// them. Nearness is that of the responses, so that an alias counts too.
  bool is_accounted_for(const ConstVectorView& source, const Transmitters& found,
                        const Whitener& whitener) {
    bool direct = false;
    Members reflected;
    found.for_each_waveform([&](Index k, const Paths& paths, double, const ComplexColumn&) {
      for (Index i = 0; i < paths.count && !direct; ++i) {
        steering_.lay(path_, paths[i].point, {1, 0}, 0, 1);
        whitener.whiten_steering(path_.leftCols(2));
        const double shared = norm2(Vec2{path_.col(0).dot(source), path_.col(1).dot(source)});
        if (!(shared > tuning::kCloseOverlap * source.squaredNorm() * path_.col(0).squaredNorm()))
          continue;
        direct = i == strongest_path(paths);
        reflected.add(k);
      }
    });
    return direct || reflected.count() > 1;
  }

  Steering steering_;
  Matrix path_;
  ComplexMatrix basis_;
  int coordinates_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
