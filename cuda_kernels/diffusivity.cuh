// Diffusion tensors, from the structure tensor or the gradient. Each overwrites the start of its input.
//
// Where `energy` is not null, a threshold is relative to it, so that it follows the local amplitude.
#pragma once
#include "eigen.cuh"
#include "functions.cuh"

namespace gf {

GF_INLINE real local_threshold(const Site& at, const float* energy, float threshold) {
    return energy ? threshold * at.load(energy) : real(threshold);
}

// sqrt(1 - l), where l = 1 - exp(-3.31488 (threshold / strength)^4) is Weickert's diffusivity across an edge.
GF_INLINE real edge_blocking(real strength, real threshold) {
    const real ratio = select(2.0f * strength > threshold, threshold / strength, real(2.0f));
    return bounded_exp(-0.5f * 3.31488f * square(square(ratio)));
}

// ECED: the vector w of D = I - w w'.
//
// The grid may be a band of a volume that has `nj` rows in a plane, from row `first` on. `energy` and `field` are of
// that volume. The band's first `moved` rows go to `field`, and the others to the start of `tensor`.
template <int RANK>
GF_KERNEL void eced_field(const Site& at, float* tensor, const float* energy, float threshold, float* field, int first,
                          int nj, int moved) {
    const Site whole = {at.i, at.j + first, at.k, at.ni, nj, at.nk};
    const Eigen<RANK> e = eigensolve<true>(Tensor<RANK>::load(at, tensor));
    const real blocking = edge_blocking(e.values[0], local_threshold(whole, energy, threshold));
    float* out = at.j < moved ? field + whole.index() : tensor + at.index();
    const offset size = at.j < moved ? whole.size() : at.size();
    GF_UNROLL for (int a = 0; a < RANK; ++a) write(out + a * size, blocking * e.vectors[0][a], at.nk - at.k);
}

// EED: the same from the gradient itself.
template <int RANK>
GF_KERNEL void eed_field(const Site& at, float* gradient, const float* energy, float threshold) {
    real g[RANK], strength = 0.0f;
    GF_UNROLL for (int a = 0; a < RANK; ++a) g[a] = at.load(at.component(gradient, a)), strength += square(g[a]);
    const real factor = ratio_or_zero(edge_blocking(strength, local_threshold(at, energy, threshold)), sqrt(strength));
    GF_UNROLL for (int a = 0; a < RANK; ++a) at.store(at.component(gradient, a), factor * g[a]);
}

// The root of CED's coherence: the sum of (mu_a - mu_b)^2 over all pairs, which needs no eigensolve.
template <int RANK>
GF_INLINE real root_coherence(Tensor<RANK> t) {
    const real scale = t.normalise();
    real sum = 0.0f;
    GF_UNROLL for (int a = 0; a < RANK; ++a)
        GF_UNROLL for (int b = a + 1; b < RANK; ++b) sum += square(t(a, a) - t(b, b)) + 2.0f * RANK * square(t(a, b));
    return scale * sqrt(sum);
}

template <int RANK>
GF_KERNEL void ced_strength(const Site& at, const float* tensor, float* strength) {
    at.store(strength, root_coherence(Tensor<RANK>::load(at, tensor)));
}

// CED: the upper triangle of D. `least` everywhere, and more along the last eigenvector, or all but the first.
template <int RANK>
GF_KERNEL void ced_field(const Site& at, float* tensor, const float* energy, float threshold, float least, bool planar) {
    const Tensor<RANK> t = Tensor<RANK>::load(at, tensor);
    const Eigen<RANK> e = eigensolve(t);
    const real strength = root_coherence(t);
    const real more = select(strength > 0.0f, (1.0f - least) * exp(-square(local_threshold(at, energy, threshold) / strength)), real(0.0f));
    Tensor<RANK> d;
    GF_UNROLL for (int a = 0; a < RANK; ++a)
        GF_UNROLL for (int b = a; b < RANK; ++b) {
            const float same = a == b;
            const real along = planar ? same - e.vectors[0][a] * e.vectors[0][b] : e.vectors[RANK - 1][a] * e.vectors[RANK - 1][b];
            d(a, b) = least * same + more * along;
        }
    d.store(at, tensor);
}

// grad(u)' D grad(u) for D = I - w w': how much u changes along the layers, which is large at a fault.
template <int RANK>
GF_KERNEL void change_along_layers(const Site& at, const float* u, const float* field, float* change) {
    real total = 0.0f, across = 0.0f;
    GF_UNROLL for (int a = 0; a < RANK; ++a) {
        const real g = 0.5f * (at.along<RANK>(u, a, 1) - at.along<RANK>(u, a, -1));
        total += g * g;
        across += g * at.load(at.component(field, a));
    }
    at.store(change, max(total - across * across, real(0.0f)));
}

// The smoothed change becomes the factor 1 / (1 + (change / threshold)^2) of D.
GF_KERNEL void fault_factor(const Site& at, float* change, const float* energy, float threshold) {
    const real limit = max(local_threshold(at, energy, threshold), real(1e-30f));
    at.store(change, 1.0f / (1.0f + square(min(at.load(change) / limit, real(1e9f)))));
}

// 1 - the largest fault value within one sample. The stencil reaches across a barrier that is any thinner.
template <int RANK>
GF_KERNEL void fault_barrier(const Site& at, const float* faults, float* scale) {
    real largest = at.load(faults);
    GF_UNROLL for (int a = 0; a < RANK; ++a)
        largest = max(largest, max(at.along<RANK>(faults, a, -1), at.along<RANK>(faults, a, 1)));
    at.store(scale, 1.0f - largest);
}

}  // namespace gf
