#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "ncbsbl/estimator.hpp"

namespace ncbsbl::bindings {

/// Lends each Python thread a workspace of its own. The GIL guards the list.
template <class AnyEstimator>
class PoolOf {
 public:
  explicit PoolOf(AnyEstimator estimator, double wavelength = 1) : wavelength_(wavelength) {
    all_.push_back(std::make_unique<AnyEstimator>(std::move(estimator)));
    idle_.push_back(all_.back().get());
  }

  /// For what never changes. Another thread may be solving with it.
  [[nodiscard]] AnyEstimator& first() const { return *all_.front(); }

  /// In the caller's unit of length.
  [[nodiscard]] double wavelength() const { return wavelength_; }

  class Loan {
   public:
    explicit Loan(PoolOf& pool) : pool_(pool), estimator_(pool.take()) {}
    Loan(const Loan&) = delete;
    Loan& operator=(const Loan&) = delete;
    Loan(Loan&&) = delete;
    Loan& operator=(Loan&&) = delete;
    ~Loan() { pool_.idle_.push_back(estimator_); }

    AnyEstimator& operator*() const { return *estimator_; }

   private:
    PoolOf& pool_;
    AnyEstimator* estimator_;
  };

 private:
  AnyEstimator* take() {
    if (idle_.empty()) {
      idle_.reserve(all_.size() + 1);  // So that giving it back cannot fail.
      all_.push_back(std::make_unique<AnyEstimator>(first()));
      return all_.back().get();
    }
    AnyEstimator* estimator = idle_.back();
    idle_.pop_back();
    return estimator;
  }

  double wavelength_;
  std::vector<std::unique_ptr<AnyEstimator>> all_;
  std::vector<AnyEstimator*> idle_;
};

using Pool = PoolOf<Estimator>;

}  // namespace ncbsbl::bindings
