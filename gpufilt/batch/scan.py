"""One pass over two versions of a survey, in little memory: its totals, maps and time slices."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpufilt.batch.windows import present
from gpufilt.engine import Box
from gpufilt.engine.gaps import holds_data
from gpufilt.filters.horizons.slices import horizon_slice
from gpufilt.io import Axis, Volume
from gpufilt.plot.signal import CELL, Signal
from gpufilt.plot.verdict import Census, Change

_BINS = 500  # the most along a side of a map
_PIECE = 32  # traces whose signal is judged together
_LAYERED = 24  # about so many sections are searched for layers
_CHUNK = 16  # lines that are read at once from a Zarr store, where each read unpacks whole chunks


@dataclass(frozen=True)
class Versions:
    """Two volumes on the grid of `like`. The second is read divided by `gain`."""

    before: Volume
    after: Volume
    like: Volume
    gain: float = 1

    def __getitem__(self, box: Box) -> tuple[Any, Any]:
        return self.before[box], self.after[box] / np.float32(self.gain)


class Scan:
    """What was found on every `stride`-th line. A line is an inline or a gather, or all of a 2-D survey.

    Attributes
    ----------
    maps, map_axes
        The sums of `Signal` in bins, and the bins' positions. A cube's are over its traces; a line's over its section.
    by_time, times
        Those sums for each cell of the vertical axis, and the cells' positions.
    slices
        By sample index: a time slice before and after, with one trace for each bin.
    picked
        The amplitudes along the horizon before and after, on the lines that were read.
    """

    def __init__(self, versions: Versions, stride: int, horizon: Any = None) -> None:
        self.versions, self.horizon, like = versions, horizon, versions.like
        self.before, self.after, self.change = Census(), Census(), Change()
        # In a cube of few crosslines, signal is followed from inline to inline.
        self.along = 0 if like.ndim == 2 or (like.shape[1] < min(like.shape[0], 4) and not like.prestack) else 1
        self.stride = stride if self.along == 1 else 1
        cells = _binned(like.axes[-1], CELL)
        if like.ndim == 2:
            self._widths = [math.ceil(like.shape[0] / (2 * _BINS)), 1]
            self.map_axes = [_binned(like.axes[0], self._widths[0]), cells]
        else:
            rows = math.ceil(math.ceil(like.shape[0] / self.stride) / _BINS)
            self._widths = [self.stride * rows, math.ceil(like.shape[1] / _BINS)]
            self.map_axes = [_binned(axis, width) for axis, width in zip(like.axes, self._widths, strict=False)]
        self.times = cells.values
        shape, fields = [axis.size for axis in self.map_axes], len(Signal._fields)
        self.maps, self.by_time = Signal(*np.zeros((fields, *shape))), Signal(*np.zeros((fields, cells.size)))
        times = {int(share * like.shape[-1]) for share in (0.35, 0.65)}
        mapped = like.ndim == 3 and min(shape) > 1 and not like.prestack
        self.slices = {k: np.full((2, *shape), np.nan, np.float32) for k in sorted(times) if mapped}
        self.picked: Any = None if horizon is None else np.full((2, *like.shape[:-1]), np.nan, np.float32)

    def run(self, samples: int, report: Callable[[float], None]) -> Scan:
        """Read about so many samples at a time."""
        boxes = list(self._boxes(samples))
        for number, box in enumerate(boxes):
            before, after = self.versions[box]
            listed = present(self.versions.before, box)
            lines = [0] if before.ndim == 2 else range(0, before.shape[1 - self.along], self.stride)
            for line in lines:
                at: Any = () if before.ndim == 2 else (line,) if self.along == 1 else (slice(None), line)
                traces = [np.arange(side.start, side.stop) for side in box[:-1]]
                places = tuple(grid[at] for grid in np.meshgrid(*traces, indexing="ij"))
                self._add(before[at], after[at], listed[at], places)
                if number % math.ceil(len(boxes) / _LAYERED) == 0 and line == lines[len(lines) // 2]:
                    self.before.look_for_layers(before[at][: 4 * _PIECE])
                    self.after.look_for_layers(after[at][: 4 * _PIECE])
            report((number + 1) / len(boxes))
        return self

    def _boxes(self, samples: int) -> Iterator[Box]:
        *lateral, length = self.versions.like.shape
        chunked = "zarr" in (self.versions.before.format, self.versions.after.format)
        rows = 1 if len(lateral) == 2 and self.along == 1 else None
        if rows and chunked and self.stride < _CHUNK:
            rows, samples = _CHUNK // self.stride * self.stride, 8 * samples
        across = rows or math.prod(lateral[1:])
        pieces = math.ceil(lateral[self.along] / max(samples // (length * across), _PIECE))
        width = math.ceil(lateral[self.along] / pieces)
        for row in range(0, lateral[0], max(rows, self.stride)) if rows else [0]:
            for start in range(0, lateral[self.along], width):
                traces = slice(start, min(start + width, lateral[self.along]))
                sides = [slice(row, min(row + rows, lateral[0])), traces] if rows else [traces, slice(0, across)]
                yield (*sides[: len(lateral)], slice(0, length))

    def _add(self, before: Any, after: Any, listed: Any, places: tuple[Any, ...]) -> None:
        """Add a (trace, time) section, whose traces have the indices `places`."""
        self.before.count(before, listed)
        self.after.count(after, listed)
        self.change.compare(before, after)
        signal = self.change.follow_signal(before, after, _PIECE)
        bins = tuple(place // width for place, width in zip(places, self._widths, strict=False))
        for sums, on_map, by_time in zip(signal, self.maps, self.by_time, strict=True):
            np.add.at(on_map, bins, sums if len(bins) == 1 else sums.sum(axis=1))
            by_time += sums.sum(axis=0)
        for time, images in self.slices.items():
            for image, values in zip(images, (before, after), strict=True):
                image[bins] = np.where(holds_data(values), values[:, time], np.nan)
        if self.horizon is not None and ((picks := self.horizon[places]) >= 0).any(where=picks <= before.shape[1] - 1):
            for picked, values in zip(self.picked, (before, after), strict=True):
                picked[places] = np.where(holds_data(before), horizon_slice(values, picks, method="cubic"), np.nan)

    def centre(self, bin: tuple[int, ...]) -> tuple[int, ...]:
        """The indices of the first trace of a bin of the maps; on a line, also of its first sample."""
        widths = self._widths if self.versions.like.ndim == 3 else [self._widths[0], CELL]
        return tuple(int(k * width) for k, width in zip(bin, widths, strict=True))

    def placement_of_maps(self, placement: Any) -> Any:
        """That of the bins, from that of the traces."""
        return placement and placement.resampled([(width - 1) / 2 for width in self._widths], self._widths)


def _binned(axis: Axis, width: int) -> Axis:
    """The centres of bins of `width` steps."""
    start = axis.start + axis.step * (width - 1) / 2
    return replace(axis, size=math.ceil(axis.size / width), start=start, step=axis.step * width)
