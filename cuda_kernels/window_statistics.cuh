// Means, order statistics and Kuwahara's choice in the dip-oriented window. A missing centre gives NaN.
#pragma once
#include "window.cuh"

namespace gf {

// The weighted mean. With `lines`, the medians along four lines through the centre, it is the multistage median-based
// modified trimmed mean: the mean of the values within `tolerance` of their multistage median.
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
    Window(at, slopes_i, slopes_j, offsets, weights, traces, reach).each(data, [&](int, real value, real weight) {
        const mask close = abs(value - middle) <= tolerance;
        sum += select(close, weight * (value - middle), real(0.0f));
        count += select(close, weight, real(0.0f));
    });
    at.store(out, select(is_nan(centre), centre, middle + ratio_or_zero(sum, count)));
}

// The sum of weight * factor * (value - weighted mean), with `factors` shaped (traces, nk).
GF_KERNEL void window_contrast(const Site& at, const float* data, const float* slopes_i, const float* slopes_j,
                               const int* offsets, const float* weights, int traces, int reach,
                               const float* factors, float* out) {
    const Window window(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    const real centre = at.load(data);
    real sum = 0.0f, count = 0.0f, factored_sum = 0.0f, factored_count = 0.0f;
    window.each(data, [&](int trace, real value, real weight) {
        const real term = select(weight > 0.0f, weight * (value - centre), real(0.0f));
        const real factor = window.profile(factors, trace);
        sum += term, count += weight;
        factored_sum += factor * term, factored_count += factor * weight;
    });
    at.store(out, factored_sum - factored_count * ratio_or_zero(sum, count));
}

enum Statistic { PERCENTILES, TRIMMED_MEAN, LUM };

struct WindowValues {
    const Window& window;
    const float* field;

    template <class Visit>
    GF_INLINE void each(Visit visit) const { window.each(field, [&](int, real value, real weight) { visit(value, weight); }); }
};

template <class Order>
GF_INLINE void store_statistics(const Site& at, const Order& order, real centre, int statistic, const float* settings,
                                int outputs, float* out, float* mean, float* deviation) {
    real result = centre;
    for (int n = 0; n < outputs; ++n) {
        if (statistic == PERCENTILES) {
            result = percentile(order, settings[n]);
        } else if (statistic == TRIMMED_MEAN) {
            result = trimmed_mean(order, settings[0]);
        } else {
            const real k = settings[0] > 0.0f ? real(settings[0]) : max(0.5f * (order.count - 1.0f), real(1.0f));
            result = lum(order, centre, k, max(k, real(settings[1])));
        }
        result = select(is_nan(centre), centre, result);
        at.store(at.component(out, n), result);
    }
    if (!deviation) return;
    real sum = 0.0f, squares = 0.0f;  // about one of the values, so that little cancels and a constant gives exactly 0
    order.each([&](real value, real weight) {
        const real difference = select(weight > 0.0f, value - result, real(0.0f));
        sum += weight * difference, squares += weight * difference * difference;
    });
    const real offset = sum / order.count, variance = squares / order.count - offset * offset;
    at.store(mean, select(is_nan(centre), centre, result + offset));
    at.store(deviation, select(is_nan(centre), centre, sqrt(max(variance, real(0.0f)))));
}

// Statistics of the window's values in order. `settings` holds `outputs` percentages, or alpha, or the LUM filter's
// k (0 for one below the middle) and l. `mean` and `deviation` may both be null.
// A window of SORTED_TRACES by SORTED_ROWS equal weights is sorted; with SORTED_TRACES = 0, any window is searched.
template <int SORTED_TRACES, int SORTED_ROWS>
GF_KERNEL void window_order(const Site& at, const float* data, const float* slopes_i, const float* slopes_j,
                            const int* offsets, const float* weights, int traces, int reach,
                            int statistic, const float* settings, int outputs, float* out, float* mean, float* deviation) {
    const Window window(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    if constexpr (SORTED_TRACES > 0) {
        real values[SORTED_TRACES * SORTED_ROWS];
        GF_TRACE_LOOP for (int trace = 0; trace < SORTED_TRACES; ++trace)
            window.column(data, trace).template linear<SORTED_ROWS>(-(SORTED_ROWS / 2), values + trace * SORTED_ROWS);
        const Sorted<SORTED_TRACES * SORTED_ROWS> order(values);
        store_statistics(at, order, at.load(data), statistic, settings, outputs, out, mean, deviation);
    } else {
        const WindowValues values = {window, data};
        const Searched<WindowValues> order(values);
        store_statistics(at, order, at.load(data), statistic, settings, outputs, out, mean, deviation);
    }
}

// Of the windows that hold the site with a weight of at least a half, the one with the least `score` gives its
// `value`. On a tie the nearest centre wins.
GF_KERNEL void kuwahara_choice(const Site& at, const float* score, const float* slopes_i, const float* slopes_j,
                               const int* offsets, const float* weights, int traces, int reach,
                               const float* value, float* out) {
    constexpr int ROWS = 5;  // read at a time
    const Window window(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    real best = at.load(score), chosen = at.load(value), nearest = 0.0f;
    for (int trace = 0; trace < traces; ++trace) {
        const real weight = window.trace_weight(trace);
        const float di = offsets[3 * trace], dj = offsets[3 * trace + 1];
        for (int row = -reach; row <= reach; row += ROWS) {
            real scores[ROWS], values[ROWS];
            window.column(score, trace, 0.5f).samples(row, scores);
            window.column(value, trace, 0.5f).samples(row, values);
            GF_UNROLL for (int t = 0; t < ROWS; ++t) {
                const real distance = di * di + dj * dj + (float)((row + t) * (row + t));
                const mask better = weight * window.row_weight(row + t) >= 0.5f
                                    && (scores[t] < best || (scores[t] == best && distance < nearest));
                best = select(better, scores[t], best);
                chosen = select(better, values[t], chosen);
                nearest = select(better, distance, nearest);
            }
        }
    }
    at.store(out, chosen);
}

}  // namespace gf
