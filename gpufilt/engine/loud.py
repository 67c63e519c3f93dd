"""Samples that drown those around them: sweeps, bad channels, bursts, huge spikes and scattered null values.

A stretch of a trace is loud if, along some lateral axis, few of the traces around it come near its RMS amplitude. The
louder it is, the more traces may share its level before they count as a change of gain. In such a stretch, a sample is
loud if it stands out too, or lies between two that do. A spike is loud if all but one of the 26 samples around it are
far smaller.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from gpufilt.backends import Array, Backend, any_of, kernel, separable
from gpufilt.engine.stacks import cells_shape, rank_of

_NARROW, WIDEST = 4, 12  # traces in a row
_RATIOS = 40.0, 6.0**2, 20.0**2  # of a spike's amplitude, and of the power of a narrow and of a wide stretch
_CELL = 16  # as in loud.cuh
_WINDOW, _LONG_WINDOW = (np.hanning(2 * reach + 1)[1:-1] / reach for reach in (28, 200))


def loud_samples(backend: Backend, u: Array, live: Array) -> Array:
    """The loud samples, or None if there are none. `u`, or the stack, is about 1, and zero where not live."""
    found, axes = None, rank_of(u) - 1
    lateral = [None] * axes
    for _ in range(2):  # the loudest may hide others
        if not _may_be_loud(backend, u):
            break
        power, loud = separable(backend, u, [*lateral, _WINDOW], times=u), backend.empty(u.shape, np.bool_)
        backend.run(_mark_loud, u.shape, u, power, power, live, loud, *_RATIOS, _NARROW, WIDEST, axes)
        if bool(any_of(loud)):  # but a first arrival is as loud on the next traces, only later
            others = separable(backend, u, [*lateral, _LONG_WINDOW], times=u)
            backend.xp.maximum(others, power, out=others)
            backend.run(_mark_loud, u.shape, u, power, others, live, loud, *_RATIOS, _NARROW, WIDEST, axes)
        if not bool(any_of(loud)):
            break
        found = loud if found is None else found | loud
        u, live = without(backend, u, live, loud)
    return found


def _may_be_loud(backend: Backend, u: Array) -> bool:
    """A milder test on cells of 16 samples, which spares most data the full one."""
    cells = backend.empty(cells_shape(u, _CELL))
    backend.run(_cell_power, cells.shape, u, cells, u.shape[-1])
    power, loud = (
        separable(backend, cells, [None] * (rank_of(u) - 1) + [(1, 2, 1)]),
        backend.empty(cells.shape, np.bool_),
    )
    ratios = (ratio / 3 for ratio in _RATIOS)
    backend.run(_mark_loud, cells.shape, None, power, power, None, loud, *ratios, _NARROW, WIDEST, rank_of(u) - 1)
    return bool(any_of(loud))


def without(backend: Backend, u: Array, live: Array, dropped: Array) -> tuple[Array, Array]:
    """`u` and its live samples, with those that are `dropped` missing too."""
    if dropped is None:
        return u, live
    return backend.xp.where(dropped, u.dtype.type(0), u), ~dropped if live is None else live & ~dropped


def _compared(own: Array, others: Array, axes: Sequence[int], steps: Iterable[Sequence[int]], few: int) -> Array:
    """Where fewer than `few` of the `others` at these `steps` reach `own`, the number and the sum of those below it."""
    quiet, alike, total = np.zeros((3, *own.shape), np.float32)
    for step in steps:
        here, there = [slice(None)] * own.ndim, [slice(None)] * own.ndim
        for axis, n in zip(axes, step, strict=True):
            here[axis], there[axis] = slice(max(-n, 0), -n if n > 0 else None), slice(max(n, 0), n if n < 0 else None)
        at, other = tuple(here), others[tuple(there)]
        below = (other > 0) & (other < own[at])
        quiet[at] += below
        alike[at] += (other > 0) & ~below
        total[at] += below * other
        if not (alike < few)[own > 0].any():
            break
    return quiet * (alike < few), total


@kernel("loud.cuh", scalar=True, stacks=True)
def _cell_power(u: Array, cells: Array, length: int) -> None:
    padded = np.pad(u * u, [(0, 0)] * (u.ndim - 1) + [(0, -length % _CELL)], mode="symmetric")
    cells[...] = padded.reshape(*cells.shape, _CELL).sum(axis=-1)


@kernel("loud.cuh", stacks=True)
def _mark_loud(
    u: Array,
    power: Array,
    others: Array,
    live: Array,
    loud: Array,
    spike: float,
    narrow_ratio: float,
    wide_ratio: float,
    narrow: int,
    wide: int,
    axes: int,
) -> None:
    power, others = (power, others) if live is None else (power * live, others * live)
    loud[...], peak = False, np.float32(1e30)
    if u is not None:
        around = [step for step in itertools.product((0, 1, -1), range(-4, 5)) if any(step)]
        loud[...] = _compared(abs(u) / np.float32(spike), abs(u), (-2, -1), around, 2)[0] >= 8
        padded = np.pad(u * u, [(0, 0)] * (u.ndim - 1) + [(2, 2)], mode="symmetric")
        pairs = np.maximum(padded[..., :-1], padded[..., 1:])
        peak = np.maximum(u * u, np.minimum(pairs[..., :-3], pairs[..., 3:]))
    for axis, (ratio, width) in itertools.product(range(-1 - axes, -1), ((narrow_ratio, narrow), (wide_ratio, wide))):
        steps = [(sign * n,) for n in range(1, 2 * width + 1) for sign in (1, -1)]
        quiet, total = _compared(power / np.float32(ratio), others, (axis,), steps, width)
        loud |= (quiet > width) & (peak * quiet > 9 * total)
