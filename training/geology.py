"""Seismic images of random geology, in 2-D and 3-D.

A network keeps only what its scenes contain. So beside folded and faulted layers these have everything that could be
taken for noise: steep flanks, unconformities, grabens, channels, chaotic bodies, bright and flat spots, and reflections
from fault planes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from training.fields import Array, Random, across, blob, grid_of, log_uniform, smooth_field, step, unit, wavenumbers

_FINE = 4  # knots of a series of layers for each sample
_MARGIN = (4, 8)  # traces, samples: cut off, since the wavelet wraps round


class Wavelet(NamedTuple):
    """A band of frequencies. With an `order` of 2 and a `fall` of 2 it is Ricker's."""

    peak: float  # cycles a sample
    order: float
    fall: float

    def amplitude(self, frequency: Array) -> Array:
        """The amplitude spectrum, which is 1 at the peak."""
        f = frequency / self.peak
        return f**self.order * np.exp(-np.minimum(self.order / self.fall * (f**self.fall - 1), 60))


class Scene(NamedTuple):
    """A noise-free image of unit RMS."""

    image: Array
    throw: Array  # in samples, on the faults; zero elsewhere
    wavelet: Wavelet


def scene(rng: Random, shape: Sequence[int], faults: int | None = None) -> Scene:
    """A random scene. Unless the number of `faults` is given it is random, and there may be polygonal ones too.

    Those are not in the scene's `throw`.
    """
    margins = [_MARGIN[0]] * (len(shape) - 1) + [_MARGIN[1]]
    inner = tuple(slice(m, -m) for m in margins)
    shape = [n + 2 * m for n, m in zip(shape, margins, strict=True)]
    peak = float(np.clip(0.105 * math.exp(rng.normal(0, 0.42)), 0.03, 0.24))
    broad = rng.random() < 0.5
    wavelet = (
        Wavelet(peak, rng.uniform(0.4, 1.2), rng.uniform(3, 8)) if broad else Wavelet(peak, rng.uniform(1, 2.6), 2)
    )
    polygonal = faults is None
    if faults is None:
        faults = rng.poisson(rng.choice([0, 0.7, 1.5, 4]) * (shape[0] / 100 + 0.5))
    grid = grid_of(shape)
    time, throw, planes = _faulted_time(rng, grid, faults)
    reflectivity = _layers(rng, grid, time, wavelet, polygonal) + planes
    _add_bodies(rng, grid, time, reflectivity)

    *k, f = wavenumbers(shape)
    blur = rng.choice([0, rng.uniform(0, 0.7), rng.uniform(0.5, 1.5)], p=[0.25, 0.35, 0.4])
    response = np.exp(-2 * (math.pi * float(blur)) ** 2 * sum(a**2 for a in k)) * wavelet.amplitude(f)
    phase = np.complex64(np.exp(1j * rng.uniform(0, 2 * math.pi) * (rng.random() < 0.6)))
    image = fft.irfftn(fft.rfftn(reflectivity) * response * phase, shape)
    return Scene(unit(image[inner]), throw[inner], wavelet)


def _faulted_time(rng: Random, grid: list[Array], count: int) -> tuple[Array, Array, Array]:
    """The time that each sample had before faulting, the throw on the faults, and their planes' reflectivity."""
    shape = [a.size for a in grid]
    time = np.broadcast_to(grid[-1], shape).copy()
    throws, planes = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    bends = smooth_field(rng, shape, 35)
    for _ in range(count):
        lean = float(rng.choice([0, rng.uniform(0.03, 0.6), rng.uniform(0.6, 1.8)], p=[0.08, 0.74, 0.18]))
        depth = time - rng.uniform(0.1, 0.9) * shape[-1]
        offset = across(rng, grid) - lean * depth
        if lean and rng.random() < 0.7:
            offset += rng.normal(0, 1.5) * bends - rng.uniform(-0.001, 0.003) * depth**2
        offset /= math.hypot(1, lean)
        reach = sum(((a - rng.uniform(0, a.size)) / log_uniform(rng, 40, 400)) ** 2 for a in grid)
        throw = float(rng.choice([-1, 1, 1])) * log_uniform(rng, 1.5, 14) * np.exp(-np.minimum(reach, 20))
        drag = 1 / (1 + (offset / log_uniform(rng, 12, 400)) ** 2)
        time -= 0.5 * throw * np.sign(offset) * drag
        if rng.random() < 0.3:  # one block is tilted
            time += np.float32(rng.normal(0, 0.4)) * np.clip(offset, 0, 60) * np.minimum(abs(throw) / 3, 1)
        throws = np.maximum(throws, abs(throw) * (abs(offset) < 0.7))
        if lean > 0.35 and rng.random() < 0.5:
            planes += rng.normal(0, 1.5) * np.minimum(abs(throw) / 3, 1) / (1 + (offset * 1.5) ** 4)
    for _ in range(rng.poisson(0.5) if count else 0):  # narrow grabens and horsts
        lean = rng.normal(0, 0.15) * (rng.random() < 0.6)
        offset = abs(across(rng, grid) - lean * (grid[-1] - shape[-1] / 2)) - rng.uniform(2, 10)
        drop = rng.uniform(1, 5)
        time -= float(rng.choice([-1, 1])) * drop * (offset < 0)
        throws = np.maximum(throws, np.float32(drop) * (abs(offset) < 0.7))
    return time, throws, planes


