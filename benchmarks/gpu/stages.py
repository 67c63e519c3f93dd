"""The stages in their order, each with its share of the time. What is right comes before what is fast."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import gpufilt._public  # noqa: F401 (registers the filters and their kernels)
from benchmarks.gpu import checks, peers, survey, timings
from benchmarks.gpu.rows import Settings, Task


class Stage(NamedTuple):
    """Tasks that run in the same kind of process."""

    title: str
    seconds: float  # time that earlier stages did not use is added
    tasks: Callable[[Settings], dict[str, Task]]
    patience: float = 25  # seconds for one task, after which it counts as hung
    parallel: bool = False  # it times nothing, so several processes may share the work
    sanitizer: tuple[str, ...] = ()  # the options of compute-sanitizer, if it is to run the process
    cold: bool = False  # it starts with an empty kernel cache
    kernel_table: str = ""  # the table that should have a row for every kernel


_KERNEL_SPEED = "Kernels beside the copy, by CUDA events"
STAGES = {
    "machine": Stage("This machine", 15, lambda _: {"installation": checks.machine}),
    "agreement": Stage(
        "Filters against the NumPy reference",
        115,
        checks.comparisons,
        patience=60,
        parallel=True,
        kernel_table=checks.KERNEL_TABLE,
    ),
    "memcheck": Stage(
        "compute-sanitizer: memcheck",
        45,
        checks.sanitized,
        parallel=True,
        sanitizer=("--tool", "memcheck", "--report-api-errors", "no"),
    ),
    "racecheck": Stage(
        "compute-sanitizer: racecheck",
        25,
        checks.sanitized,
        parallel=True,
        sanitizer=("--tool", "racecheck", "--kernel-name", "kns=gf_"),  # gpufilt's kernels, and not CuPy's
    ),
    "aims": Stage("Aims", 35, timings.aims),
    "file": Stage("A SEG-Y file from end to end", 30, lambda _: {"SEG-Y": survey.end_to_end}, patience=60),
    "first-call": Stage("The first call", 20, lambda _: {"denoise": timings.first_call}, patience=60, cold=True),
    "ndimage": Stage("Beside cupyx.scipy.ndimage, in Mvoxel/s", 20, peers.tasks),
    "kernels": Stage(_KERNEL_SPEED, 50, timings.kernels, kernel_table=_KERNEL_SPEED),
    "cpu": Stage("Compiling for the cpu backend", 35, timings.cpu_compiling, patience=60, parallel=True),
    "filters": Stage("Filters beside the cpu backend, in Mvoxel/s", 70, timings.filters),
}
