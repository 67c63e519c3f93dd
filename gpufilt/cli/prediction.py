"""`gpufilt slopes` with the file's spacing, `gpufilt orthogonalize`, and `gpufilt stack`."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

from gpufilt.backends import BACKEND_NAMES, get_backend
from gpufilt.cli.command import FilterCommand
from gpufilt.cli.console import Console, printable
from gpufilt.cli.files import add_reading_flags, open_volume, reading_options
from gpufilt.engine import Output
from gpufilt.io import Volume
from gpufilt.io.writer import Writer
from gpufilt.prediction.local_slopes import Slopes
from gpufilt.prediction.similarity import Orthogonalize
from gpufilt.prediction.stacking import SimilarityStack, stack_in_slabs

_FOOT = 0.3048  # metres


class SlopesCommand(FilterCommand):
    method = Slopes
    flags = {"unit": "--slope-unit"}  # noqa: RUF012

    def options(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        unit, velocity = self.typed(args, "unit"), self.typed(args, "velocity")
        if unit in (None, "samples") or self.typed(args, "spacing") is not None:
            return {}
        vertical, lateral = volume.axes[-1].standard(), volume.ndim - 1 - volume.prestack
        interval = abs(vertical.step) * (_FOOT if vertical.unit == "ft" else 1)
        if unit == "ms/trace" and vertical.known:
            return {"spacing": (1.0,) * lateral + (interval,)}
        if not (vertical.known and volume.spacing and all(volume.spacing)) or volume.prestack:
            raise ValueError(
                f"--slope-unit {unit} needs the bin sizes and the sample interval, which {args.input} does not give;"
                " give them with --spacing"
            )
        if not unit.startswith("ms/") and vertical.unit not in ("m", "ft") and velocity is None:
            raise ValueError("angles in time data need --velocity; or give --spacing 1 for angles in samples")
        in_feet = (volume.placement or volume.axes[0].standard()).unit == "ft"
        return {"spacing": (*(size * (_FOOT if in_feet else 1) for size in volume.spacing), interval)}

    def components(self, output: Output, volume: Volume) -> list[str]:
        return ["dip", "azimuth"] if output.layout == "stack" else super().components(output, volume)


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
    line = Volume.blank((volume.shape[0] if volume.ndim == 3 else 1, volume.shape[-1]))
    line = dataclasses.replace(line, axes=((volume if volume.ndim == 3 else line).axes[0], volume.axes[-1]))
    record = {"command": "stack", "input": args.input, **method.options(), **reading_options(args)}
    options: dict[str, Any] = {"overwrite": args.overwrite, "provenance": record, "inputs": [volume]}
    with Writer(args.output, line, **options) as writer, backend.activated():
        try:
            stack = stack_in_slabs(method, backend, {"gathers": volume}, console.report)
        finally:
            console.end()
        writer.write(None, backend.to_host(stack).reshape(line.shape))
        writer.publish()
    if not args.quiet:
        print(printable(f"wrote {args.output}: {line.shape[0]} x {line.shape[1]} samples"))
