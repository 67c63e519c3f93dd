"""`gpufilt doctor`: check this installation, and measure it."""

from __future__ import annotations

import argparse
import math
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import gpufilt._public  # noqa: F401 (registers the filters)
from gpufilt import synthetic
from gpufilt.backends import BACKEND_NAMES, Backend, BackendError
from gpufilt.engine import all_examples

if TYPE_CHECKING:
    from gpufilt.doctor.speed import Usage

SIZES = {"cuda": 320, "cpu": 96, "numpy": 32}  # the GPU's is larger than any GPU's cache
SMALLEST, LARGEST = 16, 1024


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "doctor",
        help="check the installation and the kernels",
        description="Say what is installed and which backend runs, and compare each of its kernels with the NumPy"
        " reference. Exits with 1 if anything disagrees.",
    )
    parser.add_argument("--backend", choices=BACKEND_NAMES, help="the backend to check (default: the one filters use)")
    parser.add_argument("--benchmark", action="store_true", help="also time filters and kernels beside a memory copy")
    parser.add_argument(
        "--size",
        type=int,
        help=f"the benchmark cube's edge (default: {SIZES['cuda']} on a GPU, {SIZES['cpu']} on a CPU)",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from gpufilt.doctor import system

    if args.size is not None and not args.benchmark:
        raise ValueError("--size needs --benchmark")
    if args.size is not None and not SMALLEST <= args.size <= LARGEST:
        raise ValueError(f"--size must be from {SMALLEST} to {LARGEST}, not {args.size}")
    _section("Installation", system.installation())
    _section("\nBackends", system.backends())
    try:
        backend, reason = system.chosen(args.backend)
    except (BackendError, ValueError) as error:
        print(f"\nFAILED: {error}")
        return 1
    _section("", [("chosen", f"{backend.name}, because {reason}")])

    failures = [] if backend.name == "numpy" else _check(backend)
    if args.benchmark:
        with backend.activated():
            _benchmark(backend, args.size or SIZES[backend.name])
    if failures:
        other = "cpu" if backend.name == "cuda" else "numpy"
        print(f"\nFAILED: {', '.join(failures)}. Please report this output, and use GPUFILT_BACKEND={other} meanwhile.")
    elif backend.name != "numpy":
        print(f"\nAll is well: the {backend.name} backend agrees with the reference.")
    return 1 if failures else 0


def _section(title: str, rows: Iterable[tuple[str, str]]) -> None:
    wrapper = textwrap.TextWrapper(104, break_long_words=False, break_on_hyphens=False)
    if title:
        print(title, flush=True)
    for subject, finding in rows:
        lines = [part for line in finding.splitlines() for part in wrapper.wrap(line)]
        print(f"  {subject:<10}" + ("\n" + " " * 12).join(lines), flush=True)


def _check(backend: Backend) -> list[str]:
    """Print the agreement of every filter and kernel, and return the names of those that fail."""
    from gpufilt.doctor.agreement import KERNEL_AGREEMENT, Comparison

    comparison, failures = Comparison(backend), []

    def verdict(name: str, found: float, least: float) -> None:
        figure = "identical" if found == math.inf else f"{found:.0f} dB"
        print(f"  {name:<32}{figure:>10}  {'ok' if found >= least else f'FAILED: it needs {least:g} dB'}", flush=True)
        if not found >= least:
            failures.append(name)

    print(f"\nFilters on {backend.name} against the NumPy reference (the first run compiles every kernel)", flush=True)
    for check in all_examples():
        try:
            verdict(check.label, comparison.run(check), check.agreement)
        except Exception as error:  # whatever a device, a driver or a compiler raises is the finding
            print(f"  {check.label:<32}FAILED: {type(error).__name__}: {error}", flush=True)
            failures.append(check.label)
    print(f"\nKernels on {backend.name} against their references, on the same arguments")
    for kernel, found in sorted(comparison.kernels.items(), key=lambda item: item[0].name):
        verdict(kernel.name, found, KERNEL_AGREEMENT)
    return failures


def _benchmark(backend: Backend, size: int) -> None:
    from gpufilt.doctor import speed

    print(f"\nSpeed on {backend.name}, {size} x {size} x {size} samples, by the wall clock", flush=True)
    data = synthetic.noisy(synthetic.faulted((size,) * 3).clean, 3)
    try:
        bandwidth = speed.copy_bandwidth(backend, min(64 * data.size, 2**26))
    except MemoryError:
        raise ValueError("there is too little free memory for the benchmark") from None
    print(f"  a copy within memory moves {bandwidth / 1e9:.3g} GB/s, reading and writing together")
    print(f"\n  {'filter, from host to host':<32}{'seconds':>10}{'Mvoxel/s':>10}")
    kernels: dict[str, Usage] = {}
    for method in speed.plain_filters():
        try:
            seconds = speed.time_filter(backend, method, data, kernels)
            print(f"  {method.name:<32}{seconds:>10.3f}{data.size / seconds / 1e6:>10.2f}", flush=True)
        except MemoryError:
            print(f"  {method.name:<32}out of memory; try a smaller --size", flush=True)
    print(f"\n  {'kernel':<32}{'runs':>10}{'seconds':>10}{'GB/s':>10}{'of copy':>10}")
    for name, usage in sorted(kernels.items(), key=lambda item: -item[1].seconds):
        rate = usage.bytes / usage.seconds
        print(f"  {name:<32}{usage.runs:>10}{usage.seconds:>10.4f}{rate / 1e9:>10.1f}{rate / bandwidth:>10.0%}")
