#pragma once

#include "common/significance.hpp"
#include "engine/model/sharing.hpp"
#include "engine/waveforms/excerpt.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What a transmitter adds to a frame beside its own waveform s. If it moves, its signature is
/// h + t h′ + t² h″, and a late echo is s - τ ds/dt. So t s, t² s and ds/dt are its companions:
/// they raise the rank of the covariance, and are no transmitters. This regresses an excerpt on the
/// companions of some beams.
class Companions {
 public:
  enum Kind { kSteady, kVelocity, kDelay, kAcceleration, kKinds };

  /// A companion that explains more than chance does.
  struct Term {
    Index row;  ///< In the Gram matrix: kKinds times its beam, plus its kind.
    double energy;
    double share;  ///< That, over what its beam explains.
  };

  Companions(Excerpt& excerpt, View series, Index sensors)
      : excerpt_(excerpt),
        series_(series),
        slope_(excerpt.capacity(), 2),
        spare_(excerpt.capacity(), 2),
        centres_(series.cols() / 2),
        gram_(kKinds * series.cols() / 2, kKinds * series.cols() / 2),
        cross_(sensors, gram_.cols()),
        raw_gram_(gram_.rows(), gram_.cols()),
        raw_cross_(sensors, gram_.cols()),
        lower_(gram_.rows(), gram_.cols()),
        explained_(sensors, gram_.cols()),
        leaks_(series.cols() / 2, gram_.cols()),
        terms_(gram_.cols()) {}

  /// Which companions a frame may have.
  enum class Allowed { none, slight, fast_motion };

  /// `channels` are those that are live.
  void start(Index channels, Allowed allowed) {
    allowed_ = allowed;
    beams_ = size_ = 0;
    channels_ = static_cast<double>(channels);
  }

  /// Adds a beam, and regresses afresh. The excerpt is worth so many independent snapshots.
  void add(const ComplexColumn& beam, double snapshots) {
    measure(beam);
    centre(beams_ - 1);
    regress(snapshots);
  }

  /// Replaces the beams by `count` mixes of them: `share(k, l)` is how much of beam l is in mix k.
  /// Companions are linear in their beams, so the excerpt is not read again.
  template <class Share>
  void remix(Index count, Share share, double snapshots) {
    const Index before = kKinds * beams_;
    const Index after = kKinds * count;
    const auto mix_columns = [&](ComplexMatrix& out, ComplexMatrix& in, Index rows) {
      out.topLeftCorner(rows, after).setZero();
      for (Index k = 0; k < count; ++k) {
        for (Index l = 0; l < beams_; ++l) {
          const Complex factor = share(k, l);
          for (Index i = 0; i < kKinds; ++i)
            out[kKinds * k + i].head(rows) += factor * in[kKinds * l + i].head(rows);
        }
      }
    };
    mix_columns(cross_, raw_cross_, cross_.rows());
    for (Index j = 0; j < after; ++j) raw_cross_[j] = cross_[j];
    mix_columns(gram_, raw_gram_, before);
    for (Index j = 0; j < before; ++j) {
      for (Index i = 0; i < after; ++i) lower_(i, j) = std::conj(gram_(j, i));
    }
    mix_columns(raw_gram_, lower_, after);
    beams_ = count;
    for (Index k = 0; k < count; ++k) centre(k);
    regress(snapshots);
  }

  [[nodiscard]] Index count() const { return size_ - beams_; }
  const Term& operator[](Index i) const { return terms_[beams_ + i]; }
  /// What term i explains of the covariance is z zᴴ, with this z.
  ComplexColumn response(Index i) { return explained_[beams_ + i]; }
  /// The sum of z times this, over the terms, is their part in the frame's covariance with beam k.
  [[nodiscard]] Complex leak(Index i, Index k) const { return leaks_(k, beams_ + i); }

  [[nodiscard]] bool has(Kind kind) const {
    for (Index i = 0; i < count(); ++i) {
      if ((*this)[i].row % kKinds == kind) return true;
    }
    return false;
  }

  /// The power of xᴴy in the excerpt, beyond what the beams themselves explain.
  double power_along(const ComplexColumn& x) {
    excerpt_.listen(spare_, 0, x);
    double power = spare_.topRows(excerpt_.length()).squaredNorm() / length();
    for (Index k = 0; k < beams_; ++k) power -= norm2(x.dot(explained_[k]));
    return power;
  }

 private:
  /// The multiple of a beam that each of its companions is taken without, so that a signature is
  /// that of the middle of its time and of its band.
  using Centre = std::array<Complex, kKinds>;

  [[nodiscard]] double length() const { return static_cast<double>(excerpt_.length()); }
  /// The power of t in each kind but the delay.
  static constexpr std::array<int, kKinds> kPowers = {0, 1, 0, 2};

