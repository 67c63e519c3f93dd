"""Between the parts of the data and cells of 2 × 2 traces by 4 samples: their energies one way, their shares back.

Arrays on cells have the shape (ni, nj, channels, nk), as a network takes them, or are stacks of such. A part without a
base is split into five bands of frequency, and has a channel for each.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel
from gpufilt.backends.base import as_grid
from gpufilt.engine.stacks import rank_of
from gpufilt.filters.denoising.scales import Part
from gpufilt.filters.structure.coarse import coarsened, refined

SAMPLES = 4  # in a cell, along time
EDGES = (0.04, 0.085, 0.15, 0.26)  # between the bands, in cycles a sample
BANDS, _RADIUS = len(EDGES) + 1, 16  # as in scales.cuh


@functools.cache
def band_filters() -> NDArray[np.float64]:
    """The zero-phase filter of each band: differences of windowed sinc functions, which add up to the identity."""
    lag = np.arange(-_RADIUS, _RADIUS + 1)
    below = [np.sinc(2 * edge * lag) * np.hanning(len(lag) + 2)[1:-1] for edge in EDGES]
    return np.diff([0 * lag, *(taps / taps.sum() for taps in below), lag == 0], axis=0)


@functools.cache
def _taps() -> NDArray[np.float32]:
    return band_filters()[:-1, _RADIUS:].T.ravel().astype(np.float32)


def empty(backend: Backend, u: Array, channels: int) -> Array:
    """An array on the cells of `u`."""
    ni, nj, nk = as_grid(u.shape[-3:])
    return backend.empty((*u.shape[:-3], -(-ni // (rank_of(u) - 1)), -(-nj // 2), channels, -(-nk // SAMPLES)))


def channels_of(part: Part) -> tuple[int, int]:
    """The numbers of a part's energies and of its shares."""
    return (BANDS, BANDS) if part.base is None else (3, 1)


def put_energies(backend: Backend, part: Part, live: Array, out: Array, first: int) -> None:
    """Fill the channels of `out` from `first` on with the mean squares of the bands, or of part, base and their sum.

    Missing samples count as zero.
    """
    _put_means(backend, part, live, out, first, channels_of(part)[0])


def basics(backend: Backend, u: Array, live: Array, slopes: Array) -> Array:
    """Four channels: the mean square of `u`, the live share, and the mean slopes along the first and the last axis."""
    out = empty(backend, u, 4)
    _put_means(backend, Part(u, base=slopes), live, out, 0, 4)
    return out


def _put_means(backend: Backend, part: Part, live: Array, out: Array, first: int, count: int) -> None:
    (ni, nj, nk), planes, places = as_grid(part.values.shape[-3:]), rank_of(part.values) - 1, out.shape[:-2]
    rows, taps = backend.empty((*places, count, nk)), backend.constant(_taps())
    backend.run(_part_energies, (*places, nk), *part, live, taps, rows, ni, nj, planes, count)
    backend.run(_cell_means, (math.prod(places), count, out.shape[-1]), rows, out, nk, first, out.shape[-2])


def add_shares(backend: Backend, part: Part, shares: Array, first: int, total: Array) -> None:
    """Add to `total` the `shares` of a part's bands, or of all of it, from the channel `first` on.

    They change linearly from cell to cell. The part whose channels come first replaces what `total` held.
    """
    sizes = rank_of(total) - 1, first, channels_of(part)[1], shares.shape[-2]
    backend.run(_add_shares, total.shape, part.values, part.less, shares, backend.constant(_taps()), total, *sizes)


def _bands(u: Array) -> list[Array]:
    from scipy import ndimage

    return [ndimage.correlate1d(u, taps, mode="reflect") for taps in band_filters()]


@kernel("scales.cuh", stacks=True)
def _part_energies(
    part: Array,
    less: Array,
    base: Array,
    live: Array,
    taps: Array,
    out: Array,
    ni: int,
    nj: int,
    planes: int,
    count: int,
) -> None:
    part, known = part if less is None else part - less, np.ones_like(part) if live is None else live
    if count == 4:
        fields = [part**2 * known, known, base[0], base[-1]]
    else:
        fields = [values**2 * known for values in (_bands(part) if count == BANDS else (part, base, part + base))]
    for channel, field in enumerate(fields):
        padded = np.pad(field.reshape(ni, nj, -1), [(0, -ni % planes), (0, nj % 2), (0, 0)], mode="edge")
        out[:, :, channel] = padded.reshape(len(out), planes, out.shape[1], 2, -1).mean(axis=(1, 3))


@kernel("scales.cuh")
def _cell_means(rows: Array, out: Array, length: int, first: int, channels: int) -> None:
    out[..., first : first + rows.shape[-2], :] = coarsened(rows, -1, out.shape[-1], SAMPLES, 0)


@kernel("scales.cuh", stacks=True)
def _add_shares(
    part: Array,
    less: Array,
    shares: Array,
    taps: Array,
    total: Array,
    planes: int,
    first: int,
    count: int,
    channels: int,
) -> None:
    (ni, nj, nk), part = as_grid(part.shape), part if less is None else part - less
    if not first:
        total[...] = 0
    for channel, values in enumerate(_bands(part) if count == BANDS else [part], first):
        share = refined(refined(shares[:, :, channel], -1, nk, SAMPLES, 0), -2, nj, 2, 0)
        total += refined(share, -3, ni, planes, 0).reshape(part.shape) * values
