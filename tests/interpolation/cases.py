"""Data with known answers for the tests of interpolation."""

import functools

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from gpufilt.synthetic import faulted


def every(count, gap):
    return np.arange(count) % gap == 0


def random_mask(shape, share=0.3, seed=0):
    known = np.zeros(shape, bool)
    known.flat[np.random.default_rng(seed).choice(known.size, round(share * known.size), replace=False)] = True
    return known


def spline_derivative(data, axis=0):
    x = np.arange(data.shape[axis])
    return make_interp_spline(x, data, 7, axis=axis)(x, 1).astype(np.float32)


@functools.cache
def packets():
    """Three parabolic wave packets, and their derivative across traces."""
    x, t = np.indices((161, 256))
    data, derivative = np.zeros((2, 161, 256))
    for x0, t0, curvature, frequency, decay in (
        (80, 40, 0.004, 0.06, 0.005),
        (60, 110, 0.003, 0.05, 0.004),
        (100, 200, -0.003, 0.07, 0.006),
    ):
        phase = t - t0 - curvature * (x - x0) ** 2
        packet = np.exp(-decay * phase**2 + 2j * np.pi * frequency * phase)
        data += packet.real
        derivative += (packet * (2j * np.pi * frequency - 2 * decay * phase)).real * -2 * curvature * (x - x0)
    return data.astype(np.float32), derivative.astype(np.float32)


@functools.cache
def layers(shape=(320, 256), seed=0, faults=0):
    """Folded layers, and their derivative along axis 0."""
    data = faulted(shape, seed, faults=faults).clean
    return data, spline_derivative(data)


def with_holes(shape, width, period):
    """All traces but `width` lines in the middle of each `period`."""
    return np.abs(np.indices(shape)[0] % period - (period - 1) / 2) > width / 2


def wandering(shape, length, seed=0):
    """Level layers whose amplitudes are a Markov process along axis 0: traces h apart correlate by exp(-h / length)."""
    kept = np.exp(-1 / length)
    shocks = gaussian_filter1d(np.random.default_rng(seed).standard_normal((shape[0] + 200, *shape[1:])), 1.5, order=1)
    data = lfilter([1], [1, -kept], shocks, axis=0)[200:]
    return (data / data.std()).astype(np.float32)
