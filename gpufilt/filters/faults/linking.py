"""Join patches into whole faults, by their position and orientation.

Each pair of nearby patches votes: for, if one continues the other; against, if they cross or lie side by side. Groups
merge, the most unanimous first, as long as the votes between them add up to a yes. This is a greedy multicut (Keuper
and others 2015). One stray patch therefore neither ties two faults together nor breaks one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.filters.faults.patches import ALIKE, CELL, Patches, dot, unit
from gpufilt.filters.faults.points import components

CHUNK = 512  # patches whose neighbours are handled at once
NEIGHBOURS = {2: 8, 3: 16}  # that a patch votes with, by the number of axes
BYTES_PER_PATCH = 700  # at the peak of `link`, the patches included

Tally = tuple[NDArray[Any], ...]  # pairs of groups as two arrays, their votes, and the weight of those


class Scale(NamedTuple):
    """A round of linking. Lengths are in samples."""

    cell: int  # the size of its patches
    least: float  # the length of a piece that takes part: a speck points nowhere, and would crowd out what counts
    step: float  # across the fault: two patches that are so far out of line have no opinion
    drift: float  # is added to that for each sample of a gap between them
    bend: float  # degrees, like `step`
    gap: float  # along the fault: a gap this long weakens a vote to 1/e


SCALES = (
    Scale(CELL, least=0, step=2.2, drift=0.12, bend=28, gap=6),
    Scale(4 * CELL, least=CELL, step=2.5, drift=0.12, bend=20, gap=24),
    Scale(1 << 30, least=8 * CELL, step=2.5, drift=0.4, bend=20, gap=80),  # whole pieces, which must lie end to end
)


def link(patches: Patches) -> NDArray[np.int64]:
    """The fault of each patch, numbered from 0.

    Small patches are joined first. The pieces are then cut into larger patches, whose orientation is sure enough to
    bridge long gaps, such as the one where a fault crosses another, or crosses layers that reflect little.
    """
    piece = _merged(patches, np.arange(len(patches.size)), SCALES[0])
    for scale in SCALES[1:]:
        keys = np.column_stack([piece, patches.centre // scale.cell]).astype(np.int64)
        _, leader, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        piece = _merged(patches.pooled(group.ravel()), piece[leader], scale)[piece]
    return piece


def _merged(patches: Patches, piece: NDArray[Any], scale: Scale) -> NDArray[np.int64]:
    """The group of each piece, given the piece of each patch."""
    sizes = np.bincount(piece, patches.size)
    length = np.sqrt(sizes) if patches.centre.shape[1] == 3 else sizes
    if not (large := length[piece] >= scale.least).any():
        return np.arange(len(sizes))
    if not large.all():
        patches, piece = patches.take(large), piece[large]
    normal = np.concatenate([_normals(patches, piece, *near) for near in _neighbours(patches, scale)])
    tallies = []
    for rows, others, found in _neighbours(patches, scale):
        row, column = np.nonzero(found & (piece[rows, None] != piece[others]))
        a, b = rows[row], others[row, column]
        longest = np.minimum(length[piece[a]], length[piece[b]]) + CELL  # a gap is bridged by pieces as long as it is
        votes = _votes(patches.take(a), patches.take(b), normal[a], normal[b], longest, scale)
        tallies.append(_tally(piece[a], piece[b], *votes))
    return _contracted(sizes, tallies)


def _neighbours(patches: Patches, scale: Scale) -> Iterator[tuple[NDArray[Any], NDArray[Any], NDArray[np.bool_]]]:
    """Some patches, the nearest to each (itself among them), and which of those are within reach."""
    from scipy.spatial import cKDTree

    tree, (count, rank) = cKDTree(patches.centre), patches.centre.shape
    reach = scale.cell + 2.5 * scale.gap
    for start in range(0, count, CHUNK):
        rows = np.arange(start, min(start + CHUNK, count))
        others = tree.query(patches.centre[rows], NEIGHBOURS[rank] + 1, distance_upper_bound=reach)[1]
        yield rows, np.minimum(others, count - 1), others < count


def _normals(
    patches: Patches, piece: NDArray[Any], rows: NDArray[Any], others: NDArray[Any], found: NDArray[np.bool_]
) -> NDArray[Any]:
    """Normals in samples. A sliver lies in many planes, so each patch borrows the spread of like neighbours."""
    alike = np.abs(dot(patches.facing[rows, None], patches.facing[others])) >= ALIKE
    away = patches.centre[rows, None] - patches.centre[others]
    weights = found * (alike | (piece[rows, None] == piece[others])) * patches.size[others]
    weights /= 1 + dot(away, away) / CELL**2
    return np.linalg.eigh(np.einsum("pn,pnab->pab", weights, patches.spread[others]))[1][..., 0]


def _votes(
    a: Patches, b: Patches, normal_a: NDArray[Any], normal_b: NDArray[Any], longest: NDArray[Any], scale: Scale
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The weighted vote of each pair of patches, and its weight."""
    cosine, apart = dot(normal_a, normal_b), b.centre - a.centre
    normal = unit(normal_a + np.copysign(1, cosine)[:, None] * normal_b)  # so that an even curve makes no step
    step = dot(apart, normal)
    along = apart - step[:, None] * normal
    heading = unit(along)
    reach = sum(np.sqrt(3 * np.einsum("pa,pab,pb->p", heading, p.spread, heading).clip(0) + 0.25) for p in (a, b))
    gap = np.maximum(np.linalg.norm(along, axis=1) - reach, 0)
    bend = np.arccos(np.abs(cosine).clip(max=1)) / math.radians(scale.bend)
    vote = np.maximum(1 - (step / (scale.step + scale.drift * gap)) ** 2 - bend**2, -1)
    vote = np.where((gap > 0) | (scale is not SCALES[-1]), vote, -1)
    weight = np.minimum(a.size, b.size) * np.exp(-((gap / scale.gap) ** 2)) * (gap <= longest)
    return vote * weight, weight


