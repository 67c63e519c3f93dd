"""Trains the network of `denoise` that weighs the parts of the data: `python -m training.denoiser RANK`."""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpufilt.backends import get_backend, separable
from gpufilt.filters.denoising import cells
from gpufilt.filters.denoising.scales import layer_slopes, parts_of
from gpufilt.filters.denoising.weighing import BANDED, channels, features_of
from gpufilt.filters.learned.network import FOLDER
from gpufilt.filters.structure.coarse import refined
from gpufilt.filters.structure.noise import local_noise
from gpufilt.filters.structure.steering import usable_samples
from training.fields import Array, Random, across, grid_of, smooth_field
from training.fitting import fit
from training.geology import scene
from training.noise import survey_noise
from training.unet import UNet

SHAPES: dict[int, list[tuple[int, ...]]] = {
    2: [(96, 96), (128, 64), (64, 160)],
    3: [(32, 32, 64), (48, 16, 64), (16, 48, 64), (24, 24, 96)],
}
BATCH = {2: 6, 3: 3}
STEPS = {2: 12_000, 3: 12_000}
_USES = 8  # of each scene, on average: making one costs more than learning from it
_KEPT = {2: 900, 3: 250}  # scenes of each shape
_TWINS = (0, 0, 1, 2, 2, 3, 4, 4)  # for each further part of a volume, the like part of a section
_LOSS_FLOOR = 5e-4  # of the mean square error, so that nearly clean scenes do not take all the attention


class Lesson(NamedTuple):
    """A scene as the network meets it, in half precision."""

    features: Tensor  # (channels, *cells)
    parts: Tensor  # (*traces, channels, samples)
    noise: Tensor


def recorded(rng: Random, shape: tuple[int, ...]) -> tuple[Array, Array, Array | None]:
    """A scene's signal and noise, of a unit RMS together, and its live samples."""
    made, grid = scene(rng, shape), grid_of(shape)
    snr = rng.choice([rng.uniform(-2, 12), rng.uniform(12, 25), rng.uniform(25, 50), -40], p=[0.7, 0.16, 0.1, 0.04])
    signal: Array = made.image
    noise: Array = survey_noise(rng, shape, made.wavelet) * np.float32(10 ** (-snr / 20))
    if rng.random() < 0.08:  # water or salt, where only the noise goes on
        surface = rng.uniform(0.1, 0.5) * shape[-1] + rng.normal(0, 0.2) * across(rng, grid)
        quiet = 0.5 + 0.5 * np.tanh((grid[-1] - surface) / 2)
        signal, noise = signal * quiet, noise * (quiet + rng.random() ** 3 * (1 - quiet))
    gain = np.exp(rng.choice([0, 0.3, 0.7]) * smooth_field(rng, shape, [150] * (len(shape) - 1) + [60]))
    live = None
    if rng.random() < 0.15:
        mute = rng.uniform(0, 0.4) * shape[-1] + rng.normal(0, 0.7) * across(rng, grid)
        live = (grid[-1] > mute) & (rng.random((*shape[:-1], 1)) > 0.3 * rng.random() ** 3)
        live &= (across(rng, grid) > 0) | (rng.random() < 0.7)
        live = live if live.mean() > 0.2 else None
    gain = gain if live is None else gain * live
    gain /= np.sqrt(np.mean(((signal + noise) * gain) ** 2))
    return (signal * gain).astype(np.float32), (noise * gain).astype(np.float32), live


def lesson(rng: Random, shape: tuple[int, ...]) -> Lesson:
    """A new scene, taken apart by the library's own code."""
    backend = get_backend("cpu")
    signal, noise, live = recorded(rng, shape)
    u = signal + noise if live is None else local_noise(backend, signal + noise, live, spiky=False).mended
    usable = usable_samples(live)
    slopes = layer_slopes(backend, u, usable)
    features = torch.from_numpy(features_of(backend, u, live, usable, slopes)).permute(2, 0, 1, 3)
    parts = torch.empty((*shape[:-1], channels(u.ndim)[1], shape[-1]), dtype=torch.float16)
    places = itertools.count(), itertools.count(BANDED)
    for whole, less, base in parts_of(backend, u, usable, slopes):
        values = whole if less is None else whole - less
        filters = cells.band_filters() if base is None else [None]
        for taps in filters:
            band = separable(backend, values, [None] * (u.ndim - 1) + [taps])
            parts[..., next(places[base is not None]), :] = torch.from_numpy(band if live is None else band * live)
    noise = u - signal if live is None else (u - signal) * live
    return Lesson((features[:, 0] if u.ndim == 2 else features).half(), parts, torch.from_numpy(noise).half())


