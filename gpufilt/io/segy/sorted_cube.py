"""Opening a large, full, sorted cube without reading all its trace headers.

The first lines suggest the grid; the number of traces and a sample from the whole file must agree
with it. Every trace is then checked against the grid when it is read.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpufilt.io.axes import Axis
from gpufilt.io.options import ReadOptions
from gpufilt.io.records import InputFile, Records
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.geometry import FIELDS, find_geometry, named_fields
from gpufilt.io.segy.grid import Geometry
from gpufilt.io.sources import TraceIndex

TIMING = (h.DELAY, h.TIME_SCALAR, h.INTERVAL)  # which all the traces of a sorted cube share
SMALLEST = 1 << 23  # bytes: a smaller file is scanned in a moment
_HEADS = (1 << 9, 1 << 11, 1 << 14)  # traces in which to look for two lines
_PROBES = 1000


def guess_geometry(file: InputFile, records: Records, options: ReadOptions, sorting: int) -> Geometry | None:
    """The geometry of a full cube sorted by inline or crossline, or None if the file may be anything else."""
    if options.geometry or options.gather_byte or records.count * records.stride < SMALLEST:
        return None
    for count in (count for count in _HEADS if 2 * count <= records.count):
        head = h.Columns(file, replace(records, count=count), (*FIELDS, *named_fields(options, records.header)))
        try:
            found = find_geometry(head, options, sorting, [])
        except ValueError:
            return None
        if len(found.axes) == 2:
            return None if found.gathers else _extend(head, found, records)
    return None


def misplaced(geometry: Geometry, numbers: np.ndarray, lines: list[np.ndarray]) -> np.ndarray:
    """Which traces of a sorted cube have other line numbers than their places in the file imply."""
    wrong = np.zeros(len(numbers), bool)
    for axis, stride, stated in zip(geometry.axes, geometry.index.strides, lines, strict=True):
        k = numbers // abs(stride) % axis.size
        wrong |= stated != axis.start + axis.step * (k if stride > 0 else axis.size - 1 - k)
    return wrong


def _extend(head: h.Columns, found: Geometry, records: Records) -> Geometry | None:
    lines = [head[key].astype(np.int64) for key in found.numbered_by]
    strides = [int(np.argmax(values != values[0])) for values in lines]
    length = max(strides)
    if min(strides) != 1 or length < 2 or records.count % length:
        return None
    axes, first = [], 0
    for k, (axis, values, stride) in enumerate(zip(found.axes, lines, strides, strict=True)):
        size, step = length if stride == 1 else records.count // length, int(values[stride] - values[0])
        axes.append(Axis(axis.name, size, int(values[0]) + min(0, step * (size - 1)), abs(step)))
        if step < 0:
            strides[k], first = -stride, first + stride * (size - 1)
    index = TraceIndex((axes[0].size, axes[1].size), first, tuple(strides))
    geometry = Geometry(tuple(axes), found.keys, index, numbered_by=found.numbered_by)

    spread = np.random.default_rng(0).integers(records.count, size=min(_PROBES, records.count // 32))
    probes = np.sort(np.append(spread, records.count - 1))
    headers = records.read_headers(head.file, probes)
    probed = [key.get(headers, head.order) for key in found.numbered_by]
    if misplaced(geometry, np.arange(head.count), lines).any() or misplaced(geometry, probes, probed).any():
        return None
    # Traces that are all marked dead, or differ in their timing, are for the full scan to report.
    alive = h.TRACE_KIND.get(headers, head.order) != h.DEAD
    alike = alive.any() and not any(np.ptp(field.get(headers, head.order)[alive]) for field in TIMING)
    return geometry if alike else None
