// Separable correlation on the CPU, all three axes in one pass over memory.
//
// An item is GROUP planes by `block` rows. It is filtered across planes into scratch memory, then across rows, then
// along time. Across planes and rows, each vector that is loaded serves GROUP outputs. Radii are not compile-time
// constants, so one build serves every filter.
#pragma once
#include "host/launch.h"

namespace gf {

constexpr int GROUP = 4;

// out[g] = sum over t of weights[t] * row(g + t), for `outputs` <= GROUP rows that are `width` samples long.
// `weights` has GROUP - 1 zeros on either side. `offsets` locate the rows in `a`, and in `b` where that multiplies it.
template <bool PRODUCT>
GF_INLINE void across_rows(const float* a, const float* b, const offset* offsets, const float* weights, int taps,
                           float* out, offset out_stride, int outputs, int width) {
    const auto strip = [&](int x, int first_count, int second_count) __attribute__((always_inline)) {
        real first[GROUP], second[GROUP];
        GF_UNROLL for (int g = 0; g < GROUP; ++g) first[g] = second[g] = 0.0f;
        for (int t = 0; t < taps + outputs - 1; ++t) {
            const offset at = offsets[t] + x;
            real p = read(a + at, first_count), q = read(a + at + LANES, second_count);
            if (PRODUCT) p *= read(b + at, first_count), q *= read(b + at + LANES, second_count);
            GF_UNROLL for (int g = 0; g < GROUP; ++g) {
                const real weight = weights[t - g];
                first[g] += weight * p;
                second[g] += weight * q;
            }
        }
        GF_UNROLL for (int g = 0; g < GROUP; ++g) {
            if (g >= outputs) break;
            write(out + g * out_stride + x, first[g]);
            write(out + g * out_stride + x + LANES, second[g]);
        }
    };
    int x = 0;
    for (; x + 2 * LANES <= width; x += 2 * LANES) strip(x, LANES, LANES);
    if (x < width) strip(x, width - x, max(width - x - LANES, 0));
}

// `row` has room for its mirror images on either side, and may be read 4 vectors past them.
GF_INLINE void along_row(float* row, const float* weights, int radius, float* out, int width) {
    for (int t = 1; t <= radius; ++t) {
        row[-t] = row[mirror(-t, width)];
        row[width - 1 + t] = row[mirror(width - 1 + t, width)];
    }
    for (int x = 0; x < width; x += 4 * LANES) {
        real sums[4] = {0.0f, 0.0f, 0.0f, 0.0f};
        for (int t = 0; t <= 2 * radius; ++t) {
            const real weight = weights[t];
            GF_UNROLL for (int v = 0; v < 4; ++v) sums[v] += weight * read(row + x + v * LANES + t - radius);
        }
        GF_UNROLL for (int v = 0; v < 4; ++v)
            if (x + v * LANES < width) write(out + x + v * LANES, sums[v], width - x - v * LANES);
    }
}

// Scratch: a table of `table` floats for row offsets, GROUP * (block + 2 rj) rows of `pitch`, GROUP rows of `padded`.
template <bool PRODUCT>
GF_KERNEL void separable(const Items& items, const float* a, const float* b, float* out, int ni, int nj, int nk,
                         const float* wi, const float* wj, const float* wk, int ri, int rj, int rk,
                         int block, int table, int pitch, int padded) {
    offset* offsets = (offset*)items.scratch;
    float* planes = items.scratch + table;
    const offset plane_stride = (offset)(block + 2 * rj) * pitch;
    float* rows = planes + GROUP * plane_stride + (rk + 15) / 16 * 16;
    const int groups = (ni + GROUP - 1) / GROUP;
    wi += GROUP - 1, wj += GROUP - 1, wk += GROUP - 1;

    for (offset item = items.begin; item < items.end; ++item) {
        const int i0 = item % groups * GROUP, count = min(GROUP, ni - i0);
        const int j0 = item / groups * block, j1 = min(j0 + block, nj);
        const int low = max(j0 - rj, 0), high = min(j1 + rj, nj);
        const bool staged = ri > 0;  // else the rows come straight from the input, and wj holds the factor of wi
        if (staged) {
            for (int t = 0; t < 2 * ri + count; ++t) offsets[t] = (offset)mirror(i0 - ri + t, ni) * nj * nk;
            for (int j = low; j < high; ++j)
                across_rows<PRODUCT>(a + (offset)j * nk, b + (offset)j * nk, offsets, wi, 2 * ri + 1,
                                     planes + (offset)(j - low) * pitch, plane_stride, count, nk);
        }
        for (int t = 0; t < j1 - j0 + 2 * rj; ++t) {
            const int j = mirror(j0 - rj + t, nj);
            offsets[t] = staged ? (offset)(j - low) * pitch : (offset)j * nk;
        }
        for (int g = 0; g < count; ++g) {
            const offset plane = (offset)(i0 + g) * nj * nk;
            for (int j = j0; j < j1; j += GROUP) {
                const int outputs = min(GROUP, j1 - j);
                const offset* near = offsets + (j - j0);
                if (PRODUCT && !staged) across_rows<true>(a + plane, b + plane, near, wj, 2 * rj + 1, rows, padded, outputs, nk);
                else across_rows<false>(staged ? planes + g * plane_stride : a + plane, b, near, wj, 2 * rj + 1, rows, padded, outputs, nk);
                for (int r = 0; r < outputs; ++r) along_row(rows + (offset)r * padded, wk, rk, out + plane + (offset)(j + r) * nk, nk);
            }
        }
    }
}

}  // namespace gf
