"""Fault sticks: the few lines down each fault from which interpretation packages build its surface."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.filters.faults.labels import Labels, groups
from gpufilt.filters.faults.points import components

Sticks = dict[int, list[NDArray[np.float64]]]
NODE_STEP = 10  # samples between the nodes of a stick
APART = 12  # samples between two branches of a fault on one line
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
    check_every(every)
    sticks = {fault.label: [*chain(*sticks_by_line(fault.positions, every))] for fault in Labels.of(labels)}
    return {label: found for label, found in sticks.items() if found}


def check_every(every: int) -> None:
    """Refuse a step between lines that is none."""
    if not (every >= 1 and every % 1 == 0):
        raise ValueError(f"every is a whole number of lines, 1 or more, not {every!r}")


def sticks_by_line(fault: NDArray[np.int64], every: int) -> list[list[NDArray[np.float64]]]:
    """The sticks of one fault on each line that gets any."""
    if fault.shape[1] == 2:
        return [[_stick(branch) for branch in branches(fault)]]
    axis = strike_axis(fault)
    lines = [(line, section) for line, section in groups(fault[:, axis], fault) if np.ptp(section[:, 2]) >= SHORTEST]
    chosen = (section for k, (line, section) in enumerate(lines) if line % every == 0 or k in (0, len(lines) - 1))
    return [sticks for section in chosen if (sticks := [_stick(branch) for branch in branches(section)])]


def strike_axis(fault: NDArray[np.int64]) -> int:
    """The lateral axis of a cube along which a fault is longer on a time slice."""
    level = fault[:, 2] - fault[:, 2].min()
    count = np.maximum(np.bincount(level), 1)
    return int(np.argmax([np.var(x - (np.bincount(level, x) / count)[level]) for x in fault[:, :2].T]))


def branches(section: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """The samples of each place where a section meets a fault. Pieces below one another are one branch."""
    from scipy.spatial import cKDTree

    pairs = cKDTree(section).query_pairs(APART, output_type="ndarray")
    pieces = [piece for _, piece in groups(components(len(section), *pairs.T), section)]
    found: list[NDArray[np.int64]] = []
    for piece in sorted(pieces, key=lambda piece: piece[:, -1].min()):
        top = piece[piece[:, -1].argmin()]
        for place, branch in enumerate(found):
            *sideways, down = top - branch[branch[:, -1].argmax()]
            if down > 0 and np.abs(sideways).sum() <= APART + 2 * down:
                found[place] = np.concatenate([branch, piece])
                break
        else:
            found.append(piece)
    return [branch for branch in found if np.ptp(branch[:, -1]) >= SHORTEST]


def path_of(branch: NDArray[np.int64]) -> NDArray[np.float64]:
    """The mean position of a branch at each time at which it has samples, as (time, axis)."""
    level = np.unique(branch[:, -1], return_inverse=True)[1]
    return np.stack([np.bincount(level, x) / np.bincount(level) for x in branch.T], axis=1)


def _stick(branch: NDArray[np.int64]) -> NDArray[np.float64]:
    path = path_of(branch)
    times = path[:, -1]
    wanted = np.linspace(times[0], times[-1], max(2, round((times[-1] - times[0]) / NODE_STEP) + 1))
    return path[np.unique(np.searchsorted(times, wanted).clip(max=len(times) - 1))]
