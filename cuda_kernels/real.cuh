// The number types of every kernel, and their elementary functions.
//
// On the GPU `real`, `integer` and `mask` are float, int and bool. On the CPU they are SIMD vectors of LANES
// neighbouring samples (host/simd.h). So a kernel never branches on a value: it uses select(), any() and all().
// No standard header is included, because NVRTC has none and the host compiler is much faster without them.
#pragma once

#ifdef GF_HOST
#define GF_INLINE inline __attribute__((always_inline))
#define GF_UNROLL _Pragma("GCC unroll 128")
#define GF_ROLLED _Pragma("GCC unroll 1")
#define GF_UNROLL_ON_GPU GF_ROLLED  // where the CPU has too few registers to gain by it
#else
#define GF_INLINE __device__ __forceinline__
#define GF_UNROLL _Pragma("unroll")
#define GF_ROLLED _Pragma("unroll 1")
#define GF_UNROLL_ON_GPU GF_UNROLL
#endif

// Marks a function that Python launches. Its signature is read from the source.
#define GF_KERNEL GF_INLINE

namespace gf {

using offset = long long;  // of a sample in memory: six components overflow 32 bits from 711^3

constexpr float PI = 3.14159265358979f;
constexpr float HUGE_REAL = 3.402823466e38f;

GF_INLINE int min(int a, int b) { return a < b ? a : b; }
GF_INLINE int max(int a, int b) { return a > b ? a : b; }
GF_INLINE int abs(int a) { return a < 0 ? -a : a; }
GF_INLINE int clamp(int a, int low, int high) { return min(max(a, low), high); }
GF_INLINE int select(bool m, int a, int b) { return m ? a : b; }
GF_INLINE float select(bool m, float a, float b) { return m ? a : b; }
GF_INLINE bool any(bool m) { return m; }
GF_INLINE bool all(bool m) { return m; }
GF_INLINE float to_real(int a) { return (float)a; }
GF_INLINE int truncate(float a) { return (int)a; }

// min and max return the second argument when the first is NaN, and either when the second is.
#ifdef GF_HOST
GF_INLINE float min(float a, float b) { return a < b ? a : b; }
GF_INLINE float max(float a, float b) { return a > b ? a : b; }
GF_INLINE float abs(float a) { return __builtin_fabsf(a); }
GF_INLINE float sqrt(float a) { return __builtin_sqrtf(a); }
GF_INLINE float floor(float a) { return __builtin_floorf(a); }
GF_INLINE int to_bits(float a) { int b; __builtin_memcpy(&b, &a, 4); return b; }
GF_INLINE float from_bits(int a) { float b; __builtin_memcpy(&b, &a, 4); return b; }
#else
GF_INLINE float min(float a, float b) { return ::fminf(a, b); }
GF_INLINE float max(float a, float b) { return ::fmaxf(a, b); }
GF_INLINE float abs(float a) { return ::fabsf(a); }
GF_INLINE float sqrt(float a) { return ::sqrtf(a); }
GF_INLINE float floor(float a) { return ::floorf(a); }
GF_INLINE int to_bits(float a) { return __float_as_int(a); }
GF_INLINE float from_bits(int a) { return __int_as_float(a); }
#endif

// The index that reflection about the half sample gives: -1 -> 0, n -> n - 1, and so on for any distance.
GF_INLINE int mirror(int x, int n) {
    while ((unsigned)x >= (unsigned)n) x = x < 0 ? ~x : 2 * n - 1 - x;
    return x;
}

}  // namespace gf

#if defined(GF_HOST) && !defined(GF_SCALAR)
#include "host/simd.h"
#else
namespace gf {

using real = float;
using integer = int;
using mask = bool;
constexpr int LANES = 1;

GF_INLINE integer lane_numbers() { return 0; }
GF_INLINE int first_lane(integer a) { return a; }
GF_INLINE real read(const float* p, int = 1) { return *p; }
GF_INLINE integer read(const int* p, int = 1) { return *p; }
GF_INLINE mask read(const bool* p, int = 1) { return *p; }
GF_INLINE real read_where(const float* p, mask wanted) { return wanted ? *p : 0.0f; }
GF_INLINE void write(float* p, real value, int = 1) { *p = value; }
GF_INLINE void write(int* p, integer value, int = 1) { *p = value; }
GF_INLINE void write(bool* p, mask value, int = 1) { *p = value; }
GF_INLINE real gather(const float* p, integer index) { return p[index]; }
GF_INLINE void scatter(float* p, integer index, real value, mask wanted) { if (wanted) p[index] = value; }
GF_INLINE real read_mirrored(const float* row, int n, int k) { return row[mirror(k, n)]; }

template <int COUNT>
struct Run {
    const float* row;
    int n, first;

    GF_INLINE Run(const float* row, int n, int first) : row(row), n(n), first(first) {}
    GF_INLINE real operator[](int t) const { return read_mirrored(row, n, first + t); }
};

template <int COUNT>
GF_INLINE void read_taps(const float* row, int n, integer first, real (&values)[COUNT]) {
    if (first >= 0 && first <= n - COUNT) {
        GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = row[first + t];
    } else {
        GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = row[mirror(first + t, n)];
    }
}

}  // namespace gf
#endif

namespace gf {

GF_INLINE real square(real a) { return a * a; }
GF_INLINE real clamp(real a, real low, real high) { return min(max(a, low), high); }
GF_INLINE real rsqrt(real a) { return 1.0f / sqrt(a); }
GF_INLINE mask is_nan(real a) { return a != a; }
GF_INLINE float not_a_number() { return from_bits(0x7fc00000); }
GF_INLINE real copysign(real a, real sign) { return from_bits((to_bits(a) & 0x7fffffff) | (to_bits(sign) & ~0x7fffffff)); }
// a / b, or 0 where b is not positive.
GF_INLINE real ratio_or_zero(real a, real b) { return select(b > 0.0f, a / b, real(0.0f)); }

}  // namespace gf