def _relief(rng: Random, grid: list[Array], steepness: float) -> Array:
    """A surface with folds of two sizes, a tilt, and at times a steep flank."""
    lateral = [a.size for a in grid[:-1]] + [1]
    long, short = log_uniform(rng, 18, 90), log_uniform(rng, 5, 18)
    stretch = np.exp(rng.normal(0, 0.3, len(grid)))
    relief = smooth_field(rng, lateral, long * stretch) * long * rng.uniform(0, 0.6)
    relief += smooth_field(rng, lateral, short * stretch) * short * 0.6 * rng.random() ** 2.5
    relief += across(rng, grid) * rng.normal(0, 0.4)
    if rng.random() < 0.15:
        width = rng.uniform(8, 40)
        relief += np.tanh(across(rng, grid) / width) * width * rng.uniform(1, 2.5)
    return steepness * (relief - relief.mean()) / math.sqrt(len(grid) - 1)


def _layers(rng: Random, grid: list[Array], time: Array, wavelet: Wavelet, polygonal: bool = False) -> Array:
    """The reflectivity of up to three units, each of which cuts off the one below."""
    shape, nt = time.shape, time.shape[-1]
    steepness = float(rng.choice([0.1, 0.3, 0.6, 1, 1.4])) * min(1, 0.12 / wavelet.peak)
    shared, variety = _relief(rng, grid, steepness), rng.random() ** 0.9
    if rng.random() < 0.15:  # steep all over, up to where the peak frequency nearly aliases
        slope = min(rng.uniform(0.1, 0.33) / wavelet.peak, 3.5)
        shared = 0.5 * shared + slope * (tilt := across(rng, grid)) - slope * tilt.mean()
    units = rng.integers(1, 4)
    image: Array = np.zeros(shape, np.float32)
    for base in np.sort(rng.uniform(0.15, 0.85, units))[::-1]:
        own = _relief(rng, grid, steepness * rng.uniform(0, 1)) if units > 1 else 0
        age = time - (shared + own) * (1 + rng.uniform(-0.3, 0.5) * (time - nt / 2) / max(nt, 150))
        scales = [log_uniform(rng, 4, 25)] * (len(shape) - 1) + [log_uniform(rng, 10, 40)]
        age += 1.2 * variety * rng.random() ** 2 * smooth_field(rng, shape, scales)
        if rng.random() < 0.4:  # hummocky intervals
            intervals = np.clip(smooth_field(rng, shape, [60] * (len(shape) - 1) + [15]), 0, 1.5)
            hummocks = smooth_field(rng, shape, [rng.uniform(2.5, 7)] * (len(shape) - 1) + [rng.uniform(6, 16)])
            age += rng.uniform(0.03, 0.14) / wavelet.peak * intervals * hummocks
        if polygonal and rng.random() < 0.35:
            age += _polygonal_throw(rng, shape, wavelet)
        if rng.random() < 0.3:  # a wedge, whose beds fan out
            age += (age - rng.uniform(0, nt)) * 0.35 * np.tanh(across(rng, grid) / log_uniform(rng, 40, 150))
        layers = _bedding(rng, age, variety) * math.exp(rng.normal(0, 0.4))
        if image.any():
            erosion = smooth_field(rng, [*shape[:-1], 1], log_uniform(rng, 5, 40)) * 4 * rng.random() ** 3
            below = age + erosion - base * nt
            image += step(-below) * (layers - image) + rng.normal(0, 2.5) * np.sinc(0.8 * below) / (1 + below**2 / 9)
        else:
            image = layers
    return image


def _polygonal_throw(rng: Random, shape: Sequence[int], wavelet: Wavelet) -> Array:
    """The shifts by a tier of small, curved faults a few traces apart, with tilted blocks between them."""
    lateral = len(shape) - 1
    spacing = log_uniform(rng, 7, 22) * np.exp(rng.normal(0, 0.25, lateral))
    blocks = smooth_field(rng, shape, [*spacing, rng.uniform(20, 60)]) * rng.uniform(0.7, 1.5)
    tier = np.clip(smooth_field(rng, shape, [90] * lateral + [25]) + rng.uniform(0, 1), 0, 1)
    return rng.uniform(0.12, 0.45) / wavelet.peak * tier * (np.round(blocks) - rng.uniform(0.5, 1) * blocks)


