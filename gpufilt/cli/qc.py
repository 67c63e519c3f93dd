"""`gpufilt qc BEFORE AFTER qc.html`: two versions of a survey compared on one web page."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

from gpufilt.batch.matching import check_match
from gpufilt.batch.qc_page import compare_files
from gpufilt.cli.command import open_companion
from gpufilt.cli.console import Console, printable
from gpufilt.cli.files import open_volume
from gpufilt.cli.horizons import add_horizon_reading, add_overwrite_and_reading, open_horizon
from gpufilt.disk import check_output, write_text
from gpufilt.engine.memory import parse_size


def add_commands(subparsers: Any) -> None:
    text = "compare two versions of a survey on one web page, with a verdict"
    parser = subparsers.add_parser("qc", help=text, description=text, usage="%(prog)s BEFORE AFTER PAGE [options]")
    add = parser.add_argument
    add("input", metavar="BEFORE", help="a survey in any format")
    add("after", metavar="AFTER", help="the same survey after any processing, in any format")
    add("output", metavar="PAGE", help="ending in .html")
    add("--gain", type=float, metavar="X", help="the factor by which AFTER is scaled; by default it is measured")
    add(
        "--every",
        type=int,
        metavar="N",
        help="read every Nth inline or gather; by default all, unless there are very many",
    )
    add("--memory", metavar="SIZE", help="a bound on the whole process, such as 500M")
    add("--quiet", action="store_true", help="print only warnings and errors")
    group = parser.add_argument_group("along a horizon")
    group.add_argument("--horizon", metavar="FILE", help="compare the amplitudes along this horizon too")
    add_horizon_reading(group)
    add_overwrite_and_reading(parser)
    parser.set_defaults(run=_qc)


def _qc(args: argparse.Namespace) -> None:
    if Path(args.output).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"the page needs a name that ends in .html, not {args.output}")
    if args.gain is not None and not 1e-30 < abs(args.gain) < 1e30:
        raise ValueError(f"--gain is a factor such as 1, -1 or 1000, not {args.gain:g}")
    if args.every is not None and args.every < 1:
        raise ValueError(f"--every is 1 or more, not {args.every}")
    before = open_volume(args.input, args, quiet=args.quiet)
    try:
        after = open_companion(args.after, args, before)
    except ValueError:  # if it is the grids that differ, say all the ways in which they do
        check_match(before, open_volume(args.after, args, quiet=True))
        raise
    inputs = [*before.source.paths, *after.source.paths, *filter(None, [args.horizon])]
    check_output(args.output, overwrite=args.overwrite, inputs=inputs)
    located = max((before, after), key=lambda volume: sum(axis.known for axis in volume.axes))
    horizon = open_horizon(args.horizon, located, args) if args.horizon else None
    console, memory = Console(args.quiet or math.prod(before.shape) < 1 << 24), args.memory and parse_size(args.memory)
    try:
        page = compare_files(
            before, after, horizon=horizon, gain=args.gain, every=args.every, memory=memory, report=console.report
        )
    finally:
        console.end()
    title = f"{Path(args.input).name} and {Path(args.after).name}"
    write_text(args.output, page.html(title), overwrite=args.overwrite, inputs=inputs)
    if not args.quiet:
        print(
            printable(
                "\n".join([page.headline, *(text for _, text in page.doubts), *page.remarks, f"wrote {args.output}"])
            )
        )
