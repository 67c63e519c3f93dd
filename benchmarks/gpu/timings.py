"""Tasks that time the kernels beside a copy, and the filters beside the cpu backend."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpufilt as gf
from benchmarks.gpu import clocks, inputs, rows
from benchmarks.gpu.rows import Row, Settings, Task, figure, rate
from gpufilt.backends import BackendError, get_backend
from gpufilt.doctor.agreement import decibels
from gpufilt.doctor.speed import Usage, bytes_of
from gpufilt.doctor.watching import Run, watched
from gpufilt.engine import METHODS, Example, FilterJob, Method, all_examples
from gpufilt.filters.denoising import wiener
from gpufilt.filters.diffusion.stepping import diffusion_step
from gpufilt.filters.structure.smoothing import gaussian

FIRST_CALL = 10  # seconds at most
OF_COPY = 0.7  # the least share of the copy's bandwidth, for the stencil and the smoothing
H100_SIZE, H100_ECED, H100_DENOISE = 512, 2000, 500  # the edge of the cube, and Mvoxel/s
# Between the GPU and the CPU on a large cube. Rounding may tip a choice, such as a slope or a dip, at a few samples.
# A race or a wrong index spoils whole blocks.
LARGE_AGREEMENT, _TIES = 40, 0.02
_RUNS = 4  # of a kernel at one size that are timed
_timed_kernels: set[str] = set()


def first_call(backend: Any, settings: Settings) -> Iterator[Row]:
    """The stage gives this task an empty kernel cache."""
    data = inputs.cube(min(settings.size, 64))
    first, second = (clocks.wall(backend, lambda: gf.denoise(data, backend="cuda")) for _ in range(2))
    cells = {"seconds": figure(first), "the next call": figure(second), "aim": f"{FIRST_CALL} s"}
    yield Row("denoise, with an empty kernel cache", cells, _judged(first <= FIRST_CALL, not settings.rehearsal))


def _judged(met: bool, applies: bool) -> str:
    return "" if not applies else rows.MET if met else rows.MISSED


def aims(settings: Settings) -> dict[str, Task]:
    return {
        "the Wiener stage": _wiener_stage,
        "the stencil and the smoothing": _schedules,
        "eced": functools.partial(_on_h100, "eced", {"time": 4}, H100_ECED),
        "denoise": functools.partial(_on_h100, "denoise", {}, H100_DENOISE),
    }


def _wiener_stage(backend: Any, settings: Settings) -> Iterator[Row]:
    """The stage's kernels within one `denoise`, beside cuFFT on as many windows.

    The stage does the work of two forward transforms and one inverse. Its windows overlap by half along each axis.
    """
    stick, data = clocks.yardstick(backend, settings.size), backend.asarray(inputs.cube(max(settings.size // 2, 12)))
    table = f"The denoiser's Wiener stage and its FFT, on {len(data)}³"
    usage = collections.defaultdict[str, Usage](Usage)

    def time(run: Run) -> None:
        if run.kernel.reference.__module__ != wiener.__name__:
            return run.start()
        usage[run.kernel.name].seconds += stick.once(run.start)
        usage[run.kernel.name].bytes += bytes_of(backend, run)

    for _ in range(2):  # the first may compile
        usage.clear()
        gf.denoise(data, noise="random", backend=watched(backend, time))  # the default may do without the stage
    for name, used in usage.items():
        yield Row(name, _traffic(stick, used.bytes, used.seconds), table=table)
    size = wiener.WINDOW[3]
    count = max(8 * data.size // math.prod(size), 2)
    layouts = {"innermost": ((*size, count), (0, 1, 2)), "outermost": ((count, *size), (1, 2, 3))}
    for label, (shape, axes) in layouts.items():
        windows, fft = backend.zeros(shape), backend.fft
        spectra = fft.rfftn(windows, axes=axes)
        forward = stick.best(functools.partial(fft.rfftn, windows, axes=axes))
        inverse = stick.best(functools.partial(fft.irfftn, spectra, size, axes=axes))
        for way, seconds in (("forward", forward), ("inverse", inverse)):
            cells = _traffic(stick, windows.nbytes + spectra.nbytes, seconds)
            yield Row(f"cuFFT {way}, batch axis {label}", cells, table=table)


def _schedules(backend: Any, settings: Settings) -> Iterator[Row]:
    stick, table = clocks.yardstick(backend, settings.size), "The stencil and the smoothing"
    u = backend.asarray(inputs.cube(settings.size))
    out, field = backend.zeros(u.shape), backend.zeros((3, *u.shape))
    step = functools.partial(diffusion_step, backend, u, field, keep=1, rate=0.1, previous=out, out=out)
    yield Row("a copy", _traffic(stick, 8 * u.size, 8 * u.size / stick.bandwidth), table=table)
    for name, bytes_each, work in (
        ("diffusion step, 24 bytes a voxel", 24, step),
        ("Gaussian, σ = 1, two passes of 8 bytes a voxel", 16, lambda: gaussian(backend, u, 1, out=out)),
        ("Gaussian, σ = 3, two passes of 8 bytes a voxel", 16, lambda: gaussian(backend, u, 3, out=out)),
    ):
        seconds = stick.best(work)
        verdict = _judged(bytes_each * u.size / seconds >= OF_COPY * stick.bandwidth, not settings.rehearsal)
        yield Row(name, _traffic(stick, bytes_each * u.size, seconds) | {"aim": f"{OF_COPY:.0%}"}, verdict, table=table)


def _traffic(stick: clocks.Yardstick, size: float, seconds: float) -> dict[str, str]:
    return {
        "MB": figure(size / 1e6),
        "ms": figure(1e3 * seconds),
        "GB/s": figure(size / seconds / 1e9),
        "of the copy": f"{size / seconds / stick.bandwidth:.0%}",
    }


def _on_h100(name: str, options: dict[str, Any], aim: float, backend: Any, settings: Settings) -> Iterator[Row]:
    """The aim is for a CuPy array in and out, the estimate included. It is judged only on its own card and size."""
    data, work = inputs.cube(settings.size), functools.partial(getattr(gf, name), backend=backend, **options)
    from_host = clocks.best_wall(backend, lambda: work(data))
    resident = backend.asarray(data)
    seconds = clocks.best_wall(backend, lambda: work(resident))
    card = backend.xp.cuda.runtime.getDeviceProperties(backend.device)["name"]
    cells = {
        "on the GPU": rate(data.size, seconds),
        "host to host": rate(data.size, from_host),
        "aim": f"{aim:,} on an H100, at {H100_SIZE}³",
    }
    verdict = _judged(data.size / seconds >= aim * 1e6, b"H100" in card and settings.size == H100_SIZE)
    label = ", ".join([name, *(f"{option} {value}" for option, value in options.items()), f"{settings.size}³"])
    yield Row(label, cells, verdict, table="Whole filters against their aims, in Mvoxel/s")


def kernels(settings: Settings) -> dict[str, Task]:
    """Examples in 3-D come first, so that a kernel is timed in 2-D only if nothing else reaches it."""
    cases = {
        f"{name}-{number}": case
        for name, kind in METHODS.items()
        for number, case in enumerate(kind.examples())
        if settings.wants(name)
    }
    order = sorted(cases, key=lambda label: -len(inputs.shape_for(cases[label], 1)))
    others = [] if settings.filters else [check for check in all_examples() if check.label not in cases]
    return {label: functools.partial(_grown_kernels, cases[label]) for label in order} | {
        check.label: functools.partial(_kernel_rows, check.call) for check in others
    }


def _grown_kernels(case: Example, backend: Any, settings: Settings) -> Iterator[Row]:
    reached = set()

    def note(run: Run) -> None:
        reached.add(run.kernel.name)
        run.start()

    inputs.call(case, watched(backend, note))
    if reached - _timed_kernels:
        large = inputs.grown(case, inputs.shape_for(case, settings.size // 2))
        yield from _kernel_rows(functools.partial(inputs.call, large), backend, settings)


def _kernel_rows(call: Any, backend: Any, settings: Settings) -> Iterator[Row]:
    """Each kernel's best time over its largest runs."""
    stick, counts = clocks.yardstick(backend, settings.size), collections.Counter[Any]()
    best: dict[str, tuple[float, float]] = {}

    def time(run: Run) -> None:
        name, size = run.kernel.name, bytes_of(backend, run)
        counts[name, size] += 1
        if counts[name, size] > _RUNS or -size > best.get(name, (0, 0))[0]:
            run.start()
        else:
            best[name] = min(best.get(name, (0, math.inf)), (-size, stick.once(run.start)))

    for _ in range(2):  # the first may compile
        counts.clear()
        call(watched(backend, time))
    _timed_kernels.update(best)
    for name, (negated, seconds) in best.items():
        yield Row(name, _traffic(stick, -negated, seconds), rank=negated)


