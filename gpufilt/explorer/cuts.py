"""Where the picture cuts the survey, which samples of that cut are in view, and how to fetch just those."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.engine.options import checked_number
from gpufilt.io import Volume
from gpufilt.io.axes import Axis, Box

MOST_SAMPLES = 1 << 22  # of one picture
MOST_CORNERS = 200  # of an arbitrary line
_MOST_TRACES = 1 << 18  # of an arbitrary line


@dataclass(frozen=True, eq=False)
class Cut:
    """A vertical section or a time slice, with the axes of its picture.

    A section has `traces`, which holds the lateral indices of each column. A slice has the index of its `sample`; its
    columns run along the survey's second axis and its rows along the first.
    """

    title: str
    x: Axis
    y: Axis
    traces: NDArray[np.intp] | None = None
    sample: int = 0


def axis_cut(volume: Volume, axis: int, index: int) -> Cut:
    """The cut across one axis of a cube or of gathers. A line has only one cut."""
    if volume.ndim == 2:
        return Cut("", volume.axes[0], volume.axes[1], np.arange(volume.shape[0])[:, None])
    axis = checked_number("the axis", axis, most=2, whole=True)
    across = volume.axes[axis]
    index = checked_number(f"the index of the {across.name}", index, most=across.size - 1, whole=True)
    name = across.name if across.known or axis < 2 else "sample"
    title = f"{name.capitalize()} {across.start + index * across.step:.10g} {across.unit}".strip()
    if axis == 2:
        return Cut(title, volume.axes[1], volume.axes[0], sample=index)
    along = volume.axes[1 - axis]
    return Cut(title, along, volume.axes[2], np.insert(np.arange(along.size)[:, None], axis, index, axis=1))


def path_cut(volume: Volume, corners: Sequence[Sequence[float]]) -> Cut:
    """The section through `corners`, which are lateral indices. It has the nearest trace at even steps of distance."""
    if volume.ndim != 3 or volume.prestack:
        raise ValueError("an arbitrary line needs a cube")
    points = np.array(corners, float)
    if points.shape[1:] != (2,) or not 2 <= len(points) <= MOST_CORNERS or not np.isfinite(points).all():
        raise ValueError(f"an arbitrary line needs from 2 to {MOST_CORNERS} corners")
    points = points.clip(0, np.subtract(volume.shape[:2], 1)).round()
    measured = volume.spacing and all(volume.spacing)
    bins = np.array(volume.spacing if measured else (1.0, 1.0))
    legs = np.abs(np.diff(points, axis=0))
    if not legs.any():
        raise ValueError("the corners of the line all lie on one trace; draw a longer one")
    lengths, crossed = np.hypot(*(legs * bins).T), legs.max(axis=1)
    distances = np.append(0, np.cumsum(lengths))
    count = round(distances[-1] / np.min(lengths[crossed > 0] / crossed[crossed > 0])) + 1  # no leg skips a line
    if count > _MOST_TRACES:
        raise ValueError(f"the line would have {count:,} traces, and the limit is {_MOST_TRACES:,}")
    places = np.linspace(0, distances[-1], count)
    traces = np.column_stack([np.interp(places, distances, part) for part in points.T]).round().astype(np.intp)
    unit = (volume.placement or volume.axes[0].standard()).unit if measured else "traces"
    return Cut("Arbitrary line", Axis("distance", count, 0, float(places[1]), unit), volume.axes[2], traces)


@dataclass(frozen=True)
class View:
    """The columns and rows of a cut that a picture shows."""

    cut: Cut
    columns: range
    rows: range

    @classmethod
    def of(cls, cut: Cut, window: Sequence[float] | None, pixels: int) -> View:
        """The view of a `window` (two values of x and two of y; None for all), for a picture so many pixels wide.

        A section keeps every sample of its traces, since leaving some out would hide what a high-cut filter does.
        """
        if window is not None and (len(window) != 4 or not all(map(math.isfinite, window))):
            raise ValueError("a window is four finite numbers")
        pixels = checked_number("the width of the picture", pixels, least=1, most=1 << 14, whole=True)
        columns, rows = _span(cut.x, window and window[:2]), _span(cut.y, window and window[2:])
        if cut.traces is None:
            rows = _thinned(rows, min(pixels, math.isqrt(MOST_SAMPLES)))
        return cls(cut, _thinned(columns, min(pixels, MOST_SAMPLES // len(rows))), rows)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns), len(self.rows)

    @property
    def traces(self) -> NDArray[np.intp]:
        """The lateral indices of each column of a section."""
        assert self.cut.traces is not None
        return self.cut.traces[self.columns.start : self.columns.stop : self.columns.step]

    def within(self, traces: int) -> View:
        """A slice with so few rows that about this many traces are read for it. A section stays as it is."""
        if self.cut.traces is not None:
            return self
        return dataclasses.replace(self, rows=_thinned(self.rows, max(traces // _length(self.columns), 8)))

    def middle(self, share: float) -> View:
        """The middle of the view: this share of its width and of its height, with no column or row left out."""
        spans = []
        for span in (self.columns, self.rows):
            length = max(1, round(_length(span) * share))
            first = span.start + (_length(span) - length) // 2
            spans.append(range(first, first + length))
        return View(self.cut, *spans)

    def window(self) -> list[float]:
        """The outer edges of the view, as `of` takes them."""
        spans = ((self.cut.x, self.columns), (self.cut.y, self.rows))
        return [axis.start + end * axis.step for axis, span in spans for end in (span[0] - 0.49, span[-1] + 0.49)]

    def pieces(self, spare: int) -> Iterator[tuple[Box, Any, Any]]:
        """Boxes that cover the view. With each come the key of its part of the picture, and that part's in the box.

        A box holds up to `spare` traces for each one that is wanted, where that saves asking for many small boxes.
        """
        if self.cut.traces is None:
            across, sample = slice(self.columns[0], self.columns[-1] + 1), slice(self.cut.sample, self.cut.sample + 1)
            together = max(1, MOST_SAMPLES // _length(self.columns) // self.rows.step) if self.rows.step <= spare else 1
            for first in range(0, len(self.rows), together):
                rows = self.rows[first : first + together]
                picks = (
                    np.arange(0, _length(rows), rows.step),
                    np.arange(len(self.columns))[:, None] * self.columns.step,
                )
                yield (slice(rows[0], rows[-1] + 1), across, sample), np.s_[:, first : first + together], (*picks, 0)
            return
        traces, times = self.traces, slice(self.rows.start, self.rows.stop)
        for first, stop in itertools.pairwise(_groups(traces, spare, MOST_SAMPLES // len(self.rows))):
            low, high = traces[first:stop].min(axis=0), traces[first:stop].max(axis=0)
            box = (*(slice(int(a), int(b) + 1) for a, b in zip(low, high, strict=True)), times)
            yield box, np.s_[first:stop], tuple((traces[first:stop] - low).T)

    def picture(self, read: Callable[[Box], Any], spare: int) -> NDArray[np.float32]:
        """The samples in view, as (column, row). `read` gives a box of the survey."""
        picture = np.empty(self.shape, np.float32)
        for box, place, picks in self.pieces(spare):
            picture[place] = read(box)[picks]
        return picture


def _span(axis: Axis, ends: Sequence[float] | None) -> range:
    """The indices whose cells reach between two positions; the nearest, if none does."""
    low, high = sorted((end - axis.start) / axis.step for end in ends) if ends else (0, axis.size - 1)
    first, last = (math.floor(min(max(end, 0), axis.size - 1) + 0.5) for end in (low, high))
    return range(first, last + 1)


def _thinned(span: range, most: int) -> range:
    return span[:: -(-len(span) // max(most, 1))]


def _length(span: range) -> int:
    return span[-1] - span[0] + 1


def _groups(traces: NDArray[np.intp], spare: int, most: int) -> Iterator[int]:
    """Where each run of traces starts, and where the last ends. The box round a run holds `most` traces or fewer."""
    first = 0
    while first < len(traces):
        yield first
        rest = traces[first:]
        boxes = np.prod(np.maximum.accumulate(rest) - np.minimum.accumulate(rest) + 1, axis=1)
        fits = boxes <= np.minimum(spare * np.arange(1, len(rest) + 1), most)
        first += len(rest) if fits.all() else max(int(fits.argmin()), 1)
    yield first
