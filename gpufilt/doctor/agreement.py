"""Comparing a backend with the NumPy reference: each kernel on the same arguments, and each filter as a whole."""

from __future__ import annotations

import collections
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Backend, Kernel, get_backend
from gpufilt.doctor.watching import Run, watched
from gpufilt.engine.examples import Check

KERNEL_AGREEMENT = 60  # dB. Rounding alone leaves most kernels above 110, and a wrong edge leaves them below 40
_TIES = 0.002  # the share of a kernel's samples at which rounding may choose another maximum or median
_REPEATS = 2  # runs of a kernel on one grid that are compared; an iteration's later ones add nothing


def decibels(expected: NDArray[Any], found: NDArray[Any], ignored: float = 0) -> float:
    """The energy of `expected` over that of the difference, without the share `ignored` of the worst samples."""
    if np.shape(expected) != np.shape(found):
        return -math.inf
    with np.errstate(all="ignore"):
        expected, found = np.asarray(expected, float).ravel(), np.asarray(found, float).ravel()
        same = (expected == found) | (np.isnan(expected) & np.isnan(found))
        errors = np.sort(np.where(same, 0, np.nan_to_num((expected - found) ** 2, nan=np.inf, posinf=np.inf)))
        if errors.size and math.isinf(errors[-1]):  # a stray NaN is never a tie
            return -math.inf
        error = errors[: errors.size - int(ignored * errors.size)].sum()
        return float(10 * np.log10(np.sum(expected[np.isfinite(expected)] ** 2) / error)) if error else math.inf


class Comparison:
    """Runs examples on a backend, and keeps the worst agreement in dB of every kernel that they reach."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.kernels: dict[Kernel, float] = {}
        self._seen: collections.Counter[Any] = collections.Counter()

    def run(self, check: Check) -> float:
        """The agreement in dB of the example's results."""
        self._seen.clear()
        with self.backend.activated():
            found = check.call(watched(self.backend, self._compare))
        expected = check.call(get_backend("numpy"))
        pairs = zip(expected, found, strict=True) if isinstance(expected, tuple) else [(expected, found)]
        return min(decibels(*pair) for pair in pairs)

    def _compare(self, run: Run) -> None:
        key = (run.kernel, run.shape, *run.constants.values())
        self._seen[key] += 1
        if self._seen[key] > _REPEATS:
            run.start()
            return
        # By identity, so that an array which is passed twice is one array to the reference too.
        arrays = {id(value): value for value in run.arguments if isinstance(value, self.backend.xp.ndarray)}
        before = {key: self.backend.to_host(array).copy() for key, array in arrays.items()}
        expected = {key: array.copy() for key, array in before.items()}
        with np.errstate(all="ignore"):
            arguments = (expected.get(id(value), value) for value in run.arguments)
            get_backend("numpy").run(run.kernel, run.shape, *arguments, **run.constants)
        run.start()
        worst = self.kernels.get(run.kernel, math.inf)
        for name, array in arrays.items():
            written = _changed(before[name], expected[name])
            if written.any():  # not an input, nor scratch memory that the reference has no use for
                found = self.backend.to_host(array)
                written |= _changed(before[name], found)
                if found.dtype.kind == "f" and found.shape[1:] == run.shape:
                    found = _turned(found, expected[name], written)
                worst = min(worst, decibels(expected[name][written], found[written], _TIES))
        self.kernels[run.kernel] = worst


def _turned(found: NDArray[Any], expected: NDArray[Any], written: NDArray[np.bool_]) -> NDArray[Any]:
    """A field of vectors, each pointing the way of the expected one.

    An eigenvector's sign is arbitrary. Where a sign does matter, the filter's result shows it.
    """
    with np.errstate(all="ignore"):
        opposed = np.where(written, found.astype(float) * expected, 0).sum(axis=0) < 0
    return np.where(opposed, -found, found)


def _changed(before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.bool_]:
    changed: NDArray[np.bool_] = (before != after) & ((before == before) | (after == after))  # NaN stays NaN
    return changed
