// The generic GPU launcher: one thread for each site, time along threadIdx.x so that accesses coalesce.
#pragma once
#include "site.cuh"

namespace gf {

// Blocks are numbered along x alone, since a grid's other dimensions end at 65,535. False for a thread with no site.
GF_INLINE bool find_site(Site& at, int ni, int nj, int nk) {
    const unsigned tiles_k = (nk + blockDim.x - 1) / blockDim.x, tiles_j = (nj + blockDim.y - 1) / blockDim.y;
    const unsigned line = blockIdx.x / tiles_k;
    at = {(int)(line / tiles_j), (int)(line % tiles_j * blockDim.y + threadIdx.y),
          (int)(blockIdx.x % tiles_k * blockDim.x + threadIdx.x), ni, nj, nk};
    return at.j < nj && at.k < nk;
}

}  // namespace gf
