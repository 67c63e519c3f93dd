// Slopes from the structure tensor.
#pragma once
#include "eigen.cuh"
#include "functions.cuh"

namespace gf {

// Minus the logarithm of the weight of a gradient at sample x of n, whose stencil may reach into the mirror image.
// It is 0 in the middle, however short the axis.
GF_INLINE real edge_exponent(integer x, int n, float sigma) {
    const float middle = max(3.8f - (to_real((n - 1) / 2) + 0.5f) / sigma, 0.0f);
    return square(max(3.8f - (to_real(min(x, n - 1 - x)) + 0.5f) / sigma, real(0.0f))) - middle * middle;
}

// Scales `gradient`, (RANK, *grid), in place. `missing` is the share of missing samples under the stencil.
// It and `live` are null if there are none.
template <int RANK>
GF_KERNEL void weigh_gradient(const Site& at, float* gradient, const bool* live, const float* missing, float stretch) {
    real exponent = edge_exponent(at.time(), at.nk, stretch) + edge_exponent(at.j, at.nj, 1.0f);
    if (RANK == 3) exponent += edge_exponent(at.i, at.ni, 1.0f);
    real weight = 1.0f;
    if (any(exponent > 0.0f)) weight = exp(-exponent);
    if (live) weight = select(at.load(live), weight / (1.0f + square(at.load(missing) * 12.0f)), real(0.0f));
    GF_UNROLL for (int a = 0; a < RANK; ++a) {
        float* component = at.component(gradient, a);
        at.store(component, at.load(component) * (a == RANK - 1 ? weight * stretch : weight));
    }
}

// `slopes` is (RANK - 1, *grid). `noise` is the mean of the lesser eigenvalues over the largest.
// A gradient that is no more than the rounding error of data with the mean square `energy` has no slope.
template <int RANK>
GF_KERNEL void slopes_of_tensor(const Site& at, const float* tensor, const float* energy, float* slopes, float* noise,
                                float stretch, float limit) {
    Tensor<RANK> t = Tensor<RANK>::load(at, tensor);
    t(RANK - 1, RANK - 1) += 1e-11f * at.load(energy) + 1e-30f;
    Eigen<RANK> e = eigensolve(t);
    const real lesser = max(0.5f * (e.values[1] + e.values[RANK - 1]), real(0.0f)), ratio = lesser / e.values[0];
    at.store(noise, ratio);
    // A tensor that is nearly round points anywhere, and so often at a very steep slope. Lean it towards flat.
    t(RANK - 1, RANK - 1) += 0.5f * ratio * lesser;
    e = eigensolve(t);
    const real down = e.vectors[0][RANK - 1], scale = -stretch * down / (down * down + 1e-6f);
    GF_UNROLL for (int a = 0; a < RANK - 1; ++a)
        at.store(at.component(slopes, a), clamp(scale * e.vectors[0][a], -limit, limit));
}

}  // namespace gf
