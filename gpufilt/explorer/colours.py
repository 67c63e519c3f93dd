"""Colour scales in the form that the page takes. Which scale suits which volume is decided in `plot.styles`."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from gpufilt.plot.styles import KINDS, LABEL_COLOURS, Style, style_for

CLIPS = (80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.8, 99.9, 100)  # the stops of the page's slider, as percentiles
COLOUR_MAPS = {
    "Grey": "gray",
    "Grey, reversed": "gray_r",
    "Blue, white, red": "seismic",
    "Blue to red, soft": "RdBu_r",
    "Red to blue, soft": "RdBu",
    "Purple to orange": "PuOr_r",
    "Viridis": "viridis",
    "Inferno": "inferno",
    "Turbo": "turbo",
}
_MOST_VALUES = 50_000


def scale_for(name: str, values: Any) -> dict[str, Any]:
    """The colours of a volume with this name, and the ends of its scale at each of `CLIPS`, from some of its values."""
    values = np.ravel(values)
    if values.size > _MOST_VALUES:
        values = values[np.random.default_rng(0).integers(values.size, size=_MOST_VALUES)]
    kind = style_for(name, values).kind
    return {"limits": [style_for(name, values, clip).limits for clip in CLIPS], **_colours(kind)}


def colour_maps() -> dict[str, list[int]]:
    """The palette of each of `COLOUR_MAPS`."""
    return {label: _palette(Style("", name)) for label, name in COLOUR_MAPS.items()}


@functools.cache
def _colours(kind: str) -> dict[str, Any]:
    style = KINDS[kind]
    return {
        "kind": kind,
        "palette": _palette(style),
        "overlay": _palette(style, overlay=True),
        "under": _palette(Style("", style.under)),
    }


def _palette(style: Style, overlay: bool = False) -> list[int]:
    """Colours as 0xRRGGBBAA: from the lower limit to the upper, or for no label and then for each label."""
    values = np.arange(len(LABEL_COLOURS) + 1.0) if style.kind == "labels" else np.linspace(*style.limits, 256)
    return np.ascontiguousarray(style.rgba(values, overlay)).view(">u4").ravel().tolist()
