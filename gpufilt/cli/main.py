"""The entry point: finding the commands, and turning errors into messages and exit codes."""

from __future__ import annotations

import argparse
import difflib
import importlib
import io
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
    with _Signals() as signals:
        try:
            with signals.held():  # NumPy, stopped while it loads, says that it is wrongly installed
                parser = make_parser()
            return _command(parser, words, signals)
        except BaseException as error:
            if not (signals.received or isinstance(error, KeyboardInterrupt)):
                raise
            signals.hold()
            print("gpufilt: interrupted", file=sys.stderr)
            return 128 + (signals.received or signal.SIGINT)


def _command(parser: argparse.ArgumentParser, words: list[str], signals: _Signals) -> int:
    from gpufilt.bound import bounded_memory
    from gpufilt.cli.console import USER_ERRORS, message, printable
    from gpufilt.engine.memory import parse_size

    def show(*details: Any, **_: Any) -> None:
        print(f"warning: {printable(str(details[0]))}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot spell is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            args = parser.parse_args(words)
            size = getattr(args, "memory", None)
            with bounded_memory(None if size is None else parse_size(str(size))):
                code = args.run(args)
            sys.stdout.flush()
            return int(code or 0)
    except USER_ERRORS as error:
        if signals.received or os.environ.get("GPUFILT_TRACEBACK"):
            raise
        try:
            sys.stdout.flush()
        except OSError:  # a full disk, or after `| head`; Python would complain again when it flushes at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return 141
        print(f"gpufilt: error: {printable(message(error))}", file=sys.stderr)
        return 1


class _Signals:
    """Makes SIGTERM and SIGHUP stop a run as cleanly as Ctrl-C, and notes which came.

    Libraries turn a KeyboardInterrupt into other errors, so the error alone does not tell.
    """

    def __init__(self) -> None:
        self.received = 0
        self._held = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> _Signals:
        for name in ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) not in (None, signal.SIG_IGN):  # as under nohup
                self._before[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def hold(self) -> None:
        """From now on a signal is only noted."""
        self._held = True

    @contextmanager
    def held(self) -> Iterator[None]:
        """A signal that comes in this block takes effect at its end."""
        self.hold()
        yield
        self._held = False
        if self.received:
            raise KeyboardInterrupt

    def _handle(self, number: int, _: object) -> None:
        self.received = self.received or number
        if not self._held:
            raise KeyboardInterrupt
