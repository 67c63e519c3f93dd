"""Predicting each trace from its neighbours along the slopes, and combining the predictions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.engine import Block
from gpufilt.filters.attributes import order
from gpufilt.filters.structure.coarse import triangle_weights

DAMPING_REACH = 12  # samples on either side, of the low-pass filter
NO_CUTOFF = 0.5
_MOST_SORTED = 81  # predictions that a GPU thread can hold
_REFERENCE_SAMPLES = 2**22  # that the reference sorts at a time


class Predictor:
    """The predictions of a block's traces from those within `radius` along each lateral axis.

    The data is read without the frequencies above `cutoff`, in cycles per sample.
    """

    def __init__(self, block: Block, slopes: Array, radius: Sequence[int], cutoff: float = NO_CUTOFF) -> None:
        self.backend, self.shape = block.backend, block.data.shape
        self.radius = (0, *radius)[-2:]
        self.reach = (0, *(min(r, n - 1) for r, n in zip(radius, self.shape, strict=False)))[-2:]
        live = None if block.live is None else self.backend.asarray(block.live)
        self.source = block.data if cutoff >= NO_CUTOFF else _damped(self.backend, block.data, live, cutoff)
        self._arrays = (self.source, live, slopes)

    def predict(self, di: int, dj: int, out: Array, valid: Array) -> None:
        """The prediction from one neighbour, and where there is one. A section has only `dj`."""
        self.backend.run(_predict_from, out.shape, *self._arrays, out, valid, di, dj)

    def mean(self) -> Array:
        """The mean of the trace and its predictions."""
        out = self.backend.empty(self.shape)
        self.backend.run(_mean_of_predictions, out.shape, *self._arrays, out, *self.reach, *self.radius)
        return out

    def lum(self, lower: float, upper: float) -> Array:
        """The lower-upper-middle filter with these ranks; the median for ranks past the middle."""
        out, (reach_i, reach_j) = self.backend.empty(self.shape), self.reach
        arguments = (out.shape, *self._arrays, out, float(lower), float(upper))
        if (2 * reach_i + 1) * (2 * reach_j + 1) <= _MOST_SORTED:
            self.backend.run(_lum_of_few_predictions, *arguments, reach_i=reach_i, reach_j=reach_j)
        else:
            self.backend.run(_lum_of_many_predictions, *arguments, reach_i, reach_j)
        return out

    def similarity_mean(self, window: Sequence[int], report: Callable[[float], None]) -> Array:
        """The mean, weighted by the similarity of each prediction to the trace in two triangles of radii `window`."""
        backend, shape = self.backend, self.shape
        weights = [np.convolve(triangle_weights(r), triangle_weights(r)) for r in window]
        own, sums = separable(backend, self.source, weights, times=self.source), backend.zeros((3, *shape))
        prediction, cross, other = (backend.empty(shape) for _ in range(3))
        valid = backend.empty(shape, np.bool_)
        offsets = [offset for offset in itertools.product(*(range(-r, r + 1) for r in self.reach)) if any(offset)]
        for done, offset in enumerate(offsets, 1):
            self.predict(offset[0], offset[1], prediction, valid)
            separable(backend, prediction, weights, times=self.source, out=cross)
            separable(backend, prediction, weights, times=prediction, out=other)
            weight = _taper(offset, self.radius)
            backend.run(_add_similar_prediction, shape, prediction, valid, cross, own, other, sums, weight)
            report(done / len(offsets))
        backend.run(_mean_of_similar_predictions, shape, self.source, sums, prediction)
        return prediction


def _damped(backend: Backend, u: Array, live: Array, cutoff: float) -> Array:
    """`u` without its frequencies above `cutoff`, except beside missing samples, where a filter would ring."""
    lags = np.arange(-DAMPING_REACH, DAMPING_REACH + 1)
    weights = np.sinc(2 * cutoff * lags) * np.kaiser(len(lags), 5)
    weights, lateral = weights / weights.sum(), [None] * (u.ndim - 1)
    damped = separable(backend, u, [*lateral, weights])
    if live is not None:
        share = separable(backend, live, [*lateral, np.abs(weights) / np.abs(weights).sum()])
        backend.xp.copyto(damped, u, where=(share < 0.98) | (live == 0))
    return damped


def _taper(offset: Sequence[int], radius: Sequence[int]) -> float:
    return float(np.prod([min((r + 1 - abs(h)) / max(r - 1, 1), 1) for h, r in zip(offset, radius, strict=True)]))


def _read(traces: Array, first: Array, weights: Sequence[Array]) -> Array:
    """The sum of weights[n] * traces[first + n], with mirrored ends."""
    length, total = traces.shape[-1], np.zeros(first.shape, np.float32)
    for n, weight in enumerate(weights):
        index = (first + n) % (2 * length)
        total += weight * np.take_along_axis(traces, np.minimum(index, 2 * length - 1 - index), axis=-1)
    return total


def _prediction(source: Array, live: Array, slopes: Array, di: int, dj: int, rows: slice = slice(None)) -> Array:
    """The reference's prediction of `rows` of the first axis from the traces at (di, dj); NaN where there is none."""
    target, length = [di, dj][3 - source.ndim :], source.shape[-1]
    index = list(np.indices(source.shape[:-1])[:, rows])
    time = np.broadcast_to(np.arange(length, dtype=np.float32), source[rows].shape)

    def traces(field: Array) -> Array:
        return field[tuple(np.clip(x, 0, n - 1) for x, n in zip(index, source.shape, strict=False))]

    def split(time: Array) -> tuple[Array, Array]:
        inside = np.clip(time, 0, length - 1)
        return inside.astype(int), inside - np.floor(inside)

    def linear(field: Array, time: Array) -> Array:
        below, f = split(time)
        return _read(traces(field), below, [1 - f, f])

    for axis, distance in enumerate(target):
        sign, slope = 1 if distance > 0 else -1, linear(slopes[axis], time)
        for _ in range(abs(distance)):
            index[axis] = index[axis] + sign
            following = linear(slopes[axis], time + sign * slope)
            time, slope = np.clip(time + sign * slope / 2 + sign * following / 2, -1e6, 1e9), following

    below, f = split(time)
    nodes = range(-2, 4)
    weights = [np.prod([(f - m) / (n - m) for m in nodes if m != n], axis=0) for n in nodes]
    value, valid = _read(traces(source), below - 2, weights), np.abs(time - np.clip(time, 0, length - 1)) < 0.1
    for x, n in zip(index, source.shape, strict=False):
        valid &= ((x >= 0) & (x < n))[..., None]
    if live is not None:
        valid &= linear(live, time) > 0.9
        value /= np.where(valid, _read(traces(live), below - 2, weights), 1)
    return np.where(valid, value, np.nan)


