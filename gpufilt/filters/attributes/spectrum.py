"""The average power spectrum as it changes with time, and filters along whole traces."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, count_of, sum_of
from gpufilt.backends.threads import thread_count
from gpufilt.engine import Block, Samples

Table = NDArray[np.float64]

BANDS = 32
SMOOTHING = 62  # samples on either side over which power is averaged: 0.25 s at 4 ms
PREWHITENING = 0.04
_BATCH = 2**19  # samples transformed at a time


@dataclass(frozen=True)
class Spectrum:
    """Power for each unit of frequency, averaged over traces, at some times and the centres of some bands."""

    times: Table  # samples
    frequencies: Table  # cycles per sample, evenly spaced from 0
    power: Table  # (times, frequencies); a silent time has the spectrum of the nearest live one

    def reference_frequency(self, fraction: float) -> Table:
        """For each time, the frequency under which `fraction` of the power lies."""
        step = self.frequencies[1]
        edges = np.clip(np.append(self.frequencies, np.inf) - step / 2, 0, self.frequencies[-1])
        sums = np.cumsum(np.pad(self.power * np.diff(edges), ((0, 0), (1, 0))), axis=1)
        return np.array([np.interp(fraction * row[-1], row, edges) for row in sums])

    def balancing_gains(self, frequencies: Table, prewhitening: float = PREWHITENING) -> Table:
        """sqrt(P_max / (P + prewhitening P_max)), as (frequencies, times)."""
        relative = self.power / self.power.max(axis=1, keepdims=True)
        return (np.array([np.interp(frequencies, self.frequencies, row) for row in relative]).T + prewhitening) ** -0.5

    def signal_band(self) -> tuple[float, float]:
        """The lowest and highest frequencies that stand out of the noise floor; at least an octave apart."""
        mean = (self.power / self.power.max(axis=1, keepdims=True)).mean(axis=0)
        floor = np.quantile(mean, 0.2)
        heard = self.frequencies[mean > floor + max(floor / 2, mean.max() / 100)]
        heard = heard if heard.size else self.frequencies
        high = max(heard[-1], 2 * self.frequencies[1])
        return float(np.clip(heard[0], high / 8, high / 2)), float(high)


def sampled_spectrum(samples: Samples, name: str, smoothing: float = SMOOTHING) -> Spectrum:
    """The spectrum of the input `name`, from about a thousand whole traces."""
    traces, lives = [np.zeros((0, samples.shape[-1]))], [np.zeros((0, samples.shape[-1]), bool)]
    for block in samples.blocks((64, None) if samples.ndim == 2 else (8, 8, None), count=16, faint=True):
        values = samples.backend.to_host(block.arrays[name]).reshape(-1, samples.shape[-1]).astype(np.float64)
        live = block.lives[name]
        traces.append(values * block.units[name])
        lives.append(
            np.ones(values.shape, bool) if live is None else samples.backend.to_host(live).reshape(values.shape)
        )
    return spectrum_of(np.concatenate(traces), np.concatenate(lives), smoothing)


def spectrum_of(traces: Table, live: NDArray[np.bool_], smoothing: float) -> Spectrum:
    """The spectrum of (traces, samples), less each trace's mean. With no power at all it is flat."""
    from scipy import fft, ndimage

    count = traces.shape[-1]
    times = np.linspace(0, count - 1, math.ceil(2 * (count - 1) / max(smoothing, 4)) + 1).round()
    traces = np.where(live, traces, 0)
    traces = np.where(live, traces - traces.sum(axis=1, keepdims=True) / np.maximum(live.sum(axis=1), 1)[:, None], 0)
    if not traces.any():
        return Spectrum(times, np.linspace(0, 0.5, BANDS), np.ones((len(times), BANDS)))

    length = padded_length(count)
    transform, frequencies = fft.rfft((traces / abs(traces).max()).astype(np.float32), length), fft.rfftfreq(length)
    # Finely sampled data fills a small part of the frequencies, and the bands follow it.
    sums = np.cumsum((abs(transform) ** 2).sum(axis=0))
    top = np.clip(1.5 * frequencies[np.searchsorted(sums, 0.995 * sums[-1])], min(BANDS / length, 0.5), 0.5)
    centres = np.linspace(0, top, BANDS)

    def averaged(values: Table) -> Table:
        width = 2 * min(round(smoothing), count) + 1
        return ndimage.convolve1d(values.astype(np.float64), np.ones(width), mode="constant")[times.astype(int)]

    power = np.empty((len(times), BANDS))
    for n, response in enumerate(band_responses(centres, frequencies)):
        band = fft.irfft(transform * response.astype(np.float32), length)[:, :count]
        power[:, n] = averaged((band**2 * live).sum(axis=0)) / max(np.sum(response**2), 0.1)
    heard = np.flatnonzero((averaged((traces != 0).any(axis=0)) > 0) & power.any(axis=1))
    power /= np.maximum(averaged(live.sum(axis=0)), 1)[:, None]
    return Spectrum(times, centres, power[heard[abs(np.arange(len(times))[:, None] - heard).argmin(axis=1)]])


