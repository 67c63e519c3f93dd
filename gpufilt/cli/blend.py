"""`gpufilt rgb-blend`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from gpufilt.cli.command import beside, open_companion
from gpufilt.cli.console import printable
from gpufilt.cli.faults import add_slice_flags, check_picture, chosen_slices
from gpufilt.cli.files import open_volume
from gpufilt.cli.horizons import add_overwrite_and_reading
from gpufilt.filters.traces.decomposition import THREE
from gpufilt.io.text import check_output
from gpufilt.plot.blend import COLOURS, rgb_blend
from gpufilt.plot.styles import CLIP

_BESIDE = dict(zip(COLOURS[1:], THREE[1:], strict=True))  # the endings that spectral-decomposition gives its files


def add_commands(subparsers: Any) -> None:
    text = "draw the three magnitudes of spectral-decomposition as red, green and blue"
    parser = subparsers.add_parser("rgb-blend", help=text, description=text)
    add = parser.add_argument
    add("input", metavar="IN", help="the volume for red, usually that of the lowest frequency")
    add("output", metavar="PICTURE", help="ending in .png, .pdf or .svg")
    for colour, ending in _BESIDE.items():
        add(f"--{colour}", metavar="FILE", help=f"the volume for {colour}; by default IN_{ending}, beside IN")
    add_slice_flags(parser)
    add("--clip", type=float, default=CLIP, metavar="X", help=f"the percentile drawn brightest (default: {CLIP:g})")
    add_overwrite_and_reading(parser)
    parser.set_defaults(run=_blend)


def _blend(args: argparse.Namespace) -> None:
    check_picture(args.output)
    paths, volumes = [args.input], [open_volume(args.input, args)]
    for colour, ending in _BESIDE.items():
        paths.append(getattr(args, colour) or str(beside(Path(args.input), ending)))
        if not getattr(args, colour) and not Path(paths[-1]).exists():
            raise FileNotFoundError(
                f"there is no {paths[-1]}: give the first output of spectral-decomposition, or use --{colour}"
            )
        volumes.append(open_companion(paths[-1], args, volumes[0]))
    inputs = [path for volume in volumes for path in volume.source.paths]
    output = check_output(args.output, overwrite=args.overwrite, inputs=inputs)
    names = [Path(path).name for path in paths]
    rgb_blend(volumes, at=chosen_slices(args, volumes[0]), names=names, clip=args.clip).savefig(output)
    print(printable(f"wrote {args.output}"))
