"""The public `slopes`: either method, in any unit."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Method,
    Needs,
    Number,
    Numbers,
    Output,
    PerAxis,
    Progress,
    Samples,
    Size,
    Sizes,
    Switch,
    example_data,
    implements,
    per_axis,
)
from gpufilt.filters.prediction.destruction import destruction_slopes, from_coherent_windows, window_shift
from gpufilt.filters.prediction.shaping import division_needs
from gpufilt.filters.structure.slopes import sample_blocks, settle_window, slopes_halo, tensor_slopes, window_radius
from gpufilt.filters.structure.units import UNITS, check_unit, from_samples, spacing_for
from gpufilt.geometry import Geometry

_REPEATED = 2  # the rounds of plane-wave destruction resolve as much as one window of half their radius


class Slopes(Method):
    """The slopes of the layers along each lateral axis."""

    def check(self) -> None:
        check_unit("unit", self.unit, self.spacing, self.velocity)

    def on_axes(self, kept: Sequence[int], ndim: int) -> Method:
        inner = super().on_axes(kept, ndim)
        assert isinstance(inner, Slopes)
        along_second_axis = self.unit == "dip-azimuth" and ndim == 3 and kept[0] == 1
        return _SlopesOfOneInline(**inner.options()) if along_second_axis else inner

    def outputs(self) -> tuple[Output, ...]:
        if self.unit == "dip-azimuth":
            both = Output(
                "dip-azimuth", "stack", 2, power=0, missing="filled", unit="degrees", parts=("dip", "azimuth")
            )
            return (dataclasses.replace(both, holds="layer"),)
        unit = "samples/trace" if self.unit == "samples" else self.unit
        return (Output("slopes", "lateral", power=0, missing="filled", unit=unit),)

    @classmethod
    def from_volume(cls, given: Mapping[str, Any], geometry: Geometry, history: Sequence[Any]) -> dict[str, Any]:
        unit, velocity = given.get("unit", "samples"), given.get("velocity")
        if unit == "samples" or given.get("spacing") is not None:
            return {}
        if velocity and geometry.in_depth:
            raise ValueError(f"{geometry.owner} is in depth, so it needs no --velocity (velocity=)")
        return {"spacing": spacing_for(unit, geometry, velocity)}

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
    method: Annotated[str, Choice(("tensor", "pwd"))] = "tensor",
    radius: Annotated[Sizes | None, PerAxis("size", least=1, whole=True)] = None,
    preserve_faults: Annotated[bool, Switch(settles=False)] = False,
    unit: Annotated[str, Choice(UNITS, settles=False, flag="--slope-unit")] = "samples",
    spacing: Annotated[Sizes | None, PerAxis("spacing", positive=True, settles=False)] = None,
    velocity: Annotated[Size | None, Number("velocity", positive=True, settles=False)] = None,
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
        The structure tensor, or plane-wave destruction.
    radius : int, or one for each axis, optional
        Of the smoothing triangle, in samples. By default it grows with the noise, from 3 to 10 traces and from 12
        samples up; "pwd" takes twice that. `gpufilt.estimate` shows the choice.
    preserve_faults : bool
        Beside a fault or a kink, take the slopes of a window that lies on one side of it. That keeps a change of slope
        sharp, and costs accuracy where slopes run on smoothly across faults.
    unit : {"samples", "ms/trace", "ms/m", "degrees", "dip-azimuth"}
        Filters take samples per trace. See `convert_slopes` for the others.
    spacing : one number for each axis, optional
        The bin sizes in metres, then the sample interval in milliseconds, or in metres for depth data. By default a
        volume's own.
    velocity : float, optional
        In m/s. It turns two-way time into depth for angles.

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
