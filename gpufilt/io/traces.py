"""Opening a file of traces with headers: what SEG-Y and Seismic Unix have in common."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import headers as h
from .axes import Axis, Box, extent
from .coordinates import find_placement, sample_headers
from .geometry import FIELDS, Geometry, find_geometry, named_fields
from .options import ReadOptions
from .records import InputFile, Records
from .sorted_cube import guess_geometry, misplaced
from .volume import Volume

MAX_TRACES = 2**31 - 1


@dataclass(frozen=True, eq=False)
class TraceSource:
    """The traces of a file on their grid. `dead` marks them in file order, if any are dead."""

    file: InputFile
    records: Records
    geometry: Geometry
    dead: np.ndarray | None
    trailer: int = 0  # bytes after the last trace that belong to the format

    @property
    def encoding(self) -> str:
        return self.records.encoding

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.file.path,)

    def stamp(self) -> str:
        return repr((self.file, self.records, self.geometry.numbered_by))

    def read(self, box: Box) -> np.ndarray:
        numbers = self._numbers(box[:-1]).ravel()
        return self.records.read_samples(self.file, numbers, box[-1]).reshape(extent(box))

    def present(self, box: Box) -> np.ndarray:
        return self._numbers(box) >= 0

    def _numbers(self, box: Box) -> np.ndarray:
        numbers = self.geometry.index[box]
        return numbers if self.dead is None else np.where(self.dead[numbers], -1, numbers)


class SortedCubeSource(TraceSource):
    """A cube whose headers were only sampled, so that each is looked at when its trace is read."""

    def read(self, box: Box) -> np.ndarray:
        values, present = self._read(box)
        values[~present] = 0
        return values.reshape(extent(box))

    def present(self, box: Box) -> np.ndarray:
        present = np.empty(extent(box), bool)
        step = max(1, (1 << 18) // max(1, present.shape[1]))
        for k in range(0, len(present) if present.size else 0, step):
            inlines = slice(box[0].start + k, min(box[0].stop, box[0].start + k + step))
            present[k : k + step] = self._read((inlines, box[1], slice(0, 0)))[1].reshape(-1, present.shape[1])
        return present

    def _read(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        numbers, fields = self.geometry.index[box[:-1]].ravel(), (*self.geometry.numbered_by, h.TRACE_KIND)
        header_bytes = np.concatenate([np.arange(4) + field.byte - 1 for field in fields]) % self.records.header
        values, picked = self.records.read_traces(self.file, numbers, box[-1], header_bytes)
        *lines, kind = (h.Field(1 + 4 * k, f.size).get(picked, self.encoding[0]) for k, f in enumerate(fields))
        wrong = misplaced(self.geometry, numbers, lines)
        present = (kind != h.DEAD) & ~(wrong & (lines[0] == 0) & (lines[1] == 0))
        for k in np.flatnonzero(wrong & present)[:1]:
            raise ValueError(
                f"{self.file.path} looked sorted, but trace {numbers[k] + 1} (inline {lines[0][k]}, crossline "
                f"{lines[1][k]}) is out of place. Use --geometry cube (geometry='cube'), which reads every header first"
            )
        return values, present


def count_traces(available: int, stride: int, salvage: bool) -> tuple[int, tuple[str, ...]]:
    """How many whole traces `available` bytes hold, and a note if some are left over."""
    count, left = divmod(available, stride)
    if available <= 0:
        raise ValueError("the file has headers but no traces")
    if count > MAX_TRACES:
        raise ValueError(f"the file would have {count} traces; the limit is {MAX_TRACES}")
    if left and not (salvage and count):
        raise ValueError(
            f"the file is cut off, or its traces differ in length: {count} traces of {stride} "
            f"bytes are whole, and {left} bytes are left over"
            + (". To read the whole traces, use --salvage (salvage=True)" if count else "")
        )
    return count, (f"cut off: {count} whole traces read, {left} bytes left over",) if left else ()


def open_traces(
    file: InputFile,
    records: Records,
    options: ReadOptions,
    *,
    format: str,
    notes: tuple[str, ...],
    details: dict[str, Any],
    interval: float = 0,
    sorting: int = 0,
    depth: bool = False,
    length_unit: str = "",
    trailer: int = 0,
) -> Volume:
    """Scan the trace headers and lay the traces out. `interval` is in thousandths of the unit."""
    order = records.encoding[0]
    if geometry := guess_geometry(file, records, options, sorting):
        source: TraceSource = SortedCubeSource(file, records, geometry, None, trailer)
    else:
        geometry, dead, noticed = _scan(file, records, options, sorting)
        source, notes = TraceSource(file, records, geometry, dead, trailer), notes + noticed

    positions, _, headers = sample_headers(file, records, geometry)
    first = headers[:1]
    if interval <= 0:
        interval = int(h.INTERVAL.get(first, order)[0])
    depth = depth or h.TRACE_KIND.get(first, order)[0] == h.DEPTH_DOMAIN
    name, unit = ("depth", length_unit or "m") if depth else ("time", "ms")
    start = round(float((h.DELAY.get(first, order) * h.time_scale(first, order))[0]), 6)
    vertical = Axis(name, records.samples, start, interval / 1000, unit)
    if interval <= 0:
        vertical = Axis(name, records.samples, known=False)

    details = {**details, "traces": records.count}
    details["all_headers_read"] = not isinstance(source, SortedCubeSource)
    if geometry.numbered_by:
        what = "gather_bytes" if geometry.gathers else "line_number_bytes"
        details[what] = [key.byte for key in geometry.numbered_by]
    return Volume(
        source,
        (*geometry.axes, vertical),
        format=format,
        gathers=geometry.gathers,
        placement=find_placement(positions, headers, order, geometry, length_unit),
        notes=notes,
        details=details,
    )


def _scan(
    file: InputFile, records: Records, options: ReadOptions, sorting: int
) -> tuple[Geometry, np.ndarray | None, tuple[str, ...]]:
    """From every trace header: the geometry, the dead traces if there are any, and notes."""
    columns = h.Columns(file, records, (*FIELDS, *named_fields(options, records.header)))
    geometry = find_geometry(columns, options, sorting)
    dead, notes = columns[h.TRACE_KIND] == h.DEAD, []
    if dead.all():
        dead[:] = False
        notes.append("every trace is marked dead, so the mark is ignored")
    if geometry.strays.size:
        notes.append(
            f"{geometry.strays.size} traces have blank or repeated line numbers, and are not in the grid; "
            "SEG-Y and SU output of the whole file keeps them unchanged"
        )
    used = ~dead
    used[geometry.strays] = False
    delays = columns[h.DELAY][used]
    if delays.size and delays.min() != delays.max():
        notes.append("traces differ in their start times (bytes 109-110), and are not shifted")
    return geometry, dead if dead.any() else None, tuple(notes)
