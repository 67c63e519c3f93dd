"""Separate thin faults into numbered surfaces."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.engine.memory import format_size, host_room
from gpufilt.filters.faults.linking import BYTES_PER_PATCH, link
from gpufilt.filters.faults.patches import CELL, Patches, patches_of
from gpufilt.filters.faults.points import SLAB, Points, gather, on_host
from gpufilt.filters.faults.result import Faults, check_range, checked_faults, unit_normals
from gpufilt.filters.faults.spool import Spool

LEAST_SIZE = {2: 20, 3: 200}
BYTES_PER_SAMPLE = 400  # of a box, if every sample of it is on a fault; and of a fault that is being measured


class Fault(NamedTuple):
    """The samples of one fault."""

    label: int
    positions: NDArray[np.int64]  # (sample, axis)
    probability: NDArray[np.float32]  # NaN if it is not known


class Labels:
    """Numbered faults, which can be gone through one at a time in `room` bytes."""

    def __init__(self, spool: Spool, sizes: dict[int, int], room: float) -> None:
        self.spool, self.shape, self.sizes, self.room = spool, spool.shape, sizes, room

    @classmethod
    def of(cls, labels: Any, probability: Any = None) -> Labels:
        """From an array of labels; `Labels` pass as they are."""
        if isinstance(labels, Labels):
            return labels
        labels = as_array(labels)
        if len(labels.shape) not in (2, 3) or 0 in labels.shape:
            raise ValueError(f"labels must be one 2-D or 3-D array, from label_faults; its shape is {labels.shape}")
        others = [] if probability is None else [on_grid("probability", probability, labels.shape)]
        points, (values, *scores) = gather(labels, *others)
        if (values % 1).any():
            raise ValueError("labels must be whole numbers: pass the result of label_faults, not a probability")
        if values.max(initial=0) >= 2**31:
            raise ValueError(f"labels must be less than 2**31, but hold {values.max():g}")
        spool = Spool(io.BytesIO(), points.shape)
        spool.append(points.offsets, values, scores[0] if scores else np.full(len(values), np.nan))
        numbers, sizes = np.unique(values, return_counts=True)
        return cls(spool, {int(n): int(size) for n, size in zip(numbers, sizes, strict=True)}, math.inf)

    def __iter__(self) -> Iterator[Fault]:
        numbers, ends = np.array([*self.sizes]), np.cumsum([*self.sizes.values()])
        for _, batch in groups(ends // (self.room / BYTES_PER_SAMPLE), numbers):
            parts = [part[(part["label"] >= batch[0]) & (part["label"] <= batch[-1])] for part in self.spool.chunks()]
            records = np.concatenate(parts)
            for label, own in groups(records["label"], records):
                own = own[np.argsort(own["offset"])]
                yield Fault(int(label), Points(self.shape, own["offset"]).positions, own["value"])

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[np.int32]:
        """A slice at one index, or everything."""
        axis = next((axis for axis, part in enumerate(key) if not isinstance(part, slice)), None)
        if axis is None:
            return self.spool.dense("label", 0, slice(0, self.shape[0]))
        index = key[axis] % self.shape[axis]
        return self.spool.dense("label", axis, slice(index, index + 1)).squeeze(axis)


def label_faults(faults: Any, *, min_size: int | None = None, threshold: float = 0) -> NDArray[np.int32]:
    """Give each fault surface its own number.

    Pieces that continue each other are joined, also across gaps, such as the one that a stronger fault leaves in a
    weaker one. Faults that cross, branch or run side by side are kept apart.

    Parameters
    ----------
    faults : Faults
        Thin faults, from `detect_faults` or `skeletonize`.
    min_size : int, optional
        Faults of fewer samples are dropped: by default 200 in a cube and 20 on a section.
    threshold : float
        Samples of this probability or less are left out.

    Returns
    -------
    labels : NumPy array of int32
        1 on the largest fault, 2 on the next, and so on; 0 elsewhere.
    """
    return find_labels(faults, io.BytesIO(), host_room(), min_size=min_size, threshold=threshold)[()]


def find_labels(faults: Any, file: IO[bytes], room: int, *, min_size: int | None, threshold: float) -> Labels:
    """`label_faults` in `room` bytes, with the samples in `file`. The result does not depend on the room."""
    faults = checked_faults(faults)
    shape = tuple(faults.probability.shape)
    axes = sorted(sorted(range(len(shape)), key=lambda axis: shape[axis] == 1)[: max(2, sum(n > 1 for n in shape))])
    min_size = LEAST_SIZE[len(axes)] if min_size is None else min_size
    if not min_size >= 0:
        raise ValueError(f"min_size is a number of samples, 0 or more, not {min_size!r}")
    if not 0 <= threshold <= 1:
        raise ValueError(f"threshold must lie between 0 and 1, not {threshold!r}")

    by_patch, by_fault = Spool(file, shape), Spool(file, shape)
    if (found := _gather_patches(faults, threshold, axes, room, by_patch)) is None:
        return Labels(by_fault, {}, room)
    patches, place = found
    fault = link(patches)
    sizes = np.bincount(fault, patches.size).astype(np.int64)
    order = np.argsort(-sizes, kind="stable")
    label = np.where(sizes >= min_size, np.argsort(order) + 1, 0)[fault][place]
    for records in by_patch.chunks():
        records = records[label[records["label"]] > 0]
        by_fault.append(records["offset"], label[records["label"]], records["value"])
    return Labels(by_fault, {n: int(size) for n, size in enumerate(sizes[order], 1) if size >= min_size}, room)


def _gather_patches(
    faults: Faults, threshold: float, axes: list[int], room: int, spool: Spool
) -> tuple[Patches, NDArray[np.int64]] | None:
    """Spool each sample with the number of its patch. Returns the patches, and the place among them of each number."""
    parts, firsts, count = [], [], 0
    for box in _boxes(spool.shape, min(room // BYTES_PER_SAMPLE, SLAB)):
        probability = on_host(faults.probability[box])
        if not (picked := probability > threshold).any():
            continue
        check_range("probability", probability[picked], 0, 1)
        dip, azimuth = (on_host(angle[box]) for angle in faults[1:])
        if not (picked := picked & np.isfinite(dip) & np.isfinite(azimuth)).any():
            continue
        check_range("dip", dip[picked], 0, 90)
        points, origin = Points(picked.shape, np.flatnonzero(picked)), [part.start for part in box]
        patch, patches = patches_of(points, origin, unit_normals(dip[picked], azimuth[picked]).T, axes)
        offsets = np.ravel_multi_index(tuple((points.positions + origin).T), spool.shape)
        spool.append(offsets, patch + count, probability[picked])
        parts.append(patches)
        firsts.append(offsets[np.unique(patch, return_index=True)[1]])
        count += len(patches.size)
        if count * BYTES_PER_PATCH > room:
            share = (offsets[-1] + 1) / math.prod(spool.shape)
            raise MemoryError(
                f"linking these faults may take {format_size(count * BYTES_PER_PATCH / share)}, and"
                f" {format_size(room)} are left; raise the threshold, take a part of the survey, or give more --memory"
            )
    if not parts:
        return None
    order = np.argsort(np.concatenate(firsts))  # one that does not depend on the boxes
    return Patches(*map(np.concatenate, zip(*parts, strict=True))).take(order), np.argsort(order)


def _boxes(shape: tuple[int, ...], limit: int) -> Iterator[tuple[slice, ...]]:
    """Boxes of whole cells and about `limit` samples, as long as they can be along the last axes."""
    sides = [CELL] * len(shape)
    for axis in reversed(range(len(shape))):
        sides[axis] = min(max(limit * sides[axis] // math.prod(sides) // CELL, 1) * CELL, shape[axis])
    starts = itertools.product(*(range(0, n, side) for n, side in zip(shape, sides, strict=True)))
    return (tuple(slice(s, min(s + side, n)) for s, side, n in zip(at, sides, shape, strict=True)) for at in starts)


def groups(keys: NDArray[Any], rows: NDArray[Any]) -> Iterator[tuple[Any, NDArray[Any]]]:
    """Each distinct key in rising order, with its rows."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct, np.split(rows[order], starts[1:]), strict=False)


def as_array(values: Any) -> Any:
    """Anything with a shape as it is, so that a file or a lazy array is read only in parts."""
    return values if hasattr(values, "shape") else np.asarray(values)


def on_grid(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    """`values`, once they are known to have the labels' shape."""
    values = as_array(values)
    if tuple(values.shape) != tuple(shape):
        raise ValueError(f"{name} has the shape {tuple(values.shape)}, and the labels {tuple(shape)}")
    return values
