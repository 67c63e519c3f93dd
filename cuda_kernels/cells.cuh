// Cells of a few samples along time, on which smooth fields are computed: sums over them, and the way back.
#pragma once
#include "site.cuh"

namespace gf {

// On a grid of cells, a site stands for CELL sites of the fine grid, whose traces have `length`. This is the nth of them.
template <int CELL>
GF_INLINE Site fine_site(const Site& at, int n, int length) {
    return {at.i, at.j, at.k * CELL + n * LANES, at.ni, at.nj, length};
}

// The sum over each cell, from the values at its CELL fine sites. CELL is a power of two.
template <int CELL>
struct CellSum {
#if defined(GF_HOST) && !defined(GF_SCALAR)
    real parts[CELL];

    GF_INLINE void add(int n, real value) { parts[n] = value; }

    // A cell's samples are neighbouring lanes, so lanes are added in pairs.
    GF_INLINE real total() {
        const integer even = 2 * lane_numbers();
        GF_UNROLL for (int count = CELL / 2; count > 0; count /= 2)
            for (int n = 0; n < count; ++n)
                parts[n] = permute(parts[2 * n], parts[2 * n + 1], even) + permute(parts[2 * n], parts[2 * n + 1], even + 1);
        return parts[0];
    }
#else
    real sum = 0.0f;

    GF_INLINE void add(int, real value) { sum += value; }
    GF_INLINE real total() { return sum; }
#endif
};

// Each lane's `cell` of a row of `count`, or its last. All lie within LANES of the cell `first`. `read_cells(start, left)`
// reads consecutive cells, of which `left` exist.
template <class Read>
GF_INLINE real pick_cells(integer cell, int first, int count, Read read_cells) {
#if defined(GF_HOST) && !defined(GF_SCALAR)
    const int start = max(min(first, count - LANES), 0);
    const real values = read_cells(start, count - start);
    return permute(values, values, (min(cell, integer(count - 1)) - start) & (LANES - 1));
#else
    return read_cells(min(cell, count - 1), 1);
#endif
}

// The value at the samples from `k` on, on straight lines between the centres of a row of `count` cells.
template <int CELL>
GF_INLINE real between_cells(const float* row, int count, int k) {
    if (CELL == 1) return read(row + k, count - k);
    constexpr int SPANNED = LANES > CELL ? LANES / CELL : 1;  // cells under the lanes
    const int first = k / CELL;
    const real position = (to_real(lane_numbers() + (k - first * CELL)) + 0.5f) * (1.0f / CELL) - 0.5f;
    real value = 0.0f;
    GF_UNROLL for (int n = -1; n <= SPANNED; ++n)
        value += max(1.0f - abs(position - (float)n), real(0.0f)) * row[clamp(first + n, 0, count - 1)];
    return value;
}

// The same for one of the `fields` on the cells of the site's grid.
template <int CELL>
GF_INLINE real between_cells(const Site& at, const float* fields, int field) {
    const int count = (at.nk + CELL - 1) / CELL;
    return between_cells<CELL>(fields + (((offset)field * at.ni + at.i) * at.nj + at.j) * count, count, at.k);
}

}  // namespace gf
