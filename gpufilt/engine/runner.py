"""Running a Method on users' arrays: what every public filter function calls."""

from __future__ import annotations

import functools
import inspect
import math
import os
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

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

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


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
        settled = job.settle(backend, given)
        if volume * job.needs(settled).memory <= room:
            return job.compute(backend, settled, report=report)
    except MemoryError:  # CuPy's is one too
        pass
    return None


def _in_tiles(job: FilterJob, backend: Backend, given: Estimate | None, report: Report) -> Results:
    """The results on the host."""
    settled = job.settle(backend, given)
    needs, gathered = job.needs(settled), Gathered(job.whole)
    room = memory.room(backend)
    if memory.device_room(backend) is None:  # the results share the memory; if they do not fit, NumPy will say so
        room = max(room - 4 * math.prod(job.shape) * job.widths()[1], room // 4)
    # Tiles that are mostly halo would take for ever. Better to try larger ones, which are divided if memory runs out.
    limit = max(int(room / bytes_per_sample(job, needs.memory)), tiles.limit_for(job.shape, needs, 10))
    parts = [
        TileJob(job, tile, settled) for tile in tiles.tiles_of(tiles.plan(job.shape, needs, limit), job.shape, needs)
    ]
    stream(
        parts, len(parts), TileComputer(backend), lambda part, results: gathered.put(part.tile.core, results), report
    )
    return gathered.arrays


def _prepare(
    method: Method, frame: Frame, arrays: dict[str, Any], backend: str | Backend | None
) -> tuple[FilterJob, Backend]:
    sources = {declared.name: frame.source(declared, arrays.get(declared.name)) for declared in method.inputs}
    for name, source in sources.items():
        if is_lazy(source) and math.isnan(source.size):
            raise ValueError(f"the chunks of {name} have unknown sizes; call its compute_chunk_sizes() first")
    job = FilterJob(method, sources)
    data = job.sources[method.inputs[0].name]
    return job, get_backend(backend, like=data._meta if is_lazy(data) else data)


def implements(method: type[Method]) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Mark the public function of `method`, whose parameters are named like the method's options and inputs.

    That lets `gpufilt.estimate` take the function, and lets an estimate supply the options that a call leaves out.
    """

    def mark(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        parameters = inspect.signature(function).parameters

        @functools.wraps(function)
        def public(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            given = options.get("estimate")
            if isinstance(given, str | os.PathLike):
                given = options["estimate"] = Estimate.load(given)
            if not isinstance(given, Estimate | None):
                raise ValueError(f"estimate must come from gpufilt.estimate, or be a saved one's path, not {given!r}")
            if given is not None and given.filter == method.name:
                if unknown := given.options.keys() - method.declared().keys():
                    raise ValueError(f"the estimate has options that this release lacks ({', '.join(unknown)})")
                for name in given.options.keys() & list(parameters)[len(arguments) :]:
                    options.setdefault(name, given.options[name])
            return function(*arguments, **options)

        public.method = method  # type: ignore[attr-defined]
        method.function = staticmethod(public)
        return public

    return mark


def estimate(filter: Callable[..., Any], /, *arrays: Any, **options: Any) -> Estimate:
    """Settle a filter's global numbers without applying it.

    Filters measure what they need, such as the contrast or the noise level, on a few blocks of the live data. The
    estimate holds those numbers and the options. Pass it as `estimate=` to treat a whole survey exactly as a trial
    part was treated, or several surveys alike.

    Parameters
    ----------
    filter : function
        A filter of this library, such as `gpufilt.eced`.
    *arrays, **options
        As for the filter itself.

    Returns
    -------
    Estimate
        It can be printed, and saved with `.save(path)`.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> data = np.random.default_rng(0).standard_normal((40, 60))
    >>> settled = gf.estimate(gf.eced, data[:20], time=8)
    >>> gf.eced(data, estimate=settled).shape
    (40, 60)
    """
    kind: type[Method] | None = getattr(filter, "method", None)
    if kind is None:
        name = getattr(filter, "__name__", type(filter).__name__)
        raise ValueError(
            f"estimate takes a filter that has an estimate, such as gpufilt.eced, and then its data; not {name}"
        )
    given = inspect.signature(filter).bind(*arrays, **options).arguments
    method = kind(**{name: given[name] for name in kind.declared() if name in given})
    inputs = kind.arrays(given)
    frame = Frame(inputs[method.inputs[0].name])
    job, engine = _prepare(frame.method(method, None), frame, inputs, given.get("backend"))
    return job.settle(engine)
