"""A plain copy of a Zarr array on the disk, for runs whose tiles would unpack the same chunks over and over."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpufilt.io.axes import Box, bounded, extent
from gpufilt.io.grids.zarr_source import ZarrSource
from gpufilt.io.records import InputFile
from gpufilt.io.sources import DenseSource
from gpufilt.io.volume import Volume


@dataclass(frozen=True)
class _Copy:
    """The part `whole` of a source, in boxes that lie one after another in a file."""

    whole: Box
    pieces: list[tuple[Box, DenseSource]]

    def __call__(self, box: Box) -> np.ndarray | None:
        if _common(box, self.whole) != box:
            return None
        out = np.empty(extent(box), np.float32)
        for place, piece in self.pieces:
            if common := _common(box, place):
                out[_within(common, box)] = piece.read(_within(common, place))
        return out


def passes(volume: Volume, boxes: Iterable[Box]) -> float:
    """How many times over the volume's chunks are unpacked to read these boxes of it; 1 if it has none."""
    if not isinstance(source := volume.source, ZarrSource):
        return 1
    return sum(source.chunks_in(volume.locate(box)[0]) for box in boxes) / max(source.chunks_in(_stored(volume)), 1)


def unpacked_size(volume: Volume) -> int:
    """The bytes that `unpacked` takes on the disk."""
    return 4 * math.prod(extent(_stored(volume)))


@contextmanager
def unpacked(volume: Volume, path: Path, samples: int) -> Iterator[None]:
    """Within this block a Zarr volume is read from a copy at `path`, made in boxes of about so many samples."""
    source, whole = volume.source, _stored(volume)
    assert isinstance(source, ZarrSource)
    try:
        offsets = []
        with open(path, "wb") as file:
            for box in source.boxes(whole, samples):
                offsets.append((box, file.tell()))
                file.write(source.read(box).data)
        stored, encoding = InputFile.at(path), np.dtype(np.float32).str
        source.copies.append(
            _Copy(whole, [(box, DenseSource(stored, at, extent(box), encoding)) for box, at in offsets])
        )
        yield
    finally:
        source.copies.clear()
        path.unlink(missing_ok=True)


def _stored(volume: Volume) -> Box:
    return volume.locate(bounded(None, volume.shape))[0]


def _common(a: Box, b: Box) -> Box | None:
    box = tuple(slice(max(p.start, q.start), min(p.stop, q.stop)) for p, q in zip(a, b, strict=True))
    return box if min(extent(box)) > 0 else None


def _within(box: Box, outer: Box) -> Box:
    return tuple(slice(p.start - q.start, p.stop - q.start) for p, q in zip(box, outer, strict=True))
