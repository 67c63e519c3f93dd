"""The kernels of ``cuda_kernels/window_statistics.cuh``: means, order statistics and Kuwahara's choice."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.filters.attributes.order import Sorted, Values
from gpufilt.filters.attributes.reading import windows
from gpufilt.filters.attributes.window import Window

_HEADER = "window_statistics.cuh"
_MOST_SORTED = 150  # values that fit in the registers of a GPU thread; more are searched, about four times slower


class Statistic(IntEnum):
    """What `order_statistics` gives, and the settings that it takes."""

    PERCENTILES = 0  # the percentages
    TRIMMED_MEAN = 1  # alpha
    LUM = 2  # k, or 0 for one below the middle; and l


def order_statistics(
    backend: Backend,
    data: Array,
    slopes: Array,
    window: Window,
    statistic: Statistic = Statistic.PERCENTILES,
    settings: Sequence[float] = (50,),
    moments: tuple[Array, Array] = (None, None),
    out: Array = None,
) -> Array:
    """Statistics of the values in each window, as (outputs, *shape). With percentiles, `moments` receive μ and σ."""
    outputs = len(settings) if statistic == Statistic.PERCENTILES else 1
    out = backend.empty((outputs, *data.shape)) if out is None else out
    sortable = window.weights is None and window.traces * window.rows <= _MOST_SORTED
    sizes = {"sorted": window.traces, "chunk": window.rows} if sortable else {"sorted": 0, "chunk": window.chunk}
    arguments = (data, *window.arguments(backend, slopes), backend.constant(settings), outputs, out, *moments)
    backend.run(window_order, data.shape, *arguments, statistic=statistic, **sizes)
    return out


@kernel(_HEADER)
def window_order(data: Values, *arguments: Any, statistic: int, sorted: int, chunk: int) -> None:
    *window, settings, _, out, mean, deviation = arguments
    for batch in windows(data.shape, *window):
        values, centre = batch.linear(data), batch.at_sites(data)
        weights = np.broadcast_to(batch.weights, values.shape).reshape(-1, centre.size)
        order = Sorted(values.reshape(weights.shape), None if (weights == 1).all() else weights)
        if statistic == Statistic.PERCENTILES:
            results = [order.percentile(float(percent)) for percent in settings]
        elif statistic == Statistic.TRIMMED_MEAN:
            results = [order.trimmed_mean(float(settings[0]))]
        else:
            k = settings[0] or np.maximum((order.count - 1) / 2, 1)
            results = [order.lum(centre, k, np.maximum(k, settings[1]))]
        fields = list(out.reshape(len(results), -1))
        if deviation is not None:
            average = _mean(order.values, order.weights, results[-1])
            results += [average, np.sqrt(_mean((order.values - average) ** 2, order.weights, 0))]
            fields += [mean, deviation]
        for field, result in zip(fields, results, strict=True):
            batch.at_sites(field)[:] = np.where(np.isnan(centre), np.nan, result)


@kernel(_HEADER)
def window_mean(data: Values, *arguments: Any, chunk: int) -> None:
    *window, lines, tolerance, out = arguments
    for batch in windows(data.shape, *window):
        values, centre = batch.linear(data), batch.at_sites(data)
        middle = centre
        if lines is not None:
            z = [batch.at_sites(line) for line in lines]
            pairs = [np.median([a, b, centre], axis=0) for a, b in (z[:2], z[2:])]
            middle = np.median([*pairs, centre], axis=0)
        batch.at_sites(out)[:] = _mean(values, batch.weights * (abs(values - middle) <= tolerance), middle)


@kernel(_HEADER)
def window_contrast(data: Values, *arguments: Any, chunk: int) -> None:
    *window, factors, out = arguments
    for batch in windows(data.shape, *window):
        values = batch.linear(data)
        contrast = values - _mean(values, batch.weights * ~np.isnan(values), batch.at_sites(data))
        batch.at_sites(out)[:] = np.nansum(batch.weights * factors[:, None, batch.position[2]] * contrast, axis=(0, 1))


@kernel(_HEADER)
def kuwahara_choice(score: Values, *arguments: Any, chunk: int) -> None:
    *window, value, out = arguments
    for batch in windows(score.shape, *window):
        scores = batch.nearest(score)
        scores = np.where((batch.weights >= 0.5) & ~np.isnan(scores), scores, np.inf)
        distance = (batch.offsets**2).sum(axis=1) + np.arange(-batch.reach, batch.reach + 1) ** 2
        order = np.argsort(distance.ravel(), kind="stable")  # so that the nearest centre wins a tie
        best = order[scores.reshape(order.size, -1)[order].argmin(axis=0)]
        chosen = np.take_along_axis(batch.nearest(value).reshape(order.size, -1), best[None], axis=0)[0]
        batch.at_sites(out)[:] = np.where(np.isnan(batch.at_sites(score)), np.nan, chosen)


def _mean(values: Values, weights: Values, about: Any) -> Values:
    """The weighted mean over all axes but the last, or `about` where there is no weight. Exact for a constant."""
    axes = tuple(range(values.ndim - 1))
    total = np.where(weights > 0, weights * (values - about), 0).sum(axis=axes)
    return about + total / np.maximum(weights.sum(axis=axes), 1e-30)
