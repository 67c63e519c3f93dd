"""What all filters in the dip-oriented window share: its options, its adaptive size and its halo."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpufilt.engine import (
    Block,
    Input,
    Method,
    Needs,
    Numbers,
    Samples,
    Scales,
    choice,
    flag,
    number,
    per_axis,
    run,
    scales,
)
from gpufilt.engine.method import LIVE
from gpufilt.filters.attributes.spectrum import Table, at_every_time, sampled_spectrum
from gpufilt.filters.attributes.steering import settle_steering
from gpufilt.filters.attributes.window import Window
from gpufilt.filters.structure.slopes import SLOPES, slopes_halo

OUTLINES = ("circle", "square")
OUTLINE_HELP = "the window's outline on a time slice"
ATTRIBUTE_INPUTS = (
    Input("attribute", keep_nan=True),
    SLOPES,
    Input("amplitudes", "the seismic data, for the slopes and the adaptive window's spectrum", mutes=True),
    LIVE,
)
_ADAPTIVE_TAPER = 0.2


@dataclass(frozen=True, kw_only=True)
class Windowed(Method):
    """A method that works in the dip-oriented window."""

    default_radius: ClassVar[float]
    default_half_height: ClassVar[float]

    radius: Scales | None = scales(None, "traces from the window's centre to its side", axes="lateral")
    half_height: float | None = number(None, "samples from the window's centre to its top", most=1e5)
    window: str = choice("square", OUTLINE_HELP, OUTLINES)
    taper: float | None = number(None, "outer fraction of the window over which its weight falls to 0", most=1)
    physical: bool = flag(False, "radius and half-height are in the units of spacing, such as m and ms")
    spacing: Scales | None = scales(
        None, "bin sizes and the sample interval, such as 25,25,4 (m, m, ms)", positive=True
    )
    adaptive: bool = flag(False, "size the window at each time by the spectrum there")
    periods: float = number(1.0, "height of the adaptive window in reference periods", positive=True, most=100)
    power_fraction: float = number(0.7, "share of the power under the reference frequency", positive=True, most=1)
    velocity: float | None = number(None, "in m/s, for the adaptive window's width; none for depth data", positive=True)

    def check(self) -> None:
        if self.spacing is None and (self.physical or self.velocity):
            raise ValueError(
                f"{'physical' if self.physical else 'velocity'} needs spacing: the bin sizes and the sample interval,"
                " such as spacing=(25, 25, 4) for metres and milliseconds"
            )
        if not self.adaptive and (self.periods, self.power_fraction) != (Windowed.periods, Windowed.power_fraction):
            raise ValueError("periods and power_fraction size the adaptive window, so they need adaptive")
        if self.adaptive and self.half_height is not None:
            raise ValueError("an adaptive window finds its own half_height; scale it with periods instead")
        if self.adaptive and self.taper == 0:
            raise ValueError("an adaptive window has fractional sizes, so it needs a taper above 0")

    @classmethod
    def arrays(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """One number stands for the same slope everywhere."""
        arrays = super().arrays(given)
        if isinstance(arrays["slopes"], int | float) and len(shape := np.shape(arrays[cls.inputs[0].name])) > 1:
            arrays["slopes"] = np.broadcast_to(np.float32(arrays["slopes"]), (len(shape) - 1, *shape))
        return arrays

    def settle(self, samples: Samples) -> Numbers:
        numbers: Numbers = {"slopes": settle_steering(samples)}
        if self.adaptive:
            spectrum = sampled_spectrum(samples, "amplitudes" if samples.has("amplitudes") else self.inputs[0].name)
            numbers |= {
                "times": spectrum.times,
                "reference_frequency": spectrum.reference_frequency(self.power_fraction),
            }
        return numbers

    def default_sizes(self, ndim: int) -> tuple[float, ...]:
        """The radii and the half-height, in samples, where the options give none."""
        return (self.default_radius,) * (ndim - 1) + (self.default_half_height,)

    def sizes(self, ndim: int, frequency: Table | None) -> list[Any]:
        """The radii and the half-height in samples. Adaptive ones go with the reference `frequency` at some times."""
        spacing = per_axis(self.spacing, ndim)
        given = (*per_axis(self.radius, ndim - 1), self.half_height)
        sizes: list[Any] = [
            default if size is None else size / step if self.physical else size
            for size, default, step in zip(given, self.default_sizes(ndim), spacing, strict=True)
        ]
        if frequency is not None:
            half_height = self.periods / (2 * frequency)
            sizes[-1] = np.maximum(half_height, 1)
            if self.spacing is not None and self.radius is None:
                depth = half_height * spacing[-1] * (self.velocity / 2000 if self.velocity else 1)
                sizes[:-1] = (np.maximum(depth / step, 1) for step in spacing[:-1])
        return sizes

    def sizes_in(self, block: Block, numbers: Numbers) -> list[Any]:
        """`sizes` at every time of a block."""
        shape = block.data.shape
        return self.sizes(
            len(shape), at_every_time(numbers, "reference_frequency", shape[-1]) if self.adaptive else None
        )

    def window_in(self, block: Block, numbers: Numbers) -> Window:
        *radii, half_height = self.sizes_in(block, numbers)
        return Window.of(block.data.shape, radii, half_height, self.window, self._taper)

    @property
    def _taper(self) -> float:
        return self.taper or (_ADAPTIVE_TAPER if self.adaptive else 0)

    def needs_of(self, numbers: Numbers, ndim: int, memory: float, reaches: int = 1) -> Needs:
        """For a result that depends on traces up to `reaches` radii away. Dips may lead anywhere along a trace."""
        radii = self.sizes(ndim, np.asarray(numbers["reference_frequency"]) if self.adaptive else None)[:-1]
        spans = [max(math.floor(np.max(radius) + (0.5 if self._taper else 1e-6)), 1) for radius in radii]
        halo = [
            reaches * span + steering
            for span, steering in zip(spans, slopes_halo(numbers["slopes"], ndim), strict=False)
        ]
        return Needs((*halo, 0), memory=memory, whole_traces=True)


def call(kind: type[Method], given: Mapping[str, Any]) -> Any:
    """Run a method on the arguments of its public function, which are named like its options and inputs."""
    method = kind(**{name: given[name] for name in kind.declared()})
    (_, data), *others = kind.arrays(given).items()
    return run(method, data, **dict(others), **{name: given[name] for name in ("backend", "estimate", "progress")})
