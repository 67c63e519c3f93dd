"""`gpufilt label-faults`: numbered faults, with their throw, table, sticks, surfaces and picture."""

from __future__ import annotations

import argparse
import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.backends import get_backend
from gpufilt.batch.budget import Budget
from gpufilt.cli.command import open_companion
from gpufilt.cli.console import printable
from gpufilt.cli.faults import add_angle_flags, add_slice_flags, check_picture, chosen_slices, open_angles
from gpufilt.cli.files import open_volume, reading_options
from gpufilt.cli.horizons import add_overwrite_and_reading
from gpufilt.disk import check_output, real
from gpufilt.engine import Number
from gpufilt.engine.memory import format_size, parse_size
from gpufilt.filters.faults.labels import LEAST_SIZE, Labels, find_labels
from gpufilt.filters.faults.points import SLAB
from gpufilt.filters.faults.spool import Spool
from gpufilt.filters.faults.sticks import check_every, fault_sticks
from gpufilt.filters.faults.surfaces import check_cube, fault_surfaces
from gpufilt.filters.faults.table import Ruler, Table
from gpufilt.filters.faults.throw import MAX_THROW, checked_max_throw, throw_of
from gpufilt.io import Volume, Writer
from gpufilt.io.interpretation.sticks import check_export, write_sticks
from gpufilt.io.interpretation.surfaces import write_surfaces
from gpufilt.io.interpretation.tables import write_fault_table

OUTPUTS = ("output", "throw", "table", "sticks", "surfaces", "picture")
LEAST_ROOM = 16 << 20  # bytes
LATER = 48 << 20  # bytes, for the modules that are loaded on the way


def add_commands(subparsers: Any) -> None:
    text = "give each fault surface its own number, and save its throw, measures, sticks, triangles or picture"
    parser = subparsers.add_parser("label-faults", help=text, description=text)
    add = parser.add_argument
    add("input", metavar="IN", help="thin fault probability, from `gpufilt faults` or `gpufilt skeletonize`")
    add("output", metavar="OUT", nargs="?", help="the labels: 1 on the largest fault, 2 on the next; 0 elsewhere")
    sizes = f"{LEAST_SIZE[3]}; on a section {LEAST_SIZE[2]}"
    add("--min-size", type=int, metavar="N", help=f"drop faults of fewer samples (default: {sizes})")
    add("--threshold", type=float, default=0, metavar="X", help="leave out probabilities up to this")
    add("--memory", metavar="SIZE", help="a bound on the whole process, such as 2G")
    add("--amplitude", metavar="FILE", help="the seismic data, for the throw and the picture")
    add_angle_flags(parser)
    add = parser.add_argument_group("further outputs").add_argument
    add("--table", metavar="FILE", help="save each fault's length, height, dip, strike, throw and confidence as CSV")
    add("--velocity", type=Number("velocity").parse, metavar="X", help="in m/s, for true dips in the table")
    add("--throw", metavar="FILE", help="save the throw on the faults, in the survey's vertical unit")
    text = f"the greatest throw that is tried, in samples or such as 60ms (default: {MAX_THROW:g})"
    add("--max-throw", type=Number("height").parse, default=MAX_THROW, metavar="X", help=text)
    add("--sticks", metavar="FILE", help="save fault sticks as text, in the Charisma layout")
    add("--surfaces", metavar="FILE", help="save triangulated surfaces as GOCAD TSurf")
    add("--every", type=int, default=5, metavar="N", help="lines from one stick to the next (default: 5)")
    add("--name", default="fault", help="sticks and surfaces are called NAME_1, NAME_2... (default: fault)")
    add("--picture", metavar="FILE", help="draw the numbered faults and a rose diagram, as .png, .pdf or .svg")
    add_slice_flags(parser)
    add_overwrite_and_reading(parser)
    parser.set_defaults(run=_label)


