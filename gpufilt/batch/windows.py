"""Choosing the few parts of a survey that are read to measure or to draw it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpufilt.engine import Box
from gpufilt.io import Volume
from gpufilt.plot import Section
from gpufilt.plot.sections import axis_label, name_of

_PLASTIC = 1.324717957244746  # its powers step through a square more evenly than random points (Roberts, 2018)


def window(length: int, place: float, width: int) -> slice:
    """Up to `width` indices of an axis, about the share `place` of its length."""
    start = max(min(int(place * length) - width // 2, length - width), 0)
    return slice(start, min(start + width, length))


def section_axes(volume: Volume) -> list[int]:
    """The lateral axes along which the traces make a section. Gathers are not looked across."""
    if volume.ndim == 2 or volume.prestack:
        return [volume.ndim - 2]
    return [axis for axis in (1, 0) if volume.shape[axis] > 1] or [1]


def scattered(volume: Volume, count: int, traces: int, samples: int) -> list[Box]:
    """Up to `count` pieces of sections, evenly spread over the survey, of up to so many traces and samples."""
    *lateral, length = volume.shape
    axes = section_axes(volume)
    axes = [axis for axis in axes if 4 * lateral[axis] >= min(traces, max(lateral[a] for a in axes))]
    boxes = {}
    for k in range(count):
        spread = ((0.5 + k / _PLASTIC) % 1, (0.5 + k / _PLASTIC**2) % 1)
        places = ((k + 0.5) / count, spread[0])
        sides = [window(n, places[a], traces if a == axes[k % len(axes)] else 1) for a, n in enumerate(lateral)]
        box = (*sides, window(length, spread[1], samples))
        boxes[tuple((side.start, side.stop) for side in box)] = box
    return list(boxes.values())


def slabs(shape: tuple[int, ...], samples: int) -> Iterator[Box]:
    """Boxes of whole traces, of about so many samples, that cover a volume."""
    traces = max(samples // shape[-1], 1)
    steps = [max(traces // shape[1], 1), traces] if len(shape) == 3 else [traces]
    for corner in np.ndindex(*(math.ceil(n / step) for n, step in zip(shape, steps, strict=False))):
        sides = (slice(k * step, min((k + 1) * step, n)) for k, step, n in zip(corner, steps, shape, strict=False))
        yield (*sides, slice(0, shape[-1]))


def present(volume: Volume, box: Box) -> Any:
    """Which traces of a box the headers list as live."""
    return volume.crop(box).present


def map_placement(volume: Volume) -> Any:
    """Where the traces of a stacked cube lie on the map; None if the file does not tell."""
    if volume.ndim == 2 or volume.prestack or not volume.placement or min(volume.shape[:2]) < 2:
        return None
    return volume.placement if np.linalg.det(volume.placement.steps) else None


def section_of(like: Volume, box: Box, axis: int | None, before: Any, after: Any) -> Section:
    """The samples of a box that is one slice across `axis`, with the axes of `like`."""
    kept = [k for k in range(like.ndim) if k != axis]
    shape = [box[k].stop - box[k].start for k in kept]
    return Section(
        np.reshape(before, shape),
        np.reshape(after, shape),
        "" if axis is None else f"{axis_label(like.axes[axis])} {like.axes[axis].values[box[axis].start]:.10g}",
        coordinates=[like.axes[k].cut(box[k]).values for k in kept],
        labels=[axis_label(like.axes[k]) for k in kept],
        vertical=axis != 2,
        blank=like.outline is not None and like.outline[box[:-1]].reshape(shape[0], -1),
        holds=name_of(like),
    )
