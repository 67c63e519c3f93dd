"""The entry point: finding the commands, and turning errors into messages and exit codes."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import gpufilt
import gpufilt.cli
from gpufilt.cli.console import USER_ERRORS, message, printable


class _Parser(argparse.ArgumentParser):
    """Flags cannot be shortened, or --time would mean --time-range to a filter that has no time."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"allow_abbrev": False, **options})

    def error(self, message: str) -> Any:
        self.exit(2, f"{self.prog}: error: {printable(message)}\nSee `{self.prog} --help`.\n")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, as batch systems send it."""


def make_parser() -> argparse.ArgumentParser:
    """The parser with every command."""
    parser = _Parser(
        prog="gpufilt",
        description="Structure-oriented filtering of 2-D and 3-D seismic data.",
        epilog="Start with `gpufilt denoise survey.sgy clean.sgy --qc qc.png`. Each command has a --help of its own.",
    )
    parser.add_argument("--version", action="version", version=f"gpufilt {gpufilt.__version__}")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    names = sorted((module.name for module in pkgutil.iter_modules(gpufilt.cli.__path__)), key="filters".__ne__)
    for module in [importlib.import_module(f"gpufilt.cli.{name}") for name in names]:
        if hasattr(module, "add_commands"):
            module.add_commands(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 1 after an error, 2 for bad usage, and 128 plus the number of a signal."""
    try:
        with _as_a_program():
            parser = make_parser()
            args = parser.parse_args(argv)
            if args.command is None:
                parser.print_help(sys.stderr)
                return 2
            code = args.run(args)
            sys.stdout.flush()
            return int(code or 0)
    except KeyboardInterrupt as error:
        print("gpufilt: interrupted", file=sys.stderr)
        return 143 if isinstance(error, _Terminated) else 130
    except BrokenPipeError:  # as after `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except USER_ERRORS as error:
        if os.environ.get("GPUFILT_TRACEBACK"):
            raise
        print(f"gpufilt: error: {printable(message(error))}", file=sys.stderr)
        return 1


@contextmanager
def _as_a_program() -> Iterator[None]:
    """Warnings are one plain line, and SIGTERM stops a run as cleanly as Ctrl-C."""

    def terminate(*_: object) -> None:
        raise _Terminated

    def show(*details: Any, **_: Any) -> None:
        print(f"warning: {printable(str(details[0]))}", file=sys.stderr)

    in_main_thread = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, terminate) if in_main_thread else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
