// The Wiener filter in overlapping windows. gpufilt/filters/denoising/wiener.py has the formulas and the arrays' shapes.
//
// The last axis of every spectrum runs over the frequencies and, within each, over the windows in time. So neighbouring
// lanes and threads transform different coefficients across the traces.
#pragma once
#include "fourier.cuh"
#include "functions.cuh"
#include "site.cuh"
#define GF_PREFER_REGISTERS

namespace gf {

constexpr int HOP = 16, FREQUENCIES = HOP + 1;  // of a window in time, which has 2 HOP samples

GF_INLINE integer mirrored(integer x, int n) {
    while (any(x < 0 || x >= n)) x = select(x < 0, -1 - x, select(x >= n, 2 * n - 1 - x, x));
    return x;
}

// The grid is (planes, traces x `windows`) of a piece that starts at (i0, j0) of the data, and may overlap their edges.
// `waves` holds tapered cosines and sines about a window's centre, for the earlier half of it: (FREQUENCIES, HOP, 2).
GF_KERNEL void time_spectra(const Site& at, const float* data, const float* layered, const float* waves, float* out,
                            int ni, int nj, int nk, int i0, int j0, int windows) {
    const integer place = min(at.time(), integer(at.nk - 1)), trace = place / windows, window = place - trace * windows;
    const int length = FREQUENCIES * windows;
    const offset plane = (offset)mirror(i0 + at.j, ni) * nj * nk;
    const integer row = mirrored(trace + j0, nj) * nk, target = trace * (4 * length) + window;
    const mask within = trace + j0 >= 0 && trace + j0 < nj && mask((unsigned)(i0 + at.j) < (unsigned)ni);
    real even[2][HOP], odd[2][HOP];
    GF_UNROLL_ON_GPU for (int t = 0; t < HOP; ++t) {
        real base[2], rest[2];
        GF_UNROLL for (int side = 0; side < 2; ++side) {
            const integer time = window * HOP + (side ? HOP - 1 - t : t - HOP), index = row + mirrored(time, nk);
            base[side] = gather(layered + plane, index);
            rest[side] = select(within && time >= 0 && time < nk, gather(data + plane, index) - base[side], real(0.0f));
        }
        even[0][t] = base[0] + base[1], odd[0][t] = base[0] - base[1];
        even[1][t] = rest[0] + rest[1], odd[1][t] = rest[0] - rest[1];
    }
    out += (offset)at.j * (at.nk / windows) * 4 * length;
    GF_ROLLED for (int f = 0; f < FREQUENCIES; ++f, waves += 2 * HOP) {
        real sums[4] = {0.0f, 0.0f, 0.0f, 0.0f};
        GF_UNROLL_ON_GPU for (int t = 0; t < HOP; ++t)
            GF_UNROLL for (int n = 0; n < 4; ++n) sums[n] += waves[2 * t + n % 2] * (n % 2 ? odd : even)[n / 2][t];
        GF_UNROLL_ON_GPU for (int n = 0; n < 4; ++n) scatter(out + n * length + f * windows, target, sums[n], at.active());
    }
}

// The tapered transform of SIZE complex rows that lie `stride` apart. A row's imaginary part follows its real one.
template <int SIZE>
GF_INLINE void window_spectrum(const Site& at, const float* rows, offset stride, const float* taper, real* re, real* im) {
    real in[2][SIZE];
    GF_UNROLL_ON_GPU for (int n = 0; n < SIZE; ++n)
        GF_UNROLL for (int part = 0; part < 2; ++part)
            in[part][n] = taper[n] * read(rows + n * stride + part * at.nk + at.k, at.nk - at.k);
    transform<SIZE>(in[0], in[1], re, im);
}

// The way back, tapered again.
template <int SIZE>
GF_INLINE void window_samples(const Site& at, const real* re, const real* im, const float* taper, float* rows, offset stride) {
    real out[2][SIZE];
    transform<SIZE>(im, re, out[1], out[0]);
    GF_UNROLL_ON_GPU for (int n = 0; n < SIZE; ++n)
        GF_UNROLL for (int part = 0; part < 2; ++part)
            write(rows + n * stride + part * at.nk + at.k, taper[n] * (1.0f / SIZE) * out[part][n], at.nk - at.k);
}

// The grid is (planes, windows along j, coefficients).
template <int SIZE>
GF_KERNEL void crossline_spectra(const Site& at, const float* traces, const float* taper, float* out) {
    const offset stride = 4 * (offset)at.nk;
    traces += ((offset)at.i * (at.nj + 1) + at.j) * (SIZE / 2) * stride;
    out += ((offset)at.i * at.nj + at.j) * SIZE * stride + at.k;
    GF_ROLLED for (int field = 0; field < 4; field += 2) {
        real parts[2][SIZE];
        window_spectrum<SIZE>(at, traces + field * at.nk, stride, taper, parts[0], parts[1]);
        GF_UNROLL_ON_GPU for (int n = 0; n < SIZE; ++n)
            GF_UNROLL for (int part = 0; part < 2; ++part)
                write(out + n * stride + (field + part) * at.nk, parts[part][n], at.nk - at.k);
    }
}

// The whole spectra of the layered estimate and of the rest, at a site of (windows along i, rows of a plane, coefficients).
template <int SIZE>
struct Spectra {
    real base[2][SIZE], rest[2][SIZE];

