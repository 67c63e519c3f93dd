"""The trace header fields in which Seismic Unix differs from SEG-Y.

From byte 181 on, SU has the floats d1, f1, d2 and f2 where SEG-Y has coordinates and line numbers, and no scalar on
times. Many files named SU are SEG-Y without its file headers, so the floats are believed only if they look like floats.
"""

from __future__ import annotations

import numpy as np

from gpufilt.io.axes import Axis
from gpufilt.io.options import ReadOptions
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.headers import Field
from gpufilt.io.segy.sample_axis import Sampling
from gpufilt.io.segy.traces import TraceSource
from gpufilt.io.volume import Volume

_FLOATS = {"d1": Field(181), "f1": Field(185), "d2": Field(189), "f2": Field(193)}
_DEPTH, _OLD_DEPTH = 130, 30  # trace codes
_KEYS = (h.RECORD, h.CDP)  # where SU holds line numbers
_OWN = slice(180, 212)


def in_depth(axis: Axis) -> bool:
    return axis.unit in ("m", "ft")


def read_fields(
    headers: np.ndarray, order: str, options: ReadOptions
) -> tuple[dict[str, float], Sampling, tuple[str, ...]]:
    """From some of a file's headers: the floats that they share, what those say of the sample axis, and notes."""
    kinds = h.TRACE_KIND.get(headers, order)
    headers = headers[kinds != h.DEAD] if (kinds != h.DEAD).any() else headers
    floats: dict[str, float] = {}
    for names in ("d1", "f1"), ("d2", "f2"):
        words = np.stack([_FLOATS[name].view(headers, order) for name in names])
        values = [float(str(value)) for value in words[:, 0].astype(np.int32).view(np.float32)]
        if (words == words[:, :1]).all() and all(value == 0 or 1e-6 < abs(value) < 1e9 for value in values):
            floats |= zip(names, values, strict=True)
    step, start = max(0, floats.get("d1", 0)), floats.get("f1", 0)
    if (kinds == _DEPTH).any() or (step and (kinds == _OLD_DEPTH).any()):
        return floats, Sampling(1000 * step, step > 0, start if step or start else None, "m", unsigned=True), ()
    # For time, SU's programs compute with dt and delrt, so the floats only fill in for those or refine them.
    dt, delays = h.INTERVAL.unsigned(headers, order), h.DELAY.get(headers, order)
    step, start = round(1e6 * step, 6), round(1e3 * start, 6)
    step_fits = not dt.any() or np.abs(dt - step).max() <= 1
    start_fits = not delays.any() or np.abs(delays - start).max() <= 1
    notes = []
    if step and not step_fits and options.interval is None:
        notes.append(
            f"d1 gives an interval of {step / 1000:g} ms, but dt is taken; --interval (interval=) overrules that"
        )
    if start and not start_fits and options.start is None:
        notes.append(f"f1 gives a start of {start:g} ms, but delrt is taken; --start (start=) overrules that")
    sampling = Sampling(
        step * step_fits, bool(step and step_fits), start if start and start_fits else None, unsigned=True
    )
    return floats, sampling, tuple(notes)


