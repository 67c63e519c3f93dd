"""What the fault filters share: their outputs, the frame in which angles are given, and the layers' slopes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array
from gpufilt.engine import Block, Method, Output, Scales, number, scales
from gpufilt.filters.denoising.automatic import Denoise
from gpufilt.filters.structure.slopes import SLOPES, STEEPEST, tensor_slopes
from gpufilt.filters.structure.smoothing import axis_scales
from gpufilt.filters.structure.units import SPACING_HELP, VELOCITY_HELP

DENOISER = Denoise(noise="random")
SLOPE_RADIUS = (5, 12)  # traces, samples: wide enough not to bend round a fault and hide it


def layer_slopes(block: Block, stretch: float = 1) -> Array:
    """The caller's slopes, or else those of `block.data`, which is sampled `stretch` times as finely as it need be."""
    if SLOPES.name in block.arrays:
        return block.backend.xp.clip(block.arrays[SLOPES.name], -STEEPEST * stretch, STEEPEST * stretch)
    radius = [round(r) for r in axis_scales(block.data.ndim, SLOPE_RADIUS[0], SLOPE_RADIUS[1] * stretch)]
    return tensor_slopes(block, radius, stretch)


@dataclass(frozen=True, kw_only=True)
class FaultMethod(Method):
    """A filter that gives probability, dip and azimuth."""

    command = False  # cli/faults.py makes the commands, because it takes these options from the file
    spacing: Scales | None = scales(None, SPACING_HELP, most=1e12, positive=True, settles=False)
    velocity: float | None = number(None, VELOCITY_HELP, positive=True, settles=False)
    bearings: Scales | None = scales(
        None,
        "where each lateral axis points, in degrees from north",
        least=-360,
        most=360,
        axes="lateral",
        settles=False,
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
            Output("probability", power=0, missing="zero"),
            Output("dip", power=0, missing="nan"),
            Output("azimuth", power=0, missing="nan"),
        )

    def on_axes(self, kept: Sequence[int], ndim: int) -> Any:
        # Bearings are spelt out before axes are dropped, so that one inline of a cube keeps the cube's azimuths.
        bearings = self.bearings
        if bearings is None:
            bearings = (0.0, 90.0)[: ndim - 1] if ndim <= 3 else (0.0,) * (ndim - 2) + (90.0,)
        full = dataclasses.replace(self, bearings=tuple(np.atleast_1d(bearings).tolist()))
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
