// One vector register of doubles, as wide as this build's instruction set allows.
#pragma once

#include <array>
#include <complex>

#include "engine/linalg/wide.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

using Pack = Wide<double>;
using ComplexPack = WideComplex<double>;
using Packet = Pack::Register;
constexpr Index kLanes = Pack::kSize;

NCBSBL_INLINE Pack splat(double x) { return x; }
NCBSBL_INLINE Pack load(const double* from) { return Pack::at(from); }
NCBSBL_INLINE void store(double* to, Pack x) { x.store(to); }

/// Starts to load the cache line of so many bytes that holds this address.
using Eigen::internal::prefetch;
constexpr Index kCacheLine = 64;

/// False if any lane is NaN.
NCBSBL_INLINE bool all_at_most(Pack a, Pack b) {
  bool all = true;
  for (Index i = 0; i < kLanes; ++i) all = all && a[i] <= b[i];
  return all;
}

/// A register as it was read from memory. An assignment writes there.
class StoredPack : public Pack {
 public:
  NCBSBL_INLINE explicit StoredPack(double* at) : Pack(load(at)), at_(at) {}

  // NOLINTNEXTLINE(misc-unconventional-assign-operator): what it read is then out of date.
  NCBSBL_INLINE void operator=(Pack x) const { x.store(at_); }
  NCBSBL_INLINE void operator+=(Pack x) const { (*this + x).store(at_); }
  NCBSBL_INLINE void operator-=(Pack x) const { (*this - x).store(at_); }
  NCBSBL_INLINE void operator*=(Pack x) const { (*this * x).store(at_); }
  StoredPack(const StoredPack&) = default;
  // NOLINTNEXTLINE(misc-unconventional-assign-operator,bugprone-unhandled-self-assignment)
  NCBSBL_INLINE void operator=(const StoredPack& x) const { x.store(at_); }

 private:
  double* at_;
};

/// kLanes floats, as doubles.
NCBSBL_INLINE Pack load(const float* from) {
#if defined(EIGEN_VECTORIZE_AVX512)
  return Pack::of(_mm512_cvtps_pd(_mm256_loadu_ps(from)));
#elif defined(EIGEN_VECTORIZE_AVX)
  return Pack::of(_mm256_cvtps_pd(_mm_loadu_ps(from)));
#else
  std::array<double, kLanes> wide;
  for (Index i = 0; i < kLanes; ++i) wide[i] = from[i];
  return load(wide.data());
#endif
}

/// Exchanges the parts of each (re, im) pair. A register of `Real` must hold one or more.
template <class Real, class Register>
NCBSBL_INLINE Register swap_parts(Register a) {
  using Complexes = typename Eigen::internal::packet_traits<std::complex<Real>>::type;
  a.value = Eigen::internal::pcplxflip(Complexes(a.value)).v;
  return a;
}

/// The register at entry i of a column of (re, im) pairs, with the parts of each pair exchanged.
template <class Real>
NCBSBL_INLINE Wide<Real> load_swapped(const Real* x, Index i) {
  if constexpr (kLanes > 1) {
    return swap_parts<Real>(Wide<Real>::at(x + i));
  } else {
    return x[i % 2 == 0 ? i + 1 : i - 1];
  }
}

/// What takes exchanged parts to j times their pair.
constexpr std::array<double, 8> kTurningSigns = {-1, 1, -1, 1, -1, 1, -1, 1};

/// The register at entry i of such a column times j.
NCBSBL_INLINE Pack load_quarter_turned(const double* x, Index i) {
  return load(&kTurningSigns[kLanes > 1 ? 0 : i % 2]) * load_swapped(x, i);
}

/// The sum of the lanes of each register. Together they take half the time that they do in turn.
template <std::size_t Count>
NCBSBL_INLINE std::array<double, Count> sums_of(const std::array<Pack, Count>& packs) {
  static_assert(Count % kLanes == 0);
  std::array<double, Count> sums;
  NCBSBL_UNROLL
  for (std::size_t first = 0; first < Count; first += kLanes) {
    across::Block<Packet, kLanes> block;
    NCBSBL_UNROLL
    for (Index k = 0; k < kLanes; ++k) block.packet[k] = packs[first + k].value;
    store(&sums[first], Pack::of(across::sums(block)));
  }
  return sums;
}

/// Transposes a square of kLanes rows and columns.
NCBSBL_INLINE void transpose_square(double* out, Index out_stride, const double* in,
                                    Index in_stride) {
  across::Block<Packet, kLanes> block;
  NCBSBL_UNROLL
  for (Index k = 0; k < kLanes; ++k) block.packet[k] = load(in + k * in_stride).value;
  across::transpose(block);
  NCBSBL_UNROLL
  for (Index k = 0; k < kLanes; ++k) store(out + k * out_stride, Pack::of(block.packet[k]));
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
