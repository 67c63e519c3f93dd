"""Comparing and averaging traces along their layers.

A link joins a trace to the next one along a lateral axis. Its difference is taken along the layer,

    r(x, t) = u(x + 1, t + p/2) - u(x, t - p/2),

with p the link's slope and six-point Lagrange interpolation in time. Both traces move by the same fraction of a sample,
so the interpolator's loss of amplitude cancels, and a steep layer is followed as well as a flat one. Fields on links
have the shape (ndim - 1, *shape) and are stored at the first trace of the pair.

Slopes and noise levels are smooth, so their terms are summed over cells of a few samples before they are averaged in a
window. Tiles must then start at multiples of that. A `cell` of 1 repeats the results of estimates that name none.
All functions but `smooth_along_layers` also take stacks.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, all_of, kernel, separable
from gpufilt.backends.base import as_grid
from gpufilt.backends.sources import Routine
from gpufilt.engine import Numbers
from gpufilt.engine.stacks import by_axis, cells_shape, fields_shape, lateral_pairs, rank_of
from gpufilt.filters.structure.coarse import refined
from gpufilt.filters.structure.smoothing import gaussian_weights

if TYPE_CHECKING:
    from gpufilt.backends.cpu import CpuBackend
    from gpufilt.backends.cuda import CudaBackend

CELL = {2: 1, 3: 8}  # samples, by the number of axes: a section is too small for the saving to matter
STEEPEST = 8.0  # samples per trace
SLOPE_WINDOW = (1.75, 15.0)  # traces, samples: slopes change more slowly down a trace than across a fold
_APPROACH = ((0.5, 3.0), (0.5, 1.5), (0.6, 0.7))  # the smoothing before each step from flat layers: traces, samples
STEP = 0.4  # over the number of lateral axes; 0.5 is the limit of stability
_HOST_STEP, _DEVICE_STEP = Routine("host/steering.h", "layer_step"), Routine("steering.cu", "layer_step")
_MOST_THREADS, _RIM = 256, 8  # as in steering.cu


def cell_of(numbers: Numbers) -> int:
    """The cell that an estimate names."""
    if (cell := numbers.get("cell", 1)) not in CELL.values():
        raise ValueError(f"the estimate's cell must be 1 or {CELL[3]}, not {cell!r}; make a new one")
    return int(cell)


def blurred(backend: Backend, u: Array, sigma: tuple[float, ...], *, times: Array = None, out: Array = None) -> Array:
    """`u`, or `u * times`, under a Gaussian. `sigma` is for its last axes, and the others are left apart."""
    return separable(backend, u, [gaussian_weights(s) for s in sigma], times=times, out=out)


def window_mean(backend: Backend, u: Array, sigma: tuple[float, ...], cell: int = 1) -> Array:
    """The mean of `u` in a Hann window with the standard deviations `sigma` on its last axes, in traces and samples.

    For wide windows it serves as well as a Gaussian, with two thirds of the reach and of the work.
    """
    return separable(backend, u, [*(_hann(s, 1) for s in sigma[:-1]), _hann(sigma[-1], cell)])


@functools.cache
def _hann(sigma: float, cell: int) -> NDArray[np.float64]:
    """Cells, and the straight lines between them, smooth too. The window leaves room for that."""
    radius = round(2.77 * sigma) if cell == 1 else 2.77 * math.sqrt((sigma / cell) ** 2 - 1 / 4)
    weights = np.cos(np.pi / 2 * np.arange(1 - math.ceil(radius), math.ceil(radius)) / radius) ** 2
    return np.asarray(weights / weights.sum())


def live_links(backend: Backend, live: Array) -> Array:
    """1 on the links between two live samples and 0 on the others; None if all are live."""
    if live is None:
        return None
    links = backend.zeros(fields_shape(live, rank_of(live) - 1))
    for axis, (first, second) in enumerate(lateral_pairs(live)):
        (links[:, axis] if live.ndim == 4 else links[axis])[first] = live[first] & live[second]
    return links


def beside_live(live: Array) -> Array:
    """The samples that have a live neighbour on the next trace."""
    beside = live & False
    for first, second in lateral_pairs(live):
        beside[first] |= live[second]
        beside[second] |= live[first]
    return beside


def usable_samples(live: Array) -> Array:
    """The samples that are live, or that `local_noise` fills from a live neighbour; None if that is all of them."""
    if live is None:
        return None
    usable = live | beside_live(live)
    return None if bool(all_of(usable)) else usable


def link_slopes(
    backend: Backend, u: Array, openness: Array = None, *, rough: bool = False, cell: int | None = None
) -> Array:
    """The slopes of the links, approached from flat layers and from the low frequencies, which do not alias.

    `rough` leaves out the last step, for callers who refine the slopes themselves.
    """
    slopes, smooth = None, backend.empty(u.shape)
    for sigma in _APPROACH[:-1] if rough else _APPROACH:
        slopes = refine_slopes(
            backend, blurred(backend, u, by_axis(u, *sigma), out=smooth), slopes, openness, cell=cell
        )
    return slopes


def refine_slopes(
    backend: Backend,
    u: Array,
    slopes: Array,
    openness: Array = None,
    window: tuple[float, float] = SLOPE_WINDOW,
    cell: int | None = None,
) -> Array:
    """Improve `slopes` in place by a Gauss-Newton step on the local sum of openness * r². None stands for flat ones."""
    axes, cell = rank_of(u) - 1, cell or CELL[rank_of(u)]
    terms = backend.empty(fields_shape(u, 2 * axes, cell))
    backend.run(_slope_terms, cells_shape(u, cell), u, slopes, openness, terms, u.shape[-1], axes, cell=cell)
    terms = window_mean(backend, terms, by_axis(u, *window), cell)
    slopes = backend.empty(fields_shape(u, axes)) if slopes is None else slopes
    backend.run(_slope_ratio, u.shape, terms, slopes, STEEPEST, axes, cell=cell)
    return slopes


def link_differences(backend: Backend, u: Array, slopes: Array) -> Array:
    """The difference r on every link."""
    out = backend.empty(slopes.shape)
    backend.run(_link_difference, u.shape, u, slopes, out, rank_of(u) - 1)
    return out


def smooth_along_layers(
    backend: Backend, u: Array, slopes: Array, openness: Array, steps: int, *, overwrite: bool = False
) -> Array:
    """Diffuse `u` through links that conduct in proportion to `openness`, between 0 and 1 (None: all are open).

    The steps are one cycle of the fast semi-iterative scheme (Hafner, Ochs, Weickert, Reißel and Grewenig, 2016), which
    averages over about `steps` traces each way. No slope may exceed `STEEPEST`.
    """
    axes, older = len(slopes), u
    buffers = backend.empty(u.shape), u if overwrite else backend.empty(u.shape)
    for k in range(steps):
        momentum = (4 * k + 2) / (2 * k + 3)
        backend.run(_layer_step, u.shape, u, older, slopes, openness, buffers[k % 2], STEP / axes, momentum, axes)
        u, older = buffers[k % 2], u
    return u


def cell_sums(u: Array, cell: int) -> Array:
    """On the host: the sums of `u` over cells along time."""
    return np.add.reduceat(u, np.arange(0, u.shape[-1], cell), axis=-1)


def shifted(u: Array, shift: Array, whole: int = 0) -> Array:
    """u(t + whole + shift) on the host: the Lagrange polynomial of the six nearest samples of the mirrored trace."""
    n = u.shape[-1]
    below = np.floor(shift)
    fraction, nearest = shift - below, np.arange(n) + whole + below.astype(np.intp)
    out = np.zeros_like(u)
    for tap in range(-2, 4):
        place = (nearest + tap) % (2 * n)
        term = np.take_along_axis(u, np.minimum(place, 2 * n - 1 - place), -1)
        for other in range(-2, 4):
            if other != tap:
                term *= (fraction - other) / (tap - other)
        out += term
    return out


def neighbours(u: Array, slopes: Array, live: Array, lag: int) -> tuple[Array, Array, Array, Array]:
    """On the host: the mean, number, least and greatest of the live values `lag` traces away on each sample's layer."""
    values, known = [], []
    for axis, slope in enumerate(slopes, -1 - len(slopes)):
        for reach in (lag, -lag):
            shift = reach // lag * sum(np.roll(slope, -m, axis) for m in range(min(reach, 0), max(reach, 0)))
            values.append(shifted(np.roll(u, -reach, axis), shift))
            usable = _inside(u, axis, reach) & _recorded(shift)
            known.append(usable if live is None else usable & np.roll(live, -reach, axis))
    count, largest = np.sum(known, 0, np.float32), np.finfo(np.float32).max
    low, high = np.min(values, 0, where=known, initial=largest), np.max(values, 0, where=known, initial=-largest)
    return np.sum(values, 0, where=known) / np.maximum(count, 1), count, low, high


