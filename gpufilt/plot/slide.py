"""A slice of a survey with attributes, faults and horizons over it, drawn to be shown to others."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpufilt.plot.sections import Image, Section, widened
from gpufilt.plot.styles import Style, scale_text, style_for, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INCHES = (40 / 3, 7.5)  # of a 16:9 slide
_HORIZONS = ("#00d5e8", "#ffd000", "#1fb82e", "#e832e6", "#ff7f0e", "#2f6bff")
_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_FAULT_PIXELS = 450  # a fault is drawn as wide as one of so many across the picture


class Layer(NamedTuple):
    """Values on the grid of a slice, and what they are."""

    name: str
    values: Image
    unit: str = ""


@dataclass
class Slide:
    """One panel, which shows `section.before`.

    Attributes
    ----------
    horizons
        Each has a time or depth for every trace. On a time slice, it is less the slice's own.
    placement
        Of a map that is to have north up, for `turn_north_up`.
    bearing
        Of a section: the direction in which its traces follow each other, in degrees clockwise from north.
    """

    section: Section
    overlays: Sequence[Layer] = ()
    horizons: Sequence[Layer] = ()
    placement: Any = None
    bearing: float | None = None
    unit: str = ""  # of the values


@dataclass(frozen=True)
class Look:
    """The user's choices. What is None follows from the kind of volume."""

    clip: float | None = None
    limits: tuple[float, float] | None = None
    colours: str | None = None
    opacity: float | None = None
    inches: tuple[float, float] = INCHES

    def __post_init__(self) -> None:
        style_for("", [], self.clip)
        if self.limits and not (np.isfinite(self.limits).all() and self.limits[0] < self.limits[1]):
            raise ValueError(
                f"the limits are a lower and a higher number, not {self.limits[0]:g} and {self.limits[1]:g}"
            )
        if self.opacity is not None and not 0 < self.opacity <= 1:
            raise ValueError(f"the opacity is above 0 and up to 1, not {self.opacity:g}")
        if self.colours is not None:
            from matplotlib import colormaps

            if self.colours not in colormaps:
                near = difflib.get_close_matches(self.colours, list(colormaps), 1)
                hint = f"did you mean {near[0]}?" if near else "try gray, seismic, RdBu or viridis"
                raise ValueError(f"Matplotlib has no colour map {self.colours!r}; {hint}")


def draw_slides(slides: Sequence[Slide], look: Look | None = None, title: str = "") -> Figure:
    """The panels side by side, on common scales. All must have the same overlays and horizons."""
    from gpufilt.plot.canvas import PLAIN, Picture, draw_scale, draw_styled
    from gpufilt.plot.maps import turn_north_up

    look, first = look or Look(), slides[0]
    layers = list(zip(*(slide.overlays for slide in slides), strict=True))
    overlays = [_overlay_style(own, look.opacity) for own in layers]
    style = style_for(first.section.holds, _joined([slide.section.before for slide in slides]), look.clip)
    usual = overlays[0].under if overlays and style.kind == "amplitude" else style.colours
    style = style._replace(colours=look.colours or usual, limits=look.limits or style.limits)

    figure = Picture(figsize=look.inches, layout="compressed" if first.placement else "constrained")
    panels = figure.subplots(1, len(slides), squeeze=False)[0]
    for panel, slide in zip(panels, slides, strict=True):
        section, values = slide.section, slide.section.before
        if style.kind in ("fault probability", "labels"):
            (values,) = widened(values, pixels=_FAULT_PIXELS // len(slides))
        elif style.kind == "amplitude":
            values = np.where(section.dead(values), np.nan, values)
        drawn = draw_styled(panel, section, values, "", style)
        if style.kind in ("amplitude", "coherence", "envelope"):  # blocks of samples would look like faults
            drawn.set_interpolation("spline16")
        panel.set_title(section.name, fontsize="large", **PLAIN)
        panel.set_ylabel(section.labels[1], **PLAIN)
        panel.set_autoscale_on(False)
        for layer, own in zip(slide.overlays, overlays, strict=True):
            thin = own.kind in ("fault probability", "labels")
            shown = widened(layer.values, pixels=_FAULT_PIXELS // len(slides))[0] if thin else layer.values
            panel.imshow(own.rgba(shown.T, overlay=True), extent=drawn.get_extent(), origin="upper", aspect="auto")
        _draw_horizons(panel, slide, legend=slide is first)
        if slide.placement:
            turn_north_up(panel, section, slide.placement)
        elif slide.bearing is not None:
            for side, turn in (("left", 180), ("right", 0)):
                panel.set_title(_POINTS[round((slide.bearing + turn) / 45) % 8], loc=side, weight="bold")  # type: ignore[arg-type]
    for (layer, *_), own in zip(layers, overlays, strict=True):
        _draw_overlay_scale(figure, panels, own, titled(layer.name or own.kind, layer.unit))
    draw_scale(drawn, panels, style, titled(first.section.holds or style.kind, first.unit), **_BAR)
    if title:
        figure.suptitle(title, fontsize="x-large", **PLAIN)
    return figure


_BAR: dict[str, Any] = {"shrink": 0.6, "aspect": 28, "fraction": 0.025, "pad": 0.015}


def _joined(images: Sequence[Image]) -> Image:
    return np.concatenate([image.ravel() for image in images])


def _overlay_style(layers: Sequence[Layer], opacity: float | None) -> Style:
    style = style_for(layers[0].name, _joined([layer.values for layer in layers]))
    scale = 1 if opacity is None else opacity / max(style.opacity)
    return style._replace(opacity=tuple(scale * share for share in style.opacity))


def _draw_overlay_scale(figure: Figure, panels: Any, style: Style, label: str) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap

    from gpufilt.plot.canvas import PLAIN

    if style.kind != "labels":
        shades = style.rgba(np.linspace(*style.limits, 256), overlay=True) / 255
        colours = ListedColormap(shades[:, :3] * shades[:, 3:] + 0.85 * (1 - shades[:, 3:]))  # as over light grey
        bar = figure.colorbar(ScalarMappable(cmap=colours), ax=panels, **_BAR)
        bar.set_ticks([0, 0.5, 1], labels=[scale_text(value) for value in np.linspace(*style.limits, 3)])
        bar.set_label(label, **PLAIN)


def _draw_horizons(panel: Axes, slide: Slide, legend: bool) -> None:
    """Lines on a section; on a time slice, the contours along which the horizons cut it."""
    from matplotlib.patheffects import withStroke

    across, down = slide.section.coordinates
    lines, edge = [], [withStroke(linewidth=3, foreground="black")]
    for number, (_, values, _) in enumerate(slide.horizons):
        colour = _HORIZONS[number % len(_HORIZONS)]
        x, y = (across, values) if slide.section.vertical else (np.zeros(0), np.zeros(0))
        known = np.pad(np.isfinite(y), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]  # picks on every tenth line make no line
        lines += panel.plot(x, y, color=colour, linewidth=1.8, path_effects=edge)
        panel.plot(x[alone], y[alone], ".", color=colour, path_effects=edge)
        if not slide.section.vertical and (values < 0).any() and (values > 0).any():
            panel.contour(across, down, values.T, [0], colors=[colour], linewidths=1.8)
    if lines and legend:
        for text, horizon in zip(
            panel.legend(lines, ["-"] * len(lines), loc="lower left").get_texts(), slide.horizons, strict=True
        ):
            text.set(text=horizon.name, parse_math=False)
