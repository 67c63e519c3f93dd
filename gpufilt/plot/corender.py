"""Several fault attributes in one picture, as layers of colour with opacity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpufilt.filters.faults.points import on_host
from gpufilt.filters.faults.result import check_range, checked_faults
from gpufilt.plot.sections import Image, Pair, Section, widened
from gpufilt.plot.slide import Layer, Slide, draw_slides
from gpufilt.plot.styles import kind_of, scale_text, style_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLACK, GREY = 0.0, 0.5
PIXELS = 500  # about the width of a panel


class _Ends(NamedTuple):
    """What is drawn as black, and its values that are clear and opaque."""

    name: str
    clear: float
    opaque: float


def corender(
    faults: Any,
    amplitude: Any = None,
    *,
    at: Sequence[int | None] | None = None,
    opaque: float | None = None,
    coordinates: Sequence[Any] | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    title: str = "",
) -> Figure:
    """Draw faults over amplitude, and their azimuth, dip and probability together.

    In the first picture faults are black over blue and red amplitudes. In the second, hue is the azimuth, gentle dips
    fade to grey, and low probability to black. Nulls are grey. Only the slices drawn are read.

    Parameters
    ----------
    faults : Faults or array
        With a probability alone, only the first picture is drawn. Coherence may stand in for it: then its low values
        are black. Any other named attribute, such as curvature, lies over grey amplitudes in its own colours.
    amplitude : array or Volume, optional
        Without it, only the second picture is drawn. A volume from `read` or an xarray also labels the axes.
    at : (inline, crossline, time) indices, optional
        The slices of a cube; None leaves one out. By default the three through the middle.
    opaque : float, optional
        The probability from which a fault is drawn in full; by default one that a tenth of the faults drawn exceed.
        For coherence, it is the value up to which that is so.
    coordinates, labels, unit
        The values along each axis, the axes' names, and the vertical unit, as for `qc`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from gpufilt.plot.canvas import PLAIN, Picture

    probability, *angles = checked_faults(faults) if isinstance(faults, tuple) else [faults]
    if amplitude is None and not angles:
        raise ValueError("there is nothing to draw the probability with: give the amplitude, or dip and azimuth")
    if opaque is not None and not 0 < opaque <= 1:
        raise ValueError(f"opaque is a probability above 0 and up to 1, not {opaque!r}")
    base = probability if amplitude is None else amplitude
    if sorted(np.shape(base)) != sorted(np.shape(probability)):
        raise ValueError(f"the amplitude has shape {np.shape(base)} and the faults {np.shape(probability)}")
    pair = Pair(base, probability, coordinates, labels, unit)
    angles = [pair.ordered(angle) for angle in angles]
    places = slice_places(pair, at)
    sections = [pair.cut(*place) for place in places]
    shown = np.concatenate([section.after.ravel() for section in sections])
    kind = "fault probability" if angles else kind_of(pair.names[1], shown)
    if pair.names[1] and kind not in ("fault probability", "coherence", "attribute", "share"):
        return draw_slides(
            [Slide(s, [Layer(pair.names[1], s.after, getattr(probability, "value_unit", ""))]) for s in sections],
            title=title,
        )
    check_range("fault probability", shown, 0, 1)
    if kind == "coherence":  # 0 is a trace without data
        opaque = min(opaque or style_for(kind, shown).limits[0], 0.999)
        ends = _Ends("Coherence", 1, opaque)
        sections = [replace(section, after=np.where(section.after == 0, 1, section.after)) for section in sections]
    else:
        ends = _Ends("Probability", 0, opaque or (np.percentile(shown[shown > 0], 90) if (shown > 0).any() else 1.0))
    limit = max(np.abs(style_for("amplitude", np.concatenate([section.before.ravel() for section in sections])).limits))

    columns = (amplitude is not None) + bool(angles)
    height = 4.0 if len(places) > 1 else 5.5
    figure = Picture(figsize=(7 * columns, height * len(places) + 1.3), layout="constrained")
    panels = figure.subplots(len(places) + 1, columns, squeeze=False, height_ratios=[height] * len(places) + [0.6])
    for row, (axis, index), section in zip(panels, places, sections, strict=False):
        key = tuple(index if a == axis else slice(None) for a in range(pair.ndim))
        strength = (section.after - ends.clear) / (ends.opaque - ends.clear)
        if kind == "coherence":  # it is low in broad zones, which need no widening
            _draw(row[0], section, over_amplitude(section.before / limit, strength), "Coherence over amplitude")
            continue
        strength, *orientation = widened(strength, *(on_host(angle[key]) for angle in angles), pixels=PIXELS)
        if amplitude is not None:
            _draw(row[0], section, over_amplitude(section.before / limit, strength), "Faults over amplitude")
        if angles:
            _draw(row[-1], section, orientation_colours(strength, *orientation), "Azimuth, dip and probability")
    _draw_legends(panels[-1], limit if amplitude is not None else None, bool(angles), ends)
    if title:
        figure.suptitle(title, **PLAIN)
    return figure


