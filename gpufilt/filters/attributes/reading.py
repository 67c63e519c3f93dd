"""Reading the dip-oriented window with NumPy: the twin of ``cuda_kernels/window.cuh``."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufilt.backends.base import as_grid
from gpufilt.filters.attributes.order import Values

NEAR_SAMPLE = 0.05  # a position this close to a sample takes its value where interpolation would need a missing one
_BATCH = 2**18  # window samples held at a time, so that memory does not grow with the window


@dataclass(frozen=True)
class Windows:
    """The windows of a batch of sites. Their values are (traces, rows, sites), and NaN where missing or outside."""

    grid: tuple[int, int, int]
    sites: slice  # of the flattened grid
    position: tuple[Values, ...]  # i, j and time of each site
    slopes: tuple[Values, ...]  # along i and j
    offsets: Values  # (traces, 3, sites or 1)
    reach: int
    trace_weights: Values  # (traces, 1, sites)
    row_weights: Values  # (rows, sites)

    @property
    def weights(self) -> Values:
        return self.trace_weights * self.row_weights

    def at_sites(self, field: Values) -> Values:
        """A view of `field` at the sites."""
        return field.reshape(-1)[self.sites]

    def nearest(self, field: Values) -> Values:
        return self._samples(field, 0, 0, delay=0.5)[0]

    def linear(self, field: Values) -> Values:
        v, fraction = self._samples(field, 0, 1)
        value = v[:, :-1] + fraction * (v[:, 1:] - v[:, :-1])
        return np.where(np.isnan(value), _near_or_between(v[:, :-1], v[:, 1:], fraction), value)

    def cubic(self, field: Values) -> Values:
        """Through Lagrange's cubic; linear where a missing sample is near."""
        v, f = self._samples(field, 1, 2)
        outer, inner = f * (f - 1) / 6, (f + 1) * (f - 2) / 2
        value = outer * ((2 - f) * v[:, :-3] + (f + 1) * v[:, 3:]) + inner * ((f - 1) * v[:, 1:-2] - f * v[:, 2:-1])
        return np.where(np.isnan(value), _near_or_between(v[:, 1:-2], v[:, 2:-1], f), value)

    def _samples(self, field: Values, before: int, after: int, delay: float = 0) -> tuple[Values, Values]:
        """The samples at or before each row, and `before` and `after` more; and how far past them the rows lie."""
        di, dj, dt = (self.offsets[:, axis, None] for axis in range(3))
        shift = (self.slopes[0] * di + self.slopes[1] * dj + dt + delay).astype(np.float32)
        rows = np.arange(-self.reach - before, self.reach + after + 1)[:, None]
        i, j, t = self.position[0] + di, self.position[1] + dj, self.position[2] + np.floor(shift).astype(int) + rows
        ni, nj, nt = self.grid
        inside = (i >= 0) & (i < ni) & (j >= 0) & (j < nj) & (t >= 0) & (t < nt)
        values = field.reshape(-1).take((i * nj + j) * nt + t, mode="clip")
        return np.where(inside, values, np.float32(np.nan)), shift - np.floor(shift)


def windows(
    shape: tuple[int, ...], slopes_i: Any, slopes_j: Any, offsets: Values, weights: Any, traces: int, reach: int
) -> Iterator[Windows]:
    """The windows of all sites of a grid, in batches. Takes `Window.arguments`."""
    grid, size = as_grid(shape), math.prod(shape)
    rows = traces + abs(np.arange(-reach, reach + 1))
    step = max(1, _BATCH // (traces * len(rows)))
    for start in range(0, size, step):
        sites = slice(start, min(start + step, size))
        position = np.unravel_index(np.arange(sites.start, sites.stop), grid)
        slopes = tuple(np.zeros(1) if s is None else usable_slope(s.reshape(-1)[sites]) for s in (slopes_i, slopes_j))
        table = np.ones((traces + reach + 1, 1), np.float32) if weights is None else weights[:, position[2]]
        yield Windows(grid, sites, position, slopes, offsets[..., None], reach, table[:traces, None], table[rows])


def usable_slope(slope: Values) -> Values:
    """Missing slopes count as flat, and absurd ones are bounded so that a shift fits an integer."""
    return np.clip(np.nan_to_num(slope), -1e3, 1e3)


def _near_or_between(before: Values, after: Values, fraction: Values) -> Values:
    value = before + fraction * (after - before)
    return np.where(fraction < NEAR_SAMPLE, before, np.where(fraction > 1 - NEAR_SAMPLE, after, value))