def _label(args: argparse.Namespace) -> None:
    volume = open_volume(args.input, args)
    angles = open_angles(args, volume)
    amplitude = open_companion(args.amplitude, args, volume) if args.amplitude else None
    others = [*angles, *filter(None, [amplitude])]
    paths = _checked_outputs(args, volume, others)
    at, ruler, room = chosen_slices(args, volume), Ruler(volume.shape, volume, args.velocity), _room(args, volume)
    record = {name: getattr(args, name) for name in ("command", "input", "min_size", "threshold")}
    record |= reading_options(args)
    options: dict[str, Any] = {"overwrite": args.overwrite, "inputs": others}
    label_writer = args.output and Writer(
        args.output, replace(volume, name="fault labels"), provenance=record, **options
    )
    record = {**record, "amplitude": args.amplitude, "max_throw": args.max_throw}
    throw_writer = args.throw and Writer(
        args.throw, replace(volume, name="fault throw", value_unit=volume.unit), provenance=record, **options
    )

    # Beside the outputs, since the system's temporary folder is often small, or in memory.
    with tempfile.TemporaryFile(dir=paths[0].parent) as file:
        labels = find_labels((volume, *angles), file, room, min_size=args.min_size, threshold=args.threshold)
        throws, export = Spool(file, volume.shape), {"like": volume, "name": args.name, "overwrite": args.overwrite}
        if args.table or args.throw or args.picture:
            table = _measured(labels, amplitude if args.table or args.throw else None, ruler, args.max_throw, throws)
        if args.sticks:
            write_sticks(args.sticks, fault_sticks(labels, every=args.every), **export)
        if args.surfaces:
            write_surfaces(args.surfaces, fault_surfaces(labels, every=args.every), **export)
        if args.table:
            write_fault_table(args.table, table, overwrite=args.overwrite)
        if label_writer:
            _publish(label_writer, labels.spool, "label", 0, room)
        if throw_writer:
            _publish(throw_writer, throws, "value", np.nan, room)
        if args.picture:
            from gpufilt.plot import numbered_faults

            numbered_faults(labels, amplitude, at=at, table=table, title=Path(args.input).name).savefig(args.picture)
    count, written = len(labels.sizes), filter(None, (getattr(args, name) for name in OUTPUTS))
    print(printable(f"wrote {', '.join(written)}: {count} fault{'s' * (count != 1)}"))


def _checked_outputs(args: argparse.Namespace, volume: Volume, others: list[Volume]) -> list[Path]:
    """The outputs, once it is clear that all of them can be made."""
    names = [name for name in (getattr(args, name) for name in OUTPUTS) if name]
    if not names:
        raise ValueError(f"nothing to write: give OUT for the labels, or any of --{', --'.join(OUTPUTS[1:])}")
    if (args.throw or args.picture) and not args.amplitude:
        raise ValueError(f"--{'throw' if args.throw else 'picture'} needs the seismic data: give --amplitude FILE")
    if args.picture:
        check_picture(args.picture)
    if args.surfaces:
        check_cube(volume.shape)
    check_every(args.every)
    check_export(volume, args.name)
    args.max_throw = checked_max_throw(args.max_throw, volume)
    inputs = [path for part in (volume, *others) for path in part.source.paths]
    for name in filter(None, (args.table, args.sticks, args.surfaces, args.picture)):  # a Writer checks the others
        check_output(name, overwrite=args.overwrite, inputs=inputs)
    paths = [real(name) for name in names]
    for place, name in enumerate(names):
        if paths[place] in paths[:place]:
            raise ValueError(f"two outputs cannot both go to {name}")
    return paths


def _room(args: argparse.Namespace, volume: Volume) -> int:
    """The bytes that the labelling may take."""
    bound = parse_size(args.memory) if args.memory else None
    room = Budget.here(get_backend("numpy"), bound, math.prod(volume.shape[:-1])).host - LATER
    if room < LEAST_ROOM:
        enough = f"give it {format_size(2 * (bound - room + LEAST_ROOM))} or more" if bound else "free some"
        raise MemoryError(f"there is too little memory; --memory bounds the whole process, so {enough}")
    return room


def _measured(labels: Labels, amplitude: Volume | None, ruler: Ruler, max_throw: float, throws: Spool) -> Table:
    """The table. The throws go to their spool on the way."""
    rows = []
    for fault in labels:
        throw = amplitude and throw_of(fault.positions, amplitude, max_throw)
        if throw:
            offsets = np.ravel_multi_index(tuple(fault.positions.T), labels.shape)
            throws.append(offsets, fault.label, throw.throw * abs(ruler.interval))
        rows.append(ruler.row(fault, throw or None))
    return ruler.table(rows)


def _publish(writer: Writer, spool: Spool, field: str, fill: float, room: int) -> None:
    step = max(min(room // 32, SLAB) // math.prod(spool.shape[1:]), 1)
    with writer:
        for start in range(0, spool.shape[0], step):
            rows = slice(start, min(start + step, spool.shape[0]))
            writer.write((rows,), spool.dense(field, 0, rows, fill))
        writer.publish()
