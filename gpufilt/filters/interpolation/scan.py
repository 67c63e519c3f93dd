"""The slope scan: the time shift between each known trace and the next, however far apart they are.

Slopes from derivatives alias when a layer moves more than half a period between traces. Comparing whole wavelets at
every lag does not, since a wavelet matches itself only once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.filters.interpolation.geometry import Indices, Pairs
from gpufilt.filters.interpolation.traces import linear, reflected

WINDOW = 1.1  # the deviation of the Gaussian in which traces are compared, in periods
_PASSES = 3  # the first picks alone; the others listen to the neighbouring pairs
_MEASURED = 1.0  # the cost of departing by 1 from a slope that derivatives gave
_AGREEMENT = 0.6  # the cost of disagreeing with one neighbouring pair
_TIME_SMOOTHING = 2.0  # periods
_JUMP = 0.1  # periods: shifts that differ by more are not averaged, where the traces match well
_FLOOR = 0.003  # of the energy at lag 0: it keeps a sliver of overlap from winning


class Stiffness(NamedTuple):
    """How smooth the slopes are made. The widths are deviations of Gaussians."""

    window: float  # periods in which traces are compared
    flatness: float  # the cost of a slope of 1; that of unrelated traces is 1
    doubt: float = 0  # the variance of a slope that was scanned across a hole
    periods: float = 0  # of the fitted slopes' smoothing along time
    along: float = 0  # traces, in the direction of the slope
    across: float = 0  # traces, from line to line of a cube


# An estimate holds an index into these, so a change here changes what saved ones give. The last is only for holes.
STIFFNESSES = (
    Stiffness(WINDOW, 0.02),
    Stiffness(2.5, 0.4, 0.1, periods=1, across=4),
    Stiffness(2.5, 0.4, 0.1, periods=4, along=3, across=8),
    Stiffness(2.5, 0.4, 10, periods=1.5, across=6),
)


def bell(sigma: float) -> Array:
    """The weights of a Gaussian, or None for no width."""
    if not sigma:
        return None
    weights = np.exp(-0.5 * (np.arange(-round(3 * sigma), round(3 * sigma) + 1) / sigma) ** 2)
    return weights / weights.sum()


class Times(NamedTuple):
    """Slopes vary slowly with time, so they are kept once for each block of `stride` samples."""

    samples: int
    period: float

    @property
    def stride(self) -> int:
        return max(1, round(self.period / 2.5))

    @property
    def blocks(self) -> int:
        return -(-self.samples // self.stride)

    def smooth(self, backend: Backend, blocks: Array, periods: float, times: Array = None) -> Array:
        """A Gaussian along the blocks, with a deviation in periods."""
        return separable(backend, blocks, (None, bell(periods * self.period / self.stride)), times=times)

    def by_phase(self, backend: Backend, traces: Array) -> Array:
        """`traces` as (trace, sample in a block, block), which lets a kernel sum blocks with contiguous loads."""
        whole = backend.xp.full((len(traces), self.blocks * self.stride), np.nan, np.float32)
        whole[:, : self.samples] = traces
        return backend.asarray(whole.reshape(len(traces), self.blocks, self.stride).transpose(0, 2, 1))

    def sums(self, backend: Backend, samples: Array) -> Array:
        """The sum of each block."""
        out = backend.empty((len(samples), self.blocks))
        backend.run(_sum_blocks, out.shape, samples, self.samples, self.stride, out)
        return out

    def spread(self, backend: Backend, blocks: Array, pad: int = 0) -> Array:
        """Values of blocks at every sample, and at `pad` more beyond each end."""
        out = backend.empty((len(blocks), self.samples + 2 * pad))
        backend.run(_spread_blocks, out.shape, blocks, self.blocks, self.stride, pad, out)
        return out


def block_of(time: Array, stride: int) -> Array:
    """A time as a fractional index of blocks."""
    return (time - (stride - 1) / 2) / stride


@kernel("characteristics.cuh")
def _sum_blocks(samples: Array, count: int, stride: int, out: Array) -> None:
    out[...] = np.add.reduceat(samples, np.arange(0, count, stride), axis=1)


@kernel("characteristics.cuh")
def _spread_blocks(blocks: Array, count: int, stride: int, pad: int, out: Array) -> None:
    time = np.arange(out.shape[1], dtype=np.float32) - pad
    out[...] = linear(blocks, np.arange(len(out)), block_of(time, stride))


def scan(
    backend: Backend,
    phases: Array,
    pairs: Pairs,
    times: Times,
    max_slope: float,
    stiffness: Stiffness,
    expected: Array = None,
) -> tuple[Array, Array, Array]:
    """The mean slope between each pair, its misfit from 0 (equal traces) to 1 (unrelated), and the energy there.

    `phases` is `times.by_phase` of the known traces, NaN where samples are missing. `expected` are slopes to prefer.
    """
    reach = np.minimum(np.ceil(max_slope * pairs.gap), times.samples // 2).astype(int) + 1
    ends = np.cumsum(2 * reach + 1)
    centre = ends - reach - 1
    pair = np.repeat(np.arange(len(reach)), 2 * reach + 1)
    trials = np.stack([pairs.first[pair], pairs.second[pair], np.arange(ends[-1]) - centre[pair]], -1)
    misfits, energies = (backend.empty((len(trials), times.blocks)) for _ in range(2))
    backend.run(
        _lagged_misfit, misfits.shape, phases, backend.asarray(trials, np.int32), times.stride, misfits, energies
    )
    misfits = times.smooth(backend, misfits, stiffness.window)
    energies = times.smooth(backend, energies, stiffness.window)

    others, distances = _adjacent(pairs)
    tolerance = 0.1 + 0.07 * distances + 0.5 / pairs.gap[:, None]  # layers curve, and lags are whole samples
    tables = (
        backend.asarray(np.stack([centre, reach, pairs.gap], -1), np.int32),
        backend.asarray(others, np.int32),
        backend.asarray(1 / tolerance),
    )
    prior = stiffness.flatness if expected is None else _MEASURED
    shape = (len(reach), times.blocks)
    picks = None
    for _ in range(_PASSES):
        earlier, picks = picks, backend.empty((3, *shape))
        arguments = (misfits, energies, *tables, earlier, expected, prior, _AGREEMENT, _FLOOR, picks)
        backend.run(_pick_lags, shape, *arguments, count=others.shape[1])
    assert picks is not None
    slopes, sigma = backend.empty(shape), _TIME_SMOOTHING * times.period / times.stride
    backend.run(
        _smooth_picks, shape, picks, tables[0], sigma, round(2.5 * sigma), _JUMP * times.period, times.period, slopes
    )
    return slopes, picks[1], picks[2]


def _adjacent(pairs: Pairs) -> tuple[Indices, Indices]:
    """The pairs around each pair, or -1, and their distances: two each way along its line, and across lines."""
    count = len(pairs.gap)
    middle = pairs.start + pairs.gap / 2
    steps = np.array([-2, -1, 1, 2])
    others = np.arange(count)[:, None] + steps
    lines, rank = np.unique(pairs.line, return_inverse=True)
    wanted = np.repeat(rank[:, None], len(steps), axis=1)
    if len(lines) > 1:
        width = (pairs.start + pairs.gap).max()
        across = np.searchsorted(rank * width + pairs.start, (wanted + steps) * width + middle[:, None], "right") - 1
        others, wanted = np.hstack([others, across]), np.hstack([wanted, wanted + steps])
    nearest = np.clip(others, 0, count - 1)
    distances = np.hypot(middle[nearest] - middle[:, None], pairs.line[nearest] - pairs.line[:, None])
    return np.where((others == nearest) & (rank[nearest] == wanted), others, -1), distances


@kernel("slope_scan.cuh")
def _lagged_misfit(phases: Array, trials: Array, stride: int, misfits: Array, energies: Array) -> None:
    traces = phases.transpose(0, 2, 1).reshape(len(phases), -1)
    first, second, lag = trials.T
    early = np.arange(traces.shape[1]) - lag[:, None] // 2
    late = early + lag[:, None]
    a, b = reflected(traces, first, early), reflected(traces, second, late)
    both = (np.minimum(early, late) >= 0) & (np.maximum(early, late) < traces.shape[1]) & ~np.isnan(a - b)
    for out, terms in ((misfits, (a - b) ** 2), (energies, a * a + b * b)):
        out[...] = np.where(both, terms, 0).reshape(len(trials), -1, stride).sum(axis=-1)


@kernel("slope_scan.cuh")
def _pick_lags(
    misfits: Array,
    energies: Array,
    pairs: Array,
    others: Array,
    strictness: Array,
    earlier: Array,
    expected: Array,
    prior: float,
    agreement: float,
    floor: float,
    picks: Array,
    *,
    count: int,
) -> None:
    for gap in np.unique(pairs[:, 2]):
        group = np.flatnonzero(pairs[:, 2] == gap)
        centre, reach = pairs[group, 0], pairs[group[0], 1]
        lags = np.arange(-reach, reach + 1)
        rows, slope = centre + lags[:, None], (lags / gap).astype(np.float32)[:, None, None]
        least = floor * energies[centre] + 1e-30
        misfit = (misfits[rows] + least) / (energies[rows] + least)
        cost = misfit + prior * (slope - (0 if expected is None else expected[group])) ** 2
        for n in range(0 if earlier is None else count):
            other = others[group, n]
            z = ((slope - earlier[0, other]) * strictness[group, n, None]) ** 2
            cost += agreement * (other >= 0)[:, None] * (1 - earlier[1, other]) ** 2 * z / (1 + z)
        best = np.argmin(cost[1:-1], axis=0)[None] + 1
        before, at, after = (np.take_along_axis(misfit, best + step, 0)[0] for step in (-1, 0, 1))
        curvature, tilt = np.maximum(before + after - 2 * at, 1e-3), (after - before) / 2
        fraction = np.clip(-tilt / curvature, -0.6, 0.6)
        picks[0, group] = (lags[best[0]] + fraction) / gap
        picks[1, group] = np.clip(at + fraction * (tilt + curvature * fraction / 2), 0, 1)
        picks[2, group] = energies[centre]


@kernel("slope_scan.cuh")
def _smooth_picks(picks: Array, pairs: Array, sigma: float, radius: int, jump: float, doubt: float, out: Array) -> None:
    rows, block = np.arange(len(out)), np.arange(out.shape[1])
    strictness = pairs[:, 2, None] / (jump + doubt * picks[1])
    total, weights = np.zeros((2, *out.shape))
    for step in range(-radius, radius + 1):
        slope, misfit, energy = (reflected(field, rows, block + step) for field in picks)
        z = ((slope - picks[0]) * strictness) ** 2
        weight = np.exp(-0.5 * (step / sigma) ** 2) * ((1 - misfit) ** 2 + 1e-6) * np.sqrt(energy + 1e-20) / (1 + z * z)
        total, weights = total + weight * slope, weights + weight
    out[...] = total / weights