def band_responses(centres: Table, frequencies: Table, reach: int = 1) -> Table:
    """Overlapping squared cosines about evenly spaced `centres`, as (centres, frequencies).

    Each ends `reach` centres from its own, and between the centres they sum to `reach`.
    """
    distance = abs(frequencies - centres[:, None]) / (reach * (centres[1] - centres[0]))
    return np.sin(np.pi / 2 * np.maximum(1 - distance, 0)) ** 2


def hilbert_response(frequencies: Table) -> NDArray[np.complex128]:
    """The Hilbert transform, which turns a cosine into a sine."""
    return np.asarray(-1j * ((frequencies > 0) & (frequencies < 0.5)))


def padded_length(count: int) -> int:
    """Of a trace with enough zeros after it to keep its loud top from wrapping round to its quiet bottom."""
    from scipy import fft

    return int(fft.next_fast_len(count + max(count // 8, 32), real=True))


def frequencies_of(count: int) -> Table:
    """Those at which `filtered` takes the responses for traces of `count` samples."""
    return np.asarray(np.fft.rfftfreq(padded_length(count)), np.float64)


def filtered(
    backend: Backend, data: Array, responses: Sequence[Any] | Table, length: int | None = None
) -> Iterator[tuple[slice, int, Array]]:
    """The traces through each of the `responses`: (which traces, which response, the result), in batches.

    The responses are those of a transform of `length` samples, by default the `padded_length`.
    """
    from scipy import fft

    count = data.shape[-1]
    traces, length = data.reshape(-1, count), length or padded_length(count)
    table = backend.constant(responses, np.complex64)
    quarter = -(-len(traces) // 4) * padded_length(count)  # at least four batches bound the memory
    step = max(1, min(_BATCH, quarter) // length)
    for start in range(0, len(traces), step):
        part = slice(start, start + step)
        with fft.set_workers(thread_count()):
            transform = backend.fft.rfft(traces[part], length)
        for n in range(len(table)):
            with fft.set_workers(thread_count()):
                result = backend.fft.irfft(transform * table[n], length)
            yield part, n, result[:, :count]


def has_offset(samples: Samples) -> bool:
    """Whether the data lies far from zero, as unsigned samples do. That level would be its strongest waveform."""
    blocks = samples.blocks(count=2)
    parts = [samples.backend.to_host(b.data if b.live is None else b.data[b.live]).ravel() for b in blocks]
    return bool(parts) and bool(abs((values := np.concatenate(parts)).mean()) > values.std() / 2)


def without_offset(block: Block, offset: bool) -> tuple[Array, Array]:
    """The data less each trace's mean, and those means; or without an `offset`, the data and None.

    A mean for each trace, unlike one for all, leaves one waveform with several gains one waveform.
    """
    if not offset:
        return block.data, None
    count = block.data.shape[-1] if block.live is None else block.backend.xp.maximum(count_of(block.live, -1), 1)
    means = block.backend.asarray(sum_of(block.data, -1) / count)[..., None]
    data = block.data - means
    if block.live is not None:
        data *= block.live
    return data, means


def at_every_time(numbers: dict[str, Any], name: str, count: int) -> Table:
    """An estimate's table, whose last axis goes with its "times", for each of `count` samples."""
    table = np.asarray(numbers[name], np.float64)
    rows = [np.interp(np.arange(count), numbers["times"], row) for row in np.atleast_2d(table)]
    return np.reshape(rows, (*table.shape[:-1], count))
