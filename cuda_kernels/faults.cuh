// Fault enhancement and thinning: the normal of a fault, a filter across it, its crest and its angles.
//
// Normals are (RANK, *grid), in samples, of length 1 or, where there is no fault, 0. Their sign means nothing.
// A `frame` is a 3 x RANK matrix that takes such a normal to (north, east, down).
#pragma once
#include "eigen.cuh"
#include "functions.cuh"

namespace gf {

// A normal on the three axes of a Site.
template <int RANK>
GF_INLINE void load_normal(const Site& at, const float* normal, real (&n)[3]) {
    n[0] = 0.0f;
    GF_UNROLL for (int a = 0; a < RANK; ++a) n[3 - RANK + a] = at.load(at.component(normal, a));
}

template <int RANK>
GF_INLINE void to_frame(const float* frame, const real (&n)[3], real (&turned)[3]) {
    GF_UNROLL for (int r = 0; r < 3; ++r) {
        turned[r] = 0.0f;
        GF_UNROLL for (int a = 0; a < RANK; ++a) turned[r] += frame[r * RANK + a] * n[3 - RANK + a];
    }
}

// `moments` holds the total weight, the RANK first moments, then the upper triangle of the second moments.
template <int RANK>
GF_KERNEL void thinnest_direction(const Site& at, const float* moments, float* normal) {
    const real total = at.load(moments), inverse = 1.0f / max(total, real(1e-30f));
    real centre[RANK];
    GF_UNROLL for (int a = 0; a < RANK; ++a) centre[a] = at.load(at.component(moments, 1 + a)) * inverse;
    Tensor<RANK> spread = Tensor<RANK>::load(at, at.component(moments, 1 + RANK));
    GF_UNROLL for (int a = 0; a < RANK; ++a)
        GF_UNROLL for (int b = a; b < RANK; ++b) spread(a, b) = spread(a, b) * inverse - centre[a] * centre[b];
    const Eigen<RANK> e = eigensolve(spread);
    GF_UNROLL for (int a = 0; a < RANK; ++a)
        at.store(at.component(normal, a), select(total > 1e-30f, e.vectors[RANK - 1][a], real(0.0f)));
}

// The directional Laplacian of Gaussian. NaN in `p` is left out, and p has a border of RADIUS of them.
// The weights are even, so each serves a pair of opposite neighbours.
template <int RANK, int RADIUS>
GF_KERNEL void across_fault(const Site& at, const float* p, const float* normal, float* out) {
    real n[3];
    load_normal<RANK>(at, normal, n);
    const real centre = at.load(p);
    const mask wanted = !is_nan(centre) && dot(n, n) > 0.5f;
    real response = centre, blurred = centre, signed_total = 1.0f, total = 1.0f, positive = 1.0f;
    if (any(wanted)) {
        for (int di = 0; di <= (RANK == 3 ? RADIUS : 0); ++di)
            for (int dj = di ? -RADIUS : 0; dj <= RADIUS; ++dj) {
                const real lateral = n[0] * (float)di + n[1] * (float)dj;
                const float *ahead = at.row(p, di, dj), *behind = at.row(p, -di, -dj);
                for (int dk = di || dj ? -RADIUS : 1; dk <= RADIUS; ++dk) {
                    const int distance2 = di * di + dj * dj + dk * dk;
                    if (distance2 > RADIUS * RADIUS) continue;
                    const real a = read_mirrored(ahead, at.nk, at.k + dk), b = read_mirrored(behind, at.nk, at.k - dk);
                    const real sum = select(is_nan(a), real(0.0f), a) + select(is_nan(b), real(0.0f), b);
                    const real count = select(is_nan(a), 0.0f, 1.0f) + select(is_nan(b), 0.0f, 1.0f);
                    const real z2 = square(lateral + n[2] * (float)dk);
                    const real e = exp(-0.375f * z2 - 0.125f * (float)distance2), w = e * (1.0f - z2);
                    response += w * sum, blurred += e * sum;
                    signed_total += w * count, total += e * count, positive += max(w, real(0.0f)) * count;
                }
            }
    }
    const real value = (response - signed_total / total * blurred) / positive;
    at.store(out, select(wanted, clamp(value, 0.0f, 1.0f), real(0.0f)));
}

// Fades, in place, what lies between `kept` and `rejected` radians of the reflectors. Null slopes are flat layers.
template <int RANK>
GF_KERNEL void fade_along_layers(const Site& at, const float* normal, const float* slopes, const float* frame,
                                 float rejected, float kept, float* score) {
    real n[3], layer[3] = {0.0f, 0.0f, 1.0f}, a[3], b[3];
    load_normal<RANK>(at, normal, n);
    if (slopes) GF_UNROLL for (int c = 0; c < RANK - 1; ++c) layer[3 - RANK + c] = -at.load(at.component(slopes, c));
    to_frame<RANK>(frame, n, a);
    to_frame<RANK>(frame, layer, b);
    const real angle = acos(ratio_or_zero(abs(dot(a, b)), sqrt(dot(a, a) * dot(b, b))));
    const real share = clamp((angle - rejected) / (kept - rejected), 0.0f, 1.0f);
    at.store(score, at.load(score) * square(sinpi(0.5f * share)));
}

// The weight of the sample at `step` in linear interpolation at x.
GF_INLINE real tent(real x, int step) { return max(1.0f - abs(x - (float)step), real(0.0f)); }

// Keeps a sample that stands above its surroundings one step along the normal each way.
// Summing differences from the centre makes a tie exact.
template <int RANK>
GF_KERNEL void fault_crest(const Site& at, const float* score, const float* normal, float* out) {
    real n[3];
    load_normal<RANK>(at, normal, n);
    const real centre = at.load(score);
    real ahead = 0.0f, behind = 0.0f;
    if (any(centre > 0.0f)) {
        GF_UNROLL for (int di = 2 - RANK; di <= RANK - 2; ++di)
            GF_UNROLL for (int dj = -1; dj <= 1; ++dj)
                GF_UNROLL for (int dk = -1; dk <= 1; ++dk) {
                    const real rise = at.load(score, di, dj, dk) - centre;
                    ahead += rise * (tent(n[0], di) * tent(n[1], dj) * tent(n[2], dk));
                    behind += rise * (tent(n[0], -di) * tent(n[1], -dj) * tent(n[2], -dk));
                }
    }
    // Of two equal samples the one at the lower index stays, whichever way the normal points.
    const real leading = select(abs(n[0]) >= max(abs(n[1]), abs(n[2])), n[0], select(abs(n[1]) >= abs(n[2]), n[1], n[2]));
    const real earlier = select(leading < 0.0f, ahead, behind);
    at.store(out, select(ahead <= 0.0f && behind <= 0.0f && earlier < 0.0f, centre, real(0.0f)));
}

// `steps` holds one step along each axis, as the columns of a 3 x RANK matrix.
template <int RANK>
GF_KERNEL void fault_normals(const Site& at, const float* dip, const float* azimuth, const float* steps, float* normal) {
    const mask null = is_nan(at.load(dip) + at.load(azimuth));
    const real tilt = select(null, real(0.0f), at.load(dip)) * (1.0f / 180), turn = select(null, real(0.0f), at.load(azimuth)) * (1.0f / 180);
    const real north = sinpi(tilt) * cospi(turn), east = sinpi(tilt) * sinpi(turn), down = -cospi(tilt);
    real n[RANK], length2 = 0.0f;
    GF_UNROLL for (int a = 0; a < RANK; ++a) {
        n[a] = steps[a] * north + steps[RANK + a] * east + steps[2 * RANK + a] * down;
        length2 += n[a] * n[a];
    }
    const real scale = select(null, real(0.0f), rsqrt(max(length2, real(1e-12f))));
    GF_UNROLL for (int a = 0; a < RANK; ++a) at.store(at.component(normal, a), n[a] * scale);
}

// Fills `faults` with probability, dip and azimuth; at or under `threshold`, the three are 0, NaN and NaN.
template <int RANK>
GF_KERNEL void fault_angles(const Site& at, const float* score, const float* normal, const float* frame, float threshold,
                            float* faults) {
    real n[3], m[3];
    load_normal<RANK>(at, normal, n);
    to_frame<RANK>(frame, n, m);
    const real up = select(m[2] > 0.0f, -1.0f, 1.0f), p = at.load(score), null = not_a_number();
    const real dip = atan2(sqrt(m[0] * m[0] + m[1] * m[1]), abs(m[2]));
    const real azimuth = atan2(select(m[1] == 0.0f, real(0.0f), up * m[1]), up * m[0]);  // no -180 from a minus zero
    const mask fault = p > threshold;
    at.store(faults, select(fault, p, real(0.0f)));
    at.store(at.component(faults, 1), select(fault, min(dip * (180.0f / PI), real(90.0f)), null));
    at.store(at.component(faults, 2), select(fault, clamp(azimuth * (180.0f / PI), -180.0f, 180.0f), null));
}

}  // namespace gf
