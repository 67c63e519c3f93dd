"""A figure that needs no pyplot, and the panels drawn on it. Importing this module loads Matplotlib."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from gpufilt.disk import whole_file
from gpufilt.plot.sections import Image, Section

PARTS = ("Before", "After", "Removed")
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a file name with $ or _ in it stays as it is
MISSING_COLOUR = "#f3e3b5"


class Picture(Figure):
    """A figure that pyplot does not know of, and that a notebook shows whatever the backend."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """As Matplotlib's, but a file appears only when it is whole, and an earlier one stays until then."""
        for text in self.findobj(Text):  # no font draws the bytes of a file name that is not UTF-8
            text.set_text(text.get_text().encode(errors="surrogateescape").decode(errors="replace"))
        if not isinstance(fname, str | os.PathLike) or (os.path.exists(fname) and not os.path.isfile(fname)):
            super().savefig(fname, **options)  # a stream, a pipe or a device
            return
        name = os.fspath(fname)
        if not options.get("format"):
            ending = os.path.splitext(name)[1][1:]
            options["format"] = ending or rcParams["savefig.format"]
            name = name if ending else f"{name.rstrip('.')}.{options['format']}"
        with whole_file(name, overwrite=True) as file:
            super().savefig(file, **options)

    def png(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()

    _repr_png_ = png


def draw_comparison(panels: Sequence[Axes], section: Section, limit: float, gain: int = 1) -> AxesImage:
    """Before, after and `gain` times the removed part on the first three panels, on one amplitude scale."""
    before, after = (np.where(section.dead(image), np.nan, image) for image in (section.before, section.after))
    removed, parts = gain * (before - section.after), (*PARTS[:2], PARTS[2] + f" × {gain}" * (gain > 1))
    for panel, part, image in zip(panels, parts, (before, after, removed), strict=False):
        drawn = draw_image(panel, section, image, part, "gray", (-limit, limit))
    panels[0].set_ylabel(section.labels[1], **PLAIN)
    return drawn


def draw_image(
    panel: Axes, section: Section, image: Image, title: str, colours: str, limits: tuple[float, float]
) -> AxesImage:
    """One (trace, time) image, with time downwards."""
    left, right = _span(panel.xaxis, section.coordinates[0])
    top, bottom = _span(panel.yaxis, section.coordinates[1])
    panel.set_title(f"{title}: {section.name}" if section.name else title, fontsize="medium", **PLAIN)
    panel.set_xlabel(section.labels[0], **PLAIN)
    return panel.imshow(
        image.T / limits[1],  # Matplotlib takes a scale that ends at 1e-20 for an empty one
        cmap=colormaps[colours].with_extremes(bad=MISSING_COLOUR),
        vmin=limits[0] / limits[1],
        vmax=1,
        extent=(left, right, bottom, top),
        origin="upper",
        aspect="auto",
    )


def _span(axis: Any, values: Image) -> tuple[float, float]:
    """The outer edges of an image along `axis`. Uneven values are drawn evenly, and the ticks tell the truth."""
    steps = np.diff(values)
    if steps.size and steps[0] and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=bool(np.all(values % 1 == 0))))
        axis.set_major_formatter("{x:.10g}")
        return values[0] - steps[0] / 2, values[-1] + steps[0] / 2
    ticks = np.unique(np.linspace(0, values.size - 1, 5).astype(int))
    axis.set_ticks(ticks, [f"{value:.10g}" for value in values[ticks]])
    return -0.5, values.size - 0.5
