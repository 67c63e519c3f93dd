// Order statistics with missing values: percentiles, the trimmed mean and the LUM filter.
//
// Two classes put values in order, and offer the same `count`, `at`, `average` and `moments`. `Sorted` holds them in
// registers and runs a sorting network. `Searched` holds nothing, so it serves any number of values, with weights.
#pragma once
#include "real.cuh"

// A loop over an array of reals. The GPU unrolls it, which keeps the array in registers. The CPU has too few
// registers to gain from that, and compiles several times faster without.
#ifdef GF_HOST
#define GF_DEVICE_UNROLL _Pragma("GCC unroll 4")
#define GF_DEVICE_INLINE static __attribute__((noinline))
#else
#define GF_DEVICE_UNROLL GF_UNROLL
#define GF_DEVICE_INLINE GF_INLINE
#endif

namespace gf {

GF_INLINE void put_in_order(real& low, real& high) {
    const real least = min(low, high);
    high = max(low, high);
    low = least;
}

// Batcher's odd-even merge of every STEP-th value from FIRST, in two sorted halves of SIZE, a power of two.
// Places from N on count as infinite, so their comparisons are left out.
template <int N, int SIZE, int FIRST, int STEP>
GF_INLINE void merge_halves(real* v) {
    if constexpr (FIRST + STEP < N && 2 * STEP == SIZE) {
        put_in_order(v[FIRST], v[FIRST + STEP]);
    } else if constexpr (FIRST + STEP < N) {
        merge_halves<N, SIZE, FIRST, 2 * STEP>(v);
        merge_halves<N, SIZE, FIRST + STEP, 2 * STEP>(v);
        GF_UNROLL for (int i = FIRST + STEP; i + STEP < N; i += 2 * STEP) put_in_order(v[i], v[i + STEP]);
    }
}

template <int N>
GF_DEVICE_INLINE void sort_block(real* v);

// Sorts N values, none of them NaN, with 1,471 comparisons for 128. HALF is found here: leave it out.
template <int N, int HALF = 1>
GF_INLINE void sort(real* v) {
    if constexpr (2 * HALF < N) {
        sort<N, 2 * HALF>(v);
    } else if constexpr (N > 1) {
        if constexpr (HALF >= 16) {
            sort_block<HALF>(v);
            sort_block<N - HALF>(v + HALF);
        } else {
            sort<HALF>(v);
            sort<N - HALF>(v + HALF);
        }
        merge_halves<N, 2 * HALF, 0, 1>(v);
    }
}

// The CPU compiles a block once for all its uses.
template <int N>
GF_DEVICE_INLINE void sort_block(real* v) { sort<N>(v); }

template <int N, int SIZE>
GF_DEVICE_INLINE void merge_block(real* v) { merge_halves<N, SIZE, 0, 1>(v); }

// N values in rising order, without those that are NaN. The GPU has registers for N up to about 150.
//
// Of more than 64 values the CPU sorts two parts, and merges them only if the lanes ask for different ranks.
template <int N>
struct Sorted {
    static constexpr int PLACES = LANES > 1 && N > 32 ? (N + 15) / 16 * 16 : N;  // equal blocks share their code
    static constexpr int PART = LANES == 1 || N <= 64 ? 0 : N <= 128 ? 64 : 128;  // the size of the first part
    real (&v)[PLACES];
    mutable bool merged = !PART;
    real count;

    // Sorts the first N of `values` in place. `whole` says that none is NaN.
    GF_INLINE explicit Sorted(real (&values)[PLACES], bool whole = false) : v(values), count((float)N) {
        if (!whole) {
            GF_DEVICE_UNROLL for (int i = 0; i < N; ++i) {
                count -= select(is_nan(v[i]), 1.0f, 0.0f);
                v[i] = select(is_nan(v[i]), real(HUGE_REAL), v[i]);
            }
        }
        GF_DEVICE_UNROLL for (int i = N; i < PLACES; ++i) v[i] = HUGE_REAL;
        if constexpr (PART) sort_block<PART>(v), sort_block<PLACES - PART>(v + PART);
        else sort<PLACES>(v);
    }

