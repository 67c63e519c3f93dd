"""Commands that take `--slopes` in any unit, and the physical spacing that such units need."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufilt.batch.task import Stack
from gpufilt.cli.command import FilterCommand
from gpufilt.engine import Box, number, per_axis, scales
from gpufilt.filters.structure.units import SPACING_HELP, UNITS, VELOCITY_HELP, to_samples
from gpufilt.io import Volume

_FOOT = 0.3048  # metres
_SCALES = {
    "spacing": scales(None, f"{SPACING_HELP}; by default the file's", positive=True).metadata["option"],
    "velocity": number(None, VELOCITY_HELP, positive=True).metadata["option"],
}


class SteeredCommand(FilterCommand):
    """For a Method with the input "slopes". Adds --slope-unit, and --spacing and --velocity if it lacks them."""

    def add_flags(self, group: Any) -> None:
        super().add_flags(group)
        self._add(group, "slope_unit", "value", "the unit of --slopes (default: samples, per trace)", choices=UNITS)
        for name, option in _SCALES.items():
            if name not in self.method.declared():
                self._add(group, name, "value", option.help, type=option.parse, metavar="X")

    def sources(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        sources, unit = super().sources(args, volume), self.typed(args, "slope_unit")
        if unit in (None, "samples"):
            return sources
        if "slopes" not in sources:
            raise ValueError("--slope-unit is the unit of --slopes, which was not given")
        ndim, parts = volume.ndim - volume.prestack, sources["slopes"].parts
        wanted = 2 if unit == "dip-azimuth" else ndim - 1
        if len(parts) != wanted:
            raise ValueError(
                f"--slopes in {unit} needs {wanted} file{'s' * (wanted > 1)} for this data, not {len(parts)}"
            )
        given, velocity = (option.check(name, self.typed(args, name)) for name, option in _SCALES.items())
        spacing = per_axis(given or file_spacing(volume, f"--slope-unit {unit}", lateral=unit != "ms/trace"), ndim)
        if len(spacing) != ndim:
            raise ValueError(f"--spacing must be one number, or {ndim} (one for each axis), not {len(spacing)}")
        if not (unit.startswith("ms/") or given or velocity or in_depth(volume)):
            raise ValueError("angles in time data need --velocity; or give --spacing 1 for angles in samples")
        return {**sources, "slopes": _Converted(parts, unit, spacing, None if in_depth(volume) else velocity)}


def in_depth(volume: Volume) -> bool:
    return volume.axes[-1].standard().unit in ("m", "ft")


def file_spacing(volume: Volume, purpose: str, lateral: bool = True) -> tuple[float, ...]:
    """The bin sizes in metres, or ones without `lateral`; then the sample interval in milliseconds or metres."""
    vertical, bins = volume.axes[-1].standard(), volume.spacing
    if not vertical.known or (lateral and (volume.prestack or not bins or not all(bins))):
        raise ValueError(
            f"{purpose} needs the bin sizes and the sample interval, which {volume.path} does not give;"
            " give them with --spacing, such as 25,25,4"
        )
    interval = abs(vertical.step) * (_FOOT if vertical.unit == "ft" else 1)
    if not (lateral and bins):
        return (1.0,) * (volume.ndim - 1 - volume.prestack) + (interval,)
    in_feet = (volume.placement or volume.axes[0].standard()).unit == "ft"
    return (*(size * (_FOOT if in_feet else 1) for size in bins), interval)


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
