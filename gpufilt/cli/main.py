"""The entry point: finding the commands, and turning errors into messages and exit codes."""

from __future__ import annotations

import argparse
import difflib
import importlib
import os
import pkgutil
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import gpufilt
import gpufilt.cli
from gpufilt.bound import bounded_memory
from gpufilt.cli.overview import COMMANDS, OVERVIEW


class _Parser(argparse.ArgumentParser):
    """Flags cannot be shortened, or --time would mean --time-range to a filter that has no time."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"allow_abbrev": False, **options})

    def error(self, message: str) -> Any:
        from gpufilt.cli.console import printable

        if unknown := re.match(r"argument COMMAND: invalid choice: '(.*?)'", message):  # the whole list would follow
            near = difflib.get_close_matches(unknown[1], COMMANDS, 1)
            message = unknown[0] + (f"; did you mean {near[0]}?" if near else "")
        self.exit(2, f"{self.prog}: error: {printable(message)}\nSee `{self.prog} --help`.\n")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, as batch systems send it."""


def make_parser() -> argparse.ArgumentParser:
    """The parser with every command."""
    parser = _Parser(prog="gpufilt")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    names = sorted((module.name for module in pkgutil.iter_modules(gpufilt.cli.__path__)), key="filters".__ne__)
    for module in [importlib.import_module(f"gpufilt.cli.{name}") for name in names]:
        if hasattr(module, "add_commands"):
            module.add_commands(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 1 after an error, 2 for bad usage, and 128 plus the number of a signal."""
    words = list(sys.argv[1:] if argv is None else argv)
    if not words:
        print(OVERVIEW, file=sys.stderr)
        return 2
    if words[0] in ("-h", "--help", "--version"):  # answered before NumPy and the filters are loaded
        print(f"gpufilt {gpufilt.__version__}" if words[0] == "--version" else OVERVIEW)
        raise SystemExit(0)
    return _run(words)


def _run(words: list[str]) -> int:
    from gpufilt.cli.console import USER_ERRORS, message, printable

    try:
        with _as_a_program():
            args = make_parser().parse_args(words)
            with bounded_memory(getattr(args, "memory", None)):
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
    from gpufilt.cli.console import printable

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
