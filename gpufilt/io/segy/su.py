"""Seismic Unix: SEG-Y traces of IEEE floats, with no file header, in either byte order."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpufilt.io.encodings import checked_encoding, given_encoding
from gpufilt.io.options import ReadOptions
from gpufilt.io.provenance import Provenance
from gpufilt.io.records import InputFile, Records
from gpufilt.io.samples import sample_size
from gpufilt.io.segy import headers as h
from gpufilt.io.segy import su_fields
from gpufilt.io.segy.trace_output import TraceOutput, interval_fits, vertical_axis
from gpufilt.io.segy.traces import UNEQUAL, TraceSource, count_traces, open_traces
from gpufilt.io.volume import Volume


def open_volume(path: Path, options: ReadOptions) -> Volume:
    file = InputFile.at(path)
    if file.size < h.HEADER:
        raise ValueError(f"the file is cut off: {file.size} bytes, less than one trace header")
    evidence = {order: _evidence(file, order) for order in "<>"}
    order = max("<>", key=evidence.__getitem__)
    encoding = given_encoding(options.dtype or "f4", order)
    if sample_size(encoding) != 4:
        raise ValueError(f"Seismic Unix has samples of four bytes, not {options.dtype!r}")
    if evidence[encoding[0]][:2] == evidence[order][:2]:  # the headers fit either order, so the caller's holds for them
        order = encoding[0]
    samples = h.stated_samples(file, 0, order)
    if not samples:
        raise ValueError("not Seismic Unix: the first trace gives no sample count")
    stride = h.HEADER + 4 * samples
    last = (file.size - h.HEADER) // stride
    if any(h.stated_samples(file, k * stride, order) != samples for k in (min(1, last), last // 2, last)):
        raise ValueError(f"not Seismic Unix, or {UNEQUAL}")
    count, notes = count_traces(file.size, stride, options.salvage)
    records = Records(0, count, samples, encoding, h.HEADER, order)
    if options.dtype is None:
        encoding, doubts = checked_encoding(file, records)
        records, notes = replace(records, encoding=encoding), notes + doubts
    headers = records.read_headers(file, np.unique(np.linspace(0, count - 1, 32).astype(np.int64)))
    floats, sampling, doubts = su_fields.read_fields(headers, order, options)
    volume = open_traces(file, records, options, sampling, format="su", notes=notes + doubts, details={"su": floats})
    if floats.get("d2") and volume.ndim == 2 and not volume.axes[0].known:
        along = replace(volume.axes[0], name="distance", start=floats.get("f2", 0), step=floats["d2"], known=True)
        return replace(volume, axes=(along, volume.axes[1]))
    return volume


def recognise(file: InputFile) -> bool:
    return any(all(_evidence(file, order)[:2]) for order in "<>")


def follows_on(file: InputFile) -> bool:
    """Whether a second trace header follows the first, as it does even in a file that is cut off."""
    return any(_evidence(file, order)[0] for order in "<>")


def output(path: Path, like: Volume, provenance: Provenance | None) -> TraceOutput:
    """SU in keeps its byte order; anything else gives big-endian, SU's portable (XDR) form."""
    axis = vertical_axis(like)
    if axis.size >= 2**16 or not (interval_fits(axis) or su_fields.in_depth(axis)):
        raise ValueError(
            "Seismic Unix holds up to 65535 samples, a whole number of microseconds (up to 65535) "
            f"apart, not {axis}; write SEG-Y or RSF instead"
        )
    order = like.source.records.order if like.format == "su" and isinstance(like.source, TraceSource) else ">"
    return TraceOutput(like, "su", order + "f4")


def _evidence(file: InputFile, order: str) -> tuple[bool, bool, int]:
    """For a byte order: the next trace agrees; the size fits; how ordinary the numbers look."""
    samples = h.stated_samples(file, 0, order)
    if not samples:
        return False, False, 0
    stride = h.HEADER + 4 * samples
    agrees = file.size == stride or h.stated_samples(file, stride, order) == samples
    # A count such as 1028 reads the same both ways. Swapped floats have wild exponents, and
    # swapped integers are large.
    start = file.read(0, min(file.size, max(stride, 1 << 16)) // 4 * 4)
    words = np.frombuffer(start, order + "u4")
    exponents = (words[h.HEADER // 4 :] >> 23) & 0xFF
    ordinary = np.count_nonzero((exponents > 90) & (exponents < 165))
    return agrees, file.size % stride == 0, int(ordinary + np.count_nonzero(words[:7] < 1 << 16))
