"""Comparing and averaging traces along their layers.

A link joins a trace to the next one along a lateral axis. Its difference is taken along the layer,

    r(x, t) = u(x + 1, t + p/2) - u(x, t - p/2),

with p the link's slope and six-point Lagrange interpolation in time. Both traces move by the same fraction of a sample,
so the interpolator's loss of amplitude cancels, and a steep layer is followed as well as a flat one. Fields on links
have the shape (ndim - 1, *shape) and are stored at the first trace of the pair.
"""

from __future__ import annotations

import numpy as np

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.filters.structure.smoothing import axis_scales, gaussian

STEEPEST = 8.0  # samples per trace
SLOPE_WINDOW = (1.75, 15.0)  # traces, samples: slopes change more slowly down a trace than across a fold
_APPROACH = ((0.5, 3.0), (0.5, 1.5), (0.6, 0.7))  # the smoothing before each step from flat layers: traces, samples
STEP = 0.4  # over the number of lateral axes; 0.5 is the limit of stability


def window_mean(backend: Backend, u: Array, sigma: tuple[float, float], out: Array) -> Array:
    """The mean of `u` in a Hann window with the standard deviations `sigma`, in traces and samples.

    For wide windows it serves as well as a Gaussian, with two thirds of the reach and of the work.
    """
    windows = [np.hanning(2 * round(2.77 * s) + 1)[1:-1] for s in axis_scales(u.ndim, *sigma)]
    return separable(backend, u, [window / window.sum() for window in windows], out=out)


def live_links(backend: Backend, live: Array) -> Array:
    """1 on the links between two live samples and 0 on the others; None if all are live."""
    if live is None:
        return None
    links = backend.zeros((live.ndim - 1, *live.shape))
    for axis in range(live.ndim - 1):
        first, second = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        links[axis][first] = live[first] & live[second]
    return links


def beside_live(live: Array) -> Array:
    """The samples that have a live neighbour on the next trace."""
    beside = live & False
    for axis in range(live.ndim - 1):
        first, second = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        beside[first] |= live[second]
        beside[second] |= live[first]
    return beside


def usable_samples(live: Array) -> Array:
    """The samples that are live, or that `local_noise` fills from a live neighbour; None if that is all of them."""
    if live is None:
        return None
    usable = live | beside_live(live)
    return None if bool(usable.all()) else usable


def link_slopes(backend: Backend, u: Array, openness: Array = None, *, rough: bool = False) -> Array:
    """The slopes of the links, approached from flat layers and from the low frequencies, which do not alias.

    `rough` leaves out the last step, for callers who refine the slopes themselves.
    """
    slopes = backend.zeros((u.ndim - 1, *u.shape))
    for sigma in _APPROACH[:-1] if rough else _APPROACH:
        refine_slopes(backend, gaussian(backend, u, axis_scales(u.ndim, *sigma)), slopes, openness)
    return slopes


def refine_slopes(
    backend: Backend, u: Array, slopes: Array, openness: Array = None, window: tuple[float, float] = SLOPE_WINDOW
) -> None:
    """Improve `slopes` in place by a Gauss-Newton step on the local sum of openness * r²."""
    first, second, third = (backend.empty(u.shape) for _ in range(3))
    for axis in range(len(slopes)):
        weights = None if openness is None else openness[axis]
        backend.run(_slope_terms, u.shape, u, slopes[axis], weights, first, second, axis, len(slopes))
        numerator = window_mean(backend, first, window, out=third)
        denominator = window_mean(backend, second, window, out=first)
        backend.run(_slope_ratio, u.shape, numerator, denominator, slopes[axis], STEEPEST)


def link_differences(backend: Backend, u: Array, slopes: Array) -> Array:
    """The difference r on every link."""
    out = backend.empty(slopes.shape)
    backend.run(_link_difference, u.shape, u, slopes, None, out, len(slopes))
    return out


def smooth_along_layers(backend: Backend, u: Array, slopes: Array, openness: Array, steps: int) -> Array:
    """Diffuse `u` through links that conduct in proportion to `openness`, between 0 and 1 (None: all are open).

    The steps are one cycle of the fast semi-iterative scheme (Hafner, Ochs, Weickert, Reißel and Grewenig, 2016), which
    averages over about `steps` traces each way.
    """
    axes, older = len(slopes), u
    flux, buffers = backend.empty(slopes.shape), (backend.empty(u.shape), backend.empty(u.shape))
    for k in range(steps):
        backend.run(_link_difference, u.shape, u, slopes, openness, flux, axes)
        momentum = (4 * k + 2) / (2 * k + 3)
        backend.run(_link_step, u.shape, u, older, flux, slopes, buffers[k % 2], STEP / axes, momentum, axes)
        u, older = buffers[k % 2], u
    return u


