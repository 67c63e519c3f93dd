// What `denoise` looks for on sample blocks. See stripes.py and findings.py in gpufilt/filters/denoising/.
#pragma once
#include "functions.cuh"
#include "site.cuh"

namespace gf {

// `out` gets two fields: the logarithms of the magnitudes that are not zero, and 1 for each of those.
GF_KERNEL void log_sizes(const Site& at, const float* sizes, float* out) {
    const real size = abs(at.load(sizes));
    at.store(out, select(size > 1e-15f, log(max(size, real(1e-15f))), real(0.0f)));
    at.store(at.component(out, 1), select(size > 1e-15f, real(1.0f), real(0.0f)));
}

// `levels` are the local means of the logarithms of the `sizes`, and `limit` is a logarithm too.
GF_KERNEL void damp_outliers(const Site& at, float* values, const float* sizes, const float* levels, float limit) {
    const real excess = log(max(abs(at.load(sizes)), real(1e-15f))) - at.load(levels) - limit;
    at.store(values, at.load(values) / (1.0f + exp(6.0f * clamp(excess, -8.0f, 8.0f))));
}

// The grid is (slices, samples of each). They are clipped at twice their `sorted` magnitude at `place`, and tapered.
GF_KERNEL void clip_slices(const Site& at, float* slices, const float* sorted, const float* taper, int place) {
    const float limit = 2.0f * sorted[(offset)at.j * at.nk + place];
    at.store(slices, clamp(at.load(slices), -limit, limit) * read(taper + at.k, at.nk - at.k));
}

// The grid is (windows, frequencies). `sizes` has the magnitudes of each window's spectrum at `count` wavenumbers, whose
// `places` are their band, or -1, and their radius. `out` gets, for each window, sums over the wavenumbers: of the
// logarithm of the power in each of three bands, of the power in each of those, of all the power, and of its steep part.
// Two more rows add up to the energy of the window in `data`, whose traces have `length`, and to its samples but zeros.
GF_KERNEL void band_sums(const Site& at, const float* sizes, const float* data, const float* places, float* out, int count,
                         int length) {
    real sums[10];
    GF_UNROLL for (int s = 0; s < 10; ++s) sums[s] = 0.0f;
    for (int n = 0; n < count; ++n) {
        const offset row = (offset)at.j * count + n;
        const real power = square(read(sizes + row * at.nk + at.k, at.nk - at.k)) + 1e-36f, logarithm = log(power);
        GF_UNROLL for (int band = 0; band < 3; ++band)
            if (places[2 * n] == (float)band) sums[band] += logarithm, sums[3 + band] += power;
        sums[6] += power;
        sums[7] += select(to_real(at.time()) < places[2 * n + 1] * (float)length, power, real(0.0f));
        for (int k = at.k; k < length; k += at.nk) {
            const real value = read(data + row * length + k, length - k);
            sums[8] += square(value), sums[9] += select(value != 0.0f, real(1.0f), real(0.0f));
        }
    }
    GF_UNROLL for (int s = 0; s < 10; ++s) write(out + ((offset)at.j * 10 + s) * at.nk + at.k, sums[s], at.nk - at.k);
}

}  // namespace gf
