"""From a Method to its flags, and from the flags to a task."""

from __future__ import annotations

import argparse
import dataclasses
import inspect
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import gpufilt._public  # noqa: F401 (registers the filters)
from gpufilt.batch import FileTask, Target
from gpufilt.batch.pictures import keeps_kind
from gpufilt.batch.task import Mask, Stack
from gpufilt.cli.files import open_volume, print_notes, reading_options
from gpufilt.disk import expanded
from gpufilt.engine import METHODS, Estimate, Input, Method, Output
from gpufilt.io import Volume
from gpufilt.io.comparison import oriented_like
from gpufilt.io.formats import SUFFIXES, detect_format
from gpufilt.io.samples import sample_size

_SPECIAL: list[type[FilterCommand]] = []
_PART = ("inlines", "crosslines", "time_range")
_OF_ONE_FILE = (
    "shape",
    "dtype",
    "samples",
)  # the outputs of a run, which are further inputs of the next, differ in these
_OF_ONE_FORMAT = ("inline_byte", "crossline_byte", "gather_byte", "xy_byte", "variable", "format", "interval", "start")


class FilterCommand:
    """`gpufilt NAME IN OUT` and `gpufilt batch NAME IN... --out DIR` for one Method.

    Every Method whose `command` is true gets one as it is. To change it, or to give one to another Method, put a
    subclass that sets `method` in any module of `gpufilt.cli`, and override what differs. In all members `args.input`
    and `args.output` name one file, in a batch too.
    """

    method: type[Method]
    name = ""  # by default the method's
    hidden: ClassVar[tuple[str, ...]] = ()  # options and inputs that get no flag of their own
    flags: ClassVar[Mapping[str, str]] = {}  # other names for the flags of options and inputs

    def __init_subclass__(cls) -> None:
        if "method" in vars(cls):
            _SPECIAL.append(cls)

    def __init__(self, method: type[Method] | None = None) -> None:
        self.method = method or self.method
        self.name = self.name or self.method.name

    @property
    def description(self) -> str:
        """The help, whose first sentence is the summary. By default it is the Method's docstring."""
        return inspect.cleandoc(self.method.__doc__ or "")

    def add_flags(self, group: Any) -> None:
        """Add a flag for each option and for each further input to an argument group."""
        defaults = {field.name: field.default for field in dataclasses.fields(self.method)}
        for name, option in self.method.declared().items():
            text = option.help + ("; one number, or one for each axis with commas" if option.axes else "")
            if defaults[name] is not None:
                text += f" (default: {_shown(defaults[name])})"
            kind: dict[str, Any] = {"type": option.parse, "choices": option.choices or None}
            kind |= {} if option.choices else {"metavar": "N" if option.parse is int else "X"}
            kind = {"action": argparse.BooleanOptionalAction} if option.parse is bool else kind
            self._add(group, name, "value", text, **kind)
        for declared in self.method.inputs[1:]:
            several = declared.layout in ("lateral", "tensor", "stack")
            text = f"{declared.help or declared.name}: "
            text += "files on the input's grid, one for each component" if several else "a file on the input's grid"
            text += ", zero where false" if declared.boolean else ""
            options = {"metavar": "FILE", "nargs": "+" if several else 1, "required": declared.required}
            self._add(group, declared.name, "file", text, **options)

    def _add(self, group: Any, name: str, ending: str, text: str, **options: Any) -> None:
        if name not in self.hidden:
            flag = self.flags.get(name, f"--{name.replace('_', '-')}")
            options |= {"dest": f"filter_{name}", "help": text.replace("%", "%%"), "default": None}
            # The flags that all filters share, such as --noise, come first.
            group.add_argument(f"{flag}-{ending}" if flag in group._option_string_actions else flag, **options)

    @staticmethod
    def typed(args: argparse.Namespace, name: str) -> Any:
        """What the user gave for an option or an input, or None."""
        return getattr(args, f"filter_{name}", None)

    def open(self, args: argparse.Namespace) -> Volume:
        """The data, on the grid of the outputs."""
        return open_volume(args.input, args, quiet=args.quiet)

    def options(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        """Options that follow from the file, such as its bin spacing, or from flags of the command's own.

        A typed flag overrides them, and so does --estimate where the option settles.
        """
        return {}

    def sources(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        """The inputs by name: volumes, stacks of them, or arrays."""
        sources: dict[str, Any] = {self.method.inputs[0].name: volume}
        for declared in self.method.inputs[1:]:
            if paths := self.typed(args, declared.name):
                sources[declared.name] = _source(declared, paths, args, volume)
        return sources

    def components(self, output: Output, volume: Volume) -> list[str]:
        """The names of the components of an output with a leading axis."""
        axes = [_word(axis.name) for axis in volume.axes[volume.prestack :]]
        axes = axes if len(set(axes)) == len(axes) else list("xyt")[-len(axes) :]
        if output.layout == "tensor":
            return [f"{a}_{b}" for k, a in enumerate(axes) for b in axes[k:]]
        return axes[:-1] if output.layout == "lateral" else [str(k + 1) for k in range(output.count)]

    def targets(self, args: argparse.Namespace, method: Method, volume: Volume) -> list[Target]:
        """The first result goes to OUT, and the others beside it, as in out_dip.sgy."""
        path, outputs = Path(args.output), method.outputs()
        targets: list[Target] = []
        for number, output in enumerate(outputs):
            single = output.layout == "samples"
            for component, name in enumerate([""] if single else self.components(output, volume)):
                ending = "_".join(filter(None, [_word(output.name) if len(outputs) > 1 else "", name]))
                place = beside(path, ending) if targets else path
                targets.append(Target(place, f"{output.name} {name}".strip(), number, None if single else component))
        if args.noise:
            if not keeps_kind(method):
                raise ValueError(f"--noise saves what a filter removed, and {self.name} gives an attribute instead")
            targets.append(Target(Path(args.noise), "removed", removed=True))
        return targets

    def task(self, args: argparse.Namespace) -> FileTask:
        """All that is to be done. Change it further with `dataclasses.replace`."""
        if args.qc and Path(args.qc).suffix.lower() != ".png":
            raise ValueError(f"--qc needs a name that ends in .png, not {args.qc}")
        estimate = self.estimate(args)
        volume = self.open(args)
        declared, options = self.method.declared(), self.options(args, volume)
        for name, value in estimate.options.items() if estimate else ():
            options[name] = value if declared[name].settles else options.get(name, value)
        method = self.method(**options | self.typed_options(args))
        return FileTask(
            method,
            self.sources(args, volume),
            volume,
            tuple(self.targets(args, method, volume)),
            estimate,
            qc=args.qc and Path(args.qc),
            save_estimate=args.save_estimate and Path(args.save_estimate),
            parameters={"reading": reading_options(args)},
        )

    def after(self, args: argparse.Namespace, task: FileTask) -> None:
        """A step after the outputs are published."""

    def typed_options(self, args: argparse.Namespace) -> dict[str, Any]:
        """The options that the user gave, each checked by itself."""
        given = {name: (option, self.typed(args, name)) for name, option in self.method.declared().items()}
        return {name: option.check(name, value) for name, (option, value) in given.items() if value is not None}

    def estimate(self, args: argparse.Namespace) -> Estimate | None:
        """The one that --estimate names."""
        if not args.estimate:
            return None
        estimate = Estimate.load(args.estimate)
        if estimate.filter != self.method.name:
            raise ValueError(f"{args.estimate} is an estimate for {estimate.filter}, not for {self.method.name}")
        if unknown := estimate.options.keys() - self.method.declared().keys():
            raise ValueError(f"{args.estimate} has options that this release lacks ({', '.join(sorted(unknown))})")
        return estimate


def filter_commands() -> list[FilterCommand]:
    """All of them, by name."""
    special = [kind() for kind in _SPECIAL]
    served = {command.method for command in special}
    plain = [FilterCommand(method) for method in METHODS.values() if method.command and method not in served]
    return sorted({command.name: command for command in (*plain, *special)}.values(), key=lambda c: c.name)


def beside(path: Path, ending: str) -> Path:
    """The name of a further output: out.sgy and "dip" give out_dip.sgy."""
    return path.with_name(f"{path.stem}_{ending}{path.suffix}")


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


def _source(declared: Input, paths: Sequence[str], args: argparse.Namespace, volume: Volume) -> Any:
    if declared.layout == "lateral" and volume.ndim - volume.prestack == 3 and len(paths) == 1:
        paths = [paths[0], str(second := beside(Path(paths[0]), _word(volume.axes[1].name)))]
        if not second.exists():
            raise ValueError(f"{declared.name} needs two files, one for each lateral axis, and there is no {second}")
    parts = tuple(open_companion(path, args, volume) for path in paths)
    if declared.layout == "traces":
        return parts[0].live if declared.boolean else parts[0][..., 0]
    if declared.layout == "samples":
        return Mask(parts) if declared.boolean else parts[0]
    return Stack(parts)


def _word(text: str) -> str:
    """Axes get their names from other people's headers, and here those become part of a file's name."""
    return "".join(c if c.isascii() and c.isalnum() else "_" for c in text[:32].lower()) or "x"


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ",".join(map(_shown, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