def _tally(a: NDArray[Any], b: NDArray[Any], votes: NDArray[Any], weights: NDArray[Any]) -> Tally:
    """The sums for each pair of different groups."""
    kept = (a != b) & (weights > 0)
    keys = (np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b))[kept]
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    (starts,) = np.nonzero(np.diff(keys, prepend=-1))
    votes, weights = (np.add.reduceat(x[kept][order], starts).astype(np.float32) for x in (votes, weights))
    return (keys[starts] >> 32).astype(np.int32), keys[starts].astype(np.int32), votes, weights


def _contracted(sizes: NDArray[Any], tallies: list[Tally]) -> NDArray[np.int64]:
    """Merge groups until no two are in favour. In each round, every group picks the partner that suits it best."""
    group: NDArray[Any] = np.arange(len(sizes))
    a, b, votes, weights = (np.concatenate(parts) for parts in zip(*tallies, strict=True))
    tallies.clear()
    while True:
        a, b, votes, weights = _tally(a, b, votes, weights)
        (wanted,) = np.nonzero(votes > 0)
        if not len(wanted):
            return group
        # The root favours partners with many votes. Ties go by a scrambled order, or a row would merge pair by pair.
        merit = votes[wanted] / np.sqrt(weights[wanted])
        wanted = wanted[np.lexsort((wanted * 2654435761 % 2**32, merit))]
        choice = np.full(len(sizes), -1)
        for ends in (a[wanted], b[wanted]):
            np.maximum.at(choice, ends, np.arange(len(wanted)))
        (suitor,) = np.nonzero(choice >= 0)
        pair = wanted[choice[suitor]]
        partner = a[pair] + b[pair] - suitor
        # A much smaller group need not wait to be picked in return.
        joins = (choice[partner] == choice[suitor]) | (8 * sizes[suitor] <= sizes[partner])
        merged = components(len(sizes), suitor[joins], partner[joins]).astype(np.int32)
        group, sizes, a, b = merged[group], np.bincount(merged, sizes), merged[a], merged[b]
