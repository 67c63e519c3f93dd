"""Filling traces by following the layers to the known ones.

The flow's steady state has no curvature along the layers, so where they are known it needs no time steps: each sample
is a weighted sum of the known traces where its own layer crosses them. Linear weights would give the steady state
itself. Kriging weights, fitted to how the survey varies along its layers, run from averaging (for noisy data) through
linear to smoother than a cubic spline (for clean data).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.engine import Numbers
from gpufilt.filters.interpolation import traces
from gpufilt.filters.interpolation.geometry import Indices, Mask
from gpufilt.filters.interpolation.kriging import Covariance
from gpufilt.filters.interpolation.layers import Layers
from gpufilt.filters.interpolation.neighbourhood import Neighbourhood, Reach
from gpufilt.filters.interpolation.scan import WINDOW, block_of
from gpufilt.filters.interpolation.survey import Survey
from gpufilt.filters.interpolation.traces import PAD

# All but the last follow the layers. The two averages are those of `Neighbourhood.averages`.
WAYS = ("kriging", "linear", "near average", "far average", "straight lines")
_PART = 1 << 17  # samples that are predicted at once
_NEGLIGIBLE = 1e-3  # a weight that is not worth reading a trace for
_LEVEL_SHARE = 0.8  # the largest share of interpolation at equal times
_CONVINCING = 3.0  # the ratio of misfits, at equal times and along the layers, that halves it


class Predictions(NamedTuple):
    """Some traces, predicted in each way."""

    targets: Indices  # their numbers
    ways: list[Array]  # as in WAYS, each (target, time)
    variance: Array  # along the layers, among the ends of the straight lines
    reach: Reach


def predictions(
    backend: Backend, survey: Survey, layers: Layers, targets: Mask, numbers: Numbers
) -> Iterator[Predictions]:
    """The traces in `targets`, a part at a time."""
    known, times, misfit = survey.known, survey.times, numbers["misfit"]
    near = Neighbourhood.of(known, targets, numbers)
    axes = [axis for axis, derivative in enumerate(survey.derivatives) if derivative is not None]
    kriged = Covariance.of(numbers).safe_weights(near.offsets, [(axis, survey.scatter[axis]) for axis in axes])
    kriged[np.abs(kriged) < _NEGLIGIBLE] = 0
    values = kriged[:, : near.offsets.shape[1]]
    values /= values.sum(axis=1, keepdims=True)

    sources = [survey.extended(backend, survey.traces)]
    for axis in axes:  # the derivative along the layer is what is left of f_x after the slope's share
        shift = layers.slopes(backend, axis, known, PAD) * traces.time_derivative(backend, sources[0])
        sources.append(survey.extended(backend, survey.derivatives[axis]) + shift)
    source = traces.coefficients(backend, backend.xp.concatenate(sources) if axes else sources[0])
    del sources

    count = max(_PART // times.samples, 1)
    for part in (slice(start, start + count) for start in range(0, len(kriged), count)):
        some = near.part(part)
        kinds = range(1 + len(axes))  # the rows of values, and those of each derivative
        nearness, weights = np.zeros(kriged[part].shape), np.zeros((*kriged[part].shape, 4))
        own = np.s_[:, : values.shape[1]]
        nearness[own] = (values[part] != 0) / some.distances**3
        weights[own] = np.dstack([values[part], some.averages(), some.straight()])
        weights[..., 0] = kriged[part]
        rows = backend.asarray(np.hstack([some.rows + kind * len(survey.traces) for kind in kinds]), np.int32)
        own_traces, others = (backend.asarray(t, np.int32) for t in (some.targets, np.tile(some.others, len(kinds))))
        sums = partial(steered_sums, backend, survey, layers, source, misfit, own_traces, others, rows)
        nearness = backend.asarray(nearness / nearness.sum(axis=1, keepdims=True))
        steered, *averages, linear, spread, variance = sums(weights, nearness)
        level, straight, level_spread, _ = sums(weights[..., [0, -1]], nearness, follow=False)
        # Where the known traces agree no better along the layers than at equal times, the slopes may be wrong, or one
        # of several. Interpolating at equal times is then as good, and a mix of the two is better than either.
        level -= steered
        level_spread += 4 * level * level  # at a crest the traces agree at equal times, yet the layer between them sags
        along, across = (times.smooth(backend, times.sums(backend, s), WINDOW) for s in (spread, level_spread))
        level *= times.spread(
            backend, _LEVEL_SHARE / (1 + (across / (_CONVINCING * along + 1e-3 * across + 1e-30)) ** 3)
        )
        level += steered
        yield Predictions(some.targets, [level, linear, *averages, straight], variance, some.reach())


def steered_sums(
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
    """The sums of the neighbours by each set of `weights` (target, term, set), and two measures of their variance."""
    # A predicted sample is trusted as long as it errs less than the other traces would in its place.
    _, errors = traces.predictor(survey.autocorrelation, survey.times.samples)
    beyond = np.append((misfit + 0.01) / (misfit + 0.01 + errors[:-1]), 0)
    trust = backend.constant(np.concatenate([beyond[::-1], np.ones(survey.times.samples), beyond]))
    out = backend.empty((weights.shape[2] + 2, len(targets), survey.times.samples))
    backend.run(
        _follow_layers,
        out.shape[1:],
        *(source, trust, survey.lacking, len(survey.traces)),
        *(layers.delays if follow else None, survey.known.size, layers.shape[-1] if len(layers.shape) == 2 else 1),
        *(layers.times.blocks, layers.times.stride),
        *(backend.asarray(table, np.int32) for table in (targets, others, rows)),
        *(backend.asarray(weights), backend.asarray(nearness), weights.shape[1], out),
        sets=weights.shape[2],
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
    *,
    sets: int,
) -> None:
    samples = out.shape[-1]
    time = np.arange(samples, dtype=np.float32)
    total, lost = np.zeros((2, sets, *out.shape[1:]), np.float32)
    stand_in, stand_in_weight, squares, last_squares, alive = np.zeros((5, *out.shape[1:]), np.float32)
    by_term = np.moveaxis(weights, 0, -1)[..., None]
    for other, row, weight, near in zip(others.T, rows.T, by_term, nearness.T[..., None], strict=True):
        corner = other - other % width + targets % width
        legs = list(zip([] if delays is None else delays, ((targets, corner), (corner, other)), strict=False))
        delay = 0 * alive
        for _ in range(2 if legs else 0):  # the delay belongs to the time halfway
            block = block_of(time + delay / 2, stride)
            delay = sum(traces.linear(d, b, block) - traces.linear(d, a, block) for d, (a, b) in legs)
        there = np.clip(time + delay, -PAD, samples - 1 + PAD)
        value = traces.between_samples(source, row, there + PAD)
        state = 0 if lacking is None else traces.linear(lacking, row % known, np.clip(there, 0, samples - 1))
        live = 1 - np.maximum(state, 0)
        believed = traces.linear(trust[None], 0 * row, there + PAD) * live
        total += weight * believed * value
        lost += (row < known)[:, None] * weight * (1 - believed)
        last_squares += (row < known)[:, None] * weight[-1] * believed * value**2
        stand_in += near * (believed + 1e-4 * live) * value
        stand_in_weight += near * (believed + 1e-4 * live)
        squares += near * (believed + 1e-4 * live) * value**2
        alive += near * (1 - np.abs(state))
    mean = stand_in / (stand_in_weight + 1e-30)
    out[:sets] = (total + lost * mean) * np.clip(20 * alive - 1, 0, 1)
    out[sets] = np.maximum(squares - mean * stand_in, 0) + 1e-4 * squares
    last_squares += lost[-1] * mean**2
    out[sets + 1] = np.maximum(last_squares - (total[-1] + lost[-1] * mean) ** 2, 0) + 1e-4 * np.abs(last_squares)
