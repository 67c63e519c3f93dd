"""The steps of a recipe, checked as far as they can be before a survey is known."""

from __future__ import annotations

import difflib
import inspect
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpufilt.engine.calls import configured, resolved
from gpufilt.engine.estimates import plain
from gpufilt.engine.kinds import is_volume
from gpufilt.engine.method import METHODS, Method
from gpufilt.engine.ports import REMOVED, Input, Output
from gpufilt.geometry import Geometry

SURVEY = "input"  # the name by which a step reads the survey itself
ENDINGS = {"sgy": ".sgy", "segy": ".sgy", "su": ".su", "rsf": ".rsf", "H": ".H", "sep": ".H"}
ENDINGS |= {"npy": ".npy", "zarr": ".zarr", "raw": ".raw"}
MOST_STEPS = 100

_KEYS = ("filter", "input", "name", "save", "save_removed", "format")
_OTHER_WORDS = {"to": "format", "output": "save", "out": "save", "label": "save", "data": "input", "from": "input"}
_LABEL = re.compile(r"\w[\w-]{0,63}")
_LATERAL = ("inline", "crossline")


class StepError(ValueError):
    """An error whose message names its step."""


@contextmanager
def naming(title: str) -> Iterator[None]:
    """Put the title of a step before the errors of this block."""
    try:
        yield
    except StepError:
        raise
    except ValueError as error:
        raise StepError(f"{title}: {error}") from error


class Reference(NamedTuple):
    """A result of an earlier step, or the survey, whose `step` is -1."""

    step: int
    output: int = 0
    component: int | None = None  # of an output with a leading axis; None for all of them


@dataclass(frozen=True)
class Step:
    """A checked step.

    Attributes
    ----------
    options
        As they were given, with their units.
    inputs
        By the names of the method's inputs, the data first. A number stands for the same slope everywhere.
    outputs
        Those of the filter, and then `REMOVED` if it gives its data filtered.
    saves
        The label of each file, or of the first of several, with its outputs.
    """

    number: int
    kind: type[Method]
    options: Mapping[str, Any]
    inputs: Mapping[str, Reference | float]
    outputs: tuple[Output, ...]
    names: tuple[str, ...]
    saves: Mapping[str, tuple[int, ...]]
    ending: str | None

    @property
    def title(self) -> str:
        """What messages call it."""
        return f"step {self.number + 1} ({self.kind.function.__name__})"

    @property
    def own_outputs(self) -> tuple[int, ...]:
        """The places of the filter's own outputs."""
        return tuple(k for k, output in enumerate(self.outputs) if output != REMOVED)

    @property
    def references(self) -> list[Reference]:
        """All that it reads, the data first."""
        return [given for given in self.inputs.values() if isinstance(given, Reference)]


def checked_steps(tables: Any) -> tuple[Step, ...]:
    """The steps of a list of dicts. If none is saved, the last is."""
    if not isinstance(tables, list | tuple) or not tables:
        raise ValueError("a recipe needs a list of one or more steps; in a file, each begins with the line [[step]]")
    if len(tables) > MOST_STEPS:
        raise ValueError(f"a recipe may have {MOST_STEPS} steps at most, not {len(tables)}")
    steps: list[Step] = []
    for number, table in enumerate(tables):
        with naming(f"step {number + 1}"):
            kind = _kind(table)
        with naming(f"step {number + 1} ({kind.function.__name__})"):
            steps.append(_step(kind, table, steps))
    if not any(step.saves for step in steps):
        last = steps[-1]
        steps[-1] = replace(last, saves={(*last.names, last.kind.function.__name__)[0]: last.own_outputs})
    _check_files(steps)
    return tuple(steps)


def needed(steps: Sequence[Step]) -> list[Step]:
    """The steps that are saved, and those that they depend on. Each other one gets a warning."""
    wanted = {step.number for step in steps if step.saves}
    for step in reversed(steps):
        if step.number in wanted:
            wanted.update(reference.step for reference in step.references)
        else:
            warnings.warn(f"{step.title} is left out: it has no save, and no saved step reads it", stacklevel=4)
    return [step for step in steps if step.number in wanted]


def component_among(volumes: Sequence[Any], reference: Reference, steps: Sequence[Step]) -> int:
    """Which of an output's volumes or arrays a reference means. A cube may have its crosslines on the first axis."""
    output = next(step for step in steps if step.number == reference.step).outputs[reference.output]
    assert reference.component is not None
    word = component_names(output)[reference.component]
    labels = [volume.history[-1]["result"] if is_volume(volume) else "" for volume in volumes]
    if f"{output.name} {word}" in labels:
        return labels.index(f"{output.name} {word}")
    if reference.component >= len(volumes):
        raise ValueError(f"a line has one slope, so there is none called {word}; name the one called {_LATERAL[0]}")
    return reference.component


