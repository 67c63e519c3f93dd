"""Opening a file of traces with headers: what SEG-Y and Seismic Unix have in common."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.bound import claim
from gpufilt.io.axes import Axis, Box, Placement, extent
from gpufilt.io.options import ReadOptions
from gpufilt.io.records import InputFile, Records, is_run
from gpufilt.io.segy import headers as h
from gpufilt.io.segy import sample_axis
from gpufilt.io.segy.coordinates import Locator, find_locators, find_placement, sample_headers, with_path
from gpufilt.io.segy.geometry import FIELDS, find_geometry, named_fields
from gpufilt.io.segy.grid import Geometry
from gpufilt.io.segy.sample_axis import Sampling, chosen_axis, line_up, stated_axis, windows
from gpufilt.io.segy.sorted_cube import TIMING, guess_geometry, misplaced
from gpufilt.io.segy.unnumbered import lines_apart, read_points
from gpufilt.io.volume import Volume

UNEQUAL = "the traces differ in length (bytes 115-116), which is not supported; pad them to one length first"
MAX_TRACES = 2**31 - 1
_OBLONG = 50  # the longest bins of a cube, in their widths


@dataclass(frozen=True, eq=False)
class TraceSource:
    """The traces of a file on their grid. `dead` marks them in file order, if any are dead."""

    file: InputFile
    records: Records
    geometry: Geometry
    dead: np.ndarray | None
    stated: Axis  # the sample axis by the headers alone; its start is NaN if the caller overruled several
    trailer: int = 0  # bytes after the last trace that belong to the format
    lags: np.ndarray | None = None  # in file order, the sample at which each trace starts, if they differ

    @property
    def encoding(self) -> str:
        return self.records.encoding

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.file.path,)

    def stamp(self) -> str:
        return repr((self.file, self.records, self.geometry.numbered_by))

    def read(self, box: Box) -> np.ndarray:
        return self.read_traces(self._numbers(box[:-1]).ravel(), box[-1]).reshape(extent(box))

    def read_traces(self, numbers: np.ndarray, times: slice) -> np.ndarray:
        """Traces by their numbers in the file, lined up on the volume's sample axis."""
        if self.lags is None:
            return self.records.read_samples(self.file, numbers, times)
        values = np.zeros((len(numbers), times.stop - times.start), np.float32)
        for rows, own, place in windows(self.lags[numbers], times, self.records.samples):
            values[rows, place] = self.records.read_samples(self.file, numbers[rows], own)
        return values

    def read_headers(self, numbers: np.ndarray) -> np.ndarray:
        return self.records.read_headers(self.file, numbers)

    def present(self, box: Box) -> np.ndarray:
        return self._numbers(box) >= 0

    def _numbers(self, box: Box) -> np.ndarray:
        numbers = self.geometry.index[box]
        return numbers if self.dead is None else np.where(self.dead[numbers], -1, numbers)


