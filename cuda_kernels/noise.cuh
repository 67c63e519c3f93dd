// What a sample's neighbours along its layer cannot predict: noise and spikes. See gpufilt/filters/structure/noise.py.
#pragma once
#include "functions.cuh"
#include "steering.cuh"

namespace gf {

// A misfit of 0 stands for no measurement, so an exact match counts as a rounding error.
GF_INLINE real misfit_of(const Site& at, const Neighbours& near, const float* u, const bool* live) {
    const real own = at.load(u), difference = own - near.mean();
    const real scaled = select(difference == 0.0f, 1e-7f * own, difference) * sqrt(near.count / (near.count + 1.0f));
    return live ? select(at.load(live), scaled, real(0.0f)) : scaled;
}

// The grid is (segments, their samples). `starts` has, for each, its block of a stack of (ni, nj, nk), and its i, j and k.
// `out` gets five fields: `u`, `mended`, the latter's misfits one and two traces away, and `variance`.
GF_KERNEL void measure_segments(const Site& place, const float* u, const float* mended, const float* slopes,
                                const bool* live, const float* variance, const int* starts, float* out, int ni, int nj,
                                int nk, int axes) {
    starts += 4 * place.j;
    const Site at = {starts[1], starts[2], starts[3] + place.k, ni, nj, nk};
    const offset block = starts[0] * at.size();
    mended += block, live = live ? live + block : nullptr;
    place.store(out, at.load(u + block));
    place.store(place.component(out, 1), at.load(mended));
    GF_ROLLED for (int lag = 1; lag <= 2; ++lag) {
        const Neighbours near(at, mended, slopes + axes * block, live, lag, axes);
        place.store(place.component(out, 1 + lag), misfit_of(at, near, mended, live));
    }
    place.store(place.component(out, 4), at.load(variance + block));
}

GF_KERNEL void layer_misfit(const Site& at, const float* u, const float* slopes, const bool* live, float* misfit,
                            float* leeway, float* outside, int axes) {
    const Neighbours near(at, u, slopes, live, 1, axes);
    at.store(misfit, misfit_of(at, near, u, live));
    const real spread = select(near.count > 1.0f, 2.0f * (near.high - near.low) / near.count, abs(near.mean()));
    at.store(leeway, 2.0f * spread + 0.6f * abs(near.mean()));
    const real value = live ? select(at.load(live), at.load(u), near.mean()) : at.load(u);
    at.store(outside, near.distance(value));
}

// The grid is one of cells, and the inputs have traces of `length`. `sums` gets four fields: the logarithms of the squared
// misfits that are not zero, their number, the leeway, and the number of samples.
template <int CELL>
GF_KERNEL void level_terms(const Site& cell, const float* misfit, const float* leeway, float* sums, int length) {
    CellSum<CELL> logarithm, counted, amplitude;
    GF_ROLLED for (int n = 0; n < CELL; ++n) {
        const Site at = fine_site<CELL>(cell, n, length);
        const real power = at.k < length ? square(at.load(misfit)) : real(0.0f);
        const mask known = power > 1e-24f;
        logarithm.add(n, select(known, log(max(power, real(1e-24f))), real(0.0f)));
        counted.add(n, select(known, real(1.0f), real(0.0f)));
        amplitude.add(n, at.k < length ? at.load(leeway) : real(0.0f));
    }
    cell.store(cell.component(sums, 0), logarithm.total());
    cell.store(cell.component(sums, 1), counted.total());
    cell.store(cell.component(sums, 2), amplitude.total());
    cell.store(cell.component(sums, 3), to_real(clamp(length - cell.time() * CELL, integer(1), integer(CELL))));
}

// `means` are the sums of `level_terms` in a window. `floors` gets the `share` of the leeway nearby, and `hushed` marks
// the misfits whose leeway is below that. Both may be null.
template <int CELL>
GF_KERNEL void noise_levels(const Site& at, const float* means, const float* misfit, const float* leeway, float* variance,
                            float* floors, bool* hushed, float share) {
    const real counted = between_cells<CELL>(at, means, 1);
    const real mean = between_cells<CELL>(at, means, 0) / max(counted, real(1e-4f));
    at.store(variance, select(counted > 1e-4f, 3.5621448f * exp(mean), real(1e-24f)));
    if (!hushed) return;
    const real least = share * between_cells<CELL>(at, means, 2) / max(between_cells<CELL>(at, means, 3), real(1e-4f));
    if (floors) at.store(floors, least);
    at.store(hushed, at.load(leeway) < least && at.load(misfit) != 0.0f);
}

// `outside` is that of `layer_misfit`, or null. It spares most samples a second look at their neighbours.
GF_KERNEL void mend_samples(const Site& at, const float* u, const float* slopes, const bool* live, const float* variance,
                            const float* leeway, const float* burst, const float* outside, float* out, float caution,
                            int axes) {
    const real value = at.load(u), deviation = sqrt(at.load(variance)), allowed = at.load(leeway);
    const real spike_limit = max(caution * max(4.5f * deviation, allowed), 6.0f * at.load(burst));
    const real burst_limit = max(2.0f * deviation, allowed);
    mask doubtful = outside ? at.load(outside) > 0.7f * spike_limit || at.load(burst) > 0.7f * burst_limit : mask(true);
    if (live) doubtful = doubtful || !at.load(live);
    if (!any(doubtful)) return at.store(out, value);
    const Neighbours near(at, u, slopes, live, 1, axes);
    const real spike = near.distance(value) / spike_limit;
    const real noisy_trace = select(near.count > 1.0f, at.load(burst) / burst_limit, real(0.0f));
    real share = clamp(4.0f * max(spike, noisy_trace) - 3.0f, 0.0f, 1.0f);
    if (live) share = select(at.load(live), share, real(1.0f));
    share = select(near.count > 0.0f, share, real(0.0f));
    at.store(out, (1.0f - share) * value + share * near.mean());
}

}  // namespace gf
