"""What noise a survey has, found on sample blocks: which stages `denoise` runs, and the same in plain words."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel
from gpufilt.backends.base import as_grid
from gpufilt.engine import Block, Numbers, Samples
from gpufilt.engine.stacks import rank_of
from gpufilt.filters.denoising import footprint
from gpufilt.filters.denoising.scales import layer_slopes
from gpufilt.filters.denoising.stripes import Scene
from gpufilt.filters.denoising.weighing import noise_in
from gpufilt.filters.learned import shipped
from gpufilt.filters.structure.noise import local_noise
from gpufilt.filters.structure.offset import less_offset
from gpufilt.filters.structure.steering import cell_of, usable_samples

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
    backend, cell = block.backend, cell_of(numbers)
    measure = functools.partial(local_noise, backend, cell=cell, sampled=block.data.ndim == 4)
    centred = less_offset(block.data, block.live, numbers.get("offset", 0) / block.unit)
    u, slopes = measure(centred, block.live, spiky=numbers["spiky"])[1:]
    del centred
    leading, known = u, (usable := usable_samples(block.live))
    if "guide" in block.arrays:
        live = block.lives["guide"]
        leading, slopes = measure(block.arrays["guide"], live, spiky=numbers["guide"]["spiky"])[1:]
        known = usable_samples(live)
    return Scene(u, block.live, usable, layer_slopes(backend, leading, known, slopes, cell), block.origin)


def findings(samples: Samples, numbers: Numbers) -> Numbers:
    """The survey's footprint and shared noise, each None if it has none. `numbers` describe its random noise."""
    if (stack := footprint.sample_stack(samples)) is None:
        return {"footprint": None, "shared_noise": None}
    backend, scene = samples.backend, scene_of(stack, numbers)
    del stack
    stripes, found = footprint.measured(backend, scene)
    rest = scene if stripes is None else scene._replace(u=backend.xp.subtract(scene.u, found, out=found))
    return {"footprint": stripes, "shared_noise": _shared_noise(backend, rest, scene.u)}


def _shared_noise(backend: Backend, scene: Scene, whole: Array) -> Numbers | None:
    """What the network takes, if in enough places that is noise which neighbouring traces share."""
    if max(scene.u.shape[1:-1]) < _FEWEST:
        return None
    name = NETWORKS[rank_of(whole)]
    noise = noise_in(backend, shipped(name), scene.u, scene.live, scene.usable, scene.slopes)
    u, noise, whole = (a if scene.live is None else a * scene.live for a in (scene.u, noise, whole))
    shared, steep = _judged(backend, u, noise)
    if not shared.size or shared.mean() < _PLACES:
        return None
    share = math.sqrt(float((noise * noise).sum() / (whole * whole).sum()))
    return {"network": name, "share": share, "steep": float(steep[shared].mean())}


def _judged(backend: Backend, u: Array, noise: Array) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """For each window that holds data: whether its noise is shared, and the share of it with slopes above 1.

    Independent noise has a flat spectrum across the traces, and shared noise a falling one. Geometric means over
    wavenumber measure that, since they hardly see a crossing event or a fault that the network took for noise.
    """
    xp, rank = backend.xp, rank_of(u)
    size = [min(n, most) for n, most in zip(u.shape[1:], as_grid(_WINDOW[rank]), strict=True)]
    taper = backend.constant(functools.reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in size]))
    radius = np.hypot(np.fft.fftfreq(size[0])[:, None], np.fft.fftfreq(size[1])).ravel()
    bands = np.select([(radius >= least) & (radius <= most) for least, most in _BANDS], range(len(_BANDS)), -1)
    places = backend.constant(np.c_[bands, radius - 1e-6])

    spectra = xp.abs(backend.fft.rfftn(_tapered_windows(backend, noise, taper), axes=(1, 2, 3)))
    found, windows = backend.empty((len(spectra), 10, spectra.shape[-1])), _tapered_windows(backend, u, taper)
    backend.run(_band_sums, found.shape[::2], backend.asarray(spectra), windows, places, found, len(radius), size[2])
    sums, counts = backend.to_host(found).astype(float), np.bincount(bands + 1, minlength=4)[1:]
    sums = sums[sums[:, 9].sum(axis=1) > 0.6 * math.prod(size)]
    low, middle, high = np.exp(sums[:, :3] / counts[:, None] + np.euler_gamma).mean(axis=-1).T
    peaked = (sums[:, 3:5].mean(axis=-1) / counts[:2]).max(axis=1) > _PEAKED * (level := np.maximum(low, middle))
    shared = (level > _SHARED * high) & (level > _FAINTEST[rank] * sums[:, 8].sum(axis=1)) & ~peaked
    return shared, sums[:, 7].sum(axis=1) / sums[:, 6].sum(axis=1)


def _tapered_windows(backend: Backend, u: Array, taper: Array) -> Array:
    """The windows that tile a stack, (windows, *taper.shape). What is left over at the ends is in none."""
    counts = [n // size for n, size in zip(u.shape[1:], taper.shape, strict=True)]
    covered = u[(..., *(slice(count * size) for count, size in zip(counts, taper.shape, strict=True)))]
    split = covered.reshape(len(u), *(n for pair in zip(counts, taper.shape, strict=True) for n in pair))
    windows = backend.empty((len(u), *counts, *taper.shape))
    return backend.xp.multiply(split.transpose(0, 1, 3, 5, 2, 4, 6), taper, out=windows).reshape(-1, *taper.shape)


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


@kernel("findings.cuh")
def _band_sums(sizes: Array, data: Array, places: Array, out: Array, count: int, length: int) -> None:
    power, (bands, radius) = sizes.reshape(len(sizes), count, -1) ** 2 + np.float32(1e-36), places.T[..., None]
    terms = [values * (bands == band) for values in (np.log(power), power) for band in range(len(_BANDS))]
    terms += [power, power * (np.arange(power.shape[-1]) < radius * length)]
    data = np.pad(data.reshape(-1, length), [(0, 0), (0, 2 * power.shape[-1] - length)]).reshape(
        *power.shape[:2], 2, -1
    )
    out[...] = np.stack([*terms, (data**2).sum(axis=2), (data != 0).sum(axis=2)], 1).sum(axis=2)
