"""Weights for interpolating along a layer, and for turning slopes between traces into slopes at every trace.

Both are best linear estimates under a Matérn covariance. They depend on positions alone, so each pattern of
neighbours is solved once, on the host.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.engine import Numbers
from gpufilt.filters.interpolation.geometry import FAR, Indices

Floats = NDArray[np.float64]

_BATCH = 1 << 17  # entries of the matrices that are solved at once; they then stay in the cache
_MOST_EXCESS = 0.5  # the norm by which weights may differ from linear ones
_REACH = 96  # traces: in a cube, farther neighbours weigh as if they were here, which bounds the tables
FOLD = 30.0  # traces over which the slope of a layer changes


def by_pattern(patterns: Indices, solve: Callable[[Indices], Floats], unknowns: int) -> NDArray[np.float32]:
    """`solve(patterns)`, with each distinct pattern solved once."""
    rows = np.ascontiguousarray(patterns.reshape(len(patterns), -1))
    _, first, inverse = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    count = max(1, _BATCH // unknowns**2)
    solved = [solve(patterns[first[start : start + count]]).astype(np.float32) for start in range(0, len(first), count)]
    return np.concatenate(solved)[inverse]


def matern(distance: NDArray[Any], smoothness: float) -> Floats:
    """The Matérn correlation at distances in correlation lengths. Smoothness 1/2 gives exp(-distance)."""
    from scipy import special

    z = np.sqrt(2 * smoothness) * np.maximum(distance, 1e-30)
    return np.asarray(2 ** (1 - smoothness) / special.gamma(smoothness) * z**smoothness * special.kv(smoothness, z))


@dataclass(frozen=True)
class Covariance:
    """How amplitudes vary along a layer: a Matérn smoothness, and a correlation length in traces for each axis."""

    smoothness: float
    lengths: tuple[float, ...]
    nugget: float = 1e-6

    @classmethod
    def of(cls, numbers: Numbers) -> Covariance:
        """The one in an estimate."""
        return cls(numbers["smoothness"], tuple(numbers["lengths"]))

    def weights(self, offsets: Indices, derivatives: Sequence[tuple[int, float]] = ()) -> NDArray[np.float32]:
        """Ordinary kriging weights for each list of neighbours: those of the values, which sum to 1, and then those of
        the `derivatives`. These are given as (axis, measured variance): what the covariance cannot explain is noise.
        """
        present = offsets[..., 0] != FAR
        offsets = np.where(present[..., None], offsets, 0)
        if offsets.shape[-1] > 1:
            offsets = np.clip(offsets, -_REACH, _REACH)
        # Correlations are looked up by the difference of two offsets, in a flat table with zero in its middle.
        half = 2 * np.abs(offsets).max(axis=(0, 1))
        grid = np.stack(np.meshgrid(*(np.arange(-h, h + 1) for h in half), indexing="ij"), -1).reshape(-1, len(half))
        strides = np.cumprod([1, *(2 * half[:0:-1] + 1)])[::-1]
        middle = len(grid) // 2
        # A derivative is a difference across one trace, which exists however rough the amplitudes are.
        steps = np.eye(len(half)) / 2
        kinds = [[(0 * steps[0], 1)], *([(steps[axis], 1), (-steps[axis], -1)] for axis, _ in derivatives)]
        tables = [[sum(s * t * self._at(grid + p - q) for p, s in a for q, t in b) for b in kinds] for a in kinds]
        excess = [max(v - np.take(tables[n][n], middle), 0.02 * v) for n, (_, v) in enumerate(derivatives, 1)]
        noise = self.nugget + np.repeat([0, *excess], offsets.shape[1])

        def solve(codes: Indices) -> Floats:
            used = codes != len(grid)
            codes = np.where(used, codes, 0)
            between = codes[:, :, None] - codes[:, None, :] + middle
            matrix = np.block([[np.take(table, between) for table in row] for row in tables])
            right = np.concatenate([np.take(row[0], codes + middle) for row in tables], axis=1)
            values = np.concatenate([used, *(0 * used for _ in derivatives)], axis=1)
            return _unbiased(matrix, right, values, np.tile(used, len(kinds)), noise)

        return by_pattern(np.where(present, offsets @ strides, len(grid)), solve, len(noise))

    def safe_weights(self, offsets: Indices, derivatives: Sequence[tuple[int, float]] = ()) -> NDArray[np.float32]:
        """`weights`, drawn towards linear ones where they would amplify noise or a fault.

        Smooth covariances give large weights of both signs beside an uneven gap, which is why splines overshoot there.
        """
        weights, count = self.weights(offsets, derivatives), offsets.shape[1]
        wild = np.flatnonzero((weights[:, :count] ** 2).sum(axis=1) > 0.9)
        if len(wild) and self.smoothness > 0.5:
            linear = np.zeros_like(weights[wild])
            linear[:, :count] = Covariance(0.5, self.lengths).weights(offsets[wild])
            excess = weights[wild] - linear
            size = np.linalg.norm(excess[:, :count], axis=1, keepdims=True)
            most = _MOST_EXCESS * max(1, self.smoothness - 1)
            weights[wild] = linear + excess * most / np.maximum(size, most)
        return weights

    def _at(self, offsets: Floats) -> Floats:
        squares, inverse = np.unique(((offsets / self.lengths) ** 2).sum(axis=-1), return_inverse=True)
        return matern(np.sqrt(squares), self.smoothness)[inverse]


def linear_weights(offsets: Indices) -> NDArray[np.float32]:
    """Weights that interpolate linearly along a line, and hold the last trace beyond its end."""
    return Covariance(0.5, (1e6,) * offsets.shape[-1], nugget=1e-12).weights(offsets)


def slope_weights(
    intervals: Indices, jitter: float, derivative_gap: float, wide: float, doubt: float
) -> NDArray[np.float32]:
    """Weights that give the mean slope from 0 to 1 from mean slopes over `intervals`, (..., 2) ends in half traces.

    The slope is a Matérn process of smoothness 3/2 plus a trend, and each measured time shift has variance `jitter`.
    With none, layers are smooth curves through the shifts; with much, the slopes are smoothed. An interval with odd
    ends is a slope from derivative data, which is as sure as a shift over `derivative_gap` traces. A slope over
    more than `wide` traces has the further variance `doubt`, so that the slopes beside a hole carry on into it.
    """
    rate = np.sqrt(3) / FOLD
    distance = np.arange(2 * np.abs(intervals[intervals != FAR]).max() + 3) / 2
    twice_integrated = 2 * distance / rate + (3 / rate**2 + distance / rate) * np.exp(-rate * distance)

    def covariance(a: Indices, b: Indices) -> Floats:
        (a0, a1), (b0, b1) = np.moveaxis(a[:, :, None], -1, 0), np.moveaxis(b[:, None], -1, 0)
        ends = [twice_integrated[np.abs(d)] for d in (a1 - b0, a0 - b1, a1 - b1, a0 - b0)]
        trend = (a0 + a1 - 2) * (b0 + b1 - 2) / (4 * FOLD) ** 2
        return np.asarray((ends[0] + ends[1] - ends[2] - ends[3]) * 4 / ((a1 - a0) * (b1 - b0)) + trend)

    def solve(ends: Indices) -> Floats:
        used = ends[..., 0] != FAR
        own = np.array([[[0, 2]]])
        ends = np.where(used[..., None], ends, own)
        width = np.where(ends[..., 0] % 2, derivative_gap, (ends[..., 1] - ends[..., 0]) / 2)
        noise = jitter / width**2 + 1e-7 + doubt * (ends[..., 1] - ends[..., 0] > 2 * wide)
        return _unbiased(covariance(ends, ends), covariance(ends, own)[..., 0], used, used, noise)

    return by_pattern(intervals, solve, intervals.shape[1])


def _unbiased(matrix: Floats, right: Floats, values: NDArray[Any], used: NDArray[Any], noise: Any) -> Floats:
    """Solve the kriging systems so that the weights of `values` sum to 1 and those not `used` are 0."""
    matrix *= used[:, :, None] & used[:, None, :]
    diagonal = np.arange(matrix.shape[-1])
    matrix[:, diagonal, diagonal] += np.where(used, noise, 1)
    simple, mean = np.moveaxis(np.linalg.solve(matrix, np.stack([right * used, values], -1)), -1, 0)
    lacking = (1 - (simple * values).sum(axis=1)) / (mean * values).sum(axis=1)
    return np.asarray(simple + lacking[:, None] * mean)
