// All of the test framework: a check that counts its failures, and a runner of named cases.
#pragma once

#include <cmath>
#include <cstdio>
#include <exception>
#include <initializer_list>

#define CHECK(condition) ::test::check((condition), #condition, __FILE__, __LINE__)
#define CHECK_NEAR(value, expected, tolerance) \
  ::test::check_near((value), (expected), (tolerance), #value, __FILE__, __LINE__)
#define CASE(body) {#body, ::test::body}

namespace test {

inline int failures = 0;

/// Printed with a failure, to tell which turn of a loop it was.
inline const char* context = "";

inline bool check(bool holds, const char* text, const char* file, int line) {
  if (holds) return true;
  std::printf("%s:%d: failed: %s [%s]\n", file, line, text, context);
  ++failures;
  return false;
}

inline void check_near(double value, double expected, double tolerance, const char* text,
                       const char* file, int line) {
  if (!check(std::abs(value - expected) <= tolerance, text, file, line)) {
    std::printf("  it is %.12g, not within %g of %.12g\n", value, tolerance, expected);
  }
}

struct Case {
  const char* name;
  void (*body)();
};

/// Returns the exit code.
inline int run(std::initializer_list<Case> cases) {
  for (const Case& item : cases) {
    const int before = failures;
    context = "";
    try {
      item.body();
    } catch (const std::exception& error) {
      std::printf("exception: %s [%s]\n", error.what(), context);
      ++failures;
    }
    std::printf("%s %s\n", failures == before ? "ok    " : "FAILED", item.name);
    std::fflush(stdout);
  }
  return failures == 0 ? 0 : 1;
}

}  // namespace test