def shifted(u: Array, shift: Array, whole: int = 0) -> Array:
    """u(t + whole + shift) on the host: the Lagrange polynomial of the six nearest samples of the mirrored trace."""
    n = u.shape[-1]
    below = np.floor(shift)
    fraction, nearest = shift - below, np.arange(n) + whole + below.astype(np.intp)
    out = np.zeros_like(u)
    for tap in range(-2, 4):
        place = (nearest + tap) % (2 * n)
        term = np.take_along_axis(u, np.minimum(place, 2 * n - 1 - place), -1)
        for other in range(-2, 4):
            if other != tap:
                term *= (fraction - other) / (tap - other)
        out += term
    return out


def neighbours(u: Array, slopes: Array, live: Array, lag: int) -> tuple[Array, Array, Array, Array]:
    """On the host: the mean, number, least and greatest of the live values `lag` traces away on each sample's layer."""
    values, known = [], []
    for axis, slope in enumerate(slopes):
        for reach in (lag, -lag):
            shift = reach // lag * sum(np.roll(slope, -m, axis) for m in range(min(reach, 0), max(reach, 0)))
            values.append(shifted(np.roll(u, -reach, axis), shift))
            usable = _inside(u, axis, reach) & _recorded(shift)
            known.append(usable if live is None else usable & np.roll(live, -reach, axis))
    count, largest = np.sum(known, 0, np.float32), np.finfo(np.float32).max
    low, high = np.min(values, 0, where=known, initial=largest), np.max(values, 0, where=known, initial=-largest)
    return np.sum(values, 0, where=known) / np.maximum(count, 1), count, low, high


def _inside(u: Array, axis: int, reach: int) -> Array:
    position = np.indices(u.shape, sparse=True)[axis] + reach
    return (position >= 0) & (position < u.shape[axis])


def _recorded(shift: Array) -> Array:
    time = np.arange(shift.shape[-1], dtype=np.float32) + shift
    return (time >= -0.25) & (time <= shift.shape[-1] - 0.75)


def _usable(u: Array, slope: Array, axis: int) -> Array:
    return _inside(u, axis, 1) & _recorded(slope / 2) & _recorded(-slope / 2)


@kernel("steering.cuh")
def _link_difference(u: Array, slopes: Array, openness: Array, out: Array, axes: int) -> None:
    for axis, slope in enumerate(slopes):
        out[axis] = _usable(u, slope, axis) * (shifted(np.roll(u, -1, axis), slope / 2) - shifted(u, -slope / 2))
    if openness is not None:
        out *= openness


@kernel("steering.cuh")
def _link_step(
    u: Array, older: Array, flux: Array, slopes: Array, out: Array, step: float, momentum: float, axes: int
) -> None:
    inflow = sum(
        shifted(flux[axis], slope / 2) - np.roll(shifted(flux[axis], -slope / 2), 1, axis)
        for axis, slope in enumerate(slopes)
    )
    out[...] = momentum * (u + step * inflow) + (1 - momentum) * older


@kernel("steering.cuh")
def _slope_terms(
    u: Array, slope: Array, openness: Array, numerator: Array, denominator: Array, axis: int, axes: int
) -> None:
    following = np.roll(u, -1, axis)
    a, b = ([shifted(v, shift, k) for k in range(-2, 3)] for v, shift in ((following, slope / 2), (u, -slope / 2)))
    rate_a, rate_b = ((8 * (v[3] - v[1]) - (v[4] - v[0])) / 24 for v in (a, b))  # their sum is dr/dp
    weight = _usable(u, slope, axis) * (np.float32(1) if openness is None else openness)
    # The second term keeps the step from overshooting where the traces are nearly half a period apart.
    denominator[...] = weight * ((rate_a + rate_b) ** 2 + (rate_a - rate_b) ** 2 / 2)
    numerator[...] = denominator * slope - weight * (rate_a + rate_b) * (a[2] - b[2])


@kernel("steering.cuh")
def _slope_ratio(numerator: Array, denominator: Array, slope: Array, steepest: float) -> None:
    slope[...] = np.clip(numerator / (np.maximum(denominator, 0) + 1e-30), -steepest, steepest)
