"""Writing traces with headers, for SEG-Y and Seismic Unix."""

from __future__ import annotations

import math
from io import FileIO
from pathlib import Path

import numpy as np

from gpufilt.io.axes import Axis, Box
from gpufilt.io.outputs import Output, take_traces
from gpufilt.io.records import BUFFER, Records, file_order, write_at
from gpufilt.io.segy import headers as h
from gpufilt.io.segy import su_fields
from gpufilt.io.segy.sample_axis import windows
from gpufilt.io.segy.stacked import StackedHeaders, StackedSource
from gpufilt.io.segy.trace_headers import CopiedHeaders, NewHeaders
from gpufilt.io.segy.traces import TraceSource
from gpufilt.io.volume import Volume

DEFAULT_INTERVAL = 4.0  # ms, for data that give none: the formats need one


def plan_headers(like: Volume) -> CopiedHeaders | NewHeaders:
    if isinstance(like.source, StackedSource):
        return StackedHeaders(like, like.source)
    if isinstance(like.source, TraceSource):
        return CopiedHeaders(like, like.source)
    return NewHeaders(like)


def vertical_axis(like: Volume) -> Axis:
    """The sample axis as trace headers will state it."""
    axis = like.axes[-1] if isinstance(like.source, TraceSource) else like.axes[-1].standard()
    if not axis.known:
        return Axis("time", axis.size, axis.start * DEFAULT_INTERVAL, DEFAULT_INTERVAL, "ms")
    if axis.step <= 0:
        raise ValueError(f"SEG-Y and SU need a rising sample axis, not {axis}")
    return axis


