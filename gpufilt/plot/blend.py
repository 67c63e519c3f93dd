"""Three volumes in one picture, as the brightness of red, green and blue."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufilt.plot.corender import slice_places
from gpufilt.plot.sections import Image, Pair
from gpufilt.plot.styles import CLIP, style_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("red", "green", "blue")


def rgb_blend(
    magnitudes: Any,
    *,
    at: Sequence[int | None] | None = None,
    names: Sequence[str] | None = None,
    clip: float = CLIP,
    title: str = "",
) -> Figure:
    """Draw three magnitudes as red, green and blue, so that the hue shows which frequency is strongest.

    With frequencies from low to high, thick beds are red and thin ones blue. White is strong in all three, and black
    in none. Each colour has its own scale in each slice, since high frequencies are weaker and fade with depth. Only
    the slices drawn are read.

    Parameters
    ----------
    magnitudes : (3, *shape) array, or three arrays or volumes
        Such as the result of `gpufilt.spectral_decomposition`. Volumes and xarrays also label the axes.
    at : (inline, crossline, time) indices, optional
        The slices of a cube; None leaves one out. By default the three through the middle.
    names : three str, optional
        For the legend, such as ("15 Hz", "30 Hz", "45 Hz"). By default the names of the volumes.
    clip : float
        The percentile of a slice's values at which a colour is brightest.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib.patches import Patch

    from gpufilt.plot.canvas import PLAIN, Picture, draw_image

    count = 1 if hasattr(magnitudes, "inlines") or not hasattr(magnitudes, "__len__") else len(magnitudes)
    if count != 3:
        raise ValueError(f"a blend needs three magnitudes, such as spectral_decomposition gives, not {count}")
    parts = [magnitudes[k] for k in range(3)]
    names = [str(getattr(part, "name", "") or "") for part in parts] if names is None else names
    if isinstance(names, str) or len(names) != 3:
        raise ValueError(f"names needs one entry for each of the three colours, not {names!r}")
    if len(shapes := {tuple(np.shape(part)) for part in parts}) > 1:
        raise ValueError(f"the three magnitudes must have one shape, not {' and '.join(map(str, sorted(shapes)))}")
    pairs = [Pair(parts[0], part) for part in parts]
    places = slice_places(pairs[0], at)

    figure = Picture(figsize=(10, 4.2 * len(places) + 2.3), layout="constrained")
    for panel, place in zip(figure.subplots(len(places), squeeze=False)[:, 0], places, strict=True):
        sections = [pair.cut(*place) for pair in pairs]
        colours = np.stack([_brightness(section.after, clip) for section in sections], axis=-1)
        drawn = draw_image(panel, sections[0], colours[..., 0], "RGB blend", "gray", (0, 1))
        drawn.set_data(colours.transpose(1, 0, 2))
        panel.set_ylabel(sections[0].labels[1], **PLAIN)
    keys = [Patch(color=np.eye(3)[k].tolist()) for k in range(3)]
    labels = [f"{colour}: {name}" if name else colour for colour, name in zip(COLOURS, names, strict=True)]
    for text in figure.legend(keys, labels, loc="outside lower center", ncols=3, frameon=False).get_texts():
        text.set(**PLAIN)
    if title:
        figure.suptitle(title, **PLAIN)
    return figure


def _brightness(image: Image, clip: float) -> Image:
    """From 0 to 1. Missing samples are black. An attribute that has a sign is dark at its lowest values."""
    low, high = style_for("magnitude", image, clip).limits
    return np.asarray(np.nan_to_num((image - low) / (high - low)).clip(0, 1))
