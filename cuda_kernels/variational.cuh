// The gradient flow of variational trace interpolation: its diffusion tensor, its rate, and the ADI scheme's solves.
// A trace's fidelity is the weight of its data term; a negative one pins the trace.
#pragma once
#include "eigen.cuh"
#include "functions.cuh"

// Unrolled, the 48 loads of the mixed derivatives in 3-D spill a GPU's registers.
#ifdef GF_HOST
#define GF_ROLLED_ON_GPU GF_UNROLL
#else
#define GF_ROLLED_ON_GPU _Pragma("unroll 1")
#endif

namespace gf {

// Central differences of ORDER 2 or 4: the weight of the neighbour `step` samples away.
template <int ORDER>
GF_INLINE constexpr float first_weight(int step) {
    const int n = step < 0 ? -step : step;
    const float weight = ORDER == 2 ? (n == 1 ? 0.5f : 0.0f) : n == 1 ? 8.0f / 12 : n == 2 ? -1.0f / 12 : 0.0f;
    return step < 0 ? -weight : weight;
}

template <int ORDER>
GF_INLINE constexpr float second_weight(int step) {
    const int n = step < 0 ? -step : step;
    if (ORDER == 2) return n == 0 ? -2.0f : n == 1 ? 1.0f : 0.0f;
    return n == 0 ? -30.0f / 12 : n == 1 ? 16.0f / 12 : -1.0f / 12;
}

// Turns the structure tensor into weight * (I - (1 - g'(s1)) v1 v1^T), in place, and gives weight * (g(s1) + s2 + s3).
template <int RANK>
GF_KERNEL void along_layers(const Site& at, float* structure, const float* weight, float kappa, float* penalty) {
    Tensor<RANK> t = Tensor<RANK>::load(at, structure);
    const Eigen<RANK> e = eigensolve(t);
    const float lambda = weight[(offset)at.i * at.nj + at.j];
    const real largest = max(e.values[0], real(0.0f)), across = largest / (largest + kappa);
    real sum = kappa * log(1.0f + largest / kappa);
    GF_UNROLL for (int a = 1; a < RANK; ++a) sum += e.values[a];
    GF_UNROLL for (int a = 0; a < RANK; ++a)
        GF_UNROLL for (int b = a; b < RANK; ++b)
            t(a, b) = lambda * ((a == b ? 1.0f : 0.0f) - across * e.vectors[0][a] * e.vectors[0][b]);
    t.store(at, structure);
    at.store(penalty, lambda * sum);
}

// out = keep * kept + scale * (div(S grad u) + fidelity * (data - u)). `out` may be `kept`, if that is neither u.
template <int RANK, int ORDER>
GF_KERNEL void flow_rate(const Site& at, const float* straight, const float* mixed, const float* diffusion,
                         const float* drift, const float* fidelity, const float* data, float scale, const float* kept,
                         float keep, float* out) {
    constexpr int REACH = ORDER / 2;
    const float held = fidelity[(offset)at.i * at.nj + at.j];
    real rate = 0.0f;
    if (held >= 0.0f) {
        const Tensor<RANK> s = Tensor<RANK>::load(at, diffusion);
        const real centre = at.load(straight);
        if (held > 0.0f) rate = held * (at.load(data) - centre);
        GF_UNROLL for (int a = 0; a < RANK; ++a) {
            real first = 0.0f, second = second_weight<ORDER>(0) * centre;
            GF_UNROLL for (int n = 1; n <= REACH; ++n) {
                const real after = at.along<RANK>(straight, a, n), before = at.along<RANK>(straight, a, -n);
                first += first_weight<ORDER>(n) * (after - before);
                second += second_weight<ORDER>(n) * (after + before);
            }
            rate += s(a, a) * second + at.load(at.component(drift, a)) * first;
        }
        GF_UNROLL for (int a = 0; a < RANK - 1; ++a) {
            GF_UNROLL for (int b = a + 1; b < RANK; ++b) {
                const auto corner = [&](int m, int n) __attribute__((always_inline)) {
                    if (b < RANK - 1) return at.load(mixed, m, n);
                    return a == RANK - 2 ? at.load(mixed, 0, m, n) : at.load(mixed, m, 0, n);
                };
                real twist = 0.0f;
                GF_ROLLED_ON_GPU for (int m = 1; m <= REACH; ++m)
                    GF_UNROLL for (int n = 1; n <= REACH; ++n)
                        twist += first_weight<ORDER>(m) * first_weight<ORDER>(n)
                                 * (corner(m, n) - corner(m, -n) - corner(-m, n) + corner(-m, -n));
                rate += 2.0f * s(a, b) * twist;
            }
        }
    }
    at.store(out, keep * at.load(kept) + scale * rate);
}

// Solves (1 - weight * (diffusion d2 + drift d1 - soft * fidelity)) x = values in place, by elimination without
// pivoting. The grid is (line, column): sample s of a line is in row line * between + s * along of the arrays, so
// neighbouring sites read neighbouring addresses. `first` and `second` are scratch for the upper bands.
template <int ORDER>
GF_KERNEL void solve_lines(const Site& at, float* values, const float* diffusion, const float* drift,
                           const float* fidelity, float weight, float soft, int length, int between, int along,
                           float* first, float* second) {
    const int count = at.nk - at.k;
    real e1 = 0.0f, f1 = 0.0f, y1 = 0.0f, e2 = 0.0f, f2 = 0.0f, y2 = 0.0f;  // x[s] + e x[s+1] + f x[s+2] = y, 1 and 2 back
    for (int s = 0; s < length; ++s) {
        const offset row = (offset)at.j * between + (offset)s * along, place = row * at.nk + at.k;
        const float held = fidelity ? fidelity[row] : 0.0f;
        real e = 0.0f, f = 0.0f, y = read(values + place, count);
        if (held >= 0.0f) {
            const real a = weight * read(diffusion + place, count), b = weight * read(drift + place, count);
            real band[5];
            GF_UNROLL for (int n = -2; n <= 2; ++n) band[n + 2] = -second_weight<ORDER>(n) * a - first_weight<ORDER>(n) * b;
            if (s < 2 || s >= length - 2) {  // neighbours beyond an end fold back
                GF_UNROLL for (int n = -2; n <= 2; ++n) {
                    const int folded = mirror(s + n, length) - s;
                    GF_UNROLL for (int m = -2; m <= 2; ++m)
                        if (m != n && m == folded) band[m + 2] += band[n + 2], band[n + 2] = 0.0f;
                }
            }
            const real lower = band[1] - band[0] * e2;
            const real inverse = 1.0f / (1.0f + weight * soft * held + band[2] - band[0] * f2 - lower * e1);
            e = (band[3] - lower * f1) * inverse;
            f = band[4] * inverse;
            y = (y - band[0] * y2 - lower * y1) * inverse;
        }
        write(values + place, y, count);
        write(first + place, e, count);
        if (ORDER == 4) write(second + place, f, count);
        e2 = e1, f2 = f1, y2 = y1, e1 = e, f1 = f, y1 = y;
    }
    real x1 = 0.0f, x2 = 0.0f;
    for (int s = length - 1; s >= 0; --s) {
        const offset place = ((offset)at.j * between + (offset)s * along) * at.nk + at.k;
        real x = read(values + place, count) - read(first + place, count) * x1;
        if (ORDER == 4) x -= read(second + place, count) * x2;
        write(values + place, x, count);
        x2 = x1, x1 = x;
    }
}

// Swaps the last two axes. The grid is that of `out`; each plane must have fewer than 2^31 samples.
GF_KERNEL void turn(const Site& at, const float* source, float* out) {
    const float* column = source + (offset)at.i * at.nj * at.nk + at.j;
    at.store(out, gather(column, min(at.time(), integer(at.nk - 1)) * at.nj));
}

// Adds an ADI update to u, and extrapolates u by it for the next step's two kinds of derivative.
GF_KERNEL void advance(const Site& at, const float* update, float ahead, float further, float* u, float* straight,
                       float* mixed) {
    const real q = at.load(update), next = at.load(u) + q;
    at.store(u, next);
    at.store(straight, next + ahead * q);
    at.store(mixed, next + further * q);
}

}  // namespace gf
