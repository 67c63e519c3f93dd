"""How much of each part of the data is noise: a small network reads it from the parts' local energies.

What is removed is the sum of the parts, each times its share. A band's share lies between 0 and 1, and is N / (S + N)
if the network judges the powers of noise and signal rightly, so this is a Wiener filter whose spectra are measured at
every place. The network sees only ratios of energies and gives only shares: it needs no amplitude unit, and has no way
to draw a layer that is not in the data.
"""

from __future__ import annotations

import math

import numpy as np

from gpufilt.backends import Array, Backend, kernel, separable
from gpufilt.engine.stacks import rank_of
from gpufilt.filters.denoising import cells
from gpufilt.filters.denoising.scales import LEVELS, parts_of
from gpufilt.filters.learned import Network

BANDED = cells.BANDS * (LEVELS + 1)  # the first so many of the network's inputs and outputs belong to the bands
_SURROUNDINGS = {2: (0, 10, 10), 3: (5, 5, 8)}  # cells: the radius of the window that gives the unit of amplitude
# Noise that is left is forgiven, and a feature that is erased is not. So the noise is taken to be a little quieter than
# it is judged, and some of the two longest parts always stays, lest a noisy zone should look like a blank one.
_CAUTION, _MOST = 0.88, (0.8, 0.5)
_FLOOR, _CEILING = 1e-6, 1e3  # of an energy, in that unit; as in scales.cuh


def channels(ndim: int) -> tuple[int, int]:
    """The numbers of the network's inputs and outputs."""
    further = (LEVELS - 1) * (ndim - 1) + 2
    return BANDED + 3 * further + ndim + 1, BANDED + further


def features_of(backend: Backend, u: Array, live: Array, usable: Array, slopes: Array) -> Array:
    """The network's inputs: the logarithms of the energies, the slopes, and the share of missing samples.

    `usable` samples are live, or were filled from a live neighbour; only `live` ones count in an energy.
    """
    rank = rank_of(u)
    features, starts = cells.empty(backend, u, channels(rank)[0]), [0, BANDED + 1]
    for part in parts_of(backend, u, usable, slopes):
        kind = int(part.base is not None)
        cells.put_energies(backend, part, live, features, starts[kind])
        starts[kind] += cells.channels_of(part)[0]
        del part

    basics = cells.basics(backend, u, live, slopes)
    means = backend.empty((2, *basics.shape[:-2], basics.shape[-1]))
    grid = math.prod(means.shape[1:-2]), *means.shape[-2:]
    backend.run(_cell_amplitudes, grid, basics, means)
    means = separable(backend, means, [np.hanning(2 * radius + 3)[1:-1] for radius in _SURROUNDINGS[rank]])
    backend.run(_finish_features, grid, basics, means, features, features.shape[-2], starts[1], BANDED)
    return features


def noise_in(
    backend: Backend, network: Network, u: Array, live: Array, usable: Array, slopes: Array, strength: float = 1
) -> Array:
    """The noise in `u`. A `strength` above 1 takes it to be that many times as loud, and one below gives that share."""
    shares = network(backend, features_of(backend, u, live, usable, slopes))
    limits = np.tile([0.0, 1, 0, 1], (shares.shape[-2], 1))
    limits[:BANDED] = math.log(_CAUTION * max(strength, 1)), 0.5, 0.5, 1  # the first is half the logarithm of N / S
    limits[BANDED - 2 * cells.BANDS : BANDED, 3] = np.repeat(_MOST, cells.BANDS)
    limits[:, 1:] *= min(strength, 1)
    backend.run(_finish_shares, (math.prod(shares.shape[:-2]), *shares.shape[-2:]), shares, backend.constant(limits))
    noise, starts = backend.empty(u.shape), [0, BANDED]
    for part in parts_of(backend, u, usable, slopes):
        kind = int(part.base is not None)
        cells.add_shares(backend, part, shares, starts[kind], noise)
        starts[kind] += cells.channels_of(part)[1]
        del part
    return noise


@kernel("scales.cuh")
def _cell_amplitudes(basics: Array, out: Array) -> None:
    out[...] = np.sqrt(basics[..., 0, :] * basics[..., 1, :]), basics[..., 1, :]


@kernel("scales.cuh")
def _finish_features(basics: Array, means: Array, features: Array, channels: int, energies: int, whole: int) -> None:
    known = basics[..., 1:2, :]
    unit = (means[0] / np.maximum(means[1], 1e-3))[..., None, :] ** 2 * known
    features[..., whole, :] = basics[..., 0, :]
    logarithms = np.log(np.clip(features[..., :energies, :] / (unit + np.float32(1e-30)), _FLOOR, _CEILING))
    features[..., :energies, :] = (0.35 * logarithms + 1.8) * np.minimum(8 * known, 1)
    features[..., energies:-1, :] = np.clip(basics[..., 2 : channels - energies + 1, :], -3, 3)
    features[..., -1:, :] = 1 - known


@kernel("scales.cuh")
def _finish_shares(shares: Array, limits: Array) -> None:
    bias, weight, constant, most = limits.T[..., None]
    shares[...] = np.minimum(weight * np.tanh(shares + bias) + constant, most)
