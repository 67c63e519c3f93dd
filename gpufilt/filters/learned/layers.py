"""The layers of a U-Net. Features have the shape (ni, nj, channels, nk), and are zero beyond their edges.

They may have the axis of a stack before those.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel

_GROUP, _ROWS = 4, 3  # as in network.cuh


class Convolution(NamedTuple):
    """A layer of 1 × 1 or 3 × 3 taps, along one lateral axis and time, laid out as its kernel reads it."""

    weights: NDArray[np.float32]  # (groups, taps, taps, inputs, 4)
    bias: NDArray[np.float32]  # (groups, 4)
    outputs: int

    @classmethod
    def of(cls, weights: NDArray[Any], bias: NDArray[Any]) -> Convolution:
        """From weights of the shape (outputs, inputs, taps, taps), and a bias for each output."""
        spare = -len(bias) % _GROUP
        grouped = np.pad(weights, [(0, spare), (0, 0), (0, 0), (0, 0)]).reshape(-1, _GROUP, *weights.shape[1:])
        return cls(
            np.ascontiguousarray(grouped.transpose(0, 3, 4, 2, 1), np.float32),
            np.pad(bias, (0, spare)).astype(np.float32).reshape(-1, _GROUP),
            len(bias),
        )

    def __call__(self, backend: Backend, features: Array, axis: int = 1, *, rectify: bool = True) -> Array:
        """The layer's output, with its lateral taps along `axis`. `rectify` sets what is negative to zero."""
        *planes, nj, inputs, nk = features.shape
        if inputs != self.weights.shape[3]:
            raise TypeError(f"the layer takes {self.weights.shape[3]} channels, not {inputs}")
        out = backend.empty((*planes, nj, self.outputs, nk))
        tables = backend.constant(self.weights.ravel()), backend.constant(self.bias.ravel())
        sizes = nj, inputs, self.outputs, self.weights.shape[1], axis, 0 if rectify else np.finfo(np.float32).min
        backend.run(_convolve_features, (*planes, -(-nj // _ROWS), nk), features, *tables, out, *sizes)
        return out


def pooled(backend: Backend, features: Array, planes: int) -> Array:
    """The means of cells of `planes` × 2 × 2 sites. A cell that crosses an edge has fewer."""
    *stack, ni, nj, channels, nk = features.shape
    grid = *stack, -(-ni // planes), -(-nj // 2), -(-nk // 2)
    out = backend.empty((*grid[:-1], channels, grid[-1]))
    backend.run(_pool_features, grid, features, out, channels, ni, nj, nk, planes)
    return out


def add_coarse(backend: Backend, coarse: Array, fine: Array, planes: int) -> None:
    """Add to each site of `fine` the value of its cell in `coarse`."""
    *traces, channels, nk = fine.shape
    backend.run(_add_coarse_features, (*traces, nk), coarse, fine, channels, planes)


@kernel("network.cuh", stacks=True)
def _convolve_features(
    features: Array,
    weights: Array,
    bias: Array,
    out: Array,
    nj: int,
    inputs: int,
    outputs: int,
    taps: int,
    axis: int,
    least: float,
) -> None:
    edge, none = (taps // 2,) * 2, (0, 0)
    padded = np.pad(features.swapaxes(0, axis), [edge, none, none, edge])
    grouped = weights.reshape(-1, taps, taps, inputs, _GROUP)
    matrices = grouped.transpose(1, 2, 0, 4, 3).reshape(taps, taps, -1, inputs)[:, :, :outputs]
    total = bias.reshape(-1, 1)[:outputs]
    for side, time in itertools.product(range(taps), repeat=2):
        total = total + matrices[side, time] @ padded[side : side + out.shape[axis], ..., time : time + out.shape[3]]
    out[...] = np.maximum(total, least).swapaxes(0, axis)


@kernel("network.cuh", stacks=True)
def _pool_features(fine: Array, out: Array, channels: int, ni: int, nj: int, nk: int, planes: int) -> None:
    padded = np.pad(fine, [(0, -ni % planes), (0, nj % 2), (0, 0), (0, nk % 2)], mode="edge")
    out[...] = padded.reshape(out.shape[0], planes, out.shape[1], 2, channels, -1, 2).mean(axis=(1, 3, 6))


@kernel("network.cuh", stacks=True)
def _add_coarse_features(coarse: Array, fine: Array, channels: int, planes: int) -> None:
    ni, nj, _, nk = fine.shape
    fine += coarse.repeat(planes, 0).repeat(2, 1).repeat(2, 3)[:ni, :nj, :, :nk]
