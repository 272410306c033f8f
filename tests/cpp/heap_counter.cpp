#include "heap_counter.hpp"

#include <cerrno>
#include <cstdlib>
#include <new>

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define SANITIZED
#endif
#endif

namespace {
long calls = 0;

void* counted(void* block) {
  if (block == nullptr) throw std::bad_alloc();
  ++calls;
  return block;
}
}  // namespace

long test::heap_calls() noexcept { return calls; }

// The other forms call these. A sanitizer's do not, and std::stable_sort takes the nothrow form.
void* operator new(std::size_t size) { return counted(std::malloc(size + 1)); }
void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  ++calls;
  return std::malloc(size + 1);
}
void operator delete(void* block) noexcept { std::free(block); }
void operator delete(void* block, std::size_t /*size*/) noexcept { std::free(block); }

#ifdef _WIN32
void* operator new(std::size_t size, std::align_val_t alignment) {
  return counted(_aligned_malloc(size + 1, static_cast<std::size_t>(alignment)));
}
void operator delete(void* block, std::align_val_t /*alignment*/) noexcept { _aligned_free(block); }
#else
void* operator new(std::size_t size, std::align_val_t alignment) {
  void* block = nullptr;
  const int error = posix_memalign(&block, static_cast<std::size_t>(alignment), size);
  return counted(error == 0 ? block : nullptr);
}
void operator delete(void* block, std::align_val_t /*alignment*/) noexcept { std::free(block); }
#endif

void operator delete(void* block, std::size_t /*size*/, std::align_val_t alignment) noexcept {
  operator delete(block, alignment);
}

#if defined(__GLIBC__) && !defined(SANITIZED)

bool test::counts_malloc() noexcept { return true; }

// The names are glibc's. Shared libraries reach these wrappers only if they are visible.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-inconsistent-declaration-parameter-name)
#pragma GCC visibility push(default)
extern "C" {
void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t count, std::size_t size);
void* __libc_realloc(void* block, std::size_t size);
void* __libc_memalign(std::size_t alignment, std::size_t size);

void* malloc(std::size_t size) noexcept {
  ++calls;
  return __libc_malloc(size);
}

void* calloc(std::size_t count, std::size_t size) noexcept {
  ++calls;
  return __libc_calloc(count, size);
}

void* realloc(void* block, std::size_t size) noexcept {
  ++calls;
  return __libc_realloc(block, size);
}

void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  ++calls;
  return __libc_memalign(alignment, size);
}

int posix_memalign(void** block, std::size_t alignment, std::size_t size) noexcept {
  *block = aligned_alloc(alignment, size);
  return *block == nullptr ? ENOMEM : 0;
}
}
#pragma GCC visibility pop
// NOLINTEND(bugprone-reserved-identifier,readability-inconsistent-declaration-parameter-name)

#else

bool test::counts_malloc() noexcept { return false; }

#endif
