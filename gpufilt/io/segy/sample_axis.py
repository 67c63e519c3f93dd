"""The sample axis of a file of traces: its interval, and where on it each trace starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpufilt.io.axes import Axis
from gpufilt.io.options import ReadOptions
from gpufilt.io.segy import headers as h

FIELDS = (h.SAMPLES, h.INTERVAL, h.TIME_SCALAR)  # that `line_up` needs, with the delay

_SHORTEST = 20  # thousandths of the unit: an interval below that was probably typed in whole units
_FURTHEST = 20  # trace lengths from the earliest start to the latest


@dataclass(frozen=True)
class Sampling:
    """What a file says of its sample axis outside the trace header fields that SEG-Y and SU share."""

    interval: float = 0  # in thousandths of the unit
    final: bool = False  # the interval is from a field that overrides the trace headers'
    start: float | None = None
    depth: str = ""  # its unit, if the axis is depth
    unsigned: bool = False  # the format defines intervals above 32767
    scaled: bool = False  # the format defines a scalar on times


def stated_axis(
    first: np.ndarray, order: str, size: int, file: Sampling, options: ReadOptions
) -> tuple[Axis, list[str]]:
    """The axis that the headers give for the trace whose header is `first`, and notes that the options leave open."""
    interval, doubt = _interval(int(h.INTERVAL.unsigned(first, order)[0]), file)
    notes = [f"{doubt}; --interval (interval=) overrules that"] if doubt and options.interval is None else []
    delay, scale = int(h.DELAY.get(first, order)[0]), float(h.time_scale(h.TIME_SCALAR.get(first, order))[0])
    start = round(delay * scale if file.start is None else file.start, 6)
    if start != delay and file.start is None and not file.scaled and options.start is None:
        notes.append(
            f"the delay of {delay} is scaled to {start:g} by bytes 215-216, as in SEG-Y from revision 1 on; "
            "--start (start=) overrules that"
        )
    name, unit = ("depth", file.depth) if file.depth else ("time", "ms")
    return Axis(name, size, start, interval / 1000 or 1, unit, known=interval > 0), notes


def chosen_axis(stated: Axis, options: ReadOptions) -> Axis:
    """The axis with the caller's interval and start, in the unit of the headers."""
    if not stated.known and options.interval is None:
        if options.start is not None:
            raise ValueError("the file gives no sample interval, so --start (start=) needs --interval (interval=)")
        return Axis(stated.name, stated.size, known=False)
    scale = Axis("", 1, unit=options.unit or "").standard().step
    start = stated.start if options.start is None else options.start * scale
    step = stated.step if options.interval is None else options.interval * scale
    return replace(stated, start=start, step=step, known=True)


def line_up(
    columns: h.Columns, used: np.ndarray, typical: np.ndarray, axis: Axis, options: ReadOptions
) -> tuple[Axis, np.ndarray | None, list[str]]:
    """The axis that holds all the `used` traces, the sample at which each starts if they differ, and notes."""
    notes = []
    if columns.varies(h.INTERVAL):
        intervals = columns[h.INTERVAL]
        usual = h.INTERVAL.get(typical, columns.order)[0]
        if options.interval is None and (others := np.count_nonzero(used & (intervals != usual) & (intervals != 0))):
            notes.append(
                f"{others} traces state another sample interval than the rest (bytes 117-118), and are not "
                "resampled; --interval (interval=) says which one holds"
            )
        used = used & ((intervals == usual) | ((intervals == 0) & (columns[h.DELAY] != 0)))  # else blank or junk
    if options.start is not None or not (columns.varies(h.DELAY) or columns.varies(h.TIME_SCALAR)):
        return axis, None, notes
    starts = np.round(columns[h.DELAY] * h.time_scale(columns[h.TIME_SCALAR]), 6)
    unset = np.flatnonzero(used & (starts == 0))
    if unset.size and not _hold_data(columns, unset):  # padding, which nobody gave a delay
        used = used & (starts != 0)
    if not used.any():
        return axis, None, notes
    low, high = float(starts[used].min()), float(starts[used].max())
    if low == high:
        return replace(axis, start=low) if axis.known else axis, None, notes
    spread = f"the traces start at different times, from {low:g} to {high:g} {axis.unit} (bytes 109-110)"
    if not axis.known:
        return axis, None, [*notes, f"{spread}; to line them up, give --interval (interval=)"]
    ignore = f"To start them all at one time, use --start {low:g} (start=)"
    if high - low > _FURTHEST * axis.size * axis.step:
        raise ValueError(f"{spread}, too far apart to line up. {ignore}")
    exact = np.where(used, starts - low, 0) / axis.step
    lags = np.rint(exact).astype(np.int32)
    rounded = ", to the nearest sample" if np.abs(exact - lags).max() > 1e-3 else ""
    notes.append(f"{spread}, and are lined up on one axis{rounded}. {ignore}")
    return replace(axis, start=low, size=axis.size + int(lags.max())), lags, notes


def windows(lags: np.ndarray, times: slice, length: int) -> Iterator[tuple[np.ndarray, slice, slice]]:
    """For each lag: the traces that have it, their own samples among `times`, and where in `times` those lie."""
    for lag in np.unique(lags).tolist():
        first, stop = max(times.start, lag), min(times.stop, lag + length)
        if first < stop:
            yield lags == lag, slice(first - lag, stop - lag), slice(first - times.start, stop - times.start)


def _interval(own: float, file: Sampling) -> tuple[float, str]:
    """The interval from the file's header and a trace's `own`, 0 if there is none, and any doubt about it."""
    if file.final:
        return file.interval, ""
    stated = [file.interval, own]
    if not file.unsigned and own != file.interval:  # above 32767 they are negative, unless they are round
        stated = [value for value in stated if value < 2**15 or value % 100 == 0]
    stated = sorted(filter(None, stated), key=lambda value: value < _SHORTEST)
    if not stated:
        return 0, ""
    if abs(stated[0] - stated[-1]) > 1:
        return stated[0], (
            f"the binary header gives a sample interval of {file.interval / 1000:g} and the trace headers "
            f"{own / 1000:g}; {stated[0] / 1000:g} is taken"
        )
    unit = file.depth or "ms"
    doubt = f"the sample interval is read as {stated[0] / 1000:g} {unit}, though {stated[0]:g} {unit} may be meant"
    return stated[0], doubt if stated[0] < _SHORTEST else ""


def _hold_data(columns: h.Columns, numbers: np.ndarray) -> bool:
    times = slice(0, columns.records.samples)
    step = max(1, (1 << 18) // times.stop)
    pieces = (numbers[k : k + step] for k in range(0, len(numbers), step))
    return any(np.count_nonzero(columns.records.read_samples(columns.file, some, times)) for some in pieces)
