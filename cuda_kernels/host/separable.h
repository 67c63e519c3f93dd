// Separable correlation on the CPU, all three axes in one pass over memory.
//
// An item is a tile of `block` rows by `span` samples, through `depth` planes. Each plane is filtered across rows and
// along time into a ring of planes that stays in the cache, and the ring is filtered across planes into the output.
// Across rows and planes, each vector that is loaded serves OUTPUTS outputs. Radii are not compile-time constants, so one
// build serves every filter.
#pragma once
#include "host/launch.h"

namespace gf {

constexpr int OUTPUTS = 4;

// Calls body(x) for the start of each strip of a row that has at least one. The last strip overlaps the one before.
template <class Body>
GF_INLINE void each_strip(int width, int strip, Body body) {
    for (int x = 0; x < width; x += strip) body(min(x, width - strip));
}

// out[g] = sum over t of weights[t] * row(g + t), for `outputs` <= OUTPUTS rows that are `width` samples long.
// `offsets` locate taps + OUTPUTS - 1 rows in `in`, however few the outputs.
GF_APART void across_rows(const float* in, const offset* offsets, const float* weights, int taps,
                          float* out, offset out_stride, int outputs, int width) {
    if (taps == 1 || width < 2 * LANES) {
        for (int g = 0; g < outputs; ++g)
            for (int x = 0; x < width; x += LANES) {
                real sum = 0.0f;
                for (int t = 0; t < taps; ++t) sum += weights[t] * read(in + offsets[g + t] + x, width - x);
                write(out + g * out_stride + x, sum, width - x);
            }
        return;
    }
    each_strip(width, 2 * LANES, [&](int x) __attribute__((always_inline)) {
        real first[OUTPUTS], second[OUTPUTS];
        GF_UNROLL for (int g = 0; g < OUTPUTS; ++g) first[g] = second[g] = 0.0f;
        // Row t counts toward the outputs from `low` up to `high`: the first and the last rows reach only some.
        const auto add = [&](int t, int low, int high) __attribute__((always_inline)) {
            const real p = read(in + offsets[t] + x), q = read(in + offsets[t] + x + LANES);
            GF_UNROLL for (int g = 0; g < OUTPUTS; ++g)
                if (g >= low && g < high) first[g] += weights[t - g] * p, second[g] += weights[t - g] * q;
        };
        GF_UNROLL for (int t = 0; t < OUTPUTS - 1; ++t) add(t, 0, t + 1);
        for (int t = OUTPUTS - 1; t < taps; ++t) add(t, 0, OUTPUTS);
        GF_UNROLL for (int t = 0; t < OUTPUTS - 1; ++t) add(taps + t, t + 1, OUTPUTS);
        GF_UNROLL for (int g = 0; g < OUTPUTS; ++g)
            if (GF_LIKELY(g < outputs)) write(out + g * out_stride + x, first[g]), write(out + g * out_stride + x + LANES, second[g]);
    });
}

// VECTORS of outputs along a row. Nearly every load here is out of line and so costs up to double, but two taps that
// are a whole vector apart can share all their loads but one.
template <int VECTORS>
GF_INLINE void along_strip(const float* row, const float* weights, int taps, float* out, int width) {
    real sums[VECTORS];
    GF_UNROLL for (int v = 0; v < VECTORS; ++v) sums[v] = 0.0f;
    for (int start = 0; start < taps; start += 2 * LANES) {
        int t = start;
        for (; t < min(start + LANES, taps - LANES); ++t) {
            const real near = weights[t], far = weights[t + LANES];
            GF_UNROLL for (int v = 0; v <= VECTORS; ++v) {
                const real value = in_register(read(row + t + v * LANES));
                if (v < VECTORS) sums[v] += near * value;
                if (v > 0) sums[v - 1] += far * value;
            }
        }
        for (; t < min(start + LANES, taps); ++t)
            GF_UNROLL for (int v = 0; v < VECTORS; ++v) sums[v] += weights[t] * read(row + t + v * LANES);
    }
    GF_UNROLL for (int v = 0; v < VECTORS; ++v)
        if (GF_LIKELY(v * LANES < width)) write(out + v * LANES, sums[v], width - v * LANES);
}

// `row` may be read `radius` samples before its start, and that far past its end rounded up to 4 vectors.
GF_APART void along_row(const float* row, const float* weights, int radius, float* out, int width) {
    int x = 0;
    for (; width - x >= 8 * LANES; x += 8 * LANES) along_strip<8>(row + x - radius, weights, 2 * radius + 1, out + x, 8 * LANES);
    for (; x < width; x += 4 * LANES) along_strip<4>(row + x - radius, weights, 2 * radius + 1, out + x, width - x);
}

// Continues a row of n >= radius samples by reflection, from `first` up to `end` where those lie beyond its ends.
GF_INLINE void reflect_ends(float* row, int n, int first, int end) {
    for (int k = first; k < 0; ++k) row[k] = row[~k];
    for (int k = n; k < end; ++k) row[k] = row[2 * n - 1 - k];
}

// Filters `a`, or a * b unless `b` is null. `out` holds the `count` rows from `first` on of each plane.
//
// Scratch: `table` floats for row offsets; OUTPUTS rows of `padded`; with `b`, block + 2 rj more of them; and the ring,
// min(2 ri + OUTPUTS, ni) planes of block * pitch + 16. `padded` holds a span and twice `margin`, rk rounded up to 16.
GF_KERNEL void separable(const Items& items, const float* a, const float* b, float* out, int ni, int nj, int nk,
                         int first, int count, const float* wi, const float* wj, const float* wk, int ri, int rj, int rk,
                         int depth, int block, int span, int table, int margin, int padded, int pitch) {
    offset *ring_offsets = (offset*)items.scratch, *row_offsets = ring_offsets + 2 * ri + OUTPUTS;
    float* rows = items.scratch + table + margin;
    float* products = rows - margin + OUTPUTS * (offset)padded;
    float* ring = products + (b ? (offset)(block + 2 * rj) * padded : 0);
    const offset plane = (offset)nj * nk, out_plane = (offset)count * nk;
    const offset slot = (offset)block * pitch + 16;  // slots do not evict each other
    const int slots = 2 * ri + OUTPUTS, spans = (nk + span - 1) / span, slabs = (ni + depth - 1) / depth;

    for (offset item = items.begin; item < items.end; ++item) {
        const int k0 = item % spans * span, width = min(span, nk - k0);
        const int j0 = first + item / spans / slabs * block, j1 = min(j0 + block, first + count);
        const int i0 = item / spans % slabs * depth, i1 = min(i0 + depth, ni);
        const int low = max(j0 - rj, 0), high = min(j1 + rj, nj);  // the rows and samples that are read
        const int left = max(k0 - margin, 0), wide = min(k0 + width + margin, nk) - left;
        const int ahead = (high - low + j1 - j0 - 1) / (j1 - j0);  // rows to fetch for each that is finished
        for (int t = 0; t < block + 2 * rj; ++t) {
            const int j = clamp(mirror(j0 - rj + t, nj), low, high - 1);
            row_offsets[t] = b ? (offset)(j - low) * padded : (offset)j * nk;
        }

        const auto filter_plane = [&](int i, float* target, offset stride) __attribute__((always_inline)) {
            const offset corner = i * plane + left;
            for (int j = low; b && j < high; ++j) {
                const float *p = a + corner + (offset)j * nk, *q = b + corner + (offset)j * nk;
                float* product = products + (offset)(j - low) * padded;
                int x = 0;
                for (; x + LANES <= wide; x += LANES) write(product + x, read(p + x) * read(q + x));
                for (; x < wide; ++x) product[x] = p[x] * q[x];
            }
            int fetched = i + 1 < ni ? low : high;
            for (int j = j0; j < j1; j += OUTPUTS) {
                const int outputs = min(OUTPUTS, j1 - j);
                across_rows(b ? products : a + corner, row_offsets + (j - j0), wj, 2 * rj + 1, rows + left - k0, padded,
                            outputs, wide);
                for (int r = 0; r < outputs; ++r) reflect_ends(rows + (offset)r * padded - k0, nk, k0 - rk, k0 + width + rk);
                for (int r = 0; r < outputs; ++r) {
                    // Meanwhile fetch this row's share of the next plane.
                    for (const int end = min(fetched + ahead, high); fetched < end; ++fetched)
                        for (offset at = corner + plane + (offset)fetched * nk, x = 0; x < wide; x += 16) {
                            __builtin_prefetch(a + at + x, 0, 2);
                            if (b) __builtin_prefetch(b + at + x, 0, 2);
                        }
                    along_row(rows + (offset)r * padded, wk, rk, target + (j + r - j0) * stride, width);
                }
            }
        };

        float* corner = out + (offset)(j0 - first) * nk + k0;
        for (int i = i0, next = max(i0 - ri, 0); i < i1; i += OUTPUTS) {
            const int planes = min(OUTPUTS, i1 - i);
            for (; next < min(i + planes + ri, ni); ++next)  // without a filter across planes, wj holds the factor of wi
                filter_plane(next, ri ? ring + next % slots * slot : corner + next * out_plane, ri ? pitch : nk);
            if (!ri) continue;
            for (int t = 0; t < slots; ++t) ring_offsets[t] = mirror(i - ri + min(t, 2 * ri + planes - 1), ni) % slots * slot;
            for (int j = 0; j < j1 - j0; ++j)
                across_rows(ring + (offset)j * pitch, ring_offsets, wi, 2 * ri + 1, corner + i * out_plane + (offset)j * nk,
                            out_plane, planes, width);
        }
    }
}

}  // namespace gf
