"""The second estimate: a Wiener filter in overlapping windows, steered by the first.

In each window the layered estimate U and the rest R = data - U are Fourier transformed, and every coefficient becomes

    (1 - t) W(0.1) U  +  t W(0.6) (U + R)  +  (1 - t W(0.6)) L R,        W(c) = |U|² / (|U|² + c N),

where N is the local noise spectrum. The first term rids U of the tenth of the noise that it still holds. The second is
the empirical Wiener filter of the data, as in BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007); its share t grows with
the window's roughness, from 0 where the layers run on to 0.75 where they are broken. The third gives back what the
layers could not explain but stands above the noise, such as crossing events and diffractions: L = 1 - θ N / <|R|²>,
with the mean over the 27 nearest coefficients and θ from 3 in smooth windows to 1.25 in rough ones. So clean data pass.

N starts as the local variance times the survey's spectrum, and the window's own geometric means over wavenumber, its
floors, correct it. The data's floor caps its total, which protects signal that was taken for noise because no single
slope describes it. R's floor raises it at each frequency, which follows a noise spectrum that changes with depth.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel
from gpufilt.backends.base import as_grid
from gpufilt.backends.threads import thread_count
from gpufilt.engine import Block
from gpufilt.filters.structure.noise import SEGMENT, SILENCE, taper

WINDOW = {2: (1, 32, SEGMENT), 3: (16, 16, SEGMENT)}  # powers of two; windows overlap by half
ALIGNMENT = 16  # tiles that start at multiples of this have the whole volume's windows
_CEILING = 1.25  # the noise's greatest ratio to the floor of the data's spectrum
_LIFT = 0.7  # its least ratio to the floor of the rest, which holds some rough geology too
Shape = tuple[int, ...]


def wiener_estimate(
    block: Block, layered: Array, variance: Array, roughness: Array, colour: NDArray[np.float64], strength: float
) -> Array:
    """Blend the block's data with their `layered` estimate. The noise's spectrum is `variance` times `colour`."""
    import scipy.fft

    backend, size, grid = block.backend, WINDOW[layered.ndim], as_grid(layered.shape)
    hops, chunks = _hops(size), _chunks(grid, size)
    out = backend.zeros(grid)
    for done, chunk in enumerate(chunks, 1):
        spans = [range((w.start + 1) * h - s, w.stop * h) for w, s, h in zip(chunk, size, hops, strict=True)]
        centres = [range(w.start * h, w.stop * h, h) for w, h in zip(chunk, hops, strict=True)]
        within_data = tuple(slice(max(span.start, 0), span.stop) for span in spans)
        within_piece = tuple(slice(max(-s.start, 0), n - s.start) for s, n in zip(spans, grid, strict=True))
        base = _piece(backend, layered, spans)
        rest = backend.zeros(base.shape)  # not mirrored, since mirrored noise would look coherent
        rest[within_piece] = block.data.reshape(grid)[within_data] - base[within_piece]
        noise, rough = (_piece(backend, field, centres).ravel() for field in (variance, roughness))
        with scipy.fft.set_workers(thread_count()):
            windows = _filtered_windows(backend, size, base, rest, noise, rough, colour, strength)
        joined = backend.empty((*base.shape[:2], grid[2]))
        backend.run(_join_windows, joined.shape, windows, backend.constant(_taper(size)), joined, *size[:2])
        out[within_data] += joined[within_piece[:2]]
        block.report(done / len(chunks))
    return out.reshape(layered.shape)


def _filtered_windows(
    backend: Backend,
    size: Shape,
    base: Array,
    rest: Array,
    noise: Array,
    rough: Array,
    colour: NDArray[np.float64],
    strength: float,
) -> Array:
    """The windows of a piece after the blend, shaped (*size, windows). `noise` and `rough` have a value for each."""
    xp, fft = backend.xp, backend.fft
    tables = [backend.constant(table, np.int32) for table in _tables(base.shape, size)]
    windows, spectra = backend.empty((size[0] * size[1], size[2], len(noise))), []
    for piece in (base, rest):
        backend.run(_cut_windows, windows.shape, piece, *tables, backend.constant(_taper(size)), windows)
        spectra.append(xp.ascontiguousarray(fft.rfftn(windows.reshape(*size, -1), axes=(0, 1, 2))))
    del windows
    first, second = (spectrum.view(np.float32).reshape(-1, len(colour), 2 * len(noise)) for spectrum in spectra)

    rest_power, floors = backend.empty(second.shape), backend.empty((len(colour), len(noise), 2))
    backend.run(_window_powers, second.shape[1:], first, second, rest_power, floors, len(second))
    floors *= np.float32(math.exp(np.euler_gamma) * strength**2)  # Gaussian noise's mean power over its geometric mean
    spectrum = backend.constant(colour * np.sum(_taper(size) ** 2))
    noise = xp.minimum(noise, floors[..., 0].sum(axis=0) * np.float32(_CEILING) / spectrum.sum())
    local = (
        xp.repeat(xp.maximum(spectrum[:, None] * noise, floors[..., 1] * np.float32(_LIFT)), 2, axis=1),
        xp.repeat(rough, 2),
    )
    backend.run(_wiener_blend, second.shape, first, second, rest_power, *local, size[0], size[1].bit_length() - 1)
    return backend.asarray(fft.irfftn(spectra[1], size, axes=(0, 1, 2), overwrite_x=True))


@functools.cache
def _taper(size: Shape) -> NDArray[np.float64]:
    return functools.reduce(np.multiply.outer, map(taper, size))


def _hops(size: Shape) -> Shape:
    return tuple(max(n // 2, 1) for n in size)


def _chunks(grid: Shape, size: Shape) -> list[tuple[range, ...]]:
    """The numbers of the windows along each axis, in groups that are smaller than the data, to bound the memory."""
    ni, nj, nk = (-(-n // hop) + (s > 1) for n, s, hop in zip(grid, size, _hops(size), strict=True))
    samples = min(max(math.prod(grid) // 4, 2**18), math.prod(grid) * 3 // 4, 2**25)
    columns = max(samples // (math.prod(size) * nk), 1)
    step_j = math.ceil(nj / math.ceil(nj / columns))
    step_i = max(columns // step_j, 1)
    starts = itertools.product(range(0, ni, step_i), range(0, nj, step_j))
    return [(range(i, min(i + step_i, ni)), range(j, min(j + step_j, nj)), range(nk)) for i, j in starts]


def _piece(backend: Backend, u: Array, spans: list[range]) -> Array:
    """The samples of `u`, continued by reflection, at the positions in `spans`."""
    u = u.reshape(as_grid(u.shape))
    places = [np.array(span) % (2 * n) for span, n in zip(spans, u.shape, strict=True)]
    i, j, k = (backend.constant(np.minimum(p, 2 * n - 1 - p), np.int64) for p, n in zip(places, u.shape, strict=True))
    return backend.xp.take(u[i[:, None], j], k, axis=2)


def _tables(shape: Shape, size: Shape) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where in a flattened piece each window starts, and where its samples lie from there."""
    starts = (range(0, n - s + 1, hop) for n, s, hop in zip(shape, size, _hops(size), strict=True))
    origins, places = np.ix_(*starts), np.ix_(*map(range, size))
    return np.ravel_multi_index(origins, shape).ravel(), np.ravel_multi_index(places, shape).ravel()


