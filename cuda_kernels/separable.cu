// Separable correlation on the GPU: one launch across planes, one within them.
#include "real.cuh"

namespace gf {

// Across planes. A thread owns one column and DEPTH planes of it, so it loads (DEPTH + 2 radius) / DEPTH values for
// each that it stores. `weights` has DEPTH - 1 zeros on either side. With PRODUCT the input is a * b.
template <int DEPTH, bool PRODUCT>
GF_KERNEL void correlate_planes(const float* a, const float* b, float* out, int ni, offset plane,
                                const float* weights, int radius) {
    const unsigned groups = (ni + DEPTH - 1) / DEPTH;  // neighbouring blocks share planes, and so the L2 cache
    const int i0 = blockIdx.x % groups * DEPTH;
    const offset x = (offset)(blockIdx.x / groups) * blockDim.x + threadIdx.x;
    if (x >= plane) return;
    float sums[DEPTH];
    GF_UNROLL for (int g = 0; g < DEPTH; ++g) sums[g] = 0.0f;
    for (int t = 0; t < 2 * radius + min(DEPTH, ni - i0); ++t) {
        const offset at = mirror(i0 - radius + t, ni) * plane + x;
        const float value = PRODUCT ? a[at] * b[at] : a[at];
        GF_UNROLL for (int g = 0; g < DEPTH; ++g) sums[g] += weights[DEPTH - 1 + t - g] * value;
    }
    GF_UNROLL for (int g = 0; g < DEPTH; ++g)
        if (i0 + g < ni) out[(i0 + g) * plane + x] = sums[g];
}

// Within a plane. A block of (32, 8) threads owns ROWS x COLUMNS outputs. It loads them with their halo into shared
// memory, filters along time into a second buffer, then across rows: (ROWS + 2 rj) (2 COLUMNS + 2 rk) floats in all.
template <int ROWS, int COLUMNS, bool PRODUCT>
GF_KERNEL void correlate_within_planes(const float* a, const float* b, float* out, int nj, int nk,
                                       const float* wj, const float* wk, int rj, int rk) {
    extern __shared__ float shared[];
    const unsigned tiles_k = (nk + COLUMNS - 1) / COLUMNS, tiles_j = (nj + ROWS - 1) / ROWS;
    const int k0 = blockIdx.x % tiles_k * COLUMNS, j0 = blockIdx.x / tiles_k % tiles_j * ROWS;
    const offset plane = (offset)(blockIdx.x / tiles_k / tiles_j) * nj * nk;
    const int rows = min(ROWS, nj - j0), columns = min(COLUMNS, nk - k0), pitch = COLUMNS + 2 * rk;
    float* tile = shared;
    float* filtered = shared + (ROWS + 2 * rj) * pitch;

    for (int y = threadIdx.y; y < rows + 2 * rj; y += blockDim.y) {
        const offset row = plane + (offset)mirror(j0 - rj + y, nj) * nk;
        for (int x = threadIdx.x; x < columns + 2 * rk; x += blockDim.x) {
            const offset at = row + mirror(k0 - rk + x, nk);
            tile[y * pitch + x] = PRODUCT ? a[at] * b[at] : a[at];
        }
    }
    __syncthreads();
    for (int y = threadIdx.y; y < rows + 2 * rj; y += blockDim.y)
        for (int x = threadIdx.x; x < columns; x += blockDim.x) {
            float sum = 0.0f;
            for (int t = 0; t <= 2 * rk; ++t) sum += wk[t] * tile[y * pitch + x + t];
            filtered[y * COLUMNS + x] = sum;
        }
    __syncthreads();
    for (int y = threadIdx.y; y < rows; y += blockDim.y)
        for (int x = threadIdx.x; x < columns; x += blockDim.x) {
            float sum = 0.0f;
            for (int t = 0; t <= 2 * rj; ++t) sum += wj[t] * filtered[(y + t) * COLUMNS + x];
            out[plane + (offset)(j0 + y) * nk + k0 + x] = sum;
        }
}

}  // namespace gf
