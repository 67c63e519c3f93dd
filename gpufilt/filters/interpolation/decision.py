"""Fitting the blend to the outcome of the hold-out, by least squares for each band and reach."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpufilt.engine import Numbers
from gpufilt.filters.interpolation.blend import BANDS, REACHES, Blend, hats
from gpufilt.filters.interpolation.characteristics import WAYS
from gpufilt.filters.interpolation.holdout import Outcome, squared_errors
from gpufilt.filters.interpolation.kriging import Floats

_KRIGING, _LINEAR, *_, _STRAIGHT = np.eye(len(WAYS))  # the first are the weights where the hold-out says nothing
_DOUBT = 0.6  # the deviation from those that is expected before any trace is held out
_OUTLIER = 5  # times the usual error: a held-out trace that errs so much counts half
_ROUGH = (0.6, 0.8)  # smoothnesses between which kriging passes from averaging to following curves
_NOISE = (0.38, 1)  # flatnesses between which a band passes from signal to random noise
_UNRELATED = (0.17, 0.5)  # correlations between which trust rises from 0 to 1


@dataclass(frozen=True)
class Continuity:
    """How known traces differ along the layers, in each band."""

    energy: Floats
    misfits: Floats  # of neighbours, from 0 for equal traces to 1 for unrelated ones
    farther: Floats  # the same for those two steps apart
    step: float  # traces

    @property
    def match(self) -> float:
        """The correlation of neighbours."""
        return float(1 - np.average(self.misfits, weights=self.energy))

    @property
    def flatness(self) -> Floats:
        """How little the misfit grows with distance: 1 for random noise, and near 1/4 for smooth layers."""
        return np.clip(self.misfits / np.maximum(self.farther, 1e-9), 0.26, 1)

    def error(self, reach: float) -> float:
        """That of linear interpolation in mid-gap, over the energy, if the misfit is a power of the distance."""
        at_reach, across = (self.misfits * self.flatness ** math.log2(self.step / d) for d in (reach, 2 * reach))
        return float(np.clip(np.average(2 * at_reach - across / 2, weights=self.energy), 1e-6, 1))


class _Fit(NamedTuple):
    """What the held-out traces near one reach say."""

    reach: float  # their mean
    products: Floats  # their weighted mean, as (band, 1 + way, 1 + way)
    weights: Floats
    error_ratio: float


def decide(held: Outcome | None, known: Continuity, numbers: Numbers) -> tuple[Blend, Numbers | None]:
    """The blend, and the scores of the hold-out if there was one."""
    weights = np.tile(_KRIGING, (len(REACHES), len(BANDS), 1))
    unexplained = np.array([known.error(reach) for reach in REACHES])
    if held is None or not (energy := held.products[:, :, 0, 0].sum(axis=1)).any():
        return Blend(weights, unexplained, np.ones(len(REACHES)), 1.0), None

    # Loud traces count for less than their energy, so that a few bursts of noise do not decide for the whole survey.
    loudness = energy + held.products[:, :, 1, 1].sum(axis=1)
    say = (energy > 0) / (loudness + 2 * np.median(loudness[energy > 0]))
    fits = [_fit(held, say, reach, len(numbers["gaps"])) for reach in REACHES]
    for n, (reach, fit) in enumerate(zip(REACHES, fits, strict=True)):
        errors, energies = squared_errors(fit.products, fit.weights), fit.products[:, 0, 0] + 1e-30
        # Traces cannot be held out of gaps as narrow as those of a regular decimation, and what is true of wider gaps
        # carries over only for bands of random noise on otherwise good data, unless the trial itself was aliased.
        narrower = np.interp(math.log2(fit.reach / min(reach, numbers["widest_gap"] // 2)), (0.15, 0.6), (0, 1))
        noisy = np.interp(known.flatness, _NOISE, (0, 1)) * known.match**4
        carried = noisy * np.minimum(1.5 * known.misfits * energies / (errors + 1e-30), 1) ** 2
        # Wider gaps favour averaging. So where kriging averages, and even they would rather not, that carries over too.
        rough = np.interp(numbers["smoothness"], _ROUGH, (1, 0))
        prior = _KRIGING + rough * _share_of_linear(fit.products.sum(axis=0)) * (_LINEAR - _KRIGING)
        weights[n] = prior + (carried**narrower)[:, None] * (fit.weights - prior)
        measured = np.clip(errors.sum() / energies.sum(), 1e-6, 1)
        expected = measured * min(unexplained[n] / measured, 1) ** narrower
        # Beyond the widest trial, what can be predicted goes on decaying as it began.
        remaining = (1 - expected) ** max(reach / fit.reach - 1, 0)
        unexplained[n] = 1 - (1 - expected) * remaining
        weights[n] *= math.sqrt(remaining)

    nearest = fits[0].products.sum(axis=0)
    correlation = nearest[0, 1] / math.sqrt(nearest[0, 0] * nearest[1, 1] + 1e-60)
    trust = float(np.interp(max(correlation, known.match), _UNRELATED, (0, 1)))
    unexplained = 1 - trust * (1 - np.maximum.accumulate(unexplained))
    blend = Blend(trust * weights, unexplained, np.array([fit.error_ratio for fit in fits]), trust)

    def snr(weights: Floats) -> float:
        return -10 * math.log10(max(squared_errors(held.products, weights).sum() / energy.sum(), 1e-10))

    used = np.tensordot(hats(held.reach, REACHES).T, blend.weights, 1)
    width = max(round(2 * (held.reach * (1 - held.lopsided)).max() - 1), 1)
    return blend, {"traces": len(energy), "width": width, "snr": snr(used), "straight_lines_snr": snr(_STRAIGHT)}


def _share_of_linear(products: Floats) -> float:
    """Its share in the best mix with kriging."""
    kriging, linear, half = (squared_errors(products, w) for w in (_KRIGING, _LINEAR, (_KRIGING + _LINEAR) / 2))
    return float(np.clip(0.5 + (kriging - linear) / (4 * (kriging + linear - 2 * half) + 1e-30), 0, 1))


def _fit(held: Outcome, say: Floats, reach: float, lateral_axes: int) -> _Fit:
    share = say * 16 ** -np.abs(np.log2(held.reach / reach))  # a reach with no traces of its own takes the nearest
    share /= share.sum()
    tested = math.exp(share @ np.log(held.reach))
    # A gap whose slopes went wrong says little about the weights in all the others.
    errors = (squared_errors(held.products, _KRIGING).sum(axis=1) * say) + 1e-12
    robust = share / (1 + (errors / (_OUTLIER * math.exp(share @ np.log(errors)))) ** 2)
    robust /= robust.sum()
    products = np.tensordot(robust, held.products, 1)
    # The weights are drawn towards kriging's as far as samples are lacking. Traces in one gap err alike.
    independent = (robust @ held.frequencies) / (robust @ robust) / tested ** (lateral_axes - 0.5)
    gram, right = products[:, 1:, 1:], products[:, 1:, 0]
    ridge = squared_errors(products, _KRIGING) / (independent * _DOUBT**2 + 1e-9) + 1e-9 * gram[:, 0, 0] + 1e-30
    changes = np.linalg.solve(gram + ridge[:, None, None] * np.eye(len(WAYS)), (right - gram[:, 0])[..., None])
    weights, between = _KRIGING + changes[..., 0], share * (1 - held.lopsided)
    ratio = between @ squared_errors(held.products, weights).sum(axis=1) / (between @ held.variance + 1e-30)
    return _Fit(tested, np.tensordot(share, held.products, 1), weights, min(float(ratio), 10))
