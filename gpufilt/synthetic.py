"""Synthetic seismic with a known answer: models, noise and a score, for trying and testing filters.

Axes are (inline, crossline, time) or (trace, time). Everything is seeded, float32 and NumPy/SciPy only.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

__all__ = ["Fault", "Model", "faded", "faulted", "noisy", "plane_wave", "ricker", "snr", "unconformity"]

Array = NDArray[np.float32]
OVERSAMPLE = 4
NOISE_KINDS = ("white", "band", "spiky", "varying", "footprint")


@dataclass(frozen=True)
class Fault:
    """A planar fault."""

    normal: tuple[float, ...]  # unit vector, in samples, in the order of the axes
    point: tuple[float, ...]
    throw: float  # samples


@dataclass(frozen=True)
class Model:
    """Noise-free data, with the truth about its structure."""

    clean: Array  # unit RMS
    slopes: tuple[Array, ...]  # true dt/dx for each lateral axis, samples per trace
    fault_distance: Array  # samples to the nearest fault plane
    faults: tuple[Fault, ...]


def ricker(frequency: float, step: float = 1.0) -> NDArray[np.float64]:
    """Ricker wavelet whose peak `frequency` is in cycles per sample."""
    half = int(1.5 / frequency / step)
    phase = (np.pi * frequency * step * np.arange(-half, half + 1)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def faulted(shape: tuple[int, ...], seed: int = 0, frequency: float = 0.1, fold: float = 0.5, faults: int = 4) -> Model:
    """Folded, faulted layers whose amplitudes vary along the bedding.

    `fold` is the RMS slope in samples per trace; 0.1 cycles per sample is 25 Hz at 4 ms.
    """
    from scipy import signal

    if len(shape) not in (2, 3) or min(shape) < 2:
        raise ValueError(f"shape must have 2 or 3 axes of at least 2 samples each, not {shape}")
    if not 0 < frequency < 0.5:
        raise ValueError(f"frequency is in cycles per sample and must lie between 0 and 0.5, not {frequency}")
    rng = np.random.default_rng(seed)
    *lateral, nt = shape
    pad = int(2 / frequency)
    time = np.arange(-pad, nt + pad, 1 / OVERSAMPLE)
    axes = [*(np.arange(n, dtype=float) for n in lateral), time]
    grid = np.meshgrid(*axes, indexing="ij", sparse=True)

    relief = _smooth_field(rng, lateral, wavelength=90)
    slopes = np.atleast_2d(np.gradient(relief)) if len(lateral) == 1 else np.array(np.gradient(relief))
    scale = fold / np.sqrt(np.mean(np.sum(slopes**2, axis=0)))
    relief, slopes = relief * scale, slopes * scale
    growth = 0.85 + 0.3 * time / nt  # folds deepen with time
    age = time - relief[..., None] * growth
    age_per_sample = 1 - relief[..., None] * 0.3 / nt

    planes = tuple(_random_fault(rng, shape, k, faults) for k in range(faults))
    distance = np.full(age.shape, np.inf, np.float32)
    for plane in planes:
        signed = sum(n * (g - p) for n, g, p in zip(plane.normal, grid, plane.point, strict=True))
        age = age + plane.throw * (signed > 0)
        distance = np.minimum(distance, np.abs(signed))

    index = (age - age.min()) * OVERSAMPLE
    mix = 0.35 * _smooth_field(rng, lateral, wavelength=45)[..., None]
    first, second = (_reflectivity(rng, int(index.max()) + 2) for _ in range(2))
    knots = np.arange(first.size)
    reflectivity = np.interp(index, knots, first) + mix * np.interp(index, knots, second)
    wavelet = ricker(frequency, 1 / OVERSAMPLE).reshape((1,) * len(lateral) + (-1,))
    keep = (..., slice(pad * OVERSAMPLE, (pad + nt) * OVERSAMPLE, OVERSAMPLE))
    clean = signal.fftconvolve(reflectivity, wavelet, mode="same", axes=-1)[keep]
    return Model(
        clean=(clean / clean.std()).astype(np.float32),
        slopes=tuple((s[..., None] * growth / age_per_sample)[keep].astype(np.float32) for s in slopes),
        fault_distance=distance[keep].astype(np.float32),
        faults=planes,
    )


def unconformity(
    shape: tuple[int, ...], seed: int = 0, frequency: float = 0.1, fold: float = 0.8, faults: int = 2
) -> Model:
    """Steep, faulted layers, eroded at about half the depth and covered by gentle, unfaulted ones.

    The slopes jump at the erosion surface, so `fault_distance` counts it as a fault. `fold` and `faults` describe the
    older layers.
    """
    older = faulted(shape, seed, frequency, fold, faults)
    cover = faulted(shape, seed + 1000, frequency, fold=0.15, faults=0)
    *lateral, nt = shape
    relief = _smooth_field(np.random.default_rng(seed + 2000), lateral, wavelength=150)
    depth = np.arange(nt) - (nt / 2 + min(3, nt / 16) * relief[..., None])
    share = 0.5 + 0.5 * np.tanh(4 * frequency * depth)  # about as sharp as the wavelet allows
    clean = share * older.clean + (1 - share) * cover.clean
    below = depth > 0
    return Model(
        clean=(clean / clean.std()).astype(np.float32),
        slopes=tuple(np.where(below, old, new) for old, new in zip(older.slopes, cover.slopes, strict=True)),
        fault_distance=np.minimum(np.where(below, older.fault_distance, np.inf), np.abs(depth)).astype(np.float32),
        faults=older.faults,
    )


def faded(model: Model, factor: float = 10) -> Model:
    """`model` with amplitudes that fall exponentially, by `factor` from the first sample to the last."""
    clean = model.clean * np.geomspace(1, 1 / factor, model.clean.shape[-1])
    return replace(model, clean=(clean / clean.std()).astype(np.float32))


def plane_wave(shape: tuple[int, ...], slopes: float | Sequence[float] = 0.0, frequency: float = 0.125) -> Array:
    """A cosine of amplitude 1, with `frequency` cycles per sample along time.

    `slopes` is dt/dx in samples per trace: one number, or one for each lateral axis. Across the layers the wave is
    1 / (frequency √(1 + Σ slopes²)) samples long.
    """
    *lateral, time = np.ogrid[tuple(slice(n) for n in shape)]
    shift = sum(slope * x for slope, x in zip(np.broadcast_to(slopes, len(lateral)), lateral, strict=True))
    return np.cos(2 * np.pi * frequency * (time - shift)).astype(np.float32)


def noisy(clean: Array, snr_db: float, kind: str = "white", seed: int = 1, frequency: float = 0.1) -> Array:
    """`clean` plus noise at exactly `snr_db`.

    white: Gaussian. band: Gaussian in the signal's own band, as after processing.
    spiky: Gaussian, with 1% of the samples 12 times louder. varying: white, ten times louder at the bottom.
    footprint: acquisition stripes in the signal's band, repeating every 4 inlines and every 6 crosslines.
    """
    from scipy import ndimage

    if kind not in NOISE_KINDS:
        raise ValueError(f"unknown kind of noise {kind!r}; choose from {', '.join(NOISE_KINDS)}")
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal(clean.shape)
    if kind == "band":
        noise = ndimage.convolve1d(noise, ricker(frequency), axis=-1, mode="wrap")
    elif kind == "spiky":
        noise *= np.where(rng.random(clean.shape) < 0.01, 12, 1)
    elif kind == "varying":
        noise *= np.linspace(0.1, 1, clean.shape[-1])
    elif kind == "footprint":
        noise = ndimage.convolve1d(_stripes(rng, clean.shape), ricker(frequency), axis=-1, mode="wrap")
    noise *= np.linalg.norm(clean) / np.linalg.norm(noise) / 10 ** (snr_db / 20)
    return (clean + noise).astype(np.float32)


def snr(clean: Array, estimate: Array, where: NDArray[np.bool_] | None = None) -> float:
    """Signal-to-noise ratio in dB, over all samples or those in `where`."""
    truth = np.asarray(clean, np.float64)
    error = np.asarray(estimate, np.float64) - truth
    if where is not None:
        truth, error = truth[where], error[where]
    with np.errstate(divide="ignore"):  # a perfect estimate scores infinity
        return float(10 * np.log10(np.sum(truth**2) / np.sum(error**2)))


def _stripes(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float64]:
    *lateral, nt = shape
    stripes = np.zeros(shape)
    for position, period in zip(np.indices(lateral, sparse=True), (4, 6), strict=False):
        pattern = rng.standard_normal((period, nt))
        stripes += (pattern - pattern.mean(axis=0))[position % period]
    return stripes


def _smooth_field(rng: np.random.Generator, shape: list[int], wavelength: float) -> NDArray[np.float64]:
    grid = np.meshgrid(*(np.arange(n) for n in shape), indexing="ij")
    field = np.zeros(shape)
    for _ in range(6):
        direction = rng.standard_normal(len(shape))
        k = direction / np.linalg.norm(direction) * 2 * np.pi / (wavelength * rng.uniform(0.7, 1.8))
        field += np.cos(sum(ki * g for ki, g in zip(k, grid, strict=True)) + rng.uniform(0, 2 * np.pi))
    return (field - field.mean()) / field.std()


def _reflectivity(rng: np.random.Generator, size: int) -> NDArray[np.float64]:
    from scipy import ndimage

    return ndimage.gaussian_filter1d(rng.laplace(size=size) * (rng.random(size) < 0.2), OVERSAMPLE / 3)


def _random_fault(rng: np.random.Generator, shape: tuple[int, ...], k: int, count: int) -> Fault:
    *lateral, nt = shape
    dip = np.radians(rng.uniform(65, 85))
    azimuth = rng.uniform(0, 2 * np.pi)
    heading = [np.cos(azimuth), np.sin(azimuth)] if len(lateral) == 2 else [np.sign(np.cos(azimuth))]
    normal = (*(float(h * np.sin(dip)) for h in heading), float(-np.cos(dip)))
    along = (k + rng.uniform(0.3, 0.7)) / count
    point = (along * lateral[0], *(rng.uniform(0.2, 0.8) * n for n in lateral[1:]), nt / 2)
    return Fault(normal, point, throw=float(-rng.uniform(3, 8)))
