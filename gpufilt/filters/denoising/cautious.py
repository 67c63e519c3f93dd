"""The cautious denoiser, for noise that is independent from trace to trace.

It measures that noise, averages along the layers as far as they run on within it, and ends with a local Wiener filter.
"""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, count_of
from gpufilt.engine import Block, Numbers, Samples
from gpufilt.filters.denoising.layered import Structure, find_structure, layered_estimate, matched_variance, roughness
from gpufilt.filters.denoising.wiener import at_window_centres, wiener_estimate
from gpufilt.filters.structure.noise import SEGMENT, SPIKY, local_noise, noise_spectra
from gpufilt.filters.structure.offset import less_offset, offset_of
from gpufilt.filters.structure.steering import CELL, beside_live, cell_of, live_links, usable_samples

_SAMPLE_BLOCK = {2: (128, 256), 3: (28, 28, 64)}
_GUIDED = 0.35  # of the data's noise: a cleaner guide shows breaks that the data alone could not


def random_noise(samples: Samples) -> Numbers:
    """What the random noise of the data, and of the guide, is like."""
    backend = samples.backend
    stack = samples.stack(_SAMPLE_BLOCK[samples.ndim], min(4 + math.prod(samples.shape) // 2**20, 32))
    if stack is None:
        silence = _describe(backend, None, None, 1.0)
        return {**silence, "cell": CELL[samples.ndim]} | ({"guide": silence} if samples.has("guide") else {})
    _warn_of_lone_traces(stack)
    offset = offset_of([stack.data])
    numbers = _describe(backend, less_offset(stack.data, stack.live, offset), stack.live, stack.unit)
    numbers["cell"] = CELL[samples.ndim]
    if offset:
        numbers["offset"] = offset * stack.unit
    if samples.has("guide"):
        numbers["guide"] = _describe(backend, stack.arrays["guide"], stack.lives["guide"], stack.units["guide"])
        if numbers["signal_level"] and not numbers["guide"]["signal_level"]:
            raise ValueError("guide shows no layers where the data are live; leave it out, or pass another")
    return numbers


def without_random_noise(block: Block, numbers: Numbers, strength: float) -> Array:
    """The block's data without the noise that `numbers` describe, taken to be `strength` times as loud."""
    backend, survey, cell = block.backend, Survey.of(numbers), cell_of(numbers)
    snr = survey.snr / min(strength, 1) ** 2
    centred = less_offset(block.data, block.live, survey.offset / block.unit)
    variance, mended, slopes = local_noise(backend, centred, block.live, spiky=survey.spiky, cell=cell)
    del centred
    if cell == 1 or "guide" in block.arrays:  # without cells, the slopes are measured afresh
        slopes = None
    if strength != 1:
        variance *= np.float32(strength**2)
    block.report(0.2)
    if "guide" in block.arrays:
        structure = _guided_structure(block, variance, survey, Survey.of(numbers["guide"]), cell)
    else:
        noise = variance, matched_variance(survey.colour, snr)
        structure = find_structure(backend, mended, block.live, noise, snr, cell, slopes)
        del noise, slopes
    variance, rough = at_window_centres(backend, variance), at_window_centres(backend, roughness(backend, structure))
    block.report(0.55)
    layered = layered_estimate(backend, mended, structure, snr)
    del structure
    block.report(0.8)
    result = wiener_estimate(block.step(0.8, 1, mended), layered, variance, rough, survey.colour, strength)
    if survey.offset:
        result += np.float32(survey.offset / block.unit)
    return result


def _describe(backend: Backend, u: Array, live: Array, unit: float) -> Numbers:
    found = noise_spectra(backend, u, live)
    return {
        "noise_level": found.level * unit,
        "signal_level": found.signal * unit,
        "spiky": found.spikes >= SPIKY,
        "spike_share": found.spikes,
        "laterally_correlated": found.growth > 2,
        "noise_spectrum": found.colour,
        "snr_spectrum": found.snr,
    }


class Survey(NamedTuple):
    """The numbers of an estimate that the filter uses, checked, since they may come from a file."""

    noise_level: float
    signal_level: float
    spiky: bool
    colour: NDArray[np.float64]
    snr: NDArray[np.float64]
    offset: float

    @classmethod
    def of(cls, numbers: Numbers) -> Survey:
        try:
            levels = np.array([numbers["noise_level"], numbers["signal_level"]], float)
            colour, snr = np.array([numbers["noise_spectrum"], numbers["snr_spectrum"]], float)
            offset = float(numbers.get("offset", 0))
            values = np.r_[levels, colour, snr, abs(offset)]
            if colour.shape == (SEGMENT // 2 + 1,) and np.all((values >= 0) & (values < np.inf)) and colour.all():
                return cls(levels[0], levels[1], bool(numbers["spiky"]), colour, snr, offset)
        except (KeyError, TypeError, ValueError):
            pass
        raise ValueError("the estimate's levels or spectra are missing or damaged; make a new one")


def _warn_of_lone_traces(stack: Block) -> None:
    if stack.live is None or min(stack.whole_shape[:-1]) <= 2:
        return
    lone, live = int(count_of(stack.live & ~beside_live(stack.live))), int(count_of(stack.live))
    if lone > max(live / 2, stack.data.size / 10):
        warnings.warn(
            "most live traces have only dead neighbours, so their noise cannot be told from signal and stays;"
            " take the dead traces out, as with data[::2], or use eced",
            stacklevel=2,
        )


def _guided_structure(block: Block, variance: Array, survey: Survey, guide: Survey, cell: int) -> Structure:
    """The guide's structure. A break counts if it stands above the guide's noise and, to scale, above the data's."""
    backend, live = block.backend, block.lives["guide"]
    noise, mended, slopes = local_noise(backend, block.arrays["guide"], live, spiky=guide.spiky, cell=cell)
    slopes = None if cell == 1 else slopes
    signal = max(survey.signal_level, 0.1 * survey.noise_level)
    gain = min(guide.signal_level / block.units["guide"] / (signal / block.unit), 1e6)
    noise *= np.float32(matched_variance(guide.colour, guide.snr))
    backend.xp.maximum(
        noise, variance * np.float32(_GUIDED * gain**2 * matched_variance(survey.colour, survey.snr)), out=noise
    )
    structure = find_structure(backend, mended, live, (noise, 1.0), guide.snr, cell, slopes)
    if (links := live_links(backend, usable_samples(block.live))) is not None:
        structure.openness[...] *= links
    return structure
