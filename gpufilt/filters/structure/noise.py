"""The noise in seismic data: its local level, its spectrum and its spikes.

Noise is what a sample's neighbours along its layer cannot predict. The misfit of that prediction also holds faults and
spikes, but these are sparse, so geometric means and low quantiles of it see the noise alone. Amplitudes must be
about 1, and missing samples zero. Arrays may be stacks.
"""

from __future__ import annotations

import functools
import itertools
import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, any_of, kernel
from gpufilt.backends.base import as_grid
from gpufilt.engine.loud import WIDEST, loud_samples, without
from gpufilt.engine.stacks import by_axis, cells_shape, fields_shape, rank_of
from gpufilt.filters.structure.coarse import refined
from gpufilt.filters.structure.steering import (
    CELL,
    blurred,
    cell_sums,
    link_slopes,
    live_links,
    neighbours,
    window_mean,
)

SEGMENT = 32  # samples in a window of the spectra, which so have 17 frequencies
SILENCE = 1e-24  # the variance where nothing can be measured
SPIKY = 1e-3  # from this share of spikes on, the data count as spiky; rough geology alone gives less
_LEVEL_WINDOW = {2: (12.0, 10.0), 3: (4.0, 8.0)}  # traces, samples: enough for the level to be good to about 5%
_HUSHED = 0.02  # of the amplitude nearby: samples below it are in another zone, such as the water
_MOST_SEGMENTS = 4096  # their spectrum is good to 2%


class Noise(NamedTuple):
    """The noise of an array, sample by sample."""

    variance: Array
    mended: Array  # the array with spikes, noisy traces and the rims of gaps replaced from their neighbours
    slopes: Array  # of the links between traces


class Spectra(NamedTuple):
    """What a survey's noise is like. Spectra have 17 frequencies, from zero to the Nyquist frequency."""

    colour: NDArray[np.float64]  # the noise's power over the local variance: 1 for white noise
    snr: NDArray[np.float64]  # the signal's power over the noise's
    level: float  # the noise's median standard deviation
    signal: float  # the signal's RMS amplitude
    growth: float  # the misfit's power two traces away over its white floor: 1 unless neighbours share their noise
    spikes: float  # their share of the samples


def local_noise(
    backend: Backend,
    u: Array,
    live: Array = None,
    *,
    spiky: bool = True,
    cell: int | None = None,
    sampled: bool = False,
) -> Noise:
    """Measure the noise of `u` at every sample, and mend the samples that it overwhelms.

    The variance is the local geometric mean of the squared misfit, times 2 exp(Euler's constant), which makes it right
    for Gaussian noise. A spike lies outside the range of its neighbours by more than 4.5 standard deviations (9 unless
    the data are `spiky`), and a noisy stretch of a trace by 2 on average. Both must also exceed a leeway for the
    neighbours' own disagreement and amplitude, so that neither faults nor strong reflectors are mended, and a spike
    must be brief. Stretches that drown the traces around them count as missing, and are filled in from those;
    `sampled` says that they are gone already, as they are from an estimate's blocks.
    """
    axes, cell = rank_of(u) - 1, cell or CELL[rank_of(u)]
    loud = None if sampled else loud_samples(backend, u, live)
    u, live = without(backend, u, live, loud)
    slopes = link_slopes(backend, u, live_links(backend, live), cell=cell)
    misfit, first, spare, leeway = (backend.empty(u.shape) for _ in range(4))
    backend.run(_layer_misfit, u.shape, u, slopes, live, misfit, first, spare, axes)
    blurred(backend, first, by_axis(u, 0, 2), out=leeway)
    burst = blurred(backend, spare, by_axis(u, 0, 6), out=first)
    variance, outside, hushed = backend.empty(u.shape), spare, backend.empty(u.shape, np.bool_)
    _levels(backend, misfit, leeway, cell, variance, hushed)
    if bool(any_of(hushed)):  # a geometric mean would carry their silence far into the signal, so each zone has its own
        floors, outside = spare, None
        _levels(backend, misfit, leeway, cell, variance, hushed, floors)
        quiet = (backend.xp.abs(u, out=variance) < floors) & (misfit != 0)
        spare[...] = hushed
        hushed |= quiet & (blurred(backend, spare, by_axis(u, 0, 2), out=variance) > 0)  # the leeway blurs the edge
        _levels(backend, backend.xp.multiply(misfit, hushed, out=spare), leeway, cell, spare)
        misfit *= ~hushed
        _levels(backend, misfit, leeway, cell, variance)
        backend.xp.copyto(variance, spare, where=hushed)
    mended = misfit
    backend.run(
        _mend_samples, u.shape, u, slopes, live, variance, leeway, burst, outside, mended, 1 if spiky else 2, axes
    )
    for _ in range(WIDEST - 1 if loud is not None else 0):  # each round fills one more trace from either side
        live = live | (loud & (mended != 0))
        if not bool(any_of(loud & ~live)):
            break
        backend.run(_mend_samples, u.shape, mended, slopes, live, variance, leeway, burst, None, spare, 1, axes)
        backend.xp.copyto(mended, spare, where=loud & ~live)
    return Noise(variance, mended, slopes)


