"""A slice viewer for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from gpufilt.plot.beside import draw_attribute, shows_attribute
from gpufilt.plot.sections import Pair, input_style
from gpufilt.plot.styles import Style, style_for, titled


def compare(
    before: Any,
    after: Any,
    *,
    coordinates: Sequence[Any] | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
) -> Any:
    """A notebook widget that shows before, after and removed, with sliders for the slice and the gain.

    The arguments are those of `qc`. Only the slice on show is read, and the amplitude scale stays the same from slice
    to slice. An attribute, such as coherence, is shown beside its input in its own colours.
    It needs ipywidgets, which the extra "notebook" installs.
    """
    try:
        import ipywidgets as widgets
    except ImportError as error:
        raise ImportError("the slice viewer needs ipywidgets: pip install ipywidgets") from error
    from gpufilt.plot.canvas import Picture, draw_comparison, draw_scale

    pair = Pair(before, after, coordinates, labels, unit)
    cut = lru_cache(maxsize=1)(pair.cut)  # a change of gain reads nothing
    is_volume = pair.ndim == 3
    directions = [(label, axis) for axis, label in enumerate(pair.labels)]
    direction = widgets.Dropdown(options=directions, value=pair.vertical_axes()[0], description="Direction")
    positions = [widgets.IntSlider(n // 2, 0, n - 1, description="Index", continuous_update=False) for n in pair.shape]
    gain = widgets.FloatLogSlider(value=1, base=2, min=-2, max=5, step=0.5, description="Gain", continuous_update=False)
    controls, image = widgets.HBox(), widgets.Image(format="png", layout={"max_width": "100%"})
    start = (direction.value, pair.central(direction.value)) if is_volume else (None, 0)
    positions[direction.value].value = start[1]
    style = input_style([cut(*start)])
    attribute = style_for(pair.names[1], cut(*start).after) if shows_attribute([cut(*start)], pair.names[1]) else None

    def redraw(change: Any = None) -> None:
        position = positions[direction.value]
        controls.children = (direction, position, gain) if is_volume else (gain,)
        section = cut(direction.value, position.value) if is_volume else cut(*start)
        figure = Picture(figsize=(13, 4.5), layout="constrained")
        if attribute:
            parts = [("input", section.before, style), (pair.names[1] or attribute.kind, section.after, attribute)]
            for panel, (name, values, own) in zip(figure.subplots(1, 2, sharey=True), parts, strict=True):
                gained = _gained(own, gain.value)
                draw_scale(draw_attribute(panel, section, values, titled(name), gained), panel, gained)
        else:
            draw_comparison(list(figure.subplots(1, 3, sharey=True)), section, _gained(style, gain.value))
        image.value = figure.png()

    redraw()
    for control in (direction, gain, *positions):
        control.observe(redraw, "value")
    return widgets.VBox([controls, image])


def _gained(style: Style, gain: float) -> Style:
    """The scale narrowed towards the value that means "nothing here". Angles and labels have none."""
    if style.kind in ("phase", "azimuth", "labels"):
        return style
    low, high = style.limits
    plain = high if style.kind == "coherence" else 0 if low * high <= 0 else (low + high) / 2
    return style._replace(limits=(plain + (low - plain) / gain, plain + (high - plain) / gain))
