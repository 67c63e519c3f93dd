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
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, separable
from gpufilt.filters.denoising.scales import layer_average
from gpufilt.filters.structure.coarse import CoarseGrid
from gpufilt.filters.structure.smoothing import axis_scales, gaussian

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
    """Data with what the stage needs of them. Missing samples are zero."""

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
        size = gaussian(backend, stripes, axis_scales(values.ndim, 2.5, 3 * (kind == 2)), times=stripes, out=values)
        stripes /= _outlying(backend, size, window, _LONE)
        stripes *= window.refine(trust, out=values)
        return stripes

    return _explained(backend, scene, striped)


def pattern_of(backend: Backend, scenes: Sequence[Scene]) -> Pattern | None:
    """The pattern of the footprint in sample blocks, if they have any."""
    if not scenes or min(scenes[0].u.shape[:-1]) < _FEWEST:
        return None
    maps: dict[int, list[NDArray[Any]]] = {}

    def kept(kind: int, values: Array, _window: CoarseGrid) -> None:
        maps.setdefault(kind, []).append(backend.to_host(backend.asarray(values[..., :: 3 if kind == 2 else 1])))

    for scene in scenes:
        _explained(backend, scene._replace(origin=()), kept)
    spectra = [(_ridges if scenes[0].u.ndim == 3 else _lasting)(each) for each in maps.values()]
    shares = np.max([found for found, _ in spectra], axis=0).round(2)
    if not shares.any():
        return None
    chance = [np.sum(shares**2 * rest) / (np.sum((1 - shares) ** 2 * rest) + 1e-30) for _, rest in spectra]
    return Pattern(shares, tuple(map(float, chance)))


def _explained(backend: Backend, scene: Scene, striped: Callable[[int, Array, CoarseGrid], Array]) -> Array:
    """The sum of what `striped` takes from each map, which it may overwrite. It gives None to take nothing."""
    u, axes = scene.u, scene.u.ndim - 1
    smooth = layer_average(backend, u, scene.usable, scene.slopes, _LEVELS)
    if scene.live is not None:
        smooth *= scene.live
    rest, total = (u - smooth if scene.live is None else (u - smooth) * scene.live), backend.zeros(u.shape)
    origin = tuple(scene.origin) or (0,) * u.ndim
    slow = CoarseGrid(backend, u.shape, [1] * axes + [_SLOW[u.ndim]], origin)
    for kind in range(2):
        carrier = separable(backend, smooth, [None] * axes + [np.array([1, -8, 0, 8, -1]) / 12]) if kind else smooth
        power = slow.window(slow.coarsen(carrier, carrier))
        power += np.float32(0.05) * slow.surroundings(power) + np.float32(1e-30)
        values = slow.window(slow.coarsen(rest, carrier)) / power
        window = CoarseGrid(backend, values.shape, [_LEVEL[0]] * axes + [1], (*origin[:-1], 0))
        if (stripes := striped(kind, _without_outliers(backend, values, window), window)) is not None:
            stripes = slow.refine(stripes)
            stripes *= carrier
            total += stripes
            rest -= stripes
    del smooth, carrier
    if axes == 2:
        window = CoarseGrid(backend, u.shape, [_LEVEL[0]] * axes + [_LEVEL[1]], origin)
        if (stripes := striped(2, _without_outliers(backend, rest, window), window)) is not None:
            total += stripes
    return total


def _without_outliers(backend: Backend, values: Array, window: CoarseGrid) -> Array:
    values /= _outlying(backend, abs(values), window, _OUTLYING)
    return values


def _outlying(backend: Backend, size: Array, window: CoarseGrid, limit: float) -> Array:
    """In place of `size`: 1, rising steeply where it exceeds `limit` times its local geometric mean."""
    xp = backend.xp
    counted = backend.asarray(size > 1e-15)
    xp.log(xp.maximum(size, np.float32(1e-15), out=size), out=size)
    logarithm, count = (window.window(window.coarsen(a, counted)) for a in (size, counted))
    del counted
    size -= window.refine(logarithm / xp.maximum(count, np.float32(1e-4)) + np.float32(math.log(limit)))
    xp.clip(size, -8, 8, out=size)
    size *= 6
    xp.exp(size, out=size)
    size += 1
    return size


