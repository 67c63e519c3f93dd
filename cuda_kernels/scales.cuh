// The parts of the data by reach along the layers and by frequency. See gpufilt/filters/denoising/scales.py and cells.py.
#pragma once
#include "coarse.cuh"
#include "steering.cuh"

namespace gf {

// `rise` is how much later each sample's layer lies `reach` traces on. `longer` gets that for twice the reach.
GF_KERNEL void average_at_reach(const Site& at, const float* u, const float* rise, const bool* live, float* out,
                                float* longer, float* lean, float* back, int reach, int axis, int axes) {
    const Link link(axis, axes);
    const int di = reach * link.di, dj = reach * link.dj;
    const real time = to_real(at.time()), own = at.load(u), ahead = at.load(rise);
    real weight = 2.0f, change[2] = {0.0f, 0.0f};
    GF_UNROLL for (int side = -1; side <= 1; side += 2) {
        if (!at.inside(side * di, side * dj)) continue;
        const real shift = side > 0 ? ahead : -at.trace(rise, -di, -dj).linear(time - at.load(rise, -di, -dj));
        // A ramp at the ends of the record, so that rounding cannot flip a sample.
        real share = clamp(min(time + shift + 1.0f, (float)at.nk - time - shift), 0.0f, 1.0f);
        if (live) share = select(at.load(live, side * di, side * dj), share, real(0.0f));
        change[side > 0] = share * (Shift(shift).read<1>(at.trace(u, side * di, side * dj), at.time()) - own);
        weight += share;
    }
    at.store(out, own + (change[0] + change[1]) / weight);
    if (lean) at.store(lean, (change[1] - change[0]) / weight), at.store(back, change[0] / weight);
    if (longer) at.store(longer, ahead + at.trace(rise, di, dj).linear(time + ahead));
}

constexpr int BANDS = 5, BAND_RADIUS = 16;

// `taps` has, for each distance from the centre, the weight in each band but the last, which is what they leave.
GF_INLINE void split_in_bands(const float* trace, int nk, int k, const float* taps, real (&bands)[BANDS]) {
    const real centre = read_mirrored(trace, nk, k);
    GF_UNROLL for (int b = 0; b < BANDS - 1; ++b) bands[b] = taps[b] * centre;
    for (int t = 1; t <= BAND_RADIUS; ++t) {
        const real pair = read_mirrored(trace, nk, k - t) + read_mirrored(trace, nk, k + t);
        GF_UNROLL for (int b = 0; b < BANDS - 1; ++b) bands[b] += taps[t * (BANDS - 1) + b] * pair;
    }
    bands[BANDS - 1] = centre;
    GF_UNROLL for (int b = 0; b < BANDS - 1; ++b) bands[BANDS - 1] -= bands[b];
}

// The grid is coarse across traces and fine along time; `part` has ni x nj traces, and `out` COUNT rows for each cell.
// These are the mean squares of its bands; or, for a COUNT of 3, those of the part, of `base` and of their sum.
template <int COUNT>
GF_KERNEL void part_energies(const Site& at, const float* part, const float* base, const bool* live, const float* taps,
                             float* out, int ni, int nj, int planes) {
    real sums[COUNT];
    GF_UNROLL for (int c = 0; c < COUNT; ++c) sums[c] = 0.0f;
    for (int n = 0; n < 2 * planes; ++n) {
        const offset row = ((offset)min(planes * at.i + n / 2, ni - 1) * nj + min(2 * at.j + n % 2, nj - 1)) * at.nk;
        real values[BANDS];
        if (COUNT == BANDS) {
            split_in_bands(part + row, at.nk, at.k, taps, values);
        } else {
            values[0] = read(part + row + at.k, at.nk - at.k), values[1] = read(base + row + at.k, at.nk - at.k);
            values[2] = values[0] + values[1];
        }
        const mask known = live ? read(live + row + at.k, at.nk - at.k) : mask(true);
        GF_UNROLL for (int c = 0; c < COUNT; ++c) sums[c] += select(known, square(values[c]), real(0.0f));
    }
    float* target = out + ((offset)at.i * at.nj + at.j) * COUNT * at.nk + at.k;
    GF_UNROLL for (int c = 0; c < COUNT; ++c) write(target + c * at.nk, sums[c] * (0.5f / planes), at.nk - at.k);
}

// The grid is fine. `shares` has COUNT rows for each cell across traces: one for each band, or one for the whole part.
template <int COUNT>
GF_KERNEL void add_shares(const Site& at, const float* part, const float* shares, const float* taps, float* total,
                          int planes) {
    real values[BANDS], sum = at.load(total);
    if (COUNT == BANDS) split_in_bands(at.row(part, 0, 0), at.nk, at.k, taps, values);
    else values[0] = at.load(part);
    const int nj = (at.nj + 1) / 2;
    const Between across(at.i, planes, 0, (at.ni + planes - 1) / planes), within(at.j, 2, 0, nj);
    GF_UNROLL for (int n = 0; n < 4; ++n) {
        const float weight = (n / 2 ? across.share : 1.0f - across.share) * (n % 2 ? within.share : 1.0f - within.share);
        const float* rows = shares + ((offset)across.cells[n / 2] * nj + within.cells[n % 2]) * COUNT * at.nk + at.k;
        real term = 0.0f;
        GF_UNROLL for (int c = 0; c < COUNT; ++c) term += read(rows + c * at.nk, at.nk - at.k) * values[c];
        sum += weight * term;
    }
    at.store(total, sum);
}

}  // namespace gf
