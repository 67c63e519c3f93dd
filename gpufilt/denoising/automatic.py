"""`denoise`: measure the noise, average along the layers, and finish with a local Wiener filter."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend
from gpufilt.denoising.layered import Structure, find_structure, layered_estimate, matched_variance, roughness
from gpufilt.denoising.wiener import ALIGNMENT, wiener_estimate
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Input,
    Method,
    Needs,
    Numbers,
    Progress,
    Samples,
    example_data,
    implements,
    number,
    option,
    run,
)
from gpufilt.engine.method import ALL_AMPLITUDES, LIVE
from gpufilt.engine.options import checked_number
from gpufilt.structure.noise import SEGMENT, SPIKY, local_noise, noise_spectra
from gpufilt.structure.offset import less_offset, offset_of
from gpufilt.structure.steering import live_links

_SAMPLE_BLOCK = {2: (128, 256), 3: (28, 28, 64)}
_GUIDED = 0.35  # of the data's noise: a cleaner guide shows breaks that the data alone could not
_FADE = 8  # samples, inside each end of a time window


def _checked_window(name: str, value: Any) -> tuple[int, int]:
    if np.ndim(value) != 1 or len(value) != 2:
        raise ValueError(f"{name} must be two sample numbers, start and stop, not {value!r}")
    start, stop = (checked_number(name, end, whole=True) for end in value)
    if start >= stop:
        raise ValueError(f"{name} must start before it stops, not run from {start} to {stop}")
    return start, stop


def sample_range(text: str) -> tuple[int, ...]:
    """START,STOP or START:STOP on the command line."""
    return tuple(int(word) for word in text.replace(":", ",").split(","))


@dataclass(frozen=True, kw_only=True)
class Denoise(Method):
    """Remove random noise and spikes, keeping faults and amplitudes, with nothing to tune."""

    name: ClassVar[str] = "denoise"
    inputs: ClassVar[tuple[Input, ...]] = (
        ALL_AMPLITUDES,
        LIVE,
        Input("guide", "a volume whose layers and faults steer the filter, such as the full stack", mutes=True),
        Input("mask", "how much of the filter each sample gets, from 0 to 1", unit=None),
    )

    strength: float = number(
        1.0, "the noise is taken to be this many times as loud as measured", most=100, settles=False
    )
    time_window: tuple[int, int] | None = option(
        None,
        "act only on the samples START,STOP of each trace, counted from 0",
        _checked_window,
        sample_range,
        settles=False,
    )

    def settle(self, samples: Samples) -> Numbers:
        """What the noise of the data, and of the guide, is like."""
        blocks = samples.blocks(_SAMPLE_BLOCK[samples.ndim], min(4 + math.prod(samples.shape) // 2**20, 32))
        _warn_of_lone_traces(blocks)
        offset = offset_of([block.data for block in blocks])
        numbers = _describe(
            samples.backend, [(less_offset(b.data, b.live, offset), b.live) for b in blocks], samples.unit
        )
        if offset:
            numbers["offset"] = offset * samples.unit
        if samples.has("guide"):
            unit = max((block.units["guide"] for block in blocks if bool(block.arrays["guide"].any())), default=1.0)
            guides = [
                (b.arrays["guide"] * np.float32(min(b.units["guide"] / unit, 1)), b.lives["guide"]) for b in blocks
            ]
            numbers["guide"] = _describe(samples.backend, guides, unit)
            if numbers["signal_level"] and not numbers["guide"]["signal_level"]:
                raise ValueError("guide shows no layers where the data are live; leave it out, or pass another")
        return numbers

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        """A section's averages and windows reach twice as far as a volume's."""
        halo = (48, 0) if ndim == 2 else (20, 20, 64)
        return Needs(halo, memory=17 if "guide" in numbers else 15, align=ALIGNMENT, whole_traces=ndim == 2)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        """Denoise one block."""
        backend, survey = block.backend, _Survey.of(numbers)
        shares = self._shares(block)
        if self.strength < 1e-3 or survey.noise_level == 0:
            return block.data.copy()
        snr = survey.snr / min(self.strength, 1) ** 2
        centred = less_offset(block.data, block.live, survey.offset / block.unit)
        variance, mended = local_noise(backend, centred, block.live, spiky=survey.spiky)[:2]
        del centred
        variance *= np.float32(self.strength**2)
        block.report(0.15)
        if "guide" in block.arrays:
            structure = _guided_structure(block, variance, survey, _Survey.of(numbers["guide"]))
        else:
            noise = variance * np.float32(matched_variance(survey.colour, snr))
            structure = find_structure(backend, mended, _usable_links(backend, block.live), noise, snr)
            del noise
        block.report(0.45)
        layered, rough = layered_estimate(backend, mended, structure, snr), roughness(backend, structure)
        del structure
        block.report(0.6)
        result = wiener_estimate(block.step(0.6, 1, mended), layered, variance, rough, survey.colour, self.strength)
        if survey.offset:
            result += np.float32(survey.offset / block.unit)
        if shares:
            result -= block.data
            for share in shares:
                result *= share
            result += block.data
        return result

    def _shares(self, block: Block) -> list[Array]:
        """The factors, from 0 to 1, by which the mask and the time window limit the change."""
        shares = []
        if (mask := block.arrays.get("mask")) is not None:
            low, high = float(mask.min()), float(mask.max())
            if low < 0 or high > 1:
                raise ValueError(f"mask must lie between 0 and 1, but holds {low if low < 0 else high:g}")
            shares.append(mask)
        if self.time_window:
            (start, stop), length = self.time_window, block.whole_shape[-1]
            if start >= length:
                raise ValueError(
                    f"time_window starts at sample {start}, but traces have {length}; it counts samples, not ms"
                )
            time = np.arange(block.data.shape[-1]) + block.origin[-1]
            depth = np.minimum(time - start + 1 if start else length, stop - time if stop < length else length)
            fade = min(_FADE, (min(stop, length) - start) // 4) + 1
            shares.append(block.backend.constant(np.sin(np.pi / 2 * np.clip(depth / fade + 0 * time, 0, 1)) ** 2))
        return shares

    @classmethod
    def examples(cls) -> Iterator[Example]:
        """A section with a spike and a dead trace, and a volume."""
        section = example_data(2)
        section[5], section[12, 20] = 0, 9
        yield Example(cls(), {"data": section})
        yield Example(cls(), {"data": example_data(3)})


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


class _Survey(NamedTuple):
    """The numbers of an estimate that the filter uses, checked, since they may come from a file."""

    noise_level: float
    signal_level: float
    spiky: bool
    colour: NDArray[np.float64]
    snr: NDArray[np.float64]
    offset: float

    @classmethod
    def of(cls, numbers: Numbers) -> _Survey:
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
            lone += int((block.live & ~_beside(block.live)).sum())
    if lone > max(live / 2, sum(block.data.size for block in blocks) / 10) and min(blocks[0].data.shape[:-1]) > 2:
        warnings.warn(
            "most live traces have only dead neighbours, so their noise cannot be told from signal and stays;"
            " take the dead traces out, as with data[::2], or use eced",
            stacklevel=2,
        )


def _beside(live: Array) -> Array:
    """The samples that have a live neighbour on the next trace."""
    beside = live & False
    for axis in range(live.ndim - 1):
        first, second = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        beside[first] |= live[second]
        beside[second] |= live[first]
    return beside


def _usable_links(backend: Backend, live: Array) -> Array:
    """The links between samples that are live, or were filled from a live neighbour."""
    if live is None:
        return None
    filled = live | _beside(live)
    return None if bool(filled.all()) else live_links(backend, filled)


def _guided_structure(block: Block, variance: Array, survey: _Survey, guide: _Survey) -> Structure:
    """The guide's structure. A break counts if it stands above the guide's noise and, to scale, above the data's."""
    backend, live = block.backend, block.lives["guide"]
    noise, mended = local_noise(backend, block.arrays["guide"], live, spiky=guide.spiky)[:2]
    signal = max(survey.signal_level, 0.1 * survey.noise_level)
    gain = min(guide.signal_level / block.units["guide"] / (signal / block.unit), 1e6)
    noise *= np.float32(matched_variance(guide.colour, guide.snr))
    backend.xp.maximum(
        noise, variance * np.float32(_GUIDED * gain**2 * matched_variance(survey.colour, survey.snr)), out=noise
    )
    structure = find_structure(backend, mended, _usable_links(backend, live), noise, guide.snr)
    if (links := _usable_links(backend, block.live)) is not None:
        structure.openness[...] *= links
    return structure


