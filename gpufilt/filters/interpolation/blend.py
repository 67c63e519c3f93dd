"""Mixing the predictions band by band, by weights that depend on how far a trace is from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.engine import Numbers
from gpufilt.filters.interpolation import traces
from gpufilt.filters.interpolation.characteristics import Predictions
from gpufilt.filters.interpolation.kriging import Floats
from gpufilt.filters.interpolation.scan import Times

# Tables are given at these knots, and are linear in the logarithm between them.
REACHES: Floats = np.exp2(np.arange(8.0))  # traces
BANDS: Floats = np.exp2(np.arange(-4, 5) / 2)  # cycles a period
_LOCAL = 0.75  # the share of the confidence that the traces around a sample decide; the survey's mean has the rest
_WINDOW = 1.5  # periods over which they are compared


def hats(values: Floats, knots: Floats) -> Floats:
    """The share of each knot in each value, as (knot, value)."""
    return np.array([np.interp(np.log(values + 1e-30), np.log(knots), one) for one in np.eye(len(knots))])


def bands(times: Times) -> tuple[int, Floats]:
    """The length of the traces' padded transform, and the share of each band in its frequencies."""
    from scipy.fft import next_fast_len

    length = next_fast_len(times.samples + round(4 * times.period), True)
    return length, hats(np.fft.rfftfreq(length) * times.period, BANDS)


@dataclass(frozen=True)
class Blend:
    """What the hold-out decided, for each of `REACHES`."""

    weights: Floats  # (reach, band, way)
    unexplained: Floats  # the expected squared error, over the energy
    error_ratio: Floats  # the squared error, over the variance among the neighbours
    trust: float  # 0 if nothing could be predicted

    @classmethod
    def of(cls, numbers: Numbers) -> Blend:
        """The one in an estimate."""
        stored = numbers["blend"]
        weights, unexplained, ratio = (np.array(stored[name]) for name in ("weights", "unexplained", "error_ratio"))
        return cls(weights, unexplained, ratio, stored["trust"])

    def mixed(self, backend: Backend, predicted: Predictions, times: Times) -> Array:
        """The filled traces. Mutes stay zero."""
        length, shares = bands(times)
        place = np.clip(np.log2(predicted.reach.length), 0, len(REACHES) - 1)
        below = np.minimum(place.astype(int), len(REACHES) - 2)
        between = np.stack([below, below + 1], -1), np.stack([below + 1 - place, place - below], -1)
        total = 0
        for way, weights in zip(predicted.ways, np.moveaxis(self.weights, -1, 0), strict=True):
            spectrum = backend.fft.rfft(way, length, axis=-1)
            spectrum *= traces.combine(backend, backend.constant(weights @ shares), *between)
            total += spectrum
        return backend.fft.irfft(total, length, axis=-1)[:, : times.samples] * (predicted.ways[0] != 0)

    def confidence(self, backend: Backend, predicted: Predictions, times: Times) -> Array:
        """The share of the true samples' energy that the filled ones are expected to hold."""
        variance, energy = (
            times.smooth(backend, times.sums(backend, squares), _WINDOW)
            for squares in (predicted.variance, predicted.variance + predicted.ways[1] ** 2)
        )
        shares, local = hats(predicted.reach.length, REACHES), _LOCAL * (1 - predicted.reach.lopsided)
        ratio = backend.asarray(local * (self.error_ratio @ shares))[:, None]
        mean = backend.asarray((1 - local) * (self.unexplained @ shares))[:, None]
        explained = backend.xp.clip(1 - ratio * variance / (energy + 1e-30) - mean, 0, 1)
        return times.spread(backend, explained * np.float32(self.trust)) * (predicted.ways[0] != 0)
