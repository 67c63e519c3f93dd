"""Which known traces to hold out, so that the gaps they leave look like the survey's own. Masks alone, on the host."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpufilt.filters.interpolation import geometry
from gpufilt.filters.interpolation.geometry import Mask

_WIDEST = {1: 96, 2: 32}  # traces: the widest trial hole in a section and in a cube
_SPARSELY = 3  # one trace or line in this many is held out where the gaps are irregular


class Gaps(NamedTuple):
    """The two kinds of gap that a survey may have."""

    step: int  # the median step between known traces, along the axis where it is largest
    narrow: bool  # whether there are gaps of up to two such steps
    hole: tuple[int, ...]  # the sides of a trial hole like the widest one, with 0 for a whole axis; or nothing

    @classmethod
    def of(cls, known: Mask, wanted: Mask) -> Gaps:
        """Those of the traces in `wanted`."""
        steps = [geometry.pairs(known, axis).gap for axis in range(known.ndim)]
        step = max((round(float(np.median(gaps))) for gaps in steps if len(gaps)), default=1)
        holes = geometry.wide_holes(known, 2 * step)
        narrow, holes = bool((wanted & ~known & ~holes).any()), holes & wanted
        if not holes.any():
            return cls(step, narrow, ())
        deepest = int(np.argmax(geometry.distance_to(~holes)))
        runs = [_run(holes, deepest, axis) for axis in range(known.ndim)]
        # A hole is crossed along its shortest side that ends inside the survey. Much longer sides are missing lines.
        across = min(range(known.ndim), key=lambda k: (runs[k] == known.shape[k], runs[k]))
        whole = [k != across and n >= min(2 * runs[across], known.shape[k]) for k, n in enumerate(runs)]
        most = _WIDEST[known.ndim]
        return cls(step, narrow, tuple(0 if long else min(n, most) for n, long in zip(runs, whole, strict=True)))

    def block(self) -> tuple[int, ...]:
        """The sides of a block with room for trial holes."""
        room, least = (8, 128) if len(self.hole) == 1 else (3 if all(self.hole) else 4, 32)
        return tuple(max(room * side, least) for side in self.hole)

    def thinned(self, known: Mask) -> Mask:
        """Every second known trace or line where they are evenly spaced, and otherwise a few; never the outermost."""
        held = np.zeros(known.shape, bool)
        lines = [np.flatnonzero(geometry.as_lines(known, axis).any(axis=0)) for axis in range(known.ndim)]
        for axis, places in enumerate(lines):
            steps = np.diff(places)
            if len(steps) and (known.ndim == 1 or np.mean(steps > 1) > 0.1):
                alike = steps[:-1] + steps[1:] <= steps.max()  # the gap that is left is no wider than a real one
                even = self.step > 1 and np.mean(steps == self.step) > 0.8
                chosen = places[1:-1:2] if even or 3 * alike.sum() < len(alike) else places[1:-1][alike][::_SPARSELY]
                np.moveaxis(held, axis, 0)[chosen] = True
        if not held.any():  # single traces are missing
            inner = (slice(1, -1),) * known.ndim
            held[inner] = (np.random.default_rng(0).random(known.shape) < 1 / _SPARSELY)[inner]
        return held & known

    def holed(self, known: Mask) -> Mask:
        """As many trial holes as fit among the known traces. If none does, their margins shrink, and then they do."""
        from scipy import ndimage

        taken, held = geometry.wide_holes(known, 2 * self.step), np.zeros(known.shape, bool)
        sides = np.array(self.hole)
        if not sides.all():  # a line has room unless it is mostly missing: a ragged outline touches every one
            taken = np.broadcast_to(taken.mean(axis=int(sides.argmin()), keepdims=True) > 0.5, known.shape)
        while sides.max() > self.step:
            for margin in (max(sides.max() // 2, 4 * self.step), 4 * self.step, 2 * self.step):
                box = [side + 2 * margin if side else 2 * n + 1 for side, n in zip(sides, known.shape, strict=True)]
                edged = np.pad(taken, [(int(side > 0),) * 2 for side in sides], constant_values=True)
                inside = tuple(slice(1, -1) if side else slice(None) for side in sides)
                free = ~ndimage.maximum_filter(edged, box, mode="nearest")[inside]
                while free.any():
                    centre = np.unravel_index(free.argmax(), free.shape)
                    held[_around(centre, sides)] = True
                    free[_around(centre, (sides > 0) * (2 * (sides + margin) - 1))] = False
                if held.any():
                    return held & known
            sides = np.maximum(3 * sides // 4, sides > 0)
        return held


def _run(holes: Mask, trace: int, axis: int) -> int:
    """The length along `axis` of the hole at a trace."""
    index: list[Any] = list(np.unravel_index(trace, holes.shape))
    place, index[axis] = index[axis], slice(None)
    line = holes[tuple(index)]
    labels = np.cumsum(~line)
    return int((line & (labels == labels[place])).sum())


def _around(centre: tuple[int, ...], sides: np.ndarray) -> tuple[slice, ...]:
    ends = ((at - side // 2, at - side // 2 + side) for at, side in zip(centre, sides, strict=True))
    return tuple(slice(max(start, 0), stop) if stop > start else slice(None) for start, stop in ends)
