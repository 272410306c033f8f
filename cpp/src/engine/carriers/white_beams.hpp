#pragma once

#include "engine/data/beams.hpp"
#include "engine/linalg/complex_matrix.hpp"
#include "engine/model/sharing.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A few beams' outputs over a run of the frame, made uncorrelated and of power 1.
class WhiteBeams {
 public:
  WhiteBeams(const Manifold& manifold, Tiles& tiles)
      : manifold_(manifold),
        most_(std::min(tuning::kMostBeams, manifold.sensors)),
        steering_(manifold),
        filter_(2 * manifold.sensors, 2 * most_ + 2),
        vectors_(2 * manifold.sensors, 2),
        weights_(2 * tuning::kMostRefitted, 2 * filter_.cols()),
        beams_(tiles, manifold.sensors, filter_.cols()),
        series_(tuning::kMostToneSnapshots, 2 * most_) {}

  /// To a beam on each member. A lone one may be two sources, which beams on its slopes show. The
  /// posterior is at a model with these directions, and with circular sources.
  void listen(Members members, const Model& model, const Posterior& p, const Frame& frame,
              Run run) {
    count_ = 0;
    for (int d = -1; d < (members.count() > 1 ? 0 : manifold_.coordinates); ++d) {
      for (Index k = 0; k < model.count() && count_ < most_; ++k) {
        if (members.has(k)) add_beam(model[k].point, d);
      }
    }
    aim(p);
    read(frame, run);
  }

  /// To the channels themselves, of a small array.
  void listen_to_channels(const Whitener& whitener, const Frame& frame, Run run) {
    whitener_ = &whitener;
    filter_.setZero();
    count_ = 0;
    for (Index m = 0; m < manifold_.sensors; ++m) {
      if (!whitener.is_dead(m)) filter_.block(2 * m, 2 * count_++, 2, 2).setIdentity();
    }
    read(frame, run);
  }

  [[nodiscard]] Index most() const { return most_; }
  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index length() const { return length_; }
  /// Of the first snapshot, from the middle of the frame.
  [[nodiscard]] double first_time() const { return first_time_; }
  Series operator[](Index j) { return {series_.topRows(length_), j}; }

  /// Writes what a wave from this point puts in each beam.
  void write_response(ComplexColumn out, const Point& point) {
    steering_.lay(vectors_, point, {1, 0}, 0, 1);
    whitener_->whiten_steering(vectors_.col(0));
    for (Index j = 0; j < count_; ++j) {
      out[j] = {filter_.col(2 * j).dot(vectors_.col(0)),
                filter_.col(2 * j + 1).dot(vectors_.col(0))};
    }
  }

 private:
  void read(const Frame& frame, Run run) {
    length_ = run.count;
    first_time_ = static_cast<double>(run.first) - frame.middle();
    beams_.aim(filter_.leftCols(2 * count_), frame, *whitener_);
    beams_.for_each(*frame.z, run, [&](const ConstView& x, Index done) {
      series_.block(done, 0, x.rows(), x.cols()) = x;
    });
    series_.middleRows(length_, round_up(length_, kLanes) - length_).setZero();
    whiten();
  }

  /// The steering vector x, or its slope along the coordinate d if that is not -1; and j x.
  void add_beam(const Point& point, int d) {
    const Index u = d < 0 ? 2 * count_ : filter_.cols() - 2;
    steering_.lay(filter_, point, {1, 0}, u, u + 1);
    if (d >= 0) steering_.lay_slopes(filter_, point, {1, 0}, u, u + 1, d, 2 * count_, true);
    ++count_;
  }

  /// Turns each of those into s C⁻¹ x.
  void aim(const Posterior& p) {
    whitener_ = p.whitened().whitener;
    const View filter = filter_.leftCols(2 * count_);
    const View along = weights_.topLeftCorner(p.active(), filter.cols());
    const View mixing = weights_.block(0, filter.cols(), p.active(), filter.cols());
    whitener_->whiten_steering(filter);
    multiply(along, p.f_transposed(), filter);
    multiply(mixing, p.sigma(), along);
    multiply(filter, p.f(), mixing, Mode::subtract);
  }

  /// Gram-Schmidt on the complex series, with the filter kept in step. It ends at a beam that holds
  /// nothing new.
  void whiten() {
    const View series = series_.topRows(length_);
    const auto both = [&](auto change) {
      change(series);
      change(View(filter_));
    };
    const auto length = static_cast<double>(length_);
    for (Index j = 0; j < 2 * count_; j += 2) {
      const double whole = series.middleCols(j, 2).squaredNorm();
      for (Index i = 0; i < j; i += 2) {
        const double re =
            (series.col(i).dot(series.col(j)) + series.col(i + 1).dot(series.col(j + 1))) / length;
        const double im =
            (series.col(i).dot(series.col(j + 1)) - series.col(i + 1).dot(series.col(j))) / length;
        both([&](View x) {
          multiply(x.middleCols(j, 2), x.middleCols(i, 2), rotation({re, -im}).view(),
                   Mode::subtract);
        });
      }
      const double own = series.middleCols(j, 2).squaredNorm();
      if (!(own > tuning::kSingular * whole)) {
        count_ = j / 2;
        return;
      }
      both([&](View x) { x.middleCols(j, 2) *= std::sqrt(length / own); });
    }
  }

  const Manifold& manifold_;
  Index most_;
  const Whitener* whitener_ = nullptr;
  Steering steering_;
  Matrix filter_;  // Two columns for each beam, and two of scratch.
  Matrix vectors_;
  Matrix weights_;
  Beams beams_;
  Matrix series_;
  Index count_ = 0;
  Index length_ = 0;
  double first_time_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
