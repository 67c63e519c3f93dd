// Eigenvalues and eigenvectors of symmetric 2x2 and 3x3 tensors, in closed form and safe in float32.
//
// Only the best separated root comes from the characteristic cubic. The other two come from the 2x2 block normal to
// its vector, so repeated roots keep full accuracy and the vectors are always orthonormal.
#pragma once
#include "site.cuh"

namespace gf {

// A symmetric tensor as its upper triangle, row by row.
template <int RANK>
struct Tensor {
    static constexpr int SIZE = RANK * (RANK + 1) / 2;
    real entries[SIZE];

    GF_INLINE real& operator()(int a, int b) { return entries[place(a, b)]; }
    GF_INLINE real operator()(int a, int b) const { return entries[place(a, b)]; }
    static GF_INLINE int place(int a, int b) { return min(a, b) * (2 * RANK - 1 - min(a, b)) / 2 + max(a, b); }

    static GF_INLINE Tensor load(const Site& at, const float* field) {
        Tensor t;
        GF_UNROLL for (int c = 0; c < SIZE; ++c) t.entries[c] = at.load(at.component(field, c));
        return t;
    }
    GF_INLINE void store(const Site& at, float* field) const {
        GF_UNROLL for (int c = 0; c < SIZE; ++c) at.store(at.component(field, c), entries[c]);
    }

