"""The mean, the deviation and percentiles of an attribute in the dip-oriented window."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Needs,
    Numbers,
    Output,
    Progress,
    Several,
    example_data,
    implements,
)
from gpufilt.engine.options import checked_number
from gpufilt.filters.attributes.averages import order_statistics
from gpufilt.filters.attributes.steering import steering_slopes
from gpufilt.filters.attributes.windowed import (
    ATTRIBUTE_INPUTS,
    HalfHeight,
    Outline,
    Periods,
    PowerFraction,
    Radius,
    Spacing,
    Taper,
    Velocity,
    Windowed,
)


class Statistics(NamedTuple):
    """What `gpufilt.window_statistics` returns."""

    mean: Any
    deviation: Any
    percentiles: Any  # (how many were asked for, *shape)


def _percentages(name: str, value: Any) -> tuple[float, ...]:
    values = value if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if not len(values):
        raise ValueError(f"{name} must hold at least one percentage, such as (10, 50, 90)")
    percentages = tuple(checked_number(name, item, most=100) for item in values)
    if len(set(percentages)) < len(percentages):
        raise ValueError(f"{name} must differ from each other, not be {percentages}")
    return percentages


class WindowStatistics(Windowed):
    """The mean, the standard deviation and percentiles of an attribute in a window along the dip."""

    rescales = True
    command_help = "OUT gets the mean; OUT_deviation, OUT_p10 and so on are written beside it."
    inputs = ATTRIBUTE_INPUTS
    default_radius = 2
    default_half_height = 5

    def outputs(self) -> tuple[Output, ...]:
        parts = tuple(f"p{percent:g}" for percent in self.percentiles)
        return (
            Output("mean"),
            Output("deviation"),
            Output("percentiles", "stack", len(parts), holds="percentile", parts=parts),
        )

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return self.needs_of(numbers, ndim, memory=8 + len(self.percentiles))

    def apply(self, block: Block, numbers: Numbers) -> tuple[Array, ...]:
        backend, data = block.backend, block.data
        slopes, window = steering_slopes(block, numbers["slopes"]), self.window_in(block, numbers)
        block.report(0.2)
        moments = backend.empty(data.shape), backend.empty(data.shape)
        return *moments, order_statistics(backend, data, slopes, window, settings=self.percentiles, moments=moments)

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield Example(cls(radius=1, half_height=1), {"attribute": example_data(3)})
        yield Example(cls(adaptive=True), {"attribute": example_data(2)})


@implements(WindowStatistics)
def window_statistics(
    attribute: Any,
    *,
    percentiles: Annotated[Sequence[float], Several(checker=_percentages, settles=False)] = (10, 50, 90),
    slopes: Any = None,
    amplitudes: Any = None,
    radius: Radius = None,
    half_height: HalfHeight = None,
    window: Outline = "circle",
    taper: Taper = None,
    physical: bool = False,
    spacing: Spacing = None,
    adaptive: bool = False,
    periods: Periods = 1.0,
    power_fraction: PowerFraction = 0.7,
    velocity: Velocity = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Statistics:
    """The mean, the standard deviation and percentiles of an attribute in a window along the dip.

    They describe texture, as input to facies classification. The deviation divides by the count, and percentiles are
    interpolated linearly, as NumPy's are. In a tapered window all are weighted. NaN is left out, and stays NaN.

    Parameters
    ----------
    attribute : array
        (trace, time) or (inline, crossline, time).
    percentiles : sequence of float
        Each from 0 to 100.
    slopes : array, optional
        (ndim - 1, *shape), in samples per trace, or 0 for a level window. By default those of `amplitudes`, or else
        those of whatever layering the attribute itself shows, which are less sure.
    amplitudes : array, optional
        The seismic data. It gives the slopes, and the spectrum that sizes an adaptive window.
    radius, half_height, window
        By default a cylinder of radius 2 and half-height 5: 13 traces by 11 samples.
    live : bool array, optional
        Which traces or samples hold data, such as a volume's `live`. By default all but NaN.
    taper, physical, spacing, adaptive, periods, power_fraction, velocity, estimate, backend, progress
        As for `gpufilt.coherence`.

    Returns
    -------
    mean, deviation, percentiles
        A named tuple of float32 arrays in the shape of `attribute`; `percentiles` has one more axis, in front.

    Examples
    --------
    >>> import gpufilt as gf
    >>> gf.window_statistics(gf.synthetic.faulted((40, 60)).clean).percentiles.shape
    (3, 40, 60)
    """
