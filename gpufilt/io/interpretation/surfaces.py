"""Triangulated faults as GOCAD TSurf text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpufilt.disk import PathLike, whole_file
from gpufilt.io.axes import inline_first
from gpufilt.io.interpretation.sticks import check_export
from gpufilt.io.volume import Volume


def write_surfaces(
    path: PathLike, surfaces: Mapping[int, Any], *, like: Volume, name: str = "fault", overwrite: bool = False
) -> None:
    """Save triangulated faults as GOCAD TSurf text, one object for each fault.

    A vertex is map x and y, and time in milliseconds or depth, positive down. If the survey has no coordinates, x and y
    are the fractional inline and crossline.

    Parameters
    ----------
    surfaces : dict
        From `fault_surfaces`.
    like : Volume
        The survey, from `read`.
    name : str
        The faults are called ``name_1``, ``name_2`` and so on, after their labels.
    """
    check_export(like, name)
    if like.ndim != 3:
        raise ValueError(f"surfaces need a cube, and the survey's shape is {like.shape}")
    with whole_file(path, overwrite=overwrite, inputs=like.source.paths) as file:
        for label, (vertices, triangles) in surfaces.items():
            lines = _tsurf(f"{name}_{int(label)}", np.asarray(vertices, float), np.asarray(triangles), like)
            file.writelines(f"{line}\n".encode() for line in lines)


def _tsurf(name: str, vertices: Any, triangles: Any, like: Volume) -> Iterator[str]:
    if vertices.shape[1:] != (3,) or not ((vertices >= -0.5) & (vertices <= np.array(like.shape) - 0.5)).all():
        raise ValueError(f"{name} lies outside the survey, whose shape is {like.shape}: it comes from other data")
    if triangles.shape[1:] != (3,) or not np.isin(triangles, np.arange(len(vertices))).all():
        raise ValueError(f"each triangle of {name} must be three of its vertices, counted from 0")
    *lateral, times = vertices.T
    numbers = [axis.start + axis.step * index for axis, index in zip(like.axes, lateral, strict=False)]
    x, y = like.coordinates(*lateral) or numbers[inline_first(like.axes[:-1])]
    vertical = like.axes[-1].standard()
    across = "ft" if like.placement and like.placement.unit == "ft" else "m"
    down = vertical.unit if vertical.unit in ("m", "ft") else "ms"
    yield from ("GOCAD TSurf 1", "HEADER {", f"name:{name}", "}", "GOCAD_ORIGINAL_COORDINATE_SYSTEM", "NAME Default")
    yield from ('AXIS_NAME "X" "Y" "Z"', f'AXIS_UNIT "{across}" "{across}" "{down}"', "ZPOSITIVE Depth")
    yield from ("END_ORIGINAL_COORDINATE_SYSTEM", "GEOLOGICAL_TYPE fault", "TFACE")
    for number, vertex in enumerate(zip(x, y, vertical.start + vertical.step * times, strict=True), 1):
        yield "VRTX {} {:.3f} {:.3f} {:.3f}".format(number, *vertex)
    for triangle in triangles.astype(int) + 1:
        yield "TRGL {} {} {}".format(*triangle)
    yield "END"
