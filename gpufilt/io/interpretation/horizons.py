"""Horizons as text: a line for each trace, with its numbers and a time or depth."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.io.axes import Axis, inline_first, unit_symbol
from gpufilt.io.history import NULL
from gpufilt.io.interpretation.pick_headings import LENGTHS, TIMES, Vertical, domain_of
from gpufilt.io.interpretation.picks import Survey, read_picks
from gpufilt.io.text import write_text
from gpufilt.io.volume import Volume

_ON_TRACE = 0.25  # of the distance between traces: map coordinates are rounded, but no further than this


def read_horizon(
    path: str | os.PathLike[str],
    *,
    like: Volume,
    unit: str | None = None,
    null: float | None = None,
    fill: bool = False,
) -> NDArray[np.float64]:
    """Read a horizon from a text export, as a sample index for each trace of a survey.

    Each line gives inline and crossline (for a 2-D line: the trace number) or map x and y, and a time or depth. A
    heading that names the columns allows any order and further columns. Spaces, tabs, commas, semicolons, decimal
    commas, titles and comments are all understood. Times that are all negative are elevations.

    Parameters
    ----------
    like : Volume
        The survey, from `read`. Picks on other lines are left out.
    unit : "ms", "s", "m", "km" or "ft", optional
        The unit of the picks. By default it is the one in the heading, as in ``TWT (s)``, or else the survey's.
    null : float, optional
        A number that means "not picked", besides the usual ones (-999.25, -9999, 1e30 and so on).
    fill : bool
        Interpolate linearly between the picks, as for a horizon that was picked on every tenth line.

    Returns
    -------
    horizon : array of the survey's shape without its last axis
        Fractional sample indices, NaN where there is no pick. `horizon_slice`, `between_horizons` and
        `fault_connectivity` take it.
    """
    if not isinstance(like, Volume):
        raise TypeError(f"like must be a volume from gf.read, not a {type(like).__name__}")
    if unit and not unit_symbol(unit):
        raise ValueError(f"the unit must be one of ms, s, m, km and ft, not {unit!r}")
    lateral, axis = like.axes[:-1], like.axes[-1]
    domain = domain_of(axis.standard().unit) or ("depth" if axis.name == "depth" else None)
    largest = max(abs(end) for line in lateral for end in (line.start, line.last))
    picks = read_picks(path, Survey(len(lateral), domain, largest), null)
    picked = np.isfinite(picks.z)
    if not picked.any():
        raise ValueError(f"{path} holds only null picks")
    vertical = Vertical(domain_of(unit_symbol(unit)), unit_symbol(unit)) if unit else picks.vertical
    try:
        traces, kept, remark = (_by_map if picks.mapped else _by_numbers)(picks.places[picked], like)
        traces, lines = traces[kept], picks.lines[picked][kept]
        samples = _samples(picks.z[picked][kept], vertical, axis, domain)
        _check_single(traces, samples, lines)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if remark:
        warnings.warn(f"{path}: {remark}", stacklevel=2)
    beyond = ~_within(samples, like.axes[-1])
    if beyond.any():
        warnings.warn(
            f"{path}: {beyond.sum()} of {beyond.size} picks lie above or below the traces ({like.axes[-1]}),"
            f" the first on line {lines[beyond][0]}",
            stacklevel=2,
        )
    horizon = np.full(like.shape[:-1], np.nan)
    horizon.flat[traces] = samples
    return _filled(horizon) if fill else horizon


def write_map(
    path: str | os.PathLike[str], values: NDArray[Any], like: Volume, *, overwrite: bool, inputs: Iterable[Any] = ()
) -> None:
    """Save a value for each trace in the layout of a horizon, with map coordinates if the survey has them."""
    indices = np.indices(values.shape).reshape(values.ndim, -1)
    names = [axis.name for axis in like.axes[:-1]]
    columns = [np.char.mod("%.10g", axis.values)[index] for axis, index in zip(like.axes, indices, strict=False)]
    if coordinates := like.coordinates(*indices):
        names += ["x", "y"]
        columns += [np.char.mod("%.2f", coordinate) for coordinate in coordinates]
    columns.append(np.char.mod("%.7g", np.where(np.isnan(values), NULL, values).ravel()))
    lines = [f"# null value: {NULL}", f"# {' '.join(names)} value", *map(" ".join, zip(*columns, strict=True)), ""]
    write_text(path, "\n".join(lines), overwrite=overwrite, inputs=inputs)


def _by_numbers(numbers: NDArray[np.float64], like: Volume) -> tuple[Any, Any, str]:
    """The flat index of each pick's trace, which picks are kept, and what the user should know of that."""
    axes = like.axes[:-1]
    numbers = numbers[:, inline_first(axes)]
    traces, inside = _traces(numbers, axes)
    if not inside.any():
        raise ValueError(f"the horizon lies outside the survey: {_spans(numbers, axes)}")
    few = inside.mean() < 0.5
    return (
        traces,
        inside,
        f"only {inside.sum()} of {inside.size} picks lie on the survey's traces: {_spans(numbers, axes)}" * bool(few),
    )


