"""Running a Method on users' arrays: what every public filter function calls."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from gpufilt.backends import Backend, get_backend
from gpufilt.engine import memory, tiles
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.job import FilterJob
from gpufilt.engine.kinds import is_lazy, like
from gpufilt.engine.labelled import Frame
from gpufilt.engine.lazy import lazy_results
from gpufilt.engine.method import Method
from gpufilt.engine.pipeline import Gathered, Report, Results, TileComputer, TileJob, bytes_per_sample, stream
from gpufilt.engine.progress import Progress, reporter


def run(
    method: Method,
    data: Any,
    /,
    *,
    backend: str | Backend | None = None,
    estimate: Estimate | None = None,
    progress: Progress = None,
    **inputs: Any,
) -> Any:
    """Settle and apply `method`. Returns its output, or a tuple of several, in the kind of array that `data` is."""
    frame = Frame(data)
    job, engine = _prepare(frame.method(method, estimate), frame, {method.inputs[0].name: data, **inputs}, backend)
    with reporter(progress, method.name) as report, engine.activated():
        if is_lazy(job.sources[method.inputs[0].name]):
            results = lazy_results(
                job, job.settle(engine, estimate), None if backend in (None, "auto") else engine.name
            )
        else:
            results = _at_once(job, engine, estimate, report) or _in_tiles(job, engine, estimate, report)
        outputs = zip(method.outputs(), results, strict=True)
        results = tuple(frame.labelled(output, like(frame.data, engine, result)) for output, result in outputs)
    return results if len(results) > 1 else results[0]


def _at_once(job: FilterJob, backend: Backend, given: Estimate | None, report: Report) -> Results | None:
    """The results, or None if the volume does not fit in memory."""
    room, volume = memory.room(backend), 4 * math.prod(job.shape)
    if volume * (job.widths()[0] + 2) > room:
        return None
    try:
        job = FilterJob(job.method, {name: backend.upload(piece) for name, piece in job.pieces(job.whole).items()})
        estimate = job.settle(backend, given)
        if volume * job.needs(estimate).memory <= room:
            return job.compute(backend, estimate, report=report)
    except MemoryError:  # CuPy's is one too
        pass
    return None


def _in_tiles(job: FilterJob, backend: Backend, given: Estimate | None, report: Report) -> Results:
    """The results on the host."""
    estimate = job.settle(backend, given)
    needs, gathered = job.needs(estimate), Gathered(job.whole)
    room = memory.room(backend)
    if memory.device_room(backend) is None:  # the results share the memory; if they do not fit, NumPy will say so
        room = max(room - 4 * math.prod(job.shape) * job.widths()[1], room // 4)
    # Tiles that are mostly halo would take for ever. Better to try larger ones, which are divided if memory runs out.
    limit = max(int(room / bytes_per_sample(job, needs.memory)), tiles.limit_for(job.shape, needs, 10))
    parts = [
        TileJob(job, tile, estimate) for tile in tiles.tiles_of(tiles.plan(job.shape, needs, limit), job.shape, needs)
    ]
    stream(
        parts, len(parts), TileComputer(backend), lambda part, results: gathered.put(part.tile.core, results), report
    )
    return gathered.arrays


def _prepare(
    method: Method, frame: Frame, arrays: Mapping[str, Any], backend: str | Backend | None
) -> tuple[FilterJob, Backend]:
    sources = {declared.name: frame.source(declared, arrays.get(declared.name)) for declared in method.inputs}
    for name, source in sources.items():
        if is_lazy(source) and math.isnan(source.size):
            raise ValueError(f"the chunks of {name} have unknown sizes; call its compute_chunk_sizes() first")
    job = FilterJob(method, sources)
    data = job.sources[method.inputs[0].name]
    return job, get_backend(backend, like=data._meta if is_lazy(data) else data)


def settled(method: Method, arrays: Mapping[str, Any], backend: str | Backend | None) -> Estimate:
    """The estimate that `run` would make."""
    frame = Frame(arrays[method.inputs[0].name])
    job, engine = _prepare(frame.method(method, None), frame, arrays, backend)
    return job.settle(engine)
