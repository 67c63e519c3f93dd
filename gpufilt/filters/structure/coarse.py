"""Triangle windows, and the coarse grid on which fields as smooth as such a window are computed."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, Kernel, kernel, separable
from gpufilt.backends.base import as_grid

_CELLS_PER_RADIUS = 2.5
_WIDER, _WIDEST = 6, 21  # the radius of `surroundings`: in radii, and at most in cells, which spares a GPU the FFT


def triangle_weights(radius: float) -> NDArray[np.float64]:
    """(r - |k|) / r² for |k| < r. A fractional radius blends two triangles, to the variance (r² - 1) / 6."""
    below, above = math.floor(radius), math.ceil(radius)
    distance = np.abs(np.arange(1 - above, above))
    share = (radius**2 - below**2) / (2 * below + 1)
    return (1 - share) * np.maximum(below - distance, 0) / below**2 + share * (above - distance) / above**2


class CoarseGrid:
    """A grid with two to four cells for each `radius`, on which a window of two triangles costs little at any radius.

    `refine(window(coarsen(u)))` has the width of two triangle smoothings of `u`, and equals them along axes whose
    radius is below 4. Cells are counted from the corner of the whole volume, where a tile has its `origin`, so all
    tiles share them. Arrays may have more axes before those of the grid, as stacks do.
    """

    def __init__(
        self, backend: Backend, shape: Sequence[int], radius: Sequence[int], origin: Sequence[int] = ()
    ) -> None:
        self.backend, self.fine = backend, tuple(shape)
        radius = [min(r, 4 * n) for r, n in zip(radius, shape, strict=True)]  # wider windows are all but flat
        self._factors = tuple(_factor(r, n) for r, n in zip(radius, shape, strict=True))
        self._phases = tuple(start % f for start, f in zip(origin or [0] * len(shape), self._factors, strict=True))
        self.shape = tuple(-(-(n + p) // f) for n, p, f in zip(shape, self._phases, self._factors, strict=True))
        self._triangle = [triangle_weights(_coarse_radius(r, f)) for r, f in zip(radius, self._factors, strict=True)]
        self._window = [np.convolve(weights, weights) for weights in self._triangle]
        self._wide = [
            triangle_weights(min(_WIDER * r / f, _WIDEST)) if r > 1 else None
            for r, f in zip(radius, self._factors, strict=True)
        ]

    def coarsen(self, u: Array, times: Array = None) -> Array:
        """The mean of a fine `u`, or `u * times`, about each cell."""
        if times is not None or max(self._factors[:-1], default=1) > 1:
            across = self.backend.empty((*u.shape[: -len(self.fine)], *self.shape[:-1], self.fine[-1]))
            self._run(_coarsen_across, (u, times, across), self.fine)
            if self._factors[-1] == 1:
                return across
            u = across
        return coarsened_in_time(self.backend, u, self._factors[-1], self._phases[-1])

    def refine(self, u: Array, out: Array = None) -> Array:
        """A coarse `u` on the fine grid, by linear interpolation."""
        if self._factors[-1] > 1:
            u = refined_in_time(self.backend, u, self.fine[-1], self._factors[-1], self._phases[-1])
        out = self.backend.empty((*u.shape[: -len(self.fine)], *self.fine)) if out is None else out
        self._run(_refine_across, (u, out), self.shape)
        return out

    def triangle(self, u: Array, times: Array = None, out: Array = None) -> Array:
        """One triangle smoothing of a coarse `u`, or `u * times`."""
        return separable(self.backend, u, self._triangle, times=times, out=out)

    def window(self, u: Array, out: Array = None) -> Array:
        """Two triangle smoothings of a coarse `u`."""
        return separable(self.backend, u, self._window, out=out)

    def surroundings(self, u: Array, share: float = 1) -> Array:
        """A `share` of the mean of a coarse `u` over about four times the width of the window."""
        *lateral, time = self._wide
        return separable(self.backend, u, [*lateral, share * (np.ones(1) if time is None else time)])

    def _run(self, across: Kernel, arrays: Sequence[Array], source: Sequence[int]) -> None:
        """Run a kernel across the traces of a `source` of this shape. The last of the arrays is its result."""
        if (extra := arrays[-1].ndim - len(self.fine)) > 0:
            arrays = [a if a is None else a.reshape(-1, *as_grid(a.shape[extra:])) for a in arrays]
        sizes = (*as_grid(source)[:2], *as_grid(self._factors)[:2], *(0, *self._phases)[-3:-1])
        self.backend.run(across, arrays[-1].shape, *arrays, *sizes)


def coarsened_in_time(backend: Backend, u: Array, factor: int, phase: int = 0) -> Array:
    """The tent-weighted means of `u`, of any number of axes, in cells of `factor` samples along the last."""
    length = u.shape[-1]
    out = backend.empty((*u.shape[:-1], -(-(length + phase) // factor)))
    backend.run(_coarsen_along, as_rows(out.shape), u, out, length, factor, phase)
    return out


def refined_in_time(backend: Backend, u: Array, length: int, factor: int, phase: int = 0) -> Array:
    """The `length` samples under the cells of `u`, by linear interpolation."""
    out = backend.empty((*u.shape[:-1], length))
    backend.run(_refine_along, as_rows(out.shape), u, out, u.shape[-1], factor, phase)
    return out


def as_rows(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The grid for a kernel that treats each trace of an array on its own."""
    return shape if len(shape) < 4 else (shape[0], math.prod(shape[1:-1]), shape[-1])


