"""Letting the data decide: known traces are held out, predicted from the others, and compared with the predictions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.engine import Numbers
from gpufilt.filters.interpolation import characteristics, geometry
from gpufilt.filters.interpolation.blend import bands
from gpufilt.filters.interpolation.geometry import Indices, Mask
from gpufilt.filters.interpolation.kriging import Floats
from gpufilt.filters.interpolation.layers import Fitter
from gpufilt.filters.interpolation.neighbourhood import Neighbourhood
from gpufilt.filters.interpolation.scan import STIFFNESSES
from gpufilt.filters.interpolation.survey import Survey

_TIE = 0.005  # the share of the error within which the stiffer slopes win


class Outcome(NamedTuple):
    """Tables with a row for each held-out trace."""

    products: Floats  # (trace, band, 1 + way, 1 + way), of the truth and the predictions with each other
    frequencies: Floats  # (trace, band): how many each band holds
    variance: Floats  # as in Predictions, summed
    reach: Floats
    lopsided: Floats


def squared_errors(products: Floats, weights: Floats) -> Floats:
    """For each matrix of `products`, the error of the ways' sum with `weights`, which are on a last axis."""
    signed = np.concatenate([-np.ones_like(weights[..., :1]), weights], axis=-1)
    return np.maximum(np.einsum("...i,...i", np.einsum("...ij,...j", products, signed), signed), 0)


class Trial:
    """A block of the survey with some of its known traces held out."""

    def __init__(self, backend: Backend, survey: Survey, held: Mask, numbers: Numbers, max_slope: float) -> None:
        self._backend, self._held, self._numbers = backend, held, numbers
        self._whole, self._rest = survey, survey.without(backend, held)
        self._fitter = Fitter(backend, self._rest, max_slope)

    def errors(self, stiffnesses: Sequence[int]) -> Floats:
        """For each trace and stiffness, the squared error of linear interpolation along the layers."""
        backend, rest, numbers = self._backend, self._rest, self._numbers
        near = Neighbourhood.of(rest.known, self._held, numbers, count=1)
        source, weights = rest.coefficients(backend), near.straight()
        table = (source, numbers["misfit"], near.targets, near.others, near.rows, weights[..., None], weights)
        truth, live = self._truth(near.targets)
        errors = []
        for n in stiffnesses:
            layers = self._fitter.layers(STIFFNESSES[n], numbers)
            error = (characteristics.steered_sums(backend, rest, layers, *table)[0] - truth) * live
            errors.append(backend.to_host((error * error).sum(axis=1)))
        return np.stack(errors, -1).astype(float)

    def outcomes(self, stiffness: int) -> Iterator[Outcome]:
        """How each way predicts the held-out traces."""
        backend, layers = self._backend, self._fitter.layers(STIFFNESSES[stiffness], self._numbers)
        length, shares = bands(self._rest.times)
        for predicted in characteristics.predictions(backend, self._rest, layers, self._held, self._numbers):
            truth, live = self._truth(predicted.targets)
            spectra = backend.fft.rfft(backend.xp.stack([truth, *predicted.ways], 1) * live[:, None], length, axis=-1)
            # Doubles, because the ways are so alike that their differences would drown in the products' rounding.
            parts = np.ascontiguousarray(backend.to_host(spectra), complex).view(float)
            products = []
            for share in np.repeat(shares, 2, axis=1):  # real and imaginary parts come in turn
                inside = parts[..., share > 0]
                products.append(inside * (2 / length * share[share > 0]) @ inside.transpose(0, 2, 1))
            variance = backend.to_host((predicted.variance * live).sum(axis=1))
            frequencies = np.tile(shares.sum(axis=1), (len(parts), 1))
            yield Outcome(np.stack(products, 1), frequencies, variance, *predicted.reach)

    def _truth(self, targets: Indices) -> tuple[Array, Array]:
        """The held-out traces, and which of their samples are neither muted nor missing."""
        backend, whole = self._backend, self._whole
        rows = backend.asarray(geometry.row_numbers(whole.known).ravel()[targets], np.int32)
        live = backend.xp.ones((len(targets), 1), bool) if whole.lacking is None else whole.lacking[rows] == 0
        return whole.traces[rows], live


def best_stiffness(kinds: Sequence[Sequence[Trial]], allowed: Sequence[int]) -> int:
    """The one with the least geometric mean of the errors, which a single gap that goes wrong does not decide."""
    if len(allowed) == 1:
        return allowed[0]
    costs = -_TIE * np.array(allowed)
    for errors in (np.vstack([trial.errors(allowed) for trial in trials]) for trials in kinds if trials):
        costs += np.log(errors + 1e-3 * errors.mean() + 1e-30).mean(axis=0)
    return allowed[int(np.argmin(costs))]


def outcome(trials: Sequence[Trial], stiffness: int) -> Outcome | None:
    """That of all the trials together."""
    parts = [part for trial in trials for part in trial.outcomes(stiffness)]
    return Outcome(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
