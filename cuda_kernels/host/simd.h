// `real`, `integer` and `mask` as SIMD vectors, through the vector extensions of GCC and clang.
//
// The few x86 instructions that the extensions cannot express are written as assembly, since <immintrin.h> would
// double the time to compile a kernel. Every other processor takes the plain loops, which compilers vectorise.
#pragma once

// For a kernel that is `paired`, these vectors are the halves of those in host/pairs.h.
#if defined(GF_PAIRED) && !defined(__AVX512F__)
#define GF_SIMD gf::half
#define GF_HALVES
#else
#define GF_SIMD gf
#endif

namespace GF_SIMD {

using gf::clamp, gf::max, gf::min;

#if defined(__AVX512F__)
constexpr int LANES = 16;
#elif defined(__AVX2__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif

typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int ints __attribute__((vector_size(4 * LANES)));
typedef signed char bytes __attribute__((vector_size(LANES)));

#define GF_EACH_LANE for (int lane = 0; lane < LANES; ++lane)

struct mask {
    ints v;
    mask() = default;
    GF_INLINE mask(bool b) : v(ints{} - (int)b) {}
    GF_INLINE explicit mask(ints v) : v(v) {}
    friend GF_INLINE mask operator&&(mask a, mask b) { return mask(a.v & b.v); }
    friend GF_INLINE mask operator||(mask a, mask b) { return mask(a.v | b.v); }
    friend GF_INLINE mask operator!=(mask a, mask b) { return mask(a.v ^ b.v); }
    friend GF_INLINE mask operator!(mask a) { return mask(~a.v); }
};

#define GF_ARITHMETIC(T, op) \
    friend GF_INLINE T operator op(T a, T b) { return T(a.v op b.v); } \
    GF_INLINE T& operator op##=(T b) { v = v op b.v; return *this; }
#define GF_COMPARISON(T, op) friend GF_INLINE mask operator op(T a, T b) { return mask(a.v op b.v); }
#define GF_OPERATORS(T) \
    GF_ARITHMETIC(T, +) GF_ARITHMETIC(T, -) GF_ARITHMETIC(T, *) GF_ARITHMETIC(T, /) \
    GF_COMPARISON(T, <) GF_COMPARISON(T, <=) GF_COMPARISON(T, >) GF_COMPARISON(T, >=) \
    GF_COMPARISON(T, ==) GF_COMPARISON(T, !=) \
    friend GF_INLINE T operator-(T a) { return T(-a.v); }

struct real {
    floats v;
    real() = default;
    GF_INLINE real(float x) : v(x - floats{}) {}
    GF_INLINE explicit real(floats v) : v(v) {}
    GF_OPERATORS(real)
};

struct integer {
    ints v;
    integer() = default;
    GF_INLINE integer(int x) : v(x - ints{}) {}
    integer(float) = delete;
    GF_INLINE explicit integer(ints v) : v(v) {}
    GF_OPERATORS(integer)
    GF_ARITHMETIC(integer, &) GF_ARITHMETIC(integer, |) GF_ARITHMETIC(integer, ^)
    friend GF_INLINE integer operator<<(integer a, int bits) { return integer(a.v << bits); }
    friend GF_INLINE integer operator>>(integer a, int bits) { return integer(a.v >> bits); }
};

GF_INLINE real select(mask m, real a, real b) { return real(m.v ? a.v : b.v); }
GF_INLINE real select(mask m, float a, float b) { return select(m, real(a), real(b)); }
GF_INLINE integer select(mask m, integer a, integer b) { return integer(m.v ? a.v : b.v); }
GF_INLINE integer select(mask m, int a, int b) { return select(m, integer(a), integer(b)); }
GF_INLINE integer min(integer a, integer b) { return integer(a.v < b.v ? a.v : b.v); }
GF_INLINE integer max(integer a, integer b) { return integer(a.v > b.v ? a.v : b.v); }
GF_INLINE integer abs(integer a) { return max(a, -a); }
GF_INLINE integer clamp(integer a, integer low, integer high) { return min(max(a, low), high); }
GF_INLINE real to_real(integer a) { return real(__builtin_convertvector(a.v, floats)); }
GF_INLINE integer truncate(real a) { return integer(__builtin_convertvector(a.v, ints)); }
GF_INLINE integer to_bits(real a) { return integer((ints)a.v); }
GF_INLINE real from_bits(integer a) { return real((floats)a.v); }
GF_INLINE real abs(real a) { return from_bits(to_bits(a) & 0x7fffffff); }

GF_INLINE int first_lane(integer a) { return a.v[0]; }
GF_INLINE integer lane_numbers() {
    static constexpr int numbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    integer r;
    __builtin_memcpy(&r.v, numbers, sizeof r.v);
    return r;
}

#ifdef __AVX2__
GF_INLINE real min(real a, real b) { floats r; asm("vminps %2, %1, %0" : "=v"(r) : "v"(a.v), "v"(b.v)); return real(r); }
GF_INLINE real max(real a, real b) { floats r; asm("vmaxps %2, %1, %0" : "=v"(r) : "v"(a.v), "v"(b.v)); return real(r); }
GF_INLINE real sqrt(real a) { floats r; asm("vsqrtps %1, %0" : "=v"(r) : "v"(a.v)); return real(r); }
#else
GF_INLINE real min(real a, real b) { return real(a.v < b.v ? a.v : b.v); }
GF_INLINE real max(real a, real b) { return real(a.v > b.v ? a.v : b.v); }
GF_INLINE real sqrt(real a) { GF_EACH_LANE a.v[lane] = __builtin_sqrtf(a.v[lane]); return a; }
#endif

#if defined(__AVX512F__)
GF_INLINE real floor(real a) { floats r; asm("vrndscaleps $9, %1, %0" : "=v"(r) : "v"(a.v)); return real(r); }
GF_INLINE bool any(mask m) { unsigned short r; asm("vptestmd %1, %1, %0" : "=k"(r) : "v"(m.v)); return r != 0; }
#elif defined(__AVX2__)
GF_INLINE real floor(real a) { floats r; asm("vroundps $9, %1, %0" : "=x"(r) : "x"(a.v)); return real(r); }
GF_INLINE bool any(mask m) { int r; asm("vmovmskps %1, %0" : "=r"(r) : "x"(m.v)); return r != 0; }
#else
GF_INLINE real floor(real a) { GF_EACH_LANE a.v[lane] = __builtin_floorf(a.v[lane]); return a; }
GF_INLINE bool any(mask m) { return m.v[0] | m.v[1] | m.v[2] | m.v[3]; }
#endif
#if defined(__AVX2__) && !defined(__AVX512F__)
GF_INLINE bool all(mask m) { int r; asm("vmovmskps %1, %0" : "=r"(r) : "x"(m.v)); return r == 255; }
#else
GF_INLINE bool all(mask m) { return !any(!m); }
#endif

}  // namespace GF_SIMD

#include "host/memory.h"
#include "host/pairs.h"
