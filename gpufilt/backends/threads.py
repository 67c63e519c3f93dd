"""The threads of the `cpu` backend. They are Python's own, so no OpenMP is needed."""

from __future__ import annotations

import ctypes
import functools
import math
import os
import threading
from collections.abc import Callable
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


class ProcessLock:
    """A lock that is free in a forked child, which has none of the threads that might hold its parent's."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    def __enter__(self) -> None:
        self._locks.setdefault(os.getpid(), threading.Lock()).acquire()

    def __exit__(self, *error: object) -> None:
        self._locks[os.getpid()].release()


class Team:
    """Threads that help with one launch at a time; see cuda_kernels/host/team.h. Hold `lock` during the launch."""

    def __init__(self, size: int, serve: Callable[[int, int], None]) -> None:
        self.lock = threading.Lock()
        self._shared = (ctypes.c_int * 16)(size)
        self.address = ctypes.addressof(self._shared)
        self._calls = [threading.Event() for _ in range(size - 1)]
        for number, call in enumerate(self._calls, 1):
            threading.Thread(target=self._help, args=(number, call, serve), name="gpufilt", daemon=True).start()

    def wake(self, count: int) -> None:
        """Call up to `count` threads. The launch does not depend on them: its caller takes any turn that is left."""
        for call in self._calls[:count]:
            if not call.is_set():
                call.set()

    def _help(self, number: int, call: threading.Event, serve: Callable[[int, int], None]) -> None:
        while call.wait():
            serve(self.address, number)
            call.clear()
            if self.lock.locked():  # a launch began while this thread was leaving
                serve(self.address, number)
