"""Filters of an attribute along the dip: means, medians, LUM, the Laplacian of Gaussian and MSMTM."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Needs,
    Number,
    Numbers,
    Progress,
    Samples,
    Several,
    Switch,
    example_data,
    implements,
    per_axis,
)
from gpufilt.filters.attributes.averages import Statistic, order_statistics, window_contrast, window_mean
from gpufilt.filters.attributes.order import checked_ranks
from gpufilt.filters.attributes.steering import steering_slopes
from gpufilt.filters.attributes.window import Window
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

METHODS = ("mean", "alpha-trimmed-mean", "median", "lum", "laplacian-of-gaussian", "msmtm")
_OWNERS = {"alpha": "alpha-trimmed-mean", "ranks": "lum", "tolerance": "msmtm"}
_ALPHA = 25.0


class DipFilter(Windowed):
    """Smooth or sharpen an attribute along the dip."""

    inputs = ATTRIBUTE_INPUTS
    default_radius = 2
    default_half_height = 0

    def check(self) -> None:
        super().check()
        for name, owner in _OWNERS.items():
            if getattr(self, name) is not None and self.method != owner:
                raise ValueError(f"{name} belongs to method={owner!r}, not to {self.method!r}")

    def settle(self, samples: Samples) -> Numbers:
        numbers = super().settle(samples)
        if self.method == "msmtm":
            numbers["tolerance"] = (
                2 * self._noise_deviation(samples, numbers) if self.tolerance is None else self.tolerance
            )
        return numbers

    def _noise_deviation(self, samples: Samples, numbers: Numbers) -> float:
        """From the median difference between a sample and the mean of its neighbours along the dip."""
        blocks, differences = samples.blocks(count=4), []
        for block in blocks:
            window = Window.of(block.data.shape, (1,) * (samples.ndim - 1), 0)
            differences.append(
                abs(block.data - _mean(block.backend, block.data, steering_slopes(block, numbers["slopes"]), window))
            )
        count = 2 * samples.ndim - 1
        return samples.quantile(blocks, differences) * samples.unit / (0.6745 * math.sqrt(1 - 1 / count))

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return self.needs_of(numbers, ndim, memory=11)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        backend, data = block.backend, block.data
        slopes, window = steering_slopes(block, numbers["slopes"]), self.window_in(block, numbers)
        block.report(0.3)
        if self.method == "mean":
            out = _mean(backend, data, slopes, window)
        elif self.method == "msmtm":
            lines = backend.empty((4, *data.shape))
            for line, medians in zip(_lines(window, data.ndim), lines, strict=True):
                order_statistics(backend, data, slopes, line, out=medians)
            out = _mean(backend, data, slopes, window, lines, min(numbers["tolerance"] / block.unit, 1e30))
        elif self.method == "laplacian-of-gaussian":
            out = _laplacian_of_gaussian(backend, data, slopes, window, self.sizes_in(block, numbers)[:-1])
        else:
            statistic, settings = {
                "median": (Statistic.PERCENTILES, [50.0]),
                "alpha-trimmed-mean": (Statistic.TRIMMED_MEAN, [_ALPHA if self.alpha is None else self.alpha]),
                "lum": (Statistic.LUM, per_axis(self.ranks or 0, 2)),
            }[self.method]
            out = order_statistics(backend, data, slopes, window, statistic, settings)[0]
        return backend.xp.subtract(data, out, out=out) if self.remove_trend else out

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for method in METHODS[:-1]:
            yield Example(cls(method=method), {"attribute": example_data(3)}, agreement=60)
        yield Example(cls(method="msmtm"), {"attribute": example_data(2)}, agreement=40)  # rounding may drop a value


def _mean(
    backend: Backend, data: Array, slopes: Array, window: Window, lines: Array = None, tolerance: float = math.inf
) -> Array:
    out = backend.empty(data.shape)
    backend.run(
        window_mean, data.shape, data, *window.arguments(backend, slopes), lines, tolerance, out, chunk=window.chunk
    )
    return out


def _lines(window: Window, ndim: int) -> Iterator[Window]:
    """The two axes and the two diagonals through the centre: of the layer's plane, or in 2-D of the section's.

    Each reaches as far as the window, and at least one step, or a spike would be its own median.
    """
    plane = window.offsets[:, :2]
    for direction in np.array([(1, 0), (0, 1), (1, 1), (1, -1)]):
        on_line = plane[:, 0] * direction[1] == plane[:, 1] * direction[0] if ndim == 3 else slice(None)
        steps = np.arange(1, max(abs(plane[on_line]).max(), 1) + 1)
        offsets = np.zeros((1 + 2 * len(steps), 3), np.int32)
        offsets[1:, 3 - ndim : 5 - ndim] = np.concatenate([steps, -steps])[:, None] * direction
        yield Window(offsets)


def _laplacian_of_gaussian(backend: Backend, data: Array, slopes: Array, window: Window, radii: list[Any]) -> Array:
    """With x = r² / 2σ² and σ = radius / 3, the weights are (1 - x - mean(1 - x)) exp(-x), averaged over the rows."""
    weights = window.all_weights(data.shape[-1]).copy()
    traces, rows = weights[: window.traces], weights[window.traces :]
    x = np.zeros_like(traces)
    for offset, radius in zip(window.offsets.T[3 - data.ndim : 2], radii, strict=True):
        x += 4.5 * (offset[:, None] / np.maximum(radius, 1e-3)) ** 2
    traces *= np.exp(-x)
    rows /= 2 * rows.sum(axis=0) - 1
    out, gaussian = backend.empty(data.shape), Window(window.offsets, window.reach, weights)
    backend.run(
        window_contrast,
        data.shape,
        data,
        *gaussian.arguments(backend, slopes),
        backend.constant(-x),
        out,
        chunk=window.chunk,
    )
    return out


@implements(DipFilter)
def dip_filter(
    attribute: Any,
    *,
    method: Annotated[str, Choice(METHODS)] = "median",
    slopes: Any = None,
    amplitudes: Any = None,
    remove_trend: Annotated[bool, Switch(settles=False)] = False,
    alpha: Annotated[float | None, Number(most=50, settles=False)] = None,
    ranks: Annotated[int | Sequence[int] | None, Several(checker=checked_ranks, settles=False)] = None,
    tolerance: Annotated[float | None, Number()] = None,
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
) -> Any:
    """Smooth or sharpen an attribute along the dip.

    The window's traces are read along the centre's slopes by linear interpolation. NaN, and what lies outside the
    volume, is left out; NaN stays NaN. Zero is a value.

    Parameters
    ----------
    attribute : array
        (trace, time) or (inline, crossline, time).
    method : str
        - "mean" and "median".
        - "alpha-trimmed-mean": the mean without the lowest and the highest `alpha` percent.
        - "lum": lower-upper-middle (Hardie and Boncelet 1993). A value is clipped to the k-th lowest and highest of its
          window. If it then lies between the l-th lowest and highest, it moves to the nearer of them.
        - "laplacian-of-gaussian": weights (1 - r²/2σ²) exp(-r²/2σ²) with σ = radius/3, less the multiple of the
          Gaussian that makes them sum to 0. Positive on ridges.
        - "msmtm": multistage median-based modified trimmed mean (Wu and Kundu 1992), the mean of the values within
          `tolerance` of a median that respects lines. It removes spikes and keeps lineaments one trace wide.
    slopes : array, optional
        (ndim - 1, *shape), in samples per trace, or 0 for a level window. By default those of `amplitudes`, or else
        those of whatever layering the attribute itself shows, which are less sure.
    amplitudes : array, optional
        The seismic data. It gives the slopes, and the spectrum that sizes an adaptive window.
    remove_trend : bool
        Give the input minus the filtered attribute: what cuts across the layers. Faults in coherence turn negative.
    alpha : float, optional
        From 0, the mean, to 50, the median; 25 by default.
    ranks : int or (int, int), optional
        k, or (k, l) with 1 <= k <= l, counted up to the middle of the window's N values.
        By default l = k = (N - 1)/2.
    tolerance : float, optional
        In the attribute's unit. By default twice the deviation of the noise, as measured.
    radius : float, or one for each lateral axis
        Traces from the window's centre to its side; 2 by default, which gives 13 traces.
    half_height : float
        Samples from the window's centre to its top; 0 by default.
    window : {"circle", "square"}
        The outline on a time slice.
    live : bool array, optional
        Which traces or samples hold data, such as a volume's `live`. By default all but NaN.
    taper, physical, spacing, adaptive, periods, power_fraction, velocity, estimate, backend, progress
        As for `gpufilt.coherence`.

    Returns
    -------
    array
        float32, in the shape of `attribute`.

    Examples
    --------
    >>> import gpufilt as gf
    >>> data = gf.synthetic.faulted((80, 100), faults=1).clean
    >>> faults = -gf.dip_filter(gf.coherence(data), amplitudes=data, radius=4, remove_trend=True)
    >>> bool(faults.max() > 0.3)
    True
    """
