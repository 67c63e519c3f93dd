"""Throw: how far the layers on one side of a fault lie below the same layers on the other."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.engine import Number, Size
from gpufilt.engine.labelled import geometry_of
from gpufilt.filters.faults.labels import Labels, groups, on_grid
from gpufilt.filters.faults.points import on_host
from gpufilt.filters.faults.sticks import branches, path_of, strike_axis
from gpufilt.geometry import Geometry

MAX_THROW = 40.0  # samples
WALL = np.arange(2, 9)  # traces from the fault that make up each wall. Nearer ones are smeared by it
SLOPES = np.linspace(-3, 3, 41)  # samples per trace, tried for the layers of a wall
WINDOW = 12.0  # samples: the standard deviation of the windows in which slopes and amplitudes are measured
LINES = 5  # that are matched together
STEP = 0.5  # samples between trial throws, which is also the most that the throw changes from sample to sample
CHANGE = 0.2  # the cost of a step of throw, as so many samples of unrelated layers
UNKNOWN = 0.6  # the mismatch beyond the data: 0 is a perfect match, and 1 that of unrelated layers
SMALL = 0.004  # mismatch for each sample of throw, so that layers that repeat take the least throw that fits


class Throw(NamedTuple):
    """For each sample of a fault; NaN where it was not measured."""

    throw: NDArray[Any]  # samples, positive if the hanging wall lies lower
    match: NDArray[Any]  # the correlation of the two walls with the throw undone
    unshifted: NDArray[Any]  # their correlation as they lie


def fault_throw(labels: Any, data: Any, *, max_throw: Size = MAX_THROW) -> NDArray[np.float32]:
    """Measure the throw along each fault, by matching the layers on its two sides.

    Each wall is stacked along its layers up to the fault, and the two are matched by dynamic warping, after Hale
    (2013) and Wu and Hale (2016). The throw is the vertical distance between the places where a layer meets the fault.

    Parameters
    ----------
    labels : array of whole numbers
        From `label_faults`.
    data : array or Volume
        The amplitudes. Only those beside the faults are read.
    max_throw : float
        The greatest throw that is tried, in samples or such as "60 ms". On a short fault it is no more than half the
        height.

    Returns
    -------
    throw : NumPy array of float32
        In samples: positive on a normal fault, whose hanging wall lies lower, and negative on a reverse one. It is NaN
        off the faults, and where a wall is missing.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> trace = np.convolve(np.random.default_rng(0).standard_normal(160), gf.synthetic.ricker(0.1), "same")
    >>> x, t = np.indices((60, 128))
    >>> across = x - 15 - 0.25 * t
    >>> throw = gf.fault_throw(np.abs(across) < 0.5, trace[t + 6 * (across < 0)])
    >>> round(float(np.nanmedian(throw)))
    6
    """
    labels = Labels.of(labels)
    data, max_throw = on_grid("data", data, labels.shape), checked_max_throw(max_throw, data)
    out = np.full(labels.shape, np.nan, np.float32)
    for fault in labels:
        out[tuple(fault.positions.T)] = throw_of(fault.positions, data, max_throw).throw
    return out


def checked_max_throw(value: Size, data: Any) -> float:
    """`max_throw` in samples of `data`, if it is in range."""
    geometry = geometry_of(data) if isinstance(value, str) else Geometry(2)
    return float(Number("height", least=1, most=500, default=MAX_THROW).resolve("max_throw", value, geometry))


def throw_of(fault: NDArray[np.int64], data: Any, max_throw: float) -> Throw:
    """The throw at the samples of one fault, measured on the lines that cross it more squarely."""
    found = np.full((3, len(fault)), np.nan, np.float32)
    axis = strike_axis(fault) if fault.shape[1] == 3 else None
    line = np.zeros(len(fault), int) if axis is None else fault[:, axis]
    across, time = fault[:, 1 if axis == 0 else 0], fault[:, -1]
    for _, rows in groups(line // LINES, np.arange(len(fault))):
        for cuts in _matched_together(rows, line, across, time):
            own = np.concatenate(cuts)
            top, height = time[own].min(), np.ptp(time[own]) + 1
            reach = int(min(max_throw, max(height / 2, 4)) / STEP)
            margin = int(reach * STEP / 2 + 2 * WINDOW)
            times = np.arange(max(top - margin, 0), min(top + height + margin, data.shape[-1]))
            walls = [_walls(data, axis, line[cut[0]], _course(across[cut], time[cut], times), times) for cut in cuts]
            along = _warped(np.array(walls), np.arange(height) + top - times[0], reach)
            found[:, own] = along[:, time[own] - top]
    # So far a throw is positive if the later traces lie lower. They are the hanging wall if the fault dips their way.
    means = np.stack([np.bincount(line, x)[line] / np.bincount(line)[line] for x in (across, time)])
    found[0] *= -1 if np.sum((across - means[0]) * (time - means[1])) < 0 else 1
    return Throw(*found)


def _matched_together(rows: NDArray[Any], line: Any, across: Any, time: Any) -> Iterator[list[NDArray[Any]]]:
    """The `rows` of a few lines, as the rows of each line, for each place where those lines meet the fault."""
    keys = across[rows] * (time.max() + 1) + time[rows]
    for branch in branches(np.unique(np.column_stack([across[rows], time[rows]]), axis=0)):
        own = rows[np.isin(keys, branch[:, 0] * (time.max() + 1) + branch[:, 1])]
        yield [cut for _, cut in groups(line[own], own)]


def _course(across: NDArray[Any], time: NDArray[Any], times: NDArray[Any]) -> NDArray[np.float64]:
    """Where a fault lies on one line at `times`: smooth, and straight through its gaps and beyond its tips."""
    from scipy import ndimage

    x, t = path_of(np.column_stack([across, time])).T
    lean = np.sum((x - x.mean()) * (t - t.mean())) / (np.sum((t - t.mean()) ** 2) + 1)
    return lean * times + ndimage.gaussian_filter1d(np.interp(times, t, x - lean * t), 3, mode="nearest")


def _walls(data: Any, axis: int | None, line: int, course: NDArray[Any], times: NDArray[Any]) -> list[NDArray[Any]]:
    """The layers on the earlier and on the later side, carried up to the fault: of RMS 1, and NaN where missing."""
    from scipy import ndimage
    from scipy.interpolate import make_interp_spline

    length = data.shape[1 if axis == 0 else 0]
    first, stop = (int(end) for end in np.clip([course.min() - WALL[-1], course.max() + WALL[-1] + 2], 0, length))
    key: list[Any] = [slice(first, stop), slice(int(times[0]), int(times[-1]) + 1)]
    if axis is not None:
        key.insert(axis, int(line))
    section = np.asarray(on_host(data[tuple(key)]), float)
    live = np.isfinite(section) & (section != 0)
    section = np.where(live, section - (section[live].mean() if live.any() else 0), 0)
    section /= np.abs(section).max(initial=0) or 1

    def smooth(values: Any) -> NDArray[Any]:
        return ndimage.gaussian_filter1d(values, WINDOW, mode="constant", truncate=3)

    walls, samples = [], np.arange(len(times))
    fine = np.arange(0, samples[-1] + 0.1, 0.25)  # straight lines between whole samples would favour whole shifts
    for side in (-1, 1):
        at = np.broadcast_arrays(course - first + side * WALL[:, None], samples)
        strip = make_interp_spline(samples, ndimage.map_coordinates(section, at, order=1), k=3, axis=1)(fine)
        # Beside the fault, as beside a straight edge, a layer is a straight line: find its slope by the best stack.
        stacks = sum(
            np.interp(samples + SLOPES[:, None] * distance, fine, row, 0, 0)
            for distance, row in zip(WALL, strip, strict=True)
        )
        power = smooth(stacks**2)
        best = power.argmax(axis=0).clip(1, len(SLOPES) - 2)
        before, peak, after = (power[best + step, samples] for step in (-1, 0, 1))
        vertex = ((after - before) / np.maximum(2 * (2 * peak - before - after), 1e-30)).clip(-1, 1)
        slope = ndimage.median_filter(SLOPES[best] + vertex * (SLOPES[1] - SLOPES[0]), 15, mode="nearest")
        wall = sum(np.interp(samples + slope * d, fine, row, 0, 0) for d, row in zip(WALL, strip, strict=True))
        known = ndimage.map_coordinates(live.astype(float), at, order=1).mean(axis=0) > 0.3
        walls.append(np.where(known, wall / np.sqrt(smooth(wall**2) / smooth(known + 1e-9) + 1e-20), np.nan))
    return walls


def _warped(walls: NDArray[Any], at: NDArray[Any], reach: int) -> NDArray[Any]:
    """The parts of `Throw` at the samples `at` of walls (line, side, time), for up to `reach` steps either way."""
    from scipy import ndimage

    throws, samples = np.arange(-reach, reach + 1) * STEP, np.arange(walls.shape[-1])
    total, count = np.zeros((2, len(at), len(throws)))
    for earlier, later in walls:
        a = np.interp(at[:, None] - throws / 2, samples, earlier, np.nan, np.nan)
        b = np.interp(at[:, None] + throws / 2, samples, later, np.nan, np.nan)
        total += np.nan_to_num((a - b) ** 2 / 2)
        count += np.isfinite(a - b)
    mismatch = np.where(count > 0, total / np.maximum(count, 1), UNKNOWN)
    path = _cheapest((mismatch + SMALL * np.abs(throws)) * len(walls) ** 0.5)  # more lines are surer
    rows = np.arange(len(at))
    found = np.stack([throws[path], 1 - mismatch[rows, path], 1 - mismatch[:, reach]])
    return np.where(count[:, reach] > 0, ndimage.gaussian_filter1d(found, WINDOW / 2, mode="nearest"), np.nan)


def _cheapest(costs: NDArray[Any]) -> NDArray[np.int64]:
    """The column at each row of the cheapest way down `costs` that moves by at most one column a row."""
    total = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
    for above, row in itertools.pairwise(total):
        row[1:-1] += np.minimum(above[1:-1], np.minimum(above[:-2], above[2:]) + CHANGE)
    path = [int(total[-1].argmin())]
    for row in total[-2::-1]:
        path.append(path[-1] - 1 + int(np.argmin(row[path[-1] - 1 : path[-1] + 2] + CHANGE * np.array([1, 0, 1]))))
    return np.array(path[::-1]) - 1
