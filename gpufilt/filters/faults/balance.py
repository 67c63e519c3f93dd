"""Take the gain out of traces, so that only the shape of the layers is left to compare."""

from __future__ import annotations

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.filters.structure.smoothing import axis_scales, gaussian

WINDOW = 10.0  # samples: a standard deviation


def balanced(backend: Backend, u: Array, live: Array, out: Array = None) -> Array:
    """`u` less its running mean and over its running RMS, with peaks softened; zero where it is missing or constant.

    The windows run along time alone, so the gain of a trace has no effect at all. `out` may be `u`.
    """
    window = axis_scales(u.ndim, 0, WINDOW)
    sums, squares = gaussian(backend, u, window), gaussian(backend, u, window, times=u)
    weights = None if live is None else gaussian(backend, backend.asarray(live), window)
    out = sums if out is None else out
    backend.run(_balance_traces, u.shape, u, live, weights, sums, squares, out)
    return out


@kernel("fault_sections.cuh")
def _balance_traces(u: Array, live: Array, weights: Array, sums: Array, squares: Array, out: Array) -> None:
    mean, power = (field if live is None else field / np.maximum(weights, 1e-5) for field in (sums, squares))
    centred, variance = u - mean, power - mean * mean
    varies = (variance > 1e-5 * power + 1e-30) & (True if live is None else live)
    out[...] = np.where(varies, centred / np.sqrt(np.maximum(variance, 1e-30) + centred * centred / 16), 0)
