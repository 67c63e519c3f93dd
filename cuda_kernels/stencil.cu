// One diffusion step on the GPU, in a single launch.
//
// A block of (COLUMNS, 8) threads owns a tile of ROWS x COLUMNS columns of `depth` planes, and marches across the
// planes. Shared memory holds four planes of u with a halo of 4, and one plane's fluxes with a rim of 2. Each thread
// has ROWS / 8 sites of the tile, whose unfinished sums stay in registers, and at most one site of the rim. Edges are
// dealt with once, in the offsets that the threads load from, so the march has no index arithmetic.
#include "stencil.cuh"

namespace gf {

// A site whose flux a thread computes, at (y, x) from the corner of the tile.
template <int RANK, bool FULL, bool SCALED>
struct FluxSite {
    int y, x;
    int place;  // of its mirror image in a plane, from the first row of the tile
    bool beyond[RANK];
    float field[FIELD_SIZE<RANK, FULL>], scale;

    GF_INLINE void stand(int row, int column, int j0, int k0, int nj, int nk) {
        y = row, x = column;
        place = (mirror(min(j0 + y, nj + 1), nj) - j0) * nk + mirror(min(k0 + x, nk + 1), nk);
        beyond[RANK - 2] = (unsigned)(j0 + y) >= (unsigned)nj;
        beyond[RANK - 1] = (unsigned)(k0 + x) >= (unsigned)nk;
    }

    GF_INLINE bool inside() const { return !beyond[RANK - 2] && !beyond[RANK - 1]; }

    GF_INLINE void load(const float* fields, const float* scales, offset start, offset size) {
        GF_UNROLL for (int c = 0; c < FIELD_SIZE<RANK, FULL>; ++c) field[c] = __ldg(fields + (start + c * size) + place);
        scale = SCALED ? __ldg(scales + start + place) : 1.0f;
    }

