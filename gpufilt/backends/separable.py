"""Separable correlation with mirrored edges: the stage behind every Gaussian, triangle and derivative."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpufilt.backends.base import Array, Backend, as_grid
from gpufilt.backends.kernel import kernel
from gpufilt.backends.sources import Routine
from gpufilt.backends.threads import thread_count

if TYPE_CHECKING:
    from gpufilt.backends.cpu import CpuBackend
    from gpufilt.backends.cuda import CudaBackend

Weights = Sequence[NDArray[np.float64]]

_HOST = Routine("host/separable.h", "separable")
_DEVICE = Routine("separable.cu", "correlate")
_OUTPUTS = 4  # as in host/separable.h
_MOST_THREADS = 256  # as in separable.cu
_QUEUES = {8: 3, 16: 3, 24: 2, 32: 2, 48: 1, 64: 1, 96: 1}  # a thread's sums: the blocks whose registers fit together
_WIDE = 48  # from this radius on, the GPU convolves by FFT
_ONE = np.ones(1)
_SPAN, _CACHED = 512, 3 * 2**17  # samples in a row of a CPU tile, and in its ring


def separable(
    backend: Backend, u: Array, weights: Sequence[ArrayLike | None], *, times: Array = None, out: Array = None
) -> Array:
    """Correlate `u`, or `u * times`, with one odd-length row of weights for each axis; None leaves an axis alone.

    out[x] = sum of weights[t] u[x + t - radius], with `u` reflected about the half sample, as in
    `scipy.ndimage.correlate1d`. The input must be finite, and `out` must not overlap it. If `u` has more axes than
    there are rows, the leading ones are a stack of arrays that are filtered each on its own.
    """
    out = backend.empty(u.shape) if out is None else out
    shape = u.shape[-len(weights) :]
    if u.ndim > len(weights):
        shape, weights = (u.size // math.prod(shape), *as_grid(shape)), [*[None] * (3 - len(weights)), *weights]
    rows = tuple(
        _folded(_ONE if w is None else np.asarray(w, float), n) for w, n in zip(weights, shape[-3:], strict=True)
    )
    backend.run(_separable, shape, *(a if a is None else a.reshape(shape) for a in (u, times, out)), rows)
    return out


def band_of_separable(
    backend: CpuBackend, u: Array, weights: Sequence[ArrayLike], times: Array, first: int, out: Array
) -> Array:
    """`separable` of a volume on the CPU, for as many of its crosslines from `first` on as `out` has."""
    rows = tuple(_folded(np.asarray(w, float), n) for w, n in zip(weights, u.shape, strict=True))
    _on_cpu(backend, u.shape, u, times, out, rows, first)
    return out


def _folded(weights: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    """The same filter with a radius of at most `length`: a mirrored row repeats every 2 * length samples."""
    radius = len(weights) // 2
    if length == 1 and radius:
        return np.array([weights.sum()])
    if radius <= length:
        return weights
    places = (np.arange(-radius, radius + 1) + length) % (2 * length)
    return np.bincount(places, weights, 2 * length + 1).astype(float)


@kernel(stacks=True)
def _separable(u: Array, times: Array, out: Array, weights: Weights) -> None:
    from scipy import ndimage

    u = u if times is None else u * times
    for axis, row in enumerate(weights):
        u = ndimage.correlate1d(u, row, axis, mode="reflect")
    out[...] = u


def _three_rows(weights: Weights) -> tuple[Any, Any, Any]:
    """The weights of (i, j, k). Where i needs no pass, its one weight has moved into j."""
    wi, wj, wk = (_ONE,) * (3 - len(weights)) + tuple(weights)
    return (_ONE, wj * wi, wk) if len(wi) == 1 else (wi, wj, wk)


@_separable.on("cpu")
def _on_cpu(
    backend: CpuBackend, shape: tuple[int, ...], u: Array, times: Array, out: Array, weights: Weights, first: int = 0
) -> None:
    (ni, whole, nk), nj = as_grid(shape), as_grid(out.shape)[1]
    rows = _three_rows(weights)
    radii = tuple(len(row) // 2 for row in rows)
    items, scratch, layout = _tiling(ni, nj, nk, *radii, times is not None, thread_count())
    arguments = (u, times, out, ni, whole, nk, first, nj, *map(backend.constant, rows), *radii, *layout)
    backend.launch(_HOST, items, *arguments, scratch=scratch)


@functools.lru_cache(256)
def _tiling(
    ni: int, nj: int, nk: int, ri: int, rj: int, rk: int, product: bool, threads: int
) -> tuple[int, int, tuple[int, ...]]:
    """The items of a launch on the CPU, the scratch memory of each thread, and the routine's last arguments."""
    margin, slots = 16 * -(-rk // 16), min(2 * ri + _OUTPUTS, ni)
    span = 16 * -(-nk // (16 * -(-nk // max(_SPAN, 8 * margin)))) if ri else min(nk, max(4096, 8 * margin))
    pitch, padded = 16 * -(-span // 16), 16 * ((-(-span // 64) * 4 + margin // 8) | 1)  # odd: rows share no cache set
    spans = -(-nk // span)
    # The ring and a plane's rows must fit the cache, but the rows beside a block are read twice, so it is not too thin.
    blocks = -(-nj // max(_CACHED // (span * (slots + 4 if ri else 4)), rj, 2 * _OUTPUTS))
    slabs = 1 if ri else min(threads, ni)
    if threads > 1 and blocks * spans * slabs < 4 * threads:  # a few items for each thread, and as many for all
        blocks = max(blocks, min(-(-2 * threads // (spans * slabs)), nj // max(rj * (1 + product), 2 * _OUTPUTS)))
        blocks += -blocks % (threads // math.gcd(threads, spans * slabs))
    block = _OUTPUTS * -(-nj // (_OUTPUTS * blocks))
    blocks = -(-nj // block)
    depth = -(-ni // max(slabs, min(threads // (blocks * spans), ni // (2 * ri + 1))))
    table = 16 * -(-(2 * ri + _OUTPUTS + block + 2 * rj) // 8)
    scratch = table + (_OUTPUTS + (block + 2 * rj) * product) * padded + (ri > 0) * slots * (block * pitch + 16)
    return spans * blocks * -(-ni // depth), scratch, (depth, block, span, table, margin, padded, pitch)


@_separable.on("cuda")
def _on_cuda(
    backend: CudaBackend, shape: tuple[int, ...], u: Array, times: Array, out: Array, weights: Weights
) -> None:
    (ni, nj, nk), grids = as_grid(shape[-3:]), math.prod(shape[:-3])
    rows = list(_three_rows(weights))
    if grids > 1 and max(map(len, rows)) // 2 >= _WIDE:
        for n in range(grids):
            _on_cuda(backend, shape[1:], u[n], None if times is None else times[n], out[n], weights)
        return
    for axis in range(3):
        if len(rows[axis]) // 2 >= _WIDE:
            u = _by_fft(backend, (u if times is None else u * times).reshape(ni, nj, nk), rows[axis], axis)
            times, rows[axis] = None, np.ones(1)
    wi, wj, wk = rows
    if len(wi) > 1:
        staged = backend.empty(shape)
        _correlate(backend, u, times, staged, (grids, ni, nj * nk), wi)
        u, times = staged, None
    if len(wk) > 1:
        _correlate(backend, u, times, out, (grids * ni, nj, nk), wj, wk)
    else:
        _correlate(backend, u, times, out, (grids * ni, nj, nk), wj * wk)


def _correlate(
    backend: CudaBackend, u: Array, times: Array, out: Array, shape: Sequence[int], across: Any, along: Any = None
) -> None:
    """One launch on an array seen as (slabs, rows, length): across its rows, and along them if `along` is given."""
    slabs, rows, length = shape
    radius, reach = len(across) // 2, 0 if along is None else len(along) // 2
    # Tiles of equal width, each starting on a sector of 8 samples if its row does.
    tiles = -(-length // ((_MOST_THREADS - 2 * reach) // 8 * 8))
    columns = 8 * -(-length // (8 * tiles))
    tiles = -(-length // columns)
    depth = backend.march_length(rows, slabs * tiles, least=max(16, 2 * radius), most=max(128, 16 * radius))
    queue = min(size for size in _QUEUES if size >= 2 * radius)
    backend.launch(
        _DEVICE,
        slabs * tiles * -(-rows // depth),
        (32 * -(-(columns + 2 * reach) // 32),),
        *(u, times, out, rows, length, backend.constant(across), radius),
        *(None if along is None else backend.constant(along), reach, columns, depth),
        resident=_QUEUES[queue],
        queue=queue,
        product=times is not None,
        along_time=along is not None,
    )


def _by_fft(backend: Backend, u: Array, weights: NDArray[np.float64], axis: int) -> Array:
    """Correlate a volume along one axis through the FFT of its mirrored extension, in slabs to bound the memory."""
    xp, fft = backend.xp, backend.fft
    n, radius = u.shape[axis], len(weights) // 2
    length = fft.next_fast_len(n + 2 * radius, True)
    places = (np.arange(length) - radius) % (2 * n)
    mirrored = backend.constant(np.minimum(places, 2 * n - 1 - places), np.int32)
    response = backend.constant(np.conj(np.fft.rfft(weights, length)), np.complex64)
    out = backend.empty(u.shape)
    source, target = xp.moveaxis(u, axis, -1), xp.moveaxis(out, axis, -1)
    step = max(math.ceil(len(source) / 8), 2**22 // (source.shape[1] * length))
    for start in range(0, len(source), step):
        spectrum = fft.rfft(xp.take(source[start : start + step], mirrored, axis=-1), axis=-1)
        spectrum *= response
        target[start : start + step] = fft.irfft(spectrum, length, axis=-1)[..., :n]
    return out
