"""The traces' places on the map, from the coordinates in their headers."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpufilt.io.axes import Placement
from gpufilt.io.options import ReadOptions
from gpufilt.io.records import InputFile, Records
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.headers import Field
from gpufilt.io.sources import TraceIndex

_SAMPLE = 150  # traces
_PIECE = 1 << 14  # headers read at once
_NODES = 20_000  # of a crooked line's path
_FURTHEST = 1e6  # between neighbouring traces, in any unit of length; beyond that the coordinates are junk
_LONGEST_OFFSET = 1e5
_OFF_THE_EARTH = 1e9
_LARGEST_ANGLE = {2: 1_296_000, 3: 360, 4: 3_600_000}  # by the code of the unit


class Locator(NamedTuple):
    """Where the headers hold a trace's position: in one pair of fields, or half way between two."""

    pairs: tuple[tuple[Field, Field], ...]
    doubtful: bool = False  # the numbers are small and rise by ones, as counters do
    named: bool = False  # by the caller

    def __str__(self) -> str:
        return "midpoint" if len(self.pairs) > 1 else str(self.pairs[0][0].byte)

    def get(self, headers: np.ndarray, order: str) -> np.ndarray:
        """(east, north) of each trace, with the coordinate scalar applied; zeros where it has none."""
        points = np.array([[axis.get(headers, order) for axis in xy] for xy in self.pairs])
        scale = h.scale_of(h.COORDINATE_SCALAR.get(headers, order))
        return (points.mean(axis=0) * scale * points.any(axis=1).all(axis=0)).T

    def read(self, file: InputFile, records: Records, numbers: np.ndarray) -> np.ndarray:
        pieces = (records.read_headers(file, numbers[k : k + _PIECE]) for k in range(0, len(numbers), _PIECE))
        return np.concatenate([self.get(headers, records.order) for headers in pieces])


_CDP, _MIDPOINT = Locator((h.CDP_XY,)), Locator((h.SOURCE_XY, h.RECEIVER_XY))


def find_locators(file: InputFile, records: Records, options: ReadOptions) -> list[Locator]:
    """The fields that may hold positions, the likeliest first."""
    if options.xy_byte in ("none", "midpoint"):
        return [_MIDPOINT._replace(named=True)] if options.xy_byte == "midpoint" else []
    if options.xy_byte is not None:
        east = Field.parse(options.xy_byte, records.header - 4)
        return [Locator(((east, Field(east.byte + east.size, east.size)),), named=True)]
    runs = np.linspace(0, max(0, records.count - 16), 4).astype(np.int64)[:, None] + np.arange(min(16, records.count))
    headers, order = records.read_headers(file, runs.ravel()), records.order
    scale = h.scale_of(h.COORDINATE_SCALAR.get(headers, order))[:, None]
    ends = [Locator((xy,)) for xy in _MIDPOINT.pairs]
    apart = np.median(np.hypot(*(ends[0].get(headers, order) - ends[1].get(headers, order)).T))
    found = []
    for locator in (_CDP, *[_MIDPOINT] * bool(0 < apart < _LONGEST_OFFSET), *ends):
        points = locator.get(headers, order)
        given = points.any(axis=1)
        if not given.any() or not np.ptp(points[given], axis=0).any():
            continue
        # Angles give no lengths. Numbers too large for angles show that the code is wrong.
        if np.abs(points).max() > _LARGEST_ANGLE.get(h.COORDINATE_UNIT.get(headers, order)[given][0], 0):
            stored = (points / scale).reshape(*runs.shape, 2)
            counts = np.median(np.abs(np.diff(stored, axis=1)).max(axis=2)) < 1.5 and np.abs(stored).max() < 1e5
            found.append(locator._replace(doubtful=bool(counts)))
    return sorted(found, key=lambda locator: locator.doubtful)


