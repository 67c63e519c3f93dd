"""The dip-oriented window: which traces and rows it holds, and with what weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpufilt.backends import Array, Backend

_SLACK = 1e-6  # 50 m on 12.5 m bins is four traces, however the division rounds


@dataclass(frozen=True, eq=False)
class Window:
    """Traces around a centre, each read over ±`reach` rows about the time to which the centre's slopes lead.

    A sample's weight is that of its trace times that of its row, and both may change with the centre's time.
    """

    offsets: NDArray[np.int32]  # (traces, 3) along the kernels' axes i, j and time; nearest first, so the centre leads
    reach: int = 0
    weights: NDArray[np.float32] | None = None  # (traces + reach + 1, samples): traces, then rows from 0; None is all 1

    @classmethod
    def of(
        cls,
        shape: Sequence[int],
        radii: Sequence[ArrayLike],
        half_height: ArrayLike,
        outline: str = "circle",
        taper: float = 0,
    ) -> Window:
        """The window for data of `shape`, without what could never lie inside the data.

        `radii`, one for each lateral axis, and `half_height` are in samples: numbers, or with a `taper` one for each
        time. A taper is the outer fraction of the window, counted from half a sample beyond these sizes, over which
        the weight falls to 0 as a squared cosine. The weights then change smoothly with the sizes.
        """
        *lateral, samples = (1, *shape)[-3:]
        margin = 0.5 if taper else _SLACK
        *edges, height = (np.atleast_1d(size) + margin for size in (0, *radii, half_height)[-3:])
        spans = [min(math.floor(edge.max()), n - 1) for edge, n in zip(edges, lateral, strict=True)]
        i, j = (axis.ravel() for axis in np.mgrid[-spans[0] : spans[0] + 1, -spans[1] : spans[1] + 1])
        order = np.argsort(i**2 + j**2, kind="stable")
        i, j = i[order, None], j[order, None]
        if outline == "circle":
            traces = _tapered(np.hypot(i / edges[0], j / edges[1]), taper)
        else:
            traces = _tapered(abs(i) / edges[0], taper) * _tapered(abs(j) / edges[1], taper)
        rows = _tapered(np.arange(min(math.floor(height.max()), samples - 1) + 1)[:, None] / height, taper)
        kept, rows = traces.any(axis=1), rows[rows.any(axis=1)]
        offsets = np.hstack([i, j, 0 * i])[kept].astype(np.int32)
        if (traces[kept] == 1).all() and (rows == 1).all():
            return cls(offsets, len(rows) - 1)
        weights = np.vstack([np.broadcast_to(part, (len(part), samples)) for part in (traces[kept], rows)])
        return cls(offsets, len(rows) - 1, np.ascontiguousarray(weights, np.float32))

    @property
    def traces(self) -> int:
        return len(self.offsets)

    @property
    def rows(self) -> int:
        return 2 * self.reach + 1

    @property
    def chunk(self) -> int:
        """How many rows a kernel reads at a time: equal parts of at most 12, which fit the CPU's registers."""
        return math.ceil(self.rows / math.ceil(self.rows / 12))

    def all_weights(self, samples: int) -> NDArray[np.float32]:
        """`weights`, also where they are all 1."""
        return np.ones((self.traces + self.reach + 1, samples), np.float32) if self.weights is None else self.weights

    def arguments(self, backend: Backend, slopes: Array) -> tuple[Any, ...]:
        """What every window kernel takes after its data. `slopes` is (ndim - 1, *shape), or None for flat layers."""
        along_i, along_j = (None, None) if slopes is None else (None, *slopes)[-2:]
        weights = None if self.weights is None else backend.constant(self.weights)
        return along_i, along_j, backend.constant(self.offsets, np.int32), weights, self.traces, self.reach


def _tapered(distance: NDArray[Any], taper: float) -> NDArray[Any]:
    """The weight at a `distance` that is 1 on the window's edge."""
    if not taper:
        return (distance <= 1).astype(float)
    return np.sin(np.pi / 2 * np.clip((1 - distance) / taper, 0, 1)) ** 2
