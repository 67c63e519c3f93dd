// What the fault networks are shown. See gpufilt/filters/faults/balance.py and learned.py.
#pragma once
#include "site.cuh"

namespace gf {

// `sums` and `squares` are running sums along the trace, with `weights` if some samples are not live. `out` may be any input.
GF_KERNEL void balance_traces(const Site& at, const float* u, const bool* live, const float* weights, const float* sums,
                              const float* squares, float* out) {
    real mean = at.load(sums), power = at.load(squares);
    if (live) {
        const real weight = max(at.load(weights), real(1e-5f));
        mean /= weight, power /= weight;
    }
    const real centred = at.load(u) - mean, variance = power - square(mean);
    mask varies = variance > 1e-5f * power + 1e-30f;
    if (live) varies = varies && at.load(live);
    at.store(out, select(varies, centred * rsqrt(max(variance, real(1e-30f)) + square(centred) * 0.0625f), real(0.0f)));
}

// The binomial mean of five lines along `axis` of a cube, following the layers. Zeros are missing samples.
GF_KERNEL void mix_lines(const Site& at, const float* u, const float* slopes, int axis, float* out) {
    const real time = to_real(at.time()), slope = at.load(at.component(slopes, axis));
    real sum = 0.0f, total = 0.0f;
    GF_UNROLL for (int step = -2; step <= 2; ++step) {
        const int di = axis ? 0 : step, dj = step - di;
        if (!at.inside(di, dj)) continue;
        const real there = time + (float)step * slope, value = at.trace(u, di, dj).cubic(there);
        const real inside = clamp(min(there, (float)(at.nk - 1) - there) + 1.0f, 0.0f, 1.0f);
        const real weight = select(at.load(u, di, dj) != 0.0f, inside * (step == 0 ? 6.0f : abs(step) == 1 ? 4.0f : 1.0f), real(0.0f));
        sum += weight * value, total += weight;
    }
    at.store(out, select(total > 2.5f, sum / max(total, real(1.0f)), real(0.0f)));
}

// The grid is (inlines, time slices from `first` on, crosslines). `found` is two cubes with `nk` samples in a trace, and
// `inputs` gets (slices, inlines, 6, crosslines): each cube at the slice, and `reach` samples before and after it.
GF_KERNEL void gather_slices(const Site& at, const float* found, float* inputs, int first, int nk, int reach) {
    const integer trace = min(at.time(), integer(at.nk - 1)) * nk;
    inputs += ((offset)at.j * at.ni + at.i) * 6 * at.nk + at.k;
    for (int c = 0; c < 6; ++c) {
        const int time = clamp(first + at.j + (c % 3 - 1) * reach, 0, nk - 1);
        write(inputs + c * at.nk, gather(found + ((offset)(c / 3) * at.ni + at.i) * at.nk * nk + time, trace), at.nk - at.k);
    }
}

}  // namespace gf
