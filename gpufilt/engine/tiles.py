"""Cutting a volume into tiles that overlap by what a filter needs, with as little work done twice as possible."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gpufilt.engine.block import Box
from gpufilt.engine.ports import Needs

Edges: TypeAlias = Sequence[Sequence[int]]  # for each axis, where its tiles start, and where the last one ends

# What a cut costs besides its halos, in samples. Cut traces are read and written in pieces, and fill vectors badly.
_LATERAL_CUT, _TIME_CUT = 1, 32
# Cut traces of _LONG samples or more get whole cache lines, which makes the CPU's kernels up to a tenth faster.
_LINE, _LONG = 16, 128


class Tile(NamedTuple):
    """The box that a tile gives, and the larger one that it is computed from."""

    core: Box
    padded: Box


def extent(box: Box) -> tuple[int, ...]:
    """The shape of a box."""
    return tuple(part.stop - part.start for part in box)


def size(box: Box) -> int:
    """The samples in a box."""
    return math.prod(extent(box))


def within(box: Box, outer: Box) -> Box:
    """`box` in the indices of an array that holds `outer`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))


def tile_of(core: Box, shape: Sequence[int], needs: Needs) -> Tile:
    """The tile for a box of a volume of `shape`."""
    padded = (
        slice(0, n)
        if whole
        else slice(max(part.start - halo, 0) // needs.align * needs.align, min(part.stop + halo, n))
        for part, n, halo, whole in zip(core, shape, needs.halo, whole_axes(needs), strict=True)
    )
    return Tile(core, tuple(padded))


def tiles_of(edges: Edges, shape: Sequence[int], needs: Needs) -> list[Tile]:
    """All tiles of a grid, in the order of the array. None reaches beyond the halo of the grid as a whole."""
    spans = ([slice(*ends) for ends in itertools.pairwise(axis)] for axis in edges)
    bounds = tile_of(tuple(slice(axis[0], axis[-1]) for axis in edges), shape, needs).padded[-1]
    found = (tile_of(core, shape, needs) for core in itertools.product(*spans))
    return [Tile(core, (*padded[:-1], _in_lines(padded[-1], bounds, needs.align))) for core, padded in found]


def _in_lines(times: slice, bounds: slice, align: int) -> slice:
    length = times.stop - times.start
    more = -length % _LINE if length >= _LONG else 0
    if times.stop + more <= bounds.stop:
        return slice(times.start, times.stop + more)
    return slice(times.start - more, times.stop) if align == 1 and times.start - more >= bounds.start else times


def whole_axes(needs: Needs) -> list[bool]:
    """For each axis, whether it must not be cut."""
    return [False] * (len(needs.halo) - 1) + [needs.whole_traces]


def regular(shape: Sequence[int], needs: Needs, sides: Sequence[int]) -> Edges:
    """The grid of tiles with these sides, without their halos."""
    return [
        [*range(0, n, n if whole else side), n] for n, side, whole in zip(shape, sides, whole_axes(needs), strict=True)
    ]


def smallest(shape: Sequence[int], needs: Needs) -> int:
    """The samples of the smallest tile, halo included."""
    axes = zip(shape, needs.halo, whole_axes(needs), strict=True)
    return math.prod(n if whole else min(n, 2 * halo + needs.align) for n, halo, whole in axes)


def largest(edges: Edges, shape: Sequence[int], needs: Needs) -> int:
    """The samples of a grid's largest tile, halo included."""
    return math.prod(map(max, _widths(edges, shape, needs)))


def work(edges: Edges, shape: Sequence[int], needs: Needs) -> float:
    """The samples of a grid's tiles with their halos, as a multiple of the volume's."""
    return math.prod(map(sum, _widths(edges, shape, needs))) / math.prod(shape)


def _widths(edges: Edges, shape: Sequence[int], needs: Needs) -> Iterator[list[int]]:
    for axis in range(len(shape)):
        row = [cuts if k == axis else (0, shape[k]) for k, cuts in enumerate(edges)]
        yield [extent(tile.padded)[axis] for tile in tiles_of(row, shape, needs)]


def limit_for(shape: Sequence[int], needs: Needs, most: float) -> int:
    """About the least `limit` for `plan` that keeps the `work` within `most`."""
    limit = smallest(shape, needs)
    while work(plan(shape, needs, limit), shape, needs) > most:
        limit += limit // 3 + 1
    return min(limit, math.prod(shape))


def plan(shape: Sequence[int], needs: Needs, limit: int, box: Box | None = None) -> Edges:
    """The cheapest grid over the volume, or its `box`, whose tiles hold at most `limit` samples with their halos.

    Raises MemoryError if there is none.
    """
    box = box or tuple(slice(0, n) for n in shape)
    padded = tile_of(box, shape, needs).padded
    choices = [
        _choices(core, outer, halo, needs.align, whole, axis == len(shape) - 1)
        for axis, (core, outer, halo, whole) in enumerate(zip(box, padded, needs.halo, whole_axes(needs), strict=True))
    ]
    # Each choice on the lateral axes leaves one best choice in time: the fewest cuts that fit.
    *lateral, vertical = choices
    area = math.prod(np.ix_(*(axis.widths for axis in lateral)), start=np.float64(1))
    fewest = np.asarray(np.searchsorted(-vertical.widths, -(limit // area)))
    costs = math.prod(np.ix_(*(axis.costs for axis in lateral))) * np.append(vertical.costs, np.inf)[fewest]
    best = np.unravel_index(np.argmin(costs), costs.shape)
    if np.isinf(costs[best]):
        raise MemoryError(f"the smallest tile has {smallest(shape, needs):,} samples, and {limit:,} fit in memory")
    return [axis.edges(int(k)) for axis, k in zip(choices, (*best, fewest[best]), strict=True)]


class _Choices(NamedTuple):
    """The ways to cut an axis. Cuts divide `cells` steps of `align` from `first` on evenly.

    So tiles with their halos are about as wide, and each halo starts where a tile may, with nothing added to it.
    """

    core: slice
    first: int
    cells: int
    align: int
    counts: np.ndarray
    widths: np.ndarray
    costs: np.ndarray

    def edges(self, choice: int) -> list[int]:
        count = int(self.counts[choice])
        cuts = (self.first + self.cells * k // count * self.align for k in range(1, count))
        return [self.core.start, *cuts, self.core.stop]


def _choices(core: slice, padded: slice, halo: int, align: int, whole: bool, is_time: bool) -> _Choices:
    # A tile at the volume's edge has no halo there, and a larger core instead.
    length, shared = padded.stop - padded.start, 2 * halo
    cells = max(-(-(length - shared) // align), 1)
    most = 1 if whole else cells
    counts = np.unique(np.geomspace(1, most, 256).round().astype(np.int64))
    widths = -(-cells // counts) * align + shared
    widths += -widths % _LINE * (is_time & (widths >= _LONG))
    widths = np.where(counts == 1, length, np.minimum(widths, length))
    costs = length + (counts - 1.0) * (shared + (_TIME_CUT if is_time else _LATERAL_CUT))
    return _Choices(core, padded.start + halo, cells, align, counts, widths.astype(np.float64), costs)
