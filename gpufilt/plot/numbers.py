"""Numbers and spectra that tell, without the truth, whether a filter removed signal."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.plot.sections import Image, Pair, Section

SECTIONS = 5  # read along each lateral axis of a volume
STEEPEST = 3  # samples per trace
WINDOW = (9, 21)  # traces and samples over which a layer is matched
FK_WINDOW = (128, 256)


class QCNumbers(NamedTuple):
    """What a filter removed. A number that the data cannot give is NaN.

    Attributes
    ----------
    removed : RMS of the removed part over RMS of the input.
    correlation : of the removed part with the output. Dimmed reflectors raise it; so does noise that is partly kept.
    continuity_before, continuity_after, continuity_removed : correlation of each trace with the next, along the layers
        of the output. Reflectors give nearly 1, random noise 0, and noise less its local mean a little below 0.
    """

    removed: float
    correlation: float
    continuity_before: float
    continuity_after: float
    continuity_removed: float

    def __str__(self) -> str:
        return (
            f"Removed: {self.removed:.1%} of the input's RMS\n"
            f"Correlation of removed with output: {self.correlation:.2f}\n"
            f"Continuity along the layers: {self.continuity_before:.2f} before, {self.continuity_after:.2f} after\n"
            f"Continuity of the removed part: {self.continuity_removed:.2f} (random noise: 0 or less)"
        )


def qc_numbers(before: Any, after: Any) -> QCNumbers:
    """Measure what a filter removed, on a section or on five inlines and five crosslines of a volume.

    Reflectors continue from trace to trace and random noise does not, so a removed part that continues along the layers
    holds signal, or noise that is itself laterally coherent. Damage confined to faults hardly moves these numbers: look
    at the picture of `qc` too. Missing samples, mutes and dead traces are left out.
    """
    pair = Pair(before, after)
    if pair.ndim == 2:
        return measure([pair.cut(None)])
    shares = (np.arange(SECTIONS) + 0.5) / SECTIONS
    places = {(axis, int(share * pair.shape[axis])) for axis in pair.vertical_axes() for share in shares}
    return measure([pair.cut(axis, index) for axis, index in sorted(places)])


def measure(sections: Sequence[Section]) -> QCNumbers:
    """The numbers of these vertical sections together."""
    energy, overlap, along = np.zeros(3), 0.0, np.zeros((3, 3))
    for section in sections:
        parts = _parts(section)
        energy += np.sum(parts**2, axis=(1, 2))
        overlap += np.sum(parts[1] * parts[2])
        reached = _layer_in_next_trace(parts[1])
        both = section.live[:-1] & np.take_along_axis(section.live[1:], reached, axis=1)
        here, there = parts[:, :-1] * both, np.take_along_axis(parts[:, 1:], reached[None], axis=2) * both
        along += np.sum([here * there, here**2, there**2], axis=(2, 3))
    with np.errstate(invalid="ignore", divide="ignore"):
        rms, continuity = np.sqrt(energy), along[0] / np.sqrt(along[1]) / np.sqrt(along[2])
        return QCNumbers(float(rms[2] / rms[0]), float(overlap / rms[1] / rms[2]), *map(float, continuity))


def spectra(sections: Sequence[Section], axis: int) -> tuple[NDArray[np.floating], Image]:
    """Cycles per sample along `axis`, and the mean power there of input, output and removed part."""
    frequencies = np.fft.rfftfreq(max(section.before.shape[axis] for section in sections))
    power = np.zeros((3, frequencies.size))
    for section in sections:
        size = section.before.shape[axis]
        taper = np.hanning(size + 2)[1:-1]
        transform = np.fft.rfft(np.moveaxis(_parts(section), axis + 1, -1) * taper)
        for total, own in zip(power, np.sum(np.abs(transform) ** 2, axis=1), strict=True):
            total += np.interp(frequencies, np.fft.rfftfreq(size), own)
    return frequencies, power


def fk_spectra(sections: Sequence[Section]) -> Image:
    """The mean power of input, output and removed part, by wavenumber from -1/2 to 1/2 and frequency from 0 to 1/2.

    It is averaged over overlapping windows (Welch, 1967). Events that dip down towards later traces lie on the right.
    """
    power = np.zeros((3, FK_WINDOW[0], FK_WINDOW[1] // 2 + 1))
    for section in sections:
        parts, size = _parts(section), np.minimum(FK_WINDOW, section.before.shape)
        taper = np.outer(*(np.hanning(n + 2)[1:-1] for n in size))
        spans = zip(section.before.shape, size, strict=True)
        for i, k in itertools.product(
            *(np.linspace(0, n - m, -(-3 * (n - m) // (2 * m)) + 1, dtype=int) for n, m in spans)
        ):
            power += np.abs(np.fft.rfft2(parts[:, i : i + size[0], k : k + size[1]] * taper, FK_WINDOW)) ** 2
    centred = np.fft.fftshift(power, axes=1)
    return np.concatenate([centred, centred[:, :1]], axis=1)[:, ::-1]


def _parts(section: Section) -> Image:
    """Input, output and removed part, less the input's mean, and zero where they are not live."""
    live = section.live
    mean = section.before[live].mean() if live.any() else 0
    return np.where(live, [section.before - mean, section.after - mean, section.before - section.after], 0)


def _layer_in_next_trace(image: Image) -> Any:
    """For each sample of each trace but the last, the sample of the next trace that matches it best."""
    from scipy import ndimage

    time = np.arange(image.shape[1])
    trials = np.clip(time + np.array(sorted(range(-STEEPEST, STEEPEST + 1), key=abs))[:, None], 0, time[-1])
    misfits = [ndimage.uniform_filter((image[:-1] - image[1:, trial]) ** 2, WINDOW) for trial in trials]
    return trials[np.argmin(misfits, axis=0), time]