def _inside(u: Array, axis: int, reach: int) -> Array:
    position = np.indices(u.shape, sparse=True)[axis] + reach
    return (position >= 0) & (position < u.shape[axis])


def _recorded(shift: Array) -> Array:
    time = np.arange(shift.shape[-1], dtype=np.float32) + shift
    return (time >= -0.25) & (time <= shift.shape[-1] - 0.75)


def _usable(u: Array, slope: Array, axis: int) -> Array:
    return _inside(u, axis, 1) & _recorded(slope / 2) & _recorded(-slope / 2)


@kernel("steering.cuh", stacks=True)
def _link_difference(u: Array, slopes: Array, out: Array, axes: int) -> None:
    for axis, (slope, field) in enumerate(zip(slopes, out, strict=True), -1 - axes):
        field[...] = _usable(u, slope, axis) * (shifted(np.roll(u, -1, axis), slope / 2) - shifted(u, -slope / 2))


@kernel()
def _layer_step(
    u: Array, older: Array, slopes: Array, openness: Array, out: Array, step: float, momentum: float, axes: int
) -> None:
    flux = np.empty_like(slopes)
    _link_difference.reference(u, slopes, flux, axes)
    if openness is not None:
        flux *= openness
    inflow = sum(
        shifted(flux[axis], slope / 2) - np.roll(shifted(flux[axis], -slope / 2), 1, axis)
        for axis, slope in enumerate(slopes)
    )
    out[...] = momentum * (u + step * inflow) + (1 - momentum) * older


