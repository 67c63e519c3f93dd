"""Tasks that time a filter or a stage beside the same one in `cupyx.scipy.ndimage`, where that has one."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpufilt as gf
from benchmarks.gpu import clocks, inputs, rows
from benchmarks.gpu.rows import Row, Settings, Task, figure, rate
from gpufilt.doctor.agreement import decibels
from gpufilt.filters.diffusion.stepping import diffusion_step
from gpufilt.filters.structure.smoothing import gaussian

_SAME = 50  # dB, away from the edges: it shows that both sides did the same work
_MARGIN = 4
_DIRECTION = (0.3, -0.2, 0.9)  # w, for the diffusion tensor I - w wᵀ
_LEVEL = {"slopes": 0, "window": "square", "radius": 1, "half_height": 1, "taper": 0}  # a box of 3 x 3 x 3


def _tensor(ndimage: Any, xp: Any, u: Any) -> Any:
    gradient = [ndimage.gaussian_filter(u, 1, order=[int(a == axis) for a in range(3)]) for axis in range(3)]
    pairs = itertools.combinations_with_replacement(gradient, 2)
    return xp.stack([ndimage.gaussian_filter(a * b, 3) for a, b in pairs])


def _triangle(ndimage: Any, xp: Any, u: Any) -> Any:
    weights = xp.asarray((5 - abs(np.arange(-4, 5, dtype=np.float32))) / 25)
    for axis in range(3):
        u = ndimage.correlate1d(u, weights, axis)
    return u


@functools.lru_cache(1)
def _field(xp: Any, shape: tuple[int, ...]) -> Any:
    return xp.stack([xp.full(shape, part, np.float32) for part in _DIRECTION])


def _step(ndimage: Any, xp: Any, u: Any) -> Any:
    central, fourth = (xp.asarray(np.array(row, np.float32)) for row in ((-0.5, 0, 0.5), (1, -4, 6, -4, 1)))
    w, change = _field(xp, u.shape), 0
    gradient = [ndimage.correlate1d(u, central, axis) for axis in range(3)]
    across = w[0] * gradient[0] + w[1] * gradient[1] + w[2] * gradient[2]
    for axis in range(3):
        change = change + ndimage.correlate1d(gradient[axis] - w[axis] * across, central, axis)
        damping = (1 - w[axis] * w[axis]) / 64 * ndimage.correlate1d(u, fourth, axis)
        change = change - ndimage.correlate1d(damping, fourth, axis)
    return change


# Ours takes the backend and the data, and theirs takes ndimage, CuPy and the data.
_PAIRS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "Gaussian, σ = 1": (lambda b, u: gaussian(b, u, 1), lambda nd, xp, u: nd.gaussian_filter(u, 1)),
    "Gaussian, σ = 3": (lambda b, u: gaussian(b, u, 3), lambda nd, xp, u: nd.gaussian_filter(u, 3)),
    "Gaussian by FFT, σ = 16": (lambda b, u: gaussian(b, u, 16), lambda nd, xp, u: nd.gaussian_filter(u, 16)),
    "diffusion step": (lambda b, u: diffusion_step(b, u, _field(b.xp, u.shape), keep=0, rate=1), _step),
    "structure_tensor": (lambda b, u: gf.structure_tensor(u, sigma=1, rho=3, backend=b), _tensor),
    "linear_diffusion": (
        lambda b, u: gf.linear_diffusion(u, time=2, backend=b),
        lambda nd, xp, u: nd.gaussian_filter(u, 2),
    ),
    "triangle_smooth": (lambda b, u: gf.triangle_smooth(u, radius=5, backend=b), _triangle),
    "dip_filter, level mean of 27": (
        lambda b, u: gf.dip_filter(u, method="mean", backend=b, **_LEVEL),
        lambda nd, xp, u: nd.uniform_filter(u, 3),
    ),
    "dip_filter, level median of 27": (
        lambda b, u: gf.dip_filter(u, method="median", backend=b, **_LEVEL),
        lambda nd, xp, u: nd.median_filter(u, 3),
    ),
}


def tasks(settings: Settings) -> dict[str, Task]:
    return {name: functools.partial(_compare, name) for name in _PAIRS}


def _compare(name: str, backend: Any, settings: Settings) -> Iterator[Row]:
    from cupyx.scipy import ndimage

    u = backend.asarray(inputs.cube(max(settings.size // 2, 12)))
    calls = functools.partial(_PAIRS[name][0], backend, u), functools.partial(_PAIRS[name][1], ndimage, backend.xp, u)
    ours, theirs = (clocks.best_wall(backend, call) for call in calls)
    inner = (..., *[slice(_MARGIN, min(len(u) - _MARGIN, 64))] * 3)
    found, expected = (backend.to_host(call()[inner]) for call in calls)
    row = rows.agreement(name, decibels(expected, found), _SAME)
    cells = {"gpufilt": rate(u.size, ours), "ndimage": rate(u.size, theirs), "times as fast": figure(theirs / ours)}
    yield Row(name, cells | row.cells, row.verdict)
