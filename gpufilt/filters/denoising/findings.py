"""What noise a survey has, found on sample blocks: which stages `denoise` runs, and the same in plain words."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend
from gpufilt.engine import Block, Numbers, Samples
from gpufilt.filters.denoising import footprint
from gpufilt.filters.denoising.scales import layer_slopes
from gpufilt.filters.denoising.stripes import Scene
from gpufilt.filters.denoising.weighing import noise_in
from gpufilt.filters.learned import shipped
from gpufilt.filters.structure.noise import local_noise
from gpufilt.filters.structure.offset import less_offset
from gpufilt.filters.structure.steering import usable_samples

NETWORKS = {2: "denoise-2d-1", 3: "denoise-3d-1"}
_WINDOW = {2: (32, 32), 3: (16, 16, 32)}
_FEWEST = 12  # traces along the longer axis
_BANDS = (0.06, 0.19), (0.2, 0.34), (0.37, 1)  # cycles a trace
_SHARED = 1.6  # the noise's power in a lower band over that in the highest, from which on traces share it
_PEAKED = 4  # its plain mean over its geometric one, from which on it is a few events and no noise
_FAINTEST = {2: 3e-3, 3: 1e-2}  # that power over the data's mean: less is within the network's own error
_PLACES = 0.25  # the least share of the windows that must hold shared noise


def scene_of(block: Block, numbers: Numbers) -> Scene:
    """The block without its offset, spikes and loud traces, and with the slopes of its layers, or of the guide's."""
    backend = block.backend
    centred = less_offset(block.data, block.live, numbers.get("offset", 0) / block.unit)
    u, slopes = local_noise(backend, centred, block.live, spiky=numbers["spiky"])[1:]
    del centred
    leading, known = u, (usable := usable_samples(block.live))
    if "guide" in block.arrays:
        live = block.lives["guide"]
        leading, slopes = local_noise(backend, block.arrays["guide"], live, spiky=numbers["guide"]["spiky"])[1:]
        known = usable_samples(live)
    return Scene(u, block.live, usable, layer_slopes(backend, leading, known, slopes), block.origin)


def findings(samples: Samples, numbers: Numbers) -> Numbers:
    """The survey's footprint and shared noise, each None if it has none. `numbers` describe its random noise."""
    backend, blocks = samples.backend, footprint.sample_blocks(samples)
    scenes = [scene_of(block, numbers) for block in blocks]
    whole = np.array([_energy(scene.u, scene.live) for scene in scenes])
    stripes, found = footprint.measured(backend, scenes)
    for scene, part in zip(scenes, found, strict=False):
        scene.u[...] -= part
    return {"footprint": stripes, "shared_noise": _shared_noise(backend, scenes, whole)}


def _energy(u: Array, live: Array) -> float:
    return float((u * u if live is None else u * u * live).sum())


def _shared_noise(backend: Backend, scenes: Sequence[Scene], whole: NDArray[Any]) -> Numbers | None:
    """What the network takes, if in enough places that is noise which neighbouring traces share."""
    if not whole.any() or max(scenes[0].u.shape[:-1]) < _FEWEST:
        return None
    name, taken, verdicts = NETWORKS[scenes[0].u.ndim], 0.0, []
    for scene in scenes:
        noise = noise_in(backend, shipped(name), scene.u, scene.live, scene.usable, scene.slopes)
        taken += _energy(noise, scene.live)
        verdicts.append(
            _judged(*(backend.to_host(a if scene.live is None else a * scene.live) for a in (scene.u, noise)))
        )
    shared, steep = np.concatenate(verdicts, axis=1)
    if not shared.size or shared.mean() < _PLACES:
        return None
    return {"network": name, "share": math.sqrt(taken / whole.sum()), "steep": float(steep[shared > 0].mean())}


def _judged(u: NDArray[Any], noise: NDArray[Any]) -> NDArray[np.float64]:
    """For each window that holds data: whether its noise is shared, and the share of it with slopes above 1.

    Independent noise has a flat spectrum across the traces, and shared noise a falling one. Geometric means over
    wavenumber measure that, since they hardly see a crossing event or a fault that the network took for noise.
    """
    from scipy import fft

    size = [min(n, most) for n, most in zip(u.shape, _WINDOW[u.ndim], strict=True)]
    axes, taper = (
        tuple(range(1, u.ndim + 1)),
        functools.reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in size]),
    )
    steps = tuple(slice(None, None, n) for n in size)
    u, noise = (np.lib.stride_tricks.sliding_window_view(a, size)[steps].reshape(-1, *size) for a in (u, noise))
    full = np.mean(u != 0, axes) > 0.6
    u, power = u[full] * taper, abs(fft.rfftn(noise[full] * taper, axes=axes)) ** 2 + 1e-40
    radius = np.sqrt(sum(k**2 for k in np.meshgrid(*map(fft.fftfreq, size[:-1]), indexing="ij")))
    bands = [power[:, (radius >= least) & (radius <= most)] for least, most in _BANDS]
    low, middle, high = (np.exp(np.log(band).mean(axis=1) + np.euler_gamma).mean(axis=-1) for band in bands)
    peaked = np.maximum(*(band.mean(axis=(1, 2)) for band in bands[:2])) > _PEAKED * (level := np.maximum(low, middle))
    shared = (level > _SHARED * high) & (level > _FAINTEST[u.ndim - 1] * np.sum(u**2, axes)) & ~peaked
    steep = np.sum(power * (radius[..., None] > fft.rfftfreq(size[-1])), axes) / power.sum(axes)
    return np.array([shared, steep])


def summary(numbers: Numbers) -> str:
    """One or two sentences on what was found, and how much of the data it is."""
    found = [footprint.in_words(numbers["footprint"])] if numbers.get("footprint") else []
    if shared := numbers.get("shared_noise"):
        kind = "mostly steep and criss-cross" if shared["steep"] > 0.5 else "mostly at gentle dips"
        found.append(f"noise that neighbouring traces share, {kind} ({shared['share']:.0%})")
    elif (
        share := numbers["noise_level"] / (math.hypot(numbers["noise_level"], numbers["signal_level"]) or 1)
    ) >= 0.005:
        found.append(f"random noise ({share:.0%})")
    spikes = f" Spikes replace {numbers['spike_share']:.1%} of the samples." if numbers["spiky"] else ""
    if not found:
        return f"Found no noise to speak of.{spikes}"
    return f"Found {', and '.join(found)}. Strength 1 takes about that much of the RMS amplitude.{spikes}"