@_layer_step.on("cpu")
def _step_on_cpu(backend: CpuBackend, shape: tuple[int, ...], *arguments: Any) -> None:
    (ni, nj, nk), side = as_grid(shape), 32  # an item repeats the links on two of its sides
    pitch = 16 * -(-nk // 16)
    items = -(-ni // side) * -(-nj // side)
    backend.launch(_HOST_STEP, items, *arguments, ni, nj, nk, side, side, pitch, scratch=(side + 12) * pitch)


@_layer_step.on("cuda")
def _step_on_cuda(backend: CudaBackend, shape: tuple[int, ...], *arguments: Any) -> None:
    ni, nj, nk = as_grid(shape)
    columns = 8 * -(-nk // (8 * -(-nk // (_MOST_THREADS - 2 * _RIM))))
    blocks, threads = ni * nj * -(-nk // columns), 32 * -(-(columns + 2 * _RIM) // 32)
    backend.launch(
        _DEVICE_STEP, blocks, (threads,), *arguments[:-1], ni, nj, nk, columns, resident=3, axes=arguments[-1]
    )


@kernel("steering.cuh", stacks=True)
def _slope_terms(u: Array, slopes: Array, openness: Array, terms: Array, length: int, axes: int, *, cell: int) -> None:
    for n, axis in enumerate(range(-1 - axes, -1)):
        following, slope = np.roll(u, -1, axis), np.zeros_like(u) if slopes is None else slopes[n]
        a, b = ([shifted(v, shift, k) for k in range(-2, 3)] for v, shift in ((following, slope / 2), (u, -slope / 2)))
        rate_a, rate_b = ((8 * (v[3] - v[1]) - (v[4] - v[0])) / 24 for v in (a, b))  # their sum is dr/dp
        weight = _usable(u, slope, axis) * (np.float32(1) if openness is None else openness[n])
        # The second term keeps the step from overshooting where the traces are nearly half a period apart.
        denominator = weight * ((rate_a + rate_b) ** 2 + (rate_a - rate_b) ** 2 / 2)
        terms[2 * n] = cell_sums(denominator * slope - weight * (rate_a + rate_b) * (a[2] - b[2]), cell)
        terms[2 * n + 1] = cell_sums(denominator, cell)


@kernel("steering.cuh", stacks=True)
def _slope_ratio(terms: Array, slopes: Array, steepest: float, axes: int, *, cell: int) -> None:
    terms = refined(terms, -1, slopes.shape[-1], cell, 0)
    slopes[...] = np.clip(terms[::2] / (np.maximum(terms[1::2], 0) + 1e-30), -steepest, steepest)
