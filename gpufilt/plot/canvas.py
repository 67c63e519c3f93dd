"""A figure that needs no pyplot, and the panels drawn on it. Importing this module loads Matplotlib."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from gpufilt.disk import whole_file
from gpufilt.plot.sections import Image, Section
from gpufilt.plot.styles import LABEL_COLOURS, MISSING_COLOUR, Style, scale_text

PARTS = ("Before", "After", "Removed")
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a file name with $ or _ in it stays as it is
PANEL_INCHES = (4.4, 3.8)
MARK = "#ff8000"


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


def draw_comparison(panels: Sequence[Axes], section: Section, style: Style, gain: int = 1) -> None:
    """Before, after and `gain` times the removed part on the first three panels, on one scale, with its bar."""
    before, after = (np.where(section.dead(image), np.nan, image) for image in (section.before, section.after))
    removed, parts = gain * (before - section.after), (*PARTS[:2], PARTS[2] + f" × {gain}" * (gain > 1))
    styles = (style, style, style.difference())
    for k, (panel, image) in enumerate(zip(panels, (before, after, removed), strict=False)):
        drawn = draw_styled(panel, section, image, parts[k], styles[k])
        if k == min(len(panels), 3) - 1 or (k == 1 and styles[1] != styles[2]):
            draw_scale(drawn, panel, styles[k], style.kind.capitalize() if styles[k] == style else "Difference")
    panels[0].set_ylabel(section.labels[1], **PLAIN)


def draw_styled(panel: Axes, section: Section, image: Image, title: str, style: Style) -> AxesImage:
    """As `draw_image`, in the colours of a kind of volume."""
    if style.kind != "labels":
        drawn = draw_image(panel, section, image, title, style.colours, style.limits)
        if style.kind in ("phase", "azimuth"):  # halfway between 179 and -179 degrees is not 0
            drawn.set_interpolation_stage("rgba")
        return drawn
    cycled = np.where(image > 0, (image - 1) % len(LABEL_COLOURS) + 1, image)
    drawn = draw_image(panel, section, cycled, title, "gray", (-0.5, len(LABEL_COLOURS) + 0.5))
    drawn.set(cmap=ListedColormap(["white", *LABEL_COLOURS]).with_extremes(bad=MISSING_COLOUR), interpolation="nearest")
    return drawn


def draw_scale(drawn: AxesImage, panels: Any, style: Style, label: str = "", **options: Any) -> None:
    """A colour bar beside one or more panels, for an image of `draw_styled`."""
    if style.kind != "labels":
        bar = drawn.axes.figure.colorbar(drawn, ax=panels, **options)
        bar.set_label(label, **PLAIN)
        bar.set_ticks(
            list(np.linspace(*drawn.get_clim(), 3)), labels=list(map(scale_text, np.linspace(*style.limits, 3)))
        )


def outline(panel: Axes, whole: Section, part: Section) -> None:
    """Mark on the image of a section where a part of it lies."""
    left, right, bottom, top = panel.images[0].get_extent()
    sides = []
    for values, shown, (start, end) in zip(
        whole.coordinates, part.coordinates, ((left, right), (top, bottom)), strict=True
    ):
        first = int(np.argmax(values == shown[0]))
        sides.append(start + (end - start) * np.array([first, first + shown.size]) / values.size)
    panel.plot(
        sides[0][[0, 1, 1, 0, 0]], sides[1][[0, 0, 1, 1, 0]], color=MARK, linewidth=1.2, scalex=False, scaley=False
    )


def draw_image(
    panel: Axes, section: Section, image: Image, title: str, colours: str, limits: tuple[float, float]
) -> AxesImage:
    """One (trace, time) image, with time downwards."""
    left, right = _span(panel.xaxis, section.coordinates[0])
    top, bottom = _span(panel.yaxis, section.coordinates[1])
    panel.set_title(f"{title}: {section.name}" if section.name else title, fontsize="medium", **PLAIN)
    panel.set_xlabel(section.labels[0], **PLAIN)
    unit = max(map(abs, limits))
    return panel.imshow(
        image.T / unit,  # Matplotlib takes a scale that ends at 1e-20 for an empty one
        cmap=colormaps[colours].with_extremes(bad=MISSING_COLOUR),
        vmin=limits[0] / unit,
        vmax=limits[1] / unit,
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
