"""Reductions for the arrays of any backend.

CuPy ships CUB's `min`, `max` and `sum` ready compiled, for numbers that keep their type. For any other reduction along
contiguous axes, such as `mask.any()`, `mask.sum()` or `sum(dtype=float64)`, it compiles CUB on first use, which takes
seconds each time. The functions here give the same answers without that. Their results stay on the device.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from gpufilt.backends.base import Array, Backend, is_device_array
from gpufilt.backends.kernel import kernel

_WIDTH, _DEPTH = 32, 64  # each float32 partial sum has 64 terms; the rest is added in float64


def any_of(mask: Array, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> Array:
    """`mask.any(axis)` of a boolean array."""
    if is_device_array(mask) and mask.size:
        return mask.view(np.uint8).max(axis=axis, keepdims=keepdims).view(np.bool_)
    return mask.any(axis=axis, keepdims=keepdims)


def all_of(mask: Array, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> Array:
    """`mask.all(axis)` of a boolean array."""
    if is_device_array(mask) and mask.size:
        return mask.view(np.uint8).min(axis=axis, keepdims=keepdims).view(np.bool_)
    return mask.all(axis=axis, keepdims=keepdims)


def count_of(mask: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """`mask.sum(axis)` of a boolean array."""
    if not is_device_array(mask):
        return np.int64(np.count_nonzero(mask)) if axis is None else mask.sum(axis=axis)
    return _wide_sum(mask, axis, np.int64)


def sum_of(array: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """`array.sum(axis, dtype=float64)`."""
    return _wide_sum(array, axis, np.float64) if is_device_array(array) else array.sum(axis=axis, dtype=np.float64)


def first_of(backend: Backend, mask: Array) -> Array:
    """The index of the first true value along the last axis, or the length of that axis where there is none."""
    length = mask.shape[-1]
    if is_device_array(mask):
        return backend.xp.where(mask, backend.constant(np.arange(length), np.int32), np.int32(length)).min(axis=-1)
    return np.where(mask.any(axis=-1), mask.argmax(axis=-1), length)


def _wide_sum(array: Array, axis: int | tuple[int, ...] | None, dtype: DTypeLike) -> Array:
    """A sum in a wider type on the device. With an `axis`, it takes a copy of the array in that type."""
    if axis is None and (array := array.squeeze()).ndim > 1:
        # CuPy sums across the slowest axis with a plain kernel, which leaves few numbers to widen.
        return array.sum(axis=-1 if array.flags.f_contiguous else 0, dtype=dtype).sum()
    return array.astype(dtype, copy=False).sum(axis=axis)


def dot(backend: Backend, a: Array, b: Array) -> float:
    """The sum of a·b, the same on any number of threads. On a GPU it waits for the device."""
    sums = backend.empty((-(-a.size // (_WIDTH * _DEPTH)), _WIDTH))
    backend.run(_partial_dots, sums.shape, a, b, sums, a.size, _DEPTH)
    return float(sum_of(sums.ravel()))


@kernel("reduce.cuh")
def _partial_dots(a: Array, b: Array, sums: Array, count: int, depth: int) -> None:
    products = np.zeros(sums.size * depth, np.float32)
    products[:count] = a.ravel() * b.ravel()
    sums[...] = products.reshape(len(sums), depth, -1).sum(axis=1)
