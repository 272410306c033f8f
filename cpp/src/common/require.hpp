// How set-up code refuses bad arguments.
#pragma once

#include <array>
#include <cstdio>
#include <stdexcept>
#include <string>

namespace ncbsbl::detail {

// Set well above real use; past them a request is more likely a mistake in units.
constexpr int kMaxSensors = 2048;
constexpr double kMaxGridPoints = 2e6;
constexpr double kGibibyte = 1024.0 * 1024 * 1024;
constexpr double kMaxWorkspaceBytes = 2 * kGibibyte;

inline void append(std::string& message, const char* text) { message += text; }

inline void append(std::string& message, double number) {
  std::array<char, 32> text{};
  if (std::snprintf(text.data(), text.size(), "%.7g", number) > 0) message += text.data();
}

template <class Number>
void append(std::string& message, Number number) {
  message += std::to_string(number);
}

/// Throws std::invalid_argument with the joined `parts` unless `condition` holds.
template <class... Parts>
void require(bool condition, Parts... parts) {
  if (condition) return;
  std::string message;
  (append(message, parts), ...);
  throw std::invalid_argument(message);
}

}  // namespace ncbsbl::detail
