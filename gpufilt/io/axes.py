"""Where the samples are: evenly stepped axes, their units, and the grid on the map."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpufilt.geometry import Quantity

Box = tuple[slice, ...]

# Each unit as a multiple of the unit that SEG-Y uses for the same quantity, and its other spellings.
_UNITS = {
    "s": ("ms", 1e3, "sec second"),
    "ms": ("ms", 1.0, "msec millisec millisecond"),
    "us": ("ms", 1e-3, "usec µs μs microsec microsecond"),
    "m": ("m", 1.0, "meter metre"),
    "km": ("m", 1e3, "kilometer kilometre"),
    "ft": ("ft", 1.0, "foot feet"),
    "kft": ("ft", 1e3, "kilofeet"),
}
_SPELLINGS = {word + s: unit for unit, (*_, words) in _UNITS.items() for word in words.split() for s in ("", "s")}


def unit_symbol(text: str) -> str | None:
    """The symbol of a unit of time or length however it is spelt, such as "m" for "Metres"."""
    word = text.lower().strip(" .()[]")
    return word if word in _UNITS else _SPELLINGS.get(word)


@dataclass(frozen=True)
class Axis:
    """Evenly stepped positions: line numbers, distances, times or depths.

    Attributes
    ----------
    name
        Such as "inline", "crossline", "trace", "gather", "time" or "depth".
    size, start, step
        Position k is ``start + k * step``.
    unit
        Empty for line numbers, and where the file does not say.
    known
        False where the file gives no positions, and these only count.
    """

    name: str
    size: int
    start: float = 0
    step: float = 1
    unit: str = ""
    known: bool = True

    @property
    def numbered(self) -> bool:
        """Whether the positions are whole numbers without a unit, as line numbers are."""
        whole = float(self.start).is_integer() and float(self.step).is_integer()
        return whole and not self.unit and max(abs(self.start), abs(self.last)) < 2**31

    @property
    def last(self) -> float:
        return self.start + (self.size - 1) * self.step

    @property
    def values(self) -> np.ndarray:
        values = self.start + self.step * np.arange(self.size, dtype=np.float64)
        return values.astype(np.int64) if self.numbered else values

    def __str__(self) -> str:
        if not self.known:
            return f"{self.size}, positions not given"
        unit = f" {self.unit}" if self.unit else ""
        return f"{self.start:.10g} to {self.last:.10g}{unit}, step {self.step:.10g} ({self.size})"

    def standard(self) -> Axis:
        """The same axis in milliseconds, metres or feet, if its unit is a multiple of one."""
        unit, scale, _ = _UNITS.get(unit_symbol(self.unit) or "", (self.unit, 1.0, ""))
        return replace(self, start=self.start * scale, step=self.step * scale, unit=unit)

    def select(self, limits: Any) -> slice:
        """The indices of the positions between two limits, both included; None is open."""
        paired = np.asarray(limits, object).shape == (2,)
        limits = tuple(self.in_own_unit(v) if isinstance(v, str) else v for v in limits) if paired else limits
        if not paired or any(v is not None and not math.isfinite(v) for v in limits):
            raise ValueError(f"give the {self.name} range as (first, last), not {limits!r}")
        low = -math.inf if limits[0] is None else limits[0]
        high = math.inf if limits[1] is None else limits[1]
        slack = 1e-6 * abs(self.step)
        values = self.values
        inside = np.flatnonzero((values >= low - slack) & (values <= high + slack))
        if not inside.size:
            counted = replace(self, known=True)
            raise ValueError(f"the {self.name} range {low:g} to {high:g} selects nothing; the file has {counted}")
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def in_own_unit(self, text: str) -> float:
        """A quantity such as "1.6 s" in the unit of this axis."""
        given, one = Quantity.parse(text), Quantity.parse(f"1 {unit_symbol(self.unit) or ''}")
        if not (given and one and given.unit == one.unit):
            advice = f"give a bare number, or one like '100 {self.unit}'" if one else "give a bare number"
            raise ValueError(f"{text!r} is no place on the {self.name} axis, which is {self}; {advice}")
        return given.value / one.value

    def cut(self, part: slice) -> Axis:
        return replace(self, size=part.stop - part.start, start=self.start + part.start * self.step)

    def refined(self, factor: int, whole: bool) -> Axis:
        """The axis with `factor` steps for each of its own.

        If its numbers must stay `whole`, they are multiplied where the step cannot be divided.
        """
        size = (self.size - 1) * factor + 1
        if not self.known:
            return replace(self, size=size, start=(self.start - 1) * factor + 1)
        scale = factor // math.gcd(int(self.step), factor) if whole else 1
        return replace(self, size=size, start=self.start * scale, step=self.step * scale / factor)


def counting_axes(shape: tuple[int, ...], gathers: bool = False) -> tuple[Axis, ...]:
    """The axes of a bare array: lines count from 1 and samples from 0."""
    names = ("trace",) if len(shape) == 2 else ("gather", "trace") if gathers else ("inline", "crossline")
    lateral = (Axis(name, size, 1, known=False) for name, size in zip(names, shape, strict=False))
    return (*lateral, Axis("time", shape[-1], known=False))


def measured_axes(
    shape: tuple[int, ...], interval: Any, start: Any, spacing: Any, gathers: bool
) -> tuple[tuple[Axis, ...], Placement | None]:
    """The axes of a bare array, and its place on a local map, from the sizes that `Volume.from_array` takes."""

    def quantity(name: str, value: Any, *units: str) -> Quantity:
        found = Quantity.parse(value if isinstance(value, str) else f"{value} {units[0]}")
        if found is None or found.unit not in units or (found.value <= 0 and name != "start"):
            raise ValueError(
                f'{name} must be a {"positive " * (name != "start")}number, or text like "4 {units[0]}", not {value!r}'
            )
        return found

    axes = list(counting_axes(shape, gathers))
    if interval is not None:
        step, unit = quantity("interval", interval, "ms", "m")
        axes[-1] = Axis(
            "time" if unit == "ms" else "depth", shape[-1], quantity("start", start, unit).value, step, unit
        )
    elif start:
        raise ValueError("start needs an interval")
    lateral = range(int(gathers and len(shape) == 3), len(shape) - 1)
    sizes = [] if spacing is None else list(spacing) if np.ndim(spacing) else [spacing] * len(lateral)
    if spacing is not None and len(sizes) != len(lateral):
        raise ValueError(
            f"spacing must be one distance, or {len(lateral)} (one for each lateral axis), not {spacing!r}"
        )
    bins = [quantity("spacing", size, "m").value for size in sizes]
    if bins and gathers:
        axes[-2] = Axis("offset", shape[-2], 0, bins[0], "m")
    elif bins:
        return tuple(axes), Placement((0.0, 0.0), ((0.0, bins[0]), (bins[-1], 0.0))[: len(bins)], "m")
    return tuple(axes), None


def inline_first(axes: tuple[Axis, ...]) -> slice:
    """The slice that puts values for the lateral `axes` in the order (inline, crossline), or back again."""
    swapped = len(axes) == 2 and (axes[0].name == "crossline" or axes[1].name == "inline")
    return slice(None, None, -1 if swapped else 1)


def check_shape(shape: tuple[int, ...], what: str) -> None:
    """Refuse a shape that is not that of a section or a cube."""
    if len(shape) not in (2, 3):
        raise ValueError(
            f"{what} has {len(shape)} dimensions, shape {shape}; expected (trace, time) or (inline, crossline, time)"
        )
    if min(shape) < 1:
        raise ValueError(f"{what} has no samples: its shape is {shape}")


def check_dtype(dtype: np.dtype, what: str) -> None:
    """Refuse samples that are not real numbers."""
    if dtype.kind == "c":
        raise ValueError(f"{what} holds complex numbers; take the real part or the magnitude")
    if dtype.kind not in "biuf":
        raise ValueError(f"{what} holds {dtype}, not real numbers")


def bounded(box: Box | slice | None, shape: tuple[int, ...]) -> Box:
    """A box with one slice for each axis, each with its start and stop inside `shape`."""
    parts = () if box is None else box if isinstance(box, tuple) else (box,)
    if len(parts) > len(shape) or any(not isinstance(part, slice) or part.step not in (None, 1) for part in parts):
        raise ValueError(f"a box is up to {len(shape)} slices without steps, not {box!r}")
    parts += (slice(None),) * (len(shape) - len(parts))
    spans = (part.indices(size) for part, size in zip(parts, shape, strict=True))
    return tuple(slice(start, max(start, stop)) for start, stop, _ in spans)


def extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


@dataclass(frozen=True)
class Placement:
    """The grid on the map: (east, north) of its first trace and of one step on each axis.

    For a 2-D line those are of a straight stand-in. If it bends, `path` holds (index, east, north) along it.
    """

    origin: tuple[float, float]
    steps: tuple[tuple[float, float], ...]
    unit: str = ""
    path: tuple[tuple[float, float, float], ...] = ()

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Placement:
        """The reverse of `dataclasses.asdict`, after a trip through JSON."""
        origin, *steps = ((float(east), float(north)) for east, north in (stored["origin"], *stored["steps"]))
        path = tuple((float(k), float(east), float(north)) for k, east, north in stored.get("path", ()))
        return cls(origin, tuple(steps), str(stored["unit"]), path)

    def at(self, places: np.ndarray) -> np.ndarray:
        """(east, north) on the last axis, for indices on the last axis."""
        points = places @ np.array(self.steps) + self.origin
        if self.path:
            nodes = np.array(self.path)
            bends = nodes[:, 1:] - nodes[:, :1] * self.steps[0] - self.origin
            points += np.stack([np.interp(places[..., 0], nodes[:, 0], bend) for bend in bends.T], axis=-1)
        return points

    def resampled(self, starts: Sequence[float], strides: Sequence[float]) -> Placement:
        """The placement of the grid whose index k on each axis is index `start + k * stride` of this one."""
        east, north = np.add(self.origin, np.dot(starts, self.steps)).tolist()
        steps = tuple((e * stride, n * stride) for (e, n), stride in zip(self.steps, strides, strict=True))
        path = tuple(sorted(((k - starts[0]) / strides[0], e, n) for k, e, n in self.path))
        return Placement((east, north), steps, self.unit, path)

    def moved(self, box: Box) -> Placement:
        return self.resampled([part.start for part in box[: len(self.steps)]], [1] * len(self.steps))

    def refined(self, factors: tuple[int, ...]) -> Placement:
        return self.resampled([0] * len(factors), [1 / factor for factor in factors])
