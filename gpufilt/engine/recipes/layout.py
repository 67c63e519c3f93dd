"""The boxes, halos and memory of a chain's links. Nothing is computed here."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import tiles
from gpufilt.engine.block import Box
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.job import FilterJob, Piece, key_of
from gpufilt.engine.ports import Needs
from gpufilt.engine.recipes.chain import Chain, Key, around, coarser, finer, finer_shape, link_of
from gpufilt.engine.recipes.steps import SURVEY
from gpufilt.engine.tiles import Tile

# The shares of a link's own need for memory that a tile may leave it. With less than all, it works in smaller tiles.
SHARES = (1, 0.5, 0.25)


@dataclass(frozen=True)
class Fed:
    """An input of a link, as a source. Without `read` it is only a shape and a type."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Box], Array] | None = None

    def __getitem__(self, key: Box) -> Array:
        assert self.read is not None
        return self.read(key)


class Plan(NamedTuple):
    """What it takes to give the `wanted` boxes: the tile of each link that runs, and the box of all that they read."""

    wanted: Mapping[Key, Box]
    tiles: dict[int, Tile]
    boxes: dict[Key, Box]


class Layout:
    """A chain on sources of some shapes. In its members, `own` lists what each link needs by itself.

    Attributes
    ----------
    jobs
        One for each link, with no samples in its sources.
    kept
        Results that are at hand whole, so that no link need run for them.
    """

    def __init__(self, chain: Chain, sources: Mapping[str, Any]) -> None:
        self.chain, self.links = chain, chain.links
        self.shape: tuple[int, ...] = tuple(sources[SURVEY].shape)
        self.whole: Box = tuple(slice(0, n) for n in self.shape)
        self.kept: dict[Key, Piece] = {}
        self.shapes: dict[Key, tuple[int, ...]] = {name: tuple(source.shape) for name, source in sources.items()}
        self._bytes: dict[Key, int] = {name: np.dtype(source.dtype).itemsize for name, source in sources.items()}
        self.jobs: list[FilterJob] = []
        for place, link in enumerate(chain.links):
            self.jobs.append(job := FilterJob(link.method, {name: self._input(place, name) for name in link.feeds}))
            self.shapes |= {(place, k): (*job.axes.leading(out), *job.shape) for k, out in enumerate(link.outputs)}

    def box(self, key: Key, box: Box) -> Box:
        """A box of the survey on the grid of a source or a result."""
        return finer(box, self.shape, self.chain.scale(key))

    def read_by(self, place: int, key: Key, box: Box) -> Box:
        """The box of a source or a result that a link reads for a box of its own grid."""
        return coarser(box, self.ratio(place, key))

    def ratio(self, place: int, key: Key) -> list[int]:
        """How many times finer a link's grid is than that of something that it reads."""
        return [f // g for f, g in zip(self.links[place].scale, self.chain.scale(key), strict=True)]

    def piece(self, key: Key, box: Box, array: Array) -> Piece:
        """A source or a result of which `array` holds the part `box`."""
        return Piece(self.shapes[key], key_of(self.shapes[key], box), array)

    def size(self, key: Key, box: Box) -> int:
        """The bytes of a box of a source or a result."""
        return tiles.size(key_of(self.shapes[key], box)) * self._bytes.get(key, 4)

    def width(self, key: Key) -> float:
        """The size of a source or a result, as a multiple of the survey in float32."""
        return self.size(key, self.box(key, self.whole)) / (4 * math.prod(self.shape))

    def reached(self, keys: Iterable[Key]) -> set[Key]:
        """These keys, and all that computing them reads."""
        found = set(keys)
        for place in reversed(range(len(self.links))):
            if self._made_by(place, found):
                found.update(self.links[place].reads)
        return found

    def keeps_mutes(self, key: Key) -> bool:
        """Whether a result is muted just where its link's data is, so that a part of a trace shows its mutes."""
        if isinstance(key, str):
            return True
        link, output = self.links[key[0]], self.links[key[0]].outputs[key[1]]
        filtered = (output.holds, output.missing, output.like) == ("", "input", None)
        return filtered and self.jobs[key[0]].has_mutes(link.method.inputs[0].name)

    def own_needs(self, estimates: Sequence[Estimate]) -> list[Needs]:
        """What each link that has an estimate needs."""
        return [job.needs(estimate) for job, estimate in zip(self.jobs, estimates, strict=False)]

    def plan(self, own: Sequence[Needs], wanted: Mapping[Key, Box]) -> Plan:
        """From the last link to the first, each is to compute the box round all that is wanted of it."""
        boxes, found = dict(wanted), {}
        for place in reversed(range(len(own))):
            if made := self._made_by(place, boxes):
                core = around(*(boxes[key] for key in made))
                found[place] = tile = tiles.tile_of(core, self.jobs[place].shape, own[place])
                for name, key in self.links[place].keys.items():
                    box = self.read_by(place, key, tile.padded)
                    box = (*box[:-1], self.whole[-1]) if self._hides_mutes(place, name) else box
                    boxes[key] = around(boxes.get(key, box), box)
        return Plan(wanted, dict(reversed(found.items())), boxes)

    def held(self, plan: Plan, place: int) -> int:
        """The bytes of the earlier results that are in memory while a link runs."""
        later = {key for k in plan.tiles if k >= place for key in self.links[k].reads}
        earlier = [key for key in plan.boxes if 0 <= link_of(key) < place and key not in self.kept]
        read = sum(self.size(key, plan.tiles[link_of(key)].core) for key in earlier if key in later)
        apart = (key for key in earlier if key in plan.wanted)
        return read + sum(
            self.size(key, plan.wanted[key])
            for key in apart
            if key not in later or plan.wanted[key] != plan.tiles[link_of(key)].core
        )

    def room_for(self, plan: Plan, place: int, needs: Needs, free: float) -> float:
        """Of the bytes that are `free` when a link starts, those that it has to work in.

        Its data is copied if it must be bridged, refined or made contiguous. If it works in parts, so are those, and
        its results take room beside them.
        """
        tile, job = plan.tiles[place], self.jobs[place]
        size = 4 * tiles.size(tile.padded)
        if (needs.memory + 1) * size <= free:
            return free - size
        refined = any(max(self.ratio(place, key)) > 1 for key in self.links[place].reads)
        free -= 4 * job.widths()[1] * tiles.size(tile.core) + size * (refined or tile.padded[-1] != self.whole[-1])
        return max(free, 0) * needs.memory / (needs.memory + 1)

    def needs(self, own: Sequence[Needs], wanted: Sequence[Key], share: float) -> Needs:
        """What a tile of the survey needs. Halos add up along each path through the links."""
        halos = {key: np.zeros(len(self.shape), int) for key in wanted}
        held, peak, whole, align = set(wanted) - self.kept.keys(), 0.0, False, 1
        for place in reversed(range(len(own))):
            if not (made := self._made_by(place, halos)):
                continue
            link, needs = self.links[place], own[place]
            halo = np.max([halos[key] for key in made], axis=0)
            # A box that starts at a multiple of `align` must still do so with the next halo. On a finer grid a link's
            # own multiples are not the survey's, and count as halo.
            on_survey = max(link.scale) == 1
            own_halo = -(-(np.array(needs.halo) + (0 if on_survey else needs.align - 1)) // link.scale)
            halo += -(-own_halo // align) * align
            align = math.lcm(align, needs.align if on_survey else 1)
            for name, key in link.keys.items():
                halos[key] = np.maximum(halos.get(key, 0), halo)
                whole |= needs.whole_traces or self._hides_mutes(place, name)
            held = (held - set(made)) | {key for key in link.reads if link_of(key) >= 0 and key not in self.kept}
            work = share * needs.memory + 1 + (share < 1) * self.jobs[place].widths()[1]
            peak = max(peak, sum(map(self.width, held)) + work * math.prod(link.scale))
        halo = np.max([np.zeros(len(self.shape), int), *halos.values()], axis=0)
        cut_from_kept = sum(self.width(key) for key in wanted if key in self.kept)
        return Needs(tuple(halo.tolist()), peak + cut_from_kept, align, whole_traces=whole)

    def work(self, own: Sequence[Needs], needs: Needs, limit: int) -> float:
        """What a sample costs in tiles of `limit` samples. A link's need for memory stands in for its slowness."""
        if limit < tiles.smallest(self.shape, needs):
            return math.inf
        middle = (axis[(len(axis) - 1) // 2 :][:2] for axis in tiles.plan(self.shape, needs, limit))
        core = tuple(slice(*ends) for ends in middle)
        plan, work = self.plan(own, {key: self.box(key, core) for key in self.chain.wanted}), 0.0
        for place, tile in plan.tiles.items():
            shape, parts = self.jobs[place].shape, [tile]
            free = 4 * needs.memory * limit - self.held(plan, place)
            most = int(self.room_for(plan, place, own[place], free) / (4 * own[place].memory))
            if most < tiles.size(tile.padded):
                if most < tiles.smallest(shape, own[place]):
                    return math.inf
                parts = tiles.tiles_of(tiles.plan(shape, own[place], most, tile.core), shape, own[place])
            work += own[place].memory * sum(tiles.size(part.padded) for part in parts)
        return work / tiles.size(core)

    def _made_by(self, place: int, keys: Iterable[Key]) -> list[Key]:
        """Those of the keys for which a link must run."""
        return [key for key in keys if link_of(key) == place and key not in self.kept]

    def _hides_mutes(self, place: int, name: str) -> bool:
        """Whether a link needs whole traces of an input to tell its mutes from other zeros."""
        return self.jobs[place].has_mutes(name) and not self.keeps_mutes(self.links[place].keys[name])

    def _input(self, place: int, name: str) -> Fed:
        link = self.links[place]
        feed, shape = link.feeds[name], finer_shape(self.shape, link.scale)
        boolean = next(declared.boolean for declared in link.method.inputs if declared.name == name)
        stored = (len(shape) - 1, *shape) if feed.key is None else self.shapes[feed.key][feed.component is not None :]
        return Fed((*stored[: -len(shape)], *shape)[: len(stored)], np.dtype(np.bool_ if boolean else np.float32))
