"""`gpufilt interpolate IN OUT`: fill a survey's dead and missing traces, or make its grid finer."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

import numpy as np

from gpufilt.backends import get_backend
from gpufilt.batch import FileTask
from gpufilt.batch.task import Stack
from gpufilt.cli.command import FilterCommand, open_companion
from gpufilt.cli.console import Console
from gpufilt.engine import Box
from gpufilt.engine.options import checked_number
from gpufilt.engine.vetting import blaming
from gpufilt.filters.interpolation import report
from gpufilt.filters.interpolation.geometry import wide_holes
from gpufilt.filters.interpolation.method import DERIVATIVES, Interpolate, WithConfidence
from gpufilt.io import Volume, read_provenance


class InterpolateCommand(FilterCommand):
    """Its output has traces that the input lacks."""

    method = Interpolate
    hidden = ("known", "where")

    @property
    def description(self) -> str:
        return (
            "Fill dead and missing traces along the layers, or make the grid finer. Only traces inside the survey's"
            " outline are filled. In SEG-Y and SU they get line numbers, coordinates, and a 1 in bytes 239-240"
            " (except in SEG-Y revision 2)."
            " Known traces are held out to decide how, and the command reports how well they were predicted."
        )

    def add_flags(self, group: Any) -> None:
        text = "make the grid this many times as fine; one number, or one for inlines and one for crosslines"
        group.add_argument("--factor", type=_factor, default=1, metavar="N[,N]", help=text)
        text = "leave holes unfilled that are wider than this many traces of the output in every direction"
        group.add_argument("--max-gap", type=int, metavar="N", help=text)
        text = "save how far each sample can be trusted, from 0 to 1, beside OUT as in out_confidence.sgy"
        group.add_argument("--confidence", action="store_true", help=text)
        super().add_flags(group)

    def sources(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        if (count := int(volume.live.sum())) < 2:
            raise ValueError(f"{args.input}: interpolation needs at least two live traces, not {count}")
        fine = volume.refined(args.factor)
        if args.max_gap is not None:
            width = checked_number("--max-gap", args.max_gap, least=1, whole=True)
            parts = fine.live if volume.prestack else [fine.live]
            fine = fine.filled(fine.present & ~np.reshape([wide_holes(part, width) for part in parts], fine.live.shape))
        sources: dict[str, Any] = {"data": fine, "known": fine.live, "where": fine.present}
        lateral = [axis for axis in range(volume.prestack, volume.ndim - 1) if volume.shape[axis] > 1]
        for place, name in enumerate(DERIVATIVES):
            if not (paths := self.typed(args, name)):
                continue
            if place >= len(lateral):
                raise ValueError(f"{args.input} has one lateral axis; give its derivative with --derivative")
            derivative = open_companion(paths[0], args, volume)
            if absent := int((volume.live & ~derivative.present).sum()):
                raise ValueError(f"{paths[0]} lacks {absent} of the traces that are live in {args.input}")
            axis = lateral[place]
            scale = (volume.shape[axis] - 1) / (fine.shape[axis] - 1)
            sources[name] = _Scaled((derivative.refined(args.factor),), scale)
        return sources

    def task(self, args: argparse.Namespace) -> FileTask:
        task = FilterCommand.task(InterpolateCommand(WithConfidence) if args.confidence else self, args)
        parameters = {**task.parameters, "factor": args.factor, "max_gap": args.max_gap}
        return dataclasses.replace(task, like=task.data, parameters=parameters)

    def after(self, args: argparse.Namespace, task: FileTask) -> None:
        record = read_provenance(task.targets[0].path)
        numbers, source = record and record["parameters"]["estimate"], ""
        if not numbers:  # each gather had an estimate of its own
            backend = get_backend(None if args.scheduler else args.backend)
            numbers, source = task.job().settle(backend).numbers, " of a typical gather"
        present = task.like.present
        counts = f"filled {int((present & ~task.like.live).sum()):,} of {int(present.sum()):,} traces"
        with blaming(task.estimate):
            Console(args.quiet).say(f"{counts}; {report.hold_out_scores(numbers)}{source}")
            report.warn_of_wide_gaps(numbers, Interpolate(**task.method.options()).fades())


@dataclasses.dataclass(frozen=True)
class _Scaled(Stack):
    """One volume times a number: a change per trace of the input becomes one per trace of the finer grid."""

    scale: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape

    def __getitem__(self, key: Box) -> np.ndarray:
        return self.parts[0][key] * np.float32(self.scale)


def _factor(text: str) -> int | tuple[int, ...]:
    words = text.split(",")
    if len(words) > 2 or not all(word.isdecimal() and int(word) > 0 for word in words):
        raise argparse.ArgumentTypeError(
            f"expected one or two whole numbers of 1 or more, such as 2 or 4,1; not {text!r}"
        )
    return int(text) if len(words) == 1 else tuple(map(int, words))
