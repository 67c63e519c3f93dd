"""The steps along traces, and curvature, beside SciPy doing the same in float32 on one thread."""

from functools import partial

import numpy as np
from scipy import fft, ndimage, signal

import gpufilt as gf
from benchmarks.cases import volume
from benchmarks.timing import timed
from gpufilt.synthetic import snr

CORNERS = (0.016, 0.032, 0.2, 0.28)
CENTRES = (0.06, 0.1, 0.15)
INSIDE = np.s_[..., 10:-10, 10:-10, 100:-100]  # the two treat the edges differently


def run(report):
    data = np.pad(volume(64), ((0, 0), (0, 0), (0, 936)), mode="symmetric")  # traces of a usual length
    slopes, (evened, gain) = gf.slopes(data), gf.agc(data, keep_gain=True)
    for label, ours, theirs, arrays in (
        ("band-pass", partial(gf.bandpass, corners=CORNERS), _bandpass, [data]),
        ("AGC of 125 samples", gf.agc, lambda u: u / _rms(u, 125), [data]),
        ("removing AGC", gf.remove_agc, np.divide, [evened, gain]),
        ("RMS of 11 samples", gf.rms_amplitude, lambda u: _rms(u, 11), [data]),
        ("envelope", gf.envelope, lambda u: abs(_analytic(u)), [data]),
        ("phase", gf.instantaneous_phase, lambda u: np.angle(_analytic(u), deg=True), [data]),
        ("frequency", gf.instantaneous_frequency, _frequency, [data]),
        ("three magnitudes", partial(gf.spectral_decomposition, frequencies=CENTRES), _magnitudes, [data]),
        ("curvature of given slopes", lambda u, p: gf.curvature(u, slopes=p), _curvature, [data, slopes]),
    ):
        mine, other = timed(ours, *arrays), timed(theirs, *arrays)
        agreement = snr(np.asarray(other.value)[INSIDE], np.asarray(mine.value)[INSIDE])
        report.figure(label, data.size / mine.seconds / 1e6, "Mvoxel/s", note=f"{mine.seconds:.3g} s")
        report.figure(f"{label} / SciPy", other.seconds / mine.seconds, "x", note=f"they agree to {agreement:.0f} dB")
    report.speed("curvature with its slopes", gf.curvature, data)
    report.memory("band-pass", partial(gf.bandpass, corners=CORNERS), data)
    report.memory("curvature", gf.curvature, data)


def _bandpass(u):
    length = fft.next_fast_len(2 * u.shape[-1] - 1, real=True)
    gain = np.interp(fft.rfftfreq(length), CORNERS, [0, 1, 1, 0]).astype(np.float32)
    return fft.irfft(fft.rfft(u, length) * gain, length)[..., : u.shape[-1]]


def _rms(u, window):
    return np.sqrt(ndimage.uniform_filter1d(u * u, window))


def _analytic(u):
    return signal.hilbert(u, fft.next_fast_len(9 * u.shape[-1] // 8, real=True))[..., : u.shape[-1]]


def _frequency(u):
    z = _analytic(u)
    steps = np.pad(z[..., 1:] * z[..., :-1].conj(), ((0, 0), (0, 0), (1, 1)))
    return np.angle(steps[..., 1:] + steps[..., :-1]) / np.float32(2 * np.pi)


def _magnitudes(u):
    length = fft.next_fast_len(u.shape[-1] + 200)
    transform, frequencies = fft.fft(u, length), fft.fftfreq(length).astype(np.float32)
    bands = (2 * np.cos(np.pi * np.minimum(abs(frequencies / f - 1), 0.5)) ** 2 for f in CENTRES)
    return [abs(fft.ifft(transform * band)[..., : u.shape[-1]]) for band in bands]


def _curvature(_, slopes):
    p, q = slopes
    (px, py, pt), (qx, qy, qt) = np.gradient(p), np.gradient(q)
    parts = px + p * pt, qy + q * qt, (py + q * pt + qx + p * qt) / 2
    a, b, c = (ndimage.gaussian_filter(part, 1.5) for part in parts)
    mean, spread = (a + b) / 2, np.hypot((a - b) / 2, c)
    return mean + spread, mean - spread
