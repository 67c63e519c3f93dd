"""Running ranges of work on threads. The calls release the interpreter lock, so no OpenMP is needed."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from gpufilt.backends.base import BackendError


def thread_count() -> int:
    """GPUFILT_THREADS, or else the processors that this process may use."""
    text = os.environ.get("GPUFILT_THREADS", "").strip()
    if not text:
        return _available()
    if not text.isdecimal() or int(text) < 1:
        raise BackendError(f"GPUFILT_THREADS must be a whole number of 1 or more, not {text!r}")
    return int(text)


@functools.cache
def _available() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:  # a container's quota, which the count above does not show
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text(encoding="ascii").split()
        return max(1, min(count, math.ceil(int(quota) / int(period))))
    except (OSError, ValueError):
        return count


@functools.cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, because a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix=f"gpufilt-{process}")


def in_parallel(work: Callable[[int, int], object], items: int, grain: int = 1) -> None:
    """Call `work(begin, end)` on ranges that cover `items`, none much shorter than `grain`."""
    threads = thread_count()
    ranges = min(4 * threads, items // grain)  # several each, so that a thread which is held up delays little
    if threads == 1 or ranges <= 1:
        work(0, items)
        return
    turns = iter(range(ranges))

    def take_turns() -> None:
        for turn in turns:
            work(items * turn // ranges, items * (turn + 1) // ranges)

    pool = _pool(threads - 1, os.getpid())
    others = [pool.submit(take_turns) for _ in range(min(threads, ranges) - 1)]
    try:
        take_turns()
    finally:  # even when interrupted: the arrays must outlive the threads that write to them
        started = [other for other in others if not other.cancel()]
        wait(started)
    for other in started:
        other.result()
