"""How badly the layers break at each sample, as a ridge above the lateral background."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.filters.structure.smoothing import axis_scales, divide, gaussian, gaussian_weights

WINDOW = 1.3  # samples along time: a longer one would smear a dipping fault sideways
SURROUNDINGS = (3.0, 8.0)  # traces, samples
QUIET = 0.5  # share of the surrounding energy that is added to a sample's own, so that zero crossings say little
NOISE = 0.2  # likewise of the noise, so that what a denoiser leaves of pure noise says little
SLIGHT = 0.2  # a mismatch per trace of gap well under this is a gradual change of the bedding, and is flattened
NARROW, WIDE = 1.0, 5.0  # traces: a ridge is the difference of these two means, which widen with the gap
FURTHEST = 20  # traces: where the means are cut
# Traces to either side, and their share, by the number of axes. Migration smears many faults over several traces.
GAPS = {2: ((3, 0.4), (1, 0.6)), 3: ((3, 0.2), (1, 0.8))}
STEEP = 2.0  # samples per trace: on layers this steep, whose slopes are less exact, a ridge counts half
ENDS = 8  # traces
EDGE = 2.5  # traces or samples: ridges fade within about this of an edge or a hole


class Ridges(NamedTuple):
    """The evidence for faults."""

    height: Array  # positive on a fault, a little negative beside it, and 0 on average anywhere else
    background: Array  # the mismatch that it stands on
    measured: Array  # from 0, at edges and missing samples, to 1


def ridges(backend: Backend, u: Array, noise: Array, live: Array, slopes: Array, stretch: float) -> Ridges:
    """The ridges of the mismatch of denoised data `u`, from which `noise` was removed.

    Lengths along time are multiplied by `stretch`. Taking away the lateral background removes unconformities,
    condensed sections and noisy intervals, which are broad.
    """
    alive = backend.xp.ones(u.shape, np.float32) if live is None else backend.asarray(live)
    height = backend.zeros(u.shape)
    for gap, share in GAPS[u.ndim]:
        mismatch, measured = _mismatch(backend, u, noise, alive, slopes, stretch, gap)
        ridge, background = (_lateral_mean(backend, mismatch, measured, w * (1 + gap) / 2) for w in (NARROW, WIDE))
        # Beside an edge or a hole, more noise is left and slopes are less sure.
        support = gaussian(backend, measured, axis_scales(u.ndim, EDGE, EDGE * stretch)) ** 3
        height += np.float32(share) * measured * support * (ridge - background)
    height /= 1 + (slopes * slopes).sum(axis=0) / np.float32((STEEP * stretch) ** 2)
    if u.ndim == 2:  # the ends of a line have no other axis to bear them out
        trace = np.arange(len(u))
        height *= backend.constant((np.minimum(trace, trace[::-1]) / ENDS).clip(max=1) ** 2)[:, None]
    return Ridges(height, background, measured)


def layer_difference(backend: Backend, u: Array, slopes: Array) -> Array:
    """The RMS difference of balanced data two traces to either side along the layers. It grows with a small throw."""
    mismatch, energy, measured = (backend.empty(u.shape) for _ in range(3))
    backend.run(_layer_mismatch, u.shape, u, backend.asarray(u != 0), slopes, 2, mismatch, energy, measured)
    return backend.xp.sqrt(gaussian(backend, mismatch, axis_scales(u.ndim, 0, 2)) + np.float32(1e-3))


def _lateral_mean(backend: Backend, values: Array, weights: Array, sigma: float) -> Array:
    """The Gaussian mean across traces of `values`, which are multiplied by their `weights` already."""
    window = gaussian_weights(sigma)
    window = window[np.abs(np.arange(len(window)) - len(window) // 2) <= FURTHEST]
    mean, total = (separable(backend, field, [window] * (field.ndim - 1) + [None]) for field in (values, weights))
    divide(backend, mean, total)
    return mean


def _mismatch(
    backend: Backend, u: Array, noise: Array, alive: Array, slopes: Array, stretch: float, gap: int
) -> tuple[Array, Array]:
    """The RMS difference of the samples `gap` traces to either side over their RMS amplitude, and where it is known."""
    rank = u.ndim
    mismatch, energy, measured = (backend.empty(u.shape) for _ in range(3))
    backend.run(_layer_mismatch, u.shape, u, alive, slopes, gap, mismatch, energy, measured)
    mismatch = gaussian(backend, mismatch, axis_scales(rank, 0, WINDOW * stretch))
    energy = gaussian(backend, energy, axis_scales(rank, 0, WINDOW * stretch))
    floor = np.float32(QUIET) * energy + np.float32(2 * (rank - 1) * NOISE) * measured * noise * noise
    energy += gaussian(backend, floor, axis_scales(rank, SURROUNDINGS[0], SURROUNDINGS[1] * stretch))
    mismatch /= energy + np.float32(1e-30)
    return (backend.xp.sqrt(mismatch + np.float32((SLIGHT * gap) ** 2)) - np.float32(SLIGHT * gap)) * measured, measured


def read_between(traces: Array, times: Array, cubic: bool) -> Array:
    """NumPy traces at fractional times, as `Trace.cubic` and `Trace.linear` read them in a kernel."""
    count, below = traces.shape[-1], np.floor(times)
    f, g = times - below, 1 - (times - below)
    keys = {-1: -f * g * g / 2, 0: g * (1 + f - 1.5 * f * f), 1: f * (1 + g - 1.5 * g * g), 2: -g * f * f / 2}
    total = 0
    for tap, share in (keys if cubic else {0: g, 1: f}).items():
        index = (below.astype(np.intp) + tap) % (2 * count)
        total = total + share * np.take_along_axis(traces, np.minimum(index, 2 * count - 1 - index), -1)
    return total


@kernel("fault_scan.cuh")
def _layer_mismatch(
    u: Array, live: Array, slopes: Array, gap: int, mismatch: Array, energy: Array, weight: Array, rank: int
) -> None:
    count = u.shape[-1]
    time = np.arange(count, dtype=np.float32)

    mismatch[...] = energy[...] = weight[...] = 0
    for axis, slope in enumerate(slopes * np.float32(gap)):
        behind, here, ahead = ((slice(None),) * axis + (part,) for part in np.s_[: -2 * gap, gap:-gap, 2 * gap :])
        later, earlier = time + slope[here], time - slope[here]
        a, b = read_between(u[ahead], later, True), read_between(u[behind], earlier, True)
        alive = read_between(live[ahead], later, False) * read_between(live[behind], earlier, False) * live[here]
        valid = (alive > 0.99) & (np.abs(slope[here]) <= np.minimum(time, count - 1 - time) + 0.5)
        mismatch[here] += valid * (a - b) ** 2
        energy[here] += valid * (a * a + b * b)
        weight[here] += valid / np.float32(rank - 1)
