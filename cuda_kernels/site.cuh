// Where a kernel stands in its grid, and how it reads and writes the arrays that have the grid's shape.
//
// A grid is (ni, nj, nk) with time last; a section has ni = 1. Reads beyond an edge reflect about the half sample.
#pragma once
#include "real.cuh"

namespace gf {

// One trace, read at positions that differ from lane to lane. Positions must be finite.
struct Trace {
    const float* samples;
    int length;

    // values[t] = samples[first + t]. One call for all the taps of a filter costs far less than one for each.
    template <int COUNT>
    GF_INLINE void taps(integer first, real (&values)[COUNT]) const { read_taps(samples, length, first, values); }

    GF_INLINE real at(integer k) const {
        real value[1];
        taps(k, value);
        return value[0];
    }

    GF_INLINE real linear(real time) const {
        const real below = floor(time);
        real v[2];
        taps(truncate(below), v);
        return v[0] + (time - below) * (v[1] - v[0]);
    }

    // Keys' cubic convolution (the Catmull-Rom spline).
    GF_INLINE real cubic(real time) const {
        const real below = floor(time), f = time - below;
        real v[4];
        taps(truncate(below) - 1, v);
        return v[1] + 0.5f * f * (v[2] - v[0] + f * (2.0f * v[0] - 5.0f * v[1] + 4.0f * v[2] - v[3]
                                                     + f * (3.0f * (v[1] - v[2]) + v[3] - v[0])));
    }
};

// Kernels read more arrays at once than the CPU's own prefetcher follows. A prefetch cannot fault.
template <class T>
GF_INLINE void look_ahead(const T* p) {
#if defined(GF_HOST) && !defined(GF_SCALAR)
    __builtin_prefetch(p + 256);
#endif
}

struct Site {
    int i, j, k;  // on the CPU, k is that of the first lane
    int ni, nj, nk;

    GF_INLINE offset size() const { return (offset)ni * nj * nk; }
    GF_INLINE offset index() const { return ((offset)i * nj + j) * nk + k; }
    // The position of each lane along the last axis. Lanes past the end of a row are computed but never stored.
    GF_INLINE integer time() const { return lane_numbers() + k; }
    GF_INLINE mask active() const { return time() < nk; }
    GF_INLINE bool inside(int di, int dj) const { return (unsigned)(i + di) < (unsigned)ni && (unsigned)(j + dj) < (unsigned)nj; }

    // Component c of an array shaped (components, *grid).
    template <class T>
    GF_INLINE T* component(T* field, int c) const { return field + c * size(); }

    template <class T>
    GF_INLINE T* row(T* field, int di, int dj) const {
        return field + ((offset)mirror(i + di, ni) * nj + mirror(j + dj, nj)) * nk;
    }

    GF_INLINE Trace trace(const float* field, int di = 0, int dj = 0) const { return {row(field, di, dj), nk}; }

    // Of a float, int or bool array.
    template <class T>
    GF_INLINE auto load(const T* field) const { look_ahead(field + index()); return read(field + index(), nk - k); }
    template <class T>
    GF_INLINE auto load(const T* field, int di, int dj) const { return read(row(field, di, dj) + k, nk - k); }
    GF_INLINE real load(const float* field, int di, int dj, int dk) const { return read_mirrored(row(field, di, dj), nk, k + dk); }

    // The neighbour `step` samples along an axis of a grid that has RANK axes.
    template <int RANK>
    GF_INLINE real along(const float* field, int axis, int step) const {
        if (axis == RANK - 1) return load(field, 0, 0, step);
        return axis == RANK - 2 ? load(field, 0, step) : load(field, step, 0);
    }

    GF_INLINE void store(float* field, real value) const { write(field + index(), value, nk - k); }
    GF_INLINE void store(int* field, integer value) const { write(field + index(), value, nk - k); }
    GF_INLINE void store(bool* field, mask value) const { write(field + index(), value, nk - k); }
};

}  // namespace gf
