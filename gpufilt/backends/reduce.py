"""Sums over whole arrays that come out the same on any number of threads."""

from __future__ import annotations

import numpy as np

from gpufilt.backends.base import Array, Backend
from gpufilt.backends.kernel import kernel

_WIDTH, _DEPTH = 32, 64  # each float32 partial sum has 64 terms; the rest is added in float64


def dot(backend: Backend, a: Array, b: Array) -> float:
    """The sum of a·b. On a GPU it waits for the device."""
    sums = backend.empty((-(-a.size // (_WIDTH * _DEPTH)), _WIDTH))
    backend.run(_partial_dots, sums.shape, a, b, sums, a.size, _DEPTH)
    return float(sums.sum(dtype=np.float64))


@kernel("reduce.cuh")
def _partial_dots(a: Array, b: Array, sums: Array, count: int, depth: int) -> None:
    products = np.zeros(sums.size * depth, np.float32)
    products[:count] = a.ravel() * b.ravel()
    sums[...] = products.reshape(len(sums), depth, -1).sum(axis=1)
