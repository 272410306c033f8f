#include "api/dispatch.hpp"

#include <array>
#include <cstdint>

#include "common/require.hpp"
#include "plan/plan.hpp"

#if defined(NCBSBL_WITH_AVX2) || defined(NCBSBL_WITH_AVX512)
#define NCBSBL_X86_ENGINES
#endif

#if defined(NCBSBL_X86_ENGINES) && defined(_MSC_VER)
#include <intrin.h>
#elif defined(NCBSBL_X86_ENGINES)
#include <cpuid.h>
#endif

namespace ncbsbl {
namespace detail {

// The engine.cpp files define these, in their build for each instruction set.
namespace portable {
Engine* new_engine(const Plan& plan);
CellEngine* new_cell_engine(const Plan& plan);
WidebandEngine* new_engine(const WidebandPlan& plan);
Carrier carrier_of(const std::complex<double>* signal, Index length, double snapshots);
}  // namespace portable
namespace avx2 {
Engine* new_engine(const Plan& plan);
CellEngine* new_cell_engine(const Plan& plan);
WidebandEngine* new_engine(const WidebandPlan& plan);
Carrier carrier_of(const std::complex<double>* signal, Index length, double snapshots);
}  // namespace avx2
namespace avx512 {
Engine* new_engine(const Plan& plan);
CellEngine* new_cell_engine(const Plan& plan);
WidebandEngine* new_engine(const WidebandPlan& plan);
Carrier carrier_of(const std::complex<double>* signal, Index length, double snapshots);
}  // namespace avx512

namespace {

#ifdef NCBSBL_X86_ENGINES

struct Registers {
  std::uint32_t eax = 0, ebx = 0, ecx = 0, edx = 0;
};

#ifdef _MSC_VER
Registers cpuid(int leaf) {
  std::array<int, 4> r{};
  __cpuidex(r.data(), leaf, 0);
  const auto bits = [&](int i) { return static_cast<std::uint32_t>(r[i]); };
  return {bits(0), bits(1), bits(2), bits(3)};
}

std::uint32_t saved_registers() { return static_cast<std::uint32_t>(_xgetbv(0)); }
#else
Registers cpuid(int leaf) {
  Registers r;
  __cpuid_count(leaf, 0, r.eax, r.ebx, r.ecx, r.edx);
  return r;
}

std::uint32_t saved_registers() {
  Registers r;
  __asm__ volatile("xgetbv" : "=a"(r.eax), "=d"(r.edx) : "c"(0));
  return r.eax;
}
#endif

bool has_all(std::uint32_t bits, std::uint32_t wanted) { return (bits & wanted) == wanted; }

// The processor must have the instructions, and the operating system must save their registers.
Simd detect() {
  constexpr std::uint32_t kFmaXsaveAvx = 1U << 12U | 1U << 27U | 1U << 28U;
  constexpr std::uint32_t kAvx2 = 1U << 5U;
  constexpr std::uint32_t kAvx512FDqCdBwVl = 3U << 16U | 1U << 28U | 3U << 30U;
  constexpr std::uint32_t kYmmSaved = 0x06;
  constexpr std::uint32_t kZmmSaved = 0xe6;
  if (cpuid(0).eax < 7 || !has_all(cpuid(1).ecx, kFmaXsaveAvx)) return Simd::portable;
  const std::uint32_t features = cpuid(7).ebx;
  const std::uint32_t saved = saved_registers();
  if (!has_all(features, kAvx2) || !has_all(saved, kYmmSaved)) return Simd::portable;
  return has_all(features, kAvx512FDqCdBwVl) && has_all(saved, kZmmSaved) ? Simd::avx512
                                                                          : Simd::avx2;
}

#elif defined(__aarch64__) || defined(_M_ARM64)
// NEON is part of every aarch64 processor, so the portable build is the NEON build.
Simd detect() { return Simd::neon; }
#else
Simd detect() { return Simd::portable; }
#endif

/// The entry points of the engines that are built for one instruction set.
struct Build {
  Engine* (*frames)(const Plan&) = nullptr;
  CellEngine* (*cells)(const Plan&) = nullptr;
  WidebandEngine* (*wideband)(const WidebandPlan&) = nullptr;
  Carrier (*carrier)(const std::complex<double>*, Index, double) = nullptr;
};

/// All null if the library was built without that set.
Build build_for([[maybe_unused]] Simd simd) {
#ifdef NCBSBL_WITH_AVX512
  if (simd == Simd::avx512)
    return {avx512::new_engine, avx512::new_cell_engine, avx512::new_engine, avx512::carrier_of};
#endif
#ifdef NCBSBL_WITH_AVX2
  if (simd == Simd::avx2)
    return {avx2::new_engine, avx2::new_cell_engine, avx2::new_engine, avx2::carrier_of};
#endif
#ifdef NCBSBL_WITH_PORTABLE
  if (simd == Simd::portable || simd == Simd::neon)
    return {portable::new_engine, portable::new_cell_engine, portable::new_engine,
            portable::carrier_of};
#endif
  return {};
}

Build chosen_build(Simd simd) {
  const Build build = build_for(simd);
  if (build.frames == nullptr) throw std::invalid_argument("this build lacks that instruction set");
  return build;
}

}  // namespace

Simd choose_simd(Simd asked) {
  for (const Simd widest : {Simd::avx512, Simd::avx2, Simd::neon, Simd::portable}) {
    if (asked == Simd::automatic && is_available(widest)) asked = widest;
  }
  require(asked != Simd::automatic, "this build has no engine that this processor can run; build ",
          "it with portable among NCBSBL_ENGINES");
  require(is_available(asked), "this processor or build lacks the instruction set that simd asks ",
          "for; leave simd unset to get the best that it has");
  return asked;
}

std::unique_ptr<Engine> make_engine(const Plan& plan, Simd simd) {
  return std::unique_ptr<Engine>(chosen_build(simd).frames(plan));
}

std::unique_ptr<CellEngine> make_cell_engine(const Plan& plan, Simd simd) {
  return std::unique_ptr<CellEngine>(chosen_build(simd).cells(plan));
}

std::unique_ptr<WidebandEngine> make_engine(const WidebandPlan& plan, Simd simd) {
  return std::unique_ptr<WidebandEngine>(chosen_build(simd).wideband(plan));
}

Carrier measure_carrier(const std::complex<double>* signal, Index length, double snapshots) {
  return chosen_build(choose_simd(Simd::automatic)).carrier(signal, length, snapshots);
}

Pieces::Pieces() = default;
Pieces::~Pieces() = default;
Engine::Engine() = default;
Engine::~Engine() = default;
CellEngine::CellEngine() = default;
CellEngine::~CellEngine() = default;
WidebandEngine::WidebandEngine() = default;
WidebandEngine::~WidebandEngine() = default;

}  // namespace detail

bool is_available(Simd simd) noexcept {
  if (simd == Simd::automatic) return true;
  const Simd best = detail::detect();
  const bool runs =
      simd == Simd::portable || simd == best || (simd == Simd::avx2 && best == Simd::avx512);
  return runs && detail::build_for(simd).frames != nullptr;
}

}  // namespace ncbsbl
