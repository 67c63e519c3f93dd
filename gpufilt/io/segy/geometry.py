"""Finding from the trace headers whether a file is a cube, a line or gathers.

The order of evidence: line numbers at the standard bytes; line numbers at the other usual bytes,
unless the traces look like shots; signs of gathers; a single inline or crossline; coordinates on a
grid; and last, one 2-D line or several. Where two readings are plausible, the error lists them.
"""

from __future__ import annotations

import itertools
from typing import NoReturn

import numpy as np

from gpufilt.io.axes import Axis
from gpufilt.io.options import ReadOptions
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.coordinates import Locator
from gpufilt.io.segy.grid import LARGEST_STEP, SPARSEST, Geometry, Grid, Pair, axis_through, distinct
from gpufilt.io.segy.headers import Columns, Field
from gpufilt.io.segy.unnumbered import cube_on_the_map, lines, read_points
from gpufilt.io.sources import TraceIndex

STANDARD: Pair = (h.INLINE, h.CROSSLINE)
_USUAL: tuple[Pair, ...] = ((h.RECORD, h.CDP), (h.FILE_SEQUENCE, h.CDP), (Field(221), h.CDP))
FIELDS = (*STANDARD, *itertools.chain(*_USUAL), h.SOURCE_POINT, h.OFFSET, h.TRACE_KIND, h.DELAY)

_STACKED, _SHOT_SORTS = 4, (1, 5, 6)  # sorting codes of the binary header
_LARGEST_OFFSET = 10**7  # 100 km in centimetres; beyond that the field holds junk
_SPARSEST_NAMED = 1000  # grid positions for each trace
_AS_LINE = "--geometry line (a 2-D line, in file order)"
_AS_GATHERS = "--geometry gathers (pre-stack)"


def named_fields(options: ReadOptions, header: int) -> tuple[Field, ...]:
    given = (options.inline_byte, options.crossline_byte, options.gather_byte)
    return tuple(Field.parse(byte, header) for byte in given if byte is not None)


def find_geometry(columns: Columns, options: ReadOptions, sorting: int, locators: list[Locator]) -> Geometry:
    """The geometry of a file; `sorting` is the code in its binary header, or 0."""
    named = named_fields(options, columns.records.header)
    if options.geometry == "line":
        return lines(columns, read_points(columns, locators), in_file_order=True)
    if len(named) == 1 or options.geometry == "gathers":
        return _gathers(columns, named or _gather_key(columns))
    if named:
        return _named_grid(columns, (named[0], named[1]), options.geometry == "cube")
    offsets = _has_offsets(columns)
    if cube := _cube(columns, sorting, offsets, options.geometry == "cube"):
        return cube
    if options.geometry == "cube":
        if cube := cube_on_the_map(read_points(columns, locators)):
            return cube
        _ambiguous("no usual bytes hold a cube's line numbers", [*_other_grids(columns, False), _AS_LINE])
    cdps_run_on = _monotonic(columns[h.CDP])
    if offsets:
        key = _gather_key(columns)
        if not (cdps_run_on and (key or sorting == _STACKED or _erratic(columns[h.OFFSET]))):
            return _gathers(columns, key)
    elif sorting != _STACKED and not columns.varies(h.CDP) and not columns.varies(h.CROSSLINE) and _shots(columns):
        points = None if _sources_stand_still(columns) else read_points(columns, locators)
        return cube_on_the_map(points) or _gathers(columns, (h.RECORD,))
    grid = _grid(columns, STANDARD)
    numbered = grid.plausible and any(axis.start or axis.last for axis in grid.axes)
    if numbered and 1 in grid.lines and grid.cells <= 10 * grid.count and not grid.repeats:
        return grid.geometry()
    points = read_points(columns, locators)
    cube, others = cube_on_the_map(points), _other_grids(columns, cdps_run_on)
    if cube:  # the coordinates of a grid that is not turned pass for line numbers, but for their large steps
        others = [grid for grid in others if not _of_coordinates(grid, locators)]
    if others:
        _ambiguous("no usual bytes hold line numbers, but others may", [*others, _AS_LINE])
    return cube or lines(columns, points)


