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

The axes are transformed one after the other, so windows that overlap share the earlier transforms. A *coefficient* is
a frequency of a window in time, and the arrays of a piece of the data have these shapes:

    after time          (planes, traces, 4, coefficients)       U and R, each real and imaginary
    after j             (planes, rows, 4, coefficients)         a row is a wavenumber of a window along j
    powers              (windows along i, rows, wavenumbers, coefficients and a frequency more at each end)
    blended, back in i  (windows along i × their planes, rows, 2, coefficients)

A section is taken for planes of one trace each, and is not transformed along j.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel
from gpufilt.backends.threads import thread_count
from gpufilt.engine import Block
from gpufilt.filters.structure.noise import SEGMENT, SILENCE, taper

WINDOW = {2: (32, 1, SEGMENT), 3: (16, 16, SEGMENT)}  # windows overlap by half
ALIGNMENT = 16  # tiles that start at multiples of this have the whole volume's windows
_CEILING = 1.25  # the noise's greatest ratio to the floor of the data's spectrum
_LIFT = 0.7  # its least ratio to the floor of the rest, which holds some rough geology too
_HOP, _FREQUENCIES = SEGMENT // 2, SEGMENT // 2 + 1
# The samples in the windows of a piece, whose arrays take three times as much. A GPU wants few launches, so its pieces
# are a multiple of the data. A CPU's are smaller, with at most so many for each thread, to stay near the cache.
_DEVICE_PIECE, _HOST_PIECE, _CACHED = 2.45, 1.3, 2**21
Shape = tuple[int, ...]


def at_window_centres(backend: Backend, field: Array) -> Array:
    """The values of a smooth field that `wiener_estimate` takes."""
    return field.take(backend.constant(_centres(field.shape), np.int64))


