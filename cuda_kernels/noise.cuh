// What a sample's neighbours along its layer cannot predict: noise and spikes. See gpufilt/filters/structure/noise.py.
#pragma once
#include "functions.cuh"
#include "steering.cuh"

namespace gf {

GF_KERNEL void layer_misfit(const Site& at, const float* u, const float* slopes, const bool* live, float* misfit,
                            float* leeway, float* outside, int lag, int axes) {
    const Neighbours near(at, u, slopes, live, lag, axes);
    // A misfit of 0 stands for no measurement, so an exact match counts as a rounding error.
    const real own = at.load(u), difference = own - near.mean();
    const real scaled = select(difference == 0.0f, 1e-7f * own, difference) * sqrt(near.count / (near.count + 1.0f));
    at.store(misfit, live ? select(at.load(live), scaled, real(0.0f)) : scaled);
    if (!leeway) return;
    const real spread = select(near.count > 1.0f, 2.0f * (near.high - near.low) / near.count, abs(near.mean()));
    at.store(leeway, 2.0f * spread + 0.6f * abs(near.mean()));
    const real value = live ? select(at.load(live), at.load(u), near.mean()) : at.load(u);
    at.store(outside, near.distance(value));
}

GF_KERNEL void log_power(const Site& at, const float* misfit, float* logarithm, float* counted) {
    const real power = square(at.load(misfit));
    const mask known = power > 1e-24f;
    at.store(logarithm, select(known, log(max(power, real(1e-24f))), real(0.0f)));
    at.store(counted, select(known, real(1.0f), real(0.0f)));
}

GF_KERNEL void geometric_variance(const Site& at, const float* logarithm, const float* counted, float* variance) {
    const real share = at.load(counted);
    const real mean = at.load(logarithm) / max(share, real(1e-4f));
    at.store(variance, select(share > 1e-4f, 3.5621448f * exp(mean), real(1e-24f)));
}

GF_KERNEL void mend_samples(const Site& at, const float* u, const float* slopes, const bool* live, const float* variance,
                            const float* leeway, const float* burst, float* out, float caution, int axes) {
    const Neighbours near(at, u, slopes, live, 1, axes);
    const real value = at.load(u), deviation = sqrt(at.load(variance)), allowed = at.load(leeway);
    const real spike = near.distance(value) / max(caution * max(4.5f * deviation, allowed), 6.0f * at.load(burst));
    const real noisy_trace = select(near.count > 1.0f, at.load(burst) / max(2.0f * deviation, allowed), real(0.0f));
    real share = clamp(4.0f * max(spike, noisy_trace) - 3.0f, 0.0f, 1.0f);
    if (live) share = select(at.load(live), share, real(1.0f));
    share = select(near.count > 0.0f, share, real(0.0f));
    at.store(out, (1.0f - share) * value + share * near.mean());
}

}  // namespace gf