def _cube(columns: Columns, sorting: int, offsets: bool, forced: bool) -> Geometry | None:
    found: list[Grid] = []
    doubt: tuple[str, list[object]] | None = None
    for pair in (STANDARD, *_USUAL):
        grid = _grid(columns, pair)
        if not grid.areal:
            continue
        if not grid.plausible:
            if pair == STANDARD and not offsets and grid.count >= 4 * sum(grid.lines):
                doubt = _too_sparse(grid), [_AS_LINE]
        elif grid.repeats and not forced:
            if offsets and pair == STANDARD and 10 * grid.repeats > grid.count:
                return None
            junk = _monotonic(columns[h.CDP]) and 2 * grid.repeats > grid.count
            nearly_a_cube = not offsets and 10 * grid.repeats < grid.count
            if (pair == STANDARD and not junk) or (nearly_a_cube and not doubt):
                doubt = _repeated(grid)
        elif pair == STANDARD:
            shots = offsets and sorting in _SHOT_SORTS and _shots(columns) and not forced
            return None if shots and _sources_stand_still(columns) else grid.geometry()
        elif forced or not (offsets or _sources_stand_still(columns)):
            found.append(grid)
        elif sorting == _STACKED:
            doubt = "the header says stacked, but the traces look like shots", [grid, _AS_GATHERS]
        elif not offsets:
            return _gathers(columns, pair[:1])
    if any(not np.array_equal(grid.table, found[0].table) for grid in found[1:]):
        _ambiguous("several pairs of bytes hold line numbers, and they disagree", [*found])
    if found:
        return found[0].geometry()
    if doubt:
        _ambiguous(*doubt)
    return None


def _named_grid(columns: Columns, pair: Pair, forced: bool) -> Geometry:
    grid = _grid(columns, pair)
    if grid.cells > _SPARSEST_NAMED * grid.count or grid.cells >= 2**31:
        _ambiguous(_too_sparse(grid), [*_other_grids(columns, False), _AS_LINE])
    if grid.repeats and not forced:
        if _has_offsets(columns) and grid.filled > 1:
            return _gathers(columns, pair)
        reason, choices = _repeated(grid)
        _ambiguous(reason, [*_other_grids(columns, False), *choices])
    return grid.geometry()


def _gather_key(columns: Columns) -> tuple[Field, ...]:
    """The fields that the traces of a gather share; none if the file is one gather."""
    scattered: tuple[Field, ...] = ()
    for key in (STANDARD, (h.RECORD, h.CDP), (h.CDP,), (h.RECORD,), (h.SOURCE_POINT,)):
        labels = _labels(columns, key)
        gathers = len(distinct(labels))
        if gathers < 2 or 3 * gathers > 2 * columns.count:
            continue
        if np.count_nonzero(labels[1:] != labels[:-1]) + 1 == gathers:
            if key == (h.RECORD, h.CDP) and not all(map(columns.varies, key)):
                continue
            return key
        scattered = scattered or key
    return scattered


def _gathers(columns: Columns, key: tuple[Field, ...]) -> Geometry:
    """Gathers by rising key. Shots keep their channel order; other gathers are sorted by offset."""
    labels = _labels(columns, key)
    by_offset = key not in ((), (h.RECORD,), (h.SOURCE_POINT,))
    order = np.lexsort((columns[h.OFFSET], labels) if by_offset else (labels,))
    numbers, folds = np.unique(labels, return_counts=True)
    shape = (len(numbers), int(folds.max()))
    if shape[0] * shape[1] > SPARSEST * columns.count:
        _ambiguous(
            f"gathers would have from {folds.min()} to {folds.max()} traces",
            ["--gather-byte BYTE (the number that a gather's traces share)", _AS_LINE],
        )
    table = np.full(shape, -1, np.int32)
    table[np.arange(shape[1]) < folds[:, None]] = order
    gather = axis_through("gather", numbers)
    if len(key) != 1 or gather.size != shape[0]:
        gather = Axis("gather", shape[0], 1, known=False)
    axes = (gather, Axis("trace", shape[1], 1, known=False))
    return Geometry(axes, (None, None), TraceIndex.of(table), True, key)


def _has_offsets(columns: Columns) -> bool:
    offsets = columns[h.OFFSET]
    return bool(-_LARGEST_OFFSET < offsets.min() < offsets.max() < _LARGEST_OFFSET)


