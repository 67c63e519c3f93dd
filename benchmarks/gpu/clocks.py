"""The two ways of timing: CUDA events for kernels, and the wall clock for whole calls."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

from gpufilt.doctor.speed import seconds_on_device

_REPEATS = 5
_PATIENCE = 0.3  # seconds after which a call is not repeated


class Yardstick:
    """A copy within the device's memory, and kernels timed beside it."""

    def __init__(self, backend: Any, samples: int) -> None:
        self.backend = backend
        self._source, self._target = backend.zeros((samples,)), backend.empty((samples,))
        self.bandwidth = 8 * samples / self.best(self._copy)  # bytes a second, read and written together

    def once(self, work: Callable[[], object]) -> float:
        """Seconds by CUDA events.

        A copy goes first. It keeps the device busy while Python launches the work, and empties the L2 cache.
        """
        self._copy()
        return seconds_on_device(self.backend, work)

    def best(self, work: Callable[[], object]) -> float:
        """The least of a few, after one run that may compile."""
        work()
        return _least(lambda: self.once(work))

    def _copy(self) -> None:
        self.backend.xp.copyto(self._target, self._source)


@functools.cache
def yardstick(backend: Any, size: int) -> Yardstick:
    """One for each process, on a cube of this size."""
    return Yardstick(backend, size**3)


def wall(backend: Any, work: Callable[[], object]) -> float:
    """Seconds until the host and the device have both finished."""
    backend.xp.cuda.runtime.deviceSynchronize()
    start = time.perf_counter()
    work()
    backend.xp.cuda.runtime.deviceSynchronize()
    return time.perf_counter() - start


def best_wall(backend: Any, work: Callable[[], object]) -> float:
    """The least of a few, after one run that may compile and that fills the memory pool."""
    work()
    return _least(lambda: wall(backend, work))


def _least(measure: Callable[[], float]) -> float:
    start, times = time.perf_counter(), [measure()]
    while len(times) < _REPEATS and time.perf_counter() - start < _PATIENCE:
        times.append(measure())
    return min(times)
