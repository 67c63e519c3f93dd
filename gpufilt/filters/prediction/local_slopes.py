"""The public `slopes`: either method, in any unit."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Method,
    Needs,
    Numbers,
    Output,
    Progress,
    Samples,
    Scales,
    choice,
    example_data,
    flag,
    implements,
    number,
    per_axis,
    run,
    scales,
)
from gpufilt.filters.prediction.destruction import destruction_slopes, from_coherent_windows, window_shift
from gpufilt.filters.prediction.shaping import division_needs
from gpufilt.filters.structure.slopes import sample_blocks, settle_window, slopes_halo, tensor_slopes, window_radius
from gpufilt.filters.structure.units import SPACING_HELP, UNITS, VELOCITY_HELP, check_unit, from_samples

_REPEATED = 2  # the rounds of plane-wave destruction resolve as much as one window of half their radius


@dataclass(frozen=True, kw_only=True)
class Slopes(Method):
    """The slopes of the layers along each lateral axis."""

    name = "slopes"
    method: str = choice("tensor", "the structure tensor, or plane-wave destruction", ("tensor", "pwd"))
    radius: Scales | None = scales(
        None, "radius of the smoothing triangle in samples; by default it adapts to the noise", least=1, whole=True
    )
    preserve_faults: bool = flag(False, "take each slope from the most coherent window nearby", settles=False)
    unit: str = choice("samples", "the unit of the result; samples means samples per trace", UNITS, settles=False)
    spacing: Scales | None = scales(None, SPACING_HELP, positive=True, settles=False)
    velocity: float | None = number(None, VELOCITY_HELP, positive=True, settles=False)

    def check(self) -> None:
        check_unit("unit", self.unit, self.spacing, self.velocity)

    def on_axes(self, kept: Sequence[int], ndim: int) -> Method:
        inner = super().on_axes(kept, ndim)
        assert isinstance(inner, Slopes)
        along_second_axis = self.unit == "dip-azimuth" and ndim == 3 and kept[0] == 1
        return _SlopesOfOneInline(**dataclasses.asdict(inner)) if along_second_axis else inner

    def outputs(self) -> tuple[Output, ...]:
        if self.unit == "dip-azimuth":
            return (Output("dip-azimuth", "stack", count=2, power=0, missing="filled"),)
        return (Output("slopes", "lateral", power=0, missing="filled"),)

    def settle(self, samples: Samples) -> Numbers:
        numbers = settle_window(samples, sample_blocks(samples))
        if self.radius is not None:
            numbers["radius"] = list(per_axis(self.radius, samples.ndim))
        elif self.method == "pwd":
            # It reads two traces at a time, so unlike the gradient it gains nothing from a second lateral axis.
            noise = numbers["noise"] * (samples.ndim - 1)
            numbers["radius"] = window_radius(samples.ndim, noise, numbers["stretch"], _REPEATED)
        return numbers

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        halo, memory = slopes_halo(numbers, ndim), division_needs(numbers["radius"]).memory + 2
        if self.method == "pwd":
            halo = tuple(n + round(3.5 * r) for n, r in zip(halo, numbers["radius"], strict=True))
        if self.preserve_faults:
            halo = tuple(n + 2 * window_shift(r) for n, r in zip(halo, self._window(numbers), strict=True))
        return Needs(halo, memory=memory + 3 * (self.unit != "samples"))

    def apply(self, block: Block, numbers: Numbers) -> Array:
        estimator = tensor_slopes if self.method == "tensor" else destruction_slopes
        slopes = estimator(block, numbers["radius"], numbers["stretch"])
        if self.preserve_faults:
            slopes = from_coherent_windows(block, slopes, self._window(numbers), numbers["stretch"])
        if self.unit == "samples":
            return slopes
        spacing = per_axis(self.spacing or 1.0, block.data.ndim)
        return from_samples(block.backend.xp, slopes, self.unit, spacing, self.velocity)

    def _window(self, numbers: Numbers) -> list[int]:
        return [-(-r // _REPEATED) if self.method == "pwd" else r for r in numbers["radius"]]

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            holed = example_data(ndim)
            holed[3, ..., :20] = 0
            yield Example(cls(preserve_faults=True, radius=3), {"data": holed}, 60)
            yield Example(cls(method="pwd", unit="degrees"), {"data": holed}, 50)


class _SlopesOfOneInline(Slopes):
    """Dip and azimuth of a volume of one inline: the section that is left runs along axis 1, at the azimuth 90."""

    def apply(self, block: Block, numbers: Numbers) -> Array:
        angles = super().apply(block, numbers)
        angles[1] = 90 - angles[1]
        return angles


@implements(Slopes)
def slopes(
    data: Any,
    *,
    method: str = Slopes.method,
    radius: Scales | None = Slopes.radius,
    preserve_faults: bool = Slopes.preserve_faults,
    unit: str = Slopes.unit,
    spacing: Scales | None = Slopes.spacing,
    velocity: float | None = Slopes.velocity,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """The local slope dt/dx of the layers along each lateral axis, positive where events are later at a higher index.

    ``"tensor"`` takes the leading eigenvector of the structure tensor. ``"pwd"`` is Fomel's (2002) plane-wave
    destruction: five rounds of a smooth division find the slope at which a five-tap filter best predicts each trace
    from the one before. It is slower, and more accurate on steep dips and beside dead traces. Neither can see past
    aliasing, where events move more than half a period from trace to trace.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    method : {"tensor", "pwd"}
    radius : int, or one for each axis, optional
        Of the smoothing triangle, in samples. By default it grows with the noise, from 3 to 10 traces and from 12
        samples up; "pwd" takes twice that. `gpufilt.estimate` shows the choice.
    preserve_faults : bool
        Beside a fault or a kink, take the slopes of a window that lies on one side of it. That keeps a change of slope
        sharp, and costs accuracy where slopes run on smoothly across faults.
    unit : {"samples", "ms/trace", "ms/m", "degrees", "dip-azimuth"}
        Filters take samples per trace. See `convert_slopes` for the others, and for `spacing` and `velocity`.
    spacing : one float for each axis, optional
    velocity : float, optional
    live : bool array or True, optional
        Which traces or samples hold data. By default all but NaN and a trace's leading and trailing zeros.
    estimate : Estimate or path, optional
        From `gpufilt.estimate`, to use the same window as on other data.
    backend : {"cuda", "cpu", "numpy"}, optional
        By default the fastest that works.
    progress : bool or function, optional
        True draws a bar; a function is called with the fraction done.

    Returns
    -------
    array
        (ndim - 1, *shape), or (2, *shape) for dip and azimuth; float32 and always finite. Missing samples get the
        slopes of the live data nearby, or 0. Slopes are within ±5 ("tensor") or ±4 ("pwd") samples per trace.

    Examples
    --------
    >>> import gpufilt as gf
    >>> wave = gf.synthetic.plane_wave((30, 64), 0.7)
    >>> round(float(gf.slopes(wave, method="pwd").mean()), 2)
    0.7
    """
    chosen = Slopes(
        method=method, radius=radius, preserve_faults=preserve_faults, unit=unit, spacing=spacing, velocity=velocity
    )
    return run(chosen, data, live=live, estimate=estimate, backend=backend, progress=progress)
