"""The shape of the layers across the gaps, from scanned shifts and from derivative data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpufilt.backends import Array, Backend, separable, sum_of
from gpufilt.engine import Numbers
from gpufilt.filters.interpolation import geometry, kriging, traces
from gpufilt.filters.interpolation.geometry import FAR, Indices, Mask
from gpufilt.filters.interpolation.scan import Stiffness, Times, bell, scan
from gpufilt.filters.interpolation.survey import Survey

_WIDE = 2.5  # usual gaps
_JITTER = 60  # samples²: the variance of a shift between unrelated traces with a period of 10 samples
_STEEPEST = 50
_MEASURING = 0.55  # periods: the window of the measured tensor


@dataclass(frozen=True)
class Shifts:
    """Mean slopes over intervals of the lines along one axis, sorted by line and position."""

    line: Indices
    ends: Indices  # (interval, 2), in half traces
    slopes: Array  # (interval, block of time)
    misfit: Array  # summed over all intervals and times, weighted by `energy`
    energy: Array


def measured_slopes(backend: Backend, survey: Survey, axis: int) -> Array:
    """Slopes on the known traces from the measured tensor: -<f_x f_t> / <f_t²>. They cannot alias."""
    times, pad = survey.times, traces.PAD
    along_time = traces.time_derivative(backend, survey.extended(backend, survey.traces))[:, pad:-pad]
    mixed, squared = (
        times.smooth(backend, times.sums(backend, along_time * other), _MEASURING)
        for other in (survey.derivatives[axis], along_time)
    )
    return backend.xp.clip(-mixed / (squared + 1e-30), -_STEEPEST, _STEEPEST)


def along_layers(backend: Backend, survey: Survey, axis: int) -> Array:
    """What is left of the derivative after the slope's share: changes of amplitude along the layers, and noise."""
    along_time = traces.time_derivative(backend, survey.extended(backend, survey.traces))[:, traces.PAD : -traces.PAD]
    return survey.derivatives[axis] + survey.times.spread(backend, measured_slopes(backend, survey, axis)) * along_time


def shifts(backend: Backend, survey: Survey, max_slope: float, stiffness: Stiffness) -> list[Shifts | None]:
    """For each lateral axis, what the known traces tell of its slopes; None if nothing."""
    xp, times, known = backend.xp, survey.times, survey.known
    marked = (
        survey.traces if survey.lacking is None else xp.where(survey.lacking != 0, np.float32("nan"), survey.traces)
    )
    phases = times.by_phase(backend, marked)
    found: list[Shifts | None] = []
    for axis in range(known.ndim):
        pairs = geometry.pairs(known, axis)
        parts, measured, expected = [], None, None
        misfit = energy = backend.zeros(())
        if survey.derivatives[axis] is not None and max_slope:
            measured = xp.clip(measured_slopes(backend, survey, axis), -max_slope, max_slope)
            line, position = np.nonzero(geometry.as_lines(known, axis))
            rows = geometry.as_lines(geometry.row_numbers(known), axis)[line, position]
            parts.append((line, 2 * position[:, None] + [-1, 1], measured[backend.asarray(rows, np.int32)]))
        if len(pairs.gap) and max_slope:
            if measured is not None:
                both = np.stack([pairs.first, pairs.second], -1)
                expected = traces.combine(backend, measured, both, np.full(both.shape, 0.5))
            slopes, misfits, energies = scan(backend, phases, pairs, times, max_slope, stiffness, expected)
            misfit, energy = sum_of(misfits * energies), sum_of(energies)
            parts.append((pairs.line, 2 * np.stack([pairs.start, pairs.start + pairs.gap], -1), slopes))
        if not parts:
            found.append(None)
            continue
        lines, intervals, values = zip(*parts, strict=True)
        line, ends, slopes = np.concatenate(lines), np.concatenate(intervals), xp.concatenate(values)
        if len(parts) > 1:
            order = np.lexsort((ends.sum(axis=1), line))
            line, ends, slopes = line[order], ends[order], slopes[backend.asarray(order, np.int32)]
        found.append(Shifts(line, ends, slopes, misfit, energy))
    return found


@dataclass(frozen=True)
class Layers:
    """The slopes summed along each lateral axis, as (axis, trace, block of time).

    The difference between two traces of a line is the time by which a layer arrives later at the second.
    """

    delays: Array
    shape: tuple[int, ...]  # of the grid of traces
    times: Times

    def smoothed(self, backend: Backend, stiffness: Stiffness) -> Layers:
        """Layers whose slopes are tied together from time to time, from trace to trace and from line to line."""
        if not stiffness.periods:
            return self
        xp, times = backend.xp, self.times
        delays = backend.zeros((len(self.shape), *self.shape, times.blocks))
        for axis, own in enumerate(self.delays.reshape(delays.shape)):
            if self.shape[axis] > 1:
                widths = [stiffness.along if a == axis else stiffness.across for a in range(len(self.shape))]
                bells = [bell(width) for width in (*widths, stiffness.periods * times.period / times.stride)]
                slopes = separable(backend, backend.asarray(xp.diff(own, axis=axis)), bells)
                delays[axis][(slice(None),) * axis + (slice(1, None),)] = xp.cumsum(slopes, axis=axis)
        return replace(self, delays=delays.reshape(self.delays.shape))

    def slopes(self, backend: Backend, axis: int, where: Mask, pad: int = 0) -> Array:
        """The slope along `axis` at every sample of the traces in `where`, and `pad` samples beyond their ends."""
        n = self.shape[axis]
        stride = int(np.prod(self.shape[axis + 1 :]))
        position = np.nonzero(where)[axis][:, None]
        # The derivative of the parabola through three traces; at the ends they lie to one side.
        steps = np.arange(-1, 2) if n > 2 else np.arange(2)
        centre = np.clip(position, 1, n - 2) if n > 2 else 0 * position
        weights = [-0.5, 0, 0.5] + (position - centre) * [1, -2, 1] if n > 2 else np.tile([-1, 1], centre.shape)
        rows = np.flatnonzero(where)[:, None] + (centre - position + steps) * stride
        return self.times.spread(backend, traces.combine(backend, self.delays[axis], rows, weights), pad)