class TraceOutput(Output):
    """A file header, traces and a trailer, as `format` has them.

    Headers that come from another format are given the sample axis. Otherwise the input's values
    stay, right or wrong, unless the traces were cut in time or the caller overruled them.
    """

    def __init__(
        self,
        like: Volume,
        format: str,
        encoding: str,
        *,
        header_size: int = h.HEADER,
        prefix: bytes | bytearray = b"",
        trailer: bytes = b"",
        revision: int = 0,
    ) -> None:
        self.headers = headers = plan_headers(like)
        if not headers.count:
            raise ValueError("there are no traces to write: the chosen part is outside the survey")
        self.source = source = like.source if isinstance(like.source, TraceSource) else None
        self.prefix, self.trailer, self.format = bytes(prefix), trailer, like.format
        self.axis, self.skipped = vertical_axis(like), like.shift[like.ndim - 1]
        self.restate = self.new_interval = self.new_start = not source or like.format != format
        self.lags, samples = None, like.shape[-1]
        if source and like.axes[-1].known:
            stated, lags = source.stated, source.lags
            self.new_interval |= not stated.known or stated.step != self.axis.step
            self.new_start |= stated.start != self.axis.start or lags is not None
            # A copy of the whole file gives each trace back its own samples, and leaves its delay alone.
            whole = headers.whole and not self.restate and like.outline is None
            if lags is not None and whole and samples == source.records.samples + lags.max():
                self.lags, samples, self.new_start = lags, source.records.samples, False
        self.su, self.named = format == "su", revision == 2  # revision 2 has the header's name in bytes 233-240
        if isinstance(headers, CopiedHeaders):
            headers.marked = not self.named
        self.translation = su_fields.Translation(like, format, self.axis, self.new_interval or self.new_start)
        self.records = Records(len(prefix), headers.count, samples, encoding, header_size)
        self.size = self.records.end + len(trailer)
        # Fail now, rather than hours on, if the headers cannot hold these numbers.
        ends = headers.make(headers.extremes(), np.zeros(2, np.int64))
        self.lost = headers.lost + self.translation.lost(ends, source.records.order if source else ">")
        self._adapt(ends)

    def write(self, path: Path, box: Box, values: np.ndarray) -> None:
        numbers = self.headers.index[box[:-1]].ravel()
        with FileIO(path, "r+") as file:
            if self.lags is None:
                self._write(file, box, numbers, values)
                return
            for rows, own, place in windows(self.lags[numbers], box[-1], self.records.samples):
                self._write(file, (*box[:-1], own), np.where(rows, numbers, -1), values[..., place])

    def _write(self, file: FileIO, box: Box, numbers: np.ndarray, values: np.ndarray) -> None:
        order, times = file_order(numbers), box[-1]
        step = max(1, self.records.buffer // self.records.stride)
        for first in range(0, len(order), 16 * step):
            rows = order[first : first + 16 * step]
            headers = None
            if times.start == 0:  # the box with a trace's first sample brings its header
                inside = np.unravel_index(rows, values.shape[:-1])
                places = tuple(k + part.start for k, part in zip(inside, box, strict=False))
                headers = self._adapt(self.headers.make(places, numbers[rows]))
            for k in range(0, len(rows), step):
                some = rows[k : k + step]
                raw = self.records.encoded(
                    take_traces(values, some), None if headers is None else headers[k : k + step]
                )
                self.records.write(file, numbers[some], self.records.byte(times.start) if headers is None else 0, raw)

    def seal(self, path: Path) -> None:
        with FileIO(path, "r+") as file:
            if self.source and self.headers.whole:
                self._copy_strays(file, self.source)
            write_at(file, self.records.end, self.trailer)
            write_at(file, 0, self.prefix)

    def _copy_strays(self, file: FileIO, source: TraceSource) -> None:
        times = slice(self.skipped, self.skipped + self.records.samples)
        step = max(1, BUFFER // source.records.stride)
        for first in range(0, len(source.geometry.strays), step):
            numbers = source.geometry.strays[first : first + step]
            headers = self._adapt(source.records.read_headers(source.file, numbers))
            values = source.read_traces(numbers, times)
            self.records.write(file, numbers, 0, self.records.encoded(values, headers))

    def _adapt(self, headers: np.ndarray) -> np.ndarray:
        """Headers in this file's byte order and size, and true to its sample axis."""
        order, source, samples = self.records.encoding[0], self.source, self.records.samples
        if source and source.records.order != order:
            headers = h.swapped(headers, self.format, source.geometry.numbered_by)
        headers = headers[:, : self.records.header]
        if self.restate or (source and source.records.samples != samples):
            h.SAMPLES.put(headers, order, _signed(samples))
            if headers.shape[1] > h.HEADER:  # the first extension repeats the count
                count = h.Field(h.HEADER + 137)
                count.put(headers, order, samples, count.get(headers, order) != 0)
        if self.new_interval:
            h.INTERVAL.put(headers, order, _signed(short_interval(self.axis)))
        if self.new_start and not self.su:
            _set_delay(headers, order, self.axis.start)
        if self.named and self.restate:
            headers[:, 232:240] = 0
        self.translation.apply(headers, order, self.new_start)
        return headers


def short_interval(axis: Axis) -> int:
    """The interval for the two-byte fields, in microseconds or millimetres; 0 if it is too long."""
    interval = round(axis.step * 1000)
    return interval if interval < 2**16 else 0


def interval_fits(axis: Axis) -> bool:
    return math.isclose(short_interval(axis), axis.step * 1000, rel_tol=1e-6)


def _signed(count: int) -> int:
    """The number that has the two bytes of an unsigned count; 0 if that needs more."""
    return (count + 2**15) % 2**16 - 2**15 if count < 2**16 else 0


def _set_delay(headers: np.ndarray, order: str, start: float) -> None:
    """The scalar on all of a header's times changes only if it must."""
    scale = h.time_scale(h.TIME_SCALAR.get(headers, order))
    delay = np.full(len(headers), float(start))
    stored = delay / scale
    fits = (np.abs(stored - np.rint(stored)) < 1e-4) & (np.abs(stored) < 2**15 - 1)
    h.DELAY.put(headers, order, stored[fits], fits)
    if fits.all():
        return
    fields = h.TIMES
    times = np.stack([field.get(headers, order) * scale for field in fields])
    times[fields.index(h.DELAY)] = delay
    times = times[:, ~fits]
    errors = {}
    for scalar in h.SCALARS:
        unit = float(h.scale_of(scalar))
        if np.abs(times).max() / unit < 2**15 - 1:
            errors[scalar] = round(float(np.abs(np.rint(times / unit) * unit - times).max()), 7)
    if not errors:
        raise ValueError(f"a trace header cannot hold a start of {np.abs(delay).max():g}")
    best = min(errors, key=errors.__getitem__)
    h.TIME_SCALAR.put(headers, order, best, ~fits)
    for field, values in zip(fields, times, strict=True):
        field.put(headers, order, values / h.scale_of(best), ~fits)