    // Divides by the largest magnitude and returns it, so that squares neither overflow nor flush to zero.
    GF_INLINE real normalise() {
        real scale = 1.2e-38f;
        GF_UNROLL for (int c = 0; c < SIZE; ++c) scale = max(scale, abs(entries[c]));
        scale = min(scale, real(8e37f));  // its reciprocal must not be denormal
        const real inverse = 1.0f / scale;
        GF_UNROLL for (int c = 0; c < SIZE; ++c) entries[c] *= inverse;
        return scale;
    }
};

// values[0] is the largest; vectors[n] belongs to values[n]. An isotropic tensor gets the time axis first.
template <int RANK>
struct Eigen {
    real values[RANK];
    real vectors[RANK][RANK];
};

// Of [[a, b], [b, c]], whose entries are of order 1 at most.
GF_INLINE Eigen<2> solve_block(real a, real b, real c) {
    const real half = 0.5f * (a - c), mean = 0.5f * (a + c), radius = sqrt(half * half + b * b);
    const mask first = half > 0.0f, round = radius < 1e-12f;
    const real x = select(round, real(0.0f), select(first, half + radius, b));
    const real y = select(round, real(1.0f), select(first, b, radius - half));
    const real scale = rsqrt(x * x + y * y);
    return {{mean + radius, mean - radius}, {{x * scale, y * scale}, {y * scale, -x * scale}}};
}

template <bool LEADING = false>
GF_INLINE Eigen<2> eigensolve(Tensor<2> t) {
    const real scale = t.normalise();
    Eigen<2> e = solve_block(t(0, 0), t(0, 1), t(1, 1));
    e.values[0] *= scale, e.values[1] *= scale;
    return e;
}

GF_INLINE real dot(const real (&a)[3], const real (&b)[3]) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

GF_INLINE void cross(const real (&a)[3], const real (&b)[3], real (&c)[3]) {
    GF_UNROLL for (int n = 0; n < 3; ++n) c[n] = a[(n + 1) % 3] * b[(n + 2) % 3] - a[(n + 2) % 3] * b[(n + 1) % 3];
}

// With LEADING only the first value and vector are set, which in layered data is half the work.
template <bool LEADING = false>
GF_INLINE Eigen<3> eigensolve(Tensor<3> t) {
    // t = scale (mean I + spread B), where B has trace 0 and the squares of its entries sum to 6.
    const real scale = t.normalise();
    const real mean = (t(0, 0) + t(1, 1) + t(2, 2)) * (1.0f / 3);
    // Differences first: the trace stays 0 when they are tiny. They are far larger than 1e-10 unless they are 0, so that
    // changes nothing but an isotropic tensor, which gets a spread, and time as its first axis.
    const real d01 = t(0, 0) - t(1, 1), d02 = (t(0, 0) - t(2, 2)) - 1e-10f;
    t(0, 0) = (d01 + d02) * (1.0f / 3), t(1, 1) = t(0, 0) - d01, t(2, 2) = t(0, 0) - d02;
    const real variance = (square(t(0, 0)) + square(t(1, 1)) + square(t(2, 2))) * (1.0f / 6)
                          + (square(t(0, 1)) + square(t(0, 2)) + square(t(1, 2))) * (1.0f / 3);
    const real spread = sqrt(variance), inverse = 1.0f / spread;
    real B[3][3];
    GF_UNROLL for (int a = 0; a < 3; ++a)
        GF_UNROLL for (int b = 0; b < 3; ++b) B[a][b] = t(a, b) * inverse;

    // The root of x^3 - 3x = det B that lies furthest from the others: a parabola in |det B|, then one Newton step.
    real minors[3];
    cross(B[1], B[2], minors);
    const real determinant = dot(B[0], minors), d = min(abs(determinant), real(2.0f));
    real root = 1.732627f + d * (0.160133f - 0.013456f * d);
    root -= (root * (root * root - 3.0f) - d) / (3.0f * root * root - 3.0f);
    const mask largest = determinant >= 0.0f;
    root = select(largest, root, -root);

    // Its vector w is the longest column of the adjugate of B - root I, the one with the largest diagonal entry.
    real M[3][3], columns[3][3], w[3];
    GF_UNROLL for (int a = 0; a < 3; ++a)
        GF_UNROLL for (int b = 0; b < 3; ++b) M[a][b] = a == b ? B[a][b] - root : B[a][b];
    GF_UNROLL for (int a = 0; a < 3; ++a)
        GF_UNROLL for (int b = a; b < 3; ++b) {
            const int p = (a + 1) % 3, q = (a + 2) % 3, r = (b + 1) % 3, s = (b + 2) % 3;
            columns[a][b] = columns[b][a] = M[p][r] * M[q][s] - M[p][s] * M[q][r];
        }
    const mask take0 = columns[0][0] > max(columns[1][1], columns[2][2]), take1 = columns[1][1] > columns[2][2];
    GF_UNROLL for (int a = 0; a < 3; ++a) w[a] = select(take0, columns[0][a], select(take1, columns[1][a], columns[2][a]));
    const real length = rsqrt(dot(w, w));
    GF_UNROLL for (int a = 0; a < 3; ++a) w[a] *= length;
    if (LEADING && all(largest)) return {{scale * (mean + spread * root)}, {{w[0], w[1], w[2]}}};

    // An orthonormal pair normal to w (Duff and others, 2017), and B's block in their plane.
    const real sign = select(w[2] < 0.0f, -1.0f, 1.0f), f = -1.0f / (sign + w[2]), g = w[0] * w[1] * f;
    const real p[3] = {1.0f + sign * w[0] * w[0] * f, sign * g, -sign * w[0]}, q[3] = {g, sign + w[1] * w[1] * f, -w[1]};
    const real Bp[3] = {dot(B[0], p), dot(B[1], p), dot(B[2], p)}, pBp = dot(p, Bp);
    const Eigen<2> block = solve_block(pBp, dot(q, Bp), -root - pBp);

    Eigen<3> e;
    const real roots[3] = {select(largest, root, block.values[0]), select(largest, block.values[0], block.values[1]),
                           select(largest, block.values[1], root)};
    GF_UNROLL for (int a = 0; a < 3; ++a) {
        const real upper = block.vectors[0][0] * p[a] + block.vectors[0][1] * q[a];
        const real lower = block.vectors[1][0] * p[a] + block.vectors[1][1] * q[a];
        e.values[a] = scale * (mean + spread * roots[a]);
        e.vectors[0][a] = select(largest, w[a], upper);
        e.vectors[1][a] = select(largest, upper, lower);
        e.vectors[2][a] = select(largest, lower, w[a]);
    }
    return e;
}

// `values` is (RANK, *grid) and `vectors` (RANK, RANK, *grid). A tensor that holds a NaN gives NaN throughout.
template <int RANK>
GF_KERNEL void eigenpairs(const Site& at, const float* tensor, float* values, float* vectors) {
    const Tensor<RANK> t = Tensor<RANK>::load(at, tensor);
    mask missing = false;
    GF_UNROLL for (int c = 0; c < Tensor<RANK>::SIZE; ++c) missing = missing || is_nan(t.entries[c]);
    const Eigen<RANK> e = eigensolve(t);
    GF_UNROLL for (int n = 0; n < RANK; ++n) {
        at.store(at.component(values, n), select(missing, real(not_a_number()), e.values[n]));
        const real sign = select(missing, real(not_a_number()), select(e.vectors[n][RANK - 1] < 0.0f, -1.0f, 1.0f));
        GF_UNROLL for (int a = 0; a < RANK; ++a) at.store(at.component(vectors, n * RANK + a), sign * e.vectors[n][a]);
    }
}

// The largest eigenvalue and its vector, which points down in time. `normal` may be the start of `tensor`.
template <int RANK>
GF_KERNEL void leading_eigenpair(const Site& at, const float* tensor, float* value, float* normal) {
    const Eigen<RANK> e = eigensolve<true>(Tensor<RANK>::load(at, tensor));
    const real sign = select(e.vectors[0][RANK - 1] < 0.0f, -1.0f, 1.0f);
    at.store(value, e.values[0]);
    GF_UNROLL for (int a = 0; a < RANK; ++a) at.store(at.component(normal, a), sign * e.vectors[0][a]);
}

}  // namespace gf
