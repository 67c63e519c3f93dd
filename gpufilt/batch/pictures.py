"""The QC picture of a run, from a few slices of its results that are kept as the tiles go by."""

from __future__ import annotations

import itertools
import math
import os
import textwrap
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.batch.task import FileTask, Target
from gpufilt.batch.windows import section_of, window
from gpufilt.engine import Box, Method
from gpufilt.engine.gaps import holds_data
from gpufilt.engine.memory import resident
from gpufilt.engine.tiles import extent, size, within
from gpufilt.filters.prediction import local_similarity
from gpufilt.io import Volume
from gpufilt.io.outputs import DenseOutput
from gpufilt.plot import Section, qc_sections
from gpufilt.plot.beside import draw_beside
from gpufilt.plot.sections import deepest

_WINDOW = 800  # traces, and samples twice over: more than a panel has pixels
_TIME_SLICE = 1 << 27  # samples: of a larger survey the input's time slice is not worth a pass over the file
_COLUMNS = 3  # of results
_MATPLOTLIB, _DRAWING, _HOLDING = 80 << 20, 250, 50  # bytes, as measured: once, and for each sample drawn and held


def keeps_kind(method: Method) -> bool:
    """Whether the first result is the data filtered, so that their difference means something."""
    first = method.outputs()[0]
    return first.layout == "samples" and first.power == 1 and first.like is None and not first.holds


def content_of(task: FileTask, target: Target) -> tuple[str, str]:
    """What a target holds, such as "most-positive curvature", and in what unit."""
    output = task.method.outputs()[target.output]
    if target.removed:
        return "removed", ""
    return (output.holds if output.holds and target.component is None else target.label), output.unit


class Slices:
    """Slices of a task's results. They are kept in the unfinished folder, so that a resumed run has them too."""

    def __init__(self, task: FileTask, folder: Path) -> None:
        self.task, self.folder = task, folder
        self.cuts = _cuts(task)
        self.targets = [target for target in task.targets if not target.removed][:_COLUMNS]
        self._files = {
            (target.label, axis): (folder / f"slice-{number}-{axis}", box)
            for number, target in enumerate(self.targets)
            for axis, box in self.cuts.items()
        }

    def create(self) -> None:
        """Make the files that do not exist."""
        for path, box in self._files.values():
            if not DenseOutput(extent(box)).intact(path):
                DenseOutput(extent(box)).create(path)

    def keep(self, label: str, box: Box, values: np.ndarray) -> None:
        """Keep what the slices have in common with a box of one target."""
        for (owner, _), (path, cut) in self._files.items():
            common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, cut, strict=True))
            if owner == label and min(extent(common)) > 0:
                DenseOutput(extent(cut)).write(path, within(common, cut), values[within(common, box)])

    def flush(self) -> None:
        """Return when the slices are on the disk."""
        for path, _ in self._files.values():
            with open(path, "r+b") as file:
                os.fsync(file.fileno())

    def picture(self, backend: str | None, bound: int | None, summary: str = "") -> bytes:
        """A PNG of the input, the output and what was removed; or, for attributes, of the input beside each result.

        Where the process is to stay within `bound` bytes, it may show only the middle of each slice. `summary` tells
        what the filter found.
        """
        task, share = self.task, 1.0
        if bound is not None:
            sizes = [size(box) for box in self.cuts.values()]
            cost = _DRAWING * max(sizes) + _HOLDING * sum(sizes) * len(self.targets)
            share = math.sqrt(min(max(bound - resident() - _MATPLOTLIB, 20 << 20) / cost, 1))
        title = f"gpufilt {task.method.name}: {task.like.path.name if task.like.path else ''}"
        title = "\n".join([title, *textwrap.wrap(summary, 150)])
        rows = [[self._section(target.label, axis, share) for target in self.targets] for axis in self.cuts]
        if not keeps_kind(task.method):
            beside: Any = draw_beside(rows, [content_of(task, target) for target in self.targets], title)
            return bytes(beside.png())
        sections = [row[0] for row in rows]
        for section, *others in rows:
            named = {target.label: other.after for target, other in zip(self.targets[1:], others, strict=True)}
            section.confidence = named.get("confidence")
            removed = section.before - section.after
            if section.live.any() and not task.method.outputs()[0].keeps_live:
                section.leakage = np.clip(local_similarity(section.after, removed, backend=backend), 0, 1)
        figure: Any = qc_sections(sections, unit=task.like.unit or None, title=title)
        return bytes(figure.png())

    def _section(self, label: str, axis: int | None, share: float) -> Section:
        (path, whole), like = self._files[label, axis], self.task.like
        shown = tuple(window(n, 0.5, math.ceil(share * n)) for n in extent(whole))
        box = tuple(slice(a.start + b.start, a.start + b.stop) for a, b in zip(whole, shown, strict=True))
        after = np.fromfile(path, "<f4").reshape(extent(whole))[shown]
        return section_of(like, box, axis, self.task.data[box], after)


def _cuts(task: FileTask) -> dict[int | None, Box]:
    """The slices by the axis that they cut."""
    like = task.like
    filled = None if like.outline is None else like.present & ~like.live
    cut = partial(_through, like, deepest(filled)) if filled is not None and filled.any() else partial(_with_data, task)
    if like.ndim == 2:
        return {None: cut(None)}
    axes = [0] if like.prestack else [axis for axis in (0, 1) if like.shape[1 - axis] > 1] or [0]
    cuts: dict[int | None, Box] = {axis: cut(axis) for axis in axes}
    if len(cuts) == 2 and math.prod(like.shape) <= _TIME_SLICE:
        cuts[2] = (cuts[1][0], cuts[0][1], window(like.shape[2], 0.5, 1))
    return cuts


def _through(like: Volume, trace: tuple[int, ...], axis: int | None) -> Box:
    """A window on the slice across `axis` that holds `trace`."""
    *lateral, samples = like.shape
    sides = (window(n, (trace[k] + 0.5) / n, 1 if k == axis else _WINDOW) for k, n in enumerate(lateral))
    return (*sides, window(samples, 0.5, 2 * _WINDOW))


def _with_data(task: FileTask, axis: int | None) -> Box:
    """A window on a slice across `axis`: the most central whose traces are half live, or else the fullest."""
    *lateral, samples = task.like.shape
    shares: dict[tuple[int, ...], tuple[float, Box]] = {}
    for along, across in itertools.product((0.5, 0.2, 0.8), (0.5, 0.43, 0.61, 0.3, 0.74, 0.12, 0.9)):
        sides = (window(n, across, 1) if k == axis else window(n, along, _WINDOW) for k, n in enumerate(lateral))
        box = (*sides, window(samples, 0.5, 2 * _WINDOW))
        if (corner := tuple(part.start for part in box)) not in shares:
            shares[corner] = float(holds_data(task.data[box]).mean()), box
            if shares[corner][0] >= 0.5:
                break
    return max(shares.values(), key=lambda pair: pair[0])[1]
