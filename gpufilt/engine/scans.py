"""One pass over an array that tells which of the costlier searches for missing samples it needs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel

_SCANNED = 64  # as in scans.cuh


class Facts(NamedTuple):
    """What a scan found."""

    peaks: NDArray[np.float64]  # the largest magnitude in each block of a stack, or in the array; NaN if any value is
    muted: bool = True  # False if no trace starts or ends with a zero
    constant: bool = True  # False if no trace has a long run of one value other than zero


def scan(backend: Backend, values: Array, *, stack: bool = False) -> Facts:
    """The facts of an array of floats, with one download."""
    count, length = len(values) if stack else 1, values.shape[-1]
    if values.dtype != np.float32 or not values.flags.c_contiguous or values.ndim < 2:
        return Facts(np.array([peak_of(block) for block in (values if stack else [values])]))
    traces = values.size // (count * length)
    grid = count, 1, -(-traces // _SCANNED), length
    facts = backend.empty((count, 3, grid[2] * length), np.int32)
    backend.run(_scan_traces, grid, values.view(np.int32).reshape(count, traces, length), facts, traces)
    peaks, muted, constant = backend.to_host(facts.max(axis=2)).T
    with np.errstate(invalid="ignore"):  # of a signalling NaN
        return Facts(peaks.copy().view(np.float32).astype(float), bool(muted.any()), bool(constant.any()))


def peak_of(values: Array) -> float:
    """The largest magnitude; NaN if any value is."""
    peak = abs(float(values.max()))
    return peak if math.isnan(peak) else max(peak, abs(float(values.min())))


@kernel("scans.cuh", stacks=True)
def _scan_traces(u: Array, facts: Array, traces: int) -> None:
    found = np.zeros((3, *u.shape), np.int32)
    found[0] = u & 0x7FFFFFFF
    found[1][:, [0, -1]] = found[0][:, [0, -1]] == 0
    found[2][:, :-10] = (u[:, :-10] == u[:, 5:-5]) & (u[:, :-10] == u[:, 10:]) & (found[0][:, :-10] != 0)
    facts[...] = np.maximum.reduceat(found, np.arange(0, traces, _SCANNED), axis=1).reshape(3, -1)
