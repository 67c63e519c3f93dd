"""The traces' places on a grid, and the grid that two fields of line numbers span."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gpufilt.io.axes import Axis
from gpufilt.io.segy.headers import Field
from gpufilt.io.sources import TraceIndex

Pair = tuple[Field, Field]

LARGEST_STEP = 10_000  # larger steps are byte-swapped numbers or floats, not line numbers
SPARSEST = 50  # grid positions for each trace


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
    notes: tuple[str, ...] = ()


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
        lines = [distinct(values) for values in self.values]
        self.lines = [len(numbers) for numbers in lines]
        self.axes = tuple(map(axis_through, ("inline", "crossline"), lines))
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
        return small_steps and self.cells <= SPARSEST * self.count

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


def axis_through(name: str, numbers: np.ndarray) -> Axis:
    """The evenly stepped axis through rising numbers."""
    step = int(np.gcd.reduce(np.diff(numbers))) or 1
    return Axis(name, (int(numbers[-1]) - int(numbers[0])) // step + 1, int(numbers[0]), step)


def distinct(values: np.ndarray) -> np.ndarray:
    """As np.unique, which hashes, and is several times slower on numbers like these."""
    rising = np.sort(values)
    return rising[np.concatenate(([True], rising[1:] != rising[:-1]))].astype(np.int64)


def _far_from_zero(values: np.ndarray) -> bool:
    lines = distinct(values)
    gap = max(int(lines[0]), -int(lines[-1]))
    return len(lines) > 1 and gap > axis_through("", lines).step
