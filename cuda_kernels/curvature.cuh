// The second derivatives of the layers' depth, and their extremes over all directions.
#pragma once
#include "site.cuh"

namespace gf {

// `out` gets z_xx, or z_xx, z_xy and z_yy, and then a weight: 1 where they are known, and 0, as they are, elsewhere.
// `usable` is 1 at slopes that may be read and 0 at others. It and `live` are null if that is all of them.
template <int RANK>
GF_KERNEL void layer_hessian(const Site& at, const float* slopes, const float* usable, const bool* live, float* out) {
    const real zero = 0.0f, one = 1.0f;
    real weight = usable ? at.load(usable) : one;
    if (live) weight = select(at.load(live), weight, zero);

    // Differences are central between two neighbours, and one-sided beside an edge or a hole.
    real slope[RANK - 1], change[RANK - 1][RANK];
    GF_UNROLL for (int c = 0; c < RANK - 1; ++c) slope[c] = at.load(at.component(slopes, c));
    GF_UNROLL for (int a = 0; a < RANK; ++a) {
        real before, after;
        if (a == RANK - 1) {
            before = select(at.time() > 0, one, zero);
            after = select(at.time() < at.nk - 1, one, zero);
        } else {
            const int di = a != RANK - 2, dj = a == RANK - 2;
            before = at.inside(-di, -dj) ? one : zero;
            after = at.inside(di, dj) ? one : zero;
        }
        if (usable) {
            before = before * at.along<RANK>(usable, a, -1);
            after = after * at.along<RANK>(usable, a, 1);
        }
        if (a < RANK - 1) weight = weight * max(before, after);
        GF_UNROLL for (int c = 0; c < RANK - 1; ++c) {
            const float* p = at.component(slopes, c);
            const real sum = after * (at.along<RANK>(p, a, 1) - slope[c]) + before * (slope[c] - at.along<RANK>(p, a, -1));
            change[c][a] = sum / max(before + after, one);
        }
    }

    // A step along a layer is one trace sideways, and its slope down.
    int n = 0;
    GF_UNROLL for (int a = 0; a < RANK - 1; ++a) {
        GF_UNROLL for (int b = a; b < RANK - 1; ++b) {
            const real sum = change[a][b] + slope[b] * change[a][RANK - 1] + change[b][a] + slope[a] * change[b][RANK - 1];
            at.store(at.component(out, n++), 0.5f * weight * sum);
        }
    }
    at.store(at.component(out, n), weight);
}

// The eigenvalues of a smoothed `layer_hessian`, whose components are divided by its weight and scaled by xx, xy and yy.
template <int RANK>
GF_KERNEL void extreme_curvatures(
    const Site& at, const float* sums, float* positive, float* negative, float xx, float xy, float yy
) {
    const real zero = 0.0f, weight = at.load(at.component(sums, RANK == 3 ? 3 : 1));
    const real share = select(weight > 1e-3f, 1.0f / weight, zero);
    const real a = xx * share * at.load(sums);
    const real c = RANK == 3 ? xy * share * at.load(at.component(sums, 1)) : zero;
    const real b = RANK == 3 ? yy * share * at.load(at.component(sums, 2)) : zero;
    const real mean = 0.5f * (a + b), spread = RANK == 3 ? sqrt(square(0.5f * (a - b)) + square(c)) : abs(mean);
    at.store(positive, mean + spread);
    at.store(negative, mean - spread);
}

}  // namespace gf
