"""The sizes of a survey's grid, and the conversion of quantities such as "50 m" or "8 Hz" to samples."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

FOOT = 0.3048  # metres

# Each unit as a multiple of the one that gpufilt calculates in.
_UNITS = {
    "m": {"m": 1, "km": 1e3, "ft": FOOT, "kft": 1e3 * FOOT, "metre": 1, "meter": 1, "feet": FOOT, "foot": FOOT},
    "ms": {"ms": 1, "s": 1e3, "us": 1e-3, "μs": 1e-3, "msec": 1, "sec": 1e3, "millisecond": 1, "second": 1e3},
    "/ms": {"hz": 1e-3, "khz": 1, "hertz": 1e-3},
    "/m": {"/m": 1, "/km": 1e-3, "/ft": 1 / FOOT, "/kft": 1e-3 / FOOT},
    "m/s": {"m/s": 1, "km/s": 1e3, "ft/s": FOOT},
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,+-]\S*)\s*")

# What an option measures: a distance along one axis, a place on the vertical axis, or something that is no distance.
Measure: TypeAlias = Literal["size", "width", "height", "position", "frequency", "spacing", "velocity"]
EXAMPLES: dict[Measure, tuple[str, ...]] = {
    "size": ("50 m", "24 ms"),
    "width": ("50 m",),
    "height": ("24 ms", "30 m"),
    "position": ("1600 ms", "2000 m"),
    "frequency": ("8 Hz", "20 /km"),
    "spacing": ("25 m", "4 ms"),
    "velocity": ("2500 m/s",),
}


class Quantity(NamedTuple):
    """A number in one of "m", "ms", "/ms", "/m" and "m/s"."""

    value: float
    unit: str

    @classmethod
    def parse(cls, text: str) -> Quantity | None:
        """None unless the text is a finite number and a known unit."""
        if found := _QUANTITY.fullmatch(text):
            word = found[2].casefold()
            for unit, multiples in _UNITS.items():
                scale = multiples.get(word) or (multiples.get(word.removesuffix("s")) if len(word) > 3 else None)
                if scale and math.isfinite(value := float(found[1]) * scale):
                    return cls(value, unit)
        return None


@dataclass(frozen=True)
class Geometry:
    """What a filter may know about the grid of its data. For gathers it is the grid of one gather.

    Attributes
    ----------
    ndim
        The number of axes, of which the last is vertical.
    bins
        The distance in metres between neighbouring traces along each lateral axis, if known.
    start, interval, unit
        Sample k lies at ``start + k * interval``, in "ms" or "m". The unit is empty if it is not known. Without an
        interval, `start` counts the samples that were cut off the top.
    bearings
        The direction of each lateral axis, in degrees clockwise from north, if known.
    velocity
        In metres per second. It lets a length stand for a two-way time.
    owner
        What messages call the data.
    """

    ndim: int
    bins: tuple[float, ...] | None = None
    start: float = 0
    interval: float | None = None
    unit: str = ""
    bearings: tuple[float, ...] | None = None
    gathers: bool = False
    velocity: float | None = None
    owner: str = "an array"

    @property
    def in_depth(self) -> bool:
        return self.unit == "m"

    @property
    def vertical(self) -> dict[str, float | str]:
        """The vertical axis as an estimate stores it."""
        return {"start": self.start, "step": self.interval or 1, "unit": self.unit}

    def spacing(self, purpose: str, lateral: bool = True) -> tuple[float, ...]:
        """The bin sizes, or ones without `lateral`, and then the sample interval."""
        if self.interval is None or (lateral and not self.bins):
            raise ValueError(
                f"{purpose} needs the bin sizes and the sample interval, which {self.owner} does not give;"
                " give them with --spacing, such as 25,25,4 (spacing=(25, 25, 4))"
            )
        return (*(self.bins if lateral and self.bins else (1.0,) * (self.ndim - 1)), abs(self.interval))

    def converted(self, quantity: Quantity, measure: Measure, axis: int | None = None) -> float:
        """A quantity as an option holds it: in samples, in cycles per sample, or as it is. Raises ValueError.

        A "size" runs along `axis`. A "width" counts traces of the average bin size.
        """
        value, unit = quantity
        if measure in ("spacing", "velocity"):
            return value
        if measure == "frequency":
            return value * abs(self._interval(unit.removeprefix("/")))
        if measure == "position":
            return (value - self.start) / self._interval(unit)
        if measure == "height" or axis == self.ndim - 1:
            if self.velocity and (unit, self.unit) == ("m", "ms"):
                value, unit = 2000 * value / self.velocity, "ms"
            return value / abs(self._interval(unit))
        if unit != "m":
            raise ValueError('a time is no distance between traces; give a length, such as "50 m"')
        if not self.bins:
            raise ValueError(
                f"{self.owner} does not give the distance between its traces; give a bare number of traces,"
                " or data that has map coordinates, or use gpufilt.Volume.from_array(data, spacing=...)"
            )
        return value / (math.prod(self.bins) ** (1 / len(self.bins)) if axis is None else self.bins[axis])

    def _interval(self, unit: str) -> float:
        """The sample interval, which must be in `unit`."""
        if self.interval is None or not self.unit:
            lacks = "its sample interval" if self.interval is None else "the unit of its sample interval"
            raise ValueError(
                f"{self.owner} does not give {lacks}; give a bare number, which counts in samples, or read the file"
                " with --interval and --unit (interval=, unit=), or use gpufilt.Volume.from_array(data, interval=...)"
            )
        if unit != self.unit:
            domain, units = ("depth", '"m" or "ft", and "/km"') if self.in_depth else ("time", '"ms" or "s", and "Hz"')
            raise ValueError(f"{self.owner} is in {domain}; along its traces use {units} for frequencies")
        return self.interval
