"""A recipe as a task from file to file, and as one survey's work in a batch."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpufilt.backends import Backend
from gpufilt.batch.task import FileTask, Target, beside, targets_at
from gpufilt.batch.work import Product
from gpufilt.caching import cached_property
from gpufilt.engine import Estimate
from gpufilt.engine.calls import placed
from gpufilt.engine.estimates import plain
from gpufilt.engine.pipeline import Report
from gpufilt.engine.recipes.binding import bind, job_of
from gpufilt.engine.recipes.chain import Chain, joined, link_of, parted
from gpufilt.engine.recipes.estimates import save_estimates
from gpufilt.engine.recipes.job import ChainJob
from gpufilt.engine.recipes.steps import SURVEY, Step
from gpufilt.io import Volume


@dataclass(frozen=True)
class RecipeTask(FileTask):
    """A task whose method is a chain of filters. `like` is the survey, and each target has a grid of its own."""

    method: Chain  # type: ignore[assignment]
    steps: Sequence[Step] = ()
    grids: Sequence[Volume] = ()  # the survey as each step's results have it
    drawn = False

    @classmethod
    def of(
        cls,
        steps: Sequence[Step],
        volume: Volume,
        output: Path,
        estimates: Sequence[Estimate] | None = None,
        **more: Any,
    ) -> RecipeTask:
        """The steps on a volume. A result goes beside `output`, with its label added to that name."""
        binding, targets = bind(steps, volume, estimates), list[Target]()
        for place, step in enumerate(steps):
            for label, outputs in step.saves.items():
                path = beside(output, label)
                results = [result for result in binding.results[place] if result.output in outputs]
                for target in targets_at(
                    path.with_name(path.stem + (step.ending or path.suffix)), results, step.outputs
                ):
                    ending = target.path.stem.removeprefix(path.stem).replace("_", " ")
                    number = binding.chain.wanted.index((place, target.output))
                    targets.append(dataclasses.replace(target, label=label + ending, output=number))
        moved = [call.estimate for call in binding.calls if call.estimate]
        given, grids = joined(moved, volume.geometry.ndim) if moved else None, [call.volume for call in binding.calls]
        return cls(binding.chain, binding.sources, volume, tuple(targets), given, steps=steps, grids=grids, **more)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_job"}

    @property
    def data(self) -> Any:
        return self.sources[SURVEY]

    @cached_property
    def _job(self) -> ChainJob:
        return job_of(self.method, self.sources)

    def job(self, gather: int | None = None) -> ChainJob:
        return self._job if gather is None else job_of(self.method, self.sources, gather)

    def settle(self, backend: Backend, report: Report | None = None, keep: bool = False) -> Estimate:
        estimate = self._job.settle(backend, self.estimate, report, keep)
        if self.like.prestack:
            self.forget()
        return estimate

    def keeps(self) -> bool:
        return bool(self._job.layout.kept)

    def forget(self) -> None:
        self._job.layout.kept.clear()

    def save(self, estimate: Estimate, path: Path) -> None:
        save_estimates(path, self.steps, [placed(part, self.like.geometry) for part in parted(estimate)])

    def what(self) -> Mapping[str, Any]:
        steps = zip(self.steps, self.method.links, strict=True)
        return {
            "recipe": [
                {
                    "filter": link.method.name,
                    "options": link.method.recorded_options(),
                    "reads": plain(link.feeds),
                    "scale": link.scale,
                    "saves": step.saves,
                }
                for step, link in steps
            ]
        }

    def grid(self) -> Volume:
        """The survey on the grid of the last result."""
        like = self.targets[-1].like or self.like
        kept = {name: getattr(self.like, name) for name in ("name", "value_unit", "null", "history")}
        return dataclasses.replace(like, **kept)

    def products(self) -> list[Product]:
        """The targets that lie on that `grid`, for the report."""
        shape = self.grid().shape
        return [self._product(target) for target in self.targets if (target.like or self.like).shape == shape]

    def _product(self, target: Target) -> Product:
        place, output = self.method.wanted[target.output]
        if output == len(self.method.links[place].method.outputs()):
            return Product(target.path, target.label, "removed")
        filtered = True
        while place >= 0:  # back along the data, to the survey
            link = self.method.links[place]
            filtered &= output == 0 and link.outputs[0].holds == "" and not link.method.rescales
            key = link.keys[link.method.inputs[0].name]
            place, output = link_of(key), 0 if isinstance(key, str) else key[1]
        return Product(target.path, target.label, filtered=filtered)
