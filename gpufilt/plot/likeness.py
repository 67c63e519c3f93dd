"""How two versions of a survey relate as a whole: gain, polarity, time shift and phase.

A contractor's file often differs in these, and then the plain difference says nothing about the filter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

RELATED = 0.2  # the least correlation of two versions of one survey


class Likeness(NamedTuple):
    """The second version as seen from the first.

    Attributes
    ----------
    gain : by which it is multiplied, negative for the other polarity. It is exactly 1 or -1 unless the data show more.
    shift : the samples by which it is late
    phase : the degrees by which it is rotated, once the shift and the polarity are undone
    correlation : of the two, once all that is undone; NaN if either is empty
    """

    gain: float = 1
    shift: int = 0
    phase: float = 0
    correlation: float = math.nan


def likeness(pieces: Sequence[tuple[Any, Any]]) -> Likeness:
    """From pairs of (trace, time) pieces."""
    from scipy import fft, ndimage

    size = [max(before.shape[axis] for before, _ in pieces) for axis in (0, 1)]
    size[1] = fft.next_fast_len(size[1] + size[1] // 2, real=True)
    power, cross, energy = 0.0, 0j, 0.0
    for pair in pieces:
        live = np.isfinite(pair[0]) & np.isfinite(pair[1]) & (pair[0] != 0) & (pair[1] != 0)
        if live.any():
            taper = np.outer(*(np.hanning(n + 2)[1:-1] for n in live.shape))
            a, b = (fft.rfft2(taper * np.where(live, x - x[live].mean(dtype=float), 0), size) for x in pair)
            power, cross, energy = power + np.abs(a) ** 2, cross + b * a.conj(), energy + np.sum(np.abs(b) ** 2)
    if not (np.sum(power) > 0 and energy > 0):
        return Likeness()

    # The envelope of the cross-correlation peaks at the shift, whatever the phase.
    analytic = size[1] * fft.ifft(np.sum(cross, axis=0), size[1]) / math.sqrt(np.sum(power)) / math.sqrt(energy)
    peak = int(np.argmax(np.abs(analytic)))
    peak = peak if abs(analytic[peak]) > 1.003 * abs(analytic[0]) else 0
    correlation, angle = float(abs(analytic[peak])), float(np.angle(analytic[peak], deg=True))
    if correlation < RELATED:
        return Likeness(correlation=correlation)
    sign = -1 if abs(angle) > 135 else 1

    # A filter dims some slopes and frequencies and passes others whole, so the gain is that of those it passes best.
    power, shared = (np.abs(ndimage.uniform_filter(x, (3, 5), mode=("wrap", "mirror"))).ravel() for x in (power, cross))
    ratio = shared / np.maximum(power, 1e-6 * power.max())
    order = np.argsort(ratio)
    weight = np.cumsum((shared * np.minimum(ratio, np.sqrt(energy / power.sum()) * 4))[order])
    usual, best = ratio[order][np.searchsorted(weight, weight[-1] * np.array([0.4, 0.85]))]
    even = usual > 0.87 * best
    evident = not (0.84 < best < 1.08 if even else 0.5 < best < 1.2) or (usual > 0.99 * best and abs(best - 1) > 0.02)
    shift = (peak + size[1] // 2) % size[1] - size[1] // 2
    return Likeness(
        sign * (float(best) if evident else 1), shift, (angle - 90 * (1 - sign) + 180) % 360 - 180, correlation
    )
