"""The measurements that a topic can ask for. Each prints one line, with its target, and returns its figure."""

from __future__ import annotations

import math
import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Collection
from concurrent.futures import ProcessPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpufilt
from benchmarks.cases import volume
from benchmarks.peers import Peer, PeerMissing
from benchmarks.timing import Timed, peak_bytes, timed

Call = Callable[..., Any]
OPTIONAL = ("peers", "threads", "memory", "growth")
TENFOLD = (128, 276)  # the sides of two cubes, one with ten times the samples of the other
COPY_SAMPLES = 2**27  # 512 MB, larger than any cache


class Report:
    """Measures calls and counts the targets met. A figure that could not be measured is NaN."""

    def __init__(self, skip: Collection[str] = ()) -> None:
        self.skip = skip
        self.met = self.missed = self.unmeasured = 0

    @cached_property
    def copy_rate(self) -> float:
        """float32 samples a second that one thread copies; each is 8 bytes of memory traffic."""
        source = np.ones(COPY_SAMPLES, np.float32)
        return source.size / timed(np.copyto, np.empty_like(source), source).seconds

    def introduce(self) -> None:
        backend = os.environ.get("GPUFILT_BACKEND", "automatic")
        print(
            f"gpufilt {gpufilt.__version__}, {backend} backend, {_processor()}; one thread and CPU time unless stated"
        )
        self.figure("memory copy, 512 MB", self.copy_rate / 1e6, "Mvoxel/s", note=f"{self.copy_rate * 8e-9:.1f} GB/s")

    def summary(self) -> str:
        return f"targets: {self.met} met, {self.missed} missed, {self.unmeasured} not measured"

    def figure(
        self,
        label: str,
        value: float,
        unit: str = "",
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        note: str = "",
    ) -> float:
        """Any number, such as an SNR, against its target if it has one. NaN misses every target."""
        verdict = ""
        if at_least is not None or at_most is not None:
            good = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
            self.met += bool(good)
            self.missed += not good
            bounds = [f"{sign} {bound:.4g}" for sign, bound in ((">=", at_least), ("<=", at_most)) if bound is not None]
            verdict = f"{'met' if good else 'MISSED'} ({', '.join(bounds)})"
        print(f"  {label:<58} {value:>9.4g} {unit:<9} {verdict:<18} {note}".rstrip(), flush=True)
        return value

    def peer(self, peer: Peer, *arrays: Any) -> Timed | None:
        """The peer's result and CPU time; None, with the reason printed, if it is skipped or not installed."""
        try:
            if "peers" not in self.skip:
                return peer(*arrays)
            self.leave_out(peer.adapter, "skipped")
        except PeerMissing as error:
            self.leave_out(peer.adapter, str(error))
        return None

    def speed(
        self, label: str, call: Call, *arrays: Any, peer: Peer | None = None, at_least: float | None = None
    ) -> float:
        """Time `call(*arrays)` beside the memory copy, and beside `peer` on the same arrays.

        `at_least` is the target for how many times as fast as the peer the call is. Returns the call's CPU seconds.
        """
        seconds = timed(call, *arrays).seconds
        rate = arrays[0].size / seconds
        self.figure(label, rate / 1e6, "Mvoxel/s", note=f"{seconds:.3g} s, or {self.copy_rate / rate:.3g} copies")
        if peer and (theirs := self.peer(peer, *arrays)):
            note = f"peer {theirs.seconds:.3g} s"
            self.figure(f"{label} / {peer.adapter}", theirs.seconds / seconds, "x", at_least=at_least, note=note)
        return seconds

    def threads(self, label: str, call: Call, *arrays: Any, at_least: float | None = None) -> float:
        """How many times as fast two threads are as one, by the wall clock: it needs two idle cores."""
        label = f"{label}, two threads / one"
        if "threads" in self.skip:
            return self.leave_out(label, "skipped")
        # In turns, because on a shared machine the cores' speed drifts.
        times = [_in_fresh_process({"GPUFILT_THREADS": n}, _wall_time, call, *arrays) for n in "12" * 4]
        rounds = ", ".join(f"{one / two:.2f}" for one, two in zip(times[::2], times[1::2], strict=True))
        note = f"best wall times; by round {rounds}"
        return self.figure(label, min(times[::2]) / min(times[1::2]), "x", at_least=at_least, note=note)

    def memory(self, label: str, call: Call, *arrays: Any, at_most: float | None = None) -> float:
        """Peak growth of a fresh process's resident set, output included, as a multiple of the first array."""
        label = f"{label}, peak memory"
        if "memory" in self.skip:
            return self.leave_out(label, "skipped")
        if platform.system() != "Linux":
            return self.leave_out(label, "needs Linux")
        # A fixed threshold makes glibc give freed arrays back, so that the warm-up hides nothing.
        peak = _in_fresh_process({"MALLOC_MMAP_THRESHOLD_": "131072"}, peak_bytes, call, *arrays)
        return self.figure(label, peak / arrays[0].nbytes, "x input", at_most=at_most)

    def growth(
        self,
        label: str,
        call: Call,
        *,
        at_least: float | None = None,
        sizes: tuple[int, int] = (128, 512),
        make: Callable[[int], Any] = volume,
    ) -> float:
        """Speed per voxel of `call(make(size))` at the larger size, as a share of that at the smaller."""
        label = f"{label}, speed at {sizes[1]}^3 / at {sizes[0]}^3"
        if "growth" in self.skip:
            return self.leave_out(label, "skipped")
        # Twice, because a virtual machine is slow to supply memory that it has not used lately.
        small, large = ([data.size / timed(call, data).seconds for _ in range(2)] for data in map(make, sizes))
        note = f"{max(large) / 1e6:.3g} Mvoxel/s; {large[0] / 1e6:.3g} in the first run"
        return self.figure(label, max(large) / max(small), "x", at_least=at_least, note=note)

    def leave_out(self, label: str, reason: str) -> float:
        """Count a figure as not measured, and say why."""
        self.unmeasured += 1
        print(f"  {label:<58} not measured: {reason}", flush=True)
        return math.nan


def _in_fresh_process(environment: dict[str, str], function: Callable[..., float], *arguments: Any) -> float:
    with mock.patch.dict(os.environ, environment), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _wall_time(call: Call, *arrays: Any) -> float:
    return timed(call, *arrays, clock=time.perf_counter).seconds


def _processor() -> str:
    return (platform.system() == "Linux" and _field("/proc/cpuinfo", "model name")) or platform.machine()


def _field(path: str, key: str) -> str:
    lines = Path(path).read_text().splitlines()
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(key)), "")
