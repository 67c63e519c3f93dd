// Sums in a window that slides along each trace.
#pragma once
#include "site.cuh"

namespace gf {

// The sum of the samples up to `reach` away, in which the two outermost count `rim`. There are none beyond the ends.
// Each sum starts afresh: a running sum would leave the rounding errors of a loud top in a quiet bottom.
GF_KERNEL void window_sums(const Site& at, const float* u, float* out, int reach, float rim) {
    const real zero = 0.0f;
    real above = zero, below = zero;
    const integer time = at.time();
    for (int n = 1; n <= reach; ++n) {
        const float weight = n == reach ? rim : 1.0f;
        above += weight * select(time >= n, at.load(u, 0, 0, -n), zero);
        below += weight * select(time < at.nk - n, at.load(u, 0, 0, n), zero);
    }
    at.store(out, at.load(u) + above + below);
}

}  // namespace gf
