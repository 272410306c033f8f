#pragma once

#include <exception>
#include <new>
#include <optional>
#include <string>

namespace ncbsbl::detail {

/// A `T` made from the arguments; or nothing, with the reason in `error` unless that is null.
template <class T, class... Arguments>
std::optional<T> create(std::string* error, const Arguments&... arguments) noexcept {
  try {
    return T(arguments...);
  } catch (const std::exception& failure) {
    try {
      if (error != nullptr) *error = failure.what();
    } catch (const std::bad_alloc&) {
      error->clear();
    }
    return std::nullopt;
  }
}

}  // namespace ncbsbl::detail
