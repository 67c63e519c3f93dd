"""The known traces around each missing one, with the weights that follow from their distances alone."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpufilt.caching import cached_property
from gpufilt.engine import Numbers
from gpufilt.filters.interpolation import geometry
from gpufilt.filters.interpolation.geometry import FAR, Indices, Mask
from gpufilt.filters.interpolation.kriging import Floats


class Reach(NamedTuple):
    """How far each trace is from the data."""

    # The error of linear interpolation along a random walk, in units of that in a gap of one trace: 2ab / (a + b)
    # between known traces a and b away, so half the step between them in the middle, and 2a beyond the last one.
    length: Floats
    lopsided: Floats  # 0 between known traces, 1 beyond them


def farthest(numbers: Numbers) -> list[int]:
    """For each axis, the distance in traces from which known ones still count."""
    return [math.ceil(numbers["widest_gap"] + 5 * gap + 2) for gap in numbers["gaps"]]


@dataclass(frozen=True)
class Neighbourhood:
    """Tables of (target, neighbour)."""

    targets: Indices  # numbers of traces
    others: Indices  # those of their neighbours
    rows: Indices  # of the neighbours in data[known]
    offsets: Indices  # with a last axis for the lateral axes
    ranks: Indices  # 0 for the nearest in its direction
    gap: float
    limit: int

    @classmethod
    def of(cls, known: Mask, targets: Mask, numbers: Numbers, count: int | None = None) -> Neighbourhood:
        """With `count` neighbours in each direction; by default as many as kriging takes."""
        gap = max(numbers["gaps"])
        offsets, ranks = geometry.ranked_neighbours(known, targets, gap, count or (4 if known.ndim == 1 else 3))
        others = geometry.neighbour_traces(targets, offsets)
        rows = geometry.row_numbers(known).ravel()[others]
        return cls(np.flatnonzero(targets), others, rows, offsets, ranks, gap, min(farthest(numbers)))

    def part(self, some: slice) -> Neighbourhood:
        """That of some of the targets."""
        tables = ("targets", "others", "rows", "offsets", "ranks")
        return replace(self, **{name: getattr(self, name)[some] for name in tables})

    @cached_property
    def distances(self) -> Floats:
        """Infinite where a list is padded."""
        lengths = np.sqrt(sum(step.astype(float) ** 2 for step in np.moveaxis(self.offsets, -1, 0)))
        return np.where(self.offsets[..., 0] == FAR, np.inf, lengths)

    @cached_property
    def _on_axis(self) -> Mask:
        return np.asarray((self.offsets[..., 0] == 0) | (self.offsets[..., -1] == 0) | (self.offsets.shape[-1] == 1))

    def straight(self) -> Floats:
        """The weights of straight lines between the nearest traces along the axes, or failing those between any."""
        first = self.ranks == 0
        anywhere = _shares(first / self.distances, 0)
        within = np.clip((self.limit - self.distances) / 6, 0, 1)  # the far end of a long hole comes in by degrees
        return _shares((first & self._on_axis) * within / self.distances, anywhere)

    def averages(self) -> Floats:
        """Two sets of weights, on a last axis, for the neighbours that straight lines leave out.

        On a line they are the second on each side, and those behind. In a cube they are those off the axes, and those
        behind the first on the axes. Weights taper with distance, so they change smoothly from target to target.
        """
        limit = 2 * self.distances.min(axis=1, keepdims=True) + 2 * self.gap + 1
        tapered = np.maximum(1 - (self.distances / limit) ** 2, 0) / self.distances
        if self.offsets.shape[-1] == 1:
            groups = [self.ranks == 1, self.ranks > 1]
        else:
            groups = [~self._on_axis, self._on_axis & (self.ranks > 0)]
        straight = self.straight()
        return np.dstack([_shares(tapered * group, straight) for group in groups])

    def reach(self) -> Reach:
        """As the straight lines see it."""
        weights = self.straight()
        mean = (weights * np.where(weights > 0, self.distances, 0)).sum(axis=1)
        centre = np.linalg.norm((weights[..., None] * self.offsets).sum(axis=1), axis=-1)
        return Reach(mean + centre, centre / mean)


def _shares(weights: Floats, otherwise: Floats | float) -> Floats:
    total = weights.sum(axis=1, keepdims=True)
    return np.where(total > 0, weights / np.maximum(total, 1e-30), otherwise)
