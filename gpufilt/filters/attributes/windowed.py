"""What all filters in the dip-oriented window share: its options, its adaptive size and its halo."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np

from gpufilt.engine import (
    Block,
    Choice,
    Input,
    Method,
    Needs,
    Number,
    Numbers,
    PerAxis,
    Samples,
    Size,
    Sizes,
    per_axis,
)
from gpufilt.engine.method import LIVE
from gpufilt.filters.attributes.spectrum import Table, at_every_time, sampled_spectrum
from gpufilt.filters.attributes.steering import settle_steering
from gpufilt.filters.attributes.window import Window
from gpufilt.filters.structure.slopes import SLOPES, slopes_halo
from gpufilt.geometry import Geometry

OUTLINES = ("circle", "square")
ATTRIBUTE_INPUTS = (
    Input("attribute", keep_nan=True),
    SLOPES,
    Input("amplitudes", "the seismic data, for the slopes and the adaptive window's spectrum", mutes=True),
    LIVE,
)
_ADAPTIVE_TAPER = 0.2


Radius: TypeAlias = Annotated[Sizes | None, PerAxis("size", axes="lateral")]
HalfHeight: TypeAlias = Annotated[Size | None, Number("height", most=100000.0)]
Outline: TypeAlias = Annotated[str, Choice(OUTLINES)]
Taper: TypeAlias = Annotated[float | None, Number(most=1)]
Spacing: TypeAlias = Annotated[Sizes | None, PerAxis("spacing", positive=True)]
Periods: TypeAlias = Annotated[float, Number(positive=True, most=100)]
PowerFraction: TypeAlias = Annotated[float, Number(positive=True, most=1)]
Velocity: TypeAlias = Annotated[Size | None, Number("velocity", positive=True)]


class Windowed(Method):
    """A method that works in the dip-oriented window."""

    default_radius: ClassVar[float]
    default_half_height: ClassVar[float]

    def check(self) -> None:
        if self.spacing is None and (self.physical or self.velocity):
            raise ValueError(
                f"{'physical' if self.physical else 'velocity'} needs spacing: the bin sizes and the sample interval,"
                " such as spacing=(25, 25, 4) for metres and milliseconds"
            )
        if not self.adaptive and (self.periods, self.power_fraction) != (1.0, 0.7):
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

    @classmethod
    def from_volume(cls, given: Mapping[str, Any], geometry: Geometry, history: Sequence[Any]) -> dict[str, Any]:
        if given.get("velocity") and geometry.in_depth:
            raise ValueError(f"--velocity (velocity=) is for time data, and {geometry.owner} is in depth; leave it out")
        if given.get("spacing"):
            return {}
        if given.get("physical"):
            lateral = given.get("radius") is not None or bool(given.get("adaptive"))
            return {"spacing": geometry.spacing("--physical", lateral)}
        # In time data, an adaptive window has a physical width only with a velocity.
        widens = given.get("adaptive") and given.get("radius") is None and geometry.in_depth and geometry.bins
        return {"spacing": geometry.spacing("--velocity")} if given.get("velocity") or widens else {}

    @classmethod
    def arrange(cls, sources: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
        """Zero is a value in an attribute, so the traces that the survey lacks must be named."""
        if "attribute" not in sources or (present := sources["attribute"].present).all():
            return sources
        return {"live": present, **sources}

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
