"""Timing filters and their kernels beside a plain copy, on whichever device the backend uses."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Backend
from gpufilt.doctor.watching import Run, watched
from gpufilt.engine import METHODS, Method, run


@dataclass
class Usage:
    """The runs of one kernel."""

    runs: int = 0
    seconds: float = 0.0
    bytes: int = 0  # of its arrays, each counted once: the least that must pass through memory


def seconds_on_device(backend: Backend, work: Callable[[], object]) -> float:
    """How long the device takes over `work`."""
    if backend.name != "cuda":
        start = time.perf_counter()
        work()
        return time.perf_counter() - start
    cuda = backend.xp.cuda
    begin, end = cuda.Event(), cuda.Event()
    begin.record()
    work()
    end.record()
    end.synchronize()
    return float(cuda.get_elapsed_time(begin, end)) / 1e3


def bytes_of(backend: Backend, call: Run) -> int:
    """The least that a kernel's run moves through memory: each of its arrays once."""
    names = inspect.signature(call.kernel.reference).parameters
    arrays = {
        (id(value), name == "out"): value.nbytes  # an input that is also `out` passes twice
        for name, value in zip(names, call.arguments, strict=False)
        if isinstance(value, backend.xp.ndarray)
    }
    return int(sum(arrays.values()))


def copy_bandwidth(backend: Backend, samples: int) -> float:
    """Bytes a second, read and written together, of a copy within the backend's memory."""
    source, target = backend.xp.ones(samples, np.float32), backend.empty((samples,))
    return 8 * samples / min(seconds_on_device(backend, lambda: backend.xp.copyto(target, source)) for _ in range(4))


def plain_filters() -> Iterator[Method]:
    """Every filter that needs nothing but the data, with its usual options."""
    for kind in METHODS.values():
        if not any(declared.required for declared in kind.inputs[1:]):
            yield usual(kind)


def usual(kind: type[Method]) -> Method:
    """A filter with its defaults; or with the options of its last example, if some option has to be given."""
    try:
        return kind()
    except ValueError:
        return list(kind.examples())[-1].method


def time_filter(backend: Backend, method: Method, data: NDArray[Any], kernels: dict[str, Usage]) -> float:
    """Seconds from an array on the host to results on the host. The filter's kernels are added to `kernels`."""
    if not method.inputs[0].mutes:  # it takes an attribute, such as coherence, and those lie between 0 and 1
        data = abs(data) / abs(data).max()

    def record(call: Run) -> None:
        seconds = seconds_on_device(backend, call.start)
        largest = max((getattr(value, "nbytes", 0) for value in call.arguments), default=0)
        if largest >= data.nbytes / 4:  # not an estimate's small blocks
            usage = kernels.setdefault(call.kernel.name, Usage())
            usage.runs += 1
            usage.seconds += seconds
            usage.bytes += bytes_of(backend, call)

    run(method, data, backend=backend)  # compiles, and fills the memory pool
    start = time.perf_counter()
    run(method, data, backend=backend)
    seconds = time.perf_counter() - start
    run(method, data, backend=watched(backend, record))  # apart, because it waits for every kernel
    return seconds