@implements(Denoise)
def denoise(
    data: Any,
    *,
    strength: float = 1.0,
    time_window: tuple[int, int] | None = None,
    mask: Any = None,
    guide: Any = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Remove random noise and spikes from a section or a volume, keeping faults and amplitudes. Nothing needs tuning.

    The noise is measured as what neighbouring traces cannot predict: its level at every sample, its spectrum and its
    spikes. The data are then averaged along their layers, as far as these run on within that noise, and a local Wiener
    filter gives back whatever else stands above it. `gpufilt.estimate(gpufilt.denoise, data)` tells what was measured.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    strength : float
        The noise is taken to be this many times as loud as measured. 1 aims at the least error; 1.5 or 2 give a
        smoother picture at the cost of subtle features; 0 changes nothing.
    time_window : (int, int), optional
        Act only on the samples `start` to `stop` of each trace, `stop` excluded, fading in over 8 samples.
    mask : array, optional
        How much of the change each sample gets, from 0 or False (none) to 1 or True (all).
    guide : array, optional
        A volume of the same shape whose layers and faults are followed in place of the data's: the full stack for
        angle stacks, or one vintage for all. The noise is still the data's own.
    live : boolean array, optional
        Which traces or samples hold data. By default all but NaN and a trace's leading and trailing zeros.
    estimate : Estimate, optional
        From `gpufilt.estimate`, in place of measuring the spectra on this data.
    backend : {"cuda", "cpu", "numpy"}, optional
        By default the fastest that works.
    progress : bool or callable, optional
        True shows the progress; a function is called with the fraction done.

    Returns
    -------
    array
        float32, of the same kind and shape as `data`. Missing samples come back as they were.

    Notes
    -----
    Coherent noise looks like signal and mostly stays: multiples, ground roll, migration swings and periodic
    acquisition footprint. Layers are followed until they alias, at about half a period per trace.

    Examples
    --------
    >>> import gpufilt as gf
    >>> clean = gf.synthetic.faulted((96, 128), faults=1).clean
    >>> gf.synthetic.snr(clean, gf.denoise(gf.synthetic.noisy(clean, 0))) > 10
    True
    """
    method = Denoise(strength=strength, time_window=time_window)
    return run(method, data, live=live, guide=guide, mask=mask, estimate=estimate, backend=backend, progress=progress)
