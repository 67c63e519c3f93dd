// The generic GPU launcher: one thread for each site, time along threadIdx.x so that accesses coalesce.
#pragma once
#include "site.cuh"

namespace gf {

// Blocks start in the order of blockIdx.x, whose `shift` lowest bits count planes. So neighbouring planes run together
// and find each other's samples in the L2 cache, however large a plane is. A grid's y and z end at 65,535, so a launch
// may begin at (i0, j0). False for a thread with no site.
GF_INLINE bool find_site(Site& at, int ni, int nj, int nk, int i0, int j0, int shift) {
    const unsigned i = i0 + (blockIdx.z << shift) + (blockIdx.x & ((1 << shift) - 1));
    const unsigned j = j0 + blockIdx.y * blockDim.y + threadIdx.y, k = (blockIdx.x >> shift) * blockDim.x + threadIdx.x;
    at = {(int)i, (int)j, (int)k, ni, nj, nk};
    return i < (unsigned)ni && j < (unsigned)nj && k < (unsigned)nk;
}

// A stack of grids with `planes` planes each is launched as one. Makes `at` a site of its own grid, and returns which.
GF_INLINE int enter_grid(Site& at, int planes) {
    const int grid = at.i / planes;
    at.i -= grid * planes, at.ni = planes;
    return grid;
}

}  // namespace gf
