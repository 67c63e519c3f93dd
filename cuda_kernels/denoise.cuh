// The barriers of gpufilt/filters/denoising/layered.py, where the formulas are.
#pragma once
#include "functions.cuh"
#include "site.cuh"

namespace gf {

// Turns the `energies` of the links into their openness. Links to samples that are not `usable` are closed.
GF_KERNEL void link_openness(const Site& at, float* energies, const float* noise, const bool* usable, float tolerance,
                             int axes) {
    const real scale = 1.0f / max(tolerance * at.load(noise), real(1e-30f));
    for (int axis = 0; axis < axes; ++axis) {
        const int di = axis + 1 < axes, dj = 1 - di;
        float* field = at.component(energies, axis);
        real open = 1.0f / (1.0f + exp(1.4f * log(clamp(at.load(field) * scale, 1e-12f, 1e12f))));
        if (usable)
            open = select(at.load(usable) && at.load(usable, di, dj) && mask(at.inside(di, dj)), open, real(0.0f));
        at.store(field, open);
    }
}

}  // namespace gf
