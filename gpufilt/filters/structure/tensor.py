"""The structure tensor: the smoothed outer product of the gradient."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

from gpufilt.backends import Array, Backend
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Method,
    Needs,
    Numbers,
    Output,
    Progress,
    Scales,
    example_data,
    implements,
    per_axis,
    run,
    scales,
)
from gpufilt.filters.structure.smoothing import divide, fill_missing, gaussian

SIGMA_HELP = "width in samples of the Gaussian whose derivatives give the gradient"
RHO_HELP = "width in samples of the Gaussian that averages the orientation"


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
    for axis, component in enumerate(gradient):
        gaussian(backend, u, sigma, derivative=axis, out=component)
        if live is not None:
            component *= live
    for component, (a, b) in zip(tensor, pairs, strict=True):
        gaussian(backend, gradient[a], rho, times=gradient[b], out=component)
    if live is not None:
        weight = gaussian(backend, backend.asarray(live), rho, out=spare)
        for component in tensor:
            divide(backend, component, weight)
    return tensor


@dataclass(frozen=True, kw_only=True)
class StructureTensor(Method):
    """The structure tensor: the upper triangle, row by row."""

    name = "structure-tensor"
    command = False
    sigma: Scales = scales(1.0, SIGMA_HELP)
    rho: Scales = scales(3.0, RHO_HELP)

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
    sigma: Scales = StructureTensor.sigma,
    rho: Scales = StructureTensor.rho,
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
    live : bool array or True, optional
        Which traces or samples hold data. By default all but NaN and a trace's leading and trailing zeros.
    estimate : Estimate or path, optional
        From `gpufilt.estimate`. It supplies the options that are left out here.
    backend : {"cuda", "cpu", "numpy"}, optional
        By default the fastest that works.
    progress : bool or function, optional
        True draws a bar; a function is called with the fraction done.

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
    return run(
        StructureTensor(sigma=sigma, rho=rho), data, live=live, estimate=estimate, backend=backend, progress=progress
    )
