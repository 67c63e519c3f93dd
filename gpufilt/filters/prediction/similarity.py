"""Local similarity (Fomel 2007) and local orthogonalization (Chen and Fomel 2015)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpufilt.backends import Array, kernel
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Input,
    Method,
    Needs,
    Numbers,
    Output,
    PerAxis,
    Progress,
    Sizes,
    example_data,
    implements,
    per_axis,
)
from gpufilt.engine.method import LIVE
from gpufilt.filters.prediction.shaping import division_needs, live_in_both, shaped_ratio
from gpufilt.filters.structure.coarse import CoarseGrid


def similarity_of(grid: CoarseGrid, a: Array, b: Array, signed: bool) -> Array:
    """The local similarity of two fine arrays."""
    products = grid.coarsen(a, b)
    first = grid.refine(shaped_ratio(grid, products.copy(), grid.coarsen(a, a)))
    second = grid.refine(shaped_ratio(grid, products, grid.coarsen(b, b)))
    grid.backend.run(_similarity_of_ratios, grid.fine, first, second, signed)
    return first


@kernel("shaping.cuh")
def _similarity_of_ratios(first: Array, second: Array, with_sign: bool) -> None:
    product = np.clip(first * second, 0, 1)
    first[...] = np.copysign(np.sqrt(product), first) if with_sign else product


class LocalSimilarity(Method):
    """How alike two volumes are about each sample, from 0 to 1."""

    inputs = (Input("a", mutes=True), Input("b", "the volume to compare with", mutes=True, required=True), LIVE)

    def outputs(self) -> tuple[Output, ...]:
        return (Output("similarity", power=0, missing="zero"),)

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return division_needs(per_axis(self.radius, ndim))

    def apply(self, block: Block, numbers: Numbers) -> Array:
        a, b, live = live_in_both(block, "a", "b")
        grid = CoarseGrid(block.backend, a.shape, per_axis(self.radius, a.ndim), block.origin)
        similarity = similarity_of(grid, a, b, self.signed)
        if live is not None:
            similarity *= live
        return similarity

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            yield Example(cls(signed=ndim == 3), {"a": example_data(ndim), "b": -example_data(ndim, 1)}, 60)


@implements(LocalSimilarity)
def local_similarity(
    a: Any,
    b: Any,
    *,
    radius: Annotated[Sizes, PerAxis("size", least=1, whole=True)] = 5,
    signed: bool = False,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """How alike two images are about each sample, whatever their amplitudes.

    With the smooth ratios c₁ = b / a and c₂ = a / b of `smooth_divide`, Fomel's (2007) local similarity is c₁·c₂: a
    local form of the squared correlation coefficient. It is 1 where one image is a smoothly scaled copy of the other,
    and blind to polarity. Between a filter's result and what it removed, it maps leaked signal.

    Parameters
    ----------
    a, b : array
        Of one shape: (trace, time) or (inline, crossline, time).
    radius : int, or one for each axis
        Of the smoothing triangle, in samples. 1 smooths nothing along that axis.
    signed : bool
        Give sign(c₁)·√(c₁·c₂), the local correlation, from -1 to 1.
    estimate : Estimate or path, optional
        From `gpufilt.estimate`. Nothing is measured here, so it only supplies the options that are left out.

    Returns
    -------
    array
        float32, clipped to the range 0 to 1 (or -1 to 1). It is 0 where either image is missing or zero.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> a = np.random.default_rng(0).standard_normal((20, 30))
    >>> round(float(gf.local_similarity(a, -2 * a, signed=True).mean()), 2)
    -1.0
    """


class Orthogonalized(NamedTuple):
    """The result of `orthogonalize`."""

    signal: Any
    noise: Any


class Orthogonalize(Method):
    """Return the signal that a filter left in the noise."""

    inputs = (
        Input("signal", mutes=True),
        Input("noise", "what the filter removed", unit="data", required=True, flag="--removed"),
        LIVE,
    )

    def outputs(self) -> tuple[Output, ...]:
        return Output("signal", holds=""), Output("noise", like="noise", holds="")

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return division_needs(per_axis(self.radius, ndim))

    def apply(self, block: Block, numbers: Numbers) -> tuple[Array, Array]:
        signal, noise, _ = live_in_both(block, "signal", "noise")
        grid = CoarseGrid(block.backend, signal.shape, per_axis(self.radius, signal.ndim), block.origin)
        leaked = grid.refine(shaped_ratio(grid, grid.coarsen(signal, noise), grid.coarsen(signal, signal)))
        leaked *= signal
        return block.data + leaked, block.arrays["noise"] - leaked

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            yield Example(cls(), {"signal": example_data(ndim), "noise": 0.3 * example_data(ndim, 1)}, 55)


@implements(Orthogonalize)
def orthogonalize(
    signal: Any,
    noise: Any,
    *,
    radius: Annotated[Sizes, PerAxis("size", least=1, whole=True)] = 5,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Orthogonalized:
    """Move signal that leaked into the removed noise back to a filter's result (Chen and Fomel 2015).

    With the smooth ratio w = noise / signal of `smooth_divide`, it returns signal + w·signal and noise - w·signal.
    Their sum is unchanged, and they are locally orthogonal. That restores events that the filter dimmed, but none that
    it removed entirely. After a filter that lost little it only adds noise, the more so the smaller the radius.

    Parameters
    ----------
    signal, noise : array
        A filter's result, and its input less that result.
    radius : int, or one for each axis
        Of the smoothing triangle, in samples.
    estimate : Estimate or path, optional
        From `gpufilt.estimate`. Nothing is measured here, so it only supplies the options that are left out.

    Returns
    -------
    signal, noise : array
        float32.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> data = np.random.default_rng(0).standard_normal((20, 30))
    >>> np.allclose(gf.orthogonalize(0.8 * data, 0.2 * data).signal, data, atol=0.01)
    True
    """
