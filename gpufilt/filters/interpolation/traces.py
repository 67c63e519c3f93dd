"""Known traces made ready to be read between their samples and a little beyond their ends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, first_of, kernel, separable

PAD = 8  # samples predicted beyond each end
_ORDER = 12  # samples that they are predicted from
LAGS = PAD + _ORDER

# The inverse of the samples (4, 13, 4) / 21 of the cubic O-MOMS (Blu, Thévenaz and Unser 2001), cut where it is 1e-5.
_POLE = (np.sqrt(105) - 13) / 8
_PREFILTER = _POLE ** np.abs(np.arange(-11, 12)) / (_POLE ** np.abs(np.arange(-11, 12))).sum()
_DERIVATIVE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840


def lagged_products(traces: NDArray[Any]) -> NDArray[np.float64]:
    """The autocorrelation of host traces at the first LAGS lags, tapered so that their ends add no false bandwidth."""
    n = traces.shape[-1]
    tapered = traces * np.sin(np.pi * (np.arange(n) + 0.5) / n)
    return np.array([np.einsum("it,it", tapered[:, lag:], tapered[:, : max(n - lag, 0)]) for lag in range(LAGS)])


def period(autocorrelation: Sequence[float]) -> float:
    """The period, in samples, of the cosine that has the same correlation between neighbouring samples."""
    return float(np.clip(2 * np.pi / np.arccos(np.clip(autocorrelation[1], -1, 0.9999)), 6, 64))


def predictor(autocorrelation: Sequence[float], length: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Wiener filters that predict 1 to PAD samples ahead from the last ones, and their relative squared errors."""
    r, past = np.asarray(autocorrelation), np.arange(min(_ORDER, length))
    ahead = r[past[:, None] + np.arange(1, PAD + 1)]
    filters = np.linalg.solve(r[np.abs(past[:, None] - past)] + 1e-4 * np.eye(len(past)), ahead)
    return filters, np.maximum(1 - (filters * ahead).sum(axis=0), 0)


def extended(backend: Backend, traces: Array, autocorrelation: Sequence[float]) -> Array:
    """`traces` with PAD predicted samples at each end. A dipping layer leaves the window between two traces."""
    filters, _ = predictor(autocorrelation, traces.shape[-1])
    out = backend.empty((len(traces), traces.shape[-1] + 2 * PAD))
    out[:, PAD:-PAD] = traces
    backend.run(_predict_ends, (len(traces), PAD), out, out.shape[-1], backend.constant(filters), len(filters))
    return out


def coefficients(backend: Backend, traces: Array) -> Array:
    """What `between_samples` reads: four taps of these are as good as eight of the traces themselves."""
    return separable(backend, traces, (None, _PREFILTER))


def time_derivative(backend: Backend, traces: Array) -> Array:
    """The eighth-order derivative along time."""
    return separable(backend, traces, (None, _DERIVATIVE))


def muted(backend: Backend, traces: Array) -> Array:
    """Which samples belong to a trace's leading and trailing runs of zeros."""
    nonzero, time = traces != 0, backend.xp.arange(traces.shape[-1])
    first, after_last = first_of(backend, nonzero), len(time) - first_of(backend, nonzero[:, ::-1])
    return (time < first[:, None]) | (time >= after_last[:, None])


def combine(backend: Backend, source: Array, rows: NDArray[Any], weights: NDArray[Any]) -> Array:
    """Weighted sums of rows of `source`, by host tables of shape (sums, terms)."""
    out = backend.empty((len(rows), source.shape[-1]))
    tables = backend.asarray(rows, np.int32), backend.asarray(weights)
    backend.run(_combine_rows, out.shape, source, *tables, rows.shape[1], out)
    return out


def reflected(source: NDArray[Any], rows: NDArray[Any], index: NDArray[Any]) -> NDArray[Any]:
    """source[row, index] for each row and its indices, reflected about the half sample beyond the ends."""
    n = source.shape[-1]
    index = index % (2 * n)
    return np.asarray(source[rows[:, None], np.minimum(index, 2 * n - 1 - index)])


def linear(source: NDArray[Any], rows: NDArray[Any], time: NDArray[Any]) -> NDArray[Any]:
    """As `reflected`, at fractional positions."""
    below = np.floor(time).astype(int)
    first = reflected(source, rows, below)
    return np.asarray(first + (time - np.floor(time)) * (reflected(source, rows, below + 1) - first))


def between_samples(source: NDArray[Any], rows: NDArray[Any], time: NDArray[Any]) -> NDArray[Any]:
    """As `linear`, by the cubic O-MOMS, of `coefficients`."""
    below, f = np.floor(time).astype(int), time - np.floor(time)
    outer = [x * (x * x / 6 + 1 / 42) for x in (1 - f, f)]
    inner = [x * (x * (x / 2 - 1) + 1 / 14) + 13 / 21 for x in (f, 1 - f)]
    taps = enumerate([outer[0], *inner, outer[1]], -1)
    return np.asarray(sum(weight * reflected(source, rows, below + tap) for tap, weight in taps))


@kernel("characteristics.cuh", scalar=True)
def _predict_ends(traces: Array, length: int, filters: Array, order: int) -> None:
    inner = traces[:, PAD:-PAD]
    traces[:, :PAD] = (inner[:, :order] @ filters)[:, ::-1]
    traces[:, -PAD:] = inner[:, ::-1][:, :order] @ filters


@kernel("characteristics.cuh")
def _combine_rows(source: Array, rows: Array, weights: Array, terms: int, out: Array) -> None:
    out[...] = sum(weights[:, k, None] * source[rows[:, k]] for k in range(terms))