def noise_found(network: UNet, features: Tensor, parts: Tensor) -> Tensor:
    """The twin of `weighing.noise_in`, for a batch."""
    shares = network(features).tanh().movedim(1, -2)
    shares = torch.cat([(shares[..., :BANDED, :] + 1) / 2, shares[..., BANDED:, :]], -2)
    for axis in range(1, parts.ndim - 2):
        spread = _spreading(parts.shape[axis], 2).T @ shares.flatten(axis + 1)
        shares = spread.unflatten(-1, shares.shape[axis + 1 :])
    return (shares @ _spreading(parts.shape[-1], cells.SAMPLES) * parts).sum(-2)


def _spreading(length: int, factor: int) -> Tensor:
    return torch.from_numpy(refined(np.eye(length // factor, dtype=np.float32), -1, length, factor, 0))


def new_network(rank: int) -> UNet:
    """An untrained network."""
    return UNet(rank, *channels(rank), widths=(32, 48, 64), down=(1, 2, 3), up=(1, 1), first_taps=1)


def start_from(network: UNet, path: Path) -> None:
    """Take over trained weights. From a section's network, a volume's takes all but those of the further parts."""
    with np.load(path) as stored, torch.no_grad():
        for name, parameter in network.named_parameters():
            value = torch.from_numpy(stored[name])
            if value.shape == parameter.shape:
                parameter.copy_(value)
            elif name == "first.weight":
                sources = [*range(BANDED + 1), *(BANDED + 1 + 3 * p + c for p in _TWINS for c in range(3)), -2, -2, -1]
                parameter.copy_(value[:, sources] / torch.tensor([sources.count(s) for s in sources]).view(-1, 1, 1))
            else:
                parameter.zero_()
                parameter[:BANDED] = value[:BANDED]


def train(rank: int, steps: int, seed: int, start: Path | None, out: Path, rate: float) -> None:
    """Train on a stream of new scenes, of which the latest are kept."""
    torch.manual_seed(seed)
    rng, network = np.random.default_rng([rank, seed]), new_network(rank)
    if start:
        start_from(network, start)
    kept = {shape: [lesson(rng, shape) for _ in range(_KEPT[rank] // 10)] for shape in SHAPES[rank]}

    def loss() -> Tensor:
        shape = SHAPES[rank][rng.integers(len(kept))]
        lessons = kept[shape]
        lessons += [lesson(rng, shape) for _ in range(rng.poisson(BATCH[rank] / _USES))]
        del lessons[: -_KEPT[rank]]
        batch = [lessons[-1 - int(len(lessons) * rng.random() ** 1.5)] for _ in range(BATCH[rank])]
        features, parts, noise = (torch.stack(field).float() for field in zip(*batch, strict=True))
        error = ((noise_found(network, features, parts) - noise) ** 2).flatten(1).mean(1)
        # Where there is nothing but noise, the last decibels are of no use.
        return (error + _LOSS_FLOOR + 0.03 * (noise**2).flatten(1).mean(1) ** 4).log().mean()

    fit(network, loss, steps, out, rate)


def main() -> None:
    """Without options, remake the weights in the package."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rank", type=int, choices=(2, 3))
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rate", type=float, default=2.5e-3)
    parser.add_argument("--start", type=Path, help="weights to start from; for rank 3, by default those of rank 2")
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    start = given.start or (FOLDER / "denoise-2d-1.npz" if given.rank == 3 else None)
    out = given.out or FOLDER / f"denoise-{given.rank}d-1.npz"
    torch.set_num_threads(1)
    train(given.rank, given.steps or STEPS[given.rank], given.seed, start, out, given.rate)


if __name__ == "__main__":
    main()
