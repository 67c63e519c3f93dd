// What the fault networks are shown. See gpufilt/filters/faults/balance.py and learned.py.
#pragma once
#include "site.cuh"

namespace gf {

// `mean` and `power` are running means along the trace. `out` may be either.
GF_KERNEL void balance_traces(const Site& at, const float* u, const bool* live, const float* mean, const float* power,
                              float* out) {
    const real centred = at.load(u) - at.load(mean), variance = at.load(power) - square(at.load(mean));
    mask varies = variance > 1e-5f * at.load(power) + 1e-30f;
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

}  // namespace gf
