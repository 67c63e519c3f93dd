"""What the writer needs from a format, and the output of the formats that store a plain array."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from io import FileIO
from pathlib import Path

import numpy as np

from gpufilt.io.axes import Box
from gpufilt.io.records import BUFFER, Records, is_run, write_at
from gpufilt.io.samples import encode
from gpufilt.io.sources import TraceIndex


class Output(ABC):
    """One output under construction. It keeps no handle, so any thread or process may write."""

    size: int
    """The bytes that it will take."""

    holds_provenance = False
    """Whether the format has room for the record of what made it."""

    lost: tuple[str, ...] = ()
    """What it knows that it cannot hold, to tell the user."""

    def create(self, path: Path) -> None:
        with open(path, "wb") as file:
            file.truncate(self.size)

    def intact(self, path: Path) -> bool:
        """Whether what `create` made is still there."""
        return path.is_file() and path.stat().st_size == self.size

    @abstractmethod
    def write(self, path: Path, box: Box, values: np.ndarray) -> None:
        """Store float32 values in a bounded box."""

    @abstractmethod
    def seal(self, path: Path) -> None:
        """Write the file's header. That comes last, so that no program opens the file early."""


class DenseOutput(Output):
    """A header, then the array in C order."""

    def __init__(self, shape: tuple[int, ...], header: bytes = b"", encoding: str = "<f4") -> None:
        self.header = header
        self.index = TraceIndex.in_order(shape[:-1])
        self.records = Records(len(header), math.prod(shape[:-1]), shape[-1], encoding)
        self.size = self.records.end

    def write(self, path: Path, box: Box, values: np.ndarray) -> None:
        numbers = self.index[box[:-1]].ravel()
        step = max(1, 4 * BUFFER // self.records.stride)
        with FileIO(path, "r+") as file:
            for first in range(0, len(numbers), step):
                rows = np.arange(first, min(len(numbers), first + step))
                raw = encode(take_traces(values, rows), self.records.encoding)
                self.records.write(file, numbers[rows], self.records.byte(box[-1].start), raw)

    def seal(self, path: Path) -> None:
        with FileIO(path, "r+") as file:
            write_at(file, 0, self.header)


def take_traces(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Traces by their flat index, without copying the rest of a strided array."""
    if values.flags.c_contiguous and is_run(rows):
        return values.reshape(-1, values.shape[-1])[rows[0] : rows[-1] + 1]
    return values[np.unravel_index(rows, values.shape[:-1])]
