"""A value for each fault sample of a survey, kept in a file, since a large survey has too many for memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

RECORD = np.dtype([("offset", np.int64), ("label", np.int32), ("value", np.float32)])


class Spool:
    """Records of a sample's offset in a volume of `shape`, its label and a value. Several spools may share a file."""

    def __init__(self, file: IO[bytes], shape: tuple[int, ...]) -> None:
        self.file, self.shape = file, shape
        self._places: list[tuple[int, int]] = []
        self._ranges: list[tuple[int, int]] = []

    def append(self, offsets: NDArray[Any], labels: Any, values: NDArray[Any]) -> None:
        """Add a chunk, which will be read as a whole."""
        if len(offsets):
            records = np.empty(len(offsets), RECORD)
            records["offset"], records["label"], records["value"] = offsets, labels, values
            self._places.append((self.file.seek(0, 2), records.nbytes))
            self._ranges.append((int(offsets.min()), int(offsets.max())))
            self.file.write(records.data)

    def chunks(self, start: int = 0, stop: float = math.inf) -> Iterator[NDArray[Any]]:
        """The chunks that may hold offsets from `start` up to `stop`."""
        for (place, size), (least, most) in zip(self._places, self._ranges, strict=True):
            if most >= start and least < stop:
                self.file.seek(place)
                yield np.frombuffer(self.file.read(size), RECORD)

    def dense(self, field: str, axis: int, part: slice, fill: float = 0) -> NDArray[Any]:
        """A `part` along one axis of the volume that holds `field` at the samples, and `fill` elsewhere."""
        out = np.full((*self.shape[:axis], part.stop - part.start, *self.shape[axis + 1 :]), fill, RECORD[field])
        row = math.prod(self.shape[1:])
        for records in self.chunks(part.start * row, part.stop * row) if axis == 0 else self.chunks():
            index = np.stack(np.unravel_index(records["offset"], self.shape))
            index[axis] -= part.start
            inside = (index[axis] >= 0) & (index[axis] < out.shape[axis])
            out[tuple(index[:, inside])] = records[field][inside]
        return out
