// Predicting a trace from its neighbours by following the slopes, and the filters that combine the predictions.
//
// A path runs along axis i and then along j. No prediction is stored: a site walks to each neighbour as it needs it.
#pragma once
#define GF_PREFER_REGISTERS
#include "order.cuh"
#include "site.cuh"

// The GPU unrolls a walk whose radius is a constant, so that its predictions stay in registers.
// The CPU compiles several times faster if it neither unrolls a walk nor copies it to each use.
#ifdef GF_HOST
#define GF_WALK _Pragma("GCC unroll 1")
#define GF_SHARED_CODE __attribute__((noinline))
#else
#define GF_WALK GF_UNROLL
#define GF_SHARED_CODE GF_INLINE
#endif

namespace gf {

// Where an event lies on some trace, and its slope there along the axis that is being walked.
struct Event {
    real time, slope;
};

// The weight of a prediction from `distance` traces away: 1 up to two traces, then falling to 0 just past the radius.
GF_INLINE float taper(int distance, int radius) { return min((radius + 1.0f - abs(distance)) / max(radius - 1, 1), 1.0f); }

struct Predictor {
    const Site& at;
    const float *source, *live, *slopes_i, *slopes_j;  // `live` holds ones and zeros, or is null

    template <int RANK>
    static GF_INLINE Predictor of(const Site& at, const float* source, const float* live, const float* slopes) {
        return {at, source, live, slopes, at.component(slopes, RANK - 2)};
    }

    GF_INLINE real bounded(real time) const { return clamp(time, 0.0f, at.nk - 1.0f); }

    GF_INLINE Event start(const float* slopes, int di, int dj, real time) const {
        return {time, at.trace(slopes, di, dj).linear(bounded(time))};
    }

    // One step of the trapezoidal rule, in the direction `sign`, onto the trace at (di, dj).
    GF_INLINE Event step(Event from, const float* slopes, int di, int dj, float sign) const {
        const real slope = start(slopes, di, dj, from.time + sign * from.slope).slope;
        return {clamp(from.time + 0.5f * sign * from.slope + 0.5f * sign * slope, -1e6f, 1e9f), slope};
    }

    // The trace at (di, dj), by Lagrange's interpolation of six samples; NaN beyond its ends and its live samples.
    GF_INLINE real value(int di, int dj, real time) const {
        const real inside = bounded(time), below = floor(inside), f = inside - below;
        const real near = f * (f - 1.0f), middle = near - 2.0f, far = near - 6.0f;
        const real outer = near * middle * (1.0f / 120), second = near * far * (1.0f / 24), inner = middle * far * (1.0f / 12);
        const real weights[6] = {outer * (3.0f - f), second * (f - 2.0f), inner * (1.0f - f),
                                 inner * f, second * (-1.0f - f), outer * (f + 2.0f)};
        real v[6], sum = 0.0f;
        mask valid = abs(time - inside) < 0.1f;
        at.trace(source, di, dj).taps(truncate(below) - 2, v);
        GF_UNROLL for (int n = 0; n < 6; ++n) sum += weights[n] * v[n];
        if (live) {
            real total = 0.0f;
            at.trace(live, di, dj).taps(truncate(below) - 2, v);
            GF_UNROLL for (int n = 0; n < 6; ++n) total += weights[n] * v[n];
            valid = valid && v[2] + f * (v[3] - v[2]) > 0.9f;
            sum /= total;
        }
        return select(valid, sum, real(not_a_number()));
    }

