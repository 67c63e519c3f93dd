// One diffusion step on the CPU, in a single pass over memory.
//
// An item is `depth` planes by `block` rows. It marches across the planes, and within each across the rows, keeping
// the unfinished sums in cache. Positions beyond an edge take the flux of their mirror image, with the flow reversed.
#pragma once
#include "host/launch.h"
#include "stencil.cuh"

namespace gf {

constexpr int AHEAD = 256;  // samples. Asking for them early made the step a third faster; 1024 gained less.

// march() with its sums in memory, the four of a vector side by side.
GF_INLINE real march_in(float* memory, real flow, real damping, float sign) {
    real pending[4];
    GF_UNROLL for (int n = 0; n < 4; ++n) pending[n] = read(memory + n * LANES);
    const real finished = march(pending, flow, damping, -0.0f, sign);
    GF_UNROLL for (int n = 0; n < 4; ++n) write(memory + n * LANES, pending[n]);
    return finished;
}

GF_INLINE void mirror_ends(float* row, int n) {
    row[-1] = row[0], row[n] = row[n - 1];
    row[-2] = row[mirror(-2, n)], row[n + 1] = row[mirror(n + 1, n)];
}

// Scratch: 16 floats, then 21 + 4 block rows of `pitch` >= nk + 32, a multiple of 16. `out` may be `previous`.
template <int RANK, bool FULL, bool SCALED>
GF_KERNEL void diffusion_step(const Items& items, const float* u, const float* previous, float* out, const float* field,
                              const float* scale, float keep, float rate, float recall, int ni, int nj, int nk,
                              int depth, int block, int pitch) {
    constexpr int J = RANK - 2, K = RANK - 1, REACH = RANK == 3 ? 2 : 0;
    const offset size = (offset)ni * nj * nk;
    // The fluxes along j and k of the last five rows take turns in `recent`: flow and damping along j, then along k.
    float *centre = items.scratch + 16, *recent = centre + pitch, *pending_i = recent + 20 * (offset)pitch;
    rate *= CHANGE_UNIT;
    const int slabs = (ni + depth - 1) / depth;
    const auto start = [&](int i, int j) { return ((offset)mirror(i, ni) * nj + mirror(j, nj)) * nk; };
    const auto finish = [&](offset x, real change, int count) __attribute__((always_inline)) {
        write(out + x, keep * read(u + x, count) + rate * change + recall * read(previous + x, count), count);
    };

    // Sums that are never read as results start from whatever the scratch memory holds.
    for (offset item = items.begin; item < items.end; ++item) {
        const int i0 = item % slabs * depth, i1 = min(i0 + depth, ni), j0 = item / slabs * block, j1 = min(j0 + block, nj);
        for (int p = i0 - REACH; p < i1 + REACH; ++p) {
            const bool own_plane = p >= i0 && p < i1;
            const int i = mirror(p, ni), margin = own_plane ? 2 : 0;
            const float sign_i = i == p ? 1.0f : -1.0f;
            for (int q = j0 - margin; q < j1 + margin; ++q) {
                const bool own_row = q >= j0 && q < j1;
                const int j = mirror(q, nj);
                const offset here = start(i, j), behind = ((offset)(p - 2) * nj + q) * nk;
                offset rows_i[5], rows_j[5];
                GF_UNROLL for (int t = 0; t < 5; ++t) rows_i[t] = start(i + t - 2, j), rows_j[t] = start(i, j + t - 2);
                const auto row = [&](int back) { return recent + (q - j0 + 7 - back) % 5 * 4 * (offset)pitch; };
                float *flow_j = row(0), *damping_j = flow_j + pitch, *flow_k = damping_j + pitch, *damping_k = flow_k + pitch;
                float* sums = pending_i + (offset)(q - j0) * 4 * pitch;
                __builtin_memcpy(centre, u + here, 4 * (offset)nk);
                mirror_ends(centre, nk);

                const auto fluxes = [&](int k, int count) __attribute__((always_inline)) {
                    real near[RANK][5], d[FIELD_SIZE<RANK, FULL>];
                    GF_UNROLL for (int t = 0; t < 5; ++t) {
                        near[K][t] = read(centre + k + t - 2);
                        near[J][t] = t == 2 ? near[K][2] : read(u + rows_j[t] + k, count);
                        if (RANK == 3) near[0][t] = t == 2 ? near[K][2] : read(u + rows_i[t] + k, count);
                    }
                    GF_UNROLL for (int c = 0; c < FIELD_SIZE<RANK, FULL>; ++c) d[c] = read(field + c * size + here + k, count);
                    GF_UNROLL for (int c = 0; c < FIELD_SIZE<RANK, FULL>; ++c) prefetch(field + c * size + here + k + AHEAD);
                    if (SCALED) prefetch(scale + here + k + AHEAD);
                    if (RANK == 3) prefetch(u + rows_i[4] + k + AHEAD), prefetch(previous + behind + k + AHEAD);
                    const Flux<RANK> f = flux<RANK, FULL>(near, d, SCALED ? read(scale + here + k, count) : real(1.0f));
                    write(flow_k + k, f.flow[K]), write(damping_k + k, f.damping[K]);
                    write(flow_j + k, f.flow[J]), write(damping_j + k, f.damping[J]);
                    if (RANK == 3 && own_row) {
                        const real change = march_in(sums + 4 * k, f.flow[0], f.damping[0], sign_i);
                        if (p - 2 >= i0) finish(behind + k, change, count);
                    }
                };
                int k = 0;
                for (; k + LANES <= nk; k += LANES) fluxes(k, LANES);
                if (k < nk) fluxes(k, nk - k);
                if (!own_plane) continue;

                flow_k[-1] = -flow_k[0], flow_k[nk] = -flow_k[nk - 1];
                mirror_ends(damping_k, nk);
                for (k = 0; j != q && k < nk; k += LANES) write(flow_j + k, -read(flow_j + k));
                if (q - 2 < j0) continue;

                // The row two back now has all that it needs from this plane.
                const float *r0 = row(4), *r1 = row(3), *r2 = row(2), *r3 = row(1), *g = r2 + 2 * pitch;
                const float *h0 = r0 + pitch, *h1 = r1 + pitch, *h2 = r2 + pitch, *h3 = r3 + pitch, *h = g + pitch;
                for (k = 0; k < nk; k += LANES) {
                    const real in_plane = divergence(
                        read(r1 + k) + read(g + k - 1), read(r3 + k) + read(g + k + 1), read(h0 + k) + read(h + k - 2),
                        read(h1 + k) + read(h + k - 1), read(h2 + k) + read(h + k), read(h3 + k) + read(h + k + 1),
                        read(damping_j + k) + read(h + k + 2));
                    if (RANK == 3) {
                        float* sum = sums - 8 * (offset)pitch + 4 * k + LANES;
                        write(sum, read(sum) + in_plane);
                    } else {
                        finish((offset)(q - 2) * nk + k, in_plane, nk - k);
                    }
                }
            }
        }
    }
}

}  // namespace gf
