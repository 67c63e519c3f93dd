"""The noise in seismic data: its local level, its spectrum and its spikes.

Noise is what a sample's neighbours along its layer cannot predict. The misfit of that prediction also holds faults and
spikes, but these are sparse, so geometric means and low quantiles of it see the noise alone. Amplitudes must be
about 1, and missing samples zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel
from gpufilt.engine.loud import WIDEST, loud_samples, without
from gpufilt.filters.structure.smoothing import axis_scales, gaussian
from gpufilt.filters.structure.steering import link_slopes, live_links, neighbours, window_mean

SEGMENT = 32  # samples in a window of the spectra, which so have 17 frequencies
SILENCE = 1e-24  # the variance where nothing can be measured
SPIKY = 1e-3  # from this share of spikes on, the data count as spiky; rough geology alone gives less
_LEVEL_WINDOW = {2: (12.0, 10.0), 3: (4.0, 8.0)}  # traces, samples: enough for the level to be good to about 5%
_HUSHED = 0.02  # of the amplitude nearby: samples below it are in another zone, such as the water
_MOST_SEGMENTS = 8192  # of one block: their spectrum is good to 2%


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


def local_noise(backend: Backend, u: Array, live: Array = None, *, spiky: bool = True) -> Noise:
    """Measure the noise of `u` at every sample, and mend the samples that it overwhelms.

    The variance is the local geometric mean of the squared misfit, times 2 exp(Euler's constant), which makes it right
    for Gaussian noise. A spike lies outside the range of its neighbours by more than 4.5 standard deviations (9 unless
    the data are `spiky`), and a noisy stretch of a trace by 2 on average. Both must also exceed a leeway for the
    neighbours' own disagreement and amplitude, so that neither faults nor strong reflectors are mended, and a spike
    must be brief. Stretches that drown the traces around them count as missing, and are filled in from those.
    """
    axes = u.ndim - 1
    loud = loud_samples(backend, u, live)
    u, live = without(backend, u, live, loud)
    slopes = link_slopes(backend, u, live_links(backend, live))
    misfit, first, second, leeway, burst = (backend.empty(u.shape) for _ in range(5))
    backend.run(_layer_misfit, u.shape, u, slopes, live, misfit, first, second, 1, axes)
    gaussian(backend, first, axis_scales(u.ndim, 0, 2), out=leeway)
    gaussian(backend, second, axis_scales(u.ndim, 0, 6), out=burst)
    nearby = window_mean(backend, leeway, _LEVEL_WINDOW[u.ndim], out=first)
    nearby *= np.float32(_HUSHED)
    hushed = (leeway < nearby) & (misfit != 0)
    if bool(hushed.any()):  # a geometric mean would carry their silence far into the signal, so each zone has its own
        beside = gaussian(backend, backend.asarray(hushed), axis_scales(u.ndim, 0, 2), out=second) > 0
        hushed |= beside & (abs(u) < nearby) & (misfit != 0)  # the leeway blurs the zone's edge
        apart = _variance(backend, misfit * hushed, first, backend.empty(u.shape))
        misfit *= ~hushed
        variance = _variance(backend, misfit, first, second)
        backend.xp.copyto(variance, apart, where=hushed)
    else:
        variance = _variance(backend, misfit, first, second)
    mended, spare = first, misfit
    backend.run(_mend_samples, u.shape, u, slopes, live, variance, leeway, burst, mended, 1 if spiky else 2, axes)
    for _ in range(WIDEST - 1 if loud is not None else 0):  # each round fills one more trace from either side
        live = live | (loud & (mended != 0))
        if not bool((loud & ~live).any()):
            break
        backend.run(_mend_samples, u.shape, mended, slopes, live, variance, leeway, burst, spare, 1, axes)
        backend.xp.copyto(mended, spare, where=loud & ~live)
    return Noise(variance, mended, slopes)


def _variance(backend: Backend, misfit: Array, spare: Array, out: Array) -> Array:
    """The local variance of the misfits that are not zero. `misfit` and `spare` are overwritten."""
    backend.run(_log_power, out.shape, misfit, spare, out)
    logarithm = window_mean(backend, spare, _LEVEL_WINDOW[out.ndim], out=misfit)
    counted = window_mean(backend, out, _LEVEL_WINDOW[out.ndim], out=spare)
    backend.run(_geometric_variance, out.shape, logarithm, counted, out)
    return out


def noise_spectra(backend: Backend, blocks: Sequence[tuple[Array, Array]]) -> Spectra:
    """Measure the noise of a survey on its `blocks`, each with its live samples or None.

    The noise's spectrum is that of the fourth difference along the layers, which sees the floor of noise that differs
    from trace to trace. Migration and trace mixing leave no such floor, so the spectrum is at least half that of the
    misfit two traces away.
    """
    parts = [_segments(backend, u, live) for u, live in blocks]
    if not any(len(part[0]) for part in parts):
        return Spectra(np.ones(SEGMENT // 2 + 1), np.ones(SEGMENT // 2 + 1), 0.0, 0.0, 1.0, 0.0)
    raw, mended, near, far, variance = (np.concatenate(field) for field in zip(*parts, strict=True))
    power = np.mean(mended**2, axis=1, keepdims=True) + SILENCE
    gain = np.minimum(10 * np.sqrt(np.quantile(power, 0.85) / power), 1)  # so that no loud zone outweighs all the rest
    raw, mended, near, far, variance = gain * raw, gain * mended, gain * near, gain * far, gain**2 * variance
    count = 2 * (blocks[0][0].ndim - 1)  # of neighbours
    interpolated = 1 - 0.55 * np.sin(np.pi * np.fft.rfftfreq(SEGMENT)) ** 8  # the power that a shift keeps, on average
    floor = _colour(4 * near - far, variance, 0.25) * (count + 1) / (9 * count + 17 * interpolated)
    wide = _colour(far, variance, 0.1)
    colour = np.maximum(floor, wide / 2)
    colour = np.maximum(colour, 1e-6 * colour.max())

    data, predicted = _transform(mended), _transform(mended - math.sqrt(1 + 1 / count) * near)
    noise, coherent = colour * variance.mean(), np.mean((data * predicted.conj()).real, axis=0)
    signal = np.maximum(np.maximum(coherent, np.mean(abs(data) ** 2, axis=0) - 1.5 * noise), 0)
    return Spectra(
        colour=colour,
        snr=signal / noise,
        level=math.sqrt(np.median(variance.mean(axis=1)) * band_mean(colour)),
        signal=math.sqrt(band_mean(signal)),
        growth=float(wide.sum() / floor.sum()),
        spikes=float(np.mean((np.square(raw - mended) > 25 * variance) & (raw != 0))),
    )


def band_mean(spectrum: NDArray[np.float64]) -> float:
    """The variance that a power spectrum stands for."""
    return float(np.mean(spectrum[1:] + spectrum[:-1]) / 2)


def taper(size: int) -> NDArray[np.float64]:
    """The sine window: its squares add up to 1 where windows overlap by half."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


def _transform(segments: NDArray[Any]) -> NDArray[np.complex128]:
    """The spectra of segments, scaled so that white noise has its variance for a power."""
    window = taper(segments.shape[1])
    return np.fft.rfft(segments * (window / np.linalg.norm(window)), SEGMENT)


def _colour(misfit: NDArray[Any], variance: NDArray[Any], fraction: float) -> NDArray[np.float64]:
    """The power spectrum of the Gaussian part of segments of `misfit`, over the local `variance`.

    Its height comes from the low quantile `fraction` of the samples, which holds even if most of them are near faults.
    Its shape is a vote of the segments, in which neither a fault nor a nearly silent mute zone counts for much.
    """
    if not misfit.any():
        return np.full(SEGMENT // 2 + 1, 1e-9)
    height = np.quantile((misfit**2 / variance)[misfit != 0], fraction) / NormalDist().inv_cdf((1 + fraction) / 2) ** 2
    powers, levels = abs(_transform(misfit)) ** 2, variance.mean(axis=1)
    shape = np.minimum(levels, np.quantile(levels, 0.75)) / (powers.sum(axis=1) + SILENCE) @ powers
    colour: NDArray[np.float64] = height * shape / band_mean(shape) + 1e-9
    return colour


def _segments(backend: Backend, u: Array, live: Array) -> tuple[NDArray[Any], ...]:
    """Short, live pieces of traces: as given, mended, their misfits one and two traces away, and their variance."""
    noise = local_noise(backend, u, live)
    misfits = [backend.empty(u.shape) for _ in range(2)]
    for lag, misfit in enumerate(misfits, 1):
        backend.run(_layer_misfit, u.shape, noise.mended, noise.slopes, live, misfit, None, None, lag, u.ndim - 1)
    nt = u.shape[-1]
    length = min(nt, SEGMENT)
    starts = np.linspace(0, nt - length, -(-2 * nt // length) - 1).astype(int)
    inner = tuple(slice(2, -2) if n > 8 else slice(None) for n in u.shape[:-1])  # the traces that have all neighbours
    first = np.arange(0, u.size, nt).reshape(u.shape[:-1])[inner].reshape(-1, 1) + starts
    first = np.sort(np.random.default_rng(0).permutation(first.ravel())[:_MOST_SEGMENTS])
    places = backend.upload(first[:, None] + np.arange(length))
    fields = [backend.to_host(field.ravel()[places]) for field in (u, noise.mended, *misfits, noise.variance)]
    measured = np.count_nonzero(fields[2], axis=1)
    return tuple(field[measured >= max(0.8 * measured.max(), 1)].astype(float) for field in fields)


def _distance(value: Array, count: Array, low: Array, high: Array) -> Array:
    return np.where(count > 0, np.maximum(np.maximum(value - high, low - value), 0), 0)


@kernel("noise.cuh")
def _layer_misfit(
    u: Array, slopes: Array, live: Array, misfit: Array, leeway: Array, outside: Array, lag: int, axes: int
) -> None:
    mean, count, low, high = neighbours(u, slopes, live, lag)
    u = u if live is None else np.where(live, u, mean)
    rounding = np.float32(1e-7) * u * (True if live is None else live)
    misfit[...] = np.where(u == mean, rounding, u - mean) * np.sqrt(count / (count + 1))
    if leeway is not None:
        spread = np.subtract(high, low, out=np.zeros_like(u), where=count > 1) * 2 / np.maximum(count, 1)
        leeway[...] = 2 * np.where(count > 1, spread, abs(mean)) + 0.6 * abs(mean)
        outside[...] = _distance(u, count, low, high)


@kernel("noise.cuh")
def _log_power(misfit: Array, logarithm: Array, counted: Array) -> None:
    counted[...] = misfit**2 > SILENCE
    logarithm[...] = counted * np.log(np.maximum(misfit**2, SILENCE))


@kernel("noise.cuh")
def _geometric_variance(logarithm: Array, counted: Array, variance: Array) -> None:
    mean = logarithm / np.maximum(counted, 1e-4)
    variance[...] = np.where(counted > 1e-4, 2 * np.exp(np.euler_gamma + mean), SILENCE)


@kernel("noise.cuh")
def _mend_samples(
    u: Array,
    slopes: Array,
    live: Array,
    variance: Array,
    leeway: Array,
    burst: Array,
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
