"""`gpufilt FILTER IN OUT` for every filter, and the flags that they share."""

from __future__ import annotations

import argparse
import functools
import re
import time
from contextlib import closing
from typing import Any

from gpufilt.backends import BACKEND_NAMES
from gpufilt.batch import Executor, FileRun, FileTask
from gpufilt.cli.command import FilterCommand, filter_commands
from gpufilt.cli.console import Console, duration, printable
from gpufilt.cli.files import add_reading_flags
from gpufilt.cli.horizons import add_interval_flags, between
from gpufilt.engine.memory import parse_size
from gpufilt.engine.options import comma_list


def add_commands(subparsers: Any) -> None:
    for command in filter_commands():
        parser = add_parser(subparsers, command, "IN OUT")
        parser.add_argument("input", metavar="IN", help="SEG-Y, SU, RSF, SEPlib, .npy, Zarr or raw samples")
        parser.add_argument("output", metavar="OUT", help="ending in .sgy, .su, .rsf, .H, .npy, .zarr or .raw")
        own = parser.add_argument_group(command.name)
        add = parser.add_argument_group("checking the result").add_argument
        add("--qc", metavar="PNG", help="draw slices of the input, the output and what was removed")
        add("--noise", metavar="FILE", help="save what was removed")
        add("--save-estimate", metavar="JSON", help="save the options and the numbers that the filter chose")
        add_running_flags(parser)
        add_interval_flags(parser)
        add_reading_flags(parser)
        command.add_flags(own)
        parser.set_defaults(run=functools.partial(_run, command))


def add_parser(subparsers: Any, command: FilterCommand, files: str) -> argparse.ArgumentParser:
    """An empty parser for a filter."""
    summary = re.split(r"\.\s|\.$|\n\n", command.description)[0].replace("\n", " ")
    if summary[1:2].islower() or summary[1:2] == " ":
        summary = summary[0].lower() + summary[1:]
    parser: argparse.ArgumentParser = subparsers.add_parser(
        command.name,
        help=summary.replace("%", "%%"),
        description=command.description,
        usage=f"%(prog)s {files} [options]",
    )
    return parser


def add_running_flags(parser: argparse.ArgumentParser, estimate: bool = True) -> None:
    """Add the flags that `executor` and `execute` read, and perhaps --estimate."""
    group = parser.add_argument_group("running")
    add = group.add_argument
    if estimate:
        add("--estimate", metavar="JSON", help="take the options and numbers of --save-estimate")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("--backend", choices=(*BACKEND_NAMES, "auto"), help="by default the fastest that works")
    add("--memory", type=_size, metavar="SIZE", help="a bound on the whole process, or on each worker, such as 8G")
    add("--tile", type=_counts, metavar="N[,N,N]", help="the sides of a tile; by default the best that fit")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=_count, metavar="N", help="start a local Dask cluster of N processes")
    add("--scheduler", metavar="ADDRESS", help="use a running Dask cluster, such as tcp://host:8786")


def executor(args: argparse.Namespace, console: Console) -> Executor:
    """Where the flags say that tiles are computed. Close it after use."""
    if not (args.scheduler or args.workers):
        return Executor(args.backend, args.memory)
    from gpufilt.batch.cluster import Cluster

    return Cluster(args.backend, args.memory, args.scheduler, args.workers, console.say)


def execute(task: FileTask, args: argparse.Namespace, where: Executor, console: Console) -> None:
    """Check and run a task."""
    try:
        FileRun(task, overwrite=args.overwrite, say=console.say).execute(where, args.tile, console.report)
    finally:
        console.end()


def _run(command: FilterCommand, args: argparse.Namespace) -> None:
    start, console = time.monotonic(), Console(args.quiet)
    command.typed_options(args)  # before the headers of a large file are scanned
    with closing(executor(args, console)) as where:
        task = between(command.task(args), args)
        execute(task, args, where, console)
    command.after(args, task)
    if not args.quiet:
        paths = [*(target.path for target in task.targets), *filter(None, (task.qc, task.save_estimate))]
        print(printable(f"wrote {', '.join(map(str, paths))} in {duration(time.monotonic() - start)}"))


def _size(text: str) -> int:
    try:
        return parse_size(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of 1 or more, not {text!r}")
    return int(text)


def _counts(text: str) -> tuple[int, ...]:
    return comma_list(text, _count, ",x")
