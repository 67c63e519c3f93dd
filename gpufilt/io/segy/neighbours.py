"""Which traces are neighbours where no line numbers say so: from CDP numbers and from coordinates.

Coordinates are rows of (east, north), and zeros for a trace that has none.
"""

from __future__ import annotations

import numpy as np

BREAK = 0  # a step from one line to another

_SHORTEST = 5  # traces in a line; a shorter piece is a few wrong headers
_JUMP = 20  # trace spacings: a jump that the numbers do not explain leads to another line
_SPARSEST = 10  # positions for each trace
_WIDEST = 10  # times the distance along the lines of a cube, for that between them


def line_order(cdps: np.ndarray, points: np.ndarray | None) -> np.ndarray | None:
    """The order of the traces along a line, if that is the order of their CDP numbers and not that of the file."""
    order, steps = np.argsort(cdps), np.diff(cdps)
    rises = np.diff(cdps[order])
    if (steps > 0).all() or (steps < 0).all() or not rises.all() or rises.sum() > 2 * len(cdps) * rises.min():
        return None
    return order if points is None or np.nansum(_hops(points[order])) < np.nansum(_hops(points)) else None


def line_steps(cdps: np.ndarray, points: np.ndarray | None) -> np.ndarray:
    """From each trace to the next: 1 for neighbours, more across a gap, and `BREAK` where a new line starts."""
    numbered = _steps_by_number(cdps)
    steps = np.ones(len(cdps) - 1, np.int64) if numbered is None else numbered
    if points is not None:
        steps = _steps_by_position(points, steps, numbered is not None)
    breaks = np.flatnonzero(steps == BREAK)
    lengths = np.diff(breaks, prepend=-1, append=len(steps))
    steps[breaks[np.minimum(lengths[:-1], lengths[1:]) < _SHORTEST]] = 1
    return steps if steps.sum() <= _SPARSEST * len(cdps) else np.minimum(steps, 1)


def lattice(points: np.ndarray) -> np.ndarray | None:
    """(line, place in the line) of each point, if they fill much of a rectangular grid, one at each place.

    The lines are those that the file follows, and both count from the side at which it starts.
    """
    points = points - points[0]
    if len(points) < 6 or np.hypot(*np.diff(points, axis=0).T).sum() < 2 * np.hypot(*np.ptp(points, axis=0)):
        return None  # it runs straight through, like a line
    from scipy.spatial import KDTree

    tree = KDTree(points)
    some = points[:: max(1, len(points) // 100)]
    distances, nearest = (found[:, 1] for found in tree.query(some, 2))
    typical = np.argsort(distances)[len(some) // 2]
    step = points[nearest[typical]] - some[typical]
    if not step.any():
        return None
    # Coordinates are rounded, so one step gives a poor direction. The mean of all gives a good one.
    misses, nearest = tree.query(points + step)
    step = (points[nearest] - points)[misses < 0.4 * np.hypot(*step)].mean(axis=0)
    length = np.hypot(*step)
    along, across = (points @ np.array([step, [-step[1], step[0]]]).T / length**2).T
    rising = np.sort(across)
    centres = np.array([line.mean() for line in np.split(rising, np.flatnonzero(np.diff(rising) > 0.5) + 1)])
    if len(centres) < 2 or np.diff(centres).min() > _WIDEST:
        return None
    across = (across - centres[0]) * np.rint(np.diff(centres) / np.diff(centres).min()).sum() / np.ptp(centres)
    along -= np.angle(np.exp(2j * np.pi * along).sum()) / (2 * np.pi)
    exact = np.stack([across, along], axis=1)
    places = np.rint(exact)
    if np.abs(exact - places).max() > 0.3 or np.prod(np.ptp(places, axis=0) + 1) > 4 * len(points):
        return None
    moves = np.diff(places, axis=0)
    places *= np.where(np.sign(moves).sum(axis=0) < 0, -1, 1)
    places = places[:, np.argsort(np.count_nonzero(moves, axis=0), kind="stable")]
    places = (places - places.min(axis=0)).astype(np.int64)
    filled = len(np.unique(places[:, 0] << 32 | places[:, 1]))
    return places if filled == len(points) >= places.max(axis=0).sum() + 2 and places.any(axis=0).all() else None


def _steps_by_number(cdps: np.ndarray) -> np.ndarray | None:
    changes = np.diff(cdps)
    blank = np.pad((cdps[1:] == 0) & (changes == 0), 1)  # a run of zeros is of traces that were given no number
    moving = np.flatnonzero((changes != 0) & ~blank[:-2] & ~blank[2:])
    if not moving.size:
        return None
    sizes, signs = np.abs(changes[moving]), np.sign(changes[moving])
    if np.mean(sizes == sizes.min()) < (0.1 if abs(signs.sum()) >= 0.9 * len(signs) else 0.75):
        return None
    around = np.pad(signs, 1, "edge")
    onward = (around[:-2] == signs) & (around[2:] == signs) & (sizes % sizes.min() == 0)
    counts = sizes // sizes.min()
    steps = np.ones(len(changes), np.int64)
    steps[moving] = np.where((counts == 1) | (onward & (counts <= max(len(cdps), _JUMP))), counts, BREAK)
    return steps


def _steps_by_position(points: np.ndarray, steps: np.ndarray, numbered: bool) -> np.ndarray:
    """The steps, changed where the distances between the traces clearly contradict them."""
    hops = _hops(points)
    known = hops[np.isfinite(hops)]
    if not known.size or not (least := np.percentile(known, 25, method="lower")):
        return steps
    spacing = known[(known >= 0.5 * least) & (known < 1.5 * least)].mean()
    hops, expected = hops / spacing, np.maximum(steps, 1)
    jumps = hops > _JUMP * expected * np.median(known) / spacing
    if np.mean(np.abs(known / spacing - np.rint(known / spacing)) < 0.25) > 0.8:
        ends = points[points.any(axis=1)][[0, -1]]
        straight = np.hypot(*(ends[1] - ends[0])) > 0.99 * known.sum()
        gaps = (steps != BREAK) & ~jumps & (hops > 1.5 * expected + (0 if straight and not numbered else 2))
        if not straight:  # two long hops in a row are a wrong coordinate, or a path across oblong bins
            gaps &= np.convolve(gaps, [1, 1, 1])[1:-1] == 1
        steps = np.where(hops < 1.5, 1, steps)
        moves = np.diff(points, axis=0)
        onward = np.append(True, (moves[1:] * moves[:-1]).sum(axis=1) >= 0)  # a long way back starts another line
        steps[gaps] = np.where(onward, np.rint(hops), BREAK)[gaps]
    return np.where(jumps, BREAK, steps)


def _hops(points: np.ndarray) -> np.ndarray:
    """The distance from each trace to the next; NaN if either has no position."""
    return np.hypot(*np.diff(np.where(points.any(axis=1, keepdims=True), points, np.nan), axis=0).T)
