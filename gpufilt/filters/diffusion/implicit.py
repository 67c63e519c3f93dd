"""Hale's implicit structure-oriented smoothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, kernel
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Input,
    Method,
    Needs,
    Number,
    Numbers,
    PerAxis,
    Progress,
    Size,
    Sizes,
    example_data,
    implements,
    per_axis,
)
from gpufilt.engine.method import AMPLITUDES, LIVE
from gpufilt.filters.diffusion.stepping import diffusion_step
from gpufilt.filters.solver import conjugate_gradient
from gpufilt.filters.structure.eigen import leading_pair
from gpufilt.filters.structure.smoothing import fill_missing
from gpufilt.filters.structure.tensor import tensor_of

_ACROSS = 0.001  # the diffusivity across the layers
_TOLERANCE = 1e-4  # of the residual: tight enough that tiles, which stop at different iterations, agree


class ImplicitSmoothing(Method):
    """Smooth along the layers in one implicit step, stopping at given faults."""

    inputs = (
        AMPLITUDES,
        LIVE,
        Input("guide", "the volume whose layers are followed (default: the data)", mutes=True),
        Input("faults", "thin faults, from 0 to 1, that the smoothing does not cross", unit=None),
    )

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        widths = zip(per_axis(self.sigma, ndim), per_axis(self.rho, ndim), strict=True)
        return Needs(tuple(math.ceil(math.hypot(5.5 * self.radius, 3 * sigma, 3 * rho)) for sigma, rho in widths), 14)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        backend = block.backend
        field = self._field(block)
        u, covered = fill_missing(backend, block.data, block.live)
        scale = None
        if (faults := block.arrays.get("faults")) is not None:
            low, high = float(faults.min()), float(faults.max())
            if low < 0 or high > 1:
                raise ValueError(f"faults must lie between 0 and 1, not between {low:.4g} and {high:.4g}")
            scale = backend.empty(u.shape)
            backend.run(_fault_barrier, u.shape, faults, scale)
        if covered is not None:
            scale = backend.asarray(covered) if scale is None else scale * covered
        block.report(0.2)
        out = backend.empty(u.shape)

        def operator(y: Array) -> Array:
            return diffusion_step(backend, y, field, scale, keep=1, rate=-(self.radius**2) / 2, out=out)

        return conjugate_gradient(
            backend, operator, u, start=u, tolerance=_TOLERANCE, iterations=int(100 + 20 * self.radius)
        )

    def _field(self, block: Block) -> Array:
        name = "guide" if "guide" in block.arrays else "data"
        guide, live = block.arrays[name], block.lives[name]
        tensor = tensor_of(block.backend, fill_missing(block.backend, guide, live)[0], self.sigma, self.rho, live)
        return leading_pair(block.backend, tensor)[1] * np.float32(math.sqrt(1 - _ACROSS))

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            data = example_data(ndim)
            yield Example(cls(radius=1), {"data": data, "guide": example_data(ndim, 1), "faults": data > 1.5})


@kernel("diffusivity.cuh")
def _fault_barrier(faults: Array, scale: Array, *, rank: int) -> None:
    from scipy import ndimage

    scale[...] = 1 - ndimage.maximum_filter(faults, footprint=ndimage.generate_binary_structure(rank, 1))


@implements(ImplicitSmoothing)
def implicit_smoothing(
    data: Any,
    *,
    radius: Annotated[Size, Number("width", most=1000)] = 3.0,
    sigma: Annotated[Sizes, PerAxis("size")] = 1.0,
    rho: Annotated[Sizes, PerAxis("size")] = 3.0,
    guide: Any = None,
    faults: Any = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Smooth along the layers in one implicit step (Hale 2009).

    Solves (I - radius² / 2 · div(s D grad)) y = data by conjugate gradients, where D is 1 along the layers and 0.001
    across them, and s is 0 on faults. For a given guide the filter is linear and symmetric, so it can precondition an
    inversion, or spread an attribute or a model along the layers of a seismic image.

    Parameters
    ----------
    data, sigma, rho, live, estimate, backend, progress
        As for `eced`.
    radius : float
        The standard deviation of the smoothing along the layers, in samples.
    guide : array, optional
        The image whose layers are followed; by default the data.
    faults : array, optional
        From 0 to 1, such as `detect_faults(data).probability > 0.5`. Nothing crosses a 1, and the samples on it and
        next to it are hardly smoothed.

    Returns
    -------
    array
        The filtered data, float32, in the kind of array that came in.
    """
