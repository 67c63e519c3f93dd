"""How each kind of volume is scaled and coloured, as interpreters do it. Every picture takes its choice from here."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

CLIP = 99.0  # the percentile at which a scale ends, unless the kind has natural ends
MISSING_COLOUR = "#f3e3b5"
# Label n has colour n - 1, counted round and round.
LABEL_COLOURS = (
    "#e6194b", "#1fb82e", "#ffd000", "#2f6bff", "#ff7f0e", "#e832e6", "#00d5e8", "#a3e000", "#9b4dff", "#ff8fa3",
)  # fmt: skip
_MOST_VALUES = 1 << 18  # that are looked at to choose a scale


class Style(NamedTuple):
    """How to draw one volume.

    Attributes
    ----------
    kind : one of `KINDS`
    colours : the name of a Matplotlib colour map. Labels have `LABEL_COLOURS` instead, and 0 is no label.
    limits : the values at the two ends of the colour map
    opacity : as an overlay, at evenly spaced values from the lower limit to the upper
    overlay_colours, under : as an overlay, its colour map and that of the amplitudes under it
    """

    kind: str
    colours: str
    limits: tuple[float, float] = (0, 1)
    opacity: tuple[float, ...] = (0.5, 0.5)
    overlay_colours: str = ""
    under: str = "gray"

    def difference(self, gain: float = 1) -> Style:
        """The style of the difference of two volumes of this one, drawn `gain` times as strong."""
        half = (self.limits[1] - self.limits[0]) / 2 / gain
        return KINDS["amplitude"]._replace(
            colours="gray" if self.kind == "amplitude" else "RdBu_r", limits=(-half, half)
        )

    def rgba(self, values: Any, overlay: bool = False) -> NDArray[np.uint8]:
        """Four bytes for each value. NaN is `MISSING_COLOUR`, or clear in an overlay."""
        values = np.asarray(values)
        low, high = self.limits
        with np.errstate(over="ignore"):
            level = (np.nan_to_num((values - low) / (high - low)).clip(0, 1) * 255 + 0.5).astype(np.uint8)
        if self.kind == "labels":
            numbers = np.nan_to_num(values).clip(0, 2**31).astype(np.int64)
            table = np.array([(255, 255, 255, 0 if overlay else 255), *map(_bytes, LABEL_COLOURS)], np.uint8)
            image = table[np.where(numbers > 0, (numbers - 1) % len(LABEL_COLOURS) + 1, 0)]
        else:
            table = _table(self.overlay_colours if overlay else self.colours)
            if overlay:
                table[:, 3] = np.interp(np.arange(256), np.linspace(0, 255, len(self.opacity)), self.opacity) * 255
            image = table[level]
        image[np.isnan(values)] = 0 if overlay else _bytes(MISSING_COLOUR)
        return image


_BOTH_ENDS = (0.85, 0.0, 0.85)
# For each kind: the words in a volume's name that mean it, and its style. The first that matches counts.
_KINDS = (
    ("label|facies", Style("labels", "tab10", opacity=(1, 1))),
    ("azimuth|strike", Style("azimuth", "hsv", opacity=(0.8, 0.8))),
    ("curvature", Style("curvature", "RdBu_r", opacity=_BOTH_ENDS)),
    ("slope", Style("slopes", "PuOr_r", opacity=(0.75, 0.3, 0.75))),
    (r"\bdip\b", Style("dip", "plasma_r", opacity=(0.7, 0.7))),
    (r"probability|likelihood|\bfault", Style("fault probability", "gray_r", (0, 1), (0, 0.9, 1), "autumn_r")),
    ("coherence|semblance", Style("coherence", "gray", (0, 1), (1, 0), "gray", "coolwarm")),
    ("similarity|confidence|leak", Style("share", "viridis")),
    ("phase", Style("phase", "twilight_shifted")),
    ("frequency", Style("frequency", "turbo")),
    (r"envelope|\brms\b|energy|deviation|spectral|magnitude", Style("envelope", "inferno", opacity=(0, 0.6, 0.85))),
    ("amplitude|filtered|removed|noise|signal|interpolated", Style("amplitude", "gray", (0, 1), _BOTH_ENDS, "RdBu_r")),
    (r"attribute|\bgain\b", Style("attribute", "viridis")),
)
_POSITIVE = ("labels", "fault probability", "coherence", "frequency", "envelope")
KINDS = {style.kind: style._replace(overlay_colours=style.overlay_colours or style.colours) for _, style in _KINDS}


def kind_of(name: str, values: Any) -> str:
    """The kind that a volume's name means; where it means none, the kind that some of its values look like."""
    words = name.lower().replace("_", " ")
    named = next((style.kind for pattern, style in _KINDS if re.search(pattern, words)), None)
    known = _known(values)
    held = known[known != 0]
    if words == "faults":  # either their probability or their numbers
        return "labels" if held.size and held.max() > 1.5 else "fault probability"
    # Users name amplitudes too, as "zero_phase" or "before_faults", so a name counts only where the values can fit it.
    unfit = held.size and (
        np.mean(held < 0) > 0.3 if named in _POSITIVE else named == "phase" and abs(held).max() > 361
    )
    if named and not unfit:
        return named
    if not held.size or held.min() < -1e-3 * held.max():
        return "amplitude"
    sparse = held.size < 0.5 * known.size
    if held.max() <= 1.001:
        if np.median(held) > 0.5 and held.size > 0.2 * known.size:
            return "coherence"
        return "fault probability" if sparse or np.median(held) < 0.02 < 0.3 < held.max() else "attribute"
    return "labels" if sparse and not (held % 1).any() else "attribute"


