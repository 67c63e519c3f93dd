"""Patches: small, nearly flat pieces of fault, each described by its place and its spread. Linking needs no more."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.filters.faults.points import Points, components

CELL = 8  # samples along each side of the cells that bound the patches
ALIKE = math.cos(math.radians(12))  # between the normals of touching samples of one patch


class Patches(NamedTuple):
    """Groups of fault samples, along axis 0."""

    size: NDArray[Any]  # in samples
    centre: NDArray[Any]  # (patch, axis), in indices
    spread: NDArray[Any]  # (patch, axis, axis): the covariance of the samples' positions
    facing: NDArray[Any]  # (patch, 3): the normal that the angles give. Its frame is unknown, so it is only compared

    def take(self, chosen: Any) -> Patches:
        """Some of the patches."""
        return Patches(*(part[chosen] for part in self))

    def pooled(self, group: NDArray[Any]) -> Patches:
        """One patch for each group. The groups are numbered from 0, with none left out."""
        size = np.bincount(group, self.size)

        def mean(values: NDArray[Any]) -> NDArray[Any]:
            return np.bincount(group, values * self.size) / size

        centre = np.stack([mean(x) for x in self.centre.T], axis=1)
        away, rank = self.centre - centre[group], centre.shape[1]
        spread = np.empty((len(size), rank, rank), np.float32)
        for a, b in zip(*np.triu_indices(rank), strict=True):
            spread[:, a, b] = spread[:, b, a] = mean(self.spread[:, a, b] + away[:, a] * away[:, b])
        leader = np.unique(group, return_index=True)[1]
        sign = np.sign(dot(self.facing, self.facing[leader[group]]))
        facing = unit(np.stack([mean(x * sign) for x in self.facing.T], axis=1))
        return Patches(size.astype(np.float32), centre.astype(np.float32), spread, facing.astype(np.float32))


def patches_of(
    points: Points, origin: Sequence[int], normals: NDArray[Any], axes: Sequence[int]
) -> tuple[Any, Patches]:
    """The patch of each point of a box, and the patches, in the `axes` of the volume in which it lies at `origin`.

    A patch is a set of samples in one cell that touch and face the same way. So patches do not depend on how a volume
    is cut into boxes, as long as the cuts are between cells.
    """
    positions = points.positions + origin
    cell = np.ravel_multi_index(tuple(positions.T // CELL), tuple(positions.max(axis=0) // CELL + 1))
    first, second = points.neighbours()
    inside = cell[first] == cell[second]
    first, second = first[inside], second[inside]
    alike = np.abs(dot(normals[first], normals[second])) >= ALIKE
    patch = components(len(cell), first[alike], second[alike])
    nothing = np.broadcast_to(np.float32(0), (len(cell), len(axes), len(axes)))
    return patch, Patches(np.ones(len(cell)), positions[:, axes], nothing, normals).pooled(patch)


def dot(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    """The scalar products of vectors along the last axis."""
    return np.einsum("...a,...a->...", a, b)


def unit(vectors: NDArray[Any]) -> NDArray[Any]:
    """Vectors along the last axis, scaled to length 1; zeros stay."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)
