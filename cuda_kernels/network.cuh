// The layers of a small U-Net. See gpufilt/filters/learned/layers.py.
//
// Features have the shape (ni, nj, channels, nk), so the channels of one trace lie together in the cache.
#pragma once
#include "cells.cuh"

namespace gf {

// A site has GROUP output channels of ROWS traces at a time. Seven loads then feed twelve products, whose sums just fit
// the registers of AVX2.
constexpr int GROUP = 4, ROWS = 3;

template <class T>
GF_INLINE T* channels_at(T* features, int i, int j, int nj, int channels, int nk) {
    return features + ((offset)i * nj + j) * channels * nk;
}

GF_INLINE real only_where(mask wanted, real value) {
#if defined(GF_HOST) && !defined(GF_SCALAR)
    return from_bits(to_bits(value) & integer(wanted.v));
#else
    return wanted ? value : 0.0f;
#endif
}

// The grid has a site for each ROWS of the `nj` traces. `weights` has the shape (groups, taps, taps, inputs, GROUP), and
// `bias` (groups, GROUP).
GF_KERNEL void convolve_features(const Site& at, const float* features, const float* weights, const float* bias,
                                 float* out, int nj, int inputs, int outputs, int taps, int axis, float least) {
    const int j0 = at.j * ROWS, reach = taps / 2;
    for (int first = 0; first < outputs; first += GROUP) {
        real sums[ROWS][GROUP];
        GF_UNROLL for (int n = 0; n < ROWS * GROUP; ++n) sums[n / GROUP][n % GROUP] = bias[first + n % GROUP];
        for (int side = -reach; side <= reach; ++side) {
            const int i = at.i + (axis ? 0 : side), j = j0 + (axis ? side : 0);
            if ((unsigned)i >= (unsigned)at.ni) continue;
            const float* rows[ROWS];
            GF_UNROLL for (int r = 0; r < ROWS; ++r) rows[r] = channels_at(features, i, clamp(j + r, 0, nj - 1), nj, inputs, at.nk) + at.k;
            // Masked loads are slow on some processors. Away from the ends of the array, a vector may run over its row.
            const bool inner = LANES > 1 && inputs * at.nk > LANES && (i > 0 || j > 0) && (i + 1 < at.ni || j + ROWS < nj);
            GF_ROLLED for (int dk = -reach; dk <= reach; ++dk) {
                const auto add_products = [&](auto value_at) {
                    const float* w = weights + (first * taps * taps + ((side + reach) * taps + dk + reach) * GROUP) * inputs;
                    GF_ROLLED for (offset x = dk; x < dk + (offset)inputs * at.nk; x += at.nk, w += GROUP) {
                        real values[ROWS];
                        GF_UNROLL for (int r = 0; r < ROWS; ++r) values[r] = value_at(r, rows[r] + x);
                        GF_UNROLL for (int n = 0; n < ROWS * GROUP; ++n) sums[n % ROWS][n / ROWS] += w[n / ROWS] * values[n % ROWS];
                    }
                };
                if (inner && j >= 0 && j + ROWS <= nj && at.k + dk >= 0 && at.k + dk + LANES <= at.nk) {
                    add_products([](int, const float* p) { return read(p); });
                    continue;
                }
                mask known[ROWS];
                GF_UNROLL for (int r = 0; r < ROWS; ++r)
                    known[r] = at.time() + dk >= 0 && at.time() + dk < at.nk && mask((unsigned)(j + r) < (unsigned)nj);
                if (inner) add_products([&](int r, const float* p) { return only_where(known[r], read(p)); });
                else add_products([&](int r, const float* p) { return read_where(p, known[r]); });
            }
        }
        GF_UNROLL for (int n = 0; n < ROWS * GROUP; ++n) {
            const int r = n / GROUP, g = n % GROUP;
            if (j0 + r >= nj || first + g >= outputs) continue;
            float* target = channels_at(out, at.i, j0 + r, nj, outputs, at.nk) + (first + g) * at.nk + at.k;
            write(target, max(sums[r][g], real(least)), at.nk - at.k);
        }
    }
}

// The grid is the coarse one, and (ni, nj, nk) the fine one. `planes` is 2 if the first axis is halved too, or 1.
GF_KERNEL void pool_features(const Site& at, const float* fine, float* out, int channels, int ni, int nj, int nk,
                             int planes) {
    float* target = channels_at(out, at.i, at.j, at.nj, channels, at.nk) + at.k;
    for (int c = 0; c < channels; ++c) {
        CellSum<2> sum;
        GF_ROLLED for (int half = 0; half < 2; ++half) {
            const int k = 2 * at.k + half * LANES;
            real part = 0.0f;
            for (int n = 0; n < 2 * planes && k <= nk; ++n) {
                const int i = min(planes * at.i + n / 2, ni - 1), j = min(2 * at.j + n % 2, nj - 1);
                part += read_mirrored(channels_at(fine, i, j, nj, channels, nk) + c * nk, nk, k);
            }
            sum.add(half, part);
        }
        write(target + c * at.nk, sum.total() * (0.25f / planes), at.nk - at.k);
    }
}

// The grid is the fine one.
GF_KERNEL void add_coarse_features(const Site& at, const float* coarse, float* fine, int channels, int planes) {
    const int nj = (at.nj + 1) / 2, nk = (at.nk + 1) / 2;
    const float* source = channels_at(coarse, at.i / planes, at.j / 2, nj, channels, nk);
    float* target = channels_at(fine, at.i, at.j, at.nj, channels, at.nk) + at.k;
    for (int c = 0; c < channels; ++c, source += nk, target += at.nk) {
        const real value = pick_cells(at.time() >> 1, at.k / 2, nk, [&](int cell, int left) { return read(source + cell, left); });
        write(target, read(target, at.nk - at.k) + value, at.nk - at.k);
    }
}

}  // namespace gf
