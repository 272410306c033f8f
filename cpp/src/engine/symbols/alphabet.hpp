// The alphabet as a prior on the waveforms. With it in the likelihood, sources no longer disturb
// each other, and two that arrive in phase from nearly one direction can be counted.
#pragma once

#include <memory>

#include "engine/data/beams.hpp"
#include "engine/search/describe.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class Transmitters;

/// What the Gaussian model made of a frame.
struct GaussianAnswer {
  const Answer* answer = nullptr;
  const Transmitters* transmitters = nullptr;  ///< If set, these replace the answer's sources.
  const Description* listed = nullptr;         ///< Those that were reported.
  Index count = 0;
};

/// Refits the sources of a Gaussian answer with `Options::modulation`.
class Alphabet {
 public:
  struct Result {
    const Description* sources = nullptr;  ///< Null if the Gaussian answer stands.
    Index count = 0;
    bool contradicted = false;
    bool clean = true;      ///< The sources have symbols of their own, and leave only noise.
    bool supported = true;  ///< The frame shows each of them, whatever count was given.
    bool doubtful = false;  ///< The halves of a source that was split may have one direction.
    bool phases_contradicted = false;
  };

  Alphabet(const Plan& plan, Tiles& tiles, Watch& watch);
  Alphabet(const Alphabet&) = delete;
  Alphabet& operator=(const Alphabet&) = delete;
  Alphabet(Alphabet&&) = delete;
  Alphabet& operator=(Alphabet&&) = delete;
  ~Alphabet();

  /// `penalty` is the block search's for a source, in nats.
  Result run(const GaussianAnswer& gaussian, const WhitenedFrame& whitened, const Frame& frame,
             double penalty);

  /// The soft symbols of some of the last result's sources, times their amplitudes and carriers.
  void write_signals(const Input& z, const Description* sources, Index count,
                     std::complex<double>* out);

 private:
  class Stage;

  std::unique_ptr<Stage> stage_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
