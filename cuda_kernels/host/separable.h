// Separable correlation on the CPU, all three axes in one pass over memory.
//
// An item is a tile of `block` rows by `span` samples, through `depth` planes. Each plane is filtered across rows and
// along time into a ring of planes that stays in the cache, and the ring is filtered across planes into the output.
// Across rows and planes, each vector that is loaded serves GROUP outputs. Radii are not compile-time constants, so one
// build serves every filter.
#pragma once
#include "host/launch.h"

namespace gf {

constexpr int GROUP = 4;

// out[g] = sum over t of weights[t] * row(g + t), for `outputs` <= GROUP rows that are `width` samples long.
// `weights` has GROUP - 1 zeros on either side, and `offsets` locate the rows in `in`.
GF_INLINE void across_rows(const float* in, const offset* offsets, const float* weights, int taps,
                           float* out, offset out_stride, int outputs, int width) {
    const auto strip = [&](int x, int first_count, int second_count) __attribute__((always_inline)) {
        real first[GROUP], second[GROUP];
        GF_UNROLL for (int g = 0; g < GROUP; ++g) first[g] = second[g] = 0.0f;
        for (int t = 0; t < taps + outputs - 1; ++t) {
            const real p = read(in + offsets[t] + x, first_count), q = read(in + offsets[t] + x + LANES, second_count);
            GF_UNROLL for (int g = 0; g < GROUP; ++g) {
                const real weight = weights[t - g];
                first[g] += weight * p;
                second[g] += weight * q;
            }
        }
        GF_UNROLL for (int g = 0; g < GROUP; ++g) {
            if (g >= outputs) break;
            write(out + g * out_stride + x, first[g], first_count);
            write(out + g * out_stride + x + LANES, second[g], second_count);
        }
    };
    int x = 0;
    for (; x + 2 * LANES <= width; x += 2 * LANES) strip(x, LANES, LANES);
    if (x < width) strip(x, width - x, max(width - x - LANES, 0));
}

// VECTORS of outputs along a row. Nearly every load here straddles two cache lines and so costs double, but taps that
// are a whole vector apart can share all their loads but one.
template <int VECTORS>
GF_INLINE void along_strip(const float* row, const float* weights, int taps, float* out, int width) {
    real sums[VECTORS], window[VECTORS];
    GF_UNROLL for (int v = 0; v < VECTORS; ++v) sums[v] = 0.0f;
    for (int phase = 0; phase < min(taps, LANES); ++phase) {
        GF_UNROLL for (int v = 1; v < VECTORS; ++v) window[v] = read(row + phase + (v - 1) * LANES);
        for (int t = phase; t < taps; t += LANES) {
            GF_UNROLL for (int v = 1; v < VECTORS; ++v) window[v - 1] = window[v];
            window[VECTORS - 1] = read(row + t + (VECTORS - 1) * LANES);
            GF_UNROLL for (int v = 0; v < VECTORS; ++v) sums[v] += weights[t] * window[v];
        }
    }
    GF_UNROLL for (int v = 0; v < VECTORS; ++v)
        if (v * LANES < width) write(out + v * LANES, sums[v], width - v * LANES);
}

// `row` may be read `radius` samples before its start, and that far past its end rounded up to 4 vectors.
GF_INLINE void along_row(const float* row, const float* weights, int radius, float* out, int width) {
    int x = 0;
    if (LANES == 16)  // with 32 registers
        for (; width - x > 4 * LANES; x += 8 * LANES) along_strip<8>(row + x - radius, weights, 2 * radius + 1, out + x, width - x);
    for (; x < width; x += 4 * LANES) along_strip<4>(row + x - radius, weights, 2 * radius + 1, out + x, width - x);
}

// Scratch: `table` floats for row offsets; GROUP rows of `padded`; with PRODUCT, block + 2 rj more of them; and the ring,
// min(2 ri + GROUP, ni) planes of block * pitch + 16. `padded` holds a span and twice `margin`, rk rounded up to 16.
template <bool PRODUCT>
GF_KERNEL void separable(const Items& items, const float* a, const float* b, float* out, int ni, int nj, int nk,
                         const float* wi, const float* wj, const float* wk, int ri, int rj, int rk,
                         int depth, int block, int span, int table, int margin, int padded, int pitch) {
    offset *ring_offsets = (offset*)items.scratch, *row_offsets = ring_offsets + 2 * ri + GROUP;
    float* rows = items.scratch + table + margin;
    float* products = rows - margin + GROUP * (offset)padded;
    float* ring = products + (PRODUCT ? (offset)(block + 2 * rj) * padded : 0);
    const offset plane = (offset)nj * nk, slot = (offset)block * pitch + 16;  // slots do not evict each other
    const int slots = 2 * ri + GROUP, spans = (nk + span - 1) / span, slabs = (ni + depth - 1) / depth;
    wi += GROUP - 1, wj += GROUP - 1, wk += GROUP - 1;

    for (offset item = items.begin; item < items.end; ++item) {
        const int k0 = item % spans * span, width = min(span, nk - k0);
        const int j0 = item / spans / slabs * block, j1 = min(j0 + block, nj);
        const int i0 = item / spans % slabs * depth, i1 = min(i0 + depth, ni);
        const int low = max(j0 - rj, 0), high = min(j1 + rj, nj);  // the rows and samples that are read
        const int left = max(k0 - margin, 0), wide = min(k0 + width + margin, nk) - left;
        for (int t = 0; t < j1 - j0 + 2 * rj; ++t) {
            const int j = mirror(j0 - rj + t, nj);
            row_offsets[t] = PRODUCT ? (offset)(j - low) * padded : (offset)j * nk;
        }

        const auto filter_plane = [&](int i, float* target, offset stride) {
            const offset corner = i * plane + left;
            if (PRODUCT)
                for (int j = low; j < high; ++j)
                    for (int x = 0; x < wide; x += LANES) {
                        const offset at = corner + (offset)j * nk + x;
                        write(products + (offset)(j - low) * padded + x, read(a + at, wide - x) * read(b + at, wide - x));
                    }
            for (int j = j0; j < j1; j += GROUP) {
                const int outputs = min(GROUP, j1 - j);
                across_rows(PRODUCT ? products : a + corner, row_offsets + (j - j0), wj, 2 * rj + 1,
                            rows + left - k0, padded, outputs, wide);
                for (int r = 0; r < outputs; ++r) {
                    float* row = rows + (offset)r * padded - k0;
                    for (int k = k0 - rk; k < 0; ++k) row[k] = row[~k];  // rk <= nk, so one reflection is enough
                    for (int k = nk; k < k0 + width + rk; ++k) row[k] = row[2 * nk - 1 - k];
                }
                for (int r = 0; r < outputs; ++r) {
                    // Meanwhile fetch this row's share of the next plane.
                    const int share = j + r - j0, from = low + (high - low) * (offset)share / (j1 - j0);
                    const int to = i + 1 < ni ? low + (high - low) * (offset)(share + 1) / (j1 - j0) : from;
                    for (offset at = corner + plane + (offset)from * nk, n = from; n < to; ++n, at += nk)
                        for (int x = 0; x < wide; x += 16) {
                            __builtin_prefetch(a + at + x, 0, 2);
                            if (PRODUCT) __builtin_prefetch(b + at + x, 0, 2);
                        }
                    along_row(rows + (offset)r * padded, wk, rk, target + share * stride, width);
                }
            }
        };

        float* corner = out + (offset)j0 * nk + k0;
        for (int i = i0, next = max(i0 - ri, 0); i < i1; i += GROUP) {
            const int count = min(GROUP, i1 - i);
            for (; next < min(i + count + ri, ni); ++next)  // without a filter across planes, wj holds the factor of wi
                filter_plane(next, ri ? ring + next % slots * slot : corner + next * plane, ri ? pitch : nk);
            if (!ri) continue;
            for (int t = 0; t < 2 * ri + count; ++t) ring_offsets[t] = mirror(i - ri + t, ni) % slots * slot;
            for (int j = 0; j < j1 - j0; ++j)
                across_rows(ring + (offset)j * pitch, ring_offsets, wi, 2 * ri + 1, corner + i * plane + (offset)j * nk,
                            plane, count, width);
        }
    }
}

}  // namespace gf
