"""Filling traces by following the layers to the known ones.

The flow's steady state has no curvature along the layers, so where they are known it needs no time steps: each sample
is a weighted sum of the known traces where its own layer crosses them. Linear weights would give the steady state
itself. Kriging weights, fitted to how the survey varies along its layers, run from averaging (for noisy data) through
linear to smoother than a cubic spline (for clean data).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel
from gpufilt.interpolation import geometry, traces
from gpufilt.interpolation.geometry import Indices, Mask
from gpufilt.interpolation.kriging import Covariance, matern
from gpufilt.interpolation.layers import Layers, Survey
from gpufilt.interpolation.scan import WINDOW, block_of
from gpufilt.interpolation.traces import PAD

_NEGLIGIBLE = 1e-3  # a weight that is not worth reading a trace for
_LEVEL_SHARE = 0.8  # the largest share of interpolation at equal times
_CONVINCING = 3.0  # the ratio of misfits, at equal times and along the layers, that halves it


def fill(
    backend: Backend, survey: Survey, layers: Layers, targets: Mask, covariance: Covariance, gap: float, misfit: float
) -> Array:
    """The traces in `targets`, one a row."""
    xp, known = backend.xp, survey.known
    offsets = geometry.neighbours(known, targets, gap, count=4 if known.ndim == 1 else 3)
    others = geometry.neighbour_traces(targets, offsets)
    rows = geometry.row_numbers(known).ravel()[others]
    axes = [axis for axis, derivative in enumerate(survey.derivatives) if derivative is not None]
    weights = covariance.safe_weights(offsets, [(axis, survey.scatter[axis]) for axis in axes])
    weights[np.abs(weights) < _NEGLIGIBLE] = 0
    values = weights[:, : rows.shape[1]]
    values /= values.sum(axis=1, keepdims=True)
    nearness = np.zeros(weights.shape)
    nearness[:, : rows.shape[1]] = (values != 0) / (offsets.astype(float) ** 2).sum(axis=-1) ** 1.5
    nearness /= nearness.sum(axis=1, keepdims=True)

    sources = [survey.extended(backend, survey.traces)]
    for axis in axes:  # the derivative along the layer is what is left of f_x after the slope's share
        shift = layers.slopes(backend, axis, known, PAD) * traces.time_derivative(backend, sources[0])
        sources.append(survey.extended(backend, survey.derivatives[axis]) + shift)
    source = traces.coefficients(backend, xp.concatenate(sources) if axes else sources[0])
    rows = np.hstack([rows + kind * len(survey.traces) for kind in range(len(sources))])
    table = (np.flatnonzero(targets), np.tile(others, len(sources)), rows, weights, nearness)
    steered, level = (_steered(backend, survey, layers, source, misfit, *table, follow=way) for way in (True, False))
    # Where the known traces agree no better along the layers than at equal times, the slopes may be wrong, or one of
    # several. Interpolating at equal times is then as good, and a mix of the two is better than either.
    times = survey.times
    out = level[0] - steered[0]
    level[1] += 4 * out * out  # at a crest the traces agree at equal times, yet the layer between them sags
    spreads = [times.smooth(backend, times.sums(backend, result[1]), WINDOW) for result in (steered, level)]
    with_level = _LEVEL_SHARE / (1 + (spreads[1] / (_CONVINCING * spreads[0] + 1e-3 * spreads[1] + 1e-30)) ** 3)
    out *= times.spread(backend, with_level)
    out += steered[0]
    return out


def variogram(backend: Backend, survey: Survey, layers: Layers, axis: int, misfit: float) -> NDArray[np.float64]:
    """Rows of (gap, squared difference along the layers, energy) for known traces one and two steps apart."""
    known, numbers = survey.known, np.flatnonzero(survey.known)
    both = [geometry.pairs(known, axis, skip) for skip in (1, 2)]
    _, _, gap, first, second = (np.concatenate(column) for column in zip(*both, strict=True))
    if not len(gap):
        return np.zeros((0, 3))
    source = traces.coefficients(backend, survey.extended(backend, survey.traces))
    ones = np.ones((len(gap), 1))
    moved = _steered(
        backend, survey, layers, source, misfit, numbers[first], numbers[second, None], second[:, None], ones, ones
    )[0]
    own = survey.traces[backend.asarray(first, np.int32)]
    edge = min(round(survey.times.period), (own.shape[1] - 1) // 4)  # layers leave the window here
    own, moved = (a[:, edge : a.shape[1] - edge] for a in (own, moved))
    live = (own != 0) & (moved != 0)
    sums = [backend.to_host((terms * live).sum(axis=1)) for terms in ((own - moved) ** 2, own * own + moved * moved)]
    return np.stack([gap, *sums], -1)


def fitted_covariance(variograms: Sequence[NDArray[np.float64]], gaps: Sequence[float]) -> Covariance:
    """The covariance along the layers, from each axis's `variogram` and usual gap."""
    fits = [_power_law(rows, gap) for rows, gap in zip(variograms, gaps, strict=True)]
    usable = [(fit, gap) for fit, gap in zip(fits, gaps, strict=True) if fit]
    if not usable:
        return Covariance(0.5, (3.0 * max(gaps),) * len(gaps))
    # The axis with the wider gaps is the one interpolated along. The table is the smoothness that did best on withheld
    # traces of twelve field surveys; it is above half the exponent because surveys are smoother at shorter distances.
    exponent = np.average([fit[2] for fit, _ in usable], weights=[(gap - 0.99) ** 2 for _, gap in usable])
    smoothness = float(np.interp(exponent, [0.2, 0.5, 0.8, 1.0, 1.2, 1.45, 1.9], [0.3, 0.45, 0.7, 1.0, 1.3, 2.0, 3.0]))
    distances = np.geomspace(1e-3, 0.7, 100)
    unexplained = 1 - matern(distances, smoothness)
    lengths = [fit[0] / np.interp(fit[1], unexplained, distances) for fit in (fit or usable[0][0] for fit in fits)]
    return Covariance(smoothness, tuple(map(float, lengths)))


