"""The volume to write a stack like: one trace for each gather."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gpufilt.io.axes import Axis
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.grid import Geometry, Grid
from gpufilt.io.segy.trace_headers import CopiedHeaders, Places
from gpufilt.io.segy.traces import TraceSource
from gpufilt.io.sources import TraceIndex
from gpufilt.io.volume import Volume

_FOLD = h.Field(33, 2)
_PIECE = 1 << 14  # headers read at once


@dataclass(frozen=True, eq=False)
class StackedSource(TraceSource):
    """One trace of each gather, which lends its header. `folds` counts each gather's traces."""

    folds: np.ndarray = field(kw_only=True)


class StackedHeaders(CopiedHeaders):
    """The lent headers, with the fold, no offset, and source and receiver at their midpoint."""

    def __init__(self, like: Volume, source: StackedSource) -> None:
        super().__init__(like, source)
        self.folds, self.whole = source.folds, False
        exists = source.geometry.index[tuple(slice(0, n) for n in source.folds.shape)] >= 0
        self.count = int(np.count_nonzero(exists))
        self.index = TraceIndex.of(np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, -1))

    def make(self, places: Places, numbers: np.ndarray) -> np.ndarray:
        headers, order = super().make(places, numbers), self.order
        values: dict[h.Field, object] = {h.LINE_SEQUENCE: numbers + 1, h.FILE_SEQUENCE: numbers + 1, h.OFFSET: 0}
        values[_FOLD] = np.minimum(self.folds[places], 2**15 - 1)
        source, receiver = (np.stack([f.get(headers, order) for f in xy]) for xy in (h.SOURCE_XY, h.RECEIVER_XY))
        shots = self.source.geometry.numbered_by in ((h.RECORD,), (h.SOURCE_POINT,))  # they share no midpoint
        both = source.any(axis=0) & receiver.any(axis=0) & (not shots)
        for fields, own in ((h.SOURCE_XY, source), (h.RECEIVER_XY, receiver)):
            values.update(zip(fields, np.where(both, (source + receiver) / 2, own), strict=True))
        for place, value in values.items():
            if place not in self.source.geometry.numbered_by:
                place.put(headers, order, value)
        return headers


def stacked(gathers: Volume) -> tuple[Volume, Places]:
    """The volume for the stack of a whole file of gathers, and the position in it of each gather.

    Gathers with inline and crossline numbers that cover an area give a cube; any others give a line.
    """
    count, source = gathers.shape[0] if gathers.ndim == 3 else 1, gathers.source
    line = Volume.blank((count, gathers.shape[-1]))
    axes: tuple[Axis, ...] = (gathers if gathers.ndim == 3 else line).axes[:1]
    places: Places = (np.arange(count),)
    if not isinstance(source, TraceSource):
        return replace(line, axes=(*axes, gathers.axes[-1]), null=gathers.null), places

    present = gathers.present.reshape(count, -1)
    numbers = source.geometry.index[tuple(slice(0, n) for n in gathers.shape[:-1])].reshape(count, -1)
    lenders = numbers[places[0], present.argmax(axis=1)]
    keys = source.geometry.numbered_by if gathers.gathers else ()
    if len(keys) == 2:
        pieces = (source.records.read_headers(source.file, lenders[k : k + _PIECE]) for k in range(0, count, _PIECE))
        lines = np.hstack([[key.get(headers, source.records.order) for key in keys] for headers in pieces])
        grid = Grid((keys[0], keys[1]), *lines)
        if grid.plausible and grid.areal and grid.count == count:
            axes = grid.axes
            places = tuple((n - int(a.start)) // int(a.step) for n, a in zip(lines, axes, strict=True))
    table, counts = np.full([a.size for a in axes], -1), np.zeros([a.size for a in axes], np.int64)
    table[places], counts[places] = lenders, present.sum(axis=1)
    geometry = Geometry(axes, (None,) * len(axes), TraceIndex.of(table), numbered_by=keys)
    lent = StackedSource(**{**vars(source), "geometry": geometry}, folds=counts)
    return replace(gathers, source=lent, axes=(*axes, gathers.axes[-1]), gathers=False), places
