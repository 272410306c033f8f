#pragma once

#include <cmath>

#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The list of the parameters that scoring moves, and of how C changes with each. A new kind of
/// parameter adds its rows here, and its step in `Scoring::advance`.
///
/// Powers move in proportion, by δp/p. C is linear in them, so the step is exact for a lone block.
class Layout {
 public:
  /// Where a component's parameters are in the list.
  struct Place {
    Index direction = 0;  ///< The first of one for each coordinate.
    Index turn = 0;       ///< The axis's angle at rank one; at rank two, P's cross term over √(pq).
    Index rate = -1;      ///< Of a carrier: the angle that it turns by over the span.
    Index major = 0;      ///< δp/p
    Index minor = 0;      ///< δq/q, at rank two only.
    Index column = 0;     ///< Its first column of F.
  };

  /// Part of the derivative of C by one parameter: factor·(x fᵀ + f xᵀ), in columns of the basis.
  struct Term {
    Index parameter;
    Index x;
    Index f;
    double factor;
    double outside;  ///< 1 if x is not a column of F, and else 0.
    bool timed;      ///< Whether it grows with the time from the middle of the frame.
  };

  Layout(int coordinates, Index capacity)
      : coordinates_(coordinates),
        most_parameters_(capacity * (coordinates + 3) + std::min(capacity, tuning::kMostRefitted) +
                         1),
        places_(capacity),
        terms_(capacity * (2 * coordinates + 4)) {}

  /// Lists the parameters of the model that the posterior is at. δs/s comes last, if it is free.
  /// `span` is the snapshots that carriers are fitted over.
  void list(const Model& model, const Posterior& posterior, bool free_noise, double span = 1) {
    size_ = term_count_ = 0;
    span_ = span;
    has_priors_ = true;
    const auto add = [&](Index x, Index f, double factor, bool timed = false) {
      terms_[term_count_++] = {size_, x, f, factor, x >= posterior.active() ? 1.0 : 0.0, timed};
    };
    for (Index k = 0; k < model.count(); ++k) {
      const auto [u, v, slopes] = posterior.columns(k);
      const double p = model[k].prior.major;
      const double q = model[k].prior.minor;
      Place& place = places_[k];
      place.column = u;
      place.direction = size_;
      for (Index d = 0, slope = slopes; d < coordinates_; ++d, ++size_) {
        add(slope++, u, p);
        if (q > 0) add(slope++, v, q);
      }
      add(v, u, q > 0 ? std::sqrt(p * q) : p);
      place.turn = size_++;
      if (model[k].turns) add(v, u, (p - q) / span, true);
      place.rate = model[k].turns ? size_++ : -1;
      add(u, u, p / 2);
      place.major = size_++;
      if (q == 0) continue;
      add(v, v, q / 2);
      place.minor = size_++;
    }
    noise_ = free_noise ? size_++ : -1;
  }

  /// Lists the directions alone, for an objective that fits all else as it evaluates.
  void list_directions(const Model& model) {
    for (Index k = 0; k < model.count(); ++k) places_[k] = {k * coordinates_, 0, -1, 0, 0, k};
    size_ = model.count() * coordinates_;
    term_count_ = 0;
    noise_ = -1;
    has_priors_ = false;
  }

  [[nodiscard]] bool has_priors() const { return has_priors_; }
  [[nodiscard]] Index most_parameters() const { return most_parameters_; }
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] const Place& operator[](Index k) const { return places_[k]; }
  [[nodiscard]] bool has_noise() const { return noise_ >= 0; }
  [[nodiscard]] Index noise() const { return noise_; }

  /// The change of a carrier's rate, in turns a snapshot, for a unit of its parameter.
  [[nodiscard]] double rate_unit() const { return 1 / (kTurn * span_); }

  /// The terms, in the order of their parameters.
  [[nodiscard]] const Term* begin() const { return terms_.data(); }
  [[nodiscard]] const Term* end() const { return terms_.data() + term_count_; }

 private:
  int coordinates_;
  Index most_parameters_;
  Buffer<Place> places_;
  Buffer<Term> terms_;
  Index size_ = 0;
  Index term_count_ = 0;
  Index noise_ = -1;
  double span_ = 1;
  bool has_priors_ = true;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
