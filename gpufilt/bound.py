"""The host memory that this process may take: what is free, and the bound of --memory.

Tiles are cut to fit. Any other step that takes much, such as an estimate or a table, first calls `claim`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_LARGE = 1 << 28  # bytes: for less, the system is not asked what is free
_MARGIN = 1.15  # in advice, since what the process holds varies from run to run
_bounds: list[tuple[int, int]] = []


@contextmanager
def bounded_memory(size: int | None, reserved: int = 0) -> Iterator[None]:
    """Within this block, and in every thread, `claim` keeps the process within `size` bytes, with some to spare."""
    if size is None:
        yield
        return
    _bounds.append((size, reserved))
    try:
        yield
    finally:
        _bounds.remove((size, reserved))


def claim(size: float, what: str) -> None:
    """Raise MemoryError unless there is room for the `size` bytes that `what` is about to take."""
    for bound, reserved in _bounds[::-1]:
        if (needed := resident() + size + reserved) > bound:
            raise MemoryError(
                f"there is too little memory: {what} needs {format_size(size + reserved)};"
                f" --memory bounds the whole process, so give it {format_size(_MARGIN * needed)} or more"
            )
    if size > _LARGE and size > (free := free_on_host()):
        raise MemoryError(f"{what} needs {format_size(size)}, and {format_size(max(free, 0))} are free")


def spare() -> float:
    """The most bytes that `claim` would grant under the bound; infinite without one."""
    return min((bound - reserved - resident() for bound, reserved in _bounds), default=float("inf"))


def resident() -> int:
    """The bytes that this process holds now."""
    import psutil

    return int(psutil.Process().memory_info().rss)


def free_on_host() -> int:
    """The bytes that the system, and any container or batch system, leave for this process."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_left_in_groups()])


def format_size(size: float) -> str:
    """Text that --memory reads as no less than `size`."""
    return f"{-(-10 * size // 2**30) / 10:g}G" if size >= 2**30 else f"{-(-size // 2**20):.0f}M"


def _left_in_groups(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> list[int]:
    """What containers and batch systems leave: the limit of each control group above this process, less its use."""
    left = []
    for line in _text(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        limit, used = ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        inside = Path(group.lstrip("/"))
        for folder in (root / controllers / part for part in (inside, *inside.parents)):
            if (size := _text(folder / limit).strip()).isdecimal():
                left.append(int(size) - _entry(folder / "memory.stat", used))
    return left


def _entry(path: str | Path, key: str) -> int:
    match = re.search(rf"^{key}\s+(\d+)", _text(path), re.MULTILINE)
    return int(match[1]) if match else 0


def _text(path: str | Path) -> str:
    try:
        return Path(path).read_text("latin-1")
    except OSError:
        return ""
