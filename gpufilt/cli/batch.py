"""`gpufilt batch FILTER IN... --out DIR`: many files, one after another."""

from __future__ import annotations

import argparse
import functools
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from gpufilt.batch import Executor
from gpufilt.batch.pictures import content_of, keeps_kind
from gpufilt.batch.report import Row, tally
from gpufilt.batch.surveys import Batch
from gpufilt.batch.work import Product, Work
from gpufilt.cli.command import FilterCommand, beside, filter_commands, open_companion
from gpufilt.cli.console import USER_ERRORS, Console, duration, message, printable
from gpufilt.cli.files import add_reading_flags
from gpufilt.cli.filters import add_parser, add_running_flags, execute, executor
from gpufilt.cli.horizons import add_interval_flags, between
from gpufilt.io import Volume
from gpufilt.io.formats import SUFFIXES


def add_commands(subparsers: Any) -> None:
    text = "run a filter on many files, going on past bad ones and skipping those that are done"
    batch = subparsers.add_parser("batch", help=text, description=text)
    filters = batch.add_subparsers(title="filters", dest="filter", metavar="FILTER", required=True)
    for command in filter_commands():
        parser = add_parser(filters, command, "IN... --out DIR")
        parser.add_argument("inputs", metavar="IN", nargs="+", help="the files to filter")
        own = parser.add_argument_group(command.name)
        add = parser.add_argument_group("outputs").add_argument
        add("--out", metavar="DIR", required=True, help="the folder for the outputs, which get the inputs' names")
        add("--to", metavar="ENDING", type=file_ending, help="another format for them, such as zarr or sgy")
        add("--qc", action="store_true", help="draw a picture of each, as NAME_qc.png")
        add("--noise", action="store_true", help="save what was removed from each, as NAME_noise")
        add_running_flags(parser)
        add_interval_flags(parser)
        add_reading_flags(parser)
        command.add_flags(own)
        parser.set_defaults(run=functools.partial(_run, command), save_estimate=None)


def run_surveys(
    inputs: Sequence[str], plan: Callable[[str], Work], title: str, args: argparse.Namespace, console: Console
) -> int:
    """Do the work that `plan` gives for each input, report on it in `args.out`, and return the exit code."""
    batch = Batch(inputs, Path(args.out), plan, title, args.memory, console.say, _explain)
    try:
        batch.run()
    finally:
        _print(batch, args.quiet)
    return int(any(row.status == "failed" for row in batch.rows))


def output_opener(args: argparse.Namespace, like: Volume) -> Callable[[Path], Volume]:
    """A function for `Work.open`, where `args.input` is the survey and `like` the grid of its outputs."""
    quietly = argparse.Namespace(**vars(args) | {"quiet": True})
    return lambda path: open_companion(str(path), quietly, like)


def _run(command: FilterCommand, args: argparse.Namespace) -> int:
    command.typed_options(args)
    command.estimate(args)
    outputs, console = first_outputs(args), Console(args.quiet)
    with closing(executor(args, console)) as where:
        where.describe()  # a backend or a cluster that cannot run fails here, and not once for each file

        def plan(path: str) -> Work:
            return _work(command, _for_one(args, path, outputs[path]), where, console)

        return run_surveys(list(outputs), plan, f"gpufilt batch {command.name}", args, console)


def first_outputs(args: argparse.Namespace) -> dict[str, Path]:
    """The first output of each input. A file that is named twice counts once."""
    outputs: dict[str, Path] = {}
    owners: dict[Path, str] = {}
    for path in args.inputs:
        name = Path(os.path.abspath(path))
        output = Path(args.out) / (name.stem + args.to if args.to else name.name)
        if os.path.realpath(owners.setdefault(output, path)) != os.path.realpath(path):
            raise ValueError(f"{owners[output]} and {path} would both become {output}; run them in separate batches")
        outputs[owners[output]] = output
    return outputs


def _for_one(args: argparse.Namespace, path: str, output: Path) -> argparse.Namespace:
    qc = output.with_name(f"{output.stem}_qc.png") if args.qc else None
    noise = beside(output, "noise") if args.noise else None
    return argparse.Namespace(**vars(args) | {"input": path, "output": output, "qc": qc, "noise": noise})


def _work(command: FilterCommand, args: argparse.Namespace, where: Executor, console: Console) -> Work:
    task = between(command.task(args), args)

    def run() -> None:
        execute(task, args, where, console)
        command.after(args, task)

    filters = keeps_kind(task.method) and not command.method.rescales
    products = [
        Product(target.path, target.label, content_of(task, target)[0], filters and number == 0)
        for number, target in enumerate(task.targets)
    ]
    made = all(map(task.made, task.targets))
    return Work(task.like, products, run, made, output_opener(args, task.like), [task.qc] if task.qc else [])


def _explain(error: Exception) -> str:
    if not isinstance(error, USER_ERRORS):
        traceback.print_exception(error)
    print(printable(f"gpufilt: error: {message(error)}"), file=sys.stderr)
    return message(error)


def _print(batch: Batch, quiet: bool) -> None:
    if quiet and all(row.status in ("done", "skipped") for row in batch.rows):
        for row in filter(lambda row: row.doubts, batch.rows):
            print(printable(f"warning: {row.input} is flagged: {', '.join(row.flags)}"), file=sys.stderr)
        return
    for row in batch.rows:
        detail = _detail(row, batch.folder) + f" (flagged: {', '.join(row.flags)})" * bool(row.doubts)
        print(printable(f"{row.status:<9}{row.input}{': ' * bool(detail)}{detail}"))
    if batch.pages:
        print(printable(f"wrote {' and '.join(map(str, batch.pages))}"))
    print(tally(batch.rows), flush=True)


def _detail(row: Row, folder: Path) -> str:
    if not row.outputs:
        return row.error
    return f"{folder / row.outputs[0]} " + (
        f"in {duration(row.seconds or 0)}" if row.status == "done" else "is up to date"
    )


def file_ending(text: str) -> str:
    ending = "." + text.removeprefix(".")
    if ending.lower() not in SUFFIXES:
        raise argparse.ArgumentTypeError(f"expected one of sgy, su, rsf, H, npy, zarr and raw, not {text!r}")
    return ending