    // Beyond an edge this is the flux of the mirror image, with the flow reversed. `across` is u across the planes.
    template <int PITCH>
    GF_INLINE Flux<RANK> flux_in(const float (*plane)[PITCH], const float (&across)[5], bool beyond_planes) {
        float near[RANK][5];
        GF_UNROLL for (int t = 0; t < 5; ++t) {
            if (RANK == 3) near[0][t] = across[t];
            near[RANK - 2][t] = plane[y + 2 + t][x + 4];
            near[RANK - 1][t] = plane[y + 4][x + 2 + t];
        }
        if (RANK == 3) beyond[0] = beyond_planes;
        GF_UNROLL for (int a = 0; a < RANK; ++a) {
            const float before = near[a][1], after = near[a][3];
            near[a][1] = beyond[a] ? after : before, near[a][3] = beyond[a] ? before : after;
        }
        Flux<RANK> f = flux<RANK, FULL>(near, field, scale);
        GF_UNROLL for (int a = 0; a < RANK; ++a) f.flow[a] = beyond[a] ? -f.flow[a] : f.flow[a];
        return f;
    }
};

// `out` may be `previous`.
template <int RANK, bool FULL, bool SCALED, int ROWS, int COLUMNS>
GF_KERNEL void diffusion_step(const float* u, const float* previous, float* out, const float* field, const float* scale,
                              float keep, float rate, float recall, int ni, int nj, int nk, int depth) {
    constexpr int J = RANK - 2, K = RANK - 1, REACH = RANK == 3 ? 2 : 0, RING = RANK == 3 ? 4 : 1;
    constexpr int THREADS = 8 * COLUMNS, OWN = ROWS / 8, PITCH = COLUMNS + 8, AREA = (ROWS + 8) * PITCH;
    constexpr int LOADS = (AREA + THREADS - 1) / THREADS;
    __shared__ float planes[RING][ROWS + 8][PITCH];
    __shared__ float flow_j[ROWS + 4][COLUMNS], damping_j[ROWS + 4][COLUMNS];
    __shared__ float flow_k[ROWS][COLUMNS + 4], damping_k[ROWS][COLUMNS + 4];
    const unsigned tiles_k = (nk + COLUMNS - 1) / COLUMNS, tiles_j = (nj + ROWS - 1) / ROWS;
    const int k0 = blockIdx.x % tiles_k * COLUMNS, j0 = blockIdx.x / tiles_k % tiles_j * ROWS;
    const int i0 = blockIdx.x / tiles_k / tiles_j * depth, i1 = min(i0 + depth, ni);
    const int x = threadIdx.x, row = threadIdx.y, thread = row * COLUMNS + x;
    const offset size = (offset)ni * nj * nk;
    const auto start_of = [=](int i) { return ((offset)mirror(i, ni) * nj + j0) * nk; };

    int places[LOADS];
    GF_UNROLL for (int n = 0; n < LOADS; ++n) {
        const int at = min(thread + n * THREADS, AREA - 1);
        places[n] = (mirror(min(j0 + at / PITCH - 4, nj + 3), nj) - j0) * nk + mirror(min(k0 + at % PITCH - 4, nk + 3), nk);
    }
    FluxSite<RANK, FULL, SCALED> own[OWN], rim;
    GF_UNROLL for (int n = 0; n < OWN; ++n) own[n].stand(row * OWN + n, x, j0, k0, nj, nk);
    // The first 4 COLUMNS threads fill the rim above and below the tile, the next 4 ROWS that on its sides.
    const int side = thread - 4 * COLUMNS;
    const bool has_rim = side < 4 * ROWS;
    if (side < 0) rim.stand(row < 2 ? row - 2 : ROWS + row - 2, x, j0, k0, nj, nk);
    else rim.stand(side / 4, side % 4 < 2 ? side % 4 - 2 : COLUMNS + side % 4 - 2, j0, k0, nj, nk);

    float pending[OWN][4] = {}, column[OWN][5] = {}, loaded[LOADS], recalled[OWN];
    const auto load_plane = [&](int i) {
        const float* plane = u + start_of(i);
        GF_UNROLL for (int n = 0; n < LOADS; ++n) loaded[n] = __ldg(plane + places[n]);
    };
    const auto load_fields = [&](int i) {
        const offset start = start_of(i);
        GF_UNROLL for (int n = 0; n < OWN; ++n) own[n].load(field, scale, start, size);
        if (has_rim && i >= i0 && i < i1) rim.load(field, scale, start, size);
    };
    // A multiprocessor has the registers for only one block, so a step's loads start during the step before and arrive
    // while the block computes. With a full tensor that would spill.
    constexpr bool EARLY = RANK == 3 && !FULL;
    if (EARLY) load_plane(i0 - 2 * REACH), load_fields(i0 - REACH);

    // Step p takes in u at p + REACH, finds the fluxes at p, and finishes the output at p - REACH.
    for (int p = i0 - 3 * REACH; p < i1 + REACH; ++p) {
        const bool has_flux = p >= i0 - REACH, in_tile = p >= i0 && p < i1, has_output = p >= i0 + REACH;
        const bool goes_on = EARLY && p + 1 < i1 + REACH;
        const offset behind = start_of(p - REACH);
        if (!EARLY) load_plane(p + REACH), load_fields(max(p, i0 - REACH));
        GF_UNROLL for (int n = 0; n < OWN; ++n)
            if (has_output && own[n].inside()) recalled[n] = (previous + behind)[own[n].place];
        float* newest = &planes[(p + REACH) & (RING - 1)][0][0];
        GF_UNROLL for (int n = 0; n < LOADS; ++n)
            if (thread + n * THREADS < AREA) newest[thread + n * THREADS] = loaded[n];
        if (goes_on) load_plane(p + 1 + REACH);
        __syncthreads();

        if (in_tile && has_rim) {
            // The rim needs no damping across the planes, and so no u two planes away.
            const float across[5] = {0.0f, planes[(p - 1) & (RING - 1)][rim.y + 4][rim.x + 4], 0.0f,
                                     planes[(p + 1) & (RING - 1)][rim.y + 4][rim.x + 4], 0.0f};
            const Flux<RANK> g = rim.flux_in(planes[p & (RING - 1)], across, false);
            if (side < 0) flow_j[rim.y + 2][rim.x] = g.flow[J], damping_j[rim.y + 2][rim.x] = g.damping[J];
            else flow_k[rim.y][rim.x + 2] = g.flow[K], damping_k[rim.y][rim.x + 2] = g.damping[K];
        }
        Flux<RANK> f[OWN];
        GF_UNROLL for (int n = 0; n < OWN; ++n) {
            const int y = own[n].y;
            GF_UNROLL for (int t = 0; t < 4; ++t) column[n][t] = column[n][t + 1];
            column[n][4] = newest[(y + 4) * PITCH + x + 4];
            if (has_flux) f[n] = own[n].flux_in(planes[p & (RING - 1)], column[n], p < 0 || p >= ni);
            if (in_tile) {
                flow_j[y + 2][x] = f[n].flow[J], damping_j[y + 2][x] = f[n].damping[J];
                flow_k[y][x + 2] = f[n].flow[K], damping_k[y][x + 2] = f[n].damping[K];
            }
        }
        if (has_flux && goes_on) load_fields(p + 1);
        __syncthreads();

        if (!has_flux) continue;
        GF_UNROLL for (int n = 0; n < OWN; ++n) {
            const int y = own[n].y;
            const float* h = &damping_k[y][x];
            float change = 0.0f;
            if (in_tile)
                change = divergence(flow_k[y][x + 1], flow_k[y][x + 3], h[0], h[1], h[2], h[3], h[4])
                       + divergence(flow_j[y + 1][x], flow_j[y + 3][x], damping_j[y][x], damping_j[y + 1][x],
                                    damping_j[y + 2][x], damping_j[y + 3][x], damping_j[y + 4][x]);
            if (RANK == 3) change = march(pending[n], f[n].flow[0], f[n].damping[0], change);
            if (has_output && own[n].inside())
                (out + behind)[own[n].place] = keep * column[n][4 - 2 * REACH] + CHANGE_UNIT * rate * change + recall * recalled[n];
        }
    }
}

}  // namespace gf
