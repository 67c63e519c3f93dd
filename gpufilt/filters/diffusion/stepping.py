"""Time stepping of du/dt = div(D grad u): the stencil, and cycles of the Fast Semi-Iterative scheme."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufilt.backends import Array, Backend, Routine, kernel
from gpufilt.backends.base import as_grid
from gpufilt.backends.threads import thread_count

if TYPE_CHECKING:
    from gpufilt.backends.cpu import CpuBackend
    from gpufilt.backends.cuda import CudaBackend

_HOST = Routine("host/stencil.h", "diffusion_step")
_DEVICE = Routine("stencil.cu", "diffusion_step")
_ROWS, _COLUMNS = 16, 64  # the GPU's tile
_CACHED = 2**14  # samples in a CPU block of one plane: its five planes of u and four of sums fit a 1 MB cache


def fsi_cycle(backend: Backend, u: Array, field: Array, time: float, scale: Array = None, spare: Array = None) -> Array:
    """Diffuse `u` for `time` with D frozen, in one cycle of Hafner, Ochs, Weickert and others' scheme.

    `field` is the upper triangle of D, or a vector w for D = I - w wᵀ; `scale` multiplies D, whose eigenvalues must
    stay between 0 and 1. n steps cover the time of n (n + 1) / 3 explicit ones. A single cycle acts as a box filter,
    and three come close to a Gaussian. `u` and `spare` are overwritten; one of them is returned.
    """
    steps = math.ceil((math.sqrt(1 + 24 * u.ndim * time) - 1) / 2 - 1e-9)  # for a step of at most 1 / (2 ndim)
    previous, out = u, backend.empty(u.shape) if spare is None else spare
    for k in range(steps):
        weight, tau = (4 * k + 2) / (2 * k + 3), 3 * time / (steps * (steps + 1))
        diffusion_step(
            backend, u, field, scale, keep=weight, rate=weight * tau, recall=1 - weight, previous=previous, out=out
        )
        u, previous, out = out, u, u
    return u


def diffusion_step(
    backend: Backend,
    u: Array,
    field: Array,
    scale: Array = None,
    *,
    keep: float,
    rate: float,
    recall: float = 0,
    previous: Array = None,
    out: Array = None,
) -> Array:
    """keep u + rate div(D grad u) + recall previous. `out` may be `previous`, but not `u`.

    The operator is symmetric and keeps the mean, and its norm is at most 4 ndim while D <= I.
    """
    out = backend.empty(u.shape) if out is None else out
    arguments = (u, u if previous is None else previous, out, field, scale, keep, rate, recall)
    backend.run(_diffusion_step, u.shape, *arguments, full=len(field) > u.ndim, scaled=scale is not None)
    return out


@kernel()
def _diffusion_step(
    u: Array,
    previous: Array,
    out: Array,
    field: Array,
    scale: Array,
    keep: float,
    rate: float,
    recall: float,
    *,
    rank: int,
    full: bool,
    scaled: bool,
) -> None:
    from scipy.ndimage import correlate1d

    def entry(a: int, b: int) -> Array:
        place = min(a, b) * (2 * rank - 1 - min(a, b)) // 2 + max(a, b)
        value = field[place] if full else np.float32(a == b) - field[a] * field[b]
        return value * scale if scaled else value

    central, fourth = [-0.5, 0, 0.5], [1, -4, 6, -4, 1]
    gradient = [correlate1d(u, central, axis, mode="reflect") for axis in range(rank)]
    change = np.zeros_like(u)
    for a in range(rank):
        flow = np.moveaxis(np.sum([entry(a, b) * gradient[b] for b in range(rank)], axis=0), a, 0)
        flow = np.concatenate([-flow[:1], flow, -flow[-1:]])  # nothing crosses an edge
        change += np.moveaxis(flow[2:] - flow[:-2], 0, a) / 2
        change -= correlate1d(entry(a, a) / 64 * correlate1d(u, fourth, a, mode="reflect"), fourth, a, mode="reflect")
    out[...] = keep * u + rate * change + recall * previous


@_diffusion_step.on("cpu")
def _on_cpu(backend: CpuBackend, shape: tuple[int, ...], *arguments: Any, **constants: int) -> None:
    ni, nj, nk = as_grid(shape)
    threads = thread_count()
    # Each cut costs 4 rows or planes of fluxes twice, so there are only as many as the cache and the threads need.
    blocks = -(-nj // max(_CACHED // nk, 16)) if ni > 1 else min(threads, nj)
    # Cut across rows before planes, as the Gaussians do, so that a thread finds its rows in its own cache.
    blocks = max(blocks, min(blocks + -blocks % threads, nj // 32))
    block = -(-nj // blocks)
    blocks = -(-nj // block)
    slabs = 1 if blocks >= 4 * threads else min(threads // math.gcd(threads, blocks), -(-ni // 8))
    depth = -(-ni // slabs)
    pitch = 16 * (-(-nk // 16) + 2)
    scratch = 16 + (21 + 4 * block * (len(shape) == 3)) * pitch
    items = blocks * -(-ni // depth)
    backend.launch(_HOST, items, *arguments, ni, nj, nk, depth, block, pitch, scratch=scratch, **constants)


@_diffusion_step.on("cuda")
def _on_cuda(backend: CudaBackend, shape: tuple[int, ...], *arguments: Any, **constants: int) -> None:
    ni, nj, nk = as_grid(shape)
    tiles = -(-nj // _ROWS) * -(-nk // _COLUMNS)
    depth = backend.march_length(ni, tiles, least=16, most=128)
    blocks = tiles * -(-ni // depth)
    backend.launch(
        _DEVICE,
        blocks,
        (_COLUMNS, 8),
        *arguments,
        ni,
        nj,
        nk,
        depth,
        resident=1,
        rows=_ROWS,
        columns=_COLUMNS,
        **constants,
    )
