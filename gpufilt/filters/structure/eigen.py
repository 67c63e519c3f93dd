"""Eigenvalues and eigenvectors of fields of symmetric 2×2 and 3×3 tensors."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from gpufilt.backends import Array, Backend, any_of, get_backend, kernel
from gpufilt.engine import example, example_data
from gpufilt.engine.kinds import as_source, is_labelled, is_lazy, like

_RANKS = {3: 2, 6: 3}  # by the number of components


class Eigensystem(NamedTuple):
    """The result of `eigensystem`."""

    values: Any
    vectors: Any


def eigensystem(tensor: Any, *, backend: str | Backend | None = None) -> Eigensystem:
    """The eigenvalues and eigenvectors of a symmetric tensor at every sample.

    The solution is in closed form. Eigenvalues are good to about 1e-6 of the largest, repeated ones too, and the
    vectors are always orthonormal. A vector's last component is never negative. Its direction is arbitrary where
    eigenvalues repeat.

    Parameters
    ----------
    tensor : array
        (3, *shape) or (6, *shape): the upper triangle, row by row, as `structure_tensor` gives it. Where it holds a
        NaN, the results are NaN.
    backend : {"cuda", "cpu", "numpy"}, optional
        By default the fastest that works.

    Returns
    -------
    values : array
        (n, *shape), the largest first.
    vectors : array
        (n, n, *shape): `vectors[k]` belongs to `values[k]`, and has one component for each axis.

    Examples
    --------
    >>> import gpufilt as gf
    >>> gf.eigensystem([2.0, 1.0, 2.0]).values
    array([3., 1.], dtype=float32)
    """
    source = as_source("tensor", tensor, any_order=True)
    if source is None or source.dtype.kind not in "biuf":
        raise ValueError(f"tensor must hold real numbers, not {getattr(source, 'dtype', None)}")
    if not source.shape or source.shape[0] not in _RANKS:
        raise ValueError(
            f"tensor must have 3 (2-D) or 6 (3-D) components on its first axis, not the shape {source.shape}"
        )
    engine = get_backend(backend, like=source)
    values, vectors = _lazily(source, backend) if is_lazy(source) else _solve(engine, source)
    model = tensor.isel({tensor.dims[0]: 0}, drop=True) if is_labelled(tensor) else source
    with engine.activated():
        return Eigensystem(
            like(model, engine, values, ("order",)), like(model, engine, vectors, ("order", "component"))
        )


def _solve(backend: Backend, source: Any) -> tuple[Array, Array]:
    rank, shape = _RANKS[source.shape[0]], source.shape[1:]
    with backend.activated(), np.errstate(over="ignore"):
        tensor = backend.asarray(source)
        values, vectors = backend.empty((rank, *shape)), backend.empty((rank, rank, *shape))
        if tensor.size and not (math.isfinite(float(tensor.max())) and math.isfinite(float(tensor.min()))):
            infinite = backend.xp.isinf(tensor)
            if bool(any_of(infinite)):
                index = tuple(int(n) for n in np.unravel_index(int(infinite.argmax()), tensor.shape))
                raise ValueError(f"tensor holds an infinity, or a value too large for float32, at index {index}")
        count = math.prod(shape)
        grid = (count,) if count < 2**30 else (math.prod(shape[:-1]), shape[-1])
        backend.run(_eigenpairs, grid, tensor, values, vectors, rank=rank)
    return values, vectors


def _lazily(source: Any, backend: str | Backend | None) -> tuple[Any, Any]:
    rank = _RANKS[source.shape[0]]
    source = source.rechunk({0: -1})
    chunks = ((rank + rank**2,), *source.chunks[1:])
    both = source.map_blocks(_stacked, backend, chunks=chunks, meta=source._meta.astype(np.float32))
    return both[:rank], both[rank:].reshape(rank, rank, *source.shape[1:])


def _stacked(tensor: Any, backend: str | Backend | None) -> Any:
    values, vectors = eigensystem(tensor, backend=backend)
    return np.concatenate([values, vectors.reshape(-1, *values.shape[1:])])


def leading_pair(backend: Backend, tensor: Array) -> tuple[Array, Array]:
    """The largest eigenvalue and its unit vector, which points down in time. They overwrite `tensor`, and are views."""
    rank = _RANKS[len(tensor)]
    backend.run(_leading_eigenpair, tensor.shape[1:], tensor, tensor[rank], tensor[:rank])
    return tensor[rank], tensor[:rank]


def solve_with_numpy(tensor: Array) -> tuple[Array, Array]:
    """`eigensystem` by LAPACK in float64, for the references of kernels. An isotropic tensor gets time first."""
    rank = _RANKS[len(tensor)]
    rows, columns = np.triu_indices(rank)
    matrices = np.zeros((*tensor.shape[1:], rank, rank))
    matrices[..., columns, rows] = np.moveaxis(tensor, 0, -1)
    values, vectors = np.linalg.eigh(matrices)
    return np.moveaxis(values, -1, 0)[::-1], np.moveaxis(vectors, (-1, -2), (0, 1))[::-1]


@kernel("eigen.cuh", paired=True)
def _eigenpairs(tensor: Array, values: Array, vectors: Array, *, rank: int) -> None:
    missing = np.isnan(tensor).any(axis=0)
    for out, result in zip((values, vectors), solve_with_numpy(np.where(missing, 0, tensor)), strict=True):
        out[...] = np.where(missing, np.nan, result)
    vectors *= np.where(vectors[:, -1:] < 0, -1, 1)


@kernel("eigen.cuh", paired=True)
def _leading_eigenpair(tensor: Array, value: Array, normal: Array, *, rank: int) -> None:
    values, vectors = solve_with_numpy(tensor)
    value[...] = values[0]
    normal[...] = np.where(vectors[0, rank - 1] < 0, -vectors[0], vectors[0])


@example
def _eigensystems(backend: Backend) -> tuple[Array, ...]:
    results = []
    for ndim in (2, 3):
        tensor = np.stack([example_data(ndim, seed) for seed in range(3 * ndim - 3)])
        values, vectors = eigensystem(tensor, backend=backend)
        results += [
            values,
            np.einsum("k...,ka...,kb...->ab...", values, vectors, vectors),
        ]  # free of the vectors' signs
        with backend.activated():
            results += [backend.to_host(part) for part in leading_pair(backend, backend.asarray(tensor.copy()))]
    return tuple(results)
