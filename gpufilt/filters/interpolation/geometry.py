"""Who is next to whom: gaps, pairs of known traces, and the neighbours of unknown ones.

Everything here depends on the mask alone and runs on the host. Traces are numbered in C order.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Indices = NDArray[Any]

FAR = 1 << 15  # the offset of a neighbour that does not exist


def as_lines(values: NDArray[Any], axis: int) -> NDArray[Any]:
    """A value for each trace, arranged as (line, position along `axis`)."""
    return np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])


def row_numbers(known: Mask) -> Indices:
    """For each known trace, its row in `data[known]`."""
    return np.cumsum(known).reshape(known.shape) - 1


class Pairs(NamedTuple):
    """Known traces that follow each other on a line, sorted by line and then by position."""

    line: Indices
    start: Indices  # position along the line
    gap: Indices
    first: Indices  # rows in data[known]
    second: Indices


def pairs(known: Mask, axis: int, skip: int = 1) -> Pairs:
    """Each known trace with the `skip`-th known one after it along `axis`."""
    line, position = np.nonzero(as_lines(known, axis))
    rows = as_lines(row_numbers(known), axis)[line, position]
    a = np.flatnonzero(line[:-skip] == line[skip:])
    return Pairs(line[a], position[a], position[a + skip] - position[a], rows[a], rows[a + skip])


def usual_gaps(known: Mask) -> tuple[float, ...]:
    """The mean step between known traces along each axis, leaving out holes ten times the median step."""
    gaps = [pairs(known, axis).gap for axis in range(known.ndim)]
    scattered = (known.size / max(known.sum(), 1)) ** (1 / known.ndim)
    return tuple(float(g[g < 10 * np.median(g)].mean() if len(g) else scattered) for g in gaps)


def distance_to(known: Mask) -> NDArray[np.float64]:
    """The distance from each trace to the nearest known one."""
    from scipy import ndimage

    return np.asarray(ndimage.distance_transform_edt(~known))


def widest_gap(known: Mask, wanted: Mask) -> int:
    """The width of the widest hole that is to be filled: twice the farthest way to a known trace."""
    return int(np.ceil(2 * distance_to(known)[wanted].max(initial=1)))


def wide_holes(known: Mask, width: int) -> Mask:
    """The traces of holes in which a square of more than `width` unknown traces a side fits."""
    from scipy import ndimage

    size = [min(width, n) + 1 if n > 1 else 1 for n in known.shape]
    return np.asarray(ndimage.grey_opening(~known, size, mode="constant"))


def neighbours(known: Mask, targets: Mask, gap: float, count: int) -> Indices:
    """The offsets of `ranked_neighbours`."""
    return ranked_neighbours(known, targets, gap, count)[0]


def ranked_neighbours(known: Mask, targets: Mask, gap: float, count: int) -> tuple[Indices, Indices]:
    """Offsets, as (target, neighbour, axis), to known traces on every side of each target; FAR pads the lists. With
    them comes each neighbour's rank in its direction, from 0 for the nearest.

    The nearest traces alone would all lie on one side of a missing line or a hole. So each direction along an axis
    gives its first `count` traces, and so does each quadrant between. `gap` is the usual step between known traces.
    """
    points = np.argwhere(targets)
    if known.ndim == 1:
        ahead = [_ahead(known[None], 0 * points[:, 0], points[:, 0], sign, count) for sign in (-1, 1)]
        offsets = np.concatenate(ahead, axis=1)[..., None]
    else:
        limit = 2 * distance_to(known)[targets] + 2 * gap
        groups = []
        for sign in (-1, 1):
            down = _ahead(known.T, points[:, 1], points[:, 0], sign, count)
            across = _ahead(known, points[:, 0], points[:, 1], sign, count)
            groups += [np.stack([down, 0 * down], -1), np.stack([0 * across, across], -1)]
            groups += [_quadrant(known, points, (sign, other), count, limit) for other in (-1, 1)]
        for group in groups:  # a trace adds nothing where a much nearer one lies the same way
            steps = np.abs(group).max(axis=-1)
            group[steps > steps[:, :1] + 3 * gap + 3] = FAR
        offsets = np.concatenate(groups, axis=1)
    absent = (offsets == FAR).any(axis=-1)
    offsets[absent] = FAR
    order = np.argsort(absent, axis=1, kind="stable")[:, : (~absent).sum(axis=1).max()]
    return np.take_along_axis(offsets, order[..., None], axis=1).astype(np.int32), (order % count).astype(np.int8)


def neighbour_traces(targets: Mask, offsets: Indices) -> Indices:
    """The numbers of the traces at `offsets` from the targets. Absent neighbours repeat the first."""
    steps = offsets @ np.cumprod([1, *targets.shape[:0:-1]])[::-1]
    return np.flatnonzero(targets)[:, None] + np.where(offsets[..., 0] == FAR, steps[:, :1], steps)


def _ahead(known: Mask, line: Indices, position: Indices, sign: int, count: int) -> Indices:
    """Offsets to the next `count` known traces along rows of `known`, in the direction of `sign`."""
    return _next_on_line(np.flatnonzero(known), known.shape[1], line, position, sign, count)


def _next_on_line(numbers: Indices, length: int, line: Indices, position: Indices, sign: int, count: int) -> Indices:
    own = line * length + position
    place = np.searchsorted(numbers, own, "right") if sign > 0 else np.searchsorted(numbers, own) - 1
    place = place[:, None] + sign * np.arange(count)
    offsets = numbers[np.clip(place, 0, len(numbers) - 1)] - own[:, None]
    end = offsets + position[:, None]
    found = (place >= 0) & (place < len(numbers)) & (end >= 0) & (end < length) & (np.abs(offsets) < FAR)
    return np.where(found, offsets, FAR)


def _quadrant(known: Mask, points: Indices, signs: tuple[int, int], count: int, limit: NDArray[Any]) -> Indices:
    """The nearest `count` known traces within `limit`, found line by line until no nearer one can come."""
    numbers, (lines, length) = np.flatnonzero(known), known.shape
    # One sortable number holds the squared distance and, below it, the step between lines.
    none = 2 * FAR**3
    best = np.full((len(points), count), none)
    active = np.arange(len(points))
    for step in range(1, min(lines, FAR)):
        line = points[active, 0] + signs[0] * step
        keep = (line >= 0) & (line < lines) & (step <= limit[active]) & (step * step < best[active, -1] // FAR)
        active, line = active[keep], line[keep]
        if not len(active):
            break
        squares = step * step + _next_on_line(numbers, length, line, points[active, 1], signs[1], count) ** 2
        found = np.where(squares <= np.minimum(limit[active, None], FAR - 1) ** 2, squares * FAR + step, none)
        best[active] = np.sort(np.concatenate([best[active], found], axis=1), axis=1)[:, :count]
    squares, steps = np.divmod(best, FAR)
    offsets = np.stack([steps, np.rint(np.sqrt(squares - steps**2)).astype(int)], -1) * signs
    return np.where((best == none)[..., None], FAR, offsets)
