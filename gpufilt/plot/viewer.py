"""A slice viewer for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from gpufilt.plot.sections import Pair, amplitude_limit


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
    to slice. It needs ipywidgets, which the extra "notebook" installs.
    """
    try:
        import ipywidgets as widgets
    except ImportError as error:
        raise ImportError("the slice viewer needs ipywidgets: pip install ipywidgets") from error
    from gpufilt.plot.canvas import Picture, draw_comparison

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
    limit = amplitude_limit([cut(*start)])

    def redraw(change: Any = None) -> None:
        position = positions[direction.value]
        controls.children = (direction, position, gain) if is_volume else (gain,)
        section = cut(direction.value, position.value) if is_volume else cut(*start)
        figure = Picture(figsize=(13, 4.5), layout="constrained")
        draw_comparison(list(figure.subplots(1, 3, sharey=True)), section, limit / gain.value)
        image.value = figure.png()

    redraw()
    for control in (direction, gain, *positions):
        control.observe(redraw, "value")
    return widgets.VBox([controls, image])
