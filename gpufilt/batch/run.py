"""One run from file to file: check, settle, compute the tiles that are left, and publish."""

from __future__ import annotations

import collections
import dataclasses
import errno
import functools
import math
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from gpufilt.backends.threads import thread_count
from gpufilt.batch.budget import WASTEFUL, Budget
from gpufilt.batch.journal import Journal
from gpufilt.batch.local import Executor
from gpufilt.batch.pictures import Slices
from gpufilt.batch.task import FileTask, Target, same
from gpufilt.bound import claim
from gpufilt.disk import UNFINISHED, check_output, real, write_text
from gpufilt.engine import Box, Estimate, tiles
from gpufilt.engine.estimates import from_stored
from gpufilt.engine.pipeline import Report, Results
from gpufilt.engine.tiles import Tile
from gpufilt.io import Writer, make_record
from gpufilt.io.grids.unpacked import passes, unpacked, unpacked_size
from gpufilt.io.provenance import SIDECAR

_SLAB = 1 << 20  # samples that are written at once, which keeps the copies that writing makes small
_ENCODERS = 4  # threads that encode and write slabs beside a GPU, which leaves the processors idle
_UNPACKED = 1 << 24  # samples at once
_PER_TILE = 1000  # bytes
_PASSES = 8  # over a Zarr store: for more, it pays to unpack it once