def _bedding(rng: Random, age: Array, variety: float) -> Array:
    """Beds of the given `age`, in samples, whose strength changes along them by up to `variety`."""
    index = (age - age.min()) * _FINE
    count = int(index.max()) + 2
    knots = index.astype(np.intp)
    fraction = (index - knots).astype(np.float32)
    loudness = np.exp(rng.uniform(0, 0.8) * smooth_field(rng, [count], _FINE * log_uniform(rng, 8, 50)))
    tails = log_uniform(rng, 1.7, 12)

    def series() -> Array:
        values = unit(ndimage.gaussian_filter1d(rng.standard_t(tails, count), 0.45 * _FINE)) * loudness
        return values[knots] + fraction * np.diff(values)[knots]

    def change(least: float, most: float) -> Array:
        lengths = log_uniform(rng, least, most) * np.exp(rng.normal(0, 0.25, age.ndim - 1))
        field = smooth_field(rng, [*age.shape[:-1], count // 16 + 2], [*lengths, log_uniform(rng, 1.5, 12)])
        return np.take_along_axis(field, knots // 16, -1)

    beds = series()
    beds *= 1 + 0.35 * variety * rng.random() * change(4, 30)
    if rng.random() < 0.4:  # lenses
        beds += rng.uniform(0.05, 0.3) * change(2.5, 8) * series()
    return beds + (0.05 + 0.6 * variety) * rng.uniform(0.3, 1) * change(8, 50) * series()


def _add_bodies(rng: Random, grid: list[Array], time: Array, image: Array) -> None:
    """Add chaotic bodies, channels, bright and dim spots, and short events that cut across the layers."""
    shape, axes = image.shape, image.ndim - 1
    level, often = float(image.std()), (shape[0] / 200 + 0.3) * shape[-1] / 150
    for _ in range(rng.poisson(0.6 * often)):
        body = blob(rng, grid, [log_uniform(rng, 15, 120) for _ in range(axes)] + [rng.uniform(6, 28)])
        hummocks = smooth_field(rng, shape, [rng.uniform(3, 9)] * axes + [rng.uniform(5, 12)]) * rng.uniform(1.5, 4)
        image += body * (unit(_bedding(rng, time + hummocks, 1)) * level * rng.uniform(0.4, 1.3) - image)
    for _ in range(rng.poisson(1.5 * often)):
        meander = smooth_field(rng, [*shape[:-1], 1], 20) * rng.uniform(0, 10) * (axes - 1)
        bank = np.maximum(1 - ((across(rng, grid) + meander) / log_uniform(rng, 3, 20)) ** 2, 0)
        below = time - rng.uniform(0, shape[-1])
        floor = below - rng.uniform(2, 12) * bank
        image *= 1 - rng.uniform(0.5, 1) * step(below) * step(-floor) * (bank > 0)
        bed = 1 / (1 + (1.2 * floor) ** 4) - rng.random() / (1 + (1.2 * below) ** 4)
        image += rng.normal(0, 2.5) * level * np.minimum(4 * bank, 1) * bed
    for _ in range(rng.poisson(3.5 * often)):
        image *= 1 + rng.uniform(-0.8, 2) * blob(rng, grid, [log_uniform(rng, 4, 20) for _ in shape])
    for _ in range(rng.poisson(1.3 * often)):
        dip = rng.normal(0, rng.choice([0, 0.15, 0.7], p=[0.45, 0.3, 0.25]))
        below = grid[-1] - rng.uniform(0, shape[-1]) - dip * across(rng, grid)
        extent = blob(rng, grid[:-1], rng.uniform(15, 70, axes))
        image += rng.normal(0, 3.5) * level * extent * np.sinc(0.8 * below) / (1 + below**2 / 9)
    for _ in range(rng.poisson(0.55)):  # fault planes, sills and salt flanks
        below = grid[-1] - rng.uniform(0.1, 0.9) * shape[-1] - rng.uniform(0.4, 2.2) * across(rng, grid, 0.4)
        below = below + rng.uniform(0, 3) * smooth_field(rng, [*shape[:-1], 1], 40)
        strength = rng.choice([-1, 1]) * log_uniform(rng, 1.5, 8) * level
        image += strength * blob(rng, grid, rng.uniform(50, 200, axes + 1)) * np.sinc(0.8 * below) / (1 + below**2 / 9)
