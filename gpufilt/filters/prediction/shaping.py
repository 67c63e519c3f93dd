"""Triangle smoothing, and smooth division by shaping regularisation (Fomel 2007)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, kernel, separable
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
from gpufilt.filters.solver import conjugate_gradient
from gpufilt.filters.structure.coarse import CoarseGrid, triangle_weights
from gpufilt.filters.structure.smoothing import divide

TOLERANCE = 3e-4  # of the residual: with the halo below, tiles match the whole volume to 60 dB


def shaped_ratio(grid: CoarseGrid, products: Array, energy: Array, tolerance: float = TOLERANCE) -> Array:
    """The smooth c for which c·w is closest to n, from the coarse `products` w·n and `energy` w², which it overwrites.

    With H the triangle and W = diag(w), c = H z where [I + H (W²/λ² - I) H] z = H W n / λ². Fomel takes one λ² for all
    the data, so that weak zones are smoothed more than strong ones. Here it is the mean of w² over the surroundings,
    but at most 8 times that in the window. Where w is zero, c tends to the ratio of the surroundings, and then to 0.
    """
    backend = grid.backend
    means = grid.window(energy), grid.surroundings(products), grid.surroundings(energy)
    backend.run(_normalise_division, grid.shape, products, energy, *means)
    smoothed, image = means[:2]
    del means

    def operator(z: Array) -> Array:
        grid.triangle(grid.triangle(z, out=smoothed), times=energy, out=image)
        return backend.xp.add(image, z, out=image)

    solution = conjugate_gradient(backend, operator, grid.triangle(products), tolerance=tolerance)
    return grid.triangle(solution, out=smoothed)


@kernel("shaping.cuh")
def _normalise_division(products: Array, energy: Array, near: Array, wide_products: Array, wide_energy: Array) -> None:
    least = 1e-7 * wide_energy + 1e-24
    level = np.minimum(wide_energy, 8 * near) + least
    products[...] = (products + 1e-7 * wide_products) / level
    energy[...] = (energy + least) / level - 1


def division_needs(radius: Sequence[int]) -> Needs:
    """What a tile needs for divisions with this radius on each axis."""
    cells = math.prod(0.5 if r >= 4 else 1 for r in radius)
    return Needs(tuple(round(5.4 * r) if r > 1 else 0 for r in radius), memory=7 + 11 * cells)


def live_in_both(block: Block, first: str, second: str) -> tuple[Array, Array, Array]:
    """Two inputs, each zero where either is missing, and the samples that are live in both, or None if all are."""
    a, b = block.arrays[first], block.arrays[second]
    live_a, live_b = block.lives[first], block.lives[second]
    live = live_a if live_b is None else live_b if live_a is None else live_a & live_b
    return a if live_b is None else a * live_b, b if live_a is None else b * live_a, live


class TriangleSmooth(Method):
    """Smooth with a triangle along each axis."""

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs(tuple(r - 1 for r in per_axis(self.radius, ndim)), memory=6)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        backend, weights = block.backend, [triangle_weights(r) for r in per_axis(self.radius, block.data.ndim)]
        if block.live is None:
            return separable(backend, block.data, weights)
        weights = [row / row.max() for row in weights]  # so that a lone live sample weighs 1 at any radius
        smooth = separable(backend, block.data, weights)
        divide(backend, smooth, separable(backend, backend.asarray(block.live), weights))
        return smooth


@implements(TriangleSmooth)
def triangle_smooth(
    data: Any,
    *,
    radius: Annotated[Sizes, PerAxis("size", least=1, whole=True)] = 5,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Smooth along each axis with the weights (r - |k|) / r² for |k| < r.

    Edges reflect about the half sample, so the smoothing is symmetric and keeps both constants and the mean. Missing
    samples get no weight and come back as they were.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    radius : int, or one for each axis
        r, in samples. 1 leaves an axis alone.
    estimate : Estimate or path, optional
        From `gpufilt.estimate`. Nothing is measured here, so it only supplies the options that are left out.

    Returns
    -------
    array
        The smoothed data, float32.

    Examples
    --------
    >>> import gpufilt as gf
    >>> gf.triangle_smooth([[0, 0, 4, 0, 0]], radius=2, live=True)
    array([[0., 1., 2., 1., 0.]], dtype=float32)
    """


class SmoothDivide(Method):
    """Divide one volume by another, with a ratio that is smooth."""

    rescales = True
    inputs = (Input("numerator"), Input("denominator", "the volume to divide by", required=True), LIVE)

    def outputs(self) -> tuple[Output, ...]:
        return (Output("ratio", missing="filled"),)

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return division_needs(per_axis(self.radius, ndim))

    def apply(self, block: Block, numbers: Numbers) -> Array:
        n, w, _ = live_in_both(block, "numerator", "denominator")
        grid = CoarseGrid(block.backend, n.shape, per_axis(self.radius, n.ndim), block.origin)
        ratio = shaped_ratio(grid, grid.coarsen(w, n), grid.coarsen(w, w))
        ratio *= np.float32(1 / block.units["denominator"])
        return grid.refine(ratio)

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            yield Example(cls(), {"numerator": example_data(ndim), "denominator": example_data(ndim, 1)}, 60)


@implements(SmoothDivide)
def smooth_divide(
    numerator: Any,
    denominator: Any,
    *,
    radius: Annotated[Sizes, PerAxis("size", least=1, whole=True)] = 5,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """The smooth ratio c for which c * denominator is closest to the numerator.

    This is Fomel's (2007) shaping regularisation: c = [λ²I + S(W² - λ²I)]⁻¹ S W n, where W holds the denominator and S
    is two triangle smoothings. It bridges the denominator's zero crossings and gaps, and gives 0 far from any sample
    where the denominator is not zero. Unlike the paper's, λ² is the *local* mean square of the denominator, and the
    solver runs to a tolerance. So weak zones are resolved as finely as strong ones, and tiles match the whole volume.

    Parameters
    ----------
    numerator, denominator : array
        Of one shape: (trace, time) or (inline, crossline, time). Zero is a value; NaN is a gap that gets bridged.
    radius : int, or one for each axis
        Of the triangle, in samples. 1 smooths nothing along that axis.
    live : bool array, optional
        Which traces or samples to use. By default all but NaN.
    estimate : Estimate or path, optional
        From `gpufilt.estimate`. Nothing is measured here, so it only supplies the options that are left out.

    Returns
    -------
    array
        The ratio, float32 and finite.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> wave = np.sin(np.arange(600.0)).reshape(20, 30)
    >>> np.allclose(gf.smooth_divide(3 * wave, wave), 3, atol=0.01)
    True
    """
