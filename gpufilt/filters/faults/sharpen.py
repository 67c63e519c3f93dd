"""One pass of fault enhancement: find each anomaly's plane, smooth along it and sharpen across it."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.filters.faults.planes import frame_of, shifted

WINDOW = 3.0  # standard deviation of the window of the moments
RADIUS = 6  # of the Laplacian of Gaussian
# A mirrored border of RADIUS zeros is twice as wide, so it also hides the mirror from the window of the moments.
REACH = 2 * RADIUS


def sharpened(backend: Backend, p: Array, energy: Array) -> tuple[Array, Array]:
    """The response across the faults of `p`, and their normals. NaN, and all beyond the edges, is left out."""
    xp, rank = backend.xp, p.ndim
    inner = (slice(RADIUS, -RADIUS),) * rank
    shape = tuple(n + 2 * RADIUS for n in p.shape)
    padded = backend.zeros(shape)
    weight = p if energy is None else p * energy
    padded[inner] = xp.where(xp.isnan(weight), np.float32(0), weight)
    del weight

    x = np.arange(-REACH, REACH + 1)
    window = np.exp(-0.5 * (x / WINDOW) ** 2)
    window /= window.sum()
    products = [axes for order in range(3) for axes in itertools.combinations_with_replacement(range(rank), order)]
    moments = backend.empty((len(products), *shape))
    for place, axes in enumerate(products):
        separable(backend, padded, [window * x ** axes.count(axis) for axis in range(rank)], out=moments[place])
    normal = moments[:rank]
    backend.run(_thinnest_direction, shape, moments, normal)

    padded[...] = np.nan
    padded[inner] = p
    backend.run(_across_fault, shape, padded, normal, moments[rank], radius=RADIUS)
    return moments[rank][inner].copy(), normal[(slice(None), *inner)].copy()


def fade_along_layers(
    backend: Backend, score: Array, normal: Array, slopes: Array, steps: NDArray[np.float64], taper: tuple[float, ...]
) -> None:
    """Fade `score`, in place, from 1 to 0 as a fault comes within `taper[1]` and `taper[0]` degrees of the layers."""
    rejected, kept = math.radians(taper[0]), math.radians(taper[1]) + 1e-6  # equal angles make a step
    backend.run(_fade_along_layers, score.shape, normal, slopes, frame_of(backend, steps), rejected, kept, score)


@kernel("faults.cuh")
def _thinnest_direction(moments: Array, normal: Array, rank: int) -> None:
    total = moments[0].copy()
    mean = moments[1:] / np.maximum(total, 1e-30)
    spread = np.empty((*total.shape, rank, rank))
    for place, (a, b) in enumerate(itertools.combinations_with_replacement(range(rank), 2)):
        spread[..., a, b] = spread[..., b, a] = mean[rank + place] - mean[a] * mean[b]
    normal[...] = np.moveaxis(np.linalg.eigh(spread)[1][..., 0], -1, 0) * (total > 1e-30)


@kernel("faults.cuh")
def _across_fault(p: Array, normal: Array, out: Array, rank: int, radius: int) -> None:
    inner = (slice(radius, -radius),) * rank
    n = normal[(slice(None), *inner)]
    values, present = np.nan_to_num(p), np.isfinite(p)
    response, blurred, signed_total, total, positive = np.zeros((5, *n.shape[1:]), np.float32)
    for step in itertools.product(range(-radius, radius + 1), repeat=rank):
        distance2 = sum(s * s for s in step)
        if distance2 <= radius**2:
            z2 = sum(component * s for component, s in zip(n, step, strict=True)) ** 2
            e = np.exp(-z2 / 2 - (distance2 - z2) / 8) * shifted(present, radius, step)
            w = e * (1 - z2)
            response += w * shifted(values, radius, step)
            blurred += e * shifted(values, radius, step)
            signed_total += w
            total += e
            positive += np.maximum(w, 0)
    wanted = present[inner] & n.any(axis=0)
    value = (response - signed_total / np.maximum(total, 1) * blurred) / np.maximum(positive, 1)
    out[...] = np.pad(np.where(wanted, value.clip(0, 1), 0), radius)


@kernel("faults.cuh")
def _fade_along_layers(
    normal: Array, slopes: Array, frame: Array, rejected: float, kept: float, score: Array, rank: int
) -> None:
    layer = np.zeros_like(normal)
    layer[:-1], layer[-1] = 0 if slopes is None else -slopes, 1
    a, b = np.tensordot(frame, normal, 1), np.tensordot(frame, layer, 1)
    cosine = np.abs((a * b).sum(0)) / np.maximum(np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0), 1e-30)
    share = (np.arccos(cosine.clip(0, 1)) - rejected) / (kept - rejected)
    score *= np.sin(np.pi / 2 * share.clip(0, 1)) ** 2