def _power(spectrum: Array) -> Array:
    return np.repeat(abs(spectrum.view(np.complex64)) ** 2, 2, axis=-1)


@kernel("denoise.cuh")
def _cut_windows(piece: Array, origins: Array, places: Array, taper: Array, windows: Array) -> None:
    windows[...] = (taper.reshape(-1, 1) * piece.ravel()[places[:, None] + origins]).reshape(windows.shape)


@kernel("denoise.cuh")
def _join_windows(windows: Array, taper: Array, out: Array, size_i: int, size_j: int) -> None:
    hop, nk = SEGMENT // 2, out.shape[2]
    shape = (*out.shape[:2], (-(-nk // hop) + 2) * hop)
    origins, places = _tables(shape, (size_i, size_j, SEGMENT))
    terms = taper.reshape(-1, 1) * windows.reshape(len(places), -1)
    out[...] = np.bincount((places[:, None] + origins).ravel(), terms.ravel()).reshape(shape)[..., hop : hop + nk]


@kernel("denoise.cuh")
def _window_powers(layered: Array, rest: Array, rest_power: Array, floors: Array, wavenumbers: int) -> None:
    rest_power[...] = _power(rest)
    for place, power in enumerate((_power(layered + rest), rest_power)):
        floors[..., place] = np.exp(np.mean(np.log(power[..., ::2] + SILENCE), axis=0))


@kernel("denoise.cuh")
def _wiener_blend(
    layered: Array, rest: Array, rest_power: Array, noises: Array, roughness: Array, size_i: int, log_size_j: int
) -> None:
    def sum_of_nearest(power: Array) -> Array:
        power = np.broadcast_to(power, rest.shape).reshape(size_i, 2**log_size_j, *rest.shape[1:])
        opposite = power[-np.arange(size_i)][:, -np.arange(2**log_size_j)]
        power = np.concatenate([opposite[:, :, 1:2], power, opposite[:, :, -2:-1]], axis=2)
        power = power[:, :, :-2] + power[:, :, 1:-1] + power[:, :, 2:]
        for axis in (0, 1):
            power = power + np.roll(power, 1, axis) + np.roll(power, -1, axis)
        return power.reshape(rest.shape)

    signal, noise = _power(layered), np.maximum(noises, 1e-30)
    rough = np.clip((roughness - 0.3) / 0.45, 0, 1)  # noise alone closes the links by 0.3
    trust = 0.75 * rough
    from_data = trust * signal / (signal + 0.6 * noise)
    keep = (1 - trust) * signal / (signal + 0.1 * noise) + from_data
    leak = np.maximum(
        1 - (3 - 1.75 * rough) * sum_of_nearest(noises) / np.maximum(sum_of_nearest(rest_power), 1e-30), 0
    )
    rest[...] = keep * layered + (from_data + (1 - from_data) * leak) * rest
