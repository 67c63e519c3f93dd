// Separable correlation on the GPU. One launch filters across planes, a second across rows and along time.
//
// The array is seen as (slabs, rows, length). Each thread owns one column and marches down `depth` rows of it. It adds
// every sample that it loads to the unfinished sums of the rows around it, which stay in registers, so a sample is
// loaded once, and twice only within `radius` of the ends of a march. With ALONG_TIME the finished rows then pass
// through shared memory to be filtered along their length, and a block has 2 `reach` threads more than `columns`.
#include "real.cuh"

namespace gf {

constexpr int MOST_THREADS = 256;
constexpr int BATCH = 8;  // rows loaded together: enough loads in flight to hide their latency

// For -n <= x < 2n. Unlike `mirror` it has no branch, which would keep the loads of a batch apart.
GF_INLINE int mirror_once(int x, int n) { return x < 0 ? ~x : x < n ? x : 2 * n - 1 - x; }

GF_INLINE void filter_along_time(float (&rows)[BATCH], const float* weights, int reach, bool wanted) {
    __shared__ float4 upper[MOST_THREADS], lower[MOST_THREADS];
    upper[threadIdx.x] = make_float4(rows[0], rows[1], rows[2], rows[3]);
    lower[threadIdx.x] = make_float4(rows[4], rows[5], rows[6], rows[7]);
    __syncthreads();
    GF_UNROLL for (int r = 0; r < BATCH; ++r) rows[r] = 0.0f;
    for (int t = 0; wanted && t <= 2 * reach; ++t) {
        const float w = __ldg(weights + t);
        const float4 p = upper[threadIdx.x + t], q = lower[threadIdx.x + t];
        rows[0] += w * p.x, rows[1] += w * p.y, rows[2] += w * p.z, rows[3] += w * p.w;
        rows[4] += w * q.x, rows[5] += w * q.y, rows[6] += w * q.z, rows[7] += w * q.w;
    }
    __syncthreads();
}

// QUEUE >= 2 radius, radius <= rows and reach <= length. With PRODUCT the input is a * b.
template <int QUEUE, bool PRODUCT, bool ALONG_TIME>
GF_KERNEL void correlate(const float* a, const float* b, float* out, int rows, offset length, const float* across,
                         int radius, const float* along, int reach, int columns, int depth) {
    const unsigned tiles = (length + columns - 1) / columns, marches = (rows + depth - 1) / depth;
    const int first = blockIdx.x / tiles % marches * depth, last = min(first + depth, rows);
    const offset slab = (offset)(blockIdx.x / tiles / marches) * rows * length;
    const offset k = (offset)(blockIdx.x % tiles) * columns + threadIdx.x;
    const bool stores = threadIdx.x < columns && k < length;
    if (!ALONG_TIME && !stores) return;
    const bool loads = !ALONG_TIME || (threadIdx.x < columns + 2 * reach && k < length + 2 * reach);
    const offset source = slab + (ALONG_TIME ? mirror_once((int)k - reach, (int)length) : k);

    // weight[m] is a sample's share of the sum that will be finished m rows later.
    float weight[QUEUE + 1], pending[QUEUE + 1] = {};
    GF_UNROLL for (int m = 0; m <= QUEUE; ++m) weight[m] = m <= 2 * radius ? __ldg(across + 2 * radius - m) : 0.0f;

    for (int row = first - 2 * radius; row < last; row += BATCH) {  // the first row that this batch finishes
        float values[BATCH], factors[BATCH];
        GF_UNROLL for (int r = 0; r < BATCH; ++r) {
            const offset at = source + mirror_once(min(row + r, last - 1) + radius, rows) * length;
            values[r] = loads ? __ldg(a + at) : 0.0f;
            factors[r] = PRODUCT && loads ? __ldg(b + at) : 1.0f;
        }
        GF_UNROLL for (int r = 0; r < BATCH; ++r) {
            const float value = values[r] * factors[r];
            values[r] = pending[0] + weight[0] * value;
            GF_UNROLL for (int m = 0; m < QUEUE; ++m) pending[m] = pending[m + 1] + weight[m + 1] * value;
        }
        if (row + BATCH <= first) continue;
        if (ALONG_TIME) filter_along_time(values, along, reach, stores);
        GF_UNROLL for (int r = 0; r < BATCH; ++r)
            if (stores && row + r >= first && row + r < last) out[slab + (row + r) * length + k] = values[r];
    }
}

}  // namespace gf
