// One iteration of Perona and Malik's diffusion between the neighbours along each axis.
#pragma once
#include "functions.cuh"
#include "site.cuh"

namespace gf {

// Of q = (difference / threshold)^2. KIND 0 is g1, 1 is g2, and 2 is Tukey's biweight, which ends at q = 5.
template <int KIND>
GF_INLINE real conductance(real q) {
    if (KIND == 0) return exp(-q);
    if (KIND == 1) return 1.0f / (1.0f + q);
    return square(max(1.0f - 0.2f * q, real(0.0f)));
}

// The conductance looks at `guide`, or at u where that is null. Nothing flows to or from a sample whose `weight` is 0,
// nor along an axis whose reciprocal threshold is 0. A section uses the first two of those.
template <int RANK, int KIND>
GF_KERNEL void perona_malik_step(const Site& at, const float* u, const float* guide, const float* weight, float* out,
                                 float rate, float inverse0, float inverse1, float inverse2) {
    const float inverse[3] = {inverse0, inverse1, inverse2};
    const real centre = at.load(u), guide_centre = guide ? at.load(guide) : centre;
    real sum = 0.0f;
    GF_UNROLL for (int a = 0; a < RANK; ++a) {
        if (inverse[a] == 0.0f) continue;
        GF_UNROLL for (int step = -1; step <= 1; step += 2) {
            const real difference = at.along<RANK>(u, a, step) - centre;
            const real seen = guide ? at.along<RANK>(guide, a, step) - guide_centre : difference;
            const real flow = difference * conductance<KIND>(square(seen * inverse[a]));
            sum += weight ? flow * at.along<RANK>(weight, a, step) : flow;
        }
    }
    at.store(out, centre + rate * (weight ? sum * at.load(weight) : sum));
}

}  // namespace gf
