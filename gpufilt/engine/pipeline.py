"""Filtering tile after tile, while the next is read and the last is stored. Arrays, files and Dask all come here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.engine import tiles
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.ports import Needs
from gpufilt.engine.tiles import Tile
from gpufilt.engine.transfer import Lane, wait_for

Report: TypeAlias = Callable[[float], None]
Results: TypeAlias = tuple[Array, ...]


class TiledJob(Protocol):
    """What is computed in tiles: the `FilterJob` of one method, or the `ChainJob` of a recipe. See the former."""

    @property
    def method(self) -> Any: ...

    @property
    def sources(self) -> Mapping[str, Any]: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def whole(self) -> tiles.Box: ...

    def settle(self, backend: Backend, given: Estimate | None = None) -> Estimate: ...

    def needs(self, estimate: Estimate) -> Needs: ...

    def needs_within(self, estimate: Estimate, largest: Callable[[Needs], int]) -> Needs: ...

    def widths(self) -> tuple[float, int]: ...

    def pieces(self, box: tiles.Box) -> dict[str, Any]: ...

    def holding(self, box: tiles.Box, pieces: Mapping[str, Any]) -> TiledJob: ...

    def cores(self, core: tiles.Box) -> list[tiles.Box]: ...

    def compute_tile(
        self, backend: Backend, estimate: Estimate, tile: Tile, report: Report | None, room: float
    ) -> Results: ...


class TileJob(NamedTuple):
    """A tile of a job. Without an estimate it is the whole job, which is settled when its turn comes."""

    job: TiledJob
    tile: Tile
    estimate: Estimate | None
    label: Any = None  # for the caller, to know the part again


def bytes_per_sample(job: TiledJob, work: float) -> float:
    """The memory for each sample of a tile in `stream`: `work` for the filter, two tiles read, and one stored."""
    read, stored = job.widths()
    return 4 * (work + 2 * read + stored)


class TileComputer:
    """Computes tiles on a backend, in smaller tiles where `room` bytes, or the memory that is really there, demand.

    The results of the smaller tiles are put together on the host, unless they are wanted `on_device`.
    """

    def __init__(self, backend: Backend, room: float = np.inf, on_device: bool = False) -> None:
        self.backend, self.room, self.on_device = backend, room, on_device

    def __call__(
        self,
        part: TileJob,
        pieces: Mapping[str, Any],
        uploaded: dict[str, Any] | None = None,
        report: Report | None = None,
    ) -> Results:
        """The outputs over the tile's core, complete and contiguous, on the device or on the host.

        `pieces` are the inputs over the padded tile. `uploaded` may hold them on the device too; it is emptied.
        """
        job, tile = part.job.holding(part.tile.padded, pieces), part.tile
        estimate = part.estimate or job.holding(tile.padded, uploaded or pieces).settle(self.backend)
        needs = job.needs(estimate)
        cost = 4 * needs.memory
        least = min(tiles.smallest(job.shape, needs), tiles.size(tile.padded))
        while True:
            limit = max(int(min(self.room / cost, tiles.size(tile.padded))), least)
            try:
                if limit == tiles.size(tile.padded):
                    return job.holding(tile.padded, uploaded or pieces).compute_tile(
                        self.backend, estimate, tile, report, self.room
                    )
                (uploaded or {}).clear()
                edges = tiles.plan(job.shape, needs, limit, tile.core)
                return self._in_turn(job, estimate, tile, tiles.tiles_of(edges, job.shape, needs), report)
            except MemoryError as error:  # CuPy's is one too
                if limit == least:
                    what = f"tiles of {least:,} samples or more"
                    raise MemoryError(f"{job.method.name} needs {what}, and memory ran out: {error}") from None
                self.room = limit * cost / 2
            finally:
                wait_for(self.backend)
                (uploaded or {}).clear()

    def _in_turn(
        self, job: TiledJob, estimate: Estimate, whole: Tile, parts: list[Tile], report: Report | None
    ) -> Results:
        backend = self.backend
        gathered = [Gathered(core, backend.xp if self.on_device else np) for core in job.cores(whole.core)]
        for number, tile in enumerate(parts):
            with backend.activated():
                share, held = _share(report, number, len(parts)), job.holding(tile.padded, job.pieces(tile.padded))
                results = held.compute_tile(backend, estimate, tile, share, self.room)
                for into, core, result in zip(gathered, job.cores(tile.core), results, strict=True):
                    into.put(core, (result if self.on_device else backend.to_host(result),))
            del held, results, result
        return tuple(into.arrays[0] for into in gathered)


class Gathered:
    """The outputs over a box, put together on the host, or where `xp` has its arrays."""

    def __init__(self, box: tiles.Box, xp: Any = np) -> None:
        self.box, self.xp = box, xp
        self.arrays: Results = ()

    def put(self, core: tiles.Box, results: Results) -> None:
        shape = tiles.extent(self.box)
        self.arrays = self.arrays or tuple(self.xp.empty(r.shape[: -len(shape)] + shape, r.dtype) for r in results)
        for array, result in zip(self.arrays, results, strict=True):
            array[(..., *tiles.within(core, self.box))] = result


def stream(
    parts: Iterable[TileJob],
    count: int,
    computer: TileComputer,
    store: Callable[[TileJob, Results], None],
    report: Report | None = None,
) -> None:
    """Compute `count` parts in this thread. One other thread reads ahead, and one hands the results to `store`."""
    inward, outward = Lane(computer.backend), Lane(computer.backend)
    remaining = iter(parts)

    def read() -> tuple[TileJob, dict[str, Any], dict[str, Any]] | None:
        if (part := next(remaining, None)) is None:
            return None
        pieces, uploaded = part.job.pieces(part.tile.padded), {}
        with suppress(MemoryError):  # the computer then takes smaller tiles from the host
            uploaded = {name: inward.upload(piece) for name, piece in pieces.items()}
        return part, pieces, uploaded

    def write(part: TileJob, results: Results) -> None:
        store(part, tuple(map(outward.download, results)))

    wait_for(computer.backend)
    with ThreadPoolExecutor(1, "gpufilt-read") as reader, ThreadPoolExecutor(1, "gpufilt-write") as writer:
        reading = reader.submit(read)
        writing: Future[None] | None = None
        for number in range(count):
            ready = reading.result()
            assert ready is not None
            reading = reader.submit(read)
            results = computer(*ready, _share(report, number, count))
            if writing:
                writing.result()
            writing = writer.submit(write, ready[0], results)
            del ready, results
        if writing:
            writing.result()


def _share(report: Report | None, number: int, count: int) -> Report | None:
    return None if report is None else lambda fraction: report((number + fraction) / count)


Part, Computer = TileJob, TileComputer  # as earlier releases named them
