// The dip-oriented window: traces around a centre, each read at the time to which the centre's slopes lead.
//
// One thread or lane has one centre. Samples outside the volume read as NaN, like missing ones.
#pragma once
#include "order.cuh"
#include "site.cuh"

#define GF_PREFER_REGISTERS  // to one more resident block

#if defined(GF_HOST) && !defined(GF_SCALAR)
#define GF_VECTORS
#endif

// GF_LOOP is never unrolled. GF_TRACE_LOOP has a long body and runs over a window's traces: only the GPU unrolls it.
#ifdef GF_HOST
#define GF_LOOP _Pragma("GCC unroll 1")
#define GF_TRACE_LOOP GF_LOOP
#define GF_INLINED __attribute__((always_inline))
#else
#define GF_LOOP _Pragma("unroll 1")
#define GF_TRACE_LOOP GF_UNROLL
#define GF_INLINED
#endif

namespace gf {

// A position this close to a sample takes its value where interpolation would need a missing one.
constexpr float NEAR_SAMPLE = 0.05f;

GF_INLINE real near_or_between(real before, real after, real fraction) {
    const real value = before + fraction * (after - before);
    return select(fraction < NEAR_SAMPLE, before, select(fraction > 1.0f - NEAR_SAMPLE, after, value));
}

#ifdef GF_VECTORS
// values[t] = row[first + t], or anything where that is outside the row.
GF_RARE void gather_run(const float* row, int length, ints first, int count, real* values) {
    for (int t = 0; t < count; ++t) {
        const integer place = clamp(integer(first) + t, 0, length - 1);
        const int base = clamp(place.v[LANES / 2] - LANES, 0, length - 2 * LANES);
        const bool near = LANES == 8 && base >= 0 && !any(((place - base) & -2 * LANES) != 0);
        values[t] = near ? permute(read(row + base), read(row + base + LANES), place - base) : gather(row, place);
    }
}
#endif

// One trace of a window, `shift` samples later than the site. Row 0 is level with the window's centre.
struct Column {
    offset start, size;  // of the trace in a field, and of the field
    int length;
    bool inside;
    integer first;  // the sample at or before row 0
    real fraction;
#ifdef GF_VECTORS
    Skewed skewed;  // for row 0
#endif

    GF_INLINE void aim(const Site& at, int di, int dj, real shift) {
        size = at.size(), length = at.nk, inside = at.inside(di, dj);
        start = at.index() - at.k + (inside ? ((offset)di * at.nj + dj) * at.nk : 0);
        const real below = floor(shift);
        first = at.time() + truncate(below);
        fraction = shift - below;
#ifdef GF_VECTORS
        skewed.aim(first);
#endif
    }

    // Whether the CPU may read the rows from -reach to reach with CHECKED = false.
    GF_INLINE bool is_plain(int reach) const {
#ifdef GF_VECTORS
        return inside && skewed.close && start + skewed.base - reach >= 0 && start + skewed.base + reach + 1 + Skewed::EXTRA <= size
               && !any(((first - reach) | (length - 1 - reach - first)) < 0);
#else
        return false;
#endif
    }

    // values[t] = the sample at or before row `row + t`. True if some are known to lie outside.
    template <bool CHECKED = true, int COUNT>
    GF_INLINE bool samples(const float* field, int row, real (&values)[COUNT]) const {
        const int end = inside ? length : 0;
#ifdef GF_VECTORS
        const offset from = start + skewed.base + row;  // the loads may reach into the next trace, which is masked below
        if (!CHECKED || GF_LIKELY(skewed.close && from >= 0 && from + COUNT + Skewed::EXTRA <= size)) {
            skewed.take(field + from, values);
        } else {
            real gathered[COUNT];
            gather_run(field + start, length, (first + row).v, COUNT, gathered);
            GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = gathered[t];
        }
        const integer top = first + row;
        if (!CHECKED || !any((top | (end - COUNT - top)) < 0)) return false;
        GF_UNROLL for (int t = 0; t < COUNT; ++t)
            values[t] = select(top >= -t && end - top > t, values[t], real(not_a_number()));
        return true;
#else
        GF_UNROLL for (int t = 0; t < COUNT; ++t)
            values[t] = (unsigned)(first + row + t) < (unsigned)end ? field[start + (first + row) + t] : not_a_number();
        return false;
#endif
    }