def _by_map(points: NDArray[np.float64], like: Volume) -> tuple[Any, Any, str]:
    """As `_by_numbers`, for map coordinates. Each trace takes the nearest pick within its bin."""
    from scipy.spatial import KDTree

    shape = like.shape[:-1]
    coordinates = like.coordinates(*np.indices(shape).reshape(len(shape), -1))
    if not coordinates or not like.placement:
        raise ValueError("the picks have map coordinates and the survey has none; export them with their line numbers")
    grid, steps = np.stack(coordinates, axis=-1), np.array(like.placement.steps)
    traces = KDTree(grid).query(points)[1]
    offsets = points - grid[traces]
    away = (
        abs(offsets @ np.linalg.pinv(steps)).max(axis=1)
        if len(shape) == 2
        else np.hypot(*offsets.T) / np.hypot(*steps[0])
    )
    inside = away < 0.51
    if not inside.any():
        spans = [
            f"x {x.min():.10g} to {x.max():.10g} and y {y.min():.10g} to {y.max():.10g}" for x, y in (points.T, grid.T)
        ]
        raise ValueError(
            f"the horizon lies outside the survey: its map coordinates are {spans[0]}, the survey's {spans[1]}"
        )
    nearest = np.full(len(grid), np.inf)
    np.minimum.at(nearest, traces, away)
    kept = inside & (away <= nearest[traces])
    between, remarks = int((away[inside] > _ON_TRACE).sum()), []
    if inside.mean() < 0.5:
        remarks.append(f"only {inside.sum()} of {inside.size} picks lie within the survey")
    if between:
        remarks.append(f"{between} picks lie between traces; each trace takes the nearest pick in its bin")
    return traces, kept, "; ".join(remarks)


def _filled(horizon: NDArray[np.float64]) -> NDArray[np.float64]:
    """Gaps between two picks on a line, interpolated. Where lines cross, the shorter gap has more say."""
    for _ in range(horizon.ndim):  # picks on a coarse grid first fill its lines, and those fill the rest
        sums, weights = np.zeros((2, *horizon.shape))
        for axis in range(horizon.ndim):
            views = (np.moveaxis(np.atleast_2d(array), -1 - axis, -1) for array in (horizon, sums, weights))
            for line, total, weight in zip(*views, strict=True):
                (known,) = np.nonzero(~np.isnan(line))
                if known.size > 1:
                    places = np.arange(known[0], known[-1])
                    share = 1 / np.repeat(np.diff(known), np.diff(known)) ** 2
                    total[places] += share * np.interp(places, known, line[known])
                    weight[places] += share
        horizon = np.divide(sums, weights, out=horizon, where=np.isnan(horizon) & (weights > 0))
    return horizon


def _traces(numbers: NDArray[np.float64], axes: tuple[Axis, ...]) -> tuple[Any, Any]:
    """The flat index of each pick's trace, and whether the survey has that trace."""
    places = (numbers - [axis.start for axis in axes]) / [axis.step for axis in axes]
    nearest, sizes = np.rint(places), [axis.size for axis in axes]
    inside: Any = ((np.abs(places - nearest) < 1e-3) & (nearest >= 0) & (nearest < sizes)).all(axis=1)
    return np.ravel_multi_index(tuple((nearest * inside[:, None]).astype(np.intp).T), sizes), inside


def _spans(numbers: NDArray[np.float64], axes: tuple[Axis, ...]) -> str:
    spans = "; ".join(
        f"its {axis.name}s are {column.min():.10g} to {column.max():.10g},"
        f" the survey's {axis.start:.10g} to {axis.last:.10g} in steps of {axis.step:.10g}"
        for axis, column in zip(axes, numbers.T, strict=True)
    )
    swapped = len(axes) == 2 and _traces(numbers[:, ::-1], axes)[1].sum() > _traces(numbers, axes)[1].sum()
    remedy = '. The first two columns seem swapped: put the line "crossline inline time" above them' * bool(swapped)
    return spans + remedy


def _within(samples: NDArray[np.float64], axis: Axis) -> NDArray[np.bool_]:
    return (samples >= -0.5) & (samples <= axis.size - 0.5)


def _samples(z: NDArray[np.float64], vertical: Vertical, axis: Axis, domain: str | None) -> NDArray[np.float64]:
    """Times or depths as sample indices on `axis`, which is in `domain`."""
    unit = vertical.unit
    stated = f"the picks run from {z.min():g} to {z.max():g}{f' {unit}' if unit else ''} and the survey has {axis}"
    if vertical.domain and domain and vertical.domain != domain:
        raise ValueError(
            f"the horizon is in {vertical.domain}: {stated}; convert it between time and depth first."
            " If either is mislabelled, name its unit with unit= (--horizon-unit, or --unit for the survey)"
        )
    if unit:
        axis, scales = axis.standard(), TIMES if unit in TIMES else LENGTHS
        if axis.unit and axis.unit not in scales:
            raise ValueError(f"{stated}, which is neither time nor depth")
        z = z * scales[unit] / scales.get(axis.unit, scales[unit])

    def fit(values: NDArray[np.float64]) -> int:
        return int(_within((values - axis.start) / axis.step, axis).sum())

    if z.max() <= 0 and fit(-z) > fit(z):
        z = -z
    # Seconds taken for milliseconds would all fall on the first few samples of a survey that starts at 0.
    if not unit and axis.known and 0 < np.abs(z).max() < 20 and fit(1000 * np.abs(z)) > len(z) / 2:
        larger = "km" if axis.unit in LENGTHS else "s"
        raise ValueError(
            f"{stated}. They seem to be in {larger}: say so with unit={larger!r} (--horizon-unit {larger})"
        )
    if not fit(z):
        raise ValueError(f"{stated}. If they are in another unit, name it with unit= (--horizon-unit)")
    return (z - axis.start) / axis.step


def _check_single(traces: NDArray[np.intp], samples: NDArray[np.float64], lines: NDArray[np.int64]) -> None:
    order = np.argsort(traces, kind="stable")
    (clashes,) = np.nonzero((np.diff(traces[order]) == 0) & (np.abs(np.diff(samples[order])) > 0.01))
    if clashes.size:
        first, second = lines[order[clashes[0] : clashes[0] + 2]]
        raise ValueError(f"lines {first} and {second} give one trace different picks; export one horizon to a file")