def over_amplitude(amplitude: Image, strength: Image) -> Image:
    """RGB of black faults over amplitudes from -1 to 1. A fault of `strength` 1 is opaque."""
    from matplotlib import colormaps

    colours = colormaps["coolwarm"]((np.nan_to_num(amplitude) + 1) / 2)[..., :3]
    return _cover(_cover(colours, GREY, np.isnan(amplitude)), BLACK, np.nan_to_num(strength))


def orientation_colours(strength: Image, dip: Image, azimuth: Image) -> Image:
    """RGB of the azimuth's hue, under grey where the dip is gentle, under black where `strength` is below 1."""
    from matplotlib.colors import hsv_to_rgb

    hue = np.nan_to_num(azimuth) % 360 / 360
    colours = hsv_to_rgb(np.stack([hue, np.full_like(hue, 0.9), np.ones_like(hue)], axis=-1))
    colours = _cover(colours, GREY, np.where(np.isnan(dip + azimuth), 1, 1 - dip / 90))
    return _cover(_cover(colours, BLACK, 1 - np.nan_to_num(strength)), GREY, np.isnan(strength))


def _cover(colours: Image, shade: float, opacity: Any) -> Image:
    opacity = np.clip(np.asarray(opacity, float), 0, 1)[..., None]
    return (1 - opacity) * colours + opacity * shade


def slice_places(pair: Pair, at: Sequence[int | None] | None) -> list[tuple[int | None, int]]:
    """The axis and the index of each slice to draw."""
    if pair.ndim == 2:
        if at is not None:
            raise ValueError("a section is drawn whole: choose slices only in a cube")
        return [(None, 0)]
    if at is None:
        broad = [axis for axis in pair.slice_axes() if min(np.delete(pair.shape, axis)) > 1] or [0]
        return [(axis, pair.central(axis)) for axis in broad]
    if len(at) != 3 or all(index is None for index in at):
        raise ValueError(f"at is three indices (inline, crossline, time), of which one or two may be None, not {at!r}")
    return [(axis, index) for axis, index in enumerate(pair.arranged(at)) if index is not None]


def _draw(panel: Axes, section: Section, colours: Image, title: str) -> None:
    from gpufilt.plot.canvas import PLAIN, draw_image

    draw_image(panel, section, section.after, title, "gray", (0, 1)).set_data(colours.transpose(1, 0, 2))
    panel.set_ylabel(section.labels[1], **PLAIN)


def _draw_legends(panels: Sequence[Axes], limit: float | None, angles: bool, ends: _Ends) -> None:
    """Keys made by the functions that colour the slices."""
    x, y = np.meshgrid(np.linspace(-1, 1, 181), np.linspace(0, 1, 32))

    def key(panel: Axes, box: tuple[float, ...], colours: Image, extent: tuple[float, ...], *names: str) -> Axes:
        inset = panel.inset_axes(box)  # type: ignore[arg-type]
        inset.imshow(colours, extent=extent, origin="lower", aspect="auto")  # type: ignore[arg-type]
        inset.set(xlabel=names[0], ylabel=names[1])
        inset.set_yticks(extent[2:], [f"{value:.2g}" for value in extent[2:]])
        return inset

    for panel in panels:
        panel.set_axis_off()
    if limit is not None:
        inset = key(panels[0], (0, 0, 1, 1), over_amplitude(x, y), (-1, 1, *ends[1:]), "Amplitude", ends.name)
        inset.set_xticks([-1, 0, 1], [scale_text(value) for value in (-limit, 0, limit)])
    if angles:
        hues = orientation_colours(np.ones_like(x), 90 * y, 180 * x)
        inset = key(panels[-1], (0, 0, 0.68, 1), hues, (-180, 180, 0, 90), "Azimuth (degrees)", "Dip")
        inset.set_xticks(range(-180, 181, 90))
        shades = orientation_colours(y, np.full_like(x, 90), 180 * x)
        key(panels[-1], (0.82, 0, 0.18, 1), shades, (-180, 180, *ends[1:]), "", "Probability").set_xticks([])
