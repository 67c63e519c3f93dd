"""Rules that choose Perona-Malik's threshold from the data, and the noise level that its stopping rules need."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, any_of, separable
from gpufilt.filters.diffusion.scalar_flow import ScalarFlow

RULES = ("canny", "mad", "p-norm", "morphological", "knee")
_POINTS = 30_000  # of all blocks together: a percentile of them is good to 1%


class Probe:
    """Fixed live samples of some flows, on which thresholds and the removed part are measured."""

    def __init__(self, flows: Sequence[ScalarFlow], lives: Sequence[Array]) -> None:
        self.flows = flows
        self._places = []  # for each flow: flat indices of the samples, and of their neighbours on either side
        self._paired = []  # whether the next sample along each axis is there, and live
        for flow, live in zip(flows, lives, strict=True):
            shape = flow.u.shape
            live = np.ones(shape, bool) if live is None else flow.backend.to_host(live)
            points = np.flatnonzero(live)
            if len(points) > _POINTS // len(flows):
                points = np.sort(np.random.default_rng(0).choice(points, _POINTS // len(flows), replace=False))
            strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])[:, None]
            following = points + strides * (np.array(np.unravel_index(points, shape)) + 1 < np.array(shape)[:, None])
            self._places.append(flow.backend.upload(np.vstack([points, following])))
            self._paired.append((following != points) & live.ravel()[following])
        self._start = self._values([flow.start for flow in flows], 0)

    def _values(self, arrays: Sequence[Array], rows: int | slice) -> NDArray[np.float32]:
        parts = zip(self.flows, arrays, self._places, strict=True)
        return np.concatenate([flow.backend.to_host(a.ravel()[places[rows]]) for flow, a, places in parts], axis=-1)

    def removed(self) -> float:
        """The standard deviation of what the iterations have removed."""
        return _deviation(self._start - self._values([flow.u for flow in self.flows], 0))

    def amplitude(self) -> float:
        """The standard deviation of the data before the first iteration."""
        return _deviation(self._start)

    def thresholds(self, rule: str, directional: bool) -> list[float]:
        """K for each axis. Rules that give the end S of Tukey's function are converted by S = sqrt(5) K."""
        ndim = self.flows[0].u.ndim
        if rule == "p-norm":
            return [math.sqrt(np.mean(self._values([flow.u for flow in self.flows], 0) ** 2) / 5)] * ndim
        if rule == "morphological":
            elements = [[axis] for axis in range(ndim)] if directional else [list(range(ndim))]
            ranges = [[_closing_less_opening(f.backend, f.u, axes) for f in self.flows] for axes in elements]
            found = [float(np.mean(self._values(arrays, 0))) / math.sqrt(5) for arrays in ranges]
        else:
            values, paired = self._values([flow.guide for flow in self.flows], slice(None)), np.hstack(self._paired)
            differences = [np.abs(row - values[0])[wanted] for row, wanted in zip(values[1:], paired, strict=True)]
            found = [from_differences(rule, x) for x in (differences if directional else [np.hstack(differences)])]
        return found if directional else found * ndim


def _deviation(x: NDArray[np.float32]) -> float:
    """The standard deviation, with sizes held to twice their 99.5th percentile, so that no wild sample decides it."""
    sizes = np.abs(x - np.median(x))
    return math.sqrt(np.mean(np.minimum(sizes, 2 * np.quantile(sizes, 0.995) or np.inf) ** 2))


def from_differences(rule: str, x: NDArray[np.float32]) -> float:
    """K from the magnitudes of differences, by Canny's rule, the median absolute deviation or the knee."""
    if not x.any():
        return 0.0
    if rule == "canny":
        return float(np.quantile(x, 0.9))
    if rule == "mad":
        return 1.4826 * float(np.median(np.abs(x - np.median(x))))
    return _knee(x) / math.sqrt(5)


def _knee(x: NDArray[np.float32]) -> float:
    """Where two straight lines meet that best fit the falling side of the histogram."""
    counts, edges = np.histogram(x, 64, (0, float(np.quantile(x, 0.999)) or float(x.max())))
    mode = int(counts.argmax())
    y, centres = counts[mode:].astype(float), (edges[mode:-1] + edges[mode + 1 :]) / 2
    if len(y) < 3:
        return float(centres[-1])

    def misfits(y: NDArray[np.float64]) -> NDArray[np.float64]:
        """The squared error of the line through the first 2, 3, ... values."""
        n = np.arange(1.0, len(y) + 1)
        spread, product = np.cumsum(y * y) - np.cumsum(y) ** 2 / n, np.cumsum(n * y) - (n + 1) / 2 * np.cumsum(y)
        return np.asarray(spread[1:] - product[1:] ** 2 / (n * (n * n - 1) / 12)[1:])

    return float(centres[1 + np.argmin(misfits(y)[:-1] + misfits(y[::-1])[-2::-1])])


def _closing_less_opening(backend: Backend, u: Array, axes: Sequence[int]) -> Array:
    """With a flat element that is 3 samples wide along `axes`."""
    xp = backend.xp

    def dilated(v: Array) -> Array:
        for axis in axes:
            places = xp.arange(v.shape[axis])
            before, after = (xp.take(v, xp.clip(places + step, 0, len(places) - 1), axis=axis) for step in (-1, 1))
            v = xp.maximum(v, xp.maximum(before, after))
        return v

    return -dilated(-dilated(u)) - dilated(-dilated(-u))


def noise_level(backend: Backend, arrays: Sequence[Array], lives: Sequence[Array]) -> float:
    """The standard deviation of noise that differs from trace to trace, from the finest db4 detail across traces.

    The usual diagonal sub-band would miss noise that shares the signal's band in time. Steep dips inflate the result.
    The RMS of the detail counts spikes and loud stretches as noise, but faults too, so it is held to 1.5 times what the
    median gives.
    """
    import pywt

    detail = np.r_[pywt.Wavelet("db4").dec_hi, 0]
    parts = []
    for u, live in zip(arrays, lives, strict=True):
        axis = int(np.argmax(u.shape[:-1])) if max(u.shape[:-1]) > 1 else u.ndim - 1
        values = separable(backend, u, [detail if a == axis else None for a in range(u.ndim)])
        if live is not None:  # where the filter meets no missing sample, if there is such a place
            reach = [np.abs(detail) if a == axis else None for a in range(u.ndim)]
            whole = separable(backend, backend.asarray(~live), reach) < 0.2
            values = values[whole if bool(any_of(whole)) else live]
        parts.append(backend.to_host(values.ravel()[:: 1 + 2 * (values.size // (2 * _POINTS))].copy()))
    pooled = np.concatenate(parts)
    return min(_deviation(pooled), 1.5 * float(np.median(np.abs(pooled))) / 0.6745)