def _predictions(
    arrays: tuple[Array, Array, Array], reach: Sequence[int], rows: slice = slice(None)
) -> Iterator[tuple[tuple[int, int], Array]]:
    for di, dj in itertools.product(*(range(-r, r + 1) for r in reach)):
        yield (di, dj), _prediction(*arrays, di, dj, rows) if di or dj else arrays[0][rows]


def _lum(arrays: tuple[Array, Array, Array], out: Array, ranks: Sequence[float], *reach: int) -> None:
    u = arrays[0]
    step = max(_REFERENCE_SAMPLES // (u[0].size * (2 * reach[0] + 1) * (2 * reach[1] + 1)), 1)
    for start in range(0, len(u), step):
        rows = slice(start, start + step)
        out[rows] = order.lum(np.stack([value for _, value in _predictions(arrays, reach, rows)]), u[rows], *ranks)


@kernel("prediction.cuh")
def _predict_from(
    source: Array, live: Array, slopes: Array, out: Array, valid: Array, di: int, dj: int, *, rank: int
) -> None:
    value = _prediction(source, live, slopes, di, dj)
    out[...], valid[...] = np.nan_to_num(value), ~np.isnan(value)


@kernel("prediction.cuh", paired=True)
def _mean_of_predictions(
    source: Array,
    live: Array,
    slopes: Array,
    out: Array,
    reach_i: int,
    reach_j: int,
    radius_i: int,
    radius_j: int,
    *,
    rank: int,
) -> None:
    sums, total = np.zeros((2, *out.shape), np.float32)
    for offset, value in _predictions((source, live, slopes), (reach_i, reach_j)):
        weight = _taper(offset, (radius_i, radius_j))
        sums += weight * np.nan_to_num(value)
        total += weight * ~np.isnan(value)
    out[...] = sums / total


@kernel("prediction.cuh")
def _lum_of_few_predictions(
    source: Array,
    live: Array,
    slopes: Array,
    out: Array,
    lower: float,
    upper: float,
    *,
    rank: int,
    reach_i: int,
    reach_j: int,
) -> None:
    _lum((source, live, slopes), out, (lower, upper), reach_i, reach_j)


@kernel("prediction.cuh")
def _lum_of_many_predictions(
    source: Array,
    live: Array,
    slopes: Array,
    out: Array,
    lower: float,
    upper: float,
    reach_i: int,
    reach_j: int,
    *,
    rank: int,
) -> None:
    _lum((source, live, slopes), out, (lower, upper), reach_i, reach_j)


@kernel("prediction.cuh")
def _add_similar_prediction(
    prediction: Array, valid: Array, cross: Array, own: Array, other: Array, sums: Array, weight: float
) -> None:
    scale = np.sqrt(np.maximum(own, 0)) * np.sqrt(np.maximum(other, 0))
    correlation = np.clip(np.divide(cross, scale, out=np.zeros_like(cross), where=scale > 0), 0, 1)
    similarity = valid * (correlation / (1.05 - correlation**2) + 1e-3)
    sums[0] += weight * similarity * prediction
    sums[1] += weight * similarity
    sums[2] = np.maximum(sums[2], similarity)


@kernel("prediction.cuh")
def _mean_of_similar_predictions(u: Array, sums: Array, out: Array) -> None:
    own = np.maximum(sums[2], 1e-3)
    out[...] = (own * u + sums[0]) / (own + sums[1])
