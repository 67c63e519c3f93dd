"""How much of each part of the data is noise: a small network reads it from the parts' local energies.

What is removed is the sum of the parts, each times its share. A band's share lies between 0 and 1, and is N / (S + N)
if the network judges the powers of noise and signal rightly, so this is a Wiener filter whose spectra are measured at
every place. The network sees only ratios of energies and gives only shares: it needs no amplitude unit, and has no way
to draw a layer that is not in the data.
"""

from __future__ import annotations

import math

import numpy as np

from gpufilt.backends import Array, Backend, separable
from gpufilt.filters.denoising import cells
from gpufilt.filters.denoising.scales import LEVELS, Part, parts_of
from gpufilt.filters.learned import Network

BANDED = cells.BANDS * (LEVELS + 1)  # the first so many of the network's inputs and outputs belong to the bands
_SURROUNDINGS = {2: (0, 10, 10), 3: (5, 5, 8)}  # cells: the radius of the window that gives the unit of amplitude
# Noise that is left is forgiven, and a feature that is erased is not. So the noise is taken to be a little quieter than
# it is judged, and some of the two longest parts always stays, lest a noisy zone should look like a blank one.
_CAUTION, _MOST = 0.88, (0.8, 0.5)
_FLOOR, _CEILING = 1e-6, 1e3  # of an energy, in that unit


def channels(ndim: int) -> tuple[int, int]:
    """The numbers of the network's inputs and outputs."""
    further = (LEVELS - 1) * (ndim - 1) + 2
    return BANDED + 3 * further + ndim + 1, BANDED + further


def features_of(backend: Backend, u: Array, live: Array, usable: Array, slopes: Array) -> Array:
    """The network's inputs: the logarithms of the energies, the slopes, and the share of missing samples.

    `usable` samples are live, or were filled from a live neighbour; only `live` ones count in an energy.
    """
    xp, axes = backend.xp, u.ndim - 1
    whole = cells.energies(backend, Part(u, u), live)[:, :, :1]
    features = backend.zeros((*whole.shape[:2], channels(u.ndim)[0], whole.shape[3]))
    starts = [0, BANDED + 1]
    for part in parts_of(backend, u, usable, slopes):
        energy, kind = cells.energies(backend, part, live), int(part.base is not None)
        features[:, :, starts[kind] : starts[kind] + energy.shape[2]] = energy
        starts[kind] += energy.shape[2]
    del part, energy
    features[:, :, BANDED : BANDED + 1] = whole

    ones = xp.ones(u.shape, np.float32)
    known = cells.energies(backend, Part(ones, ones), live)[:, :, :1]
    window = [np.hanning(2 * radius + 3)[1:-1] for radius in _SURROUNDINGS[u.ndim]]
    total, count = (separable(backend, backend.asarray(a[:, :, 0]), window) for a in (xp.sqrt(whole * known), known))
    unit = (total / xp.maximum(count, np.float32(1e-3)))[:, :, None] ** 2 * known
    logarithms = features[:, :, : starts[1]]
    logarithms /= unit + np.float32(1e-30)
    xp.clip(logarithms, np.float32(_FLOOR), np.float32(_CEILING), out=logarithms)
    xp.log(logarithms, out=logarithms)
    logarithms *= np.float32(0.35)
    logarithms += np.float32(1.8)
    logarithms *= xp.minimum(8 * known, np.float32(1))
    for axis in range(axes):
        squares = cells.energies(backend, Part(slopes[axis], ones), None)  # p², 1 and (p + 1)²
        features[:, :, starts[1] + axis] = xp.clip((squares[:, :, 2] - squares[:, :, 0] - 1) / 2, -3, 3)
    features[:, :, -1:] = 1 - known
    return features


def noise_in(
    backend: Backend, network: Network, u: Array, live: Array, usable: Array, slopes: Array, strength: float = 1
) -> Array:
    """The noise in `u`. A `strength` above 1 takes it to be that many times as loud, and one below gives that share."""
    shares = network(backend, features_of(backend, u, live, usable, slopes))
    banded = shares[:, :, :BANDED]
    banded += np.float32(math.log(_CAUTION * max(strength, 1)))  # half the logarithm of N / S
    backend.xp.tanh(shares, out=shares)
    banded += 1
    banded /= 2
    longest = banded[:, :, -2 * cells.BANDS :]
    backend.xp.minimum(longest, backend.constant(np.repeat(_MOST, cells.BANDS)[:, None]), out=longest)
    shares *= np.float32(min(strength, 1))
    noise, starts = backend.zeros(u.shape), [0, BANDED]
    for part in parts_of(backend, u, usable, slopes):
        kind, count = (0, cells.BANDS) if part.base is None else (1, 1)
        cells.add_shares(backend, part, shares[:, :, starts[kind] : starts[kind] + count], noise)
        starts[kind] += count
    return noise
