"""From a bound on memory to a grid of tiles."""

from __future__ import annotations

import ctypes
import math
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple

from gpufilt.backends import Backend
from gpufilt.bound import bounded_memory, format_size
from gpufilt.engine import Needs, memory, tiles, transfer
from gpufilt.engine.pipeline import TiledJob, bytes_per_sample

_MB = 1 << 20
_ALLOWANCE = 96 * _MB  # for Python and its libraries
_PER_TRACE = 16  # bytes, for the tables that place traces in the input and in an output
_LARGEST = 1 << 27  # samples in a tile when nobody has asked for a size: a kill loses one tile's work
WASTEFUL, _HOPELESS = 3, 20  # times the work of the whole volume: worth a note, and refused unless the volume is tiny


class Budget(NamedTuple):
    """The bytes that one process has for tiles."""

    host: int
    device: int | None  # None without a GPU
    bound: int | None  # on the whole process, if the user gave one

    @classmethod
    def here(cls, backend: Backend, bound: int | None, traces: int, sharers: int = 1) -> Budget:
        """For this process. Without a `bound` it takes its share of the free memory."""
        device = memory.device_room(backend)
        if bound is None:
            return cls(memory.host_room() // sharers, device, None)
        _return_freed_memory()
        # What the process holds varies a little from run to run. A fixed allowance, where it is enough, makes the same
        # command cut the same tiles.
        held = memory.resident() + 16 * _MB + (0 if device is None else 2 * transfer.STAGE)
        allowance = min(_ALLOWANCE, 2 * bound // 5) + _PER_TRACE * traces
        return cls(bound - max(allowance, -(-held // (8 * _MB)) * 8 * _MB), device, bound)

    def samples(self, job: TiledJob, needs: Needs) -> int:
        """The largest tile, halo included."""
        on_host = int(self.host / self._host_cost(job, needs))
        return on_host if self.device is None else min(on_host, int(self.device / bytes_per_sample(job, needs.memory)))

    def for_gather(self, job: TiledJob) -> float:
        """The bytes that are left for the filter while whole gathers are read and written."""
        held = math.prod(job.shape) * bytes_per_sample(job, job.widths()[1])
        if held >= self.host:
            raise MemoryError(f"a gather does not fit in memory{self._remedy(4 * held)}")
        return (self.host if self.device is None else self.device) - held

    def grid(self, job: TiledJob, needs: Needs, sides: Sequence[int] | None = None, workers: int = 1) -> tiles.Edges:
        """The tiles: with the `sides` that the user chose, or else the cheapest that fit and keep the workers busy."""
        shape, limit, least = job.shape, self.samples(job, needs), tiles.smallest(job.shape, needs)
        if sides is not None:
            if len(sides) not in (1, len(shape)):
                raise ValueError(f"--tile takes one size, or one for each of the {len(shape)} axes")
            edges = tiles.regular(shape, needs, tuple(sides) * (len(shape) // len(sides)))
            if (largest := tiles.largest(edges, shape, needs)) > limit:
                raise MemoryError(f"such tiles do not fit{self._remedy(largest * self._host_cost(job, needs))}")
            return edges
        work = tiles.work(tiles.plan(shape, needs, limit), shape, needs) if limit >= least else math.inf
        if work > max(_HOPELESS, _LARGEST / math.prod(shape)):
            what = f"tiles so small beside their halos would take {work:.0f} times the work"
            if limit < least:
                what = f"{job.method.name} needs a tile in memory"
            raise MemoryError(
                what + self._remedy(tiles.limit_for(shape, needs, WASTEFUL) * self._host_cost(job, needs))
            )
        if self.bound is None and limit < math.prod(shape) and work < 2:
            limit = max(1 << limit.bit_length() - 1, least)  # so that changes in the free memory seldom matter
        limit = min(limit, max(_LARGEST, 1000 * least), math.prod(shape))
        edges = tiles.plan(shape, needs, limit)
        thrifty = tiles.limit_for(shape, needs, 2) if workers > 1 else limit
        while math.prod(len(axis) - 1 for axis in edges) < workers and (limit := limit * 3 // 4) >= thrifty:
            edges = tiles.plan(shape, needs, limit)
        return edges if self.device is None else transfer.overlapping(edges, shape, needs)

    def _host_cost(self, job: TiledJob, needs: Needs) -> float:
        return bytes_per_sample(job, needs.memory if self.device is None else job.widths()[1])

    def _remedy(self, needed: float) -> str:
        if self.bound is None or needed <= self.host:
            return "; free some memory, or take a part with --inlines"
        enough = needed + max(self.bound - self.host, min(_ALLOWANCE, needed)) + 24 * _MB
        return f"; --memory bounds the whole process, so give it {format_size(enough)} or more"


def within(bound: int | None, reserved: int) -> AbstractContextManager[None]:
    """The context for a step that is not cut into tiles."""
    if bound is not None:
        _return_freed_memory()
    return bounded_memory(bound, reserved)


def _return_freed_memory() -> None:
    """Stop glibc from keeping freed arrays of up to 32 MB, which it does for each thread apart."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            libc = ctypes.CDLL(None)
            libc.mallopt(-3, _MB)  # M_MMAP_THRESHOLD
            libc.malloc_trim(0)
