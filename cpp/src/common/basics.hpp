// Constants and small types that the set-up code and the engine both use.
#pragma once

#include <cmath>
#include <cstddef>
#include <limits>

#ifdef _MSC_VER
#define NCBSBL_INLINE __forceinline
#define NCBSBL_NOINLINE __declspec(noinline)
#else
#define NCBSBL_INLINE __attribute__((always_inline)) inline
#define NCBSBL_NOINLINE __attribute__((noinline))
#endif

namespace ncbsbl::detail {

using Index = std::ptrdiff_t;

constexpr double kPi = 3.14159265358979323846;
constexpr double kTurn = 2 * kPi;
constexpr double kDegree = kPi / 180;
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

constexpr Index round_up(Index count, Index multiple) {
  return (count + multiple - 1) / multiple * multiple;
}

/// Copying this is quicker than assigning `{}`, which is built on the stack in small stores that
/// the copy must then wait for.
template <class T>
inline constexpr T kBlank{};

// Not an Eigen type, because it passes between code built for different instruction sets.
struct Vec3 {
  double x = 0;
  double y = 0;
  double z = 0;
};

inline Vec3 operator+(Vec3 a, Vec3 b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
inline Vec3 operator-(Vec3 a, Vec3 b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
inline Vec3 operator*(double k, Vec3 a) { return {k * a.x, k * a.y, k * a.z}; }
inline double dot(Vec3 a, Vec3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
inline double length(Vec3 a) { return std::sqrt(dot(a, a)); }
inline Vec3 cross(Vec3 a, Vec3 b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/// Zeroed bytes, aligned to a cache line.
class Memory {
 public:
  explicit Memory(std::size_t bytes);
  Memory(const Memory&) = delete;
  Memory& operator=(const Memory&) = delete;
  Memory(Memory&&) = delete;
  Memory& operator=(Memory&&) = delete;
  ~Memory();

  [[nodiscard]] void* data() const { return data_; }

 private:
  void* data_;
};

}  // namespace ncbsbl::detail