    // Calls visit(prediction, di, dj) for every trace of the volume within the radii. The centre gives `centre`.
    template <class Visit>
    GF_INLINE void each(real centre, int radius_i, int radius_j, Visit visit) const {
        const real now = to_real(at.time());
        Event spine = {now, 0.0f};
        GF_WALK for (int a = 0; a <= 2 * radius_i; ++a) {  // 0, 1, ..., radius, then -1, ..., -radius
            const int di = a <= radius_i ? a : radius_i - a;
            if (abs(di) == 1) spine = {now, at.load(slopes_i)};
            if (!at.inside(di, 0)) continue;
            if (di) spine = step(spine, slopes_i, di, 0, di > 0 ? 1.0f : -1.0f);
            const Event origin = start(slopes_j, di, 0, spine.time);
            Event rib = origin;
            GF_WALK for (int b = 0; b <= 2 * radius_j; ++b) {
                const int dj = b <= radius_j ? b : radius_j - b;
                if (dj == -1) rib = origin;
                if (!at.inside(di, dj)) continue;
                if (dj) rib = step(rib, slopes_j, di, dj, dj > 0 ? 1.0f : -1.0f);
                visit(di || dj ? value(di, dj, rib.time) : centre, di, dj);
            }
        }
    }
};

// The prediction from the one trace at (di, dj), and whether there is one; it is 0 where not.
template <int RANK>
GF_KERNEL void predict_from(const Site& at, const float* source, const float* live, const float* slopes, float* out,
                            bool* valid, int di, int dj) {
    real value = not_a_number();
    if (at.inside(di, dj)) {
        const Predictor p = Predictor::of<RANK>(at, source, live, slopes);
        const int sign_i = di > 0 ? 1 : -1, sign_j = dj > 0 ? 1 : -1;
        Event event = {to_real(at.time()), at.load(p.slopes_i)};
        for (int n = 1; n <= abs(di); ++n) event = p.step(event, p.slopes_i, sign_i * n, 0, sign_i);
        event = p.start(p.slopes_j, di, 0, event.time);
        for (int n = 1; n <= abs(dj); ++n) event = p.step(event, p.slopes_j, di, sign_j * n, sign_j);
        value = p.value(di, dj, event.time);
    }
    at.store(out, select(is_nan(value), real(0.0f), value));
    at.store(valid, !is_nan(value));
}

// The walk ends at `reach`; the weights are those of `radius`, which may be larger than the data.
template <int RANK>
GF_KERNEL void mean_of_predictions(const Site& at, const float* source, const float* live,
                                   const float* slopes, float* out, int reach_i, int reach_j, int radius_i, int radius_j) {
    real sum = 0.0f, total = 0.0f;
    Predictor::of<RANK>(at, source, live, slopes).each(at.load(source), RANK == 3 ? reach_i : 0, reach_j, [&](real value, int di, int dj) {
        const float weight = taper(di, radius_i) * taper(dj, radius_j);
        sum += select(is_nan(value), real(0.0f), weight * value);
        total += select(is_nan(value), 0.0f, weight);
    });
    at.store(out, sum / total);
}

// The predictions as a source for `Searched`.
struct Predictions {
    Predictor predictor;
    real centre;
    int radius_i, radius_j;

    template <class Visit>
    GF_SHARED_CODE void each(Visit visit) const {
        predictor.each(centre, radius_i, radius_j, [&](real value, int, int) { visit(value, select(is_nan(value), 0.0f, 1.0f)); });
    }
};

// The LUM filter, which is the median for ranks past the middle. The predictions are sorted in registers.
template <int RANK, int REACH_I, int REACH_J>
GF_KERNEL void lum_of_few_predictions(const Site& at, const float* source, const float* live,
                                      const float* slopes, float* out, float lower, float upper) {
    constexpr int WIDTH = 2 * REACH_J + 1, COUNT = (2 * REACH_I + 1) * WIDTH;
    const real centre = at.load(source);
    real values[Sorted<COUNT>::PLACES];
    GF_DEVICE_UNROLL for (int n = 0; n < COUNT; ++n) values[n] = not_a_number();
    Predictor::of<RANK>(at, source, live, slopes).each(centre, REACH_I, REACH_J, [&](real value, int di, int dj) {
        values[(di + REACH_I) * WIDTH + dj + REACH_J] = value;
    });
    at.store(out, lum(Sorted<COUNT>(values), centre, lower, upper));
}

// The same for any number of predictions, which are made anew for each step of a bisection.
template <int RANK>
GF_KERNEL void lum_of_many_predictions(const Site& at, const float* source, const float* live,
                                       const float* slopes, float* out, float lower, float upper, int reach_i, int reach_j) {
    const Predictions all = {Predictor::of<RANK>(at, source, live, slopes), at.load(source), RANK == 3 ? reach_i : 0, reach_j};
    at.store(out, lum(Searched<Predictions>(all), all.centre, lower, upper));
}

// Adds a prediction to `sums`, which holds the weighted sum, the sum of the weights, and the greatest similarity.
// `cross`, `own` and `other` are the local means of prediction x data, data², and prediction².
GF_KERNEL void add_similar_prediction(const Site& at, const float* prediction, const bool* valid, const float* cross,
                                      const float* own, const float* other, float* sums, float weight) {
    const real scale = sqrt(max(at.load(own), real(0.0f))) * sqrt(max(at.load(other), real(0.0f)));
    const real correlation = clamp(ratio_or_zero(at.load(cross), scale), 0.0f, 1.0f);
    // The divisor tells a close match from a fair one, which matters where there is little noise.
    const real similarity = select(at.load(valid), correlation / (1.05f - square(correlation)) + 1e-3f, real(0.0f));
    float *total = at.component(sums, 1), *best = at.component(sums, 2);
    at.store(sums, at.load(sums) + weight * similarity * at.load(prediction));
    at.store(total, at.load(total) + weight * similarity);
    at.store(best, max(at.load(best), similarity));
}

// The trace itself weighs as much as its most similar prediction.
GF_KERNEL void mean_of_similar_predictions(const Site& at, const float* u, const float* sums, float* out) {
    const real own = max(at.load(at.component(sums, 2)), real(1e-3f));
    at.store(out, (own * at.load(u) + at.load(sums)) / (own + at.load(at.component(sums, 1))));
}

}  // namespace gf
