"""Scenes for the fault detector: faults of every kind with their labels, and all that only looks like a fault.

The layers, bodies and noise are those of the other learned stages.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from training.fields import Array, Random, across, blob, grid_of, log_uniform, smooth_field, step, unit, wavenumbers
from training.geology import Wavelet, _add_bodies, _bedding, _layers
from training.noise import survey_noise

_MARGIN = (4, 8)  # traces, samples: cut off, since the wavelet wraps round


class FaultScene(NamedTuple):
    """A noisy image, whose missing samples are zero."""

    data: Array
    target: Array  # a ridge of height 1 along each fault, wider on a wide zone, which fades with the throw at the tips
    faults: Array  # true on the faults


class _Faulting(NamedTuple):
    time: Array  # that each sample had before the faults moved
    target: Array
    faults: Array
    damage: Array  # from 0 to 1: how far the layers are lost in a fault zone
    planes: Array  # the reflectivity of the faults themselves


def fault_scene(rng: Random, shape: Sequence[int], hard: bool = False) -> FaultScene:
    """A random section or cube. A `hard` one has wider fault zones and at times drowns in noise.

    Its labels end where the throw falls to 1.2 samples, as picks do, and not at 0.7.
    """
    margins = [_MARGIN[0]] * (len(shape) - 1) + [_MARGIN[1]]
    inner = tuple(slice(m, -m) for m in margins)
    grid = grid_of([n + 2 * m for n, m in zip(shape, margins, strict=True)])
    peak = float(np.clip(0.11 * math.exp(rng.normal(0, 0.38)), 0.04, 0.24))
    broad = rng.random() < 0.5
    wavelet = Wavelet(peak, *((rng.uniform(0.4, 1.2), rng.uniform(3, 8)) if broad else (rng.uniform(1, 2.6), 2)))
    blur = float(rng.choice([0, rng.uniform(0.3, 1), rng.uniform(0.8, 2)], p=[0.25, 0.45, 0.3]))
    faulting = _faulting(rng, grid, peak, blur, hard)
    gentle = wavelet._replace(peak=0.35) if rng.random() < 0.45 else wavelet  # the layers' steepness follows the peak
    beds = _layers(rng, grid, faulting.time, gentle)
    _add_bodies(rng, grid, faulting.time, beds)
    level = float(beds.std())
    damage = faulting.damage
    if rng.random() < 0.15:  # a chaotic body, such as salt or a slump, in which no fault can be seen
        body = blob(rng, grid, [log_uniform(rng, 25, 90) for _ in grid])
        faulting.target[...] *= 1 - body
        faulting.faults[body > 0.5] = False
        damage = np.maximum(damage, body)
    if damage.any():
        rubble = smooth_field(rng, beds.shape, [rng.uniform(3, 10)] * (len(shape) - 1) + [rng.uniform(4, 12)])
        rubble = unit(_bedding(rng, grid[-1] + rubble * rng.uniform(1, 4), 1))
        beds += damage * (rubble * level * rng.uniform(0.15, 0.7) - beds)
    image = _imaged(rng, beds + level * faulting.planes, wavelet, blur)[inner]

    snr = rng.uniform(-1, 8) if rng.random() < 0.3 else rng.uniform(8, 24) if rng.random() < 0.85 else 60
    noise = rng.standard_normal(shape, np.float32) if rng.random() < 0.15 else survey_noise(rng, shape, wavelet)
    noise *= 10 ** (-snr / 20)
    if hard and rng.random() < 0.3:  # as in the deep part of a survey
        drowned = blob(rng, grid_of(shape), [log_uniform(rng, 0.3, 1.5) * n for n in shape])
        noise += rng.uniform(0.6, 2) * drowned * survey_noise(rng, shape, wavelet)
    data = _recorded(rng, unit(image), noise)
    return FaultScene(data, faulting.target[inner], faulting.faults[inner] & (data != 0))


def _faulting(rng: Random, grid: list[Array], peak: float, blur: float, hard: bool) -> _Faulting:
    """Faults from the youngest to the oldest, so that each is cut and moved by those before it."""
    shape = [a.size for a in grid]
    time = np.broadcast_to(grid[-1], shape).copy()
    target, damage, planes = np.zeros((3, *shape), np.float32)
    faults = np.zeros(shape, bool)
    bends, kinks = smooth_field(rng, shape, 40), smooth_field(rng, shape, 9)
    # The faults of one survey are alike in dip, size and sharpness.
    usual_lean = float(
        rng.choice([log_uniform(rng, 0.03, 0.25), rng.uniform(0.2, 0.7), rng.uniform(0.6, 1.6)], p=[0.42, 0.43, 0.15])
    )
    usual_throw, soft = log_uniform(rng, 1.5, 10) * (0.11 / peak) ** 0.5, rng.random() < 0.35
    count = rng.poisson(rng.choice([0, 1.5, 3, 6], p=[0.08, 0.27, 0.4, 0.25]) * (shape[0] / 200 + 0.35))
    for number in range(count):
        lean = usual_lean * log_uniform(rng, 0.6, 1.5) if rng.random() < 0.75 else log_uniform(rng, 0.03, 1.8)
        zone = (
            log_uniform(rng, 2.5, 28 if hard else 12) if number == 0 and rng.random() < (0.4 if hard else 0.18) else 0
        )
        depth = (time if rng.random() < 0.4 else grid[-1]) - rng.uniform(0.1, 0.9) * shape[-1]
        curve = rng.uniform(-0.002, 0.007) * lean * (rng.random() < 0.5)  # listric
        offset = across(rng, grid, 0.1) - lean * depth - curve * depth**2
        if rng.random() < 0.65:
            offset = offset + rng.normal(0, 0.5 + 2 * lean) * bends + rng.normal(0, 0.3) * kinks
        offset = offset / np.sqrt(1 + (lean + 2 * curve * depth) ** 2)
        sizes = [log_uniform(rng, 40, 400) for _ in shape[:-1]] + [log_uniform(rng, 20, 300) * (1 + zone)]
        reach = sum(((a - rng.uniform(0.05, 0.95) * a.size) / r) ** 2 for a, r in zip(grid, sizes, strict=True))
        most = log_uniform(rng, 6, 30) if zone else min(usual_throw * log_uniform(rng, 0.5, 2.2), 0.25 * sizes[-1])
        throw = most * np.maximum(1 - reach, 0) ** rng.uniform(0.6, 1.5)
        width = log_uniform(rng, 0.4, 1.6) if soft else 0.2  # over which the layers bend, rather than break
        side = np.tanh((offset + 0.3 * zone * kinks) / width) + rng.uniform(-1, 1)
        drag = 1 / (1 + (offset / log_uniform(rng, 2 * most + 6, 400)) ** 2)
        time -= float(rng.choice([-0.5, 0.5], p=[0.2, 0.8])) * throw * side * drag
        clear = np.clip((throw * (peak / 0.11) ** 0.5 / (1.7 if hard else 1) - 0.4) / 0.6, 0, 1)
        spread = math.hypot(1.05, 0.3 * blur, 0.4 * min(zone, 12))
        target = np.maximum(target, clear * np.exp(-np.minimum(0.5 * (offset / spread) ** 2, 20)))
        faults |= (abs(offset) < 0.55) & (clear > 0.5)
        if zone or rng.random() < 0.25:
            lost = np.exp(-np.minimum((offset / (zone or rng.uniform(0.7, 2))) ** 2, 20))
            damage = np.maximum(damage, rng.uniform(0.5, 1) * clear * lost)
        if lean > 0.5 and rng.random() < 0.3:
            planes += rng.normal(0, 1.5) * np.minimum(throw / 3, 1) / (1 + (offset * 1.5) ** 4)
    return _Faulting(time.astype(np.float32), target.astype(np.float32), faults, damage.astype(np.float32), planes)


def _imaged(rng: Random, reflectivity: Array, wavelet: Wavelet, blur: float) -> Array:
    """With the wavelet, the lateral blur and, at times, the limit of dip that a migration leaves."""
    *k, f = wavenumbers(reflectivity.shape)
    radius2 = sum(a**2 for a in k)
    response = np.exp(-2 * (math.pi * blur) ** 2 * radius2) * wavelet.amplitude(f)
    if blur and rng.random() < 0.3:
        response = response / (1 + np.minimum(radius2 / ((f + 0.01) * rng.uniform(1.2, 3)) ** 2, 30) ** 3)
    phase = np.complex64(np.exp(1j * rng.uniform(0, 2 * math.pi) * (rng.random() < 0.6)))
    return fft.irfftn(fft.rfftn(reflectivity) * response * phase, reflectivity.shape)


def _recorded(rng: Random, image: Array, noise: Array) -> Array:
    """Signal and noise, with the marks of acquisition and processing: footprint, gains, mutes and dead traces."""
    shape, grid = image.shape, grid_of(image.shape)
    traces = [*shape[:-1], 1]
    if rng.random() < 0.15:
        irregular = smooth_field(rng, traces, [*rng.permutation([rng.uniform(1, 3), 60][: len(shape) - 1]), 1])
        stripes = rng.random() * irregular + np.cos(2 * math.pi * across(rng, grid, 0.8) / rng.uniform(2, 12))
        wavelets = smooth_field(rng, shape, [80] * (len(shape) - 1) + [2.5])
        carrier = sum(rng.normal(0, 0.13) * unit(part) for part in (image, np.gradient(image, axis=-1), wavelets))
        image = image + stripes * carrier * np.linspace(1, rng.random(), shape[-1])
    if rng.random() < 0.12:  # where two surveys meet, the noise changes
        noise = noise * (1 + (log_uniform(rng, 0.25, 2) - 1) * step(across(rng, grid, 0.7)))
    if rng.random() < 0.05:
        noise = noise * np.where(rng.random(traces) < 0.03, 5, 1)
    if rng.random() < 0.04:
        noise = noise * np.where(rng.random(shape) < 0.01, 10, 1)
    data = image + noise
    if rng.random() < 0.15:  # a step of gain that leans, or changes with time
        edge = (across(rng, grid, 0.7) + rng.normal(0, 0.3) * (grid[-1] - shape[-1] / 2)) / log_uniform(rng, 1, 8)
        data = data * log_uniform(rng, 0.25, 4) ** (step(edge) * (1 + 0.4 * smooth_field(rng, shape, 60)))
    if rng.random() < 0.25:
        top = across(rng, grid) * log_uniform(rng, 0.1, 8) + rng.uniform(0, 0.4) * shape[-1]
        if rng.random() < 0.5:  # notches and stairs
            top = rng.uniform(0, 0.5) * shape[-1] * np.round(smooth_field(rng, traces, log_uniform(rng, 4, 40)))
        below = (grid[-1] if rng.random() < 0.7 else grid[-1][..., ::-1]) - np.minimum(top, 0.8 * shape[-1])
        data = data * np.clip(below / log_uniform(rng, 1, 12), 0, 1)
    if rng.random() < 0.12:
        data = data * (rng.random(traces) > log_uniform(rng, 0.01, 0.3))
    if rng.random() < 0.1:
        data = data * (abs(across(rng, grid, 0.7)) > log_uniform(rng, 1, 15))
    return data.astype(np.float32)
