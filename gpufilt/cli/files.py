"""`gpufilt info` and `gpufilt convert`, and the reading flags that every command shares.

A command calls ``add_reading_flags(parser)``, and later ``open_volume(args.input, args)``.
"""

from __future__ import annotations

import argparse
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from gpufilt.cli.origin import origin, recipe_text
from gpufilt.engine.options import comma_list
from gpufilt.geometry import Quantity

if TYPE_CHECKING:
    from gpufilt.io import Volume

_FORMATS = ("segy", "su", "rsf", "sep", "npy", "raw", "zarr")
_READING = (
    "null", "salvage", "inline_byte", "crossline_byte", "gather_byte", "geometry",
    "shape", "dtype", "variable", "unit", "format", "interval", "start", "samples", "xy_byte",
)  # fmt: skip
_PART = ("inlines", "crosslines", "time_range")


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how to read an input, and which part of it."""
    # argparse would take "--null -1e30" and "--inlines -5:-1" for flags without a value.
    parser._negative_number_matcher = re.compile(r"^-\.?\d")
    add = parser.add_argument_group("choosing a part (both ends included; one may be left out)")
    for flag, text in (
        ("--inlines", "inline numbers; for pre-stack data, gathers"),
        ("--crosslines", "crossline numbers; for a 2-D line or gathers, traces"),
        ("--time-range", "times or depths, in the unit that `gpufilt info` shows, or as in 1.6s:2.8s"),
    ):
        add.add_argument(flag, type=_range, metavar="FIRST:LAST", help=text)
    flag_ = parser.add_argument_group("reading the input").add_argument
    flag_("--null", type=float, metavar="VALUE", help="the value that marks missing samples")
    flag_("--salvage", action="store_true", help="read what is whole of a file that is cut off")
    flag_("--inline-byte", metavar="BYTE", help="where trace headers hold inline numbers")
    flag_("--crossline-byte", metavar="BYTE", help="and crossline numbers (BYTE:2 for two bytes)")
    flag_("--gather-byte", metavar="BYTE", help="where they hold the number of a gather")
    flag_("--xy-byte", metavar="BYTE", help="where they hold x, followed by y; or midpoint, or none")
    flag_("--geometry", choices=("cube", "line", "gathers"), help="overrule the headers")
    flag_("--shape", type=_shape, metavar="N,N[,N]", help="the shape of a raw file, time last")
    flag_("--dtype", metavar="TYPE", help="how samples are stored: '<f4' (a raw file's default), '>f4', i2, ibm, ...")
    flag_("--samples", type=int, metavar="N", help="overrule the number of samples in a SEG-Y trace")
    flag_("--interval", type=float, metavar="X", help="give or overrule the sample interval, in the file's unit or ms")
    flag_("--start", type=float, metavar="X", help="and the first sample's time or depth, for all traces")
    flag_("--variable", metavar="NAME", help="which array of a Zarr store")
    flag_("--unit", choices=("s", "ms", "us", "m", "km", "ft"), help="overrule the vertical unit")
    flag_("--format", choices=_FORMATS, help="the input's format, if its name misleads")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The reading flags that were given, for the record of what made an output."""
    given = {name: getattr(args, name, None) for name in (*_READING, *_PART)}
    return {name: v for name, v in given.items() if v is not None and v is not False}


def open_volume(path: str, args: argparse.Namespace, *, quiet: bool = False) -> Volume:
    """Open the part of a file that the reading flags choose, and print the reader's notes."""
    from gpufilt.io import read

    options = reading_options(args)
    part = {name: options.pop(name) for name in _PART if name in options}
    volume = read(path, **options)
    print_notes(path, () if quiet else volume.notes)
    return volume.part(**part) if part else volume


def print_notes(path: str, notes: Iterable[str]) -> None:
    for note in notes:
        print(_printable(f"note: {path}: {note}"), file=sys.stderr)


def add_commands(subparsers: Any) -> None:
    text = "show a file's format, geometry and history"
    info = subparsers.add_parser("info", help=text, description=text)
    info.add_argument("input", metavar="FILE")
    info.add_argument("--json", action="store_true", help="print JSON, for programs")
    info.add_argument("--text", action="store_true", help="also print SEG-Y's textual header")
    info.add_argument("--recipe", action="store_true", help="print only a recipe that repeats the file's history")
    add_reading_flags(info)
    info.set_defaults(run=_info)

    text = "copy a file, or a part of it, to any format"
    convert = subparsers.add_parser("convert", help=text, description=text)
    convert.add_argument("input", metavar="IN")
    convert.add_argument("output", metavar="OUT", help=".sgy, .su, .rsf, .H, .npy, .zarr or .raw")
    convert.add_argument("--overwrite", action="store_true", help="replace an existing output")
    add_reading_flags(convert)
    convert.set_defaults(run=_convert)


