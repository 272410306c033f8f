#pragma once

#include "common/significance.hpp"
#include "engine/data/complex_whitener.hpp"
#include "engine/model/sharing.hpp"
#include "engine/search/answer.hpp"
#include "engine/waveforms/signatures.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What a frame holds of the conjugate s* of a counted waveform s. I/Q imbalance puts some in every
/// channel. Two close, real sources mix into one waveform, and put s* along the difference of their
/// steering vectors. Array error puts none anywhere. A tone at the opposite frequency is s* itself.
///
/// All of it comes before the waveforms are separated.
class Conjugates {
 public:
  /// `directions` holds the whitened steering vectors of the block search.
  Conjugates(Mixture& mixture, ComplexWhitener& whitener, ComplexMatrix& directions,
             double tolerance)
      : mixture_(mixture),
        whitener_(whitener),
        directions_(directions),
        tolerance_(tolerance),
        pair_(2 * directions.rows(), 2),
        applied_(pair_.rows(), 2),
        work_(directions.rows(), 3),
        basis_(directions.rows(), directions.cols()) {}

  /// Whether the block search has split one waveform into close sources, with no s* to show for it.
  bool refutes_split(const Answer& plain, const WhitenedFrame& whitened) {
    for (Index k = 1; k < std::min(plain.model->count(), directions_.cols()); ++k) {
      for (Index l = 0; l < k; ++l) {
        if (plain.posterior->are_close(k, l) && is_false_pair(k, l, whitened)) return true;
      }
    }
    return false;
  }

  /// Leaves out each I/Q image that is weaker than the tolerance times its source. Returns whether
  /// there was one, or a source that is such a conjugate: the block search knows neither.
  bool remove_images(const Answer& plain, const WhitenedFrame& whitened, SignatureFit& fit) {
    const Index before = mixture_.count;
    bool found = false;
    for (Index l = 0; l + 1 < mixture_.count; ++l)
      found = remove_image_of(l, plain, whitened, fit) || found;
    mixture_.faint = std::max<Index>(mixture_.faint - (before - mixture_.count), 0);
    return found;
  }

 private:
  /// Writes a filter's real form, and the covariance times that.
  void apply_covariance(const ComplexColumn& filter, const WhitenedFrame& whitened) {
    write_real_form(pair_, filter);
    multiply(applied_, whitened.covariance->matrix(), pair_);
  }

  /// Writes the mean of y s, for the waveform s that a filter gives.
  void write_response(ComplexColumn out, const ComplexColumn& filter,
                      const WhitenedFrame& whitened) {
    apply_covariance(filter, whitened);
    out = as_complex(applied_, 0);
    out += Complex(0, 1) * as_complex(applied_, 1);
  }

  /// Takes from a response what the counted waveforms account for, and returns their power in it.
  double regress(ComplexColumn x) {
    double explained = 0;
    for (Index k = 0; k < mixture_.count; ++k) {
      const Complex share = mixture_.filters[k].dot(x) / mixture_.noisy_power(k);
      x -= share * mixture_.signatures[k];
      x -= share * mixture_.noise * mixture_.filters[k];
      explained += norm2(share) * mixture_.noisy_power(k);
    }
    return explained;
  }

  bool is_false_pair(Index k, Index l, const WhitenedFrame& whitened) {
    // Capon's filter for source k, within the counted waveforms.
    ComplexColumn filter = work_[0];
    filter.setZero();
    double own = 0;
    double heard = 0;
    Complex shared = 0;
    for (Index i = 0; i < mixture_.count; ++i) {
      const Complex u = mixture_.filters[i].dot(directions_[k]);
      const Complex v = mixture_.filters[i].dot(directions_[l]);
      filter += u * mixture_.filters[i];
      own += norm2(u);
      heard += norm2(u) * mixture_.noisy_power(i);
      shared += times(std::conj(u), v);
    }
    ComplexColumn difference = work_[1];
    difference = directions_[l];
    difference -= shared / own * directions_[k];
    regress(difference);
    const ComplexColumn response = work_[2];
    write_response(response, filter, whitened);
    const double fresh = std::max(heard - regress(response), tuning::kGramRidge * heard);
    const double to_nats = whitened.tested_snapshots() / (mixture_.noise * fresh);
    const double along = to_nats * norm2(difference.dot(response)) / difference.squaredNorm();
    const double off = to_nats * response.squaredNorm() - along;
    const double values = whitened.live - 2 * static_cast<double>(mixture_.count + 1);
    if (values > 0 && off > tolerance_ * along + chance_energy(values) / 2) return true;
    return along < tuning::kChanceNats && !holds_power(difference, whitened);
  }