class FileRun:
    """A task's run. Making it checks all that can be checked, and touches nothing.

    Outputs grow in folders beside their places, and are renamed when all are whole. The first output's folder holds
    the journal, so that output is published last.
    """

    def __init__(self, task: FileTask, *, overwrite: bool = False, say: Callable[[str], None] = lambda _: None) -> None:
        self.task, self.overwrite, self.say = task, overwrite, say
        self._job = task.job()
        self._folder = _folder(task.targets[0])
        self._identity = make_record(task.identity())
        found = Journal.read(self._folder)
        self._outdated = found is not None and not same(found.header.get("identity"), self._identity)
        self._earlier = None if self._outdated else found
        self._targets = [target for target in task.targets if not self._published(target)]
        self._small = [real(path) for path in (task.qc, task.save_estimate) if path]
        self._check()

    def execute(self, executor: Executor, sides: Sequence[int] | None = None, report: Report = lambda _: None) -> None:
        """Do the work that is left. `sides` overrules the size of the tiles."""
        if self._targets:
            try:
                self._produce(executor, sides, report)
            finally:
                executor.forget(self.task)
        for target in self.task.targets:
            if _folder(target).exists():  # of a run that was killed in its last moment
                Writer(target.path, target.like or self.task.like, overwrite=True).open().discard()

    def _published(self, target: Target) -> bool:
        """Whether a run that was killed while it published has got as far as this target."""
        if not self._folder.is_dir() or not self.task.made(target):
            return False
        return not (_folder(target) / "samples").exists()

    def _check(self) -> None:
        paths = collections.Counter(self._small)
        paths.update(Path(f"{real(t.path)}{ending}") for t in self.task.targets for ending in ("", "@", SIDECAR))
        if (twice := paths.most_common(1)[0])[1] > 1:
            raise ValueError(f"two outputs have the same name, {twice[0]}")
        writers = self._writers(None)
        inputs = [path for volume in self.task.volumes for path in volume.source.paths]
        claimed = self._earlier.header["small"] if self._earlier else []
        for path in self._small if self._targets else ():
            check_output(path, overwrite=self.overwrite or str(path) in claimed, inputs=inputs)
        for path in paths:
            if not os.access(path.parent, os.W_OK):
                raise PermissionError(f"cannot write {path}: no permission to write in its folder")
        _check_space(writers)

    def _writers(self, estimate: Estimate | None) -> list[Writer]:
        task = self.task
        return [
            Writer(
                target.path,
                target.like or task.like,
                overwrite=self.overwrite,
                provenance=task.record(target, estimate),
                resume=True,
                inputs=task.volumes,
            )
            for target in self._targets
        ]

    def _settle(self, executor: Executor, report: Report, keep: bool) -> Estimate | None:
        """None if each gather is to have its own."""
        task = self.task
        if self._earlier and self._earlier.header["estimate"]:
            estimate = from_stored(self._earlier.header["estimate"])
            # Tiles that start from the same whole results give the very samples of an undisturbed run.
            if self._earlier.header.get("kept") and executor.settle(task, report, keep) != estimate:
                executor.forget(task)
            return estimate
        if task.like.prestack and not (task.estimate or task.save_estimate):
            return None
        return executor.settle(task, report, keep)

    def _plan(
        self, budget: Budget, workers: int, estimate: Estimate | None, sides: Sequence[int] | None
    ) -> tuple[tiles.Edges | None, list[Tile], float]:
        """The grid, its tiles, and the bytes to work in. A tile or a step that needs more is divided in its turn."""
        job = self._job
        if self.task.like.prestack:
            if sides:
                raise ValueError("--tile is not for pre-stack data, whose tiles are its gathers")
            boxes = [(slice(k, k + 1), *job.whole) for k in range(self.task.like.shape[0])]
            return None, [Tile(box, box) for box in boxes], budget.for_gather(job)
        assert estimate is not None
        needs = job.needs_within(estimate, functools.partial(budget.samples, job))
        # The earlier grid gives the very samples of an undisturbed run.
        edges = self._earlier.header["edges"] if self._earlier and self._earlier.boxes and not sides else None
        if edges and tuple(axis[-1] for axis in edges) != job.shape:
            edges = None
        if not edges or tiles.largest(edges, job.shape, needs) > 1.05 * budget.samples(job, needs):
            edges = budget.grid(job, needs, sides, workers)
        count = math.prod(len(axis) - 1 for axis in edges)
        claim(_PER_TILE * count, f"the list of {count:,} tiles")
        planned = tiles.tiles_of(edges, job.shape, needs)
        if (work := tiles.work(edges, job.shape, needs)) > WASTEFUL:
            remedy = "raise --tile" if sides else "more memory helps"
            self.say(f"the tiles are small beside their halos, and take {work:.0f} times the work; {remedy}")
        largest = max(budget.samples(job, needs), *(tiles.size(tile.padded) for tile in planned))
        return edges, planned, 4 * needs.memory * (largest + 1)

    def _produce(self, executor: Executor, sides: Sequence[int] | None, report: Report) -> None:
        settled = [0.0]  # the share of the work that the estimates have done

        def settling(fraction: float) -> None:
            settled[0] = fraction
            report(fraction)

        estimate = self._settle(executor, settling, keep=not sides)
        try:
            budget = executor.budget(self.task)
            workers = 1 if executor.keeps(self.task) else executor.workers()
            edges, planned, room = self._plan(budget, workers, estimate, sides)
        except MemoryError:
            if not executor.keeps(self.task):
                raise
            executor.forget(self.task)
            budget = executor.budget(self.task)
            edges, planned, room = self._plan(budget, executor.workers(), estimate, sides)
        header = {
            "identity": self._identity,
            "estimate": estimate and vars(estimate),
            "edges": edges,
            "targets": [str(real(target.path)) for target in self._targets],
            "small": list(map(str, self._small)),
            **({"kept": True} if executor.keeps(self.task) else {}),
        }
        writers, journal = self._writers(estimate), Journal(self._folder, header)
        with ExitStack() as stack:
            for writer in writers:
                stack.enter_context(writer)
            outputs = _Outputs(self.task, list(zip(self._targets, writers, strict=True)), journal)
            if budget.device is not None and budget.bound is None:  # each thread takes memory for its slab
                encoders = ThreadPoolExecutor(min(_ENCODERS, thread_count()), "gpufilt-encode")
                outputs.map = stack.enter_context(encoders).map
            try:
                self._take_over(journal, writers)
                outputs.slices.create()
                journal.start()
                remaining = journal.remaining(planned)
                self._announce(executor, len(planned), len(remaining))
                left = (1 - settled[0]) * len(remaining) / len(planned)
                report(1 - left)
                with self._unpacked(executor, budget, remaining, writers):
                    executor.compute(
                        self.task, estimate, remaining, room, outputs.store, lambda f: report(1 - left * (1 - f))
                    )
                outputs.checkpoint()
                report(1)
                if self.task.save_estimate and estimate:
                    self.task.save(estimate, real(self.task.save_estimate))
                if self.task.qc:
                    summary = str(estimate.numbers.get("summary", "")) if estimate else ""
                    picture = outputs.slices.picture(executor.own_backend(), executor.memory, summary)
                    write_text(self.task.qc, picture, overwrite=True)
                for writer in reversed(writers):
                    writer.publish()
            except BaseException as error:
                with suppress(OSError):
                    outputs.checkpoint()
                # A tile that refuses its data will do so again, and mending the input starts the run afresh.
                hopeless = isinstance(error, ValueError) and bool(journal.remaining(planned))
                self._stop(writers, keep=bool(journal.boxes) and not hopeless)
                raise

    @contextmanager
    def _unpacked(self, executor: Executor, budget: Budget, todo: list[Tile], writers: list[Writer]) -> Iterator[None]:
        """Read from plain copies those Zarr inputs whose chunks lie across the tiles, such as time slices."""
        spare = shutil.disk_usage(self._folder).free - sum(writer.size for writer in writers)
        samples = min(budget.host // 8, _UNPACKED)
        with ExitStack() as stack:
            for number, volume in enumerate({id(volume.source): volume for volume in self.task.volumes}.values()):
                count = passes(volume, (tile.padded for tile in todo)) if volume.shape == self.task.like.shape else 1
                if count <= _PASSES:
                    continue
                if executor.is_local() and (spare := spare - unpacked_size(volume)) > 0:
                    self.say(f"unpacking {volume.path} beside the output, since its chunks lie across the tiles")
                    stack.enter_context(unpacked(volume, self._folder / f"input-{number}", samples))
                else:
                    self.say(f"the tiles read {volume.path} {count:.0f} times over; `gpufilt convert` it first")
            yield

    def _take_over(self, journal: Journal, writers: list[Writer]) -> None:
        """Fill the journal from that of an earlier run, now that the folder is locked."""
        earlier = Journal.read(self._folder)
        resumed = all(writer.resumed for writer in writers)
        if resumed and not earlier:
            self.say("starting afresh: the journal of the unfinished run is missing or damaged")
        if earlier and resumed and set(journal.header["targets"]) <= set(earlier.header["targets"]):
            journal.boxes = [box for box in earlier.boxes if len(box) == self.task.like.ndim]
        if not journal.boxes and (self._outdated or (self._earlier and self._earlier.boxes)):
            self.say("starting afresh: the input, the options or the outputs differ from the unfinished run's")

    def _announce(self, executor: Executor, planned: int, remaining: int) -> None:
        like = self.task.like
        pieces = f"{planned} {'gather' if like.prestack else 'tile'}{'s' * (planned != 1)}"
        shape = " x ".join(map(str, like.shape))
        self.say(f"{self.task.method.name}: {shape} samples in {pieces}, on {executor.describe()}")
        if remaining < planned:
            self.say(f"resuming: {planned - remaining} of {pieces} done")

    def _stop(self, writers: list[Writer], keep: bool) -> None:
        if keep:
            self.say(f"the work so far is kept in {self._folder}; the same command resumes it")
        else:
            for writer in writers:
                writer.discard()


class _Outputs:
    """Takes results to their files, and notes a tile in the journal once it is safely there."""

    def __init__(self, task: FileTask, writers: list[tuple[Target, Writer]], journal: Journal) -> None:
        self.task, self.writers, self.journal = task, writers, journal
        self.slices = Slices(task if task.drawn else dataclasses.replace(task, targets=()), journal.folder)
        self.map: Callable[..., Iterator[None]] = map  # or that of a pool of threads
        self._unnoted: list[Box] = []
        self._due = 0.0

    def store(self, core: Box, results: Results) -> None:
        for target, writer in self.writers:
            shape = tiles.extent(box := self.task.box_in(target, core))
            step = max(1, _SLAB // math.prod(shape[1:]))
            result = results[target.output]
            result = (result if target.component is None else result[target.component]).reshape(shape)
            write = functools.partial(self._write, target, writer, box, result)
            list(self.map(write, [slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step)]))
            self.slices.keep(target.label, box, result)
        self._unnoted.append(core)
        if time.monotonic() >= self._due:
            self.checkpoint()

    def _write(self, target: Target, writer: Writer, box: Box, result: np.ndarray, rows: slice) -> None:
        slab = (slice(box[0].start + rows.start, box[0].start + rows.stop), *box[1:])
        writer.write(slab, np.subtract(self.task.data[slab], result[rows]) if target.removed else result[rows])

    def checkpoint(self) -> None:
        """Small tiles share one, so that waiting for the disk takes a fifth of the time at most."""
        if not self._unnoted:
            return
        # If the disk fails now, the tiles are dropped: a second fsync would not report the pages that the first lost.
        boxes, self._unnoted, start = self._unnoted, [], time.monotonic()
        for _, writer in self.writers:
            writer.flush()
        self.slices.flush()
        self.journal.add(boxes)
        self._due = start + 5 * (time.monotonic() - start)


def _folder(target: Target) -> Path:
    return Path(f"{real(target.path)}{UNFINISHED}")


def _check_space(writers: list[Writer]) -> None:
    """Each writer checks for itself alone, and takes its space only as it writes."""
    needed = collections.Counter[int]()
    for writer in writers:
        held = sum(512 * getattr(path.stat(), "st_blocks", 0) for path in writer.folder.rglob("*"))
        disk = writer.path.parent.stat().st_dev
        needed[disk] += writer.size - held
        if needed[disk] > (free := shutil.disk_usage(writer.path.parent).free):
            raise OSError(
                errno.ENOSPC,
                f"not enough disk space in {writer.path.parent}: the outputs need {needed[disk] / 1e6:,.1f} MB, "
                f"and {free / 1e6:,.1f} MB are free",
            )


Run = FileRun  # as earlier releases named it
