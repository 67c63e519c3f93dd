"""Any one box of any step's result, without computing the survey."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpufilt.backends import Backend, get_backend
from gpufilt.engine.block import Box
from gpufilt.engine.calls import Result
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.pipeline import Report
from gpufilt.engine.progress import part_of
from gpufilt.engine.recipes.binding import bind, job_of
from gpufilt.engine.recipes.chain import Key
from gpufilt.engine.recipes.computing import compute
from gpufilt.engine.recipes.job import ChainJob
from gpufilt.engine.recipes.recipe import Recipe
from gpufilt.engine.recipes.settling import Settling
from gpufilt.engine.tiles import size


class Preview:
    """A recipe on a volume. Its boxes are those of the full run. Making it resolves the units, and computes nothing.

    Steps count from 0, and are settled once, when they are first needed. `estimates` may give some, one entry for each
    of the first steps. A `report` gets the fraction done; it cancels the work by raising, and all that was settled by
    then is kept. One thread at a time may use a preview.
    """

    def __init__(
        self,
        recipe: Recipe,
        volume: Any,
        backend: str | Backend | None = None,
        estimates: Sequence[Estimate | None] = (),
    ) -> None:
        self.backend, self._prestack = get_backend(backend), volume.prestack
        self._binding = bind(recipe._checked, volume)
        self._given = [*estimates, *[None] * len(recipe._checked)]
        every = ((place, result.output) for place, found in enumerate(self._binding.results) for result in found)
        self._chain = dataclasses.replace(self._binding.chain, wanted=tuple(dict.fromkeys(every)))
        self._job: tuple[int | None, ChainJob] | None = None  # of the last gather
        self._settled: dict[int | None, list[Estimate]] = {}

    def results(self, step: int = -1) -> list[Result]:
        """What a step gives. Each has a `label`, and a volume `like` it with its grid, name, unit and history."""
        count = len(self._binding.calls[step].method.outputs())
        return [result for result in self._binding.results[step] if result.output < count]

    def estimates(self, step: int = -1, report: Report | None = None, gather: int | None = None) -> list[Estimate]:
        """Those of the steps up to this one. Each gather has its own; by default they are a typical gather's."""
        count = range(len(self._chain.links))[step] + 1
        job, settled = self._job_for(gather), self._settled.setdefault(gather, [])
        for place in range(len(settled), count):
            share = part_of(report, place / count, (place + 1) / count)
            settling = Settling(job.layout, job.sources, self.backend, settled, share)
            settled.append(settling.estimate(self._given[place], keep=False))
        return settled[:count]

    def compute(self, box: Box, step: int = -1, report: Report | None = None) -> list[np.ndarray]:
        """A box of each of the step's `results`, on the host. It has a slice for each axis of their grid."""
        place, results = range(len(self._chain.links))[step], self.results(step)
        box = tuple(slice(*part.indices(n)[:2]) for part, n in zip(box, results[0].like.shape, strict=True))
        if any(part.start >= part.stop for part in box):
            raise ValueError(f"the box {box} is empty")
        gathers: Sequence[int | None] = range(box[0].start, box[0].stop) if self._prestack else [None]
        wanted: dict[Key, Box] = {(place, result.output): box[self._prestack :] for result in results}
        parts = []
        for turn, gather in enumerate(gathers):
            share = part_of(report, turn / len(gathers), (turn + 1) / len(gathers))
            settling = 0.5 * (len(self._settled.get(gather, ())) <= place)
            estimates = self.estimates(place, part_of(share, 0, settling), gather)
            job = self._job_for(gather)
            found = compute(job.layout, job.sources, self.backend, estimates, wanted, part_of(share, settling, 1))
            arrays = (found[place, r.output][... if r.component is None else r.component] for r in results)
            parts.append([np.array(self.backend.to_host(array)) for array in arrays])
        return [np.stack(arrays) for arrays in zip(*parts, strict=True)] if self._prestack else parts[0]

    def work(self, box: Box, step: int = -1, gather: int | None = None) -> int:
        """The samples that `compute` filters for a box, halos included. Of gathers, it is judged by that `gather`."""
        place, estimates = range(len(self._chain.links))[step], self.estimates(step, gather=gather)
        layout = self._job_for(gather).layout
        plan = layout.plan(layout.own_needs(estimates), {(place, 0): box[self._prestack :]})
        samples = sum(size(tile.padded) for tile in plan.tiles.values())
        # Each gather is also read whole for its estimate.
        return size(box[:1]) * (samples + size(layout.whole)) if self._prestack else samples

    def remarks(self, step: int = -1, gather: int | None = None) -> list[str]:
        """What a step found in the survey and has to say. If its results are doubtful, it warns."""
        call, estimate = self._binding.calls[step], self.estimates(step, gather=gather)[-1]
        call.method.warn(estimate, stacklevel=2)
        return list(filter(None, [estimate.numbers.get("summary"), call.method.remark(lambda: estimate, call.volume)]))

    def _job_for(self, gather: int | None) -> ChainJob:
        if self._job is None or self._job[0] != gather:
            self._job = gather, job_of(self._chain, self._binding.sources, gather)
        return self._job[1]
