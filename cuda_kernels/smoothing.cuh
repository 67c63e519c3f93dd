// The per-sample steps of normalised convolution.
#pragma once
#include "site.cuh"

namespace gf {

GF_KERNEL void divide_by_weight(const Site& at, float* sums, const float* weights) {
    const real weight = at.load(weights);
    at.store(sums, select(weight > 1e-5f, at.load(sums) / weight, real(0.0f)));
}

GF_KERNEL void fill_from_mean(const Site& at, float* filled, bool* covered, const float* sums, const float* weights) {
    const real weight = at.load(weights);
    const mask had = at.load(covered), wanted = !had && weight > 1e-3f;
    at.store(filled, select(wanted, at.load(sums) / weight, at.load(filled)));
    at.store(covered, had || weight > 0.02f);
}

}  // namespace gf
