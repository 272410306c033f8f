#pragma once

#include "engine/symbols/bit_posterior.hpp"
#include "engine/symbols/sender_beams.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The E-step: the posterior of each snapshot's symbols, and its sums over time. A BPSK symbol is
/// one bit, and a QPSK symbol is two in quadrature. Below, sₖ is a sender's amplitude times its
/// carrier and its symbol, and ŝₖ is the posterior mean of that.
class Expectation {
 public:
  /// Sums are kept with the weights 1, τ and τ².
  static constexpr Index kOrders = 3;

  Expectation(SenderBeams& beams, Index bits, int coordinates, Index capacity, Watch& watch)
      : beams_(beams),
        watch_(watch),
        bits_(bits),
        coordinates_(coordinates),
        posterior_(bits * capacity),
        carriers_(capacity),
        units_(bits * capacity),
        means_(capacity),
        own_(capacity),
        pairs_(kOrders * pair(capacity, 0)) {}

  /// Aims the beams at the senders, and sums over a run. `noise` is complex, in one channel.
  void run(Senders& senders, Run run, double noise) {
    orders_ = senders.any_turns() ? kOrders : 1;
    const ComplexPack zero = splat(Complex());
    for (Index k = 0; k < senders.count(); ++k) own_[k] = Own();
    for (Index i = 0; i < orders_ * pair(senders.count(), 0); ++i) pairs_[i] = {zero, zero};
    Pack total = splat(0);
    visit(senders, run, noise, [&](const View& beams, Index row, Index /*snapshot*/) {
      total = total + log_likelihood_;
      add_own(beams, row);
      add_pairs();
    });
    senders.log_likelihood = sum_of(total);
    const double share = 1 / static_cast<double>(run.count);
    for (Index k = 0; k < count_; ++k) {
      const Own& own = own_[k];
      const double energy = beams_.energy(k);
      senders[k].energy = energy * norm2(senders[k].amplitude());
      senders[k].residual = share * sum_of(own.residual[0]) / energy;
      senders[k].spread = 0;
      for (int d = 0; d < coordinates_; ++d) {
        const double left = share * sum_of(own.residual[1 + d]) / beams_.energy(beams_.slope(k, d));
        senders[k].spread = std::max(senders[k].spread, left);
      }
      senders[k].copies = copies_another(k);
      senders[k].moments = {share * sum_of(own.power) - noise / energy, share * sum_of(own.square),
                            share * sum_of(own.fourth)};
    }
  }

  /// Calls `use(k, t, ŝ)` for each sender and each snapshot of a run.
  template <class Use>
  void for_each_mean(const Senders& senders, Run run, double noise, Use use) {
    visit(senders, run, noise, [&](const View& beams, Index row, Index snapshot) {
      for (Index k = 0; k < count_; ++k) {
        const Pack re = means_[k].re;
        const Pack im = means_[k].im;
        for (Index i = 0; i < std::min(kLanes, beams.rows() - row); ++i)
          use(k, snapshot + i, Vec2{re[i], im[i]});
      }
    });
  }

  /// Σ τⁿ ŝₖ* vᴴy, where v is the response of sender k; and the same for a slope, with n = 0.
  [[nodiscard]] Complex heard(Index k, Index order) const {
    return sum_of(order == 0 ? own_[k].heard[0] : own_[k].timed);
  }
  [[nodiscard]] Complex heard_slope(Index k, int coordinate) const {
    return sum_of(own_[k].heard[1 + coordinate]);
  }

  /// Σ τⁿ E[sₖ* sₗ]; or with `of_means`, Σ τⁿ ŝₖ* ŝₗ.
  [[nodiscard]] Complex moment(Index k, Index l, Index order, bool of_means) const {
    const Pair& sums = pairs_[orders_ * pair(std::max(k, l), std::min(k, l)) + order];
    const Complex sum = sum_of(of_means ? sums.of_means : sums.expected);
    return k < l ? std::conj(sum) : sum;
  }

 private:
  struct Own {
    std::array<ComplexPack, 1 + kMostCoordinates> heard;
    ComplexPack timed;
    ComplexPack square;
    ComplexPack fourth;
    Pack power;
    std::array<Pack, 1 + kMostCoordinates> residual;
  };
  struct Pair {
    ComplexPack expected;
    ComplexPack of_means;
  };

  static Index pair(Index k, Index l) { return k * (k + 1) / 2 + l; }
  static NCBSBL_INLINE Pack real_product(ComplexPack a, ComplexPack b) {
    return fused(a.re, b.re, a.im * b.im);
  }

  [[nodiscard]] bool copies_another(Index k) const {
    const auto power = [&](Index l) { return moment(l, l, 0, true).real(); };
    for (Index l = 0; l < count_; ++l) {
      if (l != k && norm2(moment(k, l, 0, true)) > tuning::kCopiedShare * power(k) * power(l))
        return true;
    }
    return false;
  }

