// Comparing and averaging traces along their layers. gpufilt/filters/structure/steering.py has the formulas.
//
// A link joins a trace to the next one along a lateral axis. Fields on links (slopes, openness) have the shape
// (axes, *grid) and are stored at the first trace of the pair. `axes` is 1 for a section and 2 for a volume.
#pragma once
#include "cells.cuh"

namespace gf {

struct Link {
    int di, dj;
    GF_INLINE Link(int axis, int axes) : di(axis + 1 < axes), dj(axis + 1 == axes) {}
};

// `Trace::taps`, kept out of the way where it is rarely needed.
template <int COUNT>
#if defined(GF_HOST) && !defined(__AVX512F__)
static __attribute__((noinline))
#else
GF_INLINE
#endif
void taps_apart(Trace trace, integer first, real (&values)[COUNT]) { trace.taps(first, values); }

// Reads a trace `shift` samples later or earlier, through the Lagrange polynomial of the six nearest samples.
struct Shift {
    // Without AVX-512, a CPU reads much faster if all lanes start at the same sample. They can if their whole shifts
    // are `least` or one more, as they nearly always are: the weights of the latter then move on to a seventh tap.
    static constexpr bool SHARED = LANES > 1 && LANES < 16;
    integer whole;
    real w[6 + SHARED];
    int least;
    bool together;

    Shift() = default;
    GF_INLINE explicit Shift(real shift) { set(shift); }

    GF_INLINE void set(real shift) {
        const real below = floor(shift), f = shift - below;
        const real outer = (f + 2.0f) * (f - 3.0f), middle = (f + 1.0f) * (f - 2.0f), inner = f * (f - 1.0f);
        const real a = middle * inner * (1.0f / 120), b = outer * inner * (1.0f / 24), c = outer * middle * (1.0f / 12);
        const real own[6] = {a * (3.0f - f), b * (f - 2.0f), c * (1.0f - f), c * f, b * (-1.0f - f), a * (f + 2.0f)};
        whole = truncate(below);
        GF_UNROLL for (int t = 0; t < 6; ++t) w[t] = own[t];
#if defined(GF_HOST) && !defined(GF_SCALAR)
        if constexpr (SHARED) {
            least = min(whole.v[0], whole.v[LANES - 1]);
            const integer more = whole - least;
            together = !any((more & ~1) != 0);
            const mask later = more > 0 && mask(together);
            GF_UNROLL for (int t = 0; t < 6 + SHARED; ++t)
                w[t] = select(later, t > 0 ? own[t - 1] : real(0.0f), t < 6 ? own[t] : real(0.0f));
        }
#endif
    }

    // values[n] = trace(k + n + SIGN * shift). The two signs share their weights, in opposite order.
    template <int SIGN, int COUNT>
    GF_INLINE void read(const Trace& trace, int k, real (&values)[COUNT]) const {
        if (SHARED && together) {
            combine<SIGN, 6 + SHARED>(Run<COUNT + 6>(trace.samples, trace.length, SIGN > 0 ? k + least - 2 : k - least - 4), values);
        } else {
            real v[COUNT + 5];
            taps_apart(trace, lane_numbers() + k + (SIGN > 0 ? whole - 2 : -whole - 3), v);
            combine<SIGN, 6>(v, values);
        }
    }

    template <int SIGN>
    GF_INLINE real read(const Trace& trace, int k) const {
        real value[1];
        read<SIGN>(trace, k, value);
        return value[0];
    }