    GF_INLINE Spectra(const Site& at, const float* planes, const float* taper) {
        const offset stride = 4 * (offset)at.nj * at.nk;
        planes += (offset)at.i * (SIZE / 2) * stride + 4 * (offset)at.j * at.nk;
        window_spectrum<SIZE>(at, planes, stride, taper, base[0], base[1]);
        window_spectrum<SIZE>(at, planes + 2 * at.nk, stride, taper, rest[0], rest[1]);
    }
};

// The logarithm of a product of positive numbers, whose exponents are added apart so that it cannot overflow.
struct LogProduct {
    real mantissa = 1.0f;
    integer exponent = 0;

    GF_INLINE void multiply(real x) {
        exponent += (to_bits(x) >> 23) - 127;
        mantissa *= from_bits((to_bits(x) & 0x7fffff) | 0x3f800000);
    }
    GF_INLINE real value() const { return log(mantissa) + 0.693147181f * to_real(exponent); }
};

// `powers` gets that of the rest, summed over three wavenumbers along i, with one more frequency at either end.
// `logarithms` gets the sums over those wavenumbers, for the data and for the rest. Windows have `size_j` rows.
template <int SIZE>
GF_KERNEL void window_powers(const Site& at, const float* planes, const float* taper, float* powers, float* logarithms,
                             int size_j) {
    const Spectra<SIZE> s(at, planes, taper);
    real power[SIZE];
    LogProduct whole, rest;
    GF_UNROLL_ON_GPU for (int n = 0; n < SIZE; ++n) {
        power[n] = square(s.rest[0][n]) + square(s.rest[1][n]);
        rest.multiply(power[n] + 1e-24f);
        whole.multiply(square(s.base[0][n] + s.rest[0][n]) + square(s.base[1][n] + s.rest[1][n]) + 1e-24f);
    }
    const offset row = (offset)at.i * at.nj + at.j;
    write(logarithms + 2 * row * at.nk + at.k, whole.value(), at.nk - at.k);
    write(logarithms + (2 * row + 1) * at.nk + at.k, rest.value(), at.nk - at.k);

    // Beyond zero and the Nyquist frequency, the spectrum of real data continues at the opposite wavenumbers.
    const int windows = at.nk / FREQUENCIES, pitch = at.nk + 2 * windows, across = at.j & (size_j - 1);
    const integer m = at.time();
    const mask second = m >= windows && m < 2 * windows, last_but_one = m >= at.nk - 2 * windows && m < at.nk - windows;
    const integer beyond = select(second, m - windows, m + 3 * windows);
    const bool continues = any(second || last_but_one);
    float *own = powers + row * SIZE * pitch, *opposite = powers + (row - across + (-across & (size_j - 1))) * SIZE * pitch;
    GF_UNROLL_ON_GPU for (int n = 0; n < SIZE; ++n) {
        const real sum = power[(n - 1) & (SIZE - 1)] + power[n] + power[(n + 1) & (SIZE - 1)];
        write(own + n * (offset)pitch + windows + at.k, sum, at.nk - at.k);
        if (continues) scatter(opposite + (-n & (SIZE - 1)) * (offset)pitch, beyond, sum, second || last_but_one);
    }
}

// The grid has a site for each window, and is the part from (i0, j0) on of those in `levels`: their variance and roughness.
// `out` gets three rows of coefficients: the noise, its sum over three frequencies, and the roughness from 0 to 1.
GF_KERNEL void window_noises(const Site& at, const float* logarithms, const float* levels, const float* spectrum,
                             float* out, int ni, int nj, int i0, int j0, int size_j, float per_wavenumber, float ceiling,
                             float lift) {
    const int length = FREQUENCIES * at.nk, count = at.nk - at.k;
    const offset window = (offset)at.i * at.nj + at.j;
    const auto floor_at = [&](int field, int f) {
        real sum = 0.0f;
        for (int n = 0; n < size_j; ++n) sum += read(logarithms + (2 * (window * size_j + n) + field) * length + f * at.nk + at.k, count);
        return exp(sum * per_wavenumber);
    };
    real total = 0.0f;
    GF_ROLLED for (int f = 0; f < FREQUENCIES; ++f) total += floor_at(0, f);
    levels += ((offset)(i0 + at.i) * nj + j0 + at.j) * at.nk + at.k;
    const real variance = min(read(levels, count), ceiling * total);
    const real rough = clamp((read(levels + (offset)ni * nj * at.nk, count) - 0.3f) * (1.0f / 0.45f), 0.0f, 1.0f);
    out += 3 * window * length + at.k;
    GF_ROLLED for (int f = 0; f < FREQUENCIES; ++f) write(out + f * at.nk, max(spectrum[f] * variance, lift * floor_at(1, f)), count);
    GF_ROLLED for (int f = 0; f < FREQUENCIES; ++f) {
        real sum = 0.0f;
        for (int df = -1; df <= 1; ++df) sum += read(out + (HOP - abs(HOP - abs(f + df))) * at.nk, count);
        write(out + length + f * at.nk, sum, count);
        write(out + 2 * length + f * at.nk, rough, count);
    }
}

template <int SIZE>
GF_KERNEL void wiener_blend(const Site& at, const float* planes, const float* taper, const float* powers,
                            const float* noises, float* out, int size_j) {
    Spectra<SIZE> s(at, planes, taper);
    const int windows = at.nk / FREQUENCIES, pitch = at.nk + 2 * windows, across = at.j & (size_j - 1), count = at.nk - at.k;
    const offset first = (offset)at.i * at.nj + at.j - across;
    noises += 3 * (first / size_j) * at.nk + at.k;
    const real noise = max(read(noises, count), real(1e-30f)), rough = read(noises + 2 * at.nk, count);
    const real trust = 0.75f * rough, threshold = (3.0f - 1.75f * rough) * 9.0f * read(noises + at.nk, count);
    const float* rows[3];
    GF_UNROLL for (int b = 0; b < 3; ++b) rows[b] = powers + (first + ((across + b - 1) & (size_j - 1))) * SIZE * pitch + at.k;
    GF_UNROLL_ON_GPU for (int n = 0; n < SIZE; ++n) {
        real sums[3];
        GF_UNROLL for (int b = 0; b < 3; ++b) {
            const float* row = rows[b] + n * (offset)pitch;
            sums[b] = read(row, count) + read(row + windows, count) + read(row + 2 * windows, count);
        }
        const real signal = square(s.base[0][n]) + square(s.base[1][n]);
        const real from_data = trust * signal / (signal + 0.6f * noise);
        const real keep = (1.0f - trust) * signal / (signal + 0.1f * noise) + from_data;
        const real leak = max(1.0f - threshold / max(sums[0] + sums[1] + sums[2], real(1e-30f)), real(0.0f));
        GF_UNROLL for (int part = 0; part < 2; ++part)
            s.rest[part][n] = keep * s.base[part][n] + (from_data + (1.0f - from_data) * leak) * s.rest[part][n];
    }
    const offset stride = 2 * (offset)at.nj * at.nk;
    window_samples<SIZE>(at, s.rest[0], s.rest[1], taper, out + (offset)at.i * SIZE * stride + 2 * (offset)at.j * at.nk, stride);
}

// Along an axis with `count` windows of `size`, the row of the `side`th window that covers the position x, or -1.
GF_INLINE int covering_row(int x, int side, int size, int count) {
    const int window = x / (size / 2) - side;
    return (unsigned)window < (unsigned)count ? x + window * (size / 2) : -1;
}

// The grid is (planes, windows along j, coefficients), and its planes start at `first` in the `count` windows along i.
template <int SIZE>
GF_KERNEL void crossline_samples(const Site& at, const float* blended, const float* taper, float* out, int first, int count) {
    const offset stride = 2 * (offset)at.nk;
    const int rows[2] = {covering_row(first + at.i, 0, SIZE, count), covering_row(first + at.i, 1, SIZE, count)};
    real in[2][SIZE];
    GF_UNROLL_ON_GPU for (int n = 0; n < SIZE; ++n)
        GF_UNROLL for (int part = 0; part < 2; ++part) {
            real sum = 0.0f;
            GF_UNROLL for (int side = 0; side < 2; ++side)
                if (rows[side] >= 0)
                    sum += read(blended + (((offset)rows[side] * at.nj + at.j) * SIZE + n) * stride + part * at.nk + at.k, at.nk - at.k);
            in[part][n] = sum;
        }
    window_samples<SIZE>(at, in[0], in[1], taper, out + ((offset)at.i * at.nj + at.j) * SIZE * stride, stride);
}

// The grid is (planes, traces, hops in time), from (i0, j0) on in `total`, to which the windows are added. Its traces
// start at `first` in the `count` windows of `size` in `spectra`. `waves` is that of `time_spectra`.
GF_KERNEL void add_windows(const Site& at, const float* spectra, const float* waves, float* total, int nj, int nk, int i0,
                           int j0, int first, int count, int size) {
    const int windows = at.nk + 1, length = FREQUENCIES * windows;
    const int rows[2] = {covering_row(first + at.j, 0, size, count), covering_row(first + at.j, 1, size, count)};
    real values[FREQUENCIES][4];  // of the window that ends here and of the one that starts: real and imaginary
    GF_UNROLL_ON_GPU for (int f = 0; f < FREQUENCIES; ++f)
        GF_UNROLL for (int n = 0; n < 4; ++n) {
            real sum = 0.0f;
            GF_UNROLL for (int side = 0; side < 2; ++side)
                if (rows[side] >= 0)
                    sum += read(spectra + (2 * ((offset)at.i * count * size + rows[side]) + n % 2) * length + f * windows + n / 2 + at.k, at.nk - at.k);
            values[f][n] = (f % HOP ? 1.0f / HOP : 0.5f / HOP) * sum;
        }
    total += ((offset)(i0 + at.i) * nj + j0 + at.j) * nk;
    GF_ROLLED for (int t = 0; t < HOP; ++t) {
        real sums[4] = {0.0f, 0.0f, 0.0f, 0.0f};
        GF_UNROLL_ON_GPU for (int f = 0; f < FREQUENCIES; ++f)
            GF_UNROLL for (int n = 0; n < 4; ++n) sums[n] += waves[2 * (f * HOP + (n / 2 ? t : HOP - 1 - t)) + n % 2] * values[f][n];
        const integer time = at.time() * HOP + t;
        const real before = gather(total, min(time, integer(nk - 1)));
        scatter(total, time, before + (sums[0] - sums[1] + sums[2] + sums[3]), time < nk);
    }
}

}  // namespace gf
