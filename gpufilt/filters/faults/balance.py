"""Take the gain out of traces, so that only the shape of the layers is left to compare."""

from __future__ import annotations

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.filters.structure.smoothing import axis_scales, live_mean

WINDOW = 10.0  # samples: a standard deviation


def balanced(backend: Backend, u: Array, live: Array) -> Array:
    """`u` less its running mean and over its running RMS, with peaks softened; zero where it is missing or constant.

    The windows run along time alone, so the gain of a trace has no effect at all.
    """
    window = axis_scales(u.ndim, 0, WINDOW)
    mean, power = live_mean(backend, u, live, window), live_mean(backend, u, live, window, times=u)
    backend.run(_balance_traces, u.shape, u, live, mean, power, mean)
    return mean


@kernel("fault_sections.cuh")
def _balance_traces(u: Array, live: Array, mean: Array, power: Array, out: Array) -> None:
    centred, variance = u - mean, power - mean * mean
    varies = (variance > 1e-5 * power + 1e-30) & (True if live is None else live)
    out[...] = np.where(varies, centred / np.sqrt(np.maximum(variance, 1e-30) + centred * centred / 16), 0)
