"""The structure tensor: the smoothed outer product of the gradient."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement
from typing import Annotated, Any

from gpufilt.backends import Array, Backend
from gpufilt.backends.separable import band_of_separable
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Method,
    Needs,
    Numbers,
    Output,
    PerAxis,
    Progress,
    Scales,
    Sizes,
    example_data,
    implements,
    per_axis,
)
from gpufilt.filters.structure.smoothing import divide, fill_missing, gaussian, gaussian_weights

_BANDS, _BANDED = 4, 2**20  # from this many samples on, the tensor may be made in that many bands


def tensor_of(
    backend: Backend, u: Array, sigma: Scales, rho: Scales, live: Array = None, out: Array = None, spare: Array = None
) -> Array:
    """The structure tensor of `u`, (3 or 6, *shape). With `live`, only gradients at live samples count.

    Fill missing samples first (`fill_missing`), or their rims become edges.
    """
    pairs = list(combinations_with_replacement(range(u.ndim), 2))
    tensor = backend.empty((len(pairs), *u.shape)) if out is None else out
    # Gradients wait in the places of components that are made after their last use, so one spare volume is enough.
    spare = backend.empty(u.shape) if spare is None else spare
    gradient = [tensor[2], spare] if u.ndim == 2 else [tensor[3], tensor[5], spare]
    _fill_gradient(backend, u, sigma, live, gradient)
    for component, (a, b) in zip(tensor, pairs, strict=True):
        gaussian(backend, gradient[a], rho, times=gradient[b], out=component)
    if live is not None:
        weight = gaussian(backend, backend.asarray(live), rho, out=spare)
        for component in tensor:
            divide(backend, component, weight)
    return tensor


def suits_bands(backend: Backend, shape: tuple[int, ...], rho: Scales) -> bool:
    """Whether `tensor_in_bands` can be used, and saves memory worth having. A GPU is quicker with the whole tensor."""
    if backend.name != "cpu" or len(shape) < 3 or math.prod(shape) < _BANDED:
        return False
    return shape[1] >= _BANDS * max(len(gaussian_weights(per_axis(rho, 3)[1])), _BANDS)


def room_for_bands(shape: tuple[int, ...], missing: bool) -> int:
    """The floats of memory that `tensor_in_bands` needs, which is more than a volume has."""
    return (6 + missing) * shape[0] * -(-shape[1] // _BANDS) * shape[2]


def tensor_in_bands(
    backend: Any, u: Array, sigma: Scales, rho: Scales, live: Array, gradient: Array, memory: Array
) -> Iterator[tuple[int, Array, int]]:
    """`tensor_of` a volume, a band of crosslines at a time, through the `gradient` that it fills first.

    Yields the band's first crossline, its tensor, which the next overwrites, and how many of its last crosslines the
    next reads of the gradient. The caller may overwrite the gradient before those.
    """
    _fill_gradient(backend, u, sigma, live, gradient)
    weights = [gaussian_weights(width) for width in per_axis(rho, 3)]
    (ni, nj, nk), height = u.shape, -(-u.shape[1] // _BANDS)
    known = None if live is None else backend.asarray(live)
    for first in range(0, nj, height):
        shape = (6 + (live is not None), ni, min(height, nj - first), nk)
        band = memory[: math.prod(shape)].reshape(shape)
        for component, (a, b) in zip(band, combinations_with_replacement(range(3), 2), strict=False):
            band_of_separable(backend, gradient[a], weights, gradient[b], first, component)
        if live is not None:
            band_of_separable(backend, known, weights, None, first, band[6])
            for component in band[:6]:
                divide(backend, component, band[6])
        yield first, band[:6], len(weights[1]) // 2 if first + height < nj else 0


def _fill_gradient(backend: Backend, u: Array, sigma: Scales, live: Array, gradient: Iterable[Array]) -> None:
    for axis, component in enumerate(gradient):
        gaussian(backend, u, sigma, derivative=axis, out=component)
        if live is not None:
            component *= live


class StructureTensor(Method):
    """The structure tensor: the upper triangle, row by row."""

    command = False

    def outputs(self) -> tuple[Output, ...]:
        return (Output("tensor", "tensor", power=2, missing="filled"),)

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        widths = zip(per_axis(self.sigma, ndim), per_axis(self.rho, ndim), strict=True)
        return Needs(tuple(math.ceil(4 * math.hypot(sigma, rho)) + 1 for sigma, rho in widths), memory=11)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        u = block.data if block.live is None else fill_missing(block.backend, block.data, block.live)[0]
        return tensor_of(block.backend, u, self.sigma, self.rho, block.live)

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield from super().examples()
        yield Example(cls(rho=(1, 20, 14)), {"data": example_data(3)})
        holed = example_data(2)
        holed[4:9] = 0
        yield Example(cls(rho=(20, 40)), {"data": holed})


@implements(StructureTensor)
def structure_tensor(
    data: Any,
    *,
    sigma: Annotated[Sizes, PerAxis("size")] = 1.0,
    rho: Annotated[Sizes, PerAxis("size")] = 3.0,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """The structure tensor J = G_rho * (g gᵀ), where g is the gradient of the data smoothed by G_sigma.

    Its leading eigenvector is normal to the layers (Förstner and Gülch 1987; Bigün and Granlund 1987). Edges reflect.
    Gradients at missing samples are left out of the average, so the tensor has a value there too: that of the live
    data nearby, or zero.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    sigma : float, or one for each axis
        The Gaussian whose derivatives give the gradient, in samples. 0 gives central differences.
    rho : float, or one for each axis
        The Gaussian that averages the products, in samples.

    Returns
    -------
    array
        (3, *shape) or (6, *shape), float32: the upper triangle, row by row.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> gf.structure_tensor(np.ones((8, 9, 10))).shape
    (6, 8, 9, 10)
    """
