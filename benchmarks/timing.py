"""One way to measure a call, for gpufilt and for the peers. Runs on Python 3.9 too, and loads no NumPy."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

ONE_THREAD = dict.fromkeys(
    (
        "GPUFILT_THREADS",
        "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
        "MKL_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
    ),
    "1",
)
REPEATS = 5
PATIENCE = 3.0  # seconds after which a call is not repeated
WARM_UP_SIZE = 32


class Timed(NamedTuple):
    value: Any
    seconds: float


def timed(call: Callable[..., Any], *arrays: Any, clock: Callable[[], float] = time.process_time) -> Timed:
    """The result of `call(*arrays)` and its best time of a few, imports and compiling left out."""
    warm_up(call, *arrays)
    times: list[float] = []
    while len(times) < REPEATS and sum(times) < PATIENCE:
        value = None  # free the last result first
        start = clock()
        value = call(*arrays)
        times.append(clock() - start)
    return Timed(value, min(times))


def peak_bytes(call: Callable[..., Any], *arrays: Any) -> int:
    """How far `call(*arrays)` raises this process's resident set, on Linux."""

    def resident(key: str) -> int:
        return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    warm_up(call, *arrays)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS")
    call(*arrays)
    return resident("VmHWM") - before


def warm_up(call: Callable[..., Any], *arrays: Any) -> None:
    """Make `call` import and compile what it needs, on a corner of the arrays if it accepts that."""
    try:
        call(*map(_corner, arrays))
    except (ValueError, IndexError):
        call(*arrays)


def _corner(argument: Any) -> Any:
    if isinstance(argument, (list, tuple)):
        return [_corner(item) for item in argument]
    if getattr(argument, "ndim", 0):
        return argument[(slice(WARM_UP_SIZE),) * argument.ndim].copy()
    return argument
