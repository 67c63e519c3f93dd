"""`gpufilt batch FILTER IN... --out DIR`: many files, one after another."""

from __future__ import annotations

import argparse
import collections
import functools
import os
import sys
import time
import traceback
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from gpufilt.backends import BackendError
from gpufilt.batch import Executor
from gpufilt.cli.command import FilterCommand, beside, filter_commands
from gpufilt.cli.console import USER_ERRORS, Console, duration, message, printable
from gpufilt.cli.files import add_reading_flags
from gpufilt.cli.filters import add_parser, add_running_flags, execute, executor
from gpufilt.cli.horizons import add_interval_flags, between
from gpufilt.io.formats import SUFFIXES


class Outcome(NamedTuple):
    """A line of the report."""

    status: str
    input: str
    detail: str = ""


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
        add("--to", metavar="ENDING", type=_ending, help="another format for them, such as zarr or sgy")
        add("--qc", action="store_true", help="draw a picture of each, as NAME_qc.png")
        add("--noise", action="store_true", help="save what was removed from each, as NAME_noise")
        add_running_flags(parser)
        add_interval_flags(parser)
        add_reading_flags(parser)
        command.add_flags(own)
        parser.set_defaults(run=functools.partial(_run, command), save_estimate=None)


def _run(command: FilterCommand, args: argparse.Namespace) -> int:
    command.typed_options(args)
    command.estimate(args)
    outputs = _outputs(args)
    console, outcomes = Console(args.quiet), list[Outcome]()
    with closing(executor(args, console)) as where:
        where.describe()  # a backend or a cluster that cannot run fails here, and not once for each file
        Path(args.out).mkdir(parents=True, exist_ok=True)
        taken = {os.path.realpath(path): f"the input {path}" for path in outputs}
        try:
            for number, (path, output) in enumerate(outputs.items(), 1):
                console.say(f"[{number}/{len(outputs)}] {path}")
                outcomes.append(_attempt(command, _for_one(args, path, output), where, console, taken))
        finally:
            outcomes += [Outcome("not done", path) for path in list(outputs)[len(outcomes) :]]
            _report(outcomes, args.quiet)
    return int(any(outcome.status == "failed" for outcome in outcomes))


def _outputs(args: argparse.Namespace) -> dict[str, Path]:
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


def _attempt(
    command: FilterCommand, args: argparse.Namespace, where: Executor, console: Console, taken: dict[str, str]
) -> Outcome:
    """Filter one file. `taken` says whose each path of the batch is, and gains this file's outputs."""
    start = time.monotonic()
    try:
        task = between(command.task(args), args)
        paths = [*(target.path for target in task.targets), *filter(None, [task.qc])]
        for path in paths:
            if owner := taken.get(os.path.realpath(path)):
                raise ValueError(f"writing {path} would replace {owner}")
        taken |= {os.path.realpath(path): f"an output of {args.input}" for path in paths}
        if all(map(task.made, task.targets)) and all(path.exists() for path in paths):
            return Outcome("skipped", args.input, f"{args.output} is up to date")
        execute(task, args, where, console)
        command.after(args, task)
    except (BackendError, ConnectionError):
        raise
    except Exception as error:
        if not isinstance(error, USER_ERRORS):  # a bug, which should not cost the other files their night
            traceback.print_exc()
        print(printable(f"gpufilt: error: {message(error)}"), file=sys.stderr)
        return Outcome("failed", args.input, message(error).removeprefix(f"{args.input}: "))
    return Outcome("done", args.input, f"{args.output} in {duration(time.monotonic() - start)}")


def _report(outcomes: list[Outcome], quiet: bool) -> None:
    counts = collections.Counter(dict.fromkeys(("done", "skipped", "failed"), 0))
    counts.update(outcome.status for outcome in outcomes)
    if quiet and counts["done"] + counts["skipped"] == len(outcomes):
        return
    for status, path, detail in outcomes:
        print(printable(f"{status:<9}{path}{': ' if detail else ''}{detail}"))
    print(", ".join(f"{count} {status}" for status, count in counts.items()), flush=True)


def _ending(text: str) -> str:
    ending = "." + text.removeprefix(".")
    if ending.lower() not in SUFFIXES:
        raise argparse.ArgumentTypeError(f"expected one of sgy, su, rsf, H, npy, zarr and raw, not {text!r}")
    return ending
