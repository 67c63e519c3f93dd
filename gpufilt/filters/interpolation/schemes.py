"""Time steps for ∂u/∂t = div(S ∇u) - fidelity (u - f), with S frozen: explicit, and Beam and Warming's ADI.

The divergence is written out as one second and one first derivative for each axis, plus the mixed derivatives, in
central differences of second or fourth order. Edges reflect.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.filters.interpolation.functional import FIRST, SECOND, components, difference

PINNED = -1.0  # the fidelity of a trace that never changes
_XI = 0.5
_THETA = {2: 1.0, 3: 1.5}  # in 3-D, 1 is unstable where S smooths along a line


def explicit_limit(ndim: int, order: int, fidelity: float = 0) -> float:
    """The longest explicit step that is stable for every S <= I."""
    return 2 / (ndim * {2: 4, 4: 16 / 3}[order] + fidelity)


@dataclass(frozen=True)
class Equation:
    """The coefficients of the flow for one round."""

    backend: Backend
    diffusion: Array  # S
    drift: Array  # div S, the factors of the first derivatives
    fidelity: Array  # for each trace: 1 - λ, or PINNED
    data: Array  # f
    order: int

    @classmethod
    def of(cls, backend: Backend, diffusion: Array, fidelity: Array, data: Array, order: int) -> Equation:
        """The equation with the diffusion tensor S."""
        drift = backend.zeros((data.ndim, *data.shape))
        for entry, (a, b) in zip(diffusion, components(data.ndim), strict=True):
            drift[a] += difference(backend, entry, b, order)
            if a != b:
                drift[b] += difference(backend, entry, a, order)
        return cls(backend, diffusion, drift, fidelity, data, order)

    def rate(self, straight: Array, mixed: Array, scale: float, kept: Array, keep: float, out: Array) -> None:
        """out = keep * kept + scale * ∂u/∂t, with u taken as `mixed` in the mixed derivatives, `straight` elsewhere."""
        coefficients = (self.diffusion, self.drift, self.fidelity, self.data)
        self.backend.run(
            _flow_rate, out.shape, straight, mixed, *coefficients, scale, kept, keep, out, order=self.order
        )


def explicit(equation: Equation, u: Array, step: float, count: int, report: Callable[[float], None]) -> Array:
    """`count` forward Euler steps from `u`, which is used up."""
    spare = equation.backend.empty(u.shape)
    for done in range(count):
        equation.rate(u, u, step, u, 1.0, spare)
        u, spare = spare, u
        report((done + 1) / count)
    return u


def adi(equation: Equation, u: Array, step: float, count: int, report: Callable[[float], None]) -> Array:
    """`count` steps of Beam and Warming's (1980) factored two-step scheme from `u`, which is used up.

    With q the last update, a step solves (1 - wX)(1 - wY) q' = r, one banded system for each line of each axis. The
    mixed derivatives stay in r, on u extrapolated by q. It is stable for any step where S is constant, and of
    second order in time in 2-D.
    """
    backend, shape, theta = equation.backend, u.shape, _THETA[u.ndim]
    ahead = _XI - theta + 0.5
    diagonal = [entry for entry, (a, b) in zip(equation.diffusion, components(u.ndim), strict=True) if a == b]
    # Lines along time are solved in a transposed copy, where neighbouring lines are neighbours in memory.
    turned = (*shape[:-2], shape[-1], shape[-2])
    along_time = [backend.asarray(field.swapaxes(-1, -2)) for field in (diagonal[-1], equation.drift[-1])]
    update, straight, mixed = backend.zeros(shape), u.copy(), u.copy()
    first, second, lines = backend.empty(shape), backend.empty(shape), backend.empty(turned)

    def solve(values: Array, axis: int, diffusion: Array, drift: Array, fidelity: Array, weight: float) -> None:
        *rows, width = values.shape
        strides = (1, rows[1]) if axis < len(rows) - 1 else (rows[-1], 1)  # between lines, and along one
        soft = float(axis == 0)  # the data term joins one factor alone
        arguments = (diffusion, drift, fidelity, weight, soft, rows[axis], *strides, first, second)
        backend.run(_solve_lines, (values.size // width // rows[axis], width), values, *arguments, order=equation.order)

    for done in range(count):
        xi = _XI if done else 0.0  # there is no last update yet; pretending it was 0 would cost an order
        weight = theta * step / (1 + xi)
        equation.rate(straight, mixed, step / (1 + xi), update, xi / (1 + xi), update)
        for axis in range(u.ndim - 1):
            solve(update, axis, diagonal[axis], equation.drift[axis], equation.fidelity, weight)
        backend.run(_turn, turned, update, lines)
        solve(lines, u.ndim - 2, along_time[0], along_time[1], None, weight)
        backend.run(_turn, shape, lines, update)
        backend.run(_advance, shape, update, ahead, ahead + theta, u, straight, mixed)
        report((done + 1) / count)
    return u


@kernel("variational.cuh")
def _flow_rate(
    straight: Array,
    mixed: Array,
    diffusion: Array,
    drift: Array,
    fidelity: Array,
    data: Array,
    scale: float,
    kept: Array,
    keep: float,
    out: Array,
    *,
    rank: int,
    order: int,
) -> None:
    from scipy.ndimage import correlate1d

    rate = fidelity[..., None] * (data - straight)
    for entry, (a, b) in zip(diffusion, components(rank), strict=True):
        if a == b:
            rate += entry * correlate1d(straight, SECOND[order], a) + drift[a] * correlate1d(straight, FIRST[order], a)
        else:
            rate += 2 * entry * correlate1d(correlate1d(mixed, FIRST[order], a), FIRST[order], b)
    out[...] = keep * kept + np.where(fidelity[..., None] < 0, 0, scale * rate)


@kernel("variational.cuh")
def _solve_lines(
    values: Array,
    diffusion: Array,
    drift: Array,
    fidelity: Array,
    weight: float,
    soft: float,
    length: int,
    between: int,
    along: int,
    first: Array,
    second: Array,
    *,
    order: int,
) -> None:
    from scipy.linalg import solve_banded

    # All lines end to end are one banded system.
    width, reach = values.shape[-1], order // 2
    rows = np.arange(values.size // width // length)[:, None] * between + np.arange(length) * along
    index = (rows[:, None] * width + np.arange(width)[:, None]).reshape(-1, length)
    held = np.zeros(index.shape) if fidelity is None else fidelity.ravel()[index // width]
    a, b = (np.where(held < 0, 0, field.ravel()[index]) for field in (diffusion, drift))
    bands = np.zeros((order + 1, *index.shape))
    bands[reach] = 1 + weight * soft * np.maximum(held, 0)
    row = np.arange(length)
    for tap, column in enumerate(np.lib.stride_tricks.sliding_window_view(np.pad(row, reach, "symmetric"), length)):
        bands[reach + row - column, :, column] -= weight * (a * SECOND[order][tap] + b * FIRST[order][tap]).T
    solved = solve_banded(
        (reach, reach), bands.reshape(order + 1, -1), values.ravel()[index.ravel()], check_finite=False
    )
    values.reshape(-1)[index.ravel()] = np.where(held < 0, values.ravel()[index], solved.reshape(index.shape)).ravel()


@kernel("variational.cuh")
def _turn(source: Array, out: Array) -> None:
    out[...] = source.swapaxes(-1, -2)


@kernel("variational.cuh")
def _advance(update: Array, ahead: float, further: float, u: Array, straight: Array, mixed: Array) -> None:
    u += update
    straight[...] = u + ahead * update
    mixed[...] = u + further * update
