"""Slopes by plane-wave destruction (Fomel 2002), and the choice of the most coherent window."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from gpufilt.backends import Array, kernel, separable
from gpufilt.engine import Block
from gpufilt.filters.prediction.shaping import shaped_ratio
from gpufilt.filters.structure.coarse import CoarseGrid
from gpufilt.filters.structure.smoothing import axis_scales, gaussian

_ROUNDS = 5
_TOLERANCE = 1e-3  # each round mends what the last one left
_LONGEST_STEP, _STEEPEST = 1.0, 4.0  # samples per trace; five taps shift by at most 4
_MISFIT_FLOOR = 0.01  # the square of a slope error too small to leave the centred window for


class _Destructor:
    """The data as the filter reads it: smoothed along time, against noise and the frequencies that alias first."""

    def __init__(self, block: Block, stretch: float) -> None:
        self.backend, u = block.backend, block.data
        self.data = gaussian(self.backend, u, axis_scales(u.ndim, 0.0, stretch))
        self.margin = min(2 + round(2 * stretch), (u.shape[-1] - 1) // 2)
        self.missing = None
        if block.live is not None:
            box = [None] * (u.ndim - 1) + [np.ones(2 * self.margin + 1)]
            self.missing = separable(self.backend, self.backend.asarray(~block.live), box)
        self.buffers = self.backend.empty((2, *u.shape))

    def terms(self, grid: CoarseGrid, slope: Array, axis: int, misfit: bool = False) -> tuple[Array, Array]:
        """-r r' (or r², for the `misfit`) and r'² on the coarse grid, for the residual r along a lateral axis."""
        products, energy = self.buffers
        arrays = (self.data, self.missing, slope, products, energy)
        self.backend.run(_destroy_plane_waves, grid.fine, *arrays, *_step(axis, slope.ndim), self.margin, misfit)
        return grid.coarsen(products), grid.coarsen(energy)


def _step(axis: int, ndim: int) -> tuple[int, int]:
    return (0, 1) if axis == ndim - 2 else (1, 0)


def destruction_slopes(block: Block, radius: Sequence[int], stretch: float) -> Array:
    """Slopes (ndim - 1, *shape) by Gauss-Newton steps from zero, each of them a smooth division of `radius`."""
    backend, shape = block.backend, block.data.shape
    xp, grid = backend.xp, CoarseGrid(backend, shape, radius, block.origin)
    destructor, slopes = _Destructor(block, stretch), backend.empty((len(shape) - 1, *shape))
    for axis, out in enumerate(slopes):
        coarse = backend.zeros(grid.shape)
        for done in range(1, _ROUNDS + 1):
            update = shaped_ratio(grid, *destructor.terms(grid, grid.refine(coarse, out), axis), _TOLERANCE)
            coarse = xp.clip(coarse + xp.clip(update, -_LONGEST_STEP, _LONGEST_STEP), -_STEEPEST, _STEEPEST)
            block.report((axis + done / _ROUNDS) / len(slopes))
        between = grid.refine(coarse, destructor.buffers[0])
        backend.run(_centre_on_traces, shape, between, out, *_step(axis, len(shape)))
    return slopes


def from_coherent_windows(block: Block, slopes: Array, radius: Sequence[int], stretch: float) -> Array:
    """At each sample, the `slopes` of the nearby window of `radius` in which they destroy the data best."""
    backend, shape = block.backend, block.data.shape
    grid, destructor = CoarseGrid(backend, shape, radius, block.origin), _Destructor(block, stretch)
    terms = [destructor.terms(grid, slope, axis, misfit=True) for axis, slope in enumerate(slopes)]
    residual, energy = (grid.window(sum(parts[1:], parts[0])) for parts in zip(*terms, strict=True))
    del destructor, terms
    misfit = grid.refine((residual + 1e-20) / (energy + 1e-24) + _MISFIT_FLOOR)  # large where there is no data
    chosen = backend.empty(slopes.shape)
    backend.run(_choose_coherent_window, shape, slopes, misfit, chosen, *(0, *map(window_shift, radius))[-3:-1])
    return chosen


def window_shift(radius: int) -> int:
    """How far a window moves to leave a fault: to where about 2% of its weight is left on the other side."""
    return round(1.25 * radius)


def _taps() -> list[Polynomial]:
    """The five taps as polynomials in the slope."""
    p = Polynomial([0, 1])

    def side(p: Polynomial) -> list[Polynomial]:
        return [(2 + p) * (3 + p) * (16 - p**2) / 420, (1 + p) * (2 + p) * (3 + p) * (4 + p) / 1680]

    return [*side(-p)[::-1], (9 - p**2) * (16 - p**2) / 280, *side(p)]


@kernel("destruction.cuh")
def _destroy_plane_waves(
    u: Array, missing: Array, slope: Array, products: Array, energy: Array, di: int, dj: int, margin: int, misfit: bool
) -> None:
    axis, length = -3 if di else -2, u.shape[-1]
    here = np.pad(u, [(0, 0)] * (u.ndim - 1) + [(2, 2)], mode="symmetric")
    following = np.roll(here, -1, axis)
    r, rate = np.zeros((2, *u.shape))
    for n, tap in enumerate(_taps()):
        difference = following[..., n : n + length] - here[..., 4 - n : 4 - n + length]
        r += tap(slope) * difference
        rate += tap.deriv()(slope) * difference
    index = np.indices(u.shape, sparse=True)
    usable = (index[axis] < u.shape[axis] - 1) & (margin <= index[-1]) & (index[-1] < length - margin)
    if missing is not None:
        usable = usable & (missing + np.roll(missing, -1, axis) < 0.5)
    products[...] = usable * (r * r if misfit else -r * rate)
    energy[...] = usable * (rate**2 + 1e-4 * r**2)


@kernel("destruction.cuh")
def _centre_on_traces(between: Array, out: Array, di: int, dj: int) -> None:
    axis = -3 if di else -2
    out[...] = (between + between.take(np.arange(between.shape[axis]) - 1, axis, mode="clip")) / 2


@kernel("destruction.cuh")
def _choose_coherent_window(slopes: Array, misfit: Array, out: Array, shift_i: int, shift_j: int, *, rank: int) -> None:
    shifts, axes = (shift_i, shift_j)[3 - rank :], tuple(range(-rank, -1))
    index, least = np.indices(misfit.shape, sparse=True), misfit / 2
    out[...] = slopes
    for offset in itertools.product(*((-shift, 0, shift) for shift in shifts)):
        other = np.roll(misfit, np.negative(offset), axes)
        better = other < least
        for x, step, n in zip(index, offset, misfit.shape, strict=False):
            better &= (x + step >= 0) & (x + step < n)
        np.copyto(out, np.roll(slopes, np.negative(offset), axes), where=better)
        np.copyto(least, other, where=better)
