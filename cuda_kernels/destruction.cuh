// Plane-wave destruction (Fomel 2002), and the choice of the most coherent window.
#pragma once
#include "site.cuh"

namespace gf {

// A function of the slope, with its derivative.
struct Sloped {
    real value, rate;

    GF_INLINE Sloped operator*(const Sloped& b) const { return {value * b.value, rate * b.value + value * b.rate}; }
};

// Between each trace and the next along (di, dj), r is the residual of the five-tap filter at the slope p, and r' its
// derivative. Stores r'² and -r r', or r² with `misfit`. Both are 0 where the filter would leave the data: at the last
// trace, within `margin` of either end, and where `missing`, which may be null, is not 0.
GF_KERNEL void destroy_plane_waves(const Site& at, const float* u, const float* missing, const float* slope,
                                   float* products, float* energy, int di, int dj, int margin, bool misfit) {
    const real p = at.load(slope);
    Sloped up[5], down[5];  // n + p and n - p
    GF_UNROLL for (int n = 1; n < 5; ++n) up[n] = {(float)n + p, 1.0f}, down[n] = {(float)n - p, -1.0f};
    const Sloped outer_up = up[3] * up[4], outer_down = down[3] * down[4];
    const Sloped inner_up = up[2] * outer_up, inner_down = down[2] * outer_down;
    const Sloped taps[5] = {down[1] * inner_down, up[4] * inner_down, outer_up * outer_down, down[4] * inner_up, up[1] * inner_up};
    const float scales[5] = {1.0f / 1680, 1.0f / 420, 1.0f / 280, 1.0f / 420, 1.0f / 1680};

    real here[5], next[5], r = 0.0f, rate = 0.0f;
    at.trace(u).taps(at.time() - 2, here);
    at.trace(u, di, dj).taps(at.time() - 2, next);
    GF_UNROLL for (int n = 0; n < 5; ++n) {
        const real difference = scales[n] * (next[n] - here[4 - n]);
        r += taps[n].value * difference, rate += taps[n].rate * difference;
    }
    mask usable = mask(at.inside(di, dj)) && at.time() >= margin && at.time() < at.nk - margin;
    if (missing) usable = usable && at.load(missing) + at.load(missing, di, dj) < 0.5f;
    at.store(products, select(usable, misfit ? r * r : -r * rate, real(0.0f)));
    // The second term bounds the step where the traces differ, but nothing changes with time.
    at.store(energy, select(usable, rate * rate + 1e-4f * r * r, real(0.0f)));
}

// Slopes between traces, onto the traces.
GF_KERNEL void centre_on_traces(const Site& at, const float* between, float* out, int di, int dj) {
    at.store(out, 0.5f * (at.load(between) + at.load(between, -di, -dj)));
}

// Takes the slopes of the window with the least misfit, of those `shift` traces away along each lateral axis.
// The centred window stays unless another has under half its misfit.
template <int RANK>
GF_KERNEL void choose_coherent_window(const Site& at, const float* slopes, const float* misfit, float* out, int shift_i,
                                      int shift_j) {
    real least = 0.5f * at.load(misfit), best[RANK - 1];
    GF_UNROLL for (int a = 0; a < RANK - 1; ++a) best[a] = at.load(at.component(slopes, a));
    for (int i = 2 - RANK; i <= RANK - 2; ++i)
        for (int j = -1; j <= 1; ++j) {
            if (!at.inside(i * shift_i, j * shift_j)) continue;
            const real other = at.load(misfit, i * shift_i, j * shift_j);
            GF_UNROLL for (int a = 0; a < RANK - 1; ++a)
                best[a] = select(other < least, at.load(at.component(slopes, a), i * shift_i, j * shift_j), best[a]);
            least = min(least, other);
        }
    GF_UNROLL for (int a = 0; a < RANK - 1; ++a) at.store(at.component(out, a), best[a]);
}

}  // namespace gf