def describe(volume: Volume) -> dict[str, Any]:
    """What `gpufilt info --json` prints. It comes from the headers alone."""
    from gpufilt.io import read_provenance, samples

    # Where opening had no need of every header, counting dead traces is not worth a long wait.
    counted = volume.details.get("all_headers_read", True) or math.prod(volume.shape) < 1 << 26
    cells = math.prod(volume.shape[:-1])
    traces = int(volume.present.sum()) if counted and volume.format in ("segy", "su") else cells
    kind = "prestack" if volume.gathers else "3d" if volume.ndim == 3 else "2d"
    details = {k: v for k, v in volume.details.items() if not k.startswith("stored_")}
    notes = list(volume.notes)
    try:
        provenance = read_provenance(volume.path) if volume.path else None
    except ValueError as error:
        provenance = None
        notes.append(str(error))
    return {
        "info_format": 1,
        "path": str(volume.path),
        "format": volume.format,
        "encoding": samples.describe(volume.source.encoding),
        "kind": kind,
        "shape": list(volume.shape),
        "axes": [
            {"name": a.name, "size": a.size}
            | ({"first": a.start, "last": a.last, "step": a.step, "unit": a.unit} if a.known else {})
            for a in volume.axes
        ],
        "traces": traces,
        "missing_traces": cells - traces if counted else None,
        "samples": volume.shape[-1],
        "interval": volume.interval,
        "unit": volume.unit,
        "spacing": volume.spacing,
        "azimuths": volume.azimuths,
        "null": volume.null,
        "header": details,
        "notes": notes,
        "provenance": provenance,
        "history": list(volume.history),
    }


def _info(args: argparse.Namespace) -> int:
    volume = open_volume(args.input, args, quiet=True)
    facts = describe(volume)
    if args.recipe:
        print(recipe_text(volume, facts["provenance"]), end="")
        return 0
    if args.json:
        print(json.dumps(facts, indent=2))
        return 0
    for name, value in _summary(volume, facts):
        print(_printable(f"{name:<11} {value}"))
    if args.text and "text" in facts["header"]:
        print(f"\n{facts['header']['text']}")
    return 0


def _summary(volume: Volume, facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    header = facts["header"]
    names = {"segy": "SEG-Y", "su": "Seismic Unix", "rsf": "Madagascar", "sep": "SEPlib"}
    revision = f" revision {header['revision']}" if "revision" in header else ""
    kind = {"3d": "3-D cube", "2d": "2-D line", "prestack": "pre-stack gathers"}[facts["kind"]]
    yield "file", facts["path"]
    yield "format", f"{names.get(volume.format, volume.format)}{revision}, {facts['encoding']}"
    yield "geometry", f"{kind}, {' x '.join(map(str, volume.shape))}"
    for axis in volume.axes:
        yield axis.name, str(axis)
    missing = f", and {facts['missing_traces']} missing or dead" if facts["missing_traces"] else ""
    missing = ", with any dead ones" if facts["missing_traces"] is None else missing
    yield "traces", f"{facts['traces']}{missing}"
    if places := header.get("line_number_bytes") or header.get("gather_bytes"):
        yield "numbered by", f"trace header byte{'s' * (len(places) > 1)} {' and '.join(map(str, places))}"
    if places := header.get("coordinate_bytes"):
        yield "located by", f"trace header byte{'s' * (len(places) > 1)} {' and '.join(map(str, places))}"
    if volume.spacing:
        unit = volume.placement.unit if volume.placement else volume.axes[0].standard().unit
        yield "spacing", f"{' x '.join(f'{step:.4g}' for step in volume.spacing)} {unit}".strip()
    if volume.azimuths:
        pairs = zip(volume.axes, volume.azimuths, strict=False)
        towards = ", ".join(f"{axis.name} numbers rise towards {angle:.1f}" for axis, angle in pairs)
        yield "orientation", f"{towards} degrees from north"
    if record := facts["provenance"]:
        yield from origin(volume, record)
    for note in facts["notes"]:
        yield "note", note


def _convert(args: argparse.Namespace) -> int:
    from gpufilt.io import write

    volume = open_volume(args.input, args)
    parameters = {"command": "convert", "input": args.input, **reading_options(args)}
    write(args.output, volume, overwrite=args.overwrite, provenance=parameters)
    print(f"wrote {args.output}: {' x '.join(map(str, volume.shape))} samples")
    return 0


def _printable(line: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in line)


def _range(text: str) -> tuple[float | str | None, float | str | None]:
    ends = re.split(r"[:,]|(?<=\d)-", text)
    try:
        first, last = (
            end if Quantity.parse(end) else float(end) if end else None
            for end in (ends * 2 if len(ends) == 1 else ends)
        )
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected FIRST:LAST, as in 100:200, not {text!r}") from None
    return first, last


def _shape(text: str) -> tuple[int, ...]:
    try:
        return comma_list(text, int, ",x")
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected sizes as in 100,200,500, not {text!r}") from None
