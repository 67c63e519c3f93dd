"""Several fault attributes in one picture, as layers of colour with opacity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufilt.filters.faults.points import on_host
from gpufilt.filters.faults.result import check_range, checked_faults
from gpufilt.plot.sections import Image, Pair, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLACK, GREY = 0.0, 0.5
PIXELS = 500  # about the width of a panel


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
        With a probability alone, only the first picture is drawn.
    amplitude : array or Volume, optional
        Without it, only the second picture is drawn. A volume from `read` or an xarray also labels the axes.
    at : (inline, crossline, time) indices, optional
        The slices of a cube; None leaves one out. By default the three through the middle.
    opaque : float, optional
        The probability from which a fault is drawn in full; by default one that a tenth of the faults drawn exceed.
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
    if np.shape(base) != np.shape(probability):
        raise ValueError(f"the amplitude has shape {np.shape(base)} and the faults {np.shape(probability)}")
    if hasattr(base, "axes") and hasattr(base, "unit"):
        coordinates = [axis.values for axis in base.axes] if coordinates is None else coordinates
        labels = labels or [axis.name.capitalize() + f" ({axis.unit})" * bool(axis.unit) for axis in base.axes]
    pair = Pair(base, probability, coordinates, labels, unit)
    places = slice_places(pair, at)
    sections = [pair.cut(*place) for place in places]
    shown = np.concatenate([section.after.ravel() for section in sections])
    check_range("fault probability", shown, 0, 1)
    opaque = opaque or (float(np.percentile(shown[shown > 0], 90)) if (shown > 0).any() else 1.0)
    sizes = np.abs(np.concatenate([section.before.ravel() for section in sections]))
    limit = float(np.percentile(sizes[sizes > 0], 99)) if (sizes > 0).any() else 1.0

    columns = (amplitude is not None) + bool(angles)
    height = 4.0 if len(places) > 1 else 5.5
    figure = Picture(figsize=(7 * columns, height * len(places) + 1.3), layout="constrained")
    panels = figure.subplots(len(places) + 1, columns, squeeze=False, height_ratios=[height] * len(places) + [0.6])
    for row, (axis, index), section in zip(panels, places, sections, strict=False):
        key = tuple(index if a == axis else slice(None) for a in range(pair.ndim))
        p, *orientation = _widened(section.after, *(on_host(angle[key]) for angle in angles))
        if amplitude is not None:
            _draw(row[0], section, over_amplitude(section.before / limit, p / opaque), "Faults over amplitude")
        if angles:
            _draw(row[-1], section, orientation_colours(p / opaque, *orientation), "Azimuth, dip and probability")
    _draw_legends(panels[-1], limit if amplitude is not None else None, bool(angles), opaque)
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
        broad = [axis for axis in range(3) if min(np.delete(pair.shape, axis)) > 1] or [0]
        return [(axis, pair.central(axis)) for axis in broad]
    if len(at) != 3 or all(index is None for index in at):
        raise ValueError(f"at is three indices (inline, crossline, time), of which one or two may be None, not {at!r}")
    return [(axis, index) for axis, index in enumerate(at) if index is not None]


def _widened(*layers: Any) -> list[Any]:
    """Widen the faults of a large slice to a pixel, so that they survive being drawn small."""
    stack = np.stack(layers)
    for axis in (1, 2):
        size, source = stack.shape[axis], stack
        reach = math.ceil(size / PIXELS) - 1
        for step in range(-(reach // 2), (reach + 1) // 2 + 1):
            moved = source.take((np.arange(size) + step).clip(0, size - 1), axis)
            stack = np.where(moved[0] > stack[0], moved, stack)
    return list(stack)


def _draw(panel: Axes, section: Section, colours: Image, title: str) -> None:
    from gpufilt.plot.canvas import PLAIN, draw_image

    draw_image(panel, section, section.after, title, "gray", (0, 1)).set_data(colours.transpose(1, 0, 2))
    panel.set_ylabel(section.labels[1], **PLAIN)


def _draw_legends(panels: Sequence[Axes], limit: float | None, angles: bool, opaque: float) -> None:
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
        inset = key(panels[0], (0, 0, 1, 1), over_amplitude(x, y), (-1, 1, 0, opaque), "Amplitude", "Probability")
        inset.set_xticks([-1, 0, 1], [f"{value:.3g}" for value in (-limit, 0, limit)])
    if angles:
        hues = orientation_colours(np.ones_like(x), 90 * y, 180 * x)
        inset = key(panels[-1], (0, 0, 0.68, 1), hues, (-180, 180, 0, 90), "Azimuth (degrees)", "Dip")
        inset.set_xticks(range(-180, 181, 90))
        shades = orientation_colours(y, np.full_like(x, 90), 180 * x)
        key(panels[-1], (0.82, 0, 0.18, 1), shades, (-180, 180, 0, opaque), "", "Probability").set_xticks([])
