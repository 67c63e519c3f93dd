"""From what a user asked for to a filter that is ready to run. Python, the command line and recipes all come here."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpufilt.engine.estimates import Estimate, is_intact, plain, signed
from gpufilt.engine.job import FilterJob
from gpufilt.engine.kinds import is_volume
from gpufilt.engine.lineage import lineage
from gpufilt.engine.method import Method
from gpufilt.engine.options import Several, per_axis
from gpufilt.engine.ports import REMOVED, Input
from gpufilt.engine.sources import Mask, Stack, of_gather, typical_gather
from gpufilt.geometry import Geometry, Quantity


class Result(NamedTuple):
    """One of the volumes that a call gives."""

    label: str  # such as "filtered", "dip" or "slopes inline"
    output: int  # among the method's outputs
    component: int | None  # of an output with a leading axis
    like: Any  # a volume with its grid, headers, name, unit and history, whose samples are still the input's


@dataclasses.dataclass(frozen=True)
class FilterCall:
    """A filter with its options in samples, and the volumes that it is to read.

    Attributes
    ----------
    sources
        By the names of the method's inputs.
    volume
        The data, on the grid of the results. If it is pre-stack, each gather is filtered as a section of its own.
    estimate
        The one that was given, moved to the times of this volume.
    step
        What the results add to their history: the "filter", the "options" as they were given, all options as they
        were used ("in_samples"), the names of the further "inputs", their `lineage`, and whether it had an "estimate".
    """

    method: Method
    sources: Mapping[str, Any]
    volume: Any
    estimate: Estimate | None
    step: Mapping[str, Any]

    def job(self, gather: int | None = None) -> FilterJob:
        """The job for the volume. Of pre-stack data it is that for one gather: by default a full, central one."""
        return job_for(self.method, self.sources, self.volume.prestack, gather)

    def results(self) -> Iterator[Result]:
        """Each component of each output."""
        for number, output in enumerate(self.method.outputs()):
            parts = output.components(axis_words(self.volume))
            for component, part in enumerate(parts) if parts else [(None, "")]:
                label = f"{output.name} {part}".strip()
                name = f"{output.name if output.holds is None else output.holds} {part}".strip()
                named = {"name": name, "value_unit": output.unit} if name else {}
                place = {} if component is None else {"component": component}
                history = (*self.volume.history, {**self.step, "result": label, **place})
                yield Result(label, number, component, dataclasses.replace(self.volume, history=history, **named))

    def removed(self) -> Result:
        """The data minus the first result. It counts as an output after the method's own."""
        history = (*self.volume.history, {**self.step, "result": REMOVED.name})
        return Result(REMOVED.name, len(self.method.outputs()), None, dataclasses.replace(self.volume, history=history))


def job_for(method: Method, sources: Mapping[str, Any], prestack: bool, gather: int | None = None) -> FilterJob:
    """See `FilterCall.job`."""
    if prestack:
        sources = of_gather(sources, typical_gather(sources[method.inputs[0].name]) if gather is None else gather)
    return FilterJob(method, sources)


def prepare(
    kind: type[Method], options: Mapping[str, Any], inputs: Mapping[str, Any], estimate: Estimate | None = None
) -> FilterCall:
    """The call of a filter on a volume.

    `options` are those that the user chose, which may have units. `inputs` go by the names of the method's inputs. The
    first is a volume; the others are volumes on its grid, sequences of those, or any other sources.
    """
    kind, volume = kind.variant(options), inputs[kind.inputs[0].name]
    check_slopes(inputs.get("slopes"))
    geometry = volume.geometry
    estimate = estimate and _moved(estimate, kind, geometry)
    given = resolved(kind, options, geometry)
    derived = kind.from_volume(given, geometry, volume.history)
    method = configured(kind, given, estimate, derived)
    sources = {i.name: _source(i, inputs[i.name], volume) for i in kind.inputs if inputs.get(i.name) is not None}
    chosen = {**stored_options(kind, estimate), **options}
    step = {
        "filter": kind.function.__name__,
        "options": plain(
            {
                name: option.precheck(name, chosen[name]) if name in options else chosen[name]
                for name, option in kind.parameters.items()
                if name in chosen and plain(chosen[name]) != plain(option.default)
            }
        ),
        "in_samples": plain(method.options()),
        "inputs": list(sources)[1:],
        **lineage(volume, {name: inputs[name] for name in list(sources)[1:]}),
        **({"estimate": True} if estimate else {}),
    }
    sources = kind.arrange(sources, given)
    return FilterCall(method, sources, sources[kind.inputs[0].name], estimate, step)


def check_slopes(slopes: Any) -> None:
    """Refuse volumes of slopes that say that they are in a unit which no filter takes."""
    for part in slopes if isinstance(slopes, list | tuple) else [slopes]:
        if is_volume(part) and part.value_unit not in ("", "samples/trace"):
            raise ValueError(
                f"the slopes are in {part.value_unit}, and filters take samples per trace;"
                " name their unit with --slope-unit, or use gpufilt.convert_slopes"
            )


