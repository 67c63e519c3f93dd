"""Commands that take horizons: `horizon-slice`, `fault-connectivity`, and --top and --base for every filter."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.batch import FileTask
from gpufilt.cli.console import printable
from gpufilt.cli.files import add_reading_flags, open_volume, reading_options
from gpufilt.engine import Number
from gpufilt.filters.faults.points import Points, slabs
from gpufilt.filters.horizons.between import confined, noted
from gpufilt.filters.horizons.connectivity import connected_points
from gpufilt.filters.horizons.slices import METHODS, horizon_slice
from gpufilt.io import Volume, Writer
from gpufilt.io.interpretation.horizons import read_horizon, write_map
from gpufilt.io.text import check_output

_HORIZON = "a text file of inline and crossline, or map x and y, and time"


def add_commands(subparsers: Any) -> None:
    text = "take the values of a volume along a horizon"
    parser = subparsers.add_parser("horizon-slice", help=text, description=text)
    parser.add_argument("input", metavar="IN")
    parser.add_argument("horizon", metavar="HORIZON", help=_HORIZON)
    parser.add_argument("output", metavar="OUT", help="a picture if it ends in .png, and otherwise text")
    add = parser.add_argument
    text = "move the horizon down by this, in the survey's unit or such as 20ms"
    add("--shift", type=Number("position").parse, default=0, metavar="X", help=text)
    add("--method", choices=METHODS, default="linear", help="how to read between samples (default: linear)")
    add_horizon_reading(parser)
    add_overwrite_and_reading(parser)
    parser.set_defaults(run=_slice)

    text = "keep the faults that join two horizons, each with the probability of its weakest link"
    parser = subparsers.add_parser("fault-connectivity", help=text, description=text)
    parser.add_argument("input", metavar="IN", help="fault probability, as from `gpufilt faults`")
    parser.add_argument("output", metavar="OUT")
    parser.add_argument("--threshold", type=float, default=0, metavar="X", help="leave out probabilities up to this")
    add_interval_flags(parser, required=True)
    add_overwrite_and_reading(parser)
    parser.set_defaults(run=_connectivity)


def add_overwrite_and_reading(parser: argparse.ArgumentParser) -> None:
    """The flags of a command that reads a volume and writes something."""
    parser.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    add_reading_flags(parser)


def add_interval_flags(parser: argparse.ArgumentParser, required: bool = False) -> None:
    """Add --top and --base."""
    group = parser.add_argument_group("between horizons")
    group.add_argument("--top", metavar="FILE", required=required, help=f"work below this horizon: {_HORIZON}")
    group.add_argument("--base", metavar="FILE", required=required, help="work above this horizon")
    add_horizon_reading(group)


def add_horizon_reading(group: Any) -> None:
    """Add the flags that `open_horizon` reads."""
    add = group.add_argument
    add("--horizon-unit", choices=("ms", "s", "m", "km", "ft"), help="the unit of the picks, if not the survey's")
    add("--horizon-null", type=float, metavar="VALUE", help="a null pick, besides -999.25, 1e30 and the like")
    add("--horizon-fill", action="store_true", help="interpolate between the picks, for traces that have none")


def between(task: FileTask, args: argparse.Namespace) -> FileTask:
    """The task confined to the interval that --top and --base give, if they give one."""
    if not (args.top or args.base):
        return task
    if task.like.prestack:
        raise ValueError("--top and --base need stacked data, and these are gathers")
    for path in (*(target.path for target in task.targets), *filter(None, (task.qc, task.save_estimate))):
        _spare_horizons(path, args.top, args.base)
    top = open_horizon(args.top, task.like, args) if args.top else 0
    base = open_horizon(args.base, task.like, args) if args.base else task.like.shape[-1] - 1
    method, sources = confined(task.method, dict(task.sources), top, base)
    parameters = {**task.parameters, "top": args.top, "base": args.base}
    targets = tuple(dataclasses.replace(target, like=noted(target.like)) for target in task.targets)
    return dataclasses.replace(task, method=method, sources=sources, targets=targets, parameters=parameters)


def write_points(writer: Writer, points: Points, values: Any) -> None:
    """Publish the volume that holds `values` at `points` and 0 elsewhere, a few lines at a time."""
    with writer:
        for rows in slabs(points.shape):
            writer.write((rows,), points.fill(values, rows.start, rows.stop))
        writer.publish()


def open_horizon(path: str, volume: Volume, args: argparse.Namespace) -> Any:
    """The sample index of a horizon on each trace."""
    return read_horizon(path, like=volume, unit=args.horizon_unit, null=args.horizon_null, fill=args.horizon_fill)


def _spare_horizons(output: Any, *horizons: str | None) -> None:
    if Path(output).is_file():
        check_output(output, overwrite=True, inputs=filter(None, horizons))


def _slice(args: argparse.Namespace) -> None:
    volume = open_volume(args.input, args)
    inputs = [*volume.source.paths, args.horizon]
    output = check_output(args.output, overwrite=args.overwrite, inputs=inputs)
    args.shift = volume.axes[-1].in_own_unit(args.shift) if isinstance(args.shift, str) else args.shift
    horizon = open_horizon(args.horizon, volume, args) + args.shift / volume.axes[-1].step
    if not ((horizon >= -0.5) & (horizon <= volume.shape[-1] - 0.5)).any():
        raise ValueError(f"--shift {args.shift:g} moves the horizon out of the traces ({volume.axes[-1]})")
    values = horizon_slice(volume, horizon, method=args.method)
    if output.suffix.lower() == ".png":
        _draw_map(values, volume, f"{Path(args.input).name} along {Path(args.horizon).name}").savefig(output)
    else:
        write_map(output, values, volume, overwrite=args.overwrite, inputs=inputs)
    print(printable(f"wrote {args.output}: {np.isfinite(values).sum()} of {values.size} traces have a value"))


def _draw_map(values: Any, volume: Volume, title: str) -> Any:
    from gpufilt.plot import Section
    from gpufilt.plot.canvas import PLAIN, Picture, draw_image

    figure = Picture(figsize=(9, 7), layout="constrained")
    panel, lateral = figure.subplots(), volume.axes[:-1]
    names = [axis.name.capitalize() for axis in lateral]
    if values.ndim == 1:
        panel.plot(lateral[0].values, values)
        panel.set_title(title, **PLAIN)
        panel.set_xlabel(names[0], **PLAIN)
        return figure
    known = values[np.isfinite(values)]
    limit = float(np.percentile(np.abs(known), 99.5) or np.abs(known).max() or 1) if known.size else 1.0
    signed = bool((known < 0).any())
    section = Section(values, values, coordinates=[axis.values for axis in lateral], labels=names, vertical=False)
    drawn = draw_image(
        panel, section, section.after, title, "RdBu_r" if signed else "viridis", (-limit * signed, limit)
    )
    panel.set_ylabel(names[1], **PLAIN)
    ends = [-1, 0, 1][not signed :]
    figure.colorbar(drawn, ax=panel).set_ticks(ends, labels=[f"{end * limit:.3g}" for end in ends])
    return figure


def _connectivity(args: argparse.Namespace) -> None:
    volume = open_volume(args.input, args)
    _spare_horizons(args.output, args.top, args.base)
    record = {name: getattr(args, name) for name in ("command", "input", "top", "base", "threshold")}
    writer = Writer(args.output, volume, overwrite=args.overwrite, provenance={**record, **reading_options(args)})
    top, base = (open_horizon(path, volume, args) for path in (args.top, args.base))
    points, strength = connected_points(volume, top, base, threshold=args.threshold)
    write_points(writer, points, strength)
    counts = f"{np.count_nonzero(strength)} of the {len(strength)} fault samples between the horizons join them"
    print(printable(f"wrote {args.output}: {counts}"))
