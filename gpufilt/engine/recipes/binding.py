"""Fitting the steps of a recipe to one volume. That resolves their units, and computes nothing."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufilt.engine.calls import FilterCall, Result, prepare
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.kinds import is_volume
from gpufilt.engine.ports import REMOVED
from gpufilt.engine.recipes.chain import Chain, Feed, Link, Scale, scale_of
from gpufilt.engine.recipes.job import ChainJob
from gpufilt.engine.recipes.steps import SURVEY, Reference, Step, component_among, naming
from gpufilt.engine.sources import of_gather, typical_gather


@dataclass(frozen=True)
class Binding:
    """Some steps on a volume. `calls`, `results` and the chain's links have one entry for each.

    The chain wants the outputs that are saved. `sources` are the volume, and the tables of its traces that steps read.
    """

    steps: Sequence[Step]
    calls: Sequence[FilterCall]
    results: Sequence[Sequence[Result]]
    chain: Chain
    sources: Mapping[str, Any]


def bind(steps: Sequence[Step], volume: Any, estimates: Sequence[Estimate | None] | None = None) -> Binding:
    """The steps on a volume. They must include all that they read. `estimates`, one for each, supply options too."""
    places = {step.number: place for place, step in enumerate(steps)}
    calls: list[FilterCall] = []
    results: list[list[Result]] = []
    links: list[Link] = []
    sources, scales = {SURVEY: volume}, {SURVEY: _scale(volume, volume)}
    filled: set[int] = set()  # the steps that filled dead traces, and those that read them

    def stand_in(reference: Reference) -> Any:
        """Volumes with the grid and the history of a result, and with the survey's own samples."""
        if reference.step < 0:
            return volume
        found = [result for result in results[places[reference.step]] if result.output == reference.output]
        if reference.component is None:
            return found[0].like if found[0].component is None else [result.like for result in found]
        return found[reference.component].like

    def located(given: Reference | float) -> Reference | float:
        """With a component counted as this volume has it."""
        if not isinstance(given, Reference) or given.component is None:
            return given
        return given._replace(component=component_among(stand_in(given._replace(component=None)), given, steps))

    for step, estimate in zip(steps, estimates or [None] * len(steps), strict=True):
        with naming(step.title):
            step = dataclasses.replace(step, inputs={name: located(given) for name, given in step.inputs.items()})
            inputs = {name: stand_in(given) for name, given in step.inputs.items() if isinstance(given, Reference)}
            first = step.kind.inputs[0].name
            if step.references[0].step in filled:
                inputs[first] = inputs[first]._with_live(inputs[first].present)
            if step.references[0].step in filled or step.kind.mask != "live":
                filled.add(step.number)
            call = prepare(step.kind, step.options, inputs | _even(step, inputs[first]), estimate)
            feeds, scale = {}, _scale(call.volume, volume)
            for name, source in call.sources.items():
                if isinstance(given := step.inputs.get(name), Reference):
                    key = SURVEY if given.step < 0 else (places[given.step], given.output)
                    feeds[name] = Feed(key, given.component)
                elif given is not None:
                    feeds[name] = Feed(None, value=given)
                else:
                    assert not is_volume(source)
                    feeds[name] = Feed(table := f"{name} of step {step.number + 1}")
                    sources[table], scales[table] = source, scale
            call.job(0)  # checks the shapes, and the options that have a value for each axis
        outputs = call.method.outputs() + step.outputs[len(step.own_outputs) :]
        calls.append(call)
        results.append([*call.results(), *([call.removed()] if REMOVED in outputs else [])])
        links.append(Link(step.title, call.method, feeds, outputs, scale))
    wanted = tuple((places[step.number], k) for step in steps for outputs in step.saves.values() for k in outputs)
    return Binding(steps, calls, results, Chain(tuple(links), wanted, scales), sources)


def job_of(chain: Chain, sources: Mapping[str, Any], gather: int | None = None) -> ChainJob:
    """The job for the survey. Of pre-stack data it is that for one gather: by default a full, central one."""
    if sources[SURVEY].prestack:
        sources = of_gather(sources, typical_gather(sources[SURVEY]) if gather is None else gather)
    return ChainJob(chain, sources)


def _even(step: Step, data: Any) -> dict[str, Any]:
    """The slopes that were given as one number."""
    shape = (data.geometry.ndim - 1, *data.shape)
    return {n: np.broadcast_to(np.float32(v), shape) for n, v in step.inputs.items() if not isinstance(v, Reference)}


def _scale(fine: Any, volume: Any) -> Scale:
    return scale_of(fine.shape, volume.shape)[volume.prestack :]