    GF_INLINE void merge() const {
        if constexpr (PART) {
            if (!merged) merge_block<PLACES, 2 * PART>(v);
            merged = true;
        }
    }

    // The sums of the values' differences from `origin`, and of their squares.
    GF_INLINE void moments(real origin, real& sum, real& squares) const {
        constexpr int CHAINS = LANES > 1 ? 4 : 1;  // short chains are quicker than a long one
        real sums[CHAINS] = {}, powers[CHAINS] = {};
        const auto add = [&](int chain, real difference) { sums[chain] += difference, powers[chain] += square(difference); };
        int i = 0;
        if (LANES > 1 && all(count == (float)N)) {
            for (; i + CHAINS <= N; i += CHAINS)
                GF_UNROLL for (int c = 0; c < CHAINS; ++c) add(c, v[i + c] - origin);
        }
        GF_DEVICE_UNROLL for (; i < N; ++i) add(0, select(v[i] < HUGE_REAL, v[i] - origin, real(0.0f)));
        sum = squares = 0.0f;
        GF_UNROLL for (int c = 0; c < CHAINS; ++c) sum += sums[c], squares += powers[c];
    }

    // The value at a rank among the two parts. However rank + 1 values are taken from their starts, the largest of
    // them is at least that value, and for the right choice it is that value.
    GF_INLINE real of_parts(int rank) const {
        const real* second = v + PART;
        real found[2] = {rank < PART ? v[rank] : real(HUGE_REAL), rank < PLACES - PART ? second[rank] : real(HUGE_REAL)};
        GF_DEVICE_UNROLL for (int i = max(rank - (PLACES - PART), 0); i < min(rank, PART); ++i) {
            const real next = min(found[0], max(v[i], second[rank - 1 - i]));
            found[0] = found[1], found[1] = next;  // two short chains are quicker than a long one
        }
        return min(found[0], found[1]);
    }

    // The value at a rank from 0 to count - 1, interpolated linearly. NaN if there are no values.
    GF_INLINE real at(real rank) const {
        const integer below = truncate(rank);
        const real fraction = rank - to_real(below);
        real low, high;
        if (const int shared = first_lane(below); PART && all(below == clamp(shared, 0, N - 2))) {
            low = high = of_parts(shared);
            if (any(fraction > 0.0f)) high = of_parts(shared + 1);
        } else {
            merge();
            low = v[0], high = v[N > 1];
            GF_DEVICE_UNROLL for (int i = 1; i < N; ++i) {
                low = select(below == i, v[i], low);
                high = select(below == i, v[i + (i + 1 < N)], high);
            }
        }
        return select(count > 0.0f, select(fraction > 0.0f, low + fraction * (high - low), low), real(not_a_number()));
    }

    // The mean of the values with ranks from `start` up to but without `stop`, both whole numbers.
    GF_INLINE real average(real start, real stop) const {
        merge();
        const real least = at(start);
        real sum = 0.0f;
        GF_DEVICE_UNROLL for (int i = 0; i < N; ++i)
            sum += select(start < (float)i && (float)i < stop, v[i] - least, real(0.0f));
        return least + sum / (stop - start);
    }
};

// The values that `source.each(visit)` hands to visit(value, weight), found by bisection in about ten readings.
// A weight of 0 must come with NaN, and NaN with a weight of 0.
//
// In rising order and laid end to end, each over the length of its weight, they fill the interval from 0 to `count`.
// With weights of 1 every result equals that of `Sorted`.
template <class Source>
struct Searched {
    const Source& source;
    real count = 0.0f, least = HUGE_REAL, greatest = -HUGE_REAL;

    GF_INLINE explicit Searched(const Source& source) : source(source) {
        each([&](real value, real weight) {
            count += weight;
            least = select(value < least, value, least);
            greatest = select(value > greatest, value, greatest);
        });
    }