def _power_law(rows: NDArray[np.float64], gap: float) -> tuple[float, float, float] | None:
    """(distance, misfit there, exponent) of the power of the distance that fits a variogram's short distances."""
    distance, index = np.unique(rows[:, 0], return_inverse=True)
    difference, energy = (np.bincount(index, column, len(distance)) for column in rows[:, 1:].T)
    keep = (energy > 0) & (distance <= max(2.01 * gap, distance[:1].sum()))
    if not keep.any():
        return None
    x, y, weights = np.log(distance[keep]), np.log(difference[keep] / energy[keep] + 1e-7), energy[keep]
    x0, y0 = np.average(x, weights=weights), np.average(y, weights=weights)
    exponent = np.sum(weights * (x - x0) * (y - y0)) / np.sum(weights * (x - x0) ** 2) if len(x) > 1 else 0.6
    return float(np.exp(x0)), float(np.exp(y0)), float(exponent)


def _steered(
    backend: Backend,
    survey: Survey,
    layers: Layers,
    source: Array,
    misfit: float,
    targets: Indices,
    others: Indices,
    rows: Indices,
    weights: Array,
    nearness: Array,
    follow: bool = True,
) -> Array:
    """The weighted sums of the neighbours, and how much those disagree, as (2, target, time)."""
    # A predicted sample is trusted as long as it errs less than the other traces would in its place.
    _, errors = traces.predictor(survey.autocorrelation, survey.times.samples)
    beyond = np.append((misfit + 0.01) / (misfit + 0.01 + errors[:-1]), 0)
    trust = backend.constant(np.concatenate([beyond[::-1], np.ones(survey.times.samples), beyond]))
    out = backend.empty((2, len(targets), survey.times.samples))
    backend.run(
        _follow_layers,
        out.shape[1:],
        *(source, trust, survey.lacking, len(survey.traces)),
        *(layers.delays if follow else None, survey.known.size, layers.shape[-1] if len(layers.shape) == 2 else 1),
        *(layers.times.blocks, layers.times.stride),
        *(backend.asarray(table, np.int32) for table in (targets, others, rows)),
        *(backend.asarray(weights), backend.asarray(nearness), weights.shape[1], out),
    )
    return out


@kernel("characteristics.cuh")
def _follow_layers(
    source: Array,
    trust: Array,
    lacking: Array,
    known: int,
    delays: Array,
    size: int,
    width: int,
    blocks: int,
    stride: int,
    targets: Array,
    others: Array,
    rows: Array,
    weights: Array,
    nearness: Array,
    terms: int,
    out: Array,
) -> None:
    samples = out.shape[-1]
    time = np.arange(samples, dtype=np.float32)
    total, lost, stand_in, stand_in_weight, squares, alive = np.zeros((6, *out.shape[1:]), np.float32)
    for other, row, weight, near in zip(others.T, rows.T, weights.T[..., None], nearness.T[..., None], strict=True):
        corner = other - other % width + targets % width
        legs = list(zip([] if delays is None else delays, ((targets, corner), (corner, other)), strict=False))
        delay = 0 * total
        for _ in range(2 if legs else 0):  # the delay belongs to the time halfway
            block = block_of(time + delay / 2, stride)
            delay = sum(traces.linear(d, b, block) - traces.linear(d, a, block) for d, (a, b) in legs)
        there = np.clip(time + delay, -PAD, samples - 1 + PAD)
        value = traces.between_samples(source, row, there + PAD)
        state = 0 if lacking is None else traces.linear(lacking, row % known, np.clip(there, 0, samples - 1))
        live = 1 - np.maximum(state, 0)
        believed = traces.linear(trust[None], 0 * row, there + PAD) * live
        total += weight * believed * value
        lost += (near > 0) * weight * (1 - believed)
        stand_in += near * (believed + 1e-4 * live) * value
        stand_in_weight += near * (believed + 1e-4 * live)
        squares += near * (believed + 1e-4 * live) * value**2
        alive += near * (1 - np.abs(state))
    mean = stand_in / (stand_in_weight + 1e-30)
    out[0] = (total + lost * mean) * np.clip(20 * alive - 1, 0, 1)
    out[1] = np.maximum(squares - mean * stand_in, 0) + 1e-4 * squares
