// Transcendental functions as short series on `real`, good to a few parts in 10^7.
//
// They vectorise on the CPU, and spare the GPU the local memory that CUDA's sinf and cosf take for huge arguments.
#pragma once
#include "real.cuh"

namespace gf {

// For -87 <= x <= 88.
GF_INLINE real bounded_exp(real x) {
    const real n = floor(x * 1.44269504f + 0.5f);
    const real r = (x - n * 0.693359375f) + n * 2.12194440e-4f, q = r * r;  // ln 2 in two parts, the first exact
    // The terms in pairs, which need not wait for each other.
    const real tail = (1.0f / 24 + r * (1.0f / 120)) + q * (1.0f / 720 + r * (1.0f / 5040));
    const real series = 1.0f + (r + q * ((1.0f / 2 + r * (1.0f / 6)) + q * tail));
    return series * from_bits((truncate(n) + 127) << 23);
}

// 0 below -87; the argument is capped at 88.
GF_INLINE real exp(real x) { return select(x < -87.0f, real(0.0f), bounded_exp(clamp(x, -87.0f, 88.0f))); }

// For x > 0.
GF_INLINE real log(real x) {
    const integer n = (to_bits(x) - 0x3f3504f3) >> 23;  // leaves a mantissa between sqrt(1/2) and sqrt(2)
    const real mantissa = from_bits(to_bits(x) - n * (1 << 23));
    const real s = (mantissa - 1.0f) / (mantissa + 1.0f), q = s * s;
    return to_real(n) * 0.693147181f + 2.0f * s * (1.0f + q * (1.0f / 3 + q * (1.0f / 5 + q * (1.0f / 7 + q * (1.0f / 9)))));
}

// sin(pi x), which loses nothing to large arguments.
GF_INLINE real sinpi(real x) {
    const real n = floor(x + 0.5f);
    const real r = PI * (x - n), q = r * r;
    const real series = r * (1.0f - q * (1.0f / 6 - q * (1.0f / 120 - q * (1.0f / 5040
                      - q * (1.0f / 362880 - q * (1.0f / 39916800))))));
    return select((truncate(n) & 1) != 0, -series, series);
}
GF_INLINE real cospi(real x) { return sinpi(0.5f - abs(x)); }
GF_INLINE real sin(real x) { return sinpi(x * (1.0f / PI)); }
GF_INLINE real cos(real x) { return cospi(x * (1.0f / PI)); }

// 0 at the origin.
GF_INLINE real atan2(real y, real x) {
    const real small = min(abs(x), abs(y)), large = max(abs(x), abs(y));
    const mask upper = small > 0.414213562f * large;  // beyond 22.5 degrees, measure from the diagonal
    const real t = ratio_or_zero(select(upper, small - large, small), select(upper, small + large, large)), q = t * t;
    real angle = t * (1.0f - q * (1.0f / 3 - q * (1.0f / 5 - q * (1.0f / 7 - q * (1.0f / 9
               - q * (1.0f / 11 - q * (1.0f / 13 - q * (1.0f / 15))))))));
    angle = select(upper, angle + PI / 4, angle);
    angle = select(abs(y) > abs(x), PI / 2 - angle, angle);
    return copysign(select(x < 0.0f, PI - angle, angle), y);
}

// The argument is clipped to [-1, 1].
GF_INLINE real acos(real x) { return atan2(sqrt(max((1.0f - x) * (1.0f + x), real(0.0f))), x); }

}  // namespace gf
