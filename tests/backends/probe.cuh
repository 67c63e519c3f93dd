// Kernels that expose the building blocks of the headers to the tests.
#pragma once
#include "functions.cuh"
#include "site.cuh"

namespace gf {

GF_KERNEL void probe_functions(const Site& at, const float* xs, const float* ys, float* out) {
    const real x = at.load(xs), y = at.load(ys);
    const real values[8] = {exp(x), log(abs(y)), sin(x), cos(x), atan2(y, x), acos(0.1f * x), floor(x), copysign(x, y)};
    GF_UNROLL for (int n = 0; n < 8; ++n) at.store(at.component(out, n), values[n]);
}

GF_KERNEL void probe_reads(const Site& at, const float* u, const float* times, float* out, bool* positive, int step) {
    const Trace trace = at.trace(u, step, -step);
    const real time = at.load(times);
    real taps[6];
    trace.taps(truncate(floor(time)) - 2, taps);
    const real values[5] = {at.load(u, -step, step, step), trace.linear(time), trace.cubic(time), taps[0], taps[5]};
    GF_UNROLL for (int n = 0; n < 5; ++n) at.store(at.component(out, n), values[n]);
    at.store(positive, at.load(u) > 0.0f && !at.load(positive));
}

}  // namespace gf
