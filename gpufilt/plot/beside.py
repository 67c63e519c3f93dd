"""The QC picture of attributes, which are drawn beside their input: a difference would mean nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpufilt.plot.sections import Image, Section, input_style, widened
from gpufilt.plot.styles import Style, kind_of, style_for, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

PIXELS = 250  # a fault is drawn as wide as one of so many across its panel


def shows_attribute(sections: Sequence[Section], name: str) -> bool:
    """Whether the outputs, which have this name, are attributes of inputs that are amplitudes."""
    if not sections or input_style(sections).kind != "amplitude":
        return False
    return kind_of(name, np.concatenate([section.after.ravel() for section in sections])) != "amplitude"


def draw_beside(rows: Sequence[Sequence[Section]], names: Sequence[tuple[str, str]], title: str) -> Figure:
    """Each row is one slice, with a section for each of the results whose names and units are given."""
    from gpufilt.plot.canvas import PANEL_INCHES, PLAIN, Picture, draw_scale

    width, height = np.multiply(PANEL_INCHES, (1.4 if len(names) == 1 else 1, 1.5) if len(rows) == 1 else 1)
    figure = Picture(figsize=(width * (len(names) + 1) + 1, height * len(rows)), layout="constrained")
    figure.suptitle(title, **PLAIN)
    panels = figure.subplots(len(rows), len(names) + 1, squeeze=False)
    slices = [row[0] for row in rows]
    columns = [("input", "", input_style(slices), [section.before for section in slices])]
    for k, (name, unit) in enumerate(names):
        images = [row[k].after for row in rows]
        style = style_for(name, np.concatenate([image.ravel() for image in images]))
        columns.append((name or style.kind, unit, style, images))
    for column, (name, unit, style, images) in zip(panels.T, columns, strict=True):
        for panel, section, image in zip(column, slices, images, strict=True):
            drawn = draw_attribute(panel, section, image, titled(name), style)
        draw_scale(drawn, column, style, unit, shrink=0.6)
    return figure


def draw_attribute(panel: Axes, section: Section, image: Image, title: str, style: Style) -> AxesImage:
    """One panel, on which thin faults stay visible however large the slice."""
    from gpufilt.plot.canvas import PLAIN, draw_styled

    image = section.shown(image)
    angles = style.kind in ("dip", "azimuth") and np.isnan(image).mean() > 0.5  # of faults, and null elsewhere
    if angles or style.kind in ("fault probability", "labels"):
        image = widened(np.isfinite(image) if angles else image, image, pixels=PIXELS)[1]
    drawn = draw_styled(panel, section, image, title, style)
    if angles:
        drawn.set(cmap=drawn.get_cmap().with_extremes(bad="white"), interpolation="nearest")
    panel.set_ylabel(section.labels[1], **PLAIN)
    return drawn