def _taps(shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """The filter of a pattern, cut off softly beyond its reach."""
    lag, axes = np.arange(-REACH, REACH + 1), tuple(range(shares.ndim))
    taper = np.sin(np.pi / 2 * np.minimum((REACH + 1 - abs(lag)) / 10, 1)) ** 2
    taps = np.fft.irfftn(shares, [SIZE] * shares.ndim, axes)[np.ix_(*[lag] * shares.ndim)]
    return taps * functools.reduce(np.multiply.outer, [taper] * shares.ndim)


def _filtered(backend: Backend, values: Array, taps: NDArray[np.float64]) -> Array:
    """Each time slice of `values`, mirrored at its edges, convolved with `taps`."""
    from scipy.fft import next_fast_len

    fft, axes, lateral = backend.fft, tuple(range(taps.ndim)), values.shape[:-1]
    padded = [next_fast_len(n + 2 * REACH, real=True) for n in lateral]
    response = fft.rfftn(backend.constant(taps), padded, axes=axes)[..., None]
    places = [(np.arange(length) - REACH) % (2 * n) for length, n in zip(padded, lateral, strict=True)]
    mirrored = np.ix_(*(np.minimum(p, 2 * n - 1 - p) for p, n in zip(places, lateral, strict=True)))
    traces, out = tuple(backend.constant(index, np.int64) for index in mirrored), backend.empty(values.shape)
    for start in range(0, values.shape[-1], _SLICES):
        spectrum = fft.rfftn(values[..., start : start + _SLICES][traces], axes=axes)
        spectrum *= response
        whole = fft.irfftn(spectrum, padded, axes=axes, overwrite_x=True)
        out[..., start : start + _SLICES] = whole[tuple(slice(2 * REACH, 2 * REACH + n) for n in lateral)]
    return out


def _transforms(values: NDArray[Any]) -> NDArray[Any]:
    """The spectra of a map's time slices, each of unit RMS, in the windows that cover it. Time is the last axis."""
    from scipy import fft

    axes = tuple(range(values.ndim - 1))
    sides = [min(n, SIZE) for n in values.shape[:-1]]
    taper = functools.reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1].astype(np.float32) for n in sides])
    windows = np.lib.stride_tricks.sliding_window_view(values, sides, axes)[(slice(None, None, SIZE // 2),) * len(axes)]
    slices, lateral = windows.reshape(-1, values.shape[-1], *sides), tuple(axis + 2 for axis in axes)
    limit = 2 * np.quantile(abs(slices), 0.7, axis=lateral, keepdims=True)  # so that no lone fault makes a ridge
    slices = np.clip(slices, -limit, limit) * taper
    slices /= np.sqrt(np.sum(slices**2, lateral, keepdims=True)) + 1e-30
    return np.moveaxis(fft.fftn(slices, [SIZE] * len(axes), lateral), 1, -1)


def _ridges(maps: Sequence[NDArray[Any]]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The shares of the narrow ridges and peaks in the spectrum of a volume's maps, and the spectrum without them."""
    from scipy import ndimage

    transforms = np.concatenate([_transforms(values) for values in maps])
    power = np.mean(abs(transforms) ** 2, axis=(0, -1), dtype=float) + 1e-30
    # The maps lack what the average holds, which would make a peak of the flank of the geology's spectrum.
    averaged = np.prod([np.cos(np.pi * 2**n * np.fft.fftfreq(SIZE)) ** 2 for n in range(_LEVELS)], axis=0)
    passed = np.maximum(1 - np.outer(averaged, averaged), 0.1) ** 2
    level = np.log(ndimage.gaussian_filter(power / passed, 0.5, mode="wrap"))
    radii = [min(round(_NARROW * (SIZE / min(n, SIZE)) ** 0.7), SIZE // 4) for n in maps[0].shape[:2]]
    disc = np.hypot(*np.meshgrid(*(np.arange(-r, r + 1) / r for r in radii), indexing="ij")) < 1.1
    broad = ndimage.gaussian_filter(ndimage.grey_opening(level, footprint=disc, mode="wrap"), 1.5, mode="wrap")
    broad += np.median(level - broad)
    excess = level - broad
    # The slices of gain and shift overlap in time, so few are independent, and their spectrum is rough.
    rough = 1.5 * np.median(abs(excess))
    places = np.array(np.meshgrid(*[np.fft.fftfreq(SIZE, 1 / SIZE)] * 2, indexing="ij"))
    outward = places / np.maximum(np.hypot(*places), 1)
    along = [ndimage.map_coordinates(excess, places + n * outward, order=1, mode="grid-wrap") for n in range(-2, 15)]
    allowed = np.clip(np.hypot(*places) / SIZE / _LONGEST - 1, 0, 1)
    seeds = (excess > _PEAK + 4 * rough) | ((np.median(along, 0) > _RIDGE + 1.5 * rough) & (excess > _RIDGE))
    seeds &= allowed == 1
    seeds &= power > _SLIGHT * power.max(where=seeds, initial=0)
    found = ndimage.maximum_filter(seeds, 3, mode="wrap")
    shares = found * allowed * np.clip(1.1 * (1 - np.exp(-excess)), 0, 1)
    return shares[:, : SIZE // 2 + 1], np.minimum(power, passed * np.exp(broad))[:, : SIZE // 2 + 1]


def _lasting(maps: Sequence[NDArray[Any]]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The shares of a section's maps that times two windows apart have in common, and the spectrum of the rest."""
    from scipy import ndimage

    transforms = np.concatenate([_transforms(values)[:, : SIZE // 2 + 1] for values in maps])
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
