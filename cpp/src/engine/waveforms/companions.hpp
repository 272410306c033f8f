#pragma once

#include "common/significance.hpp"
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
        block_(excerpt.capacity(), 2 * kKinds),
        block_transposed_(2 * kKinds, excerpt.capacity()),
        parts_(2 * kKinds, std::max<Index>(2 * sensors, 2 * kKinds)),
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

  /// `channels` are those that are live.
  void start(Index channels) {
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
        for (Index l = 0; l < beams_; ++l)
          out.block(0, kKinds * k, rows, kKinds) +=
              share(k, l) * in.block(0, kKinds * l, rows, kKinds);
      }
    };
    mix_columns(cross_, raw_cross_, cross_.rows());
    raw_cross_.leftCols(after) = cross_.leftCols(after);
    mix_columns(gram_, raw_gram_, before);
    lower_.topLeftCorner(after, before) = gram_.topLeftCorner(before, after).adjoint();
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
  [[nodiscard]] View block() { return block_.topRows(excerpt_.length()); }

  /// Writes a beam and its companions, as they come.
  void write_block(Index k) {
    const Series s(series_.topRows(excerpt_.length()), k);
    const std::array<Series, kKinds> out = {Series(block(), kSteady), Series(block(), kVelocity),
                                            Series(block(), kDelay),
                                            Series(block(), kAcceleration)};
    const double* times = excerpt_.times();
    for (Index t = 0; t < s.length(); t += kLanes) {
      const Pack time = load(times + t);
      out[kSteady].set(t, s.at(t));
      out[kVelocity].set(t, s.at(t) * time);
      out[kAcceleration].set(t, s.at(t) * (time * time));
    }
    // The five-point derivative, which is within 3 % up to 0.15 cycles a snapshot.
    for (Index t = 2; t + 2 < s.length(); t += kLanes) {
      out[kDelay].set(t, (s.at(t + 1) - s.at(t - 1)) * splat(8.0 / 12) -
                             (s.at(t + 2) - s.at(t - 2)) * splat(1.0 / 12));
    }
    for (Index first = 0; first < s.length(); first += excerpt_.run_length()) {
      block_.block<2, 2>(first, Index{2} * kDelay).setZero();
      block_.block<2, 2>(first + excerpt_.run_length() - 2, Index{2} * kDelay).setZero();
    }
  }

  /// Adds a beam's rows to the Gram matrix, and its columns to the covariance with the channels.
  void measure(const ComplexColumn& beam) {
    const Index k = beams_++;
    const Index first = kKinds * k;
    excerpt_.listen(series_, k, beam);
    write_block(k);
    const View rows = block_transposed_.leftCols(excerpt_.length());
    transpose(rows, block());
    for (Index l = k; l >= 0; --l) {
      if (l < k) write_block(l);
      multiply(parts_.leftCols(block_.cols()), rows, block());
      for (Index a = 0; a < kKinds; ++a) {
        for (Index b = 0; b < kKinds; ++b) {
          const Complex entry = conjugate_product(parts_, a, b) / length();
          raw_gram_(first + a, kKinds * l + b) = entry;
          raw_gram_(kKinds * l + b, first + a) = std::conj(entry);
        }
      }
    }
    multiply(parts_.leftCols(2 * cross_.rows()), rows, excerpt_.snapshots());
    for (Index a = 0; a < kKinds; ++a) {
      for (Index m = 0; m < cross_.rows(); ++m)
        raw_cross_(m, first + a) = std::conj(conjugate_product(parts_, a, m)) / length();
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
      cross_[first + a] = raw_cross_[first + a] - std::conj(centres_[k][a]) * raw_cross_[first];
    }
  }

  void regress(double snapshots) {
    size_ = 0;
    level_ =
        outlier_level(2 * (channels_ - static_cast<double>(beams_)), static_cast<double>(beams_));
    left_ = excerpt_.energy();
    // In fewer snapshots, they could explain another waveform by chance.
    const bool has_room = static_cast<double>(kKinds * beams_) <= tuning::kMostLeverage * snapshots;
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
      // A larger one is a filter that tells two transmitters in the beam apart by their spectra.
      const bool small =
          row % kKinds != kDelay || energy * whole < tuning::kMostDelayShare * beam_energy * own;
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
  View series_;  // Of the beams.
  Matrix block_;
  Matrix block_transposed_;
  Matrix parts_;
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
  double channels_ = 0;
  double level_ = 0;  // What chance explains of white noise, at most, over its mean.
  double left_ = 0;   // The energy that the terms leave.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
