"""Slopes from the structure tensor, in a window that adapts to the noise: the default of every filter that steers.

A Method that takes `SLOPES` among its inputs keeps the result of `settle_window` in its numbers, or None if
slopes were given. It adds `slopes_halo` to its halo, and calls `slopes_of`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from gpufilt.backends import Array, kernel
from gpufilt.engine import Block, Input, Numbers, Samples
from gpufilt.filters.structure.coarse import CoarseGrid
from gpufilt.filters.structure.eigen import solve_with_numpy
from gpufilt.filters.structure.smoothing import axis_scales, fill_missing, gaussian

SLOPES = Input("slopes", "dt/dx in samples per trace, one volume for each lateral axis", layout="lateral", unit=None)
STEEPEST = 5.0  # samples per trace

_BLOCKS = {2: (128, 256), 3: (24, 24, 128)}
_FREQUENCY = 0.085  # cycles per sample: windows are longer in time for data whose band lies lower
_LEAST, _MOST, _PER_NOISE = 3.75, 10, 15  # the lateral radius, fitted on synthetic models from -5 dB to no noise
_PROBED = 0.05  # the noise is measured in the window that suits this much of it
_TALL = 3  # about the radius in time over the lateral one: slopes change more slowly with time than across folds


def slopes_of(block: Block, numbers: Numbers | None) -> Array:
    """The caller's slopes, which must not be changed, or else the default ones: (ndim - 1, *shape), and finite."""
    if SLOPES.name in block.arrays:
        return block.arrays[SLOPES.name]
    if numbers is None:
        raise ValueError("the estimate was made with slopes given; give them here too, or make a new estimate")
    return tensor_slopes(block, numbers["radius"], numbers["stretch"])


def slopes_halo(numbers: Numbers | None, ndim: int) -> tuple[int, ...]:
    """The samples on either side that the slopes of a tile depend on."""
    if numbers is None:
        return (0,) * ndim
    sigmas = _gradient_scales(ndim, numbers["stretch"])
    return tuple(math.ceil(1.8 * r + 3 * sigma) for r, sigma in zip(numbers["radius"], sigmas, strict=True))


def sample_blocks(samples: Samples) -> list[Block]:
    """Blocks that are large enough for slopes."""
    return samples.blocks(_BLOCKS[samples.ndim], 8 if samples.ndim == 2 else 4)


def settle_window(samples: Samples, blocks: Sequence[Block]) -> Numbers:
    """The window for slopes on data like these blocks.

    "noise" is the median ratio of the tensor's lesser eigenvalues to its largest. "radius" follows from it and from
    the `time_stretch`.
    """
    stretch = time_stretch(blocks)
    ratios = []
    for block in blocks:
        grid = CoarseGrid(block.backend, block.data.shape, window_radius(samples.ndim, _PROBED, stretch))
        ratios.append(grid.refine(_coarse_slopes(block, grid, stretch)[1]))
    noise = samples.quantile(blocks, ratios)
    return {"stretch": stretch, "noise": noise, "radius": window_radius(samples.ndim, noise, stretch)}


def window_radius(ndim: int, noise: float, stretch: float, scale: float = 1) -> list[int]:
    """`scale` times the radius on each axis that suits this level of noise."""
    lateral = int(scale * min(_LEAST + _PER_NOISE * noise, _MOST))
    return [lateral] * (ndim - 1) + [round(_TALL * (lateral + scale) * stretch)]


def time_stretch(blocks: Sequence[Block]) -> float:
    """How many times longer than in common seismic data a period is, in samples: from 1 to 4."""
    return float(np.clip(round(2 * _FREQUENCY / _dominant_frequency(blocks)) / 2, 1, 4))


