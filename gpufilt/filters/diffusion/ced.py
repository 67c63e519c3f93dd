"""Coherence-enhancing diffusion."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, kernel
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Number,
    PerAxis,
    Progress,
    Samples,
    Sizes,
    Switch,
    example_data,
    implements,
)
from gpufilt.filters.diffusion.flow import Contrast, Flow, TensorDiffusion, Time
from gpufilt.filters.structure.eigen import solve_with_numpy


class Ced(TensorDiffusion):
    """Smooth along lines, or layers, by coherence-enhancing diffusion."""

    def strength(self, flow: Flow) -> Array:
        flow.backend.run(_ced_strength, flow.u.shape, flow.tensor(self.sigma, self.rho), flow.spare)
        return flow.spare

    def automatic(self, samples: Samples, blocks: list[Block], strengths: list[Array]) -> float:
        return samples.quantile(blocks, strengths, 0.05)

    def field(self, flow: Flow, energy: Array, threshold: float) -> Array:
        tensor = flow.tensor(self.sigma, self.rho)
        flow.backend.run(_ced_field, flow.u.shape, tensor, energy, threshold, self.alpha, self.planar)
        return tensor

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield from super().examples()
        for ndim in (2, 3):
            muted = example_data(ndim)
            muted[..., :5] = 0
            yield Example(cls(planar=True, time=1), {"data": muted})


def _root_coherence(values: Array) -> Array:
    return np.sqrt(sum((a - b) ** 2 for a, b in combinations(values, 2)))


@kernel("diffusivity.cuh")
def _ced_strength(tensor: Array, strength: Array, *, rank: int) -> None:
    strength[...] = _root_coherence(solve_with_numpy(tensor)[0][:rank])


@kernel("diffusivity.cuh")
def _ced_field(tensor: Array, energy: Array, threshold: float, least: float, planar: bool, *, rank: int) -> None:
    values, vectors = solve_with_numpy(tensor)
    strength, limit = _root_coherence(values), threshold if energy is None else threshold * energy
    with np.errstate(all="ignore"):
        more = np.where(strength > 0, (1 - least) * np.exp(-((limit / strength) ** 2)), 0)
    for component, a, b in zip(tensor, *np.triu_indices(rank), strict=True):
        component[...] = least * (a == b) + more * sum(v[a] * v[b] for v in vectors[1 if planar else rank - 1 :])


@implements(Ced)
def ced(
    data: Any,
    *,
    time: Time = 4.0,
    sigma: Annotated[Sizes, PerAxis("size")] = 1.0,
    rho: Annotated[Sizes, PerAxis("size")] = 3.0,
    contrast: Contrast = None,
    alpha: Annotated[float, Number(most=1, settles=False)] = 0.001,
    planar: Annotated[bool, Switch(settles=False)] = False,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Smooth along the most coherent direction by Weickert's coherence-enhancing diffusion.

    The diffusivity is alpha + (1 - alpha) exp(-contrast⁴ / κ) along the last eigenvector of the structure tensor and
    alpha along the others, where κ is the sum of the squared differences between its eigenvalues. Data with no
    direction is left nearly alone. In 3-D it smooths along lines, such as channels; use `planar` for layers.

    Parameters
    ----------
    data, time, sigma, rho, live, estimate, backend, progress
        As for `eced`.
    contrast : float, optional
        In amplitude per sample. By default it follows the local amplitude, and 95% of the data is above it.
    alpha : float
        The least diffusivity, from 0 to 1.
    planar : bool
        In 3-D, give the second eigenvector the large diffusivity too.

    Returns
    -------
    array
        The filtered data, float32, in the kind of array that came in.
    """
