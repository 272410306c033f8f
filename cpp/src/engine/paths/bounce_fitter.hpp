#pragma once

#include "engine/paths/path_fitter.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Fits a two-bounce return in each lane: s·(t(u₁) ⊗ r(u₂) + w·t(u₂) ⊗ r(u₁)), for the responses t
/// of the transmitters and r of the receivers. By reciprocity |w| = 1. Its angle is left free,
/// because a layout seldom says how far the transmitters are from the receivers.
class BounceFitter {
 public:
  using W = Wide<float>;
  using Complex = WideComplex<float>;

  explicit BounceFitter(const PathPlan& plan)
      : table_(*plan.bounces),
        sensors_(plan.cosines.manifold.sensors),
        angles_(plan.cosines.manifold.angles),
        coordinates_(2 * angles_ + 1),
        senders_(static_cast<Index>(table_.sender_end.size())),
        whitening_(plan, 0),
        equations_(sensors_, coordinates_, 1),
        columns_((coordinates_ + 3) * column_size(sensors_)),
        beams_(table_.points[0] * senders_),
        held_(2 * senders_ + column_size(table_.points[0])),
        heard_(table_.points[0]) {}

  /// Each job's fit gets two paths, one for each way back. Their amplitudes are still scaled, and
  /// refer to the centres of the transmitters and of the receivers. A fit that cannot reach its
  /// goal gets the largest residual. False, with no fits, if none can.
  bool fit(const Job* jobs, Index count) {
    const JobLanes<float> lanes{jobs, count};
    lanes.read_data(data(), sensors_);
    whitening_.start(lanes);
    whitening_.whiten_data(data());
    for (Index m = 0; m < sensors_; ++m) pulled()[m] = data()[m];
    whitening_.pull_back(pulled());
    W goal = 0;
    for (Index lane = 0; lane < count; ++lane) goal.set(lane, jobs[lane].goal);
    W hopeful = where_less(scan_row(), goal, where_less(0, goal, 1, 0), 0);
    if (largest_of(hopeful) == 0) return false;
    for (int k = 0; k < 2 && angles_ == 2; ++k) scan_across(k);
    start_ratio();
    W residual = 0;
    for (int i = 0; i <= tuning::kBounceSteps; ++i) {
      residual = evaluate();
      const W decrease = step(residual / (2 * sensors_), i < tuning::kBounceSteps);
      hopeful = where_less(residual - tuning::kMostOvershoot * decrease, goal, hopeful, 0);
      if (largest_of(hopeful) == 0) return false;
    }
    store(jobs, count, where(hopeful, residual, std::numeric_limits<float>::max()));
    return true;
  }

 private:
  static constexpr int kMostMoves = 5;
  using Direction = std::array<W, 2>;

  Complex* column(Index i) { return columns_.data() + i * column_size(sensors_); }
  Complex* data() { return column(coordinates_ + 1); }
  Complex* pulled() { return column(coordinates_ + 2); }

  static NCBSBL_INLINE Complex spread(std::complex<float> x) { return {x.real(), x.imag()}; }

  static NCBSBL_INLINE Complex path(const BounceTable::Channel& c, const Direction& out,
                                    const Direction& back) {
    return phasors(fused(c.out[0], out[0], fused(c.back[0], back[0], c.offset)) +
                   fused(c.out[1], out[1], c.back[1] * back[1]));
  }

  /// Finds a pair of directions whose two paths, each with any amplitude, take most from the row.
  /// It starts from each of the receivers' highest beams, and renews each of the two in turn.
  /// Returns what the pair would leave of the row if it took twice as much, which no finer fit will
  /// beat.
  W scan_row() {
    const Index senders = senders_;
    const std::complex<float>* back = table_.back.data();
    for (Index i = 0; i < table_.points[0]; ++i) {
      W energy = 0;
      for (Index t = 0, n = 0; t < senders; ++t) {
        Complex sum{0, 0};
        for (; n < table_.sender_end.data()[t]; ++n)
          sum.add_inner(spread(*back++), pulled()[table_.row.data()[n]]);
        beams_[i * senders + t] = sum;
        energy = energy + norm2(sum);
      }
      heard_[i] = energy;
    }
    W most = 0;
    W first = 0;
    W second = 0;
    for (int start = 0; start < tuning::kBounceStarts; ++start) {
      W energy = 0;
      const W out = partner_of(take_highest_beam(), energy);
      const W in = partner_of(out, energy);
      first = where_less(most, energy, out, first);
      second = where_less(most, energy, in, second);
      most = larger(most, energy);
    }
    directions_[0] = {fused(first, table_.step(0), table_.coordinate(0, 0)), 0};
    directions_[1] = {fused(second, table_.step(0), table_.coordinate(0, 0)), 0};
    const auto channels = static_cast<Index>(table_.row.size());
    W left = -2 * most / channels;
    for (Index n = 0; n < channels; ++n) left = left + norm2(pulled()[table_.row.data()[n]]);
    return left;
  }

