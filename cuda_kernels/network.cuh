// The layers of a small U-Net. See gpufilt/filters/learned/layers.py.
//
// Features have the shape (ni, nj, channels, nk), so the channels of one trace lie together in the cache.
#pragma once
#include "site.cuh"

namespace gf {

constexpr int GROUP = 8;  // output channels that share each load: enough sums to keep two multipliers busy

template <class T>
GF_INLINE T* channels_at(T* features, int i, int j, int nj, int channels, int nk) {
    return features + ((offset)i * nj + j) * channels * nk;
}

// `weights` has the shape (groups, TAPS, TAPS, inputs, GROUP), and `bias` (groups, GROUP).
template <int TAPS>
GF_KERNEL void convolve_features(const Site& at, const float* features, const float* weights, const float* bias,
                                 float* out, int inputs, int outputs, int axis, float least) {
    float* target = channels_at(out, at.i, at.j, at.nj, outputs, at.nk) + at.k;
    for (int first = 0; first < outputs; first += GROUP) {
        real sums[GROUP];
        GF_UNROLL for (int g = 0; g < GROUP; ++g) sums[g] = bias[first + g];
        for (int tap = 0; tap < TAPS * TAPS; ++tap) {
            const int side = tap / TAPS - TAPS / 2, dk = tap % TAPS - TAPS / 2, di = axis ? 0 : side, dj = side - di;
            if (!at.inside(di, dj)) continue;
            const mask recorded = (at.time() + dk >= 0) && (at.time() + dk < at.nk);
            const float* source = channels_at(features, at.i + di, at.j + dj, at.nj, inputs, at.nk) + at.k + dk;
            const float* w = weights + (first * TAPS * TAPS + tap * GROUP) * inputs;
            for (int c = 0; c < inputs; ++c, source += at.nk, w += GROUP) {
                const real value = read_where(source, recorded);
                GF_UNROLL for (int g = 0; g < GROUP; ++g) sums[g] += w[g] * value;
            }
        }
        GF_UNROLL for (int g = 0; g < GROUP; ++g)
            if (first + g < outputs) write(target + (first + g) * at.nk, max(sums[g], real(least)), at.nk - at.k);
    }
}

// The grid is the coarse one, and (ni, nj, nk) the fine one. `planes` is 2 if the first axis is halved too, or 1.
GF_KERNEL void pool_features(const Site& at, const float* fine, float* out, int channels, int ni, int nj, int nk,
                             int planes) {
    float* target = channels_at(out, at.i, at.j, at.nj, channels, at.nk) + at.k;
    for (int c = 0; c < channels; ++c) {
        real sum = 0.0f;
        for (int n = 0; n < 2 * planes; ++n) {
            const int i = min(planes * at.i + n / 2, ni - 1), j = min(2 * at.j + n % 2, nj - 1);
            real pair[2];
            Trace{channels_at(fine, i, j, nj, channels, nk) + c * nk, nk}.taps(2 * min(at.time(), integer(at.nk - 1)), pair);
            sum += pair[0] + pair[1];
        }
        write(target + c * at.nk, sum * (0.25f / planes), at.nk - at.k);
    }
}

// The grid is the fine one.
GF_KERNEL void add_coarse_features(const Site& at, const float* coarse, float* fine, int channels, int planes) {
    const int nj = (at.nj + 1) / 2, nk = (at.nk + 1) / 2;
    const float* source = channels_at(coarse, at.i / planes, at.j / 2, nj, channels, nk);
    float* target = channels_at(fine, at.i, at.j, at.nj, channels, at.nk) + at.k;
    const integer cell = min(at.time() >> 1, integer(nk - 1));
    for (int c = 0; c < channels; ++c, source += nk, target += at.nk)
        write(target, read(target, at.nk - at.k) + Trace{source, nk}.at(cell), at.nk - at.k);
}

}  // namespace gf
