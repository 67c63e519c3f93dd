"""Numbered faults on sections and a time slice, and a rose diagram of their directions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufilt.filters.faults.labels import Labels, on_grid
from gpufilt.filters.faults.table import Table, fault_table
from gpufilt.plot.corender import slice_places
from gpufilt.plot.sections import Pair, Section, amplitude_limit
from gpufilt.plot.styles import LABEL_COLOURS as COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NUMBERS = 40  # written on one slice
PETAL = 10  # degrees


def numbered_faults(
    labels: Any,
    amplitude: Any,
    *,
    at: Sequence[int | None] | None = None,
    table: Table | None = None,
    title: str = "",
) -> Figure:
    """Draw each fault in a colour of its own, with its number, over the amplitudes; and a rose diagram.

    For a cube the rose shows the strikes, weighted by the faults' sizes. For a section it shows the apparent dips.

    Parameters
    ----------
    labels : array of whole numbers
        From `label_faults`.
    amplitude : array or Volume
        A volume from `read` also labels the axes, and turns the rose to north.
    at : (inline, crossline, time) indices, optional
        The slices of a cube; None leaves one out. By default the three through the middle.
    table : dict, optional
        From `fault_table`, for the rose. Give it to have true dips, or to spare the work.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from gpufilt.plot.canvas import PLAIN, Picture

    labels = Labels.of(labels)
    pair = Pair(on_grid("amplitude", amplitude, labels.shape), labels)
    like = amplitude if hasattr(amplitude, "placement") else None
    table = fault_table(labels, like=like) if table is None else table
    sections = [pair.cut(*place) for place in slice_places(pair, at)]
    square, limit = len(sections) == 3, amplitude_limit(sections)
    figure = Picture(figsize=(15, 11) if square else (15, 8), layout="constrained")
    cells = figure.add_gridspec(2, 2) if square else figure.add_gridspec(1, len(sections) + 1)
    if len(sections) == 1:
        cells.set_width_ratios([3, 1])
    for place, section in enumerate(sections):
        _draw_slice(figure.add_subplot(cells[place]), section, limit)
    _draw_rose(figure.add_subplot(cells[len(sections)], projection="polar"), table, pair.ndim, like)
    count = len(labels.sizes)
    figure.suptitle(f"{title}{': ' * bool(title)}{count} fault{'s' * (count != 1)}", **PLAIN)
    return figure


def _draw_slice(panel: Axes, section: Section, limit: float) -> None:
    from gpufilt.plot.canvas import PLAIN, draw_image

    image = draw_image(panel, section, section.before, "Faults", "gray", (-limit, limit))
    left, right, bottom, top = image.get_extent()
    panel.set_ylabel(section.labels[1], **PLAIN)
    panel.set_autoscale_on(False)
    where = np.argwhere(section.after > 0)
    label = section.after[tuple(where.T)].astype(int)
    places = [left, top] + (where + 0.5) / section.after.shape * [right - left, bottom - top]
    colours = np.take(COLOURS, label - 1, mode="wrap")
    panel.scatter(places[:, 0], places[:, 1], 5, colours, marker="s", linewidths=0, rasterized=True)
    for number in np.unique(label)[:MOST_NUMBERS]:
        own = places[label == number]
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": COLOURS[(number - 1) % len(COLOURS)]}
        middle = tuple(own[len(own) // 2])
        panel.annotate(str(number), middle, (5, 0), textcoords="offset points", fontsize="small", bbox=box)


def _draw_rose(panel: Any, table: Table, ndim: int, like: Any) -> None:
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    mapped = bool(like and like.azimuths)
    if ndim == 3:
        angles = np.concatenate([table["strike_deg"] % 180, table["strike_deg"] % 180 + 180])
        weights = np.tile(table["samples"], 2)
        panel.set_theta_zero_location("N")
        title = f"Strike, from {'north' if mapped else 'the first axis'}"
    else:
        dip = table["dip_deg" if "dip_deg" in table else "dip_in_samples_deg"]
        forward = np.cos(np.radians(table["azimuth_deg"] - (like.azimuths[0] if mapped else 0))) > 0
        angles, weights = np.where(forward, dip, 180 - dip), table["samples"]
        panel.set_thetalim(0, np.pi)
        panel.set_thetagrids(range(0, 181, 30), [f"{min(angle, 180 - angle)}°" for angle in range(0, 181, 30)])
        title = "Apparent dip" if "dip_deg" in table else "Apparent dip, in samples"
    shares, edges = np.histogram(angles, np.arange(0, 361, PETAL), weights=weights / max(table["samples"].sum(), 1))
    panel.bar(np.radians(edges[:-1]), shares, np.radians(PETAL), align="edge", color=COLOURS[3], edgecolor="white")
    panel.set_theta_direction(-1)
    panel.set_ylim(0, shares.max() or 1)
    panel.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panel.set_title(f"{title}\n(share of the faults' samples)", fontsize="medium")
