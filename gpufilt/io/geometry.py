"""Finding from the trace headers whether a file is a cube, a line or gathers.

The order of evidence: line numbers at the standard bytes; line numbers at the other usual bytes,
unless the traces look like shots; signs of gathers; a single inline or crossline; and last, a 2-D
line in file order. Where two readings are plausible, the error lists them.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from . import headers as h
from .axes import Axis
from .headers import Columns, Field
from .options import ReadOptions
from .sources import TraceIndex

Pair = tuple[Field, Field]

STANDARD: Pair = (h.INLINE, h.CROSSLINE)
_USUAL: tuple[Pair, ...] = ((h.RECORD, h.CDP), (h.FILE_SEQUENCE, h.CDP), (Field(221), h.CDP))
FIELDS = (*STANDARD, *itertools.chain(*_USUAL), h.SOURCE_POINT, h.OFFSET, h.TRACE_KIND, h.DELAY)

_STACKED, _SHOT_SORTS = 4, (1, 5, 6)  # sorting codes of the binary header
LARGEST_STEP = 10_000  # larger steps are byte-swapped numbers or floats, not line numbers
_LARGEST_OFFSET = 10**7  # 100 km in centimetres; beyond that the field holds junk
_SPARSEST, _SPARSEST_NAMED = 50, 1000  # grid positions for each trace
_AS_LINE = "--geometry line (a 2-D line, in file order)"
_AS_GATHERS = "--geometry gathers (pre-stack)"


@dataclass(frozen=True, eq=False)
class Geometry:
    """The lateral axes, the field that numbers each, and where each trace lies.

    `strays` are the traces that have no place on the grid.
    """

    axes: tuple[Axis, ...]
    keys: tuple[Field | None, ...]
    index: TraceIndex
    gathers: bool = False
    numbered_by: tuple[Field, ...] = ()
    strays: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))


class Grid:
    """Two header fields, tried as inline and crossline numbers."""

    def __init__(self, pair: Pair, inline: np.ndarray, crossline: np.ndarray) -> None:
        self.pair, self.values, self.total = pair, (inline, crossline), len(inline)
        self.numbers: np.ndarray | None = None
        placed = (inline != 0) | (crossline != 0)
        if self.total > np.count_nonzero(placed) >= max(4, self.total // 4):
            # Padding traces often have blank headers, far from every real line number.
            kept = (inline[placed], crossline[placed])
            if any(_far_from_zero(values) for values in kept):
                self.values, self.numbers = kept, np.flatnonzero(placed)
        self.count = len(self.values[0])
        lines = [_distinct(values) for values in self.values]
        self.lines = [len(numbers) for numbers in lines]
        self.axes = tuple(map(_axis, ("inline", "crossline"), lines))
        self.cells = self.axes[0].size * self.axes[1].size
        self._table: np.ndarray | None = None

    def __str__(self) -> str:
        return (
            f"--inline-byte {self.pair[0]} --crossline-byte {self.pair[1]} "
            f"(inlines {self.axes[0]}; crosslines {self.axes[1]})"
        )

    @property
    def table(self) -> np.ndarray:
        """The first trace at each position."""
        if self._table is None:
            self._table = np.full([axis.size for axis in self.axes], -1, np.int32)
            for start in reversed(range(0, self.count, 1 << 18)):
                some = np.arange(start, min(self.count, start + (1 << 18)))[::-1]
                place = tuple(
                    (values[some].astype(np.int64) - int(axis.start)) // int(axis.step)
                    for values, axis in zip(self.values, self.axes, strict=True)
                )
                self._table[place] = some if self.numbers is None else self.numbers[some]
        return self._table

    @property
    def filled(self) -> int:
        return int(np.count_nonzero(self.table >= 0))

    @property
    def repeats(self) -> int:
        return self.count - self.filled

    @property
    def plausible(self) -> bool:
        small_steps = max(axis.step for axis in self.axes) <= LARGEST_STEP
        return small_steps and self.cells <= _SPARSEST * self.count

    @property
    def areal(self) -> bool:
        """Whether the traces cover an area. A line, straight or crooked, meets few lines twice."""
        if min(self.lines) < 2 or self.count < sum(self.lines):
            return False
        if self.plausible and self.filled < sum(self.lines):
            return False
        inline, crossline = self.values
        in_lines = np.count_nonzero((inline[1:] == inline[:-1]) | (crossline[1:] == crossline[:-1]))
        if 2 * in_lines < self.count and 2 * self.count < self.cells:
            # Unsorted and sparse. Random numbers collide about count² / (2 cells) times; a survey's never do.
            few = self.count < 2 * sum(self.lines) and 10 * self.count < self.cells
            if few or (self.plausible and 8 * self.cells * self.repeats > self.count**2):
                return False
        return 4 * self.count > self.cells or any(
            np.abs(np.diff(values.astype(np.int64))).max() > 3 * axis.step
            for values, axis in zip(self.values, self.axes, strict=True)
        )

    def geometry(self) -> Geometry:
        table, axes, keys = self.table, self.axes, tuple(self.pair)
        strays = np.empty(0, np.int64)
        if self.filled < self.total:
            stray = np.ones(self.total, bool)
            stray[table[table >= 0]] = False
            strays = np.flatnonzero(stray)
        if 1 in table.shape:
            along = int(table.shape[0] == 1)
            table, axes, keys = table.ravel(), (axes[along],), (keys[along],)
        return Geometry(axes, keys, TraceIndex.of(table), False, self.pair, strays)


def named_fields(options: ReadOptions, header: int) -> tuple[Field, ...]:
    given = (options.inline_byte, options.crossline_byte, options.gather_byte)
    return tuple(Field.parse(byte, header) for byte in given if byte is not None)


def find_geometry(columns: Columns, options: ReadOptions, sorting: int) -> Geometry:
    """The geometry of a file; `sorting` is the code in its binary header, or 0."""
    named = named_fields(options, columns.records.header)
    if options.geometry == "line":
        return _line(columns)
    if len(named) == 1 or options.geometry == "gathers":
        return _gathers(columns, named or _gather_key(columns))
    if named:
        return _named_grid(columns, (named[0], named[1]), options.geometry == "cube")
    offsets = _has_offsets(columns)
    if cube := _cube(columns, sorting, offsets, options.geometry == "cube"):
        return cube
    cdps_run_on = _monotonic(columns[h.CDP])
    if offsets:
        key = _gather_key(columns)
        if not (cdps_run_on and (key or sorting == _STACKED)):
            return _gathers(columns, key)
    elif sorting != _STACKED and not columns.varies(h.CDP) and not columns.varies(h.CROSSLINE) and _shots(columns):
        return _gathers(columns, (h.RECORD,))
    grid = _grid(columns, STANDARD)
    numbered = grid.plausible and any(axis.start or axis.last for axis in grid.axes)
    if numbered and 1 in grid.lines and grid.cells <= 10 * grid.count and not grid.repeats:
        return grid.geometry()
    if others := _other_grids(columns, cdps_run_on):
        _ambiguous("no usual bytes hold line numbers, but others may", [*others, _AS_LINE])
    return _line(columns)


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
    if forced:
        _ambiguous("no usual bytes hold a cube's line numbers", [*_other_grids(columns, False)])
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


def _line(columns: Columns) -> Geometry:
    index = TraceIndex.in_order((columns.count,))
    cdp = columns[h.CDP].astype(np.int64)
    steps = np.diff(cdp)
    if steps.size and 0 < steps[0] <= LARGEST_STEP and (steps == steps[0]).all():
        return Geometry((_axis("cdp", cdp),), (h.CDP,), index)
    return Geometry((Axis("trace", columns.count, 1, known=False),), (None,), index)


def _gather_key(columns: Columns) -> tuple[Field, ...]:
    """The fields that the traces of a gather share; none if the file is one gather."""
    scattered: tuple[Field, ...] = ()
    for key in (STANDARD, (h.RECORD, h.CDP), (h.CDP,), (h.RECORD,), (h.SOURCE_POINT,)):
        labels = _labels(columns, key)
        gathers = len(_distinct(labels))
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
    if shape[0] * shape[1] > _SPARSEST * columns.count:
        _ambiguous(
            f"gathers would have from {folds.min()} to {folds.max()} traces",
            ["--gather-byte BYTE (the number that a gather's traces share)", _AS_LINE],
        )
    table = np.full(shape, -1, np.int32)
    table[np.arange(shape[1]) < folds[:, None]] = order
    gather = _axis("gather", numbers)
    if len(key) != 1 or gather.size != shape[0]:
        gather = Axis("gather", shape[0], 1, known=False)
    axes = (gather, Axis("trace", shape[1], 1, known=False))
    return Geometry(axes, (None, None), TraceIndex.of(table), True, key)


def _has_offsets(columns: Columns) -> bool:
    offsets = columns[h.OFFSET]
    return bool(-_LARGEST_OFFSET < offsets.min() < offsets.max() < _LARGEST_OFFSET)


def _shots(columns: Columns) -> bool:
    """Whether field record numbers come in runs, as those of shots do."""
    records = columns[h.RECORD]
    runs = np.count_nonzero(records[1:] != records[:-1]) + 1
    return bool(1 < runs <= columns.count / 2 and runs == len(_distinct(records)))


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
        lines = _distinct(values)
        if not 2 <= len(lines) <= len(values) / 2 or values.tobytes() in seen:
            continue
        axis = _axis("", lines)
        if axis.size <= 2 * len(lines) and axis.step <= LARGEST_STEP:
            seen.add(values.tobytes())
            in_runs = np.count_nonzero(np.diff(values)) + 1 == len(lines)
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


def _axis(name: str, numbers: np.ndarray) -> Axis:
    """The evenly stepped axis through rising numbers."""
    step = int(np.gcd.reduce(np.diff(numbers))) or 1
    return Axis(name, (int(numbers[-1]) - int(numbers[0])) // step + 1, int(numbers[0]), step)


def _distinct(values: np.ndarray) -> np.ndarray:
    """As np.unique, which hashes, and is several times slower on numbers like these."""
    rising = np.sort(values)
    return rising[np.concatenate(([True], rising[1:] != rising[:-1]))].astype(np.int64)


def _labels(columns: Columns, key: tuple[Field, ...]) -> np.ndarray:
    labels = np.zeros(columns.count, np.int64)
    for place in key:
        labels = (labels << 32) + columns[place]
    return labels


def _monotonic(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def _far_from_zero(values: np.ndarray) -> bool:
    lines = _distinct(values)
    gap = max(int(lines[0]), -int(lines[-1]))
    return len(lines) > 1 and gap > _axis("", lines).step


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
