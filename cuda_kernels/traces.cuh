// Sums in a window that slides along each trace, and the angle of a complex trace.
#pragma once
#include "functions.cuh"
#include "site.cuh"

namespace gf {

// The sample `step` later in the trace, or 0 beyond its ends.
GF_INLINE real later_or_zero(const Site& at, const float* u, int step) {
    const integer time = at.time() + step;
    return read_where(u + at.index() + step, time >= 0 && time < at.nk);
}

// The sum of the samples up to `reach` away, in which the two outermost count `rim`. There are none beyond the ends.
// Each sum starts afresh: a running sum would leave the rounding errors of a loud top in a quiet bottom.
GF_KERNEL void window_sums(const Site& at, const float* u, float* out, int reach, float rim) {
    real sums[4] = {0.0f, 0.0f, 0.0f, 0.0f};  // apart, so that no addition waits for the one before
    sums[0] = reach ? rim * (later_or_zero(at, u, -reach) + later_or_zero(at, u, reach)) : at.load(u);
    int step = max(1 - reach, 1 - LANES - at.k);
    const int last = min(reach - 1, at.nk - 1 - at.k), last_for_all_lanes = min(last, at.nk - LANES - at.k);
    for (; step < -at.k && step <= last; ++step) sums[1] += later_or_zero(at, u, step);
    for (; step + 3 <= last_for_all_lanes; step += 4) {
        GF_UNROLL for (int n = 0; n < 4; ++n) sums[n] += read(u + at.index() + step + n, LANES);
    }
    for (; step <= last; ++step) sums[2] += later_or_zero(at, u, step);
    at.store(out, (sums[0] + sums[1]) + (sums[2] + sums[3]));
}

// The angle of x + iy, in a unit that makes half a turn `half_turn`.
GF_KERNEL void complex_angle(const Site& at, const float* x, const float* y, float* out, float half_turn) {
    at.store(out, half_turn * clamp(atan2(at.load(y), at.load(x)) * (1.0f / PI), real(-1.0f), real(1.0f)));
}

}  // namespace gf
