"""The bound that --memory puts on this process, for the steps that take memory before there are tiles."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_MARGIN = 1.15  # in advice, since what the process holds varies from run to run
_bounds: list[int] = []


@contextmanager
def bounded_memory(size: int | None) -> Iterator[None]:
    """Within this block, and in every thread, `claim` keeps the process within `size` bytes."""
    if size is None:
        yield
        return
    _bounds.append(size)
    try:
        yield
    finally:
        _bounds.remove(size)


def claim(size: float, what: str) -> None:
    """Raise MemoryError unless the bound leaves `size` bytes for `what`. Call it before they are taken."""
    if _bounds and (needed := resident() + size) > min(_bounds):
        raise MemoryError(
            f"{what} needs {format_size(size)}; --memory bounds the whole process,"
            f" so give it {format_size(_MARGIN * needed)} or more"
        )


def resident() -> int:
    """The bytes that this process holds now; 0 where the system does not say."""
    with suppress(OSError):
        if match := re.search(rb"^VmRSS:\s+(\d+)", Path("/proc/self/status").read_bytes(), re.MULTILINE):
            return int(match[1]) << 10
    return 0


def format_size(size: float) -> str:
    """Text that --memory reads as no less than `size`."""
    return f"{-(-10 * size // 2**30) / 10:g}G" if size >= 2**30 else f"{-(-size // 2**20):.0f}M"
