"""Files of equal-sized traces, read and written through small buffers.

Nothing is mapped and no handle is kept, so resident memory stays small, threads share nothing,
and the objects can be pickled.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path

import numpy as np

from gpufilt.io.samples import decode, encode, sample_size

BUFFER = 1 << 18  # bytes: a buffer and its decoded copies stay in the processor's cache
_LARGE = 1 << 21  # samples in a file, from which on compiled routines convert them
_WORTH_A_SEEK = 8192  # bytes: skipping fewer costs more than reading them


@dataclass(frozen=True)
class InputFile:
    """A file as it was when it was opened."""

    path: Path
    size: int
    modified: int

    @classmethod
    def at(cls, path: Path) -> InputFile:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise ValueError(f"{path} is not a regular file")
        return cls(path.resolve(), status.st_size, status.st_mtime_ns)

    def open(self) -> FileIO:
        file = FileIO(self.path)
        status = os.fstat(file.fileno())
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified):
            file.close()
            raise OSError(f"{self.path} has changed since it was opened; read it again")
        return file

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes; fewer at the end of the file."""
        buffer = bytearray(max(0, min(count, self.size - offset)))
        if buffer:
            with self.open() as file:
                _read_into(file, offset, memoryview(buffer))
        return bytes(buffer)


@dataclass(frozen=True)
class Records:
    """`count` traces from byte `offset` on, each a header followed by its samples."""

    offset: int
    count: int
    samples: int
    encoding: str
    header: int = 0
    order: str = field(default="", repr=False)  # of the headers' bytes; by default that of the samples

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", self.order or self.encoding[0])

    @property
    def stride(self) -> int:
        return self.header + self.samples * sample_size(self.encoding)

    @property
    def end(self) -> int:
        return self.offset + self.count * self.stride

    @property
    def large(self) -> bool:
        return self.count * self.samples >= _LARGE

    @property
    def buffer(self) -> int:
        """The bytes to handle at once. A compiled routine makes no copies, and costs more to call."""
        return 4 * BUFFER if self.large and self.encoding[1:] == "ibm" else BUFFER

    def encoded(self, values: np.ndarray, headers: np.ndarray | None = None) -> np.ndarray:
        """Rows of float32 as rows of this file's bytes, each after its header if those are given."""
        raw = encode(values, self.encoding, 0 if headers is None else self.header, self.large)
        if headers is not None:
            raw[:, : self.header] = headers
        return raw

    def byte(self, sample: int) -> int:
        """Where a sample starts in its trace."""
        return self.header + sample * sample_size(self.encoding)

    def read(self, source: InputFile, numbers: np.ndarray, low: int, high: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Bytes `low` to `high` of the traces `numbers`, a few traces at a time.

        Yields a slice of `numbers` and its rows of bytes, which the next step overwrites.
        """
        stride = self.stride
        whole = stride - (high - low) < _WORTH_A_SEEK
        width, skip = (stride, 0) if whole else (high - low, low)
        rows = np.empty((max(1, min(len(numbers), self.buffer // width)), width), np.uint8)
        memory = rows.data.cast("B")
        one_run = whole and is_run(numbers)
        with source.open() as file:
            for first in range(0, len(numbers), len(rows)):
                some = numbers[first : first + len(rows)]
                for number, start, stop in [(int(some[0]), 0, len(some))] if one_run else _runs(some, whole):
                    position = self.offset + number * stride + skip
                    _read_into(file, position, memory[start * width : stop * width])
                yield slice(first, first + len(some)), rows[: len(some), low - skip : high - skip]

    def read_samples(self, source: InputFile, numbers: np.ndarray, times: slice) -> np.ndarray:
        """The samples `times` of the traces `numbers`, in float32; zeros for a number below 0."""
        return self.read_traces(source, numbers, times, np.empty(0, int))[0]

    def read_traces(
        self, source: InputFile, numbers: np.ndarray, times: slice, header_bytes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `read_samples`, with some bytes of each trace's header from the same pass."""
        width = times.stop - times.start
        low = 0 if header_bytes.size else self.byte(times.start)
        in_order = numbers[0] >= 0 and (numbers[1:] > numbers[:-1]).all()
        rows = slice(None) if in_order else file_order(numbers)
        out = np.empty((len(numbers), width), np.float32) if in_order else np.zeros((len(numbers), width), np.float32)
        picked = np.zeros((len(numbers), header_bytes.size), np.uint8)
        for part, raw in self.read(source, numbers[rows], low, self.byte(times.stop)):
            place = part if isinstance(rows, slice) else rows[part]
            values = out[part] if in_order else np.empty((len(raw), width), np.float32)
            decode(raw[:, self.byte(times.start) - low :], self.encoding, values, self.large)
            if not in_order:
                out[place] = values
            if header_bytes.size:
                picked[place] = raw[:, header_bytes]
        return out, picked

    def read_headers(self, source: InputFile, numbers: np.ndarray) -> np.ndarray:
        """The headers of the traces `numbers`, one row of bytes each."""
        out = np.empty((len(numbers), self.header), np.uint8)
        for part, raw in self.read(source, numbers, 0, self.header):
            out[part] = raw
        return out

    def write(self, file: FileIO, numbers: np.ndarray, low: int, rows: np.ndarray) -> None:
        """Put rows of bytes into the traces `numbers`, from byte `low` of each."""
        stride, width = self.stride, rows.shape[1]
        memory = np.ascontiguousarray(rows).data.cast("B")
        for number, start, stop in _runs(numbers, width == stride):
            position = self.offset + number * stride + low
            write_at(file, position, memory[start * width : stop * width])


def file_order(numbers: np.ndarray) -> np.ndarray:
    """The indices that sort trace numbers, without those of missing traces."""
    if is_run(numbers) and numbers[0] >= 0:
        return np.arange(len(numbers))
    return np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :]


def is_run(numbers: np.ndarray) -> bool:
    """Whether there are numbers, each one more than the last."""
    if not len(numbers):
        return False
    return numbers.tobytes() == np.arange(numbers[0], numbers[0] + len(numbers), dtype=numbers.dtype).tobytes()


def write_at(file: FileIO, position: int, content: bytes | memoryview) -> None:
    file.seek(position)
    memory = memoryview(content)
    while memory:
        memory = memory[file.write(memory) :]


def _read_into(file: FileIO, position: int, memory: memoryview) -> None:
    file.seek(position)
    while memory:
        count = file.readinto(memory)
        if not count:
            raise OSError(f"{file.name} was cut off while it was being read")
        memory = memory[count:]


def _runs(numbers: np.ndarray, join: bool) -> Iterator[tuple[int, int, int]]:
    """(first trace, start, stop) of each run of neighbours in `numbers`, or of each trace."""
    if not join:
        count = len(numbers)
        return zip(numbers.tolist(), range(count), range(1, count + 1), strict=True)
    if is_run(numbers):
        return iter([(int(numbers[0]), 0, len(numbers))])
    starts = [0, *((numbers[1:] - numbers[:-1] != 1).nonzero()[0] + 1).tolist()]
    return zip(numbers[starts].tolist(), starts, [*starts[1:], len(numbers)], strict=True)
