"""A recipe on data in memory: the calls of its filters, one after another."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpufilt.backends import Backend, get_backend
from gpufilt.engine import memory
from gpufilt.engine.calls import resolved
from gpufilt.engine.kinds import is_volume
from gpufilt.engine.labelled import geometry_of
from gpufilt.engine.ports import REMOVED
from gpufilt.engine.progress import Progress, part_of, reporter
from gpufilt.engine.recipes.steps import Reference, Step, component_among, naming, needed

_ON_DEVICE = 64  # times the data in float32: with this much room, results stay on the GPU between the steps


def run_steps(steps: Sequence[Step], data: Any, backend: str | None, progress: Progress) -> dict[str, Any]:
    """See `Recipe.run`."""
    todo, saved = needed(steps), {}
    _check_units(todo, data)
    device = _device_for(data, backend)
    held = {(-1, 0): _with_samples(data, device.upload) if device else data}
    with reporter(progress, "recipe") as report:
        for place, step in enumerate(todo):
            share = part_of(report, place / len(todo), (place + 1) / len(todo))
            with naming(step.title):
                inputs = {name: _picked(held, given, steps) for name, given in step.inputs.items()}
                result = _call(step, dict(inputs), backend=backend, progress=share)
            outputs = result if len(step.own_outputs) > 1 else (result,)
            held |= {(step.number, k): output for k, output in enumerate(outputs)}
            read = {reference[:2] for later in todo[place + 1 :] for reference in later.references}
            removed = (step.number, len(outputs))
            if removed in read or removed[1:] in step.saves.values():
                held[removed] = _removed(inputs[step.kind.inputs[0].name], outputs[0])
            for label, places in step.saves.items():
                value = result if places == step.own_outputs else held[removed]
                saved[label] = _with_samples(value, device.to_host) if device else value
            held = {key: value for key, value in held.items() if key in read}
            del inputs, result, outputs
    return saved


def _check_units(steps: Sequence[Step], data: Any) -> None:
    """Find what the data cannot resolve before any work, in the steps that are on its own grid."""
    geometry = geometry_of(data)
    for step in steps:
        with naming(step.title):
            resolved(step.kind, step.options, geometry)
        if step.options.get("factor", 1) != 1:
            return


def _call(step: Step, inputs: dict[str, Any], **more: Any) -> Any:
    """Call the step's public function. Inputs that come beside the data go in a tuple with it."""
    first, *others = step.kind.inputs
    data, beside = inputs.pop(first.name), [inputs.pop(i.name) for i in others if i.beside]
    argument = next(iter(inspect.signature(step.kind.function).parameters))
    return step.kind.function(**{argument: (data, *beside) if beside else data}, **inputs, **step.options, **more)


def _picked(held: Mapping[tuple[int, int], Any], given: Reference | float, steps: Sequence[Step]) -> Any:
    if not isinstance(given, Reference):
        return given
    value = held[given.step, given.output]
    return value if given.component is None else value[component_among(value, given, steps)]


def _removed(data: Any, result: Any) -> Any:
    if not is_volume(result):
        return data - result
    history = (*result.history[:-1], {**result.history[-1], "result": REMOVED.name})
    return dataclasses.replace(result, history=history)._holding(data.data - result.data)


def _device_for(data: Any, backend: str | None) -> Backend | None:
    """The GPU, if the data is on the host and all that the steps make of it has room there."""
    samples = data._at_hand() if is_volume(data) else data
    if type(samples) is not np.ndarray and not is_volume(samples):
        return None
    engine = get_backend(backend)
    return engine if (memory.device_room(engine) or 0) > 4 * _ON_DEVICE * math.prod(data.shape) else None


def _with_samples(value: Any, move: Any) -> Any:
    """An array, a volume or a tuple of those, with its samples moved to the device or to the host."""
    if isinstance(value, tuple):
        parts = [_with_samples(part, move) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else type(value)(parts)
    return value._holding(move(value.data)) if is_volume(value) else move(value)
