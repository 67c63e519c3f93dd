"""How known traces differ along the layers with distance, and the covariance that follows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend
from gpufilt.filters.interpolation import geometry
from gpufilt.filters.interpolation.blend import bands
from gpufilt.filters.interpolation.characteristics import steered_sums
from gpufilt.filters.interpolation.geometry import Indices
from gpufilt.filters.interpolation.kriging import Covariance, Floats, matern
from gpufilt.filters.interpolation.layers import Layers
from gpufilt.filters.interpolation.survey import Survey


def _paired(
    backend: Backend, survey: Survey, layers: Layers, axis: int, misfit: float, skip: int
) -> tuple[Indices, Array, Array]:
    """Of known traces `skip` steps apart: their gaps, the first of each pair, and the second moved onto it."""
    numbers = np.flatnonzero(survey.known)
    _, _, gap, first, second = geometry.pairs(survey.known, axis, skip)
    source = survey.coefficients(backend)
    table = (numbers[first], numbers[second, None], second[:, None], np.ones((len(gap), 1, 1)), np.ones((len(gap), 1)))
    moved = steered_sums(backend, survey, layers, source, misfit, *table)[0]
    own = survey.traces[backend.asarray(first, np.int32)]
    edge = min(round(survey.times.period), (own.shape[1] - 1) // 4)  # layers leave the window here
    own, moved = (a[:, edge : a.shape[1] - edge] for a in (own, moved))
    live = (own != 0) & (moved != 0)
    return gap, own * live, moved * live


def variogram(backend: Backend, survey: Survey, layers: Layers, axis: int, misfit: float, skip: int) -> Floats:
    """Rows of (gap, squared difference along the layers, energy) for known traces `skip` steps apart."""
    gap, own, moved = _paired(backend, survey, layers, axis, misfit, skip)
    sums = [backend.to_host(terms.sum(axis=1)) for terms in ((own - moved) ** 2, own * own + moved * moved)]
    return np.stack([gap, *sums], -1)


def by_band(backend: Backend, survey: Survey, layers: Layers, axis: int, misfit: float, skip: int) -> Floats:
    """The squared difference and the energy of all those pairs together, as (2, band)."""
    _, own, moved = _paired(backend, survey, layers, axis, misfit, skip)
    length, shares = bands(survey.times)
    if not len(own):
        return np.zeros((2, len(shares)))
    parts = (backend.fft.rfft(part, length, axis=-1) for part in (own - moved, own + moved))
    difference, total = (shares @ backend.to_host((abs(part) ** 2).sum(axis=0)) for part in parts)
    return np.array([difference, (difference + total) / 2])


def fitted_covariance(variograms: Sequence[NDArray[np.float64]], gaps: Sequence[float]) -> Covariance:
    """The covariance along the layers, from each axis's `variogram` and usual gap."""
    fits = [_power_law(rows, gap) for rows, gap in zip(variograms, gaps, strict=True)]
    usable = [(fit, gap) for fit, gap in zip(fits, gaps, strict=True) if fit]
    if not usable:
        return Covariance(0.5, (3.0 * max(gaps),) * len(gaps))
    # The axis with the wider gaps is the one interpolated along. The table is the smoothness that did best on withheld
    # traces of twelve field surveys; it is above half the exponent because surveys are smoother at shorter distances.
    exponent = np.average([fit[2] for fit, _ in usable], weights=[(gap - 0.99) ** 2 for _, gap in usable])
    smoothness = float(np.interp(exponent, [0.2, 0.5, 0.8, 1.0, 1.2, 1.45, 1.9], [0.3, 0.45, 0.7, 1.0, 1.3, 2.0, 3.0]))
    distances = np.geomspace(1e-3, 0.7, 100)
    unexplained = 1 - matern(distances, smoothness)
    lengths = [fit[0] / np.interp(fit[1], unexplained, distances) for fit in (fit or usable[0][0] for fit in fits)]
    # Along the denser axis the length is measured between close traces, and at face value it averages too many.
    return Covariance(
        smoothness, tuple(float(n * (gap / max(gaps)) ** 0.5) for n, gap in zip(lengths, gaps, strict=True))
    )


def _power_law(rows: NDArray[np.float64], gap: float) -> tuple[float, float, float] | None:
    """(distance, misfit there, exponent) of the power of the distance that fits a variogram's short distances."""
    distance, index = np.unique(rows[:, 0], return_inverse=True)
    difference, energy = (np.bincount(index, column, len(distance)) for column in rows[:, 1:].T)
    keep = (energy > 0) & (distance <= max(2.01 * gap, distance[:1].sum()))
    if not keep.any():
        return None
    x, y, weights = np.log(distance[keep]), np.log(difference[keep] / energy[keep] + 1e-7), energy[keep]
    x0, y0 = np.average(x, weights=weights), np.average(y, weights=weights)
    exponent = np.sum(weights * (x - x0) * (y - y0)) / np.sum(weights * (x - x0) ** 2) if len(x) > 1 else 0.6
    return float(np.exp(x0)), float(np.exp(y0)), float(exponent)
