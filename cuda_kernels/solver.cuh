// The two updates of a conjugate-gradient step.
#pragma once
#include "site.cuh"

namespace gf {

GF_KERNEL void turn_direction(const Site& at, float* direction, const float* descent, float kept) {
    at.store(direction, at.load(descent) + kept * at.load(direction));
}

GF_KERNEL void step_along(const Site& at, float* solution, float* residual, const float* direction, const float* image,
                          float length) {
    at.store(solution, at.load(solution) + length * at.load(direction));
    at.store(residual, at.load(residual) - length * at.load(image));
}

}  // namespace gf
