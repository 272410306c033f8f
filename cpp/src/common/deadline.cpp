#include "common/deadline.hpp"

#include <chrono>

namespace ncbsbl::detail {

double Deadline::now() noexcept {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

bool Deadline::read_clock() noexcept {
  last_ = now();
  if (!asked_) first_ = last_;
  asked_ = true;
  return last_ >= time_;
}

}  // namespace ncbsbl::detail
