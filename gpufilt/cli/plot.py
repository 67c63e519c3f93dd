"""`gpufilt plot FILE OUT.png`: a section or a map, with attributes, faults and horizons over it."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

from gpufilt.batch.slides import slide_along, slides_of
from gpufilt.cli.command import open_companion
from gpufilt.cli.console import printable
from gpufilt.cli.faults import check_picture, chosen_slices
from gpufilt.cli.files import open_volume
from gpufilt.cli.horizons import add_horizon_reading, add_overwrite_and_reading, open_horizon
from gpufilt.disk import check_output
from gpufilt.plot.sections import name_of
from gpufilt.plot.slide import INCHES, Look, draw_slides
from gpufilt.plot.styles import KINDS

_PIXELS = (300, 8000)  # the least and the most along a side


def add_commands(subparsers: Any) -> None:
    text = "draw a section or a map, with attributes, faults and horizons over it"
    parser = subparsers.add_parser("plot", help=text, description=text, usage="%(prog)s FILE PICTURE [options]")
    parser.add_argument("input", metavar="FILE", help="amplitudes or any attribute")
    parser.add_argument("output", metavar="PICTURE", help="ending in .png, .pdf or .svg")
    add = parser.add_argument_group(
        "the slice (by default the central inline; several are drawn side by side)"
    ).add_argument
    add("--inline", type=float, metavar="N", help="an inline, or a gather")
    add("--crossline", type=float, metavar="N", help="a crossline")
    add("--time", type=float, metavar="X", help="a time or depth slice, in the survey's unit")
    add("--along", metavar="HORIZON", help="a map along this horizon")
    add("--north-up", action=argparse.BooleanOptionalAction, help="turn maps to north (default: if the file can tell)")
    group = parser.add_argument_group("what lies over it (each may be given several times)")
    add, several = group.add_argument, {"metavar": "FILE", "action": "append", "default": []}
    add("--overlay", help="an attribute, such as coherence, on the same grid", **several)
    add("--faults", help="fault probability or fault labels", **several)
    add("--horizon", help="a horizon, as a text file", **several)
    add("--opacity", type=float, metavar="X", help="of the overlays where they are strongest, up to 1")
    add_horizon_reading(group)
    group = parser.add_argument_group("the look")
    add = group.add_mutually_exclusive_group().add_argument
    add("--clip", type=float, metavar="PERCENT", help="the percentile at which the scale ends (default: 99)")
    add("--limits", type=_pair, metavar="LOW:HIGH", help="the values at which it ends")
    add = group.add_argument
    add("--cmap", "--colours", metavar="NAME", help="a colour map of Matplotlib's, such as gray, seismic or RdBu")
    add(
        "--kind",
        choices=[kind.split()[-1] for kind in KINDS if kind != "share"],
        help="what FILE holds, if it does not say",
    )
    add("--title", metavar="TEXT", help="by default the file's name")
    add("--size", type=_pair, default=(1920, 1080), metavar="WxH", help="in pixels (default: 1920x1080)")
    add_overwrite_and_reading(parser)
    parser.set_defaults(run=_plot)


def _plot(args: argparse.Namespace) -> None:
    check_picture(args.output)
    if not all(_PIXELS[0] <= side <= _PIXELS[1] for side in args.size):
        raise ValueError(f"--size is from {_PIXELS[0]} to {_PIXELS[1]} pixels each way, as in 1920x1080")
    if args.along and (args.horizon or any(x is not None for x in (args.inline, args.crossline, args.time))):
        raise ValueError("--along draws one map; leave out --inline, --crossline, --time and --horizon")
    dpi = (args.size[0] * args.size[1] / INCHES[0] / INCHES[1]) ** 0.5 * 1.2
    look = Look(
        args.clip, args.limits, args.cmap, args.opacity, ((args.size[0] + 0.01) / dpi, (args.size[1] + 0.01) / dpi)
    )
    volume = open_volume(args.input, args)
    overlays = [(name_of(other), other) for other in (open_companion(path, args, volume) for path in args.overlay)]
    overlays += [
        (name_of(other) or "faults", other) for other in (open_companion(path, args, volume) for path in args.faults)
    ]
    inputs = [path for part in (volume, *(other for _, other in overlays)) for path in part.source.paths]
    output = check_output(
        args.output, overwrite=args.overwrite, inputs=[*inputs, *args.horizon, *filter(None, [args.along])]
    )
    if args.along:
        horizon = open_horizon(args.along, volume, args)
        slides = [slide_along(volume, Path(args.along).stem, horizon, overlays, args.north_up, args.kind)]
    else:
        horizons = [(Path(path).stem, open_horizon(path, volume, args)) for path in args.horizon]
        slides = slides_of(volume, chosen_slices(args, volume), overlays, horizons, args.north_up, args.kind)
    title = Path(args.input).name if args.title is None else args.title
    draw_slides(slides, look, title).savefig(output, dpi=dpi)
    print(printable(f"wrote {args.output}"))


def _pair(text: str) -> tuple[float, float]:
    try:
        first, second = map(float, re.split("[:,x]", text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected two numbers, as in -1:1 or 1920x1080, not {text!r}") from None
    return first, second