    // The rows from `row` on, interpolated linearly, which never leaves an attribute's range.
    // Returns a number that is NaN if a missing sample was near.
    template <int COUNT, bool CHECKED = true>
    GF_INLINE real linear(const float* field, int row, real* values) const {
        real v[COUNT + 1];
        samples<CHECKED>(field, row, v);
        real sums[2] = {v[0], v[COUNT]};
        GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = v[t] + fraction * (v[t + 1] - v[t]);
        GF_UNROLL for (int t = 1; t < COUNT; ++t) sums[t % 2] += v[t];
        const real sum = sums[0] + sums[1];
        if (!CHECKED || (LANES > 1 && !any(is_nan(sum)))) return sum;
        GF_UNROLL for (int t = 0; t < COUNT; ++t)
            values[t] = select(is_nan(values[t]), near_or_between(v[t], v[t + 1], fraction), values[t]);
        return sum;
    }

    // The same through Lagrange's cubic, for waveforms. If CHECKED, linear where a missing sample is near.
    template <int COUNT, bool CHECKED = true>
    GF_INLINE void cubic(const float* field, int row, real* values) const {
        real v[COUNT + 3], sum = 0.0f;
        const bool at_edge = samples<CHECKED>(field, row - 1, v);
        const real f = fraction, outer = f * (f - 1.0f) * (1.0f / 6), inner = (f + 1.0f) * (f - 2.0f) * 0.5f;
        const real w0 = outer * (2.0f - f), w1 = inner * (f - 1.0f), w2 = -inner * f, w3 = outer * (f + 1.0f);
        GF_UNROLL for (int t = 0; t < COUNT; ++t) {
            values[t] = w0 * v[t] + w1 * v[t + 1] + w2 * v[t + 2] + w3 * v[t + 3];
            sum += values[t];
        }
        if (!CHECKED || (!at_edge && !any(is_nan(sum)))) return;
        GF_UNROLL for (int t = 0; t < COUNT; ++t)
            values[t] = select(is_nan(values[t]), near_or_between(v[t + 1], v[t + 2], f), values[t]);
    }
};

// Missing slopes count as flat, and absurd ones are bounded so that a shift fits an integer.
GF_INLINE real usable_slope(real slope) { return select(is_nan(slope), real(0.0f), clamp(slope, -1e3f, 1e3f)); }

struct Window {
    const Site& at;
    const int* offsets;    // (traces, 3): along i, j and time. The first is the centre.
    const float* weights;  // (traces + reach + 1, nk): of each trace, then of each distance in rows. Null for all 1.
    int traces, reach;     // rows run from -reach to reach
    real slope_i, slope_j;
    int centre_i = 0, centre_j = 0;  // the centre's offset from the site

    // Null slopes are flat.
    GF_INLINE Window(const Site& at, const float* slopes_i, const float* slopes_j, const int* offsets,
                     const float* weights, int traces, int reach)
        : at(at), offsets(offsets), weights(weights), traces(traces), reach(reach),
          slope_i(slopes_i ? usable_slope(at.load(slopes_i)) : real(0.0f)),
          slope_j(slopes_j ? usable_slope(at.load(slopes_j)) : real(0.0f)) {}

    // Hides from NVIDIA's compiler that the offsets are still the same. It would otherwise keep the address and the
    // interpolation weights of every trace in registers from one reading to the next, and run out of them.
    GF_INLINE void forget() {
#if defined(__CUDACC_VER_MAJOR__)
        asm volatile("" : "+l"(offsets));
#endif
    }