def style_for(name: str, values: Any, clip: float | None = None) -> Style:
    """The style of a volume with this name, which may be empty, scaled to some of its values, such as one slice.

    `clip` is the percentile at which the scale ends. Zeros, which are mostly mutes and dead traces, are not counted.
    """
    if clip is not None and not 50 < clip <= 100:
        raise ValueError(f"the clip is a percentile above 50 and up to 100, such as 99, not {clip:g}")
    known = _known(values)
    style, held = KINDS[kind_of(name, known)], known[known != 0]
    low, high = _limits(style.kind, held, clip or CLIP) if held.size else (-float(style.kind == "amplitude"), 1.0)
    if not low < high:  # a constant
        low, high = low - (abs(low) or 1), high + (abs(high) or 1)
    return style._replace(limits=(float(low), float(high)))


def titled(name: str, unit: str = "") -> str:
    """Such as "RMS amplitude" or "Instantaneous frequency (Hz)"."""
    return name[:1].upper() + name[1:] + f" ({unit})" * bool(unit)


def scale_text(value: float) -> str:
    """A limit to three digits, as 5060 rather than 5.06e+03."""
    return f"{float(f'{value:.3g}') + 0:g}"


def _limits(kind: str, held: NDArray[np.float64], clip: float) -> tuple[Any, Any]:
    low, high = np.percentile(held, [100 - clip, clip])
    size, largest = np.percentile(np.abs(held), [clip, 100])
    signed = held.min() < 0
    if kind in ("phase", "azimuth"):  # a whole turn, so that the colours meet
        turn = 2 * np.pi if kind == "phase" and largest < 6.3 else 360
        return (-turn / 2, turn / 2) if signed or kind == "phase" else (0, turn)
    if kind == "coherence":  # most values are near 1, and the few low ones are what is looked for
        return min(low, 0.98), 1
    if kind == "fault probability":
        return 0, max(size, 0.5)  # so that a volume without faults stays pale
    if kind == "share":
        return -float(signed), 1
    if kind == "labels":
        return 0, largest
    if kind == "frequency":  # noise throws a few values far out, also below zero
        return 0, np.percentile(np.abs(held), clip - min(100 - clip, 1))
    if kind in ("envelope", "dip") and not signed:
        return 0, high
    if kind == "attribute" or (kind == "amplitude" and low * high > 0):
        return low, high
    return -size, size


def _known(values: Any) -> NDArray[np.float64]:
    flat = np.ravel(values)
    if flat.size > _MOST_VALUES:  # a regular step could fall on the same time of every trace
        flat = flat[np.random.default_rng(0).integers(flat.size, size=_MOST_VALUES)]
    return flat[np.isfinite(flat)].astype(np.float64)


def _table(colours: str) -> NDArray[np.uint8]:
    """256 colours. Greys need no Matplotlib, which a batch within a tight --memory has no room for."""
    if colours in ("gray", "gray_r"):
        ramp = np.arange(256, dtype=np.uint8)[:: 1 if colours == "gray" else -1]
        return np.column_stack([ramp, ramp, ramp, np.full_like(ramp, 255)])
    from matplotlib import colormaps

    return np.array(colormaps[colours](np.linspace(0, 1, 256), bytes=True))


def _bytes(colour: str) -> tuple[int, ...]:
    return (*bytes.fromhex(colour[1:]), 255)