  /// Of the receivers alone. The points within half a beam of it are not taken again.
  W take_highest_beam() {
    W most = 0;
    W best = 0;
    for (Index i = 0; i < table_.points[0]; ++i) {
      best = where_less(most, heard_[i], i, best);
      most = larger(most, heard_[i]);
    }
    for (Index i = 0; i < table_.points[0]; ++i)
      heard_[i] =
          where_less(abs(best - i), tuning::kBeamReach / tuning::kSurfaceStep, 0, heard_[i]);
    return best;
  }

  /// The best point to pair with each lane's. It writes their energy, times the row's channels.
  W partner_of(W point, W& most) {
    const Index points = table_.points[0];
    const Index senders = senders_;
    const std::complex<float>* out = table_.out.data();
    Complex* own_beams = held_.data();
    Complex* own_out = own_beams + senders;
    Complex* overlaps = own_out + senders;
    std::array<const float*, W::kSize> rows{};
    for (Index lane = 0; lane < W::kSize; ++lane) {
      const auto j = static_cast<Index>(point[lane]);
      const auto set = [&](Complex& to, float re, float im) {
        to.re.set(lane, re);
        to.im.set(lane, im);
      };
      for (Index t = 0, n = j * senders; t < senders; ++t, ++n) {
        set(own_beams[t], beams_[n].re[lane], beams_[n].im[lane]);
        set(own_out[t], out[n].real(), out[n].imag());
      }
      rows[lane] = reinterpret_cast<const float*>(table_.overlap.data() + points - 1 - j);
    }
    rows_to_lanes(&overlaps->re, 2 * points,
                  [&](Index lane, Index n) { return W::at(rows[lane] + n); });
    W best = 0;
    most = 0;
    for (Index i = 0; i < points; ++i) {
      Complex forth{0, 0};
      Complex reverse{0, 0};
      for (Index t = 0; t < senders; ++t) {
        forth.add_inner(spread(out[i * senders + t]), own_beams[t]);
        reverse.add_inner(own_out[t], beams_[i * senders + t]);
      }
      reverse.subtract(overlaps[i], forth);
      const W energy =
          norm2(forth) + norm2(reverse) / larger(1 - norm2(overlaps[i]), 1 - tuning::kGridShare);
      best = where_less(most, energy, i, best);
      most = larger(most, energy);
    }
    return best;
  }

  /// The products of the data with a path and with its reverse, and that of the two.
  std::array<Complex, 3> correlate() {
    std::array<Complex, 3> sums{{{0, 0}, {0, 0}, {0, 0}}};
    for (Index m = 0; m < sensors_; ++m) {
      const Complex forth = path(table_.channels.data()[m], directions_[0], directions_[1]);
      const Complex reverse = path(table_.channels.data()[m], directions_[1], directions_[0]);
      sums[0].add_inner(forth, pulled()[m]);
      sums[1].add_inner(reverse, pulled()[m]);
      sums[2].add_inner(forth, reverse);
    }
    return sums;
  }

  void scan_across(int k) {
    W most = 0;
    W best = 0;
    for (Index i = 0; i < table_.points[1]; ++i) {
      directions_[k][1] = table_.coordinate(1, i);
      const std::array<Complex, 3> sums = correlate();
      const W energy = norm2(sums[0]) + norm2(sums[1]);
      best = where_less(most, energy, directions_[k][1], best);
      most = larger(most, energy);
    }
    directions_[k][1] = best;
  }

  /// From the least-squares amplitudes of the two paths.
  void start_ratio() {
    const auto [forth, reverse, overlap] = correlate();
    Complex first = sensors_ * forth;
    Complex second = sensors_ * reverse;
    first.subtract(overlap, reverse);
    second.subtract(conj(overlap), forth);
    ratio_ = (1 / (norm2(first) + norm2(second) + 1e-30)) * (second * conj(first));
    ratio_ = (1 / sqrt(norm2(ratio_) + 1e-30)) * ratio_;
  }

