// Partial sums in a fixed order, so that a total does not depend on the number of threads.
#pragma once
#include "site.cuh"

namespace gf {

// The grid is (chunks, 32): a row of sites reads 32 * `depth` consecutive samples, each site every 32nd of them.
GF_KERNEL void partial_dots(const Site& at, const float* a, const float* b, float* sums, offset count, int depth) {
    real sum = 0.0f;
    offset x = (offset)at.j * depth * at.nk + at.k;
    for (int step = 0; step < depth && x < count; ++step, x += at.nk) {
        const int lanes = count - x < LANES ? (int)(count - x) : LANES;
        sum += read(a + x, lanes) * read(b + x, lanes);
    }
    at.store(sums, sum);
}

}  // namespace gf
