// Comparing and averaging traces along their layers. gpufilt/filters/structure/steering.py has the formulas.
//
// A link joins a trace to the next one along a lateral axis. Fields on links (slopes, openness, flux) have the shape
// (axes, *grid) and are stored at the first trace of the pair. `axes` is 1 for a section and 2 for a volume.
#pragma once
#include "site.cuh"

namespace gf {

struct Link {
    int di, dj;
    GF_INLINE Link(int axis, int axes) : di(axis + 1 < axes), dj(axis + 1 == axes) {}
};

// Reads a trace `shift` samples later or earlier, through the Lagrange polynomial of the six nearest samples.
struct Shift {
    integer whole;
    real w[6];

    GF_INLINE explicit Shift(real shift) {
        const real below = floor(shift), f = shift - below;
        const real outer = (f + 2.0f) * (f - 3.0f), middle = (f + 1.0f) * (f - 2.0f), inner = f * (f - 1.0f);
        const real a = middle * inner * (1.0f / 120), b = outer * inner * (1.0f / 24), c = outer * middle * (1.0f / 12);
        whole = truncate(below);
        w[0] = a * (3.0f - f), w[1] = b * (f - 2.0f), w[2] = c * (1.0f - f);
        w[3] = c * f, w[4] = b * (-1.0f - f), w[5] = a * (f + 2.0f);
    }

    // values[n] = trace(time + n + SIGN * shift). The two signs share their weights, in opposite order.
    template <int SIGN, int COUNT>
    GF_INLINE void read(const Trace& trace, integer time, real (&values)[COUNT]) const {
        real v[COUNT + 5];
        trace.taps(SIGN > 0 ? time + whole - 2 : time - whole - 3, v);
        GF_UNROLL for (int n = 0; n < COUNT; ++n) {
            values[n] = 0.0f;
            GF_UNROLL for (int t = 0; t < 6; ++t) values[n] += w[SIGN > 0 ? t : 5 - t] * v[n + t];
        }
    }

    template <int SIGN>
    GF_INLINE real read(const Trace& trace, integer time) const {
        real value[1];
        read<SIGN>(trace, time, value);
        return value[0];
    }
};

// Whether a layer, followed for `shift` samples, is still within a quarter of a sample of the record.
GF_INLINE mask recorded(const Site& at, real shift) {
    const real time = to_real(at.time()) + shift;
    return (time >= -0.25f) && (time <= at.nk - 0.75f);
}

GF_KERNEL void link_difference(const Site& at, const float* u, const float* slopes, const float* openness, float* out,
                               int axes) {
    for (int axis = 0; axis < axes; ++axis) {
        const Link link(axis, axes);
        real difference = 0.0f;
        if (at.inside(link.di, link.dj)) {
            const real half = 0.5f * at.load(at.component(slopes, axis));
            const Shift shift(half);
            difference = shift.read<1>(at.trace(u, link.di, link.dj), at.time()) - shift.read<-1>(at.trace(u), at.time());
            if (openness) difference *= at.load(at.component(openness, axis));
            difference = select(recorded(at, half) && recorded(at, -half), difference, real(0.0f));
        }
        at.store(at.component(out, axis), difference);
    }
}

GF_KERNEL void link_step(const Site& at, const float* u, const float* older, const float* flux, const float* slopes,
                         float* out, float step, float momentum, int axes) {
    real inflow = 0.0f;
    for (int axis = 0; axis < axes; ++axis) {
        const Link link(axis, axes);
        const float *flow = at.component(flux, axis), *slope = at.component(slopes, axis);
        inflow += Shift(0.5f * at.load(slope)).read<1>(at.trace(flow), at.time());
        if (at.inside(-link.di, -link.dj))
            inflow -= Shift(0.5f * at.load(slope, -link.di, -link.dj)).read<-1>(at.trace(flow, -link.di, -link.dj), at.time());
    }
    at.store(out, momentum * (at.load(u) + step * inflow) + (1.0f - momentum) * at.load(older));
}

GF_KERNEL void slope_terms(const Site& at, const float* u, const float* slope, const float* openness, float* numerator,
                           float* denominator, int axis, int axes) {
    const Link link(axis, axes);
    real above = 0.0f, below = 0.0f;
    if (at.inside(link.di, link.dj)) {
        const real p = at.load(slope);
        const Shift shift(0.5f * p);
        real a[5], b[5];
        shift.read<1>(at.trace(u, link.di, link.dj), at.time() - 2, a);
        shift.read<-1>(at.trace(u), at.time() - 2, b);
        const real rate_a = (a[3] - a[1]) * (1.0f / 3) - (a[4] - a[0]) * (1.0f / 24);
        const real rate_b = (b[3] - b[1]) * (1.0f / 3) - (b[4] - b[0]) * (1.0f / 24);
        real weight = select(recorded(at, 0.5f * p) && recorded(at, -0.5f * p), real(1.0f), real(0.0f));
        if (openness) weight *= at.load(openness);
        below = weight * (square(rate_a + rate_b) + 0.5f * square(rate_a - rate_b));
        above = below * p - weight * (rate_a + rate_b) * (a[2] - b[2]);
    }
    at.store(numerator, above);
    at.store(denominator, below);
}

GF_KERNEL void slope_ratio(const Site& at, const float* numerator, const float* denominator, float* slope, float steepest) {
    at.store(slope, clamp(at.load(numerator) / (max(at.load(denominator), real(0.0f)) + 1e-30f), -steepest, steepest));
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
            const real value = Shift(shift).read<1>(at.trace(u, di, dj), at.time());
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