def _erratic(offsets: np.ndarray) -> bool:
    """Whether offsets repeat, or rise and fall from trace to trace, as those left over in a stack do."""
    moves = np.sign(np.diff(np.abs(offsets)))
    moves = moves[moves != 0]
    turns = np.count_nonzero(moves[1:] != moves[:-1])
    return bool(turns > max(3, len(offsets) / 8) or 3 * len(moves) < len(offsets))


def _of_coordinates(grid: Grid, locators: list[Locator]) -> bool:
    starts = [field.byte for locator in locators for xy in locator.pairs for field in xy]
    keys = (key for key, axis in zip(grid.pair, grid.axes, strict=True) if axis.step >= 5)
    return any(0 <= key.byte - start < 4 for key in keys for start in starts)


def _shots(columns: Columns) -> bool:
    """Whether field record numbers come in runs, as those of shots do."""
    records = columns[h.RECORD]
    runs = np.count_nonzero(records[1:] != records[:-1]) + 1
    return bool(1 < runs <= columns.count / 2 and runs == len(distinct(records)))


def _sources_stand_still(columns: Columns) -> bool:
    """Whether the first field record has one source position and many receiver positions."""
    headers = columns.headers(np.arange(min(columns.count, 64)))
    records = h.RECORD.get(headers, columns.order)
    headers = headers[records == records[0]]
    source, receiver = (
        np.stack([axis.get(headers, columns.order) for axis in xy], axis=1) for xy in (h.SOURCE_XY, h.RECEIVER_XY)
    )
    return bool(source.any() and (source == source[0]).all() and (receiver != receiver[0]).any())


def _other_grids(columns: Columns, cdps_run_on: bool) -> list[Grid]:
    """Pairs of fields, anywhere in the first headers, that number a well-filled grid."""
    headers = columns.headers(np.arange(min(columns.count, 20_000)))
    slow: dict[Field, np.ndarray] = {}
    fast: dict[Field, np.ndarray] = {}
    seen = set()
    for place in (*map(Field, range(1, 238, 4)), *(Field(b, 2) for b in range(181, 240, 2))):
        values = place.get(headers, columns.order)
        numbers = distinct(values)
        if not 2 <= len(numbers) <= len(values) / 2 or values.tobytes() in seen:
            continue
        axis = axis_through("", numbers)
        if axis.size <= 2 * len(numbers) and axis.step <= LARGEST_STEP:
            seen.add(values.tobytes())
            in_runs = np.count_nonzero(np.diff(values)) + 1 == len(numbers)
            (slow if in_runs else fast)[place] = values
    pairs = itertools.islice(itertools.product(slow, fast), 64)
    grids = (
        Grid((a, b), slow[a], fast[b])
        for a, b in pairs
        if not (cdps_run_on and (a, b) == (h.RECORD, h.CHANNEL))  # left over from the shots
    )
    return [g for g in grids if g.cells <= 2 * g.count and g.areal and not g.repeats][:4]


def _grid(columns: Columns, pair: Pair) -> Grid:
    return Grid(pair, columns[pair[0]], columns[pair[1]])


def _labels(columns: Columns, key: tuple[Field, ...]) -> np.ndarray:
    labels = np.zeros(columns.count, np.int64)
    for place in key:
        labels = (labels << 32) + columns[place]
    return labels


def _monotonic(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def _too_sparse(grid: Grid) -> str:
    return (
        f"bytes {grid.pair[0]} and {grid.pair[1]} would spread {grid.count} traces over inlines "
        f"{grid.axes[0]} and crosslines {grid.axes[1]}, so some of those numbers must be wrong"
    )


def _repeated(grid: Grid) -> tuple[str, list[object]]:
    reason = (
        f"{grid.repeats} of {grid.count} traces repeat the line numbers at bytes "
        f"{grid.pair[0]} and {grid.pair[1]} of another"
    )
    return reason, ["--geometry cube (use the first trace at each place)", _AS_GATHERS, _AS_LINE]


def _ambiguous(reason: str, choices: list[object]) -> NoReturn:
    if not any(isinstance(choice, Grid) for choice in choices):
        choices = [*choices, "--inline-byte BYTE --crossline-byte BYTE (where the numbers are)"]
    raise ValueError(
        f"the geometry is ambiguous: {reason}. Settle it with one of\n"
        + "".join(f"  {choice}\n" for choice in choices)
        + "(in Python: inline_byte=, crossline_byte=, gather_byte=, geometry=)"
    )
