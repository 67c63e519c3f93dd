"""Finding and predicting acquisition footprint.

What a wide average s along the layers leaves, r = u - s, is explained in turn by three maps: a gain g = <r s> / <s s>
and a shift in time τ = <r s'> / <s' s'>, both slow along the trace, and in a volume by added noise, the rest of r.
Footprint is the part of each map that runs in stripes. In a volume, stripes of any direction are a narrow ridge in the
spectrum of the map's time slices, and periodic ones a narrow peak, whereas geology is broad. In a section they are what
the map has in common at distant times. A *pattern* holds the share of each wavenumber that is footprint.

A straight fault is a stripe too, but a lone one. So what lies far above the local level is left out, both of
the map and of its stripes.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.engine.stacks import by_axis, rank_of
from gpufilt.filters.denoising.scales import layer_average
from gpufilt.filters.structure.coarse import CoarseGrid, as_rows
from gpufilt.filters.structure.steering import blurred

SIZE = 64  # wavenumbers of a pattern along each axis
REACH = 24  # traces, of the filter that a pattern becomes
_LEVELS = 3  # of the average along the layers
_SLOW = {2: 50, 3: 16}  # samples: the radius of the window of gain and shift
_LEVEL = (18, 8)  # traces, samples: the radius of the window of a map's level
_OUTLYING = 8.0  # times the geometric mean of the magnitudes, which is 4 standard deviations of Gaussian values
_LONE = 4.0  # the same for the local energy of the stripes that were found
_LONGEST = 0.06  # cycles a trace: slower changes are geology
_NARROW = 5  # wavenumbers: the greatest half-width of a ridge
_RIDGE, _PEAK = math.log(3), math.log(5)  # of the power over that of the broad spectrum
_SLIGHT = 0.02  # of the strongest ridge or peak: weaker ones are its echoes, or faults
_FEWEST = 24  # traces along each axis
_SLICES = 32  # in one Fourier transform


class Pattern(NamedTuple):
    """The footprint of a survey."""

    shares: NDArray[np.float64]  # of each wavenumber, laid out as `rfftn` does
    chance: tuple[float, ...]  # for each map: the energy that the shares take without footprint, over what they leave


class Scene(NamedTuple):
    """Data, or a stack of blocks, with what the stage needs of them. Missing samples are zero."""

    u: Array
    live: Array
    usable: Array
    slopes: Array
    origin: Sequence[int] = ()


def predicted(backend: Backend, scene: Scene, pattern: Pattern) -> Array:
    """The footprint in a scene."""
    taps = _taps(pattern.shares)

    def striped(kind: int, values: Array, window: CoarseGrid) -> Array:
        stripes = _filtered(backend, values, taps)
        values -= stripes
        taken, left = (window.window(window.coarsen(a, a)) for a in (stripes, values))
        by_chance = np.float32(pattern.chance[kind]) * left / (taken + np.float32(1e-30))
        trust = backend.xp.clip(1.25 * (1 - by_chance), 0, 1)  # fades with the footprint
        size = blurred(backend, stripes, by_axis(values, 2.5, 3 * (kind == 2)), times=stripes, out=values)
        _damp(backend, stripes, size, window, _LONE)
        stripes *= window.refine(trust, out=values)
        return stripes

    return _explained(backend, scene, striped)


def pattern_of(backend: Backend, scene: Scene) -> Pattern | None:
    """The pattern of the footprint in a stack of sample blocks, if they have any."""
    axes = rank_of(scene.u) - 1
    if min(lateral := scene.u.shape[-1 - axes : -1]) < _FEWEST:
        return None
    maps: list[Array] = []
    _explained(backend, scene, lambda kind, values, _: maps.append(values[..., :: 3 if kind == 2 else 1]))
    transforms, ends = _transforms(backend, maps), np.cumsum([values.shape[-1] for values in maps])[:-1]
    if axes == 2:
        power = backend.xp.abs(transforms)
        power *= power
        powers = np.split(backend.to_host(power.sum(axis=0)) / len(power), ends)
        spectra = [_ridges(each.mean(axis=0, dtype=float), lateral) for each in powers]
    else:
        spectra = [_lasting(each[:, :, 0].swapaxes(1, 2)) for each in np.split(backend.to_host(transforms), ends, 1)]
    shares = np.max([found for found, _ in spectra], axis=0).round(2)
    if not shares.any():
        return None
    chance = [np.sum(shares**2 * rest) / (np.sum((1 - shares) ** 2 * rest) + 1e-30) for _, rest in spectra]
    return Pattern(shares, tuple(map(float, chance)))


def _explained(backend: Backend, scene: Scene, striped: Callable[[int, Array, CoarseGrid], Array]) -> Array:
    """The sum of what `striped` takes from each map, which it may overwrite. It gives None to take nothing."""
    u, rank = scene.u, rank_of(scene.u)
    smooth = layer_average(backend, u, scene.usable, scene.slopes, _LEVELS)
    if scene.live is not None:
        smooth *= scene.live
    rest, total = (u - smooth if scene.live is None else (u - smooth) * scene.live), None
    origin, shape = tuple(scene.origin) or (0,) * rank, u.shape[-rank:]
    slow = CoarseGrid(backend, shape, by_axis(u, 1, _SLOW[rank]), origin)
    window = CoarseGrid(backend, slow.shape, by_axis(u, _LEVEL[0], 1), (*origin[:-1], 0))
    for kind in range(2):
        carrier = separable(backend, smooth, by_axis(u, None, np.array([1, -8, 0, 8, -1]) / 12)) if kind else smooth
        power = slow.window(slow.coarsen(carrier, carrier))
        power += slow.surroundings(power, 0.05)
        values = slow.window(slow.coarsen(rest, carrier))
        values /= backend.xp.maximum(power, np.float32(1e-30), out=power)
        if (stripes := striped(kind, _damp(backend, values, values, window, _OUTLYING), window)) is not None:
            stripes = slow.refine(stripes)
            stripes *= carrier
            rest -= stripes
            total = stripes if total is None else backend.xp.add(total, stripes, out=total)
    del smooth, carrier, stripes
    if rank == 3:
        window = CoarseGrid(backend, shape, by_axis(u, *_LEVEL), origin)
        if (stripes := striped(2, _damp(backend, rest, rest, window, _OUTLYING), window)) is not None:
            total += stripes
    return total


def _damp(backend: Backend, values: Array, sizes: Array, window: CoarseGrid, limit: float) -> Array:
    """`values`, falling steeply in place where the magnitude of `sizes` exceeds `limit` times its geometric mean."""
    grid, fields = as_rows(values.shape), backend.empty((2, *values.shape))
    backend.run(_log_sizes, grid, sizes, fields)
    logarithm, count = window.window(window.coarsen(fields))
    logarithm /= backend.xp.maximum(count, np.float32(1e-4), out=count)
    backend.run(_damp_outliers, grid, values, sizes, window.refine(logarithm, out=fields[0]), math.log(limit))
    return values


def _taps(shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """The filter of a pattern, cut off softly beyond its reach."""
    lag, axes = np.arange(-REACH, REACH + 1), tuple(range(shares.ndim))
    taper = np.sin(np.pi / 2 * np.minimum((REACH + 1 - abs(lag)) / 10, 1)) ** 2
    taps = np.fft.irfftn(shares, [SIZE] * shares.ndim, axes)[np.ix_(*[lag] * shares.ndim)]
    return taps * functools.reduce(np.multiply.outer, [taper] * shares.ndim)


def _filtered(backend: Backend, values: Array, taps: NDArray[np.float64]) -> Array:
    """Each time slice of `values`, mirrored at its edges, convolved with `taps`."""
    from scipy.fft import next_fast_len

    fft, axes, lateral = backend.fft, tuple(range(-1 - taps.ndim, -1)), values.shape[-1 - taps.ndim : -1]
    padded = [next_fast_len(n + 2 * REACH, real=True) for n in lateral]
    response = fft.rfftn(backend.constant(taps[..., None]), padded, axes=axes)
    places = [(np.arange(length) - REACH) % (2 * n) for length, n in zip(padded, lateral, strict=True)]
    mirrored = np.ix_(*(np.minimum(p, 2 * n - 1 - p) for p, n in zip(places, lateral, strict=True)))
    traces, out = tuple(backend.constant(index, np.int64) for index in mirrored), backend.empty(values.shape)
    for start in range(0, values.shape[-1], _SLICES):
        spectrum = fft.rfftn(values[(..., *traces, slice(start, start + _SLICES))], axes=axes)
        spectrum *= response
        whole = fft.irfftn(spectrum, padded, axes=axes, overwrite_x=True)
        out[..., start : start + _SLICES] = whole[
            (..., *(slice(2 * REACH, 2 * REACH + n) for n in lateral), slice(None))
        ]
    return out


def _transforms(backend: Backend, maps: Sequence[Array]) -> Array:
    """The spectra of the maps' time slices, each of unit energy, as (windows that cover them, slices, i, half of j)."""
    xp, (count, *lateral, _) = backend.xp, maps[0].shape
    sides = [min(n, SIZE) for n in lateral]
    corners = list(
        itertools.product(*(range(0, n - side + 1, SIZE // 2) for n, side in zip(lateral, sides, strict=True)))
    )
    slices, start = backend.empty((len(corners) * count, sum(values.shape[-1] for values in maps), *sides)), 0
    for values in maps:
        for n, (i, j) in enumerate(corners):
            window = values[:, i : i + sides[0], j : j + sides[1]].transpose(0, 3, 1, 2)
            slices[n * count : (n + 1) * count, start : start + values.shape[-1]] = window
        start += values.shape[-1]
    sizes = xp.abs(slices).reshape(*slices.shape[:2], 1, -1)
    sizes.sort()
    taper, length = backend.constant(np.outer(*(np.hanning(n + 2)[1:-1] for n in sides))), sizes.shape[-1]
    # Clipped, so that no lone fault makes a ridge.
    backend.run(_clip_slices, (sizes.size // length, length), slices, sizes, taper, round(0.7 * (length - 1)))
    energy = xp.square(slices.reshape(sizes.shape), out=sizes).sum(axis=-1, keepdims=True)
    slices /= xp.sqrt(xp.maximum(energy, np.float32(1e-36), out=energy), out=energy)
    return backend.fft.rfftn(slices, [SIZE if sides[0] > 1 else 1, SIZE], axes=(2, 3))


def _opened(level: NDArray[Any], radii: Sequence[int]) -> NDArray[Any]:
    """The grey opening of a periodic field by a disc, row by row, which is far quicker than SciPy's."""
    rows, columns = (np.arange(-r, r + 1) for r in radii)
    widths = np.sum(np.hypot(rows[:, None] / radii[0], columns / radii[1]) < 1.1, axis=1) // 2
    for extreme in (np.minimum, np.maximum):
        padded = level.take(np.arange(-radii[0], SIZE + radii[0]), 0, mode="wrap")
        padded = padded.take(np.arange(-radii[1], SIZE + radii[1]), 1, mode="wrap")
        runs = [padded[:, radii[1] : radii[1] + SIZE]]
        for n in range(1, radii[1] + 1):
            runs.append(extreme(runs[-1], extreme(*(padded[:, radii[1] + m : radii[1] + m + SIZE] for m in (-n, n)))))
        level = functools.reduce(extreme, (runs[width][n : n + SIZE] for n, width in enumerate(widths)))
    return level


def _ridges(half: NDArray[Any], lateral: Sequence[int]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The shares of the narrow ridges and peaks in half the power spectrum of a volume's maps, and the rest."""
    from scipy import ndimage

    power = np.hstack([half, half[-np.arange(SIZE), -2:0:-1]]) + 1e-30
    # The maps lack what the average holds, which would make a peak of the flank of the geology's spectrum.
    averaged = np.prod([np.cos(np.pi * 2**n * np.fft.fftfreq(SIZE)) ** 2 for n in range(_LEVELS)], axis=0)
    passed = np.maximum(1 - np.outer(averaged, averaged), 0.1) ** 2
    level = np.log(ndimage.gaussian_filter(power / passed, 0.5, mode="wrap"))
    radii = [min(round(_NARROW * (SIZE / min(n, SIZE)) ** 0.7), SIZE // 4) for n in lateral]
    broad = ndimage.gaussian_filter(_opened(level, radii), 1.5, mode="wrap")
    broad += np.median(level - broad)
    excess = level - broad
    # The slices of gain and shift overlap in time, so few are independent, and their spectrum is rough.
    rough = 1.5 * np.median(abs(excess))
    places = np.array(np.meshgrid(*[np.fft.fftfreq(SIZE, 1 / SIZE)] * 2, indexing="ij"))
    radius = np.sqrt(places[0] ** 2 + places[1] ** 2)
    allowed = np.clip(radius / SIZE / _LONGEST - 1, 0, 1)
    seeds = (excess > _RIDGE) & (allowed == 1)
    outward = places[:, None, seeds] * (1 + np.arange(-2, 15)[:, None] / radius[seeds])
    along = ndimage.map_coordinates(excess, outward, order=1, mode="grid-wrap")
    seeds[seeds] = (excess[seeds] > _PEAK + 4 * rough) | (np.median(along, 0) > _RIDGE + 1.5 * rough)
    seeds &= power > _SLIGHT * power.max(where=seeds, initial=0)
    found = ndimage.maximum_filter(seeds, 3, mode="wrap")
    shares = found * allowed * np.clip(1.1 * (1 - np.exp(-excess)), 0, 1)
    return shares[:, : SIZE // 2 + 1], np.minimum(power, passed * np.exp(broad))[:, : SIZE // 2 + 1]


def _lasting(transforms: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The shares of a section's maps that times two windows apart have in common, and the spectrum of the rest."""
    from scipy import ndimage

    power = np.mean(abs(transforms) ** 2, axis=(0, -1), dtype=float) + 1e-30
    lag = min(5, transforms.shape[-1] - 1)  # cells, of 20 samples
    if lag < 4:
        return 0 * power, power
    products = (transforms[..., lag:] * transforms[..., :-lag].conj()).real
    common = ndimage.gaussian_filter1d(products.mean(axis=(0, -1)) / power, 1, mode="mirror")
    by_chance = 0.6 / math.sqrt(len(products) * (products.shape[-1] + 3) / 4)
    allowed = np.clip(np.fft.rfftfreq(SIZE) / (1.5 * _LONGEST) - 0.5, 0, 1)
    found = ndimage.binary_propagation((common > 0.25 + 2.5 * by_chance) & (allowed == 1), mask=common > 0.2)
    shares = found * allowed * np.clip(1.1 * common, 0, 1)
    return shares, power * np.clip(1 - common, 0.02, 1) * (1 - shares)


@kernel("findings.cuh")
def _log_sizes(sizes: Array, out: Array) -> None:
    out[1] = abs(sizes) > 1e-15
    out[0] = out[1] * np.log(np.maximum(abs(sizes), 1e-15))


@kernel("findings.cuh")
def _damp_outliers(values: Array, sizes: Array, levels: Array, limit: float) -> None:
    values /= 1 + np.exp(6 * np.clip(np.log(np.maximum(abs(sizes), 1e-15)) - levels - np.float32(limit), -8, 8))


@kernel("findings.cuh")
def _clip_slices(slices: Array, sorted_sizes: Array, taper: Array, place: int) -> None:
    limit = 2 * sorted_sizes[..., place, None]
    slices[...] = np.clip(slices, -limit, limit) * taper
