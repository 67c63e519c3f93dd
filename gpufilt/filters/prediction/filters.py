"""The public `plane_wave_filter`: its options, and what it settles on the data."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Method,
    Needs,
    Number,
    Numbers,
    PerAxis,
    Progress,
    Samples,
    Several,
    Size,
    Sizes,
    example_data,
    implements,
    per_axis,
)
from gpufilt.engine.loud import loud_samples
from gpufilt.engine.method import ALL_AMPLITUDES, LIVE
from gpufilt.filters.attributes.order import checked_ranks
from gpufilt.filters.prediction.predictions import DAMPING_REACH, NO_CUTOFF, Predictor
from gpufilt.filters.structure.offset import less_offset, offset_of
from gpufilt.filters.structure.slopes import (
    SLOPES,
    STEEPEST,
    sample_blocks,
    settle_window,
    slopes_halo,
    slopes_of,
    time_stretch,
)
from gpufilt.filters.structure.smoothing import fill_missing

METHODS = ("similarity-mean", "lum", "mean", "median")

_LEAST_RANK = 3  # of the LUM filter by default: a lower one leaves more of spiky noise than the mean does
_SEGMENT, _TRACES = 128, 512  # samples and traces in one spectrum
_COHERENT = 0.15  # the correlation with the next trace from which a frequency holds signal
_CHANCE = 1.6  # over the root of the number of traces: four deviations of the correlation that noise shows
_WORTH_DAMPING = 2e-3  # the least share of the power above a cutoff
_TRANSITION = 0.03  # cycles per sample between the last signal and the cutoff


class PlaneWaveFilter(Method):
    """Predict each trace from its neighbours along the slopes, and combine the predictions."""

    inputs = (ALL_AMPLITUDES, SLOPES, LIVE)

    def check(self) -> None:
        if self.ranks is not None and self.method != "lum":
            raise ValueError(f"ranks belong to method='lum', not to {self.method!r}")

    def on_axes(self, kept: Sequence[int], ndim: int) -> Method:
        inner = super().on_axes(kept, ndim)
        assert isinstance(inner, PlaneWaveFilter)
        count = inner._count(len(kept))
        if isinstance(self.ranks, tuple) and self.ranks[1] > (count + 1) // 2:
            raise ValueError(
                f"ranks must be at most {(count + 1) // 2}, the middle of the {count} traces within"
                f" radius={self.radius}, not {self.ranks}; lower them, or widen the radius"
            )
        return inner

    def _count(self, ndim: int) -> int:
        return math.prod(2 * r + 1 for r in per_axis(self.radius, ndim - 1))

    def settle(self, samples: Samples) -> Numbers:
        blocks = sample_blocks(samples)
        window = None if samples.has(SLOPES.name) else settle_window(samples, blocks)
        stretch = time_stretch(blocks) if window is None else window["stretch"]
        cutoff = self.cutoff or _highest_signal([(block, slopes_of(block, window)) for block in blocks], 0.25 / stretch)
        similarity = (2, round(10 * stretch)) if samples.ndim == 2 else (2, 2, round(7 * stretch))
        offset = offset_of([block.data for block in blocks]) * samples.unit
        return {"slopes": window, "cutoff": cutoff, "similarity_radius": similarity, "offset": offset}

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        radius = per_axis(self.radius, ndim - 1)
        reach = [*radius, math.ceil(STEEPEST * sum(radius)) + 3 + DAMPING_REACH]
        if self.method == "similarity-mean":
            reach = [n + 2 * r - 2 for n, r in zip(reach, numbers["similarity_radius"], strict=True)]
        halo = tuple(n + more for n, more in zip(reach, slopes_halo(numbers["slopes"], ndim), strict=True))
        return Needs(halo, memory=14 if self.method == "similarity-mean" else 9)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        ndim = block.data.ndim
        loud = loud_samples(block.backend, block.data, block.live)
        heard = block.without("data", loud)
        slopes = slopes_of(heard, numbers["slopes"])
        if loud is not None:
            block = block.step(0, 1, heard.data + loud * fill_missing(block.backend, heard.data, heard.live)[0])
        del heard, loud
        block.report(0.2)
        offset = numbers.get("offset", 0) / block.unit if self.method == "similarity-mean" else 0
        if offset:  # it would make all predictions alike
            block = block.step(0, 1, less_offset(block.data, block.live, offset))
        predictor = Predictor(block, slopes, per_axis(self.radius, ndim - 1), numbers["cutoff"])
        if self.method == "similarity-mean":
            mean = predictor.similarity_mean(numbers["similarity_radius"], block.step(0.2, 1).report)
            return less_offset(mean, None, -offset)
        if self.method == "mean":
            return predictor.mean()
        middle = (self._count(ndim) + 1) // 2
        lower = middle if self.method == "median" else max(middle - 1, _LEAST_RANK)
        return predictor.lum(*per_axis(self.ranks or (lower, max(lower, middle)), 2))

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            holed = example_data(ndim)
            holed[3, ..., :20] = 0
            for method in ("similarity-mean", "mean", "lum"):
                yield Example(cls(method=method, cutoff=0.3), {"data": holed}, 60)
        data = example_data(3)[:5, :6, :19]
        yield Example(cls(method="median", radius=6), {"data": data, "slopes": np.full((2, *data.shape), 0.25)}, 60)


def _highest_signal(blocks: Sequence[tuple[Block, Array]], least: float) -> float:
    """The frequency above which no part of the blocks, given with their slopes, is predicted by the next trace.

    It is `NO_CUTOFF` if nothing at all is predicted, or if there is no noise to speak of above it.
    """
    highest, power = 0.0, np.zeros(_SEGMENT // 2 + 1)
    frequencies = np.fft.rfftfreq(_SEGMENT)
    for block, slopes in blocks:
        for a, b in _neighbours_spectra(block, slopes):
            terms = ((a * b.conj()).real, np.abs(a) ** 2, np.abs(b) ** 2)
            cross, own, other = (np.convolve(term.sum(axis=0), np.ones(5), "same") for term in terms)
            coherent = max(_COHERENT, _CHANCE / math.sqrt(len(a)))
            highest = frequencies[cross > coherent * np.sqrt(own * other)].max(initial=highest)
            power += own
    cutoff = max(highest + _TRANSITION, least)
    noisy = power[frequencies > cutoff].sum() > _WORTH_DAMPING * power.sum()
    return cutoff if highest and noisy else NO_CUTOFF


def _neighbours_spectra(block: Block, slopes: Array) -> Iterator[Any]:
    """For each time segment, the spectra of some traces and of their predictions from the next trace."""
    backend, shape = block.backend, block.data.shape
    prediction, valid = backend.empty(shape), backend.empty(shape, np.bool_)
    Predictor(block, slopes, [1] * (len(shape) - 1)).predict(0, 1, prediction, valid)
    step, length = -(-math.prod(shape[:-1]) // _TRACES), min(shape[-1], _SEGMENT)
    both = np.stack(
        [backend.to_host(u.reshape(-1, shape[-1])[::step].copy()) for u in (block.data * valid, prediction)]
    )
    for start in np.linspace(0, shape[-1] - length, -(-shape[-1] // length)).astype(int):
        segment = both[..., start : start + length]
        held = segment != 0
        mean = segment.sum(axis=-1, keepdims=True) / np.maximum(held.sum(axis=-1, keepdims=True), 1)
        yield np.fft.rfft((segment - mean * held) * np.hanning(length + 2)[1:-1], _SEGMENT)


@implements(PlaneWaveFilter)
def plane_wave_filter(
    data: Any,
    *,
    method: Annotated[str, Choice(METHODS, settles=False)] = METHODS[0],
    radius: Annotated[Sizes, PerAxis("size", whole=True, axes="lateral", settles=False)] = 2,
    slopes: Any = None,
    ranks: Annotated[int | Sequence[int] | None, Several(checker=checked_ranks, settles=False)] = None,
    cutoff: Annotated[Size | None, Number("frequency", least=0.05, most=NO_CUTOFF)] = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Predict each trace from its neighbours along the slopes, and combine it with the predictions.

    This is the structure-enhancing filter of Liu, Fomel and Liu (2010). They predict by inverting a plane-wave
    destructor from trace to trace. Here each event is followed along the slopes to the neighbour and interpolated there
    once, so errors do not build up with distance and nothing rings at the ends of a trace. Predictions from outside
    the data and from missing samples are left out, so edges are not dimmed.

    ``"similarity-mean"``
        The mean, weighted by each prediction's local similarity to the trace. It keeps faults sharp.
    ``"lum"``
        The lower-upper-middle filter: a sample is clipped to the k-th lowest and highest predictions, and if it lies
        between the l-th lowest and highest, moved to the nearer. It removes spikes and keeps faults.
    ``"mean"``
        The best against Gaussian noise, but it smears faults. Beyond two traces the weights fall linearly.
    ``"median"``
        The strongest against spikes.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    method : {"similarity-mean", "lum", "mean", "median"}
        How the predictions are combined.
    radius : int, or one for each lateral axis
        Traces on either side. With the trace itself there are N = 2·radius + 1 values in a section, and the square of
        that in a volume.
    slopes : array, optional
        (ndim - 1, *shape), in samples per trace. By default those of `gpufilt.slopes`.
    ranks : int or (int, int), optional
        k and l for "lum", with 1 <= k <= l <= (N + 1) / 2. One number serves for both. By default k is (N - 1) / 2, and
        l is (N + 1) / 2, which sharpens nothing: a lower l also sharpens the noise. Up to N = 5 both are the middle,
        which gives the median.
    cutoff : float, optional
        Frequencies above this, in cycles per sample, are damped first. By default it lies above the last
        frequency at which neighbouring traces are alike, so only noise is damped. 0.5 damps nothing.

    Returns
    -------
    array
        The filtered data, float32. Missing samples come back as they were.

    Examples
    --------
    >>> import gpufilt as gf
    >>> clean = gf.synthetic.faulted((64, 96), faults=1).clean
    >>> filtered = gf.plane_wave_filter(gf.synthetic.noisy(clean, 3), radius=4)
    >>> gf.synthetic.snr(clean, filtered) > 10
    True
    """
