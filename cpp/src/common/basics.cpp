#include "common/basics.hpp"

#include <cstring>
#include <new>

namespace ncbsbl::detail {
namespace {
constexpr std::align_val_t kCacheLine{64};
}

// Zeroing also maps the pages now, so that the first solve does not wait for them.
Memory::Memory(std::size_t bytes) : data_(::operator new(bytes, kCacheLine)) {
  std::memset(data_, 0, bytes);
}

Memory::~Memory() { ::operator delete(data_, kCacheLine); }

}  // namespace ncbsbl::detail
