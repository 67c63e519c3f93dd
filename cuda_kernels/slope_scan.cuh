// The slope scan of trace interpolation. The last axis of each grid counts blocks of `stride` samples.
#pragma once
#include "functions.cuh"
#include "site.cuh"

namespace gf {

GF_INLINE int floor_divide(int a, int b) { return (a < 0 ? a - b + 1 : a) / b; }

// Sample `shift` of each block, NaN beyond the trace. `phases` is (trace, sample in a block, block).
GF_INLINE real block_sample(const Site& at, const float* phases, int trace, int stride, int shift) {
    const int ahead = floor_divide(shift, stride);
    const float* row = phases + ((offset)trace * stride + shift - ahead * stride) * at.nk;
    const integer block = at.time() + ahead;
    return select(block >= 0 && block < at.nk, read_mirrored(row, at.nk, at.k + ahead), real(not_a_number()));
}

// A row of the grid is a trial: (first trace, second trace, lag). Each trace moves half the lag.
GF_KERNEL void lagged_misfit(const Site& at, const float* phases, const int* trials, int stride, float* misfits,
                             float* energies) {
    const int* trial = trials + 3 * (offset)at.j;
    const int early = -floor_divide(trial[2], 2);
    real misfit = 0.0f, energy = 0.0f;
    for (int s = 0; s < stride; ++s) {
        const real a = block_sample(at, phases, trial[0], stride, early + s);
        const real b = block_sample(at, phases, trial[1], stride, early + trial[2] + s);
        const mask absent = is_nan(a - b);
        misfit += select(absent, real(0.0f), square(a - b));
        energy += select(absent, real(0.0f), a * a + b * b);
    }
    at.store(misfits, misfit);
    at.store(energies, energy);
}

// A row of the grid is a pair: (row of its trial at lag 0, largest lag, gap). Picks the lag of least cost, refines it
// by a parabola, and stores slope, misfit and energy. `earlier` holds the last pass's picks, and may be null.
template <int COUNT>
GF_KERNEL void pick_lags(const Site& at, const float* misfits, const float* energies, const int* pairs,
                         const int* others, const float* strictness, const float* earlier, const float* expected,
                         float prior, float agreement, float floor, float* picks) {
    const int centre = pairs[3 * (offset)at.j], reach = pairs[3 * (offset)at.j + 1];
    const float per_lag = 1.0f / to_real(pairs[3 * (offset)at.j + 2]);
    const auto load = [&](const float* field, int row) { return read(field + (offset)row * at.nk + at.k, at.nk - at.k); };
    const real energy = load(energies, centre), least = floor * energy + 1e-30f;
    const auto misfit = [&](int lag) { return (load(misfits, centre + lag) + least) / (load(energies, centre + lag) + least); };

    real their_slope[COUNT], their_say[COUNT];
    float strict[COUNT];
    GF_UNROLL for (int n = 0; n < COUNT; ++n) {
        const int other = earlier ? others[COUNT * (offset)at.j + n] : -1;
        their_slope[n] = other < 0 ? real(0.0f) : load(earlier, other);
        their_say[n] = other < 0 ? real(0.0f) : agreement * square(1.0f - load(at.component(earlier, 1), other));
        strict[n] = strictness[COUNT * (offset)at.j + n];
    }
    const real preferred = expected ? at.load(expected) : real(0.0f);
    real lowest = HUGE_REAL, best = 0.0f, at_best = 0.0f, tilt = 0.0f, curvature = 0.0f;
    real before = misfit(-reach), here = misfit(1 - reach);
    for (int lag = 1 - reach; lag < reach; ++lag) {
        const real after = misfit(lag + 1), slope = to_real(lag) * per_lag;
        real cost = here + prior * square(slope - preferred);
        if (earlier) {
            GF_UNROLL for (int n = 0; n < COUNT; ++n) {
                const real z = square((slope - their_slope[n]) * strict[n]);
                cost += their_say[n] * z / (1.0f + z);
            }
        }
        const mask better = cost < lowest;
        lowest = select(better, cost, lowest);
        best = select(better, real(to_real(lag)), best);
        at_best = select(better, here, at_best);
        tilt = select(better, 0.5f * (after - before), tilt);
        curvature = select(better, before + after - 2.0f * here, curvature);
        before = here, here = after;
    }
    curvature = max(curvature, real(1e-3f));
    const real fraction = clamp(-tilt / curvature, -0.6f, 0.6f);
    at.store(picks, (best + fraction) * per_lag);
    at.store(at.component(picks, 1), clamp(at_best + fraction * (tilt + 0.5f * curvature * fraction), 0.0f, 1.0f));
    at.store(at.component(picks, 2), energy);
}

// A bilateral filter along time. It averages the slopes of well-matched, strong events, but not across a change of the
// shift by more than `jump` samples, as at an unconformity; `doubt` times the misfit widens that.
GF_KERNEL void smooth_picks(const Site& at, const float* picks, const int* pairs, float sigma, int radius, float jump,
                            float doubt, float* out) {
    const real own = at.load(picks);
    const real strictness = to_real(pairs[3 * (offset)at.j + 2]) / (jump + doubt * at.load(at.component(picks, 1)));
    real total = 0.0f, weights = 0.0f;
    for (int step = -radius; step <= radius; ++step) {
        const real slope = at.load(picks, 0, 0, step), z = square((slope - own) * strictness);
        const real match = square(1.0f - at.load(at.component(picks, 1), 0, 0, step)) + 1e-6f;
        const real strength = sqrt(at.load(at.component(picks, 2), 0, 0, step) + 1e-20f);
        const real weight = exp(-0.5f * square(to_real(step) / sigma)) * match * strength / (1.0f + z * z);
        total += weight * slope, weights += weight;
    }
    at.store(out, total / weights);
}

}  // namespace gf
