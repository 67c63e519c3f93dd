"""The geometry of stacked traces that have no line numbers: a cube known by its coordinates, a line, or several."""

from __future__ import annotations

import numpy as np

from gpufilt.io.axes import Axis, counting_axes
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.coordinates import Locator
from gpufilt.io.segy.grid import LARGEST_STEP, Geometry
from gpufilt.io.segy.neighbours import BREAK, lattice, line_order, line_steps
from gpufilt.io.sources import TraceIndex

_IN_FILE_ORDER = "--geometry line (geometry=) reads the traces as one line in file order"
_SPARSEST = 50  # positions for each trace, once all lines are padded to the longest


def read_points(columns: h.Columns, locators: list[Locator]) -> np.ndarray | None:
    """(east, north) of every trace, if any fields hold what can be trusted for that."""
    if not locators or locators[0].doubtful:
        return None
    return locators[0].read(columns.file, columns.records, np.arange(columns.count))


def cube_on_the_map(points: np.ndarray | None) -> Geometry | None:
    if points is None:
        return None
    given = points.any(axis=1)
    given |= np.count_nonzero(~given) == 1 and np.abs(points).max() < 1e5  # the corner of a model
    if 2 * np.count_nonzero(given) < len(points) or (places := lattice(points[given])) is None:
        return None
    table = np.full(places.max(axis=0) + 1, -1, np.int32)
    table[tuple(places.T)] = np.flatnonzero(given)
    note = f"the headers have no line numbers, but their coordinates are those of a cube; {_IN_FILE_ORDER}"
    axes = counting_axes((*table.shape, 1))[:-1]
    return Geometry(axes, (None, None), TraceIndex.of(table), strays=np.flatnonzero(~given), notes=(note,))


def lines(columns: h.Columns, points: np.ndarray | None, in_file_order: bool = False) -> Geometry:
    """One line with its gaps or, where the traces fall apart into several, each of those as a section of its own."""
    varying = [key for key in (h.INLINE, h.CROSSLINE) if columns.varies(key)]
    key = varying[0] if len(varying) == 1 and not columns.varies(h.CDP) else h.CDP
    cdps, notes = columns[key].astype(np.int64), []
    if key == h.INLINE:  # with nothing else, it can only say which line a trace is of
        cdps = np.arange(len(cdps)) - np.maximum.accumulate(np.arange(len(cdps)) * (np.diff(cdps, prepend=0) != 0))
    order = None if in_file_order else line_order(cdps, points)
    if order is None:
        order = np.arange(columns.count)
    else:
        notes.append(f"the traces are out of order, and are sorted by CDP number; {_IN_FILE_ORDER}")
    cdps = cdps[order]
    steps = line_steps(cdps, None if points is None else points[order])
    places = np.append(0, np.cumsum(steps))
    firsts = np.append(0, np.flatnonzero(steps == BREAK) + 1)
    line = np.append(0, np.cumsum(steps == BREAK))
    places -= places[firsts][line]
    if in_file_order or len(firsts) * (places.max() + 1) > _SPARSEST * columns.count:
        if (joins := np.flatnonzero(steps != 1) + 1).size:
            notes.append(f"the line is not continuous after trace {_listed(joins)}, and is filtered as if it were")
        places, line, firsts = np.arange(columns.count), 0 * line, firsts[:1]
    table = np.full((len(firsts), places.max() + 1), -1, np.int32)
    table[line, places] = order
    along = Axis("trace", table.shape[1], 1, known=False)
    if len(firsts) > 1:
        as_one = _numbered(columns[h.CDP].astype(np.int64), np.arange(columns.count))  # as --crosslines will count
        starts = f"CDPs {_listed(as_one.values[order[firsts]])}" if as_one else f"traces {_listed(order[firsts] + 1)}"
        notes.append(
            f"the file holds {len(firsts)} lines, which start at {starts}. Each is "
            f"filtered by itself, as gathers are. {_IN_FILE_ORDER}, and --crosslines then picks some"
        )
        axes = (Axis("line", len(firsts), 1, known=False), along)
        return Geometry(axes, (None, None), TraceIndex.of(table), True, notes=tuple(notes))
    if key == h.CDP and (axis := _numbered(cdps, places)):
        return Geometry((axis,), (h.CDP,), TraceIndex.of(table[0]), notes=tuple(notes))
    if along.size > columns.count:
        notes.append(f"the line has gaps of {along.size - columns.count} traces in all, left open; {_IN_FILE_ORDER}")
    return Geometry((along,), (None,), TraceIndex.of(table[0]), notes=tuple(notes))


def lines_apart(columns: h.Columns, points: np.ndarray | None, numbered: Geometry) -> Geometry | None:
    """The lines of what is numbered as one cube or line, if on the map they are far from each other."""
    if points is None:
        return None
    found = lines(columns, points)
    if not found.gathers or found.index.shape[0] > max(numbered.index.shape):
        return None
    table = found.index[tuple(slice(0, size) for size in found.index.shape)]
    centres = [np.median(points[numbers[numbers >= 0]], axis=0) for numbers in table]
    between, along = (np.median(np.hypot(*np.diff(rows, axis=0).T)) for rows in (centres, points))
    return found if between > 10 * along else None


def _numbered(cdps: np.ndarray, places: np.ndarray) -> Axis | None:
    """The axis of CDP numbers, if they step evenly with the traces' places."""
    step = int(cdps[-1] - cdps[0]) // max(1, int(places[-1]))
    even = 0 < abs(step) <= LARGEST_STEP and (cdps == cdps[0] + step * places).all()
    return Axis("cdp", int(places[-1]) + 1, int(cdps[0]), step) if even else None


def _listed(numbers: np.ndarray) -> str:
    return ", ".join(map(str, numbers[:8])) + (" and others" if len(numbers) > 8 else "")
