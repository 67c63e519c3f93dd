"""The library's Gaussian: smoothing, derivatives, and their forms for data with missing samples."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, all_of, kernel, separable
from gpufilt.engine import Scales, per_axis

_TRUNCATE = 4  # standard deviations
_NEAR, _FAR = 0.7, 2.5  # traces: the two reaches of `fill_missing`


@functools.lru_cache(256)
def gaussian_weights(sigma: float, derivative: bool = False) -> NDArray[np.float64]:
    """The sampled Gaussian, which sums to 1; or its derivative, which is exact on a ramp.

    As `sigma` falls to 0 they become the identity and the central difference.
    """
    radius = max(int(_TRUNCATE * sigma + 0.5), int(derivative))
    x = np.arange(-radius, radius + 1.0)
    weights = np.exp(-0.5 * (x / max(sigma, 0.1)) ** 2)
    return x * weights / np.sum(x * x * weights) if derivative else weights / weights.sum()


def axis_scales(ndim: int, lateral: float, time: float) -> tuple[float, ...]:
    """One scale for each axis: the same across all traces, and another along time."""
    return (lateral,) * (ndim - 1) + (time,)


def gaussian(
    backend: Backend, u: Array, sigma: Scales, *, derivative: int | None = None, times: Array = None, out: Array = None
) -> Array:
    """Smooth `u`, or `u * times`, with mirrored edges; with `derivative`, also differentiate along that axis."""
    weights = [gaussian_weights(s, axis == derivative) for axis, s in enumerate(per_axis(sigma, u.ndim))]
    return separable(backend, u, weights, times=times, out=out)


def live_mean(backend: Backend, u: Array, live: Array, sigma: Scales, *, times: Array = None) -> Array:
    """The Gaussian mean of `u`, or `u * times`, over live samples alone; 0 out of their reach.

    This is Knutsson and Westin's normalised convolution. `u` must be zero where it is not live.
    """
    mean = gaussian(backend, u, sigma, times=times)
    if live is not None:
        divide(backend, mean, gaussian(backend, backend.asarray(live), sigma))
    return mean


def divide(backend: Backend, sums: Array, weights: Array) -> None:
    """Divide `sums` by `weights` in place, giving 0 where the weight is no more than rounding error."""
    backend.run(_divide_by_weight, sums.shape, sums, weights)


@kernel("smoothing.cuh")
def _divide_by_weight(sums: Array, weights: Array) -> None:
    sums[...] = np.where(weights > 1e-5, sums / np.maximum(weights, 1e-5), 0)


def local_energy(backend: Backend, u: Array, live: Array) -> Array:
    """The smooth local mean square of `u`: the yardstick for thresholds, so that they follow the amplitude."""
    return live_mean(backend, u, live, energy_scales(u.ndim), times=u)


def energy_scales(ndim: int) -> Sequence[float]:
    """The window of `local_energy`: a few periods of a seismic wavelet, and about 2,000 samples in all."""
    return (8.0, 10.0) if ndim == 2 else (3.0, 3.0, 10.0)


def fill_missing(backend: Backend, u: Array, live: Array) -> tuple[Array, Array]:
    """A copy of `u` with missing samples near live traces filled from them, and the samples that now have a value.

    Filters then run as if nothing were missing, which keeps more of the signal than leaving holes in their stencils.
    """
    if live is None:
        return u.copy(), None
    weight = backend.asarray(live)
    filled, covered = u.copy(), live.copy()
    for reach in (_NEAR, _FAR):
        sigma = axis_scales(u.ndim, reach, 0.0)
        backend.run(
            _fill_from_mean, u.shape, filled, covered, gaussian(backend, u, sigma), gaussian(backend, weight, sigma)
        )
        if bool(all_of(covered)):
            return filled, None
    return filled, covered


@kernel("smoothing.cuh")
def _fill_from_mean(filled: Array, covered: Array, sums: Array, weights: Array) -> None:
    wanted = ~covered & (weights > 1e-3)  # further than it counts as covered, so that stencils at the rim see no zeros
    filled[wanted] = sums[wanted] / weights[wanted]
    covered |= weights > 0.02
