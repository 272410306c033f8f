#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "ncbsbl/estimator.hpp"

namespace ncbsbl::bindings {

/// Lends each Python thread a workspace of its own. The GIL guards the list.
class Pool {
 public:
  Pool(const Array& array, const Options& options, double wavelength) : wavelength_(wavelength) {
    all_.push_back(std::make_unique<Estimator>(array, options));
    idle_.push_back(all_.back().get());
  }

  /// For what never changes. Another thread may be solving with it.
  [[nodiscard]] Estimator& first() const { return *all_.front(); }

  /// In the caller's unit of length.
  [[nodiscard]] double wavelength() const { return wavelength_; }

  class Loan {
   public:
    explicit Loan(Pool& pool) : pool_(pool), estimator_(pool.take()) {}
    Loan(const Loan&) = delete;
    Loan& operator=(const Loan&) = delete;
    Loan(Loan&&) = delete;
    Loan& operator=(Loan&&) = delete;
    ~Loan() { pool_.idle_.push_back(estimator_); }

    Estimator& operator*() const { return *estimator_; }

   private:
    Pool& pool_;
    Estimator* estimator_;
  };

 private:
  Estimator* take() {
    if (idle_.empty()) {
      idle_.reserve(all_.size() + 1);  // So that giving it back cannot fail.
      all_.push_back(std::make_unique<Estimator>(first()));
      return all_.back().get();
    }
    Estimator* estimator = idle_.back();
    idle_.pop_back();
    return estimator;
  }

  double wavelength_;
  std::vector<std::unique_ptr<Estimator>> all_;
  std::vector<Estimator*> idle_;
};

}  // namespace ncbsbl::bindings
