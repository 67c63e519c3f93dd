// Trace interpolation along layers. Each grid is (row, time); tables say which rows of other arrays a row reads.
#pragma once
#include "site.cuh"

namespace gf {

constexpr int TRACE_PAD = 8;  // samples predicted beyond each end of a trace

// The grid is (trace, TRACE_PAD). `filters` is (order, TRACE_PAD), nearest sample first.
GF_KERNEL void predict_ends(const Site& at, float* traces, int length, const float* filters, int order) {
    float* first = traces + (offset)at.j * length + TRACE_PAD;
    float* last = first + length - 2 * TRACE_PAD - 1;
    float before = 0.0f, after = 0.0f;
    for (int n = 0; n < order; ++n) {
        before += filters[n * TRACE_PAD + at.k] * first[n];
        after += filters[n * TRACE_PAD + at.k] * last[-n];
    }
    first[-1 - at.k] = before;
    last[1 + at.k] = after;
}

GF_KERNEL void combine_rows(const Site& at, const float* source, const int* rows, const float* weights, int terms,
                            float* out) {
    real sum = 0.0f;
    for (offset n = (offset)at.j * terms, end = n + terms; n < end; ++n)
        sum += weights[n] * read(source + (offset)rows[n] * at.nk + at.k, at.nk - at.k);
    at.store(out, sum);
}

GF_INLINE Trace row_of(const float* rows, int row, int length) { return {rows + (offset)row * length, length}; }

// A time as a fractional index of blocks of `stride` samples.
GF_INLINE real block_of(real time, int stride) { return (time - 0.5f * to_real(stride - 1)) * (1.0f / to_real(stride)); }

// The grid is (row, block); the last block may be short.
GF_KERNEL void sum_blocks(const Site& at, const float* samples, int count, int stride, float* out) {
    const float* row = samples + (offset)at.j * count;
    real sum = 0.0f;
    for (int s = 0; s < stride; ++s) {
        const integer time = at.time() * stride + s;
        sum += select(time < count, gather(row, min(time, integer(count - 1))), real(0.0f));
    }
    at.store(out, sum);
}

GF_KERNEL void spread_blocks(const Site& at, const float* blocks, int count, int stride, int pad, float* out) {
    at.store(out, row_of(blocks, at.j, count).linear(block_of(to_real(at.time() - pad), stride)));
}

// The cubic O-MOMS of Blu, Thevenaz and Unser, on prefiltered samples.
GF_INLINE real between_samples(const Trace& trace, real time) {
    const real below = floor(time), f = time - below, g = 1.0f - f;
    real v[4];
    trace.taps(truncate(below) - 1, v);
    const auto outer = [](real x) { return x * (x * x * (1.0f / 6) + 1.0f / 42); };
    const auto inner = [](real x) { return x * (x * (0.5f * x - 1.0f) + 1.0f / 14) + 13.0f / 21; };
    return outer(g) * v[0] + inner(f) * v[1] + inner(g) * v[2] + outer(f) * v[3];
}

// The same at the site's own times, which needs no gather.
GF_INLINE real at_samples(const Trace& trace, const Site& at) {
    const float* own = trace.samples + TRACE_PAD + at.k;
    const int count = at.nk - at.k;
    return (13.0f / 21) * read(own, count) + (4.0f / 21) * (read(own - 1, count) + read(own + 1, count));
}

// SETS weighted sums of rows of `source` where the site's layer crosses them; `weights` is (target, term, SETS). The way
// from trace `targets[j]` to each of `others` runs along axis 0 and then along axis 1, through `delays`: (axis, size,
// blocks), with `width` traces a line. With null `delays`, the layers are level. Rows from `known` on are derivatives.
// `lacking` is 1 at missing samples and -1 at muted ones, or null. Where the layer has left a trace or meets missing
// samples, the other traces stand in, weighted by `nearness`. Where nearly all are muted or missing, the sums are
// exactly 0. Two more components of `out` are the variance among the neighbours: by `nearness`, and by the last set.
template <int SETS>
GF_KERNEL void follow_layers(const Site& at, const float* source, const float* trust, const float* lacking, int known,
                             const float* delays, int size, int width, int blocks, int stride, const int* targets,
                             const int* others, const int* rows, const float* weights, const float* nearness, int terms,
                             float* out) {
    const int target = targets[at.j], padded = at.nk + 2 * TRACE_PAD;
    const float last = to_real(at.nk - 1);
    const real time = min(to_real(at.time()), real(last));
    const auto summed = [&](int first, int trace, real block) __attribute__((always_inline)) {
        return row_of(delays + (offset)first * blocks, trace, blocks).linear(block);
    };
    real total[SETS], lost[SETS];
    GF_UNROLL for (int s = 0; s < SETS; ++s) total[s] = lost[s] = 0.0f;
    real stand_in = 0.0f, stand_in_weight = 0.0f, squares = 0.0f, last_squares = 0.0f, alive = 0.0f;
    for (offset n = (offset)at.j * terms, end = n + terms; n < end; ++n) {
        const float* weight = weights + n * SETS;
        bool used = false;
        GF_UNROLL for (int s = 0; s < SETS; ++s) used |= weight[s] != 0.0f;
        if (!used) continue;
        const float near = nearness[n];
        const int other = others[n], corner = other - other % width + target % width;
        real delay = 0.0f;
        for (int pass = 0; delays && pass < 2; ++pass) {  // the delay belongs to the time halfway
            const real block = block_of(time + 0.5f * delay, stride);
            delay = 0.0f;
            if (corner != target)
                delay += summed(0, corner, block) - summed(0, target, block);
            if (other != corner)
                delay += summed(size, other, block) - summed(size, corner, block);
        }
        const real there = clamp(time + delay, -to_real(TRACE_PAD), last + to_real(TRACE_PAD));
        const Trace trace = row_of(source, rows[n], padded);
        const real value = delays ? between_samples(trace, there + to_real(TRACE_PAD)) : at_samples(trace, at);
        real state = 0.0f;
        if (lacking) state = row_of(lacking, rows[n] % known, at.nk).linear(clamp(there, 0.0f, last));
        const real live = 1.0f - max(state, real(0.0f));
        real believed = live;
        if (any(there < 0.0f || there > last)) believed *= row_of(trust, 0, padded).linear(there + to_real(TRACE_PAD));
        GF_UNROLL for (int s = 0; s < SETS; ++s) total[s] += weight[s] * believed * value;
        if (rows[n] >= known) continue;
        GF_UNROLL for (int s = 0; s < SETS; ++s) lost[s] += weight[s] * (1.0f - believed);
        last_squares += weight[SETS - 1] * believed * value * value;
        stand_in += near * (believed + 1e-4f * live) * value;
        stand_in_weight += near * (believed + 1e-4f * live);
        squares += near * (believed + 1e-4f * live) * value * value;
        alive += near * (1.0f - abs(state));
    }
    const real mean = stand_in / (stand_in_weight + 1e-30f);
    GF_UNROLL for (int s = 0; s < SETS; ++s)
        at.store(at.component(out, s), (total[s] + lost[s] * mean) * clamp(20.0f * alive - 1.0f, 0.0f, 1.0f));
    at.store(at.component(out, SETS), max(squares - mean * stand_in, real(0.0f)) + 1e-4f * squares);
    last_squares += lost[SETS - 1] * mean * mean;
    const real variance = last_squares - square(total[SETS - 1] + lost[SETS - 1] * mean);
    at.store(at.component(out, SETS + 1), max(variance, real(0.0f)) + 1e-4f * abs(last_squares));
}

}  // namespace gf
