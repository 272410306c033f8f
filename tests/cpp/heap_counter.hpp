// Linking heap_counter.cpp makes a program count its use of the heap. It is for one thread.
#pragma once

namespace test {

/// Calls of operator new so far, and of the malloc family if `counts_malloc()`.
long heap_calls() noexcept;

/// Only glibc lets a program wrap malloc, and a sanitizer has wrapped it already.
bool counts_malloc() noexcept;

}  // namespace test
