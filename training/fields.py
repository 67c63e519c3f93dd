"""Random fields and shapes, from which scenes and their noise are built."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

Array: TypeAlias = NDArray[Any]
Random: TypeAlias = np.random.Generator


def log_uniform(rng: Random, least: float, most: float) -> float:
    """A number whose logarithm is uniform."""
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def smooth_field(rng: Random, shape: Sequence[int], scale: ArrayLike) -> Array:
    """A Gaussian field of unit variance that changes over about `scale` samples: one number, or one for each axis."""
    bases = []
    for n, length in zip(shape, np.broadcast_to(scale, len(shape)), strict=True):
        knots = np.arange(-2, n / length + 3) - rng.random()
        basis = np.exp(-1.2 * np.minimum((np.arange(n)[:, None] / length - knots) ** 2, 25))
        bases.append((basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32))
    field = rng.standard_normal([basis.shape[1] for basis in bases], np.float32)
    for basis in bases:
        field = np.tensordot(field, basis, (0, 1))
    return field


def grid_of(shape: Sequence[int]) -> list[Array]:
    """The position along each axis, as arrays that broadcast to `shape`."""
    return list(np.indices(shape, np.float32, sparse=True))


def across(rng: Random, grid: Sequence[Array], square: float = 0.2) -> Array:
    """The signed distance from a random vertical plane, which follows a lateral axis with the probability `square`."""
    heading = rng.standard_normal(len(grid) - 1)
    if rng.random() < square:
        heading *= np.arange(len(heading)) == rng.integers(len(heading))
    heading /= np.linalg.norm(heading)
    terms = (float(h) * (a - rng.uniform(0.05, 0.95) * a.size) for h, a in zip(heading, grid[:-1], strict=True))
    return functools.reduce(np.add, terms)


def blob(rng: Random, grid: Sequence[Array], radii: Iterable[float]) -> Array:
    """One inside an ellipsoid at a random place, and zero outside, with a soft edge."""
    terms = (((a - rng.uniform(0, a.size)) / float(r)) ** 2 for a, r in zip(grid, radii, strict=True))
    return np.exp(-(np.minimum(functools.reduce(np.add, terms), 5) ** 2))


def step(distance: Array) -> Array:
    """Zero below zero and one above, with a ramp one sample wide."""
    return np.clip(distance + 0.5, 0, 1)


def wavenumbers(shape: Sequence[int]) -> list[Array]:
    """The frequencies along each axis of `rfftn`, in cycles a sample."""
    axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    return [a.astype(np.float32) for a in np.meshgrid(*axes, indexing="ij", sparse=True)]


def unit(field: Array) -> Array:
    """`field` with an RMS of 1."""
    return (field / (np.sqrt(np.mean(field**2)) + 1e-12)).astype(np.float32)
