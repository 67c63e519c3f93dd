// The arithmetic of one diffusion step, out = keep u + rate A u + recall previous, where
//     A u = div(D grad u) = -G' D G u - sum over axes a of H' (D_aa / 64) H u.
// G is the central difference. H, the fourth difference along a, damps the checkerboard that G cannot see.
#pragma once
#include "eigen.cuh"

namespace gf {

constexpr float CHANGE_UNIT = 1.0f / 64;  // sums come out as A u / CHANGE_UNIT, which spares each term a product

// What flows at one sample: along each axis, 2 D G u, and D_aa H u.
template <int RANK>
struct Flux {
    real flow[RANK], damping[RANK];
};

// The stored form of D. With FULL it is the upper triangle; else a vector w, and D = I - w w'.
template <int RANK, bool FULL>
constexpr int FIELD_SIZE = FULL ? Tensor<RANK>::SIZE : RANK;

// `near[a]` holds u at -2 ... 2 along axis a. D is multiplied by `scale`.
template <int RANK, bool FULL>
GF_INLINE Flux<RANK> flux(const real (&near)[RANK][5], const real (&field)[FIELD_SIZE<RANK, FULL>], real scale) {
    real difference[RANK], across = 0.0f;
    GF_UNROLL for (int a = 0; a < RANK; ++a) {
        difference[a] = near[a][3] - near[a][1];
        if (!FULL) across += field[a] * difference[a];
    }
    Flux<RANK> f;
    GF_UNROLL for (int a = 0; a < RANK; ++a) {
        real flow = 0.0f, diagonal;
        if constexpr (FULL) {
            GF_UNROLL for (int b = 0; b < RANK; ++b) flow += field[Tensor<RANK>::place(a, b)] * difference[b];
            diagonal = field[Tensor<RANK>::place(a, a)];
        } else {
            flow = difference[a] - field[a] * across;
            diagonal = 1.0f - field[a] * field[a];
        }
        f.flow[a] = scale * flow;
        f.damping[a] = scale * diagonal * (near[a][0] + near[a][4] - 4.0f * (near[a][1] + near[a][3]) + 6.0f * near[a][2]);
    }
    return f;
}

// One axis's share of A u, from the flow at -1 and 1 and the damping at -2 ... 2.
GF_INLINE real divergence(real before, real after, real h0, real h1, real h2, real h3, real h4) {
    return (16.0f * (after - before) - (h0 + h4)) + (4.0f * (h1 + h3) - 6.0f * h2);
}

// The same sum for a schedule that marches along an axis. It takes the flux at one position, with `others`, the
// share of the other axes there, and returns A u two positions back. `pending` carries the four unfinished sums,
// the last with its sign changed. A `sign` of -1 reverses the flow.
GF_INLINE real march(real (&pending)[4], real flow, real damping, real others, float sign = 1.0f) {
    const real finished = pending[0] - damping;
    pending[0] = pending[1] + 16.0f * sign * flow + 4.0f * damping;
    pending[1] = pending[2] + others - 6.0f * damping;
    pending[2] = 4.0f * damping - pending[3] - 16.0f * sign * flow;
    pending[3] = damping;
    return finished;
}

}  // namespace gf
