// The barriers and the Wiener stage of gpufilt/filters/denoising/, where the formulas are.
//
// Windows are laid out (i, j, time, window): the last axis runs over the windows, so that neighbouring lanes and threads
// do the same thing to different windows.
#pragma once
#include "functions.cuh"
#include "site.cuh"

namespace gf {

GF_KERNEL void link_openness(const Site& at, const float* energy, const float* noise, float* out, float tolerance) {
    const real ratio = at.load(energy) / max(tolerance * at.load(noise), real(1e-30f));
    at.store(out, 1.0f / (1.0f + exp(1.4f * log(clamp(ratio, 1e-12f, 1e12f)))));
}

// The grid is (traces of a window, its samples, windows).
GF_KERNEL void cut_windows(const Site& at, const float* piece, const int* origins, const int* places, const float* taper,
                           float* windows) {
    const int sample = at.i * at.nj + at.j;
    at.store(windows, taper[sample] * gather(piece + places[sample], read(origins + at.k, at.nk - at.k)));
}

// The grid is the piece of data without its margins in time. Windows overlap by half, except along an axis where they have size 1.
GF_KERNEL void join_windows(const Site& at, const float* windows, const float* taper, float* out, int size_i, int size_j) {
    constexpr int LOG_HOP = 4, HOP = 1 << LOG_HOP;
    const int hop_i = max(size_i / 2, 1), hop_j = size_j / 2;
    const int count_i = (at.ni - size_i) / hop_i + 1, count_j = at.nj / hop_j - 1, count_k = (at.nk - 1) / HOP + 2;
    const int count = count_i * count_j * count_k;
    const integer time = min(at.time(), integer(at.nk - 1));
    real sum = 0.0f;
    for (int a = max(at.i / hop_i - 1, 0); a <= min(at.i / hop_i, count_i - 1); ++a)
        for (int b = max(at.j / hop_j - 1, 0); b <= min(at.j / hop_j, count_j - 1); ++b) {
            const int first = ((at.i - a * hop_i) * size_j + at.j - b * hop_j) * 2 * HOP;
            const float* samples = windows + (offset)first * count + (a * count_j + b) * count_k;
            for (int c = 0; c < 2; ++c) {
                const integer sample = (time & (HOP - 1)) + c * HOP;
                sum += gather(taper + first, sample) * gather(samples, sample * count + (time >> LOG_HOP) + (1 - c));
            }
        }
    at.store(out, sum);
}

// The grid of a spectrum is (wavenumbers, frequencies, 2 * windows): real and imaginary parts take turns along the last.
GF_INLINE real other_part(const Site& at, const float* spectrum) {
    return at.trace(spectrum).at(at.time() ^ 1);
}

// The grid is (1, frequencies, 2 * windows), and a site runs through the wavenumbers. The two places of a window in `floors`
// get the geometric mean power of the data and of the rest.
GF_KERNEL void window_powers(const Site& at, const float* layered, const float* rest, float* rest_power, float* floors,
                             int wavenumbers) {
    real sum = 0.0f;
    for (int n = 0; n < wavenumbers; ++n) {
        const Site here = {n, at.j, at.k, wavenumbers, at.nj, at.nk};
        const real r = here.load(rest), other = other_part(here, rest), power = square(r) + square(other);
        here.store(rest_power, power);
        const real whole = square(r + here.load(layered)) + square(other + other_part(here, layered));
        sum += log(select((at.time() & 1) != 0, power, whole) + 1e-24f);
    }
    at.store(floors, exp(sum * (1.0f / wavenumbers)));
}

GF_KERNEL void wiener_blend(const Site& at, const float* layered, float* rest, const float* rest_power, const float* noises,
                            const float* roughness, int size_i, int log_size_j) {
    const int size_j = 1 << log_size_j, count = at.nk - at.k;
    real rest_sum = 0.0f, noise_sum = 0.0f;
    GF_UNROLL for (int df = -1; df <= 1; ++df) {
        // Beyond zero and the Nyquist frequency, the spectrum of real data continues at the opposite wavenumbers.
        const int sign = (unsigned)(at.j + df) < (unsigned)at.nj ? 1 : -1, plane = at.nj * at.nk;
        const int row = (at.j + sign * df) * at.nk + at.k;
        noise_sum += 9.0f * read(noises + row, count);
        GF_UNROLL for (int a = -1; a <= 1; ++a) {
            const int ki = sign * ((at.i >> log_size_j) + a) & (size_i - 1);
            GF_UNROLL for (int b = -1; b <= 1; ++b)
                rest_sum += read(rest_power + row + (ki * size_j + (sign * (at.i + b) & (size_j - 1))) * plane, count);
        }
    }
    const real noise = max(read(noises + at.j * at.nk + at.k, count), real(1e-30f));
    const real rough = clamp((read(roughness + at.k, count) - 0.3f) * (1.0f / 0.45f), 0.0f, 1.0f);
    const real signal = square(at.load(layered)) + square(other_part(at, layered));
    const real trust = 0.75f * rough, from_data = trust * signal / (signal + 0.6f * noise);
    const real keep = (1.0f - trust) * signal / (signal + 0.1f * noise) + from_data;
    const real leak = max(1.0f - (3.0f - 1.75f * rough) * noise_sum / max(rest_sum, real(1e-30f)), real(0.0f));
    at.store(rest, keep * at.load(layered) + (from_data + (1.0f - from_data) * leak) * at.load(rest));
}

}  // namespace gf
