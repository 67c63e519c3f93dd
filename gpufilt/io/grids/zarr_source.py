"""The samples of a Zarr array, decoded as xarray decodes them, and read a few chunks at a time."""

from __future__ import annotations

import base64
import hashlib
import itertools
import math
import os
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.io.axes import Box, extent
from gpufilt.io.grids.labelled import Grid, as_slice

_READ = 1 << 20  # samples that zarr is asked for at once, unless a chunk has more
_METADATA = (".zarray", ".zattrs", "zarr.json")


@dataclass(frozen=True)
class Coding:
    """The scaling and the marks of missing values of the CF conventions."""

    dtype: np.dtype
    scale: float
    offset: float
    missing: tuple[float, ...]

    @classmethod
    def of(cls, array: Any) -> Coding:
        attributes, dtype = dict(array.attrs), np.dtype(array.dtype)
        fill = attributes.get("_FillValue")
        if isinstance(fill, str) and dtype.kind == "f" and fill.endswith("="):  # xarray's floats in version 3
            (fill,) = struct.unpack("<d", base64.b64decode(fill))
        # In version 2 xarray keeps the mark in the array's own fill value. Without xarray that is just a default.
        marks = [fill, array.fill_value if "_ARRAY_DIMENSIONS" in attributes else None, attributes.get("missing_value")]
        numbers = [mark for some in marks for mark in np.asarray(some).ravel().tolist() if type(mark) in (int, float)]
        kind = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
        if kind and dtype.kind in "iu":
            dtype = np.dtype(dtype.str.replace(dtype.kind, kind))
            numbers = np.array(numbers, np.int64).astype(dtype).tolist()
        scale, offset = (
            float(np.ravel(attributes.get(*entry))[0]) for entry in (("scale_factor", 1), ("add_offset", 0))
        )
        return cls(dtype, scale, offset, tuple(number for number in numbers if not math.isnan(number)))

    def decode(self, stored: np.ndarray, out: np.ndarray) -> None:
        """Put the values that `stored` means into `out`, an array of floats."""
        stored = stored if stored.dtype.kind == self.dtype.kind else stored.astype(self.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            out[...] = stored if (self.scale, self.offset) == (1, 0) else stored * self.scale + self.offset
            for mark in self.missing:
                out[stored == mark] = np.nan


@dataclass(frozen=True, eq=False)
class ZarrSource:
    """One array of a store, on its grid."""

    path: Path
    array: Any
    grid: Grid
    coding: Coding
    files: Mapping[str, tuple[int, int]]  # the size and time of each of the array's files when it was opened
    mask: np.ndarray | None = None  # the traces that exist, by the array's indices in the grid's order
    copies: list[Callable[[Box], np.ndarray | None]] = field(default_factory=list)  # see `unpacked`

    @property
    def encoding(self) -> str:
        return str(self.array.dtype.str)

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.path,)

    @property
    def chunks(self) -> tuple[int, ...]:
        """The sides of a chunk along the grid's axes."""
        return tuple(self.array.chunks[k] for k in self.grid.order)

    @property
    def overhead(self) -> int:
        """The bytes that a read takes beside its result: a chunk is unpacked whole, however little is wanted."""
        chunk = math.prod(self.chunks)
        samples = max(chunk, min(_READ, math.prod(self.array.shape)))
        packed = min(max((size for size, _ in self.files.values()), default=0) / chunk, self.array.dtype.itemsize)
        return int(samples * (packed + 2 * self.array.dtype.itemsize)) + 16 * min(samples, _READ)

    def stamp(self) -> str:
        digest = hashlib.sha256(repr((self.path, self.array.path)).encode())
        for path in sorted(self.path.rglob("*")):
            digest.update(repr((path.name, *(_status(path) or ()))).encode())
        return digest.hexdigest()

    def read(self, box: Box) -> np.ndarray:
        for copy in self.copies:
            if (values := copy(box)) is not None:
                return values
        out = np.zeros(extent(box), np.float32)
        rows = [row[part] for row, part in zip(self.grid.rows, box, strict=True)]
        for spans in itertools.product(*map(_spans, rows, self._sides(extent(box), _READ))):
            stored, taken, put = zip(*spans, strict=True)
            self._copy(self._stored(stored), taken, out, put)
        if self.mask is not None:
            out[~self.present(box[:-1])] = 0
        return out

    def present(self, box: Box) -> np.ndarray:
        rows = np.ix_(*(row[part] for row, part in zip(self.grid.rows, box, strict=False)))
        present = np.ones(extent(box), bool) if self.mask is None else self.mask[rows]
        for row in rows:
            present &= row >= 0
        return present

    def boxes(self, whole: Box, samples: int) -> Iterator[Box]:
        """Boxes of about so many samples that cover `whole`, and of which no two meet the same chunk."""
        spans = []
        for row, part, side in zip(self.grid.rows, whole, self._sides(extent(whole), samples), strict=True):
            given = part.start + np.flatnonzero(row[part] >= 0)
            cuts = given[1:][np.diff(row[given] // side) != 0].tolist()
            spans.append([slice(*ends) for ends in itertools.pairwise([part.start, *cuts, part.stop])])
        return itertools.product(*spans)

    def chunks_in(self, box: Box) -> int:
        """How many chunks a box meets."""
        rows = (row[part] for row, part in zip(self.grid.rows, box, strict=True))
        return math.prod(len(np.unique(row[row >= 0] // side)) for row, side in zip(rows, self.chunks, strict=True))

    def _sides(self, shape: Sequence[int], samples: int) -> list[int]:
        """Whole chunks that hold about so many samples, joined along time first, and no further than `shape`."""
        sides = list(self.chunks)
        for k in reversed(range(len(sides))):
            sides[k] *= max(min(samples // math.prod(sides), -(-shape[k] // sides[k]) + 1), 1)
        return sides

    def _stored(self, box: Box) -> np.ndarray:
        """The array's own values, for slices of its indices in the grid's order."""
        box = tuple(box[k] for k in np.argsort(self.grid.order))
        try:
            return np.asarray(self.array[box]).transpose(self.grid.order)
        except MemoryError:
            raise
        except Exception as error:  # each codec has errors of its own
            raise ValueError(f"{self.path} has a damaged or cut-off chunk: {error}") from None
        finally:
            self._check_unchanged(box)

    def _copy(self, stored: np.ndarray, taken: Sequence[Any], out: np.ndarray, put: Sequence[Any]) -> None:
        """Decode `stored` at the indices `taken` into `out` at the indices `put`, in pieces that keep copies small."""
        step = max(_READ // math.prod(map(len, put[1:])), 1)
        for first in range(0, len(put[0]), step):
            source, target = (_key((at[0][first : first + step], *at[1:])) for at in (taken, put))
            values = out[target]
            self.coding.decode(stored[source], values)
            if not isinstance(target[0], slice):  # then `values` is a copy
                out[target] = values

    def _check_unchanged(self, box: Box) -> None:
        array, folder = self.array, self.path / self.array.path
        sides = getattr(array, "shards", None) or array.chunks
        corners = itertools.product(*(range(s.start // n, -(-s.stop // n)) for s, n in zip(box, sides, strict=True)))
        if hasattr(array, "metadata"):
            names = [array.metadata.encode_chunk_key(corner) for corner in corners]
        else:  # zarr 2
            names = [(array._dimension_separator or ".").join(map(str, corner)) for corner in corners]
        if any(_status(folder / name) != self.files.get(name) for name in (*_METADATA, *names)):
            raise OSError(f"{self.path} has changed since it was opened; read it again")


def files_of(folder: Path) -> dict[str, tuple[int, int]]:
    """The size and time of every file under an array's folder, by its key."""
    paths = (Path(parent, name) for parent, _, names in os.walk(folder, followlinks=True) for name in names)
    return {path.relative_to(folder).as_posix(): status for path in paths if (status := _status(path))}


def _status(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns


def _spans(row: np.ndarray, side: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """For each stretch of `side` indices that `row` meets: what to read, what to take of it, and where to put it."""
    for cell in np.unique(row[row >= 0] // side):
        put = np.flatnonzero(row // side == cell)
        low, high = int(row[put].min()), int(row[put].max())
        yield slice(low, high + 1), row[put] - low, put


def _key(indices: Sequence[np.ndarray]) -> tuple[Any, ...]:
    slices = tuple(map(as_slice, indices))
    return np.ix_(*indices) if None in slices else slices
