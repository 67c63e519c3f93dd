"""The cautious denoiser, for noise that is independent from trace to trace.

It measures that noise, averages along the layers as far as they run on within it, and ends with a local Wiener filter.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend
from gpufilt.engine import Block, Numbers, Samples
from gpufilt.filters.denoising.layered import Structure, find_structure, layered_estimate, matched_variance, roughness
from gpufilt.filters.denoising.wiener import wiener_estimate
from gpufilt.filters.structure.noise import SEGMENT, SPIKY, local_noise, noise_spectra
from gpufilt.filters.structure.offset import less_offset, offset_of
from gpufilt.filters.structure.steering import beside_live, live_links, usable_samples

_SAMPLE_BLOCK = {2: (128, 256), 3: (28, 28, 64)}
_GUIDED = 0.35  # of the data's noise: a cleaner guide shows breaks that the data alone could not


def random_noise(samples: Samples) -> Numbers:
    """What the random noise of the data, and of the guide, is like."""
    blocks = samples.blocks(_SAMPLE_BLOCK[samples.ndim], min(4 + math.prod(samples.shape) // 2**20, 32))
    _warn_of_lone_traces(blocks)
    offset = offset_of([block.data for block in blocks])
    numbers = _describe(samples.backend, [(less_offset(b.data, b.live, offset), b.live) for b in blocks], samples.unit)
    if offset:
        numbers["offset"] = offset * samples.unit
    if samples.has("guide"):
        unit = max((block.units["guide"] for block in blocks if bool(block.arrays["guide"].any())), default=1.0)
        guides = [(b.arrays["guide"] * np.float32(min(b.units["guide"] / unit, 1)), b.lives["guide"]) for b in blocks]
        numbers["guide"] = _describe(samples.backend, guides, unit)
        if numbers["signal_level"] and not numbers["guide"]["signal_level"]:
            raise ValueError("guide shows no layers where the data are live; leave it out, or pass another")
    return numbers


def without_random_noise(block: Block, numbers: Numbers, strength: float) -> Array:
    """The block's data without the noise that `numbers` describe, taken to be `strength` times as loud."""
    backend, survey = block.backend, Survey.of(numbers)
    snr = survey.snr / min(strength, 1) ** 2
    centred = less_offset(block.data, block.live, survey.offset / block.unit)
    variance, mended = local_noise(backend, centred, block.live, spiky=survey.spiky)[:2]
    del centred
    variance *= np.float32(strength**2)
    block.report(0.15)
    if "guide" in block.arrays:
        structure = _guided_structure(block, variance, survey, Survey.of(numbers["guide"]))
    else:
        noise = variance * np.float32(matched_variance(survey.colour, snr))
        structure = find_structure(backend, mended, live_links(backend, usable_samples(block.live)), noise, snr)
        del noise
    block.report(0.45)
    layered, rough = layered_estimate(backend, mended, structure, snr), roughness(backend, structure)
    del structure
    block.report(0.6)
    result = wiener_estimate(block.step(0.6, 1, mended), layered, variance, rough, survey.colour, strength)
    if survey.offset:
        result += np.float32(survey.offset / block.unit)
    return result


def _describe(backend: Backend, blocks: Sequence[tuple[Array, Array]], unit: float) -> Numbers:
    found = noise_spectra(backend, blocks)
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


def _warn_of_lone_traces(blocks: Sequence[Block]) -> None:
    lone = live = 0
    for block in blocks:
        live += block.data.size if block.live is None else int(block.live.sum())
        if block.live is not None:
            lone += int((block.live & ~beside_live(block.live)).sum())
    if lone > max(live / 2, sum(block.data.size for block in blocks) / 10) and min(blocks[0].data.shape[:-1]) > 2:
        warnings.warn(
            "most live traces have only dead neighbours, so their noise cannot be told from signal and stays;"
            " take the dead traces out, as with data[::2], or use eced",
            stacklevel=2,
        )


def _guided_structure(block: Block, variance: Array, survey: Survey, guide: Survey) -> Structure:
    """The guide's structure. A break counts if it stands above the guide's noise and, to scale, above the data's."""
    backend, live = block.backend, block.lives["guide"]
    noise, mended = local_noise(backend, block.arrays["guide"], live, spiky=guide.spiky)[:2]
    signal = max(survey.signal_level, 0.1 * survey.noise_level)
    gain = min(guide.signal_level / block.units["guide"] / (signal / block.unit), 1e6)
    noise *= np.float32(matched_variance(guide.colour, guide.snr))
    backend.xp.maximum(
        noise, variance * np.float32(_GUIDED * gain**2 * matched_variance(survey.colour, survey.snr)), out=noise
    )
    structure = find_structure(backend, mended, live_links(backend, usable_samples(live)), noise, guide.snr)
    if (links := live_links(backend, usable_samples(block.live))) is not None:
        structure.openness[...] *= links
    return structure
