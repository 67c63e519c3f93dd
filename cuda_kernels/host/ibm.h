// IBM's hexadecimal floating point to and from float32, for rows of samples between trace headers.
//
// Both routines set `unusual[0]` if they meet what only gpufilt/io/ibm.py handles: an infinity, or a denormal number.
#pragma once
#include "host/launch.h"

namespace gf {

constexpr int SIGN = ~0x7fffffff, FRACTION = 0xffffff, INFINITE = 0x7f800000;

// To the nearest whole number, or the even one of two. For 0 <= x < 2^24.
GF_INLINE integer rounded(real x) {
#ifdef __AVX2__
    integer whole;
    asm("vcvtps2dq %1, %0" : "=v"(whole.v) : "v"(x.v));
    return whole;
#else
    return truncate(select(x < 0x1p23f, x + 0x1p23f - 0x1p23f, x));
#endif
}

GF_INLINE integer byte_swapped(integer w) {
#if defined(__AVX2__) && (!defined(__AVX512F__) || defined(__AVX512BW__))
    const integer reversed = (lane_numbers() & 3) * 0x04040404 + 0x00010203;
    asm("vpshufb %1, %0, %0" : "+v"(w.v) : "v"(reversed.v));
    return w;
#else
    return w << 24 | (w & 0xff00) << 8 | (w >> 8 & 0xff00) | (w >> 24 & 0xff);
#endif
}

// NaN becomes 0. The rows of `words` are `stride` apart.
GF_KERNEL void to_ibm(const Items& items, const float* values, int* words, int rows, int width, offset stride, bool swap,
                      bool* unusual) {
    mask found = false;
    for (int row = 0; row < rows; ++row, values += width, words += stride)
        for (int x = 0; x < width; x += LANES) {
            const integer bits = to_bits(read(values + x, width - x)), size = bits & ~SIGN;
            // Of the exponent of 2, the upper bits give that of 16, and the lowest two scale the fraction.
            const integer power = ((size >> 1) + (133 << 22)) & 0x7f000000;
            const integer fraction = rounded(from_bits(((size - (3 << 23)) & 0x1ffffff) + (147 << 23)));
            const mask normal = size > 0x7fffff && size < INFINITE;
            integer word = (bits & SIGN) | power | fraction;
            if (!all(normal)) {
                word = select(normal, word, integer(0));
                found = found || (!normal && size != 0 && size <= INFINITE);
            }
            write(words + x, swap ? byte_swapped(word) : word, width - x);
        }
    unusual[0] = any(found);
}

GF_KERNEL void from_ibm(const Items& items, const int* words, float* values, int rows, int width, offset stride, bool swap,
                        bool* unusual) {
    mask found = false;
    for (int row = 0; row < rows; ++row, values += width, words += stride)
        for (int x = 0; x < width; x += LANES) {
            const integer stored = read(words + x, width - x), word = swap ? byte_swapped(stored) : stored;
            const real value = to_real(word & FRACTION) * 0x1p-26f * from_bits(word & ~FRACTION) * from_bits(word & 0x7f000000);
            found = found || ((word & FRACTION) != 0 && value == 0.0f);
            write(values + x, value, width - x);
        }
    unusual[0] = any(found);
}

}  // namespace gf
