"""The ten denoising cases that quality targets are stated on, how a result is scored, and data for timing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gpufilt.synthetic import Array, Model, faulted, noisy, snr

SHAPES = {"2d": ((320, 256), 4), "3d": ((72, 64, 128), 2)}  # shape, number of faults
NOISES = (("white", 0), ("white", 10), ("band", 3), ("spiky", 3), ("varying", 3))  # kind, input SNR in dB
NEAR_FAULT = 3  # samples


def cases(seed: int = 0) -> Iterator[tuple[str, Model, Array]]:
    """Yield (name, model, noisy data), such as ("3d-band-3", ...)."""
    for label, (shape, faults) in SHAPES.items():
        model = faulted(shape, seed, faults=faults)
        for kind, level in NOISES:
            yield f"{label}-{kind}-{level}", model, noisy(model.clean, level, kind, seed + 1)


def volume(size: int = 128) -> Array:
    """A faulted cube with white noise at 3 dB, for timing. Beyond 128³ the model is mirrored, which is quicker."""
    clean = faulted((min(size, 128),) * 3).clean
    return noisy(np.pad(clean, (0, size - len(clean)), mode="symmetric"), 3)


def score(model: Model, estimate: Array) -> tuple[float, float]:
    """SNR in dB over everything, and over the samples near a fault."""
    return snr(model.clean, estimate), snr(model.clean, estimate, model.fault_distance < NEAR_FAULT)


def fault_f1(model: Model, thinned: Array, tolerance: float = 2, margin: int = 4) -> float:
    """Best F1 over thresholds for a thinned fault image, leaving out `margin` samples at the edges.

    A pick is right within `tolerance` samples of a fault; a fault sample is found within that of a pick.
    """
    inner = (slice(margin, -margin),) * thinned.ndim
    on_fault = model.fault_distance[inner] < 0.5
    near_fault = model.fault_distance[inner] <= tolerance
    best = 0.0
    for threshold in [0.5] if thinned.dtype == bool else np.linspace(0.02, 0.9, 23) * np.nanmax(thinned):
        picks = thinned > threshold
        if picks[inner].any():
            precision = near_fault[picks[inner]].mean()
            recall = (ndimage.distance_transform_edt(~picks)[inner][on_fault] <= tolerance).mean()
            best = max(best, 2 * precision * recall / max(precision + recall, 1e-9))
    return float(best)