    template <int SIGN, int TAPS, class Samples, int COUNT>
    GF_INLINE void combine(const Samples& v, real (&values)[COUNT]) const {
        real sums[COUNT][2];  // two chains of additions overlap
        GF_UNROLL for (int m = 0; m < COUNT + TAPS - 1; ++m) {
            const real sample = v[m];
            GF_UNROLL for (int n = 0; n < COUNT; ++n) {
                const int t = m - n, chain = COUNT == 1 ? t & 1 : 0;
                if (t < 0 || t >= TAPS) continue;
                const real weight = w[SIGN > 0 ? t : TAPS - 1 - t];
                sums[n][chain] = t == chain ? weight * sample : sums[n][chain] + weight * sample;
            }
        }
        GF_UNROLL for (int n = 0; n < COUNT; ++n) values[n] = COUNT == 1 ? sums[n][0] + sums[n][1] : sums[n][0];
    }
};

// Whether a layer, followed for `shift` samples, is still within a quarter of a sample of the record.
GF_INLINE mask recorded(const Site& at, real shift) {
    const real time = to_real(at.time()) + shift;
    return (time >= -0.25f) && (time <= at.nk - 0.75f);
}

constexpr int FARTHEST = 4;  // samples: half the steepest slope

// Whether both ends of a link are within the record, when each is moved by `half` its slope.
GF_INLINE mask both_recorded(const Site& at, real half) {
    if (LANES > 1 && at.k >= FARTHEST && at.k + LANES + FARTHEST <= at.nk) return true;
    const real time = to_real(at.time());
    return (time - abs(half) >= -0.25f) && (time + abs(half) <= at.nk - 0.75f);
}

// The difference along the layer from the trace `own` to the `next`. `shift` is that of `half` the slope.
GF_INLINE real difference_on_link(const Site& at, const Trace& own, const Trace& next, const Shift& shift, real half) {
    return select(both_recorded(at, half), shift.read<1>(next, at.k) - shift.read<-1>(own, at.k), real(0.0f));
}

GF_INLINE real after_step(real u, real older, real inflow, float step, float momentum) {
    return momentum * (u + step * inflow) + (1.0f - momentum) * older;
}

GF_KERNEL void link_difference(const Site& at, const float* u, const float* slopes, float* out, int axes) {
    for (int axis = 0; axis < axes; ++axis) {
        const Link link(axis, axes);
        real difference = 0.0f;
        if (at.inside(link.di, link.dj)) {
            const real half = 0.5f * at.load(at.component(slopes, axis));
            difference = difference_on_link(at, at.trace(u), at.trace(u, link.di, link.dj), Shift(half), half);
        }
        at.store(at.component(out, axis), difference);
    }
}

// The grid is one of cells, and `u` has traces of `length`. Null `slopes` are flat. `terms` gets the sums over each cell
// of the numerator and the denominator of the new slope, for each axis in turn.
template <int CELL>
GF_KERNEL void slope_terms(const Site& cell, const float* u, const float* slopes, const float* openness, float* terms,
                           int length, int axes) {
    for (int axis = 0; axis < axes; ++axis) {
        const Link link(axis, axes);
        const Site first = fine_site<CELL>(cell, 0, length);
        const Trace own = first.trace(u), next = first.trace(u, link.di, link.dj);
        CellSum<CELL> numerator, denominator;
        GF_ROLLED for (int n = 0; n < CELL; ++n) {
            const Site at = fine_site<CELL>(cell, n, length);
            real above = 0.0f, below = 0.0f;
            if (at.k < length && at.inside(link.di, link.dj)) {
                real a[5], b[5], p = 0.0f;
                if (slopes) {
                    p = at.load(at.component(slopes, axis));
                    const Shift shift(0.5f * p);
                    shift.read<1>(next, at.k - 2, a);
                    shift.read<-1>(own, at.k - 2, b);
                } else {
                    const Run<5> after(next.samples, length, at.k - 2), before(own.samples, length, at.k - 2);
                    GF_UNROLL for (int t = 0; t < 5; ++t) a[t] = after[t], b[t] = before[t];
                }
                const real rate_a = (a[3] - a[1]) * (1.0f / 3) - (a[4] - a[0]) * (1.0f / 24);
                const real rate_b = (b[3] - b[1]) * (1.0f / 3) - (b[4] - b[0]) * (1.0f / 24);
                const real open = openness ? at.load(at.component(openness, axis)) : real(1.0f);
                const real weight = select(both_recorded(at, 0.5f * p), open, real(0.0f));
                below = weight * (square(rate_a + rate_b) + 0.5f * square(rate_a - rate_b));
                above = below * p - weight * (rate_a + rate_b) * (a[2] - b[2]);
            }
            numerator.add(n, above), denominator.add(n, below);
        }
        cell.store(cell.component(terms, 2 * axis), numerator.total());
        cell.store(cell.component(terms, 2 * axis + 1), denominator.total());
    }
}

template <int CELL>
GF_KERNEL void slope_ratio(const Site& at, const float* terms, float* slopes, float steepest, int axes) {
    for (int axis = 0; axis < axes; ++axis) {
        const real above = between_cells<CELL>(at, terms, 2 * axis), below = between_cells<CELL>(at, terms, 2 * axis + 1);
        at.store(at.component(slopes, axis), clamp(above / (max(below, real(0.0f)) + 1e-30f), -steepest, steepest));
    }
}

// The mean, the number and the extremes of the values that a sample's neighbours have on its layer.
struct Neighbours {
    real sum = 0.0f, count = 0.0f, low = HUGE_REAL, high = -HUGE_REAL;

    GF_INLINE Neighbours(const Site& at, const float* u, const float* slopes, const bool* live, int lag, int axes) {
        for (int n = 0; n < 2 * axes; ++n) {
            const Link link(n / 2, axes);
            const int back = n % 2, reach = back ? -lag : lag, di = reach * link.di, dj = reach * link.dj;
            if (!at.inside(di, dj)) continue;
            real shift = 0.0f;
            for (int m = min(reach, 0); m < max(reach, 0); ++m) shift += at.load(at.component(slopes, n / 2), m * link.di, m * link.dj);
            if (back) shift = -shift;
            const real value = Shift(shift).read<1>(at.trace(u, di, dj), at.k);
            mask known = recorded(at, shift);
            if (live) known = known && at.load(live, di, dj);
            sum += select(known, value, real(0.0f));
            count += select(known, real(1.0f), real(0.0f));
            low = select(known, min(low, value), low);
            high = select(known, max(high, value), high);
        }
    }

    GF_INLINE real mean() const { return sum / max(count, real(1.0f)); }
    // How far `value` lies outside the neighbours' range.
    GF_INLINE real distance(real value) const {
        return select(count > 0.0f, max(max(value - high, low - value), real(0.0f)), real(0.0f));
    }
};

}  // namespace gf
