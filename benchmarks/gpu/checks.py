"""Tasks that ask whether the GPU gives the right answers."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

from benchmarks.gpu import rows
from benchmarks.gpu.rows import Row, Settings, Task
from gpufilt.backends import KERNELS
from gpufilt.doctor import system
from gpufilt.doctor.agreement import KERNEL_AGREEMENT, Comparison
from gpufilt.engine import all_examples
from gpufilt.engine.examples import Check

KERNEL_TABLE = "Kernels against their references, on the same arguments"


def machine(backend: Any, settings: Settings) -> Iterator[Row]:
    """What is installed, and whether gpufilt's test kernel lets it choose the GPU."""
    for subject, finding in (*system.installation(), *system.backends()):
        refused = subject == "cuda" and not finding.startswith("works")
        yield Row(subject, {"finding": finding}, rows.FAILED if refused else "")


def examples(settings: Settings) -> list[Check]:
    """Every filter's first example, then every second one, and so on: time that runs out then costs no whole filter."""
    wanted = (check for check in all_examples() if settings.wants(check.label.rpartition("-")[0]))
    return sorted(wanted, key=lambda check: check.label.rpartition("-")[2].zfill(4))


def kernel_names(settings: Settings) -> list[str]:
    """The kernels that the examples should reach."""
    return [] if settings.filters else [kernel.name for name, kernel in KERNELS.items() if name.startswith("gpufilt.")]


def comparisons(settings: Settings) -> dict[str, Task]:
    return {check.label: functools.partial(_compare, check) for check in examples(settings)}


def _compare(check: Check, backend: Any, settings: Settings) -> Iterator[Row]:
    comparison = Comparison(backend)
    try:
        yield rows.agreement(check.label, comparison.run(check), check.agreement)
    finally:  # the kernels that ran before an error may show its cause
        for kernel, found in comparison.kernels.items():
            yield rows.agreement(kernel.name, found, KERNEL_AGREEMENT, KERNEL_TABLE)


def sanitized(settings: Settings) -> dict[str, Task]:
    return {check.label: functools.partial(_run_unpooled, check) for check in examples(settings)}


def _run_unpooled(check: Check, backend: Any, settings: Settings) -> Iterator[Row]:
    backend.xp.cuda.set_allocator(None)  # in CuPy's pool, an access beyond one array lands in another, unnoticed
    check.call(backend)
    backend.xp.cuda.runtime.deviceSynchronize()
    yield Row(check.label, verdict=rows.OK)
