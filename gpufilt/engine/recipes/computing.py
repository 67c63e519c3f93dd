"""Taking a box through the links of a chain, on the device.

Each link computes just the box that later ones read, in smaller tiles of its own where memory is short. So a link that
needs whole traces makes the results before it span whole traces, but not the work arrays of their filters.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.bound import claim, spare
from gpufilt.engine import memory, tiles
from gpufilt.engine.block import Box
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.gaps import bridged, holds_data, read_bridged
from gpufilt.engine.job import Piece, key_of
from gpufilt.engine.pipeline import Report, TileComputer, TileJob
from gpufilt.engine.ports import Needs
from gpufilt.engine.progress import part_of
from gpufilt.engine.recipes.chain import Key, spread
from gpufilt.engine.recipes.layout import Layout, Plan
from gpufilt.engine.recipes.steps import naming

_HOPELESS, _QUICK = 20, 1 << 27  # a box is not cut into parts that take this many times its work, and this many samples
_MARGIN = 24 << 20  # bytes, for the libraries that a filter loads and the buffers of reading


def compute(
    layout: Layout,
    sources: Mapping[str, Any],
    backend: Backend,
    estimates: Sequence[Estimate],
    wanted: Mapping[Key, Box],
    report: Report | None = None,
    room: float | None = None,
) -> dict[Key, Array]:
    """Boxes of results, each on its own grid. Without a `room` in bytes, the work may take all that is free."""
    own = layout.own_needs(estimates)
    plan = layout.plan(own, wanted)
    if room is None:
        _claim(layout, backend, own, plan)
    costs = [0, *itertools.accumulate(own[k].memory * tiles.size(tile.padded) for k, tile in plan.tiles.items())]
    with backend.activated():
        held = {key: piece for key, piece in layout.kept.items() if key in plan.boxes}
        for name, box in plan.boxes.items():
            if isinstance(name, str):
                held[name] = layout.piece(name, box, backend.upload(read(layout, sources, name, box)))
        found = {key: _cut(backend, held[key], box) for key, box in wanted.items() if key in held}
        for turn, place in enumerate(plan.tiles):
            free = free_room(backend) if room is None else room - layout.held(plan, place)
            computer = TileComputer(backend, layout.room_for(plan, place, own[place], free), on_device=True)
            share = part_of(report, costs[turn] / costs[-1], costs[turn + 1] / costs[-1])
            with naming(layout.links[place].title):
                made = _run(layout, computer, estimates[place], plan, place, held, share)
            found |= {key: _cut(backend, made[key], box) for key, box in wanted.items() if key in made}
            later = {key for k in plan.tiles if k > place for key in layout.links[k].reads}
            held |= {key: _going_on(layout, place, key, made[key], held) for key in later & made.keys()}
            held = {key: piece for key, piece in held.items() if key in later}
            del made
    return {key: found[key] for key in wanted}


def free_room(backend: Backend) -> float:
    """The bytes that are free where the backend works, within the bound on the process.

    They are rounded down, so that the same command seldom cuts other tiles.
    """
    if (free := memory.device_room(backend)) is None:
        free = int(max(min(memory.host_room(), spare() - _MARGIN), 0))
    dropped = max(free.bit_length() - 4, 0)
    return free >> dropped << dropped


def read(layout: Layout, sources: Mapping[str, Any], name: str, box: Box) -> Any:
    """A box of a source, bridged if a link looks for its mutes."""
    source = sources[name]
    for link, job in zip(layout.links, layout.jobs, strict=True):
        if any(key == name and job.has_mutes(input) for input, key in link.keys.items()):
            return read_bridged(source, box, (source.box if isinstance(source, Piece) else layout.whole)[-1])
    return source[key_of(source.shape, box)]


def fed(
    layout: Layout, backend: Backend, place: int, name: str, held: Mapping[Key, Piece], box: Box, mutes: bool = False
) -> Array:
    """An input of a link over a box of its grid, from the pieces that are `held`. With `mutes`, it is bridged."""
    feed, source = layout.links[place].feeds[name], layout.jobs[place].sources[name]
    if feed.key is None:
        return backend.xp.full(tiles.extent(key_of(source.shape, box)), feed.value, np.float32)
    piece, part = _component(held[feed.key], feed.component), layout.read_by(place, feed.key, box)
    array = read_bridged(piece, part, piece.box[-1]) if mutes else piece[key_of(piece.shape, part)]
    if max(ratio := layout.ratio(place, feed.key)) > 1:
        array = spread(backend.xp, array, box, ratio)
    return abs(array) > 0 if source.dtype == np.bool_ != array.dtype else array


def _run(
    layout: Layout,
    computer: TileComputer,
    estimate: Estimate,
    plan: Plan,
    place: int,
    held: Mapping[Key, Piece],
    report: Report | None,
) -> dict[Key, Piece]:
    """The outputs of one link that the plan has a use for."""
    job, tile, backend = layout.jobs[place], plan.tiles[place], computer.backend
    pieces = {name: fed(layout, backend, place, name, held, tile.padded, job.has_mutes(name)) for name in job.sources}
    if report:
        report(0)
    results = computer(TileJob(job, tile, estimate), pieces, None, report)
    if (place, len(results)) in plan.boxes:  # what it removed
        results += (fed(layout, backend, place, job.method.inputs[0].name, held, tile.core) - results[0],)
    keys = ((place, k) for k in itertools.count())
    return {key: layout.piece(key, tile.core, r) for key, r in zip(keys, results, strict=False) if key in plan.boxes}


def _going_on(layout: Layout, place: int, key: Key, result: Piece, held: Mapping[Key, Piece]) -> Piece:
    """A result that is cut in time, bridged where the traces of its link's data go on. See `gaps`."""
    times, length = result.box[-1], layout.shape[-1]
    if (times.start, times.stop) == (0, length) or not layout.keeps_mutes(key):
        return result
    link, array = layout.links[place], result.array
    name = link.method.inputs[0].name
    data = _component(held[link.keys[name]], link.feeds[name].component)
    ends = read_bridged(data, result.box, data.box[-1])
    for end in [0] * (times.start > 0) + [-1] * (times.stop < length):
        array = bridged(array, end, holds_data(ends[..., end, None]))
    return dataclasses.replace(result, array=array)


def _component(piece: Piece, component: int | None) -> Piece:
    return piece if component is None else Piece(piece.shape[1:], piece.box[1:], piece.array[component])


def _cut(backend: Backend, piece: Piece, box: Box) -> Array:
    return backend.xp.ascontiguousarray(piece[key_of(piece.shape, box)])


def _claim(layout: Layout, backend: Backend, own: Sequence[Needs], plan: Plan) -> None:
    """Check that the host has room for what a plan reads; and without a GPU, for tiles that are not all halo."""
    needed, free = [0.0], free_room(backend)
    for place, tile in plan.tiles.items() if memory.device_room(backend) is None else ():
        job, padded = layout.jobs[place], tiles.size(tile.padded)
        fits = 4 * padded * (own[place].memory + 1) < free / 2
        most = max(_HOPELESS, _QUICK / padded)
        least = padded if fits else min(padded, tiles.limit_for(tiles.extent(tile.padded), own[place], most))
        results = job.widths()[1] * tiles.size(tile.core) if least < padded else 0
        needed.append(layout.held(plan, place) + 4 * (results + least * (own[place].memory + 1)))
    sources = sum(layout.size(key, box) for key, box in plan.boxes.items() if isinstance(key, str))
    claim(_MARGIN + sources + max(needed), "computing the earlier steps for an estimate")