def _dominant_frequency(blocks: Sequence[Block]) -> float:
    """The mean frequency by the square of the power, which a floor of white noise hardly moves."""
    if not blocks:
        return _FREQUENCY
    length = blocks[0].data.shape[-1]
    parts = [block.data.reshape(-1, length) for block in blocks]
    traces = np.concatenate([blocks[0].backend.to_host(part[:: max(len(part) // 61, 1)].copy()) for part in parts])
    traces = (traces - traces.mean(axis=1, keepdims=True, dtype=float)) * np.hanning(length + 2)[1:-1]
    weights = np.sum(np.abs(np.fft.rfft(traces)) ** 2, axis=0)[1:] ** 2
    return float(np.average(np.fft.rfftfreq(length)[1:], weights=weights)) if weights.any() else _FREQUENCY


def tensor_slopes(block: Block, radius: Sequence[int], stretch: float = 1.0) -> Array:
    """The slopes of `block.data`, whose missing samples are zero, in a window of two triangles of `radius`.

    They are within ±`STEEPEST`, and 0 where no live sample is in reach or nothing changes with time.
    """
    grid = CoarseGrid(block.backend, block.data.shape, radius, block.origin)
    coarse = _coarse_slopes(block, grid, stretch)[0]
    slopes = block.backend.empty((len(coarse), *grid.fine))
    for component, out in zip(coarse, slopes, strict=True):
        grid.refine(component, out)
    return slopes


def _coarse_slopes(block: Block, grid: CoarseGrid, stretch: float) -> tuple[Array, Array]:
    backend, gradient = block.backend, weighted_gradient(block, stretch)
    pairs = list(combinations_with_replacement(range(len(gradient)), 2))
    tensor = backend.empty((len(pairs), *grid.shape))
    for component, (a, b) in zip(tensor, pairs, strict=True):
        grid.window(grid.coarsen(gradient[a], gradient[b]), out=component)
    del gradient
    energy = grid.window(grid.coarsen(block.data, block.data))
    slopes, noise = backend.empty((block.data.ndim - 1, *grid.shape)), backend.empty(grid.shape)
    backend.run(_slopes_of_tensor, grid.shape, tensor, energy, slopes, noise, stretch, STEEPEST)
    return slopes, noise


def weighted_gradient(block: Block, stretch: float) -> Array:
    """The gradient, with time in units of `stretch`, and faded where its stencil meets an edge or missing samples.

    Mirrored or filled samples have the wrong slope, so they must not vote.
    """
    backend, u, live = block.backend, block.data, block.live
    sigma, missing = _gradient_scales(u.ndim, stretch), None
    if live is not None:
        u, missing = fill_missing(backend, u, live)[0], gaussian(backend, backend.asarray(~live), sigma)
    gradient = backend.empty((u.ndim, *u.shape))
    for axis, component in enumerate(gradient):
        gaussian(backend, u, sigma, derivative=axis, out=component)
    backend.run(_weigh_gradient, u.shape, gradient, live, missing, stretch)
    return gradient


def _gradient_scales(ndim: int, stretch: float) -> tuple[float, ...]:
    return axis_scales(ndim, 1.0, stretch)


@kernel("slopes.cuh")
def _weigh_gradient(gradient: Array, live: Array, missing: Array, stretch: float, *, rank: int) -> None:
    shape = gradient.shape[1:]
    for x, n, sigma in zip(np.indices(shape, sparse=True), shape, _gradient_scales(rank, stretch), strict=True):
        exponent = np.maximum(3.8 - (np.minimum(x, n - 1 - x) + 0.5) / sigma, 0) ** 2
        gradient *= np.exp(exponent.min() - exponent)
    if live is not None:
        gradient *= live / (1 + (12 * missing) ** 2)
    gradient[-1] *= stretch


@kernel("slopes.cuh")
def _slopes_of_tensor(
    tensor: Array, energy: Array, slopes: Array, noise: Array, stretch: float, limit: float, *, rank: int
) -> None:
    tensor = tensor.astype(float)
    tensor[-1] += 1e-11 * energy + 1e-30
    values = solve_with_numpy(tensor)[0]
    noise[...] = np.maximum(values[1:].mean(axis=0), 0) / values[0]
    tensor[-1] += 0.5 * noise**2 * values[0]
    vectors = solve_with_numpy(tensor)[1]
    normal, down = vectors[0, :-1], vectors[0, -1]
    slopes[...] = np.clip(-stretch * normal * down / (down**2 + 1e-6), -limit, limit)
