"""From a filter's declaration to its flags, and from the flags to a task."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gpufilt._public  # noqa: F401 (registers the filters)
from gpufilt.backends import get_backend
from gpufilt.batch import FileTask, Target
from gpufilt.batch.pictures import keeps_kind
from gpufilt.batch.task import beside as beside
from gpufilt.batch.task import targets_at
from gpufilt.cli.console import Console
from gpufilt.cli.files import open_volume, print_notes, reading_options
from gpufilt.cli.steered import SLOPE_OPTIONS, in_samples
from gpufilt.disk import expanded
from gpufilt.engine import METHODS, Choice, Estimate, Input, Method, Number, PerAxis, Several, Switch
from gpufilt.engine.calls import FilterCall, axis_words, prepare, stored_options
from gpufilt.engine.docstrings import help_for, summary
from gpufilt.engine.options import Option
from gpufilt.io import Volume, read_provenance
from gpufilt.io.comparison import oriented_like
from gpufilt.io.formats import SUFFIXES, detect_format
from gpufilt.io.history import NULL
from gpufilt.io.samples import sample_size

_PART = ("inlines", "crosslines", "time_range")
# The outputs of one run are further inputs of the next, and differ from its first input in these.
_OF_ONE_FILE = ("shape", "dtype", "samples")
_OF_ONE_FORMAT = ("inline_byte", "crossline_byte", "gather_byte", "xy_byte", "variable", "format", "interval", "start")


class FilterCommand:
    """`gpufilt NAME IN OUT` and `gpufilt batch NAME IN... --out DIR` for one filter.

    In all members `args.input` and `args.output` name one file, in a batch too.
    """

    def __init__(self, method: type[Method]) -> None:
        self.method, self.name = method, method.name
        self.description = f"{summary(method.function.__doc__)} {method.command_help}".strip().replace("`", "")

    def add_flags(self, group: Any) -> None:
        """Add a flag for each option and for each further input to an argument group."""
        for name, option in self.method.parameters.items():
            add_option(group, name, option, help_for(self.method, name))
        for declared in self.method.inputs[1:]:
            several = declared.layout in ("lateral", "tensor", "stack")
            text = f"{declared.help or declared.name}: "
            text += "files on the input's grid, one for each component" if several else "a file on the input's grid"
            text += ", zero where false" * declared.boolean + f"; by default IN_{declared.name}" * declared.beside
            kind = {"metavar": "FILE", "nargs": "+" if several else 1}
            _add(group, declared.name, declared.flag, text, required=declared.required and not declared.beside, **kind)
            for name, (option, text) in SLOPE_OPTIONS.items() if declared.name == "slopes" else ():
                if name not in self.method.parameters:
                    add_option(group, name, option, text)

    def task(self, args: argparse.Namespace) -> FileTask:
        """All that is to be done."""
        if args.qc and Path(args.qc).suffix.lower() != ".png":
            raise ValueError(f"--qc needs a name that ends in .png, not {args.qc}")
        estimate, options = self.estimate(args), self.typed_options(args)
        volume = open_volume(args.input, args, quiet=args.quiet)
        inputs: dict[str, Any] = {declared.name: _opened(declared, args, volume) for declared in self.method.inputs[1:]}
        if "slopes" in inputs:
            inputs["slopes"] = in_samples(inputs["slopes"], volume.geometry, functools.partial(_typed, args))
        call = prepare(self.method, options, {self.method.inputs[0].name: volume, **inputs}, estimate)
        arranging = {n: o for n, o in self.method.parameters.items() if o.arranges and not isinstance(o, Switch)}
        return FileTask(
            call.method,
            call.sources,
            call.volume,
            tuple(self._targets(args, call)),
            call.estimate,
            qc=args.qc and Path(args.qc),
            save_estimate=args.save_estimate and Path(args.save_estimate),
            parameters={
                "reading": reading_options(args),
                **{n: options.get(n, o.default) for n, o in arranging.items()},
            },
        )

    def _targets(self, args: argparse.Namespace, call: FilterCall) -> list[Target]:
        """The results, and what was removed if --noise asks for it."""
        targets = targets_at(Path(args.output), call.results(), call.method.outputs())
        if args.noise:
            if not keeps_kind(call.method):
                raise ValueError(f"--noise saves what a filter removed, and {self.name} gives an attribute instead")
            targets.append(Target(Path(args.noise), "removed", removed=True, like=call.removed().like))
        return targets

    def after(self, args: argparse.Namespace, task: FileTask) -> None:
        """Say what the filter has to say about outputs that are published."""

        @functools.cache
        def estimate() -> Estimate:
            record = read_provenance(task.targets[0].path)
            if task.estimate or not (numbers := record and record["parameters"]["estimate"]):
                return task.estimate or task.job().settle(get_backend(None if args.scheduler else args.backend))
            return Estimate(self.name, task.like.geometry.ndim, task.method.options(), numbers)

        if remark := task.method.remark(estimate, task.like):
            nulls = [t.like.null for t in task.targets if t.like and task.method.outputs()[t.output].missing == "nan"]
            ending = f"; null angles are {'NaN' if nulls[0] is None else f'{nulls[0]:g}'}" if nulls else ""
            Console(args.quiet).say(remark + ending)
        if task.method.warns:
            task.method.warn(estimate(), stacklevel=1)

    def typed_options(self, args: argparse.Namespace) -> dict[str, Any]:
        """The options that the user gave, each checked by itself."""
        given = {name: (option, _typed(args, name)) for name, option in self.method.parameters.items()}
        return {name: option.precheck(name, value) for name, (option, value) in given.items() if value is not None}

    def estimate(self, args: argparse.Namespace) -> Estimate | None:
        """The one that --estimate names."""
        if not args.estimate:
            return None
        estimate = Estimate.load(args.estimate)
        if estimate.filter != self.name:
            raise ValueError(f"{args.estimate} is an estimate for {estimate.filter}, not for {self.name}")
        stored_options(self.method, estimate)
        return estimate


def filter_commands() -> list[FilterCommand]:
    """All of them, by name."""
    return [FilterCommand(method) for _, method in sorted(METHODS.items()) if method.command]


def add_option(group: Any, name: str, option: Option, text: str) -> None:
    """Add the flag of an option."""

    def value(word: str) -> Any:
        try:
            return option.parse(word)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected a number{units}, not {word!r}") from None

    examples = option.examples if isinstance(option, Number) else ()
    units = f", or a quantity such as {' or '.join(e.replace(' ', '') for e in examples)}" if examples else ""
    notes = [f"a number{units}"] * bool(units) + ["one value, or one for each axis with commas"] * isinstance(
        option, PerAxis
    )
    notes += [] if option.default is None else [f"default: {_shown(option.default)}"]
    kind: dict[str, Any] = {"type": value, "metavar": "X,X" if isinstance(option, Several) else "X"}
    if isinstance(option, Choice | Switch):
        kind = {"choices": option.choices} if isinstance(option, Choice) else {"action": argparse.BooleanOptionalAction}
    _add(group, name, option.flag, text.removesuffix(".") + (f" ({'; '.join(notes)})" if notes else ""), **kind)


def _add(group: Any, name: str, flag: str | None, text: str, **kind: Any) -> None:
    if flag is not None:
        flag = flag or f"--{name.replace('_', '-')}"
        group.add_argument(flag, dest=f"filter_{name}", help=text.replace("%", "%%"), default=None, **kind)


def _typed(args: argparse.Namespace, name: str) -> Any:
    """What the user gave for an option or an input, or None."""
    return getattr(args, f"filter_{name}", None)


def open_companion(path: str, args: argparse.Namespace, volume: Volume) -> Volume:
    """A further input on the grid of `volume`. It may hold the whole survey, or just the part that was chosen."""
    flags = vars(args) | dict.fromkeys(_PART)
    part = {name: getattr(args, name) for name in _PART if getattr(args, name)}
    whole = open_volume(args.input, argparse.Namespace(**flags), quiet=True) if part else volume
    alike = Path(path).suffix == Path(args.input).suffix
    flags |= dict.fromkeys(_OF_ONE_FILE + (() if alike else _OF_ONE_FORMAT))
    file = expanded(path)
    named_raw = SUFFIXES.get(file.suffix.lower()) == "raw" and file.is_file() and detect_format(file) == "raw"
    if named_raw or (alike and volume.format == "raw"):
        flags["shape"], flags["dtype"] = _raw_layout(file, whole, volume, args)
    other = oriented_like(open_volume(path, argparse.Namespace(**flags), quiet=True), volume)
    print_notes(path, (note for note in other.notes if note not in volume.notes and not getattr(args, "quiet", False)))
    if other.shape == whole.shape != volume.shape and not all(axis.known for axis in other.axes):  # so by index
        other = other.crop(tuple(slice(k, k + size) for k, size in zip(volume.shift, volume.shape, strict=False)))
    elif other.shape != volume.shape:
        other = other.part(**part)
    volume.check_same_geometry(other)
    return other


def _raw_layout(
    file: Path, whole: Volume, part: Volume, args: argparse.Namespace
) -> tuple[tuple[int, ...], str | None]:
    """The shape and the type that fit the size of a raw further input: those of the first input, or of an output."""
    types = [whole.source.encoding, None] if whole.format == "raw" and args.dtype else [None]
    layouts = [(shape, dtype) for dtype in types for shape in (whole.shape, part.shape)]
    sizes = [math.prod(shape) * sample_size(dtype or "<f4") for shape, dtype in layouts]
    return layouts[sizes.index(size) if (size := file.stat().st_size) in sizes else 0]


def open_beside(name: str, path: str | None, args: argparse.Namespace, volume: Volume) -> Volume:
    """The faults' "dip" or "azimuth": the file `path`, or the one that was written beside the input."""
    path = path or str(beside(Path(args.input), name))
    if not Path(path).exists():
        raise FileNotFoundError(f"there is no {path}: name the file with the faults' {name} by --{name}")
    angle = open_companion(path, args, volume)
    return angle if angle.null is not None else dataclasses.replace(angle, null=NULL)


def _opened(declared: Input, args: argparse.Namespace, volume: Volume) -> Volume | Sequence[Volume] | None:
    paths = _typed(args, declared.name)
    if declared.beside:
        return open_beside(declared.name, paths and paths[0], args, volume)
    if not paths:
        return None
    if declared.layout == "lateral" and volume.geometry.ndim == 3 and len(paths) == 1:
        paths = [paths[0], str(second := beside(Path(paths[0]), axis_words(volume)[1]))]
        if not second.exists():
            raise ValueError(f"{declared.name} needs two files, one for each lateral axis, and there is no {second}")
    parts = [open_companion(path, args, volume) for path in paths]
    return parts[0] if declared.layout in ("samples", "traces") else parts


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ",".join(map(_shown, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
