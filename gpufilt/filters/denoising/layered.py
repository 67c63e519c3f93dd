"""The first estimate: an average along the layers that stops wherever they break.

The data are averaged along the layers a little, and each link's openness is set to 1 / (1 + (q / tolerance)^1.4), where
q is the local mean square of the differences that remain. The tolerance is a multiple of the local noise, a little over
what noise alone leaves, so links close at faults, at unconformities and all over clean data. A second, longer average
through those links sharpens both the slopes and the openness, and a third is the estimate.

The constants here and in the Wiener stage were fitted to the mean SNR over models, and field data with added noise. The
tolerances go with the steps: a shorter average leaves more noise, and needs a higher one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.filters.structure.noise import band_mean
from gpufilt.filters.structure.smoothing import axis_scales, gaussian
from gpufilt.filters.structure.steering import (
    link_differences,
    link_slopes,
    refine_slopes,
    smooth_along_layers,
    window_mean,
)

# By the number of axes. A volume has more neighbours, and so less noise is left in its averages.
_ROUNDS = {2: ((2, 0.1), (6, 0.07)), 3: ((2, 0.09), (5, 0.07))}  # steps; tolerance over the noise's variance
_BREAK_WINDOW = {2: (0.7, 2.25), 3: (0.5, 2.0)}  # traces, samples
_NOISE_LEFT = {2: 0.1, 3: 0.04}  # by the last average
_LAST_STEPS = {2: 12, 3: 11}
_MATCHED = 0.5  # the structure is measured at the frequencies whose SNR is above about this
_ROUGHNESS_WINDOW = (4.0, 6.0)


class Structure(NamedTuple):
    """Where the layers run, and how far they can be trusted: two fields on the links between traces."""

    slopes: Array
    openness: Array


def matched_variance(colour: NDArray[np.float64], snr: NDArray[np.float64]) -> float:
    """The share of the noise's variance that lies in the band where the structure is measured."""
    return band_mean(colour * _gain(snr, _MATCHED) ** 2)


def find_structure(backend: Backend, u: Array, links: Array, noise: Array, snr: NDArray[np.float64]) -> Structure:
    """The structure of `u`. `noise` is the local variance times `matched_variance`; `links` are the live ones."""
    u = _along_time(backend, u, _gain(snr, _MATCHED))
    slopes, openness = link_slopes(backend, u, links, rough=True), links
    window = axis_scales(u.ndim, *_BREAK_WINDOW[u.ndim])
    for steps, tolerance in _ROUNDS[u.ndim]:
        smooth = smooth_along_layers(backend, u, slopes, openness, steps)
        refine_slopes(backend, smooth, slopes, openness)
        openness = link_differences(backend, smooth, slopes)
        for field in openness:
            energy = gaussian(backend, field, window, times=field, out=smooth)
            backend.run(_link_openness, u.shape, energy, noise, field, tolerance)
        del smooth, energy
        if links is not None:
            openness *= links
    return Structure(slopes, openness)


def layered_estimate(backend: Backend, u: Array, structure: Structure, snr: NDArray[np.float64]) -> Array:
    """`u` without the frequencies that hold only noise, averaged through the open links."""
    u = _along_time(backend, u, _gain(snr, _NOISE_LEFT[u.ndim]))
    return smooth_along_layers(backend, u, *structure, _LAST_STEPS[u.ndim])


def roughness(backend: Backend, structure: Structure) -> Array:
    """The local share of closed links."""
    closed = 1 - structure.openness.mean(axis=0)
    return window_mean(backend, closed, _ROUGHNESS_WINDOW, out=backend.empty(closed.shape))


def _gain(snr: NDArray[np.float64], share: float) -> NDArray[np.float64]:
    """Wiener's gain for a `share` of the noise."""
    return (snr + 1e-3) / (snr + 1e-3 + share)


def _along_time(backend: Backend, u: Array, gain: NDArray[np.float64]) -> Array:
    taps = np.fft.fftshift(np.fft.irfft(gain))
    return separable(backend, u, [None] * (u.ndim - 1) + [np.r_[taps[0] / 2, taps[1:], taps[0] / 2]])


@kernel("denoise.cuh")
def _link_openness(energy: Array, noise: Array, out: Array, tolerance: float) -> None:
    with np.errstate(over="ignore"):
        out[...] = 1 / (1 + np.clip(energy / np.maximum(tolerance * noise, 1e-30), 1e-12, 1e12) ** 1.4)