def layers(
    backend: Backend, survey: Survey, found: Sequence[Shifts | None], numbers: Numbers, max_slope: float, doubt: float
) -> Layers:
    """Fit smooth layers to the shifts. The worse traces match, by their misfit, the less a shift is believed."""
    xp, shape, times = backend.xp, survey.known.shape, survey.times
    delays, misfit = backend.zeros((len(shape), *shape, times.blocks)), numbers["misfit"]
    jitter = _JITTER * misfit**1.5 * (times.period / 10) ** 2
    for axis, measured in enumerate(found):
        if measured is None:
            continue
        lines, rank = np.unique(measured.line, return_inverse=True)
        steps = shape[axis] - 1
        rows, intervals = _around_steps(measured.ends, rank, steps, count=8 if len(shape) == 1 else 4)
        derivative_gap = np.clip(np.sqrt(2 * misfit / (survey.scatter[axis] + 1e-9)), 1, 20)
        slopes = traces.combine(
            backend,
            measured.slopes,
            rows,
            kriging.slope_weights(intervals, jitter, derivative_gap, _WIDE * numbers["gaps"][axis], doubt),
        )
        if len(shape) == 2:
            widths = np.abs(intervals - 1).sum(axis=-1).min(axis=-1).reshape(len(lines), steps) / 2
            slopes = traces.combine(backend, slopes, *_across_lines(lines, shape[1 - axis], widths, misfit))
        summed = xp.cumsum(xp.clip(slopes, -max_slope, max_slope).reshape(-1, steps, times.blocks), axis=1)
        xp.moveaxis(delays[axis], axis, -2)[..., 1:, :] = summed if len(shape) == 2 else summed[0]
    return Layers(delays.reshape(len(shape), -1, times.blocks), shape, times)


class Fitter:
    """The layers of one survey at any stiffness. Those that scan alike share their work."""

    def __init__(self, backend: Backend, survey: Survey, max_slope: float) -> None:
        self.backend, self.survey, self.max_slope = backend, survey, max_slope
        self._shifts: dict[tuple[float, ...], list[Shifts | None]] = {}
        self._layers: dict[tuple[float, ...], Layers] = {}

    def shifts(self, stiffness: Stiffness) -> list[Shifts | None]:
        """As the function of that name."""
        if (key := (stiffness.window, stiffness.flatness)) not in self._shifts:
            self._shifts[key] = shifts(self.backend, self.survey, self.max_slope, stiffness)
        return self._shifts[key]

    def layers(self, stiffness: Stiffness, numbers: Numbers) -> Layers:
        """The misfit and the gaps in `numbers` must be the same in every call."""
        if (key := (stiffness.window, stiffness.flatness, stiffness.doubt)) not in self._layers:
            found = self.shifts(stiffness)
            self._layers[key] = layers(self.backend, self.survey, found, numbers, self.max_slope, stiffness.doubt)
        return self._layers[key].smoothed(self.backend, stiffness)


def _around_steps(ends: Indices, line: Indices, steps: int, count: int) -> tuple[Indices, Indices]:
    """For each step of each line, the `count` intervals to either side, and their ends as seen from the step."""
    lines = np.arange(line[-1] + 1)
    first, last = np.searchsorted(line, lines)[:, None], np.searchsorted(line, lines, "right")[:, None] - 1
    beyond = round(kriging.FOLD / 2)  # half traces: further out, a trend would be a guess, so the slope is held
    start = np.clip(2 * np.arange(steps), ends[first, 0] - beyond, ends[last, 1] + beyond)
    width = 4 * (steps + beyond + 2)
    after = np.searchsorted(line * width + ends.sum(axis=1), lines[:, None] * width + 2 * start + 2)
    rows = np.clip(after, first, last + 1)[..., None] + np.arange(-count, count)
    nearest = np.clip(rows, first[..., None], last[..., None])
    intervals = ends.astype(np.int32)[nearest] - start[..., None, None].astype(np.int32)
    intervals[rows != nearest] = FAR
    return nearest.reshape(-1, 2 * count), intervals.reshape(-1, 2 * count, 2)


def _across_lines(lines: Indices, count: int, doubt: Indices, misfit: float) -> tuple[Indices, Indices]:
    """Tables that average the slopes of the scanned `lines` onto all `count` lines.

    `doubt` is the width of the gap that each slope lies in: a narrow gap on the next line tells more than a wide one.
    """
    own = np.arange(count)[:, None]
    near = np.searchsorted(lines, own) + np.arange(-3, 4)
    rank = np.clip(near, 0, len(lines) - 1)
    distance = np.where(near == rank, np.abs(lines[rank] - own), np.inf)
    width = np.maximum(0.7 + 3 * np.sqrt(misfit), np.sort(distance, axis=1)[:, :1])
    weights = np.exp(-0.5 * (distance / width) ** 2)[:, None] / np.moveaxis(doubt[rank], 1, 2) ** 2
    rows = rank[:, None] * doubt.shape[1] + np.arange(doubt.shape[1])[:, None]
    return rows.reshape(-1, 7), (weights / weights.sum(axis=-1, keepdims=True)).reshape(-1, 7)
