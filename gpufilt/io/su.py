"""Seismic Unix: SEG-Y traces of IEEE floats, with no file header, in either byte order."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from . import headers as h
from .options import ReadOptions
from .provenance import Provenance
from .records import InputFile, Records
from .trace_output import TraceOutput, interval_fits, plan_headers, vertical_axis
from .traces import count_traces, open_traces
from .volume import Volume


def open_volume(path: Path, options: ReadOptions) -> Volume:
    file = InputFile.at(path)
    if file.size < h.HEADER:
        raise ValueError(f"the file is cut off: {file.size} bytes, less than one trace header")
    order = max("<>", key=lambda order: _evidence(file, order))
    samples = _samples(file, 0, order)
    if not samples:
        raise ValueError("not Seismic Unix: the first trace gives no sample count")
    stride = h.HEADER + 4 * samples
    count, notes = count_traces(file.size, stride, options.salvage)
    if any(_samples(file, k * stride, order) != samples for k in (count // 2, count - 1)):
        raise ValueError("not Seismic Unix, or its traces differ in length")
    records = Records(0, count, samples, order + "f4", h.HEADER)
    return open_traces(file, records, options, format="su", notes=notes, details={})


def recognise(file: InputFile) -> bool:
    return any(all(_evidence(file, order)[:2]) for order in "<>")


def output(path: Path, like: Volume, provenance: Provenance | None) -> TraceOutput:
    """SU in keeps its byte order; anything else gives big-endian, SU's portable (XDR) form."""
    axis = vertical_axis(like)
    if axis.size >= 2**16 or not interval_fits(axis):
        raise ValueError(
            "Seismic Unix holds up to 65535 samples, a whole number of microseconds (up to 32767) "
            f"apart, not {axis}; write SEG-Y or RSF instead"
        )
    same = like.format == "su"
    encoding = like.source.encoding if same else ">f4"
    return TraceOutput(like, plan_headers(like), encoding, restate=not same)


def _samples(file: InputFile, position: int, order: str) -> int | None:
    field = file.read(position + h.SAMPLES.byte - 1, 2)
    return struct.unpack(order + "H", field)[0] if len(field) == 2 else None


def _evidence(file: InputFile, order: str) -> tuple[bool, bool, int]:
    """For a byte order: the next trace agrees; the size fits; how ordinary the numbers look."""
    samples = _samples(file, 0, order)
    if not samples:
        return False, False, 0
    stride = h.HEADER + 4 * samples
    agrees = file.size == stride or _samples(file, stride, order) == samples
    # A count such as 1028 reads the same both ways. Swapped floats have wild exponents, and
    # swapped integers are large.
    start = file.read(0, min(file.size, max(stride, 1 << 16)) // 4 * 4)
    words = np.frombuffer(start, order + "u4")
    exponents = (words[h.HEADER // 4 :] >> 23) & 0xFF
    ordinary = np.count_nonzero((exponents > 90) & (exponents < 165))
    return agrees, file.size % stride == 0, int(ordinary + np.count_nonzero(words[:7] < 1 << 16))