  /// Calls `use(beams, row, snapshot)` with the posterior of each register of snapshots.
  template <class Use>
  void visit(const Senders& senders, Run run, double noise, Use use) {
    count_ = senders.count();
    beams_.aim(senders);
    posterior_.group(count_, bits_, [&](Index k, Index l) { return beams_.overlap(k, l); });
    const Index work = 64 * count_ * bits_ * (count_ * bits_ + 16);
    const Pack places = Pack::lane_numbers();
    beams_.for_each(run, [&](const View& beams, Index first) {
      for (Index row = 0; row < beams.rows(); row += kLanes) {
        const Pack times = places + (static_cast<double>(first + row) - beams_.frame().middle());
        const Pack left = splat(static_cast<double>(beams.rows() - row));
        times_ = times;
        // Lanes past the end get no signal, and so add nothing to any sum.
        set_units(senders, times, where_less(places, left, splat(1), splat(0)));
        infer(beams, row, 2 / noise);
        use(beams, row, first + row);
      }
      return !watch_.stops_before(work * beams.rows() / kLanes);
    });
  }

  /// What each bit is multiplied by.
  void set_units(const Senders& senders, Pack times, Pack live) {
    for (Index k = 0; k < count_; ++k) {
      carriers_[k] = {live, splat(0)};
      if (senders[k].turns) {
        carriers_[k] = live * phasors(senders[k].rate * times);
      }
      const Complex amplitude = senders[k].amplitude() * (bits_ == 1 ? 1 : std::sqrt(0.5));
      const ComplexPack unit = units_[k * bits_] = carriers_[k] * splat(amplitude);
      if (bits_ == 2) units_[2 * k + 1] = {splat(0) - unit.im, unit.re};
    }
  }

  void infer(const View& beams, Index row, double weight) {
    Pack energy = splat(0);
    for (Index k = 0, i = 0; k < count_; ++k) {
      const ComplexPack heard = Series(beams, k).at(row) * splat(weight);
      for (Index b = 0; b < bits_; ++b, ++i) {
        posterior_.field(i) = real_product(units_[i], heard);
        energy = fused(norm2(units_[i]), splat(weight / 2 * beams_.energy(k)), energy);
        for (Index l = 0, j = 0; l <= k; ++l) {
          const ComplexPack seen = units_[i] * splat(weight * beams_.product(l, k));
          for (; j < std::min(i, (l + 1) * bits_); ++j)
            posterior_.coupling(i, j) = real_product(units_[j], seen);
        }
      }
    }
    log_likelihood_ = posterior_.solve() - energy;
    for (Index k = 0; k < count_; ++k) {
      means_[k] = units_[k * bits_] * posterior_.mean(k * bits_);
      if (bits_ == 2) means_[k] = means_[k] + units_[2 * k + 1] * posterior_.mean(2 * k + 1);
    }
  }

  void add_own(const View& beams, Index row) {
    for (Index k = 0; k < count_; ++k) {
      Own& own = own_[k];
      const ComplexPack back = conj(means_[k]);
      ComplexPack left = back;
      // The response comes last, so that `left` ends as what its beam has beside the symbols.
      for (int v = coordinates_; v >= 0; --v) {
        const Index vector = v == 0 ? k : beams_.slope(k, v - 1);
        left = Series(beams, vector).at(row);
        own.heard[v] = own.heard[v] + back * left;
        if (v == 0) own.timed = own.timed + back * left * times_;
        for (Index l = 0; l < count_; ++l)
          left = left - splat(beams_.product(vector, l)) * means_[l];
        own.residual[v] = own.residual[v] + norm2(left);
      }
      const ComplexPack z = (left * splat(1 / beams_.energy(k)) + means_[k]) * conj(carriers_[k]);
      const ComplexPack square = z * z;
      own.power = own.power + norm2(z);
      own.square = own.square + square;
      own.fourth = own.fourth + square * square;
    }
  }

  [[nodiscard]] ComplexPack expected_product(Index k, Index l) const {
    if (k == l) return {norm2(units_[k * bits_]) * splat(static_cast<double>(bits_)), splat(0)};
    ComplexPack sum = splat(Complex());
    for (Index i = k * bits_; i < (k + 1) * bits_; ++i) {
      for (Index j = l * bits_; j < (l + 1) * bits_; ++j)
        sum = sum + conj(units_[i]) * units_[j] * posterior_.product(i, j);
    }
    return sum;
  }

  void add_pairs() {
    Pair* sums = pairs_.data();
    for (Index k = 0; k < count_; ++k) {
      for (Index l = 0; l <= k; ++l) {
        Pair term{expected_product(k, l), conj(means_[k]) * means_[l]};
        for (Index order = 0; order < orders_; ++order, ++sums) {
          *sums = {sums->expected + term.expected, sums->of_means + term.of_means};
          term = {term.expected * times_, term.of_means * times_};
        }
      }
    }
  }

  SenderBeams& beams_;
  Watch& watch_;
  Index bits_;  // In a symbol.
  int coordinates_;
  Index count_ = 0;
  Index orders_ = 1;
  BitPosterior posterior_;
  // Of the register of snapshots in hand.
  Buffer<ComplexPack> carriers_;
  Buffer<ComplexPack> units_;
  Buffer<ComplexPack> means_;
  Pack times_ = splat(0);
  Pack log_likelihood_ = splat(0);
  // The sums.
  Buffer<Own> own_;
  Buffer<Pair> pairs_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
