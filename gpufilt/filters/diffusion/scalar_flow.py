"""Perona-Malik iterations on one array, with thresholds that are given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.engine import Scales, per_axis
from gpufilt.filters.structure.smoothing import gaussian

CONDUCTANCES = ("g1", "g2", "tukey")


@dataclass(frozen=True)
class Scheme:
    """What stays the same from one iteration to the next."""

    conductance: str
    sigma: Scales
    step: float

    def halo(self, iterations: int, ndim: int) -> tuple[int, ...]:
        """The samples that a tile needs: the reach of linear diffusion, and of the Gaussian."""
        spread = iterations * self.step / ndim
        return tuple(math.ceil(4 * math.sqrt(spread + sigma**2)) + 2 for sigma in per_axis(self.sigma, ndim))


class ScalarFlow:
    """An array as it diffuses. Nothing flows where `weight`, which is 0 or 1, is 0."""

    def __init__(self, backend: Backend, u: Array, scheme: Scheme, weight: Array = None) -> None:
        self.backend, self.start, self.scheme, self.weight = backend, u, scheme, weight
        self.u = u
        self._spare: Array = None
        self._smoothed: Array = None
        self._stale = True

    @property
    def guide(self) -> Array:
        """What the conductance looks at: the present state, smoothed."""
        if not np.any(self.scheme.sigma):
            return self.u
        if self._stale:
            self._smoothed, self._stale = gaussian(self.backend, self.u, self.scheme.sigma, out=self._smoothed), False
        return self._smoothed

    def advance(self, thresholds: Sequence[float]) -> None:
        """One iteration with a threshold for each axis. A threshold of 0 stops the flow along its axis."""
        inverses = [min(max(1 / threshold, 1e-30), 1e17) if threshold else 0.0 for threshold in thresholds]
        out = self.backend.empty(self.u.shape) if self._spare is None else self._spare
        self.backend.run(
            _perona_malik_step,
            self.u.shape,
            *(self.u, None if self.guide is self.u else self.guide, self.weight, out),
            *(self.scheme.step / (2 * self.u.ndim), *inverses, *[0.0] * (3 - self.u.ndim)),
            kind=CONDUCTANCES.index(self.scheme.conductance),
        )
        self._spare = None if self.u is self.start else self.u
        self.u, self._stale = out, True


@kernel("perona_malik.cuh")
def _perona_malik_step(
    u: Array, guide: Array, weight: Array, out: Array, rate: float, *inverses: float, rank: int, kind: int
) -> None:
    change = np.zeros_like(u)
    for axis in (axis for axis in range(rank) if inverses[axis]):
        q = (np.diff(u if guide is None else guide, axis=axis).astype(float) * inverses[axis]) ** 2
        conductance = np.exp(-q) if kind == 0 else 1 / (1 + q) if kind == 1 else np.maximum(1 - q / 5, 0) ** 2
        flow = conductance * np.diff(u, axis=axis)
        if weight is not None:
            flow *= np.delete(weight, 0, axis) * np.delete(weight, -1, axis)
        change += np.diff(flow, axis=axis, prepend=0, append=0)
    out[...] = u + rate * change
