// Eigen views of contiguous values. Eigen compiles each expression anew wherever it is used, and
// the engine has hundreds of those. So the views here have one type for any part of a vector, and
// the common operations, under Eigen's names, call one copy of Eigen's code. Other expressions work
// too.
#pragma once

#include <complex>

#include "engine/linalg/buffer.hpp"
#include "engine/linalg/pack.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

template <class Entry>
using Contiguous = Eigen::Map<
    std::conditional_t<std::is_const_v<Entry>, const Eigen::VectorX<std::remove_const_t<Entry>>,
                       Eigen::VectorX<Entry>>>;

/// Writes a multiple of `from`, or adds it. Eigen takes values one at a time up to an aligned
/// address, and passes a complex factor through memory, which doubles the time of a short column.
template <bool Adds, class T>
NCBSBL_INLINE void scale(T* to, Index size, T factor, const T* from) {
  constexpr bool kComplex = !std::is_same_v<T, double>;
  constexpr Index kStep = kComplex ? kLanes / 2 : kLanes;
  const double re = std::real(factor);
  const double im = std::imag(factor);
  Index i = 0;
  if constexpr (kStep > 0) {
    const Pack across = im * load(kTurningSigns.data());
    for (; i + kStep <= size; i += kStep) {
      auto* const out = reinterpret_cast<double*>(to + i);
      const Pack x = load(reinterpret_cast<const double*>(from + i));
      Pack y = Adds ? fused(splat(re), x, load(out)) : re * x;
      if constexpr (kComplex) y = fused(across, swap_parts<typename T::value_type>(x), y);
      store(out, y);
    }
  }
  for (; i < size; ++i) {
    T y = re * from[i];
    if constexpr (kComplex) y += T(-im * from[i].imag(), im * from[i].real());
    to[i] = Adds ? to[i] + y : y;
  }
}

/// The operations that are compiled once, on `size` values.
template <class T>
struct Compiled {
  using To = Contiguous<T>;
  using From = Contiguous<const T>;

  NCBSBL_NOINLINE static void set(T* to, Index size, T value) { To(to, size).setConstant(value); }
  NCBSBL_NOINLINE static void copy(T* to, Index size, T factor, const T* from) {
    scale<false>(to, size, factor, from);
  }
  NCBSBL_NOINLINE static void add(T* to, Index size, T factor, const T* from) {
    scale<true>(to, size, factor, from);
  }
  NCBSBL_NOINLINE static T dot(const T* a, Index size, const T* b) {
    return From(a, size).dot(From(b, size));
  }
  NCBSBL_NOINLINE static T sum(const T* a, Index size) { return From(a, size).sum(); }
  NCBSBL_NOINLINE static T largest(const T* a, Index size) { return From(a, size).maxCoeff(); }
};

/// A number times a view.
template <class Scalar, class Of>
struct Multiple {
  Scalar factor;
  Of view;
};

// NOLINTBEGIN(bugprone-derived-method-shadowing-base-method,misc-unconventional-assign-operator)
template <class Entry>
struct Segment : Contiguous<Entry> {
  using Scalar = std::remove_const_t<Entry>;
  using Const = Segment<const Scalar>;
  using Term = Multiple<Scalar, Const>;

  Segment(Entry* entries, Index size) : Contiguous<Entry>(entries, size) {}
  Segment(const Segment&) = default;
  template <class Other, class = std::enable_if_t<std::is_same_v<const Other, Entry>>>
  Segment(const Segment<Other>& x) : Segment(x.data(), x.size()) {}

  Segment segment(Index first, Index count) { return {part(first, count), count}; }
  Segment head(Index count) { return segment(0, count); }
  [[nodiscard]] Const segment(Index first, Index count) const {
    return {part(first, count), count};
  }
  [[nodiscard]] Const head(Index count) const { return segment(0, count); }

  template <class Number, class = std::enable_if_t<std::is_convertible_v<Number, Scalar>>>
  friend Term operator*(const Number& factor, const Segment& x) {
    return {Scalar(factor), x};
  }
  void operator=(const Term& x) { Of::copy(part(x.view), this->size(), x.factor, x.view.data()); }
  void operator+=(const Term& x) { Of::add(part(x.view), this->size(), x.factor, x.view.data()); }
  void operator-=(const Term& x) { *this += Term{-x.factor, x.view}; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it copies entries.
  void operator=(const Segment& x) { *this = Term{1, x}; }
  template <class Other>
  void operator=(const Segment<Other>& x) {
    *this = Term{1, x};
  }
  template <class Expression>
  void operator=(const Eigen::EigenBase<Expression>& x) {
    Contiguous<Entry>::operator=(x.derived());
  }
  void operator+=(const Const& x) { *this += Term{1, x}; }
  void operator-=(const Const& x) { *this += Term{-1, x}; }
  void operator*=(Scalar factor) { *this = Term{factor, *this}; }
  void setConstant(double value) { Of::set(this->data(), this->size(), value); }
  void setZero() { setConstant(0); }
  void setOnes() { setConstant(1); }

  [[nodiscard]] Scalar dot(const Const& x) const {
    return Of::dot(part(x), this->size(), x.data());
  }
  [[nodiscard]] double squaredNorm() const {
    const auto* parts = reinterpret_cast<const double*>(this->data());
    return Compiled<double>::dot(parts, this->size() * Index{sizeof(Scalar) / sizeof(double)},
                                 parts);
  }
  [[nodiscard]] double norm() const { return std::sqrt(squaredNorm()); }
  [[nodiscard]] Scalar sum() const { return Of::sum(this->data(), this->size()); }
  using Contiguous<Entry>::maxCoeff;
  [[nodiscard]] Scalar maxCoeff() const { return Of::largest(this->data(), this->size()); }

 private:
  using Of = Compiled<Scalar>;

  [[nodiscard]] Entry* part(Index first, [[maybe_unused]] Index count) const {
    eigen_assert(first >= 0 && count >= 0 && first + count <= this->size());
    return this->m_data + first;
  }
  /// All of it, which must be as long as `other`.
  [[nodiscard]] Entry* part([[maybe_unused]] const Const& other) const {
    eigen_assert(other.size() == this->size());
    return this->m_data;
  }
};
// NOLINTEND(bugprone-derived-method-shadowing-base-method,misc-unconventional-assign-operator)

using VectorView = Segment<double>;
using ConstVectorView = Segment<const double>;

/// A base of an owning view, so that the entries exist before the view of them does.
struct Entries {
  explicit Entries(Index size) : entries(size) {}
  Buffer<double> entries;
};

class Vector : private Entries, public VectorView {
 public:
  using VectorView::operator=;

  NCBSBL_NOINLINE explicit Vector(Index size) : Entries(size), VectorView(entries.data(), size) {}
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
