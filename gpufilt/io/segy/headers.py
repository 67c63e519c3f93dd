"""Fields of the 240-byte trace header that SEG-Y and Seismic Unix share."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpufilt.io.records import InputFile, Records

HEADER = 240


class Field(NamedTuple):
    """A signed integer in a header; bytes count from 1, as in the standard."""

    byte: int
    size: int = 4

    def __str__(self) -> str:
        return str(self.byte) if self.size == 4 else f"{self.byte}:{self.size}"

    @classmethod
    def parse(cls, given: int | str, header: int) -> Field:
        """The field that a user names: 189 for four bytes, or "189:2" for two."""
        match = re.fullmatch(r"(\d{1,6})(?::([24]))?", str(given))
        field = cls(int(match[1]), int(match[2] or 4)) if match else cls(0)
        if not 1 <= field.byte <= header - field.size + 1:
            raise ValueError(
                f"{given!r} is no place in a trace header; give a byte from 1 to {header - 3}, "
                "or BYTE:2 for a two-byte number"
            )
        return field

    def get(self, headers: np.ndarray, order: str) -> np.ndarray:
        return self.view(headers, order).astype(np.int64)

    def unsigned(self, headers: np.ndarray, order: str) -> np.ndarray:
        return self.get(headers, order) % (1 << 8 * self.size)

    def put(self, headers: np.ndarray, order: str, values: object, rows: object = ...) -> None:
        numbers = np.rint(np.asarray(values, np.float64))
        limit = 2.0 ** (8 * self.size - 1)
        if not ((numbers >= -limit) & (numbers < limit)).all():
            raise ValueError(
                f"{np.abs(numbers).max():.0f} does not fit in the {self.size} bytes at byte "
                f"{self.byte} of a trace header"
            )
        self.view(headers, order)[rows] = numbers  # type: ignore[call-overload]

    def view(self, headers: np.ndarray, order: str) -> np.ndarray:
        start = self.byte - 1
        return headers[:, start : start + self.size].view(f"{order}i{self.size}")[:, 0]


LINE_SEQUENCE, FILE_SEQUENCE = Field(1), Field(5)
RECORD, CHANNEL, SOURCE_POINT, CDP = Field(9), Field(13), Field(17), Field(21)
TRACE_KIND, OFFSET = Field(29, 2), Field(37)
COORDINATE_SCALAR, COORDINATE_UNIT = Field(71, 2), Field(89, 2)
SOURCE_XY, RECEIVER_XY = (Field(73), Field(77)), (Field(81), Field(85))
CDP_XY = (Field(181), Field(185))
DELAY, SAMPLES, INTERVAL = Field(109, 2), Field(115, 2), Field(117, 2)
TIMES = tuple(Field(byte, 2) for byte in range(95, 115, 2))  # all that the time scalar applies to
INLINE, CROSSLINE = Field(189), Field(193)
TIME_SCALAR, INTERPOLATED = Field(215, 2), Field(239, 2)

SEISMIC, DEAD, DEPTH_DOMAIN = 1, 2, 25  # values of TRACE_KIND
SCALARS = (1, -10, -100, -1000, -10000, 10, 100, 1000, 10000)

_SHARED_WORDS = (*range(1, 29, 4), *range(37, 69, 4), *range(73, 89, 4), *range(181, 201, 4))
_WORDS = {"segy": (*_SHARED_WORDS, 205, 219, 225), "su": (*_SHARED_WORDS, 201, 205)}


def scale_of(scalar: np.ndarray | int) -> np.ndarray:
    """The factor that a scalar field means: negative divides, and 0 is 1."""
    size = np.maximum(np.abs(scalar), 1).astype(np.float64)
    return np.where(np.less(scalar, 0), 1 / size, size)


def time_scale(scalar: np.ndarray) -> np.ndarray:
    """The factor on each trace's times. Before revision 1 the scalar's bytes were free, and may be junk."""
    return scale_of(np.where(np.isin(scalar, SCALARS), scalar, 1))


def stated_samples(file: InputFile, position: int, order: str) -> int | None:
    """The sample count in the header that starts at a byte of the file; None beyond its end."""
    field = file.read(position + SAMPLES.byte - 1, 2)
    return int.from_bytes(field, "big" if order == ">" else "little") if len(field) == 2 else None


def swapped(headers: np.ndarray, format: str, keys: Iterable[Field]) -> np.ndarray:
    """Headers in the other byte order. `keys` may lie across the standard's fields."""
    out = headers[:, np.arange(HEADER) ^ 1]
    for byte, size in (*map(Field, _WORDS[format]), *keys):
        if byte + size - 1 <= HEADER:
            out[:, byte - 1 : byte - 1 + size] = headers[:, byte - 1 : byte - 1 + size][:, ::-1]
    return np.ascontiguousarray(out)


class Columns:
    """Some fields of every trace header, from one pass over the file.

    They are kept as runs of equal differences, so a sorted survey needs a few numbers a line.
    """

    _BLOCK = 1 << 16  # traces
    _PIECE = 1 << 11  # traces whose headers stay in the cache while their fields are picked

    def __init__(self, file: InputFile, records: Records, fields: Iterable[Field]) -> None:
        self.file, self.records = file, records
        self.count, self.order = records.count, records.order
        self._blocks: dict[Field, list[tuple[np.ndarray, np.ndarray | None]]] = {field: [] for field in fields}
        for first in range(0, self.count, self._BLOCK):
            columns = np.empty((len(self._blocks), min(self._BLOCK, self.count - first)), np.int32)
            for k in range(0, columns.shape[1], self._PIECE):
                headers = self.headers(first + np.arange(k, min(columns.shape[1], k + self._PIECE)))
                for field, column in zip(self._blocks, columns, strict=True):
                    column[k : k + self._PIECE] = field.view(headers, self.order)
            for column, blocks in zip(columns, self._blocks.values(), strict=True):
                steps = np.diff(column, prepend=np.int32(0))  # may wrap round, and wraps back in the sum
                starts = np.flatnonzero(np.concatenate(([True], steps[1:] != steps[:-1])))
                if 3 * len(starts) < len(steps):
                    blocks.append((steps[starts], np.diff(starts, append=len(steps))))
                else:
                    blocks.append((steps, None))

    def __getitem__(self, field: Field) -> np.ndarray:
        out = np.empty(self.count, np.int32)
        for k, (steps, counts) in enumerate(self._blocks[field]):
            steps = steps if counts is None else np.repeat(steps, counts)
            np.cumsum(steps, dtype=np.int32, out=out[k * self._BLOCK : (k + 1) * self._BLOCK])
        return out

    def varies(self, field: Field) -> bool:
        values = self[field]
        return bool(values.min() != values.max())

    def headers(self, numbers: np.ndarray) -> np.ndarray:
        return self.records.read_headers(self.file, numbers)
