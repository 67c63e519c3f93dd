"""The most-positive and most-negative curvature of the layers, from their slopes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpufilt.backends import Array, kernel, separable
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
    example_data,
    implements,
    per_axis,
)
from gpufilt.engine.ports import AMPLITUDES, LIVE
from gpufilt.filters.attributes.steering import settle_steering
from gpufilt.filters.structure.slopes import SLOPES, slopes_halo, slopes_of
from gpufilt.filters.structure.smoothing import gaussian_weights
from gpufilt.filters.structure.units import SPACING_HELP
from gpufilt.geometry import Geometry

UNITS = _IN_DEPTH, _IN_TIME, _IN_SAMPLES = ("1/km", "ms/km^2", "samples/trace^2")


class Curvatures(NamedTuple):
    """The result of `curvature`."""

    most_positive: Any
    most_negative: Any


class Curvature(Method):
    """The eigenvalues of the second derivatives of the layers' depth."""

    inputs = (AMPLITUDES, SLOPES, LIVE)
    command_help = "The most-positive goes to OUT, and the most-negative beside it, as in out_negative.sgy."

    def check(self) -> None:
        if self.spacing is None and (self.velocity or self._unit != _IN_SAMPLES):
            raise ValueError(f"{'velocity' if self.velocity else self._unit} needs spacing: {SPACING_HELP}")
        if self.velocity and self._unit != _IN_DEPTH:
            raise ValueError(f"a velocity gives curvature in {_IN_DEPTH}; leave it out for {self._unit}")

    @property
    def _unit(self) -> str:
        return str(self.unit or (_IN_DEPTH if self.velocity else _IN_TIME if self.spacing else _IN_SAMPLES))

    @classmethod
    def from_volume(cls, given: Mapping[str, Any], geometry: Geometry, history: Sequence[Any]) -> dict[str, Any]:
        unit, spacing, velocity = (given.get(name) for name in ("unit", "spacing", "velocity"))
        if geometry.in_depth and (velocity or unit == _IN_TIME):
            raise ValueError(f"{geometry.owner} is in depth, so it needs no velocity, and gives no {_IN_TIME}")
        if unit == _IN_DEPTH and geometry.unit == "ms" and not velocity:
            raise ValueError(f"{_IN_DEPTH} in time data needs --velocity (velocity=)")
        if unit == _IN_SAMPLES or not (unit or spacing or velocity or (geometry.bins and geometry.unit)):
            return {}
        derived = {"spacing": spacing or geometry.spacing("curvature in physical units")}
        return derived | ({"unit": _IN_DEPTH} if geometry.in_depth else {})

    def outputs(self) -> tuple[Output, ...]:
        return tuple(
            Output(sign, power=0, missing="zero", holds=f"most-{sign} curvature", unit=self._unit)
            for sign in ("positive", "negative")
        )

    def settle(self, samples: Samples) -> Numbers:
        return {"slopes": settle_steering(samples)}

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        reaches = zip(slopes_halo(numbers["slopes"], ndim), per_axis(self.sigma, ndim), strict=True)
        return Needs(tuple(n + 1 + math.ceil(4 * sigma) for n, sigma in reaches), memory=16)

    def apply(self, block: Block, numbers: Numbers) -> tuple[Array, Array]:
        backend, shape = block.backend, block.data.shape
        slopes = slopes_of(block, numbers["slopes"])
        block.report(0.6)
        pairs = list(combinations_with_replacement(range(len(shape) - 1), 2))
        hessian = backend.empty((len(pairs) + 1, *shape))
        backend.run(_layer_hessian, shape, slopes, _usable(block), block.live, hessian)
        del slopes
        hessian = separable(backend, hessian, [gaussian_weights(sigma) for sigma in per_axis(self.sigma, len(shape))])
        *bins, down = (1,) * len(shape) if self._unit == _IN_SAMPLES else per_axis(self.spacing, len(shape))
        down *= {_IN_DEPTH: 1e3, _IN_TIME: 1e6, _IN_SAMPLES: 1}[self._unit] * (self.velocity or 2000) / 2000
        scales = [down / (bins[a] * bins[b]) for a, b in pairs] + [0.0] * (3 - len(pairs))
        results = backend.empty(shape), backend.empty(shape)
        backend.run(_extreme_curvatures, shape, hessian, *results, *scales)
        return results

    def remark(self, estimate: Callable[[], Estimate], volume: Any) -> str:
        advice = {_IN_TIME: f"; --velocity gives {_IN_DEPTH}", _IN_SAMPLES: "; --spacing gives physical units"}
        return f"curvature is in {self._unit}" + ("" if self.unit else advice.get(self._unit, ""))

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            holed = example_data(ndim)
            holed[3, ..., :20] = 0
            yield Example(cls(), {"data": holed}, 60)
        yield Example(cls(spacing=(25, 12.5, 4)), {"data": holed, "slopes": np.stack([example_data(3, 1), holed])})


