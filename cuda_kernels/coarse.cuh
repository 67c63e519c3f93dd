// Moving between a fine grid and a coarse one with tent weights, in two passes: across traces, and along time.
//
// On each axis, coarse cell c covers the `factor` fine samples from c * factor - phase. Both grids reflect.
#pragma once
#include "site.cuh"

namespace gf {

// The fine samples under the tent of a cell.
struct Tent {
    int factor, phase;

    GF_INLINE int first(int cell) const { return cell * factor - phase - factor / 2; }
    GF_INLINE int count() const { return 2 * factor - factor % 2; }
    // Whole numbers, which sum to `total`.
    GF_INLINE float weight(int n) const { return to_real(2 * min(n, count() - 1 - n) + 1 + factor % 2); }
    GF_INLINE float total() const { return 2.0f * factor * factor; }
};

// The two cells on either side of a fine sample, and the share of the second.
struct Between {
    int cells[2];
    float share;

    GF_INLINE Between(int x, int factor, int phase, int count) {
        const int doubled = 2 * (x + phase) + 1 + factor, above = doubled / (2 * factor);
        cells[0] = max(above - 1, 0), cells[1] = min(above, count - 1);
        share = (doubled - above * 2 * factor) / (2.0f * factor);
    }
};

// The grid is coarse across traces and fine along time. `u` and `times`, which may be null, have ni x nj traces.
GF_KERNEL void coarsen_across(const Site& at, const float* u, const float* times, float* out, int ni, int nj,
                              int factor_i, int factor_j, int phase_i, int phase_j) {
    const Tent across = {factor_i, phase_i}, within = {factor_j, phase_j};
    real sum = 0.0f;
    for (int a = 0; a < across.count(); ++a) {
        const offset plane = (offset)mirror(across.first(at.i) + a, ni) * nj;
        real row = 0.0f;
        const int first = within.first(at.j), last = first + within.count() - 1;
        const bool plain = LANES > 1 && first >= 0 && last < nj && at.nk - at.k >= LANES;
        if (plain) {  // the CPU spares itself the mirror, and takes the tent's two sides together
            const auto value = [&](offset x) { return times ? read(u + x) * read(times + x) : read(u + x); };
            offset near = (plane + first) * at.nk + at.k, far = (plane + last) * at.nk + at.k;
            real weight = within.weight(0);
            for (; near < far; near += at.nk, far -= at.nk, weight += 2.0f) row += weight * (value(near) + value(far));
            if (near == far) row += weight * value(near);
        }
        for (int b = 0; !plain && b < within.count(); ++b) {
            const offset x = (plane + mirror(within.first(at.j) + b, nj)) * at.nk + at.k;
            real value = read(u + x, at.nk - at.k);
            if (times) value *= read(times + x, at.nk - at.k);
            row += within.weight(b) * value;
        }
        sum += across.weight(a) * row;
    }
    at.store(out, sum / (across.total() * within.total()));
}

// The grid is coarse. The traces of `u` have `length` samples.
GF_KERNEL void coarsen_along(const Site& at, const float* u, float* out, int length, int factor, int phase) {
    const Tent tent = {factor, phase};
    const float* trace = u + ((offset)at.i * at.nj + at.j) * length;
    const integer first = min(at.time(), integer(at.nk - 1)) * factor + tent.first(0);
    real sum = 0.0f;
#if defined(GF_HOST) && !defined(GF_SCALAR)
    // Smoothing every sample and then picking one for each cell costs the CPU less than gathering.
    for (int k = first.v[0]; k <= first.v[LANES - 1]; k += LANES) {
        real smooth = 0.0f;
        for (int n = 0; n < tent.count(); ++n) smooth += tent.weight(n) * read_mirrored(trace, length, k + n);
        sum = select(first >= k, permute(smooth, smooth, (first - k) & (LANES - 1)), sum);
    }
#else
    for (int n = 0; n < tent.count(); ++n) sum += tent.weight(n) * read_mirrored(trace, length, first + n);
#endif
    at.store(out, sum / tent.total());
}

// The grid is coarse across traces and fine along time. The traces of `u` have `length` cells.
GF_KERNEL void refine_along(const Site& at, const float* u, float* out, int length, int factor, int phase) {
    const Trace trace = {u + ((offset)at.i * at.nj + at.j) * length, length};
    const real time = to_real(min(at.time(), integer(at.nk - 1)) + phase);
    at.store(out, trace.linear((time + 0.5f) / (float)factor - 0.5f));
}

// The grid is fine. `u` has ni x nj traces.
GF_KERNEL void refine_across(const Site& at, const float* u, float* out, int ni, int nj, int factor_i, int factor_j,
                             int phase_i, int phase_j) {
    const Between across(at.i, factor_i, phase_i, ni), within(at.j, factor_j, phase_j, nj);
    real rows[2];
    GF_UNROLL for (int a = 0; a < 2; ++a) {
        const float* plane = u + (offset)across.cells[a] * nj * at.nk + at.k;
        const real near = read(plane + (offset)within.cells[0] * at.nk, at.nk - at.k);
        rows[a] = near + within.share * (read(plane + (offset)within.cells[1] * at.nk, at.nk - at.k) - near);
    }
    at.store(out, rows[0] + across.share * (rows[1] - rows[0]));
}

}  // namespace gf
