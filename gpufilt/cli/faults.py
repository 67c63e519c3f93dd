"""`gpufilt corender`, and the flags that it shares with `label-faults`."""

from __future__ import annotations

import argparse
import dataclasses
import math
from pathlib import Path
from typing import Any

from gpufilt.cli.command import beside, open_beside, open_companion
from gpufilt.cli.console import printable
from gpufilt.cli.files import open_volume
from gpufilt.cli.horizons import add_overwrite_and_reading
from gpufilt.io import Volume
from gpufilt.io.axes import inline_first
from gpufilt.io.text import check_output

ANGLES = ("dip", "azimuth")


def add_angle_flags(group: Any) -> None:
    """The flags that name the files of dip and azimuth."""
    for name in ANGLES:
        group.add_argument(f"--{name}", metavar="FILE", help=f"the faults' {name}; by default IN_{name}, beside IN")


def _angle_paths(args: argparse.Namespace) -> list[Path]:
    return [Path(getattr(args, name) or beside(Path(args.input), name)) for name in ANGLES]


def open_angles(args: argparse.Namespace, volume: Volume) -> list[Volume]:
    """The dip and the azimuth of the faults in `volume`."""
    return [open_beside(name, getattr(args, name), args, volume) for name in ANGLES]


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
