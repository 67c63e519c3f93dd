"""Average a measure of broken layers over trial planes through every sample, and keep the best plane."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel, separable

BEST, TILT, STRIKE, BEFORE, AFTER, LATEST, FIRST = range(7)  # the components of a scan's state
LANES = 16  # a CPU kernel reads up to this many samples past the end of a trace
DOUBT = 0.5  # times the difference of a plane's upper and lower half is taken from its score
COVER = 0.6  # a plane's sum is divided by its measured share to this power: 1 gives the mean, 0.5 keeps the noise level


@dataclass(frozen=True)
class Planes:
    """The trial planes. Each has Gaussian weights, cut at two standard deviations."""

    length: float  # standard deviation along time, in samples
    taps: int  # above, and again below
    lean: float  # of the gentlest plane, in traces per sample
    dips: int
    width: float = 0  # standard deviation along strike, in traces
    strikes: int = 1

    def stretched(self, stretch: float) -> Planes:
        """The planes for data sampled `stretch` times as finely: taller, and steeper, though not by as much."""
        root = math.sqrt(stretch)
        dips = 2 * round(self.dips // 2 * root) + 1
        return replace(self, length=self.length * stretch, lean=self.lean / root, dips=dips)

    @property
    def times(self) -> NDArray[np.float64]:
        """The distances of the taps above and below a sample."""
        return np.rint((np.arange(self.taps) + 0.5) * 2 * self.length / self.taps)

    @property
    def side(self) -> int:
        """The furthest that one pass reads sideways."""
        return math.ceil(max(self.lean * self.times[-1], 2 * self.width + 1))


def scan(backend: Backend, ridge: Array, live: Array, planes: Planes) -> tuple[Array, Array]:
    """The best mean of `ridge` over a trial plane through each sample, and that plane's normal.

    `live` is 1 where `ridge` was measured and 0 elsewhere. A plane that runs out of the data is the mean of fewer
    samples, so it is trusted a little less.
    """
    xp, shape, rank = backend.xp, ridge.shape, ridge.ndim
    side, ends = planes.side, max(int(planes.times[-1]), LANES)
    border = np.array([side] * (rank - 1) + [ends])
    inner = tuple(slice(b, b + n) for b, n in zip(border, shape, strict=True))
    padded = backend.zeros(tuple(int(n) for n in shape + 2 * border))

    def offsets(steps: Any) -> Any:
        places = np.moveaxis(np.rint(steps).astype(int) + border, -1, 0)
        return np.ravel_multi_index(tuple(places), padded.shape)

    padded[inner] = live
    windows = [_bell(max(planes.width, 2))] * (rank - 1) + [_bell(planes.length)]
    cover = xp.maximum(separable(backend, padded, windows)[inner], np.float32(0.25))
    doubt = xp.clip(np.float32(2 * DOUBT) * cover - np.float32(DOUBT), 0, None)

    padded[inner] = ridge
    smoothed = backend.zeros(padded.shape) if rank == 3 else padded
    state = backend.empty((7, *shape))
    leans = np.linspace(-planes.lean, planes.lean, planes.dips)
    times = planes.times[:, None] * [-1, 1]
    weights = np.exp(-0.5 * (planes.times / planes.length) ** 2)
    for strike in range(planes.strikes):
        angle = math.pi * strike / planes.strikes
        heading = np.array([math.cos(angle), math.sin(angle)][: rank - 1])
        if rank == 3:
            steps, shares = _strike_line(heading, planes.width)
            line = backend.constant(offsets(steps), np.int32), backend.constant(shares), len(shares)
            backend.run(_along_strike, shape, padded, side, ends, int(offsets(np.zeros(3))), *line, smoothed)
        directions = np.column_stack([leans[:, None] * heading, np.ones(planes.dips)])
        taps = backend.constant(offsets(directions[:, None, None] * times[..., None]), np.int32)
        lines = taps, backend.constant(weights / (2 * weights.sum())), planes.dips
        backend.run(_along_dip, shape, smoothed, side, ends, *lines, doubt, strike, state, half=planes.taps)

    normal = backend.empty((rank, *shape))
    backend.run(_best_plane, shape, state, planes.strikes, (planes.dips - 1) / 2, float(leans[1] - leans[0]), normal)
    return xp.maximum(state[BEST], np.float32(0)) / cover ** np.float32(COVER), normal


def _bell(sigma: float) -> NDArray[np.float64]:
    weights = np.exp(-0.5 * (np.arange(-int(2 * sigma), int(2 * sigma) + 1) / sigma) ** 2)
    return weights / weights.sum()


def _strike_line(heading: NDArray[np.float64], width: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The steps and weights of a horizontal line at right angles to `heading`, shared between the traces beside it."""
    reach = int(2 * width) + 1
    steps = np.indices((2 * reach + 1, 2 * reach + 1, 1)).reshape(3, -1).T - [reach, reach, 0]
    across, along = steps[:, :2] @ heading, steps[:, :2] @ [-heading[1], heading[0]]
    weights = np.maximum(1 - np.abs(across) / np.abs(heading).max(), 0) * np.exp(-0.5 * (along / width) ** 2)
    used = (weights > 1e-3) & (np.abs(along) <= 2 * width + 1e-6)
    return steps[used], weights[used] / weights[used].sum()