  /// Whether a beam has more than noise. That is all that a pair in phase, or a circular one,
  /// shows.
  bool holds_power(const ComplexColumn& beam, const WhitenedFrame& whitened) {
    apply_covariance(beam, whitened);
    const auto moment = [&](Index i, Index j) { return pair_.col(i).dot(applied_.col(j)); };
    const double major = ellipse_of({moment(0, 0), moment(0, 1), moment(1, 1)}).major;
    const double eigenvalue = 2 * major / (mixture_.noise * beam.squaredNorm());
    return whitened.tested_snapshots() / 2 * eigenvalue_gain(eigenvalue) > tuning::kChanceNats;
  }

  /// The energy of x outside the span of the block search's steering vectors.
  double energy_off_directions(const ComplexColumn& x, Index count) {
    double left = x.squaredNorm();
    for (Index k = 0; k < std::min(count, basis_.cols()); ++k) {
      basis_[k] = directions_[k];
      if (!(orthonormalise(basis_[k], basis_, k) > tuning::kGramRidge)) basis_[k].setZero();
      left -= norm2(basis_[k].dot(x));
    }
    return left;
  }

  /// Takes from x its shares of the first so many signatures.
  void remove_stronger(ComplexColumn x, Index stronger) {
    for (Index k = 0; k < stronger; ++k) x -= mixture_.filters[k].dot(x) * mixture_.signatures[k];
  }

  /// The energy of a response off the mirror image of signature l, once the `stronger` signatures
  /// are taken out of that.
  double energy_off_mirror(const ComplexColumn& response, Index l, Index stronger) {
    ComplexColumn mirror = work_[2];
    mirror = mixture_.signatures[l];
    whitener_.mirror(mirror);
    remove_stronger(mirror, stronger);
    return response.squaredNorm() -
           norm2(mirror.dot(response)) / (mirror.squaredNorm() + kEpsilon * kEpsilon);
  }

  /// What close sources leave is off their steering vectors only by array error and `noise`. But
  /// many of those span any response, so a mirror image that leaves only noise, and that chance
  /// would match far less often, is preferred.
  bool is_of_close_sources(const ComplexColumn& image, const Answer& plain, double noise,
                           double off_mirror, Index stronger, double channels) {
    if (!has_neighbours(*plain.model, *plain.posterior)) return false;
    const Index count = plain.model->count();
    const double off = energy_off_directions(image, count);
    const auto log_chance = [&](double left, Index used) {
      return std::max(channels - static_cast<double>(used), 0.0) *
             std::log(std::min(std::max(left, noise) / image.squaredNorm(), 1.0));
    };
    return off < tolerance_ * image.squaredNorm() + 2 * noise &&
           (off_mirror > 2 * noise ||
            log_chance(off_mirror, stronger + 1) + tuning::kChanceNats > log_chance(off, count));
  }

  bool remove_image_of(Index l, const Answer& plain, const WhitenedFrame& whitened,
                       SignatureFit& fit) {
    const double most = tolerance_ * mixture_.signatures[l].squaredNorm();
    Index first = mixture_.count;
    while (mixture_.signatures[first - 1].squaredNorm() < most && first - 1 > l) --first;
    if (first == mixture_.count) return false;
    write_response(work_[0], mixture_.filters[l], whitened);
    // The mean product of waveforms k and l.
    const auto mirrored = [&](Index k) { return mixture_.filters[k].dot(work_[0]); };
    double total = 0;
    double chance = 0;
    for (Index k = first; k < mixture_.count; ++k) {
      total += norm2(mirrored(k));
      chance += 2 * tuning::kChanceNats * mixture_.noisy_power(k) / whitened.tested_snapshots();
    }
    if (!(total > std::max(tuning::kCopiedShare, chance))) return false;
    ComplexColumn image = work_[1];
    image = work_[0];
    remove_stronger(image, first);
    const double noise =
        whitened.live / 2 * mixture_.noise * mixture_.noisy_power(l) / whitened.tested_snapshots();
    const double off = energy_off_mirror(image, l, first);
    if (is_of_close_sources(image, plain, noise, off, first, whitened.live / 2)) return false;
    // A tone at the opposite frequency is a conjugate too, but it has a direction of its own.
    if (off > tolerance_ * image.squaredNorm() &&
        fit.is_plane_wave(whitened, image, first, 2 * noise / whitened.live, off))
      return true;
    // An image and a source of like power come mixed, so rotations gather it in the last waveform.
    for (Index k = first; k + 1 < mixture_.count; ++k) {
      const Complex own = mirrored(k);
      const Complex next = mirrored(k + 1);
      const double scale = 1 / std::sqrt(norm2(own) + norm2(next) + kEpsilon * kEpsilon);
      mixture_.remix(k, k + 1,
                     {scale * next, -scale * own, scale * std::conj(own), scale * std::conj(next)});
    }
    mixture_.keep_first(mixture_.count - 1);
    return true;
  }

  Mixture& mixture_;
  ComplexWhitener& whitener_;
  ComplexMatrix& directions_;
  double tolerance_;
  Matrix pair_;
  Matrix applied_;
  ComplexMatrix work_;
  ComplexMatrix basis_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
