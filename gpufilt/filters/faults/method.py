"""What the fault filters share: their outputs, the frame in which angles are given, and the layers' slopes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Method,
    Number,
    Output,
    PerAxis,
    Scales,
    Size,
    Sizes,
    per_axis,
)
from gpufilt.engine.options import checked_number
from gpufilt.filters.denoising.automatic import Denoise
from gpufilt.filters.structure.slopes import SLOPES, STEEPEST, tensor_slopes
from gpufilt.filters.structure.smoothing import axis_scales
from gpufilt.geometry import Geometry

DENOISER = Denoise(noise="random")
SLOPE_RADIUS = (5, 12)  # traces, samples: wide enough not to bend round a fault and hide it


def layer_slopes(block: Block, stretch: float = 1) -> Array:
    """The caller's slopes, or else those of `block.data`, which is sampled `stretch` times as finely as it need be."""
    if SLOPES.name in block.arrays:
        return block.backend.xp.clip(block.arrays[SLOPES.name], -STEEPEST * stretch, STEEPEST * stretch)
    radius = [round(r) for r in axis_scales(block.data.ndim, SLOPE_RADIUS[0], SLOPE_RADIUS[1] * stretch)]
    return tensor_slopes(block, radius, stretch)


Spacing: TypeAlias = Annotated[Sizes | None, PerAxis("spacing", most=1e12, positive=True, settles=False)]
Velocity: TypeAlias = Annotated[Size | None, Number("velocity", positive=True, settles=False)]
Bearings: TypeAlias = Annotated[Scales | None, PerAxis(least=-360, most=360, axes="lateral", settles=False, flag=None)]


class FaultMethod(Method):
    """A filter that gives probability, dip and azimuth."""

    command_help = (
        "OUT gets the probability, and OUT_dip and OUT_azimuth the angles in degrees."
        " In a file with map coordinates, azimuth counts clockwise from north."
    )

    def check(self) -> None:
        if self.velocity is not None and self.spacing is None:
            raise ValueError(
                "velocity needs spacing: the bin sizes in metres, then the sample interval in milliseconds"
            )
        if np.size(self.bearings) == 2 and abs(math.sin(math.radians(np.ptp(self.bearings)))) < 0.05:  # type: ignore[arg-type]
            raise ValueError(f"bearings {self.bearings} make the two lateral axes parallel")

    def outputs(self) -> tuple[Output, ...]:
        return (
            Output("probability", power=0, missing="zero", holds="fault probability"),
            Output("dip", power=0, missing="nan", holds="fault dip", unit="degrees"),
            Output("azimuth", power=0, missing="nan", holds="fault azimuth", unit="degrees"),
        )

    @classmethod
    def from_volume(cls, given: Mapping[str, Any], geometry: Geometry, history: Sequence[Any]) -> dict[str, Any]:
        """The angles are measured in the frame of the volume's map coordinates."""
        if geometry.gathers:
            raise ValueError(
                f"{geometry.owner} holds gathers or several lines, and faults need one stack."
                " If it is one, read it with --geometry line for a 2-D line, or --geometry cube (geometry=)"
            )
        velocity, bearings = given.get("velocity"), given.get("bearings")
        spacing = _spacing(geometry, given.get("spacing"), velocity)
        return {
            "spacing": spacing,
            "velocity": velocity,
            "bearings": geometry.bearings if bearings is None else bearings,
        }

    def remark(self, estimate: Callable[[], Estimate], volume: Any) -> str:
        start = "north" if self.bearings else "the first axis, for want of map coordinates"
        scaled = self.spacing and not math.isclose(self.spacing[-1], _average_bin(self.spacing))
        true = self.velocity or scaled or (self.spacing and volume.geometry.in_depth)
        dips = "dips are true" if true else "dips count a sample as one trace (see --velocity)"
        return f"note: azimuths count from {start}; {dips}"

    def on_axes(self, kept: Sequence[int], ndim: int) -> Any:
        # Bearings are spelt out before axes are dropped, so that one inline of a cube keeps the cube's azimuths.
        bearings = self.bearings
        if bearings is None:
            bearings = (0.0, 90.0)[: ndim - 1] if ndim <= 3 else (0.0,) * (ndim - 2) + (90.0,)
        full = self.changed(bearings=tuple(np.atleast_1d(bearings).tolist()))
        return Method.on_axes(full, kept, ndim)

    def steps(self, rank: int) -> NDArray[np.float64]:
        """One step along each axis, as the columns (north, east, down) of a 3 x rank matrix."""
        angles = np.radians((0, 90)[: rank - 1] if self.bearings is None else self.bearings)
        steps = np.zeros((3, rank))
        steps[2, len(angles) :] = 1  # a time slice has no such axis
        steps[:2, : len(angles)] = np.round([np.cos(angles), np.sin(angles)], 12)
        steps *= 1 if self.spacing is None else self.spacing
        steps[2] *= 1 if self.velocity is None else self.velocity / 2000  # two-way milliseconds
        return steps / np.abs(steps).max()


def _spacing(geometry: Geometry, given: Any, velocity: float | None) -> tuple[float, ...] | None:
    """The steps along the axes. Where the vertical one cannot be made a length, it is that of an average trace."""
    if velocity is not None:
        checked_number("--velocity (in metres a second)", velocity, least=100, most=20_000)
        if geometry.in_depth:
            raise ValueError(f"--velocity (velocity=) is for time data, and {geometry.owner} is in depth")
    if given is not None:
        spacing = per_axis(given, geometry.ndim)
    elif velocity is not None or (geometry.bins and geometry.interval):
        spacing = geometry.spacing("--velocity")
    else:
        return None
    if velocity is not None or geometry.in_depth or (given is not None and not geometry.unit) or len(spacing) < 2:
        return spacing
    return (*spacing[:-1], _average_bin(spacing))


def _average_bin(spacing: Sequence[float]) -> float:
    return float(math.prod(spacing[:-1]) ** (1 / (len(spacing) - 1)))
