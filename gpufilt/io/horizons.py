"""Horizons as text: a line for each trace, with its numbers and a time or depth."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .axes import Axis, inline_first
from .picks import Picks, read_picks
from .text import write_text
from .volume import Volume

NULL = -999.25
# Each unit in milliseconds or in metres.
_TIMES = {"us": 1e-3, "ms": 1.0, "s": 1e3}
_LENGTHS = {"m": 1.0, "km": 1e3, "ft": 0.3048}


def read_horizon(
    path: str | os.PathLike[str], *, like: Volume, unit: str | None = None, null: float | None = None
) -> NDArray[np.float64]:
    """Read a horizon from a text export, as a sample index for each trace of a survey.

    Each line gives inline, crossline and time or depth (for a 2-D line: trace number and time), perhaps with map x and
    y before the time. A line that names the columns allows any order and further columns. Spaces, tabs, commas,
    semicolons, decimal commas, titles and comments are all understood. Times that are all negative are elevations.

    Parameters
    ----------
    like : Volume
        The survey, from `read`. Picks on other lines are left out.
    unit : "ms", "s", "m", "km" or "ft", optional
        The unit of the picks. By default it is the one in the column's name, as in ``TWT (s)``, or else the survey's.
    null : float, optional
        A number that means "not picked", besides the usual ones (-999.25, -9999, 1e30 and so on).

    Returns
    -------
    horizon : array of the survey's shape without its last axis
        Fractional sample indices, NaN where there is no pick. `horizon_slice`, `between_horizons` and
        `fault_connectivity` take it.
    """
    if not isinstance(like, Volume):
        raise TypeError(f"like must be a volume from gf.read, not a {type(like).__name__}")
    picks = read_picks(path, like.ndim - 1, null)
    picked = np.isfinite(picks.z)
    if not picked.any():
        raise ValueError(f"{path} holds only null picks")
    picks = Picks(
        picks.numbers[picked, inline_first(like.axes[:-1])], picks.z[picked], picks.lines[picked], unit or picks.unit
    )
    try:
        traces, inside = _traces(picks.numbers, like.axes[:-1])
        if not inside.any():
            raise ValueError(_why_outside(picks.numbers, like.axes[:-1]))
        traces, lines = traces[inside], picks.lines[inside]
        samples = _samples(picks.z[inside], picks.unit, like.axes[-1])
        _check_single(traces, samples, lines)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    beyond = ~_within(samples, like.axes[-1])
    if beyond.any():
        warnings.warn(
            f"{path}: {beyond.sum()} of {beyond.size} picks lie above or below the traces ({like.axes[-1]}),"
            f" the first on line {lines[beyond][0]}",
            stacklevel=2,
        )
    horizon = np.full(like.shape[:-1], np.nan)
    horizon.flat[traces] = samples
    return horizon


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


def _traces(numbers: NDArray[np.float64], axes: tuple[Axis, ...]) -> tuple[Any, Any]:
    """The flat index of each pick's trace, and whether the survey has that trace."""
    places = (numbers - [axis.start for axis in axes]) / [axis.step for axis in axes]
    nearest, sizes = np.rint(places), [axis.size for axis in axes]
    inside: Any = ((np.abs(places - nearest) < 1e-3) & (nearest >= 0) & (nearest < sizes)).all(axis=1)
    return np.ravel_multi_index(tuple((nearest * inside[:, None]).astype(np.intp).T), sizes), inside


def _why_outside(numbers: NDArray[np.float64], axes: tuple[Axis, ...]) -> str:
    spans = "; ".join(
        f"its {axis.name}s are {column.min():.10g} to {column.max():.10g},"
        f" the survey's {axis.start:.10g} to {axis.last:.10g} in steps of {axis.step:.10g}"
        for axis, column in zip(axes, numbers.T, strict=True)
    )
    swapped = len(axes) == 2 and _traces(numbers[:, ::-1], axes)[1].any()
    remedy = '. The first two columns seem swapped: put the line "crossline inline time" above them' * bool(swapped)
    return f"the horizon lies outside the survey: {spans}{remedy}"


def _within(samples: NDArray[np.float64], axis: Axis) -> NDArray[np.bool_]:
    return (samples >= -0.5) & (samples <= axis.size - 0.5)


def _samples(z: NDArray[np.float64], unit: str | None, axis: Axis) -> NDArray[np.float64]:
    """Times or depths as sample indices."""
    stated = f"the picks run from {z.min():g} to {z.max():g}{f' {unit}' if unit else ''} and the survey has {axis}"
    if unit:
        if unit not in _TIMES and unit not in _LENGTHS:
            raise ValueError(f"the unit must be one of ms, s, m, km and ft, not {unit!r}")
        axis = axis.standard()
        scales = _TIMES if unit in _TIMES else _LENGTHS
        if axis.unit and axis.unit not in scales:
            raise ValueError(f"{stated}; convert the horizon between time and depth first")
        z = z * scales[unit] / scales.get(axis.unit, scales[unit])

    def fit(values: NDArray[np.float64]) -> int:
        return int(_within((values - axis.start) / axis.step, axis).sum())

    if z.max() <= 0 and fit(-z) > fit(z):
        z = -z
    # Seconds taken for milliseconds would all fall on the first few samples of a survey that starts at 0.
    if not unit and axis.known and 0 < np.abs(z).max() < 20 and fit(1000 * np.abs(z)) > len(z) / 2:
        larger = "km" if axis.unit in _LENGTHS else "s"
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
