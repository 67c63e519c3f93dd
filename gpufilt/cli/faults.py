"""The fault commands: `faults`, `enhance-faults`, `skeletonize` and `corender`."""

from __future__ import annotations

import argparse
import dataclasses
import math
from pathlib import Path
from typing import Any, ClassVar

from gpufilt.batch import FileTask, Target
from gpufilt.cli.command import FilterCommand, beside, open_companion
from gpufilt.cli.console import Console, printable
from gpufilt.cli.files import open_volume
from gpufilt.cli.horizons import add_overwrite_and_reading
from gpufilt.cli.steered import SteeredCommand, file_spacing, in_depth
from gpufilt.engine import Method, per_axis
from gpufilt.engine.options import checked_number
from gpufilt.filters.faults.detect import DetectFaults
from gpufilt.filters.faults.enhance import EnhanceFaults
from gpufilt.filters.faults.skeleton import Skeletonize
from gpufilt.io import Volume, read_provenance
from gpufilt.io.axes import inline_first
from gpufilt.io.interpretation.horizons import NULL
from gpufilt.io.text import check_output

ANGLES = ("dip", "azimuth")
_HOLD_NAN = (".npy", ".zarr")  # interpretation packages, which read the other formats, want a number for a null


class _FaultCommand(FilterCommand):
    """Writes probability to OUT, and dip and azimuth beside it, in the frame of the file's map coordinates."""

    hidden: ClassVar[tuple[str, ...]] = ("bearings",)

    @property
    def description(self) -> str:
        return (
            f"{super().description} OUT gets the probability, and OUT_dip and OUT_azimuth the angles in degrees."
            " In a file with map coordinates, azimuth counts clockwise from north."
        )

    def typed_options(self, args: argparse.Namespace) -> dict[str, Any]:
        return {name: value for name, value in super().typed_options(args).items() if name != "spacing"}

    def options(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        if volume.prestack:
            raise ValueError(
                f"{args.input} holds gathers or several lines, and faults need one stack."
                " If it is one, add --geometry line for a 2-D line, or --geometry cube"
            )
        typed = super().typed_options(args)
        spacing = _spacing(volume, typed.get("spacing"), typed.get("velocity"))
        return {"spacing": spacing, "velocity": None, "bearings": volume.azimuths}

    def targets(self, args: argparse.Namespace, method: Method, volume: Volume) -> list[Target]:
        probability, *angles = super().targets(args, method, volume)
        if volume.null is None and null_for(probability.path):
            angles = [dataclasses.replace(angle, like=dataclasses.replace(volume, null=NULL)) for angle in angles]
        return [probability, *angles]

    def after(self, args: argparse.Namespace, task: FileTask) -> None:
        volume, null = task.like, (task.targets[1].like or task.like).null
        if self.method is not Skeletonize:
            start = "north" if volume.azimuths else "the first axis, for want of map coordinates"
            options, typed = task.method.options(), self.typed(args, "spacing")
            true = options["velocity"] or (options["spacing"] and in_depth(volume)) or (typed and not volume.unit)
            dips = "dips are true" if true else "dips count a sample as one trace (see --velocity)"
            nulls = "NaN" if null is None else f"{null:g}"
            Console(args.quiet).say(f"note: azimuths count from {start}; {dips}; null angles are {nulls}")


class FaultsCommand(_FaultCommand, SteeredCommand):
    """`gpufilt faults`."""

    method = DetectFaults


class EnhanceCommand(_FaultCommand, SteeredCommand):
    """`gpufilt enhance-faults`."""

    method = EnhanceFaults


class SkeletonizeCommand(_FaultCommand):
    """`gpufilt skeletonize`, which finds the angles beside its input, and their frame in its record."""

    method = Skeletonize
    hidden = (*_FaultCommand.hidden, *ANGLES)

    def add_flags(self, group: Any) -> None:
        super().add_flags(group)
        add_angle_flags(group)

    def options(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        options, recorded = super().options(args, volume), _record(args.input).get("options", {})
        if self.typed(args, "spacing") or self.typed(args, "velocity"):
            return options
        return options | {name: recorded[name] for name in options if name in recorded}

    def sources(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        return {"probability": volume, **dict(zip(ANGLES, open_angles(args, volume), strict=True))}


def null_for(path: str | Path) -> float | None:
    """The number that stands for a null in a file of this name, unless the file can hold NaN."""
    return None if Path(path).suffix.lower() in _HOLD_NAN else NULL


def _spacing(volume: Volume, typed: Any, velocity: float | None) -> tuple[float, ...] | None:
    """The steps along the axes. Where the vertical one cannot be made a length, it is that of an average trace."""
    if velocity is not None:
        checked_number("--velocity (in metres a second)", velocity, least=100, most=20_000)
        if in_depth(volume):
            raise ValueError(f"--velocity is for time data, and these are in depth ({volume.axes[-1]})")
    if typed is not None:
        spacing = per_axis(typed, volume.ndim)
    elif velocity is not None or (volume.spacing and all(volume.spacing) and volume.interval):
        spacing = file_spacing(volume, "--velocity")
    else:
        return None
    if velocity is not None or in_depth(volume) or (typed is not None and not volume.unit):
        return spacing
    return (*spacing[:-1], math.prod(spacing[:-1]) ** (1 / (volume.ndim - 1)))


def _record(path: str) -> dict[str, Any]:
    return (read_provenance(path) or {}).get("parameters", {})


def add_angle_flags(group: Any) -> None:
    """The flags that name the files of dip and azimuth."""
    for name in ANGLES:
        group.add_argument(f"--{name}", metavar="FILE", help=f"the faults' {name}; by default IN_{name}, beside IN")


def _angle_paths(args: argparse.Namespace) -> list[Path]:
    return [Path(getattr(args, name) or beside(Path(args.input), name)) for name in ANGLES]


def open_angles(args: argparse.Namespace, volume: Volume) -> list[Volume]:
    """The dip and the azimuth of the faults in `volume`."""
    volumes = []
    for name, path in zip(ANGLES, _angle_paths(args), strict=True):
        if not path.exists():
            raise FileNotFoundError(f"there is no {path}: name the file with the faults' {name} by --{name}")
        angle = open_companion(str(path), args, volume)
        volumes.append(angle if angle.null is not None else dataclasses.replace(angle, null=NULL))
    return volumes


def add_commands(subparsers: Any) -> None:
    text = "draw faults over amplitude, and their azimuth, dip and probability together"
    parser = subparsers.add_parser("corender", help=text, description=text)
    add = parser.add_argument
    add("input", metavar="IN", help="fault probability")
    add("output", metavar="PICTURE", help="ending in .png, .pdf or .svg")
    add("--amplitude", metavar="FILE", help="the seismic data to draw the faults over")
    add_angle_flags(parser)
    add_slice_flags(parser)
    add("--opaque", type=float, metavar="X", help="the probability from which a fault is drawn in full")
    add_overwrite_and_reading(parser)
    parser.set_defaults(run=_corender)


def add_slice_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that choose the slices of a picture."""
    add = parser.add_argument
    add("--inline", type=float, metavar="N", help="the inline to draw; by default three slices through the middle")
    add("--crossline", type=float, metavar="N", help="the crossline to draw")
    add("--time", type=float, metavar="X", help="the time or depth slice to draw, in the survey's unit")


def chosen_slices(args: argparse.Namespace, volume: Volume) -> list[int | None] | None:
    """The indices that those flags give, if any was given."""
    wanted = (*[args.inline, args.crossline][inline_first(volume.axes[:-1])], args.time)
    return None if wanted == (None,) * 3 else [_nearest(volume, axis, value) for axis, value in enumerate(wanted)]


def check_picture(path: str) -> None:
    """Refuse a name that is no picture's."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"the picture needs a name that ends in .png, .pdf or .svg, not {path}")


def _corender(args: argparse.Namespace) -> None:
    from gpufilt.plot import corender

    check_picture(args.output)
    volume = open_volume(args.input, args)
    amplitude = [open_companion(args.amplitude, args, volume)] if args.amplitude else []
    oriented = args.dip or args.azimuth or not amplitude or all(path.exists() for path in _angle_paths(args))
    angles = open_angles(args, volume) if oriented else []
    inputs = [path for part in (volume, *amplitude, *angles) for path in part.source.paths]
    output = check_output(args.output, overwrite=args.overwrite, inputs=inputs)
    at = chosen_slices(args, volume)
    faults = (volume, *angles) if angles else volume
    corender(faults, *amplitude, at=at, opaque=args.opaque, title=Path(args.input).name).savefig(output)
    print(printable(f"wrote {args.output}"))


def _nearest(volume: Volume, axis: int, value: float | None) -> int | None:
    """The index of the slice nearest to `value`."""
    if value is None:
        return None
    if volume.ndim == 2:
        raise ValueError("a line is drawn whole; to draw a part of it, use --crosslines or --time-range")
    along = volume.axes[axis]
    index = (value - along.start) / along.step
    if not -0.5 <= index < along.size - 0.5:
        raise ValueError(f"{along.name} {value:g} lies outside the survey: {dataclasses.replace(along, known=True)}")
    return math.floor(index + 0.5)
