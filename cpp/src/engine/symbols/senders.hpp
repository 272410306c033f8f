// The model of sources that send symbols of one alphabet:
// y(t) = Σ a(point) · amplitude · exp(j 2π rate τ) · symbol(t) + noise, with τ counted from the
// middle of the frame.
#pragma once

#include "engine/linalg/complex_matrix.hpp"
#include "engine/paths/signature.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Means of a source's own signal z, with the others' symbols and its own carrier taken out.
struct SignalMoments {
  double power = 0;  ///< Of |z|², without the noise.
  Complex square;    ///< Of z².
  Complex fourth;    ///< Of z⁴.
};

struct Sender {
  Path path;                  ///< Its covariance is in the frame's noise.
  double rate = 0;            ///< The carrier's offset, in turns a snapshot.
  bool turns = false;         ///< Whether that is fitted.
  Index seed = 0;             ///< The source of the Gaussian answer that it comes from.
  bool split = false;         ///< Whether it is one of several from there.
  bool tried = false;         ///< Whether splitting it has failed.
  double known_phase = kNaN;  ///< At the origin, if the fit is held to one.

  // What the last fit showed.
  double energy = 0;    ///< Of its signal across the array, in one snapshot.
  double residual = 0;  ///< The same of what the fit leaves in its beam.
  double spread = 0;    ///< And of what it leaves along the steepest slope of its response.
  bool copies = false;  ///< Whether its symbols are largely another sender's.
  SignalMoments moments;
  Index neighbour = -1;  ///< The close source whose response is most like its own, if any.
  bool apart = true;     ///< Whether their directions differ by more than chance.

  [[nodiscard]] Complex amplitude() const { return {path.amplitude.x, path.amplitude.y}; }
  void set_amplitude(Complex c) { path.amplitude = {c.real(), c.imag()}; }
};

class Senders {
 public:
  explicit Senders(Index capacity) : senders_(capacity) {}

  /// Up to a term that depends only on the snapshots and the noise power.
  double log_likelihood = -kInfinity;

  [[nodiscard]] Index count() const { return count_; }
  Sender& operator[](Index k) { return senders_[k]; }
  const Sender& operator[](Index k) const { return senders_[k]; }

  [[nodiscard]] bool any_turns() const {
    bool any = false;
    for (Index k = 0; k < count_; ++k) any = any || senders_[k].turns;
    return any;
  }

  void clear() { count_ = 0; }
  Sender& add(const Sender& sender) { return senders_[count_++] = sender; }
  void remove(Index k) {
    for (--count_; k < count_; ++k) senders_[k] = senders_[k + 1];
  }
  void copy(const Senders& other) {
    log_likelihood = other.log_likelihood;
    for (count_ = 0; count_ < other.count_;) add(other[count_]);
  }

 private:
  Buffer<Sender> senders_;
  Index count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