def _usable(block: Block) -> Array:
    """1 at the slopes that mean something, or None for all. Our own run on through holes, but given ones may not."""
    if SLOPES.name not in block.arrays:
        return None
    known, usable = block.lives[SLOPES.name], block.live
    for part in () if known is None else known:
        usable = part if usable is None else usable & part
    return None if usable is None else block.backend.asarray(usable)


@kernel("curvature.cuh")
def _layer_hessian(slopes: Array, usable: Array, live: Array, out: Array, *, rank: int) -> None:
    usable = np.ones(slopes.shape[1:], np.float32) if usable is None else usable
    weight, changes = usable * (1 if live is None else live), []
    for axis in range(rank):
        before, after = ((..., part, *[slice(None)] * (rank - 1 - axis)) for part in (slice(-1), slice(1, None)))
        joined = usable[before] * usable[after]
        steps = joined * (slopes[after] - slopes[before])
        sums, counts = np.zeros_like(slopes), np.zeros_like(usable)
        for side in (before, after):
            sums[side] += steps
            counts[side] += joined
        changes.append(sums / np.maximum(counts, 1))
        weight = weight * (counts > 0) if axis < rank - 1 else weight
    along = [change + slope * changes[-1] for change, slope in zip(changes, slopes, strict=False)]
    for n, (a, b) in enumerate(combinations_with_replacement(range(rank - 1), 2)):
        out[n] = weight * (along[a][b] + along[b][a]) / 2
    out[-1] = weight


@kernel("curvature.cuh")
def _extreme_curvatures(
    sums: Array, positive: Array, negative: Array, xx: float, xy: float, yy: float, *, rank: int
) -> None:
    means = np.where(sums[-1] > 1e-3, sums[:-1] / np.maximum(sums[-1], 1e-3), 0)
    a, c, b = (xx * means[0], xy * means[1], yy * means[2]) if rank == 3 else (xx * means[0], 0, 0)
    spread = np.hypot((a - b) / 2, c)
    positive[...], negative[...] = (a + b) / 2 + spread, (a + b) / 2 - spread


@implements(Curvature)
def curvature(
    data: Any,
    *,
    sigma: Annotated[Sizes, PerAxis("size", settles=False)] = 1.5,
    slopes: Any = None,
    unit: Annotated[str | None, Choice(UNITS, settles=False, flag="--curvature-unit")] = None,
    spacing: Annotated[Sizes | None, PerAxis("spacing", positive=True, settles=False)] = None,
    velocity: Annotated[Size | None, Number("velocity", positive=True, settles=False)] = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Curvatures:
    """The most-positive and most-negative curvature of the layers, which show folds, flexures and small faults.

    They are the largest and the smallest second derivative of a layer's depth over all directions (Roberts 2001),
    found from the change of the slopes along the layer (Al-Dossary and Marfurt 2006). Anticlines are positive, and
    synclines negative. A section counts as straight along strike: one result is 0, and their sum is its curvature.
    Missing samples give 0.

    Parameters
    ----------
    data : array or volume
        (trace, time) or (inline, crossline, time).
    sigma : float, or one for each axis
        The width of the Gaussian that smooths the second derivatives. A wider one shows broader folds.
    slopes : array, optional
        (ndim - 1, *shape), in samples per trace. By default those of `gpufilt.slopes`.
    unit : {"1/km", "ms/km^2", "samples/trace^2"}, optional
        By default the first of these that is known: 1/km needs the spacing, and data in depth or a velocity; ms/km^2
        needs the spacing.
    spacing : one number for each axis, optional
        The bin sizes in metres, then the sample interval in milliseconds. By default a volume's own. For an array in
        depth, give the interval in metres, and the unit 1/km.
    velocity : float, optional
        In m/s. It turns two-way time into depth.

    Returns
    -------
    Curvatures
        The named tuple (most_positive, most_negative), float32. Volumes have the unit in `value_unit`.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> x, t = np.ogrid[-40:41, :100]
    >>> anticline = np.cos(0.6 * (t - 0.01 * x**2))
    >>> round(float(gf.curvature(anticline).most_positive[40, 50]), 2)
    0.02
    """