def filters_by_name() -> dict[str, type[Method]]:
    """Every filter under its Python name and its command's, with "_" for "-"."""
    return {n.replace("-", "_"): kind for kind in METHODS.values() for n in (kind.function.__name__, kind.name)}


def further_inputs(kind: type[Method]) -> dict[str, Input]:
    """The inputs for which a step can name earlier results. A filter that fills traces finds those in the survey."""
    named = inspect.signature(kind.function).parameters
    return {i.name: i for i in kind.inputs[1:] if kind.mask == "live" and (i.name in named or i.beside)}


def component_names(output: Output) -> Sequence[str]:
    """What a recipe calls the components of an output."""
    return _LATERAL if output.layout == "lateral" else output.components(()) if output.layout == "stack" else ()


def nearest(word: Any, known: Iterable[str], what: str) -> str:
    """The end of a message about an unknown word: the nearest name, or else all of them."""
    names = sorted(set(known))
    near = difflib.get_close_matches(str(word)[:100].lower().replace("-", "_"), names, 1)
    return f"did you mean {near[0]!r}?" if near else f"{what} {', '.join(names)}"


def _kind(table: Any) -> type[Method]:
    if not isinstance(table, Mapping):
        raise ValueError(f"a step is a table of keys and values, not {table!r:.60}")
    if "filter" not in table:
        near = difflib.get_close_matches("filter", [str(key).lower() for key in table], 1)
        raise ValueError('it needs a filter, as in filter = "denoise"' + (f", not {near[0]!r}" if near else ""))
    name, known = table["filter"], filters_by_name()
    name = name.__name__ if hasattr(name, "method") else name
    if not isinstance(name, str) or name.replace("-", "_") not in known:
        names = (kind.function.__name__ for kind in known.values()) if not isinstance(name, str) else known
        raise ValueError(f"there is no filter {name!r:.60}; {nearest(name, names, 'the filters are')}")
    return known[name.replace("-", "_")]


def _step(kind: type[Method], table: Mapping[str, Any], earlier: Sequence[Step]) -> Step:
    further = further_inputs(kind)
    for key in table:
        if key not in (known := (*_KEYS, *kind.parameters, *further)):
            raise ValueError(f"it has no option {key!r:.60}; {nearest(_OTHER_WORDS.get(key, key), known, 'it takes')}")
    options = {key: _option(kind, key, value) for key, value in table.items() if key in kind.parameters}
    outputs = _trial(kind, options).outputs()
    own = tuple(range(len(outputs)))
    outputs += (REMOVED,) if (outputs[0].holds, outputs[0].missing, outputs[0].power) == ("", "input", 1) else ()
    labels = {key: _label(key, table[key]) for key in ("name", "save", "save_removed") if table.get(key) is not None}
    names = tuple(dict.fromkeys(labels[key] for key in ("name", "save") if key in labels))
    for name, step in itertools.product(names, earlier):
        if name in step.names:
            raise ValueError(f"{step.title} is called {name!r} already; give each step a name of its own")
    saves = {labels["save"]: own} if "save" in labels else {}
    if "save_removed" in labels:
        if REMOVED not in outputs or labels["save_removed"] in saves:
            raise ValueError("save_removed needs a label of its own, and a filter that removes something from its data")
        saves[labels["save_removed"]] = (len(own),)
    inputs = _inputs(kind, table, earlier)
    return Step(len(earlier), kind, options, inputs, outputs, names, saves, _ending(table.get("format")))


def _option(kind: type[Method], name: str, value: Any) -> Any:
    value = plain(value)
    items = value if isinstance(value, list) else [value]
    if value is not None and not all(isinstance(item, str | int | float) for item in items):
        raise ValueError(f"{name} must be a number, text, true or false, or a list of those, not {value!r:.60}")
    return kind.parameters[name].precheck(name, value)


