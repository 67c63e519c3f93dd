// Fourier transforms of up to 32 points, one for each lane or thread, in registers.
#pragma once
#include "real.cuh"

namespace gf {

// cos(2 pi n / 32), for n from 0 to 16.
GF_INLINE float cosine_of(int n) {
    constexpr float quarter[9] = {1.0f, 0.98078528f, 0.92387953f, 0.83146961f, 0.70710678f, 0.55557023f, 0.38268343f, 0.19509032f, 0.0f};
    return n <= 8 ? quarter[n] : -quarter[16 - n];
}

// Cooley and Tukey's halving, of every STRIDEth input.
template <int N, int STRIDE>
GF_INLINE void transform_strided(const real* in_re, const real* in_im, real* re, real* im) {
    if constexpr (N == 1) {
        re[0] = in_re[0], im[0] = in_im[0];
    } else {
        transform_strided<N / 2, 2 * STRIDE>(in_re, in_im, re, im);
        transform_strided<N / 2, 2 * STRIDE>(in_re + STRIDE, in_im + STRIDE, re + N / 2, im + N / 2);
        GF_UNROLL for (int k = 0; k < N / 2; ++k) {
            const float c = cosine_of(32 / N * k), s = cosine_of(abs(32 / N * k - 8));
            const real x = re[k + N / 2], y = im[k + N / 2];
            const real turned_re = k == 0 ? x : 4 * k == N ? y : c * x + s * y;
            const real turned_im = k == 0 ? y : 4 * k == N ? -x : c * y - s * x;
            re[k + N / 2] = re[k] - turned_re, im[k + N / 2] = im[k] - turned_im;
            re[k] += turned_re, im[k] += turned_im;
        }
    }
}

// The forward transform, unscaled. With the real and imaginary parts swapped on both sides, it is the inverse one.
template <int N>
#ifdef GF_HOST
static __attribute__((noinline))
#else
GF_INLINE
#endif
void transform(const real* __restrict__ in_re, const real* __restrict__ in_im, real* __restrict__ re, real* __restrict__ im) {
    transform_strided<N, 1>(in_re, in_im, re, im);
}

}  // namespace gf
