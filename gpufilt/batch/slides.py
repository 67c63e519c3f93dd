"""Reading the slices of `gpufilt plot`, and no more of the files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpufilt.batch.windows import map_placement, present, section_axes, section_of, slabs
from gpufilt.engine import Box
from gpufilt.engine.gaps import holds_data
from gpufilt.filters.horizons.slices import horizon_slice
from gpufilt.io import Volume
from gpufilt.plot import Section
from gpufilt.plot.sections import axis_label, name_of
from gpufilt.plot.slide import Layer, Slide
from gpufilt.plot.styles import kind_of

Named = Sequence[tuple[str, Any]]

_MOST_TRACES = 4000  # across a section: more than a picture has pixels
_SLAB = 1 << 22  # samples
_THIN = ("fault probability", "labels")


def slides_of(
    volume: Volume, at: Sequence[int | None] | None, overlays: Named, horizons: Named, north_up: bool | None, holds: str
) -> list[Slide]:
    """A slide for each index in `at`; by default for a whole line, or for a central section of a cube.

    `overlays` are volumes and `horizons` sample indices, each with its name. `north_up` turns time slices, by default
    wherever the file gives map coordinates. `holds` overrules the name of the volume.
    """
    places: list[Any] = [(axis, index) for axis, index in enumerate(at or ()) if index is not None] or [
        _central(volume)
    ]
    vertical, slides = volume.axes[-1], []
    for axis, index in places:
        box = tuple(slice(index, index + 1) if k == axis else slice(0, n) for k, n in enumerate(volume.shape))
        along = volume.ndim - 2 if axis != 1 else 0
        step = 1 if axis == 2 else math.ceil(volume.shape[along] / _MOST_TRACES)
        holds = holds or name_of(volume)
        values = _read(volume, box, axis, step, holds)
        thinned = replace(volume.axes[along], size=len(values), step=step * volume.axes[along].step)
        like = replace(volume, axes=(*volume.axes[:along], thinned, *volume.axes[along + 1 :]), outline=None)
        shown = tuple(slice(0, len(values)) if k == along and axis != 2 else side for k, side in enumerate(box))
        section = replace(section_of(volume if axis == 2 else like, shown, axis, values, values), holds=holds)
        slide = Slide(section, unit=getattr(volume, "value_unit", ""))
        slide.overlays = [
            Layer(name, _read(other, box, axis, step, name), getattr(other, "value_unit", ""))
            for name, other in overlays
        ]
        if axis == 2:
            slide.horizons = [Layer(name, picks - index) for name, picks in horizons]
            slide.placement = _placement(volume, north_up)
        else:
            times = [(name, vertical.start + vertical.step * picks[box[:-1]]) for name, picks in horizons]
            slide.horizons = [Layer(name, picks.ravel()[::step]) for name, picks in times]
            slide.bearing = volume.azimuths[along] if volume.azimuths and not volume.gathers else None
        slides.append(slide)
    return slides


def slide_along(volume: Volume, name: str, horizon: Any, overlays: Named, north_up: bool | None, holds: str) -> Slide:
    """The map of a cube, and of its overlays, along a horizon."""
    if volume.ndim == 2 or volume.prestack:
        raise ValueError("a map along a horizon needs a stacked cube; to draw the horizon on a section, use --horizon")

    def values_of(data: Volume, holds: str) -> Any:
        kind = kind_of(holds, data[data.shape[0] // 2, :200])
        return horizon_slice(
            data, horizon, method="nearest" if kind in (*_THIN, "phase", "azimuth", "dip") else "cubic"
        )

    holds, lateral = holds or name_of(volume), volume.axes[:-1]
    values = np.where(volume.present, values_of(volume, holds), np.nan)
    coordinates, labels = [axis.values for axis in lateral], [axis_label(axis) for axis in lateral]
    section = Section(values, values, f"Along {name}", coordinates, labels, vertical=False, holds=holds)
    layers = [Layer(own, values_of(other, own), getattr(other, "value_unit", "")) for own, other in overlays]
    return Slide(section, layers, placement=_placement(volume, north_up), unit=getattr(volume, "value_unit", ""))


def _placement(volume: Volume, north_up: bool | None) -> Any:
    if north_up and not map_placement(volume):
        raise ValueError(f"north cannot be put up: {volume.path} gives no map coordinates of a stacked cube")
    return None if north_up is False else map_placement(volume)


def _central(volume: Volume) -> tuple[int | None, int]:
    """A section near the middle that holds data: a ragged survey may have none in the very middle."""
    if volume.ndim == 2:
        return None, 0
    axis = 1 - section_axes(volume)[0]
    trials = [int(share * volume.shape[axis]) for share in (0.5, 0.4, 0.6, 0.25, 0.75, 0.1, 0.9)]
    return axis, next((k for k in trials if holds_data(volume[(*[slice(None)] * axis, k)]).any()), trials[0])


def _read(volume: Volume, box: Box, axis: int | None, step: int, holds: str) -> Any:
    """A slice, with one trace for every `step`. Traces that the headers leave out are NaN."""
    part = volume.crop(box)
    if step == 1:
        values = np.where(present(volume, box)[..., None], part.read(), np.nan)
        return values if axis is None else values.squeeze(axis)
    pieces, traces = [], step * max(_SLAB // (step * part.shape[-1]), 1)
    for slab in slabs(part.shape, traces * part.shape[-1]):
        values = part[slab].reshape(-1, part.shape[-1])
        thin = kind_of(holds, values) in _THIN  # a fault may lie between the traces that are kept
        pieces.append(np.fmax.reduceat(values, np.arange(0, len(values), step)) if thin else values[::step].copy())
    return np.concatenate(pieces)