def _levels(
    backend: Backend, misfit: Array, leeway: Array, cell: int, out: Array, hushed: Array = None, floors: Array = None
) -> None:
    """Put the local variance of the misfits that are not zero in `out`, which may be `misfit`."""
    sums = backend.empty(fields_shape(misfit, 4, cell))
    backend.run(_level_terms, cells_shape(misfit, cell), misfit, leeway, sums, misfit.shape[-1], cell=cell)
    means = window_mean(backend, sums, by_axis(misfit, *_LEVEL_WINDOW[rank_of(misfit)]), cell)
    backend.run(_noise_levels, out.shape, means, misfit, leeway, out, floors, hushed, _HUSHED, cell=cell)


def noise_spectra(backend: Backend, u: Array, live: Array = None) -> Spectra:
    """Measure the noise of a survey on a stack `u` of its blocks, without loud samples. `u` is None if none is live.

    The noise's spectrum is that of the fourth difference along the layers, which sees the floor of noise that differs
    from trace to trace. Migration and trace mixing leave no such floor, so the spectrum is at least half that of the
    misfit two traces away.
    """
    if u is None or not (segments := _segments(backend, u, live)).size:
        return Spectra(np.ones(SEGMENT // 2 + 1), np.ones(SEGMENT // 2 + 1), 0.0, 0.0, 1.0, 0.0)
    raw, mended, near, far, variance = segments
    power = np.einsum("ij,ij->i", mended, mended) / mended.shape[1] + SILENCE
    gain = np.minimum(10 * np.sqrt(_quantile(power, 0.85) / power), 1)  # so that no loud zone outweighs all the rest
    segments *= gain[:, None]
    variance *= gain[:, None]
    count, levels = 2 * (rank_of(u) - 1), np.einsum("ij->i", variance).astype(float) / variance.shape[1]
    interpolated = 1 - 0.55 * np.sin(np.pi * np.fft.rfftfreq(SEGMENT)) ** 8  # the power that a shift keeps, on average
    floor = _colour(4 * near - far, variance, levels, 0.25) * (count + 1) / (9 * count + 17 * interpolated)
    wide = _colour(far, variance, levels, 0.1)
    colour = np.maximum(floor, wide / 2)
    colour = np.maximum(colour, 1e-6 * colour.max())

    data, predicted = _transform(mended), _transform(mended - math.sqrt(1 + 1 / count) * near)
    whole, coherent = (_by_frequency(np.einsum("ij,ij->j", data, other)) / len(data) for other in (data, predicted))
    noise = colour * levels.mean()
    signal = np.maximum(np.maximum(coherent, whole - 1.5 * noise), 0)
    return Spectra(
        colour=colour,
        snr=signal / noise,
        level=math.sqrt(_quantile(levels, 0.5) * band_mean(colour)),
        signal=math.sqrt(band_mean(signal)),
        growth=float(wide.sum() / floor.sum()),
        spikes=np.count_nonzero((np.square(raw - mended) > 25 * variance) & (raw != 0)) / raw.size,
    )


def band_mean(spectrum: NDArray[np.float64]) -> float:
    """The variance that a power spectrum stands for."""
    return float(np.mean(spectrum[1:] + spectrum[:-1]) / 2)


def taper(size: int) -> NDArray[np.float64]:
    """The sine window: its squares add up to 1 where windows overlap by half."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


def _quantile(values: NDArray[Any], fraction: float) -> float:
    place = round(fraction * (values.size - 1))
    return float(np.partition(values, place)[place])


def _transform(segments: NDArray[Any]) -> NDArray[np.float32]:
    """The spectra of segments, real parts and then imaginary ones. White noise has its variance for a power."""
    return np.asarray(segments @ _waves(segments.shape[1]))


@functools.cache
def _waves(length: int) -> NDArray[np.float32]:
    waves = np.fft.rfft(np.diag(taper(length) / np.linalg.norm(taper(length))), SEGMENT)
    return np.hstack([waves.real, waves.imag]).astype(np.float32)


def _by_frequency(parts: NDArray[Any]) -> NDArray[np.float64]:
    """The sums of what the real and the imaginary parts of a `_transform` give."""
    return np.asarray(parts.reshape(2, -1).sum(axis=0, dtype=float))


def _colour(misfit: NDArray[Any], variance: NDArray[Any], levels: NDArray[Any], fraction: float) -> NDArray[np.float64]:
    """The power spectrum of the Gaussian part of segments of `misfit`, over the local `variance`, of mean `levels`.

    Its height comes from the low quantile `fraction` of the samples, which holds even if most of them are near faults.
    Its shape is a vote of the segments, in which neither a fault nor a nearly silent mute zone counts for much.
    """
    ratios = (misfit**2 / np.maximum(variance, 1e-36)).ravel()
    if not (known := np.count_nonzero(misfit != 0)):
        return np.full(SEGMENT // 2 + 1, 1e-9)
    low = _quantile(ratios, 1 - (1 - fraction) * known / ratios.size)  # the zeros come first, and do not count
    powers = _transform(misfit) ** 2
    votes = np.minimum(levels, _quantile(levels, 0.75)) / (np.einsum("ij->i", powers) + SILENCE)
    shape = _by_frequency(votes @ powers) + 1e-300
    colour: NDArray[np.float64] = low / NormalDist().inv_cdf((1 + fraction) / 2) ** 2 * shape / band_mean(shape) + 1e-9
    return colour


def _segments(backend: Backend, u: Array, live: Array) -> NDArray[np.float32]:
    """Short, live pieces of traces: as given, mended, their misfits one and two traces away, and their variance."""
    noise = local_noise(backend, u, live, sampled=True)
    length, shape = min(u.shape[-1], SEGMENT), (math.prod(u.shape[:-3]), *as_grid(u.shape[-3:]))
    first = _starts(shape)
    if live is not None:  # those that start and end among live samples come first
        ends = backend.to_host(live.take(backend.upload(np.array([first, first + length - 1]))))
        first = first[ends[0] & ends[1]] if (ends[0] & ends[1]).any() else first
    starts = backend.asarray(np.transpose(np.unravel_index(np.sort(first[:_MOST_SEGMENTS]), shape)), np.int32)
    taken = backend.empty((5, len(starts), length))
    given = u, noise.mended, noise.slopes, live, noise.variance, starts
    backend.run(_measure_segments, taken.shape[1:], *given, taken, *shape[1:], rank_of(u) - 1)
    fields = backend.to_host(taken)
    measured = np.einsum("ij->i", fields[2] != 0, dtype=int)
    wanted = measured >= max(0.8 * measured.max(), 1)
    return fields if wanted.all() else fields[:, wanted]


@functools.lru_cache(4)
def _starts(shape: tuple[int, ...]) -> NDArray[np.int64]:
    """Where segments may start in a flattened array of this shape, in a random order."""
    nt, length = shape[-1], min(shape[-1], SEGMENT)
    starts = np.linspace(0, nt - length, -(-2 * nt // length) - 1).astype(np.int64)
    inner = (slice(2, -2) if n > 8 else slice(None) for n in shape[-3:-1])  # the traces that have all neighbours
    first = np.arange(0, math.prod(shape), nt).reshape(shape[:-1])[(..., *inner)].reshape(-1, 1) + starts
    return np.random.default_rng(0).permutation(first.ravel())


def _distance(value: Array, count: Array, low: Array, high: Array) -> Array:
    return np.where(count > 0, np.maximum(np.maximum(value - high, low - value), 0), 0)


def _misfit(u: Array, live: Array, mean: Array, count: Array) -> Array:
    misfit = np.where(u == mean, np.float32(1e-7) * u, u - mean) * np.sqrt(count / (count + 1))
    return misfit if live is None else misfit * live


@kernel("noise.cuh")
def _measure_segments(
    u: Array,
    mended: Array,
    slopes: Array,
    live: Array,
    variance: Array,
    starts: Array,
    out: Array,
    ni: int,
    nj: int,
    nk: int,
    axes: int,
) -> None:
    u, mended, variance = (field.reshape(-1, ni, nj, nk) for field in (u, mended, variance))
    slopes, misfits = slopes.reshape(-1, axes, ni, nj, nk), np.empty((2, *u.shape), np.float32)
    for n, lag in itertools.product(range(len(u)), (1, 2)):
        known = None if live is None else live.reshape(u.shape)[n]
        misfits[lag - 1, n] = _misfit(mended[n], known, *neighbours(mended[n], slopes[n], known, lag)[:2])
    places = np.ravel_multi_index(tuple(starts.T), u.shape)[:, None] + np.arange(out.shape[-1])
    out[...] = [field.take(places) for field in (u, mended, *misfits, variance)]


@kernel("noise.cuh", stacks=True)
def _layer_misfit(
    u: Array, slopes: Array, live: Array, misfit: Array, leeway: Array, outside: Array, axes: int
) -> None:
    mean, count, low, high = neighbours(u, slopes, live, 1)
    misfit[...] = _misfit(u, live, mean, count)
    spread = np.subtract(high, low, out=np.zeros_like(u), where=count > 1) * 2 / np.maximum(count, 1)
    leeway[...] = 2 * np.where(count > 1, spread, abs(mean)) + 0.6 * abs(mean)
    outside[...] = _distance(u if live is None else np.where(live, u, mean), count, low, high)


@kernel("noise.cuh", stacks=True)
def _level_terms(misfit: Array, leeway: Array, sums: Array, length: int, *, cell: int) -> None:
    counted = (misfit**2 > SILENCE).astype(np.float32)
    terms = counted * np.log(np.maximum(misfit**2, SILENCE)), counted, leeway, np.ones_like(misfit)
    sums[...] = cell_sums(np.array(terms), cell)


@kernel("noise.cuh", stacks=True)
def _noise_levels(
    means: Array,
    misfit: Array,
    leeway: Array,
    variance: Array,
    floors: Array,
    hushed: Array,
    share: float,
    *,
    cell: int,
) -> None:
    logarithm, counted, amplitude, samples = refined(means, -1, misfit.shape[-1], cell, 0)
    mean = logarithm / np.maximum(counted, 1e-4)
    variance[...] = np.where(counted > 1e-4, 2 * np.exp(np.euler_gamma + mean), SILENCE)
    least = share * amplitude / np.maximum(samples, 1e-4)
    if hushed is not None:
        hushed[...] = (leeway < least) & (misfit != 0)
    if floors is not None:
        floors[...] = least


@kernel("noise.cuh", stacks=True)
def _mend_samples(
    u: Array,
    slopes: Array,
    live: Array,
    variance: Array,
    leeway: Array,
    burst: Array,
    outside: Array,
    out: Array,
    caution: float,
    axes: int,
) -> None:
    mean, count, low, high = neighbours(u, slopes, live, 1)
    spike = _distance(u, count, low, high) / np.maximum(
        caution * np.maximum(4.5 * np.sqrt(variance), leeway), 6 * burst
    )
    noisy_trace = (count > 1) * burst / np.maximum(2 * np.sqrt(variance), leeway)
    share = np.clip(4 * np.maximum(spike, noisy_trace) - 3, 0, 1)  # a ramp, so that rounding cannot flip a sample
    share = (count > 0) * (share if live is None else np.where(live, share, 1))
    out[...] = (1 - share) * u + share * mean
