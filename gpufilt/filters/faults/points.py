"""Thin faults as a list of samples: small enough to hold for a whole survey, so that global steps can see it all."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.dimensions import check_vertical_last
from gpufilt.engine.kinds import computed

SLAB = 1 << 22  # samples read at a time


class Points(NamedTuple):
    """Samples of a volume of `shape`, by their ascending offsets in C order."""

    shape: tuple[int, ...]
    offsets: NDArray[np.int64]

    @property
    def positions(self) -> NDArray[np.int64]:
        """Indices, as (point, axis)."""
        return np.stack(np.unravel_index(self.offsets, self.shape), axis=1)

    def neighbours(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each pair of points that touch by a face, an edge or a corner, once."""
        positions = self.positions
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        firsts, seconds = [], []
        for step in itertools.product((-1, 0, 1), repeat=len(self.shape)):
            if step > (0,) * len(step):
                moved = positions + step
                (first,) = np.nonzero(((moved >= 0) & (moved < self.shape)).all(axis=1))
                wanted = self.offsets[first] + np.dot(step, strides)
                second = np.searchsorted(self.offsets, wanted).clip(max=len(self.offsets) - 1)
                found = self.offsets[second] == wanted
                firsts.append(first[found])
                seconds.append(second[found])
        return np.concatenate(firsts), np.concatenate(seconds)

    def fill(self, values: NDArray[Any], start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Rows `start` to `stop` of the volume that holds `values` at the points and 0 elsewhere."""
        stop = self.shape[0] if stop is None else stop
        row = math.prod(self.shape[1:])
        part = slice(*np.searchsorted(self.offsets, [start * row, stop * row]))
        dense = np.zeros((stop - start) * row, values.dtype)
        dense[self.offsets[part] - start * row] = values[part]
        return dense.reshape(stop - start, *self.shape[1:])


def slabs(shape: tuple[int, ...]) -> Iterator[slice]:
    """Ranges along axis 0 that are each small enough to hold in memory."""
    rows = max(1, SLAB // max(1, math.prod(shape[1:])))
    for start in range(0, shape[0], rows):
        yield slice(start, min(start + rows, shape[0]))


def on_host(array: Any) -> NDArray[Any]:
    """A NumPy array from a NumPy, CuPy, xarray or Dask array."""
    check_vertical_last("an array", array)
    array = computed(array.data if hasattr(array, "dims") else array)
    return np.asarray(array.get() if hasattr(array, "__cuda_array_interface__") else array)


def gather(score: Any, *others: Any, above: float = 0) -> tuple[Points, list[NDArray[Any]]]:
    """The samples where `score` exceeds `above`, and the values there of `score` and of each of `others`."""
    shape = tuple(score.shape)
    offsets, values = [], []
    for rows in slabs(shape):
        slab = on_host(score[rows]).ravel()
        (found,) = np.nonzero(slab > above)
        offsets.append(found + rows.start * math.prod(shape[1:]))
        values.append([slab[found], *(on_host(other[rows]).ravel()[found] for other in others)])
    return Points(shape, np.concatenate(offsets)), [np.concatenate(parts) for parts in zip(*values, strict=True)]


def components(count: int, first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.int64]:
    """The connected component of each of `count` nodes, given the two ends of every link."""
    from scipy.sparse import coo_matrix, csgraph

    graph = coo_matrix((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
