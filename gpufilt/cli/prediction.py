"""The commands of the prediction family that need more than the generic flags."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from gpufilt.backends import BACKEND_NAMES, get_backend
from gpufilt.cli.command import FilterCommand
from gpufilt.cli.console import Console, printable
from gpufilt.cli.files import add_reading_flags, open_volume, reading_options
from gpufilt.cli.steered import SteeredCommand, file_spacing, in_depth
from gpufilt.engine import Output
from gpufilt.filters.prediction.filters import PlaneWaveFilter
from gpufilt.filters.prediction.local_slopes import Slopes
from gpufilt.filters.prediction.similarity import Orthogonalize
from gpufilt.filters.prediction.stacking import SimilarityStack, stack_in_slabs
from gpufilt.io import Volume
from gpufilt.io.segy.stacked import stacked
from gpufilt.io.writer import Writer


class SlopesCommand(FilterCommand):
    method = Slopes
    flags = {"unit": "--slope-unit"}  # noqa: RUF012

    def options(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        unit, velocity = self.typed(args, "unit"), self.typed(args, "velocity")
        if unit in (None, "samples") or self.typed(args, "spacing") is not None:
            return {}
        spacing = file_spacing(volume, f"--slope-unit {unit}", lateral=unit != "ms/trace")
        if not (unit.startswith("ms/") or in_depth(volume) or velocity):
            raise ValueError("angles in time data need --velocity; or give --spacing 1 for angles in samples")
        if velocity and in_depth(volume):
            raise ValueError(f"{args.input} is in depth, so it needs no --velocity")
        return {"spacing": spacing}

    def components(self, output: Output, volume: Volume) -> list[str]:
        return ["dip", "azimuth"] if output.layout == "stack" else super().components(output, volume)


class PlaneWaveFilterCommand(SteeredCommand):
    method = PlaneWaveFilter


class OrthogonalizeCommand(FilterCommand):
    method = Orthogonalize
    flags = {"noise": "--removed"}  # noqa: RUF012


def add_commands(subparsers: Any) -> None:
    summary = "stack gathers, weighting each sample by its local similarity to the other traces"
    description = f"S{summary[1:]}. The gathers must be corrected for moveout. OUT has one trace for each."
    parser = subparsers.add_parser("stack", help=summary, description=description, usage="%(prog)s IN OUT [options]")
    add = parser.add_argument
    add("input", metavar="IN", help="gathers, or one gather")
    add("output", metavar="OUT", help="ending in .sgy, .su, .rsf, .H, .npy, .zarr or .raw")
    for name, option in SimilarityStack.declared().items():
        default = getattr(SimilarityStack, name)
        shown = ",".join(map(str, default)) if option.axes else default
        add(f"--{name}", type=option.parse, default=default, metavar="X", help=f"{option.help} (default: {shown})")
    add("--overwrite", action="store_true", help="replace an output that exists")
    add("--backend", choices=(*BACKEND_NAMES, "auto"), help="by default the fastest that works")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add_reading_flags(parser)
    parser.set_defaults(run=_stack)


def _stack(args: argparse.Namespace) -> None:
    method, console = SimilarityStack(radius=args.radius, threshold=args.threshold), Console(args.quiet)
    backend, volume = get_backend(args.backend), open_volume(args.input, args, quiet=args.quiet)
    if volume.ndim == 3 and not volume.prestack and volume.format in ("segy", "su"):
        raise ValueError(f"{args.input} reads as a stacked cube; if it holds gathers, say so with --geometry gathers")
    like, places = stacked(volume)
    record = {"command": "stack", "input": args.input, **method.options(), **reading_options(args)}
    options: dict[str, Any] = {"overwrite": args.overwrite, "provenance": record, "inputs": [volume]}
    with Writer(args.output, like, **options) as writer, backend.activated():
        try:
            stack = stack_in_slabs(method, backend, {"gathers": volume}, console.report)
        finally:
            console.end()
        values = np.zeros(like.shape, np.float32)
        values[places] = backend.to_host(stack)
        writer.write(None, values)
        writer.publish()
    if not args.quiet:
        print(printable(f"wrote {args.output}: {' x '.join(map(str, like.shape))} samples"))
