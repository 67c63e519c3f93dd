"""The QC picture: before, after and removed, with spectra and numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufilt.plot.beside import draw_beside, shows_attribute
from gpufilt.plot.filling import draw_filling, shows_filling
from gpufilt.plot.numbers import measure, spectra
from gpufilt.plot.sections import SECONDS, Pair, Section, deepest, gain_of_removed, input_style, most_removed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SQUEEZED = (700, 300)  # traces and samples, beyond which a panel hides detail
SPECTRUM_FLOOR = -70  # dB


def qc(
    before: Any,
    after: Any,
    *,
    coordinates: Sequence[Any] | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    at: Sequence[int | None] | None = None,
    leakage: Any = None,
    title: str = "",
) -> Figure:
    """Draw a filter's input, its output and what it removed, on one amplitude scale, with spectra and numbers.

    Layers or faults in the removed part are lost signal. Only the slices drawn are read, so the arrays may be larger
    than memory (memory maps, Dask, Zarr) or on the GPU. Where a section is too long for its panel, a further row shows
    at full resolution the place where most was removed.

    Where traces were filled, the slices run through the widest gap, and the filled traces are marked and compared with
    the recorded ones. If `after` is an attribute, such as coherence, it is drawn beside the input in its own colours.

    Parameters
    ----------
    before, after : (trace, time) or (inline, crossline, time) arrays, or volumes. An xarray may have time first.
    coordinates : for each axis its values, or None to count from 0. xarray and a `Volume` bring their own.
    labels : the name of each axis
    unit : of the last axis's coordinates, such as "ms", "s" or "m". With a unit of time, spectra are in Hz.
    at : the indices of a volume's inline, crossline and time slice; None leaves one out. By default they are central,
        and the time slice, which touches every trace, is drawn only for data in memory or a small file.
    leakage : a map of leaked signal from 0 to 1, shaped like the data, for the fourth column; or False for none. By
        default it is the local similarity of each slice's output and removed part.
    title : shown as it is

    Returns
    -------
    A Matplotlib figure. A notebook shows it, and ``.savefig("qc.png")`` saves it.
    """
    pair = Pair(before, after, coordinates, labels, unit)
    given = None if leakage is None or isinstance(leakage, bool) else leakage
    given = given if given is None else pair.ordered(given if hasattr(given, "shape") else np.asarray(given))
    if given is not None and tuple(given.shape) != pair.shape:
        raise ValueError(f"leakage must have the data's shape {pair.shape}, not {given.shape}")
    sections = [pair.cut(axis, index, given) for axis, index in _places(pair, at)]
    if shows_attribute(sections, pair.names[1]):
        return draw_beside(
            [[section] for section in sections], [(pair.names[1], getattr(after, "value_unit", ""))], title
        )
    if (leakage is None or leakage is True) and not shows_filling(sections):
        for section in sections:
            section.leakage = _leaked_signal(section)
    return qc_sections(sections, unit=pair.unit, title=title)


def qc_sections(sections: Sequence[Section], *, unit: str | None = None, title: str = "") -> Figure:
    """The picture of `qc` from slices that are already cut, one row for each `Section`."""
    from gpufilt.plot.canvas import PANEL_INCHES, PLAIN, Picture, draw_comparison, draw_image, outline

    if not sections:
        raise ValueError("there is nothing to draw: give at least one section")
    vertical = [section for section in sections if section.vertical]
    if shows_filling(sections):
        return draw_filling(sections, frequency_axis(vertical[0], unit), title)
    columns = 3 + any(section.leakage is not None for section in sections)
    squeezed = [s for s in vertical if any(np.greater(s.before.shape, SQUEEZED))]
    whole, closer = most_removed(squeezed) if squeezed else (None, None)
    rows = [*sections, replace(closer, name="the box, zoomed")] if closer else sections
    heights = [1.0] * len(rows) + [0.65] * bool(vertical)
    figure = Picture(figsize=(PANEL_INCHES[0] * columns + 1, PANEL_INCHES[1] * sum(heights)), layout="constrained")
    figure.suptitle(title, **PLAIN)
    panels = figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights)

    style = input_style(sections)
    gain = gain_of_removed(rows, style)
    for row, section in zip(panels, rows, strict=False):
        draw_comparison(list(row), section, style, gain)
        if closer and section is whole:
            for panel in row[:3]:
                outline(panel, section, closer)
        if section.leakage is not None:
            leakage = np.where(section.live, section.leakage, np.nan)
            figure.colorbar(draw_image(row[3], section, leakage, "Leaked signal", "viridis", (0, 1)), ax=row[3])
        elif columns > 3:
            row[3].set_axis_off()

    if vertical:
        along_time, across_traces, text, *unused = panels[-1]
        draw_spectra(along_time, vertical, 1, *frequency_axis(vertical[0], unit))
        draw_spectra(across_traces, vertical, 0, 1, "Wavenumber (cycles per trace)")
        along_time.set_ylabel("Power (dB)")
        along_time.legend(fontsize="small")
        text.text(0, 0.5, str(measure(vertical)), va="center", linespacing=2, in_layout=False, **PLAIN)
        for panel in (text, *unused):
            panel.set_axis_off()
    return figure


def _leaked_signal(section: Section) -> Any:
    """The local similarity of output and removed part; None where there is nothing to compare."""
    from gpufilt.filters.prediction import local_similarity

    live = section.live
    if not live.any() or min(live.shape) < 2:
        return None
    output = np.where(live, section.after - section.before[live].mean(), 0)
    return local_similarity(output, np.where(live, section.before - section.after, 0), live=live)


def _places(pair: Pair, at: Sequence[int | None] | None) -> list[tuple[int | None, int]]:
    if at is not None:
        if pair.ndim != 3 or np.asarray(at).shape != (3,):
            raise ValueError(f"at takes three indices (or None) into a 3-D volume; got {at} for shape {pair.shape}")
        return [(axis, index) for axis, index in enumerate(pair.arranged(at)) if index is not None]
    if pair.ndim == 2:
        return [(None, 0)]
    axes = [axis for axis in pair.slice_axes() if axis < 2 or (pair.in_memory and pair.shape[2] > 1)]
    through = deepest(filled) if (filled := pair.filled()).any() else ()
    return [(axis, through[axis] if axis < len(through) else pair.central(axis)) for axis in axes]


def frequency_axis(section: Section, unit: str | None) -> tuple[float, str]:
    """The sample interval, and the label that goes with it."""
    values = section.coordinates[1]
    step = abs(values[-1] - values[0]) / max(values.size - 1, 1)
    if not (unit and step):
        return 1, "Frequency (cycles per sample)"
    return (step * SECONDS[unit], "Frequency (Hz)") if unit in SECONDS else (step, f"Wavenumber (cycles per {unit})")


def draw_spectra(panel: Axes, sections: Sequence[Section], axis: int, step: float, label: str) -> None:
    from gpufilt.plot.canvas import PARTS, PLAIN

    frequencies, power = spectra(sections, axis)
    decibels = 10 * np.log10(np.maximum(power / (power[0].max() or 1), 1e-30))
    for part, curve, colour in zip(PARTS, decibels, ("black", "tab:blue", "tab:orange"), strict=True):
        panel.plot(frequencies / step, curve, color=colour, label=part, linewidth=1.2)
    panel.set(xlim=(0, 0.5 / step), ylim=(max(decibels.min() - 3, SPECTRUM_FLOOR), 3))
    panel.set_xlabel(label, **PLAIN)
    panel.grid(alpha=0.3)
