// One step of diffusion along the layers on the GPU, in a single launch.
//
// A block owns `columns` samples of one trace. The fluxes through the trace's links, with a rim at either end, pass
// through shared memory, where each thread reads them at the times of its own layer.
#include "steering.cuh"

namespace gf {

constexpr int MOST_THREADS = 256;
constexpr int RIM = 8;  // half the steepest slope, and the taps of a Shift

template <int AXES>
GF_KERNEL void layer_step(const float* u, const float* older, const float* slopes, const float* openness, float* out,
                          float step, float momentum, int ni, int nj, int nk, int columns) {
    __shared__ float fluxes[2 * AXES][MOST_THREADS];
    const unsigned tiles = (nk + columns - 1) / columns, trace = blockIdx.x / tiles;
    const int place = threadIdx.x, time = (int)(blockIdx.x % tiles) * columns + place - RIM;
    const Site at = {(int)(trace / nj), (int)(trace % nj), mirror(time, nk), ni, nj, nk};
    Shift shifts[2 * AXES];
    GF_UNROLL for (int n = 0; n < 2 * AXES; ++n) {  // for each axis, the link to the next trace and that from the last
        const Link link(n / 2, AXES);
        const Site from = {at.i - n % 2 * link.di, at.j - n % 2 * link.dj, at.k, ni, nj, nk};
        const bool exists = from.inside(0, 0) && from.inside(link.di, link.dj);
        const float half = exists ? 0.5f * from.load(at.component(slopes, n / 2)) : 0.0f;
        shifts[n] = Shift(half);
        float flux = 0.0f;
        if (exists) {
            flux = difference_on_link(from, from.trace(u), from.trace(u, link.di, link.dj), shifts[n], half);
            if (openness) flux *= from.load(at.component(openness, n / 2));
        }
        fluxes[n][place] = flux;
    }
    __syncthreads();
    if (place < RIM || place >= RIM + columns || time >= nk) return;
    float inflow = 0.0f;
    GF_UNROLL for (int n = 0; n < 2 * AXES; n += 2)
        inflow += shifts[n].template read<1>(Trace{fluxes[n], (int)blockDim.x}, place)
                - shifts[n + 1].template read<-1>(Trace{fluxes[n + 1], (int)blockDim.x}, place);
    at.store(out, after_step(at.load(u), at.load(older), inflow, step, momentum));
}

}  // namespace gf
