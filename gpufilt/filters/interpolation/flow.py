"""Filling traces by the gradient flow of the functional, in rounds that each freeze the diffusion tensor."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpufilt.backends import Array, Backend, sum_of
from gpufilt.filters.interpolation import functional, geometry, schemes, traces
from gpufilt.filters.interpolation.geometry import Mask
from gpufilt.filters.interpolation.kriging import linear_weights
from gpufilt.filters.interpolation.layers import Layers, measured_slopes
from gpufilt.filters.interpolation.survey import Survey

KAPPA = 1e-4  # of the mean of s1; 1e-2 lets the flow cross the layers and costs up to 15 dB
_MOST_ROUNDS = 8
_GROWTH = 2.0  # of the peak in a round: diffusion lowers it, apart from some overshoot
_WORTHWHILE = 0.02  # the fall in the functional for which another round is run


@dataclass(frozen=True)
class Flow:
    """How to run the flow."""

    implicit: bool
    order: int
    step: float
    step_is_given: bool
    time: float  # of a round
    rounds: int | None  # None: one along given slopes, or else until the functional stops falling
    rho: float
    kappa: float
    smoothing: float  # λ on the data; 0 pins them

    def run(
        self, backend: Backend, u: Array, data: Mask, first: Array, report: Callable[[float], None] = lambda _: None
    ) -> Array:
        """The flow from `u`, which holds f on the traces in `data`. The tensor `first`, if any, steers round one."""
        hard = self.smoothing == 0
        weight = backend.asarray(np.where(data & (not hard), self.smoothing, 1))
        fidelity = backend.asarray(np.where(data, schemes.PINNED if hard else 1 - self.smoothing, 0))
        f, last = u.copy(), math.inf
        # Scanned slopes are sharper than the tensor of the result, so further rounds would cost up to 5 dB.
        rounds = self.rounds or (_MOST_ROUNDS if first is None else 1)
        for done in range(rounds):
            if first is not None:
                diffusion, _ = functional.linearise(backend, first, weight, KAPPA, self.rho)
                first = None
            else:
                structure = functional.tensor(backend, u, self.rho, self.order)
                diffusion, penalty = functional.linearise(backend, structure, weight, self.kappa, self.rho)
                if self.rounds is None:
                    penalty += backend.xp.maximum(fidelity, 0)[..., None] * (u - f) ** 2
                    energy = float(sum_of(penalty))
                    if energy >= (1 - _WORTHWHILE) * last:
                        break
                    last = energy
            equation = schemes.Equation.of(backend, diffusion, fidelity, f, self.order)
            u = self._round(equation, u, partial(_within_round, report, done, rounds))
            del equation, diffusion
        return u

    def _round(self, equation: schemes.Equation, u: Array, report: Callable[[float], None]) -> Array:
        """ADI is stable for any step only where S is constant, so a round that grows is run again in shorter steps."""
        if not self.implicit:
            return schemes.explicit(equation, u, self.step, max(1, math.ceil(self.time / self.step)), report)
        bound, step = _GROWTH * float(abs(u).max()), self.step
        while True:
            with np.errstate(over="ignore", invalid="ignore"):
                result = schemes.adi(equation, u.copy(), step, max(1, math.ceil(self.time / step)), report)
            if float(abs(result).max()) <= bound or step < 1:
                break
            step /= 4
        if self.step_is_given and step != self.step:
            raise ValueError(f"step={self.step:g} is unstable for ADI on these layers; use {step:g} or less")
        return result


def _within_round(report: Callable[[float], None], done: int, rounds: int, part: float) -> None:
    report((done + part) / rounds)


def slope_tensor(backend: Backend, layers: Layers) -> Array:
    """The structure tensor n nᵀ of layers with the normal n = (-slopes, 1)."""
    shape = (*layers.shape, layers.times.samples)
    everywhere = np.ones(layers.shape, bool)
    normal = [-layers.slopes(backend, axis, everywhere).reshape(shape) for axis in range(len(layers.shape))] + [1]
    out = backend.empty((len(functional.components(len(shape))), *shape))
    for entry, (a, b) in zip(out, functional.components(len(shape)), strict=True):
        entry[...] = normal[a] * normal[b]
    return out


def linear_fill(backend: Backend, rows: Array, known: Mask, gap: float) -> Array:
    """All traces, by linear interpolation between the `rows` of the known ones."""
    out = backend.empty((known.size, rows.shape[-1]))
    out[backend.asarray(np.flatnonzero(known), np.int32)] = rows
    if not known.all():
        offsets = geometry.neighbours(known, ~known, gap, count=1)
        others = geometry.row_numbers(known).ravel()[geometry.neighbour_traces(~known, offsets)]
        filled = traces.combine(backend, rows, others, linear_weights(offsets))
        out[backend.asarray(np.flatnonzero(~known), np.int32)] = filled
    return out.reshape(*known.shape, -1)


def with_strips(backend: Backend, survey: Survey) -> tuple[Array, Mask]:
    """The rows and the mask of the known traces together with their neighbours, which the derivatives give.

    A neighbour is f ± f_x - p ∂t(f_x) / 2, since f_xx = -p ∂t(f_x) on a layer of slope p. Without that last term,
    steep layers come out no better than 20 dB.
    """
    xp, known, pad = backend.xp, survey.known, traces.PAD
    own = np.where(known, geometry.row_numbers(known), -1)
    sources, claims = [survey.traces], [own]
    for axis, derivative in enumerate(survey.derivatives):
        if derivative is None:
            continue
        slopes = survey.times.spread(backend, xp.clip(measured_slopes(backend, survey, axis), -5, 5))
        bend = traces.time_derivative(backend, survey.extended(backend, derivative))[:, pad:-pad]
        centre = survey.traces - 0.5 * slopes * bend
        for sign in (-1, 1):
            moved = np.roll(own, sign, axis)
            np.moveaxis(moved, axis, 0)[min(sign, 0)] = -1
            claims.append(np.where((moved >= 0) & ~known, moved + len(sources) * len(centre), -1))
            sources.append(centre + sign * derivative)
    rows = np.stack(claims, -1)
    covered = (rows >= 0).any(axis=-1)
    rows = rows[covered]
    weights = (rows >= 0) / (rows >= 0).sum(axis=1, keepdims=True)
    return traces.combine(backend, xp.concatenate(sources), np.maximum(rows, 0), weights), np.asarray(covered)
