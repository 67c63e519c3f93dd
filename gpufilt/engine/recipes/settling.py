"""The estimate of a link, which is made on the results of the links before it.

Where the survey is small, those are computed whole and kept, so that no tile computes them again. Otherwise just the
estimate's sample blocks are computed, each with its halos.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from gpufilt.backends import Array, Backend
from gpufilt.engine import tiles
from gpufilt.engine.block import Box
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.job import FilterJob, Piece, key_of
from gpufilt.engine.method import Method
from gpufilt.engine.pipeline import Report
from gpufilt.engine.progress import part_of
from gpufilt.engine.recipes.chain import Key, link_of
from gpufilt.engine.recipes.computing import compute, fed, free_room
from gpufilt.engine.recipes.layout import SHARES, Layout
from gpufilt.engine.recipes.steps import naming

_LARGEST = 1 << 27  # samples of a survey whose results are kept whole: a kill loses all that work
_SHARE = 0.6  # of the memory may hold whole results: the rest is for the filters to work in
_MOST_WORK = 5  # times that of the survey, for tiles to be worth trying where whole results did not fit
_BLOCKS, _BLOCK = 6, {2: (128, 256), 3: (32, 32, 64)}  # about what an estimate reads
_REMEMBERED = 1 << 26  # bytes of sample blocks, since a filter may ask for them again


@dataclasses.dataclass
class Settling:
    """The settling of the link that follows those with the `earlier` estimates."""

    layout: Layout
    sources: Mapping[str, Any]
    backend: Backend
    earlier: Sequence[Estimate]
    report: Report | None = None

    def __post_init__(self) -> None:
        self._place = len(self.earlier)
        self._link = self.layout.links[self._place]
        self._results = [key for key in self._link.reads if link_of(key) >= 0]
        self._blocks: dict[tuple[int, ...], dict[Key, Piece]] = {}

    def estimate(self, given: Estimate | None, keep: bool) -> Estimate:
        """The link's estimate; or `given`, once it is known to fit. With `keep`, results are of use to later tiles."""
        inputs = self.layout.jobs[self._place].sources.items()
        sources = {name: dataclasses.replace(s, read=functools.partial(self._read, name)) for name, s in inputs}
        job = FilterJob(self._link.method, sources)
        with naming(self._link.title), self.backend.activated():
            small = given is None and type(job.method).settle is not Method.settle and self._is_small(keep)
            try:
                if small or self.layout.kept:
                    try:
                        if small:
                            self._keep()
                        return job.settle(self.backend, given)
                    except MemoryError:
                        self.layout.kept.clear()
                        if keep and not self._tiles_fit():  # then sample blocks would only put off the same error
                            raise
                return job.settle(self.backend, given)
            finally:
                self._blocks.clear()

    def _is_small(self, keep: bool) -> bool:
        """Whether to compute the link's inputs whole. They must fit, and be of use later or cost less than blocks."""
        layout, samples = self.layout, math.prod(self.layout.shape)
        if layout.kept.keys() >= set(self._results):
            return False
        if samples * max(math.prod(link.scale) for link in layout.links) > _LARGEST:
            return False
        own = layout.own_needs(self.earlier)
        plan = layout.plan(own, self._wholes())
        made = (
            layout.held(plan, k) + 4 * layout.jobs[k].widths()[1] * tiles.size(t.core) for k, t in plan.tiles.items()
        )
        read = sum(layout.size(key, box) for key, box in plan.boxes.items() if link_of(key) < 0)
        kept = sum(piece.array.nbytes for piece in layout.kept.values())
        if kept + read + max(made) > _SHARE * (kept + free_room(self.backend)):
            return False
        needs = layout.needs(own, self._results, 1)
        sides = zip(layout.shape, _BLOCK[len(layout.shape)], strict=True)
        block = tiles.tile_of(tuple(slice(n // 2, n // 2 + side) for n, side in sides), layout.shape, needs)
        return keep or _BLOCKS * tiles.size(block.padded) > samples

    def _tiles_fit(self) -> bool:
        """Whether the link's inputs can be computed in tiles of the survey that are not all halo."""
        layout = self.layout
        needs = layout.needs(layout.own_needs(self.earlier), self._results, SHARES[-1])
        return 4 * (needs.memory + 3) * tiles.limit_for(layout.shape, needs, _MOST_WORK) < free_room(self.backend)

    def _useful(self) -> list[Key]:
        """The results that are wanted, or that this link or a later one reads."""
        later = (key for link in self.layout.links[self._place :] for key in link.reads if link_of(key) >= 0)
        return list(dict.fromkeys([*later, *self.layout.chain.wanted]))

    def _wholes(self) -> dict[Key, Box]:
        """All of the link's inputs, and of the useful results on the way to them."""
        layout = self.layout
        running = set(map(link_of, layout.reached(self._results) - layout.kept.keys()))
        return {key: layout.box(key, layout.whole) for key in self._useful() if link_of(key) in running}

    def _keep(self) -> None:
        layout, useful, boxes = self.layout, self._useful(), self._wholes()
        found = compute(layout, self.sources, self.backend, self.earlier, boxes, self.report)
        layout.kept.update({key: layout.piece(key, boxes[key], array) for key, array in found.items()})
        for key in layout.kept.keys() - layout.reached(useful):
            del layout.kept[key]

    def _read(self, name: str, key: Box) -> Array:
        """A box of one of the link's inputs."""
        layout, origin, ndim = self.layout, self._link.feeds[name].key, len(self.layout.shape)
        box = key[-ndim:] if len(key) >= ndim else (*key, layout.whole[-1])
        held: Mapping[Key, Piece] = layout.kept
        if self.report:
            self.report(0)
        if isinstance(origin, str):
            source, part = self.sources[origin], layout.read_by(self._place, origin, box)
            held = {origin: layout.piece(origin, part, self.backend.upload(source[key_of(source.shape, part)]))}
        elif origin is not None and origin not in held:
            held = self._block(box)
        return fed(layout, self.backend, self._place, name, held, box)

    def _block(self, box: Box) -> dict[Key, Piece]:
        """All the results that the link reads, over a box."""
        ends = tuple(end for part in box for end in (part.start, part.stop))
        if ends not in self._blocks:
            size = sum(piece.array.nbytes for block in self._blocks.values() for piece in block.values())
            if size > min(_REMEMBERED, free_room(self.backend) / 16) and self._blocks:
                self._blocks.popitem()
            boxes = {key: self.layout.read_by(self._place, key, box) for key in self._results}
            found = compute(self.layout, self.sources, self.backend, self.earlier, boxes, part_of(self.report, 0, 0))
            self._blocks[ends] = {key: self.layout.piece(key, boxes[key], array) for key, array in found.items()}
        return self._blocks[ends]
