// The parts of the data by reach along the layers and by frequency. See gpufilt/filters/denoising/scales.py and cells.py.
#pragma once
#include "coarse.cuh"
#include "functions.cuh"
#include "steering.cuh"

namespace gf {

// `rise` is how much later each sample's layer lies `reach` traces on. `longer` gets that for twice the reach.
// For a reach of 1, `rise` is the slopes of all axes.
GF_KERNEL void average_at_reach(const Site& at, const float* u, const float* rise, const bool* live, float* out,
                                float* longer, float* lean, float* back, int reach, int axis, int axes) {
    const Link link(axis, axes);
    const int di = reach * link.di, dj = reach * link.dj;
    if (reach == 1) rise = at.component(rise, axis);
    const real time = to_real(at.time()), own = at.load(u), ahead = at.load(rise);
    real weight = 2.0f, change[2] = {0.0f, 0.0f};
    GF_UNROLL for (int side = -1; side <= 1; side += 2) {
        if (!at.inside(side * di, side * dj)) continue;
        const real shift = side > 0 ? ahead : -at.trace(rise, -di, -dj).linear(time - at.load(rise, -di, -dj));
        // A ramp at the ends of the record, so that rounding cannot flip a sample.
        real share = clamp(min(time + shift + 1.0f, (float)at.nk - time - shift), 0.0f, 1.0f);
        if (live) share = select(at.load(live, side * di, side * dj), share, real(0.0f));
        change[side > 0] = share * (Shift(shift).read<1>(at.trace(u, side * di, side * dj), at.k) - own);
        weight += share;
    }
    const real scale = 1.0f / weight;
    at.store(out, own + (change[0] + change[1]) * scale);
    if (lean) at.store(lean, (change[1] - change[0]) * scale), at.store(back, change[0] * scale);
    if (longer) at.store(longer, ahead + at.trace(rise, di, dj).linear(time + ahead));
}

constexpr int BANDS = 5, BAND_RADIUS = 16;
constexpr int SAMPLES = 4;  // in a cell, along time

// The bands of `trace` less `less`, which may be null. `taps` has, for each distance from the centre, the weight in each
// band but the last, which is what they leave.
GF_INLINE void split_in_bands(const float* trace, const float* less, int nk, int k, const float* taps, real (&bands)[BANDS]) {
    constexpr int COUNT = 2 * BAND_RADIUS + 1;
#if defined(GF_HOST) && !defined(GF_SCALAR)
    const Run<COUNT + LANES> whole(trace, nk, k - BAND_RADIUS), taken(less ? less : trace, nk, k - BAND_RADIUS);
    float differences[COUNT + 2 * LANES];  // taken once, and not for each tap
    for (int t = 0; less && t < COUNT + LANES - 1; t += LANES) write(differences + t, whole[t] - taken[t]);
    const auto sample = [p = less ? differences : whole.samples](int t) { return read(p + t); };
#else
    const Run<COUNT> whole(trace, nk, k - BAND_RADIUS), taken(less, nk, k - BAND_RADIUS);
    const auto sample = [&](int t) { return less ? whole[t] - taken[t] : whole[t]; };
#endif
    const real centre = sample(BAND_RADIUS);
    GF_UNROLL for (int b = 0; b < BANDS - 1; ++b) bands[b] = taps[b] * centre;
    GF_ROLLED for (int t = 1; t <= BAND_RADIUS; ++t) {
        const real pair = sample(BAND_RADIUS - t) + sample(BAND_RADIUS + t);
        GF_UNROLL for (int b = 0; b < BANDS - 1; ++b) bands[b] += taps[t * (BANDS - 1) + b] * pair;
    }
    bands[BANDS - 1] = centre;
    GF_UNROLL for (int b = 0; b < BANDS - 1; ++b) bands[BANDS - 1] -= bands[b];
}

// The grid is coarse across traces and fine along time; `part` has ni x nj traces, and `out` `count` rows for each cell.
// They are the means of: for a count of 5, the squares of the bands; for 3, those of the part, of `base` and of their
// sum; for 4, the squares of the part, the live samples, and the slopes in `base` of the first and the last axis.
GF_KERNEL void part_energies(const Site& at, const float* part, const float* less, const float* base, const bool* live,
                             const float* taps, float* out, int ni, int nj, int planes, int count) {
    const int left = at.nk - at.k;
    real sums[BANDS];
    GF_UNROLL for (int c = 0; c < BANDS; ++c) sums[c] = 0.0f;
    GF_ROLLED for (int n = 0; n < 2 * planes; ++n) {
        const offset row = ((offset)min(planes * at.i + n / 2, ni - 1) * nj + min(2 * at.j + n % 2, nj - 1)) * at.nk;
        real values[BANDS] = {0.0f, 0.0f, 0.0f, 0.0f, 0.0f};
        if (count == BANDS) {
            split_in_bands(part + row, less ? less + row : nullptr, at.nk, at.k, taps, values);
        } else {
            const real second = read(base + row + at.k, left);
            values[0] = read(part + row + at.k, left) - (less ? read(less + row + at.k, left) : real(0.0f));
            if (count == 3) values[1] = second, values[2] = values[0] + second;
            else values[1] = 1.0f, sums[2] += second, sums[3] += read(base + (planes - 1) * (offset)ni * nj * at.nk + row + at.k, left);
        }
        const mask known = live ? read(live + row + at.k, left) : mask(true);
        GF_UNROLL for (int c = 0; c < BANDS; ++c) sums[c] += select(known, square(values[c]), real(0.0f));
    }
    float* target = out + ((offset)at.i * at.nj + at.j) * count * at.nk + at.k;
    GF_UNROLL for (int c = 0; c < BANDS; ++c)
        if (c < count) write(target + c * at.nk, sums[c] * (0.5f / planes), left);
}

// The grid is (cells across traces, `rows` of each, cells along time), with `length` samples in a row. The tent-weighted
// means go to the channels from `first` on of the `channels` in `out`.
GF_KERNEL void cell_means(const Site& at, const float* rows, float* out, int length, int first, int channels) {
    const float* row = rows + ((offset)at.i * at.nj + at.j) * length;
    CellSum<SAMPLES> sum;
    GF_ROLLED for (int n = 0; n < SAMPLES; ++n) {
        const int k = fine_site<SAMPLES>(at, n, length).k;
        const real rising = to_real(2 * ((lane_numbers() + k) & (SAMPLES - 1)) + 1);
        const Run<SAMPLES + 1> near(row, length, k < SAMPLES * at.nk ? k - SAMPLES / 2 : 0);
        sum.add(n, rising * near[0] + (2.0f * SAMPLES - rising) * near[SAMPLES]);
    }
    write(out + ((offset)at.i * channels + first + at.j) * at.nk + at.k, sum.total() * (0.5f / (SAMPLES * SAMPLES)), at.nk - at.k);
}

// The grid is the cells. `out` gets two fields from the `basics`: the amplitude times the live share, and that share.
GF_KERNEL void cell_amplitudes(const Site& at, const float* basics, float* out) {
    basics += 4 * (at.index() - at.k) + at.k;
    const real known = read(basics + at.nk, at.nk - at.k);
    at.store(out, sqrt(read(basics, at.nk - at.k) * known));
    at.store(at.component(out, 1), known);
}

// The grid is the cells. `basics` has the four channels of `part_energies`, and `means` two fields: the amplitude and the
// live share in a wide window. The first `energies` of the `channels` of `features` become logarithms, the one numbered
// `whole` that of the data. The slopes and the missing share follow.
GF_KERNEL void finish_features(const Site& at, const float* basics, const float* means, float* features, int channels,
                               int energies, int whole) {
    const int left = at.nk - at.k;
    basics += 4 * (at.index() - at.k) + at.k, features += channels * (at.index() - at.k) + at.k;
    const real known = read(basics + at.nk, left), weight = min(8.0f * known, real(1.0f));
    const real unit = square(at.load(means) / max(at.load(at.component(means, 1)), real(1e-3f))) * known;
    const real scale = 1.0f / (unit + 1e-30f);
    for (int c = 0; c < energies; ++c) {
        const real energy = read(c == whole ? basics : features + c * at.nk, left);
        write(features + c * at.nk, (0.35f * log(clamp(energy * scale, 1e-6f, 1e3f)) + 1.8f) * weight, left);
    }
    for (int c = energies; c < channels - 1; ++c)
        write(features + c * at.nk, clamp(read(basics + (2 + c - energies) * at.nk, left), -3.0f, 3.0f), left);
    write(features + (channels - 1) * at.nk, 1.0f - known, left);
}

// The grid is (cells across traces, channels, cells along time). `limits` has, for each channel, what is added to the
// network's output, and the weights of its hyperbolic tangent and of 1, and the most that their sum may be.
GF_KERNEL void finish_shares(const Site& at, float* shares, const float* limits) {
    limits += 4 * at.j;
    const real tangent = 1.0f - 2.0f / (1.0f + exp(2.0f * (at.load(shares) + limits[0])));
    at.store(shares, min(limits[1] * tangent + limits[2], real(limits[3])));
}

// The grid is fine. The part has `count` of the `channels` of `shares`, from `first` on: one for each band, or one for all.
// The part whose channels come first starts the `total`.
GF_KERNEL void add_shares(const Site& at, const float* part, const float* less, const float* shares, const float* taps,
                          float* total, int planes, int first, int count, int channels) {
    real values[BANDS] = {0.0f, 0.0f, 0.0f, 0.0f, 0.0f}, sum = first ? at.load(total) : real(0.0f);
    if (count == BANDS) split_in_bands(at.row(part, 0, 0), less ? at.row(less, 0, 0) : nullptr, at.nk, at.k, taps, values);
    else values[0] = at.load(part) - (less ? at.load(less) : real(0.0f));
    const int nj = (at.nj + 1) / 2, nk = (at.nk + SAMPLES - 1) / SAMPLES;
    const Between across(at.i, planes, 0, planes == 2 ? (at.ni + 1) / 2 : at.ni), within(at.j, 2, 0, nj);
    const integer above = (at.time() + SAMPLES / 2) >> 2;
    const real later = (to_real(at.time() - SAMPLES * above) + 0.5f) * (1.0f / SAMPLES) + 0.5f;
    GF_UNROLL for (int c = 0; c < BANDS; ++c) {
        if (c >= count) break;
        const auto across_traces = [&](int cell, int left) {
            real mean = 0.0f;
            GF_UNROLL for (int n = 0; n < 4; ++n) {
                const float weight = (n / 2 ? across.share : 1.0f - across.share) * (n % 2 ? within.share : 1.0f - within.share);
                mean += weight * read(shares + (((offset)across.cells[n / 2] * nj + within.cells[n % 2]) * channels + first + c) * nk + cell, left);
            }
            return mean;
        };
        const real near = pick_cells(max(above - 1, integer(0)), at.k / SAMPLES - 1, nk, across_traces);
        sum += values[c] * (near + later * (pick_cells(above, at.k / SAMPLES - 1, nk, across_traces) - near));
    }
    at.store(total, sum);
}

}  // namespace gf