def sample_headers(file: InputFile, records: Records, index: TraceIndex) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(grid positions, numbers, headers) of some live traces from all over the grid, in order."""
    cells = int(np.prod(index.shape))
    count = _SAMPLE * (1 if index.table is None else 100)
    if cells <= count:
        flat = np.arange(cells)
    else:  # steps of the golden ratio never fall in step with the lines
        flat = np.unique((np.arange(count) * 0.6180339887498949 % 1 * cells).astype(int))
    positions = np.stack(np.unravel_index(flat, index.shape), axis=1)
    numbers = index.at(*positions.T)
    some = np.flatnonzero(numbers >= 0)
    some = some[np.linspace(0, len(some) - 1, min(len(some), _SAMPLE)).astype(int)]
    headers = records.read_headers(file, numbers[some])
    alive = h.TRACE_KIND.get(headers, records.order) != h.DEAD
    alive |= not alive.any()
    return positions[some[alive]], numbers[some[alive]], headers[alive]


def fit_grid(positions: np.ndarray, headers: np.ndarray, order: str, locator: Locator) -> Placement | None:
    """The even grid or the line through the traces that have coordinates, if nine in ten lie on one."""
    points = locator.get(headers, order)
    given = points.any(axis=1)
    if np.count_nonzero(given) < max(2, len(points) / 2):
        return None
    if positions.shape[1] == 1:
        plane = fit_line(positions[given], points[given])
    else:
        rounding = float(np.median(h.scale_of(h.COORDINATE_SCALAR.get(headers, order))[given]))
        plane = fit_plane(positions[given], points[given], rounding)
    if plane is None or not all(1e-6 < step < _FURTHEST for step in np.hypot(*plane[1:].T)):
        return None
    (east, north), *steps = plane.tolist()
    return Placement((east, north), tuple((e, n) for e, n in steps))


def find_placement(
    positions: np.ndarray, headers: np.ndarray, order: str, locators: list[Locator], standard: bool
) -> tuple[Placement | None, Locator | None, tuple[str, ...]]:
    """The placement by the best of `locators`, which that is, and a note if another is as good and disagrees.

    Bytes 181-188 are believed above the others only if they are `standard`: revision 0 leaves them free.
    """
    usable = (locator for locator in locators if positions.shape[1] == 2 or not locator.doubtful)
    fits = ((grid, each) for each in usable if (grid := fit_grid(positions, headers, order, each)))
    fit, locator = next(fits, (None, None))
    if fit and locator and not locator.named and (largest := max(map(abs, fit.origin))) > _OFF_THE_EARTH:
        note = f"coordinates of {largest:.3g} are on no map, so their scalar or type is wrong. They are not used"
        return None, None, (f"{note}; --xy-byte {locator} (xy_byte=) overrules that",)
    other, rival = next(fits, (None, None)) if locator == _CDP else (None, None)
    if not (fit and other and rival) or rival.doubtful or not _even(positions, rival.get(headers, order)):
        return fit, locator, ()
    if np.allclose(_spacing(fit), _spacing(other), rtol=0.2):
        return fit, locator, ()
    if not standard:
        fit, locator, other, rival = other, rival, fit, _CDP
    taken, left = (" x ".join(f"{step:.4g}" for step in _spacing(each)) for each in (fit, other))
    note = (
        f"two sets of coordinates disagree. Traces are taken to be {taken} apart; --xy-byte {rival} makes that {left}"
    )
    return fit, locator, (note,)


def with_path(line: Placement, file: InputFile, records: Records, index: TraceIndex, locator: Locator) -> Placement:
    """A line's placement with the positions of its traces, unless they are on the straight line anyway."""
    places = np.unique(np.linspace(0, index.shape[0] - 1, min(index.shape[0], _NODES)).astype(np.int64))
    places = places[index.at(places) >= 0]
    points = locator.read(file, records, index.at(places))
    places, points = places[points.any(axis=1)], points[points.any(axis=1)]
    if np.abs(points - line.at(places[:, None])).max(initial=0) < 0.02 * np.hypot(*line.steps[0]):
        return line
    return replace(line, path=tuple(zip(places.tolist(), *points.T.tolist(), strict=True)))


def fit_plane(positions: np.ndarray, points: np.ndarray, rounding: float) -> np.ndarray | None:
    """Rows (origin, step on each axis). The traces that fit worst are left out, one by one."""
    design, centre = np.column_stack([np.ones(len(positions)), positions]), np.median(points, axis=0)
    points = points - centre
    for _ in range(1 + len(points) // 10):
        plane, _, rank, _ = np.linalg.lstsq(design, points, rcond=None)
        misfit = np.abs(design @ plane - points).max(axis=1)
        steps = np.hypot(*plane[1:].T)
        if rank == len(plane) and misfit.max() <= min(0.5 * steps.max(), 2 * steps.min()) + rounding:
            plane[0] += centre
            return plane
        design, points = (np.delete(rows, misfit.argmax(), axis=0) for rows in (design, points))
    return None


def fit_line(positions: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """A straight stand-in for a line: its mean trace spacing, pointing from end to end."""
    hops, steps = np.hypot(*np.diff(points, axis=0).T), np.diff(positions[:, 0])
    usual = np.median(hops / steps)
    sound = (hops <= 20 * usual * steps) | (usual == 0)  # the others lead to a wrong coordinate, or another line
    chord = np.diff(points, axis=0)[sound].sum(axis=0)
    length = np.hypot(*chord)
    if not length or (hops[sound].sum() > 10 * length and not _even(positions, points)):
        return None
    step, first = chord / length * hops[sound].sum() / steps[sound].sum(), np.argmax(sound)
    return np.stack([points[first] - positions[first, 0] * step, step])


def _spacing(placement: Placement) -> np.ndarray:
    return np.hypot(*np.transpose(placement.steps))


def _even(positions: np.ndarray, points: np.ndarray) -> bool:
    """Whether traces that fit a grid are also evenly spaced on it, which a line need not be to fit."""
    if positions.shape[1] == 2:
        return True
    hops = np.hypot(*np.diff(points, axis=0).T) / np.diff(positions[:, 0])
    return bool(np.mean(np.abs(hops - np.median(hops)) < 0.2 * np.median(hops)) > 0.8)