  /// The means of x s* tᵖ for the first `Steady` powers p, and of x (ds/dt)* tᵖ for the first
  /// `Late`, with s the newest beam.
  template <int Steady, int Late>
  struct Products {
    std::array<Complex, Steady> steady;
    std::array<Complex, Late> late;

    /// Of x times this power of t, with a companion of s.
    [[nodiscard]] Complex with(Index kind, int power = 0) const {
      return kind == kDelay ? late[power] : steady[kPowers[kind] + power];
    }
  };

  /// `x` is two columns, with zeros after them to the end of a register.
  template <int Steady, int Late>
  Products<Steady, Late> products(const ConstView& x) {
    const auto own = reading(x);
    const Series s(series_.topRows(x.rows()), beams_ - 1);
    const Series slope(slope_, 0);
    const double* times = excerpt_.times();
    std::array<ComplexPack, Steady + Late> sums;
    NCBSBL_UNROLL
    for (int i = 0; i < Steady + Late; ++i) sums[i] = splat(Complex());
    for (Index t = 0; t < s.length(); t += kLanes) {
      const auto against = [re = own.at(t, 0), im = own.at(t, 1)](ComplexPack a) {
        return ComplexPack{fused(re, a.re, im * a.im), im * a.re - re * a.im};
      };
      const std::array<ComplexPack, 2> terms = {against(s.at(t)), against(slope.at(t))};
      const Pack time = load(times + t);
      const Pack squared = time * time;
      const std::array<Pack, 5> powers = {splat(1), time, squared, time * squared,
                                          squared * squared};
      NCBSBL_UNROLL
      for (int i = 0; i < Steady + Late; ++i) {
        const ComplexPack& term = terms[i < Steady ? 0 : 1];
        const int power = i < Steady ? i : i - Steady;
        sums[i] = sums[i] + (power == 0 ? term : term * powers[power]);
      }
    }
    Products<Steady, Late> out;
    NCBSBL_UNROLL
    for (int i = 0; i < Steady; ++i) out.steady[i] = sum_of(sums[i]) / length();
    NCBSBL_UNROLL
    for (int i = 0; i < Late; ++i) out.late[i] = sum_of(sums[Steady + i]) / length();
    return out;
  }

  /// Of beam k: the five-point derivative, which is within 3 % up to 0.15 cycles a snapshot.
  ConstView write_slope(Matrix& out, Index k) {
    const Series s(series_.topRows(excerpt_.length()), k);
    const Series slope(out, 0);
    for (Index t = 2; t + 2 < s.length(); t += kLanes) {
      slope.set(t, (s.at(t + 1) - s.at(t - 1)) * splat(8.0 / 12) -
                       (s.at(t + 2) - s.at(t - 2)) * splat(1.0 / 12));
    }
    for (Index first = 0; first < s.length(); first += excerpt_.run_length()) {
      put(out, first, 0, Mat2{});
      put(out, first + excerpt_.run_length() - 2, 0, Mat2{});
    }
    out.middleRows(s.length(), round_up(s.length(), kLanes) - s.length()).setZero();
    return out.topRows(s.length());
  }

  /// Adds a beam's rows to the Gram matrix, and its columns to the covariance with the channels.
  void measure(const ComplexColumn& beam) {
    const Index k = beams_++;
    const Index first = kKinds * k;
    excerpt_.listen(series_, k, beam);
    const ConstView slope = write_slope(slope_, k);
    for (Index l = 0; l <= k; ++l) {
      const auto timed = products<5, 3>(series_.block(0, 2 * l, slope.rows(), 2));
      const auto late = products<3, 1>(l < k ? write_slope(spare_, l) : slope);
      for (Index a = 0; a < kKinds; ++a) {
        for (Index b = 0; b < kKinds; ++b) {
          const Complex entry = b == kDelay ? late.with(a) : timed.with(a, kPowers[b]);
          raw_gram_(kKinds * l + b, first + a) = entry;
          raw_gram_(first + a, kKinds * l + b) = std::conj(entry);
        }
      }
    }
    for (Index m = 0; m < cross_.rows(); ++m) {
      const auto heard = products<3, 1>(excerpt_.snapshots().middleCols(2 * m, 2));
      for (Index a = 0; a < kKinds; ++a) raw_cross_(m, first + a) = heard.with(a);
    }
  }