def _factor(radius: int, length: int) -> int:
    return 1 if radius < 4 else max(min(max(int(radius / _CELLS_PER_RADIUS), 2), length // 2), 1)


def _coarse_radius(radius: int, factor: int) -> float:
    """The radius, in cells, that leaves room for the smoothing by the two tents."""
    tents = (factor**2 - 1) / 3 + (factor % 2 == 0) / 2
    return math.sqrt(1 + (radius**2 - 1 - 3 * tents) / factor**2)


def coarsened(u: Array, axis: int, count: int, factor: int, phase: int) -> Array:
    """On the host: the tent-weighted means in `count` cells along an axis."""
    taps = np.arange(2 * factor - factor % 2)
    weights = ((factor - np.abs(taps - taps.mean())) / factor**2).astype(np.float32)
    places = (np.arange(count) * factor - phase - factor // 2 + taps[:, None]) % (2 * u.shape[axis])
    places = np.minimum(places, 2 * u.shape[axis] - 1 - places)
    return sum(weight * u.take(row, axis) for weight, row in zip(weights, places, strict=True))


def refined(u: Array, axis: int, count: int, factor: int, phase: int) -> Array:
    """On the host: `count` values along a negative `axis`, on straight lines between those of the cells."""
    position = (np.arange(count) + phase + 0.5) / factor - 0.5
    below = np.floor(position).astype(int)
    share = (position - below).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
    near = u.take(below, axis, mode="clip")
    return near + share * (u.take(below + 1, axis, mode="clip") - near)


@kernel("coarse.cuh", stacks=True)
def _coarsen_across(
    u: Array, times: Array, out: Array, ni: int, nj: int, factor_i: int, factor_j: int, phase_i: int, phase_j: int
) -> None:
    u = u if times is None else u * times
    u = coarsened(u, -3, len(out), factor_i, phase_i) if u.ndim == 3 else u
    out[...] = coarsened(u, -2, out.shape[-2], factor_j, phase_j)


@kernel("coarse.cuh")
def _coarsen_along(u: Array, out: Array, length: int, factor: int, phase: int) -> None:
    out[...] = coarsened(u, -1, out.shape[-1], factor, phase)


@kernel("coarse.cuh")
def _refine_along(u: Array, out: Array, length: int, factor: int, phase: int) -> None:
    out[...] = refined(u, -1, out.shape[-1], factor, phase)


@kernel("coarse.cuh", stacks=True)
def _refine_across(
    u: Array, out: Array, ni: int, nj: int, factor_i: int, factor_j: int, phase_i: int, phase_j: int
) -> None:
    u = refined(u, -2, out.shape[-2], factor_j, phase_j)
    out[...] = refined(u, -3, len(out), factor_i, phase_i) if u.ndim == 3 else u
