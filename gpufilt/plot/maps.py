"""Turning a time slice or a horizon map so that north is up. Importing this module loads Matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from gpufilt.plot.canvas import PLAIN
from gpufilt.plot.sections import Image, Section

_GRID = "#1a56b0"
_MARGIN = 0.13  # of the survey's size, for the line numbers


def turn_north_up(panel: Axes, section: Section, placement: Any) -> None:
    """Move what is drawn on the axes of `section` to map coordinates, and write the line numbers along its edges.

    `placement` gives the map position of the section's first trace, `origin`, and of one step on each axis, `steps`.
    """
    first = np.array([values[0] for values in section.coordinates])
    strides = np.array([values[1] - values[0] for values in section.coordinates])
    steps = np.array(placement.steps) / strides[:, None]  # (east, north) for one line number
    to_map = Affine2D.from_values(*steps.ravel(), *(placement.origin - first @ steps))
    for artist in (*panel.images, *panel.collections):
        artist.set_transform(to_map + panel.transData)
    for image in panel.images:
        image.set_cmap(image.get_cmap().with_extremes(bad="none"))

    ends = np.array([first - strides / 2, first + strides * (np.array(section.before.shape) - 0.5)])
    corners = to_map.transform([(ends[i, 0], ends[j, 1]) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))])
    panel.plot(*corners.T, color="0.3", linewidth=0.7)
    for axis in (0, 1):
        _number_edge(panel, section, axis, ends, to_map)
    size = np.ptp(corners, axis=0)
    low, high = (corners.min(axis=0) - _MARGIN * size.max(), corners.max(axis=0) + _MARGIN * size.max())
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    unit = f" ({placement.unit})" * bool(placement.unit)
    for along, name, length in zip((panel.xaxis, panel.yaxis), ("Easting", "Northing"), high - low, strict=True):
        along.set_major_locator(MaxNLocator(max(round(4 * length / max(high - low)), 2), steps=[1, 2, 5, 10]))
        along.set_major_formatter("{x:.10g}")
        along.set_label_text(name + unit, **PLAIN)
    arrow = {"arrowstyle": "-|>", "color": "black"}
    panel.annotate("N", (0.95, 0.98), (0, -38), "axes fraction", "offset points", arrow, ha="center", weight="bold")


def _number_edge(panel: Axes, section: Section, axis: int, ends: Image, to_map: Affine2D) -> None:
    """Write the numbers of one axis outside the more south-western of the two edges that run along it."""
    middles = np.tile(ends.mean(axis=0), (2, 1))
    middles[:, 1 - axis] = ends[:, 1 - axis]
    middles = middles[np.argsort(to_map.transform(middles) @ (0.9, 1))]
    near, far = to_map.transform(middles)
    outward = (near - far) / np.hypot(*(near - far))
    angle = (np.degrees(np.arctan2(outward[1], outward[0])) + 180) % 180 - 90  # along the edge, and never upside down
    style = {"ha": "center", "va": "center", "rotation": angle, "color": _GRID, "fontsize": "small", **PLAIN}
    lengths = np.hypot(*(to_map.transform(np.diag(ends[1] - ends[0])) - to_map.transform((0, 0))).T)
    low, high = sorted(ends[:, axis])
    count = max(round(5 * lengths[axis] / lengths.max()), 1)
    for number in MaxNLocator(count, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1).tick_values(low, high):
        if low <= number <= high:
            place = tuple(to_map.transform(np.where(np.arange(2) == axis, number, middles[0])))
            panel.plot(*place, marker=(2, 2, angle), markersize=6, color=_GRID)
            panel.annotate(f"{number:.10g}", place, tuple(10 * outward), textcoords="offset points", **style)
    panel.annotate(section.labels[axis], tuple(near), tuple(23 * outward), textcoords="offset points", **style)
