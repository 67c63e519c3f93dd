"""`gpufilt stack`."""

from __future__ import annotations

import argparse
from typing import Any

from gpufilt.backends import BACKEND_NAMES
from gpufilt.batch.stacking import planned_stack
from gpufilt.cli.command import add_option
from gpufilt.cli.console import Console, printable
from gpufilt.cli.files import add_reading_flags, open_volume, reading_options
from gpufilt.engine.docstrings import help_for
from gpufilt.filters.prediction.stacking import SimilarityStack
from gpufilt.io.writer import Writer


def add_commands(subparsers: Any) -> None:
    summary = "stack gathers, weighting each sample by its local similarity to the other traces"
    description = f"S{summary[1:]}. The gathers must be corrected for moveout. OUT has one trace for each."
    parser = subparsers.add_parser("stack", help=summary, description=description, usage="%(prog)s IN OUT [options]")
    add = parser.add_argument
    add("input", metavar="IN", help="gathers, or one gather")
    add("output", metavar="OUT", help="ending in .sgy, .su, .rsf, .H, .npy, .zarr or .raw")
    for name, option in SimilarityStack.declared().items():
        add_option(parser, name, option, help_for(SimilarityStack, name))
    add("--overwrite", action="store_true", help="replace an output that exists")
    add("--backend", choices=(*BACKEND_NAMES, "auto"), help="by default the fastest that works")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add_reading_flags(parser)
    parser.set_defaults(run=_stack)


def _stack(args: argparse.Namespace) -> None:
    given = {name: value for name in SimilarityStack.parameters if (value := vars(args)[f"filter_{name}"]) is not None}
    volume, console = open_volume(args.input, args, quiet=args.quiet), Console(args.quiet)
    like, stack = planned_stack(volume, given)
    record = {"command": "stack", "input": args.input, **like.history[-1]["in_samples"], **reading_options(args)}
    with Writer(args.output, like, overwrite=args.overwrite, provenance=record, inputs=[volume]) as writer:
        try:
            writer.write(None, stack(args.backend, console.report).data)
        finally:
            console.end()
        writer.publish()
    if not args.quiet:
        print(printable(f"wrote {args.output}: {' x '.join(map(str, like.shape))} samples"))
