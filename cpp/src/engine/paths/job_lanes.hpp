#pragma once

#include "engine/paths/job.hpp"
#include "engine/paths/responses.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Moves values between some jobs and the lanes of registers. Spare lanes repeat the first job.
/// Fitters of every size share one copy of this code.
template <class Real>
struct JobLanes {
  using W = Wide<Real>;
  using Complex = WideComplex<Real>;
  using Place = typename Responses<Real>::Place;

  /// As in `Scaled` and `Job`.
  struct Levels {
    W energy;
    W floor;
    W live;
    W goal;
    W weigh_above;
  };

  /// As in `PathFit`.
  struct Totals {
    W residual;
    W signal;
    W gross;
    W repeats;
    W converged;
  };

  const Job* jobs;
  Index count;

  const Job& operator[](Index lane) const { return jobs[lane < count ? lane : 0]; }
  /// In each job's fit.
  [[nodiscard]] Index paths() const { return jobs->fit->count; }

  NCBSBL_NOINLINE void read_data(Complex* out, Index sensors) const {
    const auto of = [&](Index lane) -> const Scaled& { return *(*this)[lane].data; };
    if constexpr (std::is_same_v<Real, float>) {
      rows_to_lanes(&out->re, 2 * sensors,
                    [&](Index lane, Index n) { return W::at(of(lane).singles + n); });
    } else {
      for (Index m = 0; m < sensors; ++m) {
        for (Index lane = 0; lane < W::kSize; ++lane) {
          const std::complex<double> value = of(lane).scale * of(lane).signature.values[m];
          out[m].re.set(lane, value.real());
          out[m].im.set(lane, value.imag());
        }
      }
    }
  }

  NCBSBL_NOINLINE void read_levels(Levels& out) const {
    out = {jobs->data->energy, jobs->data->floor, jobs->data->live, jobs->goal, jobs->weigh_above};
    for (Index lane = 1; lane < count; ++lane) {
      out.energy.set(lane, jobs[lane].data->energy);
      out.floor.set(lane, jobs[lane].data->floor);
      out.live.set(lane, jobs[lane].data->live);
      out.goal.set(lane, jobs[lane].goal);
      out.weigh_above.set(lane, jobs[lane].weigh_above);
    }
  }

  NCBSBL_NOINLINE void read_places(Place* out) const {
    for (Index k = 0; k < paths(); ++k) {
      const Point& first = path(0, k).point;
      out[k] = {{first.x, first.y, first.z}, first.curvature};
      for (Index lane = 1; lane < count; ++lane) {
        const Point& point = path(lane, k).point;
        out[k].x.set(lane, point.x);
        out[k].y.set(lane, point.y);
        out[k].z.set(lane, point.z);
        out[k].curvature.set(lane, point.curvature);
      }
    }
  }

  [[nodiscard]] Complex amplitude(Index k) const {
    Complex out{path(0, k).amplitude.x, path(0, k).amplitude.y};
    for (Index lane = 1; lane < count; ++lane) {
      out.re.set(lane, path(lane, k).amplitude.x);
      out.im.set(lane, path(lane, k).amplitude.y);
    }
    return out;
  }

  NCBSBL_NOINLINE void write_totals(const Totals& totals) const {
    for (Index lane = 0; lane < count; ++lane) {
      PathFit& fit = *jobs[lane].fit;
      fit.residual = totals.residual[lane];
      fit.signal = totals.signal[lane];
      fit.gross = totals.gross[lane];
      fit.repeats = totals.repeats[lane];
      fit.converged = totals.converged[lane] > 0;
    }
  }

  NCBSBL_NOINLINE void write_path(Index k, const Place& place, const Complex& amplitude,
                                  const W& energy) const {
    for (Index lane = 0; lane < count; ++lane) {
      Path& out = path(lane, k);
      out.point = {{place.x[lane], place.y[lane], place.z[lane]}, place.curvature[lane]};
      out.amplitude = {amplitude.re[lane], amplitude.im[lane]};
      out.own_energy = static_cast<float>(energy[lane]);
      out.inside = true;
    }
  }

  /// In the lanes where `chosen` is 1.
  NCBSBL_NOINLINE void write_errors(Index k, const W& chosen, const W& own_energy,
                                    const W* covariance, int entries) const {
    for (Index lane = 0; lane < count; ++lane) {
      if (chosen[lane] == 0) continue;
      Path& out = path(lane, k);
      out.own_energy = static_cast<float>(own_energy[lane]);
      for (int i = 0; i < entries; ++i) out.covariance[i] = static_cast<float>(covariance[i][lane]);
    }
  }

 private:
  [[nodiscard]] Path& path(Index lane, Index k) const { return jobs[lane].fit->paths[k]; }
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
