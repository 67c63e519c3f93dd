"""The `cpu` backend: the kernels' headers, built with SIMD for this processor and run on threads."""

from __future__ import annotations

import ctypes
import math
import os
import re
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpufilt.backends.base import Array, Backend, BackendError, as_grid
from gpufilt.backends.compiler import REMEDY, Compiler, candidates
from gpufilt.backends.sources import Routine, host_routine, inlined
from gpufilt.backends.threads import ProcessLock, Team, thread_count

if TYPE_CHECKING:
    from gpufilt.backends.kernel import Kernel

_C_TYPES: dict[str, Any] = {
    "float": ctypes.c_float,
    "int": ctypes.c_int,
    "bool": ctypes.c_int,
    "offset": ctypes.c_longlong,
}
GRAIN = 16384  # samples: less work than this does not repay sharing it
_MOST_TURNS = 1024  # as in host/team.h
_KEPT = 2**20  # floats of scratch memory that are kept for each thread


class CpuBackend(Backend):
    """Runs kernels through the host's C++ compiler. Raises BackendError if there is none that works."""

    name = "cpu"

    def __init__(self) -> None:
        self.compiler, common = _working_compiler()
        self.lanes = int(common.lanes())
        self._serve = common.serve
        self._serve.argtypes, self._serve.restype = (ctypes.c_void_p, ctypes.c_int), None
        self._teams: dict[tuple[int, int], Team] = {}
        self._functions: dict[tuple[Routine, str], Any] = {}
        self._prepared: set[tuple[str, ...]] = set()
        self._lock = ProcessLock()
        self._local = threading.local()

    def empty(self, shape: Sequence[int], dtype: DTypeLike = np.float32) -> Array:
        """An array that is not cleared. It starts on a cache line, so that no vector of it straddles two."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        memory = np.empty(size + 64, np.uint8)
        start = -memory.ctypes.data % 64
        return memory[start : start + size].view(dtype).reshape(tuple(shape))

    def run_sites(
        self, kernel: Kernel, shape: Sequence[int], arguments: Sequence[Any], constants: dict[str, int]
    ) -> None:
        """Run a kernel at every site, in items that are rows or, where rows are few, pieces of them."""
        assert kernel.routine is not None
        ni, nj, nk = as_grid(shape)
        span = nk if ni * nj >= 64 else 16 * -(-nk // 1024)
        band = -(-nj // max(min(thread_count(), nj // 16), 1))
        function = self._function(kernel.routine, constants, sites=True)
        values = (ni, nj, nk, span, band, *self._values(kernel.routine, arguments))
        largest = max(getattr(argument, "size", 1) for argument in arguments)  # a site may stand for a whole line
        self._share(function, ni * band * -(-nj // band) * -(-nk // span), max(largest, ni * nj * nk), 0, values)

    def launch(self, routine: Routine, items: int, *arguments: Any, scratch: int = 0, **constants: int) -> None:
        """Run a hand-made schedule, whose first parameter is `const Items&`, with `scratch` floats for each thread."""
        function = self._function(routine, constants, sites=False)
        largest = max(getattr(argument, "size", 1) for argument in arguments)
        self._share(function, items, largest, 16 * -(-scratch // 16), self._values(routine, arguments))

    def prepare(self, variants: Sequence[str]) -> None:
        """Compile those that the cache lacks in a few large sources, one for each thread."""
        if (wanted := tuple(variants)) in self._prepared:
            return
        with self._lock:
            self._prepared.add(wanted)
            groups: dict[str, list[Entry]] = {}
            for variant in wanted:
                if not (routine := host_routine(variant.partition("<")[0])):
                    continue
                entry = Entry(routine, f"gf::{variant}", sites=not routine.file.startswith("host/"))
                if not self.compiler.has(_source_of([entry])):
                    groups.setdefault(_lanes_of(routine), []).append(entry)
            threads = thread_count()
            parts = [group[n::threads] for group in groups.values() for n in range(min(threads, len(group)))]
            alone = ([_source_of([entry]) for entry in part] for part in parts)
            with ThreadPoolExecutor(threads, "gpufilt-compile") as pool:
                list((pool.map if threads > 1 else map)(self.compiler.build_for, map(_source_of, parts), alone))

    def _share(self, function: Any, items: int, samples: int, scratch: int, values: Sequence[Any]) -> None:
        """Run a launch on all threads; or on this one, if it is small or another caller has the threads."""
        threads = thread_count()
        # Several for each thread, so that one that is held up delays little.
        turns = min(8 * threads, items, samples // GRAIN, _MOST_TURNS)
        if threads > 1 and turns > 1 and (team := self._team(threads)).lock.acquire(blocking=False):
            try:
                memory = self._scratch(scratch, threads)
                team.wake(turns - 1)
                function(team.address, items, turns, memory.ctypes.data, scratch, *values)
            finally:
                team.lock.release()
        else:
            memory = self._scratch(scratch, 1)
            function(None, items, 1, memory.ctypes.data, scratch, *values)

    def _team(self, threads: int) -> Team:
        key = (os.getpid(), threads)  # a forked child inherits none of its parent's threads
        return self._teams.get(key) or self._teams.setdefault(key, Team(threads, self._serve))

    def _scratch(self, each: int, threads: int) -> Array:
        """The calling thread keeps this memory between launches, because fresh pages cost more than using them."""
        size = max(each * threads, 1)
        if each > _KEPT:
            return self.empty((size,))
        if len(getattr(self._local, "memory", ())) < size:
            self._local.memory = self.empty((size,))
        return self._local.memory

    @staticmethod
    def _values(routine: Routine, arguments: Sequence[Any]) -> list[Any]:
        return [
            value.ctypes.data if parameter.pointer and value is not None else value
            for parameter, value in routine.checked(arguments, np.ndarray)
        ]

    def _function(self, routine: Routine, constants: dict[str, int], sites: bool) -> Any:
        key = (routine, routine.variant(constants))
        if key not in self._functions:
            with self._lock:
                function = self.compiler.load(host_source(*key, sites=sites))[Entry(*key, sites).symbol]
                function.restype = None
                function.argtypes = [
                    *(ctypes.c_void_p, ctypes.c_longlong, ctypes.c_int, ctypes.c_void_p, ctypes.c_longlong),
                    *[ctypes.c_int] * (5 if sites else 0),
                    *(ctypes.c_void_p if p.pointer else _C_TYPES[p.type] for p in routine.parameters),
                ]
                self._functions[key] = function
        return self._functions[key]


class Entry(NamedTuple):
    """The function that a library exports for one variant of a routine, which runs at `sites` or on items."""

    routine: Routine
    variant: str
    sites: bool

    @property
    def symbol(self) -> str:
        return "run_" + re.sub(r"\W+", "_", self.variant.replace("-", "minus"))

    @property
    def definition(self) -> str:
        declarations = "".join(f", {parameter.declaration}" for parameter in self.routine.parameters)
        names = "".join(f", {parameter.name}" for parameter in self.routine.parameters)
        if self.sites:
            declarations = ", int ni_, int nj_, int nk_, int span_, int band_" + declarations
            body = f"[=](const gf::Site& at_) __attribute__((always_inline)) {{ {self.variant}(at_{names}); }}"
            call = f"gf::for_each_site(items_, ni_, nj_, nk_, span_, band_, {body})"
        else:
            call = f"{self.variant}(items_{names})"
        declarations = (
            "gf::Team* team_, long long count_, int turns_, float* scratch_, long long stride_" + declarations
        )
        return f"""GF_EXPORT void {self.symbol}({declarations}) {{
    gf::for_each_range(team_, count_, turns_, scratch_, stride_, [=](const gf::Items& items_) {{ {call}; }});
}}
"""


def host_source(routine: Routine, variant: str, *, sites: bool) -> str:
    """The whole text of a library that runs one variant of `routine`."""
    return _source_of([Entry(routine, variant, sites)])


def _source_of(entries: Sequence[Entry]) -> str:
    headers = inlined("host/launch.h", *(entry.routine.file for entry in entries), host=True)
    return "\n".join(
        ["#define GF_HOST", _lanes_of(entries[0].routine), headers, *(entry.definition for entry in entries)]
    )


def _lanes_of(routine: Routine) -> str:
    return "#define GF_SCALAR" if routine.scalar else "#define GF_PAIRED" if routine.paired else ""


def _working_compiler() -> tuple[Compiler, ctypes.CDLL]:
    """The first compiler that builds the common headers, and the library of what all kernels share."""
    common = f"""#define GF_HOST
{inlined("host/launch.h", host=True)}
GF_EXPORT int lanes() {{ return gf::LANES; }}
GF_EXPORT void serve(gf::Team* team, int thread) {{ team->serve(thread); }}
"""
    failures = []
    for compiler in candidates():
        try:
            return compiler, compiler.load(common)
        except BackendError as error:
            failures.append(str(error).strip()[:300])
    raise BackendError(f"{failures[0] if failures else 'no C++ compiler was found'}; {REMEDY}")
