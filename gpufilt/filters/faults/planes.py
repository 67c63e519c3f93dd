"""The normal of a fault at each sample: its angles on the map, and the crest that it leads across.

Normals are arrays (rank, *shape), in samples, of length 1 or, where there is no fault, 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, kernel
from gpufilt.filters.faults.result import unit_normals


def frame_of(backend: Backend, steps: NDArray[np.float64]) -> Array:
    """The matrix that takes a normal in samples to one in (north, east, down)."""
    return backend.constant(np.linalg.pinv(steps).T.round(12))


def normals_of(backend: Backend, dip: Array, azimuth: Array, steps: NDArray[np.float64]) -> Array:
    """The normals of planes with these angles; 0 where one is null."""
    normal = backend.empty((dip.ndim, *dip.shape))
    backend.run(_fault_normals, dip.shape, dip, azimuth, backend.constant(steps), normal)
    return normal


def with_angles(
    backend: Backend, score: Array, normal: Array, steps: NDArray[np.float64], threshold: float
) -> tuple[Array, ...]:
    """Probability, dip and azimuth; 0, NaN and NaN at or under `threshold`."""
    faults = backend.empty((3, *score.shape))
    backend.run(_fault_angles, score.shape, score, normal, frame_of(backend, steps), threshold, faults)
    return tuple(faults)


def crest(backend: Backend, score: Array, normal: Array) -> Array:
    """`score` where it exceeds its values one step along the normal each way, and 0 elsewhere."""
    out = backend.empty(score.shape)
    backend.run(_fault_crest, score.shape, score, normal, out)
    return out


def shifted(padded: NDArray[Any], border: int, step: Sequence[int]) -> NDArray[Any]:
    """The interior of an array with a border, moved by `step`."""
    return padded[tuple(slice(border + s, n - border + s) for s, n in zip(step, padded.shape, strict=True))]


@kernel("faults.cuh")
def _fault_normals(dip: Array, azimuth: Array, steps: Array, normal: Array, rank: int) -> None:
    n = np.nan_to_num(np.tensordot(steps.T, unit_normals(dip, azimuth), 1))
    n[:, np.isnan(dip + azimuth)] = 0
    normal[...] = n / np.maximum(np.linalg.norm(n, axis=0), 1e-6)


@kernel("faults.cuh")
def _fault_angles(score: Array, normal: Array, frame: Array, threshold: float, faults: Array, rank: int) -> None:
    north, east, down = np.tensordot(frame, normal, 1)
    up = np.where(down > 0, -1, 1)
    dip = np.arctan2(np.hypot(north, east), np.abs(down))
    azimuth = np.arctan2(np.where(east == 0, 0, up * east), up * north)
    fault = score > np.float32(threshold)
    faults[0] = np.where(fault, score, 0)
    faults[1:] = np.where(fault, np.degrees([dip, azimuth]), np.nan)


@kernel("faults.cuh")
def _fault_crest(score: Array, normal: Array, out: Array, rank: int) -> None:
    padded = np.pad(score, 1, mode="symmetric")
    ahead = behind = np.zeros_like(score)
    for step in itertools.product((-1, 0, 1), repeat=rank):  # linear interpolation along every axis
        weight = np.prod([np.maximum(1 - np.abs(n - s), 0) for n, s in zip(normal, step, strict=True)], axis=0)
        ahead = ahead + weight * (shifted(padded, 1, step) - score)
        behind = behind + weight * (shifted(padded, 1, [-s for s in step]) - score)
    leading = np.take_along_axis(normal, np.abs(normal).argmax(axis=0)[None], 0)[0]
    out[...] = np.where((ahead <= 0) & (behind <= 0) & (np.where(leading < 0, ahead, behind) < 0), score, 0)
