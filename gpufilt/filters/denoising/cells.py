"""Between the parts of the data and cells of 2 × 2 traces by 4 samples: their energies one way, their shares back.

Arrays on cells have the shape (ni, nj, channels, nk), as a network takes them. A part without a base is split into
five bands of frequency, and has a channel for each.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel
from gpufilt.backends.base import as_grid
from gpufilt.filters.denoising.scales import Part
from gpufilt.filters.structure.coarse import coarsened_in_time, refined, refined_in_time

SAMPLES = 4  # in a cell, along time
EDGES = (0.04, 0.085, 0.15, 0.26)  # between the bands, in cycles a sample
BANDS, _RADIUS = len(EDGES) + 1, 16  # as in scales.cuh


@functools.cache
def band_filters() -> NDArray[np.float64]:
    """The zero-phase filter of each band: differences of windowed sinc functions, which add up to the identity."""
    lag = np.arange(-_RADIUS, _RADIUS + 1)
    below = [np.sinc(2 * edge * lag) * np.hanning(len(lag) + 2)[1:-1] for edge in EDGES]
    return np.diff([0 * lag, *(taps / taps.sum() for taps in below), lag == 0], axis=0)


def _taps(backend: Backend) -> Array:
    return backend.constant(band_filters()[:-1, _RADIUS:].T)


def energies(backend: Backend, part: Part, live: Array) -> Array:
    """The mean squares in each cell, missing samples counting as zero: of the bands, or of part, base and their sum."""
    (ni, nj, nk), planes = as_grid(part.values.shape), part.values.ndim - 1
    grid, count = (-(-ni // planes), -(-nj // 2), nk), BANDS if part.base is None else 3
    rows = backend.empty((*grid[:2], count, nk))
    backend.run(_part_energies, grid, *part, live, _taps(backend), rows, ni, nj, planes, count=count)
    return coarsened_in_time(backend, rows, SAMPLES)


def add_shares(backend: Backend, part: Part, shares: Array, total: Array) -> None:
    """Add to `total` the `shares` of a part's bands, or of all of it. They change linearly from cell to cell."""
    rows = refined_in_time(backend, backend.asarray(shares), total.shape[-1], SAMPLES)
    backend.run(_add_shares, total.shape, part.values, rows, _taps(backend), total, total.ndim - 1, count=rows.shape[2])


def _bands(u: Array) -> list[Array]:
    from scipy import ndimage

    return [ndimage.correlate1d(u, taps, mode="reflect") for taps in band_filters()]


@kernel("scales.cuh")
def _part_energies(
    part: Array, base: Array, live: Array, taps: Array, out: Array, ni: int, nj: int, planes: int, *, count: int
) -> None:
    for channel, values in enumerate(_bands(part) if count == BANDS else (part, base, part + base)):
        squares = (values**2 if live is None else values**2 * live).reshape(ni, nj, -1)
        squares = np.pad(squares, [(0, -ni % planes), (0, nj % 2), (0, 0)], mode="edge")
        out[:, :, channel] = squares.reshape(len(out), planes, out.shape[1], 2, -1).mean(axis=(1, 3))


@kernel("scales.cuh")
def _add_shares(part: Array, shares: Array, taps: Array, total: Array, planes: int, *, count: int) -> None:
    ni, nj, _ = as_grid(part.shape)
    for channel, values in enumerate(_bands(part) if count == BANDS else [part]):
        total += refined(refined(shares[:, :, channel], -2, nj, 2, 0), -3, ni, planes, 0).reshape(part.shape) * values