  /// Writes beam k's part of the centred matrices, after those of the beams before it.
  void centre(Index k) {
    const Index first = kKinds * k;
    const double power = raw_gram_(first, first).real();
    const double time = raw_gram_(first + kVelocity, first).real() / power;
    centres_[k] = {0, time, raw_gram_(first + kDelay, first) / power, time * time};
    for (Index a = 0; a < kKinds; ++a) {
      const auto centred = [&](Index column) {
        return raw_gram_(first + a, column) - times(centres_[k][a], raw_gram_(first, column));
      };
      for (Index column = 0; column < first + kKinds; ++column) {
        const Complex centre = centres_[column / kKinds][column % kKinds];
        const Complex entry =
            centred(column) - times(centred(column - column % kKinds), std::conj(centre));
        gram_(first + a, column) = entry;
        gram_(column, first + a) = std::conj(entry);
      }
      cross_[first + a] = raw_cross_[first + a];
      cross_[first + a] -= std::conj(centres_[k][a]) * raw_cross_[first];
    }
  }

  void regress(double snapshots) {
    size_ = 0;
    level_ =
        outlier_level(2 * (channels_ - static_cast<double>(beams_)), static_cast<double>(beams_));
    left_ = excerpt_.energy();
    // In fewer snapshots, they could explain another waveform by chance.
    const bool has_room = allowed_ != Allowed::none &&
                          static_cast<double>(kKinds * beams_) <= tuning::kMostLeverage * snapshots;
    for (Index kind = 0; kind < (has_room ? kKinds : 1); ++kind) {
      for (Index k = 0; k < beams_; ++k) try_term(kKinds * k + kind, snapshots);
    }
  }

  /// The energy that steady motion alone puts in a beam's t² s, at most. A signature shows that
  /// long before a test does, since it needs only the noise of one channel.
  [[nodiscard]] double curvature_of(Index beam_row) const {
    for (Index i = beams_; i < size_; ++i) {
      if (terms_[i].row == beam_row + kVelocity) return terms_[i].energy * terms_[i].share;
    }
    return 0;
  }

  /// One step of a Cholesky factorisation, which is kept if the term earns its place.
  void try_term(Index row, double snapshots) {
    const Index place = size_;
    const double whole = gram_(row, row).real();
    double own = whole;
    ComplexColumn z = explained_[place];
    z = cross_[row];
    for (Index i = 0; i < place; ++i) {
      Complex entry = gram_(row, terms_[i].row);
      for (Index j = 0; j < i; ++j) entry -= times(lower_(place, j), std::conj(lower_(i, j)));
      entry /= lower_(i, i).real();
      lower_(place, i) = entry;
      own -= norm2(entry);
      z -= std::conj(entry) * explained_[i];
    }
    const double power = gram_(row - row % kKinds, row - row % kKinds).real();
    const double root = std::sqrt(std::max(own, tuning::kSingular * power + kEpsilon * kEpsilon));
    z *= 1 / root;
    const double energy = z.squaredNorm();
    const double beam_energy = explained_[row / kKinds].squaredNorm();
    if (row % kKinds != kSteady) {
      const double chance = std::max(left_, tuning::kNoiseFloor) * level_ /
                            std::max(snapshots - static_cast<double>(place), 1.0);
      // A larger delay is a filter that tells two transmitters in the beam apart by their spectra,
      // and a larger motion tells two bursts apart by their times.
      const double most = tuning::kMostCompanionShare * beam_energy;
      const bool delay = row % kKinds == kDelay;
      const bool small =
          delay ? energy * whole < most * own : energy < most || allowed_ == Allowed::fast_motion;
      const bool expected = row % kKinds == kAcceleration &&
                            curvature_of(row - kAcceleration) * level_ * channels_ > chance;
      if (!((energy > chance || expected) && small && own > tuning::kSingular * power)) return;
      for (Index k = 0; k < beams_; ++k) {
        Complex leak = gram_(row, kKinds * k);
        for (Index j = beams_; j < place; ++j) leak -= times(lower_(place, j), leaks_(k, j));
        leaks_(k, place) = leak / root;
      }
    }
    lower_(place, place) = root;
    left_ -= energy;
    terms_[size_++] = {row, energy, energy / beam_energy};
  }

  Excerpt& excerpt_;
  View series_;   // Of the beams.
  Matrix slope_;  // Of the newest.
  Matrix spare_;
  Buffer<Centre> centres_;
  ComplexMatrix gram_;      // E a b*, of all beams and companions.
  ComplexMatrix cross_;     // E y a*
  ComplexMatrix raw_gram_;  // The same two, before they are centred.
  ComplexMatrix raw_cross_;
  ComplexMatrix lower_;      // The Cholesky factor of the terms that are kept, the beams first.
  ComplexMatrix explained_;  // E y a*, for those terms made orthonormal.
  ComplexMatrix leaks_;
  Buffer<Term> terms_;
  Index beams_ = 0;
  Index size_ = 0;
  Allowed allowed_ = Allowed::slight;
  double channels_ = 0;
  double level_ = 0;  // What chance explains of white noise, at most, over its mean.
  double left_ = 0;   // The energy that the terms leave.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
