"""The grid of an array that has named dimensions and coordinates: an xarray in memory, or one in a Zarr store."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpufilt.dimensions import LINE_NUMBERS, usual_name, vertical_last
from gpufilt.io.axes import Axis, Placement, check_shape, counting_axes
from gpufilt.io.segy.coordinates import fit_line, fit_plane
from gpufilt.io.volume import Volume

MAP_COORDINATES = ("cdp_x", "cdp_y")  # as MDIO and SEGY-SAK name them

_SPARSEST = 50  # grid positions for each that is given: beyond that, the positions are no grid with gaps
_FITTED = {1: 20_000, 2: 16}  # traces along each axis of a line and of a cube, whose place on the map is used
_MILLISECONDS = {"nanoseconds": 1e-6, "ns": 1e-6, "microseconds": 1e-3, "µs": 1e-3, "milliseconds": 1}


class Coordinate(NamedTuple):
    """Labels along some dimensions."""

    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: Mapping[str, Any]

    @property
    def unit(self) -> str:
        """From the attribute of the CF conventions, or that of MDIO."""
        mdio = self.attributes.get("unitsV1")
        mdio = next(iter(mdio.values()), "") if isinstance(mdio, Mapping) else ""
        return str(self.attributes.get("units") or mdio)


@dataclass(frozen=True, eq=False)
class Grid:
    """How a labelled array lies on a volume's axes: time last, lateral positions rising, and gaps left open."""

    dimensions: tuple[str, ...]  # for each axis, as the array names it
    order: tuple[int, ...]  # for each axis, which of the array's it is
    rows: tuple[np.ndarray, ...]  # for each axis, the array's index at each position; -1 in a gap
    axes: tuple[Axis, ...]
    placement: Placement | None
    gathers: bool
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        dimensions: Sequence[str],
        coordinates: Mapping[str, Coordinate],
        attributes: Mapping[str, Any],
    ) -> Grid:
        """From an array's dimensions, which are empty text where it has no names, and its survey's attributes."""
        order = vertical_last(dimensions)
        dimensions, shape = tuple(dimensions[k] for k in order), tuple(shape[k] for k in order)
        gathers = any(re.search("offset|shot|gather|angle", name, re.IGNORECASE) for name in dimensions[:-1])
        # SEGY-SAK gives units for the survey as a whole.
        lengths = str(attributes.get("measurement_system") or "")
        axes, rows, notes = list[Axis](), [], []
        for name, counting in zip(dimensions, counting_axes(shape), strict=True):
            axis, row = replace(counting, name=usual_name(name or counting.name)), np.arange(counting.size)
            labels, vertical = coordinates.get(name), len(axes) == len(shape) - 1
            if labels is not None and labels.values.shape == row.shape:
                if found := _placed(axis.name, labels, lateral=not vertical, gaps=not vertical and not gathers):
                    axis, row = found
                else:
                    notes.append(f"the coordinate {name} is not evenly stepped, so its positions are lost")
            if vertical and axis.known and not axis.unit:
                axis = replace(axis, unit=str(attributes.get("d3_units") or lengths * (axis.name == "depth")))
            axes.append(axis)
            rows.append(row)
        grid = cls(dimensions, order, tuple(rows), tuple(axes), None, gathers, tuple(notes))
        east, north = (coordinates.get(name) for name in MAP_COORDINATES)
        return grid._on_map(east, north, lengths) if east and north and not gathers else grid

    def _on_map(self, east: Coordinate, north: Coordinate, unit: str) -> Grid:
        """With the placement that the coordinates of its traces give, if they lie on an even grid or a line."""
        lateral = self.dimensions[:-1]
        sizes = {name: row.max() + 1 for name, row in zip(lateral, self.rows, strict=False)}
        for labels in (east, north):
            if dict(zip(labels.dimensions, labels.values.shape, strict=False)) != sizes:
                return self
        given = [np.flatnonzero(row >= 0) for row in self.rows[:-1]]
        most = _FITTED[len(given)]
        places = np.stack(np.meshgrid(*(at[:: -(-len(at) // most)] for at in given), indexing="ij"), -1)
        places = places.reshape(-1, len(given))
        stored = {name: row[at] for name, row, at in zip(lateral, self.rows, places.T, strict=False)}
        points = np.stack([c.values[tuple(stored[name] for name in c.dimensions)] for c in (east, north)], 1)
        one = Axis("", 1, unit=east.unit or unit).standard()
        points = points.astype(np.float64) * one.step
        known = np.isfinite(points).all(axis=1) & points.any(axis=1)
        places, points = places[known], points[known]
        if len(points) < 2:
            return self
        plane = fit_line(places, points) if len(given) == 1 else fit_plane(places, points, rounding=1.0)
        if plane is None or not (step := np.hypot(*plane[1:].T).min()) > 1e-6:
            return replace(self, notes=(*self.notes, "cdp_x and cdp_y lie on no even grid, so they are lost"))
        (x, y), *steps = plane.tolist()
        placement = Placement((x, y), tuple((e, n) for e, n in steps), one.unit)
        if len(given) == 1 and np.abs(points - placement.at(places)).max() > 0.02 * step:  # a crooked line
            placement = replace(placement, path=tuple(zip(*places.T.tolist(), *points.T.tolist(), strict=True)))
        return replace(self, placement=placement)


def _placed(name: str, labels: Coordinate, *, lateral: bool, gaps: bool) -> tuple[Axis, np.ndarray] | None:
    """The evenly stepped axis on which the labels lie, and the index of the label at each of its positions."""
    values, unit = labels.values, labels.unit
    if values.dtype.kind == "m":
        values, unit = values / np.timedelta64(1, "ms"), "ms"
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return None
    digits = 7 if values.dtype.kind == "f" and values.dtype.itemsize <= 4 else 12
    values, unit = values.astype(np.float64) * _MILLISECONDS.get(unit, 1), "ms" if unit in _MILLISECONDS else unit
    ranked = np.sort(values) if lateral else values
    steps, span = np.diff(ranked), float(ranked[-1] - ranked[0])
    if not steps.all() or not math.isfinite(span):
        return None
    count = len(values) - 1
    if gaps and count:
        whole = name in LINE_NUMBERS and span < 2**31 and not (steps % 1).any()
        with np.errstate(over="ignore"):
            count = np.round(steps / (np.gcd.reduce(steps.astype(np.int64)) if whole else steps.min())).sum()
    step = float(f"{span / count:.{digits}g}") if count else 1.0
    if not step or count >= _SPARSEST * len(values):
        return None
    places = (values - ranked[0]) / step
    nearest = places.round() if lateral else np.arange(len(values))
    if np.abs(places - nearest).max() > 0.01 or len(np.unique(nearest)) < len(values):
        return None
    row = np.full(int(count) + 1, -1)
    row[nearest.astype(np.int64)] = np.arange(len(values))
    return Axis(name, len(row), float(ranked[0]), step, unit), row


def from_xarray(data: Any, like: Volume | None) -> tuple[Any, Volume]:
    """A DataArray's samples, put in order by their labels, and the volume to write them like."""
    if like is not None and data.ndim != like.ndim:  # `write` allows axes of length 1 to differ
        return data.data.transpose(vertical_last(data.dims)), like
    check_shape(tuple(data.shape), "the data")
    coordinates = {
        str(name): Coordinate(tuple(map(str, labels.dims)), labels.values, labels.attrs)
        for name, labels in data.coords.items()
        if name in data.dims or name in MAP_COORDINATES
    }
    grid = Grid.of(tuple(data.shape), list(map(str, data.dims)), coordinates, data.attrs)
    samples = data.data.transpose(grid.order)
    for k, row in enumerate(grid.rows):
        samples = _taken(samples, k, row)
    if like is not None:
        return _matched(samples, list(grid.axes), like), like
    for note in grid.notes:
        warnings.warn(note, stacklevel=3)
    blank = Volume.blank(tuple(samples.shape))
    return samples, replace(blank, axes=grid.axes, placement=grid.placement, gathers=grid.gathers)


def _matched(samples: Any, axes: list[Axis], like: Volume) -> Any:
    """Samples on `axes`, turned and flipped as those of `like` are."""
    if like.ndim == 3 and [axis.name for axis in axes[:2]] == [axis.name for axis in like.axes[1::-1]]:
        samples, axes = samples.transpose(1, 0, 2), [axes[1], axes[0], axes[2]]
    for k, (ours, theirs) in enumerate(zip(axes, like.axes, strict=True)):
        if ours.known and ours.step * theirs.step < 0:
            samples = _taken(samples, k, np.arange(ours.size)[::-1])
            ours = replace(ours, start=ours.last, step=-ours.step)
        axes[k] = replace(ours, unit=ours.unit or theirs.unit)
    try:
        if tuple(samples.shape) == like.shape:  # other shapes are for `write` to refuse
            like.check_same_geometry(replace(Volume.blank(like.shape), axes=tuple(axes)))
    except ValueError as error:
        warnings.warn(f"the data's coordinates are replaced by those of `like`: {error}", stacklevel=4)
    return samples


def _taken(samples: Any, axis: int, row: np.ndarray) -> Any:
    """The samples at the indices `row` of an axis, and zeros for -1."""
    before = (slice(None),) * axis
    if (run := as_slice(row)) is not None:
        return samples[(*before, run)]
    taken = samples[(*before, row.clip(0))]
    taken[(*before, np.flatnonzero(row < 0))] = 0
    return taken


def as_slice(indices: np.ndarray) -> slice | None:
    """The slice for indices that count up or down by one."""
    first, last = int(indices[0]), int(indices[-1])
    step = 1 if last >= first else -1
    if min(first, last) < 0 or (np.diff(indices) != step).any():
        return None
    return slice(first, last + step if last + step >= 0 else None, step)
