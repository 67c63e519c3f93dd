// Smooth division by shaping regularisation, and local similarity.
#pragma once
#include "site.cuh"

namespace gf {

// In place: `products` (w n) and `energy` (w w) are divided by the local level of the energy, and 1 is taken from the
// latter. `near` is the energy's mean in the window; the other two are means over the surroundings.
GF_KERNEL void normalise_division(const Site& at, float* products, float* energy, const float* near,
                                  const float* wide_products, const float* wide_energy) {
    const real wide = at.load(wide_energy), least = 1e-7f * wide + 1e-24f;
    const real scale = 1.0f / (min(wide, 8.0f * at.load(near)) + least);
    at.store(products, (at.load(products) + 1e-7f * at.load(wide_products)) * scale);
    at.store(energy, (at.load(energy) + least) * scale - 1.0f);
}

// `first` becomes the product of the two ratios, from 0 to 1, or its root with their sign.
GF_KERNEL void similarity_of_ratios(const Site& at, float* first, const float* second, bool with_sign) {
    const real ratio = at.load(first), product = clamp(ratio * at.load(second), 0.0f, 1.0f);
    at.store(first, with_sign ? copysign(sqrt(product), ratio) : product);
}

}  // namespace gf
