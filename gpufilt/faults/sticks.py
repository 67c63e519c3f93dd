"""Fault sticks: the few lines down each fault from which interpretation packages build its surface."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.faults.points import Points, components, gather

Sticks = dict[int, list[NDArray[np.float64]]]
NODE_STEP = 10  # samples between the nodes of a stick
GAP = 12  # samples that a stick may bridge
SHORTEST = 4  # samples


def fault_sticks(labels: Any, *, every: int = 5) -> Sticks:
    """Cut labelled faults into sticks.

    Each fault is cut by inlines or by crosslines, whichever cross it more squarely.

    Parameters
    ----------
    labels : array of whole numbers
        From `label_faults`.
    every : int
        Lines from one stick to the next. A fault's first and last line always get one.

    Returns
    -------
    sticks : dict
        For each label a list of sticks in order along the fault. A stick is an array (node, axis) of fractional
        indices, from the top down. `write_sticks` saves them with line numbers, coordinates and times.
    """
    labels = labels if hasattr(labels, "shape") else np.asarray(labels)
    if len(labels.shape) not in (2, 3) or 0 in labels.shape:
        raise ValueError(f"labels must be one 2-D or 3-D array, from label_faults; its shape is {labels.shape}")
    points, (values,) = gather(labels)
    if (values % 1).any():
        raise ValueError("labels must be whole numbers: pass the result of label_faults, not a probability")
    return sticks_of(points, values.astype(np.int64), every)


def sticks_of(points: Points, labels: NDArray[Any], every: int) -> Sticks:
    """`fault_sticks` for labelled points."""
    if not (every >= 1 and every % 1 == 0):
        raise ValueError(f"every is a whole number of lines, 1 or more, not {every!r}")
    sticks = {int(label): list(_cut(fault, int(every))) for label, fault in _groups(labels, points.positions)}
    return {label: found for label, found in sticks.items() if found}


def _groups(keys: NDArray[Any], rows: NDArray[Any]) -> Iterator[tuple[Any, NDArray[Any]]]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct, np.split(rows[order], starts[1:]), strict=False)


def _cut(fault: NDArray[np.int64], every: int) -> Iterator[NDArray[np.float64]]:
    if fault.shape[1] == 2:
        yield from _on_section(fault)
        return
    # The strike is the long axis of the fault on a time slice.
    level = fault[:, 2] - fault[:, 2].min()
    count = np.maximum(np.bincount(level), 1)
    axis = int(np.argmax([np.var(x - (np.bincount(level, x) / count)[level]) for x in fault[:, :2].T]))
    lines = [(line, section) for line, section in _groups(fault[:, axis], fault) if np.ptp(section[:, 2]) >= SHORTEST]
    for place, (line, section) in enumerate(lines):
        if line % every == 0 or place in (0, len(lines) - 1):
            for stick in _on_section(section):
                stick[:, axis] = line
                yield stick


def _on_section(section: NDArray[np.int64]) -> Iterator[NDArray[np.float64]]:
    """A stick for each separate branch of a fault on one section."""
    from scipy.spatial import cKDTree

    pairs = cKDTree(section).query_pairs(GAP, output_type="ndarray")
    for _, branch in _groups(components(len(section), *pairs.T), section):
        times, level = np.unique(branch[:, -1], return_inverse=True)
        height = times[-1] - times[0]
        if height >= SHORTEST:
            path = np.stack([np.bincount(level, x) / np.bincount(level) for x in branch.T], axis=1)
            wanted = np.linspace(times[0], times[-1], max(2, round(height / NODE_STEP) + 1))
            yield path[np.unique(np.searchsorted(times, wanted).clip(max=len(times) - 1))]
