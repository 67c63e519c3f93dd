"""The grid's place on the map, from the coordinates in trace headers."""

from __future__ import annotations

import numpy as np

from . import headers as h
from .axes import Placement
from .geometry import Geometry
from .headers import Field
from .records import InputFile, Records

_SAMPLE = 150  # traces
_FURTHEST = 1e6  # between neighbouring traces, in any unit of length; beyond that the coordinates are junk


def sample_headers(file: InputFile, records: Records, geometry: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(grid positions, numbers, headers) of some live traces from all over the grid, in order."""
    index = geometry.index
    cells = int(np.prod(index.shape))
    count = _SAMPLE * (1 if index.table is None else 100)
    if cells <= count:
        flat = np.arange(cells)
    else:  # steps of the golden ratio never fall in step with the lines
        flat = np.sort((np.arange(count) * 0.6180339887498949 % 1 * cells).astype(int))
    positions = np.stack(np.unravel_index(flat, index.shape), axis=1)
    numbers = index.at(*positions.T)
    some = np.flatnonzero(numbers >= 0)
    some = some[np.linspace(0, len(some) - 1, min(len(some), _SAMPLE)).astype(int)]
    headers = records.read_headers(file, numbers[some])
    alive = h.TRACE_KIND.get(headers, records.encoding[0]) != h.DEAD
    alive |= not alive.any()
    return positions[some[alive]], numbers[some[alive]], headers[alive]


def map_positions(headers: np.ndarray, order: str, xy: tuple[Field, Field]) -> np.ndarray:
    """(east, north) of each trace, with the coordinate scalar applied."""
    scale = h.scale_of(h.COORDINATE_SCALAR.get(headers, order))
    return np.stack([axis.get(headers, order) * scale for axis in xy], axis=1)


def fit_plane(positions: np.ndarray, points: np.ndarray, rounding: float) -> np.ndarray | None:
    """Rows (origin, step on each axis) of the even grid through points, if they lie on one."""
    design = np.column_stack([np.ones(len(positions)), positions])
    plane, _, rank, _ = np.linalg.lstsq(design, points - points[0], rcond=None)
    misfit = np.abs(design @ plane - (points - points[0])).max()
    if rank < len(plane) or misfit > 0.5 * np.abs(plane[1:]).max() + rounding:
        return None
    plane[0] += points[0]
    return plane


def find_placement(
    positions: np.ndarray, headers: np.ndarray, order: str, geometry: Geometry, unit: str
) -> Placement | None:
    """Fit the first pair of coordinate fields that holds lengths on an even grid."""
    if geometry.gathers or len(headers) < 2:
        return None
    line_numbers = [key.get(headers, order) for key in geometry.numbered_by]
    rounding = float(h.scale_of(h.COORDINATE_SCALAR.get(headers, order)).max())
    for xy in (h.CDP_XY, h.SOURCE_XY, h.RECEIVER_XY):
        if line_numbers and all(
            any(np.array_equal(axis.get(headers, order), lines) for lines in line_numbers) for axis in xy
        ):
            continue
        points = map_positions(headers, order, xy)
        given = points.any(axis=1)
        if np.count_nonzero(given) < max(2, len(points) / 2):
            continue
        points, places = points[given], positions[given]
        # Angles give no lengths. Numbers too large for angles show that the code is wrong.
        largest_angle = {2: 1_296_000, 3: 360, 4: 3_600_000}
        if np.abs(points).max() <= largest_angle.get(h.COORDINATE_UNIT.get(headers, order)[0], 0):
            continue
        plane = _fit_line(places, points) if places.shape[1] == 1 else None
        plane = fit_plane(places, points, rounding) if places.shape[1] == 2 else plane
        if plane is not None and all(1e-6 < step < _FURTHEST for step in np.hypot(*plane[1:].T)):
            (east, north), *steps = plane.tolist()
            return Placement((east, north), tuple((e, n) for e, n in steps), unit)
    return None


def _fit_line(positions: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """A straight stand-in for a line: its mean trace spacing, pointing from end to end."""
    hops = np.hypot(*np.diff(points, axis=0).T)
    chord = points[-1] - points[0]
    length = np.hypot(*chord)
    if not length or hops.sum() > 10 * length:
        return None
    step = chord / length * hops.sum() / (positions[-1, 0] - positions[0, 0])
    return np.stack([points[0] - positions[0, 0] * step, step])
