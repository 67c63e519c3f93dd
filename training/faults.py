"""Train the three networks of the fault detector: `python -m training.faults FOLDER [lines] [section] [cube]`.

"lines" finds faults on sections. The other two learn to join its answers, so they need its weights in the folder.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gpufilt.backends import get_backend
from gpufilt.engine import Block
from gpufilt.filters.faults import learned
from gpufilt.filters.faults.balance import balanced
from gpufilt.filters.faults.learned import NETWORKS
from gpufilt.filters.faults.method import layer_slopes
from gpufilt.filters.learned import Network
from training.fault_scenes import fault_scene
from training.fields import Array, Random
from training.fitting import fit
from training.unet import UNet


def train_lines(rng: Random, folder: Path) -> None:
    """From balanced amplitudes, and where they are live."""
    examples = np.empty((7000, 3, 128, 128), np.float16)
    for example in examples:
        u, target = _balanced_scene(rng, (128, 128))
        example[:] = u, u != 0, target

    def patch() -> Array:
        example = _crop(rng, examples, 96)
        example[0] *= rng.choice([-1, 1])
        return example[:, :: rng.choice([-1, 1]), :: rng.choice([-1, 1], p=[0.3, 0.7])]

    network = UNet(2, 2, 1, widths=(8, 24, 32, 48), down=(1, 2, 2, 3), up=(1, 1, 1))
    _fit(network, patch, 4, 18_000, folder / f"{NETWORKS['lines']}.npz")


def train_section(rng: Random, folder: Path) -> None:
    """From the first network's answers at several scales."""
    first, examples = _first_network(folder), np.empty((420, len(learned.SCALES) + 2, 256, 256), np.float16)
    for example in examples:
        u, example[-1] = _balanced_scene(rng, (256, 256), hard=True)
        example[:-1] = learned.on_scales(get_backend(), first, u, _slopes(u))[0].swapaxes(0, 1)

    def patch() -> Array:
        return _crop(rng, examples, 160)[:, :: rng.choice([-1, 1]), :: rng.choice([-1, 1])]

    network = UNet(2, len(learned.SCALES) + 1, 1, widths=(8, 8, 16, 16, 16), down=(0, 1, 2, 2, 2), up=(1, 1, 1, 1))
    _fit(network, patch, 3, 2800, folder / f"{NETWORKS['section']}.npz")


def train_cube(rng: Random, folder: Path) -> None:
    """From the first network's answers on inlines and crosslines, seen on time slices."""
    backend, first, examples = get_backend(), _first_network(folder), np.empty((180, 3, 72, 72, 64), np.float16)
    for example in examples:
        u, example[-1] = _balanced_scene(rng, example.shape[1:])
        example[:-1] = learned.on_lines(backend, first, learned.mixed_lines(backend, u, _slopes(u)), lambda _: None)

    def patch() -> Array:
        example = examples[rng.integers(len(examples))][(..., *(slice(None, None, s) for s in rng.choice([-1, 1], 3)))]
        found, target = example[:2], example[2]
        if rng.random() < 0.5:
            found, target = found[::-1].swapaxes(1, 2), target.swapaxes(0, 1)
        time = rng.integers(target.shape[2])
        times = (time + np.array(learned.SLICES)).clip(0, target.shape[2] - 1)
        return np.array([*found[..., times].transpose(0, 3, 1, 2).reshape(-1, 72, 72), target[..., time]], np.float32)

    network = UNet(2, 2 * len(learned.SLICES), 1, widths=(8, 16, 24), down=(0, 2, 3), up=(1, 1))
    _fit(network, patch, 8, 4000, folder / f"{NETWORKS['cube']}.npz")


def _balanced_scene(rng: Random, shape: tuple[int, ...], hard: bool = False) -> tuple[Array, Array]:
    scene = fault_scene(rng, shape, hard)
    return balanced(get_backend(), scene.data, scene.data != 0), scene.target


def _slopes(u: Array) -> Array:
    return layer_slopes(Block(get_backend(), u, u != 0, origin=(0,) * u.ndim))


def _first_network(folder: Path) -> Network:
    with np.load(folder / f"{NETWORKS['lines']}.npz") as arrays:
        return Network(arrays)


def _crop(rng: Random, examples: Array, size: int) -> Array:
    x, t = rng.integers(examples.shape[-1] - size + 1, size=2)
    return examples[rng.integers(len(examples)), :, x : x + size, t : t + size].astype(np.float32)


def _fit(network: UNet, patch: Callable[[], Array], batch: int, steps: int, out: Path) -> None:
    """Fit to patches whose last channel is the target.

    Cross-entropy makes the scores rank well, and Dice's overlap keeps faint faults from fading away.
    """

    def loss() -> Tensor:
        patches = torch.from_numpy(np.stack([patch() for _ in range(batch)]))
        score, target = network(patches[:, :-1])[:, 0], patches[:, -1]
        p = score.sigmoid()
        overlap = (2 * (p * target).sum() + 20) / ((p * p).sum() + (target * target).sum() + 20)
        return 5 * functional.binary_cross_entropy_with_logits(score, target) + 0.5 * (1 - overlap)

    with torch.no_grad():
        network.last.bias -= 3  # few samples are on faults
    fit(network, loss, steps, out)


def main() -> None:
    """Train those that the command line names, or all."""
    stages = {"lines": train_lines, "section": train_section, "cube": train_cube}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("stages", nargs="*", default=[*stages])
    args = parser.parse_args()
    if unknown := set(args.stages) - stages.keys():
        parser.error(f"there is no stage {unknown.pop()}")
    for seed, (name, train) in enumerate(stages.items(), 1):
        if name in args.stages:
            torch.manual_seed(seed)
            train(np.random.default_rng(seed), args.folder)


if __name__ == "__main__":
    main()
