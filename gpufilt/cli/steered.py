"""The flags that let `--slopes` be in any unit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufilt.engine import Box, Choice, Number, PerAxis, per_axis
from gpufilt.engine.options import Option
from gpufilt.engine.sources import Stack
from gpufilt.filters.structure.units import SPACING_HELP, UNITS, spacing_for, to_samples
from gpufilt.geometry import Geometry
from gpufilt.io import Volume

SLOPE_OPTIONS: dict[str, tuple[Option, str]] = {
    "slope_unit": (Choice(UNITS), "The unit of --slopes; by default samples per trace."),
    "spacing": (PerAxis("spacing", positive=True), f"For --slope-unit: {SPACING_HELP}; by default the file's."),
    "velocity": (Number("velocity", positive=True), "For --slope-unit: in m/s, to turn two-way time into depth."),
}


def in_samples(parts: Sequence[Volume] | None, geometry: Geometry, typed: Callable[[str], Any]) -> Any:
    """The files of --slopes as a source in samples per trace. `typed` gives the value of each of `SLOPE_OPTIONS`."""
    unit, given, velocity = (option.resolve(name, typed(name), geometry) for name, (option, _) in SLOPE_OPTIONS.items())
    if unit in (None, "samples"):
        return parts
    if not parts:
        raise ValueError("--slope-unit is the unit of --slopes, which was not given")
    wanted = 2 if unit == "dip-azimuth" else geometry.ndim - 1
    if len(parts) != wanted:
        raise ValueError(f"--slopes in {unit} needs {wanted} file{'s' * (wanted > 1)} for this data, not {len(parts)}")
    spacing = per_axis(given or spacing_for(unit, geometry, velocity), geometry.ndim)
    if len(spacing) != geometry.ndim:
        raise ValueError(f"--spacing must be one number, or {geometry.ndim} (one for each axis), not {len(spacing)}")
    return _Converted(tuple(parts), unit, spacing, None if geometry.in_depth else velocity)


@dataclass(frozen=True)
class _Converted(Stack):
    """Files of slopes in some unit, read as samples per trace."""

    unit: str
    spacing: tuple[float, ...]
    velocity: float | None

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.spacing) - 1, *self.parts[0].shape)

    @property
    def fingerprint(self) -> str:
        return f"{super().fingerprint} {self.unit} {self.spacing} {self.velocity}"

    def __getitem__(self, key: Box) -> np.ndarray:
        values = super().__getitem__((slice(None), *key[1:]))
        return np.asarray(to_samples(np, values, self.unit, self.spacing, self.velocity)[key[0]], np.float32)