class Translation:
    """Moves what the headers of `like` hold to where `format` has it.

    SU gets the line numbers in fldr and cdp, and a stack's coordinates as those of source and receiver.
    """

    def __init__(self, like: Volume, format: str, axis: Axis, retimed: bool) -> None:
        geometry = like.source.geometry if isinstance(like.source, TraceSource) else None
        self.axis, self.floats = axis, like.details.get("su", {}) if geometry else {}
        self.along = like.axes[0] if self.floats.get("d2") and like.axes[0].name == "distance" else None
        from_su = bool(geometry) and like.format == "su"
        self.su, self.to_segy = format == "su", from_su and format != "su"
        self.needs_floats = in_depth(axis) or axis.start % 1 != 0 or abs(axis.start) >= 2**15
        self.to_su = self.su and (not from_su or (retimed and self.needs_floats and "d1" not in self.floats))
        self.retimed = retimed

        keys = geometry.numbered_by if geometry else () if like.gathers else (h.INLINE, h.CROSSLINE)
        cube = like.ndim == 3 and not like.gathers
        self.moves: dict[Field, Field | None] = {}  # to each field from another, or None to clear it
        if self.to_segy and cube and keys == _KEYS and "d2" in self.floats:  # else those bytes are SEG-Y's already
            self.moves = {h.INLINE: h.RECORD, h.CROSSLINE: h.CDP}
        if self.to_su and (len(keys) == 2 or any(key.byte > 180 for key in keys)):
            along_inlines = like.ndim == 2 and like.axes[0].name == "inline"
            self.moves = dict(zip(_KEYS[::-1], keys if along_inlines else keys[::-1], strict=False))
            self.moves |= {} if like.gathers else {h.OFFSET: None}  # which would make them gathers
        placed = like.details.get("coordinate_bytes") if geometry else like.placement and [h.CDP_XY[0].byte]
        if self.to_su and placed and placed[0] > 180:
            xy = (Field(placed[0]), Field(placed[0] + 4))
            self.moves |= zip((*h.SOURCE_XY, *h.RECEIVER_XY), 2 * xy, strict=True)
        if self.to_segy and placed == [h.SOURCE_XY[0].byte] and "d1" in self.floats:
            self.moves |= zip(h.CDP_XY, h.SOURCE_XY, strict=True)

    def lost(self, headers: np.ndarray, order: str) -> tuple[str, ...]:
        """A note if some of the input's `headers` hold numbers that the output will hold nowhere."""
        if not self.to_su:
            return ()
        replaced = {*self.moves, *map(Field, range(181, 201, 4))}
        kept = [*filter(None, self.moves.values()), *({*_KEYS, *h.SOURCE_XY} - replaced)]
        values = [field.get(headers, order).tolist() for field in kept]
        gone = [
            f for f in sorted(replaced) if f.get(headers, order).any() and f.get(headers, order).tolist() not in values
        ]
        places = ", ".join(str(field.byte) for field in gone)
        return (f"Seismic Unix has no room for the numbers at trace header bytes {places}",) if gone else ()

    def apply(self, headers: np.ndarray, order: str, new_start: bool) -> None:
        moved = {to: field.get(headers, order) if field else 0 for to, field in self.moves.items()}
        if self.to_segy:
            kinds = h.TRACE_KIND.get(headers, order)
            for name in self.floats:
                _FLOATS[name].put(headers, order, 0)
            h.TRACE_KIND.put(headers, order, h.SEISMIC, (kinds == _DEPTH) | (kinds == _OLD_DEPTH))
        if self.to_su:
            headers[:, _OWN] = 0
        for field, values in moved.items():
            field.put(headers, order, values)
        if self.su:
            self._state_axes(headers, order, new_start)

    def _state_axes(self, headers: np.ndarray, order: str, new_start: bool) -> None:
        floats = {"d2": self.along.step, "f2": self.along.start} if self.along else {}
        if new_start:
            scale = h.time_scale(h.TIME_SCALAR.get(headers, order))
            for field in h.TIMES if (scale != 1).any() else ():
                field.put(headers, order, np.clip(field.get(headers, order) * scale, -(2**15), 2**15 - 1))
            h.TIME_SCALAR.put(headers, order, 0)
            h.DELAY.put(headers, order, self.axis.start if abs(self.axis.start) < 2**15 - 1 else 0)
        if self.retimed and (self.needs_floats or self.floats.get("d1") or self.floats.get("f1")):
            kinds, depth = h.TRACE_KIND.get(headers, order), in_depth(self.axis)
            changed = kinds != h.DEAD if depth else kinds == _DEPTH
            h.TRACE_KIND.put(headers, order, _DEPTH if depth else h.SEISMIC, changed)
            unit = 1 if depth else 1000  # times are in seconds
            floats |= {"d1": self.axis.step / unit, "f1": self.axis.start / unit}
        for name, value in floats.items():
            _FLOATS[name].view(headers, order)[:] = np.float32(value).view(np.int32)
