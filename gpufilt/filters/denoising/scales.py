"""The parts of the data, by how far they run on along the layers.

Averages s₁ to s₄ along the layers reach twice as far each time, by the à trous scheme (Holschneider, Kronland-Martinet,
Morlet and Tchamitchian, 1989): s[l+1](x) = (s[l](x - d) + 2 s[l](x) + s[l](x + d)) / 4 with d = 2^l traces, along each
lateral axis in turn. With s₀ the data, the five parts s₀ - s₁, ..., s₃ - s₄ and s₄ add up to the data.

Further parts let an average change its shape. The difference of its two sides leans it away from a fault, and its
difference from an average at constant time undoes a slope that followed the noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.engine.stacks import by_axis, rank_of
from gpufilt.filters.structure.coarse import as_rows
from gpufilt.filters.structure.smoothing import divide
from gpufilt.filters.structure.steering import blurred, link_slopes, live_links, refine_slopes, shifted

LEVELS = 4
_FLAT = {2: 1.6, 3: 3.2}  # by level: the standard deviation of its average, in traces
_SLOPE_WINDOWS = {2: ((5.0, 12.0), (2.5, 14.0)), 3: ((3.5, 12.0), (2.0, 14.0))}  # traces, samples


class Part(NamedTuple):
    """One part of the data: `values`, less `less` if that is given. A further part is a change to its `base`."""

    values: Array
    less: Array = None
    base: Array = None


def layer_slopes(backend: Backend, u: Array, live: Array, slopes: Array = None, cell: int | None = None) -> Array:
    """The slopes of the layers under coherent noise, improved in place from those of `link_slopes` if they are given.

    Narrow windows follow such noise. So the slopes are measured in wide ones, and then on the average along those.
    """
    links, (wide, narrow) = live_links(backend, live), _SLOPE_WINDOWS[rank_of(u)]
    slopes = link_slopes(backend, u, links, cell=cell) if slopes is None else slopes
    refine_slopes(backend, blurred(backend, u, by_axis(u, 0.5, 1.5)), slopes, links, wide, cell)
    return refine_slopes(backend, layer_average(backend, u, live, slopes, 2), slopes, links, narrow, cell)


def layer_average(backend: Backend, u: Array, live: Array, slopes: Array, levels: int) -> Array:
    """The average s[levels]."""
    rises = [slopes] * (rank_of(u) - 1)
    for level in range(levels):
        for axis in range(len(rises)):
            u = _averaged(backend, u, live, rises, axis, level, last=level == levels - 1)
    return u


def parts_of(backend: Backend, u: Array, live: Array, slopes: Array) -> Iterator[Part]:
    """The parts in turn, so that few are in memory at once. Each is valid until the next is asked for."""
    data, rises = u, [slopes] * (rank_of(u) - 1)
    for level in range(LEVELS):
        finer, sides = u, (backend.empty(u.shape), backend.empty(u.shape)) if level else (None, None)
        for axis in range(len(rises)):
            u = _averaged(backend, u, live, rises, axis, level, level == LEVELS - 1, sides)
            if level:
                yield Part(sides[0], base=sides[1])
        del sides
        yield Part(finer, u)
        del finer
        if sigma := _FLAT.get(level + 1):
            yield Part(_flat_average(backend, data, live, by_axis(u, sigma, 0)), u, u)
    yield Part(u)


def _flat_average(backend: Backend, u: Array, live: Array, sigma: tuple[float, ...]) -> Array:
    if live is None:
        return blurred(backend, u, sigma)
    weights = backend.asarray(live)
    sums, weights = blurred(backend, u, sigma, times=weights), blurred(backend, weights, sigma)
    divide(backend, *(field.reshape(as_rows(u.shape)) for field in (sums, weights)))
    return sums


def _averaged(
    backend: Backend,
    u: Array,
    live: Array,
    rises: list[Array],
    axis: int,
    level: int,
    last: bool,
    sides: tuple[Array, Array] = (None, None),
) -> Array:
    """`u` averaged along one axis. Unless this is the `last` level, that axis's rise becomes the next level's.

    The rises of the first level are the slopes of all axes together.
    """
    out, longer = backend.empty(u.shape), None if last else backend.empty(u.shape)
    backend.run(_average_at_reach, u.shape, u, rises[axis], live, out, longer, *sides, 2**level, axis, len(rises))
    rises[axis] = longer
    return out


def _between_samples(u: Array, shift: Array) -> Array:
    n, time = u.shape[-1], np.arange(u.shape[-1], dtype=np.float32) + shift
    below = np.floor(time)
    places = ((below.astype(np.intp) + tap) % (2 * n) for tap in range(2))
    first, second = (np.take_along_axis(u, np.minimum(place, 2 * n - 1 - place), -1) for place in places)
    return first + (time - below) * (second - first)


@kernel("scales.cuh", stacks=True)
def _average_at_reach(
    u: Array,
    rise: Array,
    live: Array,
    out: Array,
    longer: Array,
    lean: Array,
    back: Array,
    reach: int,
    axis: int,
    axes: int,
) -> None:
    rise, axis = rise[axis] if reach == 1 else rise, axis - 1 - axes
    n, nt = u.shape[axis], u.shape[-1]
    weight, changes = np.float32(2), []
    for step in (-reach, reach):
        places = np.arange(n) + step
        inside = ((places >= 0) & (places < n)).reshape(-1, *[1] * (-1 - axis))
        places = np.minimum(places % (2 * n), 2 * n - 1 - places % (2 * n))
        there = rise.take(places, axis)
        shift = rise if step > 0 else -_between_samples(there, -there)
        time = np.arange(nt, dtype=np.float32) + shift
        share = np.clip(np.minimum(time + 1, nt - time), 0, 1) * inside
        if live is not None:
            share *= live.take(places, axis)
        changes.append(share * (shifted(u.take(places, axis), shift) - u))
        weight = weight + share
    out[...] = u + (changes[0] + changes[1]) / weight
    if lean is not None:
        lean[...], back[...] = (changes[1] - changes[0]) / weight, changes[0] / weight
    if longer is not None:
        longer[...] = rise + _between_samples(there, rise)
