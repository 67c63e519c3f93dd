"""Linear diffusion: the same in every direction, whatever the data."""

from __future__ import annotations

import math
from typing import Annotated, Any

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Method,
    Needs,
    Numbers,
    PerAxis,
    Progress,
    Scales,
    implements,
    per_axis,
)
from gpufilt.filters.structure.smoothing import gaussian_weights, live_mean


class LinearDiffusion(Method):
    """Smooth by linear diffusion, which is a Gaussian."""

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs(tuple(math.ceil(4 * _width(time)) for time in per_axis(self.time, ndim)), memory=6)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        widths = [_width(time) for time in per_axis(self.time, block.data.ndim)]
        return live_mean(block.backend, block.data, block.live, widths)


def _width(time: float) -> float:
    """The sigma of the sampled Gaussian whose variance is 2 time. Under a sample wide, that exceeds sqrt(2 time)."""
    low, high = math.sqrt(2 * time), 0.8
    if not 0 < low < high:
        return low
    for _ in range(24):
        middle = (low + high) / 2
        weights = gaussian_weights(middle)
        variance = sum(weight * (n - len(weights) // 2) ** 2 for n, weight in enumerate(weights))
        low, high = (middle, high) if variance < 2 * time else (low, middle)
    return high


@implements(LinearDiffusion)
def linear_diffusion(
    data: Any,
    *,
    time: Annotated[Scales, PerAxis(most=1000000.0)] = 0.5,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Solve du/dt = Δu, which smooths by a Gaussian of variance 2 time.

    It blurs layers and faults alike, and is the baseline for the other filters. Missing samples get no weight.

    Parameters
    ----------
    data, live, estimate, backend, progress
        As for `eced`.
    time : float, or one for each axis
        How long to diffuse.

    Returns
    -------
    array
        The filtered data, float32, in the kind of array that came in.
    """
