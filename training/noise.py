"""The noise of processed surveys: limited in wavenumber and frequency, swinging, and changing from place to place."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from training.fields import Array, Random, across, grid_of, log_uniform, smooth_field, unit, wavenumbers
from training.geology import Wavelet


def survey_noise(rng: Random, shape: Sequence[int], wavelet: Wavelet) -> Array:
    """A mixture of one to three kinds of noise, of unit RMS."""
    total = np.zeros(shape, np.float32)
    for number in range(rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])):
        kind = (_independent, _limited, _swings, _criss_cross)[rng.choice(4, p=[0.14, 0.46, 0.3, 0.1])]
        *k, f = wavenumbers(shape)
        stretch = np.exp(rng.normal(0, rng.choice([0, 0.3, 0.3 * len(k)], p=[0.5, 0.35, 0.15]), len(k)))
        radius = np.sqrt(sum((a * float(s)) ** 2 for a, s in zip(k, stretch, strict=True)))
        source, response = kind(rng, shape, radius, f + 0.004)
        part = fft.irfftn(fft.rfftn(source) * response * _band(rng, f, wavelet), shape)
        if rng.random() < 0.6:
            scales = [log_uniform(rng, 30, 150) for _ in shape]
            part *= np.exp(rng.uniform(0, 0.6) * smooth_field(rng, shape, scales))
        if rng.random() < 0.25:  # the fold changes, suddenly or in bands
            grid = grid_of(shape)
            edge = np.tanh(across(rng, grid, 0.8) / log_uniform(rng, 0.5, 8))
            bands = smooth_field(rng, [*shape[:-1], 1], log_uniform(rng, 3, 15))
            part *= np.exp(rng.uniform(0, 0.5) * edge + rng.uniform(0, 0.3) * bands)
        total += unit(part) * (log_uniform(rng, 0.15, 1) if number else 1)
    return unit(total)


def _band(rng: Random, frequency: Array, wavelet: Wavelet) -> Array:
    """Mostly the signal's band or a wider one, since both went through the same filters; at times quite another."""
    shift = math.exp(rng.normal(0, 0.12) if rng.random() < 0.7 else rng.normal(-0.15, 0.65))
    band = wavelet._replace(peak=wavelet.peak * shift).amplitude(frequency)
    return np.maximum(band - log_uniform(rng, 1e-4, 0.05), 0) ** rng.uniform(0.3, 1.1) + log_uniform(rng, 1e-4, 0.03)


def _independent(rng: Random, shape: Sequence[int], _radius: Array, frequency: Array) -> tuple[Array, Array]:
    source = rng.standard_normal(shape, np.float32)
    if rng.random() < 0.3:  # some traces are noisier than others
        source *= np.exp(rng.normal(0, 0.3, (*shape[:-1], 1))).astype(np.float32)
    return source, np.ones_like(frequency)


def _limited(rng: Random, shape: Sequence[int], radius: Array, frequency: Array) -> tuple[Array, Array]:
    """What is left after migration and trace mixing: a sharp or a gentle fall with wavenumber, and often with dip."""
    if rng.random() < 0.5:
        response = 1 / np.sqrt(1 + np.minimum(radius / rng.uniform(0.1, 0.42), 4) ** rng.uniform(4, 24))
    else:
        response = np.exp(-np.minimum((radius / log_uniform(rng, 0.07, 0.35)) ** rng.uniform(0.9, 2.2), 20))
    if rng.random() < 0.4:
        response = response / np.sqrt(1 + np.minimum(radius / frequency / log_uniform(rng, 0.8, 5), 9) ** 6)
    return rng.standard_normal(shape, np.float32), response


def _swings(rng: Random, shape: Sequence[int], radius: Array, frequency: Array) -> tuple[Array, Array]:
    """Scattered bursts, each smeared along a smile."""
    source = rng.standard_normal(shape, np.float32)
    source *= rng.random(shape, np.float32) < log_uniform(rng, 0.012, 0.3) / 20 ** (len(shape) - 2)
    source.flat[rng.integers(source.size)] = 1
    phase = -math.pi * log_uniform(rng, 12, 120) * radius**2 / frequency
    dip = np.minimum(radius / frequency / log_uniform(rng, 0.8, 3), 3)
    aperture = np.exp(-(dip**4) - np.minimum(radius / rng.uniform(0.2, 0.5), 3) ** 4)
    return source, (np.cos(phase) + np.complex64(1j) * np.sin(phase)) * aperture * (dip + 0.1) ** rng.uniform(0, 0.6)


def _criss_cross(rng: Random, shape: Sequence[int], radius: Array, frequency: Array) -> tuple[Array, Array]:
    """The steep flanks of swings, and what is left of ground roll and side-scattered waves."""
    dip = np.log((radius + 1e-3) / frequency / log_uniform(rng, 0.7, 3.5)) / rng.uniform(0.15, 0.5)
    response = np.exp(-np.minimum(dip**2 + (radius / rng.uniform(0.25, 0.6)) ** 4, 20))
    if rng.random() < 0.4:
        response = response * np.where(wavenumbers(shape)[0] * rng.normal() > 0, np.float32(rng.random()), 1)
    return rng.standard_normal(shape, np.float32), response