def cpu_compiling(settings: Settings) -> dict[str, Task]:
    return {name: functools.partial(_compile_for_cpu, kind) for name, kind in METHODS.items() if settings.wants(name)}


def _compile_for_cpu(kind: type[Method], backend: Any, settings: Settings) -> list[Row]:
    if cpu := _cpu():
        inputs.call(inputs.typical(kind, min(_cpu_size(settings), 32)), cpu)
    return []


def _cpu() -> Any:
    try:
        return get_backend("cpu")
    except BackendError:  # the first table of the report says why
        return None


def _cpu_size(settings: Settings) -> int:
    return max(settings.size // 4, 12)


def filters(settings: Settings) -> dict[str, Task]:
    return {name: functools.partial(_filter, kind) for name, kind in METHODS.items() if settings.wants(name)}


def _filter(kind: type[Method], backend: Any, settings: Settings) -> Iterator[Row]:
    size, small = max(settings.size // 2, 12), _cpu_size(settings)
    case = inputs.typical(kind, size)
    resident, count = inputs.on_device(case, backend), inputs.samples(case)
    seconds = clocks.best_wall(backend, lambda: inputs.call(resident, backend))
    from_host = clocks.wall(backend, lambda: inputs.call(case, backend))
    cells = {f"on the GPU, {size}³": rate(count, seconds), "host to host": rate(count, from_host)}
    if (cpu := _cpu()) is None:
        yield Row(kind.name, cells)
        return
    case = inputs.typical(kind, small)
    on_cpu = clocks.best_wall(backend, lambda: inputs.call(case, cpu)) / inputs.samples(case)
    cells |= {f"cpu backend, {small}³": rate(1, on_cpu), "GPU / CPU": figure(on_cpu * count / seconds)}
    # The examples fit in a few blocks of threads. Races and long marches show only on a volume that fills the GPU.
    estimate = FilterJob(case.method, case.arrays).settle(cpu)
    pairs = zip(*(inputs.call(case, engine, estimate=estimate) for engine in (cpu, backend)), strict=True)
    row = rows.agreement(kind.name, min(_bulk_agreement(*pair) for pair in pairs), LARGE_AGREEMENT)
    yield Row(kind.name, cells | row.cells, row.verdict)


def _bulk_agreement(expected: np.ndarray, found: np.ndarray) -> float:
    """An attribute may be NaN where a choice went one way, and a number where it went the other."""
    tipped = np.isnan(expected) != np.isnan(found)
    return decibels(expected, np.where(tipped, expected, found), _TIES) if tipped.mean() <= _TIES else -math.inf