  /// Returns the energy of the residual. The coordinates are each direction's, and w's angle in
  /// turns.
  W evaluate() {
    const auto slope = [](Complex x) { return Complex{-kTurn * x.im, kTurn * x.re}; };
    for (Index m = 0; m < sensors_; ++m) {
      const BounceTable::Channel& c = table_.channels.data()[m];
      const Complex forth = path(c, directions_[0], directions_[1]);
      const Complex reverse = ratio_ * path(c, directions_[1], directions_[0]);
      column(0)[m] = forth + reverse;
      for (int d = 0; d < angles_; ++d) {
        column(1 + d)[m] = slope(W(c.out[d]) * forth + W(c.back[d]) * reverse);
        column(1 + angles_ + d)[m] = slope(W(c.back[d]) * forth + W(c.out[d]) * reverse);
      }
      column(coordinates_)[m] = slope(reverse);
    }
    for (int i = 0; i <= coordinates_ && whitening_.changes_responses(); ++i)
      whitening_.whiten_response(column(i));
    equations_.take_products(columns_.data(), 1);
    equations_.solve_amplitudes(std::numeric_limits<float>::epsilon());
    W residual = 0;
    for (Index m = 0; m < sensors_; ++m) {
      Complex left = data()[m];
      left.subtract(equations_.amplitude(0), column(0)[m]);
      residual = residual + norm2(left);
    }
    return residual;
  }

  /// Each coordinate is taken to be spread evenly over a range of 2, which keeps the step finite.
  /// Returns the decrease that it predicts.
  W step(W noise, bool moves) {
    std::array<W, kMostMoves> values;
    for (W& prior : values) prior = fused(3, noise, 1e-30);
    equations_.form_step(values.data());
    const W decrease = equations_.solve_step(0, values.data());
    if (!moves) return decrease;
    W share = 1;
    for (int i = 0; i + 1 < coordinates_; ++i) {
      const W shift = table_.sharpness[i % angles_] * abs(values[i]);
      share = smaller(share, tuning::kMostPathShift / (shift + 1e-30));
    }
    for (int i = 0; i + 1 < coordinates_; ++i) {
      W& coordinate = directions_[i / angles_][i % angles_];
      coordinate = fused(share, values[i], coordinate);
    }
    ratio_ = ratio_ * phasors(share * values[coordinates_ - 1]);
    return decrease;
  }

  void store(const Job* jobs, Index count, W residual) {
    const W signal = equations_.energy(0);
    const W gross = 2 * sensors_ * norm2(equations_.amplitude(0));
    for (int k = 0; k < 2; ++k) {
      const Complex s = k == 0 ? ratio_ * equations_.amplitude(0) : equations_.amplitude(0);
      Direction variances{0, 0};
      for (int d = 0; d < angles_; ++d) variances[d] = equations_.variance(k * angles_ + d);
      for (Index lane = 0; lane < count; ++lane) {
        PathFit& fit = *jobs[lane].fit;
        fit = {fit.paths, 2, residual[lane], signal[lane], gross[lane]};
        Path& out = fit.paths[k] = kBlank<Path>;
        out.amplitude = {s.re[lane], s.im[lane]};
        for (int d = 0; d < angles_; ++d) {
          const Vec3 axis = table_.axes[d];
          const double variance = variances[d][lane];
          out.point = {out.point + directions_[k][d][lane] * axis};
          out.covariance[Path::entry(0, 0)] += static_cast<float>(variance * axis.x * axis.x);
          out.covariance[Path::entry(1, 0)] += static_cast<float>(variance * axis.x * axis.y);
          out.covariance[Path::entry(1, 1)] += static_cast<float>(variance * axis.y * axis.y);
        }
      }
    }
  }

  const BounceTable& table_;
  Index sensors_;
  int angles_;
  int coordinates_;
  Index senders_;
  Whitening<float> whitening_;
  NormalEquations<float> equations_;
  Buffer<Complex> columns_;  // [response | slopes | data | the data pulled back]
  Buffer<Complex> beams_;    // Of each transmitter's channels, toward each way back.
  Buffer<Complex> held_;     // What `partner_of` gathers for each lane.
  Buffer<W> heard_;          // The energy of `beams_` toward each way back.
  std::array<Direction, 2> directions_{};
  Complex ratio_{1, 0};  // w
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
