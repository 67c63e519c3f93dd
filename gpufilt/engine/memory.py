"""How much memory there is, on the host and on a device, and sizes as people write them."""

from __future__ import annotations

import os
import re

from gpufilt.backends import Backend
from gpufilt.bound import format_size as format_size
from gpufilt.bound import free_on_host
from gpufilt.bound import resident as resident

_SHARE = 0.85  # of the free memory: the rest is for other programs, fragmentation and FFT plans


def parse_size(text: str) -> int:
    """Bytes from text such as "512M" or "1.5GB". The units are powers of 1024."""
    match = re.fullmatch(r"(\d{1,18}\.?\d*|\.\d+) *(?:([KMGT])i?)?B?", text.strip(), re.IGNORECASE)
    size = int(float(match[1]) * 1024 ** " KMGT".index((match[2] or " ").upper())) if match else 0
    if size < 1:
        raise ValueError(f"expected a size such as 500M or 8G, not {text!r}")
    return size


def host_room() -> int:
    """The bytes of host memory that a run may take."""
    return _bounded(free_on_host())


def device_room(backend: Backend) -> int | None:
    """The bytes that a run may take on the backend's device; None if it works in host memory."""
    if backend.name != "cuda":
        return None
    with backend.activated():
        pool = backend.xp.get_default_memory_pool()
        free = backend.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return _bounded(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


def room(backend: Backend) -> int:
    """The bytes that a run may take where the backend works."""
    on_device = device_room(backend)
    return host_room() if on_device is None else on_device


def _bounded(free: int) -> int:
    text = os.environ.get("GPUFILT_MEMORY", "").strip()
    try:
        return min(int(_SHARE * max(free, 0)), parse_size(text) if text else free)
    except ValueError as error:
        raise ValueError(f"GPUFILT_MEMORY: {error}") from None
