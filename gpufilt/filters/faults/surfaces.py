"""Faults as meshes of triangles, stretched from stick to stick."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.filters.faults.labels import Labels
from gpufilt.filters.faults.sticks import APART, NODE_STEP, check_every, sticks_by_line


class Surface(NamedTuple):
    """A triangulated fault."""

    vertices: NDArray[np.float64]  # (vertex, axis), in fractional indices
    triangles: NDArray[np.int64]  # (triangle, 3): rows of `vertices`, all in the same turning sense


def fault_surfaces(labels: Any, *, every: int = 5) -> dict[int, Surface]:
    """Triangulate the labelled faults of a cube.

    The vertices are the nodes of `fault_sticks`, so a surface also spans the gaps in its fault.

    Parameters
    ----------
    labels : array of whole numbers
        From `label_faults`.
    every : int
        Lines from one row of vertices to the next.

    Returns
    -------
    surfaces : dict
        For each label, `vertices` as (vertex, axis) in fractional indices, and `triangles` as three rows of those.
        A fault that lies on a single line has none. `write_surfaces` saves them in map coordinates.
    """
    check_every(every)
    labels = Labels.of(labels)
    check_cube(labels.shape)
    surfaces = {fault.label: _stitched(sticks_by_line(fault.positions, every)) for fault in labels}
    return {label: surface for label, surface in surfaces.items() if surface}


def check_cube(shape: tuple[int, ...]) -> None:
    """Refuse a section."""
    if len(shape) != 3:
        raise ValueError("surfaces need a cube: on a section a fault is a line, which its sticks describe")


def _stitched(lines: list[list[NDArray[np.float64]]]) -> Surface | None:
    sticks = [*itertools.chain(*lines)]
    starts = np.cumsum([0, *map(len, sticks)])
    numbers = np.cumsum([0, *map(len, lines)])
    triangles: list[tuple[int, int, int]] = []
    for line, (here, there) in enumerate(itertools.pairwise(lines)):
        apart = np.array([[np.linalg.norm(a[:, None] - b, axis=2).min() for b in there] for a in here])
        for a, b in np.argwhere((apart == apart.min(axis=0)) | (apart == apart.min(axis=1, keepdims=True))):
            if apart[a, b] <= apart.min() + APART:  # a branch that ends here is not tied to another
                triangles += _strip(here[a], there[b], starts[numbers[line] + a], starts[numbers[line + 1] + b])
    if not triangles:
        return None
    used, rows = np.unique(triangles, return_inverse=True)
    return Surface(np.concatenate(sticks)[used], rows.reshape(-1, 3))


def _strip(left: NDArray[Any], right: NDArray[Any], first: int, second: int) -> Iterator[tuple[int, int, int]]:
    """The triangles between two sticks, whose nodes are numbered from `first` and `second`.

    The part of a stick that reaches far beyond the other is left out: a fan to it would cover what is no fault.
    """
    top, base = max(left[0, 2], right[0, 2]) - 2 * NODE_STEP, min(left[-1, 2], right[-1, 2]) + 2 * NODE_STEP
    (a, a_end), (b, b_end) = (np.searchsorted(stick[:, 2], [top, base]) - [0, 1] for stick in (left, right))
    if a > a_end or b > b_end:
        return
    while a < a_end or b < b_end:
        if b == b_end or (a < a_end and left[a + 1, 2] <= right[b + 1, 2]):
            yield first + a, first + a + 1, second + b
            a += 1
        else:
            yield first + a, second + b + 1, second + b
            b += 1
