"""The charts of the QC page: spectra, maps and the amplitudes along a horizon. Importing this loads Matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpufilt.plot.canvas import MARK, PARTS, PLAIN, Picture, draw_scale, draw_styled
from gpufilt.plot.maps import turn_north_up
from gpufilt.plot.numbers import fk_spectra
from gpufilt.plot.panels import data_uri
from gpufilt.plot.picture import draw_spectra, frequency_axis
from gpufilt.plot.sections import Image, Section
from gpufilt.plot.styles import KINDS, Style, style_for

_WIDTH = 14.4  # inches
_FK_FLOOR = -60  # dB
_ACROSS = "Wavenumber (cycles per trace)"


def spectra_chart(sections: Sequence[Section], unit: str | None, by_time: Section) -> str:
    """Amplitude spectra along time and across traces, and two curves against time.

    The one trace of `by_time` holds the share that was removed, in `before`, and that of the signal, in `after`.
    """
    figure, (along, across, curves) = _figure(3, 3.6)
    draw_spectra(along, sections, 1, *frequency_axis(sections[0], unit))
    draw_spectra(across, sections, 0, 1, _ACROSS)
    along.set(title="Amplitude spectra", ylabel="dB")
    across.set(title="The same across the traces", ylabel="dB")
    along.legend()
    for values, name, colour in (
        (by_time.before, "Removed, of the RMS", MARK),
        (by_time.after, "Signal lost", "tab:red"),
    ):
        curves.plot(by_time.coordinates[1], 100 * values[0], color=colour, label=name)
    curves.set(title="Down the traces", ylabel="%")
    curves.set_ylim(np.clip(curves.get_ylim()[0], -20, 0), np.clip(curves.get_ylim()[1], 1, 120))
    curves.set_xlabel(by_time.labels[1], **PLAIN)
    curves.grid(alpha=0.3)
    curves.legend()
    return data_uri(figure.png())


def fk_chart(sections: Sequence[Section], unit: str | None) -> str:
    """The f-k spectra of input, output and removed part, on one scale."""
    figure, panels = _figure(3, 4.2)
    (step, label), power = frequency_axis(sections[0], unit), fk_spectra(sections)
    decibels = 10 * np.log10(np.maximum(power / (power[0].max() or 1), 1e-30))
    for panel, part, image in zip(panels, PARTS, decibels, strict=True):
        extent = (-0.5, 0.5, 0, 0.5 / step)
        drawn = panel.imshow(image.T, "magma", vmin=_FK_FLOOR, vmax=0, extent=extent, origin="lower", aspect="auto")
        panel.set(title=f"f-k spectrum: {part.lower()}", xlabel=_ACROSS)
    panels[0].set_ylabel(label, **PLAIN)
    figure.colorbar(drawn, ax=panels, label="dB", pad=0.01)
    return data_uri(figure.png())


def maps_chart(shares: Section, placement: Any) -> str:
    """The share that was removed, which `shares` holds in `before`, and that of the signal, in `after`."""
    figure, panels = _figure(2, 5.6 if placement else 4.8)
    known = shares.before[np.isfinite(shares.before)]
    most = np.clip(np.ceil(10 * np.percentile(known, 99)) * 10, 10, 100) if known.size else 100
    removed, leaked = KINDS["share"]._replace(limits=(0, most)), KINDS["envelope"]._replace(limits=(0, 50))
    _draw_map(panels[0], shares, 100 * shares.before, "Removed energy", removed, "% of the RMS amplitude", placement)
    _draw_map(panels[1], shares, 100 * shares.after, "Leaked signal", leaked, "% of the signal lost", placement)
    return data_uri(figure.png())


def horizon_chart(picked: Section, placement: Any) -> str:
    """The amplitudes along a horizon before and after: maps, or curves for one line; and one against the other."""
    if 1 in picked.before.shape:
        figure, (curves, cloud) = _figure(2, 4.2, width_ratios=[2.5, 1])
        axis = int(picked.before.shape[0] == 1)
        for values, part, colour in ((picked.before, "Before", "0.55"), (picked.after, "After", "tab:blue")):
            curves.plot(picked.coordinates[axis], values.ravel(), ".-", markersize=2, color=colour, label=part)
        curves.set_xlabel(picked.labels[axis], **PLAIN)
        curves.set_ylabel("Amplitude")
        curves.legend()
    else:
        figure, (*panels, cloud) = _figure(3, 4.4, width_ratios=[1.3, 1.3, 1])
        style = style_for("attribute", picked.before)
        for panel, values, part in zip(panels, (picked.before, picked.after), PARTS, strict=False):
            _draw_map(panel, picked, values, part, style, "Amplitude", placement)
    before, after = picked.before[picked.live], picked.after[picked.live]
    some = np.random.default_rng(0).permutation(before.size)[:5000]
    cloud.plot(before[some], after[some], ".", markersize=3, alpha=0.4)
    cloud.axline((before.mean(),) * 2, slope=1, color="black", linewidth=0.8, label="All kept")
    cloud.set(xlabel="Amplitude before", ylabel="Amplitude after")
    cloud.legend()
    return data_uri(figure.png())


def _figure(columns: int, height: float, **options: Any) -> tuple[Picture, Any]:
    figure = Picture(figsize=(_WIDTH, height), dpi=100, layout="constrained")
    return figure, figure.subplots(1, columns, **options)


def _draw_map(panel: Any, on: Section, values: Image, title: str, style: Style, label: str, placement: Any) -> None:
    drawn = draw_styled(panel, on, values, title, style)
    panel.set_ylabel(on.labels[1], **PLAIN)
    if placement:
        turn_north_up(panel, on, placement)
    draw_scale(drawn, panel, style, label, shrink=0.8, pad=0.02)
