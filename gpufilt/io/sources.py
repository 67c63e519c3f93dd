"""What a volume reads its samples from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from gpufilt.io.axes import Box, extent
from gpufilt.io.records import InputFile, Records


class Source(Protocol):
    """Samples on a grid. Implementations are immutable and can be pickled."""

    @property
    def encoding(self) -> str: ...

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files and folders that must not be written over."""

    def stamp(self) -> str:
        """Text that changes when the files, or the way they are read, do."""

    def read(self, box: Box) -> np.ndarray:
        """A new float32 array with the samples of a bounded box that is not empty."""

    def present(self, box: Box) -> np.ndarray:
        """Which traces of a lateral box exist and are not marked dead."""


@dataclass(frozen=True, eq=False)
class TraceIndex:
    """The number in the file of the trace at each grid position, or -1.

    A full, sorted grid is a first number and a stride for each axis; any other needs a table.
    """

    shape: tuple[int, ...]
    first: int = 0
    strides: tuple[int, ...] = ()
    table: np.ndarray | None = None

    @classmethod
    def in_order(cls, shape: tuple[int, ...]) -> TraceIndex:
        return cls(shape, 0, tuple(math.prod(shape[k + 1 :]) for k in range(len(shape))))

    @classmethod
    def of(cls, table: np.ndarray) -> TraceIndex:
        strides = []
        for axis in range(table.ndim):
            steps = np.diff(table, axis=axis)
            strides.append(int(steps.flat[0]) if steps.size else 0)
            if (steps != strides[-1]).any():
                return cls(table.shape, table=table)
        return cls(table.shape, int(table.flat[0]), tuple(strides))

    def __getitem__(self, box: Box) -> np.ndarray:
        if self.table is not None:
            return self.table[box].astype(np.int64)
        spans = (np.arange(part.start, part.stop, dtype=np.int64) for part in box)
        return self.at(*np.ix_(*spans))

    def at(self, *positions: np.ndarray) -> np.ndarray:
        if self.table is not None:
            return self.table[positions].astype(np.int64)
        terms = (p.astype(np.int64) * s for p, s in zip(positions, self.strides, strict=True))
        return np.asarray(sum(terms, np.int64(self.first)))


@dataclass(frozen=True, eq=False)
class DenseSource:
    """An array stored whole in a file, in C order or, if `transposed`, in Fortran order."""

    file: InputFile
    offset: int
    shape: tuple[int, ...]
    encoding: str
    transposed: bool = False
    header_file: InputFile | None = None

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(file.path for file in (self.file, self.header_file) if file)

    def stamp(self) -> str:
        return repr(self)

    def read(self, box: Box) -> np.ndarray:
        shape, box = (self.shape[::-1], box[::-1]) if self.transposed else (self.shape, box)
        records = Records(self.offset, math.prod(shape[:-1]), shape[-1], self.encoding)
        numbers = TraceIndex.in_order(shape[:-1])[box[:-1]].ravel()
        values = records.read_samples(self.file, numbers, box[-1]).reshape(extent(box))
        return np.ascontiguousarray(values.T) if self.transposed else values

    def present(self, box: Box) -> np.ndarray:
        return np.ones(extent(box), bool)


@dataclass(frozen=True, eq=False)
class ArraySource:
    """Samples in memory, from a file that cannot be read in parts."""

    array: np.ndarray
    files: tuple[InputFile, ...] = ()

    @property
    def encoding(self) -> str:
        return self.array.dtype.str

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(file.path for file in self.files)

    def stamp(self) -> str:
        return repr(self.files)

    def read(self, box: Box) -> np.ndarray:
        return self.array[box].astype(np.float32)

    def present(self, box: Box) -> np.ndarray:
        return np.ones(extent(box), bool)


def whole_rows(shape: tuple[int, ...], available: int, sample_bytes: int, salvage: bool) -> tuple[int, ...]:
    """The shape, if `available` bytes hold it; with `salvage`, the whole lines that they do."""
    needed = math.prod(shape) * sample_bytes
    if available >= needed:
        return shape
    rows = max(0, available) // (needed // shape[0])
    if salvage and rows:
        return (rows, *shape[1:])
    traces = max(0, available) // (shape[-1] * sample_bytes)
    raise ValueError(
        f"the file is cut off: shape {shape} needs {needed} bytes of samples and it has "
        f"{max(0, available)}; {traces} of {math.prod(shape[:-1])} traces are whole"
        + (". To read what is whole, use --salvage (salvage=True)" if rows else "")
    )
