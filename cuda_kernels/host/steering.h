// One step of diffusion along the layers on the CPU, with no array of fluxes.
//
// An item is `band` traces of each of `depth` planes. The flux through a link is computed once, along the whole trace.
// It goes to the link's first trace at once, and waits in scratch memory for the second.
#pragma once
#include "host/launch.h"
#include "steering.cuh"

namespace gf {

// For the link of the trace at `start`: adds its flux to `inflow`, less what `waiting` holds, and leaves the flux that
// the next trace loses in `waiting`. These rows, and `flux`, are padded to whole vectors; `shifts` has one for each.
static __attribute__((noinline)) void pass_on(const float* u, const float* slopes, const float* openness, offset start,
                                              offset stride, int nk, Shift* shifts, float* flux, float* inflow,
                                              float* waiting) {
    const Trace own = {u + start, nk}, next = {u + start + stride, nk}, flow = {flux, nk};
    // Three short loops, because the processor overlaps their turns better than those of a long one.
    for (Site at = {0, 0, 0, 1, 1, nk}; at.k < nk; at.k += LANES) shifts[at.k / LANES].set(0.5f * at.load(slopes + start));
    for (Site at = {0, 0, 0, 1, 1, nk}; at.k < nk; at.k += LANES) {
        look_ahead(next.samples + at.k);
        const real difference = difference_on_link(at, own, next, shifts[at.k / LANES], 0.5f * at.load(slopes + start));
        write(flux + at.k, openness ? difference * at.load(openness + start) : difference);
    }
    for (int k = 0; k < nk; k += LANES) {
        const Shift& shift = shifts[k / LANES];
        write(inflow + k, read(inflow + k) + (shift.read<1>(flow, k) - read(waiting + k)));
        write(waiting + k, shift.read<-1>(flow, k));
    }
}

// Scratch: band + 12 rows of `pitch`, which is nk rounded up to 16.
GF_KERNEL void layer_step(const Items& items, const float* u, const float* older, const float* slopes,
                          const float* openness, float* out, float step, float momentum, int axes, int ni, int nj,
                          int nk, int depth, int band, int pitch) {
    Shift* shifts = (Shift*)items.scratch;
    float *flux = items.scratch + 9 * (offset)pitch, *inflow = flux + pitch, *beside = inflow + pitch;
    const offset plane = (offset)nj * nk, size = ni * plane;
    const int bands = (nj + band - 1) / band;
    const auto link = [&](int axis, bool exists, offset start, offset stride, float* waiting) {
        if (exists) return pass_on(u, slopes + axis * size, openness ? openness + axis * size : nullptr, start, stride, nk,
                                   shifts, flux, inflow, waiting);
        for (int k = 0; k < nk; k += LANES) write(inflow + k, read(inflow + k) - read(waiting + k)), write(waiting + k, real(0.0f));
    };
    for (offset item = items.begin; item < items.end; ++item) {
        const int i0 = item / bands * depth, j0 = item % bands * band;
        for (int i = i0; i < min(i0 + depth, ni); ++i)
            for (int j = j0; j < min(j0 + band, nj); ++j) {
                const offset start = i * plane + (offset)j * nk;
                float* above = beside + (offset)(1 + j - j0) * pitch;
                // The links that lead into the item are computed for what they leave waiting.
                if (axes == 2 && i == i0) link(0, i > 0, start - plane, plane, above);
                if (j == j0) link(axes - 1, j > 0, start - nk, nk, beside);
                for (int k = 0; k < nk; k += LANES) write(inflow + k, real(0.0f));
                if (axes == 2) link(0, i + 1 < ni, start, plane, above);
                link(axes - 1, j + 1 < nj, start, nk, beside);
                for (Site at = {0, 0, 0, 1, 1, nk}; at.k < nk; at.k += LANES)
                    at.store(out + start, after_step(at.load(u + start), at.load(older + start), read(inflow + at.k), step, momentum));
            }
    }
}

}  // namespace gf
