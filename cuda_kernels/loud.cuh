// Samples that drown those around them. gpufilt/engine/loud.py has the rules.
#pragma once
#include "site.cuh"

namespace gf {

// How many other values reach a level, and the number and sum of those below it. Zeros are missing, and do not count.
struct Tally {
    real level, alike, quiet = 0.0f, total = 0.0f;

    GF_INLINE explicit Tally(real level) : level(level), alike(select(level > 0.0f, real(0.0f), real(HUGE_REAL))) {}

    GF_INLINE void add(real other) {
        const mask known = other > 0.0f, below = known && other < level;
        quiet += select(below, real(1.0f), real(0.0f));
        alike += select(known && !below, real(1.0f), real(0.0f));
        total += select(below, other, real(0.0f));
    }
};

GF_INLINE mask is_spike(const Site& at, const float* u, float ratio) {
    Tally around(abs(at.load(u)) / ratio);
    for (int n = 1; n < 27 && any(around.alike < 2.0f); ++n) {
        const int dj = (n % 3 + 1) % 3 - 1, dk = n / 3 % 2 ? (n / 3 + 1) / 2 : -(n / 6);
        const integer time = at.time() + dk;
        if (at.inside(0, dj)) around.add(select(time >= 0 && time < at.nk, abs(at.load(u, 0, dj, dk)), real(0.0f)));
    }
    return around.alike < 2.0f && around.quiet >= 8.0f;
}

GF_INLINE mask in_loud_stretch(const Site& at, const float* u, real power, const float* others, const bool* live,
                               bool inlines, float ratio, int width) {
    const auto heard = [&](int di, int dj) {
        return live ? select(at.load(live, di, dj), at.load(others, di, dj), real(0.0f)) : at.load(others, di, dj);
    };
    Tally traces(power / ratio);
    // From the nearest trace outwards: in ordinary data the first few settle it.
    for (int n = 1; n <= 2 * width && any(traces.alike < to_real(width)); ++n) {
        const int di = inlines ? n : 0, dj = n - di;
        if (at.inside(di, dj)) traces.add(heard(di, dj));
        if (at.inside(-di, -dj)) traces.add(heard(-di, -dj));
    }
    const mask lone = traces.alike < to_real(width) && traces.quiet > to_real(width);
    if (!u || !any(lone)) return lone;
    const auto pair = [&](int dk) { return max(square(at.load(u, 0, 0, dk)), square(at.load(u, 0, 0, 2 * dk))); };
    const real peak = max(square(at.load(u)), min(pair(-1), pair(1)));
    return lone && peak * traces.quiet > 9.0f * traces.total;
}

// The grid has a site for each 16 samples of the traces of `u`, which have `length`. The kernel is `scalar`.
GF_KERNEL void cell_power(const Site& at, const float* u, float* cells, int length) {
    const float* trace = u + ((offset)at.i * at.nj + at.j) * length;
    const int first = 16 * at.k;
    real sum = 0.0f;
    if (first + 16 <= length) {
        GF_UNROLL for (int n = 0; n < 16; ++n) sum += square(trace[first + n]);
    } else {
        for (int k = first; k < first + 16; ++k) sum += square(trace[mirror(k, length)]);
    }
    at.store(cells, sum);
}

// Without `u`, whole stretches are marked, and no spikes.
GF_KERNEL void mark_loud(const Site& at, const float* u, const float* power, const float* others, const bool* live,
                         bool* loud, float spike, float narrow_ratio, float wide_ratio, int narrow, int wide, int axes) {
    const real own = live ? select(at.load(live), at.load(power), real(0.0f)) : at.load(power);
    mask found = u ? is_spike(at, u, spike) : own < 0.0f;
    for (int n = 0; n < 2 * axes; ++n)
        found = found || in_loud_stretch(at, u, own, others, live, n / 2 + 1 < axes, n % 2 ? wide_ratio : narrow_ratio,
                                         n % 2 ? wide : narrow);
    at.store(loud, found);
}

}  // namespace gf
