// The search for faults in trial planes, after Hale (2013).
//
// The sums run over tables of taps, which are offsets in an array with a border of zeros round the grid. A tap is then
// one load and one multiply-add, with no test for an edge.
#pragma once
#include "functions.cuh"
#include "site.cuh"

namespace gf {

// How the samples `gap` traces to either side along the layers differ, and their energy, summed over the lateral axes.
// An axis counts where both neighbours are live; `weight` is the share of the axes that do.
template <int RANK>
GF_KERNEL void layer_mismatch(const Site& at, const float* u, const float* live, const float* slopes, int gap,
                              float* mismatch, float* energy, float* weight) {
    const real time = to_real(at.time());
    real different = 0.0f, total = 0.0f, count = 0.0f;
    GF_UNROLL for (int axis = 0; axis < RANK - 1; ++axis) {
        const int di = axis == RANK - 3 ? gap : 0, dj = gap - di;
        if (!at.inside(di, dj) || !at.inside(-di, -dj)) continue;
        const real slope = (float)gap * at.load(at.component(slopes, axis)), later = time + slope, earlier = time - slope;
        const real a = at.trace(u, di, dj).cubic(later), b = at.trace(u, -di, -dj).cubic(earlier);
        const real alive = at.trace(live, di, dj).linear(later) * at.trace(live, -di, -dj).linear(earlier) * at.load(live);
        const real valid = select(alive > 0.99f && abs(slope) <= min(time, (float)(at.nk - 1) - time) + 0.5f, 1.0f, 0.0f);
        different += valid * square(a - b), total += valid * (a * a + b * b), count += valid;
    }
    at.store(mismatch, different);
    at.store(energy, total);
    at.store(weight, count * (1.0f / (RANK - 1)));
}

// A site's place in an array with a border of `side` traces and `ends` samples, less the border's size.
GF_INLINE offset corner(const Site& at, int side, int ends) {
    return ((offset)at.i * (at.nj + 2 * side) + at.j) * (at.nk + 2 * ends) + at.k;
}

// Both arrays have the border; `middle` is the offset of the grid's first sample.
GF_KERNEL void along_strike(const Site& at, const float* ridge, int side, int ends, int middle, const int* taps,
                            const float* weights, int count, float* out) {
    const offset place = corner(at, side, ends);
    real sum = 0.0f;
    for (int t = 0; t < count; ++t) sum += weights[t] * read(ridge + place + taps[t], LANES);
    write(out + place + middle, sum, at.nk - at.k);
}

// Where a parabola through three values peaks, in steps from the middle one.
GF_INLINE real vertex(real before, real peak, real after) {
    return clamp(ratio_or_zero(0.5f * (after - before), 2.0f * peak - before - after), -0.5f, 0.5f);
}

enum { BEST, TILT, STRIKE, BEFORE, AFTER, LATEST, FIRST };  // the components of a scan's state

// Tries every dip at one strike. `taps` is (dips, HALF, 2): for each distance, the tap above and the tap below.
// A plane scores the mean of its two halves, less `doubt` times their difference, so a fault does not outgrow its tip.
template <int HALF>
GF_KERNEL void along_dip(const Site& at, const float* ridge, int side, int ends, const int* taps, const float* weights,
                         int dips, const float* doubt, int strike, float* state) {
    const float* origin = ridge + corner(at, side, ends);
    const real penalty = at.load(doubt);
    real best = -HUGE_REAL, tilt = 0.0f, before = 0.0f, after = 0.0f, latest = 0.0f;
    for (int d = 0; d < dips; ++d, taps += 2 * HALF) {
        real above = 0.0f, below = 0.0f;
        GF_UNROLL for (int t = 0; t < HALF; ++t) {
            above += weights[t] * read(origin + taps[2 * t], LANES);
            below += weights[t] * read(origin + taps[2 * t + 1], LANES);
        }
        const real score = above + below - penalty * abs(above - below);
        const mask better = score > best;
        after = select(tilt == (float)(d - 1), score, after);
        before = select(better, latest, before), tilt = select(better, real((float)d), tilt);
        best = max(best, score), latest = score;
    }
    tilt += select(tilt > 0.0f && tilt < (float)(dips - 1), vertex(before, best, after), real(0.0f));

    auto kept = [&](int c) { return strike ? at.load(at.component(state, c)) : best; };
    const mask better = best > kept(BEST) || mask(strike == 0);
    const real old = kept(STRIKE), previous = kept(LATEST);
    at.store(at.component(state, AFTER), select(old == (float)(strike - 1), best, kept(AFTER)));
    at.store(at.component(state, BEFORE), select(better, previous, kept(BEFORE)));
    at.store(at.component(state, TILT), select(better, tilt, kept(TILT)));
    at.store(at.component(state, STRIKE), select(better, real((float)strike), old));
    at.store(at.component(state, BEST), max(best, kept(BEST)));
    at.store(at.component(state, LATEST), best);
    if (strike == 0) at.store(at.component(state, FIRST), best);
}

// The normal of the best plane. Strikes go once round half a circle; dip d moves (d - middle) * step traces a sample.
template <int RANK>
GF_KERNEL void best_plane(const Site& at, const float* state, int strikes, float middle, float step, float* normal) {
    auto kept = [&](int c) { return at.load(at.component(state, c)); };
    const real lean = (kept(TILT) - middle) * step, scale = rsqrt(1.0f + lean * lean), strike = kept(STRIKE);
    at.store(at.component(normal, RANK - 1), -lean * scale);
    if (RANK == 2) return at.store(normal, scale);
    const real before = select(strike == 0.0f, kept(LATEST), kept(BEFORE));
    const real after = select(strike == (float)(strikes - 1), kept(FIRST), kept(AFTER));
    const real turn = (strike + vertex(before, kept(BEST), after)) / (float)strikes;
    at.store(normal, cospi(turn) * scale);
    at.store(at.component(normal, 1), sinpi(turn) * scale);
}

}  // namespace gf
