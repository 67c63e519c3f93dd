"""The functional of Andersson and Wittsten, and the diffusion tensor of its gradient flow.

With s1 >= s2 >= s3 the eigenvalues of the structure tensor T of u, and a weight λ that is 1 in the gaps,

    E(u) = Σ (1 - λ)(u - f)² + λ (g(s1) + s2 + s3),    g(s) = κ log(1 + s/κ),

penalises every direction but one. Half its negative gradient is div(S ∇u) - (1 - λ)(u - f), with

    S = K * (λ [I - (1 - g'(s1)) v1 v1ᵀ]),

where K is the Gaussian of the structure tensor. The paper has λ outside the divergence and the data term's sign
reversed; this form is the one that matches finite differences of E.
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.filters.structure.eigen import solve_with_numpy
from gpufilt.filters.structure.smoothing import gaussian

FIRST = {2: np.array([-1, 0, 1]) / 2, 4: np.array([1, -8, 0, 8, -1]) / 12}
SECOND = {2: np.array([1.0, -2, 1]), 4: np.array([-1, 16, -30, 16, -1]) / 12}


def components(ndim: int) -> list[tuple[int, int]]:
    """The entries of a symmetric tensor in the order in which they are stored."""
    return list(combinations_with_replacement(range(ndim), 2))


def difference(backend: Backend, u: Array, axis: int, order: int) -> Array:
    """The central difference of `order` along an axis."""
    return separable(backend, u, [FIRST[order] if a == axis else None for a in range(u.ndim)])


def tensor(backend: Backend, u: Array, rho: float, order: int) -> Array:
    """The structure tensor, from the same differences as the flow, so that the two agree on what a slope is."""
    gradient = [difference(backend, u, axis, order) for axis in range(u.ndim)]
    out = backend.empty((len(components(u.ndim)), *u.shape))
    for component, (a, b) in zip(out, components(u.ndim), strict=True):
        gaussian(backend, gradient[a], rho, times=gradient[b], out=component)
    return out


def linearise(backend: Backend, structure: Array, weight: Array, kappa: float, rho: float) -> tuple[Array, Array]:
    """S, and λ (g(s1) + s2 + s3) at each sample, from λ for each trace and `structure`, which is used up."""
    penalty, spare = backend.empty(structure.shape[1:]), backend.empty(structure.shape[1:])
    backend.run(_along_layers, penalty.shape, structure, weight, kappa, penalty)
    for component in structure:
        component[...] = gaussian(backend, component, rho, out=spare)
    return structure, penalty


@kernel("variational.cuh")
def _along_layers(structure: Array, weight: Array, kappa: float, penalty: Array, *, rank: int) -> None:
    values, vectors = solve_with_numpy(structure)
    largest, normal = values[0], vectors[0]
    penalty[...] = weight[..., None] * (kappa * np.log1p(largest / kappa) + values[1:].sum(axis=0))
    for entry, (a, b) in zip(structure, components(rank), strict=True):
        entry[...] = weight[..., None] * ((a == b) - largest / (largest + kappa) * normal[a] * normal[b])