def wiener_estimate(
    block: Block, layered: Array, variance: Array, roughness: Array, colour: NDArray[np.float64], strength: float
) -> Array:
    """Blend the block's data with their `layered` estimate.

    The noise's spectrum is `variance` times `colour`. The variance and the `roughness` are `at_window_centres`.
    """
    backend, size, shape = block.backend, WINDOW[layered.ndim], _as_planes(layered.shape)
    levels, spectrum = backend.xp.stack([variance, roughness]), colour * math.prod(max(n // 2, 1) for n in size)
    gain = math.exp(np.euler_gamma) * strength**2  # Gaussian noise's mean power over its geometric mean
    limits = 1 / (size[0] * size[1]), gain * _CEILING / spectrum.sum(), gain * _LIFT
    sine, spectrum, total = backend.constant(taper(size[0])), backend.constant(spectrum), backend.zeros(layered.shape)
    pieces, length = _pieces(backend, layered.shape), _FREQUENCIES * variance.shape[2]
    for done, (along_i, along_j) in enumerate(pieces, 1):
        planes = _spectra(backend, block.data, layered, along_i, along_j)
        grid, windows = (len(along_i), planes.shape[1], length), (len(along_i), len(along_j), variance.shape[2])
        powers = backend.empty((*grid[:2], size[0], length + 2 * windows[2]))
        logarithms, noises = backend.empty((*grid[:2], 2, length)), backend.empty((*windows[:2], 3, length))
        backend.run(_window_powers, grid, planes, sine, powers, logarithms, size[1], size=size[0])
        where = *variance.shape[:2], along_i.start, along_j.start
        backend.run(_window_noises, windows, logarithms, levels, spectrum, noises, *where, size[1], *limits)
        del logarithms
        blended = backend.empty((grid[0] * size[0], grid[1], 2, length))
        backend.run(_wiener_blend, grid, planes, sine, powers, noises, blended, size[1], size=size[0])
        del planes, powers
        _add(backend, blended, total, shape, along_i, along_j)
        del blended
        block.report(done / len(pieces))
    return total


def _spectra(backend: Backend, data: Array, layered: Array, along_i: range, along_j: range) -> Array:
    """The piece under these windows, transformed along time and j."""
    size, shape = WINDOW[data.ndim], _as_planes(data.shape)
    planes, traces, windows = _covered(along_i, size[0]), _covered(along_j, size[1]), _counts(data.shape)[2]
    spectra = backend.empty((len(planes), len(traces), 4, _FREQUENCIES * windows))
    where = *shape, planes.start, traces.start, windows
    waves = backend.constant(_waves())
    backend.run(_time_spectra, (len(planes), len(traces) * windows), data, layered, waves, spectra, *where)
    if data.ndim == 2:
        return spectra
    out = backend.empty((len(planes), len(along_j) * size[1], *spectra.shape[2:]))
    grid = len(planes), len(along_j), spectra.shape[3]
    backend.run(_crossline_spectra, grid, spectra, backend.constant(taper(size[1])), out, size=size[1])
    return out


def _add(backend: Backend, blended: Array, total: Array, shape: Shape, along_i: range, along_j: range) -> None:
    """Transform the windows back along j and time, and add them to `total`."""
    size = WINDOW[total.ndim][0]
    planes, first, last = range(1), _covered(along_i, size), along_i
    if total.ndim == 3:
        planes = range(max(first.start, 0), min(first.stop, shape[0]))
        spectra, sine = backend.empty((len(planes), *blended.shape[1:])), backend.constant(taper(size))
        grid, skipped = (len(planes), len(along_j), blended.shape[3]), planes.start - first.start
        backend.run(_crossline_samples, grid, blended, sine, spectra, skipped, len(along_i), size=size)
        blended, first, last = spectra, _covered(along_j, size), along_j
    nj, nk = total.shape[-2:]
    traces = range(max(first.start, 0), min(first.stop, nj))
    where = nj, nk, planes.start, traces.start, traces.start - first.start, len(last), size
    grid = len(planes), len(traces), -(-nk // _HOP)
    backend.run(_add_windows, grid, blended, backend.constant(_waves()), total, *where)


def _as_planes(shape: Shape) -> Shape:
    return (shape[0], 1, shape[1]) if len(shape) == 2 else shape


def _counts(shape: Shape) -> Shape:
    """The number of windows along each axis."""
    return tuple(
        1 if s == 1 else -(-n // (s // 2)) + 1 for n, s in zip(_as_planes(shape), WINDOW[len(shape)], strict=True)
    )


def _covered(windows: range, size: int) -> range:
    """The samples under some windows along an axis. The first is centred on the edge."""
    return range(1) if size == 1 else range((windows.start - 1) * (size // 2), windows.stop * (size // 2))


@functools.lru_cache(2)
def _centres(shape: Shape) -> NDArray[np.intp]:
    steps = zip(_counts(shape), WINDOW[len(shape)], _as_planes(shape), strict=True)
    places = [_mirrored(np.arange(count) * (size // 2), n) for count, size, n in steps]
    return np.asarray(np.ravel_multi_index(np.ix_(*places), _as_planes(shape)))


def _mirrored(places: NDArray[np.intp], n: int) -> NDArray[np.intp]:
    return np.minimum(places % (2 * n), 2 * n - 1 - places % (2 * n))


def _pieces(backend: Backend, shape: Shape) -> list[tuple[range, range]]:
    """The numbers of the windows along i and j, in groups that bound the memory. Square ones repeat the least work."""
    counts, samples = _counts(shape), _DEVICE_PIECE * math.prod(shape)
    if backend.name != "cuda":
        samples = min(_HOST_PIECE * math.prod(shape), _CACHED * thread_count())
    columns = max(int(samples) // (math.prod(WINDOW[len(shape)]) * counts[2]), 1)
    across = -(-counts[1] // max(math.isqrt(columns), columns // counts[0]))
    parts = -(-counts[0] // (columns // -(-counts[1] // across))), across
    edges = [sorted({n * k // count for k in range(count + 1)}) for n, count in zip(counts, parts, strict=False)]
    along_i, along_j = (itertools.starmap(range, itertools.pairwise(each)) for each in edges)
    return list(itertools.product(along_i, along_j))


@functools.cache
def _waves() -> NDArray[np.float64]:
    """The tapered transform in time, for the earlier half of a window. Phases count from the centre."""
    waves = (
        np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(SEGMENT), np.arange(_HOP) - _HOP + 0.5)) * taper(SEGMENT)[:_HOP]
    )
    return np.stack([waves.real, waves.imag], axis=-1)


def _matrix(waves: Array) -> Array:
    """The whole transform, (frequencies, samples), from `_waves`."""
    half = waves[..., 0] + 1j * waves[..., 1]
    return np.hstack([half, half[:, ::-1].conj()])


def _complex(parts: Array) -> Array:
    return parts[..., ::2, :] + 1j * parts[..., 1::2, :]


def _store(out: Array, values: Array) -> None:
    out[..., ::2, :], out[..., 1::2, :] = (part.reshape(out[..., ::2, :].shape) for part in (values.real, values.imag))


def _transformed(parts: Array, sine: Array, axis: int) -> Array:
    """The spectra of the windows along `axis`, with their wavenumbers last."""
    windows = np.lib.stride_tricks.sliding_window_view(_complex(parts), len(sine), axis)
    return np.fft.fft(windows[(slice(None),) * axis + (slice(None, None, len(sine) // 2),)] * sine)


def _overlapped(windows: Array) -> Array:
    """The sum of windows, (count, size, ...), that overlap by half."""
    halves = windows.reshape(len(windows), 2, -1, *windows.shape[2:])
    none = np.zeros_like(halves[:1, 0])
    return (np.concatenate([halves[:, 0], none]) + np.concatenate([none, halves[:, 1]])).reshape(-1, *windows.shape[2:])


@kernel("wiener.cuh")
def _time_spectra(
    data: Array, layered: Array, waves: Array, out: Array, ni: int, nj: int, nk: int, i0: int, j0: int, windows: int
) -> None:
    i, j, k = np.ix_(np.arange(len(out)) + i0, np.arange(out.shape[1]) + j0, np.arange(-_HOP, windows * _HOP))
    base, whole = (a.reshape(ni, nj, nk)[_mirrored(i, ni), _mirrored(j, nj), _mirrored(k, nk)] for a in (layered, data))
    rest = (whole - base) * (
        (i >= 0) & (i < ni) & (j >= 0) & (j < nj) & (k >= 0) & (k < nk)
    )  # mirrored, it would look coherent
    segments = np.lib.stride_tricks.sliding_window_view(np.stack([base, rest], 2), SEGMENT, 3)[..., ::_HOP, :]
    _store(out, _matrix(waves) @ segments.swapaxes(-1, -2))


@kernel("wiener.cuh")
def _crossline_spectra(traces: Array, taper: Array, out: Array, *, size: int) -> None:
    _store(out, np.moveaxis(_transformed(traces, taper, 1), -1, 2))


@kernel("wiener.cuh")
def _window_powers(planes: Array, taper: Array, powers: Array, logarithms: Array, size_j: int, *, size: int) -> None:
    base, rest = _transformed(planes, taper, 0).transpose(2, 0, 1, 4, 3)
    power = abs(rest) ** 2
    for place, values in enumerate((abs(base + rest) ** 2, power)):
        logarithms[:, :, place] = np.log(values + SILENCE).sum(axis=2)
    power = (power + np.roll(power, 1, 2) + np.roll(power, -1, 2)).reshape(
        len(power), -1, size_j, size, _FREQUENCIES, power.shape[3] // _FREQUENCIES
    )
    opposite = power[:, :, -np.arange(size_j)][:, :, :, -np.arange(size)]
    powers[...] = np.concatenate([opposite[..., 1:2, :], power, opposite[..., -2:-1, :]], 4).reshape(powers.shape)


@kernel("wiener.cuh")
def _window_noises(
    logarithms: Array,
    levels: Array,
    spectrum: Array,
    out: Array,
    ni: int,
    nj: int,
    i0: int,
    j0: int,
    size_j: int,
    per_wavenumber: float,
    ceiling: float,
    lift: float,
) -> None:
    sums = logarithms.reshape(*out.shape[:2], size_j, 2, _FREQUENCIES, -1).sum(axis=2)
    data, rest = np.moveaxis(np.exp(sums * np.float32(per_wavenumber)), 2, 0)
    variance, roughness = levels[:, i0 : i0 + len(out), j0 : j0 + out.shape[1], None]
    noise = np.maximum(spectrum[:, None] * np.minimum(variance, ceiling * data.sum(2, keepdims=True)), lift * rest)
    padded = np.pad(noise, [(0, 0), (0, 0), (1, 1), (0, 0)], mode="reflect")
    rough = np.clip((roughness - 0.3) / 0.45, 0, 1) + 0 * noise  # noise alone closes the links by 0.3
    out[...] = np.stack([noise, padded[:, :, :-2] + noise + padded[:, :, 2:], rough], 2).reshape(out.shape)


@kernel("wiener.cuh")
def _wiener_blend(
    planes: Array, taper: Array, powers: Array, noises: Array, out: Array, size_j: int, *, size: int
) -> None:
    base, rest = _transformed(planes, taper, 0).transpose(2, 0, 1, 4, 3)
    noise, nearby, rough = np.moveaxis(noises.repeat(size_j, 1), 2, 0)[:, :, :, None]
    windows, length = base.shape[3] // _FREQUENCIES, base.shape[3]
    power = powers[..., :length] + powers[..., windows:-windows] + powers[..., -length:]
    power = power.reshape(len(base), -1, size_j, size, length)
    power = (power + np.roll(power, 1, 2) + np.roll(power, -1, 2)).reshape(base.shape)
    signal, noise, trust = abs(base) ** 2, np.maximum(noise, 1e-30), 0.75 * rough
    from_data = trust * signal / (signal + 0.6 * noise)
    keep = (1 - trust) * signal / (signal + 0.1 * noise) + from_data
    with np.errstate(over="ignore"):
        leak = np.maximum(1 - (3 - 1.75 * rough) * 9 * nearby / np.maximum(power, 1e-30), 0)
    blended = np.fft.ifft(keep * base + (from_data + (1 - from_data) * leak) * rest, axis=2) * taper[:, None]
    _store(out, blended.swapaxes(1, 2))


@kernel("wiener.cuh")
def _crossline_samples(blended: Array, taper: Array, out: Array, first: int, count: int, *, size: int) -> None:
    planes = _overlapped(_complex(blended).reshape(count, size, -1, size, blended.shape[3]))[first : first + len(out)]
    _store(out, np.fft.ifft(planes, axis=2) * taper[:, None])


@kernel("wiener.cuh")
def _add_windows(
    spectra: Array, waves: Array, total: Array, nj: int, nk: int, i0: int, j0: int, first: int, count: int, size: int
) -> None:
    windows = _complex(spectra).reshape(-1, count, size, _FREQUENCIES, spectra.shape[3] // _FREQUENCIES)
    traces = _overlapped(np.moveaxis(windows, 0, 2))[first : first + nj - j0]
    weights = np.r_[0.5, np.ones(_HOP - 1), 0.5].astype(np.float32) / _HOP
    samples = _overlapped(((_matrix(waves).conj().T * weights) @ traces).real.transpose(3, 2, 1, 0))[_HOP : _HOP + nk]
    total.reshape(-1, nj, nk)[i0 : i0 + len(windows), j0 : j0 + len(traces)] += samples.transpose(1, 2, 0)
