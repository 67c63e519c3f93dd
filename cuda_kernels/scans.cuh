// What the engine needs to know of an array before a filter gets it. See gpufilt/engine/scans.py.
#pragma once
#include "site.cuh"

namespace gf {

constexpr int SCANNED = 64;  // traces of one site

// The grid is (groups of traces, time). `u` holds the bits of floats, in which denormal numbers, infinities and NaN
// are ordered like all others. `facts` gets three fields: the greatest magnitude, whether a trace ends in a zero, and
// whether a sample other than zero comes again after 5 and 10 more.
GF_KERNEL void scan_traces(const Site& at, const int* u, int* facts, int traces) {
    const int left = at.nk - at.k;
    const mask end = at.time() == 0 || at.time() == at.nk - 1, followed = at.time() < at.nk - 10;
    integer peak = 0;
    mask muted = false, constant = false;
    for (int n = at.j * SCANNED; n < min(at.j * SCANNED + SCANNED, traces); ++n) {
        const int* p = u + (offset)n * at.nk + at.k;
        const integer value = read(p, left), size = value & 0x7fffffff;
        peak = max(peak, size);
        muted = muted || size == 0;
        if (left > 10) {
            const int count = n + 1 < traces && at.nk >= LANES ? LANES : left - 10;  // whole vectors run into the next trace
            constant = constant || (size != 0 && read(p + 5, count) == value && read(p + 10, count) == value);
        }
    }
    at.store(at.component(facts, 0), peak);
    at.store(at.component(facts, 1), select(muted && end, 1, 0));
    at.store(at.component(facts, 2), select(constant && followed, 1, 0));
}

// The grid is the boxes, one after the other along i, each of `planes`. `corners` has (i, j, k) for each.
GF_KERNEL void cut_boxes(const Site& at, const float* u, const int* corners, float* out, int planes, int nj, int nk) {
    const int* corner = corners + 3 * (at.i / planes);
    at.store(out, read(u + ((offset)(corner[0] + at.i % planes) * nj + corner[1] + at.j) * nk + corner[2] + at.k, at.nk - at.k));
}

// The grid is that of `u`. Marks the samples in runs of RUN steps or more that are all below `least`.
template <int RUN>
GF_KERNEL void mark_hushed(const Site& at, const float* u, bool* hushed, float least) {
    const Run<2 * RUN + 1> near(at.row(u, 0, 0), at.nk, at.k - RUN);
    integer length = 0;
    for (int side = -1; side <= 1; side += 2) {
        mask unbroken = true;
        for (int n = 1; n <= RUN && any(unbroken); ++n) {
            const integer time = at.time() + side * n;
            unbroken = unbroken && time >= 0 && time < at.nk && abs(near[RUN + side * n] - near[RUN + side * (n - 1)]) < least;
            length += select(unbroken, 1, 0);
        }
    }
    at.store(hushed, length >= RUN);
}

}  // namespace gf
