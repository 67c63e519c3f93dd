"""Which traces an output has, in what order, and the header of each."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpufilt.bound import claim
from gpufilt.io.axes import Axis, Placement, bounded, inline_first
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.coordinates import Locator, fit_grid, sample_headers
from gpufilt.io.segy.grid import LARGEST_STEP
from gpufilt.io.segy.headers import Field
from gpufilt.io.segy.traces import MAX_TRACES, TraceSource
from gpufilt.io.sources import TraceIndex
from gpufilt.io.volume import Volume

Places = tuple[np.ndarray, ...]

_COORDINATES = (h.CDP_XY, h.SOURCE_XY, h.RECEIVER_XY)


class _Plan:
    index: TraceIndex
    count: int
    whole = False  # every trace of the input, each in its old place
    lost: tuple[str, ...] = ()  # what the headers cannot hold, to tell the user

    def extremes(self) -> Places:
        """The grid positions of two traces at opposite ends."""
        if self.index.table is None:
            return tuple(np.array([0, size - 1]) for size in self.index.shape)
        exists = self.index.table.ravel() >= 0
        ends = [exists.argmax(), exists.size - 1 - exists[::-1].argmax()]
        return np.unravel_index(ends, self.index.shape)


class NewHeaders(_Plan):
    """Big-endian headers for data that came with none."""

    def __init__(self, like: Volume) -> None:
        self.index = TraceIndex.in_order(like.shape[:-1])
        self.count = math.prod(like.shape[:-1])
        if self.count > MAX_TRACES:
            raise ValueError(f"SEG-Y and SU cannot number {self.count} traces")
        self.axes, self.placement, self.gathers = like.axes[:-1], like.placement, like.gathers
        self.scalar = 1
        if self.placement:
            reach = np.dot(like.shape[:-1], np.abs(self.placement.steps))
            largest = max((np.abs(self.placement.origin) + reach).max(), np.abs(self.placement.path).max(initial=0))
            self.scalar = next((s for s in (-100, -10) if largest * -s < 2**31), 1)

    def make(self, places: Places, numbers: np.ndarray) -> np.ndarray:
        headers = np.zeros((len(numbers), h.HEADER), np.uint8)
        lines = [_line_numbers(axis, k) for axis, k in zip(self.axes, places, strict=True)]
        if len(lines) == 1:
            lines.insert(self.axes[0].name == "inline", np.ones_like(numbers))
        fields: dict[Field, object] = {h.TRACE_KIND: h.SEISMIC, h.COORDINATE_SCALAR: self.scalar}
        fields[h.LINE_SEQUENCE] = fields[h.FILE_SEQUENCE] = numbers + 1
        if self.gathers:
            fields[h.RECORD], fields[h.CHANNEL] = lines[0], places[-1] + 1
            along = self.axes[-1].standard()
            fields[h.OFFSET] = along.start + along.step * places[-1]
        else:
            lines = lines[inline_first(self.axes)]
            fields[h.INLINE], fields[h.CROSSLINE] = lines
            fields[h.CDP] = lines[0 if [a.name for a in self.axes] == ["inline"] else 1]
        if self.placement:
            points = self.placement.at(np.stack(places, 1))
            fields.update(zip(h.CDP_XY, (points / h.scale_of(self.scalar)).T, strict=True))
            fields[h.COORDINATE_UNIT] = 1
        for field, values in fields.items():
            field.put(headers, ">", values)
        return headers


class CopiedHeaders(_Plan):
    """The input's headers in the input's order, and those of the traces that a refinement adds.

    A new trace starts from the header of a neighbour. In a cube its coordinates then move along
    the fitted grid; on a line or in a gather, which may be crooked, towards the next trace.
    """

    def __init__(self, like: Volume, source: TraceSource) -> None:
        self.source, self.order = source, source.records.order
        self.axes, self.outline = like.axes[:-1], like.outline
        self.shift, self.factor = like.shift[: like.ndim - 1], like.factor[: like.ndim - 1]
        self.added, self.marked = False, True  # marked: filled traces get a 1 in bytes 239-240
        index = source.geometry.index
        if like.shape[:-1] == index.shape and max(self.factor) == 1 and self.outline is None:
            self.index, self.count, self.whole = index, source.records.count, True
            return
        claim(math.prod(like.shape[:-1]) * (24 if self.outline is None else 72), "the table of the output's traces")
        stored, places = like.locate(bounded(None, like.shape)[:-1])
        table = np.full(like.shape[:-1], -1, np.int32)
        table[places] = index[stored]
        exists = table >= 0
        if self.outline is not None:
            self.added = bool((self.outline & ~exists).any())
            self.live = like.live if like.recorded is None else like.recorded
            self._study(like)
            exists |= self.outline
        self.count = int(np.count_nonzero(exists))
        if self.added:
            self._number_on_grid(table, exists)
        else:
            table[exists] = np.argsort(np.argsort(table[exists]))
        self.index = TraceIndex.of(table)

    def make(self, places: Places, numbers: np.ndarray) -> np.ndarray:
        steps = zip(places, self.shift, self.factor, strict=True)
        exact = np.stack([(k + shift) / factor for k, shift, factor in steps])
        below = exact.astype(np.int64)
        own = np.where((below == exact).all(axis=0), self.source.geometry.index.at(*below), -1)
        if self.outline is None:
            return self._read(own)
        new = own < 0
        nearest = self.nearest[(slice(None), *below)]
        headers = self._read(np.where(new, self.source.geometry.index.at(*nearest), own))
        if new.any():
            headers[new] = self._moved(headers[new], exact[:, new], nearest[:, new])
        for field, axis_index in self.line_counters if self.added else ():
            field.put(headers, self.order, places[axis_index] + 1)
        for axis, k, fields in zip(self.axes, places, self.number_fields, strict=True):
            for field in fields:
                field.put(headers, self.order, axis.start + axis.step * k)
        for field in self.sequences if self.added else ():
            field.put(headers, self.order, numbers + 1)
        filled = self.outline[places] & ~self.live[places]
        was_dead = h.TRACE_KIND.get(headers, self.order) == h.DEAD
        h.TRACE_KIND.put(headers, self.order, h.SEISMIC, filled & was_dead)
        if self.marked and all(key.byte + key.size <= 233 for key in self.source.geometry.numbered_by):
            headers[filled, 232:240] = 0
            h.INTERPOLATED.put(headers, self.order, 1, filled)
        return headers

    def _read(self, numbers: np.ndarray) -> np.ndarray:
        return self.source.read_headers(numbers)

    def _study(self, like: Volume) -> None:
        """Learn from a sample of the input which fields follow the grid."""
        source, geometry, order = self.source, self.source.geometry, self.order
        positions, numbers, headers = sample_headers(source.file, source.records, geometry.index)
        words = {f: f.get(headers, order) for f in map(Field, range(1, 238, 4))}
        self.number_fields: list[list[Field]] = []
        for key in geometry.keys:  # line numbers are often stored twice
            lines = key.get(headers, order) if key else np.zeros(1)
            copies = [f for f, v in words.items() if np.ptp(lines) and np.array_equal(v, lines)]
            self.number_fields.append([key, *copies] if key else [])
        taken = {field for fields in self.number_fields for field in fields}
        counters = (h.LINE_SEQUENCE, h.FILE_SEQUENCE)
        self.sequences = [f for f in counters if f not in geometry.keys and np.array_equal(words[f], numbers + 1)]
        self.line_counters = [
            (f, k)
            for f in (h.LINE_SEQUENCE, h.CHANNEL)
            for k in range(len(geometry.keys))
            if np.ptp(words[f]) and np.array_equal(words[f], positions[:, k] + 1)
        ]
        named = [Field(byte) for byte in like.details.get("coordinate_bytes", ())]
        pairs = dict.fromkeys((*_COORDINATES, *((east, Field(east.byte + 4)) for east in named)))
        self.grids: dict[Locator, Placement | None] = {
            Locator((xy,)): None if like.gathers else fit_grid(positions, headers, order, Locator((xy,)))
            for xy in pairs
            if not taken.issuperset(xy)
        }

        exists = source.present(bounded(None, geometry.index.shape))
        self.areal = exists.ndim == 2 and not like.prestack
        if self.areal:
            from scipy.ndimage import distance_transform_edt

            self.nearest = distance_transform_edt(~exists, return_distances=False, return_indices=True)
            stated = [locator.get(headers, order) for locator in self.grids]
            if self.added and not any(self.grids.values()) and any(np.ptp(xy, axis=0).any() for xy in stated):
                self.lost = ("the coordinates lie on no even grid, so each new trace has those of a neighbour",)
        else:
            self.nearest = np.indices(exists.shape, np.int32)
            along, last = self.nearest[-1].copy(), exists.shape[-1] - 1
            self.nearest[-1] = np.maximum.accumulate(np.where(exists, along, 0), -1)
            self.next = np.minimum.accumulate(np.where(exists, along, last)[..., ::-1], -1)
            self.next = self.next[..., ::-1]

    def _moved(self, headers: np.ndarray, exact: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Neighbours' headers, moved from the positions `nearest` to `exact`."""
        order = self.order
        points = {locator: grid.at(exact.T) for locator, grid in self.grids.items() if grid}
        if not self.areal:
            beyond = self.next[tuple(np.ceil(exact).astype(np.int64))]
            others = self._read(self.source.geometry.index.at(*nearest[:-1], beyond))
            weight = (exact[-1] - nearest[-1]) / np.maximum(beyond - nearest[-1], 1)
            for locator, grid in self.grids.items():
                here, there = (locator.get(rows, order) for rows in (headers, others))
                if grid:  # a neighbour without coordinates is put one step from the other, or on the straight line
                    span = (beyond - nearest[-1])[:, None] * grid.steps[0]
                    ahead = np.where(there.any(axis=1, keepdims=True), there, grid.at(beyond[:, None]))
                    here = np.where(here.any(axis=1, keepdims=True), here, ahead - span)
                    there = np.where(there.any(axis=1, keepdims=True), there, here + span)
                points[locator] = here + weight[:, None] * (there - here)
            for field in (h.OFFSET, h.CDP, h.INLINE, h.CROSSLINE):
                here, there = field.get(headers, order), field.get(others, order)
                field.put(headers, order, here + weight * (there - here))
        scale = h.scale_of(h.COORDINATE_SCALAR.get(headers, order))
        for locator, values in points.items():
            for field, column in zip(locator.pairs[0], values.T, strict=True):
                field.put(headers, order, column / scale)
        # The first extension's own coordinates, where not zero, would override these.
        headers[:, h.HEADER + 96 : h.HEADER + 128] = headers[:, h.HEADER + 160 : h.HEADER + 176] = 0
        return headers

    def _number_on_grid(self, table: np.ndarray, exists: np.ndarray) -> None:
        """Number all traces line by line, in the directions in which the input runs."""
        index = self.source.geometry.index
        strides = list(index.strides)
        if index.table is not None:
            for axis in range(table.ndim):
                lines = np.moveaxis(index.table, axis, 0)
                steps = (lines[1:] - lines[:-1])[(lines[1:] >= 0) & (lines[:-1] >= 0)]
                strides.append(int(np.median(steps)) if steps.size else 0)
        flips = tuple(slice(None, None, -1 if stride < 0 else 1) for stride in strides)
        table, exists = table[flips], exists[flips]
        if self.areal and 0 < abs(strides[0]) < abs(strides[1]):
            table, exists = table.T, exists.T
        table[exists] = np.arange(self.count)


def _line_numbers(axis: Axis, indices: np.ndarray) -> np.ndarray:
    """The axis's own numbers, multiplied if they fall between lines; failing that, a count from 1."""
    for scale in range(1, 17):
        scaled = replace(axis, start=round(axis.start * scale, 6), step=round(axis.step * scale, 6))
        if scaled.numbered and 0 < abs(scaled.step) <= LARGEST_STEP:
            return scaled.start + scaled.step * indices
    return indices + 1
