"""Two threads against one, and the share of the work that only one can do. The ratio needs two idle cores."""

from __future__ import annotations

import time
from functools import partial
from typing import Any
from unittest import mock

import gpufilt as gf
from benchmarks.cases import volume
from benchmarks.report import Call, Report
from gpufilt.backends.cpu import GRAIN, CpuBackend

TARGET = 1.8


def run(report: Report) -> None:
    data = volume(128)
    for label, call in (("ECED", partial(gf.eced, time=4)), ("denoise", gf.denoise)):
        share = min(serial_share(call, data) for _ in range(3))
        report.figure(f"{label}, serial share of the CPU time", share, note=f"allows {2 / (1 + share):.2f} x")
        report.threads(label, call, data, at_least=TARGET)


def serial_share(call: Call, *arrays: Any) -> float:
    """The share of one thread's time that is spent outside the launches which are large enough to be shared."""
    shared, launch = [], CpuBackend._share

    def timing(backend: CpuBackend, function: Any, items: int, samples: int, *more: Any) -> None:
        start = time.thread_time()
        launch(backend, function, items, samples, *more)
        shared.append((time.thread_time() - start) * (samples >= 2 * GRAIN))

    with mock.patch.object(CpuBackend, "_share", timing):
        start = time.thread_time()
        call(*arrays)
        return 1 - sum(shared) / (time.thread_time() - start)
