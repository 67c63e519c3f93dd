"""`gpufilt view`: the explorer in the browser."""

from __future__ import annotations

import argparse
import codecs
import importlib.util
import sys
from contextlib import suppress
from typing import Any

from gpufilt.backends import BACKEND_NAMES, get_backend
from gpufilt.cli.command import open_companion
from gpufilt.cli.console import USER_ERRORS, message
from gpufilt.cli.files import add_reading_flags, open_volume, reading_options
from gpufilt.cli.horizons import add_horizon_reading, open_horizon
from gpufilt.disk import expanded
from gpufilt.engine.memory import parse_size
from gpufilt.engine.recipes import Recipe
from gpufilt.io.formats import detect_format

_MEMORY = {"numpy": "900M", "cpu": "900M", "cuda": "8G"}


def add_commands(subparsers: Any) -> None:
    text = "look through a survey in the browser, and try filters on the part in view"
    parser = subparsers.add_parser("view", help=text, description=text)
    add = parser.add_argument
    add("input", metavar="FILE", help="the survey")
    add("others", metavar="OTHER", nargs="*", help="volumes on its grid to overlay or compare, and horizons as text")
    add("--recipe", metavar="FILE", help="start with the steps of this recipe, or of the shipped one of this name")
    add("--no-browser", action="store_true", help="only print the address")
    add("--port", type=_port, default=0, metavar="N", help="the port on 127.0.0.1; by default a free one")
    add("--backend", choices=(*BACKEND_NAMES, "auto"), help="by default the fastest that works")
    bound = "a bound on the whole process while it filters (default: 900M, or 8G with the cuda backend)"
    add("--memory", dest="preview_memory", metavar="SIZE", help=bound)
    add_horizon_reading(parser.add_argument_group("reading horizons"))
    add_reading_flags(parser)
    parser.set_defaults(run=_view)


def _view(args: argparse.Namespace) -> None:
    if not all(map(importlib.util.find_spec, ("bokeh", "cachetools", "tornado"))):
        raise ImportError("the explorer needs Bokeh and Tornado: in gpufilt's checkout, run pip install '.[view]'")
    from gpufilt.explorer.server import Server
    from gpufilt.explorer.serving import open_in_browser, routes, serve
    from gpufilt.explorer.survey import Survey

    recipe = Recipe.load(args.recipe) if args.recipe else None
    backend = get_backend(args.backend)
    memory = parse_size(args.preview_memory or _MEMORY[backend.name])
    volume = open_volume(args.input, args)
    volumes = [volume, *(open_companion(path, args, volume) for path in args.others if not _is_horizon(path))]
    horizons = {path: open_horizon(path, volume, args) for path in args.others if _is_horizon(path)}
    server = Server(routes(Survey(volumes, horizons, _arguments(args)), backend, recipe, memory), _explained, args.port)

    def ready() -> None:
        print(server.address, flush=True)
        print("The explorer is at this address. Ctrl-C stops it.", file=sys.stderr)
        if not args.no_browser:
            open_in_browser(server.address)

    serve(server, ready)


def _is_horizon(path: str) -> bool:
    """Whether a file is text, and not the header of a volume. Horizons are often named .dat, as raw samples are."""
    file = expanded(path)
    if not file.is_file():
        return False
    with suppress(ValueError):
        if detect_format(file) in ("rsf", "sep"):
            return False
    with file.open("rb") as opened:
        start = opened.read(4096)
    return start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or min(start, default=0) >= ord("\t")


def _arguments(args: argparse.Namespace) -> list[str]:
    """The words that give the same input to `gpufilt run`."""
    words = [f"./{args.input}" if args.input.startswith("-") else args.input]
    for name, value in (reading_options(args) | ({"backend": args.backend} if args.backend else {})).items():
        items = value if isinstance(value, tuple) else [value]
        spelt = ("" if item is None else str(item).removesuffix(".0") for item in items)
        words.append(
            f"--{name.replace('_', '-')}" + f"={(',' if name == 'shape' else ':').join(spelt)}" * (value is not True)
        )
    return words


def _explained(error: Exception) -> str | None:
    return message(error) if isinstance(error, USER_ERRORS) else None


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"expected a port from 0 to 65535, not {text!r}")
    return int(text)
