"""The QC picture of traces that were filled: where they are, and how they compare with the recorded ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpufilt.engine.gaps import holds_data
from gpufilt.plot.numbers import measure
from gpufilt.plot.sections import Image, Section
from gpufilt.plot.styles import style_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARK = (1.0, 0.5, 0.05)  # orange
_BAND = 0.025  # of a panel's height
_FLOOR = -70  # dB


def shows_filling(sections: Sequence[Section]) -> bool:
    """Whether any of the vertical sections has a filled trace."""
    return any(section.vertical and section.filled.any() for section in sections)


def draw_filling(sections: Sequence[Section], frequency: tuple[float, str], title: str) -> Figure:
    """A row for each section. `frequency` is the sample interval with its label."""
    from gpufilt.plot.canvas import PANEL_INCHES, PLAIN, Picture, draw_comparison, draw_image

    vertical = [section for section in sections if section.vertical]
    removed = measure(vertical).removed
    compared = 3 if removed > 0 else 2
    columns = compared + any(section.confidence is not None for section in sections)
    heights = [1.0] * len(sections) + [0.65]
    figure = Picture(
        figsize=(PANEL_INCHES[0] * max(columns, 3) + 1, PANEL_INCHES[1] * sum(heights)), layout="constrained"
    )
    figure.suptitle(title, **PLAIN)
    *rows, (spectrum, text, *unused) = figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights)

    shown = np.concatenate([section.after[section.live | section.filled] for section in sections])
    style = style_for(sections[0].holds or "amplitude", shown)
    for row, section in zip(rows, sections, strict=True):
        draw_comparison(list(row[:compared]), section, style)
        _mark(row[1], section)
        if section.confidence is not None:
            drawn = draw_image(row[-1], section, np.asarray(section.confidence), "Confidence", "viridis", (0, 1))
            figure.colorbar(drawn, ax=row[-1])
        elif columns > compared:
            row[-1].set_axis_off()

    recorded = [section.before[holds_data(section.before)] for section in vertical]
    filled = [section.after[section.filled[:, 0]] for section in vertical]
    _draw_spectra(spectrum, {"Recorded": recorded, "Filled": filled}, *frequency)
    counts = [sum(map(len, traces)) for traces in (filled, recorded)]
    lines = [f"Filled, marked in orange: {counts[0]:,} of the {sum(counts):,} traces shown"]
    if counts[1]:
        lines.append(f"RMS of the filled traces: {_rms(filled) / _rms(recorded):.0%} of the recorded ones'")
        lines.append(f"Removed from the recorded traces: {removed:.1%}" if removed else "Recorded traces: unchanged")
    text.text(0, 0.5, "\n".join(lines), va="center", linespacing=2, in_layout=False, **PLAIN)
    for panel in (text, *unused):
        panel.set_axis_off()
    return figure


def _mark(panel: Axes, section: Section) -> None:
    """A band above a section's filled traces, which hides none of them; or a tint on those of a time slice."""
    left, right, bottom, top = panel.images[0].get_extent()
    filled = section.filled.T[:1] if section.vertical else section.filled.T
    colours = np.dstack([*(np.full(filled.shape, part) for part in _MARK), filled * (1 if section.vertical else 0.2)])
    end = top + _BAND * (top - bottom) if section.vertical else top
    extent = (left, right, top if section.vertical else bottom, end)
    panel.imshow(colours, extent=extent, origin="upper", aspect="auto", label="filled")
    panel.set_ylim(bottom, end)


def _rms(traces: Sequence[Image]) -> float:
    """Without the mutes."""
    live = np.concatenate([part[np.abs(part) > 0] for part in traces])
    return float(np.sqrt(np.sum(live**2) / max(live.size, 1)))


def _draw_spectra(panel: Axes, kinds: dict[str, list[Image]], step: float, label: str) -> None:
    """The mean power of each kind of trace, along time."""
    from gpufilt.plot.canvas import PLAIN

    length = max(part.shape[1] for parts in kinds.values() for part in parts)
    powers = {}
    for name, parts in kinds.items():
        tapered = [np.nan_to_num(part) * np.hanning(part.shape[1] + 2)[1:-1] for part in parts]
        if len(power := np.concatenate([np.abs(np.fft.rfft(part, length)) ** 2 for part in tapered])):
            powers[name] = power.mean(axis=0)
    peak = max(power.max() for power in powers.values()) or 1
    for name, power in powers.items():
        decibels = np.maximum(10 * np.log10(power / peak + 1e-30), _FLOOR)
        colour = _MARK if name == "Filled" else "black"
        panel.plot(np.fft.rfftfreq(length, step), decibels, color=colour, label=name, linewidth=1.2)
    panel.set(xlim=(0, 0.5 / step), ylabel="Power (dB)")
    panel.set_xlabel(label, **PLAIN)
    panel.legend(fontsize="small")
    panel.grid(alpha=0.3)