def _at_tap(padded: NDArray[Any], side: int, ends: int, tap: int) -> NDArray[Any]:
    """The view of a bordered array that has the grid's shape and starts at offset `tap`."""
    border = [side] * (padded.ndim - 1) + [ends]
    corner = np.unravel_index(tap, padded.shape)
    return padded[tuple(slice(c, c + n - 2 * b) for c, n, b in zip(corner, padded.shape, border, strict=True))]


def _vertex(before: Array, peak: Array, after: Array) -> Array:
    """Where a parabola through three values peaks, in steps from the middle one."""
    bend = 2 * peak - before - after
    return np.divide(0.5 * (after - before), bend, out=np.zeros_like(bend), where=bend > 0).clip(-0.5, 0.5)


@kernel("fault_scan.cuh")
def _along_strike(
    ridge: Array, side: int, ends: int, middle: int, taps: Array, weights: Array, count: int, out: Array
) -> None:
    terms = (weight * _at_tap(ridge, side, ends, tap) for tap, weight in zip(taps, weights, strict=True))
    _at_tap(out, side, ends, middle)[...] = sum(terms)


@kernel("fault_scan.cuh")
def _along_dip(
    ridge: Array,
    side: int,
    ends: int,
    taps: Array,
    weights: Array,
    dips: int,
    doubt: Array,
    strike: int,
    state: Array,
    half: int,
) -> None:
    scores = np.empty((dips, *doubt.shape), np.float32)
    for score, line in zip(scores, taps, strict=True):
        above, below = (sum(w * _at_tap(ridge, side, ends, t) for t, w in zip(h, weights, strict=True)) for h in line.T)
        score[...] = above + below - doubt * np.abs(above - below)
    dip = scores.argmax(axis=0)
    before, best, after = (np.take_along_axis(scores, (dip + s).clip(0, dips - 1)[None], 0)[0] for s in (-1, 0, 1))
    tilt = dip + np.where((dip > 0) & (dip < dips - 1), _vertex(before, best, after), 0)
    if strike == 0:
        state[...] = best
    better = (best > state[BEST]) | (strike == 0)
    np.copyto(state[AFTER], best, where=state[STRIKE] == strike - 1)
    for component, value in ((BEFORE, state[LATEST]), (TILT, tilt), (STRIKE, strike), (BEST, best)):
        np.copyto(state[component], value, where=better, casting="unsafe")
    state[LATEST] = best


@kernel("fault_scan.cuh")
def _best_plane(state: Array, strikes: int, middle: float, step: float, normal: Array, rank: int) -> None:
    before = np.where(state[STRIKE] == 0, state[LATEST], state[BEFORE])
    after = np.where(state[STRIKE] == strikes - 1, state[FIRST], state[AFTER])
    angle = np.pi * (state[STRIKE] + _vertex(before, state[BEST], after)) / strikes
    lean = (state[TILT] - middle) * step
    heading = [np.cos(angle), np.sin(angle)] if rank == 3 else [np.ones_like(lean)]
    normal[...] = np.stack([*heading, -lean]) / np.hypot(1, lean)
