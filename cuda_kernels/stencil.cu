// One diffusion step on the GPU, in a single launch.
//
// A block of (COLUMNS, ROWS) threads owns that tile of `depth` planes and marches across them, each thread keeping
// its four unfinished sums in registers. Fluxes within the plane go through shared memory, with a rim of 2 that the
// first threads fill. Positions beyond an edge take the flux of their mirror image, with the flow reversed.
#include "stencil.cuh"

namespace gf {

template <int RANK, bool FULL, bool SCALED>
GF_INLINE Flux<RANK> flux_at(int i, int j, int k, int ni, int nj, int nk, const float* u, const float* field, const float* scale) {
    const Site at = {mirror(i, ni), mirror(j, nj), mirror(k, nk), ni, nj, nk};
    float near[RANK][5], d[FIELD_SIZE<RANK, FULL>];
    const float centre = at.load(u);
    GF_UNROLL for (int a = 0; a < RANK; ++a)
        GF_UNROLL for (int t = 0; t < 5; ++t) near[a][t] = t == 2 ? centre : at.along<RANK>(u, a, t - 2);
    GF_UNROLL for (int c = 0; c < FIELD_SIZE<RANK, FULL>; ++c) d[c] = at.load(at.component(field, c));
    Flux<RANK> f = flux<RANK, FULL>(near, d, SCALED ? at.load(scale) : 1.0f);
    if (RANK == 3 && at.i != i) f.flow[0] = -f.flow[0];
    if (at.j != j) f.flow[RANK - 2] = -f.flow[RANK - 2];
    if (at.k != k) f.flow[RANK - 1] = -f.flow[RANK - 1];
    return f;
}

// `out` may be `previous`.
template <int RANK, bool FULL, bool SCALED, int ROWS, int COLUMNS>
GF_KERNEL void diffusion_step(const float* u, const float* previous, float* out, const float* field, const float* scale,
                              float keep, float rate, float recall, int ni, int nj, int nk, int depth) {
    constexpr int J = RANK - 2, K = RANK - 1, REACH = RANK == 3 ? 2 : 0;
    __shared__ float flow_j[ROWS + 4][COLUMNS], damping_j[ROWS + 4][COLUMNS];
    __shared__ float flow_k[ROWS][COLUMNS + 4], damping_k[ROWS][COLUMNS + 4];
    const unsigned tiles_k = (nk + COLUMNS - 1) / COLUMNS, tiles_j = (nj + ROWS - 1) / ROWS;
    const int k0 = blockIdx.x % tiles_k * COLUMNS, j0 = blockIdx.x / tiles_k % tiles_j * ROWS;
    const int i0 = blockIdx.x / tiles_k / tiles_j * depth, i1 = min(i0 + depth, ni);
    const int x = threadIdx.x, y = threadIdx.y, j = j0 + y, k = k0 + x;
    const bool inside = j < nj && k < nk;

    // The first 4 COLUMNS threads fill the rim above and below the tile, the next 4 ROWS that on its sides.
    const int side = y * COLUMNS + x - 4 * COLUMNS;
    const int rim_y = side < 0 ? (y < 2 ? y - 2 : ROWS + y - 2) : side / 4;
    const int rim_x = side < 0 ? x : (side % 4 < 2 ? side % 4 - 2 : COLUMNS + side % 4 - 2);
    const bool has_rim = side < 4 * ROWS && j0 + rim_y < nj + 2 && k0 + rim_x < nk + 2;

    float pending[4] = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int p = i0 - REACH; p < i1 + REACH; ++p) {
        const bool own_plane = p >= i0 && p < i1;
        Flux<RANK> f = {};
        if (j < nj + 2 && k < nk + 2) f = flux_at<RANK, FULL, SCALED>(p, j, k, ni, nj, nk, u, field, scale);
        float change = 0.0f;
        if (own_plane) {
            flow_j[y + 2][x] = f.flow[J], damping_j[y + 2][x] = f.damping[J];
            flow_k[y][x + 2] = f.flow[K], damping_k[y][x + 2] = f.damping[K];
            if (has_rim) {
                const Flux<RANK> rim = flux_at<RANK, FULL, SCALED>(p, j0 + rim_y, k0 + rim_x, ni, nj, nk, u, field, scale);
                if (side < 0) flow_j[rim_y + 2][rim_x] = rim.flow[J], damping_j[rim_y + 2][rim_x] = rim.damping[J];
                else flow_k[rim_y][rim_x + 2] = rim.flow[K], damping_k[rim_y][rim_x + 2] = rim.damping[K];
            }
            __syncthreads();
            if (inside) {
                const float* h = &damping_k[y][x];
                change = divergence(flow_k[y][x + 1], flow_k[y][x + 3], h[0], h[1], h[2], h[3], h[4])
                       + divergence(flow_j[y + 1][x], flow_j[y + 3][x], damping_j[y][x], damping_j[y + 1][x],
                                    damping_j[y + 2][x], damping_j[y + 3][x], damping_j[y + 4][x]);
            }
            __syncthreads();
        }
        if (RANK == 3) change = march(pending, f.flow[0], f.damping[0], change);
        if (inside && p - REACH >= i0) {
            const offset at = ((offset)(p - REACH) * nj + j) * nk + k;
            out[at] = keep * u[at] + rate * change + recall * previous[at];
        }
    }
}

}  // namespace gf
