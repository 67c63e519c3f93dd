"""Tsiotsios and Petrou's measure of edge quality, whose peak says when to stop diffusing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend

_EDGES = 200


class EdgeQuality:
    """The contrast across the input's strongest edges, less the scatter on their two sides."""

    def __init__(self, backend: Backend, arrays: Sequence[Array], lives: Sequence[Array], noise: float) -> None:
        self._backend = backend
        inputs = [backend.to_host(u) for u in arrays]
        self._points = [
            _around_edges(u, None if live is None else backend.to_host(live), max(_EDGES // len(arrays), 1))
            for u, live in zip(inputs, lives, strict=True)
        ]
        contrast = self._measure(inputs)[0]
        self._weight = 10 * noise / contrast if contrast else 0.0

    def of(self, arrays: Sequence[Array]) -> float:
        """The quality of filtered versions of the input."""
        contrast, scatter = self._measure([self._backend.to_host(u) for u in arrays])
        return contrast - self._weight * scatter

    def _measure(self, arrays: Sequence[NDArray[np.float32]]) -> tuple[float, float]:
        from scipy import ndimage

        pairs = zip(arrays, self._points, strict=True)
        values = np.concatenate([ndimage.map_coordinates(u, points, order=1, mode="nearest") for u, points in pairs])
        means = values.mean(axis=-1)
        return float(np.abs(means[:, 0] - means[:, 1]).mean()), float(values.std(axis=-1).sum(axis=-1).mean())


def _around_edges(u: NDArray[np.float32], live: NDArray[np.bool_] | None, count: int) -> NDArray[np.float64]:
    """Coordinates (axis, edge, side, 6): 1 and 2 samples from each edge, at -1, 0 and 1 along it."""
    from scipy import ndimage

    gradient = np.stack([ndimage.gaussian_filter(u, 1.0, order=unit) for unit in np.eye(u.ndim, dtype=int)])
    strength = np.linalg.norm(gradient, axis=0) * (1 if live is None else ndimage.minimum_filter(live, 5))
    apart = max(min(u.shape) / 35, 2)
    chosen = np.empty((0, u.ndim), int)
    for place in np.transpose(np.unravel_index(np.argsort(-strength, axis=None)[: 100 * count], u.shape)):
        if len(chosen) < count and (np.linalg.norm(chosen - place, axis=1) >= apart).all():
            chosen = np.vstack([chosen, place])
    normal = gradient[(slice(None), *chosen.T)].T.astype(float)
    normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-30)
    tangent = np.eye(u.ndim)[np.abs(normal).argmin(axis=1)]
    tangent -= normal * np.sum(tangent * normal, axis=1, keepdims=True)
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    across, along = np.outer([1, -1], [1, 1, 1, 2, 2, 2]), np.array([-1, 0, 1] * 2)
    return np.asarray(
        chosen.T[..., None, None] + normal.T[..., None, None] * across + tangent.T[..., None, None] * along
    )
