"""Edge-enhancing diffusion."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, kernel
from gpufilt.engine import (
    Estimate,
    PerAxis,
    Progress,
    Sizes,
    implements,
)
from gpufilt.filters.diffusion.eced import edge_blocking
from gpufilt.filters.diffusion.flow import Contrast, Flow, TensorDiffusion, Time
from gpufilt.filters.structure.smoothing import gaussian


class Eed(TensorDiffusion):
    """Smooth along edges by edge-enhancing diffusion."""

    def strength(self, flow: Flow) -> Array:
        return (self._gradient(flow) ** 2).sum(axis=0)

    def field(self, flow: Flow, energy: Array, threshold: float) -> Array:
        gradient = self._gradient(flow)
        flow.backend.run(_eed_field, flow.u.shape, gradient, energy, threshold)
        return gradient

    def _gradient(self, flow: Flow) -> Array:
        for axis in range(flow.u.ndim):
            gaussian(flow.backend, flow.u, self.sigma, derivative=axis, out=flow.vectors[axis])
        return flow.vectors


@kernel("diffusivity.cuh")
def _eed_field(gradient: Array, energy: Array, threshold: float, *, rank: int) -> None:
    strength = np.sum(gradient[:rank].astype(float) ** 2, axis=0)
    gradient[...] = gradient * edge_blocking(strength, energy, threshold) / np.sqrt(np.maximum(strength, 1e-80))


@implements(Eed)
def eed(
    data: Any,
    *,
    time: Time = 4.0,
    sigma: Annotated[Sizes, PerAxis("size")] = 1.0,
    contrast: Contrast = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Smooth along edges by Weickert's edge-enhancing diffusion.

    This is `eced` with `rho=0`: the direction is that of the smoothed gradient itself. It follows curved and blocky
    edges closely, as in impedance. On reflections it rounds the peaks, where the gradient vanishes; prefer `eced`.

    Parameters
    ----------
    data, time, sigma, contrast, live, estimate, backend, progress
        As for `eced`.

    Returns
    -------
    array
        The filtered data, float32, in the kind of array that came in.
    """
