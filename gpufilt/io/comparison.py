"""One survey in two files: bringing one to the other's order of axes, and saying what a copy lacks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpufilt.io.axes import Axis, Box, inline_first
from gpufilt.io.sources import Source
from gpufilt.io.volume import Volume

_SORTED = ("segy", "su", "zarr")  # formats that are read with line numbers rising


@dataclass(frozen=True, eq=False)
class _Turned:
    """A source with some lateral axes reversed, and then perhaps the two exchanged."""

    source: Source
    shape: tuple[int, ...]  # of the source
    flipped: tuple[int, ...]
    exchanged: bool

    @property
    def encoding(self) -> str:
        return self.source.encoding

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.source.paths

    def stamp(self) -> str:
        return f"{self.source.stamp()} {self.flipped} {self.exchanged}"

    def read(self, box: Box) -> np.ndarray:
        return self._turn(self.source.read(self._stored(box)))

    def present(self, box: Box) -> np.ndarray:
        return self._turn(self.source.present(self._stored(box)))

    def _stored(self, box: Box) -> Box:
        spans = zip((box[1], box[0], *box[2:]) if self.exchanged else box, self.shape, strict=False)
        return tuple(slice(n - s.stop, n - s.start) if k in self.flipped else s for k, (s, n) in enumerate(spans))

    def _turn(self, values: np.ndarray) -> np.ndarray:
        values = np.flip(values, self.flipped)
        return np.ascontiguousarray(values.swapaxes(0, 1) if self.exchanged else values)


def oriented_like(other: Volume, like: Volume) -> Volume:
    """A whole file's volume, with its lateral axes in the order and the directions of those of `like`."""
    if other.ndim != like.ndim:
        return other
    formats, lateral = {other.format, like.format}, other.axes[:-1]
    labelled = not formats & {"npy", "raw"} and bool(formats & set(_SORTED))
    order = slice(None, None, -1 if labelled and inline_first(lateral) != inline_first(like.axes[:-1]) else 1)
    pairs = enumerate(zip(lateral, like.axes[:-1][order], strict=True))
    flipped = tuple(k for k, (a, b) in pairs if a.known and b.known and a.step * b.step < 0)
    if not flipped and order.step == 1:
        return other
    axes = [replace(a, start=a.last, step=-a.step) if k in flipped else a for k, a in enumerate(lateral)]
    if placement := other.placement:
        starts = [(axis.size - 1) * (k in flipped) for k, axis in enumerate(lateral)]
        placement = placement.resampled(starts, [-1 if k in flipped else 1 for k in range(len(lateral))])
        placement = replace(placement, steps=placement.steps[order])
    source = _Turned(other.source, other.shape, flipped, order.step == -1)
    return replace(other, source=source, axes=(*axes[order], other.axes[-1]), placement=placement)


def describe_loss(like: Volume, copy: Volume) -> list[str]:
    """A sentence on what `like` says of its geometry and its `copy` in another format does not, if there is any."""
    lost = "; ".join(_lost(like, copy))
    return [f"this format does not keep {lost}"] if lost else []


def _lost(like: Volume, copy: Volume) -> Iterator[str]:
    copy = oriented_like(copy, like)
    ours, theirs = ([a for a in volume.axes[:-1] if a.size > 1] + [volume.axes[-1]] for volume in (like, copy))
    if [axis.size for axis in ours] != [axis.size for axis in theirs]:
        yield f"the shape {like.shape} (it reads as {copy.shape})"
        return
    if like.gathers != copy.gathers and len(ours) > 1:
        yield "that these are gathers" if like.gathers else "that this is a stack"
    for axis, back in zip(ours, theirs, strict=True):
        offsets = like.gathers and axis is like.axes[-2] and copy.format in ("segy", "su")
        if axis.known and not _same(axis, back) and not (offsets and (axis.standard().values % 1 == 0).all()):
            yield f"the {axis.name} axis, {axis}" + (f", which reads as {back}" if back.known else "")
    if like.placement and len(ours) == like.ndim:
        places = np.stack(np.meshgrid(*(np.linspace(0, n - 1, 9).round() for n in like.shape[:-1])), axis=-1)
        if not copy.placement or copy.ndim != like.ndim:
            yield "the map coordinates"
        elif np.abs(like.placement.at(places) - copy.placement.at(places)).max() > 0.5 * max(like.spacing or ()):
            yield "the map coordinates (others are read)"
        elif like.placement.unit == "ft" != copy.placement.unit:
            yield "that the coordinates are in feet"


def _same(axis: Axis, back: Axis) -> bool:
    """Positions that only count are the same however they count, and so is a unit that was not stated."""
    a, b = axis.standard(), back.standard()
    if not b.known and not a.unit and a.step == 1 and a.start in (0, 1):
        return True
    close = max(abs(a.start - b.start), abs(a.last - b.last)) <= 0.01 * abs(a.step)
    return close and b.known and a.unit == b.unit
