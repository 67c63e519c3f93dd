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
from gpufilt.filters.structure.smoothing import axis_scales
from gpufilt.filters.structure.steering import (
    blurred,
    link_differences,
    link_slopes,
    live_links,
    refine_slopes,
    smooth_along_layers,
    usable_samples,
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


def find_structure(
    backend: Backend,
    u: Array,
    live: Array,
    noise: tuple[Array, float],
    snr: NDArray[np.float64],
    cell: int,
    slopes: Array = None,
) -> Structure:
    """The structure of `u`. `noise` is the local variance, and its share in the band: the `matched_variance`.

    Any `slopes` are improved in place.
    """
    gain, openness = _gain(snr, _MATCHED), live_links(backend, usable := usable_samples(live))
    window, smooth = axis_scales(u.ndim, *_BREAK_WINDOW[u.ndim]), _along_time(backend, u, gain)
    if slopes is None:
        slopes = link_slopes(backend, smooth, openness, rough=True, cell=cell)
    for steps, tolerance in _ROUNDS[u.ndim]:
        smooth = _along_time(backend, u, gain) if smooth is None else smooth  # quicker made again than kept
        smooth = smooth_along_layers(backend, smooth, slopes, openness, steps, overwrite=True)
        refine_slopes(backend, smooth, slopes, openness, cell=cell)
        del openness
        differences, smooth = link_differences(backend, smooth, slopes), None
        openness = blurred(backend, differences, window, times=differences)
        del differences
        backend.run(_link_openness, u.shape, openness, noise[0], usable, tolerance * noise[1], len(slopes))
    return Structure(slopes, openness)


def layered_estimate(backend: Backend, u: Array, structure: Structure, snr: NDArray[np.float64]) -> Array:
    """`u` without the frequencies that hold only noise, averaged through the open links."""
    u = _along_time(backend, u, _gain(snr, _NOISE_LEFT[u.ndim]))
    return smooth_along_layers(backend, u, *structure, _LAST_STEPS[u.ndim], overwrite=True)


def roughness(backend: Backend, structure: Structure) -> Array:
    """The local share of closed links."""
    closed = structure.openness.mean(axis=0)
    backend.xp.subtract(np.float32(1), closed, out=closed)
    return window_mean(backend, closed, axis_scales(closed.ndim, *_ROUGHNESS_WINDOW))


def _gain(snr: NDArray[np.float64], share: float) -> NDArray[np.float64]:
    """Wiener's gain for a `share` of the noise."""
    return (snr + 1e-3) / (snr + 1e-3 + share)


def _along_time(backend: Backend, u: Array, gain: NDArray[np.float64]) -> Array:
    taps = np.fft.fftshift(np.fft.irfft(gain))
    return separable(backend, u, [None] * (u.ndim - 1) + [np.r_[taps[0] / 2, taps[1:], taps[0] / 2]])


@kernel("denoise.cuh", paired=True)
def _link_openness(energies: Array, noise: Array, usable: Array, tolerance: float, axes: int) -> None:
    with np.errstate(over="ignore"):
        energies[...] = 1 / (1 + np.clip(energies / np.maximum(tolerance * noise, 1e-30), 1e-12, 1e12) ** 1.4)
    if usable is not None:
        energies *= live_links(Backend(), usable)
