"""Stretches of traces in which nothing happens: a constant that fills the dead parts, and near-silence."""

from __future__ import annotations

import numpy as np

from gpufilt.backends import Array, Backend, any_of, count_of, first_of, kernel
from gpufilt.engine.loud import WIDEST
from gpufilt.engine.stacks import lateral_pairs

_FILL = 16  # equal samples in a row: more than clipping or coarse rounding leave
_FAR, _SILENT = 20, 300  # ratios of amplitudes
_HUSH = 8  # small steps in a row: more than the crest of a wave has


def filler(backend: Backend, u: Array, live: Array) -> Array:
    """The samples that a constant other than zero fills, such as 128 or -999.25; None if there are none.

    They are its long runs, and runs of any length at the ends of traces. In a model of blocks or ramps, which has no
    waves, constants are data.
    """
    probe = u[..., :: (_FILL - 1) // 3]  # every long run has three of these, and most data stops here
    middle = probe[..., 1:-1]
    if not bool(any_of((middle == probe[..., :-2]) & (middle == probe[..., 2:]) & (middle != 0))):
        return None
    filled = _in_runs(backend, (u[..., 1:] == u[..., :-1]) & (u[..., 1:] != 0), _FILL - 1)
    if not bool(any_of(filled)) or not _has_waves(u, filled):
        return None
    values = u[filled]
    if float(values.min()) == float(values.max()):
        filled |= ~between_first_and_last(backend, (u != values[0]) if live is None else (u != values[0]) & live)
    return filled


def far_filler(backend: Backend, u: Array, live: Array) -> Array:
    """The `filler` of an attribute, which may rest on a value of its own: only one far beyond all others counts."""
    filled = filler(backend, u, live)
    if filled is None:
        return None
    sizes = abs(u)
    far = sizes == sizes.max()
    return far if bool(any_of(far & filled)) and float((sizes * ~far).max()) * _FAR < float(sizes.max()) else None


def silent_traces(backend: Backend, u: Array, live: Array) -> Array:
    """The samples of traces that are all but dead, far quieter than the next trace; None if there are none.

    A silent zone is followed only as far as a tile's halo is sure to reach. That keeps its edge from being an edge.
    """
    xp = backend.xp
    inner = u[..., 1:-1] if u.shape[-1] > 2 else u  # a tile that is cut among zeros has a tiny number at its ends
    peaks = xp.maximum(inner.max(axis=-1), -inner.min(axis=-1))[..., None]
    levels = peaks  # of each trace; for a silent one, that of the trace which silences it
    for _ in range(WIDEST):
        beside = levels.copy()
        for first, second in lateral_pairs(u):
            xp.maximum(beside[first], levels[second], out=beside[first])
            xp.maximum(beside[second], levels[first], out=beside[second])
        silent = (peaks > 0) & (_SILENT * peaks < beside)
        if not bool(any_of(silent)):
            return None
        levels = xp.where(silent, beside, peaks)
    return backend.asarray(xp.broadcast_to(silent, u.shape), np.bool_)


def steps(backend: Backend, u: Array) -> Array:
    """How much each sample differs from the one before."""
    sizes = backend.zeros(u.shape)
    backend.xp.subtract(u[..., 1:], u[..., :-1], out=sizes[..., 1:])
    return backend.xp.abs(sizes, out=sizes)


def hushed(backend: Backend, u: Array, floor: float) -> Array:
    """The samples in stretches that change by less than `floor` from each to the next; None if there are none."""
    found = backend.empty(u.shape, np.bool_)
    backend.run(_mark_hushed, u.shape, u, found, floor, run=_HUSH)
    return found if bool(any_of(found)) else None


def between_first_and_last(backend: Backend, marked: Array) -> Array:
    """The samples from the first to the last of each trace that is `marked`."""
    xp, count = backend.xp, marked.shape[-1]
    time = xp.arange(count)
    first = first_of(backend, marked)
    end = count - marked[..., ::-1].argmax(axis=-1)
    return (time >= first[..., None]) & (time < end[..., None])


def _in_runs(backend: Backend, joined: Array, length: int) -> Array:
    """The samples in runs of `length` links or more. `joined` has a link from each sample to the next."""
    found = backend.xp.zeros((*joined.shape[:-1], joined.shape[-1] + 1), bool)
    reach = 1
    while reach < length:  # doubling, until `joined` says whether a whole run starts at each sample
        step = min(reach, length - reach)
        joined, reach = joined[..., :-step] & joined[..., step:], reach + step
    for step in range(length + 1 if bool(any_of(joined)) else 0):
        found[..., step : step + joined.shape[-1]] |= joined
    return found


def _has_waves(u: Array, filled: Array) -> bool:
    rises, falls = u[..., 1:] > u[..., :-1], u[..., 1:] < u[..., :-1]
    turns = int(count_of((rises[..., 1:] & falls[..., :-1]) | (falls[..., 1:] & rises[..., :-1])))
    return turns > _FILL + 0.02 * int(count_of(~filled & (u != 0)))


@kernel("scans.cuh", stacks=True)
def _mark_hushed(u: Array, hushed: Array, least: float, *, run: int) -> None:
    hushed[...] = _in_runs(Backend(), abs(np.diff(u)) < np.float32(least), run)