    // With a `delay` of 0.5, the samples of the column are the nearest ones.
    GF_INLINE void aim(Column& column, int trace, float delay = 0.0f) const {
        const int di = centre_i + offsets[3 * trace], dj = centre_j + offsets[3 * trace + 1];
        column.aim(at, di, dj, slope_i * (float)di + slope_j * (float)dj + (offsets[3 * trace + 2] + delay));
    }

    GF_INLINE Column column(int trace, float delay = 0.0f) const {
        Column column;
        aim(column, trace, delay);
        return column;
    }

    // Calls visit(trace, column) for every trace. The CPU aims many before it reads any, so that it need not wait for each.
    template <class Visit>
    GF_INLINE void each_column(float delay, Visit visit) const {
        constexpr int BATCH = LANES > 1 ? 32 : 1;
        GF_LOOP for (int first = 0; first < traces; first += BATCH) {
            Column columns[BATCH];
            const int count = LANES > 1 ? min(BATCH, traces - first) : 1;
            GF_TRACE_LOOP for (int n = 0; n < count; ++n) aim(columns[n], first + n, delay);
            GF_TRACE_LOOP for (int n = 0; n < count; ++n) visit(first + n, columns[n]);
        }
    }

    // All of a window that has TRACES by ROWS samples, trace by trace. True if it is known that none is NaN.
    template <int TRACES, int ROWS>
    GF_INLINE bool read_all(const float* field, real* values) const {
#ifdef GF_VECTORS
        real sum = 0.0f;  // a missing sample shows here, and the window is then read again with checks
        bool whole = true;
        each_column(0.0f, [&](int trace, const Column& column) GF_INLINED {
            if (GF_LIKELY(column.is_plain(ROWS / 2 + 1))) {
                sum += column.linear<ROWS, false>(field, -(ROWS / 2), values + trace * ROWS);
            } else {
                column.linear<ROWS>(field, -(ROWS / 2), values + trace * ROWS);
                whole = false;
            }
        });
        if (GF_LIKELY(!any(is_nan(sum)))) return whole;
#endif
        GF_TRACE_LOOP for (int trace = 0; trace < TRACES; ++trace)
            column(trace).template linear<ROWS>(field, -(ROWS / 2), values + trace * ROWS);
        return false;
    }

    GF_INLINE real nearest(const float* field, int trace) const {
        real value[1];
        column(trace, 0.5f).samples(field, 0, value);
        return value[0];
    }

    // Line `line` of a table that has a value for each time.
    GF_INLINE real profile(const float* table, int line) const {
        return read(table + (offset)line * at.nk + at.k, at.nk - at.k);
    }
    GF_INLINE real trace_weight(int trace) const { return weights ? profile(weights, trace) : real(1.0f); }
    GF_INLINE real row_weight(int row) const {
        return abs(row) > reach ? real(0.0f) : weights ? profile(weights, traces + abs(row)) : real(1.0f);
    }

    // Calls visit(trace, value, weight) for every sample of the window, reading CHUNK rows at a time.
    // What is missing or has no weight comes as NaN with weight 0.
    template <int CHUNK, class Visit>
    GF_INLINE void each(const float* field, Visit visit) const {
        GF_LOOP for (int row = -reach; row <= reach; row += CHUNK) {
            real row_weights[CHUNK];
            GF_UNROLL for (int t = 0; t < CHUNK; ++t) row_weights[t] = row_weight(row + t);
            each_column(0.0f, [&](int trace, const Column& column) GF_INLINED {
                const real weight_of_trace = trace_weight(trace);
                if (!any(weight_of_trace > 0.0f)) return;
                real values[CHUNK];
                column.linear<CHUNK>(field, row, values);
                GF_UNROLL for (int t = 0; t < CHUNK; ++t) {
                    const real weight = select(is_nan(values[t]), real(0.0f), weight_of_trace * row_weights[t]);
                    visit(trace, select(weight > 0.0f, values[t], real(not_a_number())), weight);
                }
            });
        }
    }
};

}  // namespace gf