@dataclass(frozen=True, eq=False)
class SortedCubeSource(TraceSource):
    """A cube whose headers were only sampled, so that each is looked at when its trace is read."""

    timing: tuple[int, ...] = field(kw_only=True)  # the values of `TIMING` in the sample
    # Traces before this number were seen to be in place and not dead, so that `present` need not read them again.
    _sound: list[int] = field(default_factory=lambda: [0], init=False, repr=False)

    def read_headers(self, numbers: np.ndarray) -> np.ndarray:
        headers, order, start = super().read_headers(numbers), self.records.order, self._sound[0]
        if is_run(numbers) and numbers[0] == start:
            lines = [key.get(headers, order) for key in self.geometry.numbered_by]
            if not (misplaced(self.geometry, numbers, lines) | (h.TRACE_KIND.view(headers, order) == h.DEAD)).any():
                self._sound[0] = start + len(numbers)
        return headers

    def read(self, box: Box) -> np.ndarray:
        values, present = self._read(box)
        values[~present] = 0
        return values.reshape(extent(box))

    def present(self, box: Box) -> np.ndarray:
        if self._sound[0] == self.records.count:
            return np.ones(extent(box), bool)
        present = np.empty(extent(box), bool)
        step = max(1, (1 << 18) // max(1, present.shape[1]))
        for k in range(0, len(present) if present.size else 0, step):
            inlines = slice(box[0].start + k, min(box[0].stop, box[0].start + k + step))
            present[k : k + step] = self._read((inlines, box[1], slice(0, 0)))[1].reshape(-1, present.shape[1])
        return present

    def _read(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        numbers, fields = self.geometry.index[box[:-1]].ravel(), (*self.geometry.numbered_by, h.TRACE_KIND, *TIMING)
        header_bytes = np.concatenate([np.arange(4) + f.byte - 1 for f in fields]) % self.records.header
        values, picked = self.records.read_traces(self.file, numbers, box[-1], header_bytes)
        inline, crossline, kind, *timing = (
            h.Field(1 + 4 * k, f.size).get(picked, self.records.order) for k, f in enumerate(fields)
        )
        wrong = misplaced(self.geometry, numbers, [inline, crossline])
        present = (kind != h.DEAD) & ~(wrong & (inline == 0) & (crossline == 0))
        retimed = (np.transpose(timing) != self.timing).any(axis=1)
        retimed[retimed] = (values[retimed] != 0).any(axis=1)
        for k in np.flatnonzero((wrong | retimed) & present)[:1]:
            fault = "is out of place" if wrong[k] else "has another delay or interval than the others"
            raise ValueError(
                f"{self.file.path} looked sorted, but trace {numbers[k] + 1} (inline {inline[k]}, crossline "
                f"{crossline[k]}) {fault}. Use --geometry cube (geometry='cube'), which reads every header first"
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


def check_one_length(file: InputFile, records: Records, end: int) -> None:
    """Refuse traces that fill the file up to `end` if each is as long as its own header says, and those differ."""
    position, lengths = records.offset, set()
    with file.open() as stream:
        while position + records.header <= end:
            stream.seek(position + h.SAMPLES.byte - 1)
            if not (length := int.from_bytes(stream.read(2), "big" if records.order == ">" else "little")):
                return
            lengths.add(length)
            position += records.byte(length)
    if position == end and len(lengths) > 1:
        raise ValueError(UNEQUAL)


def open_traces(
    file: InputFile,
    records: Records,
    options: ReadOptions,
    sampling: Sampling,
    *,
    format: str,
    notes: tuple[str, ...],
    details: dict[str, Any],
    sorting: int = 0,
    length_unit: str = "",
    trailer: int = 0,
) -> Volume:
    """Scan the trace headers and lay the traces out."""
    order, locators = records.order, find_locators(file, records, options)
    columns = None
    if not (geometry := guess_geometry(file, records, options, sorting)):
        claim(48 * records.count, f"laying out the {records.count:,} traces of {file.path}")
        columns = h.Columns(file, records, (*FIELDS, *sample_axis.FIELDS, *named_fields(options, records.header)))
        if columns.varies(h.SAMPLES) and options.samples is None:
            check_one_length(file, records, records.end)
        geometry = find_geometry(columns, options, sorting, locators)
    positions, _, headers = sample_headers(file, records, geometry.index)
    placement, locator = None, None
    if not geometry.gathers:
        usable = [locator for locator in locators if not _holds_line_numbers(locator, headers, order, geometry)]
        placement, locator, doubts = find_placement(positions, headers, order, usable, details.get("revision", 0) > 0)
        notes += doubts
        if columns and not (options.geometry or options.inline_byte) and _may_be_apart(geometry, placement):
            geometry = lines_apart(columns, read_points(columns, usable), geometry) or geometry
        if geometry.gathers:
            placement, locator = None, None
        elif placement and locator and len(geometry.axes) == 1:
            placement = with_path(placement, file, records, geometry.index, locator)

    first = _typical(headers, order)
    if h.TRACE_KIND.get(first, order)[0] == h.DEPTH_DOMAIN:
        sampling = replace(sampling, depth=sampling.depth or length_unit or "m")
    stated, noticed = stated_axis(first, order, records.samples, sampling, options)
    vertical = chosen_axis(stated, options)
    if columns:
        dead, lags = _dead(columns, geometry, noticed), None
        used = ~dead
        used[geometry.strays] = False
        if sampling.start is None:
            vertical, lags, more = line_up(columns, used, first, vertical, options)
            noticed += more
        if columns.varies(h.DELAY):
            stated = replace(stated, start=vertical.start if options.start is None else math.nan)
        source = TraceSource(file, records, geometry, dead if dead.any() else None, stated, trailer, lags)
    else:
        timing = tuple(int(f.get(first, order)[0]) for f in TIMING)
        source = SortedCubeSource(file, records, geometry, None, stated, trailer, timing=timing)

    details = {**details, "traces": records.count, "all_headers_read": columns is not None}
    if geometry.numbered_by:
        what = "gather_bytes" if geometry.gathers else "line_number_bytes"
        details[what] = [key.byte for key in geometry.numbered_by]
    if locator:
        details["coordinate_bytes"] = [east.byte for east, _ in locator.pairs]
    return Volume(
        source,
        (*geometry.axes, vertical),
        format=format,
        gathers=geometry.gathers,
        placement=placement and replace(placement, unit=length_unit),
        notes=(*notes, *geometry.notes, *noticed),
        details=details,
    )


def _may_be_apart(geometry: Geometry, placement: Placement | None) -> bool:
    """Whether what the line numbers make one line or a cube might be several 2-D lines."""
    if len(geometry.axes) == 1:
        return bool(geometry.numbered_by) and geometry.index.table is None
    spacing = [math.hypot(*step) for step in placement.steps] if placement else []
    return not spacing or max(spacing) > _OBLONG * min(spacing)


def _typical(headers: np.ndarray, order: str) -> np.ndarray:
    """The first header with the commonest interval, as one row. Others may be blank, or junk."""
    intervals = h.INTERVAL.get(headers, order)
    shared = ((intervals == intervals[:, None]).sum(axis=1) - 1) * (intervals != 0)
    return headers[np.argmax(shared)][None]


def _holds_line_numbers(locator: Locator, headers: np.ndarray, order: str, geometry: Geometry) -> bool:
    numbers = [key.get(headers, order) for key in geometry.numbered_by]
    return all(any(np.array_equal(axis.get(headers, order), lines) for lines in numbers) for axis in locator.pairs[0])


def _dead(columns: h.Columns, geometry: Geometry, notes: list[str]) -> np.ndarray:
    """Which traces are marked dead. It adds to `notes` what there is to say of those, and of traces with no place."""
    dead = columns[h.TRACE_KIND] == h.DEAD
    if dead.all():
        dead[:] = False
        notes.append("every trace is marked dead, so the mark is ignored")
    if geometry.strays.size:
        notes.append(
            f"{geometry.strays.size} traces have blank or repeated line numbers, and are not in the grid; "
            "SEG-Y and SU output of the whole file keeps them unchanged"
        )
    return dead