    template <class Visit>
    GF_INLINE void each(Visit visit) const { source.each(visit); }

    GF_INLINE void moments(real origin, real& sum, real& squares) const {
        sum = squares = 0.0f;
        each([&](real value, real weight) {
            const real difference = select(weight > 0.0f, value - origin, real(0.0f));
            sum += weight * difference, squares += weight * difference * difference;
        });
    }

    // Two of the values that enclose the one at `position`, and the positions at which they begin and end.
    struct Bracket {
        real position, low, high, start, stop;
        real pivot, weight_below, below, above;

        GF_INLINE void choose_pivot() {
            pivot = low + clamp(ratio_or_zero(position - start, stop - start), 0.25f, 0.75f) * (high - low);
            pivot = select(pivot < high, pivot, low);
            weight_below = 0.0f, below = low, above = high;
        }
        GF_INLINE void compare(real value, real weight) {
            weight_below = select(value <= pivot, weight_below + weight, weight_below);
            below = max(below, select(value <= pivot, value, low));
            above = min(above, select(value > pivot, value, high));
        }
        // Each step drops at least one value, so the search ends whatever the rounding does.
        GF_INLINE void narrow() {
            const mask under = weight_below > position;
            high = select(under, below, high), stop = select(under, weight_below, stop);
            low = select(under, low, above), start = select(under, start, weight_below);
        }
    };

    // The mean of what lies between two positions. NaN if there are no values.
    GF_INLINE real average(real start, real stop) const {
        Bracket first = {start, least, greatest, 0.0f, count}, last = {stop, least, greatest, 0.0f, count};
        while (any(first.low < first.high || last.low < last.high)) {
            first.choose_pivot(), last.choose_pivot();
            each([&](real value, real weight) { first.compare(value, weight), last.compare(value, weight); });
            first.narrow(), last.narrow();
        }
        real sum = 0.0f, before_last = 0.0f;
        each([&](real value, real weight) {
            const mask counts = value < last.low;
            sum += select(counts && value > first.low, weight * (value - first.low), real(0.0f));
            before_last += select(counts, weight, real(0.0f));
        });
        sum += max(stop - before_last, real(0.0f)) * (last.low - first.low);
        return select(count > 0.0f, first.low + sum / (stop - start), real(not_a_number()));
    }

    GF_INLINE real at(real rank) const { return average(rank, rank + 1.0f); }
};

// `percent` runs from 0 to 100.
template <class Order>
GF_INLINE real percentile(const Order& order, float percent) {
    return order.at(percent / 100.0f * max(order.count - 1.0f, real(0.0f)));
}

template <class Order>
GF_INLINE real median(const Order& order) { return percentile(order, 50.0f); }

// The mean without the floor(alpha (count - 1) / 100) lowest and highest values.
template <class Order>
GF_INLINE real trimmed_mean(const Order& order, float alpha) {
    const real drop = floor(alpha / 100.0f * max(order.count - 1.0f, real(0.0f)) + 1e-4f);
    return order.average(drop, order.count - drop);
}

// The lower-upper-middle filter of Hardie and Boncelet, with ranks 1 <= k <= l that stop at the middle.
// `centre` is clipped to the k-th lowest and highest values. If it then lies strictly between the l-th lowest and
// highest, it moves to the nearer one, the lower on a tie. NaN if `centre` is.
template <class Order>
GF_INLINE real lum(const Order& order, real centre, real k, real l) {
    const real last = max(order.count - 1.0f, real(0.0f));
    const real outer = min(k - 1.0f, 0.5f * last), inner = min(l - 1.0f, 0.5f * last);
    real low = order.at(outer), high = order.at(last - outer);
    const real clipped = select(centre < low, low, select(centre > high, high, centre));
    if (any(inner != outer)) low = order.at(inner), high = order.at(last - inner);
    return select(low < clipped && clipped < high, select(clipped - low <= high - clipped, low, high), clipped);
}

}  // namespace gf
