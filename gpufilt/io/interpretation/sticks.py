"""Fault sticks in the Charisma text layout."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpufilt.io.axes import inline_first
from gpufilt.io.text import write_text
from gpufilt.io.volume import Volume


def write_sticks(
    path: str | os.PathLike[str],
    sticks: Mapping[int, Sequence[Any]],
    *,
    like: Volume,
    name: str = "fault",
    overwrite: bool = False,
) -> None:
    """Save fault sticks as text, in the layout that interpretation packages import as "Charisma fault sticks".

    Each line is one node: ``INLINE-``, the nearest inline and crossline, map x and y, time in milliseconds or depth
    (positive down), the fault's name and the stick's number. If the survey has no coordinates, x and y are the
    fractional inline and crossline. A 2-D line's own number is 1.

    Parameters
    ----------
    sticks : dict
        From `fault_sticks`.
    like : Volume
        The survey, from `read`.
    name : str
        The faults are called ``name_1``, ``name_2`` and so on, after their labels.
    """
    check_export(like, name)
    lines = (
        f"INLINE- {node} {name}_{label} {number:5d}\n"
        for label, fault in sticks.items()
        for number, stick in enumerate(fault, 1)
        for node in _nodes(np.asarray(stick, float), like)
    )
    write_text(path, "".join(lines), overwrite=overwrite, inputs=like.source.paths)


def check_export(like: Volume, name: str) -> None:
    """Refuse what is no survey, or no name for faults."""
    if not isinstance(like, Volume):
        raise TypeError(f"like must be a volume from gf.read, not a {type(like).__name__}")
    if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
        raise ValueError(f"a fault's name is one word of letters, digits, '_', '.' and '-', not {name!r}")


def _nodes(stick: Any, like: Volume) -> Iterator[str]:
    if stick.shape[1:] != (like.ndim,) or not ((stick >= -0.5) & (stick <= np.array(like.shape) - 0.5)).all():
        raise ValueError(f"a stick lies outside the survey, whose shape is {like.shape}: they come from other data")
    *lateral, times = stick.T
    exact = [axis.start + axis.step * index for axis, index in zip(like.axes, lateral, strict=False)]
    nearest = [axis.start + axis.step * np.rint(index) for axis, index in zip(like.axes, lateral, strict=False)]
    exact, nearest = exact[inline_first(like.axes[:-1])], nearest[inline_first(like.axes[:-1])]
    if like.ndim == 2:
        for numbers in (exact, nearest):
            numbers.insert(int(like.axes[0].name == "inline"), np.ones(len(stick)))
    vertical = like.axes[-1].standard()
    x, y = like.coordinates(*lateral) or exact
    for row in zip(*nearest, x, y, vertical.start + vertical.step * times, strict=True):
        yield "{:7.0f} {:7.0f} {:14.3f} {:14.3f} {:11.3f}".format(*row)