def _trial(kind: type[Method], options: Mapping[str, Any]) -> Method:
    """The method on the first made-up grid that suits its options. What suits none is wrong for every survey."""
    kind, errors = kind.variant(options), []
    sizes = itertools.product((25, 1, 0.01, 1000), (4, 0.1, 1e-3, 1e-7, 100), (3, 2), ("ms", "m"))
    for size, interval, ndim, unit in sizes:
        geometry = Geometry(ndim, (size,) * (ndim - 1), 0, interval, unit, owner="a typical survey")
        try:
            given = resolved(kind, options, geometry)
            return configured(kind, given, None, kind.from_volume(given, geometry, ()))
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _label(key: str, value: Any) -> str:
    if not isinstance(value, str) or not _LABEL.fullmatch(value):
        hint = "; for another format, use the key format" * (isinstance(value, str) and "." in value.strip("./\\"))
        raise ValueError(
            f'{key} must be a label of up to 64 letters, digits, "_" and "-", such as "clean", not {value!r:.80}{hint}'
        )
    if value == SURVEY:
        raise ValueError(f"{key} cannot be {SURVEY!r}, which is the name of the survey")
    return value


def _ending(value: Any) -> str | None:
    word = value.removeprefix(".") if isinstance(value, str) else None
    if value is not None and word not in ENDINGS:
        raise ValueError(f"there is no format {value!r:.60}; {nearest(value, ENDINGS, 'the formats are')}")
    return ENDINGS[word] if word else None


def _inputs(kind: type[Method], table: Mapping[str, Any], earlier: Sequence[Step]) -> dict[str, Reference | float]:
    data = Reference(len(earlier) - 1) if table.get("input") is None else _reference("input", table["input"], earlier)
    _check_fit("input", kind.inputs[0], data, earlier)
    inputs: dict[str, Reference | float] = {kind.inputs[0].name: data}
    beside = [output.name for output in earlier[data.step].outputs] if data.step >= 0 else []
    for name, declared in further_inputs(kind).items():
        if isinstance(given := table.get(name), int | float) and _takes_number(kind, name, given):
            inputs[name] = float(given)
        elif given is not None:
            inputs[name] = reference = _reference(name, given, earlier)
            _check_fit(name, declared, reference, earlier)
        elif declared.beside and name in beside:
            inputs[name] = Reference(data.step, beside.index(name))
        elif declared.required:
            raise ValueError(f'it needs {name}: name an earlier step\'s result, as in {name} = "NAME"')
    return inputs


def _takes_number(kind: type[Method], name: str, value: float) -> bool:
    if name != "slopes" or isinstance(value, bool) or not abs(value) < 1e6:
        return False
    return bool(np.ndim(kind.arrays({kind.inputs[0].name: np.zeros((2, 2)), name: value})[name]))


def _reference(key: str, text: Any, earlier: Sequence[Step]) -> Reference:
    known = {SURVEY: Reference(-1)}
    for step in earlier:
        for name in step.names:
            known[name] = Reference(step.number)
            for place, output in enumerate(step.outputs):
                parts = {f"{name}.{part}": k for k, part in enumerate(component_names(output))}
                known |= {word: Reference(step.number, place, k) for word, k in parts.items()}
                known[f"{name}.{output.name}"] = Reference(step.number, place)
        known |= {label: Reference(step.number, places[0]) for label, places in step.saves.items()}
    if not isinstance(text, str) or text not in known:
        hint = nearest(text, known, "give one a name or a save; so far there are")
        raise ValueError(f"{key} = {text!r:.80} names no result of an earlier step; {hint}")
    return known[text]


def _check_fit(key: str, declared: Input, reference: Reference, earlier: Sequence[Step]) -> None:
    step = earlier[reference.step] if reference.step >= 0 else None
    layout = step.outputs[reference.output].layout if step and reference.component is None else "samples"
    if layout == "lateral" == declared.layout and step and step.options.get("unit", "samples") != "samples":
        raise ValueError(f"{key} must be in samples per trace, and {step.title} gives them in {step.options['unit']}")
    if layout == declared.layout or (layout, declared.layout) == ("samples", "stack"):
        return
    if step is None or layout == "samples":
        raise ValueError(
            f"{key} must name a step that gives {declared.name}, and {step.title if step else SURVEY} does not"
        )
    parts = component_names(step.outputs[reference.output])
    one = f', or one of those, as in {key} = "{(*step.names, "NAME")[0]}.{parts[0]}"' if parts else ""
    raise ValueError(f'{step.title} gives several volumes; name what to read, as in {key} = "{SURVEY}"{one}')


def _check_files(steps: Sequence[Step]) -> None:
    """Names that differ only in their capitals are one file on some systems."""
    owners: dict[str, Step] = {}
    for step in steps:
        for label, places in step.saves.items():
            for name in (label, *(f"{label}_{step.outputs[place].name}" for place in places[1:])):
                if owner := owners.get(name.casefold()):
                    raise StepError(f"{step.title}: {owner.title} saves {name!r} already; choose another label")
                owners[name.casefold()] = step
