// Means, order statistics and Kuwahara's choice in the dip-oriented window. A missing centre gives NaN.
#pragma once
#include "window.cuh"

namespace gf {

// The weighted mean. With `lines`, the medians along four lines through the centre, it is the multistage median-based
// modified trimmed mean: the mean of the values within `tolerance` of their multistage median.
template <int CHUNK>
GF_KERNEL void window_mean(const Site& at, const float* data, const float* slopes_i, const float* slopes_j,
                           const int* offsets, const float* weights, int traces, int reach,
                           const float* lines, float tolerance, float* out) {
    const real centre = at.load(data);
    real middle = centre;
    if (lines) {
        const auto middle_of = [&](real a, real b) { return clamp(centre, min(a, b), max(a, b)); };
        const auto line = [&](int n) { return at.load(at.component(lines, n)); };
        middle = middle_of(middle_of(line(0), line(1)), middle_of(line(2), line(3)));
    }
    real sum = 0.0f, count = 0.0f;
    const Window window(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    window.each<CHUNK>(data, [&](int, real value, real weight) {
        const mask close = abs(value - middle) <= tolerance;
        sum += select(close, weight * (value - middle), real(0.0f));
        count += select(close, weight, real(0.0f));
    });
    at.store(out, select(is_nan(centre), centre, middle + ratio_or_zero(sum, count)));
}

// The sum of weight * factor * (value - weighted mean), with `factors` shaped (traces, nk).
template <int CHUNK>
GF_KERNEL void window_contrast(const Site& at, const float* data, const float* slopes_i, const float* slopes_j,
                               const int* offsets, const float* weights, int traces, int reach,
                               const float* factors, float* out) {
    const Window window(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    const real centre = at.load(data);
    real sum = 0.0f, count = 0.0f, factored_sum = 0.0f, factored_count = 0.0f;
    window.each<CHUNK>(data, [&](int trace, real value, real weight) {
        const real term = select(weight > 0.0f, weight * (value - centre), real(0.0f));
        const real factor = window.profile(factors, trace);
        sum += term, count += weight;
        factored_sum += factor * term, factored_count += factor * weight;
    });
    at.store(out, factored_sum - factored_count * ratio_or_zero(sum, count));
}

enum Statistic { PERCENTILES, TRIMMED_MEAN, LUM };

// A window's values and weights for `Searched`. The CPU keeps up to CAPACITY of them; the GPU's cache does that.
template <int CHUNK>
struct WindowValues {
    static constexpr int CAPACITY = LANES > 1 ? 1024 : 1;
    const Window& window;
    const float* field;
    int kept = 0;
    real values[CAPACITY], weights[CAPACITY];

    GF_INLINE WindowValues(const Window& window, const float* field) : window(window), field(field) {
        if (LANES == 1 || (offset)window.traces * (2 * window.reach + CHUNK) > CAPACITY) return;
        int count = 0;
        window.each<CHUNK>(field, [&](int, real value, real weight) {
            values[count] = value, weights[count] = weight;
            count += any(weight > 0.0f);
        });
        kept = count;
    }

    template <class Visit>
    GF_INLINE void each(Visit visit) const {
        if (LANES > 1 && kept) {
            for (int n = 0; n < kept; ++n) visit(values[n], weights[n]);
        } else {
            window.each<(LANES > 1 ? 1 : CHUNK)>(field, [&](int, real value, real weight) { visit(value, weight); });
        }
    }
};

template <int STATISTIC, class Order>
GF_INLINE void store_statistics(const Site& at, const Order& order, real centre, const float* settings, int outputs,
                                float* out, float* mean, float* deviation) {
    real result = centre;
    GF_LOOP for (int n = 0; n < outputs; ++n) {
        if constexpr (STATISTIC == PERCENTILES) {
            result = percentile(order, settings[n]);
        } else if constexpr (STATISTIC == TRIMMED_MEAN) {
            result = trimmed_mean(order, settings[0]);
        } else {
            const real k = settings[0] > 0.0f ? real(settings[0]) : max(0.5f * (order.count - 1.0f), real(1.0f));
            result = lum(order, centre, k, max(k, real(settings[1])));
        }
        result = select(is_nan(centre), centre, result);
        at.store(at.component(out, n), result);
    }
    if (STATISTIC != PERCENTILES || !deviation) return;
    // About one of the values, so that little cancels and a constant gives exactly 0.
    real sum, squares;
    order.moments(result, sum, squares);
    const real offset = sum / order.count, variance = squares / order.count - offset * offset;
    at.store(mean, select(is_nan(centre), centre, result + offset));
    at.store(deviation, select(is_nan(centre), centre, sqrt(max(variance, real(0.0f)))));
}

// Statistics of the window's values in order. `settings` holds `outputs` percentages, or alpha, or the LUM filter's
// k (0 for one below the middle) and l. `mean` and `deviation` may both be null.
// A window of SORTED traces by CHUNK rows, with equal weights, is sorted. With SORTED = 0, any window is searched.
template <int STATISTIC, int SORTED, int CHUNK>
GF_KERNEL void window_order(const Site& at, const float* data, const float* slopes_i, const float* slopes_j,
                            const int* offsets, const float* weights, int traces, int reach,
                            const float* settings, int outputs, float* out, float* mean, float* deviation) {
    const Window window(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    if constexpr (SORTED > 0) {
        real values[Sorted<SORTED * CHUNK>::PLACES];
        const bool whole = window.read_all<SORTED, CHUNK>(data, values);
        const Sorted<SORTED * CHUNK> order(values, whole);
        store_statistics<STATISTIC>(at, order, at.load(data), settings, outputs, out, mean, deviation);
    } else {
        const WindowValues<CHUNK> values(window, data);
        const Searched<WindowValues<CHUNK>> order(values);
        store_statistics<STATISTIC>(at, order, at.load(data), settings, outputs, out, mean, deviation);
    }
}

// Of the windows that hold the site with a weight of at least a half, the one with the least `score` gives its
// `value`. On a tie the nearest centre wins.
template <int CHUNK>
GF_KERNEL void kuwahara_choice(const Site& at, const float* score, const float* slopes_i, const float* slopes_j,
                               const int* offsets, const float* weights, int traces, int reach,
                               const float* value, float* out) {
    const Window window(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    real best = at.load(score), nearest = 0.0f;
    best = select(best > HUGE_REAL, real(HUGE_REAL), best);  // so that a trace with no window never wins
    integer chosen = min(at.time(), integer(at.nk - 1));  // in samples from the start of the site's trace
    GF_LOOP for (int row = -reach; row <= reach; row += CHUNK) {
        // A row's key orders it as 0, -1, 1, -2, 2 and so on.
        real keys[CHUNK];
        GF_UNROLL for (int t = 0; t < CHUNK; ++t) keys[t] = abs(row + t + 0.25f);
        window.each_column(0.5f, [&](int trace, const Column& column) GF_INLINED {
            real scores[CHUNK], least = HUGE_REAL, key = HUGE_REAL;
            column.samples(score, row, scores);
            // Each trace finds its own best, so that it need not wait for the one before.
            if (weights || row + CHUNK - 1 > reach) {
                GF_UNROLL for (int t = 0; t < CHUNK; ++t) {
                    const mask holds = window.trace_weight(trace) * window.row_weight(row + t) >= 0.5f;
                    scores[t] = select(holds, scores[t], real(not_a_number()));
                }
            }
            GF_UNROLL for (int t = 0; t < CHUNK; ++t) least = min(scores[t], least);
            GF_UNROLL for (int t = 0; t < CHUNK; ++t) key = select(scores[t] == least, min(key, keys[t]), key);
            const real rows = floor(key + 0.5f);
            const int di = offsets[3 * trace], dj = offsets[3 * trace + 1];
            const real distance = rows * rows + (float)(di * di + dj * dj);
            const mask better = least < best || (least == best && distance < nearest);
            const integer place = column.first + truncate(copysign(rows, key - rows)) + (di * at.nj + dj) * at.nk;
            best = select(better, least, best);
            chosen = select(better, place, chosen);
            nearest = select(better, distance, nearest);
        });
    }
    at.store(out, gather(at.row(value, 0, 0), chosen));
}

}  // namespace gf
