"""A chain with its sources: settle it once, then compute any tile of it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

from gpufilt.backends import Backend
from gpufilt.engine.block import Box
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.pipeline import Report, Results
from gpufilt.engine.ports import Needs
from gpufilt.engine.progress import part_of
from gpufilt.engine.recipes.chain import Chain, Key, joined, parted
from gpufilt.engine.recipes.computing import compute, read
from gpufilt.engine.recipes.layout import SHARES, Layout
from gpufilt.engine.recipes.settling import Settling
from gpufilt.engine.tiles import Tile


class ChainJob:
    """What a `FilterJob` is for one method. Its tiles lie on the survey's grid, whatever the grids of its results."""

    def __init__(self, chain: Chain, sources: Mapping[str, Any]) -> None:
        self.method, self.sources, self.layout = chain, dict(sources), Layout(chain, sources)
        self.shape, self.whole = self.layout.shape, self.layout.whole

    def settle(
        self, backend: Backend, given: Estimate | None = None, report: Report | None = None, keep: bool = True
    ) -> Estimate:
        """The estimates of all links, joined. With `keep`, tiles of this very job will follow."""
        estimates: list[Estimate] = []
        count = len(self.method.links)
        for place, stored in enumerate(parted(given) if given else [None] * count):
            share = _once_begun(part_of(report, max(place - 1, 0) / count, place / count))
            estimates.append(Settling(self.layout, self.sources, backend, estimates, share).estimate(stored, keep))
        return joined(estimates, len(self.shape))

    def needs(self, estimate: Estimate) -> Needs:
        """What a tile needs at least."""
        return self.layout.needs(self.layout.own_needs(parted(estimate)), self.method.wanted, SHARES[-1])

    def needs_within(self, estimate: Estimate, largest: Callable[[Needs], int]) -> Needs:
        """The needs that lead to the least work, where `largest` gives the samples of the tiles that then fit."""
        own = self.layout.own_needs(parted(estimate))
        ways = [self.layout.needs(own, self.method.wanted, share) for share in SHARES]
        return min(ways, key=lambda needs: self.layout.work(own, needs, largest(needs)))

    def widths(self) -> tuple[float, int]:
        """The size of all sources together, and of all wanted results, as multiples of the survey in float32."""
        return sum(map(self.layout.width, self.sources)), math.ceil(sum(map(self.layout.width, self.method.wanted)))

    def pieces(self, box: Box) -> dict[str, Any]:
        """The part `box` of the sources that a tile reads."""
        names = [name for name in self.sources if name in self.layout.reached(self.method.wanted)]
        return {name: read(self.layout, self.sources, name, self.layout.box(name, box)) for name in names}

    def holding(self, box: Box, pieces: Mapping[str, Any]) -> ChainJob:
        """This job with the `pieces` of `box` in place of its sources. It can compute any box inside that one."""
        job, layout = copy.copy(self), self.layout
        job.sources = self.sources | {n: layout.piece(n, layout.box(n, box), piece) for n, piece in pieces.items()}
        return job

    def cores(self, core: Box) -> list[Box]:
        """Where each wanted result of a tile lies on its own grid."""
        return [self.layout.box(key, core) for key in self.method.wanted]

    def compute_tile(
        self, backend: Backend, estimate: Estimate, tile: Tile, report: Report | None, room: float
    ) -> Results:
        """The wanted results over the tile's core, on the device, computed within `room` bytes."""
        wanted: dict[Key, Box] = dict(zip(self.method.wanted, self.cores(tile.core), strict=True))
        return tuple(compute(self.layout, self.sources, backend, parted(estimate), wanted, report, room).values())


def _once_begun(report: Report | None) -> Report | None:
    """Sample blocks report no progress, since their work is not saved. Then the fraction done is to stay as it is."""
    return report and (lambda fraction: report(fraction) if fraction else None)
