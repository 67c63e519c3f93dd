"""Maps of a volume along a horizon."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.filters.faults.points import on_host, slabs
from gpufilt.filters.horizons.surface import checked_horizon

METHODS = ("cubic", "linear", "nearest")


def horizon_slice(data: Any, horizon: Any, *, method: str = "linear") -> NDArray[np.float32]:
    """The value of `data` on each trace where a horizon crosses it.

    Parameters
    ----------
    data : array
        A cube or a section. It is read a few lines at a time, so it may be larger than memory.
    horizon : array
        A fractional sample index for each trace, as from `read_horizon`. Add a number for a phantom horizon.
    method : "linear", "cubic" or "nearest"
        How to read between samples. "cubic" keeps the peaks of amplitudes best. Use "nearest" for azimuths, labels and
        thin faults, which must not be averaged.

    Returns
    -------
    values : NumPy array of the horizon's shape
        NaN where the horizon is null or lies outside the traces.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    data = data if hasattr(data, "shape") else np.asarray(data)
    horizon = checked_horizon(horizon, data)
    values = np.empty(horizon.shape, np.float32)
    for rows in slabs(data.shape):
        values[rows] = _sampled(on_host(data[rows]), horizon[rows], method)
    return values


def _sampled(traces: NDArray[Any], times: NDArray[np.float64], method: str) -> NDArray[Any]:
    last = traces.shape[-1] - 1
    inside = (times >= -0.5) & (times <= last + 0.5)
    times = np.where(inside, times, 0).clip(0, last)
    below = np.floor(times + 0.5 * (method == "nearest"))
    f = times - below
    weights: dict[int, Any] = {0: 1.0} if method == "nearest" else {0: 1 - f, 1: f}
    if method == "cubic":  # Keys' cubic convolution
        g = 1 - f
        weights = {-1: -f * g * g / 2, 0: g * (1 + f - 1.5 * f * f), 1: f * (1 + g - 1.5 * g * g), 2: -g * f * f / 2}
    total = np.zeros(times.shape)
    for step, weight in weights.items():
        samples = np.take_along_axis(traces, (below + step).clip(0, last).astype(np.intp)[..., None], -1)[..., 0]
        total += np.where(weight != 0, samples, 0) * weight  # a missing sample of no weight does no harm
    return np.where(inside, total, np.nan)
