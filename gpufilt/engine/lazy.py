"""A job on Dask arrays as a graph: one task for each tile, fed with the parts of the chunks that its halo reaches."""

from __future__ import annotations

import bisect
import functools
import itertools
import operator
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from gpufilt.backends import get_backend
from gpufilt.backends.threads import ProcessLock
from gpufilt.engine import memory, tiles
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.gaps import bridged, holds_data
from gpufilt.engine.job import FilterJob
from gpufilt.engine.kinds import is_lazy, like
from gpufilt.engine.pipeline import Results, TileComputer, TileJob

_HALOS = 6  # chunks are joined until a tile is this many halos wide, which bounds the work that is done twice
_DEVICE = ProcessLock()  # a tile may fill the GPU, so Dask's threads take turns


def lazy_results(job: FilterJob, estimate: Estimate, backend: str | None) -> tuple[Any, ...]:
    """The outputs as Dask arrays with the chunks of the data. Without a `backend`, each worker chooses its own."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    data, needs = job.sources[job.method.inputs[0].name], job.needs(estimate)
    edges = [
        _joined(chunks, sum(chunks) if whole else _HALOS * halo)
        for chunks, halo, whole in zip(data.chunks, needs.halo, tiles.whole_axes(needs), strict=True)
    ]
    sources = {name: s if is_lazy(s) else da.from_array(s, name=False) for name, s in job.sources.items()}
    token = tokenize(repr(job.method), estimate.to_json(), backend, {name: s.name for name, s in sources.items()})
    name, bare = f"{job.method.name}-{token}", job.holding(job.whole, dict.fromkeys(sources, np.empty(())))
    places = list(np.ndindex(*(len(axis) - 1 for axis in edges)))
    graph: dict[Any, Any] = {}
    beyond: dict[tuple[str, int, int], Any] = {}  # whether an input's traces hold data between two times
    for place, tile in zip(places, tiles.tiles_of(edges, job.shape, needs), strict=True):
        pieces, times = [], tile.padded[-1]
        for input, source in sources.items():
            piece = _cut(graph, (f"{input}-halo-{token}", *place), source, job.key(input, tile.padded))
            for end, start, stop in ((0, 0, times.start), (-1, times.stop, job.shape[-1])):
                if start < stop and job.has_mutes(input):
                    if (input, start, stop) not in beyond:
                        beyond[input, start, stop] = holds_data(source[..., start:stop])
                    key = (f"{input}-beyond{end}-{token}", *place)
                    piece = (bridged, piece, end, _cut(graph, key, beyond[input, start, stop], tile.padded[:-1]))
            pieces.append(piece)
        graph[(name, *place)] = (functools.partial(_compute, TileJob(bare, tile, estimate), backend), *pieces)

    arrays = []
    chunks = tuple(tuple(np.diff(axis).tolist()) for axis in edges)
    shared = HighLevelGraph.from_collections(name, graph, [*sources.values(), *beyond.values()])
    for number, output in enumerate(job.method.outputs()):
        leading, label = job.axes.leading(output), f"{job.method.name}-{output.name}-{token}"
        layer = {(label, *(0 for _ in leading), *place): (operator.getitem, (name, *place), number) for place in places}
        whole = HighLevelGraph({**shared.layers, label: layer}, {**shared.dependencies, label: {name}})
        meta = da.utils.meta_from_array(data, len(leading) + data.ndim, np.float32)
        array = da.Array(whole, label, (*((n,) for n in leading), *chunks), meta=meta)
        arrays.append(array.rechunk((*leading, *data.chunks), method="tasks"))
    return tuple(arrays)


def _joined(chunks: Sequence[int], least: int) -> list[int]:
    """Edges of chunks that are `least` or more apart. The last two may be half as far."""
    edges, length = [0], sum(chunks)
    for edge in itertools.accumulate(chunks):
        if edge - edges[-1] >= max(least, 1) and length - edge >= max(least // 2, 1):
            edges.append(edge)
    return [*edges, length]


def _cut(graph: dict[Any, Any], key: tuple[Any, ...], source: Any, box: tiles.Box) -> Any:
    """A task for `source[box]`. Each chunk is cut in a task of its own, so that only halos travel between workers."""
    from dask.array.chunk import getitem
    from dask.array.core import concatenate3

    spans = []
    for chunks, part in zip(source.chunks, box, strict=True):
        starts = [0, *itertools.accumulate(chunks)]
        reached = range(bisect.bisect_right(starts, part.start) - 1, bisect.bisect_left(starts, part.stop))
        spans.append([(k, slice(max(part.start - starts[k], 0), part.stop - starts[k])) for k in reached])

    def nested(numbers: tuple[int, ...], cuts: tiles.Box) -> Any:
        if len(numbers) < len(spans):
            return [nested((*numbers, k), (*cuts, cut)) for k, cut in spans[len(numbers)]]
        graph[key + numbers] = (getitem, (source.name, *numbers), cuts)
        return key + numbers

    return (concatenate3, nested((), ())) if spans else (source.name,)


def _compute(part: TileJob, name: str | None, *pieces: Any) -> Results:
    named = dict(zip(part.job.sources, pieces, strict=True))
    data = named[part.job.method.inputs[0].name]
    backend = get_backend(name, like=data)
    with _DEVICE if backend.name == "cuda" else nullcontext():
        results = TileComputer(backend, memory.room(backend))(part, named)
        return tuple(like(data, backend, result) for result in results)
