"""The parts of our web pages: images with axes, in plain HTML that needs no script and no other file."""

from __future__ import annotations

import base64
import functools
import io
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpufilt.plot.sections import Image, Section, gain_of_removed
from gpufilt.plot.styles import Style, scale_text

if TYPE_CHECKING:
    from jinja2 import Environment

Ticks = list[tuple[float, str]]  # the place in percent of the axis, and the text


class Panel(NamedTuple):
    """One image, for the macro `row` of parts.html."""

    title: str
    image: str  # a data URI
    labels: Sequence[str]
    ticks: Sequence[Ticks]
    scale: tuple[str, list[str], str] | None  # the lower limit, the colours and the upper limit


@functools.cache
def templates() -> Environment:
    """The pages. They escape all text that goes into them."""
    import jinja2

    loader = jinja2.PackageLoader("gpufilt.plot")
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    environment = jinja2.Environment(loader=loader, autoescape=True, **options)
    environment.filters["percent"] = percent
    return environment


def percent(share: float | None) -> str:
    """Such as "34%" or "0.4%"; a dash for what is not known."""
    if share is None or not math.isfinite(share):
        return "–"
    return f"{share:.1%}" if 0.0005 <= abs(share) < 0.095 else f"{round(share, 2) + 0:.0%}"


def data_uri(content: bytes, kind: str = "png") -> str:
    """An image as text."""
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def panel(
    section: Section, values: Image, title: str, style: Style, pixels: tuple[int, int], compact: bool = False
) -> Panel:
    """`values` on the axes of `section`, with no more than these pixels across and down. `compact` allows JPEG."""
    from PIL import Image as Pillow

    size = (min(values.shape[0], pixels[0]), min(values.shape[1], pixels[1]))
    if style.kind in ("fault probability", "labels"):  # averaging would fade thin faults
        for axis, count in enumerate(size):
            values = np.fmax.reduceat(values, np.arange(count) * values.shape[axis] // count, axis)
    colours = style.rgba(values.T)[..., :3]
    image = Pillow.fromarray(colours).resize(size, Pillow.Resampling.LANCZOS)  # picking would alias into false layers
    if (colours[..., 0] == colours[..., 2]).all() and style.colours.startswith("gray"):
        image = image.convert("L")
    elif not compact:
        image = image.quantize(256, dither=Pillow.Dither.NONE)
    stream, kind = io.BytesIO(), "jpeg" if compact else "png"
    image.save(stream, kind, compress_level=3)
    low, high = style.limits
    steps = [f"#{bytes(colour[:3]).hex()}" for colour in style.rgba(np.linspace(low, high, 17))]
    scale = None if style.kind == "labels" else (scale_text(low), steps, scale_text(high))
    ticks = [_ticks(axis) for axis in section.coordinates]
    return Panel(title, data_uri(stream.getvalue(), kind), section.labels, ticks, scale)


def comparison(section: Section, style: Style, pixels: tuple[int, int], compact: bool = False) -> list[Panel]:
    """Before, after and removed, on one scale."""
    before, after = (np.where(section.dead(image), np.nan, image) for image in (section.before, section.after))
    gain = gain_of_removed([section], style)
    removed = style.difference(gain)
    return [
        panel(section, before, "Before", style, pixels, compact),
        panel(section, after, "After", style, pixels, compact),
        panel(section, before - section.after, "Removed" + f" × {gain}" * (gain > 1), removed, pixels, compact),
    ]


def _ticks(values: Image) -> Ticks:
    """Up to six round numbers along an evenly stepped axis."""
    first, last = float(values[0]), float(values[-1])
    if first == last:
        return [(50, f"{first:.10g}")]
    spacing = (last - first) / (values.size - 1)
    least = max(abs(last - first) / 5.5, abs(spacing))
    step = min(s for k in (1, 2, 5, 10) if (s := k * 10.0 ** math.floor(math.log10(least))) >= 0.999 * least)
    marks = step * np.arange(math.ceil(min(first, last) / step), math.floor(max(first, last) / step) + 1)
    return [(round(100 * ((mark - first) / spacing + 0.5) / values.size, 2), f"{mark:.10g}") for mark in marks]