def resolved(kind: type[Method], options: Mapping[str, Any], geometry: Geometry) -> dict[str, Any]:
    """The options checked, with their quantities in samples. A `spacing` among them overrules the geometry's."""
    given = {n: kind.parameters[n].resolve(n, options[n], geometry) for n in ("spacing", "velocity") if n in options}
    geometry = dataclasses.replace(geometry, velocity=given.get("velocity"))
    if given.get("spacing") is not None and len(spacing := per_axis(given["spacing"], geometry.ndim)) == geometry.ndim:
        start = geometry.start if geometry.interval else 0
        geometry = dataclasses.replace(geometry, bins=spacing[:-1], start=start, interval=spacing[-1])
        geometry = dataclasses.replace(geometry, unit=geometry.unit or _vertical_unit(options["spacing"]))
    for name, value in options.items():
        given[name] = kind.parameters[name].resolve(name, value, geometry)
        if options.get("physical") and name in ("radius", "half_height") and _has_text(value):
            raise ValueError(f"physical is for bare numbers, and {name} has a unit already; leave physical out")
    return given


def configured(
    kind: type[Method], given: Mapping[str, Any], estimate: Estimate | None, derived: Mapping[str, Any] | None = None
) -> Method:
    """The method for resolved options. An estimate supplies those left out, and so do those `derived` from a volume."""
    declared, stored = kind.declared(), stored_options(kind, estimate)
    options = stored | {name: value for name, value in given.items() if name in declared}
    for name, value in (derived or {}).items():
        if name in given or name not in stored or not declared[name].settles:
            options[name] = value
    return kind(**options)


def stored_options(kind: type[Method], estimate: Estimate | None) -> dict[str, Any]:
    """The options of an estimate, which must be one for this filter."""
    if estimate is None:
        return {}
    if estimate.filter != kind.name:
        raise ValueError(f"the estimate is for {estimate.filter}, not for {kind.name}")
    if unknown := estimate.options.keys() - kind.declared().keys():
        raise ValueError(f"the estimate has options that this release lacks ({', '.join(sorted(unknown))})")
    return dict(estimate.options)


def placed(estimate: Estimate, geometry: Geometry) -> Estimate:
    """The estimate with a note of the times, or depths, of the samples that it was made on."""
    return dataclasses.replace(estimate, vertical=geometry.vertical)


def _moved(estimate: Estimate, kind: type[Method], geometry: Geometry) -> Estimate:
    """The estimate with its sample indices counted on another vertical axis, so that they mean the same times.

    Lists of frequencies, such as the corners of a band-pass, keep their hertz too.
    """
    there, here = estimate.vertical, geometry.vertical
    if not there or there == here or there["unit"] != here["unit"]:
        return estimate

    def moved(indices: Any) -> Any:
        try:
            return (there["start"] + np.asarray(indices, float) * there["step"] - here["start"]) / here["step"]
        except (TypeError, ValueError):
            raise ValueError(f"the estimate is damaged: {indices!r:.60} are no sample numbers") from None

    options, numbers = stored_options(kind, estimate), dict(estimate.numbers)
    for name, option in kind.declared().items():
        if isinstance(option, Several) and option.measure == "position" and options.get(name) is not None:
            options[name] = np.floor(moved(options[name]) + 0.5)
        if isinstance(option, Several) and option.measure == "frequency" and options.get(name) is not None:
            scale = abs(here["step"] / there["step"])
            options[name] = [float(f"{scale * value:.12g}") for value in option.check(name, options[name])]
    if "times" in numbers:
        numbers["times"] = moved(numbers["times"])
    result = dataclasses.replace(estimate, options=options, numbers=numbers, vertical=here)
    return signed(result) if is_intact(estimate) else result


def _source(declared: Input, given: Any, volume: Any) -> Any:
    """A further input in the form that its layout asks for. Arrays are left to the engine to check."""
    parts = tuple(given) if isinstance(given, list | tuple) else (given,)
    if given is volume or not parts or not all(map(is_volume, parts)):
        return given
    for part in parts:
        volume.check_same_geometry(part)
    if declared.layout == "traces":
        return parts[0].live if declared.boolean else parts[0][..., 0]
    if declared.layout == "samples" and len(parts) == 1:
        return Mask(parts) if declared.boolean else parts[0]
    return Stack(parts)


def _has_text(value: Any) -> bool:
    return any(isinstance(item, str) for item in (value if isinstance(value, list | tuple) else [value]))


def _vertical_unit(spacing: Any) -> str:
    """A bare sample interval is in milliseconds."""
    quantity = Quantity.parse(str(spacing[-1] if isinstance(spacing, list | tuple) else spacing))
    return quantity.unit if quantity else "ms"


def axis_words(volume: Any) -> list[str]:
    """The names of the axes that a filter sees. They come from other people's headers, and can go into file names."""
    words = [re.sub("[^a-z0-9]", "_", axis.name[:32].lower()) or "x" for axis in volume.axes[volume.prestack :]]
    return words if len(set(words)) == len(words) else list("xyt")[-len(words) :]
